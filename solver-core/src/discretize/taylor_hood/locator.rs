//! Finds the cell of a point, to sample fields anywhere.

use super::space::Space;
use crate::base::formula::Point;
use crate::base::point;
use crate::discretize::grid::probe::Sampled;
use crate::mesh::bins::Bins;
use crate::mesh::simplex::{self, Barycentric};

/// A point this far outside in λ still counts, as one on a round wall that the mesh has as a polygon.
const MARGIN: f64 = 0.02;

pub(crate) struct Locator<'a> {
    space: &'a Space,
    positions: &'a [Point],
    boxes: Vec<[Point; 2]>,
    bins: Bins,
}

/// A cell, and a place in it.
pub(crate) type Spot = (usize, Barycentric);

impl<'a> Locator<'a> {
    pub fn new(space: &'a Space, positions: &'a [Point]) -> Self {
        let of_cell = |cell: usize| {
            let [low, high] = point::bounds(space.nodes(cell).iter().map(|&node| positions[node as usize]));
            let (size, share) = (point::minus(high, low), if space.is_curved { 0.15 } else { MARGIN });
            [point::plus(low, -share, size), point::plus(high, share, size)]
        };
        let boxes: Vec<_> = (0..space.cell_count()).map(of_cell).collect();
        Self { space, positions, bins: Bins::new(&boxes), boxes }
    }

    pub fn find(&self, point: Point) -> Option<Spot> {
        let is_in_box = |&cell: &usize| {
            (0..3).all(|axis| (self.boxes[cell][0][axis]..=self.boxes[cell][1][axis]).contains(&point[axis]))
        };
        let (mut best, mut deepest) = (None, -MARGIN);
        for cell in self.bins.near(point).filter(is_in_box) {
            let shape = self.space.element(cell, self.positions).shape;
            let at = shape.locate(point);
            let depth = at[..=shape.dimension].iter().copied().fold(1.0, f64::min);
            if depth > deepest && point::length(point::minus(shape.position(at), point)) < 1e-6 * shape.diameter() {
                (best, deepest) = (Some((cell, at)), depth);
            }
            if deepest >= 0.0 {
                break;
            }
        }
        best
    }

    /// A field of the nodes at a spot. It is not a number outside the mesh.
    pub fn value(&self, spot: Option<Spot>, field: &[f64]) -> f64 {
        spot.map_or(f64::NAN, |(cell, at)| {
            let weights = simplex::values(self.space.dimension, at);
            self.space.nodes(cell).iter().zip(weights).map(|(&node, weight)| weight * field[node as usize]).sum()
        })
    }
}

/// A field of the nodes, for a probe.
pub(crate) struct Column<'a>(pub &'a Locator<'a>, pub Vec<f64>);

impl Sampled for Column<'_> {
    fn at(&self, point: Point) -> f64 {
        self.0.value(self.0.find(point), &self.1)
    }
}
