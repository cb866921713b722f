//! The keys of a `convection` case, and the problem that they compile to.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::boundary::{Condition, ConvectionBoundary, Grip};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Compiler, Formula, Function, Parameters};
use crate::discretize::grid::probe::{self, Probe, ProbeSettings};
use crate::discretize::grid::{Grid, GridSettings};
use crate::linalg::SolverSettings;
use crate::stepping::settings::SteadySettings;

const MOST_NODES: f64 = 1e8;

/// Steady 2D flow in a box, driven by buoyancy and by surface tension.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = ConvectionCase)]
pub(crate) struct Convection {
    /// Named constants for formulas.
    #[serde(default)]
    parameters: Parameters,
    /// The box and its elements, with two axes.
    grid: GridSettings,
    /// The fluid: at least its `rayleigh` and `prandtl` numbers.
    fluid: ConvectionFluid,
    #[serde(default)]
    boundary: ConvectionBoundary,
    /// A starting guess, which picks among several steady flows. Without it the run starts from pure conduction.
    initial: Option<ConvectionInitial>,
    /// A steady flow, which is the default.
    steady: Option<ConvectionSteady>,
    /// In place of `steady`: the threshold at which a fluid at rest starts to move.
    pub(super) onset: Option<ConvectionOnset>,
    #[serde(default)]
    pub(super) scheme: ConvectionScheme,
    /// Lines and points at which the fields are written out.
    #[serde(default)]
    pub(super) probe: Vec<ProbeSettings>,
    /// For the method `decoupled`: how the systems of degree 1 are solved. `auto` factorises them.
    #[serde(default)]
    pub(super) solver: SolverSettings,
}

#[derive(Serialize, Deserialize, ToSchema)]
struct ConvectionFluid {
    /// The Rayleigh number g β ΔT L³ / (ν α), where L and ΔT are the units of length and temperature. It may be 0.
    rayleigh: Formula,
    /// The Prandtl number ν / α.
    prandtl: Formula,
    /// The Marangoni number -(dσ/dT) ΔT L / (ρ ν α) of the sides of type `free_surface`. Default 0.
    #[serde(default)]
    marangoni: Formula,
    /// The direction of gravity; its length does not matter. Default [0, -1].
    #[serde(default = "downwards")]
    gravity: Vec<Formula>,
    /// The heat released per unit area. Default 0.
    #[serde(default)]
    heat_source: Formula,
}

fn downwards() -> Vec<Formula> {
    vec![Formula::Number(0.0), Formula::Number(-1.0)]
}

#[derive(Serialize, Deserialize, ToSchema)]
struct ConvectionInitial {
    /// ψ, with u = ∂ψ/∂y and v = -∂ψ/∂x. It is set to 0 on the sides. Default 0.
    #[serde(default)]
    stream_function: Formula,
    /// The default is that of pure conduction.
    temperature: Option<Formula>,
    /// The share of the Rayleigh and Marangoni numbers at which the guess is tried. Continuation does the rest. Default 1.
    #[serde(default = "whole")]
    drive: Formula,
}

fn whole() -> Formula {
    Formula::Number(1.0)
}

#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(default)]
struct ConvectionSteady {
    /// The bound on the change that one more step would make to each field, relative to that field.
    #[schema(exclusive_minimum = 0.0, exclusive_maximum = 1.0)]
    tolerance: f64,
    /// The most Newton steps of all stages together (default 1000), or the most decoupled passes (default 20 000).
    #[schema(minimum = 1, maximum = 1_000_000)]
    max_iterations: Option<usize>,
}

impl Default for ConvectionSteady {
    fn default() -> Self {
        Self { tolerance: 1e-8, max_iterations: None }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(super) struct ConvectionOnset {
    /// The bound on the relative residual of the eigenvalue problem.
    #[schema(minimum = 1e-12, exclusive_maximum = 1.0)]
    pub tolerance: f64,
}

impl Default for ConvectionOnset {
    fn default() -> Self {
        Self { tolerance: 1e-8 }
    }
}

/// How the equations are discretised and solved.
#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(super) struct ConvectionScheme {
    /// The degree of the polynomials in each element.
    #[schema(minimum = 1, maximum = 12)]
    pub degree: usize,
    /// `newton`, with continuation; or `decoupled`, one field after another by cycles over the degrees.
    pub method: ConvectionMethod,
    /// `follow` leaves an unstable flow for a stable one, if `newton` finds one. `warn` only tells. `skip` does not look.
    pub stability: ConvectionStability,
    /// Whether the result is compared with that of the next higher degree.
    pub estimate_error: bool,
    /// The keys of the method `decoupled`.
    pub decoupled: Option<ConvectionDecoupled>,
}

impl Default for ConvectionScheme {
    fn default() -> Self {
        Self {
            degree: 4,
            method: ConvectionMethod::Newton,
            stability: ConvectionStability::Follow,
            estimate_error: true,
            decoupled: None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum ConvectionMethod {
    Newton,
    Decoupled,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum ConvectionStability {
    Follow,
    Warn,
    Skip,
}

#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(super) struct ConvectionDecoupled {
    /// The share of its change that the vorticity on walls takes in a pass. By default it follows the elements' size.
    #[schema(exclusive_minimum = 0.0, maximum = 1.0)]
    pub wall_relaxation: Option<f64>,
    /// The same for the temperature. By default it falls as the Rayleigh and Marangoni numbers rise.
    #[schema(exclusive_minimum = 0.0, maximum = 1.0)]
    pub temperature_relaxation: Option<f64>,
    /// The sweeps of Jacobi's method before and after each coarse correction.
    #[schema(minimum = 1, maximum = 20)]
    pub sweeps: usize,
    /// Whether GMRES accelerates the cycles.
    pub gmres: bool,
}

impl Default for ConvectionDecoupled {
    fn default() -> Self {
        Self { wall_relaxation: None, temperature_relaxation: None, sweeps: 2, gmres: true }
    }
}

pub(super) struct Problem {
    pub grid: Grid,
    pub rayleigh: f64,
    pub prandtl: f64,
    pub marangoni: f64,
    /// The unit vector against gravity.
    pub up: [f64; 2],
    pub heat_source: Function,
    pub sides: [Condition; 4],
    pub guess: Option<Guess>,
    pub steady: SteadySettings,
    pub scheme: ConvectionScheme,
    pub probes: Vec<Probe>,
    pub solver: SolverSettings,
}

pub(super) struct Guess {
    pub stream_function: Function,
    pub temperature: Option<Function>,
    pub drive: f64,
}

impl Convection {
    pub(super) fn fill_in_defaults(&mut self) {
        self.grid.complete();
        self.probe.iter_mut().for_each(ProbeSettings::complete);
        let is_decoupled = self.scheme.method == ConvectionMethod::Decoupled;
        if self.onset.is_none() {
            self.steady.get_or_insert_default().max_iterations.get_or_insert(if is_decoupled { 20_000 } else { 1000 });
        }
        if is_decoupled {
            self.scheme.decoupled.get_or_insert_default();
        }
    }

    pub(super) fn compile(&self) -> Result<Problem, Vec<Diagnostic>> {
        if self.grid.dimensions() != 2 {
            return Err(vec![Diagnostic::new("grid.cells", "this kind is two-dimensional: give two entries")]);
        }
        let mut compiler = Compiler::new(&self.parameters, 2, false);
        let (grid, steady) = (self.grid.compile(&mut compiler, 2..=2, 1), self.steady.unwrap_or_default());
        let gravity = compiler.per_axis("fluid.gravity", Some(&self.fluid.gravity), &whole(), Compiler::constant);
        let strength = gravity[0].hypot(gravity[1]);
        if strength == 0.0 {
            compiler.fault("fluid.gravity", "this is only a direction; for no gravity set `rayleigh` to 0");
        }
        let problem = Problem {
            rayleigh: compiler.constant("fluid.rayleigh", &self.fluid.rayleigh),
            prandtl: compiler.positive("fluid.prandtl", &self.fluid.prandtl),
            marangoni: compiler.constant("fluid.marangoni", &self.fluid.marangoni),
            up: [-gravity[0] / strength, -gravity[1] / strength],
            heat_source: compiler.field("fluid.heat_source", &self.fluid.heat_source),
            sides: self.boundary.compile(&mut compiler),
            guess: self.initial.as_ref().map(|initial| initial.compile(&mut compiler)),
            steady: SteadySettings { tolerance: steady.tolerance, max_iterations: steady.max_iterations.unwrap_or(1) },
            scheme: self.scheme,
            probes: probe::compile(&self.probe, &grid, &[], &mut compiler),
            solver: self.solver.clone(),
            grid,
        };
        self.check_size(&problem.grid, &mut compiler);
        self.check_combinations(&problem, &mut compiler);
        compiler.finish(problem)
    }

    fn check_size(&self, grid: &Grid, compiler: &mut Compiler) {
        let intervals = [0, 1].map(|axis| grid.cells()[axis] as f64 * self.scheme.degree as f64);
        let nodes = (intervals[0] + 1.0) * (intervals[1] + 1.0);
        if compiler.has_fault("grid") {
            return;
        }
        if intervals.contains(&1.0) {
            compiler.fault("grid.cells", "one element of degree 1 has no inner node, so nothing could flow");
        } else if nodes > MOST_NODES {
            compiler.fault("grid.cells", format!("{nodes:.1e} nodes are past the limit of {MOST_NODES:e}"));
        }
    }

    fn check_combinations(&self, problem: &Problem, compiler: &mut Compiler) {
        let (is_onset, is_decoupled) = (self.onset.is_some(), self.scheme.method == ConvectionMethod::Decoupled);
        let has_surface = problem.sides.iter().any(|side| side.grip == Grip::FreeSurface);
        let is_undriven = problem.rayleigh == 0.0 && problem.marangoni == 0.0;
        let starts_weaker = problem.guess.as_ref().is_some_and(|guess| guess.drive < 1.0);
        for (is_faulty, path, cause) in [
            (
                problem.marangoni != 0.0 && !has_surface,
                "fluid.marangoni",
                "it acts only on a side of type `free_surface`, and there is none",
            ),
            (
                self.scheme.decoupled.is_some() && !is_decoupled,
                "scheme.decoupled",
                "these keys need the method `decoupled`",
            ),
            (
                self.solver != SolverSettings::default() && !is_decoupled,
                "solver",
                "only the method `decoupled` takes a linear solver; `newton` and `onset` eliminate directly",
            ),
            (is_decoupled && starts_weaker, "initial.drive", "only the method `newton` has continuation"),
            (is_onset && self.steady.is_some(), "onset", "give `steady` or `onset`, not both"),
            (is_onset && self.initial.is_some(), "initial", "`onset` starts from pure conduction, and takes no guess"),
            (is_onset && is_decoupled, "scheme.method", "`decoupled` finds only steady flows, and not the `onset`"),
            (
                is_onset && is_undriven,
                "fluid.rayleigh",
                "the threshold is a multiple of `rayleigh` and `marangoni`, so one of them must not be 0",
            ),
        ] {
            if is_faulty && !compiler.has_fault(path) {
                compiler.fault(path, cause);
            }
        }
    }
}

impl ConvectionInitial {
    fn compile(&self, compiler: &mut Compiler) -> Guess {
        let drive = compiler.positive("initial.drive", &self.drive);
        if drive > 1.0 {
            compiler
                .fault("initial.drive", "this is a share of the Rayleigh and Marangoni numbers, so it is at most 1");
        }
        Guess {
            stream_function: compiler.field("initial.stream_function", &self.stream_function),
            temperature: self.temperature.as_ref().map(|formula| compiler.field("initial.temperature", formula)),
            drive,
        }
    }
}
