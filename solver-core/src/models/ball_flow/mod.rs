//! The kind `ball-flow`: incompressible Navier-Stokes in a ball, on a spherical grid (Chang 1986).
//!
//! ```text
//! ∂u/∂t + (u·∇)u = -∇p/ρ + ν Δu + f,    ∇·u = 0,    u = the wall's velocity at r = R
//! ```
//! All unknowns are at the cells' centres, so none lies on the axis. Inside this module the pressure is p/ρ.

mod cartesian;
mod data;
mod grid;
mod limits;
mod measure;
mod multigrid;
mod pressure;
mod projection;
mod results;
mod sample;
mod settings;
mod spherical;
mod state;
mod sweeps;
mod transform;
mod unsteady;

use std::time::Instant;

use self::data::{Drive, scalar_in_cells};
use self::pressure::PressureSolver;
pub(crate) use self::settings::BallFlow;
use self::settings::Problem;
use self::transform::Transform;
use self::unsteady::Unsteady;
use super::{Depth, Model};
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::outcome::Estimate;
use crate::base::run::{Run, Success};
use crate::base::stop::Failure;
use crate::stepping::time::{self, TimeLoop};

const CELLS_PER_THREAD: f64 = 8e3;
/// Up to this size a check also evaluates the formulas, which takes a fraction of a second.
const CELLS_TRIED_IN_CHECK: usize = 1 << 21;
/// The unknowns (7) with two saved copies (14), the force and the projection (4), a scheme (8) and the output (17),
/// with a tenth more for what the allocator holds back.
const ARRAYS: f64 = 55.0;

impl Model for BallFlow {
    fn validate(&self, faults: &mut Vec<Diagnostic>) {
        faults.extend(self.compile().err().into_iter().flatten());
        pressure::validate(&self.solver, faults);
    }

    fn complete(&mut self) {
        self.fill_in_defaults();
    }

    fn is_transient(&self) -> bool {
        true
    }

    fn quantities(&self) -> Vec<String> {
        let has_pressure = self.exact.as_ref().is_some_and(|exact| exact.pressure.is_some());
        let groups: [(&[&str], bool); 8] = [
            (&["cells", "setup_seconds"], true),
            (&time::QUANTITIES, true),
            (&unsteady::QUANTITIES, true),
            (&measure::INTEGRALS, true),
            (&results::QUANTITIES, true),
            (&limits::QUANTITIES, self.scheme.method.is_of_paper()),
            (&measure::VELOCITY_ERRORS, self.exact.is_some()),
            (&measure::PRESSURE_ERRORS, has_pressure),
        ];
        let own = groups.into_iter().filter(|group| group.1).flat_map(|group| group.0).map(|&name| name.to_owned());
        own.chain(self.probe.iter().flat_map(|probe| probe.quantities(&sample::COLUMNS))).collect()
    }

    fn inspect(&self, _: &Files, depth: Depth) -> Result<Estimate, Vec<Diagnostic>> {
        let problem = self.compile()?;
        let (size, cells) = (problem.cells.iter().product::<usize>(), problem.cells.map(|count| count as f64));
        if depth == Depth::WholeFiles && size <= CELLS_TRIED_IN_CHECK {
            try_formulas(&problem)?;
        }
        let of_scheme = if problem.method.is_of_paper() { 0.0 } else { Transform::memory_bytes(cells) };
        // Each direction has its unit vectors and three copies of the wall's velocity.
        let bytes = 8.0 * (ARRAYS * size as f64 + 30.0 * cells[1] * cells[2] + 20.0 * cells[0] * cells[1]);
        let bytes = bytes + of_scheme + PressureSolver::memory_bytes(&self.solver, cells);
        Ok(Estimate::new(4 * size, bytes, size as f64 / CELLS_PER_THREAD))
    }

    fn run(&self, run: &mut Run) -> Result<Success, Failure> {
        run.monitor.stage("setup");
        let (started, problem) = (Instant::now(), self.compile().map_err(|mut faults| faults.remove(0))?);
        run.record("cells", problem.cells.iter().product::<usize>());
        limits::announce(&problem, run);
        let mut flow = Unsteady::new(&problem, run)?;
        run.record("setup_seconds", started.elapsed().as_secs_f64());
        let mut time_loop = TimeLoop::new(problem.schedule);
        let end = time_loop.run(&mut flow, run);
        flow.finish(time_loop.time(), run)?;
        end
    }
}

/// The data at the start, and the exact solution at the end.
fn try_formulas(problem: &Problem) -> Result<(), Vec<Diagnostic>> {
    let (grid, end, exact) = (problem.grid(), problem.schedule.end, problem.exact.as_ref());
    let faults = [
        problem.initial.in_cells(&grid, 0.0).err(),
        Drive::new(problem, &grid).err(),
        exact.and_then(|exact| exact.velocity.in_cells(&grid, end).err()),
        exact.and_then(|exact| scalar_in_cells(exact.pressure.as_ref()?, &grid, end).err()),
    ];
    let faults: Vec<Diagnostic> = faults.into_iter().flatten().collect();
    if faults.is_empty() { Ok(()) } else { Err(faults) }
}
