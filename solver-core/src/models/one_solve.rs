//! What the kinds that consist of one linear solve have in common.

use std::time::Instant;

use crate::base::run::{Run, Success};
use crate::base::stop::Failure;
use crate::linalg::solver::Solver;
use crate::linalg::system::System;
use crate::linalg::{SolveReport, SolverSettings, precond, vector};

pub(super) fn quantities() -> impl Iterator<Item = &'static str> {
    let of_solve = ["unknowns", "iterations", "relative_residual", "rounding_level", "setup_seconds", "solve_seconds"];
    of_solve.into_iter().chain(["solution_norm", "solution_min", "solution_max"]).chain(precond::STATISTICS)
}

/// Sets up, solves from zero, and records how it went.
pub(super) fn solve(
    system: System,
    b: &[f64],
    settings: &SolverSettings,
    run: &mut Run,
) -> Result<(Vec<f64>, SolveReport), Failure> {
    let (monitor, started) = (run.monitor, Instant::now());
    monitor.stage("setup");
    let mut solver = Solver::new(system, settings, monitor)?;
    monitor.stage("solve");
    let mut x = vec![0.0; b.len()];
    let report = solver.solve(system, b, &mut x, Some("linear"), monitor);

    run.record("iterations", report.iterations);
    run.record("relative_residual", report.relative_residual);
    run.record("rounding_level", report.rounding_level);
    run.record("setup_seconds", solver.setup_seconds);
    run.record("solve_seconds", started.elapsed().as_secs_f64() - solver.setup_seconds);
    solver.statistics().into_iter().for_each(|(name, value)| run.record(name, value));
    if report.stop_reason.is_success() && report.rounding_level > settings.tolerance {
        run.warn(format!(
            "Rounding alone can change the residual by {:.1e}, which is more than the tolerance. \
             The matrix is ill-conditioned, and another program may compute a larger residual from this solution.",
            report.rounding_level
        ));
    }
    Ok((x, report))
}

/// Returns the least and the greatest entry.
pub(super) fn record_solution(x: &[f64], run: &mut Run) -> (f64, f64) {
    let (min, max) = vector::range(x.iter().copied());
    run.record("solution_norm", vector::norm(x));
    run.record("solution_min", min);
    run.record("solution_max", max);
    (min, max)
}

pub(super) fn end(report: SolveReport) -> Result<Success, Failure> {
    report.into_result().map(|report| Success { reason: report.stop_reason, message: report.message })
}
