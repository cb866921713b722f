//! A whole solve as a preconditioner, for subdomains and coarse matrices that are too large to factorise.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Preconditioner;
use crate::base::monitor::{Monitor, Quiet};
use crate::base::stop::Failure;
use crate::linalg::csr::Csr;
use crate::linalg::krylov::Goal;
use crate::linalg::solver::Solver;
use crate::linalg::system::System;
use crate::linalg::{SolverSettings, vector};

/// An inner solve to this tolerance passes for exact.
const AS_GOOD_AS_EXACT: f64 = 1e-9;

/// The keys of `iterative`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct IterativeSettings {
    /// The inner solve stops at this relative residual.
    #[schema(exclusive_minimum = 0.0, exclusive_maximum = 1.0)]
    tolerance: f64,
    /// It also stops after this many iterations.
    #[schema(minimum = 1, maximum = 10_000)]
    max_iterations: usize,
}

impl Default for IterativeSettings {
    fn default() -> Self {
        Self { tolerance: 1e-10, max_iterations: 200 }
    }
}

pub(super) struct Iterative {
    matrix: Csr<f64>,
    solver: Solver,
    goal: Goal,
}

impl IterativeSettings {
    pub(super) fn varies(&self) -> bool {
        self.tolerance > AS_GOOD_AS_EXACT || self.max_iterations < Self::default().max_iterations
    }

    pub(super) fn build(&self, matrix: Csr<f64>, monitor: &dyn Monitor) -> Result<Iterative, Failure> {
        let solver = Solver::new(System::Matrix(&matrix, None), &SolverSettings::default(), &Quiet(monitor))?;
        Ok(Iterative { matrix, solver, goal: Goal { tolerance: self.tolerance, max_iterations: self.max_iterations } })
    }
}

impl Preconditioner for Iterative {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        vector::fill(z, 0.0);
        self.solver.approximate(System::Matrix(&self.matrix, None), r, z, self.goal, &());
    }
}
