//! The kind `linear`: A x = b, with A from a Matrix Market file or a generator.

mod generators;
mod matrix;
mod rhs;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use self::matrix::MatrixSource;
use self::rhs::RightHandSide;
use super::{Depth, Model, one_solve};
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::outcome::Estimate;
use crate::base::run::{Run, Success};
use crate::base::stop::Failure;
use crate::formats::chart::{Chart, write_svg};
use crate::formats::matrix_market::write_vector;
use crate::linalg::system::System;
use crate::linalg::{SolveReport, SolverSettings};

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
        self.solver.validate(false, faults);
    }

    fn complete(&mut self) {
        self.matrix.complete();
        self.rhs.complete();
    }

    fn quantities(&self) -> Vec<String> {
        one_solve::quantities()
            .chain(["nonzeros"])
            .chain(self.rhs.solution.map(|_| "error_max"))
            .map(str::to_owned)
            .collect()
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

        let (x, report) = one_solve::solve(System::Matrix(&matrix.0), &b, &self.solver, run)?;
        let (min, max) = one_solve::record_solution(&x, run);
        if let Some(exact) = self.rhs.solution {
            run.record("error_max", (max - exact).max(exact - min));
        }

        monitor.stage("output");
        run.write_artifact("solution.mtx", |sink| write_vector(sink, &x))?;
        run.write_artifact("solution.svg", |sink| write_svg(sink, &self.charts(&report, &x)))?;
        one_solve::end(report)
    }
}

impl Linear {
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
