//! Incomplete factors in blocks, without fill.
//!
//! ```text
//! M = (D + L) D⁻¹ (D + U),   D_i = A_ii - Σ_{j<i} A_ij D_j⁻¹ A_ji
//! ```
//! L and U are those of A. This is ILU(0) wherever no three nodes are all coupled to each other, as on a grid
//! without faults. The parts of the layout are not coupled, so they are swept side by side and nothing is dropped.

use std::sync::Arc;

use crate::base::parallel::{for_parts, vectorised};
use crate::linalg::block_csr::{Block, BlockCsr, add, inverse, plus, product, times};
use crate::linalg::precond::Preconditioner;

pub(super) struct Ilu<'a, const N: usize> {
    matrix: &'a BlockCsr<N>,
    parts: &'a [usize],
    /// D⁻¹.
    inverses: Vec<Block<N>>,
}

impl<'a, const N: usize> Ilu<'a, N> {
    pub fn new(matrix: &'a Arc<BlockCsr<N>>, parts: &'a [usize]) -> Self {
        // `inverses` begins at the node `first`.
        let factorise = |first: usize, from: usize, inverses: &mut [Block<N>]| {
            vectorised!(for node in from..first + inverses.len() {
                let mut pivot = *matrix.diagonal(node);
                for (earlier, lower) in matrix.entries(matrix.span(node).start..matrix.diagonals[node] as usize) {
                    if let Some(mirror) = matrix.position(earlier, node) {
                        add(
                            &mut pivot,
                            -1.0,
                            &product(&product(lower, &inverses[earlier - first]), &matrix.blocks[mirror]),
                        );
                    }
                }
                inverses[node - first] = inverse(&pivot);
            });
        };
        let mut inverses = vec![[[0.0; N]; N]; matrix.nodes()];
        for_parts(&mut inverses, parts, &|first, inverses| factorise(first, first, inverses));
        factorise(0, parts.iter().sum(), &mut inverses);
        Self { matrix, parts, inverses }
    }

    /// (D + L) z = r from the node `from` on. `z` begins at the node `first`.
    fn forward(&self, first: usize, from: usize, r: &[[f64; N]], z: &mut [[f64; N]]) {
        let matrix = self.matrix;
        vectorised!(for node in from..first + z.len() {
            let mut rest = r[node];
            for (earlier, block) in matrix.entries(matrix.starts[node] as usize..matrix.diagonals[node] as usize) {
                rest = plus(rest, -1.0, times(block, &z[earlier - first]));
            }
            z[node - first] = times(&self.inverses[node], &rest);
        });
    }

    /// z -= D⁻¹ U z, from the last node of `z` to its first, which is `first`. `last` has the nodes after all parts.
    fn backward(&self, first: usize, z: &mut [[f64; N]], last: &[[f64; N]]) {
        let (matrix, first_of_last) = (self.matrix, self.inverses.len() - last.len());
        vectorised!(for node in (first..first + z.len()).rev() {
            let mut sum = [0.0; N];
            for (later, block) in matrix.entries(matrix.diagonals[node] as usize + 1..matrix.span(node).end) {
                let known = z.get(later - first).unwrap_or_else(|| &last[later - first_of_last]);
                sum = plus(sum, 1.0, times(block, known));
            }
            z[node - first] = plus(z[node - first], -1.0, times(&self.inverses[node], &sum));
        });
    }
}

impl<const N: usize> Preconditioner for Ilu<'_, N> {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let (r, z, in_parts) = (r.as_chunks::<N>().0, z.as_chunks_mut::<N>().0, self.parts.iter().sum());
        for_parts(z, self.parts, &|first, z| self.forward(first, first, r, z));
        self.forward(0, in_parts, r, z);
        let (z, last) = z.split_at_mut(in_parts);
        self.backward(in_parts, last, &[]);
        for_parts(z, self.parts, &|first, z| self.backward(first, z, last));
    }
}
