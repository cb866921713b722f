//! The keys of a `flow` case, and the problem that they compile to.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::boundary::Side;
use super::conditions::FlowCondition;
use super::mesh::{Mesh, SideKind};
use super::obstacles::{self, Body, ForceSettings, Obstacle, ObstacleSettings, References};
use super::scheme::{Convection, OperatorPair, Scheme};
use super::thermal::{HeatKeys, HeatProblem, Thermal};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Compiler, Formula, Function, Parameters};
use crate::discretize::grid::probe::{self, Probe, ProbeSettings};
use crate::discretize::grid::sides::{self, sides_table};
use crate::discretize::grid::{Grid, GridSettings};
use crate::linalg::SolverSettings;
use crate::linalg::csr::MAX_INDEX;
use crate::stepping::settings::{OutputSettings, SteadySettings, TimeSettings};
use crate::stepping::time::Schedule;

/// Incompressible flow in a box, past obstacles, and with a temperature.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Flow {
    /// Named constants for formulas.
    #[serde(default)]
    parameters: Parameters,
    /// The box and its cells, with two or three axes.
    pub(super) grid: GridSettings,
    /// The fluid: at least its `viscosity`.
    pub(super) fluid: Fluid,
    /// The state at t = 0, or the starting guess of a steady solve.
    #[serde(default)]
    initial: Initial,
    #[serde(default)]
    boundary: FlowBoundary,
    /// Solids in the box.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) obstacle: Vec<ObstacleSettings>,
    #[serde(skip_serializing_if = "Option::is_none")]
    forces: Option<ForceSettings>,
    /// A run in time. Give this or `steady`.
    pub(super) time: Option<TimeSettings>,
    /// A steady solution. Give this or `time`.
    pub(super) steady: Option<SteadySettings>,
    #[serde(default)]
    scheme: Scheme,
    /// The exact solution, if it is known. The summary then has `velocity_error_l2` and `velocity_error_max`.
    pub(super) exact: Option<ExactFlow>,
    /// Lines and points at which the velocity and the pressure are written out.
    #[serde(default)]
    pub(super) probe: Vec<ProbeSettings>,
    #[serde(default)]
    output: OutputSettings,
    /// How the pressure is solved. `auto` is the transform where the box allows, and otherwise cg with multigrid.
    #[serde(default)]
    pub(super) solver: SolverSettings,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct Fluid {
    /// The kinematic viscosity. It may be 0.
    viscosity: Formula,
    /// The density, which only scales the pressure. Default 1.
    density: Option<Formula>,
    /// The body force per unit mass, with one entry for each axis. Default 0.
    force: Option<Vec<Formula>>,
    /// The thermal diffusivity. With it, the fluid carries a temperature.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub diffusivity: Option<Formula>,
    /// Per unit mass. With the density, it only scales heat. Default 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    heat_capacity: Option<Formula>,
    /// The acceleration for each degree above `reference_temperature`: g β, pointing up. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    buoyancy: Option<Vec<Formula>>,
    /// The temperature at which the fluid has no buoyancy. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    reference_temperature: Option<Formula>,
    /// The heat that is released, per volume and time. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    heat_source: Option<Formula>,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
struct Initial {
    /// One entry for each axis. Default 0. Any divergence is projected out.
    velocity: Option<Vec<Formula>>,
    /// Default: fluid.reference_temperature.
    #[serde(skip_serializing_if = "Option::is_none")]
    temperature: Option<Formula>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct ExactFlow {
    /// One formula for each axis.
    velocity: Vec<Formula>,
    /// The summary then has `temperature_error_l2` and `temperature_error_max`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub temperature: Option<Formula>,
}

sides_table!(FlowBoundary of FlowCondition);

pub(super) struct Problem {
    pub grid: Grid,
    pub viscosity: f64,
    pub density: f64,
    pub force: Vec<Function>,
    pub initial: Vec<Function>,
    /// For each axis.
    pub sides: Vec<[Side; 2]>,
    pub mode: Mode,
    pub scheme: Scheme,
    /// The share of upwinding.
    pub upwind: Function,
    pub obstacles: Vec<Obstacle>,
    pub bodies: Vec<Body>,
    pub references: References,
    pub heat: Option<HeatProblem>,
    pub exact: Option<Vec<Function>>,
    pub probes: Vec<Probe>,
    pub solver: SolverSettings,
}

#[derive(Clone, Copy)]
pub(super) enum Mode {
    Transient(Schedule),
    Steady(SteadySettings),
}

impl Problem {
    pub fn depends_on_time(&self) -> bool {
        let of_obstacles = self.obstacles.iter().flat_map(|obstacle| &obstacle.velocity);
        let of_heat = self.thermals().filter_map(Thermal::function).chain(self.heat.iter().map(|heat| &heat.heating));
        self.force.iter().chain(of_obstacles).chain(of_heat).any(Function::depends_on_time)
            || self.sides.iter().flatten().any(Side::depends_on_time)
    }

    /// Of the sides and of the obstacles.
    pub fn thermals(&self) -> impl Iterator<Item = &Thermal> {
        let of_sides = self.sides.iter().flatten().map(|side| &side.thermal);
        of_sides.chain(self.obstacles.iter().map(|obstacle| &obstacle.thermal))
    }

    /// Of momentum or of heat.
    pub fn fastest_diffusivity(&self) -> f64 {
        self.heat.as_ref().map_or(self.viscosity, |heat| heat.diffusivity.max(self.viscosity))
    }

    /// Faults of keys that do not go together.
    fn check_combinations(&self, compiler: &mut Compiler) {
        let has_outflow = self.sides.iter().flatten().any(|side| side.kind == SideKind::Outflow);
        let is_steady = matches!(self.mode, Mode::Steady(_));
        if self.scheme.pair.is_some() && self.bodies.is_empty() {
            compiler.fault("scheme.pair", "the pairs differ only beside an obstacle, and there is none");
        } else if self.scheme.pair() != OperatorPair::Conservative
            && (!has_outflow || self.obstacles.iter().any(Obstacle::moves))
        {
            let message = "this pair does not conserve mass, so it needs an `outflow` side and obstacles at rest";
            compiler.fault("scheme.pair", message);
        }
        if self.viscosity == 0.0 && !self.bodies.is_empty() && !is_steady {
            compiler.fault("fluid.viscosity", "the fluid sticks to obstacles, so it needs a viscosity");
        }
        if is_steady && self.heat.is_some() && !self.thermals().any(Thermal::sets_level) && !compiler.has_fault("") {
            let message = "nothing sets the level of a steady temperature; give a side a `temperature`, or run in time";
            compiler.fault("boundary", message);
        }
        if self.scheme.is_semi_implicit() && Mesh::padded_size(&self.grid) > MAX_INDEX as f64 {
            compiler.fault("grid", format!("with their ghosts, the cells are past the limit of {MAX_INDEX}"));
        }
    }
}

impl Flow {
    pub(super) fn fill_in_defaults(&mut self) {
        let dimensions = self.grid.dimensions();
        self.grid.complete();
        self.boundary.complete(dimensions);
        self.fluid.density.get_or_insert(Formula::Number(1.0));
        for vector in [&mut self.fluid.force, &mut self.initial.velocity] {
            vector.get_or_insert_with(|| vec![Formula::default(); dimensions]);
        }
        let cfl = self.scheme().default_cfl();
        self.time.iter_mut().for_each(|time| time.complete(cfl));
        self.probe.iter_mut().for_each(ProbeSettings::complete);
    }

    pub(super) fn compile(&self) -> Result<Problem, Vec<Diagnostic>> {
        let mut compiler = Compiler::new(&self.parameters, self.grid.dimensions(), self.steady.is_none());
        let grid = self.grid.compile(&mut compiler, 2..=3, 2);
        let viscosity = compiler.not_negative("fluid.viscosity", Some(&self.fluid.viscosity));
        let density = self.fluid.density.as_ref().map_or(1.0, |density| compiler.positive("fluid.density", density));
        let (scheme, heat) = (self.scheme(), self.heat_keys().compile(density, &mut compiler));
        let (bodies, mode) = (obstacles::bodies(&self.obstacle), self.mode(viscosity, &mut compiler));
        let end = if let Mode::Transient(schedule) = mode { Some(schedule.end) } else { None };
        if self.forces.is_some() && bodies.is_empty() {
            compiler.fault("forces", "there is no `obstacle` for a force to act on");
        }
        let files: &[&str] = if bodies.is_empty() { &[] } else { &["forces"] };
        let conditions = self.boundary.checked(&mut compiler);
        let mut side = |axis: usize, side: usize| {
            conditions[axis][side].compile(&sides::key(axis, side), heat.is_some(), &mut compiler)
        };
        let problem = Problem {
            sides: (0..grid.dimensions).map(|axis| [side(axis, 0), side(axis, 1)]).collect(),
            viscosity,
            density,
            force: compiler.vector("fluid.force", self.fluid.force.as_deref()),
            initial: compiler.vector("initial.velocity", self.initial.velocity.as_deref()),
            mode,
            upwind: scheme.compile(&self.scheme, end.is_none(), &mut compiler),
            scheme,
            obstacles: obstacles::compile(&self.obstacle, &bodies, heat.is_some(), &mut compiler),
            bodies,
            references: self.forces.as_ref().unwrap_or(&ForceSettings::default()).compile(end, &mut compiler),
            heat,
            exact: self.exact.as_ref().map(|exact| compiler.vector("exact.velocity", Some(&exact.velocity))),
            probes: probe::compile(&self.probe, &grid, files, &mut compiler),
            solver: self.solver.clone(),
            grid,
        };
        problem.check_combinations(&mut compiler);
        compiler.finish(problem)
    }

    pub(super) fn scheme(&self) -> Scheme {
        self.scheme.resolved(!self.obstacle.is_empty() || self.fluid.diffusivity.is_some())
    }

    fn heat_keys(&self) -> HeatKeys<'_> {
        let Fluid { diffusivity, heat_capacity, buoyancy, reference_temperature, heat_source: heating, .. } =
            &self.fluid;
        let (initial, exact) =
            (&self.initial.temperature, self.exact.as_ref().and_then(|exact| exact.temperature.as_ref()));
        HeatKeys { diffusivity, heat_capacity, buoyancy, reference_temperature, heating, initial, exact }
    }

    fn mode(&self, viscosity: f64, compiler: &mut Compiler) -> Mode {
        let (time, is_steady) = (self.time.as_ref(), self.steady.is_some());
        if let Some(schedule) = self.output.schedule(time, is_steady, self.scheme().stable_cfl(), compiler) {
            return Mode::Transient(schedule);
        }
        if is_steady && time.is_none() {
            if viscosity == 0.0 {
                compiler.fault("fluid.viscosity", "without viscosity a steady flow is not unique; run in time");
            }
            if self.scheme.convection == Convection::Godunov {
                let message = "`godunov` depends on the time step, so a steady solve needs `central`";
                compiler.fault("scheme.convection", message);
            }
        }
        Mode::Steady(self.steady.unwrap_or_default())
    }
}
