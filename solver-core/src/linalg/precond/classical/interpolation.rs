//! The four interpolations of Huang and Chang (equations 2.3 to 2.6, 3.5, 3.7 and 3.9).
//!
//! A fine point i takes its value from C_i, the coarse points on which it depends strongly. In
//! Σ_j a_ij e_j = 0, the error at each other neighbour j is replaced by e_i and ē_j = Σ_{k in C_i} g_jk e_k:
//! ```text
//! g_jk = |a_jk| / s,   ξ = -Σ_k a_jk / s,   η = l |a_ji| / s,   s = Σ_k |a_jk| over the l entries in C_i
//! l = 0:                                      e_j = -sign(a_ij) e_i
//! a_ij < 0, ξ >= 0.5, j weak or η < 0.75:     e_j = 2 ē_j - e_i
//! a_ij < 0, ξ >= 0.5, j strong and η > 2:     e_j = (ē_j + e_i) / 2
//! otherwise:                                  e_j = ē_j
//! ```
//! Methods II to IV use the finished row of a fine j < i instead. Its weights outside C_i go to e_i (II),
//! go to e_j (III), or are dropped (IV). Signs are relative to each row's diagonal.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::ClassicalSettings;
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;
use crate::linalg::csr::Csr;

/// Methods I to IV. IV is scaled to the weights of I; `iv_printed` is not, and loses the constants.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Interpolation {
    I,
    Ii,
    Iii,
    Iv,
    IvPrinted,
}

pub(super) struct Interpolator<'a> {
    pub matrix: &'a Csr<f64>,
    pub strong: &'a Csr<f64>,
    pub is_coarse: &'a [bool],
    pub settings: &'a ClassicalSettings,
}

impl Interpolator<'_> {
    pub fn prolongation(&self, monitor: &dyn Monitor) -> Result<Csr<f64>, Failure> {
        // Until the end, its columns have the fine numbering.
        let mut rows = Csr::empty(self.matrix.rows());
        for i in 0..self.matrix.rows() {
            monitor.poll()?;
            let row = if self.is_coarse[i] { vec![(i, 1.0)] } else { self.row(i, &rows) };
            rows.push_row(row);
        }
        let numbers =
            self.is_coarse.iter().scan(0, |count, &is| Some(std::mem::replace(count, *count + u32::from(is))));
        let numbers: Vec<u32> = numbers.collect();
        rows.columns.iter_mut().for_each(|column| *column = numbers[*column as usize]);
        Ok(Csr { column_count: self.is_coarse.iter().filter(|&&is| is).count(), ..rows })
    }

    fn row(&self, i: usize, finished: &Csr<f64>) -> Vec<(usize, f64)> {
        let mut row = self.weights(i, finished, self.settings.interpolation);
        if self.settings.interpolation == Interpolation::Iv {
            let size = |row: &[(usize, f64)]| row.iter().map(|(_, weight)| weight.abs()).sum::<f64>();
            let factor = size(&self.weights(i, finished, Interpolation::I)) / size(&row);
            row.iter_mut().for_each(|(_, weight)| *weight *= factor);
        }
        row.retain(|(_, weight)| weight.is_normal());
        row
    }

    fn weights(&self, i: usize, finished: &Csr<f64>, method: Interpolation) -> Vec<(usize, f64)> {
        let mut row: Vec<(usize, f64)> = self.strong.row(i).filter(|&(k, _)| self.is_coarse[k]).collect();
        let mut diagonal = self.matrix.get(i, i);
        let sign = diagonal.signum();
        // The (place in `row`, value) of what a neighbour has in C_i.
        let mut shared = Vec::new();
        for (j, a) in self.matrix.row(i).filter(|&(j, a)| j != i && a != 0.0) {
            let is_strong = self.strong.position(i, j).is_some();
            if is_strong && self.is_coarse[j] {
                continue;
            }
            let place = |(k, value): (usize, f64)| Some((row.binary_search_by_key(&k, |entry| entry.0).ok()?, value));
            shared.clear();
            if method != Interpolation::I && j < i && !self.is_coarse[j] {
                shared.extend(finished.row(j).filter_map(place));
            }
            let outside = || finished.row(j).map(|(_, w)| w).sum::<f64>() - shared.iter().map(|(_, w)| w).sum::<f64>();
            // e_j = to_coarse Σ shared_k e_k + to_own e_i.
            let (to_coarse, to_own) = match method {
                Interpolation::Ii if !shared.is_empty() => (1.0, outside()),
                Interpolation::Iii if !shared.is_empty() && (1.0 - outside()).abs() >= 1e-8 => {
                    (1.0 / (1.0 - outside()), 0.0)
                }
                Interpolation::Iv | Interpolation::IvPrinted if !shared.is_empty() => (1.0, 0.0),
                _ => {
                    shared.clear();
                    shared.extend(self.matrix.row(j).filter(|&(_, a)| a != 0.0).filter_map(place));
                    self.by_cases(i, j, (sign * a < 0.0, is_strong), &mut shared)
                }
            };
            shared.iter().for_each(|&(place, value)| row[place].1 += a * to_coarse * value);
            diagonal += a * to_own;
        }
        row.iter_mut().for_each(|(_, weight)| *weight /= -diagonal);
        row
    }

    /// Turns the a_jk in `shared` into the g_jk, and returns the factors of ē_j and e_i.
    fn by_cases(
        &self,
        i: usize,
        j: usize,
        (is_negative, is_strong): (bool, bool),
        shared: &mut [(usize, f64)],
    ) -> (f64, f64) {
        if shared.is_empty() {
            return (0.0, if is_negative { 1.0 } else { -1.0 });
        }
        let (size, sign) = (shared.iter().map(|(_, a)| a.abs()).sum::<f64>(), self.matrix.get(j, j).signum());
        let xi =
            shared.iter().map(|(_, a)| sign * a).sum::<f64>() / if self.settings.printed_sign { size } else { -size };
        let eta = self.matrix.get(j, i).abs() * shared.len() as f64 / size;
        shared.iter_mut().for_each(|(_, a)| *a = if self.settings.signed { -sign * *a } else { a.abs() } / size);
        match is_negative && xi >= 0.5 {
            true if !is_strong || eta < 0.75 => (2.0, -1.0),
            true if eta > 2.0 => (0.5, 0.5),
            _ => (1.0, 0.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::splitting::strong_part;
    use super::*;
    use crate::linalg::CsrMatrix;

    /// The points are j, i, and three coarse ones, of which i has the first two.
    #[test]
    fn the_weights_are_those_worked_by_hand() {
        let of_j = [(0, 0, 5.0), (0, 1, -1.0), (0, 2, -1.0), (0, 3, -3.0)];
        let of_i = [(1, 0, -1.0), (1, 1, 4.0), (1, 2, -2.0), (1, 3, -1.0)];
        let matrix = CsrMatrix::from_entries(5, 5, &[of_j, of_i].concat()).unwrap().0;
        let (strong, mut finished) = (strong_part(&matrix, 0.25).unwrap(), Csr::empty(5));
        finished.push_row([(2, 0.2), (3, 0.3), (4, 0.5)]);
        for (interpolation, printed_sign, expected) in [
            (Interpolation::I, false, [0.5, 0.5]),
            (Interpolation::I, true, [0.5625, 0.4375]),
            (Interpolation::Ii, false, [22.0 / 35.0, 13.0 / 35.0]),
            (Interpolation::Iii, false, [0.6, 0.4]),
            (Interpolation::IvPrinted, false, [0.55, 0.325]),
            (Interpolation::Iv, false, [0.55 / 0.875, 0.325 / 0.875]),
        ] {
            let settings = &ClassicalSettings { interpolation, printed_sign, ..Default::default() };
            let is_coarse = &[false, false, true, true, true];
            let row = Interpolator { matrix: &matrix, strong: &strong, is_coarse, settings }.row(1, &finished);
            assert!(
                row.len() == 2 && (0..2).all(|k| (row[k].1 - expected[k]).abs() < 1e-12),
                "{interpolation:?}: {row:?}"
            );
        }
    }
}
