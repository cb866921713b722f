//! Meshes of polyhedra, held by their faces, with named boundaries and regions.
//!
//! A face is a loop of nodes, which need not lie in a plane. Its area vector points out of its owner, and into its
//! neighbour if it has one. A 2D mesh is one layer of prisms.

mod draft;
mod faces;
mod generators;
mod geometry;
mod locate;
pub(crate) mod settings;

use std::ops::Range;

use super::{Group, Mesh};
use crate::base::formula::Point;
use crate::base::point;
use crate::formats::vtk::Cells;

/// Lists of numbers, one after the other.
pub(crate) struct Lists {
    starts: Vec<u32>,
    pub entries: Vec<u32>,
}

impl Default for Lists {
    fn default() -> Self {
        Self { starts: vec![0], entries: Vec::new() }
    }
}

impl Lists {
    /// Each (list, entry) pair, in the order given within a list.
    pub fn grouped(count: usize, pairs: &[[u32; 2]]) -> Self {
        let (mut starts, mut entries) = (vec![0; count + 1], vec![0; pairs.len()]);
        pairs.iter().for_each(|pair| starts[pair[0] as usize] += 1);
        (1..=count).for_each(|list| starts[list] += starts[list - 1]);
        for &[list, entry] in pairs.iter().rev() {
            starts[list as usize] -= 1;
            entries[starts[list as usize] as usize] = entry;
        }
        Self { starts, entries }
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn push(&mut self, list: &[u32]) {
        self.entries.extend_from_slice(list);
        self.starts.push(self.entries.len() as u32);
    }

    #[inline]
    pub fn span(&self, list: usize) -> Range<usize> {
        self.starts[list] as usize..self.starts[list + 1] as usize
    }

    #[inline]
    pub fn get(&self, list: usize) -> &[u32] {
        &self.entries[self.span(list)]
    }

    /// The list that holds this place of `entries`.
    pub fn holder(&self, place: usize) -> usize {
        self.starts.partition_point(|&start| start as usize <= place) - 1
    }
}

/// A named set of cells, or of faces on the boundary.
pub(crate) struct Part {
    pub name: String,
    tag: i64,
    pub members: Vec<u32>,
    /// The elements that a file puts into it and that are no faces on the boundary.
    pub strays: usize,
}

#[derive(Default)]
pub(crate) struct Polyhedra {
    /// 2 for one layer of prisms from z = 0 up, whose flat sides belong to no boundary.
    pub dimension: usize,
    pub points: Vec<Point>,
    /// As a result file needs them.
    pub shapes: Cells,
    /// The number of each cell in its file; empty for a generated mesh.
    labels: Vec<u64>,
    pub regions: Vec<Part>,
    pub boundaries: Vec<Part>,

    /// The nodes around each face, anticlockwise as seen from outside its owner.
    pub loops: Lists,
    pub owners: Vec<u32>,
    /// Of the inner faces, which come first.
    pub neighbours: Vec<u32>,
    /// Of each cell.
    pub faces: Lists,

    pub areas: Vec<Point>,
    pub face_centres: Vec<Point>,
    pub centres: Vec<Point>,
    pub volumes: Vec<f64>,
    /// The lowest and the highest corner of the box around the cells.
    pub bounds: [Point; 2],
    /// No node is farther than this from the centre of a face that it belongs to.
    pub face_radius: f64,
}

/// A face as one of its cells sees it.
#[derive(Clone, Copy)]
pub(crate) struct Side {
    pub face: usize,
    /// 1 for the owner and -1 for the neighbour.
    pub sign: f64,
    /// The cell behind it.
    pub other: Option<usize>,
}

impl Polyhedra {
    pub fn cell_count(&self) -> usize {
        self.shapes.len()
    }

    pub fn outer_faces(&self) -> Range<usize> {
        self.neighbours.len()..self.owners.len()
    }

    #[inline]
    pub fn side(&self, cell: usize, face: usize) -> Side {
        match self.owners[face] as usize {
            owner if owner == cell => {
                Side { face, sign: 1.0, other: self.neighbours.get(face).map(|&other| other as usize) }
            }
            owner => Side { face, sign: -1.0, other: Some(owner) },
        }
    }

    pub fn sides(&self, cell: usize) -> impl ExactSizeIterator<Item = Side> {
        self.faces.get(cell).iter().map(move |&face| self.side(cell, face as usize))
    }

    pub fn face_corners(&self, face: usize) -> impl ExactSizeIterator<Item = Point> + Clone {
        self.loops.get(face).iter().map(|&node| self.points[node as usize])
    }

    /// Some may come more than once.
    pub fn cell_corners(&self, cell: usize) -> impl Iterator<Item = Point> {
        self.shapes.nodes(cell).map(|node| self.points[node as usize])
    }

    pub fn diameter(&self) -> f64 {
        point::length(point::minus(self.bounds[1], self.bounds[0]))
    }

    /// A point of the case in the mesh: in 2D it lies halfway up the layer.
    pub fn lifted(&self, [x, y, z]: Point) -> Point {
        [x, y, if self.dimension == 2 { 0.5 * self.bounds[1][2] } else { z }]
    }

    /// Such as `cell 17 near (0.2, 0.5)`.
    pub fn describe(&self, cell: usize) -> String {
        let place = point::mean(point::bounds(self.cell_corners(cell)).into_iter());
        let label = self.labels.get(cell).copied().unwrap_or(cell as u64);
        format!("cell {label} near {}", point::describe(place, self.dimension))
    }

    /// By its name in any letter case, or by its tag.
    pub fn boundary(&self, name: &str) -> Result<&Part, String> {
        find(&self.boundaries, 2, name)
    }

    pub fn region(&self, name: &str) -> Result<&Part, String> {
        find(&self.regions, 3, name)
    }
}

/// With the rules and the words of the meshes of simplices.
fn find<'a>(parts: &'a [Part], dimension: usize, name: &str) -> Result<&'a Part, String> {
    let group = |part: &Part| Group { dimension, tag: part.tag, name: part.name.clone(), members: Vec::new() };
    let names = Mesh { dimension: 3, groups: parts.iter().map(group).collect(), ..Mesh::default() };
    names.group(dimension, name).map(|place| &parts[place])
}
