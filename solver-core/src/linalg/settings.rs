//! The `[solver]` table, which every kind shares.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::precond::PreconditionerSettings;
use crate::base::diagnostic::Diagnostic;

/// How a linear system is solved: the `[solver]` table of a case.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SolverSettings {
    /// The outer iteration.
    pub(crate) method: Method,
    /// The run succeeds when the recomputed |b - A x| / |b| is at most this.
    #[schema(exclusive_minimum = 0.0, exclusive_maximum = 1.0)]
    pub(crate) tolerance: f64,
    /// The most iterations, counted over all attempts.
    #[schema(minimum = 1, maximum = 1_000_000_000)]
    pub(crate) max_iterations: usize,
    /// The iterations of `gmres` and `fgmres` between restarts.
    #[schema(minimum = 1, maximum = 10_000)]
    pub(crate) restart: usize,
    /// The preconditioner: a table with a `type`, or just the type's name.
    pub(crate) preconditioner: PreconditionerSettings,
}

impl Default for SolverSettings {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            tolerance: 1e-8,
            max_iterations: 5000,
            restart: 30,
            preconditioner: PreconditionerSettings::Auto,
        }
    }
}

impl SolverSettings {
    /// Faults that no single key shows.
    pub(crate) fn validate(&self, has_box: bool, faults: &mut Vec<Diagnostic>) {
        let preconditioner = &self.preconditioner;
        let message = if preconditioner.needs_box() && !has_box {
            format!("`{}` needs a box grid; for a matrix use `amg`", preconditioner.name())
        } else if self.method == Method::Direct
            && !preconditioner.is_exact()
            && *preconditioner != PreconditionerSettings::Auto
        {
            "the method `direct` takes no such preconditioner; remove one of the two".to_owned()
        } else if self.method == Method::Cg && !preconditioner.suits_cg() {
            "the full cycle is not symmetric, so it cannot serve `cg`; use `richardson` or `gmres`".to_owned()
        } else {
            return;
        };
        faults.push(Diagnostic::new("solver.preconditioner", message));
    }

    /// The memory of a solve on a box grid, beside the operator, x and b.
    pub(crate) fn box_memory_bytes(&self, rows: f64) -> f64 {
        let mut settings = self.clone();
        if self.preconditioner == PreconditionerSettings::Auto {
            (settings.preconditioner, settings.method) = (
                PreconditionerSettings::Multigrid(Default::default()),
                if self.method == Method::Direct { Method::Auto } else { self.method },
            );
        }
        let assembly = if settings.preconditioner.needs_box() { 0.0 } else { 26.0 * 7.0 * rows };
        assembly + settings.memory_bytes(rows, 7.0 * rows, true)
    }

    /// The memory of a solve, beside the matrix, x and b.
    pub(crate) fn memory_bytes(&self, rows: f64, stored: f64, known_symmetric: bool) -> f64 {
        let basis = self.restart.min(self.max_iterations) as f64;
        let vectors = match self.method {
            Method::Direct | Method::Richardson => 4.0,
            Method::Cg => 5.0,
            Method::Auto if known_symmetric => 5.0,
            Method::Bicgstab => 8.0,
            Method::Auto | Method::Gmres => 5.0 + basis,
            Method::Fgmres => 4.0 + 2.0 * basis,
        };
        let preconditioner = if self.method == Method::Direct && !self.preconditioner.is_exact() {
            &PreconditionerSettings::Direct
        } else {
            &self.preconditioner
        };
        8.0 * vectors * rows + preconditioner.memory_bytes(rows, stored)
    }
}

/// The outer iteration of a linear solve.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Method {
    Auto,
    Cg,
    Bicgstab,
    Gmres,
    Fgmres,
    Richardson,
    Direct,
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
