//! Sparse products, row by row (Gustavson 1978). The Galerkin product R A P stores neither R A nor A P.

use std::ops::Range;

use rayon::prelude::*;

use super::assemble::from_rows;
use super::csr::{Coefficient, Csr};
use crate::base::monitor::Monitor;
use crate::base::parallel::{BLOCK, blocks, prefetch};
use crate::base::stop::Failure;

/// Marks a column that has no sum yet. No sum can be -0, since 0 is added to each term.
const EMPTY: f64 = -0.0;

/// A sparse row being summed in a dense array. Adding has no branch to mispredict.
pub(crate) struct Accumulator {
    sums: Vec<f64>,
    columns: Vec<u32>,
    len: usize,
    /// The rows that are about to be added: their entries' places, and their factors.
    terms: Vec<(Range<u32>, f64)>,
}

impl Accumulator {
    pub fn new(width: usize) -> Self {
        Self { sums: vec![EMPTY; width], columns: vec![0; width + 1], len: 0, terms: Vec::new() }
    }

    #[inline(always)]
    pub fn add(&mut self, entries: impl Iterator<Item = (usize, f64)>) {
        let (sums, columns, mut len) = (&mut self.sums[..], &mut self.columns[..], self.len);
        for (column, value) in entries {
            let old = sums[column];
            sums[column] = old + (value + 0.0);
            columns[len] = column as u32;
            len += usize::from(old.to_bits() == EMPTY.to_bits());
        }
        self.len = len;
    }

    /// Notes a multiple of a row for [`Self::add_noted`]. Rows lie far apart, so all are fetched before any is used.
    #[inline(always)]
    fn note<T>(&mut self, matrix: &Csr<T>, row: usize, factor: f64) {
        let (start, end) = (matrix.starts[row], matrix.starts[row + 1]);
        prefetch::<16, _>(&matrix.columns[start as usize..]);
        prefetch::<16, _>(&matrix.values[start as usize..]);
        self.terms.push((start..end, factor));
    }

    /// Columns are counted from `first`.
    #[inline(never)]
    fn add_noted<T: Coefficient>(&mut self, matrix: &Csr<T>, first: usize) {
        let (mut terms, columns) = (std::mem::take(&mut self.terms), &matrix.columns[..]);
        let values = &matrix.values[..columns.len()];
        for (span, factor) in terms.drain(..) {
            let span = span.start as usize..span.end as usize;
            let entries = columns[span.clone()].iter().zip(&values[span]);
            self.add(entries.map(|(&column, &value)| (column as usize - first, factor * value.into())));
        }
        self.terms = terms;
    }

    pub fn sort(&mut self) {
        self.columns[..self.len].sort_unstable();
    }

    /// Hands over each (column, sum) and leaves the row empty.
    #[inline(always)]
    pub fn drain(&mut self, mut take: impl FnMut(usize, f64)) {
        for &column in &self.columns[..std::mem::take(&mut self.len)] {
            take(column as usize, std::mem::replace(&mut self.sums[column as usize], EMPTY));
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
            a.row(row).for_each(|(k, weight)| sum.note(b, k, weight));
            sum.add_noted(b, 0);
            sum.sort();
            sum.drain(|column, value| {
                if value != 0.0 {
                    writer.push(column, value);
                }
            });
        },
    )
}

fn largest(len: usize, value: impl Fn(usize) -> usize + Sync) -> usize {
    blocks(len, BLOCK).filter_map(|block| block.map(&value).max()).max().unwrap_or(0)
}

pub(crate) fn galerkin<T: Coefficient>(
    r: &Csr<T>,
    a: &Csr<f64>,
    p: &Csr<T>,
    monitor: &dyn Monitor,
) -> Result<Csr<f64>, Failure> {
    // A row of R A lies within a window, which is all that each thread keeps and which stays in its cache.
    let band = largest(a.rows(), |i| match a.reach(i..i + 1) {
        reach if reach.is_empty() => 0,
        reach => reach.start.abs_diff(i).max(reach.end.abs_diff(i)),
    });
    let window = (largest(r.rows(), |i| r.reach(i..i + 1).len()) + 2 * band).min(a.column_count);
    let scratch = || (Accumulator::new(window), Accumulator::new(p.column_count));
    let product = from_rows((r.rows(), p.column_count), r.rows_per_task(), scratch, |(ra, rap), row, writer| {
        if monitor.is_cancelled() {
            return;
        }
        let first = r.reach(row..row + 1).start.saturating_sub(band);
        r.row(row).for_each(|(i, weight)| ra.note(a, i, weight));
        ra.add_noted(a, first);
        ra.drain(|j, value| rap.note(p, first + j, value));
        rap.add_noted(p, 0);
        rap.sort();
        rap.drain(|column, value| writer.push(column, value));
    });
    monitor.poll()?;
    product
}
