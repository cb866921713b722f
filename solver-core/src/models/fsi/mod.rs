//! The kind `fsi`: an incompressible fluid and a hyperelastic solid in one system, on one mesh that moves with the solid
//! (Lozovskiy, Olshanskii and Vassilevski 2019).
//!
//! ```text
//! fluid        ρ (∂v/∂t + ((v - ∂u/∂t)·∇)v) = div(μ (∇v + ∇vᵀ) - p I),    div v = 0
//! solid        ρ ∂v/∂t = Div(F S),    ∂u/∂t = v
//! interface    v and the traction are continuous
//! ```
//! v and u are quadratic on both, and p is linear on the fluid. In the fluid, u is the displacement of the mesh.

mod equations;
mod fields;
mod following;
mod iteration;
mod measure;
mod settings;
mod solid;
mod steady;
mod study;
mod summary;
mod unsteady;

use std::time::Instant;

pub(crate) use self::settings::Fsi;
use self::study::{Opened, Study};
use self::unsteady::Unsteady;
use super::{Depth, Model, on_mesh};
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::outcome::Estimate;
use crate::base::run::{Run, Success};
use crate::base::stop::Failure;
use crate::discretize::fluid::{self, linear};
use crate::linalg::precond::PreconditionerSettings;
use crate::mesh::report::MeshReport;
use crate::stepping::settings::Mode;
use crate::stepping::time::{self, TimeLoop};

const UNKNOWNS_PER_THREAD: f64 = 5e3;
/// Up to this many cells a check lays out the whole case, which takes about a second.
const CELLS_TRIED_IN_CHECK: f64 = 1e5;
const REHEARSALS: u32 = 8;

impl Model for Fsi {
    fn validate(&self, faults: &mut Vec<Diagnostic>) {
        faults
            .extend(on_mesh::faults_unseen(&self.mesh, &|dimension| self.compile(dimension).err().unwrap_or_default()));
        linear::validate(&self.solver, faults);
    }

    fn complete(&mut self) {
        self.fill_in_defaults();
    }

    fn is_transient(&self) -> bool {
        self.time.is_some()
    }

    fn quantities(&self) -> Vec<String> {
        let of_mode = if self.time.is_some() {
            [&time::QUANTITIES[..], &unsteady::QUANTITIES].concat()
        } else {
            steady::QUANTITIES.into()
        };
        let names =
            ["cells", "unknowns", "setup_seconds", "peak_stress"].into_iter().chain(linear::QUANTITIES).chain(of_mode);
        let columns = [&fluid::fields::column_names(3)[..], &fields::DISPLACEMENTS, &[fields::VON_MISES]].concat();
        let of_probes = self.probe.iter().flat_map(|probe| probe.quantities(&columns));
        names.map(str::to_owned).chain(summary::quantities(self)).chain(of_probes).collect()
    }

    fn inspect(&self, files: &Files, depth: Depth) -> Result<Estimate, Vec<Diagnostic>> {
        let opened = self.open(files, CELLS_TRIED_IN_CHECK)?;
        let mut estimate = estimate(&opened).map_err(|fault| vec![fault])?;
        if depth == Depth::WholeFiles && opened.cells <= CELLS_TRIED_IN_CHECK {
            let study = self.lay_out(opened).map_err(|fault| vec![fault])?;
            rehearse(&study).map_err(|failure| vec![on_mesh::as_fault(&failure, "")])?;
            estimate.unknowns = study.unknowns() as u64;
        }
        Ok(estimate)
    }

    fn mesh(&self, files: &Files) -> Result<Option<MeshReport>, Vec<Diagnostic>> {
        self.open(files, f64::INFINITY).map(|opened| Some(MeshReport::of(&opened.mesh)))
    }

    fn run(&self, run: &mut Run) -> Result<Success, Failure> {
        run.monitor.stage("setup");
        let started = Instant::now();
        let study = self.lay_out(self.open(run.files, f64::INFINITY).map_err(|mut faults| faults.remove(0))?)?;
        study.notes.iter().for_each(|note| run.monitor.info(note));
        run.record("cells", study.whole.cell_count());
        run.record("unknowns", study.unknowns());
        rehearse(&study)?;
        match study.plan.mode {
            Mode::Steady(settings) => steady::solve(&study, settings, started, run),
            Mode::Transient(schedule) => {
                study.doubts(schedule.end).for_each(|doubt| run.warn(doubt));
                let mut motion = Unsteady::new(&study, run.monitor)?;
                run.record("setup_seconds", started.elapsed().as_secs_f64());
                let end = TimeLoop::new(schedule).run(&mut motion, run);
                motion.finish(run)?;
                end
            }
        }
    }
}

fn rehearse(study: &Study) -> Result<(), Failure> {
    study.plan.mode.schedule().map_or_else(
        || steady::rehearse(study),
        |schedule| {
            unsteady::rehearse(
                study,
                (1..=REHEARSALS).map(|part| schedule.end * f64::from(part) / f64::from(REHEARSALS)),
            )
        },
    )
}

fn estimate(Opened { case, mesh, cells }: &Opened) -> Result<Estimate, Diagnostic> {
    let [wet, dry] = study::divide(mesh, case)?.map(|part| cells * part.len() as f64 / mesh.cells.len() as f64);
    let (dimension, wet) = (mesh.dimension as f64, if case.fluid.is_some() { wet } else { 0.0 });
    let [vertices, nodes] = on_mesh::vertices_and_nodes(wet + dry, mesh.dimension);
    let unknowns = dimension * nodes + vertices * wet / (wet + dry);
    let stored = on_mesh::stored_entries([vertices, nodes], mesh.dimension, true);
    let preconditioner = match &case.plan.preconditioners(mesh.dimension, unknowns)[0] {
        PreconditionerSettings::Direct => on_mesh::factor_bytes(unknowns, stored, mesh.dimension),
        other => 12.0 * stored + other.memory_bytes(unknowns, stored),
    };
    let vectors = 80.0 + case.plan.solver.restart.max(linear::RESTART) as f64;
    let of_mesh = 1500.0 * (wet + dry) + 600.0 * dimension * dimension * wet;
    Ok(Estimate::new(
        unknowns as usize,
        15.0 * stored + 8.0 * vectors * unknowns + of_mesh + preconditioner,
        unknowns / UNKNOWNS_PER_THREAD,
    ))
}
