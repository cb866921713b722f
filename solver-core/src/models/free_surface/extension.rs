//! Carries the velocity from the liquid into the air, where the next step needs it.
//!
//! Faces are filled layer by layer. Near the surface each continues the line of its neighbours with a limited slope,
//! which is exact for linear fields. Vertices further out take the velocity at the closest point of that zone.

use super::wet::{Role, Wet};
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point;
use crate::discretize::level_set::transport::CARRIED;
use crate::discretize::octree::staggered::{SLIPPERY, Velocity};
use crate::discretize::octree::{NONE, Octree};

/// Up to this φ the velocity keeps its slope.
const SLOPED: f64 = 2.5;
const FURTHEST: f32 = 4.5;
const MOST_PROJECTIONS: usize = 3;
/// How much a direction counts that has too few values for a slope.
const WEIGHT_WITHOUT_SLOPE: f64 = 0.02;

fn minmod(a: f64, b: f64) -> f64 {
    if a * b <= 0.0 {
        0.0
    } else if a.abs() < b.abs() {
        a
    } else {
        b
    }
}

/// Sets the dry faces of the newest velocity and the one before. Returns those near a surface that it cannot reach.
pub(super) fn extend(tree: &Octree, wet: &Wet, velocities: &mut [Vec<f64>; 2]) -> Vec<usize> {
    let mut is_known: Vec<bool> = wet.faces.iter().map(|face| face.role != Role::Dry).collect();
    let mut waiting = Vec::new();
    for face in (0..is_known.len()).filter(|&face| !is_known[face]) {
        velocities.iter_mut().for_each(|velocity| velocity[face] = 0.0);
        waiting.extend((wet.faces[face].level < FURTHEST).then_some(face));
    }
    let on_mirrors: Vec<usize> = waiting.iter().copied().filter(|&face| is_on_mirror(tree, face)).collect();
    loop {
        let found = generate(waiting.len(), |number| extended(tree, wet, &is_known, velocities, waiting[number]));
        let (before, mut found) = (waiting.len(), found.into_iter());
        waiting.retain(|&face| {
            let Some(values) = found.next().flatten() else { return true };
            [velocities[0][face], velocities[1][face]] = values;
            is_known[face] = true;
            false
        });
        if waiting.len() == before {
            break;
        }
    }
    on_mirrors.into_iter().for_each(|face| velocities.iter_mut().for_each(|velocity| velocity[face] = 0.0));
    waiting
}

#[inline]
fn is_on_mirror(tree: &Octree, face: usize) -> bool {
    let face = tree.faces.all[face];
    let (cell, side) = face.home();
    !face.is_inner() && tree.extent.is_mirror[face.axis()][side] && tree.is_on_box(cell, face.axis(), side)
}

/// The mean of what each direction gives, weighted by how squarely it leads away from the surface.
#[inline]
fn extended(tree: &Octree, wet: &Wet, is_known: &[bool], velocities: &[Vec<f64>; 2], face: usize) -> Option<[f64; 2]> {
    let (level, mut sums, mut weights) = (wet.faces[face].level, [0.0; 2], 0.0);
    for (towards, side) in tree.sides() {
        let next = |face: usize| {
            Some(tree.faces.beside[face][towards][side])
                .filter(|&next| next != NONE && is_known[next as usize])
                .map(|next| next as usize)
        };
        let Some(first) = next(face) else { continue };
        let second = next(first).filter(|_| f64::from(level) < SLOPED);
        let line = second.and_then(|second| Some([second, next(second)?]));
        let line = line.filter(|line| [face, line[0], line[1]].iter().all(|&face| tree.faces.all[face].level == 0));
        let squareness = f64::from(level - wet.faces[first].level).max(0.0).powi(2) + 1e-3;
        let weight = if line.is_some() { squareness } else { WEIGHT_WITHOUT_SLOPE * squareness };
        for (sum, u) in sums.iter_mut().zip(velocities) {
            *sum += weight
                * (u[first] + line.map_or(0.0, |[second, third]| minmod(u[first] - u[second], u[second] - u[third])));
        }
        weights += weight;
    }
    (weights > 0.0).then(|| sums.map(|sum| sum / weights))
}

/// At the vertices in the liquid, and in the air up to `reach`.
pub(super) fn at_vertices(velocity: &Velocity, levels: &[f64], reach: f64) -> Vec<Point> {
    let tree = velocity.tree;
    generate(levels.len(), |vertex| {
        let mut level = levels[vertex];
        if level >= reach.min(CARRIED + 1.0) {
            return point::ORIGIN;
        } else if level <= SLOPED {
            return velocity.at_vertex(vertex);
        }
        let gradient = tree.vertices.gradient(vertex, levels, 1.0);
        let normal = point::times(point::length(gradient).max(0.1).recip(), gradient);
        let (mut closest, mut place) = (tree.vertices.point(vertex), tree.place_of_vertex(vertex));
        for _ in 0..MOST_PROJECTIONS {
            closest = point::plus(closest, SLOPED - level, normal);
            place = tree.place(closest).unwrap_or(place);
            level = tree.linear(levels, &place);
            if (level - SLOPED).abs() < 0.25 {
                break;
            }
        }
        let component = |axis| if axis < tree.extent.dimensions { velocity.at(axis, &place, SLIPPERY) } else { 0.0 };
        [0, 1, 2].map(component)
    })
}
