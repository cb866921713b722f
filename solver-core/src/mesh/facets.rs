//! How cells meet: the facets on the boundary, and the faults that make a mesh unfit to solve on.

use rayon::prelude::*;

use super::{Corners, Mesh, NONE, simplex, sorted};

/// A cell of lower quality has no volume, up to rounding.
const FLAT: f64 = 1e-9;

/// The side of a cell that lies opposite one of its corners.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Facet {
    pub cell: u32,
    pub opposite: u8,
}

impl Facet {
    /// Which of the cell's nodes lie on it.
    pub fn nodes(self, dimension: usize) -> impl Iterator<Item = usize> + Clone {
        let is_on_facet = move |&node: &usize| !simplex::ends(dimension, node).contains(&self.opposite.into());
        (0..simplex::node_count(dimension)).filter(is_on_facet)
    }
}

/// Every side of every cell, by its sorted corners.
pub(crate) struct Facets(Vec<(Corners, Facet)>);

impl Facets {
    pub fn of(mesh: &Mesh) -> Self {
        let mut all = Vec::with_capacity(mesh.cells.len() * (mesh.dimension + 1));
        for (number, cell) in mesh.cells.iter().enumerate() {
            for opposite in 0..=mesh.dimension {
                let mut corners = cell.corners;
                corners[opposite] = NONE;
                all.push((sorted(corners), Facet { cell: number as u32, opposite: opposite as u8 }));
            }
        }
        all.par_sort_unstable();
        Self(all)
    }

    fn shared(&self) -> impl Iterator<Item = &[(Corners, Facet)]> {
        self.0.chunk_by(|a, b| a.0 == b.0)
    }

    pub fn on_boundary(&self) -> impl Iterator<Item = (Corners, Facet)> {
        self.shared().filter(|sides| sides.len() == 1).map(|sides| sides[0])
    }

    /// The sides with these corners: one on the boundary, and two inside.
    pub fn with(&self, corners: Corners) -> &[(Corners, Facet)] {
        let corners = sorted(corners);
        &self.0[self.0.partition_point(|side| side.0 < corners)..self.0.partition_point(|side| side.0 <= corners)]
    }

    /// The number of parts that share no facet.
    pub fn pieces(&self, cells: usize) -> usize {
        let links =
            self.shared().flat_map(|sides| sides.windows(2)).map(|pair| [0, 1].map(|side| pair[side].1.cell as usize));
        super::pieces::joined_by(cells, links).len()
    }

    /// The first flat, inverted or overlapping cell of a mesh whose cells have been oriented.
    pub fn flaw(&self, mesh: &Mesh) -> Option<String> {
        let of_cell = |cell| match mesh.shape(cell) {
            shape if shape.quality() < FLAT => Some(format!("{} is flat: it has no volume", mesh.describe(cell))),
            shape if shape.least_determinant() <= 0.0 => Some(format!(
                "{} is inverted by its curved edges; refine there, or let Gmsh optimise the high-order mesh",
                mesh.describe(cell)
            )),
            _ => None,
        };
        // Cells that lie on opposite sides of a facet go round it in opposite senses.
        let sense = |&(_, Facet { cell, opposite }): &(Corners, Facet)| {
            let mut corners = mesh.cells[cell as usize].corners;
            corners[usize::from(opposite)] = NONE;
            let pairs = simplex::edges(mesh.dimension).iter();
            pairs.filter(|&&[first, second]| corners[first] > corners[second]).count() % 2
        };
        mesh.cells.iter().find_map(of_cell).or_else(|| {
            let overlaps = |sides: &&[_]| sides.len() > 2 || (sides.len() == 2 && sense(&sides[0]) == sense(&sides[1]));
            let overlapping = self.shared().filter(overlaps).flatten().map(|side| side.1.cell);
            let mut cells: Vec<u32> = overlapping.collect();
            cells.sort_unstable();
            // An inverted cell overlaps all its neighbours, and each of those only it.
            let worst = cells.chunk_by(u32::eq).max_by_key(|repeats| repeats.len())?[0];
            Some(format!("{} is inverted: it overlaps its neighbours", mesh.describe(&mesh.cells[worst as usize])))
        })
    }
}
