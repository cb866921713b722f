//! Gauss-Seidel inside fixed blocks of rows and Jacobi between them (Baker et al. 2011).
//!
//! With A = D + L + U + O, where L and U lie inside the blocks and O holds the rest:
//! ```text
//! forward from zero   x = (D + L)⁻¹ b                 b - A x = -(U + O) x
//! backward            y = (D + U)⁻¹ (b - (L + O) x)   b - A y = (L + O)(x - y)
//! ```
//! U is applied by columns, each as soon as its unknown is known. So a sweep and its residual are one
//! pass, and a symmetric matrix is stored and read only once, as L. Where it has to be, D is raised
//! until the sweep is stable, and O takes the difference.
//!
//! Entries off the diagonal are kept in single precision. Their rounding errors go to the diagonal,
//! so the row sums, on which the smoothest errors depend, keep double precision.

use std::ops::Range;

use rayon::prelude::*;

use super::triangle::{MOST_ROWS, Triangle};
use crate::base::parallel::{blocks, vectorised};
use crate::linalg::assemble::transpose;
use crate::linalg::csr::Csr;
use crate::linalg::vector;

const FEWEST_ENTRIES_IN_BLOCK: usize = 1 << 16;
const BLOCKS_WANTED: usize = 16;

pub(crate) struct Smoother {
    blocks: Vec<Block>,
    rows_per_block: usize,
    /// The stored matrix is A times this power of two, which brings it into single precision's range.
    scale: f64,
}

struct Block {
    rows: Range<usize>,
    lower: Triangle,
    /// Uᵀ, unless that is L.
    upper: Option<Triangle>,
    outer: Box<[OuterEntry]>,
    inverse_diagonal: Vec<f64>,
}

#[derive(Clone, Copy)]
#[repr(C, packed(2))]
struct OuterEntry {
    column: u32,
    value: f32,
    row_in_block: u16,
}

impl Block {
    /// `transposed` is absent if the matrix is symmetric.
    fn new(matrix: &Csr<f64>, transposed: Option<&Csr<f64>>, rows: Range<usize>, scale: f64) -> Self {
        let mut outer = Vec::new();
        let inverse_pivot = |i: usize| {
            let mut push = |column: usize, value: f32| {
                outer.push(OuterEntry { column: column as u32, value, row_in_block: (i - rows.start) as u16 });
            };
            let (mut diagonal, mut weight, mut outer_weight) = (0.0, 0.0, 0.0);
            for (j, a) in matrix.row(i) {
                let rounded = if j == i { 0.0 } else { (a * scale) as f32 };
                diagonal += a * scale - f64::from(rounded);
                weight += f64::from(rounded.abs());
                if !rows.contains(&j) && rounded != 0.0 {
                    outer_weight += f64::from(rounded.abs());
                    push(j, rounded);
                }
            }
            // A symmetric sweep converges if 2 D > a_ii + Σ|O_ij|, and this leaves a third to spare.
            // Without symmetry only a dominant diagonal keeps a sweep from amplifying along the rows.
            let for_blocks = (2.0 * outer_weight - diagonal.abs()) * (1.0 / 3.0);
            let for_dominance = if transposed.is_some() { weight - diagonal.abs() } else { 0.0 };
            if for_blocks > 0.0 || for_dominance > 0.0 {
                let raise = for_blocks.max(for_dominance).copysign(diagonal) as f32;
                push(i, -raise);
                diagonal += f64::from(raise);
            }
            if diagonal == 0.0 { 0.0 } else { diagonal.recip() }
        };
        Self {
            inverse_diagonal: rows.clone().map(inverse_pivot).collect(),
            outer: outer[..].into(),
            lower: Triangle::new(matrix, rows.clone(), scale),
            upper: transposed.map(|transposed| Triangle::new(transposed, rows.clone(), scale)),
            rows,
        }
    }

    /// y += factor O x.
    fn add_outer(&self, factor: f64, x: &[f64], y: &mut [f64]) {
        for &OuterEntry { column, value, row_in_block } in &self.outer {
            y[usize::from(row_in_block)] += factor * f64::from(value) * x[column as usize];
        }
    }

    /// x = (D + L)⁻¹ b and r = -U x.
    #[inline(always)]
    fn forward(&self, upper: Option<&Triangle>, scale: f64, b: &[f64], x: &mut [f64], r: &mut [f64]) {
        let n = x.len();
        let (b, r, inverses) = (&b[..n], &mut r[..n], &self.inverse_diagonal[..n]);
        let (mut lower, mut upper, factor) = (self.lower.cursor(n), upper.map(|upper| upper.cursor(n)), -scale.recip());
        let mut last = b[0] * scale * inverses[0];
        (x[0], r[n - 1]) = (last, 0.0);
        for i in 1..n {
            let row = lower.take_first(i);
            let column = if let Some(upper) = &mut upper { upper.take_first(i) } else { row };
            last = row.subtract_from(b[i] * scale, x) * inverses[i] - row.beside * inverses[i] * last;
            x[i] = last;
            r[i - 1] = column.beside * (factor * last);
            column.scatter(factor * last, r);
        }
    }

    /// y = (D + U)⁻¹ (b - L x - y).
    #[inline(always)]
    fn backward(&self, upper: Option<&Triangle>, scale: f64, b: &[f64], x: &[f64], y: &mut [f64]) {
        let n = y.len();
        let (b, x, inverses) = (&b[..n], &x[..n], &self.inverse_diagonal[..n]);
        let (mut lower, mut upper, mut beside, mut last) =
            (self.lower.cursor(n), upper.map(|upper| upper.cursor(n)), 0.0, 0.0);
        for i in (1..n).rev() {
            let row = lower.take_last(i);
            let column = if let Some(upper) = &mut upper { upper.take_last(i) } else { row };
            let known = row.subtract_from(b[i] * scale - row.beside * x[i - 1], x) - y[i];
            last = known * inverses[i] - beside * inverses[i] * last;
            (y[i], beside) = (last, column.beside);
            column.scatter(last, y);
        }
        y[0] = (b[0] * scale - y[0] - beside * last) * inverses[0];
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
        let rows_per_block = rows.div_ceil(wanted.max(rows.div_ceil(MOST_ROWS)).next_power_of_two());
        let transposed = (!symmetric).then(|| transpose(matrix));
        let blocks = blocks(rows, rows_per_block).map(|rows| Block::new(matrix, transposed.as_ref(), rows, scale));
        Self { blocks: blocks.collect(), rows_per_block, scale }
    }

    /// What each sweep reads beside its vectors.
    pub fn bytes(&self) -> usize {
        let of_block = |block: &Block| {
            let triangles = block.lower.bytes() + block.upper.as_ref().map_or(0, Triangle::bytes);
            triangles + size_of_val(&*block.outer) + size_of_val(&*block.inverse_diagonal)
        };
        self.blocks.iter().map(of_block).sum()
    }

    /// Calls `task` with each block and its share of `out`.
    fn for_each_block(&self, out: &mut [f64], task: &(dyn Fn(&Block, &mut [f64]) + Sync)) {
        self.blocks.par_iter().zip(out.par_chunks_mut(self.rows_per_block)).for_each(|(block, out)| task(block, out));
    }

    /// Sweeps forward from x = 0, and sets r = b - A x.
    pub fn forward(&self, b: &[f64], x: &mut [f64], r: &mut [f64]) {
        let size = self.rows_per_block;
        (&self.blocks, b.par_chunks(size), x.par_chunks_mut(size), r.par_chunks_mut(size)).into_par_iter().for_each(
            |(block, b, x, r)| match &block.upper {
                None => vectorised!(block.forward(None, self.scale, b, x, r)),
                Some(upper) => vectorised!(block.forward(Some(upper), self.scale, b, x, r)),
            },
        );
        self.for_each_block(r, &|block, r| block.add_outer(-self.scale.recip(), x, r));
    }

    /// Sweeps backward from x and leaves the result in y.
    pub fn backward(&self, b: &[f64], x: &[f64], y: &mut [f64]) {
        self.for_each_block(y, &|block, y| {
            y.fill(0.0);
            block.add_outer(1.0, x, y);
            let (b, x) = (&b[block.rows.clone()], &x[block.rows.clone()]);
            match &block.upper {
                None => vectorised!(block.backward(None, self.scale, b, x, y)),
                Some(upper) => vectorised!(block.backward(Some(upper), self.scale, b, x, y)),
            }
        });
    }

    /// r = b - A y, given x - y of [`Self::backward`].
    pub fn residual_after_backward(&self, change: &[f64], r: &mut [f64]) {
        let factor = self.scale.recip();
        self.for_each_block(r, &|block, r| {
            let (own, mut lower, mut before) = (&change[block.rows.clone()], block.lower.cursor(r.len()), 0.0);
            for (i, (r, &here)) in r.iter_mut().zip(own).enumerate() {
                let row = lower.take_first(i);
                *r = -factor * row.subtract_from(-row.beside * before, own);
                before = here;
            }
            block.add_outer(factor, change, r);
        });
    }
}
