//! The tentative prolongation T and the smoothed one, P = (I - Ω A_F) T.
//!
//! Ω_ii = ω / Σ_j |A_F|_ij bounds the spectrum row by row, so no eigenvalue has to be estimated.
//! Where the row of A sums to zero, that of P sums to one, and constants are interpolated exactly.

use super::aggregation::{Aggregates, FREE};
use super::strength::StrongCouplings;
use crate::base::parallel::BLOCK;
use crate::base::stop::Failure;
use crate::linalg::assemble::from_rows;
use crate::linalg::csr::Csr;
use crate::linalg::product::Accumulator;

/// ω. The classical 4/3 goes with the spectral radius itself, which the row sums overestimate.
const DAMPING: f64 = 1.5;
/// Weights are multiples of 1 / GRID, which single precision holds exactly.
const GRID: f64 = (1 << 22) as f64;
/// Adding and subtracting this rounds to a whole number without a call.
const ROUNDER: f64 = (3u64 << 51) as f64;

pub(super) fn tentative(aggregates: &Aggregates) -> Result<Csr<f32>, Failure> {
    from_rows(
        (aggregates.of.len(), aggregates.count),
        BLOCK,
        || (),
        |(), i, writer| {
            if aggregates.of[i] != FREE {
                writer.push(aggregates.of[i] as usize, 1.0);
            }
        },
    )
}

pub(super) fn smoothed(strong: &StrongCouplings, aggregates: &Aggregates) -> Result<Csr<f32>, Failure> {
    let shape = (strong.matrix.rows(), aggregates.count);
    let scratch = || Accumulator::new(aggregates.count);
    from_rows(shape, strong.matrix.rows_per_task(), scratch, |row, i, writer| {
        if aggregates.of[i] == FREE {
            return;
        }
        let (mut diagonal, mut strong_sum) = (0.0, 0.0);
        for (_, a, is_strong) in strong.row(i) {
            diagonal += if is_strong { 0.0 } else { a };
            strong_sum += if is_strong { a } else { 0.0 };
        }
        // Strong entries oppose the diagonal, so this has the diagonal's sign even if lumping has emptied it.
        let row_norm = (diagonal.abs().max(strong_sum.abs()) + strong_sum.abs()).copysign(-strong_sum);
        let weight = if strong_sum == 0.0 { 0.0 } else { DAMPING / row_norm };
        row.add([(aggregates.of[i] as usize, 1.0 - weight * diagonal)].into_iter());
        let couplings = strong.row(i).filter(|&(j, _, is_strong)| is_strong && aggregates.of[j] != FREE);
        row.add(couplings.map(|(j, a, _)| (aggregates.of[j] as usize, -weight * a)));
        row.sort();
        // Rounding the running sum, and not each weight, keeps the row's sum exact in single precision.
        let (mut sum, mut rounded_sum) = (0.0, 0.0);
        row.drain(|column, value| {
            sum += value;
            let rounded = (sum * GRID + ROUNDER - ROUNDER) / GRID;
            writer.push(column, (rounded - std::mem::replace(&mut rounded_sum, rounded)) as f32);
        });
    })
}
