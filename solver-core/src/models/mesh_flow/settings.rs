//! The keys of a `mesh-flow` case, and the problem that they compile to.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::conditions::{Condition, Kind, MeshCondition};
use super::exact::Exact;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Compiler, Formula, Function, Parameters, Point};
use crate::base::point;
use crate::discretize::grid::probe::{self, Probe, ProbeSettings};
use crate::discretize::taylor_hood::motion::settings::{MotionLaw, MotionSettings};
use crate::linalg::SolverSettings;
use crate::mesh::settings::MeshSettings;
use crate::stepping::settings::{OutputSettings, SteadySettings, TimeSettings};
use crate::stepping::time::Schedule;

/// In node spacings. The scheme is stable for any step, so this is a matter of accuracy.
const DEFAULT_CFL: f64 = 4.0;

/// Incompressible flow on a fixed or moving mesh of triangles or tetrahedra.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct MeshFlow {
    /// Named constants for formulas.
    #[serde(default)]
    pub(super) parameters: Parameters,
    /// The mesh, such as { file = "pipe.msh" }.
    pub(super) mesh: MeshSettings,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) motion: Option<MotionSettings>,
    /// The fluid: at least its `viscosity`.
    fluid: MeshFluid,
    /// The state at t = 0, or the starting guess of a steady solve.
    #[serde(default)]
    initial: MeshInitial,
    /// By the names or tags of the mesh's groups. Whatever is not named is a wall.
    #[serde(default)]
    pub(super) boundary: BTreeMap<String, MeshCondition>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) forces: Option<BodySettings>,
    /// A run in time. Give this or `steady`.
    pub(super) time: Option<TimeSettings>,
    /// A steady solution. Give this or `time`.
    steady: Option<SteadySettings>,
    #[serde(default)]
    scheme: MeshScheme,
    /// The exact solution, if it is known. The summary then has its errors.
    pub(super) exact: Option<MeshExact>,
    /// Lines and points at which the velocity and the pressure are written out.
    #[serde(default)]
    pub(super) probe: Vec<ProbeSettings>,
    #[serde(default)]
    output: OutputSettings,
    #[serde(skip_serializing_if = "Option::is_none")]
    statistics: Option<StatisticsSettings>,
    /// How each linear system is solved. `auto` is a direct solve on a small mesh, and gmres with `block` on a large one.
    #[serde(default)]
    pub(super) solver: SolverSettings,
}

#[derive(Serialize, Deserialize, ToSchema)]
struct MeshFluid {
    /// The kinematic viscosity.
    viscosity: Formula,
    /// The density, which scales pressures and forces. Default 1.
    density: Option<Formula>,
    /// The body force per unit mass, with one entry for each axis. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    force: Option<Vec<Formula>>,
    /// A drag of this rate times the velocity, as in a porous medium. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    resistance: Option<Formula>,
    /// The velocity that carries momentum, in place of the fluid's own: Oseen flow or, with zeros, Stokes flow.
    #[serde(skip_serializing_if = "Option::is_none")]
    advection: Option<Vec<Formula>>,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
struct MeshInitial {
    /// One entry for each axis. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    velocity: Option<Vec<Formula>>,
}

/// The body whose drag and lift are wanted.
#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct BodySettings {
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

/// Extremes and means of flow rates, pressures and shear.
#[derive(Serialize, Deserialize, ToSchema)]
struct StatisticsSettings {
    /// The time from which they are taken. Default 0.
    from: Formula,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct MeshExact {
    /// One formula for each axis.
    velocity: Vec<Formula>,
    /// The summary then has `pressure_error_l2`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pressure: Option<Formula>,
}

/// How the equations are discretised.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
struct MeshScheme {
    /// `euler` is backward Euler, and `energy_stable` its form whose energy cannot grow on a moving mesh.
    time: TimeScheme,
    /// `gradient` lets developed flow leave undisturbed. The default is `stress` with a traction, slip or Smagorinsky.
    viscous: Option<ViscousForm>,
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

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum TimeScheme {
    #[default]
    Bdf2,
    Euler,
    EnergyStable,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum ViscousForm {
    Gradient,
    Stress,
}

/// Pressures are physical here, and over the density among the unknowns.
pub(super) struct Problem {
    pub viscosity: f64,
    pub density: f64,
    pub resistance: f64,
    pub force: Option<Vec<Function>>,
    pub advection: Option<Vec<Function>>,
    pub initial: Option<Vec<Function>>,
    /// The last is the wall that takes what the case does not name.
    pub conditions: Vec<Condition>,
    pub motion: Option<MotionLaw>,
    pub mode: Mode,
    pub time_scheme: TimeScheme,
    /// The share of ∇uᵀ in the viscous stress: 0 or 1.
    pub transposed: f64,
    pub smagorinsky: f64,
    pub relative_strain: bool,
    pub supg: bool,
    pub grad_div: f64,
    pub body: Option<Body>,
    pub statistics_from: f64,
    pub exact: Option<Exact>,
    pub probes: Vec<Probe>,
    pub solver: SolverSettings,
}

pub(super) struct Body {
    pub boundaries: Vec<String>,
    pub speed: Option<f64>,
    pub direction: Option<Point>,
    pub area: Option<f64>,
    pub length: Option<f64>,
    pub from: Option<f64>,
}

#[derive(Clone, Copy)]
pub(super) enum Mode {
    Transient(Schedule),
    Steady(SteadySettings),
}

impl Problem {
    /// Whether the components of the velocity meet in the matrix.
    pub fn is_coupled(&self) -> bool {
        let is_newton = matches!(self.mode, Mode::Steady(_)) && self.advection.is_none();
        let slips = self.conditions.iter().any(|condition| matches!(condition.kind, Kind::Slip));
        is_newton || slips || self.transposed > 0.0 || self.grad_div > 0.0
    }
}

impl MeshFlow {
    pub(super) fn fill_in_defaults(&mut self) {
        let needs_stress =
            |condition: &MeshCondition| matches!(condition, MeshCondition::Traction { .. } | MeshCondition::Slip);
        let needs_stress = self.scheme.smagorinsky > 0.0 || self.boundary.values().any(needs_stress);
        self.scheme.viscous.get_or_insert(if needs_stress { ViscousForm::Stress } else { ViscousForm::Gradient });
        self.fluid.density.get_or_insert(Formula::Number(1.0));
        self.time.iter_mut().for_each(|time| time.complete(DEFAULT_CFL));
        self.probe.iter_mut().for_each(ProbeSettings::complete);
    }

    /// The problem in the dimension that the keys suggest, before the mesh is read.
    pub(super) fn compile_unseen(&self) -> Result<Problem, Vec<Diagnostic>> {
        match self.mesh.dimension() {
            Some(dimension) => self.compile(dimension),
            None => self.compile(3).or_else(|faults| {
                self.compile(2).map_err(|flat| if flat.len() < faults.len() { flat } else { faults })
            }),
        }
    }

    pub(super) fn compile(&self, dimension: usize) -> Result<Problem, Vec<Diagnostic>> {
        let mut compiler = Compiler::new(&self.parameters, dimension, self.steady.is_none());
        self.mesh.validate(&self.parameters, &mut compiler);
        let mode = self.mode(&mut compiler);
        let mut vector = |path: &str, given: &Option<Vec<Formula>>| {
            given.as_ref().map(|formulas| compiler.vector(path, Some(formulas)))
        };
        let (force, advection) =
            (vector("fluid.force", &self.fluid.force), vector("fluid.advection", &self.fluid.advection));
        let initial = vector("initial.velocity", &self.initial.velocity);
        let exact = self.exact.as_ref().map(|exact| Exact {
            velocity: compiler.vector("exact.velocity", Some(&exact.velocity)),
            pressure: exact.pressure.as_ref().map(|pressure| compiler.field("exact.pressure", pressure)),
        });
        let has_stress = exact.as_ref().is_some_and(|exact| exact.pressure.is_some());
        let mut conditions: Vec<_> =
            self.boundary.iter().map(|(name, keys)| keys.compile(name, has_stress, &mut compiler)).collect();
        conditions.push(Condition { name: String::new(), kind: Kind::Wall(None), open: None, backflow: None });
        let statistics_from = self
            .statistics
            .as_ref()
            .map(|statistics| start_of("statistics.from", &statistics.from, mode, &mut compiler));
        let problem = Problem {
            viscosity: compiler.positive("fluid.viscosity", &self.fluid.viscosity),
            density: self.fluid.density.as_ref().map_or(1.0, |density| compiler.positive("fluid.density", density)),
            resistance: compiler.not_negative("fluid.resistance", self.fluid.resistance.as_ref()),
            force,
            advection,
            initial,
            conditions,
            motion: self.motion.as_ref().filter(|_| self.steady.is_none()).map(|motion| motion.compile(&mut compiler)),
            mode,
            time_scheme: self.scheme.time,
            transposed: f64::from(self.scheme.viscous == Some(ViscousForm::Stress)),
            smagorinsky: self.scheme.smagorinsky,
            relative_strain: self.scheme.relative_strain,
            supg: self.scheme.supg,
            grad_div: compiler.not_negative("scheme.grad_div", self.scheme.grad_div.as_ref()),
            body: self.forces.as_ref().map(|forces| forces.compile(mode, &mut compiler)),
            statistics_from: statistics_from.unwrap_or(0.0),
            exact,
            probes: probe::compile_anywhere(&self.probe, &super::summary::TABLES, &mut compiler),
            solver: self.solver.clone(),
        };
        compiler.finish(problem)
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

/// The time from which statistics are taken.
fn start_of(path: &str, formula: &Formula, mode: Mode, compiler: &mut Compiler) -> f64 {
    let from = compiler.constant(path, formula);
    match mode {
        Mode::Steady(_) => compiler.fault(path, "a steady solve has no time"),
        Mode::Transient(schedule) if from >= schedule.end && !compiler.has_fault("time") => {
            compiler.fault(path, "this is not before time.end")
        }
        Mode::Transient(_) => {}
    }
    from
}

impl BodySettings {
    fn compile(&self, mode: Mode, compiler: &mut Compiler) -> Body {
        let direction = self.direction.as_deref().map(|given| {
            point::padded(&compiler.per_axis("forces.direction", Some(given), &Formula::default(), Compiler::constant))
        });
        if direction == Some(point::ORIGIN) {
            compiler.fault("forces.direction", "a direction cannot be zero");
        }
        let mut positive = |key: &str, given: &Option<Formula>| {
            given.as_ref().map(|formula| compiler.positive(&format!("forces.{key}"), formula))
        };
        Body {
            boundaries: self.on.clone(),
            speed: positive("speed", &self.speed),
            area: positive("area", &self.area),
            length: positive("length", &self.length),
            direction: direction.map(point::unit),
            from: self.from.as_ref().map(|from| start_of("forces.from", from, mode, compiler)),
        }
    }
}
