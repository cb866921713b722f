//! Finds the cell of a point, to sample fields anywhere.

use super::space::Space;
use crate::base::formula::Point;
use crate::base::point::{self, dot};
use crate::discretize::grid::probe::Sampled;
use crate::mesh::bins::Bins;
use crate::mesh::simplex::{self, Barycentric, Simplex};

/// A point this far outside in λ still counts, as one on a round wall that the mesh has as a polygon.
const MARGIN: f64 = 0.02;
/// A middle node this far from its chord, in λ, lies on it.
const STRAIGHT: f64 = 1e-10;

pub(crate) struct Locator<'a> {
    space: &'a Space,
    positions: &'a [Point],
    chords: Vec<Chords>,
    bins: Bins,
}

/// The straight cell on the corners of one that may be curved.
struct Chords {
    first_corner: Point,
    slopes: [Point; 4],
    /// A bound on how far the cell reaches beyond it, in λ.
    bulge: f64,
}

/// A cell, and a place in it.
pub(crate) type Spot = (usize, Barycentric);

impl Chords {
    fn of(shape: &Simplex) -> Self {
        let straight = Simplex::new(shape.dimension, false, |corner| shape.nodes[corner]);
        let slopes = straight.metric(simplex::centre(shape.dimension)).slopes;
        let offsets = shape.nodes.iter().zip(straight.nodes).map(|(&node, on_chord)| point::minus(node, on_chord));
        let farthest = offsets.flat_map(|offset| slopes.map(|slope| dot(slope, offset).abs())).fold(0.0, f64::max);
        // The shape functions of the middles sum to at most this.
        Self { first_corner: shape.nodes[0], slopes, bulge: 1.5 * farthest }
    }

    fn locate(&self, point: Point) -> Barycentric {
        let mut at = self.slopes.map(|slope| dot(slope, point::minus(point, self.first_corner)));
        at[0] += 1.0;
        at
    }
}

impl<'a> Locator<'a> {
    pub fn new(space: &'a Space, positions: &'a [Point]) -> Self {
        let of_cell = |cell: usize| {
            let chords = Chords::of(&space.element(cell, positions).shape);
            let [low, high] = point::bounds(space.nodes(cell).iter().map(|&node| positions[node as usize]));
            let (size, share) = (point::minus(high, low), if chords.bulge > STRAIGHT { 0.15 } else { MARGIN });
            (chords, [point::plus(low, -share, size), point::plus(high, share, size)])
        };
        let (chords, boxes): (Vec<_>, Vec<_>) = (0..space.cell_count()).map(of_cell).unzip();
        Self { space, positions, chords, bins: Bins::new(&boxes) }
    }

    pub fn find(&self, point: Point) -> Option<Spot> {
        let depth = |at: &Barycentric| at[..=self.space.dimension].iter().copied().fold(1.0, f64::min);
        let (mut best, mut deepest) = (None, -MARGIN);
        for cell in self.bins.near(point) {
            let (mut at, bulge) = (self.chords[cell].locate(point), self.chords[cell].bulge);
            if depth(&at) + bulge <= deepest {
                continue;
            } else if bulge > STRAIGHT {
                let shape = self.space.element(cell, self.positions).shape;
                at = shape.locate(point);
                if point::length(point::minus(shape.position(at), point)) >= 1e-6 * shape.diameter() {
                    continue;
                }
            }
            if depth(&at) > deepest {
                (best, deepest) = (Some((cell, at)), depth(&at));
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
