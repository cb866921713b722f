//! A field along a probe's line, and on a lattice.
//!
//! Both go through the cells and find the samples in each, since stretched cells would crowd the bins of a search.

use crate::base::formula::Point;
use crate::base::point::{self, dot, minus};
use crate::discretize::grid::probe::{Probe, Sampled};
use crate::mesh::adapt::triangulation::{Triangulation, present};
use crate::mesh::simplex::Barycentric;

/// A point this far outside in λ still counts, as one on a round wall that the mesh has as a polygon.
const MARGIN: f64 = 0.02;

/// The values at the equally spaced points of a probe. They are not numbers outside the mesh.
pub(super) struct Profile {
    start: Point,
    step: Point,
    values: Vec<f64>,
}

/// Which of `count` points, whose λ go from `first` in equal steps, have none below `-margin`.
fn inside(first: Barycentric, steps: Barycentric, count: usize, margin: f64) -> std::ops::Range<usize> {
    let (mut low, mut high) = (0.0, count as f64 - 1.0);
    for (first, step) in first.into_iter().zip(steps) {
        let crossing = -(first + margin) / step;
        if step > 0.0 {
            low = crossing.max(low);
        } else if step < 0.0 {
            high = crossing.min(high);
        } else if first < -margin {
            return 0..0;
        }
    }
    if low <= high { low.ceil() as usize..high as usize + 1 } else { 0..0 }
}

impl Profile {
    pub fn new(mesh: &Triangulation, field: &[f64], probe: &Probe) -> Self {
        let points = probe.points();
        let (start, count) = (points[0], points.len());
        let step = point::times((count.max(2) as f64 - 1.0).recip(), minus(points[count - 1], start));
        let (mut values, mut depths) = (vec![f64::NAN; count], vec![f64::NEG_INFINITY; count]);
        for (cell, &corners) in mesh.cells.iter().enumerate() {
            let slopes = mesh.gradients(cell).slopes;
            for index in inside(mesh.shares(cell, &slopes, start), slopes.map(|slope| dot(slope, step)), count, MARGIN)
            {
                let at = mesh.shares(cell, &slopes, points[index]);
                if mesh.depth(at) > depths[index] {
                    (values[index], depths[index]) = (mesh.value(corners, at, field), mesh.depth(at));
                }
            }
        }
        Self { start, step, values }
    }
}

impl Sampled for Profile {
    fn at(&self, place: Point) -> f64 {
        let index = dot(minus(place, self.start), self.step) / dot(self.step, self.step);
        self.values[(index.round() as usize).min(self.values.len() - 1)]
    }
}

pub(super) fn is_outside(mesh: &Triangulation, probe: &Probe) -> bool {
    Profile::new(mesh, &vec![0.0; mesh.points.len()], probe).values.iter().all(|value| value.is_nan())
}

/// `count` coordinates at the middles of equal parts.
pub(super) fn middles(low: f64, high: f64, count: usize) -> Vec<f64> {
    (0..count).map(|index| low + (high - low) * (index as f64 + 0.5) / count as f64).collect()
}

/// At the tensor product of equally spaced coordinates, with x fastest. Outside the mesh the values are not numbers.
pub(super) fn on_lattice(mesh: &Triangulation, field: &[f64], axes: &[Vec<f64>; 3]) -> Vec<f64> {
    let [xs, ys, zs] = axes;
    let (mut values, step) = (vec![f64::NAN; xs.len() * ys.len() * zs.len()], xs.get(1).map_or(0.0, |x| x - xs[0]));
    for (cell, &corners) in mesh.cells.iter().enumerate() {
        let [low, high] = point::bounds(present(corners).map(|corner| mesh.points[corner]));
        let within = |axis: usize| {
            axes[axis].partition_point(|&x| x < low[axis])..axes[axis].partition_point(|&x| x <= high[axis])
        };
        let (rows, slopes) = (within(1), mesh.gradients(cell).slopes);
        for (j, k) in within(2).flat_map(|k| rows.clone().map(move |j| (j, k))) {
            let shares = |i: usize| mesh.shares(cell, &slopes, [xs[i], ys[j], zs[k]]);
            for i in inside(shares(0), slopes.map(|slope| slope[0] * step), xs.len(), 1e-9) {
                values[i + xs.len() * (j + ys.len() * k)] = mesh.value(corners, shares(i), field);
            }
        }
    }
    values
}
