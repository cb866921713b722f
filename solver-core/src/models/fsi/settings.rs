//! The keys of an `fsi` case, and what they compile to.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::solid::settings::{SolidLaw, SolidSettings};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Compiler, Formula, Function, Parameters, Point};
use crate::base::point;
use crate::discretize::fluid::conditions::MeshCondition;
use crate::discretize::fluid::settings::{Fluid, MeshFluid, MeshInitial};
use crate::discretize::grid::probe::{self, Probe, ProbeSettings};
use crate::linalg::SolverSettings;
use crate::linalg::precond::PreconditionerSettings;
use crate::linalg::precond::ilut::IlutSettings;
use crate::linalg::settings::Method;
use crate::mesh::settings::MeshSettings;
use crate::stepping::settings::{Mode, OutputSettings, StatisticsSettings, SteadySettings, TimeScheme, TimeSettings};

/// In node spacings. The scheme is stable for any step, so this is a matter of accuracy.
const DEFAULT_CFL: f64 = 4.0;
/// Up to this many unknowns, in 2D and in 3D, `auto` factorises.
const MOST_FACTORISED: [f64; 2] = [2e6, 4e5];

/// An incompressible fluid and an elastic solid on one mesh, or the solid alone.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Fsi {
    /// Named constants for formulas.
    #[serde(default)]
    pub(super) parameters: Parameters,
    /// One mesh for both, whose regions share their nodes where they touch.
    pub(super) mesh: MeshSettings,
    /// It fills all cells that are not solid, and needs its `viscosity` and `density`. Without it the solid is alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) fluid: Option<MeshFluid>,
    pub(super) solid: SolidSettings,
    /// The acceleration of both, with one entry for each axis. The fluid's pressure leaves out its hydrostatic part.
    #[serde(skip_serializing_if = "Option::is_none")]
    gravity: Option<Vec<Formula>>,
    /// The state at t = 0.
    #[serde(default)]
    initial: MeshInitial,
    /// Of the fluid, by the names or tags of the mesh's groups. Whatever is not named, and not on the solid, is a wall.
    #[serde(default)]
    pub(super) boundary: BTreeMap<String, MeshCondition>,
    #[serde(default)]
    forces: WettedBody,
    /// A run in time. Give this or `steady`.
    pub(super) time: Option<TimeSettings>,
    /// An equilibrium. Give this or `time`.
    steady: Option<SteadySettings>,
    #[serde(default)]
    scheme: FsiScheme,
    /// A point or line of the solid moves with it and gives its displacement. Any other stays, and samples the fluid.
    #[serde(default)]
    pub(super) probe: Vec<ProbeSettings>,
    #[serde(default)]
    output: OutputSettings,
    #[serde(skip_serializing_if = "Option::is_none")]
    statistics: Option<StatisticsSettings>,
    /// How each linear system is solved. `auto` keeps direct factors for as long as they pay, as a preconditioner.
    #[serde(default)]
    pub(super) solver: SolverSettings,
}

/// The body whose drag and lift are wanted.
#[derive(Default, Serialize, Deserialize, ToSchema)]
struct WettedBody {
    /// The boundaries that make it up. Default: all faces between the fluid and the solid.
    #[schema(min_items = 1)]
    #[serde(skip_serializing_if = "Option::is_none")]
    on: Option<Vec<String>>,
    /// The direction of drag. Default: x.
    #[serde(skip_serializing_if = "Option::is_none")]
    direction: Option<Vec<Formula>>,
}

/// How the equations are discretised.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(default)]
struct FsiScheme {
    /// `euler` is the paper's first-order step, and `energy_stable` the same with the term of Temam.
    time: TimeScheme,
    /// `one_solve` takes the mesh and the wind from the steps before, and needs shorter steps.
    coupling: Coupling,
    /// The bound on the unbalanced forces of an `iterated` step, over the forces that act.
    #[schema(exclusive_minimum = 0.0, exclusive_maximum = 1.0)]
    tolerance: f64,
    /// How the fluid's mesh follows the solid. `incremental` is the paper's, which drifts over many periods.
    extension: MeshExtension,
    /// Streamline upwinding, for a mesh that does not resolve the flow.
    supg: bool,
    /// The weight of a penalty on the divergence, in the unit of the viscosity. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    grad_div: Option<Formula>,
}

impl Default for FsiScheme {
    fn default() -> Self {
        Self {
            time: TimeScheme::Bdf2,
            coupling: Coupling::Iterated,
            tolerance: 1e-6,
            extension: MeshExtension::Total,
            supg: false,
            grad_div: None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Coupling {
    Iterated,
    OneSolve,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum MeshExtension {
    Total,
    Incremental,
}

/// What a case asks for, beside its materials.
pub(super) struct Plan {
    pub mode: Mode,
    pub time_scheme: TimeScheme,
    pub coupling: Coupling,
    pub tolerance: f64,
    pub extension: MeshExtension,
    pub gravity: Point,
    pub initial: Option<Vec<Function>>,
    pub body: Option<Vec<String>>,
    pub drag_direction: Point,
    pub statistics_from: f64,
    pub probes: Vec<Probe>,
    pub solver: SolverSettings,
}

pub(super) struct Compiled {
    pub fluid: Option<Fluid>,
    pub solid: SolidLaw,
    pub plan: Plan,
}

impl Plan {
    /// Those to try, in turn.
    pub fn preconditioners(&self, dimension: usize, unknowns: f64) -> Vec<PreconditionerSettings> {
        use PreconditionerSettings::{Auto, Direct, Ilut};
        match &self.solver.preconditioner {
            Auto if self.solver.method == Method::Direct || unknowns <= MOST_FACTORISED[dimension - 2] => vec![Direct],
            Auto => vec![Ilut(IlutSettings::default()), Ilut(IlutSettings::fine()), Direct],
            given => vec![given.clone()],
        }
    }
}

impl Fsi {
    pub(super) fn fill_in_defaults(&mut self) {
        self.time.iter_mut().for_each(|time| time.complete(DEFAULT_CFL));
        self.probe.iter_mut().for_each(ProbeSettings::complete);
    }

    pub(super) fn compile(&self, dimension: usize) -> Result<Compiled, Vec<Diagnostic>> {
        let mut compiler = Compiler::new(&self.parameters, dimension, self.steady.is_none());
        self.mesh.validate(&self.parameters, &mut compiler);
        let schedule = self.output.schedule(self.time.as_ref(), self.steady.is_some(), f64::INFINITY, &mut compiler);
        let mode = schedule.map_or(Mode::Steady(self.steady.unwrap_or_default()), Mode::Transient);
        self.check_parts(&mut compiler);
        let fluid = self.fluid.as_ref().map(|fluid| Fluid {
            supg: self.scheme.supg,
            grad_div: compiler.not_negative("scheme.grad_div", self.scheme.grad_div.as_ref()),
            ..fluid.compile(&self.boundary, None, &mut compiler)
        });
        let solid = self.solid.compile(self.time.is_some() || self.gravity.is_some(), &mut compiler);
        let gravity = compiler.per_axis("gravity", self.gravity.as_deref(), &Formula::default(), Compiler::constant);
        let (statistics, direction) = (self.statistics.as_ref(), self.forces.direction.as_deref());
        let plan = Plan {
            mode,
            time_scheme: self.scheme.time,
            coupling: self.scheme.coupling,
            tolerance: self.scheme.tolerance,
            extension: self.scheme.extension,
            gravity: point::padded(&gravity),
            initial: compiler.given_vector("initial.velocity", &self.initial.velocity),
            body: self.forces.on.clone(),
            drag_direction: direction.map_or(point::IDENTITY[0], |given| compiler.direction("forces.direction", given)),
            statistics_from: statistics.map_or(0.0, |keys| mode.start_of("statistics.from", &keys.from, &mut compiler)),
            probes: probe::compile_anywhere(&self.probe, &super::summary::TABLES, &mut compiler),
            solver: self.solver.clone(),
        };
        compiler.finish(Compiled { fluid, solid, plan })
    }

    /// Keys that do not go with each other.
    fn check_parts(&self, compiler: &mut Compiler) {
        match &self.fluid {
            Some(fluid) if !fluid.has_density() => {
                compiler.fault("fluid", "a fluid that pushes a solid needs its `density`")
            }
            None if !self.boundary.is_empty() => compiler.fault(
                "boundary",
                "these are the fluid's, and there is no `fluid`; supports and loads go in solid.boundary",
            ),
            None if self.forces.on.is_some() => compiler.fault("forces", "there is no `fluid` to exert them"),
            _ => {}
        }
        if self.steady.is_some() && self.initial.velocity.is_some() {
            compiler.fault("initial", "an equilibrium is found from rest, by raising the load");
        }
        if self.solver.preconditioner == PreconditionerSettings::Block {
            compiler.fault("solver.preconditioner", "`block` knows no solid; use `direct` or `ilut`");
        }
    }
}
