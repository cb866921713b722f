//! Files of meshes: Gmsh, VTU and STL. The content tells which, not the name.

mod cursor;
mod gmsh;
pub(crate) mod series;
mod stl;
mod vtu;
mod vtu_arrays;

use std::collections::BTreeMap;
use std::io::Read;

use super::lines::read_whole;
use super::vtk::{Cells, Shape};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Point;

const MOST_BYTES: u64 = 2 << 30;
/// The nodes of a simplex of each dimension, at the first and at the second order.
const NODE_COUNTS: [[usize; 2]; 4] = [[1, 1], [2, 3], [3, 6], [4, 10]];

/// What a file holds, as it is there.
#[derive(Default)]
pub(crate) struct MeshFile {
    pub format: String,
    /// By rising number in the file.
    pub points: Vec<Point>,
    /// For each dimension.
    pub elements: [Elements; 4],
    /// The elements that are no simplices, for each dimension.
    pub polytopes: [Polytopes; 4],
    /// Of the groups, by dimension and tag.
    pub names: BTreeMap<(usize, i64), String>,
}

/// Simplices of one dimension and order. Each has its corners and then the middles of its edges, as in VTK.
#[derive(Default)]
pub(crate) struct Elements {
    pub nodes: Vec<u32>,
    /// The number of each in the file.
    pub labels: Vec<u64>,
    /// The elements that have each tag.
    pub groups: BTreeMap<i64, Vec<u32>>,
}

impl Elements {
    pub fn each(&self) -> std::slice::ChunksExact<'_, u32> {
        self.nodes.chunks_exact((self.nodes.len() / self.labels.len().max(1)).max(1))
    }

    pub fn push(&mut self, label: u64, nodes: &[u32], tags: &[i64]) -> Result<(), String> {
        if self.nodes.len() != nodes.len() * self.labels.len() {
            return Err("elements of the first and the second order are mixed; give the whole mesh one order".into());
        }
        tags.iter().for_each(|&tag| self.groups.entry(tag).or_default().push(self.labels.len() as u32));
        self.nodes.extend(nodes);
        self.labels.push(label);
        Ok(())
    }
}

/// Polygons or solids by their corners alone, in VTK's order.
#[derive(Default)]
pub(crate) struct Polytopes {
    pub cells: Cells,
    /// The number of each in the file.
    pub labels: Vec<u64>,
    /// The cells that have each tag.
    pub groups: BTreeMap<i64, Vec<u32>>,
}

/// What a type of element in a file stands for.
#[derive(Clone, Copy)]
enum Kind {
    /// With its dimension.
    Simplex(usize),
    /// With the places of its corners among its nodes.
    Polytope(Shape, &'static [usize]),
}

const QUADRILATERAL: Kind = Kind::Polytope(Shape::Polygon, &[0, 1, 2, 3]);
const HEXAHEDRON: Kind = Kind::Polytope(Shape::Hexahedron, &[0, 1, 2, 3, 4, 5, 6, 7]);
const PRISM: Kind = Kind::Polytope(Shape::Prism, &[0, 1, 2, 3, 4, 5]);
const PYRAMID: Kind = Kind::Polytope(Shape::Pyramid, &[0, 1, 2, 3, 4]);

impl MeshFile {
    fn push(&mut self, kind: Kind, label: u64, nodes: &[u32], tags: &[i64]) -> Result<(), String> {
        match kind {
            Kind::Simplex(dimension) => self.elements[dimension].push(label, nodes, tags)?,
            Kind::Polytope(shape, corners) => {
                self.push_polytope(shape, label, &corners.iter().map(|&corner| nodes[corner]).collect::<Vec<_>>(), tags)
            }
        }
        Ok(())
    }

    fn push_polytope(&mut self, shape: Shape, label: u64, nodes: &[u32], tags: &[i64]) {
        let Polytopes { cells, labels, groups } = &mut self.polytopes[if shape == Shape::Polygon { 2 } else { 3 }];
        tags.iter().for_each(|&tag| groups.entry(tag).or_default().push(labels.len() as u32));
        cells.push(shape, nodes);
        labels.push(label);
    }

    /// For the kinds that solve on triangles and tetrahedra.
    pub fn require_simplices(&self) -> Result<(), String> {
        let Some(others) = self.polytopes.iter().rfind(|others| !others.labels.is_empty()) else { return Ok(()) };
        let cells = match others.cells.get(0) {
            (Shape::Polygon, [_, _, _, _]) => "quadrilaterals",
            (Shape::Polygon, _) => "polygons",
            (Shape::Hexahedron, _) => "hexahedra",
            (Shape::Prism, _) => "prisms",
            (Shape::Pyramid, _) => "pyramids",
            _ => "polyhedra",
        };
        Err(format!(
            "the mesh has {cells}, which only a `darcy` case reads. For triangles or tetrahedra, mesh it again \
             without recombination, or split its cells"
        ))
    }
}

pub(crate) fn read(source: impl Read + Send) -> Result<MeshFile, Diagnostic> {
    let bytes = read_whole(source, MOST_BYTES)?;
    let head = &bytes[..bytes.len().min(1 << 16)];
    let has = |word: &str| memchr::memmem::find(head, word.as_bytes()).is_some();
    if has("$MeshFormat") {
        gmsh::read(&bytes)
    } else if has("<VTKFile") {
        vtu::read(&bytes)
    } else if let Some(mesh) = stl::read(&bytes) {
        mesh
    } else {
        let cause = if bytes.trim_ascii().is_empty() {
            "the file is empty"
        } else if has("# vtk DataFile") {
            "this is VTK's legacy format; save it as .vtu"
        } else if has("Point(") || has("SetFactory") {
            "this is a Gmsh geometry; mesh it first, with `gmsh -2` or `gmsh -3`"
        } else {
            "this is not a whole mesh in Gmsh's format 2.2 or 4.1, VTU or STL; Gmsh and meshio convert other formats"
        };
        Err(Diagnostic::new("", cause))
    }
}

fn unsupported(cells: &str) -> String {
    format!("the mesh has {cells}, which are not read; save it with cells of the first or second order")
}
