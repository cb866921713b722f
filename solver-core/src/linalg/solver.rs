//! A solver for one system: set up once, then used for any number of right-hand sides.

use std::collections::VecDeque;
use std::time::Instant;

use super::auto::{self, Attempt};
use super::csr::CsrMatrix;
use super::krylov::{Convergence, Goal, Krylov, Stop};
use super::precond::{Preconditioner, PreconditionerSettings};
use super::properties::Properties;
use super::settings::{Method, SolverSettings};
use super::system::System;
use super::vector;
use crate::base::descent::Descent;
use crate::base::monitor::{Event, Monitor, Sample};
use crate::base::stop::{Failure, StopReason};
use crate::base::units::counted;

/// A matrix with its preconditioner and work space.
pub struct LinearSolver<'a> {
    matrix: &'a CsrMatrix,
    solver: Solver,
}

impl<'a> LinearSolver<'a> {
    /// Chooses what the settings leave to `auto`, and builds the preconditioner.
    pub fn new(matrix: &'a CsrMatrix, settings: &SolverSettings, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let (rows, columns) = (matrix.rows(), matrix.columns());
        if rows != columns {
            return Err(Failure::invalid(format!("The matrix is {rows} x {columns}; a solve needs a square one.")));
        }
        Ok(Self { matrix, solver: Solver::new(System::Matrix(&matrix.0), settings, monitor)? })
    }

    /// Solves A x = b, starting from `x`. After a failure `x` holds the last finite iterate.
    ///
    /// If `auto` has to move on to a sturdier method, later solves start with that one.
    ///
    /// # Panics
    /// If a length does not match the matrix.
    pub fn solve(&mut self, b: &[f64], x: &mut [f64], monitor: &dyn Monitor) -> SolveReport {
        self.solver.solve(System::Matrix(&self.matrix.0), b, x, Some("linear"), monitor)
    }
}

/// How a solve went. The residual is always recomputed from the x that was returned.
#[derive(Clone, Debug)]
#[must_use = "a solve can fail; see `into_result`"]
#[non_exhaustive]
pub struct SolveReport {
    /// `Converged`, or why not.
    pub stop_reason: StopReason,
    /// What happened and, after a failure, what to try.
    pub message: String,
    /// The iterations of all attempts.
    pub iterations: usize,
    /// |b - A x| / |b|.
    pub relative_residual: f64,
    /// The relative residual that rounding x to double precision can cause by itself.
    pub(crate) rounding_level: f64,
    /// The relative residual of each iteration, from 0.
    pub(crate) history: Vec<f64>,
}

impl SolveReport {
    /// The report if the solve converged, and otherwise the cause.
    pub fn into_result(self) -> Result<Self, Failure> {
        if self.stop_reason.is_success() { Ok(self) } else { Err(Failure::new(self.stop_reason, self.message)) }
    }
}

/// The state of a solver. It borrows nothing, so a model can keep it beside the system that it was set up for.
pub(crate) struct Solver {
    settings: SolverSettings,
    properties: Properties,
    prepared: Prepared,
    fallbacks: VecDeque<Attempt>,
    /// The time spent on setup so far, with that of later attempts.
    pub setup_seconds: f64,
}

struct Prepared {
    attempt: Attempt,
    preconditioner: Box<dyn Preconditioner>,
    krylov: Krylov,
}

impl Solver {
    pub fn new(system: System, settings: &SolverSettings, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let started = Instant::now();
        let properties = system.properties();
        let mut fallbacks =
            VecDeque::from(auto::plan(settings, &properties, system.structured_preconditioner(settings.method))?);
        if settings.method == Method::Auto
            || (settings.preconditioner == PreconditionerSettings::Auto && settings.method != Method::Direct)
        {
            monitor.info(match system {
                System::Matrix(_) => format!("auto chose {}: the matrix is {}.", fallbacks[0], properties.describe()),
                System::Box { .. } => format!("auto chose {}.", fallbacks[0]),
            });
        }
        let prepared = prepare(system, settings, &properties, &mut fallbacks, monitor)?;
        Ok(Self {
            settings: settings.clone(),
            properties,
            prepared,
            fallbacks,
            setup_seconds: started.elapsed().as_secs_f64(),
        })
    }

    /// Solves from `x`, and reports each iteration's residual if there is a `series` for them.
    pub fn solve(
        &mut self,
        system: System,
        b: &[f64],
        x: &mut [f64],
        series: Option<&str>,
        monitor: &dyn Monitor,
    ) -> SolveReport {
        assert!(b.len() == self.properties.rows && x.len() == b.len(), "b and x must match the matrix");
        let (mut history, mut descent) = (Vec::new(), Descent::to(self.settings.tolerance));
        loop {
            let done = history.len().saturating_sub(1);
            let Prepared { attempt, preconditioner, krylov } = &mut self.prepared;
            let max_iterations = (self.settings.max_iterations - done).min(attempt.patience);
            let goal = Goal { tolerance: self.settings.tolerance, max_iterations };
            let mut observe = |iteration: usize, residual: f64| {
                if done + iteration == history.len() {
                    if let Some(series) = series {
                        monitor.report(Event::Residual(Sample::at_iteration(series, done + iteration, residual)));
                        descent.observe(residual, monitor);
                    }
                    history.push(residual);
                }
                monitor.poll()
            };
            let mut end = krylov.solve(system.operator(), preconditioner.as_mut(), b, x, goal, &mut observe);
            let iterations = done + end.iterations;

            let is_final = matches!(end.stop, Stop::Converged | Stop::AtRoundingLevel | Stop::Cancelled)
                || !history[0].is_finite();
            if !is_final && iterations < self.settings.max_iterations && !self.fallbacks.is_empty() {
                let (next, spent) = (&self.fallbacks[0], counted(end.iterations, "iteration"));
                let residual = end.relative_residual;
                monitor.info(format!("{attempt} is at {residual:.2e} after {spent}; auto moves on to {next}."));
                match self.fall_back(system, monitor) {
                    Ok(()) => {
                        // An iterate that is worse than the start would only pass its rounding errors on.
                        if residual.is_nan() || residual > history[0] {
                            vector::fill(x, 0.0);
                        }
                        continue;
                    }
                    Err(failure) if failure.reason == StopReason::Cancelled => end.stop = Stop::Cancelled,
                    Err(failure) => end.stop = Stop::Breakdown(format!("The last resort failed too. {failure}")),
                }
            }
            let Convergence { relative_residual, rounding_level, .. } = end;
            let (stop_reason, message) =
                Convergence { iterations, ..end }.explain(&self.prepared.attempt, goal.tolerance);
            return SolveReport { stop_reason, message, iterations, relative_residual, rounding_level, history };
        }
    }

    /// The inverse of A, if it is exact without refinement, for a caller that measures the residual itself.
    pub fn exact_inverse(&mut self) -> Option<&mut (dyn Preconditioner + 'static)> {
        let Prepared { attempt, preconditioner, .. } = &mut self.prepared;
        (attempt.method == Method::Direct && attempt.preconditioner == PreconditionerSettings::Transform)
            .then_some(preconditioner.as_mut())
    }

    fn fall_back(&mut self, system: System, monitor: &dyn Monitor) -> Result<(), Failure> {
        let started = Instant::now();
        let prepared = prepare(system, &self.settings, &self.properties, &mut self.fallbacks, monitor);
        self.setup_seconds += started.elapsed().as_secs_f64();
        self.prepared = prepared?;
        Ok(())
    }

    pub fn statistics(&self) -> Vec<(&'static str, serde_json::Value)> {
        self.prepared.preconditioner.statistics()
    }
}

/// Sets up the first of `attempts` that can be set up.
fn prepare(
    system: System,
    settings: &SolverSettings,
    properties: &Properties,
    attempts: &mut VecDeque<Attempt>,
    monitor: &dyn Monitor,
) -> Result<Prepared, Failure> {
    loop {
        let attempt = attempts.pop_front().expect("an attempt is left");
        match (attempt.preconditioner.build(system, properties, attempt.method, monitor), attempts.front()) {
            (Ok(preconditioner), _) => {
                let krylov = Krylov::new(attempt.method, properties.rows, settings.restart);
                return Ok(Prepared { attempt, preconditioner, krylov });
            }
            (Err(failure), Some(next)) if failure.reason != StopReason::Cancelled => {
                monitor.info(format!("{attempt} cannot be set up, so auto moves on to {next}. {failure}"));
            }
            (Err(failure), _) => return Err(failure),
        }
    }
}
