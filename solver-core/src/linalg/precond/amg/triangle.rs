//! The entries left of the diagonal within one block of rows, in the form that a sweep reads fastest.
//!
//! The entry beside the diagonal is kept apart, so that the unknown just computed stays in a register.
//! The others come in pairs with 16-bit columns, which halves the turns of the short loops.

use std::ops::Range;

use crate::linalg::csr::Csr;

pub(super) const MOST_ROWS: usize = 1 << 16;

pub(super) struct Triangle {
    beside: Box<[f32]>,
    pair_counts: Box<[u16]>,
    pairs: Box<[Pair]>,
}

/// A row's odd entry is paired with a zero in the same column.
#[derive(Clone, Copy)]
struct Pair {
    columns: [u16; 2],
    values: [f32; 2],
}

#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    /// a(i, i - 1).
    pub beside: f64,
    pairs: &'a [Pair],
}

impl Triangle {
    pub fn new(matrix: &Csr<f64>, rows: Range<usize>, scale: f64) -> Self {
        let (mut beside, mut pair_counts) = (vec![0.0; rows.len()], vec![0; rows.len()]);
        let mut pairs = Vec::with_capacity((matrix.starts[rows.end] - matrix.starts[rows.start]) as usize / 2);
        for ((i, beside), count) in rows.clone().zip(&mut beside).zip(&mut pair_counts) {
            let (before, mut single) = (pairs.len(), None);
            for (j, a) in matrix.row(i).skip_while(|&(j, _)| j < rows.start).take_while(|&(j, _)| j < i) {
                let (column, value) = ((j - rows.start) as u16, (a * scale) as f32);
                if j + 1 == i {
                    *beside = value;
                } else if let Some((first_column, first_value)) = single.take() {
                    pairs.push(Pair { columns: [first_column, column], values: [first_value, value] });
                } else if value != 0.0 {
                    single = Some((column, value));
                }
            }
            pairs.extend(single.map(|(column, value)| Pair { columns: [column; 2], values: [value, 0.0] }));
            *count = (pairs.len() - before) as u16;
        }
        // A copy has no spare room, which shrinking does not promise.
        Self { beside: beside.into(), pair_counts: pair_counts.into(), pairs: pairs[..].into() }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.beside) + size_of_val(&*self.pair_counts) + size_of_val(&*self.pairs)
    }

    /// Reads the rows from the first on, or from the last.
    #[inline(always)]
    pub fn cursor(&self, rows: usize) -> Cursor<'_> {
        Cursor { beside: &self.beside[..rows], pair_counts: &self.pair_counts[..rows], pairs: &self.pairs }
    }
}

pub(super) struct Cursor<'a> {
    beside: &'a [f32],
    pair_counts: &'a [u16],
    pairs: &'a [Pair],
}

impl<'a> Cursor<'a> {
    /// Row i, which must be the first that has not been taken.
    #[inline(always)]
    pub fn take_first(&mut self, i: usize) -> Row<'a> {
        let pairs;
        (pairs, self.pairs) = self.pairs.split_at(self.pair_counts[i].into());
        Row { beside: self.beside[i].into(), pairs }
    }

    /// Row i, which must be the last that has not been taken.
    #[inline(always)]
    pub fn take_last(&mut self, i: usize) -> Row<'a> {
        let pairs;
        (self.pairs, pairs) = self.pairs.split_at(self.pairs.len().wrapping_sub(self.pair_counts[i].into()));
        Row { beside: self.beside[i].into(), pairs }
    }
}

impl Row<'_> {
    /// Most rows of a fine grid have one pair, and a loop would cost them more than the pair does.
    #[inline(always)]
    fn for_pairs(&self, mut visit: impl FnMut([usize; 2], [f64; 2])) {
        let mut visit = |pair: &Pair| visit(pair.columns.map(usize::from), pair.values.map(f64::from));
        if let [pair] = self.pairs { visit(pair) } else { self.pairs.iter().for_each(visit) }
    }

    /// `rest` - Σ a_ij x_j, without the entry beside the diagonal.
    #[inline(always)]
    pub fn subtract_from(&self, mut rest: f64, x: &[f64]) -> f64 {
        self.for_pairs(|[j, k], [a, b]| rest -= a * x[j] + b * x[k]);
        rest
    }

    /// y_j += a_ij factor, without the entry beside the diagonal.
    #[inline(always)]
    pub fn scatter(&self, factor: f64, y: &mut [f64]) {
        // Both are read first and the padding is written first, so a repeated column waits for nothing.
        self.for_pairs(|[j, k], [a, b]| (y[k], y[j]) = (y[k] + b * factor, y[j] + a * factor));
    }
}
