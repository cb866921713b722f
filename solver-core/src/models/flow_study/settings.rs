//! The keys that `mesh-flow` and `blood-flow` both have, and what they compile to.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Compiler, Formula, Function, Parameters, Point};
use crate::discretize::fluid::conditions::MeshCondition;
use crate::discretize::fluid::exact::Exact;
use crate::discretize::fluid::settings::{Fluid, MeshFluid, MeshInitial};
use crate::discretize::grid::probe::{self, Probe, ProbeSettings};
use crate::discretize::taylor_hood::motion::settings::{MotionLaw, MotionSettings};
use crate::linalg::SolverSettings;
use crate::mesh::settings::MeshSettings;
use crate::stepping::settings::{Mode, OutputSettings, StatisticsSettings, SteadySettings, TimeScheme, TimeSettings};

/// In node spacings. The scheme is stable for any step, so this is a matter of accuracy.
const DEFAULT_CFL: f64 = 4.0;

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct FlowKeys {
    /// Named constants for formulas.
    #[serde(default)]
    pub(crate) parameters: Parameters,
    /// The mesh, such as { file = "pipe.msh" }.
    pub(crate) mesh: MeshSettings,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) motion: Option<MotionSettings>,
    /// The fluid: at least its `viscosity`.
    fluid: MeshFluid,
    /// The state at t = 0, or the starting guess of a steady solve.
    #[serde(default)]
    initial: MeshInitial,
    /// By the names or tags of the mesh's groups. Whatever is not named is a wall.
    #[serde(default)]
    pub(crate) boundary: BTreeMap<String, MeshCondition>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) forces: Option<BodySettings>,
    /// A run in time. Give this or `steady`.
    pub(crate) time: Option<TimeSettings>,
    /// A steady solution. Give this or `time`.
    steady: Option<SteadySettings>,
    #[serde(default)]
    pub(crate) scheme: MeshScheme,
    /// The exact solution, if it is known. The summary then has its errors.
    pub(crate) exact: Option<MeshExact>,
    /// Lines and points at which the velocity and the pressure are written out.
    #[serde(default)]
    pub(crate) probe: Vec<ProbeSettings>,
    #[serde(default)]
    output: OutputSettings,
    #[serde(skip_serializing_if = "Option::is_none")]
    statistics: Option<StatisticsSettings>,
    /// How each linear system is solved. `auto` is gmres with `block`; in `mesh-flow` on a small mesh, a direct solve.
    #[serde(default)]
    pub(crate) solver: SolverSettings,
}

/// The body whose drag and lift are wanted.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct BodySettings {
    /// The boundaries that make it up.
    #[schema(min_items = 1)]
    on: Vec<String>,
    /// Default: the mean speed of the inflow, if that does not change in time.
    speed: Option<Formula>,
    /// The direction of drag. Default: that of the inflow, or else x.
    direction: Option<Vec<Formula>>,
    /// Default: the frontal area, which in 2D is the width.
    area: Option<Formula>,
    /// For the Strouhal number. Default: the width in the direction of lift.
    length: Option<Formula>,
    /// The time from which extremes, means and the shedding frequency are taken. Default: half the run.
    from: Option<Formula>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct MeshExact {
    /// One formula for each axis.
    velocity: Vec<Formula>,
    /// The summary then has `pressure_error_l2`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pressure: Option<Formula>,
}

/// How the equations are discretised.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(crate) struct MeshScheme {
    /// `euler` is backward Euler, and `energy_stable` its form whose energy cannot grow on a moving mesh. The default is `bdf2`, and `euler` with a clot.
    pub time: Option<TimeScheme>,
    /// `gradient` lets developed flow leave undisturbed. The default is `stress` with a traction, slip or Smagorinsky.
    pub viscous: Option<ViscousForm>,
    /// The constant of the eddy viscosity, such as 0.1. Default 0.
    #[schema(minimum = 0.0, maximum = 10.0)]
    smagorinsky: f64,
    /// Takes the eddy viscosity from the velocity relative to the mesh, as the paper prints it.
    relative_strain: bool,
    /// Streamline upwinding, for a mesh that does not resolve the flow.
    supg: bool,
    /// The weight of a penalty on the divergence, in the unit of the viscosity. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    grad_div: Option<Formula>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ViscousForm {
    Gradient,
    Stress,
}

/// What a case asks for, beside its fluid.
pub(crate) struct Plan {
    pub initial: Option<Vec<Function>>,
    pub motion: Option<MotionLaw>,
    pub mode: Mode,
    pub time_scheme: TimeScheme,
    pub body: Option<Body>,
    pub statistics_from: f64,
    pub probes: Vec<Probe>,
    pub solver: SolverSettings,
}

pub(crate) struct Body {
    pub boundaries: Vec<String>,
    pub speed: Option<f64>,
    pub direction: Option<Point>,
    pub area: Option<f64>,
    pub length: Option<f64>,
    pub from: Option<f64>,
}

impl FlowKeys {
    pub(crate) fn fill_in_defaults(&mut self) {
        let needs_stress =
            |condition: &MeshCondition| matches!(condition, MeshCondition::Traction { .. } | MeshCondition::Slip);
        let needs_stress = self.scheme.smagorinsky > 0.0 || self.boundary.values().any(needs_stress);
        self.scheme.viscous.get_or_insert(if needs_stress { ViscousForm::Stress } else { ViscousForm::Gradient });
        self.scheme.time.get_or_insert_default();
        self.fluid.complete();
        self.time.iter_mut().for_each(|time| time.complete(DEFAULT_CFL));
        self.probe.iter_mut().for_each(ProbeSettings::complete);
    }

    pub(crate) fn compiler(&self, dimension: usize) -> Compiler {
        Compiler::new(&self.parameters, dimension, self.steady.is_none())
    }

    pub(crate) fn compile(&self, dimension: usize) -> Result<(Fluid, Plan), Vec<Diagnostic>> {
        let mut compiler = self.compiler(dimension);
        self.mesh.validate(&self.parameters, &mut compiler);
        let mode = self.mode(&mut compiler);
        let exact = self.exact.as_ref().map(|exact| Exact {
            velocity: compiler.vector("exact.velocity", Some(&exact.velocity)),
            pressure: exact.pressure.as_ref().map(|pressure| compiler.field("exact.pressure", pressure)),
        });
        let fluid = Fluid {
            transposed: f64::from(self.scheme.viscous == Some(ViscousForm::Stress)),
            smagorinsky: self.scheme.smagorinsky,
            relative_strain: self.scheme.relative_strain,
            supg: self.scheme.supg,
            grad_div: compiler.not_negative("scheme.grad_div", self.scheme.grad_div.as_ref()),
            ..self.fluid.compile(&self.boundary, exact, &mut compiler)
        };
        let statistics = self.statistics.as_ref();
        let plan = Plan {
            initial: compiler.given_vector("initial.velocity", &self.initial.velocity),
            motion: self.motion.as_ref().filter(|_| self.steady.is_none()).map(|motion| motion.compile(&mut compiler)),
            mode,
            time_scheme: self.scheme.time.unwrap_or_default(),
            body: self.forces.as_ref().map(|forces| forces.compile(mode, &mut compiler)),
            statistics_from: statistics.map_or(0.0, |keys| mode.start_of("statistics.from", &keys.from, &mut compiler)),
            probes: probe::compile_anywhere(&self.probe, &super::summary::TABLES, &mut compiler),
            solver: self.solver.clone(),
        };
        compiler.finish((fluid, plan))
    }

    fn mode(&self, compiler: &mut Compiler) -> Mode {
        if self.steady.is_some() && self.motion.is_some() {
            compiler.fault("motion", "a mesh that moves has no steady flow; run in time");
        }
        match self.output.schedule(self.time.as_ref(), self.steady.is_some(), f64::INFINITY, compiler) {
            Some(schedule) => Mode::Transient(schedule),
            None => Mode::Steady(self.steady.unwrap_or_default()),
        }
    }
}

impl BodySettings {
    fn compile(&self, mode: Mode, compiler: &mut Compiler) -> Body {
        let direction = self.direction.as_deref().map(|given| compiler.direction("forces.direction", given));
        let mut positive = |key: &str, given: &Option<Formula>| {
            given.as_ref().map(|formula| compiler.positive(&format!("forces.{key}"), formula))
        };
        Body {
            boundaries: self.on.clone(),
            speed: positive("speed", &self.speed),
            area: positive("area", &self.area),
            length: positive("length", &self.length),
            direction,
            from: self.from.as_ref().map(|from| mode.start_of("forces.from", from, compiler)),
        }
    }
}
