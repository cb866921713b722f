//! The exact solve on the frame of macroedges and macronodes (Gurieva, Il'in and Kardash, equations 14 to 26).
//!
//! ```text
//! A₁₁ = [ T  C ]    E = -T⁻¹ C,    S = N + Cᵀ E,    A₁₁⁻¹ on the edges = T⁻¹ + E S⁻¹ Eᵀ
//!       [ Cᵀ N ]
//! ```
//! T is tridiagonal, with a block for each edge. Each row of E has the edge's two ends.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::band::BlockInverse;
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;
use crate::linalg::assemble::{from_unordered_rows, select, transpose};
use crate::linalg::csr::Csr;
use crate::linalg::operator::Operator;
use crate::linalg::precond::{Preconditioner, coarsest};
use crate::linalg::product::product;
use crate::linalg::vector;

/// The setup keeps the inverse of S whole.
const MOST_MACRONODES: usize = 4096;

/// How the system of the macronodes is solved.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Macronodes {
    Direct,
    Chebyshev,
}

pub(super) struct Frame {
    /// For each unknown of the edges: its pivot, and its coupling to the one before it over that one's pivot.
    sweeps: Vec<(f64, f64)>,
    extension: Csr<f64>,
    restriction: Csr<f64>,
    macronodes: Box<dyn Preconditioner>,
    rhs: Vec<f64>,
}

/// Entries of A₁₁⁻¹ between unknowns of the edges. Within one edge, they must be neighbours.
pub(super) struct FrameInverse {
    of_edges: BlockInverse,
    extension: Csr<f64>,
    of_macronodes: Vec<Vec<f64>>,
}

impl FrameInverse {
    pub fn get(&self, i: usize, j: usize) -> f64 {
        let from_end = |(end, weight): (usize, f64)| weight * self.extension.row_times(j, &self.of_macronodes[end]);
        self.of_edges.get(i, j) + self.extension.row(i).map(from_end).sum::<f64>()
    }
}

impl Frame {
    /// The unknowns of `edges` come first, each edge in order, and then the macronodes.
    pub fn new(
        matrix: &Csr<f64>,
        edges: &[Range<usize>],
        how: Macronodes,
        monitor: &dyn Monitor,
    ) -> Result<(Self, FrameInverse), Failure> {
        let length = edges.last().map_or(0, |edge| edge.end);
        let count = matrix.rows() - length;
        if count > MOST_MACRONODES {
            return Err(Failure::invalid(format!(
                "macrogrid has {count} macronodes, past the limit of {MOST_MACRONODES}. Use fewer subdomains."
            )));
        }
        let on_edges: Vec<u32> = (0..length as u32).collect();
        let tridiagonal = select(matrix, &on_edges, length, |j| (j < length).then_some(j))?;
        let mut sweeps: Vec<(f64, f64)> = Vec::with_capacity(length);
        for i in 0..length {
            let coupling = if i == 0 { 0.0 } else { tridiagonal.get(i, i - 1) };
            let multiplier = sweeps.last().map_or(0.0, |before| coupling / before.0);
            sweeps.push((tridiagonal.get(i, i) - multiplier * coupling, multiplier));
        }

        let to_ends = select(matrix, &on_edges, count, |j| j.checked_sub(length))?;
        let mut extension = Csr::empty(count);
        for edge in edges {
            let mut ends: Vec<usize> = edge.clone().flat_map(|i| to_ends.row(i)).map(|(end, _)| end).collect();
            ends.sort_unstable();
            let column = |&end: &usize| {
                let mut column: Vec<f64> = edge.clone().map(|i| -to_ends.get(i, end)).collect();
                solve_tridiagonal(&sweeps[edge.clone()], &mut column);
                column
            };
            let columns: Vec<_> = ends.iter().map(column).collect();
            (0..edge.len())
                .for_each(|i| extension.push_row(ends.iter().zip(&columns).map(|(&end, column)| (end, column[i]))));
        }
        let through_edges = product(&transpose(&to_ends), &extension)?;
        let schur = from_unordered_rows((count, count), |i| {
            matrix.row(length + i).filter_map(|(j, a)| Some((j.checked_sub(length)?, a))).chain(through_edges.row(i))
        })?;
        let mut macronodes = match how {
            Macronodes::Direct => coarsest::solver(&schur, monitor)?,
            Macronodes::Chebyshev => Box::new(Chebyshev::new(schur)?),
        };
        let column = |end: usize| {
            let (mut unit, mut column) = (vec![0.0; count], vec![0.0; count]);
            unit[end] = 1.0;
            macronodes.apply(&unit, &mut column);
            column
        };
        let of_macronodes = (0..count).map(column).collect();
        let inverse = FrameInverse {
            of_edges: BlockInverse::new(&tridiagonal, edges),
            extension: extension.clone(),
            of_macronodes,
        };
        Ok((Self { sweeps, restriction: transpose(&extension), extension, macronodes, rhs: vec![0.0; count] }, inverse))
    }
}

fn solve_tridiagonal(sweeps: &[(f64, f64)], x: &mut [f64]) {
    let mut carried = 0.0;
    for (x, (_, multiplier)) in x.iter_mut().zip(sweeps) {
        *x -= multiplier * carried;
        carried = *x;
    }
    carried = 0.0;
    for (x, (pivot, multiplier)) in x.iter_mut().zip(sweeps).rev() {
        *x = *x / pivot - carried;
        carried = multiplier * *x;
    }
}

impl Preconditioner for Frame {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let ((on_edges, on_nodes), (edges, nodes)) = (r.split_at(self.sweeps.len()), z.split_at_mut(self.sweeps.len()));
        self.restriction.multiply_with(on_edges, &mut self.rhs, |i, _, sum| on_nodes[i] + sum);
        self.macronodes.apply(&self.rhs, nodes);
        vector::copy(edges, on_edges);
        solve_tridiagonal(&self.sweeps, edges);
        self.extension.multiply_with(nodes, edges, |_, own, from_ends| own + from_ends);
    }
}

/// Chebyshev's iteration to the level of rounding (Saad 2003, algorithm 12.1), with D⁻¹ S in [1 - ρ, 1 + ρ].
struct Chebyshev {
    matrix: Csr<f64>,
    diagonal: Vec<f64>,
    radius: f64,
    work: [Vec<f64>; 2],
}

impl Chebyshev {
    fn new(matrix: Csr<f64>) -> Result<Self, Failure> {
        let diagonal = matrix.diagonal();
        let disc = |i: usize| matrix.row(i).map(|(_, a)| (a / diagonal[i]).abs()).sum::<f64>() - 1.0;
        let radius = (0..matrix.rows()).map(disc).fold(1e-3, f64::max);
        if radius > 0.999 {
            return Err(Failure::breakdown(
                "The macronodes' system is not diagonally dominant, so chebyshev has no bounds for it. Use direct.",
            ));
        }
        Ok(Self { work: [(); 2].map(|()| vec![0.0; diagonal.len()]), matrix, diagonal, radius })
    }
}

impl Preconditioner for Chebyshev {
    fn apply(&mut self, b: &[f64], x: &mut [f64]) {
        let (radius, [residual, step]) = (self.radius, &mut self.work);
        vector::combine(step, b, &self.diagonal, |_, b, diagonal| b / diagonal);
        vector::copy(x, step);
        // The error is the product of the ρ_k.
        let (mut rho, mut error) = (radius, radius);
        while error > f64::EPSILON {
            self.matrix.residual(b, x, residual);
            let next = (2.0 / radius - rho).recip();
            vector::combine(step, residual, &self.diagonal, |step, r, diagonal| {
                next * (rho * step + 2.0 / radius * r / diagonal)
            });
            vector::add_scaled(x, 1.0, step);
            (rho, error) = (next, error * next);
        }
    }
}
