//! A surface as the zeros of φ at the vertices of an octree, with the liquid where φ < 0.
//!
//! ```text
//! n = ∇φ / |∇φ|,    κ = ∇·n
//! ```
//! Normals are taken at the vertices, and κ at the centres by Gauss's formula (Nikitin, Olshanskii, Terekhov and
//! Vassilevski). Volumes are exact for φ that is linear on each of a cell's six tetrahedra.

pub(crate) mod contour;
mod marching;
pub(crate) mod particles;
pub(crate) mod redistance;
#[cfg(test)]
mod tests;
pub(crate) mod transport;

use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point;
use crate::discretize::octree::{Octree, bit, sign_of};

/// The middle corners of each tetrahedron around the diagonal from corner 0 to corner 7.
const TETRAHEDRA: [[usize; 2]; 6] = [[1, 3], [1, 5], [2, 3], [2, 6], [4, 5], [4, 6]];
/// The step of the difference quotient that gives the area.
const NUDGE: f64 = 1e-4;
/// The most that one correction moves the surface.
const LARGEST_SHIFT: f64 = 0.25;

#[inline(always)]
pub(crate) fn is_cut(corners: &[f64; 8]) -> bool {
    !matches!(corners.iter().filter(|&&level| level < 0.0).count(), 0 | 8)
}

#[inline(always)]
pub(crate) fn at_centre(corners: &[f64; 8]) -> f64 {
    0.125 * corners.iter().sum::<f64>()
}

/// Within a cell of unit width.
#[inline(always)]
fn gradient_at_centre(corners: &[f64; 8]) -> Point {
    [0, 1, 2].map(|axis| 0.25 * (0..8).map(|corner| sign_of(bit(corner, axis)) * corners[corner]).sum::<f64>())
}

/// The share of a tetrahedron in which a linear function with these values is negative.
fn share_of_tetrahedron(mut levels: [f64; 4]) -> f64 {
    for (low, high) in [(0, 1), (2, 3), (0, 2), (1, 3), (1, 2)] {
        (levels[low], levels[high]) = (levels[low].min(levels[high]), levels[low].max(levels[high]));
    }
    let ([a, b, c, d], cut) = (levels, |from: f64, to: f64| from / (from - to));
    match levels.iter().filter(|&&level| level < 0.0).count() {
        0 => 0.0,
        1 => cut(a, b) * cut(a, c) * cut(a, d),
        2 => cut(a, c) * cut(a, d) + cut(b, c) * (cut(a, d) * cut(c, a) + cut(b, d) * cut(d, a)),
        3 => 1.0 - cut(d, a) * cut(d, b) * cut(d, c),
        _ => 1.0,
    }
}

/// The share of a cell that is liquid.
#[inline]
pub(crate) fn wet_share(corners: &[f64; 8]) -> f64 {
    if !is_cut(corners) {
        return f64::from(u8::from(corners[0] < 0.0));
    }
    TETRAHEDRA.iter().map(|&[a, b]| share_of_tetrahedron([corners[0], corners[a], corners[b], corners[7]])).sum::<f64>()
        / 6.0
}

/// The corners of a cell that has the values of one of its sides throughout.
#[inline(always)]
pub(crate) fn of_side<T: Copy>(corners: &[T; 8], axis: usize, side: usize) -> [T; 8] {
    std::array::from_fn(|corner| corners[corner & !(1 << axis) | side << axis])
}

pub(crate) fn cut_cells(tree: &Octree, levels: &[f64]) -> Vec<u32> {
    let are_cut = generate(tree.cells.len(), |cell| is_cut(&tree.vertices.at_corners(cell, levels)));
    (0..).zip(are_cut).filter_map(|(cell, is_cut)| is_cut.then_some(cell)).collect()
}

/// The volume, and how fast it falls as a constant is added to φ.
fn volume_and_area(tree: &Octree, levels: &[f64], wants_area: bool) -> [f64; 2] {
    let parts = generate(tree.cells.len(), |cell| {
        let corners = tree.vertices.at_corners(cell, levels);
        let share = wet_share(&corners);
        let gain =
            if wants_area && is_cut(&corners) { wet_share(&corners.map(|level| level - NUDGE)) - share } else { 0.0 };
        [share, gain / NUDGE].map(|share| share * tree.volume(cell))
    });
    parts.iter().fold([0.0; 2], |[volume, area], part| [volume + part[0], area + part[1]])
}

pub(crate) fn volume(tree: &Octree, levels: &[f64]) -> f64 {
    volume_and_area(tree, levels, false)[0]
}

/// Adds the constant to φ that gives the volume `wanted`, by Newton's method. Returns the volumes before and after.
pub(crate) fn correct_volume(tree: &Octree, levels: &mut [f64], wanted: f64) -> [f64; 2] {
    let [mut volume, mut area] = volume_and_area(tree, levels, true);
    let (before, mut moved) = (volume, 0.0);
    while area > 0.0 && (volume - wanted).abs() > 1e-12 * wanted.abs() && moved < LARGEST_SHIFT {
        let shift = ((volume - wanted) / area).clamp(-LARGEST_SHIFT, LARGEST_SHIFT);
        levels.iter_mut().for_each(|level| *level += shift);
        // What a shift this small leaves is of the order of its square.
        if shift.abs() < 10.0 * NUDGE {
            return [before, wanted];
        }
        ([volume, area], moved) = (volume_and_area(tree, levels, true), moved + shift.abs());
    }
    [before, volume]
}

/// The mean of (|∇φ| - 1)² over the cut cells.
pub(crate) fn drift(tree: &Octree, levels: &[f64], cut: &[u32]) -> f64 {
    let square = |&cell: &u32| {
        let slope = point::length(gradient_at_centre(&tree.vertices.at_corners(cell as usize, levels)));
        (slope / tree.cells[cell as usize].width() - 1.0).powi(2)
    };
    cut.iter().map(square).sum::<f64>() / cut.len().max(1) as f64
}

/// The unit normal at each vertex within `reach` of the surface. At a wall it lies along the wall.
pub(crate) fn normals(tree: &Octree, levels: &[f64], reach: f64) -> Vec<Point> {
    generate(levels.len(), |vertex| {
        let gradient =
            if levels[vertex].abs() < reach { tree.vertices.gradient(vertex, levels, 0.0) } else { point::ORIGIN };
        point::times(point::length(gradient).max(1e-6).recip(), gradient)
    })
}

/// The sum of the principal curvatures at a cell's centre, up to that of a drop as wide as two cells.
#[inline]
pub(crate) fn curvature(tree: &Octree, normals: &[Point], cell: usize) -> f64 {
    let outward = |(corner, &vertex): (usize, &u32)| {
        point::dot(normals[vertex as usize], [0, 1, 2].map(|axis| sign_of(bit(corner, axis))))
    };
    let (sum, largest) =
        (tree.vertices.corners[cell].iter().enumerate().map(outward).sum::<f64>(), tree.extent.dimensions as f64 - 1.0);
    (0.25 * sum / tree.cells[cell].width()).clamp(-largest, largest)
}
