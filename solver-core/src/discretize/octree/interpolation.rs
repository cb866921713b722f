//! Fields at the vertices, anywhere in the tree.
//!
//! ```text
//! cubic in 1D:  (1 - ξ) [f₀ - ξ (2 - ξ) h² f₀''/6] + ξ [f₁ - (1 - ξ)(1 + ξ) h² f₁''/6]
//! ```
//! With second differences for f'' this is Lagrange's cubic. In 3D each axis corrects the trilinear value in this
//! way, which is of fourth order like the tricubic one, but reads only the corners of one cell of any level.

use super::{NONE, Octree, bit, indices, sign_of};
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point;

const KINK: f64 = 3.0;

/// A point in a cell.
#[derive(Clone, Copy, Default)]
pub(crate) struct Place {
    pub cell: u32,
    /// Whether the point that was asked for lay outside, so that this is the nearest.
    pub is_moved: bool,
    /// From 0 to 1 along each axis.
    pub at: Point,
}

impl Place {
    #[inline(always)]
    pub fn weights(&self) -> [f64; 8] {
        let [x, y, z] = self.at.map(|share| [1.0 - share, share]);
        std::array::from_fn(|corner| x[bit(corner, 0)] * y[bit(corner, 1)] * z[bit(corner, 2)])
    }

    #[inline(always)]
    pub fn mix(&self, corners: [f64; 8]) -> f64 {
        self.weights().into_iter().zip(corners).map(|(weight, value)| weight * value).sum()
    }
}

impl Octree {
    /// A point outside the box is brought into it. `None` deep inside a solid.
    #[inline]
    pub fn place(&self, wanted: Point) -> Option<Place> {
        let (extent, mut point, mut is_moved) = (&self.extent, wanted, false);
        for (axis, along) in point.iter_mut().enumerate() {
            let end = f64::from(extent.cells[axis]);
            if !(0.0..=end).contains(along) {
                is_moved |= !extent.is_periodic[axis] && (*along < -1e-9 || *along > end + 1e-9);
                *along = if extent.is_periodic[axis] { along.rem_euclid(end) } else { along.clamp(0.0, end) };
            }
        }
        let index = [0, 1, 2].map(|axis| (point[axis] as i32).min(extent.cells[axis] - 1));
        let within = |cell: u32, point: Point, is_moved: bool| {
            let (corner, share) = (self.cells[cell as usize].corner, self.cells[cell as usize].width().recip());
            Place { cell, is_moved, at: [0, 1, 2].map(|axis| share * (point[axis] - f64::from(corner[axis]))) }
        };
        match self.locate(index) {
            NONE => {
                self.nearest_open(index, point).map(|(cell, point, gap)| within(cell, point, is_moved || gap > 1e-9))
            }
            cell => Some(within(cell, point, is_moved)),
        }
    }

    /// The cell, the point in it and the distance.
    #[cold]
    fn nearest_open(&self, index: super::Index, point: Point) -> Option<(u32, Point, f64)> {
        let candidates = indices(index.map(|along| along - 1), index.map(|along| along + 1)).filter_map(|other| {
            let (cell, inside) = (Some(self.locate(other)).filter(|&cell| cell != NONE)?, self.extent.wrapped(other)?);
            let near = [0, 1, 2].map(|axis| point[axis].clamp(f64::from(other[axis]), f64::from(other[axis] + 1)));
            let wrapped = [0, 1, 2].map(|axis| near[axis] + f64::from(inside[axis] - other[axis]));
            Some((cell, wrapped, point::length(point::minus(near, point))))
        });
        candidates.min_by(|a, b| a.2.total_cmp(&b.2))
    }

    /// The shortest way from a point to a place.
    pub fn way_to(&self, place: &Place, from: Point) -> Point {
        let cell = self.cells[place.cell as usize];
        let way = point::minus(point::plus(cell.corner.map(f64::from), cell.width(), place.at), from);
        let periods = |axis: usize, period: f64| {
            if self.extent.is_periodic[axis] { period * (way[axis] / period).round() } else { 0.0 }
        };
        [0, 1, 2].map(|axis| way[axis] - periods(axis, self.extent.cells[axis].into()))
    }

    #[inline(always)]
    pub fn place_of_vertex(&self, vertex: usize) -> Place {
        let (cell, corner) = self.vertices.cells_around(vertex).next().expect("a vertex is a corner");
        Place { cell: cell as u32, is_moved: false, at: [0, 1, 2].map(|axis| bit(corner, axis) as f64) }
    }

    #[inline(always)]
    pub fn linear(&self, values: &[f64], place: &Place) -> f64 {
        place.mix(self.vertices.at_corners(place.cell as usize, values))
    }

    #[inline(always)]
    pub fn linear_vector(&self, values: &[Point], place: &Place) -> Point {
        let corners = self.vertices.corners[place.cell as usize].iter().map(|&vertex| values[vertex as usize]);
        point::weighted(place.weights().into_iter().zip(corners))
    }

    /// The value, within those at the corners of the cell.
    #[inline(always)]
    pub fn limited(&self, value: f64, values: &[f64], place: &Place) -> f64 {
        let corners = self.vertices.at_corners(place.cell as usize, values);
        let lesser = |a: f64, b: f64| if a < b { a } else { b };
        let least = corners.into_iter().fold(f64::INFINITY, lesser);
        let greatest = -corners.into_iter().fold(f64::INFINITY, |greatest, corner| lesser(greatest, -corner));
        if value < least { least } else { lesser(value, greatest) }
    }

    /// Where a point is after `time`, which may be negative, by the midpoint rule in equal parts.
    /// `speed` is the velocity at the start.
    #[inline]
    pub fn follow(&self, velocities: &[Point], mut from: Point, mut speed: Point, time: f64, parts: usize) -> Point {
        let (step, at) =
            (time / parts as f64, |point| self.place(point).map(|place| self.linear_vector(velocities, &place)));
        for part in 0..parts {
            if part > 0 {
                speed = at(from).unwrap_or(speed);
            }
            from = point::plus(from, step, at(point::plus(from, 0.5 * step, speed)).unwrap_or(speed));
        }
        from
    }
}

pub(crate) struct Cubic<'a> {
    tree: &'a Octree,
    /// The three second derivatives and the value.
    vertices: Vec<[f64; 4]>,
}

impl<'a> Cubic<'a> {
    pub fn new(tree: &'a Octree, values: &[f64]) -> Self {
        let vertices = generate(values.len(), |vertex| {
            let [x, y, z] = tree.vertices.bends(vertex, values);
            [x, y, z, values[vertex]]
        });
        Self { tree, vertices }
    }

    /// Makes it linear across a kink, where a second derivative is far larger than one beside it.
    pub fn straightened(self) -> Self {
        let links = &self.tree.vertices.links;
        let vertices = generate(self.vertices.len(), |vertex| {
            let mut own = self.vertices[vertex];
            for (axis, side) in self.tree.sides() {
                let other = links[vertex][axis][side].vertex as usize;
                if links.get(other).is_some_and(|links| links[axis][side].vertex != NONE) {
                    let largest = KINK * self.vertices[other][axis].abs();
                    own[axis] = own[axis].max(-largest).min(largest);
                }
            }
            own
        });
        Self { vertices, ..self }
    }

    /// For each axis and each of its ends, the factor of the second derivative there.
    #[inline(always)]
    fn factors(&self, place: &Place) -> ([[f64; 2]; 3], f64) {
        let scale = -self.tree.cells[place.cell as usize].width().powi(2) / 6.0;
        (place.at.map(|s| [scale * s * (2.0 - s), scale * (1.0 - s * s)]), scale)
    }

    #[inline(always)]
    fn corrected(&self, place: &Place) -> [f64; 8] {
        let (([x, y, z], _), corners) = (self.factors(place), &self.tree.vertices.corners[place.cell as usize]);
        std::array::from_fn(|corner| {
            let [xx, yy, zz, value] = self.vertices[corners[corner] as usize];
            value + x[bit(corner, 0)] * xx + y[bit(corner, 1)] * yy + z[bit(corner, 2)] * zz
        })
    }

    #[inline(always)]
    pub fn at(&self, place: &Place) -> f64 {
        place.mix(self.corrected(place))
    }

    #[inline]
    pub fn with_gradient(&self, place: &Place) -> (f64, Point) {
        let (corrected, scale, weights) = (self.corrected(place), self.factors(place).1, place.weights());
        let (shares, corners) = (place.at.map(|s| [1.0 - s, s]), &self.tree.vertices.corners[place.cell as usize]);
        let mut gradient = [0.0; 3];
        for (corner, &vertex) in corners.iter().enumerate() {
            for (axis, slope) in gradient.iter_mut().enumerate() {
                let [end, second, third] =
                    [axis, (axis + 1) % 3, (axis + 2) % 3].map(|other| (other, bit(corner, other)));
                let of_factor = -2.0 * scale * sign_of(end.1) * shares[axis][end.1];
                *slope += sign_of(end.1) * shares[second.0][second.1] * shares[third.0][third.1] * corrected[corner]
                    + weights[corner] * of_factor * self.vertices[vertex as usize][axis];
            }
        }
        (place.mix(corrected), point::times(self.tree.cells[place.cell as usize].width().recip(), gradient))
    }
}
