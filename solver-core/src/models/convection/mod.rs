//! The kind `convection`: steady 2D Boussinesq flow with a flat free surface, on elements of degree p
//! (Davis and Carey 2000).
//!
//! ```text
//! -Δψ = ζ,    u·∇ζ / Pr - Δζ = Ra T_x,    u·∇T - ΔT = Q,    u = (ψ_y, -ψ_x)
//! ```
//! On a free upper side ζ = M T_x. Velocities are in units of the thermal diffusivity over the unit of length.

mod boundary;
mod conduction;
mod continuation;
mod decoupled;
mod equations;
mod heat_flow;
mod heating;
mod onset;
mod results;
mod settings;
mod stability;
mod stage;
mod steady;

use std::time::Instant;

use self::conduction::Conduction;
use self::equations::{Equations, FIELDS};
pub(crate) use self::settings::Convection;
use self::settings::{ConvectionMethod, ConvectionScheme, ConvectionStability};
use super::{Depth, Model};
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::outcome::Estimate;
use crate::base::run::{Run, Success};
use crate::base::stop::Failure;
use crate::discretize::fem::condensed::Condensed;
use crate::discretize::fem::multilevel::Multilevel;

const NODES_PER_THREAD: f64 = 4e3;
/// Up to this size a check also evaluates the formulas, which takes a fraction of a second.
const NODES_TRIED_IN_CHECK: usize = 1_000_000;

impl Model for Convection {
    fn validate(&self, faults: &mut Vec<Diagnostic>) {
        faults.extend(self.compile().err().into_iter().flatten());
        self.solver.validate(false, faults);
    }

    fn complete(&mut self) {
        self.fill_in_defaults();
    }

    fn quantities(&self) -> Vec<String> {
        let mut names = vec!["cells", "nodes", "rolls", "setup_seconds", "solve_seconds"];
        names.extend(self.scheme.estimate_error.then_some("error_estimate"));
        if self.onset.is_some() {
            names.extend(onset::QUANTITIES);
        } else {
            names.extend(steady::QUANTITIES.into_iter().chain(results::QUANTITIES));
            names.extend(
                steady::STABILITY_QUANTITIES.into_iter().filter(|_| self.scheme.stability != ConvectionStability::Skip),
            );
            match self.scheme.method {
                ConvectionMethod::Newton => names.push("stages"),
                ConvectionMethod::Decoupled => names.extend(decoupled::QUANTITIES),
            }
        }
        let of_heat = heat_flow::quantities().filter(|_| self.onset.is_none());
        let of_probes = self.probe.iter().flat_map(|probe| probe.quantities(&results::COLUMNS));
        names.into_iter().map(str::to_owned).chain(of_heat).chain(of_probes).collect()
    }

    fn inspect(&self, _: &Files, depth: Depth) -> Result<Estimate, Vec<Diagnostic>> {
        let problem = self.compile()?;
        let cells = [0, 1].map(|axis| problem.grid.cells()[axis]);
        let nodes = node_count(cells, self.scheme.degree);
        if depth == Depth::WholeFiles && nodes <= NODES_TRIED_IN_CHECK {
            let tried = Equations::new(&problem, self.scheme.degree).and_then(|equations| {
                problem.guess.iter().try_for_each(|guess| equations.impose_guess(guess, &mut equations.zeros()))
            });
            tried.map_err(|fault| vec![fault])?;
        }
        Ok(Estimate::new(FIELDS.len() * nodes, memory_bytes(cells, self.scheme), nodes as f64 / NODES_PER_THREAD))
    }

    fn run(&self, run: &mut Run) -> Result<Success, Failure> {
        run.monitor.stage("setup");
        let (started, problem) = (Instant::now(), self.compile().map_err(|mut faults| faults.remove(0))?);
        let equations = Equations::new(&problem, self.scheme.degree)?;
        run.record("cells", equations.space.element_count());
        run.record("nodes", equations.space.node_count());
        equations.heating.corner_jump(&equations.space).into_iter().for_each(|warning| run.warn(warning));
        let conduction = Conduction::new(&equations, run.monitor)?;
        run.record("setup_seconds", started.elapsed().as_secs_f64());
        run.monitor.stage("solve");
        match self.onset {
            Some(onset) => onset::solve(&equations, &conduction, onset.tolerance, run),
            None => steady::solve(&equations, &conduction, run),
        }
    }
}

fn node_count(cells: [usize; 2], degree: usize) -> usize {
    cells.map(|cells| cells * degree + 1).iter().product()
}

/// That of the largest of the run's parts, which follow one another.
fn memory_bytes(cells: [usize; 2], scheme: ConvectionScheme) -> f64 {
    let arrays = |degree: usize, count: usize| 8.0 * count as f64 * node_count(cells, degree) as f64;
    let coupled = |degree: usize| {
        Condensed::memory_bytes(cells, degree, FIELDS.len()) + arrays(degree, FIELDS.len() * (stability::THOROUGH + 20))
    };
    let cycles =
        3.0 * Multilevel::memory_bytes(cells, scheme.degree) + arrays(scheme.degree, 2 * decoupled::RESTART + 40);
    if scheme.estimate_error {
        coupled(scheme.degree + 1).max(cycles)
    } else if scheme.method == ConvectionMethod::Newton || scheme.stability != ConvectionStability::Skip {
        coupled(scheme.degree).max(cycles)
    } else {
        cycles
    }
}
