//! The fluid at rest. It is where every solve starts, what the Nusselt number compares with, and what sets the scales.

use super::decoupled;
use super::equations::{Equations, STREAM, TEMPERATURE, VORTICITY, Weights};
use super::settings::ConvectionMethod;
use crate::base::monitor::Monitor;
use crate::base::stop::{Failure, StopReason};
use crate::linalg::vector;

/// Roughly the Rayleigh and the Marangoni number of a layer at which its flow starts to carry heat.
const NOTABLE_RAYLEIGH: f64 = 2000.0;
const NOTABLE_MARANGONI: f64 = 80.0;
/// A field is measured against no less than this share of what the drive could make of it, since it may be zero.
const LEAST_SHARE: f64 = 1e-2;
/// Roughly ζ / ψ for a roll of unit size.
const ROLL_CURVATURE: f64 = 30.0;
/// A flow below this share of the least size is rounding noise.
const NOISE: f64 = 1e-5;

pub(super) struct Conduction {
    pub state: Vec<f64>,
    /// The shorter side.
    pub length: f64,
    /// The range of the temperature; 1 if it is uniform.
    pub temperature: f64,
    /// The Rayleigh and Marangoni numbers of that length and temperature, in units of those that matter.
    pub strength: f64,
}

impl Conduction {
    pub fn new(equations: &Equations, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let (problem, span, mut state) = (equations.problem, equations.span(TEMPERATURE), equations.zeros());
        equations.heating.impose(&mut state[span.clone()]);
        if problem.scheme.method == ConvectionMethod::Decoupled {
            decoupled::conduct(equations, &mut state, monitor)?;
        } else {
            let factors = equations.factorise(TEMPERATURE..TEMPERATURE + 1, &state, Weights::steady(0.0), monitor)?;
            let [mut defect, mut change] = std::array::from_fn(|_| vec![0.0; span.len()]);
            // The second solve removes the rounding errors of the first, which buoyancy would magnify.
            for _ in 0..2 {
                equations.defect_of(TEMPERATURE, &state, 0.0, &mut defect);
                factors.solve(&defect, &mut change);
                vector::add_scaled(&mut state[span.clone()], 1.0, &change);
            }
        }
        let ((least, greatest), length) = (vector::range_of(&state[span]), problem.grid.shortest_side());
        let temperature = if greatest - least > 1e-12 * least.abs() { greatest - least } else { 1.0 };
        let per_degree = problem.rayleigh.abs() * length.powi(3) / NOTABLE_RAYLEIGH
            + problem.marangoni.abs() * length / NOTABLE_MARANGONI;
        if !(per_degree * vector::norm(&state)).is_finite() {
            return Err(Failure::new(StopReason::Diverged, "The numbers of this case overflow. Choose other units."));
        }
        Ok(Self { state, length, temperature, strength: per_degree * temperature })
    }

    /// The least size of each field.
    pub fn least_sizes(&self) -> [f64; 3] {
        let stream = (LEAST_SHARE * self.strength).clamp(1e-30, 1.0);
        [stream, ROLL_CURVATURE * stream / self.length.powi(2), LEAST_SHARE * self.temperature]
    }

    /// What a change of each field is measured against.
    pub fn sizes(&self, equations: &Equations, state: &[f64]) -> [f64; 3] {
        let ((least, greatest), floor) = (vector::range_of(&state[equations.span(TEMPERATURE)]), self.least_sizes());
        let [stream, vorticity] = [STREAM, VORTICITY].map(|field| vector::max_abs(&state[equations.span(field)]));
        [stream.max(floor[STREAM]), vorticity.max(floor[VORTICITY]), (greatest - least).max(floor[TEMPERATURE])]
    }

    /// The sizes of the fields in a disturbance that carries as much heat as is conducted, or in the flow if that is more.
    pub fn disturbance_sizes(&self, equations: &Equations, state: &[f64]) -> [f64; 3] {
        let stream = vector::max_abs(&state[equations.span(STREAM)]).max(1.0);
        [stream, 10.0 * ROLL_CURVATURE * stream / self.length.powi(2), 0.2 * self.temperature]
    }

    pub fn is_at_rest(&self, equations: &Equations, state: &[f64]) -> bool {
        vector::max_abs(&state[equations.span(STREAM)]) <= NOISE * self.least_sizes()[STREAM]
    }

    /// One over the time in which the state can change: by the slower of the two diffusions, and by its own flow.
    pub fn rate(&self, equations: &Equations, state: &[f64]) -> f64 {
        let stream = vector::max_abs(&state[equations.span(STREAM)]);
        10.0 * (equations.problem.prandtl.min(1.0) + stream) / self.length.powi(2)
    }
}

/// Multiplies each field by its factor.
pub(super) fn scale_fields(state: &mut [f64], factors: [f64; 3]) {
    for (field, factor) in state.chunks_mut(state.len() / factors.len()).zip(factors) {
        vector::transform(field, |value| factor * value);
    }
}
