//! The gradient of a cell on the boundary, whose conditions join its least squares (equation 18 of the paper).
//!
//! ```text
//! α (u + (∇u) d - w) + β (τ n - (p + ∇p·d) n - t) = 0,    along the normal and two tangents of each face
//! ```
//! These rows tie the components together, so all twelve derivatives are found at once. The pressure is measured in
//! κ times a velocity, so that rows can be scaled to one length whatever the units.

use std::array::from_fn;

use super::flux::{Law, OuterFace, State, state, velocity};
use crate::base::formula::Point;
use crate::base::point::{self, cross, dot, minus};
use crate::discretize::collocated::gradient::Slopes;
use crate::linalg::block_csr::{self as blocks, Block};

/// Of a row, beside neighbours that count once for each shared node.
const ROW_WEIGHT: f64 = 4.0;

/// coefficients · G = α e·(w - u) + β e·(t + p n), over the row's length.
#[derive(Clone)]
struct Row {
    /// The place among the outer faces.
    face: usize,
    direction: Point,
    alpha: f64,
    beta: f64,
    coefficients: [f64; 12],
}

#[derive(Clone, Default)]
pub(super) struct Rim {
    rows: Vec<Row>,
    /// Of the normal equations. It is symmetric.
    inverse: Block<12>,
    kappa: f64,
}

impl Rim {
    /// `spread` is the matrix C of the cell's neighbours, and `own` has the places of its faces in `outer`.
    pub fn new(law: Law, spread: &Block<3>, own: &[usize], outer: &[OuterFace]) -> Self {
        let mut normal: Block<12> = from_fn(|i| from_fn(|j| if i % 4 == j % 4 { spread[i / 4][j / 4] } else { 0.0 }));
        let (kappa, mut rows) = (outer[own[0]].side.kappa, Vec::with_capacity(3 * own.len()));
        for &face in own {
            let OuterFace { side, closure, .. } = &outer[face];
            let (n, d) = (side.normal, side.reach);
            let tangent = point::unit(cross(n, point::IDENTITY[if n[2].abs() < 0.7 { 2 } else { 0 }]));
            for (e, along) in [(n, 0), (tangent, 1), (cross(n, tangent), 1)] {
                let (alpha, beta) = (closure.weights.alpha[along], closure.weights.beta[along]);
                let viscous = beta * side.viscosity;
                let of_axis = |k: usize| {
                    let of_velocity =
                        point::plus(point::times(alpha * d[k] + viscous * n[k], e), law.transposed * viscous * e[k], n);
                    state(of_velocity, -beta * kappa * d[k] * dot(e, n))
                };
                let row = flattened([of_axis(0), of_axis(1), of_axis(2)]);
                let scale = (ROW_WEIGHT / blocks::dot(&row, &row)).sqrt();
                let coefficients = blocks::scaled(scale, row);
                normal.iter_mut().zip(coefficients).for_each(|(sum, own)| *sum = blocks::plus(*sum, own, coefficients));
                rows.push(Row { face, direction: e, alpha: scale * alpha, beta: scale * beta, coefficients });
            }
        }
        Self { rows, inverse: blocks::pivoted_inverse(&normal), kappa }
    }

    /// From the cell's state and its moment m. `given` and `outlets` are those of [`OuterFace::data`].
    #[inline(always)]
    pub fn slopes(
        &self,
        own: State,
        mut moment: Slopes<4>,
        outer: &[OuterFace],
        given: f64,
        outlets: &[f64],
    ) -> Slopes<4> {
        moment.iter_mut().for_each(|along| along[3] /= self.kappa);
        let (mut load, mut solution) = (flattened(moment), [0.0; 12]);
        for Row { face, direction, alpha, beta, coefficients } in &self.rows {
            let ([w, t], n) = (outer[*face].data(given, outlets), outer[*face].side.normal);
            let unmet =
                alpha * dot(*direction, minus(w, velocity(own))) + beta * dot(*direction, point::plus(t, own[3], n));
            load = blocks::plus(load, unmet, *coefficients);
        }
        for (column, part) in self.inverse.iter().zip(load) {
            solution = blocks::plus(solution, part, *column);
        }
        from_fn(|k| [solution[4 * k], solution[4 * k + 1], solution[4 * k + 2], self.kappa * solution[4 * k + 3]])
    }
}

#[inline(always)]
fn flattened(slopes: Slopes<4>) -> [f64; 12] {
    from_fn(|i| slopes[i / 4][i % 4])
}
