//! The linear solve.
//!
//! Corrections make the matrix wide and unsymmetric, and multigrid then fails on rock of high contrast. So `auto`
//! builds it on the two-point fluxes alone and leaves the rest to gmres. Its fallbacks work on the true matrix.

use std::time::Instant;

use super::equations::Equations;
use super::settings::DarcyWellModel;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::discretize::fv::fluxes::Fluxes;
use crate::linalg::precond::PreconditionerSettings;
use crate::linalg::settings::Method;
use crate::linalg::solver::Solver;
use crate::linalg::system::System;
use crate::linalg::{SolveReport, SolverSettings};

pub(super) const QUANTITIES: [&str; 5] =
    ["unknowns", "iterations", "relative_residual", "setup_seconds", "solve_seconds"];

pub(super) fn solve(
    equations: &Equations,
    fluxes: &Fluxes,
    settings: &SolverSettings,
    run: &mut Run,
) -> Result<(Vec<f64>, SolveReport), Failure> {
    let (matrix, rhs) = equations.assemble(fluxes)?;
    let (system, monitor, started) = (System::Matrix(&matrix, None), run.monitor, Instant::now());
    monitor.stage("setup");
    let is_auto = settings.method == Method::Auto && settings.preconditioner == PreconditionerSettings::Auto;
    let has_indices = equations.model != DarcyWellModel::Quadruplets || equations.wells.is_empty();
    let mut solver = if is_auto && has_indices && !fluxes.is_two_point() {
        let (near, by_gmres) =
            (equations.two_point_matrix(fluxes)?, SolverSettings { method: Method::Gmres, ..settings.clone() });
        monitor.info("auto sets up its first preconditioner on the matrix of two-point fluxes.");
        let mut solver = Solver::new(System::Matrix(&near, None), &by_gmres, monitor)?;
        solver.properties = system.properties();
        solver
    } else {
        Solver::new(system, settings, monitor)?
    };
    solver.setup_seconds = started.elapsed().as_secs_f64();
    monitor.stage("solve");
    let mut x = vec![0.0; rhs.len()];
    let report = solver.solve(system, &rhs, &mut x, Some(0), monitor);
    run.record("unknowns", x.len());
    run.record("iterations", report.iterations);
    run.record("relative_residual", report.relative_residual);
    run.record("setup_seconds", solver.setup_seconds);
    run.record("solve_seconds", started.elapsed().as_secs_f64() - solver.setup_seconds);
    Ok((x, report))
}
