//! The kind `reservoir`: oil-water, gas-oil and black-oil flow from an Eclipse deck, fully implicit, with the linear
//! solvers of Lacroix, Vassilevski, Wheeler and Wheeler (2003).
//!
//! ```text
//! ∂(φ S_w b_w)/∂t + div(b_w u_w) = q_w,   ∂(φ S_o b_o)/∂t + div(b_o u_o) = q_o
//! ∂(φ S_g b_g + φ Rs S_o b_o)/∂t + div(b_g u_g + Rs b_o u_o) = q_g,   u_α = -K k_rα / μ_α (∇p_α - ρ_α g ∇z)
//! ```

mod balance;
mod conditions;
mod curves;
mod damping;
mod deck;
mod equations;
mod equilibrium;
mod fields;
mod fluid;
mod grid;
mod linear;
mod medium;
mod results;
mod schedule;
mod settings;
mod simulation;
mod step;
mod survey;
mod table;
#[cfg(test)]
mod tests;
mod units;
mod vectors;
mod wells;

use std::time::Instant;

use serde_json::{Value, json};

use self::deck::Deck;
pub(crate) use self::settings::Reservoir;
use self::simulation::Simulation;
use super::{Depth, Model};
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::files::{Files, Opener};
use crate::base::formula::Compiler;
use crate::base::outcome::Estimate;
use crate::base::run::{Run, Success};
use crate::base::stop::Failure;
use crate::base::units::{counted, format_number};
use crate::formats::deck::included_files;
use crate::stepping::settings::MOST_SNAPSHOTS;
use crate::stepping::time::{Schedule, Stepping, TimeLoop};

const PICTURE_BYTES: f64 = 5e7;
const CELLS_PER_THREAD: f64 = 2000.0;
/// Up to this many cells a check reads the whole deck, which takes a few seconds.
const CELLS_READ_IN_CHECK: usize = 2_000_000;

impl Model for Reservoir {
    fn validate(&self, faults: &mut Vec<Diagnostic>) {
        faults.extend(self.schedule(0.0).err().into_iter().flatten());
    }

    fn list_includes(&self, keys: &mut Value, open: Opener) {
        let names = included_files(&self.deck.file, open);
        if !names.is_empty() {
            keys["deck"]["include"] = names.iter().map(|name| json!({ "file": name })).collect();
        }
    }

    fn is_transient(&self) -> bool {
        true
    }

    fn quantities(&self) -> Vec<String> {
        vectors::OF_FIELD.into_iter().chain(results::INITIAL).chain(results::QUANTITIES).map(str::to_owned).collect()
    }

    fn inspect(&self, files: &Files, depth: Depth) -> Result<Estimate, Vec<Diagnostic>> {
        let spec = deck::read_runspec(&self.deck.file, &|name| files.open(name)).map_err(|fault| vec![fault])?;
        let (cells, phases) = (spec.shape.iter().product::<usize>(), spec.has.iter().filter(|&&has| has).count());
        let mut estimate = self.estimate(cells as f64, phases as f64);
        if depth == Depth::WholeFiles && cells <= CELLS_READ_IN_CHECK {
            let (deck, _) = self.read(files)?;
            estimate.unknowns = (phases * (deck.medium.cells.len() + deck.schedule.names.len())) as u64;
        }
        Ok(estimate)
    }

    fn run(&self, run: &mut Run) -> Result<Success, Failure> {
        run.monitor.stage("setup");
        let started = Instant::now();
        let (deck, schedule) = self.read(run.files).map_err(|mut faults| faults.remove(0))?;
        let mut simulation = Simulation::new(&deck, self);
        introduce(&deck, run);
        results::INITIAL
            .into_iter()
            .zip(simulation.initial.in_place)
            .for_each(|(name, volume)| run.record(name, volume));
        run.write_artifact("grid.vtu", |sink| simulation.fields.write_grid(sink))?;
        run.record("setup_seconds", started.elapsed().as_secs_f64());

        let mut time_loop = TimeLoop::new(schedule);
        let end = time_loop.run(&mut simulation, run);
        simulation.finish(time_loop.time(), run)?;
        end
    }
}

impl Reservoir {
    fn read(&self, files: &Files) -> Result<(Deck, Schedule), Vec<Diagnostic>> {
        let deck = Deck::read(&self.deck.file, &|name| files.open(name)).map_err(|fault| vec![fault])?;
        let last = deck.schedule.end();
        if self.time.end.is_some_and(|end| end > last * (1.0 + 1e-12)) {
            return Err(vec![Diagnostic::new(
                "time.end",
                format!("the deck's schedule ends on day {}", format_number(last)),
            )]);
        }
        self.schedule(self.time.end.map_or(last, |end| end.min(last))).map(|schedule| (deck, schedule))
    }

    fn schedule(&self, end: f64) -> Result<Schedule, Vec<Diagnostic>> {
        let parameters = Default::default();
        let mut compiler = Compiler::new(&parameters, 3, false);
        let every = self.output.every.as_ref().map(|every| compiler.positive("output.every", every));
        if every.is_some_and(|every| end / every > MOST_SNAPSHOTS) && !compiler.has_fault("output.every") {
            compiler.fault("output.every", format!("this gives more than the limit of {MOST_SNAPSHOTS} snapshots"));
        }
        let between_checkpoints = self.output.between_checkpoints(&mut compiler);
        compiler.finish(Schedule { end, every, stepping: Stepping::Wanted, between_checkpoints })
    }

    /// For a grid whose cells are all active, since the head of a deck does not say which are.
    fn estimate(&self, cells: f64, phases: f64) -> Estimate {
        let (unknowns, blocks, solver) = (phases * cells, 7.5 * cells, &self.solver);
        let jacobian = blocks * (8.0 * phases * phases + 12.0) + cells * 8.0 * (phases + 1.0) * (4.0 * phases + 1.0);
        let vectors = 8.0 * unknowns * (12.0 + 2.0 * solver.restart.min(solver.max_iterations) as f64);
        let bytes = PICTURE_BYTES
            + 900.0 * cells
            + jacobian
            + vectors
            + solver.preconditioner.memory_bytes(cells, blocks, phases);
        Estimate::new(unknowns as usize, bytes, cells / CELLS_PER_THREAD)
    }
}

/// Tells what was found in the deck.
fn introduce(deck: &Deck, run: &mut Run) {
    let (cells, wells, [nx, ny, nz]) =
        (deck.medium.cells.len(), deck.schedule.names.len(), deck.grid.description.shape);
    let phases: Vec<&str> = deck.medium.components.iter().map(|&phase| fluid::PHASE_NAMES[phase]).collect();
    run.monitor.info(format!(
        "{}: {} on {cells} of {nx} x {ny} x {nz} cells, with {}, for {} days. Pressures are in {}.",
        deck.title.as_deref().map_or_else(|| "The deck".to_owned(), excerpt),
        phases.join("-"),
        counted(wells, "well"),
        format_number(deck.schedule.end()),
        deck.medium.units.pressure_name,
    ));
    deck.warnings.iter().for_each(|warning| run.warn_once(warning.clone()));
    run.record("cells", cells);
    run.record("connections", deck.grid.connections.len());
    run.record("unknowns", phases.len() * (cells + wells));
    run.record("pore_volume", deck.grid.pore_volumes.iter().sum::<f64>());
}
