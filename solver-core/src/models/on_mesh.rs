//! What the kinds on triangles and tetrahedra share in reading a case, whose dimension only its mesh can tell.

use crate::base::diagnostic::Diagnostic;
use crate::base::stop::Failure;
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

/// A failure of a rehearsal as a fault at its key, with which its message begins if it has one.
pub(super) fn as_fault(failure: &Failure, other_key: &str) -> Diagnostic {
    match failure.message.split_once(": ") {
        Some((path, cause)) if !path.starts_with("The ") => Diagnostic::new(path, cause),
        _ => Diagnostic::new(other_key, &failure.message),
    }
}

/// The vertices and all nodes of so many quadratic cells: by Euler's formula, with a boundary like that of a duct.
pub(super) fn vertices_and_nodes(cells: f64, dimension: usize) -> [f64; 2] {
    let (vertices, on_boundary) = match dimension {
        2 => (0.5 * cells + 2.0 * cells.sqrt(), 0.0),
        _ => (0.16 * cells + 1.8 * cells.powf(2.0 / 3.0), 2.5 * cells.powf(2.0 / 3.0)),
    };
    [vertices, 2.0 * vertices + cells + on_boundary]
}

/// Of the matrix of velocities and pressures, whose components meet if it `is_coupled`.
pub(super) fn stored_entries([vertices, nodes]: [f64; 2], dimension: usize, is_coupled: bool) -> f64 {
    let (axes, [neighbours, of_vertex]) = (dimension as f64, if dimension == 2 { [11.5, 3.3] } else { [27.0, 4.5] });
    axes * neighbours * (nodes * if is_coupled { axes } else { 1.0 } + of_vertex * vertices)
}

/// The bytes of the frontal factors of a matrix with `stored` entries.
pub(super) fn factor_bytes(unknowns: f64, stored: f64, dimension: usize) -> f64 {
    12.0 * stored
        + 8.0 * if dimension == 2 { 14.0 * unknowns * unknowns.log2() } else { 60.0 * unknowns.powf(4.0 / 3.0) }
}
