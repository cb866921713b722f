//! Finds the faces that cells share.

use std::collections::HashMap;

use rayon::slice::ParallelSliceMut;

use super::draft::Draft;
use super::{Lists, Polyhedra};
use crate::linalg::vector::scrambled;
use crate::mesh::NONE;

/// The lowest node of a face and a checksum of all, which do not depend on their order.
fn key(nodes: &[u32]) -> (u32, u64) {
    nodes.iter().fold((NONE, 0), |(lowest, sum), &node| (lowest.min(node), sum.wrapping_add(scrambled(node.into()))))
}

impl Polyhedra {
    /// With its faces, which are not oriented or measured yet.
    pub(super) fn connect(draft: Draft) -> Result<Self, String> {
        let Draft { dimension, points, cells, labels, regions, boundaries } = draft;
        let mut mesh = Self { dimension, points, shapes: cells, labels, regions, ..Self::default() };
        let twins = mesh.pair_sides()?;
        let (mut loops, mut owners, mut neighbours) = (Lists::default(), Vec::new(), Vec::new());
        // Until a side has its face, its entry holds its cell.
        let mut entries = std::mem::take(&mut mesh.faces.entries);
        for is_inner in [true, false] {
            for cell in 0..mesh.cell_count() {
                let mut sides = mesh.faces.span(cell);
                let is_due = |side: usize| (twins[side] != NONE) == is_inner && twins[side] as usize > side;
                if !sides.clone().any(is_due) {
                    continue;
                }
                mesh.for_loops(cell, &mut |nodes| {
                    let Some(side) = sides.next().filter(|&side| is_due(side)) else { return };
                    entries[side] = owners.len() as u32;
                    if is_inner {
                        neighbours.push(std::mem::replace(&mut entries[twins[side] as usize], owners.len() as u32));
                    }
                    owners.push(cell as u32);
                    loops.push(nodes);
                });
            }
        }
        (mesh.faces.entries, mesh.loops, mesh.owners, mesh.neighbours) = (entries, loops, owners, neighbours);

        let outer = mesh.outer_faces().filter(|_| !boundaries.is_empty());
        let outer: HashMap<_, _> = outer.map(|face| (key(mesh.loops.get(face)), face as u32)).collect();
        for (mut part, faces) in boundaries {
            part.members = faces.iter().filter_map(|nodes| outer.get(&key(nodes)).copied()).collect();
            part.strays = faces.len() - part.members.len();
            part.members.sort_unstable();
            part.members.dedup();
            mesh.boundaries.push(part);
        }
        Ok(mesh)
    }

    /// The faces of a cell, without the edges and faces that have collapsed because it repeats a node.
    fn for_loops(&self, cell: usize, take: &mut dyn FnMut(&[u32])) {
        self.shapes.for_faces(cell, &mut |nodes| {
            let is_new = |&corner: &usize| nodes[corner] != nodes[corner.checked_sub(1).unwrap_or(nodes.len() - 1)];
            match (0..nodes.len()).filter(is_new).count() {
                0..3 => {}
                count if count == nodes.len() => take(nodes),
                _ => take(&(0..nodes.len()).filter(is_new).map(|corner| nodes[corner]).collect::<Vec<_>>()),
            }
        });
    }

    /// Lists the sides of all cells in `faces`, and returns for each side the one that lies against it.
    fn pair_sides(&mut self) -> Result<Vec<u32>, String> {
        let (mut keys, mut sides) = (Vec::new(), Lists::default());
        for cell in 0..self.cell_count() {
            self.for_loops(cell, &mut |nodes| {
                let (lowest, sum) = key(nodes);
                keys.push((lowest, sum, keys.len() as u32));
                sides.entries.push(cell as u32);
            });
            sides.push(&[]);
        }
        keys.par_sort_unstable();
        let mut twins = vec![NONE; keys.len()];
        for same in keys.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            let cell = |index: usize| sides.entries[same[index].2 as usize] as usize;
            match same {
                [_] => {}
                [a, b] if cell(0) != cell(1) => (twins[a.2 as usize], twins[b.2 as usize]) = (b.2, a.2),
                [_, _] => return Err(format!("{} has the same face twice", self.describe(cell(0)))),
                _ => {
                    let (cell, others) = (self.describe(cell(0)), same.len() - 1);
                    return Err(format!("{cell} shares one face with {others} others, so cells overlap"));
                }
            }
        }
        self.faces = sides;
        Ok(twins)
    }
}
