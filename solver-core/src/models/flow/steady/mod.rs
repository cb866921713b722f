//! Steady flow by Newton's method, on a sequence of ever finer grids.
//!
//! Each grid starts from the solution of the one before, so the finest needs only a few steps.
//! See `system` for the equations of one grid.

pub(super) mod scales;
pub(super) mod system;

use std::time::Instant;

use self::system::SteadySystem;
use super::equations::{Equations, State};
use super::results::{self, View};
use super::settings::Problem;
use crate::base::descent::Descent;
use crate::base::monitor::{Event, Monitor, Sample};
use crate::base::run::{Run, Success};
use crate::base::stop::{Failure, StopReason};
use crate::base::units::counted;
use crate::discretize::grid::Grid;
use crate::formats::vtk;
use crate::stepping::newton::{Newton, Nonlinear};
use crate::stepping::settings::SteadySettings;

pub(super) const QUANTITIES: [&str; 5] =
    ["steps", "iterations", "linear_iterations", "steady_residual", "solve_seconds"];
/// The Krylov basis, the multigrid hierarchy and the work fields.
pub(super) const ARRAYS_PER_COMPONENT: f64 = system::RESTART as f64 + 51.0;

/// An axis is not coarsened below this many cells, in 2D and in 3D.
const FEWEST_CELLS: [usize; 2] = [24, 16];
/// A coarse grid only has to give a starting guess.
const COARSE: SteadySettings = SteadySettings { tolerance: 1e-3, max_iterations: 40 };
/// The first pseudo-time step from a coarser solution, in units of the flow's own time scale.
const FIRST_STEP_FROM_COARSER: f64 = 30.0;

/// From the coarsest to the given one.
fn sequence(finest: &Grid) -> Vec<Grid> {
    let halved = |grid: &Grid| {
        let cells = grid.cells().map(|cells| {
            if cells.div_ceil(2) >= FEWEST_CELLS[grid.dimensions - 2] { cells.div_ceil(2) } else { cells }
        });
        (cells != grid.cells()).then(|| finest.resampled(cells))
    };
    let mut grids: Vec<Grid> = std::iter::successors(Some(finest.clone()), halved).collect();
    grids.reverse();
    grids
}

/// Counts over all grids.
#[derive(Default)]
struct Tally {
    residuals: usize,
    steps: usize,
    linear_iterations: usize,
    last_residual: f64,
}

impl Tally {
    /// The number of the newest residual.
    fn iteration(&self) -> u64 {
        self.residuals.saturating_sub(1) as u64
    }
}

/// Runs Newton's method on a system, from these unknowns, given the flow's own time scale.
pub(super) type Iterate<'a> = dyn FnMut(&mut dyn Nonlinear, &mut [f64], f64) -> Result<(), Failure> + 'a;

/// The problem and its state on one grid.
pub(super) trait Level<'p>: Sized {
    fn new(problem: &'p Problem, grid: &Grid, monitor: &dyn Monitor) -> Result<Self, Failure>;

    /// Takes the starting guess from a coarser solution, or else from the case.
    fn start(&mut self, coarser: Option<View>, monitor: &dyn Monitor) -> Result<(), Failure>;

    /// Adds the linear iterations that it takes to the count.
    fn solve(&mut self, iterate: &mut Iterate, count: &mut usize, monitor: &dyn Monitor) -> Result<(), Failure>;

    /// Gives the quantities that are streamed after each grid.
    fn report(&self, _take: &dyn Fn(&str, f64)) {}

    fn view(&self) -> View<'_>;
}

/// A box without obstacles or temperature.
pub(super) struct PlainLevel<'p> {
    equations: Equations<'p>,
    state: State,
}

impl<'p> Level<'p> for PlainLevel<'p> {
    fn new(problem: &'p Problem, grid: &Grid, monitor: &dyn Monitor) -> Result<Self, Failure> {
        Equations::new(problem, grid, monitor)
            .map(|equations| Self { state: State::at_rest(&equations.mesh), equations })
    }

    fn start(&mut self, coarser: Option<View>, monitor: &dyn Monitor) -> Result<(), Failure> {
        let initial = &self.equations.problem.initial;
        let velocity = |c: usize, point| match coarser {
            Some(View { mesh, state, .. }) => Ok(mesh.lattice(Some(c), &state.velocity[c]).at(point)),
            None => initial[c].at(point, 0.0),
        };
        self.equations.state_from(velocity, monitor).map(|state| self.state = state)
    }

    fn solve(&mut self, iterate: &mut Iterate, count: &mut usize, monitor: &dyn Monitor) -> Result<(), Failure> {
        let mut system = SteadySystem::new(&mut self.equations, &mut self.state, monitor)?;
        let (mut x, time_scale) = (system.unknowns(), system.time_scale());
        let end = iterate(&mut system, &mut x, time_scale);
        *count += system.linear_iterations;
        end
    }

    fn view(&self) -> View<'_> {
        self.equations.view(&self.state)
    }
}

pub(super) fn solve<'p, L: Level<'p>>(
    problem: &'p Problem,
    finest: &mut L,
    settings: SteadySettings,
    run: &mut Run,
) -> Result<Success, Failure> {
    let monitor = run.monitor;
    monitor.stage("solve");
    let (started, mut tally) = (Instant::now(), Tally::default());

    let grids = sequence(&problem.grid);
    let mut coarser: Option<L> = None;
    for grid in &grids[..grids.len() - 1] {
        let solved = L::new(problem, grid, &()).and_then(|mut level| {
            level.start(coarser.as_ref().map(L::view), monitor)?;
            solve_on_grid(&mut level, COARSE, coarser.is_some(), &mut tally, monitor).map(|()| level)
        });
        match solved {
            Err(failure) if failure.reason == StopReason::Cancelled => return Err(failure),
            Err(_) => {
                monitor.info(format!("No steady solution on {} cells; going on to a finer grid.", grid.describe()))
            }
            Ok(level) => {
                run.write_frame(tally.iteration(), None, |sink| results::frame(level.view()).write(sink))?;
                coarser = Some(level);
            }
        }
    }
    finest.start(coarser.as_ref().map(L::view), monitor)?;
    let (has_guess, coarse_steps) = (coarser.take().is_some(), tally.steps);
    let end = solve_on_grid(finest, settings, has_guess, &mut tally, monitor);

    let counts = [tally.steps, tally.steps - coarse_steps, tally.linear_iterations];
    QUANTITIES.into_iter().zip(counts).for_each(|(name, count)| run.record(name, count));
    run.record("steady_residual", tally.last_residual);
    run.record("solve_seconds", started.elapsed().as_secs_f64());
    monitor.stage("output");
    run.write_frame(tally.iteration(), None, |sink| results::frame(finest.view()).write(sink))?;
    let name = results::write_fields(finest.view(), "fields", run)?;
    run.write_artifact("fields.pvd", |sink| vtk::write_collection(sink, &[(0.0, name)]))?;
    results::write_final(finest.view(), &problem.probes, None, run)?;
    let message = format!(
        "Converged to {:.2e} after {} on the finest grid.",
        tally.last_residual,
        counted(counts[1], "Newton step")
    );
    end.map(|()| Success { reason: StopReason::Converged, message })
}

fn solve_on_grid<'p>(
    level: &mut impl Level<'p>,
    settings: SteadySettings,
    has_guess: bool,
    tally: &mut Tally,
    monitor: &dyn Monitor,
) -> Result<(), Failure> {
    let View { mesh, problem, .. } = level.view();
    monitor.info(format!("Solving on {} cells.", mesh.grid.describe()));
    let mut descent = (mesh.cells == problem.grid.cells()).then(|| Descent::to(settings.tolerance));
    let first = tally.residuals;
    let mut iterate = |system: &mut dyn Nonlinear, x: &mut [f64], time_scale: f64| {
        let safe_shift = time_scale.recip();
        let shift = if has_guess { safe_shift / FIRST_STEP_FROM_COARSER } else { safe_shift };
        Newton { settings, shift, safe_shift }.solve(system, x, &mut |residual| {
            monitor.report(Event::Residual(Sample::at_iteration("steady", tally.residuals, residual)));
            (tally.residuals, tally.last_residual) = (tally.residuals + 1, residual);
            descent.iter_mut().for_each(|descent| descent.observe(residual, monitor));
            monitor.poll()
        })
    };
    let end = level.solve(&mut iterate, &mut tally.linear_iterations, monitor);
    tally.steps += (tally.residuals - first).saturating_sub(1);
    let sample = |series: &str, value| Sample::at_iteration(series, tally.iteration() as usize, value);
    end.inspect(|()| level.report(&|series, value| monitor.report(Event::Monitor(sample(series, value)))))
}
