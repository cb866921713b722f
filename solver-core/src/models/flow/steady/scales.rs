//! The speed, time and acceleration against which a steady solve judges itself.
//!
//! They come from what drives the flow and never from the iterate, which could otherwise make its
//! own residual look small by growing.

use crate::models::flow::settings::Problem;

/// Viscous modes decay Re times slower than the flow turns over, so a residual hides an error that
/// grows with Re. Past this Reynolds number the scale follows the viscosity.
const HIGHEST_REYNOLDS_NUMBER: f64 = 1000.0;
/// A force that the pressure balances counts with this share, which covers the rounding of that balance.
const SHARE_OF_BALANCED_FORCE: f64 = 1e-7;

/// The largest acceleration from the body force and the outflow pressures.
pub(crate) struct Push {
    pub given: f64,
    /// What is left after the projection: gravity alone moves nothing.
    pub unbalanced: f64,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Scales {
    pub speed: f64,
    pub time: f64,
    pub acceleration: f64,
}

impl Scales {
    /// `first_speed` is that of the starting guess. It counts only if nothing drives the flow.
    pub(in crate::models::flow) fn new(problem: &Problem, push: Push, given_speed: f64, first_speed: f64) -> Self {
        let length = problem.grid.shortest_side();
        let push = push.unbalanced + SHARE_OF_BALANCED_FORCE * push.given;
        let speed = if given_speed == 0.0 && push == 0.0 { first_speed } else { given_speed };
        let (turnover, diffusion) = (speed / length, problem.viscosity / length.powi(2));
        Self {
            speed: speed + (push * length).sqrt(),
            time: (turnover + diffusion + (push / length).sqrt()).recip(),
            acceleration: speed * (turnover.min(HIGHEST_REYNOLDS_NUMBER * diffusion) + diffusion) + push,
        }
    }

    /// The rate at which something with this diffusivity changes.
    pub fn rate(&self, diffusivity: f64, length: f64) -> f64 {
        let diffusion = diffusivity / length.powi(2);
        (self.speed / length).min(HIGHEST_REYNOLDS_NUMBER * diffusion) + diffusion
    }
}
