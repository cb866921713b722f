//! The scheme in Cartesian components, whose step shrinks only as h.
//!
//! The vector Laplacian is then three scalar ones, with no term of curvature to hold the step to h⁴. A step has the
//! three stages of Spalart, Moser and Rogers (1991), and is of second order:
//! ```text
//! (1 - β τ ν Δ) u* = u + τ (γ N + ζ N_before + α ν Δu - (α + β) ∇p),    N = f - Σ flux (u_neighbour - u) / 2V
//! ```
//! The fluxes have no divergence, so N conserves energy. u* is sought among the harmonics that each shell can
//! carry, which frees the Courant number from the slivers around the axis and the origin. It is then projected.

use super::data::Drive;
use super::grid::{Cell, Grid, OUTER, Vector, plus};
use super::projection::{Projected, Projection};
use super::state::State;
use super::transform::Transform;
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;
use crate::linalg::operator::Operator;
use crate::linalg::vector;
use crate::stepping::STAGES;

pub(super) struct CartesianScheme {
    transform: Transform,
    /// For each shell, the largest wavenumber along it.
    pub wavenumbers: Vec<f64>,
    /// For each cell: the right-hand side of a stage, and its N.
    stages: Vec<[Vector; 2]>,
    scalar: Vec<f64>,
    spare: Vec<f64>,
}

impl CartesianScheme {
    /// Also gives the flow the pressure that balances its first N.
    pub fn new(flow: &mut State, projection: &mut Projection, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let State { grid, drive, velocity, fluxes, pressure, .. } = flow;
        let mut first = grid.vector_field();
        grid.update(&mut first, |cell, first| {
            let star = cell.star(velocity, || drive.wall[cell.direction]);
            *first = tendency(cell, velocity[cell.index], &star, fluxes, drive);
        });
        let fields = Projected { velocity: &mut first, fluxes: &mut grid.vector_field(), pressure };
        projection.project(grid, 1.0, fields, monitor)?;
        drop(first);

        let transform = Transform::new(grid, monitor)?;
        let (stages, scalar) = (vec![[[0.0; 3]; 2]; grid.size()], vec![0.0; grid.size()]);
        Ok(Self { wavenumbers: transform.wavenumbers(), transform, stages, spare: scalar.clone(), scalar })
    }

    pub fn step(
        &mut self,
        flow: &mut State,
        projection: &mut Projection,
        time: f64,
        step: f64,
        monitor: &dyn Monitor,
    ) -> Result<(), Failure> {
        let mut done = 0.0;
        for [gamma, zeta, beta] in STAGES {
            let State { problem, grid, drive, velocity, fluxes, pressure, .. } = flow;
            let (span, implicit) = ((gamma + zeta) * step, beta * step * problem.viscosity);
            let explicit = span * problem.viscosity - implicit;
            drive.set_force_time(grid, time + done)?;
            grid.update(&mut self.stages, |cell, [rhs, before]| {
                let (own, star) = (velocity[cell.index], cell.star(velocity, || drive.wall[cell.direction]));
                let now = tendency(cell, own, &star, fluxes, drive);
                let start = if zeta == 0.0 { own } else { plus(own, zeta * step, *before) };
                let pushed = plus(plus(start, gamma * step, now), -span, cell.gradient(pressure));
                (*rhs, *before) = (plus(pushed, explicit, cell.laplacian(own, &star)), now);
            });
            done += span;
            drive.set_wall_time(grid, time + done)?;
            for c in 0..3 {
                monitor.poll()?;
                self.diffuse(grid, c, implicit, &drive.wall);
                grid.update(velocity, |cell, own| own[c] = self.scalar[cell.index]);
            }
            self.project(flow, projection, span, implicit, monitor)?;
        }
        Ok(())
    }

    /// Leaves component `c` of u* in `scalar`.
    fn diffuse(&mut self, grid: &Grid, c: usize, diffusion: f64, wall: &[Vector]) {
        grid.update(&mut self.scalar, |cell, b| {
            *b = cell.ring.volume * self.stages[cell.index][0][c];
            if cell.is_at_wall() {
                *b += 2.0 * diffusion * cell.ring.links[OUTER] * wall[cell.direction][c];
            }
        });
        self.transform.solve_helmholtz(diffusion, &mut self.scalar);
    }

    /// The fluxes get the old pressure's gradient from the faces and not from the cells, which ties neighbouring
    /// pressures together (Rhie and Chow 1983). Its weight is the time in which the shortest wave responds, so
    /// the error does not grow with a long step.
    fn project(
        &mut self,
        flow: &mut State,
        projection: &mut Projection,
        span: f64,
        diffusion: f64,
        monitor: &dyn Monitor,
    ) -> Result<(), Failure> {
        let State { grid, velocity, fluxes, pressure, .. } = flow;
        let along_shells = self.wavenumbers.iter().copied().fold(0.0, f64::max);
        let stiffness = diffusion * ((2.0 / grid.spacing[0]).powi(2) + along_shells.powi(2));
        let response = span / (1.0 + stiffness);
        grid.update(velocity, |cell, own| *own = plus(*own, response, cell.gradient(pressure)));
        vector::copy(&mut self.scalar, pressure);
        projection.project(grid, response, Projected { velocity, fluxes, pressure: &mut self.scalar }, monitor)?;

        vector::update(&mut self.scalar, pressure, |new, old| (new - old) * response / span);
        vector::add_scaled(pressure, 1.0, &self.scalar);
        // Where viscosity outweighs inertia, the pressure would trail by many steps without the rotational term
        // (Timmermans, Minev and van de Vosse 1996).
        if stiffness > 1.0 {
            grid.apply(&self.scalar, &mut self.spare);
            self.transform.filter(&mut self.spare);
            vector::add_scaled(pressure, diffusion, &self.spare);
        }
        Ok(())
    }
}

/// N.
#[inline(always)]
fn tendency(cell: &Cell, own: Vector, star: &[Vector; 6], fluxes: &[Vector], drive: &Drive) -> Vector {
    let outflows = cell.outflows(fluxes);
    let carried = (0..6).fold([0.0; 3], |sum, side| plus(sum, outflows[side], plus(star[side], -1.0, own)));
    plus(drive.force[cell.index], -0.5 / cell.ring.volume, carried)
}
