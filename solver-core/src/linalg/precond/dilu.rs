//! Incomplete factors that change only the diagonal, with row-sum compensation (Il'in 2023, equation 14).
//!
//! ```text
//! A = D + L + U,   M = (G + L) G⁻¹ (G + U),   G = D - (1 - θ) diag(H) - θ Diag(H 1),   H = L G⁻¹ U
//! ```
//! θ = 1 gives M 1 = A 1, and G = D / ω gives SSOR. The sweeps run on one thread.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Preconditioner;
use crate::base::stop::Failure;
use crate::linalg::assemble::from_unordered_rows;
use crate::linalg::csr::Csr;

/// Compensation that leaves less than this share of the diagonal is not applied to the row.
const SMALLEST_PIVOT: f64 = 1e-8;

/// The keys of `dilu`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct DiluSettings {
    /// θ: the share of the dropped fill that is added to the diagonal.
    #[schema(minimum = 0.0, maximum = 1.0)]
    compensation: f64,
    /// With this ω the pivots are the diagonal over ω, which is SSOR.
    #[schema(exclusive_minimum = 0.0, exclusive_maximum = 2.0)]
    relaxation: Option<f64>,
}

pub(crate) struct Dilu {
    lower: Csr<f64>,
    upper: Csr<f64>,
    diagonal: Vec<f64>,
    /// G.
    pub pivots: Vec<f64>,
}

/// G_ii, given the earlier pivots and the sum of each earlier row right of its diagonal.
pub(super) fn pivot(matrix: &Csr<f64>, i: usize, compensation: f64, pivots: &[f64], upper_sums: &[f64]) -> f64 {
    let (diagonal, mut own, mut all) = (matrix.get(i, i), 0.0, 0.0);
    for (j, a) in matrix.row(i).take_while(|&(j, _)| j < i) {
        own += a / pivots[j] * matrix.get(j, i);
        all += a / pivots[j] * upper_sums[j];
    }
    let compensated = diagonal - (1.0 - compensation) * own - compensation * all;
    // A node whose only neighbours are eliminated dead ends has no pivot even without compensation.
    [compensated, diagonal - own].into_iter().find(|pivot| pivot / diagonal >= SMALLEST_PIVOT).unwrap_or(diagonal)
}

pub(super) fn upper_sum(matrix: &Csr<f64>, i: usize) -> f64 {
    matrix.row(i).filter(|&(j, _)| j > i).map(|(_, a)| a).sum()
}

pub(super) fn zero_pivot(method: &str, row: usize) -> Failure {
    Failure::breakdown(format!("{method} met a zero pivot in row {}. Try amg, ilut or the method `direct`.", row + 1))
}

impl DiluSettings {
    pub(super) fn build(&self, matrix: &Csr<f64>) -> Result<Dilu, Failure> {
        let (size, diagonal) = (matrix.rows(), matrix.diagonal());
        let (upper_sums, mut pivots): (Vec<f64>, _) = ((0..size).map(|i| upper_sum(matrix, i)).collect(), Vec::new());
        for (i, diagonal) in diagonal.iter().enumerate() {
            pivots.push(match self.relaxation {
                Some(relaxation) => diagonal / relaxation,
                None => pivot(matrix, i, self.compensation, &pivots, &upper_sums),
            });
            if !pivots[i].is_normal() {
                return Err(zero_pivot("dilu", i));
            }
        }
        let lower = from_unordered_rows((size, size), |i| matrix.row(i).filter(move |&(j, _)| j < i))?;
        let upper = from_unordered_rows((size, size), |i| matrix.row(i).filter(move |&(j, _)| j > i))?;
        Ok(Dilu { lower, upper, diagonal, pivots })
    }
}

impl Dilu {
    /// y = (G + L)⁻¹ r.
    pub fn solve_lower(&self, r: &[f64], y: &mut [f64]) {
        for (i, (r, pivot)) in r.iter().zip(&self.pivots).enumerate() {
            y[i] = (r - self.lower.row_times(i, y)) * pivot.recip();
        }
    }

    /// w = (G + U)⁻¹ v, y = (G + L)⁻¹ A w and q = A w, by A w = v + (D - G + L) w (Eisenstat 1981).
    pub fn two_sided_product(&self, v: &[f64], w: &mut [f64], y: &mut [f64], q: &mut [f64]) {
        for (i, (v, pivot)) in v.iter().zip(&self.pivots).enumerate().rev() {
            w[i] = (v - self.upper.row_times(i, w)) * pivot.recip();
        }
        for (i, (q, pivot)) in q.iter_mut().zip(&self.pivots).enumerate() {
            let (of_w, of_y) =
                self.lower.row(i).fold((0.0, 0.0), |(of_w, of_y), (j, a)| (of_w + a * w[j], of_y + a * y[j]));
            *q = v[i] + (self.diagonal[i] - pivot) * w[i] + of_w;
            y[i] = (*q - of_y) * pivot.recip();
        }
    }
}

impl Preconditioner for Dilu {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        self.solve_lower(r, z);
        for (i, pivot) in self.pivots.iter().enumerate().rev() {
            z[i] -= self.upper.row_times(i, z) * pivot.recip();
        }
    }

    fn as_dilu(&self) -> Option<&Dilu> {
        Some(self)
    }
}
