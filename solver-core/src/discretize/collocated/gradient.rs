//! Gradients by least squares over the cells that share a node (Danilov, Terekhov and Vassilevski 2024, section 5.2).
//!
//! ```text
//! C_i G_i = m_i = Σ_n Σ_j ω_nj (x_j - x_i) ⊗ (U_j - U_i),    ω_nj = 1 / |x_j - x_n|²
//! ```
//! n runs over the nodes of cell i and j over the cells of node n, so a neighbour counts once for each shared node.
//! The inner sums belong to the node alone. A tetrahedron thus reaches its 70 neighbours through 4 nodes.

use std::array::from_fn;

use super::TASK;
use super::geometry::Geometry;
use crate::base::formula::Point;
use crate::base::parallel::{for_chunks, generate, vectorised};
use crate::base::point::{self, ORIGIN, dot, minus};
use crate::linalg::block_csr::{Block, inverse, plus, scaled};
use crate::mesh::forest::Forest;

/// Neighbours whose C has a smaller determinant, against its diagonal, lie in a line or a plane.
const DEGENERATE: f64 = 1e-12;

/// The derivative of N fields along each axis.
pub(crate) type Slopes<const N: usize> = [[f64; N]; 3];

/// Σ ω (x_j - x_n) ⊗ U_j of a node, and then Σ ω U_j.
pub(crate) type NodeSums<const N: usize> = [[f64; N]; 4];

pub(crate) struct LeastSquares<'a> {
    pub forest: &'a Forest,
    pub geometry: &'a Geometry,
    /// ω (x_j - x_n) and ω, for each entry of [`Forest::around`].
    weights: Vec<[f64; 4]>,
    /// Σ ω (x_j - x_i), C and C⁻¹ of each cell.
    biases: Vec<Point>,
    pub spreads: Vec<Block<3>>,
    inverses: Vec<Block<3>>,
}

/// U + G d.
#[inline(always)]
pub(crate) fn extrapolated<const N: usize>(value: [f64; N], slopes: &Slopes<N>, d: Point) -> [f64; N] {
    plus(plus(plus(value, d[0], slopes[0]), d[1], slopes[1]), d[2], slopes[2])
}

impl<'a> LeastSquares<'a> {
    pub fn new(forest: &'a Forest, geometry: &'a Geometry) -> Self {
        let (Geometry { centres, points, .. }, mut weights) =
            (geometry, Vec::with_capacity(forest.around.entries.len()));
        let mut moments = vec![[[0.0; 4]; 4]; points.len()];
        for (node, moments) in moments.iter_mut().enumerate() {
            for &cell in forest.around.get(node) {
                let offset @ [x, y, z] = minus(centres[cell as usize], points[node]);
                let (row, weight) = ([x, y, z, 1.0], dot(offset, offset).recip());
                let weighted = scaled(weight, row);
                *moments = from_fn(|k| plus(moments[k], row[k], weighted));
                weights.push(weighted);
            }
        }
        let sums = super::each(0..centres.len(), (ORIGIN, [ORIGIN; 3]), |cell| {
            let (mut bias, mut spread) = (ORIGIN, [ORIGIN; 3]);
            for &node in forest.nodes.get(cell) {
                let (s, e) = (&moments[node as usize], minus(centres[cell], points[node as usize]));
                let own: Point = from_fn(|k| s[3][k] - e[k] * s[3][3]);
                bias = point::plus(bias, 1.0, own);
                spread = from_fn(|k| from_fn(|l| spread[k][l] + s[k][l] - e[l] * s[3][k] - e[k] * own[l]));
            }
            (bias, made_regular(spread, forest.dimension))
        });
        let (biases, spreads): (_, Vec<_>) = sums.into_iter().unzip();
        let inverses = generate(spreads.len(), |cell| inverse(&spreads[cell]));
        Self { forest, geometry, weights, biases, spreads, inverses }
    }

    /// The first half of a gradient.
    pub fn sum_at_nodes<const N: usize>(&self, values: &[[f64; N]], sums: &mut [NodeSums<N>]) {
        let around = &self.forest.around;
        for_chunks(sums, TASK / 4, &|first, sums| {
            vectorised!(for (node, slot) in (first..).zip(sums) {
                let mut sums = [[0.0; N]; 4];
                for (&cell, weights) in around.get(node).iter().zip(&self.weights[around.span(node)]) {
                    for k in 0..4 {
                        sums[k] = plus(sums[k], weights[k], values[cell as usize]);
                    }
                }
                *slot = sums;
            });
        });
    }

    /// m of a cell with this value.
    #[inline(always)]
    pub fn moment<const N: usize>(&self, cell: usize, value: [f64; N], sums: &[NodeSums<N>]) -> Slopes<N> {
        let mut moment = [[0.0; N]; 3];
        for &node in self.forest.nodes.get(cell) {
            let offset = minus(self.geometry.centres[cell], self.geometry.points[node as usize]);
            let sums = &sums[node as usize];
            for k in 0..3 {
                moment[k] = plus(moment[k], 1.0, plus(sums[k], -offset[k], sums[3]));
            }
        }
        for (moment, bias) in moment.iter_mut().zip(self.biases[cell]) {
            *moment = plus(*moment, -bias, value);
        }
        moment
    }

    /// C⁻¹ m.
    #[inline(always)]
    pub fn solved<const N: usize>(&self, cell: usize, moment: &Slopes<N>) -> Slopes<N> {
        let ([x, y, z], zero) = (self.inverses[cell], [0.0; N]);
        [extrapolated(zero, moment, x), extrapolated(zero, moment, y), extrapolated(zero, moment, z)]
    }

    pub fn slopes<const N: usize>(&self, values: &[[f64; N]]) -> Vec<Slopes<N>> {
        let mut sums = vec![[[0.0; N]; 4]; self.geometry.points.len()];
        self.sum_at_nodes(values, &mut sums);
        super::each(0..values.len(), [[0.0; N]; 3], |cell| self.solved(cell, &self.moment(cell, values[cell], &sums)))
    }

    pub fn gradients(&self, values: &[f64]) -> Vec<Point> {
        self.slopes::<1>(values.as_chunks().0).into_iter().map(|[[x], [y], [z]]| [x, y, z]).collect()
    }
}

/// Gives no slope along an axis that a 2D mesh lacks, and a damped one where too few neighbours leave it open.
fn made_regular(mut spread: Block<3>, dimension: usize) -> Block<3> {
    let trace = (spread[0][0] + spread[1][1] + spread[2][2]).max(1.0);
    if dimension == 2 {
        spread[2][2] = trace;
    }
    let determinant = dot(spread[0], point::cross(spread[1], spread[2]));
    if determinant <= DEGENERATE * trace.powi(3) {
        (0..3).for_each(|k| spread[k][k] += 1e-3 * trace);
    }
    spread
}

/// The share of a gradient that keeps the value at each of `offsets` within the range (Barth and Jespersen 1989).
#[inline(always)]
pub(crate) fn limiter(value: f64, gradient: Point, [low, high]: [f64; 2], offsets: impl Iterator<Item = Point>) -> f64 {
    let (fall, rise) =
        offsets.map(|d| dot(gradient, d)).fold((0.0, 0.0), |(a, b), change| (change.min(a), change.max(b)));
    let share = |room: f64, change: f64| if change > room { room / change } else { 1.0 };
    share(high - value, rise).min(share(value - low, -fall))
}
