//! The keys of a `flow` case, and the problem that they compile to.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::boundary::Side;
use super::mesh::SideKind;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Compiler, Formula, Function, Parameters};
use crate::discretize::grid::probe::{self, Probe, ProbeSettings};
use crate::discretize::grid::sides::{self, Condition, sides_table};
use crate::discretize::grid::{Grid, GridSettings};
use crate::linalg::SolverSettings;
use crate::stepping::settings::{OutputSettings, SteadySettings, TimeSettings};
use crate::stepping::time::Schedule;

/// Incompressible flow in a box.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Flow {
    /// Named constants for formulas.
    #[serde(default)]
    parameters: Parameters,
    /// The box and its cells, with two or three axes.
    pub(super) grid: GridSettings,
    /// The fluid: at least its `viscosity`.
    fluid: Fluid,
    /// The state at t = 0, or the starting guess of a steady solve.
    #[serde(default)]
    initial: Initial,
    #[serde(default)]
    boundary: FlowBoundary,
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
struct Fluid {
    /// The kinematic viscosity. It may be 0.
    viscosity: Formula,
    /// The density, which only scales the pressure. Default 1.
    density: Option<Formula>,
    /// The body force per unit mass, with one entry for each axis. Default 0.
    force: Option<Vec<Formula>>,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
struct Initial {
    /// One entry for each axis. Default 0. Any divergence is projected out.
    velocity: Option<Vec<Formula>>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct ExactFlow {
    /// One formula for each axis.
    velocity: Vec<Formula>,
}

/// How the equations are discretised.
#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(super) struct Scheme {
    /// `central` conserves energy. `godunov` is upwind and damps what the grid cannot resolve.
    pub convection: Convection,
    /// `auto` is explicit as long as that does not shorten the steps much.
    pub viscosity: Viscosity,
    /// For `godunov`: how many times each step is done, each time with the newest pressure.
    #[schema(minimum = 1, maximum = 10)]
    pub passes: usize,
}

impl Default for Scheme {
    fn default() -> Self {
        Self { convection: Convection::Central, viscosity: Viscosity::Auto, passes: 1 }
    }
}

impl Scheme {
    /// How far the stencils reach past the boundary.
    pub fn ghost_layers(&self) -> usize {
        if self.convection == Convection::Godunov { 2 } else { 1 }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Convection {
    Central,
    Godunov,
}

impl Convection {
    /// The largest stable Δt Σ |u_d| / h_d.
    pub fn stable_cfl(self) -> f64 {
        match self {
            Self::Central => 1.7,
            Self::Godunov => 1.0,
        }
    }

    fn default_cfl(self) -> f64 {
        match self {
            Self::Central => 1.0,
            Self::Godunov => 0.7,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Viscosity {
    Auto,
    Explicit,
    CrankNicolson,
}

/// The condition on one side.
#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
enum FlowCondition {
    /// The fluid sticks to the side.
    Wall {
        /// The wall's velocity, with one entry for each axis. Default 0.
        #[serde(skip_serializing_if = "Option::is_none")]
        velocity: Option<Vec<Formula>>,
    },
    /// No flow through the side, and no friction along it.
    Slip,
    /// The velocity is given.
    Inflow {
        /// One entry for each axis.
        velocity: Vec<Formula>,
    },
    /// The pressure is given, and the velocity does not change across the side.
    Outflow {
        /// Default 0.
        #[serde(default)]
        pressure: Formula,
    },
    /// The side joins the opposite one.
    Periodic,
}

impl Default for FlowCondition {
    fn default() -> Self {
        Self::Wall { velocity: None }
    }
}

impl Condition for FlowCondition {
    const PERIODIC: Self = Self::Periodic;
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
        self.force.iter().any(Function::depends_on_time) || self.sides.iter().flatten().any(Side::depends_on_time)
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
        self.time.iter_mut().for_each(|time| time.complete(self.scheme.convection.default_cfl()));
        self.probe.iter_mut().for_each(ProbeSettings::complete);
    }

    pub(super) fn compile(&self) -> Result<Problem, Vec<Diagnostic>> {
        let mut compiler = Compiler::new(&self.parameters, self.grid.dimensions(), self.steady.is_none());
        let grid = self.grid.compile(&mut compiler, 2..=3, 2);
        let viscosity = compiler.constant("fluid.viscosity", &self.fluid.viscosity);
        if viscosity < 0.0 {
            compiler.fault("fluid.viscosity", "must not be negative");
        }
        if self.scheme.passes > 1 && self.scheme.convection != Convection::Godunov {
            compiler.fault("scheme.passes", "only the convection scheme `godunov` has passes");
        }
        let conditions = self.boundary.checked(&mut compiler);
        let mut side =
            |axis: usize, side: usize| conditions[axis][side].compile(&sides::key(axis, side), &mut compiler);
        let problem = Problem {
            sides: (0..grid.dimensions).map(|axis| [side(axis, 0), side(axis, 1)]).collect(),
            viscosity,
            density: self.fluid.density.as_ref().map_or(1.0, |density| compiler.positive("fluid.density", density)),
            force: compiler.vector("fluid.force", self.fluid.force.as_deref()),
            initial: compiler.vector("initial.velocity", self.initial.velocity.as_deref()),
            mode: self.mode(viscosity, &mut compiler),
            scheme: self.scheme,
            exact: self.exact.as_ref().map(|exact| compiler.vector("exact.velocity", Some(&exact.velocity))),
            probes: probe::compile(&self.probe, &grid, &mut compiler),
            solver: self.solver.clone(),
            grid,
        };
        compiler.finish(problem)
    }

    fn mode(&self, viscosity: f64, compiler: &mut Compiler) -> Mode {
        match (&self.time, self.steady) {
            (Some(time), None) => {
                return Mode::Transient(time.compile(&self.output, self.scheme.convection.stable_cfl(), compiler));
            }
            (None, None) => compiler.fault("time", "give `time`, such as { end = 10 }, or `steady = {}`"),
            (Some(_), Some(_)) => compiler.fault("steady", "give `time` or `steady`, not both"),
            (None, Some(_)) => {
                if viscosity == 0.0 {
                    compiler.fault("fluid.viscosity", "without viscosity a steady flow is not unique; run in time");
                }
                if self.scheme.convection == Convection::Godunov {
                    compiler.fault(
                        "scheme.convection",
                        "`godunov` depends on the time step, so a steady solve needs `central`",
                    );
                }
                if self.output.every.is_some() {
                    compiler.fault("output.every", "a steady solve has no snapshots");
                } else if self.output.checkpoint_every.is_some() {
                    compiler.fault("output.checkpoint_every", "a steady solve has no checkpoints");
                }
            }
        }
        Mode::Steady(self.steady.unwrap_or_default())
    }
}

impl FlowCondition {
    fn compile(&self, path: &str, compiler: &mut Compiler) -> Side {
        let (kind, velocity, pressure) = match self {
            Self::Wall { velocity } => (SideKind::Given, velocity.as_deref(), None),
            Self::Inflow { velocity } => (SideKind::Given, Some(&velocity[..]), None),
            Self::Slip => (SideKind::Slip, None, None),
            Self::Outflow { pressure } => (SideKind::Outflow, None, Some(pressure)),
            Self::Periodic => (SideKind::Periodic, None, None),
        };
        Side {
            kind,
            velocity: compiler.vector(&format!("{path}.velocity"), velocity),
            pressure: compiler.field(&format!("{path}.pressure"), pressure.unwrap_or(&Formula::default())),
        }
    }
}
