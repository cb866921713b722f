//! Multigrid by plain aggregation on matrices of small blocks (Hutchinson and Raithby 1986).
//!
//! ```text
//! z = S r,    z += ω P (cycle on Pᵀ A P) Pᵀ (r - A z),    z += S (r - A z)
//! ```
//! P is constant on each aggregate, so a coarse row is a sum of conservation laws and keeps their coupling.
//! A coarse level does the last two twice. S is restricted Schwarz with incomplete block factors. The levels hold their blocks in single precision.

mod hierarchy;
mod schwarz;

pub(crate) use self::hierarchy::Hierarchy;
use self::hierarchy::Pattern;
use self::schwarz::Schwarz;
use super::Preconditioner;
use crate::base::parallel::{for_chunks, generate, vectorised};
use crate::linalg::block_csr::{BlockCsr, NODES_IN_TASK, add, plus};
use crate::linalg::dense::DenseSolver;

/// A correction that is constant on aggregates falls short of a smooth error, so it is taken this many times.
const OVERCORRECTION: f64 = 1.4;

/// A block by its columns.
#[derive(Clone, Copy)]
struct Packed<const N: usize>([[f32; N]; N]);

impl<const N: usize> Default for Packed<N> {
    fn default() -> Self {
        Self([[0.0; N]; N])
    }
}

impl<const N: usize> Packed<N> {
    #[inline(always)]
    fn of(block: &[[f64; N]; N]) -> Self {
        Self(std::array::from_fn(|j| std::array::from_fn(|i| block[i][j] as f32)))
    }

    #[inline(always)]
    fn times(&self, x: &[f64; N]) -> [f64; N] {
        let column = |j: usize| std::array::from_fn(|i| f64::from(self.0[j][i]) * x[j]);
        (1..N).fold(column(0), |sum, j| plus(sum, 1.0, column(j)))
    }
}

pub(crate) struct BlockMultigrid<'a, const N: usize> {
    levels: Vec<Level<'a, N>>,
    coarsest: DenseSolver,
}

struct Level<'a, const N: usize> {
    pattern: &'a Pattern,
    blocks: Vec<Packed<N>>,
    smoother: Schwarz<'a, N>,
    residual: Vec<[f64; N]>,
    /// The right side of the next level, and its solution.
    coarse: [Vec<[f64; N]>; 2],
    visits: usize,
}

impl<'a, const N: usize> BlockMultigrid<'a, N> {
    /// `matrix` is one of [`Hierarchy::matrix`].
    pub fn new(hierarchy: &'a Hierarchy, mut matrix: BlockCsr<N>) -> Self {
        let mut levels = Vec::new();
        for pair in hierarchy.patterns.windows(2) {
            let (pattern, next) = (&pair[0], &pair[1]);
            levels.push(Level {
                pattern,
                blocks: generate(matrix.blocks.len(), |at| Packed::of(&matrix.blocks[at])),
                smoother: Schwarz::new(&pattern.subdomains, &matrix),
                residual: vec![[0.0; N]; matrix.nodes()],
                coarse: [(); 2].map(|()| vec![[0.0; N]; next.graph.nodes()]),
                visits: if levels.is_empty() { 1 } else { 2 },
            });
            matrix = next.matrix(&|row, columns, blocks| {
                for (column, block) in pattern.members.get(row).iter().flat_map(|&fine| matrix.row(fine as usize)) {
                    let at = columns.partition_point(|&coarse| coarse < pattern.aggregate_of[column]);
                    add(&mut blocks[at], 1.0, block);
                }
            });
        }
        Self { levels, coarsest: DenseSolver::new(&matrix.scalar(), 1e-12) }
    }
}

impl<const N: usize> Level<'_, N> {
    fn find_residual(&mut self, r: &[[f64; N]], z: &[[f64; N]]) {
        let (graph, blocks) = (&self.pattern.graph, &self.blocks);
        for_chunks(&mut self.residual, NODES_IN_TASK, &|first, residual| {
            vectorised!(for (node, slot) in (first..).zip(residual) {
                let mut rest = r[node];
                for (&column, block) in graph.columns[graph.span(node)].iter().zip(&blocks[graph.span(node)]) {
                    rest = plus(rest, -1.0, block.times(&z[column as usize]));
                }
                *slot = rest;
            });
        });
    }
}

fn cycle<const N: usize>(levels: &mut [Level<N>], coarsest: &mut DenseSolver, r: &[[f64; N]], z: &mut [[f64; N]]) {
    let Some((level, below)) = levels.split_first_mut() else {
        return coarsest.solve(r.as_flattened(), z.as_flattened_mut());
    };
    z.fill([0.0; N]);
    level.smoother.add(r, z);
    for _ in 0..level.visits {
        level.find_residual(r, z);
        let ([rhs, solution], aggregate_of) = (&mut level.coarse, &level.pattern.aggregate_of);
        rhs.fill([0.0; N]);
        for (&coarse, &residual) in aggregate_of.iter().zip(&level.residual) {
            rhs[coarse as usize] = plus(rhs[coarse as usize], 1.0, residual);
        }
        cycle(below, coarsest, rhs, solution);
        z.iter_mut()
            .zip(aggregate_of)
            .for_each(|(z, &coarse)| *z = plus(*z, OVERCORRECTION, solution[coarse as usize]));
        level.find_residual(r, z);
        level.smoother.add(&level.residual, z);
    }
}

impl<const N: usize> Preconditioner for BlockMultigrid<'_, N> {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        cycle(&mut self.levels, &mut self.coarsest, r.as_chunks().0, z.as_chunks_mut().0);
    }
}
