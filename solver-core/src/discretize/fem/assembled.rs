//! The system of degree 1, which is the only one that is assembled, with the solver that the case names for it.

use crate::base::monitor::{Monitor, Quiet};
use crate::base::stop::Failure;
use crate::linalg::csr::Csr;
use crate::linalg::precond::PreconditionerSettings;
use crate::linalg::settings::{Method, SolverSettings};
use crate::linalg::solver::Solver;
use crate::linalg::system::System;

pub(super) struct Assembled {
    matrix: Csr<f64>,
    solver: Solver,
}

impl Assembled {
    /// `auto` is a factorisation, since each matrix is solved with many times.
    pub fn new(matrix: Csr<f64>, settings: &SolverSettings, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let is_auto = settings.method == Method::Auto && settings.preconditioner == PreconditionerSettings::Auto;
        let settings =
            SolverSettings { method: if is_auto { Method::Direct } else { settings.method }, ..settings.clone() };
        let solver = Solver::new(System::Matrix(&matrix, None), &settings, &Quiet(monitor))?;
        Ok(Self { matrix, solver })
    }

    pub fn solve(&mut self, b: &[f64], x: &mut [f64], monitor: &dyn Monitor) -> Result<(), Failure> {
        if let Some(factors) = self.solver.factors() {
            factors.apply(b, x);
            return Ok(());
        }
        x.fill(0.0);
        self.solver.solve(System::Matrix(&self.matrix, None), b, x, None, &Quiet(monitor)).into_result().map(drop)
    }
}
