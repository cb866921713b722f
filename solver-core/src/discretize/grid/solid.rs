//! Solid shapes in a box, and how they cut its lines, faces and cells.
//!
//! A shape is known only by whether it holds a point. Surfaces are found by bisection, so a level set need
//! not be a distance, and a face that a plane cuts gets its exact share.

use std::sync::OnceLock;

use super::Grid;
use super::shape::{Form, Shape};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Point;
use crate::formats::picture::Panel;

const BISECTIONS: usize = 36;
/// A face that is cut is measured in this many strips each way, and a cell in as many slices.
const STRIPS: usize = 4;
/// A shape holds what lies this share of its size outside it, so that rounding cannot open a side on a grid line.
const SLACK: f64 = 1.0 + 1e-10;

/// Two opposite corners. They agree along the axis of a face.
pub(crate) type Corners = [Point; 2];

/// The union of some shapes.
pub(crate) struct Solid<'a> {
    /// With the number by which each is known.
    shapes: Vec<(usize, &'a Shape)>,
    dimensions: usize,
    bounds: [[f64; 2]; 3],
    is_periodic: [bool; 3],
    fault: OnceLock<Diagnostic>,
}

impl<'a> Solid<'a> {
    pub fn new(shapes: impl Iterator<Item = (usize, &'a Shape)>, grid: &Grid, is_periodic: [bool; 3]) -> Self {
        let bounds = [0, 1, 2].map(|axis| grid.bounds(axis));
        Self { shapes: shapes.collect(), dimensions: grid.dimensions, bounds, is_periodic, fault: OnceLock::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.shapes.is_empty()
    }

    /// Fails if a formula has been found not to be finite somewhere.
    pub fn require_finite(&self) -> Result<(), Diagnostic> {
        self.fault.get().cloned().map_or(Ok(()), Err)
    }

    /// The point of the box that stands for one outside it.
    pub fn within(&self, point: Point) -> Point {
        std::array::from_fn(|axis| match self.bounds[axis] {
            [low, high] if self.is_periodic[axis] => low + (point[axis] - low).rem_euclid(high - low),
            [low, high] => point[axis].clamp(low, high),
        })
    }

    /// The first shape that holds a point.
    pub fn owner(&self, point: Point) -> Option<usize> {
        let point = self.within(point);
        self.shapes.iter().find(|(_, shape)| self.holds(&shape.form, point) != shape.is_outside).map(|shape| shape.0)
    }

    fn holds(&self, form: &Form, point: Point) -> bool {
        // From the nearest periodic image of the centre.
        let offset = |centre: &Point| -> Point {
            std::array::from_fn(|axis| {
                let (offset, period) = (point[axis] - centre[axis], self.bounds[axis][1] - self.bounds[axis][0]);
                if self.is_periodic[axis] { offset - period * (offset / period).round() } else { offset }
            })
        };
        match form {
            Form::Round { centre, radius, direction, half_length } => {
                let offset = offset(centre);
                let along: f64 = (0..3).map(|axis| offset[axis] * direction[axis]).sum();
                let across: f64 = (0..3).map(|axis| (offset[axis] - along * direction[axis]).powi(2)).sum();
                across <= (SLACK * radius).powi(2) && along.abs() <= SLACK * half_length
            }
            Form::Box { centre, half_sizes } => {
                offset(centre).iter().zip(half_sizes).all(|(offset, half)| offset.abs() <= SLACK * half)
            }
            Form::LevelSet(function) => {
                function.at(point, 0.0).map_err(|fault| self.fault.set(fault)).is_ok_and(|level| level <= 0.0)
            }
        }
    }

    /// How far along the way from an open point to a solid one the surface is, and whose it is.
    pub fn crossing(&self, open: Point, solid: Point) -> (f64, usize) {
        let (mut low, mut high, mut owner) = (0.0, 1.0, self.owner(solid).unwrap_or(0));
        for _ in 0..BISECTIONS {
            let middle = 0.5 * (low + high);
            match self.owner(std::array::from_fn(|axis| open[axis] + middle * (solid[axis] - open[axis]))) {
                Some(nearer) => (high, owner) = (middle, nearer),
                None => low = middle,
            }
        }
        (0.5 * (low + high), owner)
    }

    /// A picture of the plane halfway along z, without what lies in the solid.
    pub fn blanked<'p>(&'p self, panel: Panel<'p>) -> Panel<'p> {
        let (value, z) = (panel.value, 0.5 * (self.bounds[2][0] + self.bounds[2][1]));
        Panel { value: Box::new(move |x, y| self.owner([x, y, z]).map_or_else(|| value(x, y), |_| f64::NAN)), ..panel }
    }

    /// The owner of the middle or of a corner.
    pub fn owner_in(&self, corners: Corners) -> Option<usize> {
        self.samples(corners).find_map(|point| self.owner(point))
    }

    fn samples(&self, [low, high]: Corners) -> impl Iterator<Item = Point> + use<> {
        let middle = std::array::from_fn(|axis| 0.5 * (low[axis] + high[axis]));
        let axes: usize = (0..self.dimensions).filter(|&axis| low[axis] != high[axis]).map(|axis| 1 << axis).sum();
        let corner =
            move |bits: usize| std::array::from_fn(|axis| if bits >> axis & 1 == 1 { high[axis] } else { low[axis] });
        [middle].into_iter().chain((0..8).filter(move |bits| bits & !axes == 0).map(corner))
    }

    /// 0 or 1 if the middle and the corners agree.
    fn whole_share(&self, corners: Corners) -> Option<f64> {
        let mut are_open = self.samples(corners).map(|point| self.owner(point).is_none());
        let first = are_open.next()?;
        (self.is_empty() || are_open.all(|is_open| is_open == first)).then_some(f64::from(u8::from(first)))
    }

    /// The share of a face across `axis` that is not solid.
    pub fn open_area(&self, axis: usize, corners @ [low, high]: Corners) -> f64 {
        self.whole_share(corners).unwrap_or_else(|| {
            let (a, b) = ((axis + 1) % 3, (axis + 2) % 3);
            let [along_a, along_b] = [a, b].map(|other| if other < self.dimensions { STRIPS } else { 1 });
            let piece = |number: usize| {
                self.open_square(&|[s, t]: [f64; 2]| {
                    let mut point = low;
                    point[a] += (high[a] - low[a]) * ((number % along_a) as f64 + s) / along_a as f64;
                    point[b] += (high[b] - low[b]) * ((number / along_a) as f64 + t) / along_b as f64;
                    point
                })
            };
            let share = (0..along_a * along_b).map(piece).sum::<f64>() / (along_a * along_b) as f64;
            // A face that only touches a surface.
            if (1e-7..=1.0 - 1e-7).contains(&share) { share } else { share.round() }
        })
    }

    /// The area of the polygon through the open corners of a unit square and the crossings on its edges.
    fn open_square(&self, point: &dyn Fn([f64; 2]) -> Point) -> f64 {
        const ROUND: [[f64; 2]; 4] = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]];
        let are_open = ROUND.map(|corner| self.owner(point(corner)).is_none());
        let mut polygon = Vec::new();
        for (this, next) in (0..4).map(|this| (this, (this + 1) % 4)) {
            polygon.extend(are_open[this].then_some(ROUND[this]));
            if are_open[this] != are_open[next] {
                let [open, solid] =
                    if are_open[this] { [ROUND[this], ROUND[next]] } else { [ROUND[next], ROUND[this]] };
                let (share, _) = self.crossing(point(open), point(solid));
                polygon.push([0, 1].map(|axis| open[axis] + share * (solid[axis] - open[axis])));
            }
        }
        let edges = polygon.iter().zip(polygon.iter().cycle().skip(1));
        0.5 * edges.map(|(from, to)| from[0] * to[1] - from[1] * to[0]).sum::<f64>()
    }

    /// The share of a cell that is not solid.
    pub fn open_volume(&self, corners @ [low, high]: Corners) -> f64 {
        let slice = |axis: usize, share: f64| {
            let mut face = corners;
            face.iter_mut().for_each(|corner| corner[axis] = low[axis] + share * (high[axis] - low[axis]));
            self.open_area(axis, face)
        };
        self.whole_share(corners).unwrap_or_else(|| {
            if self.dimensions == 2 {
                return slice(2, 0.5);
            }
            // Along the axis on which the section changes least.
            let end = |axis: usize, corner: Point| {
                let (a, b) = ((axis + 1) % 3, (axis + 2) % 3);
                self.open_square(&|[s, t]: [f64; 2]| {
                    let mut point = corner;
                    (point[a], point[b]) = (low[a] + s * (high[a] - low[a]), low[b] + t * (high[b] - low[b]));
                    point
                })
            };
            let changes = [0, 1, 2].map(|axis| (end(axis, low) - end(axis, high)).abs());
            let axis = (0..3).min_by(|&a, &b| changes[a].total_cmp(&changes[b])).unwrap_or(0);
            (0..STRIPS).map(|strip| slice(axis, (strip as f64 + 0.5) / STRIPS as f64)).sum::<f64>() / STRIPS as f64
        })
    }
}
