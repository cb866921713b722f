//! The keys of `reservoir`. The model itself is in the deck.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::linalg::precond::coupled::settings::CoupledPreconditioner;
use crate::linalg::settings::Method;
use crate::stepping::settings::OutputSettings;

/// Oil with water, gas or both in porous rock, from an Eclipse deck.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Reservoir {
    /// The deck, as in { file = "FIELD.DATA" }.
    pub(super) deck: DeckFiles,
    #[serde(default)]
    pub(super) time: ReservoirTime,
    #[serde(default)]
    pub(super) newton: NewtonSettings,
    #[serde(default)]
    pub(super) solver: ReservoirSolver,
    #[serde(default)]
    pub(super) output: OutputSettings,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct DeckFiles {
    /// The main file, plain or gzipped.
    #[schema(min_length = 1)]
    pub file: String,
    /// The files that it includes. They are found and listed here by themselves.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    include: Vec<IncludedFile>,
}

#[derive(Serialize, Deserialize, ToSchema)]
struct IncludedFile {
    /// Its name, as the case would give it.
    #[schema(min_length = 1)]
    file: String,
}

/// Limits on the steps, in days. Every report time of the deck ends a step.
#[derive(Default, Serialize, Deserialize, ToSchema)]
pub(super) struct ReservoirTime {
    /// The day on which the run ends. By default the last of the schedule.
    #[schema(exclusive_minimum = 0.0)]
    pub end: Option<f64>,
    /// The first step. By default that of `TUNING`, or else 1.
    #[schema(minimum = 1e-6)]
    pub first_step: Option<f64>,
    /// The longest step. By default that of `TUNING`, if there is one.
    #[schema(minimum = 1e-6)]
    pub max_step: Option<f64>,
}

/// How each time step is solved.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(super) struct NewtonSettings {
    /// The largest error in a cell's balance over a step, as a share of its pore volume.
    #[schema(exclusive_minimum = 0.0, exclusive_maximum = 1.0)]
    pub tolerance: f64,
    /// The largest error in a component's balance over the whole run, as a share of what was there or was injected.
    #[schema(minimum = 1e-12, exclusive_maximum = 1.0)]
    pub balance_tolerance: f64,
    /// A step that needs more iterations is tried again, a third as long.
    #[schema(minimum = 1, maximum = 1000)]
    pub max_iterations: usize,
    /// The most that one iteration changes a saturation.
    #[schema(exclusive_minimum = 0.0, maximum = 1.0)]
    pub max_saturation_change: f64,
}

/// How the linear system of each Newton iteration is solved.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(super) struct ReservoirSolver {
    /// The outer iteration. `auto` is `fgmres`.
    pub method: ReservoirMethod,
    /// By how much each solve reduces its residual.
    #[schema(exclusive_minimum = 0.0, exclusive_maximum = 1.0)]
    pub tolerance: f64,
    /// What the tolerance is a share of: the whole residual, or the smallest part of it that belongs to one component.
    pub criterion: Criterion,
    /// The most iterations of one solve.
    #[schema(minimum = 1, maximum = 1_000_000)]
    pub max_iterations: usize,
    /// The iterations between the restarts of `gmres` and `fgmres`.
    #[schema(minimum = 1, maximum = 10_000)]
    pub restart: usize,
    /// The preconditioner: a table with a `type`, or just the type's name.
    pub preconditioner: CoupledPreconditioner,
}

#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum ReservoirMethod {
    Auto,
    Gmres,
    Fgmres,
    Bicgstab,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Criterion {
    Total,
    SmallestComponent,
}

impl Default for NewtonSettings {
    fn default() -> Self {
        Self { tolerance: 1e-2, balance_tolerance: 1e-6, max_iterations: 20, max_saturation_change: 0.2 }
    }
}

impl Default for ReservoirSolver {
    fn default() -> Self {
        Self {
            method: ReservoirMethod::Auto,
            tolerance: 3e-3,
            criterion: Criterion::Total,
            max_iterations: 200,
            restart: 30,
            preconditioner: CoupledPreconditioner::Auto,
        }
    }
}

impl ReservoirMethod {
    pub fn krylov(self) -> Method {
        match self {
            Self::Auto | Self::Fgmres => Method::Fgmres,
            Self::Gmres => Method::Gmres,
            Self::Bicgstab => Method::Bicgstab,
        }
    }
}
