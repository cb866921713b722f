//! The kind `blood-flow`: incompressible flow by collocated finite volumes on a mesh that moves and adapts (Danilov,
//! Terekhov and Vassilevski 2024), with a clot that drifts or grows (Konshin, Terekhov and Vassilevski 2024).
//!
//! ```text
//! ∂u/∂t + div(u uᵀ - ν (∇u + ∇uᵀ) + p/ρ I) + (ν/K) u = f,    div u = 0
//! ```

mod adapt;
mod boundary;
mod clot;
mod equations;
mod flux;
mod measure;
mod results;
mod rim;
mod settings;
mod solver;
mod stage;
mod steady;
mod study;
mod unsteady;
mod views;

use std::time::Instant;

pub(crate) use self::settings::BloodFlow;
use self::settings::Extras;
use self::study::Vessel;
use self::unsteady::Unsteady;
use super::flow_study::{CELLS_TRIED_IN_CHECK, Opened};
use super::{Depth, Model, on_mesh};
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::outcome::Estimate;
use crate::base::run::{Run, Success};
use crate::base::stop::Failure;
use crate::discretize::fluid::linear;
use crate::discretize::taylor_hood::motion::Motion;
use crate::linalg::precond::PreconditionerSettings;
use crate::mesh::report::MeshReport;
use crate::stepping::settings::Mode;
use crate::stepping::time::TimeLoop;

const CELLS_PER_THREAD: f64 = 2e3;

impl Model for BloodFlow {
    fn validate(&self, faults: &mut Vec<Diagnostic>) {
        faults.extend(on_mesh::faults_unseen(&self.flow.mesh, &|dimension| {
            let mut faults = self.flow.compile(dimension).err().unwrap_or_default();
            let own = self.extras(dimension).err().into_iter().flatten();
            faults.extend(own.filter(|fault| !fault.path.starts_with("parameters")));
            faults
        }));
        linear::validate(&self.flow.solver, faults);
    }

    fn complete(&mut self) {
        self.fill_in_defaults();
    }

    fn is_transient(&self) -> bool {
        self.flow.time.is_some()
    }

    fn quantities(&self) -> Vec<String> {
        self.summary_names()
    }

    fn inspect(&self, files: &Files, depth: Depth) -> Result<Estimate, Vec<Diagnostic>> {
        let (opened, extras) = self.open(files, CELLS_TRIED_IN_CHECK)?;
        let estimate = self.estimate(&opened, &extras).map_err(|fault| vec![fault])?;
        if depth == Depth::WholeFiles && self.flow.is_small(&opened) {
            let (vessel, mut motion) = self.lay_out(opened, extras).map_err(|fault| vec![fault])?;
            vessel.study.rehearse(&mut motion, &()).map_err(|failure| vec![on_mesh::as_fault(&failure, "motion")])?;
            if let Some(clot) =
                vessel.extras.clot.as_ref().filter(|_| estimate.unknowns as f64 <= 10.0 * CELLS_TRIED_IN_CHECK)
            {
                let domain = &vessel.study.domain;
                let initial = vessel.initial(&domain.space.points);
                initial
                    .and_then(|initial| clot.survey(domain, &initial.cells, &initial.fields))
                    .map_err(|fault| vec![fault])?;
            }
        }
        Ok(estimate)
    }

    fn mesh(&self, files: &Files) -> Result<Option<MeshReport>, Vec<Diagnostic>> {
        self.flow.open(files, f64::INFINITY).map(|opened| Some(MeshReport::of(&opened.mesh)))
    }

    fn run(&self, run: &mut Run) -> Result<Success, Failure> {
        run.monitor.stage("setup");
        let started = Instant::now();
        let (opened, extras) = self.open(run.files, f64::INFINITY).map_err(|mut faults| faults.remove(0))?;
        let (vessel, mut motion) = self.lay_out(opened, extras)?;
        vessel.study.announce(run);
        let fluid = &vessel.study.domain.fluid;
        if fluid.supg || fluid.grad_div > 0.0 {
            run.monitor.info(
                "scheme.supg and scheme.grad_div belong to finite elements. The fluxes here have their own upwinding.",
            );
        }
        match vessel.study.plan.mode {
            Mode::Steady(settings) => steady::solve(&vessel, settings, self.table(), started, run),
            Mode::Transient(schedule) => {
                vessel.study.rehearse(&mut motion, run.monitor)?;
                let mut flow = Unsteady::new(&vessel, motion, schedule, self.table(), run)?;
                run.record("setup_seconds", started.elapsed().as_secs_f64());
                let end = TimeLoop::new(schedule).run(&mut flow, run);
                flow.finish(run)?;
                end
            }
        }
    }
}

impl BloodFlow {
    fn open(&self, files: &Files, most: f64) -> Result<(Opened, Extras), Vec<Diagnostic>> {
        let opened = self.flow.open(files, most)?;
        let dimension = opened.mesh.dimension;
        Ok((opened, self.extras(dimension).map_err(|faults| on_mesh::in_dimension(faults, dimension))?))
    }

    fn lay_out(&self, opened: Opened, extras: Extras) -> Result<(Vessel, Motion), Diagnostic> {
        let (study, motion) = self.flow.lay_out(opened, &|mesh| self.flow.mesh.finish_straight(mesh))?;
        Ok((Vessel::new(study, extras)?, motion))
    }

    fn estimate(&self, opened: &Opened, extras: &Extras) -> Result<Estimate, Diagnostic> {
        let (roots, dimension, solver) = (opened.cells, opened.mesh.dimension, &self.flow.solver);
        let cells =
            extras.adaptation.as_ref().map_or(Ok(roots), |adaptation| adaptation.most_cells(roots, dimension))?;
        let (width, [_, nodes]) =
            (extras.clot.as_ref().map_or(0, |clot| clot.width()) as f64, on_mesh::vertices_and_nodes(roots, dimension));
        let (rows, stored) = (4.0 * cells, 16.0 * (dimension as f64 + 2.5) * cells);
        let preconditioner = match &solver.preconditioner {
            PreconditionerSettings::Auto | PreconditionerSettings::Block => 0.0,
            other => 12.0 * stored + other.memory_bytes(rows, stored),
        };
        let moving = if self.flow.motion.is_some() {
            24.0 * self.flow.frames(opened) * nodes + 600.0 * (dimension * dimension) as f64 * roots
        } else {
            0.0
        };
        let of_cell = 1600.0 * dimension as f64 + 32.0 * solver.restart.max(solver::RESTART) as f64 + 400.0 * width;
        let bytes = of_cell * cells + 500.0 * roots + preconditioner + moving;
        Ok(Estimate::new((cells * (dimension as f64 + 1.0 + width)) as usize, bytes, cells / CELLS_PER_THREAD))
    }
}
