//! A small dense solve that tolerates a singular matrix, for the coarsest level of multigrid.
//!
//! P S A S Q = L U with complete pivoting, where S scales the diagonal to ±1 (Golub and Van Loan
//! 2013, section 3.4.8). Elimination stops at the numerical rank and the remaining unknowns are
//! zero, which solves a consistent singular system such as a pure Neumann problem.

use super::csr::Csr;
use super::vector::{block_add_scaled, block_dot};
use crate::base::parallel::vectorised;

pub(crate) struct DenseSolver {
    /// L (unit diagonal) and U, by rows.
    factors: Vec<Vec<f64>>,
    row_order: Vec<usize>,
    column_order: Vec<usize>,
    scales: Vec<f64>,
    /// As long as the rank.
    work: Vec<f64>,
}

impl DenseSolver {
    /// Pivots below `noise`, relative to a unit diagonal, count as zero.
    pub fn new(matrix: &Csr<f64>, noise: f64) -> Self {
        let size = matrix.rows();
        let scales: Vec<f64> =
            matrix.diagonal().iter().map(|d| if *d == 0.0 { 1.0 } else { d.abs().sqrt().recip() }).collect();
        let mut factors = vec![vec![0.0; size]; size];
        for (i, row) in factors.iter_mut().enumerate() {
            matrix.row(i).for_each(|(j, a)| row[j] = scales[i] * a * scales[j]);
        }
        let (mut row_order, mut column_order): (Vec<_>, Vec<_>) = (0..size).map(|i| (i, i)).unzip();
        let mut rank = 0;
        while let Some((i, j)) = largest_remaining(&factors, rank, noise) {
            factors.swap(rank, i);
            row_order.swap(rank, i);
            factors.iter_mut().for_each(|row| row.swap(rank, j));
            column_order.swap(rank, j);
            let (done, rest) = factors.split_at_mut(rank + 1);
            for row in rest {
                let multiplier = row[rank] / done[rank][rank];
                row[rank] = multiplier;
                block_add_scaled(&mut row[rank + 1..], -multiplier, &done[rank][rank + 1..]);
            }
            rank += 1;
        }
        Self { factors, row_order, column_order, scales, work: vec![0.0; rank] }
    }

    pub fn solve(&mut self, b: &[f64], x: &mut [f64]) {
        let rank = self.work.len();
        let y = &mut self.work[..];
        vectorised!({
            for (k, &i) in self.row_order[..rank].iter().enumerate() {
                y[k] = self.scales[i] * b[i] - block_dot(&self.factors[k][..k], &y[..k]);
            }
            for (k, row) in self.factors[..rank].iter().enumerate().rev() {
                y[k] = (y[k] - block_dot(&row[k + 1..rank], &y[k + 1..])) / row[k];
            }
        });
        x.fill(0.0);
        self.column_order.iter().zip(&*y).for_each(|(&j, y)| x[j] = self.scales[j] * y);
    }
}

fn largest_remaining(rows: &[Vec<f64>], first: usize, noise: f64) -> Option<(usize, usize)> {
    let (mut largest, mut place) = (noise, None);
    for (i, row) in rows.iter().enumerate().skip(first) {
        for (j, a) in row.iter().enumerate().skip(first) {
            if a.abs() > largest {
                (largest, place) = (a.abs(), Some((i, j)));
            }
        }
    }
    place
}
