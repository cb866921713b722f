//! The two schemes of Chang (1986), in spherical components (u, v, w). Both are of first order in time.
//!
//! ```text
//! explicit:             ū = u + τ N,    N = f - (u·∇)u + ν Δu, with all terms of curvature
//! predictor-corrector:  (1 - τν/2 δ_r²)(1 - τν/2 δ_θ²)(1 - τν/2 δ_φ²)(ū - u) = τ N
//! ```
//! The second line is the paper's equations 3.1 to 3.3, each less the one before (Douglas 1962). ū is then projected.

use super::grid::{Cell, Grid, INNER, NORTH, SOUTH, Vector, plus};
use super::projection::{Projected, Projection};
use super::settings::BallMethod;
use super::state::State;
use super::sweeps;
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;

/// The signs of (u, v, w) in a ghost cell, where the unit vectors of the cell that lies there point otherwise.
const ACROSS_ORIGIN: Vector = [-1.0, 1.0, -1.0];
const ACROSS_POLE: Vector = [1.0, -1.0, -1.0];

pub(super) struct SphericalScheme {
    components: Vec<Vector>,
    change: Vec<Vector>,
}

impl SphericalScheme {
    pub fn new(grid: &Grid) -> Self {
        Self { components: grid.vector_field(), change: grid.vector_field() }
    }

    pub fn step(
        &mut self,
        flow: &mut State,
        projection: &mut Projection,
        time: f64,
        step: f64,
        monitor: &dyn Monitor,
    ) -> Result<(), Failure> {
        let State { problem, grid, drive, velocity, fluxes, pressure } = flow;
        drive.set_force_time(grid, time)?;
        grid.update(&mut self.components, |cell, own| *own = cell.basis.spherical(velocity[cell.index]));
        grid.update(&mut self.change, |cell, change| {
            let mut star = cell.star(&self.components, || cell.basis.spherical(drive.wall[cell.direction]));
            for (side, signs) in [(INNER, ACROSS_ORIGIN), (NORTH, ACROSS_POLE), (SOUTH, ACROSS_POLE)] {
                if cell.ring.links[side] == 0.0 {
                    star[side] = std::array::from_fn(|c| signs[c] * star[side][c]);
                }
            }
            let transport = transport(cell, self.components[cell.index], &star, problem.viscosity);
            *change = plus(transport, 1.0, cell.basis.spherical(drive.force[cell.index]));
        });
        if problem.method == BallMethod::PredictorCorrector {
            sweeps::solve(grid, 0.5 * step * problem.viscosity, &mut self.change);
        }
        grid.update(velocity, |cell, own| *own = plus(*own, step, cell.basis.cartesian(self.change[cell.index])));
        drive.set_wall_time(grid, time + step)?;
        projection.project(grid, step, Projected { velocity, fluxes, pressure }, monitor)
    }
}

/// ν Δu - (u·∇)u.
#[inline(always)]
fn transport(cell: &Cell, own: Vector, star: &[Vector; 6], viscosity: f64) -> Vector {
    let (ring, [u, v, w]) = (cell.ring, own);
    let [along_r, along_theta, along_phi] = cell.differences(star);
    let (curvature, cotangent) = (ring.radius.recip(), ring.cosine / ring.sine);
    let turning = [-(v * v + w * w), u * v - w * w * cotangent, w * (u + v * cotangent)];
    let convection = plus(plus(plus(along_r.map(|slope| u * slope), v, along_theta), w, along_phi), curvature, turning);

    let across = |side: usize| ring.links[side] * (star[side][1] + v);
    let spreading = 0.5 * ring.widths[1] * (across(SOUTH) - across(NORTH)) / ring.volume;
    let near_axis = 0.5 * curvature / (ring.sine * ring.sine);
    let coupling = [
        -curvature * u - spreading - along_phi[2],
        along_theta[0] - near_axis * v - cotangent * along_phi[2],
        along_phi[0] + cotangent * along_phi[1] - near_axis * w,
    ];
    let laplacian = plus(cell.laplacian(own, star), 2.0 * curvature, coupling);
    plus(convection.map(|term| -term), viscosity, laplacian)
}
