//! Sparse products, row by row (Gustavson 1978). The Galerkin product R A P stores neither R A nor A P.

use super::assemble::from_rows;
use super::csr::{Coefficient, Csr};
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;

/// A sparse row being summed in a dense array. Adding has no branch to mispredict.
pub(crate) struct Accumulator {
    sums: Vec<f64>,
    seen: Vec<bool>,
    columns: Vec<u32>,
    len: usize,
}

impl Accumulator {
    pub fn new(width: usize) -> Self {
        Self { sums: vec![0.0; width], seen: vec![false; width], columns: vec![0; width + 1], len: 0 }
    }

    /// Adds `factor` times the entries.
    #[inline(always)]
    pub fn add(&mut self, factor: f64, entries: impl Iterator<Item = (usize, f64)>) {
        let (sums, columns, mut len) = (&mut self.sums[..], &mut self.columns[..], self.len);
        let seen = &mut self.seen[..sums.len()];
        for (column, value) in entries {
            sums[column] += factor * value;
            columns[len] = column as u32;
            len += usize::from(!std::mem::replace(&mut seen[column], true));
        }
        self.len = len;
    }

    pub fn sort(&mut self) {
        self.columns[..self.len].sort_unstable();
    }

    /// Hands over each (column, sum) and leaves the row empty.
    #[inline(always)]
    pub fn drain(&mut self, mut take: impl FnMut(usize, f64)) {
        for &column in &self.columns[..std::mem::take(&mut self.len)] {
            self.seen[column as usize] = false;
            take(column as usize, std::mem::take(&mut self.sums[column as usize]));
        }
    }
}

/// A B, without the entries that cancel exactly.
pub(crate) fn product(a: &Csr<f64>, b: &Csr<f64>) -> Result<Csr<f64>, Failure> {
    from_rows(
        (a.rows(), b.column_count),
        a.rows_per_task(),
        || Accumulator::new(b.column_count),
        |sum, row, writer| {
            a.row(row).for_each(|(k, weight)| sum.add(weight, b.row(k)));
            sum.sort();
            sum.drain(|column, value| {
                if value != 0.0 {
                    writer.push(column, value);
                }
            });
        },
    )
}

pub(crate) fn galerkin<T: Coefficient>(
    r: &Csr<T>,
    a: &Csr<f64>,
    p: &Csr<T>,
    monitor: &dyn Monitor,
) -> Result<Csr<f64>, Failure> {
    let scratch = || (Accumulator::new(a.column_count), Accumulator::new(p.column_count));
    let product = from_rows((r.rows(), p.column_count), r.rows_per_task(), scratch, |(ra, rap), row, writer| {
        if monitor.is_cancelled() {
            return;
        }
        r.row(row).for_each(|(i, weight)| ra.add(weight, a.row(i)));
        ra.drain(|j, value| rap.add(value, p.row(j)));
        rap.sort();
        rap.drain(|column, value| writer.push(column, value));
    });
    monitor.poll()?;
    product
}
