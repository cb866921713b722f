//! The parts that preconditioners are put together from.
//!
//! ```text
//! in turn      z = 0;  z += B_k (r - A z) for each stage B_k
//! aggregated   Iᵀ B I,  where I sums the nodes of each aggregate
//! ```

use std::sync::Arc;

use super::layout::Aggregates;
use crate::base::parallel::for_chunks;
use crate::linalg::block_csr::{Block, BlockCsr, NODES_IN_TASK, inverse, times};
use crate::linalg::operator::Operator;
use crate::linalg::precond::Preconditioner;
use crate::linalg::vector;

pub(super) struct InTurn {
    matrix: Arc<dyn Operator + Send>,
    stages: Vec<Box<dyn Preconditioner>>,
    residual: Vec<f64>,
    correction: Vec<f64>,
}

impl InTurn {
    pub fn new<const N: usize>(matrix: &Arc<BlockCsr<N>>, stages: Vec<Box<dyn Preconditioner>>) -> Self {
        let zeros = vec![0.0; N * matrix.nodes()];
        Self { matrix: matrix.clone(), stages, residual: zeros.clone(), correction: zeros }
    }
}

impl Preconditioner for InTurn {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        self.stages[0].apply(r, z);
        for stage in &mut self.stages[1..] {
            self.matrix.residual(r, z, &mut self.residual);
            stage.apply(&self.residual, &mut self.correction);
            vector::add_scaled(z, 1.0, &self.correction);
        }
    }
}

pub(super) struct Aggregated {
    /// The aggregate of each node.
    of: Vec<u32>,
    /// The unknowns of a node.
    size: usize,
    coarse: Box<dyn Preconditioner>,
    rhs: Vec<f64>,
    solution: Vec<f64>,
}

impl Aggregated {
    pub fn new(aggregates: Aggregates, size: usize, coarse: Box<dyn Preconditioner>) -> Self {
        let zeros = vec![0.0; size * aggregates.sites.len()];
        Self { of: aggregates.of, size, coarse, rhs: zeros.clone(), solution: zeros }
    }
}

impl Preconditioner for Aggregated {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let first_of = |aggregate: u32| self.size * aggregate as usize;
        self.rhs.fill(0.0);
        for (&aggregate, r) in self.of.iter().zip(r.chunks(self.size)) {
            vector::block_add_scaled(&mut self.rhs[first_of(aggregate)..], 1.0, r);
        }
        self.coarse.apply(&self.rhs, &mut self.solution);
        for (&aggregate, z) in self.of.iter().zip(z.chunks_mut(self.size)) {
            z.copy_from_slice(&self.solution[first_of(aggregate)..][..self.size]);
        }
    }
}

/// z_i = B_i r_i.
pub(super) struct BlockDiagonal<const N: usize>(pub Vec<Block<N>>);

impl<const N: usize> BlockDiagonal<N> {
    pub fn jacobi(matrix: &BlockCsr<N>) -> Self {
        Self((0..matrix.nodes()).map(|node| inverse(matrix.diagonal(node))).collect())
    }
}

impl<const N: usize> Preconditioner for BlockDiagonal<N> {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let r = r.as_chunks::<N>().0;
        for_chunks(z.as_chunks_mut::<N>().0, NODES_IN_TASK, &|first, z| {
            (first..).zip(z).for_each(|(node, z)| *z = times(&self.0[node], &r[node]));
        });
    }
}
