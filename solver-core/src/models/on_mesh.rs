//! What the kinds on triangles and tetrahedra share in reading a case, whose dimension only its mesh can tell.

use crate::base::diagnostic::Diagnostic;
use crate::mesh::settings::MeshSettings;

/// The faults of the keys in the dimension that they suggest, before the mesh is read.
pub(super) fn faults_unseen(mesh: &MeshSettings, faults_in: &dyn Fn(usize) -> Vec<Diagnostic>) -> Vec<Diagnostic> {
    match mesh.dimension() {
        Some(dimension) => faults_in(dimension),
        None => std::cmp::min_by_key(faults_in(3), faults_in(2), Vec::len),
    }
}

/// Names the mesh's dimension in the faults that come from it.
pub(super) fn in_dimension(mut faults: Vec<Diagnostic>, dimension: usize) -> Vec<Diagnostic> {
    let is_about_axes = |message: &str| message.contains("axes, found") || message.contains("`z` has no meaning");
    for fault in faults.iter_mut().filter(|fault| is_about_axes(&fault.message)) {
        fault.message += &format!("; the mesh is {dimension}D");
    }
    faults
}

/// The vertices and all nodes of so many quadratic cells: by Euler's formula, with a boundary like that of a duct.
pub(super) fn vertices_and_nodes(cells: f64, dimension: usize) -> [f64; 2] {
    let (vertices, on_boundary) = match dimension {
        2 => (0.5 * cells + 2.0 * cells.sqrt(), 0.0),
        _ => (0.16 * cells + 1.8 * cells.powf(2.0 / 3.0), 2.5 * cells.powf(2.0 / 3.0)),
    };
    [vertices, 2.0 * vertices + cells + on_boundary]
}

/// The bytes of the frontal factors of a matrix with `stored` entries.
pub(super) fn factor_bytes(unknowns: f64, stored: f64, dimension: usize) -> f64 {
    12.0 * stored
        + 8.0 * if dimension == 2 { 14.0 * unknowns * unknowns.log2() } else { 60.0 * unknowns.powf(4.0 / 3.0) }
}
