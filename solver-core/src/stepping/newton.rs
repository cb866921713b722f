//! Inexact Newton with pseudo-transient continuation (Kelley and Keyes 1998), for dx/dt = F(x) = 0.
//!
//! ```text
//! (σ - F'(x)) δ = F(x),   x += δ
//! ```
//! 1/σ acts as a time step. It grows as the residual falls, so the method starts as implicit time
//! stepping, which finds its way from afar, and ends as Newton's.
//!
//! A load step or a time step starts near its solution and can be shortened, so it takes full steps with σ = 0 and
//! gives up early. A slender structure's residual rises by orders on the way, since a linear step stretches what turns.

use super::settings::SteadySettings;
use crate::base::stop::{Failure, StopReason};
use crate::base::units::counted;
use crate::linalg::vector;

/// A step that raises the residual by more than this is taken back.
const TOLERATED_GROWTH: f64 = 2.0;
/// Steps without a new best residual that end the iteration.
const IDLE_STEPS: usize = 20;
const IDLE_FULL_STEPS: usize = 6;
/// The reduction that is asked of each linear solve, unless less will finish the job.
const LINEAR_REDUCTION: f64 = 0.03;
const LINEAR_REDUCTION_OF_FULL_STEP: f64 = 1e-6;

pub(crate) trait Nonlinear {
    /// f = F(x). Returns the measure of f that the tolerance applies to.
    fn residual(&mut self, x: &[f64], f: &mut [f64]) -> Result<f64, Failure>;

    /// Solves (σ - F'(x)) δ = f at the x of the last residual, aiming at `reduction`. Returns the one reached.
    fn correction(&mut self, f: &[f64], shift: f64, reduction: f64, delta: &mut [f64]) -> Result<f64, Failure>;

    /// x += δ, unless the problem limits the change or exchanges unknowns.
    fn update(&mut self, x: &mut [f64], delta: &[f64]) {
        vector::add_scaled(x, 1.0, delta);
    }
}

pub(crate) struct Newton {
    pub settings: SteadySettings,
    /// The first σ.
    pub shift: f64,
    /// The σ that always gives a safe step: one over the problem's own time scale.
    pub safe_shift: f64,
}

impl Newton {
    /// Improves x. `observe` gets the first residual and that of each step. The last residual computed is that of x.
    pub fn solve(
        &self,
        problem: &mut dyn Nonlinear,
        x: &mut [f64],
        observe: &mut dyn FnMut(f64) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        self.iterate(false, problem, x, observe)
    }

    /// The same with σ = 0, taking every step as `correction` gives it. After a failure x is of no use.
    pub fn solve_in_full_steps(
        settings: SteadySettings,
        problem: &mut dyn Nonlinear,
        x: &mut [f64],
        observe: &mut dyn FnMut(f64) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        Self { settings, shift: 0.0, safe_shift: 0.0 }.iterate(true, problem, x, observe)
    }

    fn iterate(
        &self,
        is_full: bool,
        problem: &mut dyn Nonlinear,
        x: &mut [f64],
        observe: &mut dyn FnMut(f64) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let tolerance = self.settings.tolerance;
        let [mut f, mut delta, mut before] = std::array::from_fn(|_| vec![0.0; x.len()]);
        let mut measure = problem.residual(x, &mut f)?;
        let (mut shift, mut best, mut best_step) = (self.shift, f64::INFINITY, 0);
        for step in 0.. {
            observe(measure)?;
            let norm = vector::norm(&f);
            // Full steps are judged from the top of their first rise.
            if norm < 0.9 * best || (is_full && step == 1) {
                (best, best_step) = (norm, step);
            }
            if measure <= tolerance {
                break;
            }
            self.may_go_on(is_full, measure, step, step - best_step)?;

            let reduction = if is_full { LINEAR_REDUCTION_OF_FULL_STEP } else { LINEAR_REDUCTION };
            let reached = problem.correction(&f, shift, reduction.max(0.3 * tolerance / measure), &mut delta)?;
            vector::copy(&mut before, x);
            problem.update(x, &delta);
            measure = problem.residual(x, &mut f)?;
            let change = vector::norm(&f) / norm;
            if is_full {
                continue;
            } else if change.is_nan() || change > TOLERATED_GROWTH {
                vector::copy(x, &before);
                measure = problem.residual(x, &mut f)?;
                shift = (4.0 * shift).max(0.25 * self.safe_shift);
            } else if reached > 0.7 {
                // A shorter pseudo-time step makes the linear system easier.
                shift = (2.0 * shift).max(0.05 * self.safe_shift);
            } else {
                shift *= if change > 1.1 { change } else { change.min(0.5) };
            }
        }
        Ok(())
    }

    fn may_go_on(&self, is_full: bool, measure: f64, step: usize, idle_steps: usize) -> Result<(), Failure> {
        let SteadySettings { tolerance, max_iterations } = self.settings;
        let steps = counted(step, "Newton step");
        let place = format!("{measure:.2e} after {steps}, above the tolerance of {tolerance:e}");
        let (reason, message) = if !measure.is_finite() && is_full && step > 0 {
            (StopReason::Diverged, format!("The residual is not finite after {steps}."))
        } else if !measure.is_finite() {
            (StopReason::Diverged, "The residual of the starting guess is not finite.".to_owned())
        } else if step == max_iterations && is_full {
            (StopReason::IterationLimit, format!("The residual is {place}."))
        } else if step == max_iterations {
            (StopReason::IterationLimit, format!("The steady residual is {place}. Raise steady.max_iterations."))
        } else if idle_steps == IDLE_FULL_STEPS && is_full {
            (StopReason::Stagnated, format!("The residual stopped falling at {place}."))
        } else if idle_steps == IDLE_STEPS {
            let advice = if measure < 1e-10 {
                "Rounding allows no less; raise steady.tolerance."
            } else {
                "There may be no steady solution on this grid: refine it, or run in time."
            };
            (StopReason::Stagnated, format!("The steady residual stopped falling at {place}. {advice}"))
        } else {
            return Ok(());
        };
        Err(Failure::new(reason, message))
    }
}
