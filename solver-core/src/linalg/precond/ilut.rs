//! Incomplete LU factors with two thresholds (Konshin, Olshanskii and Vassilevski 2015, section 4.1).
//!
//! ```text
//! D_L A D_R = L U + L R_u + R_l U - E
//! ```
//! Entries above τ₁ go to L and U. Those between τ₂ and τ₁ go to R, take part in the elimination and
//! are then discarded, so the error is of order τ₂ + τ₁² at the fill of τ₁. Each row of U is scaled to
//! a largest entry of 1, and a pivot below τ₂ is raised to it. All of it runs on one thread.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::Preconditioner;
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;
use crate::linalg::assemble::places;
use crate::linalg::csr::{Csr, MAX_INDEX};
use crate::linalg::{matching, scaling, vector};

/// R may hold this many times the entries that `max_fill` allows L and U.
const ROOM_FOR_REMAINDER: f64 = 4.0;

/// The keys of `ilut`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct IlutSettings {
    /// τ₁: entries of the scaled factors above this are kept.
    #[schema(exclusive_minimum = 0.0, exclusive_maximum = 1.0)]
    pub threshold: f64,
    /// τ₂: entries above this take part in the elimination. Default 7 τ₁², and never more than τ₁.
    #[schema(exclusive_minimum = 0.0, exclusive_maximum = 1.0)]
    second_threshold: Option<f64>,
    /// The setup fails when the factors have this many times the matrix's entries.
    #[schema(minimum = 1.0)]
    max_fill: f64,
    /// `printed` lacks the square root that balances the rows.
    scaling: Scaling,
    /// `matching` brings large entries to the diagonal. `auto` does so if rows with a zero there cannot simply go last.
    permutation: Permutation,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Scaling {
    Balanced,
    Printed,
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Permutation {
    Auto,
    Matching,
    None,
}

impl Default for IlutSettings {
    fn default() -> Self {
        Self {
            threshold: 0.02,
            second_threshold: None,
            max_fill: 30.0,
            scaling: Scaling::Balanced,
            permutation: Permutation::Auto,
        }
    }
}

pub(super) struct Ilut {
    /// Both without their diagonals.
    lower: Csr<f64>,
    upper: Csr<f64>,
    /// 1 / L_ii and 1 / U_ii.
    inverse_pivots: Vec<[f64; 2]>,
    /// The matrix's row and column at each place of the factors, and their scales in the matrix's numbering.
    orders: [Vec<u32>; 2],
    scales: [Vec<f64>; 2],
    work: Vec<f64>,
    nonzeros: usize,
}

impl IlutSettings {
    /// For a matrix on which the defaults have failed.
    pub fn fine() -> Self {
        Self { threshold: 0.003, ..Self::default() }
    }

    pub(super) fn fault(&self) -> Option<&'static str> {
        (self.second_threshold? > self.threshold).then_some("`second_threshold` cannot be greater than `threshold`")
    }

    fn orders(&self, matrix: &Csr<f64>, monitor: &dyn Monitor) -> Result<[Vec<u32>; 2], Failure> {
        let (diagonal, mut order) = (matrix.diagonal(), (0..matrix.rows() as u32).collect::<Vec<_>>());
        // As the pressure of a saddle point does, once its neighbours are eliminated.
        let gains_a_pivot =
            |i: usize| matrix.row(i).any(|(j, a)| a != 0.0 && diagonal[j] != 0.0 && matrix.get(j, i) != 0.0);
        match self.permutation {
            Permutation::None => {}
            Permutation::Auto if (0..matrix.rows()).all(|i| diagonal[i] != 0.0 || gains_a_pivot(i)) => {
                order.sort_by_key(|&i| diagonal[i as usize] == 0.0);
            }
            _ => return Ok([matching::largest_diagonal(matrix, monitor)?, order]),
        }
        Ok([order.clone(), order])
    }

    pub(super) fn build(&self, matrix: &Csr<f64>, monitor: &dyn Monitor) -> Result<Ilut, Failure> {
        let (size, nonzeros) = (matrix.rows(), matrix.nonzeros());
        let mut scales =
            if self.scaling == Scaling::None { [vec![1.0; size], vec![1.0; size]] } else { scaling::balance(matrix) };
        if self.scaling == Scaling::Printed {
            scales.iter_mut().for_each(|scales| vector::transform(scales, |scale| scale * scale));
        }
        let orders = self.orders(matrix, monitor)?;
        let (column_places, work) = (places(&orders[1], size), vec![0.0; size]);
        let (lower, upper, inverse_pivots) = (Csr::empty(size), Csr::empty(size), Vec::with_capacity(size));
        let mut factors = Ilut { lower, upper, inverse_pivots, orders, scales, work, nonzeros };

        let thresholds =
            [self.threshold, self.second_threshold.unwrap_or(self.threshold.min(7.0 * self.threshold.powi(2)))];
        let (mut row, mut remainder) = (Row::new(size), Csr::empty(size));
        let most = (self.max_fill * nonzeros.max(2 * size) as f64).min((MAX_INDEX - size) as f64 / ROOM_FOR_REMAINDER);
        for i in 0..size {
            monitor.poll()?;
            let (original, [left, right]) = (factors.orders[0][i] as usize, &factors.scales);
            row.start(i, matrix.row(original).map(|(j, a)| (column_places[j] as usize, left[original] * a * right[j])));
            if !factors.eliminate(&mut row, &mut remainder, thresholds) {
                return Err(Failure::breakdown(format!(
                    "The factors of ilut overflow in row {}. Lower its threshold, or use the method `direct`.",
                    original + 1
                )));
            } else if factors.stored() as f64 > most || remainder.stored() as f64 > ROOM_FOR_REMAINDER * most {
                return Err(Failure::breakdown(format!(
                    "The factors of ilut have passed a max_fill of {} after {} of {size} rows. Raise that or the thresholds.",
                    self.max_fill,
                    i + 1
                )));
            }
        }
        Ok(factors)
    }
}

/// The row that is being eliminated, as a dense array with the lists of its entries on each side of the diagonal.
struct Row {
    number: usize,
    values: Vec<f64>,
    /// The last row in which each column had an entry.
    last_seen: Vec<u32>,
    left: BinaryHeap<Reverse<u32>>,
    right: Vec<u32>,
}

impl Row {
    fn new(size: usize) -> Self {
        Self {
            number: 0,
            values: vec![0.0; size],
            last_seen: vec![u32::MAX; size],
            left: BinaryHeap::new(),
            right: Vec::new(),
        }
    }

    fn start(&mut self, number: usize, entries: impl Iterator<Item = (usize, f64)>) {
        (self.number, self.values[number], self.last_seen[number]) = (number, 0.0, number as u32);
        self.right.clear();
        self.add(1.0, entries);
    }

    fn add(&mut self, factor: f64, entries: impl Iterator<Item = (usize, f64)>) {
        for (j, value) in entries {
            if std::mem::replace(&mut self.last_seen[j], self.number as u32) == self.number as u32 {
                self.values[j] += factor * value;
                continue;
            }
            self.values[j] = factor * value;
            if j < self.number { self.left.push(Reverse(j as u32)) } else { self.right.push(j as u32) }
        }
    }
}

impl Ilut {
    fn stored(&self) -> usize {
        self.lower.stored() + self.upper.stored() + 2 * self.inverse_pivots.len()
    }

    /// Appends a row to L, U and R. False if it is not finite.
    fn eliminate(&mut self, row: &mut Row, remainder: &mut Csr<f64>, [kept, used]: [f64; 2]) -> bool {
        let multipliers = std::iter::from_fn(|| {
            let k = row.left.pop()?.0 as usize;
            let multiplier = row.values[k] * self.inverse_pivots[k][1];
            if multiplier.abs() > used {
                row.add(-multiplier, self.upper.row(k));
            }
            if multiplier.abs() > kept {
                row.add(-multiplier, remainder.row(k));
            }
            Some((k, multiplier))
        });
        self.lower.push_row(multipliers.filter(|(_, multiplier)| multiplier.abs() > kept));

        row.right.sort_unstable();
        let right = || row.right.iter().map(|&j| (j as usize, row.values[j as usize]));
        let diagonal = row.values[row.number];
        let largest = right().fold(diagonal.abs().max(used), |largest, (_, value)| largest.max(value.abs()));
        let scaled = || right().map(|(j, value)| (j, value / largest));
        self.upper.push_row(scaled().filter(|(_, value)| value.abs() > kept));
        remainder.push_row(scaled().filter(|(_, value)| value.abs() > used && value.abs() <= kept));
        let pivot = (diagonal / largest).abs().max(used);
        self.inverse_pivots.push([largest.recip(), if diagonal < 0.0 { -pivot } else { pivot }.recip()]);
        largest.is_finite() && diagonal.is_finite()
    }
}

impl Preconditioner for Ilut {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let (y, [rows, columns], [left, right]) = (&mut self.work, &self.orders, &self.scales);
        for (i, (&row, inverse)) in rows.iter().zip(&self.inverse_pivots).enumerate() {
            y[i] = (left[row as usize] * r[row as usize] - self.lower.row_times(i, y)) * inverse[0];
        }
        for (i, (&column, inverse)) in columns.iter().zip(&self.inverse_pivots).enumerate().rev() {
            y[i] = (y[i] - self.upper.row_times(i, y)) * inverse[1];
            z[column as usize] = right[column as usize] * y[i];
        }
    }

    fn figures(&self) -> Vec<(&'static str, Value)> {
        vec![("fill", (self.stored() as f64 / self.nonzeros as f64).into())]
    }
}
