//! The kind `flow`: incompressible Navier-Stokes on a box, on a staggered grid (Harlow and Welch 1965).
//!
//! ```text
//! ∂u/∂t + (u·∇)u = -∇p/ρ + ν Δu + f,    ∇·u = 0
//! ```
//! The pressure is in the cells and each velocity component on the faces across its axis. Inside
//! this module the pressure is p/ρ. A plain box is solved by the kernels here; obstacles and a temperature
//! are solved by `immersed`.

mod boundary;
mod conditions;
mod equations;
mod godunov;
mod immersed;
mod measure;
mod mesh;
mod momentum;
mod obstacles;
mod pace;
mod projection;
mod results;
mod rows;
mod scheme;
mod settings;
mod steady;
mod thermal;
mod unsteady;
mod viscosity;
mod watch;

use std::time::Instant;

use self::equations::Equations;
use self::mesh::Mesh;
pub(crate) use self::settings::Flow;
use self::settings::{Mode, Problem};
use self::steady::{Level, PlainLevel};
use self::unsteady::Unsteady;
use super::{Depth, Model};
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::outcome::Estimate;
use crate::base::run::{Run, Success};
use crate::base::stop::Failure;
use crate::stepping::time::{self, TimeLoop};

const CELLS_PER_THREAD: f64 = 8e3;
/// Up to this size a check also evaluates the boundary, which takes a fraction of a second.
const CELLS_TRIED_IN_CHECK: f64 = 2e7;

impl Model for Flow {
    fn validate(&self, faults: &mut Vec<Diagnostic>) {
        faults.extend(self.compile().err().into_iter().flatten());
        self.solver.validate(true, faults);
    }

    fn complete(&mut self) {
        self.fill_in_defaults();
    }

    fn is_transient(&self) -> bool {
        self.time.is_some()
    }

    fn quantities(&self) -> Vec<String> {
        let dimensions = self.grid.dimensions();
        let mut names = vec!["cells", "setup_seconds"];
        names.extend(if self.steady.is_some() { &steady::QUANTITIES[..] } else { &time::QUANTITIES });
        names.extend(self.time.iter().flat_map(|_| watch::QUANTITIES));
        names.extend(results::quantities(dimensions, self.exact.is_some()));
        let columns = results::column_names(dimensions, self.fluid.diffusivity.is_some());
        names
            .into_iter()
            .map(str::to_owned)
            .chain(immersed::quantities(self))
            .chain(self.probe.iter().flat_map(|probe| probe.quantities(&columns)))
            .collect()
    }

    fn inspect(&self, _: &Files, depth: Depth) -> Result<Estimate, Vec<Diagnostic>> {
        let problem = self.compile()?;
        let (cells, dimensions) = (problem.grid.cell_count(), problem.grid.dimensions);
        let padded = Mesh::padded_size(&problem.grid);
        if problem.scheme.is_semi_implicit() {
            return immersed::inspect(&problem, depth).map_err(|fault| vec![fault]);
        }
        if depth == Depth::WholeFiles && padded <= CELLS_TRIED_IN_CHECK {
            boundary::check_balance(&problem).map_err(|fault| vec![fault])?;
        }
        let arrays_per_component = match problem.mode {
            Mode::Transient(_) => unsteady::ARRAYS_PER_COMPONENT,
            Mode::Steady(_) => steady::ARRAYS_PER_COMPONENT,
        };
        let forces = problem.force.iter().filter(|force| force.constant().is_none()).count() as f64;
        let bytes = 8.0 * padded * (14.0 + forces + arrays_per_component * dimensions as f64)
            + self.solver.box_memory_bytes(cells as f64);
        Ok(Estimate::new(cells * (dimensions + 1), bytes, cells as f64 / CELLS_PER_THREAD))
    }

    fn run(&self, run: &mut Run) -> Result<Success, Failure> {
        run.monitor.stage("setup");
        let problem = self.compile().map_err(|mut faults| faults.remove(0))?;
        run.record("cells", problem.grid.cell_count());
        if problem.scheme.is_semi_implicit() {
            return immersed::run(&problem, run);
        }
        boundary::check_balance(&problem)?.into_iter().for_each(|warning| run.warn(warning));
        match problem.mode {
            Mode::Steady(settings) => {
                let started = Instant::now();
                let mut level = PlainLevel::new(&problem, &problem.grid, run.monitor)?;
                run.record("setup_seconds", started.elapsed().as_secs_f64());
                steady::solve(&problem, &mut level, settings, run)
            }
            Mode::Transient(schedule) => march(&problem, schedule, run),
        }
    }
}

fn march(problem: &Problem, schedule: time::Schedule, run: &mut Run) -> Result<Success, Failure> {
    let started = Instant::now();
    let mut equations = Equations::new(problem, &problem.grid, run.monitor)?;
    let state = equations.initial_state(run)?;
    let mut flow = Unsteady::new(equations, state);
    run.record("setup_seconds", started.elapsed().as_secs_f64());
    let mut time_loop = TimeLoop::new(schedule);
    let end = time_loop.run(&mut flow, run);
    flow.finish(time_loop.time(), run)?;
    end
}
