//! The corners of the cells, from a block-centred or a corner-point description. The third coordinate is depth.

use std::array::from_fn;

use crate::base::formula::Point;
use crate::base::point::{self, cross, dot, minus, plus};

/// Bit `a` of a corner's number is its side along axis `a`.
pub(in crate::models::reservoir) struct Hexahedron(pub [Point; 8]);

/// A straight line through two points, on which corners are found by their depth.
#[derive(Clone, Copy)]
pub(in crate::models::reservoir) struct Pillar(pub [Point; 2]);

pub(in crate::models::reservoir) enum Geometry {
    /// Each cell's least corner and its sizes.
    Blocks(Vec<[Point; 2]>),
    CornerPoints {
        pillars: Vec<Pillar>,
        depths: Vec<f64>,
    },
}

impl Pillar {
    pub fn at(&self, depth: f64) -> Point {
        let [top, bottom] = self.0;
        let share = if bottom[2] == top[2] { 0.0 } else { (depth - top[2]) / (bottom[2] - top[2]) };
        let [x, y, _] = plus(top, share, minus(bottom, top));
        [x, y, depth]
    }
}

impl Geometry {
    pub fn cell(&self, [nx, ny, _]: [usize; 3], [i, j, k]: [usize; 3]) -> Hexahedron {
        Hexahedron(from_fn(|corner| {
            let side: [usize; 3] = from_fn(|axis| corner >> axis & 1);
            match self {
                Self::Blocks(blocks) => {
                    let [least, sizes] = blocks[i + nx * (j + ny * k)];
                    from_fn(|axis| least[axis] + side[axis] as f64 * sizes[axis])
                }
                Self::CornerPoints { pillars, depths } => {
                    let depth = depths[2 * i + side[0] + 2 * nx * (2 * j + side[1] + 2 * ny * (2 * k + side[2]))];
                    pillars[i + side[0] + (nx + 1) * (j + side[1])].at(depth)
                }
            }
        }))
    }
}

impl Hexahedron {
    /// The corners of the face on one side along an axis, in a ring. Those of a side face begin with its top edge.
    pub fn face(&self, axis: usize, side: usize) -> [Point; 4] {
        let [first, second] = [[2, 4], [1, 4], [1, 2]][axis];
        [0, first, first | second, second].map(|corner| self.0[corner | side << axis])
    }

    pub fn centre(&self) -> Point {
        point::mean(self.0.into_iter())
    }

    /// From the middle of one face to that of the opposite one.
    pub fn span(&self, axis: usize) -> Point {
        minus(point::mean(self.face(axis, 1).into_iter()), point::mean(self.face(axis, 0).into_iter()))
    }

    /// The sizes in plan along the first two axes, and the thickness.
    pub fn sizes(&self) -> [f64; 3] {
        let in_plan = |[x, y, _]: Point| x.hypot(y);
        [in_plan(self.span(0)), in_plan(self.span(1)), self.span(2)[2]]
    }

    /// The trilinear map from the unit cube.
    pub fn point_at(&self, at: Point) -> Point {
        let weight = |corner: usize| {
            (0..3).map(|axis| if corner >> axis & 1 == 1 { at[axis] } else { 1.0 - at[axis] }).product()
        };
        point::weighted((0..8).map(|corner| (weight(corner), self.0[corner])))
    }

    /// The determinant of that map.
    pub fn density_at(&self, at: Point) -> f64 {
        let end = |axis: usize, side: f64| self.point_at(from_fn(|other| if other == axis { side } else { at[other] }));
        let [u, v, w] = from_fn(|axis| minus(end(axis, 1.0), end(axis, 0.0)));
        dot(cross(u, v), w)
    }

    /// Exact for faces that are not plane, too.
    pub fn volume(&self) -> f64 {
        let from_first = |face: [Point; 4]| dot(minus(point::mean(face.into_iter()), self.0[0]), area(face));
        let along = |axis: usize| from_first(self.face(axis, 1)) - from_first(self.face(axis, 0));
        (along(0) - along(1) + along(2)).abs() / 3.0
    }
}

/// The area vector of a ring of four points.
pub(super) fn area([a, b, c, d]: [Point; 4]) -> Point {
    point::times(0.5, cross(minus(c, a), minus(d, b)))
}
