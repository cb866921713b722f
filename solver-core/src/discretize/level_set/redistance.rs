//! Makes φ a signed distance again, |∇φ| = 1, and leaves its zeros where they are.
//!
//! The corners of cut cells get their distance by one of the three methods of Nikitin, Olshanskii, Terekhov and
//! Vassilevski, and fast marching does the rest. The fourth way finds the closest point on the cubic interpolant
//! (Chopp 2001) for a whole band, which is what gives a curvature that converges. The cubic is straightened at kinks,
//! since the one in the middle of a thin sheet would thicken it each time.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::contour::for_triangles;
use super::marching::march;
use super::{cut_cells, is_cut};
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point::{self, cross, dot, length, minus, plus};
use crate::discretize::octree::interpolation::{Cubic, Place};
use crate::discretize::octree::{NONE, Octree, indices};

/// φ is an accurate distance up to this far from the surface.
pub(crate) const ACCURATE: f64 = 3.0;
const MOST_PROJECTIONS: usize = 8;
/// A closest point is trusted if its distance is this near to the estimate.
const TRUSTED_CHANGE: f64 = 0.4;

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Redistancing {
    #[default]
    Cubic,
    Edges,
    Triangles,
    Trilinear,
}

fn mark_corners(tree: &Octree, levels: &[f64]) -> Vec<bool> {
    let mut is_marked = vec![false; levels.len()];
    let corners = cut_cells(tree, levels).into_iter().flat_map(|cell| tree.vertices.corners[cell as usize]);
    corners.for_each(|vertex| is_marked[vertex as usize] = true);
    is_marked
}

/// A distance of zero would turn a wet vertex dry.
fn signed(distances: &[f64], levels: &[f64]) -> Vec<f64> {
    generate(
        levels.len(),
        |vertex| if levels[vertex] < 0.0 { -distances[vertex].max(1e-12) } else { distances[vertex] },
    )
}

/// Keeps φ near the surface, and makes it a distance further out.
pub(crate) fn march_outwards(tree: &Octree, levels: &[f64]) -> Vec<f64> {
    let mut is_near = mark_corners(tree, levels);
    // Small values that are not beside the surface are what is left of one that has closed.
    for _ in 0..ACCURATE as usize {
        is_near = generate(levels.len(), |vertex| {
            is_near[vertex]
                || (levels[vertex].abs() < ACCURATE && tree.vertices.linked(vertex).any(|other| is_near[other]))
        });
    }
    let mut distances =
        generate(levels.len(), |vertex| if is_near[vertex] { levels[vertex].abs() } else { f64::INFINITY });
    march(tree, &mut distances);
    signed(&distances, levels)
}

impl Redistancing {
    pub fn apply(self, tree: &Octree, levels: &[f64]) -> Vec<f64> {
        let (is_corner, vertices) = (mark_corners(tree, levels), &tree.vertices);
        let cubic = (self == Self::Cubic).then(|| Cubic::new(tree, levels).straightened());
        let mut distances = generate(levels.len(), |vertex| match (self, &cubic) {
            _ if !is_corner[vertex] => f64::INFINITY,
            (Self::Edges, _) => by_edges(tree, levels, vertex),
            (_, None) => by_triangles(tree, levels, vertex, self == Self::Trilinear),
            (_, Some(cubic)) => closest(tree, cubic, vertex, downhill(tree, levels, vertex))
                .unwrap_or_else(|| by_triangles(tree, levels, vertex, false)),
        });
        march(tree, &mut distances);
        let rough = signed(&distances, levels);
        let Some(cubic) = cubic else { return rough };
        let polished = generate(levels.len(), |vertex| {
            let guess = || point::times(-rough[vertex], point::unit(vertices.gradient(vertex, &rough, 1.0)));
            let is_wanted = !is_corner[vertex] && distances[vertex] < ACCURATE + 0.5;
            is_wanted.then(|| closest(tree, &cubic, vertex, guess())).flatten().unwrap_or(distances[vertex])
        });
        signed(&polished, levels)
    }
}

/// The way from a vertex to where the tangent of φ is zero.
fn downhill(tree: &Octree, levels: &[f64], vertex: usize) -> Point {
    let gradient = tree.vertices.gradient(vertex, levels, 1.0);
    point::times(-levels[vertex] / dot(gradient, gradient), gradient)
}

/// The distance to the zeros of the cubic, by Newton's method from the way `guess` to them.
fn closest(tree: &Octree, cubic: &Cubic, vertex: usize, guess: Point) -> Option<f64> {
    let (start, mut way) = (tree.vertices.point(vertex), guess);
    let is_on_mirror =
        |axis: usize| matches!(tree.vertices.links[vertex][axis], [low, high] if low.vertex == high.vertex);
    for _ in 0..MOST_PROJECTIONS {
        let place = (length(way) < 2.0 * ACCURATE).then(|| tree.place(plus(start, 1.0, way)))??;
        let (level, mut gradient) = cubic.with_gradient(&place);
        (0..3).filter(|&axis| is_on_mirror(axis)).for_each(|axis| gradient[axis] = 0.0);
        // Past a wall the surface goes on as its tangent plane.
        let inside = if place.is_moved { tree.way_to(&place, start) } else { way };
        let next = point::times((dot(inside, gradient) - level) / dot(gradient, gradient), gradient);
        // The distance errs by the square of this.
        if length(minus(next, way)) < 0.01 {
            let distance = length(next);
            return ((distance - length(guess)).abs() < TRUSTED_CHANGE).then_some(distance);
        }
        way = next;
    }
    None
}

/// Method 1: the height of the simplex that the crossings on a cell's edges span. Infinite without a crossing.
fn by_edges(tree: &Octree, levels: &[f64], vertex: usize) -> f64 {
    let own = levels[vertex];
    let steepest = tree.vertices.links[vertex].map(|links| {
        let crossed =
            links.iter().filter(|link| link.vertex != NONE && (levels[link.vertex as usize] < 0.0) != (own < 0.0));
        crossed
            .map(|link| (1.0 - levels[link.vertex as usize] / own).abs() / f64::from(link.length))
            .fold(0.0, f64::max)
    });
    length(steepest).recip()
}

/// Method 2: the distance to the nearest triangle. Method 3 goes along each triangle's normal to the trilinear φ.
fn by_triangles(tree: &Octree, levels: &[f64], vertex: usize, is_trilinear: bool) -> f64 {
    let (place, mut nearest) = (tree.vertices.places[vertex], f64::INFINITY);
    let mut visit = |cell: usize, offset: Point| {
        let (corners, width) = (tree.vertices.at_corners(cell, levels), tree.cells[cell].width());
        if is_cut(&corners) && width * length(offset.map(|along| along - along.clamp(0.0, 1.0))) < nearest {
            for_triangles(&corners, &mut |edges| {
                let triangle = edges.map(|edge| minus(edge.crossing(&corners), offset));
                let distance =
                    if is_trilinear { to_trilinear(triangle, &corners, offset) } else { to_triangle(triangle) };
                nearest = nearest.min(width * distance);
            });
        }
    };
    for (cell, corner) in tree.vertices.cells_around(vertex) {
        visit(cell, [0, 1, 2].map(|axis| (corner >> axis & 1) as f64));
    }
    for index in indices(place.map(|along| along - 2), place.map(|along| along + 1)) {
        let (offset, cell) = ([0, 1, 2].map(|axis| place[axis] - index[axis]), tree.locate(index));
        // The cell must not lie behind a thin wall.
        let between = [0, 1, 2].map(|axis| index[axis].clamp(place[axis] - 1, place[axis]));
        if between != index && cell != NONE && tree.level(cell) == 0 && tree.locate(between) != NONE {
            visit(cell as usize, offset.map(f64::from));
        }
    }
    nearest
}

/// From the origin.
fn to_triangle(corners: [Point; 3]) -> f64 {
    let normal = cross(minus(corners[1], corners[0]), minus(corners[2], corners[0]));
    let edges = [0, 1, 2].map(|k| (corners[k], corners[(k + 1) % 3]));
    if edges.iter().all(|&(from, to)| dot(cross(from, to), normal) > 0.0) {
        return dot(corners[0], normal).abs() / length(normal);
    }
    let to_edge = |(from, to): (Point, Point)| {
        let along = minus(to, from);
        length(plus(from, (-dot(from, along) / dot(along, along).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0), along))
    };
    edges.map(to_edge).into_iter().fold(f64::INFINITY, f64::min)
}

/// From `start` along the normal of a triangle that is given from there, or to a corner if that is nearer.
fn to_trilinear(triangle: [Point; 3], corners: &[f64; 8], start: Point) -> f64 {
    let to_corner = triangle.map(length).into_iter().fold(f64::INFINITY, f64::min);
    let normal = point::unit(cross(minus(triangle[1], triangle[0]), minus(triangle[2], triangle[0])));
    let normal = point::times(dot(normal, triangle[0]).signum(), normal);
    let level = |distance: f64| Place { at: plus(start, distance, normal), ..Place::default() }.mix(*corners);
    // The cubic that φ is along the line is followed a little past the cell, so that a line near an edge is not lost.
    let (mut near, mut far) = (0.0, to_corner);
    for axis in 0..3 {
        let [first, second] = [-0.25, 1.25].map(|bound| (bound - start[axis]) / normal[axis]);
        (near, far) = (first.min(second).max(near), first.max(second).min(far));
    }
    if !(near < far && level(near) * level(far) < 0.0) {
        return to_corner;
    }
    let is_wet = level(near) < 0.0;
    for _ in 0..24 {
        let middle = 0.5 * (near + far);
        *if (level(middle) < 0.0) == is_wet { &mut near } else { &mut far } = middle;
    }
    near
}
