//! The kind `free-surface`: one liquid under a passive gas, with a level set on an adaptive octree.
//!
//! ```text
//! ρ (∂u/∂t + u·∇u) = -∇p + ∇·τ + ρ f,    ∇·u = 0,    ∂φ/∂t + u·∇φ = 0,    (τ - p I) n = -σ κ n at φ = 0
//! ```
//! The tree, the surface and the projection scheme follow Nikitin, Olshanskii, Terekhov and Vassilevski; the implicit
//! scheme and the non-Newtonian fluids follow Nikitin, Vassilevski and Yanbarisov (2021).

mod adapt;
mod blocks;
mod bodies;
mod estimate;
mod extension;
mod fluid;
mod gauge;
mod implicit;
mod inertia;
mod measure;
mod openings;
mod peeling;
mod polymer;
mod pressure;
mod projection;
mod results;
mod ripples;
mod sample;
mod settings;
mod state;
mod strain;
mod tank;
#[cfg(test)]
mod tests;
mod unsteady;
mod views;
mod wet;

use std::time::Instant;

pub(crate) use self::settings::FreeSurface;
use self::unsteady::Unsteady;
use super::{Depth, Model};
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::outcome::Estimate;
use crate::base::run::{Run, Success};
use crate::base::stop::Failure;
use crate::stepping::time::{self, TimeLoop};

/// A check builds the first tree if it is this small, which takes a fraction of a second.
const CELLS_TRIED_IN_CHECK: f64 = 1e5;

/// The summary's names that do not depend on the case.
fn own_quantities(dimensions: usize) -> Vec<String> {
    let groups = [&time::QUANTITIES[..], &results::QUANTITIES];
    groups.into_iter().flatten().map(|&name| name.to_owned()).chain(measure::names(dimensions)).collect()
}

impl Model for FreeSurface {
    fn validate(&self, faults: &mut Vec<Diagnostic>) {
        faults.extend(self.compile().err().into_iter().flatten());
        self.solver.validate(false, faults);
    }

    fn complete(&mut self) {
        self.fill_in_defaults();
    }

    fn is_transient(&self) -> bool {
        true
    }

    fn quantities(&self) -> Vec<String> {
        let (dimensions, exact) = (self.grid.dimensions(), self.exact.as_ref());
        let columns: Vec<&str> =
            sample::probed(dimensions, self.is_polymer()).into_iter().map(|column| column.0).collect();
        let errors =
            results::VELOCITY_ERRORS.into_iter().filter(|_| exact.is_some_and(|exact| exact.velocity.is_some()));
        let errors = errors.chain(exact.and_then(|exact| exact.liquid.as_ref().map(|_| results::SHAPE_ERROR)));
        let mut names = own_quantities(dimensions);
        names.extend(errors.map(str::to_owned).chain(self.gauge.iter().flat_map(|gauge| gauge.quantities())));
        names.extend(self.probe.iter().flat_map(|probe| probe.quantities(&columns)));
        names
    }

    fn inspect(&self, _: &Files, depth: Depth) -> Result<Estimate, Vec<Diagnostic>> {
        let problem = self.compile()?;
        let (estimate, cells) = problem.estimate().map_err(|fault| vec![fault])?;
        if depth == Depth::WholeFiles && cells <= CELLS_TRIED_IN_CHECK {
            state::Liquid::new(&problem, &()).map_err(|failure| vec![Diagnostic::new("", failure.message)])?;
        }
        Ok(estimate)
    }

    fn run(&self, run: &mut Run) -> Result<Success, Failure> {
        run.monitor.stage("setup");
        let (started, problem) = (Instant::now(), self.compile().map_err(|mut faults| faults.remove(0))?);
        let mut flow = Unsteady::new(&problem, run.monitor)?;
        run.record("setup_seconds", started.elapsed().as_secs_f64());
        let mut time_loop = TimeLoop::new(problem.schedule);
        let end = time_loop.run(&mut flow, run);
        let written = if flow.table.rows.is_empty() { Ok(()) } else { flow.finish(time_loop.time(), run) };
        end.and_then(|success| written.map(|()| success))
    }
}
