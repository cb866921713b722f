//! Compressed sparse rows with 32-bit indices.

use std::ops::Range;

use rayon::prelude::*;

use super::assemble::{self, Entries};
use super::operator::Operator;
use super::vector::block_dot;
use crate::base::parallel::{BLOCK, for_chunks, generate, ordered_sum, prefetch, vectorised};
use crate::base::stop::Failure;

/// The most rows, columns or stored entries that a matrix can have.
pub(crate) const MAX_INDEX: usize = u32::MAX as usize - 1;

/// A stored coefficient. Arithmetic is always in double precision.
pub(crate) trait Coefficient: Copy + Default + Into<f64> + Send + Sync {}
impl Coefficient for f32 {}
impl Coefficient for f64 {}

/// Row i holds the entries `starts[i]..starts[i + 1]`, by rising column, with no column twice.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Csr<T> {
    pub column_count: usize,
    pub starts: Vec<u32>,
    pub columns: Vec<u32>,
    pub values: Vec<T>,
}

impl<T: Coefficient> Csr<T> {
    /// No rows yet; see [`Self::push_row`].
    pub fn empty(column_count: usize) -> Self {
        Self { column_count, starts: vec![0], columns: Vec::new(), values: Vec::new() }
    }

    /// For an algorithm in which each row needs those before it.
    pub fn push_row(&mut self, entries: impl IntoIterator<Item = (usize, T)>) {
        for (column, value) in entries {
            self.columns.push(column as u32);
            self.values.push(value);
        }
        self.starts.push(self.columns.len() as u32);
    }

    /// Row `row` times x.
    #[inline(always)]
    pub fn row_times(&self, row: usize, x: &[f64]) -> f64 {
        sparse_dot(&self.columns[self.span(row)], &self.values[self.span(row)], x)
    }

    pub fn nonzeros(&self) -> usize {
        self.values.iter().filter(|&&value| value.into() != 0.0).count()
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn stored(&self) -> usize {
        self.columns.len()
    }

    #[inline(always)]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.starts[row] as usize..self.starts[row + 1] as usize
    }

    /// The (column, value) pairs of a row.
    #[inline(always)]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let span = self.span(row);
        self.columns[span.clone()].iter().zip(&self.values[span]).map(|(&j, &a)| (j as usize, a.into()))
    }

    /// Where the entry (row, column) is stored.
    #[inline(always)]
    pub fn position(&self, row: usize, column: usize) -> Option<usize> {
        let (span, column) = (self.span(row), column as u32);
        let columns = &self.columns[span.clone()];
        let is_short = columns.len() <= 16;
        let offset =
            if is_short { columns.iter().position(|&j| j == column) } else { columns.binary_search(&column).ok() };
        offset.map(|offset| span.start + offset)
    }

    /// The least range that holds the columns of these rows.
    pub fn reach(&self, rows: Range<usize>) -> Range<usize> {
        let ends = |row: usize| self.columns[self.span(row)].first().zip(self.columns[self.span(row)].last());
        let widen = |(low, high): (u32, u32), (&first, &last): (&u32, &u32)| (low.min(first), high.max(last + 1));
        let (low, high) = rows.filter_map(ends).fold((u32::MAX, 0), widen);
        low.min(high) as usize..high as usize
    }

    #[inline]
    pub fn get(&self, row: usize, column: usize) -> f64 {
        self.position(row, column).map_or(0.0, |at| self.values[at].into())
    }

    pub fn diagonal(&self) -> Vec<f64> {
        generate(self.rows(), |i| self.get(i, i))
    }

    /// y_i = f(i, y_i, (A x)_i).
    pub fn multiply_with(&self, x: &[f64], y: &mut [f64], f: impl Fn(usize, f64, f64) -> f64 + Sync) {
        assert!(x.len() == self.column_count && y.len() == self.rows());
        for_chunks(y, self.rows_per_task(), &|first, y| self.multiply_rows(first, x, y, &f));
    }

    #[inline(always)]
    fn multiply_rows(&self, first: usize, x: &[f64], y: &mut [f64], f: impl Fn(usize, f64, f64) -> f64) {
        let (columns, values) = (&self.columns[..], &self.values[..self.columns.len()]);
        for (offset, (y, bounds)) in y.iter_mut().zip(self.starts[first..].windows(2)).enumerate() {
            let span = bounds[0] as usize..bounds[1] as usize;
            let (columns, values) = (&columns[span.clone()], &values[span]);
            prefetch::<1024, _>(columns);
            prefetch::<2048, _>(values);
            *y = f(first + offset, *y, sparse_dot(columns, values, x));
        }
    }

    /// Rows that hold about as many entries as a block of a seven-point stencil.
    pub fn rows_per_task(&self) -> usize {
        (8 * BLOCK * self.rows() / self.stored().max(1)).clamp(64, BLOCK)
    }
}

/// The sum of `values[k] * x[columns[k]]`, in two chains so that the additions overlap.
#[inline(always)]
pub(crate) fn sparse_dot<T: Coefficient>(columns: &[u32], values: &[T], x: &[f64]) -> f64 {
    let term = |column: u32, value: T| value.into() * x[column as usize];
    let ((column_pairs, last_column), (value_pairs, last_value)) = (columns.as_chunks::<2>(), values.as_chunks::<2>());
    let (mut even, mut odd) = (0.0, 0.0);
    for (columns, values) in column_pairs.iter().zip(value_pairs) {
        even += term(columns[0], values[0]);
        odd += term(columns[1], values[1]);
    }
    if let ([column], [value]) = (last_column, last_value) {
        even += term(*column, *value);
    }
    even + odd
}

impl Operator for Csr<f64> {
    fn apply(&self, x: &[f64], y: &mut [f64]) {
        self.multiply_with(x, y, |_, _, ax| ax);
    }

    fn apply_with_dot(&self, x: &[f64], y: &mut [f64]) -> f64 {
        let rows = self.rows_per_task();
        ordered_sum(y.par_chunks_mut(rows).zip(x.par_chunks(rows)).enumerate().map(|(task, (y, own_x))| {
            self.multiply_rows(task * rows, x, y, |_, _, ax| ax);
            vectorised!(block_dot(own_x, y))
        }))
    }

    fn residual(&self, b: &[f64], x: &[f64], r: &mut [f64]) {
        self.multiply_with(x, r, |i, _, ax| b[i] - ax);
    }

    fn apply_absolute(&self, x: &[f64], y: &mut [f64]) {
        let row = |(i, y): (usize, &mut f64)| *y = self.row(i).map(|(j, a)| (a * x[j]).abs()).sum();
        for_chunks(y, BLOCK, &|first, y| (first..).zip(y).for_each(row));
    }
}

/// A sparse matrix of finite numbers, in compressed rows with 32-bit indices.
#[derive(Clone, Debug, PartialEq)]
pub struct CsrMatrix(pub(crate) Csr<f64>);

impl CsrMatrix {
    /// Builds a matrix from (row, column, value) entries, counted from 0, in any order.
    /// Repeated entries are summed.
    pub fn from_entries(rows: usize, columns: usize, entries: &[(usize, usize, f64)]) -> Result<Self, Failure> {
        if rows.max(columns).max(entries.len()) > MAX_INDEX {
            return Err(assemble::too_large());
        }
        let mut batch = Entries::default();
        for &(row, column, value) in entries {
            if row >= rows || column >= columns {
                let message = format!("The entry ({row}, {column}) lies outside the {rows} x {columns} matrix.");
                return Err(Failure::invalid(message));
            }
            batch.push(row as u32, column as u32, value);
        }
        assemble::from_entries(rows, columns, &[batch]).map(Self)
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.0.rows()
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.0.column_count
    }

    /// The stored (row, column, value) entries, row by row.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        (0..self.rows()).flat_map(|i| self.0.row(i).map(move |(j, a)| (i, j, a)))
    }

    /// y = A x.
    ///
    /// # Panics
    /// If a length does not match the matrix.
    pub fn multiply(&self, x: &[f64], y: &mut [f64]) {
        self.0.apply(x, y);
    }
}
