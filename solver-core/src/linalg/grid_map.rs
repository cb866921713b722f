//! Where a matrix's unknowns lie on a rectangular grid, for the methods that need to know.

use rayon::prelude::*;

use super::boxes::{Node, node_at};
use super::csr::Csr;
use crate::base::parallel::BLOCK;
use crate::base::stop::Failure;

#[derive(Clone)]
pub(crate) struct GridMap {
    /// The nodes along each axis.
    pub shape: [usize; 3],
    /// Each unknown's node. Without it every node has one, numbered with x fastest.
    pub nodes: Option<Vec<[u32; 3]>>,
    /// Whether the outermost nodes lie on the sides of the unit box, and not one step inside them.
    pub reaches_sides: bool,
}

impl GridMap {
    pub fn whole(size: &[usize]) -> Self {
        Self {
            shape: std::array::from_fn(|axis| size.get(axis).copied().unwrap_or(1)),
            nodes: None,
            reaches_sides: false,
        }
    }

    #[inline(always)]
    pub fn node(&self, unknown: usize) -> Node {
        match &self.nodes {
            Some(nodes) => nodes[unknown].map(|index| index as usize),
            None => node_at(unknown, self.shape),
        }
    }

    /// The axes with more than one node.
    pub fn axes(&self) -> Vec<usize> {
        (0..3).filter(|&axis| self.shape[axis] > 1).collect()
    }

    /// A node's coordinate in the unit box, as a numerator and a denominator.
    pub fn fraction(&self, axis: usize, index: usize) -> (usize, usize) {
        if self.reaches_sides { (index, (self.shape[axis] - 1).max(1)) } else { (index + 1, self.shape[axis] + 1) }
    }

    pub fn position(&self, unknown: usize) -> [f64; 3] {
        let node = self.node(unknown);
        std::array::from_fn(|axis| {
            let (above, below) = self.fraction(axis, node[axis]);
            above as f64 / below as f64
        })
    }

    /// Refuses a matrix that couples anything but neighbours along one axis.
    pub fn require_star(&self, matrix: &Csr<f64>, method: &str) -> Result<(), Failure> {
        let stray = |i: usize| {
            let own = self.node(i);
            let steps = |j: usize| own.iter().zip(self.node(j)).map(|(a, b)| a.abs_diff(b)).sum::<usize>();
            matrix.row(i).find(|&(j, a)| j != i && a != 0.0 && steps(j) != 1).map(|(j, _)| (i, j))
        };
        match (0..matrix.rows()).into_par_iter().with_min_len(BLOCK).find_map_first(stray) {
            None => Ok(()),
            Some((i, j)) => Err(Failure::invalid(format!(
                "{method} needs a five- or seven-point stencil without periodic sides, but row {} has an entry in \
                 column {}, which is not its neighbour on the grid. Use amg.",
                i + 1,
                j + 1
            ))),
        }
    }
}
