//! Files of triangles and tetrahedra: Gmsh, VTU and STL. The content tells which, not the name.

mod cursor;
mod gmsh;
pub(crate) mod series;
mod stl;
mod vtu;
mod vtu_arrays;

use std::collections::BTreeMap;
use std::io::Read;

use super::lines::read_whole;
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
    format!(
        "the mesh has {cells}, and only triangles and tetrahedra of the first or second order are read. \
         Mesh it again without recombination, or split its cells"
    )
}
