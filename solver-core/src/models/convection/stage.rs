//! The equations at one drive, as the Newton loop sees them.
//!
//! The three equations have very different scales, so plain Newton steps are judged by the correction
//! that the last Jacobian would make next (Deuflhard 2004). That is also an estimate of the error.
//! Pseudo-time steps are judged by the time derivatives.

use super::conduction::{Conduction, scale_fields};
use super::equations::{Equations, FIELDS, Place, TEMPERATURE, VORTICITY, Weights};
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;
use crate::discretize::fem::condensed::Condensed;
use crate::linalg::vector;
use crate::stepping::newton::Nonlinear;

/// One over the lengths of the first and of the longest step in pseudo-time.
#[derive(Clone, Copy)]
pub(super) struct Shifts {
    pub first: f64,
    pub least: f64,
}

impl Shifts {
    /// Plain Newton steps.
    pub const NONE: Self = Self { first: 0.0, least: 0.0 };
}

pub(super) struct Stage<'a> {
    equations: &'a Equations<'a>,
    conduction: &'a Conduction,
    drive: f64,
    shifts: Shifts,
    monitor: &'a dyn Monitor,
    /// The state of the last residual, and its defect.
    state: Vec<f64>,
    defect: Vec<f64>,
    /// They are set by the first residual, so that all are comparable.
    sizes: Option<[f64; 3]>,
    factors: Option<Factors<'a>>,
}

struct Factors<'a> {
    state: Vec<f64>,
    shift: f64,
    condensed: Condensed<'a>,
}

impl<'a> Stage<'a> {
    pub fn new(
        equations: &'a Equations<'a>,
        conduction: &'a Conduction,
        drive: f64,
        shifts: Shifts,
        monitor: &'a dyn Monitor,
    ) -> Self {
        let (state, defect) = (equations.zeros(), equations.zeros());
        Self { equations, conduction, drive, shifts, monitor, state, defect, sizes: None, factors: None }
    }

    fn solve(&mut self, shift: f64, may_be_old: bool, change: &mut [f64]) -> Result<(), Failure> {
        let serves = |factors: &Factors| may_be_old || (factors.shift == shift && factors.state == self.state);
        let factors = match self.factors.take().filter(serves) {
            Some(factors) => factors,
            None => {
                let weights = Weights { inertia: shift, ..Weights::steady(self.drive) };
                let condensed = self.equations.factorise(FIELDS, &self.state, weights, self.monitor)?;
                Factors { state: self.state.clone(), shift, condensed }
            }
        };
        factors.condensed.solve(&self.defect, change);
        self.factors = Some(factors);
        Ok(())
    }

    /// The next correction, relative to each field. Returns its largest entry.
    fn relative_change(&mut self, f: &mut [f64]) -> Result<f64, Failure> {
        self.solve(0.0, true, f)?;
        let sizes = *self.sizes.get_or_insert_with(|| {
            let corrected: Vec<f64> = self.state.iter().zip(&*f).map(|(value, change)| value + change).collect();
            let [before, after] = [&self.state, &corrected].map(|state| self.conduction.sizes(self.equations, state));
            std::array::from_fn(|field| before[field].max(after[field]))
        });
        scale_fields(f, sizes.map(f64::recip));
        Ok(if vector::norm(f).is_finite() { vector::max_abs(f) } else { f64::INFINITY })
    }

    /// The time derivatives, relative to each field and weighted by area. Returns their norm, in the state's own time.
    fn relative_rates(&mut self, f: &mut [f64]) -> f64 {
        let (equations, space) = (self.equations, &self.equations.space);
        let sizes = *self.sizes.get_or_insert_with(|| self.conduction.sizes(equations, &self.state));
        let ([of_x, of_y], area) = ([0, 1].map(|axis| space.weights(axis)), equations.problem.grid.volume());
        f.fill(0.0);
        for field in [VORTICITY, TEMPERATURE] {
            // In a viscous fluid the vorticity follows the temperature at once, so its own rate says little.
            let scale = sizes[field] * equations.capacity(field).max(1.0);
            for (node, unknown) in equations.span(field).enumerate() {
                if field == TEMPERATURE || equations.places[node] == Place::Inside {
                    let weight = of_x[node % of_x.len()] * of_y[node / of_x.len()];
                    f[unknown] = self.defect[unknown] / (scale * (weight * area).sqrt());
                }
            }
        }
        vector::norm(f) / self.conduction.rate(equations, &self.state)
    }
}

impl Nonlinear for Stage<'_> {
    fn residual(&mut self, x: &[f64], f: &mut [f64]) -> Result<f64, Failure> {
        vector::copy(&mut self.state, x);
        self.equations.defect(x, self.drive, &mut self.defect);
        if self.shifts.first > 0.0 { Ok(self.relative_rates(f)) } else { self.relative_change(f) }
    }

    fn correction(&mut self, _: &[f64], shift: f64, _: f64, delta: &mut [f64]) -> Result<f64, Failure> {
        self.solve(shift.max(self.shifts.least), false, delta).map(|()| 0.0)
    }
}
