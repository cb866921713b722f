//! Finds the unknowns that share a node, as the displacements of elasticity do.
//!
//! The rows of one node couple to the same nodes. A wide scalar stencil passes that test too, but
//! also with the nodes shifted by one unknown, which a real system of equations does not.

use super::csr::Csr;

const SIZES: [usize; 5] = [6, 5, 4, 3, 2];
const SAMPLES: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Blocks {
    /// The unknowns of a node.
    pub size: usize,
    nodes: usize,
    /// Whether each component has all its unknowns in a row, and not each node.
    by_component: bool,
}

impl Blocks {
    pub fn by_node(size: usize, rows: usize) -> Self {
        Self { size, nodes: rows / size, by_component: false }
    }

    pub fn of(matrix: &Csr<f64>) -> Self {
        let rows = matrix.rows();
        let sizes = SIZES.into_iter().filter(|&size| rows.is_multiple_of(size) && rows > 2 * size);
        let by_node = sizes.map(|size| Self::by_node(size, rows));
        let mut candidates = by_node.clone().chain(by_node.map(|blocks| Self { by_component: true, ..blocks }));
        let fits = |blocks: &Self| {
            blocks.agreement(matrix, 0) >= 0.8 && (blocks.by_component || blocks.agreement(matrix, 1) < 0.5)
        };
        candidates.find(fits).unwrap_or(Self::by_node(1, rows))
    }

    pub fn component(self, unknown: usize) -> usize {
        if self.by_component { unknown / self.nodes } else { unknown % self.size }
    }

    /// The share of nodes whose rows couple to the same nodes, to more than one unknown of some, and to each other.
    fn agreement(self, matrix: &Csr<f64>, shift: usize) -> f64 {
        let node_of = |j: usize| if self.by_component { j % self.nodes } else { (j + self.size - shift) / self.size };
        let part_of = |j: usize| self.component(j + if self.by_component { 0 } else { self.size - shift });
        let agrees = |node: usize| {
            let row = |part: usize| {
                if self.by_component { part * self.nodes + node } else { node * self.size + part + shift }
            };
            let coupled = |part: usize| {
                let mut nodes: Vec<usize> = matrix.row(row(part)).map(|(j, _)| node_of(j)).collect();
                nodes.sort_unstable();
                nodes.dedup();
                nodes
            };
            let first = coupled(0);
            let reach = |parts: u8| {
                let rows = (0..self.size).filter(|part| parts >> part & 1 == 1).map(row);
                rows.flat_map(|i| matrix.row(i)).fold(parts, |parts, (j, _)| parts | 1 << part_of(j))
            };
            (0..self.size).all(|part| coupled(part) == first && matrix.row(row(part)).count() > first.len())
                && (0..self.size).fold(1, |parts, _| reach(parts)).count_ones() as usize == self.size
        };
        let count = SAMPLES.min(self.nodes - 1);
        // Evenly spaced samples could all fall on one side of a grid.
        let sample = |k: usize| (super::vector::pseudorandom(k) * (self.nodes - 1) as f64) as usize;
        (0..count).filter(|&k| agrees(sample(k))).count() as f64 / count as f64
    }
}
