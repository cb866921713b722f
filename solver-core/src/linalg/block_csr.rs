//! Compressed sparse rows of N x N blocks, for N unknowns that are numbered together at each node.

use std::array::from_fn;
use std::ops::Range;

use super::csr::Csr;
use super::operator::Operator;
use crate::base::parallel::{for_chunks, vectorised};

/// By rows.
pub(crate) type Block<const N: usize> = [[f64; N]; N];

pub(crate) const NODES_IN_TASK: usize = 1024;

/// Row i holds the blocks `starts[i]..starts[i + 1]`, by rising column. Every diagonal block is stored.
#[derive(Clone)]
pub(crate) struct BlockCsr<const N: usize> {
    pub starts: Vec<u32>,
    pub columns: Vec<u32>,
    /// Where each row's diagonal block is stored.
    pub diagonals: Vec<u32>,
    pub blocks: Vec<Block<N>>,
}

impl<const N: usize> BlockCsr<N> {
    /// Zero blocks on the diagonal and at these (row, column) pairs, which may repeat.
    pub fn with_pattern(nodes: usize, mut pairs: Vec<(u32, u32)>) -> Self {
        pairs.extend((0..nodes as u32).map(|node| (node, node)));
        let (starts, columns, diagonals) = pattern(nodes, pairs);
        Self { starts, diagonals, blocks: vec![[[0.0; N]; N]; columns.len()], columns }
    }

    pub fn nodes(&self) -> usize {
        self.diagonals.len()
    }

    #[inline(always)]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.starts[row] as usize..self.starts[row + 1] as usize
    }

    /// The (column, block) pairs that are stored in `span`.
    #[inline(always)]
    pub fn entries(&self, span: Range<usize>) -> impl Iterator<Item = (usize, &Block<N>)> {
        self.columns[span.clone()].iter().map(|&column| column as usize).zip(&self.blocks[span])
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, &Block<N>)> {
        self.entries(self.span(row))
    }

    #[inline(always)]
    pub fn diagonal(&self, row: usize) -> &Block<N> {
        &self.blocks[self.diagonals[row] as usize]
    }

    #[inline(always)]
    pub fn position(&self, row: usize, column: usize) -> Option<usize> {
        let span = self.span(row);
        self.columns[span.clone()].iter().position(|&stored| stored as usize == column).map(|at| span.start + at)
    }

    /// The sum of the rows, and of the columns, that `aggregate_of` gives one number.
    pub fn aggregated(&self, aggregate_of: &[u32], aggregates: usize) -> Self {
        let entries = || {
            (0..self.nodes()).flat_map(|i| self.row(i).map(move |(j, block)| (aggregate_of[i], aggregate_of[j], block)))
        };
        let mut coarse = Self::with_pattern(aggregates, entries().map(|(i, j, _)| (i, j)).collect());
        for (i, j, block) in entries() {
            let at = coarse.position(i as usize, j as usize).expect("the pattern was made from these entries");
            add(&mut coarse.blocks[at], 1.0, block);
        }
        coarse
    }

    /// The same matrix with an entry for each pair of unknowns.
    pub fn scalar(&self) -> Csr<f64> {
        let mut matrix = Csr::empty(N * self.nodes());
        for (node, i) in (0..self.nodes()).flat_map(|node| (0..N).map(move |i| (node, i))) {
            matrix.push_row(self.row(node).flat_map(|(column, block)| (N * column..).zip(block[i])));
        }
        matrix
    }

    /// y_i = f(i, (A x)_i), node by node.
    #[inline(always)]
    fn multiply_with(&self, x: &[f64], y: &mut [f64], f: impl Fn(usize, [f64; N]) -> [f64; N] + Sync) {
        let x = x.as_chunks::<N>().0;
        for_chunks(y.as_chunks_mut::<N>().0, NODES_IN_TASK, &|first, y| {
            vectorised!(for (node, y) in (first..).zip(y) {
                let mut sum = [0.0; N];
                for (column, block) in self.row(node) {
                    sum = plus(sum, 1.0, times(block, &x[column]));
                }
                *y = f(node, sum);
            });
        });
    }
}

/// The starts, the columns and the diagonal's places.
fn pattern(nodes: usize, mut pairs: Vec<(u32, u32)>) -> (Vec<u32>, Vec<u32>, Vec<u32>) {
    pairs.sort_unstable_by_key(|&(row, column)| u64::from(row) << 32 | u64::from(column));
    pairs.dedup();
    let mut starts = vec![0; nodes + 1];
    (1..).zip(&pairs).for_each(|(end, &(row, _))| starts[row as usize + 1] = end);
    let diagonals = (0..).zip(&pairs).filter(|(_, (row, column))| row == column).map(|(at, _)| at).collect();
    (starts, pairs.iter().map(|pair| pair.1).collect(), diagonals)
}

impl BlockCsr<1> {
    pub fn from_scalar(matrix: &Csr<f64>) -> Self {
        let entries = || (0..matrix.rows()).flat_map(|i| matrix.row(i).map(move |(j, a)| (i, j, a)));
        let mut copy = Self::with_pattern(matrix.rows(), entries().map(|(i, j, _)| (i as u32, j as u32)).collect());
        for (i, j, a) in entries() {
            let at = copy.position(i, j).expect("the pattern was made from these entries");
            copy.blocks[at] = [[a]];
        }
        copy
    }
}

impl<const N: usize> Operator for BlockCsr<N> {
    fn apply(&self, x: &[f64], y: &mut [f64]) {
        self.multiply_with(x, y, |_, product| product);
    }

    fn residual(&self, b: &[f64], x: &[f64], r: &mut [f64]) {
        // Every solve starts from zero.
        if x.iter().all(|&x| x == 0.0) {
            return r.copy_from_slice(b);
        }
        let b = b.as_chunks::<N>().0;
        self.multiply_with(x, r, |node, product| plus(b[node], -1.0, product));
    }
}

/// a + factor b. These kernels are plain loops, since `from_fn` is not inlined for large blocks.
#[inline(always)]
pub(crate) fn plus<const N: usize>(mut a: [f64; N], factor: f64, b: [f64; N]) -> [f64; N] {
    for i in 0..N {
        a[i] += factor * b[i];
    }
    a
}

#[inline(always)]
pub(crate) fn scaled<const N: usize>(factor: f64, mut a: [f64; N]) -> [f64; N] {
    for entry in &mut a {
        *entry *= factor;
    }
    a
}

#[inline(always)]
pub(crate) fn dot<const N: usize>(a: &[f64; N], b: &[f64; N]) -> f64 {
    (1..N).fold(a[0] * b[0], |sum, i| sum + a[i] * b[i])
}

#[inline(always)]
pub(crate) fn times<const N: usize>(block: &Block<N>, x: &[f64; N]) -> [f64; N] {
    let mut y = [0.0; N];
    for i in 0..N {
        y[i] = dot(&block[i], x);
    }
    y
}

#[inline(always)]
pub(crate) fn product<const N: usize>(a: &Block<N>, b: &Block<N>) -> Block<N> {
    let mut product = [[0.0; N]; N];
    for i in 0..N {
        product[i] = scaled(a[i][0], b[0]);
        for k in 1..N {
            product[i] = plus(product[i], a[i][k], b[k]);
        }
    }
    product
}

/// sum += factor block.
#[inline(always)]
pub(crate) fn add<const N: usize>(sum: &mut Block<N>, factor: f64, block: &Block<N>) {
    for i in 0..N {
        sum[i] = plus(sum[i], factor, block[i]);
    }
}

/// The cofactor of an entry, for N up to 3.
#[inline(always)]
pub(crate) fn cofactor<const N: usize>(a: &Block<N>, i: usize, j: usize) -> f64 {
    const { assert!(N <= 3) };
    let [i1, j1, i2, j2] = [i + 1, j + 1, i + 2, j + 2].map(|index| index % N);
    match N {
        1 => 1.0,
        2 if i == j => a[i1][j1],
        2 => -a[i1][j1],
        _ => a[i1][j1] * a[i2][j2] - a[i1][j2] * a[i2][j1],
    }
}

/// Zero for a singular block, so that a preconditioner leaves such a node alone.
#[inline(always)]
pub(crate) fn inverse<const N: usize>(a: &Block<N>) -> Block<N> {
    let cofactors: Block<N> = from_fn(|i| from_fn(|j| cofactor(a, i, j)));
    let determinant = dot(&a[0], &cofactors[0]);
    let factor = if determinant.is_normal() { determinant.recip() } else { 0.0 };
    from_fn(|i| from_fn(|j| factor * cofactors[j][i]))
}

/// The same for any N, by Gauss and Jordan with a search for the pivot in its column.
#[inline(always)]
pub(crate) fn pivoted_inverse<const N: usize>(a: &Block<N>) -> Block<N> {
    let (mut a, mut swaps) = (*a, [0; N]);
    for k in 0..N {
        swaps[k] = (k + 1..N).fold(k, |best, i| if a[i][k].abs() > a[best][k].abs() { i } else { best });
        a.swap(k, swaps[k]);
        if !a[k][k].is_normal() {
            return [[0.0; N]; N];
        }
        let factor = std::mem::replace(&mut a[k][k], 1.0).recip();
        let pivot_row = scaled(factor, a[k]);
        for (i, row) in a.iter_mut().enumerate() {
            let multiplier = std::mem::replace(&mut row[k], 0.0);
            *row = if i == k { pivot_row } else { plus(*row, -multiplier, pivot_row) };
        }
    }
    for k in (0..N).rev().filter(|&k| swaps[k] != k) {
        a.iter_mut().for_each(|row| row.swap(k, swaps[k]));
    }
    a
}

#[inline(always)]
pub(crate) fn transposed<const N: usize>(a: &Block<N>) -> Block<N> {
    from_fn(|i| from_fn(|j| a[j][i]))
}

#[inline(always)]
pub(crate) fn diagonal_of<const N: usize>(entries: [f64; N]) -> Block<N> {
    let mut block = [[0.0; N]; N];
    (0..N).for_each(|i| block[i][i] = entries[i]);
    block
}
