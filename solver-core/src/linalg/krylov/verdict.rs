//! How an iterative solve ended, and the words for it.

use std::fmt::Display;

use crate::base::stop::StopReason;
use crate::base::units::counted;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Stop {
    Converged,
    IterationLimit,
    /// Double precision allows no smaller residual.
    AtRoundingLevel,
    /// The method gains nothing, though rounding would allow more.
    Stalled,
    Diverged,
    /// With the cause, as whole sentences.
    Breakdown(String),
    /// No x meets the tolerance. With the cause, as whole sentences.
    NoSolution(String),
    Cancelled,
}

#[derive(Clone, Debug)]
pub(crate) struct Convergence {
    pub stop: Stop,
    pub iterations: usize,
    /// |b - A x| / |b|, recomputed from the final x.
    pub relative_residual: f64,
    /// 2^-53 | |A| |x| | / |b|.
    pub rounding_level: f64,
}

impl Convergence {
    /// The stop reason, and a message that says what happened and what to try.
    pub fn explain(&self, method: &dyn Display, tolerance: f64) -> (StopReason, String) {
        let residual = self.relative_residual;
        let after = format!("after {} of {method}", counted(self.iterations, "iteration"));
        match &self.stop {
            Stop::Converged => (StopReason::Converged, format!("Converged to {residual:.2e} {after}.")),
            Stop::Cancelled => (StopReason::Cancelled, format!("Cancelled at a residual of {residual:.2e} {after}.")),
            Stop::IterationLimit => (
                StopReason::IterationLimit,
                format!(
                    "The residual is {residual:.2e} {after}, above the tolerance of {tolerance:e}. \
                     Raise solver.max_iterations or try a stronger preconditioner."
                ),
            ),
            Stop::AtRoundingLevel => (
                StopReason::Stagnated,
                format!(
                    "The attainable residual is about {residual:.1e}, reached {after}: rounding x to double \
                     precision can alone cause {:.1e}. The tolerance of {tolerance:e} is out of reach for \
                     this system; set solver.tolerance to {:e} or more.",
                    self.rounding_level,
                    power_of_ten_above(1.5 * residual),
                ),
            ),
            Stop::Stalled => (
                StopReason::Stagnated,
                format!(
                    "The residual stopped falling at {residual:.2e} {after}, above the tolerance of {tolerance:e}. \
                     Either the matrix is singular and b is not in its range, or the method is too weak: \
                     try a stronger preconditioner, a larger solver.restart, or a direct solve."
                ),
            ),
            Stop::Diverged if self.iterations == 0 => {
                (StopReason::Diverged, "The system's numbers overflow double precision. Scale the problem.".to_owned())
            }
            Stop::Diverged => (
                StopReason::Diverged,
                format!(
                    "The iterates grew without bound {after}. Check that the matrix is not singular, \
                     or try gmres with another preconditioner."
                ),
            ),
            Stop::NoSolution(cause) if self.iterations == 0 => (StopReason::Breakdown, cause.clone()),
            Stop::Breakdown(cause) | Stop::NoSolution(cause) => {
                (StopReason::Breakdown, format!("Stopped at a residual of {residual:.2e} {after}. {cause}"))
            }
        }
    }
}

fn power_of_ten_above(value: f64) -> f64 {
    format!("1e{}", value.log10().ceil()).parse().unwrap_or(value)
}
