//! The kind `shell`: the equilibrium of a hyperelastic membrane or Kirchhoff-Love shell on flat triangles, with three
//! unknowns for each node (Vassilevski, Liogky and Salamatova 2021).
//!
//! ```text
//! ∂/∂u Σ A (H W(I₁, J) + κ : M / 2) = λ loads(u) + contact(u),    λ from 0 to 1
//! ```

mod balance;
mod bending;
mod boundary;
mod coaptation;
mod contact;
mod dual;
mod fields;
mod impulses;
mod loads;
mod material;
mod membrane;
mod nearest;
mod path;
mod pattern;
mod relaxation;
mod results;
mod rigid;
mod search;
mod settings;
mod structure;
mod supports;
mod tangent;
#[cfg(test)]
mod tests;

use std::time::Instant;

use self::balance::Balance;
use self::contact::Contact;
use self::path::Path;
use self::results::Results;
pub(crate) use self::settings::Shell;
use self::settings::{Problem, ShellTheory};
use self::structure::Structure;
use super::{Depth, Model};
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::outcome::Estimate;
use crate::base::run::{Run, Success};
use crate::base::stop::{Failure, StopReason};
use crate::base::units::counted;
use crate::mesh::report::MeshReport;

const QUANTITIES: [&str; 9] = [
    "cells",
    "unknowns",
    "steady_residual",
    "load_steps",
    "iterations",
    "relaxation_steps",
    "factorisations",
    "setup_seconds",
    "solve_seconds",
];
const TRIANGLES_PER_THREAD: f64 = 1500.0;
/// Up to this many triangles a check lays out the whole case, which takes about a second.
const TRIANGLES_TRIED_IN_CHECK: f64 = 1e5;

impl Model for Shell {
    fn validate(&self, faults: &mut Vec<Diagnostic>) {
        faults.extend(self.compile().err().into_iter().flatten());
        self.solver.validate(false, faults);
    }

    fn complete(&mut self) {
        self.fill_in_defaults();
    }

    fn quantities(&self) -> Vec<String> {
        QUANTITIES.map(str::to_owned).into_iter().chain(results::columns(self)).collect()
    }

    fn inspect(&self, files: &Files, depth: Depth) -> Result<Estimate, Vec<Diagnostic>> {
        let (problem, triangles) = (self.compile()?, self.mesh.triangles(files).map_err(|fault| vec![fault])?);
        let mut estimate = self.estimate(triangles);
        if depth == Depth::WholeFiles && triangles <= TRIANGLES_TRIED_IN_CHECK {
            let rehearse = || {
                let structure = self.lay_out(&problem, files)?;
                problem.contact.map(|law| Contact::new(&structure, law)).transpose()?;
                if let Some(cause) = structure.looseness() {
                    return Err(Diagnostic::new("boundary", format!("the {cause}")));
                }
                Results::new(self, &problem, &structure.surface).map(|_| 3 * structure.node_count() as u64)
            };
            estimate.unknowns = rehearse().map_err(|fault| vec![fault])?;
        }
        Ok(estimate)
    }

    fn mesh(&self, files: &Files) -> Result<Option<MeshReport>, Vec<Diagnostic>> {
        let mesh = self.mesh.source(&self.compile()?.recipe, files).map_err(|fault| vec![fault])?;
        Ok(Some(MeshReport::of(&mesh)))
    }

    fn run(&self, run: &mut Run) -> Result<Success, Failure> {
        run.monitor.stage("setup");
        let started = Instant::now();
        let problem = self.compile().map_err(|mut faults| faults.remove(0))?;
        let structure = self.lay_out(&problem, run.files)?;
        let contact = problem.contact.map(|law| Contact::new(&structure, law)).transpose()?;
        let mut results = Results::new(self, &problem, &structure.surface)?;
        introduce(&structure, run);
        run.record("setup_seconds", started.elapsed().as_secs_f64());

        let (started, balance) = (Instant::now(), Balance::new(self, &structure, contact, run.monitor));
        let end = Path::new(balance, &mut results, run).follow(&problem.targets);
        run.record("solve_seconds", started.elapsed().as_secs_f64());
        let message = format!("Found the equilibrium at the whole load in {}.", counted(end?, "load step"));
        Ok(Success { reason: StopReason::Converged, message })
    }
}

impl Shell {
    fn lay_out(&self, problem: &Problem, files: &Files) -> Result<Structure, Diagnostic> {
        let structure = Structure::new(self, problem, self.mesh.open(&problem.recipe, files)?)?;
        if structure.load_norm() == 0.0 && !structure.supports.moves() {
            let cause = "nothing loads the structure where it can move; give a `pressure` or `gravity` here, or a \
                         `force`, `traction` or `displacement` to a boundary";
            return Err(Diagnostic::new("load", cause));
        }
        Ok(structure)
    }

    fn estimate(&self, triangles: f64) -> Estimate {
        let (unknowns, bends) = (1.5 * triangles + 6.0 * triangles.sqrt(), self.theory == ShellTheory::Shell);
        let stored = unknowns * if bends { 57.0 } else { 21.0 };
        // By nested dissection, with a Cholesky factor beside for the test of stability. Contact joins two layers.
        let layers = if self.contact.is_some() { 2.0 } else { 1.0 };
        let factors = layers * unknowns * unknowns.log2() * if bends { 800.0 } else { 300.0 };
        let iterative =
            if tangent::is_direct(&self.solver) { 0.0 } else { self.solver.memory_bytes(unknowns, stored, false) };
        let bytes = 40.0 * layers * stored + factors + iterative + 600.0 * unknowns + 1500.0 * layers * triangles;
        Estimate::new(unknowns as usize, bytes, triangles / TRIANGLES_PER_THREAD)
    }
}

/// Tells what was found in the mesh and the supports.
fn introduce(structure: &Structure, run: &mut Run) {
    let (surface, free) = (&structure.surface, structure.free_motions.count());
    surface.mesh.notes.iter().chain(&structure.supports.notes).for_each(|note| run.monitor.info(note));
    if free > 0 && structure.looseness().is_none() {
        run.monitor.info(format!(
            "The loads balance, and the displacement leaves out {}.",
            counted(free, "free rigid motion")
        ));
    }
    pattern::warning(structure).into_iter().for_each(|warning| run.warn(warning));
    run.record("cells", surface.triangles.len());
    run.record("unknowns", 3 * structure.node_count());
}
