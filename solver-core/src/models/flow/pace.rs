//! What limits the time step of every scheme, beside its own stability.

use super::boundary::Boundary;
use super::equations::Force;
use super::measure;
use super::mesh::Mesh;
use super::settings::Problem;
use crate::stepping::time::{Clock, Pace};

/// Data that change in time get at least this many steps, since the Courant number cannot see them.
const FEWEST_STEPS_FOR_CHANGING_DATA: f64 = 200.0;
/// From rest, the first step is at most these shares of the run and of the longest explicit step.
const SHARE_OF_RUN_FROM_REST: f64 = 1e-3;
const SHARE_OF_EXPLICIT_FROM_REST: f64 = 1e-2;
/// An implicit step is at most this share of the time in which momentum diffuses across the box
/// or, once the start has diffused away, of the time so far.
const SHARE_OF_DIFFUSION_TIME: f64 = 2e-3;
const SHARE_OF_ELAPSED_TIME: f64 = 1e-2;

/// The fastest crossing of a cell, by the fluid or by a wall that drags it.
pub(super) fn rate(mesh: &Mesh, boundary: &Boundary, velocity: &[Vec<f64>]) -> f64 {
    let of_walls = (0..mesh.dimensions)
        .map(|axis| boundary.speeds[axis] * mesh.cells[axis] as f64 / mesh.grid.length(axis))
        .fold(0.0, f64::max);
    let of_fluid = measure::crossing_rate(mesh, velocity);
    if of_walls > of_fluid { of_walls } else { of_fluid }
}

/// The rate at which diffusion damps the shortest wave of the grid.
pub(super) fn fastest_decay(problem: &Problem) -> f64 {
    let grid = &problem.grid;
    4.0 * problem.fastest_diffusivity() * (0..grid.dimensions).map(|axis| grid.narrowest(axis).powi(-2)).sum::<f64>()
}

pub(super) struct Limits<'a> {
    pub problem: &'a Problem,
    pub clock: &'a Clock,
    pub rate: f64,
    /// The longest stable step with explicit diffusion.
    pub explicit: f64,
}

impl Limits<'_> {
    /// The step to take with implicit diffusion.
    pub fn implicit(&self, cfl: f64) -> f64 {
        let diffusion_time = self.problem.grid.shortest_side().powi(2) / self.problem.fastest_diffusivity();
        let resolving = (SHARE_OF_DIFFUSION_TIME * diffusion_time).max(SHARE_OF_ELAPSED_TIME * self.clock.time);
        (cfl / self.rate).min(self.explicit.max(resolving))
    }

    pub fn pace(&self, stable: f64, mut wanted: f64, force: &Force) -> Pace {
        let Self { problem, rate, explicit, .. } = *self;
        let mut share_of_run = if problem.depends_on_time() { FEWEST_STEPS_FOR_CHANGING_DATA.recip() } else { 1.0 };
        if self.clock.step == 0 {
            // Crank-Nicolson hardly damps what a sudden start leaves unless the steps grow through the
            // explicit limit, and a fluid at rest does not show how fast it will be pushed.
            let to_cross_a_cell = (problem.grid.narrowest_cell() / force.largest()).sqrt();
            wanted = wanted.min(explicit).min(to_cross_a_cell);
            if rate == 0.0 {
                (wanted, share_of_run) = (wanted.min(SHARE_OF_EXPLICIT_FROM_REST * explicit), SHARE_OF_RUN_FROM_REST);
            }
        }
        Pace { rate, stable, wanted, share_of_run }
    }
}
