//! The key `solver.preconditioner` of a reservoir.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::linalg::precond::amg::AmgSettings;
use crate::linalg::precond::classical::ClassicalSettings;
use crate::linalg::precond::two_level::Form;

/// A preconditioner for pressures and saturations together.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(crate) enum CoupledPreconditioner {
    /// `cpr` with its defaults.
    Auto,
    /// The pressures first, and then a cheap second stage for all unknowns.
    Cpr(CprSettings),
    /// Supercoarsening multigrid: line relaxation, and a cycle on the grid of whole columns.
    Scmg(ScmgSettings),
    /// Over-relaxation of whole columns, in red-black order. Default 1 sweep with a factor of 1.
    Lsor(Sweeps),
    /// Incomplete factors in blocks.
    Ilu0,
    /// The diagonal blocks.
    Jacobi,
}

/// The keys of `cpr`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CprSettings {
    /// How a cell's equations are summed into one for its pressure.
    pub(super) weights: Weights,
    /// The solver of the pressures.
    pub(super) pressure: PressureSolver,
    pub(super) second_stage: SecondStage,
    /// Whether the solver of the pressures is kept through a time step, for as long as it works well.
    pub reuse: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Weights {
    TrueImpes,
    QuasiImpes,
    Householder,
}

/// What follows the pressures. `saturations` leaves them as they are, which is block Gauss-Seidel.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum SecondStage {
    Ilu0,
    Lsor,
    Jacobi,
    Saturations,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum PressureSolver {
    /// A cycle of algebraic multigrid by smoothed aggregation.
    Amg(AmgSettings),
    /// A cycle of algebraic multigrid with coarse and fine points.
    ClassicalAmg(ClassicalSettings),
    /// `classical_amg` on the sums of three layers, and then a sweep of `lsor`.
    AmgTriples,
    /// Over-relaxation of whole columns. Default 5 sweeps with a factor of 1.6.
    Lsor(Sweeps),
    /// The exact inverse of a separable operator, for nearly uniform rock.
    Separable,
    /// `classical_amg` in each subdomain, and `lsor` on their interfaces.
    Hybrid(ColumnSubdomains),
    /// A sparse factorisation.
    Direct,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sweeps {
    /// The number of sweeps.
    #[schema(minimum = 1, maximum = 100)]
    sweeps: Option<usize>,
    /// The factor of over-relaxation.
    #[schema(exclusive_minimum = 0.0, exclusive_maximum = 2.0)]
    relaxation: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct ColumnSubdomains {
    /// The number of subdomains, which are made of whole columns.
    #[schema(minimum = 1, maximum = 100_000)]
    pub subdomains: usize,
    /// The layers of neighbours that each subdomain takes in.
    #[schema(maximum = 100)]
    pub overlap: usize,
    /// How the subdomains and their interfaces are combined.
    pub(in crate::linalg::precond) form: Form,
    /// The factor of over-relaxation on the interfaces.
    #[schema(exclusive_minimum = 0.0, exclusive_maximum = 2.0)]
    pub relaxation: f64,
}

/// The keys of `scmg`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ScmgSettings {
    /// The sweeps before and after each correction on the coarse grids.
    #[schema(minimum = 1, maximum = 100)]
    pub(super) sweeps: usize,
    /// The factor of over-relaxation on the coarse grids.
    #[schema(exclusive_minimum = 0.0, exclusive_maximum = 2.0)]
    pub(super) relaxation: f64,
    /// Whether a correction on 4 x 4 columns, which keeps the layers, follows the cycle.
    pub(super) correction: bool,
}

impl Default for CprSettings {
    fn default() -> Self {
        let pressure = PressureSolver::Amg(AmgSettings::short_lived());
        Self { weights: Weights::TrueImpes, pressure, second_stage: SecondStage::Ilu0, reuse: true }
    }
}

impl Default for ColumnSubdomains {
    fn default() -> Self {
        Self { subdomains: 4, overlap: 0, form: Form::TwoStage, relaxation: 1.7 }
    }
}

impl Default for ScmgSettings {
    fn default() -> Self {
        Self { sweeps: 7, relaxation: 1.3, correction: false }
    }
}

impl Sweeps {
    pub(super) fn or(self, sweeps: usize, relaxation: f64) -> (usize, f64) {
        (self.sweeps.unwrap_or(sweeps), self.relaxation.unwrap_or(relaxation))
    }
}

impl CoupledPreconditioner {
    pub fn is_reused(&self) -> bool {
        if let Self::Cpr(keys) = self { keys.reuse } else { true }
    }

    /// For a matrix of this many nodes and blocks, with `size` unknowns to a node.
    pub fn memory_bytes(&self, nodes: f64, blocks: f64, size: f64) -> f64 {
        let of_pressures = match self {
            Self::Auto => CprSettings::default().pressure.memory_bytes(nodes, blocks),
            Self::Cpr(keys) => keys.pressure.memory_bytes(nodes, blocks),
            Self::Scmg(_) => 20.0 * blocks,
            Self::Lsor(_) | Self::Ilu0 | Self::Jacobi => 0.0,
        };
        of_pressures + nodes * (16.0 * size * size + 32.0 * size + 20.0)
    }
}
