//! Builds compressed rows in parallel: row by row, from loose entries, or by transposing.

use std::ops::Range;

use rayon::prelude::*;

use super::csr::{Coefficient, Csr, MAX_INDEX};
use crate::base::parallel::{BLOCK, blocks, split_by_lengths};
use crate::base::stop::Failure;

pub(crate) fn too_large() -> Failure {
    Failure::invalid(format!("The matrix is past the limit of {MAX_INDEX} rows, columns or stored entries."))
}

/// Consecutive rows under construction. Entries come by rising column.
#[derive(Default)]
pub(crate) struct RowWriter<T> {
    ends: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<T>,
}

impl<T> RowWriter<T> {
    #[inline(always)]
    pub fn push(&mut self, column: usize, value: T) {
        self.columns.push(column as u32);
        self.values.push(value);
    }
}

impl RowWriter<f64> {
    /// Pushes (column, value) pairs that come in any order. Those of one column are summed in that order.
    pub fn push_unordered(&mut self, entries: &mut [(usize, f64)]) {
        entries.sort_by_key(|&(column, _)| column);
        for same_column in entries.chunk_by(|a, b| a.0 == b.0) {
            self.push(same_column[0].0, same_column.iter().map(|&(_, value)| value).sum());
        }
    }
}

/// A matrix whose row i is what `write(scratch, i, writer)` pushes.
pub(crate) fn from_rows<T: Coefficient, S>(
    shape: (usize, usize),
    rows_per_task: usize,
    scratch: impl Fn() -> S + Sync,
    write: impl Fn(&mut S, usize, &mut RowWriter<T>) + Sync,
) -> Result<Csr<T>, Failure> {
    let write_rows = |scratch: &mut S, rows: Range<usize>, piece: &mut RowWriter<T>| {
        for row in rows {
            write(scratch, row, piece);
            piece.ends.push(piece.columns.len() as u32);
        }
    };
    joined(shape, rows_per_task, pieces(shape.0, rows_per_task, &scratch, &write_rows))
}

type WriteRows<'a, T, S> = dyn Fn(&mut S, Range<usize>, &mut RowWriter<T>) + Sync + 'a;

fn pieces<T: Coefficient, S>(
    rows: usize,
    rows_per_task: usize,
    scratch: &(dyn Fn() -> S + Sync),
    write: &WriteRows<T, S>,
) -> Vec<RowWriter<T>> {
    let write_piece = |(scratch, capacity): &mut (S, usize), range: Range<usize>| {
        let mut piece = RowWriter {
            ends: Vec::with_capacity(range.len()),
            columns: Vec::with_capacity(*capacity),
            values: Vec::with_capacity(*capacity),
        };
        write(scratch, range, &mut piece);
        *capacity = piece.columns.len() * 9 / 8;
        piece
    };
    blocks(rows, rows_per_task).map_init(|| (scratch(), 0), write_piece).collect()
}

fn joined<T: Coefficient>(
    (rows, column_count): (usize, usize),
    rows_per_task: usize,
    pieces: Vec<RowWriter<T>>,
) -> Result<Csr<T>, Failure> {
    let lengths = || pieces.iter().map(|piece| piece.columns.len());
    let stored: usize = lengths().sum();
    if stored > MAX_INDEX {
        return Err(too_large());
    }
    let offsets: Vec<u32> =
        lengths().scan(0, |end, length| Some(std::mem::replace(end, *end + length as u32))).collect();
    let (mut starts, mut columns, mut values) = (vec![0; rows + 1], vec![0; stored], vec![T::default(); stored]);
    let (column_parts, value_parts) =
        (split_by_lengths(&mut columns, lengths()), split_by_lengths(&mut values, lengths()));
    (pieces, offsets, starts[1..].par_chunks_mut(rows_per_task), column_parts, value_parts).into_par_iter().for_each(
        |(piece, offset, ends, columns, values)| {
            ends.iter_mut().zip(&piece.ends).for_each(|(end, local)| *end = offset + local);
            columns.copy_from_slice(&piece.columns);
            values.copy_from_slice(&piece.values);
        },
    );
    Ok(Csr { column_count, starts, columns, values })
}

/// A matrix whose row i has the (column, value) pairs of `entries(i)`, which come in any order.
pub(crate) fn from_unordered_rows<I: Iterator<Item = (usize, f64)>>(
    shape: (usize, usize),
    entries: impl Fn(usize) -> I + Sync,
) -> Result<Csr<f64>, Failure> {
    from_rows(shape, BLOCK, Vec::new, |list, row, writer| {
        list.clear();
        list.extend(entries(row));
        writer.push_unordered(list);
    })
}

/// Some rows of a matrix, with the columns that `new_column` gives a number below `columns`. Stored zeros are left out.
pub(crate) fn select(
    matrix: &Csr<f64>,
    rows: &[u32],
    columns: usize,
    new_column: impl Fn(usize) -> Option<usize> + Sync,
) -> Result<Csr<f64>, Failure> {
    let new_column = &new_column;
    from_unordered_rows((rows.len(), columns), |row| {
        matrix.row(rows[row] as usize).filter(|&(_, a)| a != 0.0).filter_map(move |(j, a)| Some((new_column(j)?, a)))
    })
}

/// The place of each number in `order`, which lists some of those below `size`. The others get `u32::MAX`.
pub(crate) fn places(order: &[u32], size: usize) -> Vec<u32> {
    let mut places = vec![u32::MAX; size];
    order.iter().zip(0..).for_each(|(&number, place)| places[number as usize] = place);
    places
}

/// A batch of (row, column, value) entries in no particular order.
trait Batch<T>: Sync {
    fn len(&self) -> usize;
    /// A range that holds every row of the batch.
    fn rows(&self) -> Range<usize>;
    fn for_each(&self, visit: impl FnMut(usize, u32, T));
}

/// Loose entries, as a file lists them.
#[derive(Default)]
pub(crate) struct Entries {
    list: Vec<(u32, u32, f64)>,
    rows: Option<(u32, u32)>,
}

impl Entries {
    #[inline(always)]
    pub fn push(&mut self, row: u32, column: u32, value: f64) {
        let (first, last) = self.rows.unwrap_or((row, row));
        self.rows = Some((first.min(row), last.max(row)));
        self.list.push((row, column, value));
    }
}

impl Batch<f64> for Entries {
    fn len(&self) -> usize {
        self.list.len()
    }

    fn rows(&self) -> Range<usize> {
        self.rows.map_or(0..0, |(first, last)| first as usize..last as usize + 1)
    }

    fn for_each(&self, mut visit: impl FnMut(usize, u32, f64)) {
        self.list.iter().for_each(|&(row, column, value)| visit(row as usize, column, value));
    }
}

/// Some rows of a matrix, seen as entries of its transpose.
struct Transposed<'a, T> {
    matrix: &'a Csr<T>,
    own_rows: Range<usize>,
    columns: Range<usize>,
}

impl<T: Coefficient> Batch<T> for Transposed<'_, T> {
    fn len(&self) -> usize {
        (self.matrix.starts[self.own_rows.end] - self.matrix.starts[self.own_rows.start]) as usize
    }

    fn rows(&self) -> Range<usize> {
        self.columns.clone()
    }

    fn for_each(&self, mut visit: impl FnMut(usize, u32, T)) {
        for row in self.own_rows.clone() {
            let span = self.matrix.span(row);
            for (&column, &value) in self.matrix.columns[span.clone()].iter().zip(&self.matrix.values[span]) {
                visit(column as usize, row as u32, value);
            }
        }
    }
}

pub(crate) fn transpose<T: Coefficient>(matrix: &Csr<T>) -> Csr<T> {
    let batch = |own_rows: Range<usize>| {
        let columns = &matrix.columns[matrix.starts[own_rows.start] as usize..matrix.starts[own_rows.end] as usize];
        let (first, end) = columns.iter().fold((u32::MAX, 0), |(first, end), &j| (first.min(j), end.max(j + 1)));
        Transposed { matrix, own_rows, columns: first as usize..end as usize }
    };
    let batches: Vec<_> = blocks(matrix.rows(), BLOCK).map(batch).collect();
    group_by_row(matrix.column_count, matrix.rows(), &batches)
}

/// The matrix with these entries. Repeated ones are summed in the order given.
pub(crate) fn from_entries(rows: usize, columns: usize, batches: &[Entries]) -> Result<Csr<f64>, Failure> {
    if batches.iter().map(Batch::len).sum::<usize>() > MAX_INDEX {
        return Err(too_large());
    }
    let mut matrix = group_by_row(rows, columns, batches);
    let rises = |row: usize| matrix.columns[matrix.span(row)].is_sorted_by(|a, b| a < b);
    if !(0..rows).into_par_iter().with_min_len(BLOCK).all(rises) {
        matrix = from_unordered_rows((rows, columns), |row| matrix.row(row))?;
    }
    match matrix.values.par_iter().with_min_len(BLOCK).position_first(|value| !value.is_finite()) {
        None => Ok(matrix),
        Some(at) => {
            let row = matrix.starts.partition_point(|&start| start as usize <= at);
            let column = matrix.columns[at] + 1;
            Err(Failure::invalid(format!("The entry in row {row}, column {column} (counting from 1) is not finite.")))
        }
    }
}

/// A stable counting sort by row. Each thread owns a range of rows, so the split does not show in the result.
fn group_by_row<T: Coefficient>(rows: usize, column_count: usize, batches: &[impl Batch<T>]) -> Csr<T> {
    let share = rows.div_ceil(rayon::current_num_threads()).max(BLOCK);
    let touching =
        |own: Range<usize>| batches.iter().filter(move |b| b.rows().start < own.end && own.start < b.rows().end);

    let mut starts = vec![0u32; rows + 1];
    let count = |(task, counts): (usize, &mut [u32])| {
        let first = task * share;
        for batch in touching(first..first + counts.len()) {
            batch.for_each(|row, _, _| {
                if let Some(count) = counts.get_mut(row.wrapping_sub(first)) {
                    *count += 1;
                }
            });
        }
        // Each count becomes its row's first free place within this task's share.
        counts.iter_mut().fold(0, |total, count| total + std::mem::replace(count, total)) as usize
    };
    let lengths: Vec<usize> = starts[1..].par_chunks_mut(share).enumerate().map(count).collect();

    let stored = lengths.iter().sum();
    let (mut columns, mut values) = (vec![0; stored], vec![T::default(); stored]);
    let column_parts = split_by_lengths(&mut columns, lengths.iter().copied());
    let value_parts = split_by_lengths(&mut values, lengths.iter().copied());
    (starts[1..].par_chunks_mut(share), column_parts, value_parts).into_par_iter().enumerate().for_each(
        |(task, (free, columns, values))| {
            let first = task * share;
            for batch in touching(first..first + free.len()) {
                batch.for_each(|row, column, value| {
                    if let Some(place) = free.get_mut(row.wrapping_sub(first)) {
                        (columns[*place as usize], values[*place as usize]) = (column, value);
                        *place += 1;
                    }
                });
            }
            let offset = lengths[..task].iter().sum::<usize>() as u32;
            free.iter_mut().for_each(|end| *end += offset);
        },
    );
    Csr { column_count, starts, columns, values }
}
