//! Finite volumes on a forest of simplices that moves, with all unknowns at the centres of the cells.

pub(crate) mod geometry;
pub(crate) mod gradient;
#[cfg(test)]
mod tests;
pub(crate) mod transfer;

use std::ops::Range;

use self::geometry::Geometry;
use crate::base::parallel::{for_chunks, generate};
use crate::linalg::block_csr::{Block, BlockCsr, add};
use crate::linalg::precond::block_multigrid::Hierarchy;
use crate::mesh::forest::Forest;

/// Cells or faces in one task. Each takes some hundreds of operations.
pub(crate) const TASK: usize = 512;

/// `entry(i)` for each i in the range, where entries cost too much for the blocks of [`generate`].
pub(crate) fn each<T: Clone + Send>(range: Range<usize>, blank: T, entry: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let mut entries = vec![blank; range.len()];
    for_chunks(&mut entries, TASK, &|first, chunk| {
        (range.start + first..).zip(chunk).for_each(|(i, slot)| *slot = entry(i));
    });
    entries
}

/// The coarse levels of matrices that couple the cells of each face. They depend on the mesh at rest alone.
pub(crate) fn hierarchy(forest: &Forest, at_rest: &Geometry) -> Hierarchy {
    let links = generate(forest.inner_count, |face| {
        let [own, other] = at_rest.heights(forest, face);
        (forest.faces[face].cells, at_rest.areas[face] / (own + other))
    });
    Hierarchy::new(forest.cell_count(), links)
}

/// The matrix of Σ fluxes + `own`, where `slopes` has the derivatives of a face's flux by the unknowns of its cells.
pub(crate) fn assemble<const N: usize>(
    forest: &Forest,
    hierarchy: &Hierarchy,
    slopes: &[[Block<N>; 2]],
    own: &(dyn Fn(usize) -> Block<N> + Sync),
) -> BlockCsr<N> {
    hierarchy.matrix(&|cell, columns, blocks| {
        let place = |cell: usize| columns.partition_point(|&column| (column as usize) < cell);
        blocks[place(cell)] = own(cell);
        for (face, side) in forest.faces_of(cell) {
            add(&mut blocks[place(cell)], [1.0, -1.0][side], &slopes[face][side]);
        }
        for (face, side, other) in forest.neighbours(cell) {
            add(&mut blocks[place(other)], [1.0, -1.0][side], &slopes[face][1 - side]);
        }
    })
}
