//! Steady flow by Newton's method, on a sequence of ever finer grids.
//!
//! Each grid starts from the solution of the one before, so the finest needs only a few steps.
//! See `system` for the equations of one grid.

mod scales;
mod system;

use std::time::Instant;

use self::system::SteadySystem;
use super::equations::{Equations, State};
use super::results;
use super::settings::Problem;
use crate::base::descent::Descent;
use crate::base::monitor::{Event, Monitor, Sample};
use crate::base::run::{Run, Success};
use crate::base::stop::{Failure, StopReason};
use crate::base::units::counted;
use crate::discretize::grid::Grid;
use crate::formats::vtk;
use crate::stepping::newton::Newton;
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

pub(super) fn solve(problem: &Problem, settings: SteadySettings, run: &mut Run) -> Result<Success, Failure> {
    let (monitor, started) = (run.monitor, Instant::now());
    let mut finest = Equations::new(problem, &problem.grid, monitor)?;
    run.record("setup_seconds", started.elapsed().as_secs_f64());
    monitor.stage("solve");
    let (started, mut tally) = (Instant::now(), Tally::default());

    let grids = sequence(&problem.grid);
    let mut coarser = None;
    for grid in &grids[..grids.len() - 1] {
        let mut equations = Equations::new(problem, grid, &())?;
        let mut state = starting_guess(&mut equations, &coarser, monitor)?;
        match solve_on_grid(&mut equations, &mut state, COARSE, coarser.is_some(), &mut tally, monitor) {
            Err(failure) if failure.reason == StopReason::Cancelled => return Err(failure),
            Err(_) => {
                monitor.info(format!("No steady solution on {} cells; going on to a finer grid.", grid.describe()))
            }
            Ok(()) => {
                run.write_frame(tally.iteration(), None, |sink| results::frame(&equations, &state).write(sink))?;
                coarser = Some((equations, state));
            }
        }
    }
    let mut state = starting_guess(&mut finest, &coarser, monitor)?;
    let (has_guess, coarse_steps) = (coarser.take().is_some(), tally.steps);
    let end = solve_on_grid(&mut finest, &mut state, settings, has_guess, &mut tally, monitor);

    let counts = [tally.steps, tally.steps - coarse_steps, tally.linear_iterations];
    QUANTITIES.into_iter().zip(counts).for_each(|(name, count)| run.record(name, count));
    run.record("steady_residual", tally.last_residual);
    run.record("solve_seconds", started.elapsed().as_secs_f64());
    monitor.stage("output");
    run.write_frame(tally.iteration(), None, |sink| results::frame(&finest, &state).write(sink))?;
    let name = results::write_fields(&finest, &state, "fields", run)?;
    run.write_artifact("fields.pvd", |sink| vtk::write_collection(sink, &[(0.0, name)]))?;
    results::write_final(&finest, &state, &problem.probes, None, run)?;
    let message = format!(
        "Converged to {:.2e} after {} on the finest grid.",
        tally.last_residual,
        counted(counts[1], "Newton step")
    );
    end.map(|()| Success { reason: StopReason::Converged, message })
}

fn starting_guess(
    equations: &mut Equations,
    coarser: &Option<(Equations, State)>,
    monitor: &dyn Monitor,
) -> Result<State, Failure> {
    let initial = &equations.problem.initial;
    match coarser {
        Some((Equations { mesh, .. }, state)) => {
            equations.state_from(|c, point| Ok(mesh.lattice(Some(c), &state.velocity[c]).at(point)), monitor)
        }
        None => equations.state_from(|c, point| initial[c].at(point, 0.0), monitor),
    }
}

fn solve_on_grid(
    equations: &mut Equations,
    state: &mut State,
    settings: SteadySettings,
    has_guess: bool,
    tally: &mut Tally,
    monitor: &dyn Monitor,
) -> Result<(), Failure> {
    monitor.info(format!("Solving on {} cells.", equations.mesh.grid.describe()));
    let is_finest = equations.mesh.grid.cells() == equations.problem.grid.cells();
    let mut descent = is_finest.then(|| Descent::to(settings.tolerance));
    let mut system = SteadySystem::new(equations, state, monitor)?;
    let mut x = system.unknowns();
    let safe_shift = system.time_scale().recip();
    let newton = Newton {
        settings,
        shift: if has_guess { safe_shift / FIRST_STEP_FROM_COARSER } else { safe_shift },
        safe_shift,
    };
    let first = tally.residuals;
    let end = newton.solve(&mut system, &mut x, &mut |residual| {
        monitor.report(Event::Residual(Sample::at_iteration("steady", tally.residuals, residual)));
        (tally.residuals, tally.last_residual) = (tally.residuals + 1, residual);
        descent.iter_mut().for_each(|descent| descent.observe(residual, monitor));
        monitor.poll()
    });
    tally.steps += (tally.residuals - first).saturating_sub(1);
    tally.linear_iterations += system.linear_iterations;
    end
}
