//! The solver of the pressure's equation -V Δp = b, as the `[solver]` table asks for it.

use super::grid::Grid;
use super::multigrid::{self, Multigrid};
use super::settings::Problem;
use super::transform::Transform;
use crate::base::diagnostic::Diagnostic;
use crate::base::monitor::{Event, Monitor, Sample};
use crate::base::stop::{Failure, StopReason};
use crate::linalg::csr::Csr;
use crate::linalg::grid_map::GridMap;
use crate::linalg::krylov::{Goal, Krylov};
use crate::linalg::precond::{Preconditioner, PreconditionerSettings, Symmetry};
use crate::linalg::settings::Method;
use crate::linalg::solver::Solver;
use crate::linalg::system::System;
use crate::linalg::{SolverSettings, vector};

pub(super) enum PressureSolver {
    Direct(Box<Transform>),
    /// The Krylov loop with one of the ball's own preconditioners.
    Iterative {
        krylov: Krylov,
        preconditioner: Box<dyn Preconditioner>,
        goal: Goal,
        name: String,
    },
    /// For the preconditioners that need a matrix.
    Assembled {
        matrix: Csr<f64>,
        map: GridMap,
        solver: Box<Solver>,
    },
}

fn is_own(settings: &SolverSettings) -> bool {
    settings.preconditioner == PreconditionerSettings::Auto || settings.preconditioner.needs_box()
}

/// The method and the preconditioner, where that is one of the ball's own.
fn choice(settings: &SolverSettings) -> (Method, PreconditionerSettings) {
    let preconditioner = match (&settings.preconditioner, settings.method) {
        (PreconditionerSettings::Auto, Method::Auto | Method::Direct) => PreconditionerSettings::Transform,
        (PreconditionerSettings::Auto, _) => PreconditionerSettings::Multigrid(Default::default()),
        (given, _) => given.clone(),
    };
    let method = match settings.method {
        Method::Auto if preconditioner.is_exact() => Method::Direct,
        Method::Auto if preconditioner.symmetry() == Symmetry::Exact => Method::Cg,
        Method::Auto => Method::Richardson,
        given => given,
    };
    (method, preconditioner)
}

pub(super) fn uses_multigrid(settings: &SolverSettings) -> bool {
    !is_assembled(settings) && matches!(choice(settings).1, PreconditionerSettings::Multigrid(_))
}

fn is_assembled(settings: &SolverSettings) -> bool {
    !is_own(settings) || settings.method == Method::Eisenstat
}

pub(super) fn validate(settings: &SolverSettings, faults: &mut Vec<Diagnostic>) {
    settings.validate(true, faults);
    if matches!(settings.preconditioner, PreconditionerSettings::Mgif(_) | PreconditionerSettings::Macrogrid(_)) {
        let message =
            format!("`{}` needs a grid that is not periodic; use `multigrid`", settings.preconditioner.name());
        faults.push(Diagnostic::new("solver.preconditioner", message));
    }
}

impl PressureSolver {
    pub fn new(problem: &Problem, grid: &Grid, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let settings = &problem.solver;
        if is_assembled(settings) {
            let (mut matrix, [shells, rings, around]) = (grid.matrix()?, grid.cells);
            // Tying one of the largest cells to zero picks one of the solutions.
            let tied = grid.size() - grid.shell_size() / 2;
            matrix.position(tied, tied).into_iter().for_each(|entry| matrix.values[entry] *= 2.0);
            let map = GridMap::whole(&[around, rings, shells]);
            let solver = Box::new(Solver::new(System::Matrix(&matrix, Some(&map)), settings, monitor)?);
            return Ok(Self::Assembled { matrix, map, solver });
        }
        let (method, preconditioner) = choice(settings);
        let name = format!("{method} with {}", preconditioner.name());
        let preconditioner: Box<dyn Preconditioner> = match preconditioner {
            PreconditionerSettings::Multigrid(keys) => {
                if keys.levels > 1 && multigrid::halved(grid.cells).is_none() {
                    monitor.info("This grid cannot be halved, so multigrid solves it directly.");
                }
                let symmetric = method.needs_symmetry() || method == Method::RestartedCg;
                Box::new(Multigrid::new(grid, &keys, problem.relaxation, symmetric, monitor)?)
            }
            _ if method == Method::Direct => return Ok(Self::Direct(Box::new(Transform::new(grid, monitor)?))),
            _ => Box::new(Transform::new(grid, monitor)?),
        };
        let goal = Goal { tolerance: settings.tolerance, max_iterations: settings.max_iterations };
        Ok(Self::Iterative { krylov: Krylov::with_settings(method, grid.size(), settings), preconditioner, goal, name })
    }

    pub fn memory_bytes(settings: &SolverSettings, cells: [f64; 3]) -> f64 {
        let size: f64 = cells.iter().product();
        if is_assembled(settings) {
            return settings.box_memory_bytes(size);
        }
        let vectors = SolverSettings { preconditioner: PreconditionerSettings::None, ..settings.clone() };
        let of_iteration =
            if choice(settings).0 == Method::Direct { 0.0 } else { vectors.memory_bytes(size, 0.0, true) };
        let of_levels = if uses_multigrid(settings) { multigrid::BYTES_PER_CELL * size } else { 0.0 };
        of_iteration + of_levels + 1.2 * Transform::memory_bytes(cells)
    }

    /// Starts from `x`, and returns the iterations. With `is_reported`, each residual goes to the series `linear`.
    pub fn solve(
        &mut self,
        grid: &Grid,
        b: &mut [f64],
        x: &mut [f64],
        is_reported: bool,
        monitor: &dyn Monitor,
    ) -> Result<usize, Failure> {
        let (reason, message, iterations) = match self {
            Self::Direct(transform) => {
                transform.apply(b, x);
                return Ok(1);
            }
            Self::Iterative { krylov, preconditioner, goal, name } => {
                balance(grid, b);
                let mut observe = |iteration: usize, residual: f64| {
                    if is_reported {
                        monitor.report(Event::Residual(Sample::at_iteration("linear", iteration, residual)));
                    }
                    monitor.poll()
                };
                let end = krylov.solve(grid, preconditioner.as_mut(), b, x, *goal, &mut observe);
                let (reason, message) = end.explain(name, goal.tolerance);
                (reason, message, end.iterations)
            }
            Self::Assembled { matrix, map, solver } => {
                balance(grid, b);
                let level = x[grid.size() - grid.shell_size() / 2];
                vector::transform(x, |x| x - level);
                let report = solver.solve(System::Matrix(matrix, Some(map)), b, x, is_reported.then_some(0), monitor);
                (report.stop_reason, report.message, report.iterations)
            }
        };
        match reason {
            StopReason::Converged => Ok(iterations),
            StopReason::Cancelled => Err(Failure::cancelled()),
            _ => Err(Failure::new(reason, format!("The pressure could not be solved. {message}"))),
        }
    }
}

/// Makes the sum of b zero. Twice, since what the first pass leaves is not small if rounding was all there is.
fn balance(grid: &Grid, b: &mut [f64]) {
    for _ in 0..2 {
        let density = grid.sums(|cell| [b[cell.index]])[0] / grid.volume();
        grid.update(b, |cell, b| *b -= density * cell.ring.volume);
    }
}
