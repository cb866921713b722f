//! The kind `linear`: A x = b, with A from a Matrix Market file or a generator.

mod generators;
mod matrix;
mod rhs;

use std::time::Instant;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use self::matrix::MatrixSource;
use self::rhs::RightHandSide;
use super::{Depth, Model};
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::outcome::Estimate;
use crate::base::run::{Run, Success};
use crate::base::stop::Failure;
use crate::formats::chart::{Chart, write_svg};
use crate::formats::matrix_market::write_vector;
use crate::linalg::{LinearSolver, SolveReport, SolverSettings, precond, vector};

/// Below this many stored entries for each thread, starting the threads costs what they gain.
const ENTRIES_PER_THREAD: f64 = 1e5;

/// A sparse linear system A x = b.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Linear {
    /// The matrix A: a file or a generator.
    matrix: MatrixSource,
    /// The right-hand side b. By default every entry is 1.
    #[serde(default)]
    rhs: RightHandSide,
    /// How the system is solved.
    #[serde(default)]
    solver: SolverSettings,
}

impl Model for Linear {
    fn validate(&self, faults: &mut Vec<Diagnostic>) {
        self.matrix.validate(faults);
        self.rhs.validate(faults);
        self.solver.validate(faults);
    }

    fn complete(&mut self) {
        self.matrix.complete();
        self.rhs.complete();
    }

    fn quantities(&self) -> Vec<&str> {
        let mut names = vec!["unknowns", "nonzeros", "iterations", "relative_residual", "rounding_level"];
        names.extend(["solution_norm", "solution_min", "solution_max", "setup_seconds", "solve_seconds"]);
        names.extend(self.rhs.solution.map(|_| "error_max"));
        names.extend(precond::STATISTICS);
        names
    }

    fn inspect(&self, files: &Files, depth: Depth) -> Result<Estimate, Vec<Diagnostic>> {
        let shape = self.matrix.inspect(files, depth);
        let rhs = self.rhs.inspect(files, depth, shape.as_ref().ok().map(|shape| shape.rows));
        let shape = match (shape, rhs) {
            (Ok(shape), Ok(())) => shape,
            (shape, rhs) => return Err(shape.err().into_iter().chain(rhs.err()).collect()),
        };
        let (rows, stored) = (shape.rows as f64, shape.stored as f64);
        let solving = 12.0 * stored + 20.0 * rows + self.solver.memory_bytes(rows, stored, shape.known_symmetric);
        Ok(Estimate::new(shape.rows, solving.max(shape.loading_bytes), stored / ENTRIES_PER_THREAD))
    }

    fn run(&self, run: &mut Run) -> Result<Success, Failure> {
        let monitor = run.monitor;
        monitor.stage("input");
        let matrix = self.matrix.load(run)?;
        run.record("unknowns", matrix.rows());
        run.record("nonzeros", matrix.0.stored());
        let b = self.rhs.load(&matrix, run)?;

        monitor.stage("setup");
        let mut solver = LinearSolver::new(&matrix, &self.solver, monitor)?;
        monitor.stage("solve");
        let (started, first_setup) = (Instant::now(), solver.setup_seconds());
        let mut x = vec![0.0; b.len()];
        let report = solver.solve(&b, &mut x, monitor);
        let solve_seconds = started.elapsed().as_secs_f64() - (solver.setup_seconds() - first_setup);

        self.summarise(&report, &x, run);
        run.record("setup_seconds", solver.setup_seconds());
        run.record("solve_seconds", solve_seconds);
        solver.statistics().into_iter().for_each(|(name, value)| run.record(name, value));
        drop(solver);

        monitor.stage("output");
        run.write_artifact("solution.mtx", |sink| write_vector(sink, &x))?;
        run.write_artifact("solution.svg", |sink| write_svg(sink, &self.charts(&report, &x)))?;
        report.into_result().map(|report| Success { reason: report.stop_reason, message: report.message })
    }
}

impl Linear {
    fn summarise(&self, report: &SolveReport, x: &[f64], run: &mut Run) {
        let (min, max) = x.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(min, max), &x| (min.min(x), max.max(x)));
        run.record("iterations", report.iterations);
        run.record("relative_residual", report.relative_residual);
        run.record("rounding_level", report.rounding_level);
        run.record("solution_norm", vector::norm(x));
        run.record("solution_min", min);
        run.record("solution_max", max);
        if let Some(exact) = self.rhs.solution {
            run.record("error_max", (max - exact).max(exact - min));
        }
        if report.stop_reason.is_success() && report.rounding_level > self.solver.tolerance {
            run.warn(format!(
                "Rounding alone can change the residual by {:.1e}, which is more than the tolerance. \
                 The matrix is ill-conditioned, and another program may compute a larger residual from this solution.",
                report.rounding_level
            ));
        }
    }

    fn charts<'a>(&self, report: &'a SolveReport, x: &'a [f64]) -> [Chart<'a>; 2] {
        [
            Chart {
                title: if report.stop_reason.is_success() {
                    "Relative residual"
                } else {
                    "Relative residual: not converged"
                },
                index_label: "iteration",
                first_index: 0,
                values: &report.history,
                logarithmic: true,
                level: Some((self.solver.tolerance, "tolerance")),
            },
            Chart {
                title: if report.stop_reason.is_success() { "Solution" } else { "Last iterate" },
                index_label: "unknown",
                first_index: 1,
                values: x,
                logarithmic: false,
                level: None,
            },
        ]
    }
}
