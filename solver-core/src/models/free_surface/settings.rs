//! The keys of a `free-surface` case, and the problem that they compile to.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::bodies::{BarrierSettings, Obstacle, PartSettings, Region};
use super::fluid::{Fluid, LiquidSettings};
use super::gauge::{Gauge, GaugeSettings};
use super::tank::{OctreeSettings, Tank, TankBoundary};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Compiler, Formula, Function, Parameters, Point};
use crate::base::point;
use crate::discretize::grid::probe::{self, Probe, ProbeSettings};
use crate::discretize::level_set::redistance::Redistancing;
use crate::discretize::level_set::transport::Transport;
use crate::linalg::SolverSettings;
use crate::stepping::settings::{OutputSettings, TimeScheme, TimeSettings};
use crate::stepping::time::Schedule;

const DEFAULT_CFL: f64 = 0.5;
/// The fine cells around the surface, and the values of φ that are carried, allow for no longer step.
pub(super) const STABLE_CFL: f64 = 2.0;

/// A liquid with a free surface, on an octree that follows it.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct FreeSurface {
    /// Named constants for formulas.
    #[serde(default)]
    parameters: Parameters,
    pub(super) grid: OctreeSettings,
    /// The liquid at t = 0, as shapes and formulas.
    #[schema(min_items = 1)]
    liquid: Vec<PartSettings>,
    /// Its properties. Only a `prescribed` flow can do without.
    pub(super) fluid: Option<LiquidSettings>,
    /// The acceleration, with one entry for each axis, such as [0, 0, -9.81]. Default 0.
    gravity: Option<Vec<Formula>>,
    #[serde(default)]
    initial: Start,
    #[serde(default)]
    boundary: TankBoundary,
    /// Solids and gates in the box.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    obstacle: Vec<BarrierSettings>,
    /// A velocity that is given everywhere and at all times, so that no flow is solved.
    prescribed: Option<Prescribed>,
    time: TimeSettings,
    #[serde(default)]
    scheme: FlowScheme,
    #[serde(default)]
    surface: SurfaceScheme,
    /// The exact solution at the end, if it is known.
    pub(super) exact: Option<ExactLiquid>,
    /// Lines and points at which the fields are written out.
    #[serde(default)]
    pub(super) probe: Vec<ProbeSettings>,
    /// Depths, fronts and other quantities that are followed through the run.
    #[serde(default)]
    pub(super) gauge: Vec<GaugeSettings>,
    #[serde(default)]
    output: OutputSettings,
    /// How each step's linear system is solved. `auto` is multigrid, by blocks for the implicit scheme.
    #[serde(default)]
    pub(super) solver: SolverSettings,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
struct Start {
    /// One entry for each axis. Default 0. Any divergence is projected out.
    velocity: Option<Vec<Formula>>,
}

#[derive(Serialize, Deserialize, ToSchema)]
struct Prescribed {
    /// One formula for each axis.
    velocity: Vec<Formula>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct ExactLiquid {
    /// The summary then has `velocity_error_l2` and `velocity_error_max`.
    pub velocity: Option<Vec<Formula>>,
    /// The summary then has `shape_error`, the volume that only one of the two shapes holds over that of this one.
    pub liquid: Option<Vec<PartSettings>>,
}

#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(super) struct FlowScheme {
    /// `auto` is `projection` for a Newtonian liquid whose viscosity hardly matters, and otherwise `implicit`.
    pub method: FlowMethod,
    /// The order in time. 1 is backward Euler, and 2 is BDF2.
    #[schema(minimum = 1, maximum = 2)]
    order: usize,
    /// The equal parts in which each path is followed through a step.
    #[schema(minimum = 1, maximum = 16)]
    pub substeps: usize,
    /// The most solves in a step with a viscosity that depends on the flow.
    #[schema(minimum = 1, maximum = 100)]
    pub viscosity_iterations: usize,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum FlowMethod {
    Auto,
    Projection,
    Implicit,
}

#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(super) struct SurfaceScheme {
    /// How the level set is carried.
    pub transport: Transport,
    /// How it is made a distance again.
    pub redistancing: Redistancing,
    /// It is made a distance once its slope has drifted from 1 by this much, in the mean. 0 means at every step.
    #[schema(minimum = 0.0)]
    pub drift: f64,
    /// The marker particles in each cell at the surface; 30 is usual. They disturb surface tension.
    #[schema(maximum = 256)]
    pub particles: usize,
    /// Move the whole surface at each step so that no volume is lost.
    pub volume_correction: bool,
}

impl Default for FlowScheme {
    fn default() -> Self {
        Self { method: FlowMethod::Auto, order: 2, substeps: 1, viscosity_iterations: 5 }
    }
}

impl FlowScheme {
    pub fn in_time(&self) -> TimeScheme {
        if self.order == 1 { TimeScheme::Euler } else { TimeScheme::Bdf2 }
    }
}

impl Default for SurfaceScheme {
    fn default() -> Self {
        let (transport, redistancing) = Default::default();
        Self { transport, redistancing, drift: 0.1, particles: 0, volume_correction: true }
    }
}

pub(super) struct Problem {
    pub tank: Tank,
    pub liquid: Region,
    pub obstacles: Vec<Obstacle>,
    pub fluid: Fluid,
    /// In finest cells.
    pub gravity: Point,
    pub initial: Vec<Function>,
    pub prescribed: Option<Vec<Function>>,
    pub schedule: Schedule,
    pub scheme: FlowScheme,
    pub surface: SurfaceScheme,
    pub exact_velocity: Option<Vec<Function>>,
    pub exact_liquid: Option<Region>,
    pub probes: Vec<Probe>,
    pub gauges: Vec<Gauge>,
    pub solver: SolverSettings,
    /// The first formula that was not finite somewhere.
    fault: OnceLock<Diagnostic>,
}

impl Problem {
    /// Zero in place of a fault, which [`Self::require_finite`] then gives.
    #[inline]
    pub fn finite(&self, value: Result<f64, Diagnostic>) -> f64 {
        value.map_err(|fault| self.fault.set(fault)).unwrap_or(0.0)
    }

    pub fn require_finite(&self) -> Result<(), Diagnostic> {
        self.fault.get().cloned().map_or(Ok(()), Err)
    }

    /// One component of a velocity or an acceleration, all in the units of the tree.
    #[inline]
    pub fn component(&self, vector: &[Function], axis: usize, point: Point, time: f64) -> f64 {
        let value = |function: &Function| self.finite(function.at(self.tank.outer(point), time)) / self.tank.width;
        vector.get(axis).map_or(0.0, value)
    }

    #[inline]
    pub fn acceleration(&self, axis: usize, point: Point, time: f64) -> f64 {
        self.gravity[axis] + self.component(&self.fluid.force, axis, point, time)
    }
}

impl FreeSurface {
    pub(super) fn fill_in_defaults(&mut self) {
        self.grid.complete(&mut self.boundary);
        self.fluid.iter_mut().for_each(LiquidSettings::complete);
        self.time.complete(DEFAULT_CFL);
        self.probe.iter_mut().for_each(ProbeSettings::complete);
    }

    pub(super) fn is_polymer(&self) -> bool {
        self.fluid.as_ref().is_some_and(LiquidSettings::is_polymer)
    }

    pub(super) fn compile(&self) -> Result<Problem, Vec<Diagnostic>> {
        let mut compiler = Compiler::new(&self.parameters, self.grid.dimensions(), true);
        let tank = self.grid.compile(&self.boundary, &mut compiler);
        let (outline, exact) = (tank.outline(), self.exact.as_ref());
        let gravity = compiler.per_axis("gravity", self.gravity.as_deref(), &Formula::default(), Compiler::constant);
        let schedule = self.time.compile(&self.output, STABLE_CFL, &mut compiler);
        let problem = Problem {
            liquid: Region::compile("liquid", &self.liquid, &tank, &mut compiler),
            obstacles: Obstacle::compile(&self.obstacle, &tank, &mut compiler),
            fluid: self.fluid.as_ref().map_or_else(Fluid::none, |fluid| fluid.compile(tank.width, &mut compiler)),
            gravity: point::times(tank.width.recip(), point::padded(&gravity)),
            initial: compiler.given_vector("initial.velocity", &self.initial.velocity).unwrap_or_default(),
            prescribed: self
                .prescribed
                .as_ref()
                .map(|given| compiler.vector("prescribed.velocity", Some(&given.velocity))),
            schedule,
            scheme: self.scheme,
            surface: self.surface,
            exact_velocity: exact.and_then(|exact| compiler.given_vector("exact.velocity", &exact.velocity)),
            exact_liquid: exact
                .and_then(|exact| Some(Region::compile("exact.liquid", exact.liquid.as_ref()?, &tank, &mut compiler))),
            probes: probe::compile(&self.probe, &outline, &[super::measure::TABLE], &mut compiler),
            gauges: Gauge::compile(&self.gauge, &tank, schedule.end, &mut compiler),
            solver: self.solver.clone(),
            fault: OnceLock::new(),
            tank,
        };
        self.check_combinations(&problem, &mut compiler);
        compiler.finish(problem)
    }

    fn check_combinations(&self, problem: &Problem, compiler: &mut Compiler) {
        let is_newtonian = self.fluid.as_ref().is_none_or(LiquidSettings::is_newtonian);
        if self.prescribed.is_some() {
            for (key, is_given) in [
                ("initial.velocity", self.initial.velocity.is_some()),
                ("gravity", self.gravity.is_some()),
                ("fluid.force", !problem.fluid.force.is_empty()),
            ] {
                if is_given {
                    compiler.fault(key, "this cannot change a `prescribed` velocity");
                }
            }
        } else if self.fluid.is_none() {
            compiler.fault("fluid", "give the liquid's properties, such as { viscosity = 1e-6, density = 1000 }");
        } else if self.scheme.method == FlowMethod::Projection && !is_newtonian {
            compiler.fault("scheme.method", "the projection scheme is for Newtonian liquids; use `implicit`");
        }
        if self.surface.particles > 0 && problem.fluid.tension > 0.0 {
            compiler
                .fault("surface.particles", "particles roughen the surface, so they cannot go with surface tension");
        }
    }
}
