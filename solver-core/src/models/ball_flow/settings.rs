//! The keys of a `ball-flow` case, and the problem that they compile to.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::data::VectorField;
use super::grid::{Grid, Metric, dot};
use super::multigrid::FEWEST_CELLS;
use super::{limits, pressure};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Compiler, Formula, Parameters, SphericalField};
use crate::base::units::{format_number, format_rounded};
use crate::discretize::grid::probe::{self, Probe, ProbeSettings};
use crate::linalg::SolverSettings;
use crate::stepping::settings::{OutputSettings, TimeSettings};
use crate::stepping::time::Schedule;

/// The work of a transform for each cell grows with J and K, and its setup with K J³.
const MOST_CELLS: [usize; 3] = [1024, 512, 1024];
/// Within these, the volume of the smallest cell and the squares of the fluxes stay far from overflow and underflow.
const RADII: [f64; 2] = [1e-30, 1e30];

/// Incompressible flow in a ball.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct BallFlow {
    /// Named constants for formulas. Fields may use `r`, `theta` and `phi` beside `x`, `y`, `z` and `t`.
    #[serde(default)]
    parameters: Parameters,
    /// The ball and its cells, such as { cells = [16, 32, 64] }.
    grid: BallGrid,
    /// What the three entries of every vector in the case are.
    #[serde(default)]
    components: BallComponents,
    /// The fluid: at least its `viscosity`.
    fluid: BallFluid,
    /// The state at t = 0. Any divergence is projected out.
    #[serde(default)]
    initial: BallVelocity,
    #[serde(default)]
    boundary: BallBoundary,
    /// The run in time, such as { end = 10 }.
    time: TimeSettings,
    #[serde(default)]
    pub(super) scheme: BallScheme,
    /// The exact solution, if it is known. The summary then has the errors.
    pub(super) exact: Option<BallExact>,
    /// Lines and points, in x, y and z, at which the Cartesian velocity and the pressure are written out.
    #[serde(default)]
    pub(super) probe: Vec<ProbeSettings>,
    #[serde(default)]
    output: OutputSettings,
    /// How the pressure is solved. `auto` is the direct `transform`, and `multigrid` is the spherical one.
    #[serde(default)]
    pub(super) solver: SolverSettings,
}

#[derive(Serialize, Deserialize, ToSchema)]
struct BallGrid {
    /// The cells along r, theta and phi, best in the ratio 1 : 2 : 4. The last is even.
    #[schema(min_items = 3, max_items = 3)]
    cells: Vec<usize>,
    /// Default 1. The centre is the origin.
    radius: Option<Formula>,
}

/// `cartesian` is along x, y and z, and `spherical` along r, theta and phi.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum BallComponents {
    #[default]
    Cartesian,
    Spherical,
}

#[derive(Serialize, Deserialize, ToSchema)]
struct BallFluid {
    /// The kinematic viscosity, above 0.
    viscosity: Formula,
    /// The density, which only scales the pressure. Default 1.
    density: Option<Formula>,
    /// The body force per unit mass, with three entries. Default 0.
    force: Option<Vec<Formula>>,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
struct BallVelocity {
    /// Three entries. Default 0.
    velocity: Option<Vec<Formula>>,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
struct BallBoundary {
    /// The sphere, to which the fluid sticks. It may move along itself.
    #[serde(default)]
    wall: BallVelocity,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct BallExact {
    /// Three formulas.
    velocity: Vec<Formula>,
    /// Up to a constant.
    pub pressure: Option<Formula>,
}

/// How the equations are discretised.
#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(super) struct BallScheme {
    /// `cartesian` is of second order, with steps that shrink as h. The others are those of Chang (1986), of first
    /// order, with steps that shrink as h^4 and h^6.
    pub method: BallMethod,
    /// For `multigrid`: what is relaxed at once. Default `shell`.
    relaxation: Option<BallRelaxation>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum BallMethod {
    #[default]
    Cartesian,
    PredictorCorrector,
    Explicit,
}

impl BallMethod {
    pub fn is_of_paper(self) -> bool {
        self != Self::Cartesian
    }
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum BallRelaxation {
    #[default]
    Shell,
    Point,
}

pub(super) struct Exact {
    pub velocity: VectorField,
    pub pressure: Option<SphericalField>,
}

pub(super) struct Problem {
    pub cells: [usize; 3],
    pub radius: f64,
    pub viscosity: f64,
    pub density: f64,
    pub force: VectorField,
    pub initial: VectorField,
    pub wall: VectorField,
    pub schedule: Schedule,
    pub method: BallMethod,
    pub relaxation: BallRelaxation,
    pub exact: Option<Exact>,
    pub probes: Vec<Probe>,
    pub solver: SolverSettings,
}

impl Problem {
    pub fn grid(&self) -> Grid {
        Grid::new(self.cells, self.radius, if self.method.is_of_paper() { Metric::Midpoint } else { Metric::Fitted })
    }
}

impl BallFlow {
    pub(super) fn fill_in_defaults(&mut self) {
        for number in [&mut self.grid.radius, &mut self.fluid.density] {
            number.get_or_insert(Formula::Number(1.0));
        }
        for vector in [&mut self.fluid.force, &mut self.initial.velocity, &mut self.boundary.wall.velocity] {
            vector.get_or_insert_with(|| vec![Formula::default(); 3]);
        }
        if pressure::uses_multigrid(&self.solver) {
            self.scheme.relaxation.get_or_insert_default();
        }
        self.time.complete(limits::default_cfl(self.scheme.method));
        self.probe.iter_mut().for_each(ProbeSettings::complete);
    }

    pub(super) fn compile(&self) -> Result<Problem, Vec<Diagnostic>> {
        let mut compiler = Compiler::new(&self.parameters, 3, true);
        compiler.reserve_spherical_coordinates();
        let (cells, radius) = self.grid.compile(&mut compiler);
        if self.scheme.relaxation.is_some() && !pressure::uses_multigrid(&self.solver) {
            compiler.fault("scheme.relaxation", "only multigrid relaxes; set solver.preconditioner = \"multigrid\"");
        }
        let vector = |compiler: &mut Compiler, path: &str, formulas: Option<&[Formula]>| VectorField {
            formulas: compiler.per_axis(path, formulas, &Formula::default(), Compiler::spherical_field),
            components: self.components,
        };
        let problem = Problem {
            cells,
            radius,
            viscosity: compiler.positive("fluid.viscosity", &self.fluid.viscosity),
            density: self.fluid.density.as_ref().map_or(1.0, |density| compiler.positive("fluid.density", density)),
            force: vector(&mut compiler, "fluid.force", self.fluid.force.as_deref()),
            initial: vector(&mut compiler, "initial.velocity", self.initial.velocity.as_deref()),
            wall: vector(&mut compiler, "boundary.wall.velocity", self.boundary.wall.velocity.as_deref()),
            schedule: self.time.compile(&self.output, limits::stable_cfl(self.scheme.method), &mut compiler),
            method: self.scheme.method,
            relaxation: self.scheme.relaxation.unwrap_or_default(),
            exact: self.exact.as_ref().map(|exact| Exact {
                velocity: vector(&mut compiler, "exact.velocity", Some(&exact.velocity)),
                pressure: exact.pressure.as_ref().map(|pressure| compiler.spherical_field("exact.pressure", pressure)),
            }),
            probes: self.compile_probes(radius, &mut compiler),
            solver: self.solver.clone(),
        };
        if !["grid", "fluid.viscosity", "time", "parameters"].iter().any(|key| compiler.has_fault(key)) {
            limits::check_schedule(&problem, &mut compiler);
        }
        compiler.finish(problem)
    }

    fn compile_probes(&self, radius: f64, compiler: &mut Compiler) -> Vec<Probe> {
        let probes = probe::compile_anywhere(&self.probe, &[], compiler);
        if compiler.has_fault("probe") || compiler.has_fault("grid.radius") {
            return probes;
        }
        for (index, probe) in probes.iter().enumerate() {
            for (key, point) in probe.corners() {
                // The slack lets a point on the wall be written in a few digits.
                let distance = dot(point, point).sqrt();
                if distance > 1.001 * radius {
                    let (distance, radius) = (format_rounded(distance, 4), format_number(radius));
                    let message = format!("this point lies {distance} from the centre, outside the radius of {radius}");
                    compiler.fault(&format!("probe[{index}].{key}"), message);
                }
            }
        }
        probes
    }
}

impl BallGrid {
    fn compile(&self, compiler: &mut Compiler) -> ([usize; 3], f64) {
        let cells: [usize; 3] = self.cells[..].try_into().unwrap_or(FEWEST_CELLS);
        for (axis, name) in ["r", "theta", "phi"].into_iter().enumerate() {
            let (path, fewest, most) = (format!("grid.cells[{axis}]"), FEWEST_CELLS[axis], MOST_CELLS[axis]);
            if !(fewest..=most).contains(&cells[axis]) {
                compiler.fault(&path, format!("the cells along {name} must be from {fewest} to the limit of {most}"));
            } else if axis == 2 && !cells[axis].is_multiple_of(2) {
                compiler
                    .fault(&path, "the cells along phi must be even, so that each has one opposite across the axis");
            }
        }
        let radius = self.radius.as_ref().map_or(1.0, |radius| compiler.positive("grid.radius", radius));
        if !(RADII[0]..=RADII[1]).contains(&radius) {
            compiler.fault("grid.radius", format!("must be from {:e} to {:e}; use other units", RADII[0], RADII[1]));
        }
        (cells, radius)
    }
}
