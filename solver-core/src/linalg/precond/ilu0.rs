//! Incomplete LU factors without fill (Meijerink and van der Vorst 1977; Saad 2003, algorithm 10.4).
//!
//! M = L U, where L + U has the pattern of A and (L U)_ij = a_ij on that pattern. The factorisation
//! and both triangular solves run on one thread, in the matrix's own order.

use super::Preconditioner;
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;
use crate::linalg::csr::{Csr, sparse_dot};

pub(super) struct Ilu0 {
    /// L below the diagonal (its own diagonal is 1), U above it, and 1/u_ii on it.
    factors: Csr<f64>,
    /// Where each row's diagonal is stored.
    pivots: Vec<u32>,
}

impl Ilu0 {
    /// Every diagonal entry must be stored.
    pub fn new(matrix: &Csr<f64>, monitor: &dyn Monitor) -> Result<Self, Failure> {
        const ABSENT: u32 = u32::MAX;
        let columns = &matrix.columns;
        let mut factors = matrix.values.clone();
        let mut pivots: Vec<u32> = Vec::with_capacity(matrix.rows());
        let mut position_in_row = vec![ABSENT; matrix.rows()];
        for i in 0..matrix.rows() {
            monitor.poll()?;
            matrix.span(i).for_each(|at| position_in_row[columns[at] as usize] = at as u32);
            let pivot = position_in_row[i] as usize;
            for at in matrix.span(i).start..pivot {
                let k = columns[at] as usize;
                factors[at] *= factors[pivots[k] as usize];
                for above in pivots[k] as usize + 1..matrix.span(k).end {
                    let target = position_in_row[columns[above] as usize];
                    if target != ABSENT {
                        factors[target as usize] -= factors[at] * factors[above];
                    }
                }
            }
            if !factors[pivot].is_normal() {
                return Err(Failure::breakdown(format!(
                    "ilu0 met a zero pivot in row {}. Try ilut or the method `direct`.",
                    i + 1
                )));
            }
            factors[pivot] = factors[pivot].recip();
            pivots.push(pivot as u32);
            matrix.span(i).for_each(|at| position_in_row[columns[at] as usize] = ABSENT);
        }
        let (starts, columns) = (matrix.starts.clone(), columns.clone());
        Ok(Self { factors: Csr { column_count: matrix.column_count, starts, columns, values: factors }, pivots })
    }
}

impl Preconditioner for Ilu0 {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let (columns, factors) = (&self.factors.columns, &self.factors.values);
        for (i, &pivot) in self.pivots.iter().enumerate() {
            let lower = self.factors.span(i).start..pivot as usize;
            z[i] = r[i] - sparse_dot(&columns[lower.clone()], &factors[lower], z);
        }
        for (i, &pivot) in self.pivots.iter().enumerate().rev() {
            let upper = pivot as usize + 1..self.factors.span(i).end;
            z[i] = (z[i] - sparse_dot(&columns[upper.clone()], &factors[upper], z)) * factors[pivot as usize];
        }
    }
}
