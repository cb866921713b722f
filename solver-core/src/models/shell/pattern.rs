//! How well a mesh suits triangles without rotations.
//!
//! Their curvature is exact where each pair of neighbours makes a parallelogram. Elsewhere it has an error that does
//! not fall with their size, and whose energy makes the shell too stiff.

use super::dual::{Block, add_block};
use super::structure::Structure;
use crate::base::formula::Point;
use crate::base::point::{self, IDENTITY, cross, dot, length, minus, times, unit};
use crate::base::units::format_rounded;
use crate::mesh::surface::{Surface, sides_of};

/// Triangles of a lower mean ratio are slivers, which may make up this share of the area.
const SLIVERS: [f64; 2] = [0.3, 0.1];
/// A clamped disc on Gmsh's meshes is too stiff by this share of the mean squared error of the curvature.
const STIFFENING: f64 = 2.0 / 3.0;
const TOLERATED_STIFFENING: f64 = 0.025;

pub(super) fn warning(structure: &Structure) -> Option<String> {
    let (surface, percent) = (&structure.surface, |share: f64| format_rounded(100.0 * share, 1));
    let cells = || surface.mesh.cells.iter().map(|cell| surface.mesh.shape(cell));
    let slivers = cells().filter(|cell| cell.quality() < SLIVERS[0]).map(|cell| cell.measure()).sum::<f64>()
        / cells().map(|cell| cell.measure()).sum::<f64>();
    let (mut error, mut area) = (0.0, 0.0);
    for (triangle, membrane) in structure.membranes.iter().enumerate().filter(|_| structure.bends()) {
        if let Some(own) = squared_error(surface, triangle, membrane.frame) {
            (error, area) = (error + membrane.area * own, area + membrane.area);
        }
    }
    let finding = if slivers > SLIVERS[1] {
        format!(
            "Slivers make up about {} % of the surface, as in an STL file from CAD, so it may be far too stiff.",
            percent(slivers)
        )
    } else if STIFFENING * error > TOLERATED_STIFFENING * area {
        format!(
            "The triangles are so uneven that bending may be about {} % too stiff.",
            percent(STIFFENING * error / area)
        )
    } else {
        return None;
    };
    Some(format!(
        "{finding} Mesh it with nearly equilateral ones, as Gmsh's Frontal-Delaunay does. Smaller ones alone do not help."
    ))
}

/// Of the curvature that the folds of a quadratic surface give, as a mean over all unit curvatures.
fn squared_error(surface: &Surface, triangle: usize, frame: [Point; 2]) -> Option<f64> {
    let product = |a: Point, b: Point| {
        let ([a1, a2], [b1, b2]) = (frame.map(|axis| dot(axis, a)), frame.map(|axis| dot(axis, b)));
        [a1 * b1, a2 * b2, (a1 * b2 + a2 * b1) / std::f64::consts::SQRT_2]
    };
    let mut found = Block::default();
    for side in sides_of(triangle) {
        let [start, end, own] = surface.nodes_of(side).map(|node| surface.points[node as usize]);
        let far = surface.points[surface.nodes_of(surface.neighbour(side)?)[2] as usize];
        let (middle, half, along) =
            (point::mean([start, end].into_iter()), 0.5 * length(minus(end, start)), unit(minus(end, start)));
        let [(s, h), (t, k)] =
            [own, far].map(|corner| minus(corner, middle)).map(|arm| (dot(arm, along), length(cross(arm, along))));
        let (outward, sag) = (surface.outward(side), (s * s - half * half) / h + (t * t - half * half) / k);
        let across = product(outward, outward);
        let fold = point::weighted([
            (0.5 * (h + k), across),
            (t - s, product(outward, along)),
            (0.5 * sag, product(along, along)),
        ]);
        add_block(&mut found, 2.0 / (h + k), &across.map(|entry| times(entry, fold)));
    }
    add_block(&mut found, -1.0, &IDENTITY);
    Some(found.iter().map(|&row| dot(row, row)).sum::<f64>() / 3.0)
}
