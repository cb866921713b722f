//! The projection (Chorin 1968; Chang 1986, equations 3.4 to 3.7).
//!
//! ```text
//! Δp = ∇·ū / τ,    u = ū - τ ∇p
//! ```
//! The divergence is that of fluxes through the faces, from the mean ū of the two cells. At the wall the fluxes of ū and
//! of ∇p cancel (equation 2.17), so both are left out. The corrected fluxes have no divergence. The cells' own
//! velocity is corrected by central differences, and has none only up to the truncation error.

use std::array::from_fn;

use super::grid::{Cell, Grid, Metric, Vector, dot, plus, times};
use super::pressure::PressureSolver;
use super::settings::Problem;
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;
use crate::linalg::vector;

pub(super) struct Projection {
    solver: PressureSolver,
    rhs: Vec<f64>,
    /// Of the last solve.
    pub iterations: usize,
    /// Of all solves.
    pub all_iterations: f64,
    /// Of the last solve: |b - A p| / |b|, computed afresh.
    pub residual: f64,
    /// Whether the next solves report each iteration.
    pub is_reported: bool,
}

/// What a projection changes.
pub(super) struct Projected<'a> {
    pub velocity: &'a mut [Vector],
    pub fluxes: &'a mut [Vector],
    /// Holds a starting guess, and gets a mean of zero.
    pub pressure: &'a mut [f64],
}

impl Projection {
    pub fn new(problem: &Problem, grid: &Grid, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let solver = PressureSolver::new(problem, grid, monitor)?;
        Ok(Self {
            solver,
            rhs: vec![0.0; grid.size()],
            iterations: 0,
            all_iterations: 0.0,
            residual: 0.0,
            is_reported: false,
        })
    }

    pub fn project(&mut self, grid: &Grid, span: f64, fields: Projected, monitor: &dyn Monitor) -> Result<(), Failure> {
        let Projected { velocity, fluxes, pressure } = fields;
        grid.update(fluxes, |cell, fluxes| *fluxes = mean_fluxes(grid, cell, velocity));
        grid.update(&mut self.rhs, |cell, b| *b = -cell.outflows(fluxes).iter().sum::<f64>() / span);
        self.iterations = self.solver.solve(grid, &mut self.rhs, pressure, self.is_reported, monitor)?;
        self.all_iterations += self.iterations as f64;

        let sums = grid.sums(|cell| {
            let (b, p) = (self.rhs[cell.index], pressure[cell.index]);
            [cell.ring.volume * p, b * b, (b - cell.stiffness(pressure)).powi(2)]
        });
        let mean = sums[0] / grid.volume();
        self.residual = if sums[1] == 0.0 { 0.0 } else { (sums[2] / sums[1]).sqrt() };
        vector::transform(pressure, |p| p - mean);

        grid.update(fluxes, |cell, fluxes| {
            let rise = |side: usize| cell.ring.links[side] * (pressure[cell.around[side]] - pressure[cell.index]);
            *fluxes = plus(*fluxes, -span, from_fn(|d| rise(2 * d + 1)));
        });
        grid.update(velocity, |cell, velocity| *velocity = plus(*velocity, -span, cell.gradient(pressure)));
        Ok(())
    }
}

/// Through the outer, south and east side: the link times the integral of the velocity from centre to centre.
#[inline(always)]
fn mean_fluxes(grid: &Grid, cell: &Cell, velocity: &[Vector]) -> Vector {
    let (own, ring) = (velocity[cell.index], cell.ring);
    let through = |d: usize| {
        let neighbour = cell.around[2 * d + 1];
        let basis = if d == 0 { cell.basis } else { &grid.bases[neighbour + cell.direction - cell.index] };
        let integral = if d == 0 || grid.metric == Metric::Midpoint {
            ring.widths[d] * (dot(own, cell.basis.0[d]) + dot(velocity[neighbour], basis.0[d]))
        } else {
            let chord = times(ring.radius, plus(basis.0[0], -1.0, cell.basis.0[0]));
            dot(chord, plus(own, 1.0, velocity[neighbour]))
        };
        0.5 * ring.links[2 * d + 1] * integral
    };
    [if cell.is_at_wall() { 0.0 } else { through(0) }, through(1), through(2)]
}
