//! The row for each column that makes the product of the diagonal largest (Duff and Koster 2001).
//!
//! ```text
//! minimise Σ c_ij over the matched pairs,   c_ij = ln max_k |a_ik| - ln |a_ij|
//! ```
//! Each free row is matched along a shortest augmenting path, with duals u and v that keep the
//! lengths c_ij - u_i - v_j from being negative.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::csr::Csr;
use super::vector;
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;

const FREE: u32 = u32::MAX;

struct Matching {
    costs: Csr<f64>,
    row_of: Vec<u32>,
    column_of: Vec<u32>,
    u: Vec<f64>,
    v: Vec<f64>,
    /// Of the search in progress: each column's distance, and the row from which it was reached.
    reached: Vec<(f64, u32)>,
}

/// If the pattern is singular, the rows that are left over fill the columns that are.
pub(super) fn largest_diagonal(matrix: &Csr<f64>, monitor: &dyn Monitor) -> Result<Vec<u32>, Failure> {
    let (size, mut costs) = (matrix.rows(), matrix.clone());
    for i in 0..size {
        let row = &mut costs.values[matrix.span(i)];
        let largest = vector::range(row.iter().map(|a| a.abs())).1;
        row.iter_mut().for_each(|a| *a = if *a == 0.0 { f64::INFINITY } else { largest.ln() - a.abs().ln() });
    }
    let (row_of, column_of, u, v) = (vec![FREE; size], vec![FREE; size], vec![0.0; size], vec![0.0; size]);
    let mut matching = Matching { costs, row_of, column_of, u, v, reached: vec![(f64::INFINITY, FREE); size] };
    let mut left_over = Vec::new();
    for row in 0..size {
        monitor.poll()?;
        if !matching.augment(row) {
            left_over.push(row as u32);
        }
    }
    matching.row_of.iter_mut().filter(|row| **row == FREE).zip(left_over).for_each(|(row, spare)| *row = spare);
    Ok(matching.row_of)
}

impl Matching {
    fn augment(&mut self, start: usize) -> bool {
        // The bits of a length order as it does. Of equally near columns, a free one ends the search soonest.
        let (mut nearest, mut touched, mut settled) = (BinaryHeap::new(), Vec::new(), Vec::new());
        let (mut row, mut length) = (start, 0.0);
        let end = loop {
            for (j, cost) in self.costs.row(row) {
                let distance = length + (cost - self.u[row] - self.v[j]).max(0.0);
                if distance < self.reached[j].0 {
                    self.reached[j] = (distance, row as u32);
                    nearest.push(Reverse((distance.to_bits(), self.row_of[j] != FREE, j)));
                    touched.push(j);
                }
            }
            let is_current = |&Reverse((bits, _, j)): &Reverse<(u64, bool, usize)>| self.reached[j].0.to_bits() == bits;
            let Some(Reverse((_, is_taken, j))) = std::iter::from_fn(|| nearest.pop()).find(is_current) else {
                break None;
            };
            (row, length) = (self.row_of[j] as usize, self.reached[j].0);
            if !is_taken {
                break Some(j);
            }
            settled.push(j);
        };
        if let Some(end) = end {
            self.u[start] += length;
            for j in settled {
                self.v[j] -= length - self.reached[j].0;
                self.u[self.row_of[j] as usize] += length - self.reached[j].0;
            }
            let mut column = end as u32;
            while column != FREE {
                let row = self.reached[column as usize].1;
                self.row_of[column as usize] = row;
                column = std::mem::replace(&mut self.column_of[row as usize], column);
            }
        }
        touched.into_iter().for_each(|j| self.reached[j] = (f64::INFINITY, FREE));
        end.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{CsrMatrix, vector::pseudorandom};

    /// The largest product over all ways to give the rows from `row` on the columns that are not `taken`.
    fn best_product(matrix: &Csr<f64>, row: usize, taken: u32) -> f64 {
        if row == matrix.rows() {
            return 1.0;
        }
        let free = matrix.row(row).filter(|(j, _)| taken >> j & 1 == 0);
        free.map(|(j, a)| a.abs() * best_product(matrix, row + 1, taken | 1 << j)).fold(0.0, f64::max)
    }

    #[test]
    fn no_permutation_has_a_larger_diagonal() {
        for seed in 0..200 {
            let entries = (0..49).map(|k| (k / 7, k % 7, pseudorandom(49 * seed + k) - 0.5));
            let entries: Vec<_> = entries.filter(|entry| entry.2.abs() < 0.25).collect();
            let matrix = CsrMatrix::from_entries(7, 7, &entries).unwrap().0;
            let rows = largest_diagonal(&matrix, &()).unwrap();
            let product: f64 = rows.iter().enumerate().map(|(j, &i)| matrix.get(i as usize, j).abs()).product();
            assert!((0..7).all(|row| rows.contains(&row)), "{rows:?}");
            assert!((product - best_product(&matrix, 0, 0)).abs() <= 1e-12 * product, "{seed}");
        }
    }
}
