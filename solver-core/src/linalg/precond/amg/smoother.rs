//! Gauss-Seidel inside fixed blocks of rows and Jacobi between them (Baker et al. 2011).
//!
//! With A = D + L + U + O, where L and U lie inside the blocks and O holds the rest:
//! ```text
//! forward from zero   x = (D + L)⁻¹ b                 b - A x = -(U + O) x
//! backward            y = (D + U)⁻¹ (b - (L + O) x)   b - A y = (L + O)(x - y)
//! ```
//! so each residual costs half a product. Where it has to be, D is raised until the sweep is stable,
//! and O takes the difference.
//!
//! Entries off the diagonal are kept in single precision, those inside a block with 16-bit columns.
//! Their rounding errors go to the diagonal, so the row sums, on which the smoothest errors
//! depend, keep double precision.

use std::ops::Range;

use rayon::prelude::*;

use crate::base::parallel::blocks;
use crate::linalg::csr::{Csr, sparse_dot};
use crate::linalg::vector;

const MOST_ROWS_IN_BLOCK: usize = 1 << 16;
const FEWEST_ENTRIES_IN_BLOCK: usize = 1 << 16;
const BLOCKS_WANTED: usize = 16;

pub(super) struct Smoother {
    blocks: Vec<Block>,
    rows_per_block: usize,
    /// The stored matrix is A times this power of two, which brings it into single precision's range.
    scale: f64,
}

struct Block {
    lower: Part<u16>,
    upper: Part<u16>,
    outer: Part<u32>,
    inverse_diagonal: Vec<f64>,
}

/// One of L, U and O, for the rows of a block.
struct Part<I> {
    starts: Vec<u32>,
    columns: Vec<I>,
    values: Vec<f32>,
}

impl<I: Copy + Into<u32>> Part<I> {
    fn with_capacity(rows: usize, entries: usize) -> Self {
        let mut starts = Vec::with_capacity(rows + 1);
        starts.push(0);
        Self { starts, columns: Vec::with_capacity(entries), values: Vec::with_capacity(entries) }
    }

    fn push(&mut self, column: I, value: f32) {
        self.columns.push(column);
        self.values.push(value);
    }

    fn end_row(&mut self) {
        self.starts.push(self.columns.len() as u32);
    }

    #[inline(always)]
    fn times(&self, row: usize, x: &[f64]) -> f64 {
        let span = self.starts[row] as usize..self.starts[row + 1] as usize;
        sparse_dot(&self.columns[span.clone()], &self.values[span], x)
    }
}

impl Block {
    fn new(matrix: &Csr<f64>, rows: Range<usize>, scale: f64, symmetric: bool) -> Self {
        let entries = (matrix.starts[rows.end] - matrix.starts[rows.start]) as usize;
        let mut block = Self {
            lower: Part::with_capacity(rows.len(), entries / 2),
            upper: Part::with_capacity(rows.len(), entries / 2),
            outer: Part::with_capacity(rows.len(), 0),
            inverse_diagonal: Vec::with_capacity(rows.len()),
        };
        for i in rows.clone() {
            let (mut diagonal, mut weight, mut outer_weight) = (0.0, 0.0, 0.0);
            for (j, a) in matrix.row(i) {
                let rounded = if j == i { 0.0 } else { (a * scale) as f32 };
                diagonal += a * scale - f64::from(rounded);
                weight += f64::from(rounded.abs());
                if rounded == 0.0 {
                    continue;
                } else if !rows.contains(&j) {
                    outer_weight += f64::from(rounded.abs());
                    block.outer.push(j as u32, rounded);
                } else if j < i {
                    block.lower.push((j - rows.start) as u16, rounded);
                } else {
                    block.upper.push((j - rows.start) as u16, rounded);
                }
            }
            // A symmetric sweep converges if 2 D > a_ii + Σ|O_ij|, and this leaves a third to spare.
            // Without symmetry only a dominant diagonal keeps a sweep from amplifying along the rows.
            let raise = (2.0 * outer_weight - diagonal.abs()) / 3.0;
            let raise =
                raise.max(if symmetric { 0.0 } else { weight - diagonal.abs() }).max(0.0).copysign(diagonal) as f32;
            if raise != 0.0 {
                block.outer.push(i as u32, -raise);
            }
            let pivot = diagonal + f64::from(raise);
            block.inverse_diagonal.push(if pivot == 0.0 { 0.0 } else { pivot.recip() });
            block.lower.end_row();
            block.upper.end_row();
            block.outer.end_row();
        }
        block
    }
}

impl Smoother {
    pub fn new(matrix: &Csr<f64>, symmetric: bool) -> Self {
        let rows = matrix.rows();
        let largest_coupling = |rows: Range<usize>| {
            let couplings = rows.flat_map(|i| matrix.row(i).filter(move |&(j, _)| j != i));
            couplings.fold(0.0, |largest, (_, a)| if a.abs() > largest { a.abs() } else { largest })
        };
        let largest = blocks(rows, matrix.rows_per_task()).map(largest_coupling).reduce(|| 0.0, f64::max);
        let scale = vector::power_of_two_near(largest).recip();

        let wanted = (matrix.stored() / FEWEST_ENTRIES_IN_BLOCK).clamp(1, BLOCKS_WANTED);
        let count = wanted.max(rows.div_ceil(MOST_ROWS_IN_BLOCK)).next_power_of_two();
        let rows_per_block = rows.div_ceil(count);
        let blocks = blocks(rows, rows_per_block).map(|rows| Block::new(matrix, rows, scale, symmetric)).collect();
        Self { blocks, rows_per_block, scale }
    }

    /// Calls `sweep` with each block, its rows, and its share of `out`.
    fn for_each_block(&self, out: &mut [f64], sweep: impl Fn(&Block, Range<usize>, &mut [f64]) + Sync) {
        self.blocks.par_iter().zip(out.par_chunks_mut(self.rows_per_block)).enumerate().for_each(
            |(index, (block, out))| {
                let first = index * self.rows_per_block;
                sweep(block, first..first + out.len(), out);
            },
        );
    }

    pub fn forward_from_zero(&self, b: &[f64], x: &mut [f64]) {
        self.for_each_block(x, |block, rows, x| {
            for (i, (b, inverse)) in b[rows].iter().zip(&block.inverse_diagonal).enumerate() {
                x[i] = (b * self.scale - block.lower.times(i, x)) * inverse;
            }
        });
    }

    /// r = b - A x, for the x of [`Self::forward_from_zero`].
    pub fn residual_after_forward(&self, x: &[f64], r: &mut [f64]) {
        let factor = -self.scale.recip();
        self.for_each_block(r, |block, rows, r| {
            let own = &x[rows];
            r.iter_mut()
                .enumerate()
                .for_each(|(i, r)| *r = factor * (block.upper.times(i, own) + block.outer.times(i, x)));
        });
    }

    /// Sweeps backward from x and leaves the result in y.
    pub fn backward(&self, b: &[f64], x: &[f64], y: &mut [f64]) {
        self.for_each_block(y, |block, rows, y| {
            let own = &x[rows.clone()];
            for (i, (b, inverse)) in b[rows].iter().zip(&block.inverse_diagonal).enumerate().rev() {
                let known = b * self.scale - block.lower.times(i, own) - block.outer.times(i, x);
                y[i] = (known - block.upper.times(i, y)) * inverse;
            }
        });
    }

    /// r = b - A y, given x - y of [`Self::backward`].
    pub fn residual_after_backward(&self, change: &[f64], r: &mut [f64]) {
        let factor = self.scale.recip();
        self.for_each_block(r, |block, rows, r| {
            let own = &change[rows];
            r.iter_mut()
                .enumerate()
                .for_each(|(i, r)| *r = factor * (block.lower.times(i, own) + block.outer.times(i, change)));
        });
    }
}
