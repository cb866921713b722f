//! The kind `poisson`: -div(k grad u) + c u = f on a box.

mod equations;
mod results;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use self::equations::{Diffusion, Problem, Side};
use super::{Depth, Model, one_solve};
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::formula::{Compiler, Formula, Parameters};
use crate::base::outcome::Estimate;
use crate::base::run::{Run, Success};
use crate::base::stop::Failure;
use crate::discretize::grid::GridSettings;
use crate::discretize::grid::probe::{self, ProbeSettings};
use crate::discretize::grid::sides::{self, Condition, sides_table};
use crate::linalg::SolverSettings;
use crate::linalg::boxes::{End, Placement};
use crate::linalg::system::System;

const CELLS_PER_THREAD: f64 = 3e4;
/// Up to this size a check also evaluates every formula, which takes a fraction of a second.
const CELLS_TRIED_IN_CHECK: usize = 1 << 20;

/// The equation -div(k grad u) + c u = f on a box.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Poisson {
    /// Named constants for formulas.
    #[serde(default)]
    parameters: Parameters,
    /// The box and its cells, with one to three axes.
    grid: GridSettings,
    /// Where the unknowns are: at cell centres (the default), at vertices, or staggered on the faces across one axis.
    #[serde(default)]
    unknowns: Unknowns,
    #[serde(default)]
    equation: Equation,
    #[serde(default)]
    boundary: Boundary,
    /// The exact solution, if it is known. The summary then has `error_l2` and `error_max`.
    exact: Option<Exact>,
    /// Lines and points at which u is written out.
    #[serde(default)]
    probe: Vec<ProbeSettings>,
    /// How the system is solved. `auto` is cg with multigrid.
    #[serde(default)]
    solver: SolverSettings,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Unknowns {
    #[default]
    Cells,
    Vertices,
    XFaces,
    YFaces,
    ZFaces,
}

/// The coefficients, each a number or a formula.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(default)]
struct Equation {
    /// k, which must be positive; or a list with a k for each axis.
    diffusion: DiffusionSettings,
    /// c.
    reaction: Formula,
    /// f.
    source: Formula,
}

impl Default for Equation {
    fn default() -> Self {
        Self {
            diffusion: DiffusionSettings::Isotropic(Formula::Number(1.0)),
            reaction: Formula::default(),
            source: Formula::default(),
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
enum DiffusionSettings {
    Isotropic(Formula),
    PerAxis(Vec<Formula>),
}

#[derive(Serialize, Deserialize, ToSchema)]
struct Exact {
    /// u as a formula.
    value: Formula,
}

/// The condition on one side.
#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
enum PoissonCondition {
    /// u is given.
    Dirichlet {
        /// u. Default 0.
        #[serde(default)]
        value: Formula,
    },
    /// The flux is given.
    Neumann {
        /// k du/dn, with n pointing out of the box. Default 0.
        #[serde(default)]
        value: Formula,
    },
    /// The side joins the opposite one.
    Periodic,
}

impl Default for PoissonCondition {
    fn default() -> Self {
        Self::Dirichlet { value: Formula::default() }
    }
}

impl Condition for PoissonCondition {
    const PERIODIC: Self = Self::Periodic;
}

sides_table!(Boundary of PoissonCondition);

impl Poisson {
    fn compile(&self) -> Result<Problem, Vec<Diagnostic>> {
        let dimensions = self.grid.dimensions();
        let mut compiler = Compiler::new(&self.parameters, dimensions, false);
        let vertex_axes = match self.unknowns {
            Unknowns::Cells => 0..0,
            Unknowns::Vertices => 0..dimensions,
            Unknowns::XFaces => 0..1,
            Unknowns::YFaces => 1..2,
            Unknowns::ZFaces => 2..3,
        };
        if vertex_axes.end > dimensions {
            compiler.fault("unknowns", "the grid has no such axis");
        }
        let grid = self.grid.compile(&mut compiler, 1..=3, if vertex_axes.is_empty() { 1 } else { 2 });
        let diffusion = match &self.equation.diffusion {
            DiffusionSettings::Isotropic(formula) => vec![compiler.field("equation.diffusion", formula); dimensions],
            DiffusionSettings::PerAxis(formulas) => {
                compiler.per_axis("equation.diffusion", Some(formulas), &Formula::Number(1.0), Compiler::field)
            }
        };
        if diffusion.iter().any(|k| k.constant().is_some_and(|k| k <= 0.0)) {
            compiler.fault("equation.diffusion", "must be greater than 0");
        }
        let conditions = self.boundary.checked(&mut compiler);
        let mut side = |axis: usize, side: usize| {
            let (end, value) = match &conditions[axis][side] {
                PoissonCondition::Dirichlet { value } => (End::Fixed, value),
                PoissonCondition::Neumann { value } => (End::Free, value),
                PoissonCondition::Periodic => (End::Periodic, &Formula::default()),
            };
            Side { end, value: compiler.field(&format!("{}.value", sides::key(axis, side)), value) }
        };
        let problem = Problem {
            sides: (0..dimensions).map(|axis| [side(axis, 0), side(axis, 1)]).collect(),
            placements: std::array::from_fn(|axis| {
                if vertex_axes.contains(&axis) { Placement::Vertex } else { Placement::Cell }
            }),
            diffusion: diffusion.into_iter().map(Diffusion).collect(),
            reaction: compiler.field("equation.reaction", &self.equation.reaction),
            source: compiler.field("equation.source", &self.equation.source),
            exact: self.exact.as_ref().map(|exact| compiler.field("exact.value", &exact.value)),
            probes: probe::compile(&self.probe, &grid, &mut compiler),
            grid,
        };
        compiler.finish(problem)
    }
}

impl Model for Poisson {
    fn validate(&self, faults: &mut Vec<Diagnostic>) {
        faults.extend(self.compile().err().into_iter().flatten());
        self.solver.validate(true, faults);
    }

    fn complete(&mut self) {
        self.grid.complete();
        self.boundary.complete(self.grid.dimensions());
        self.probe.iter_mut().for_each(ProbeSettings::complete);
    }

    fn quantities(&self) -> Vec<String> {
        let errors = self.exact.iter().flat_map(|_| ["error_l2", "error_max"]);
        let own = one_solve::quantities().chain(["solution_mean", "imbalance"]).chain(errors).map(str::to_owned);
        own.chain(self.probe.iter().flat_map(|probe| probe.quantities(&["u"]))).collect()
    }

    fn inspect(&self, _: &Files, depth: Depth) -> Result<Estimate, Vec<Diagnostic>> {
        let problem = self.compile()?;
        let cells = problem.grid.cell_count();
        if depth == Depth::WholeFiles && cells <= CELLS_TRIED_IN_CHECK {
            problem.discretise().map_err(|fault| vec![fault])?;
        }
        let points: f64 = self.grid.cells.iter().map(|&cells| cells as f64 + 1.0).product();
        let along_axes: f64 = self.grid.cells.iter().map(|&cells| cells as f64).sum();
        let arrays = if problem.has_constant_coefficients() { 4.0 } else { 16.0 };
        let bytes = 8.0 * arrays * points + 1000.0 * along_axes + self.solver.box_memory_bytes(points);
        Ok(Estimate::new(cells, bytes, cells as f64 / CELLS_PER_THREAD))
    }

    fn run(&self, run: &mut Run) -> Result<Success, Failure> {
        run.monitor.stage("input");
        let problem = self.compile().map_err(|mut faults| faults.remove(0))?;
        let equations = problem.discretise()?;
        run.record("unknowns", equations.rhs.len());
        equations.report_imbalance(run);
        let system = System::Box { operator: &equations.operator, solved_often: false };
        let (solution, report) = one_solve::solve(system, &equations.rhs, &self.solver, run)?;
        run.monitor.stage("output");
        results::write(&problem, &equations.operator, solution, run)?;
        one_solve::end(report)
    }
}
