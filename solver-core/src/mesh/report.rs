//! What a mesh is, in numbers.

use std::io::Read;

use serde::Serialize;

use super::facets::Facets;
use super::simplex::{self, Simplex};
use super::{Group, Mesh};
use crate::base::diagnostic::Diagnostic;
use crate::base::point;
use crate::base::units::counted;
use crate::formats::mesh_file;

/// The counts, groups, extent and quality of a mesh.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct MeshReport {
    /// Such as `Gmsh 4.1 binary`, `VTU`, `STL text` or `generated`.
    pub format: String,
    /// 2 for triangles and 3 for tetrahedra.
    pub dimension: usize,
    /// 1 for straight cells and 2 for curved ones.
    pub order: usize,
    /// The nodes that belong to a cell.
    pub nodes: usize,
    /// The triangles or tetrahedra.
    pub cells: usize,
    /// The area or volume.
    pub measure: f64,
    /// The same, with straight edges between the cells' corners.
    pub straight_measure: f64,
    /// The least and the greatest x, y and z.
    pub extent: [[f64; 2]; 3],
    /// The lowest mean ratio of a cell, which is 1 if it is regular and 0 if it is flat.
    pub worst_quality: f64,
    /// The number and the place of that cell.
    pub worst_cell: String,
    /// The physical groups, by dimension and tag.
    pub groups: Vec<GroupReport>,
    /// What was changed on reading, and what would stop a solve.
    pub notes: Vec<String>,
}

/// A named part of a mesh.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct GroupReport {
    /// The tag, if the file gives no name.
    pub name: String,
    /// Its number in the file.
    pub tag: i64,
    /// From 0 for points to 3 for tetrahedra.
    pub dimension: usize,
    /// The number of its points, lines, triangles or tetrahedra.
    pub elements: usize,
    /// The length, area or volume.
    pub measure: f64,
}

impl MeshReport {
    /// Reads a mesh in Gmsh's format 2.2 or 4.1, VTU or STL, plain or gzipped.
    pub fn read(source: impl Read + Send) -> Result<Self, Diagnostic> {
        Mesh::from_file(mesh_file::read(source)?)
            .map(|mesh| Self::of(&mesh))
            .map_err(|cause| Diagnostic::new("", cause))
    }

    pub(crate) fn of(mesh: &Mesh) -> Self {
        let (dimension, mut is_used) = (mesh.dimension, vec![false; mesh.points.len()]);
        for cell in &mesh.cells {
            let nodes = (0..simplex::node_count(dimension)).filter_map(|node| mesh.node(dimension, cell.corners, node));
            nodes.for_each(|node| is_used[node as usize] = true);
        }
        let used = || mesh.points.iter().zip(&is_used).filter(|pair| *pair.1).map(|pair| *pair.0);
        let ([low, high], shapes) = (point::bounds(used()), || mesh.cells.iter().map(|cell| mesh.shape(cell)));
        let worst = shapes().map(|shape| shape.quality()).zip(&mesh.cells).min_by(|a, b| a.0.total_cmp(&b.0));
        let mut of_membership = vec![(0, 0.0); mesh.memberships.len()];
        for (cell, shape) in mesh.cells.iter().zip(shapes()) {
            let (count, measure) = &mut of_membership[cell.membership as usize];
            (*count, *measure) = (*count + 1, *measure + shape.measure());
        }
        let of_group = |group: &Group| {
            let of_cells = of_membership.iter().zip(&mesh.memberships);
            let of_cells = of_cells.filter(|(_, tags)| group.dimension == dimension && tags.contains(&group.tag));
            let of_members = group.members.iter().map(|&member| (1, mesh.simplex(group.dimension, member).measure()));
            let (elements, measure) = of_cells
                .map(|pair| *pair.0)
                .chain(of_members)
                .fold((0, 0.0), |sum, part| (sum.0 + part.0, sum.1 + part.1));
            GroupReport { name: group.name.clone(), tag: group.tag, dimension: group.dimension, elements, measure }
        };
        Self {
            format: mesh.format.clone(),
            dimension,
            order: 1 + usize::from(mesh.is_curved()),
            nodes: used().count(),
            cells: mesh.cells.len(),
            measure: of_membership.iter().map(|part| part.1).sum(),
            straight_measure: shapes().map(|shape| Simplex { is_curved: false, ..shape }.measure()).sum(),
            extent: [0, 1, 2].map(|axis| [low[axis], high[axis]]),
            worst_quality: worst.map_or(0.0, |worst| worst.0),
            worst_cell: worst.map(|worst| mesh.describe(worst.1)).unwrap_or_default(),
            groups: mesh.groups.iter().map(of_group).collect(),
            notes: mesh.notes.iter().cloned().chain(findings(mesh)).collect(),
        }
    }
}

fn findings(mesh: &Mesh) -> Vec<String> {
    let facets = Facets::of(mesh);
    let shape = match (mesh.is_surface, facets.on_boundary().count()) {
        (true, 0) => Some("This is a closed surface, with no cells inside.".to_owned()),
        (true, free) => Some(format!("This is an open surface, with {}.", counted(free, "free edge"))),
        (false, _) => facets.flaw(mesh).map(|flaw| format!("Nothing can be solved on it, since {flaw}.")),
    };
    let pieces = Some(facets.pieces(mesh.cells.len())).filter(|&pieces| pieces > 1);
    shape.into_iter().chain(pieces.map(|pieces| format!("It has {pieces} pieces that share no face."))).collect()
}
