//! The matrix and the residual of one cell.

use super::constraints::{Constraints, Freedom};
use super::element::{Tensor, Vectors, add_to};
use crate::base::point::{self, IDENTITY};
use crate::mesh::simplex::Nodal;

#[derive(Default)]
pub(crate) struct Local {
    /// Whether the matrix is wanted, or the residual alone.
    pub has_matrix: bool,
    /// Whether the matrix has room for `blocks`.
    pub is_coupled: bool,
    /// By test node and trial node: what couples each component to itself alike.
    pub alike: [Nodal; 10],
    /// By test component, trial component, test node and trial node.
    pub blocks: [[[Nodal; 10]; 3]; 3],
    /// By corner: how its pressure acts on each test component and node.
    pub gradient: [Vectors; 4],
    /// By corner: how its continuity equation depends on each component and node.
    pub divergence: [Vectors; 4],
    pub momentum: Vectors,
    pub continuity: [f64; 4],
}

impl Local {
    pub(super) fn clear(&mut self) {
        (self.momentum, self.continuity) = Default::default();
        if self.has_matrix {
            (self.alike, self.gradient, self.divergence) = Default::default();
            if self.is_coupled {
                self.blocks = Default::default();
            }
        }
    }

    /// Adds factor_ce test_i trial_j to the blocks.
    #[inline(always)]
    pub fn add_blocks(&mut self, dimension: usize, factor: &Tensor, test: &[f64], trial: &Nodal) {
        for (blocks, factors) in self.blocks.iter_mut().zip(factor).take(dimension) {
            for (block, factor) in blocks.iter_mut().zip(factors).take(dimension) {
                block.iter_mut().zip(test).for_each(|(row, test)| add_to(row, factor * test, trial));
            }
        }
    }

    /// Removes all that depends on the vector of one node.
    pub fn clear_columns(&mut self, node: usize) {
        let rows = self.blocks.as_flattened_mut().as_flattened_mut().iter_mut().chain(&mut self.alike);
        rows.chain(self.divergence.as_flattened_mut()).for_each(|row| row[node] = 0.0);
    }

    /// A → P A P + d (I - P), with d the size of the node's own row.
    pub(super) fn constrain(&mut self, nodes: &[u32], constraints: &Constraints) {
        let size = |row: &Nodal| row.iter().map(|entry| entry.abs()).sum::<f64>();
        let sizes: Nodal = std::array::from_fn(|i| match size(&self.alike[i]) {
            0.0 => size(&self.blocks[0][0][i]),
            alike => alike,
        });
        if self.is_coupled {
            for c in 0..3 {
                self.blocks[c][c].iter_mut().zip(&self.alike).for_each(|(row, alike)| add_to(row, 1.0, alike));
            }
        }
        let freedoms = nodes.iter().map(|&node| &constraints.nodes[node as usize]).enumerate();
        for (i, freedom) in freedoms.filter(|(_, freedom)| !matches!(freedom, Freedom::Free)) {
            let projection = freedom.projection();
            for vectors in self.gradient.iter_mut().chain(&mut self.divergence) {
                [vectors[0][i], vectors[1][i], vectors[2][i]] =
                    point::apply(&projection, vectors.each_ref().map(|along| along[i]));
            }
            if !self.is_coupled {
                self.alike[i] = [0.0; 10];
                self.alike.iter_mut().for_each(|row| row[i] = 0.0);
                self.alike[i][i] = sizes[i];
                continue;
            }
            for (j, k) in (0..nodes.len()).flat_map(|j| [(j, 0), (j, 1), (j, 2)]) {
                let column = point::apply(&projection, [0, 1, 2].map(|c| self.blocks[c][k][i][j]));
                (0..3).for_each(|c| self.blocks[c][k][i][j] = column[c]);
            }
            for (j, k) in (0..nodes.len()).flat_map(|j| [(j, 0), (j, 1), (j, 2)]) {
                let row = point::apply(&projection, [0, 1, 2].map(|e| self.blocks[k][e][j][i]));
                let held = |e: usize| if i == j { sizes[i] * (IDENTITY[k][e] - projection[k][e]) } else { 0.0 };
                (0..3).for_each(|e| self.blocks[k][e][j][i] = row[e] + held(e));
            }
        }
    }
}
