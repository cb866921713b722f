//! The kind `mesh-flow`: incompressible Navier-Stokes on a fixed or moving mesh, with Taylor-Hood elements
//! (Danilov, Lozovskiy, Olshanskii and Vassilevski 2017).
//!
//! ```text
//! ∂u/∂t + (u·∇)u = -∇p/ρ + div(ν (∇u + ∇uᵀ)) + f,    ∇·u = 0
//! ```

mod solver;
mod steady;
mod unsteady;

use std::time::Instant;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use self::unsteady::Unsteady;
use super::flow_study::settings::FlowKeys;
use super::flow_study::summary::{self, Summary};
use super::flow_study::{CELLS_TRIED_IN_CHECK, Opened, Study, steps};
use super::{Depth, Model, on_mesh};
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::formula::Point;
use crate::base::outcome::Estimate;
use crate::base::run::{Run, Success};
use crate::base::stop::Failure;
use crate::discretize::fluid::fields::View;
use crate::discretize::fluid::measure::Measures;
use crate::discretize::fluid::moment::Moment;
use crate::discretize::fluid::weak_form::WeakForm;
use crate::discretize::fluid::{exact, fields, linear};
use crate::discretize::grid::probe::Probe;
use crate::discretize::taylor_hood::assembly::Layout;
use crate::discretize::taylor_hood::motion::Motion;
use crate::discretize::taylor_hood::space::Space;
use crate::linalg::precond::PreconditionerSettings;
use crate::mesh::report::MeshReport;
use crate::stepping::settings::Mode;
use crate::stepping::time::{self, TimeLoop};

const UNKNOWNS_PER_THREAD: f64 = 5e3;

/// Incompressible flow on a fixed or moving mesh of triangles or tetrahedra.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct MeshFlow {
    #[serde(flatten)]
    flow: FlowKeys,
}

impl Model for MeshFlow {
    fn validate(&self, faults: &mut Vec<Diagnostic>) {
        faults.extend(on_mesh::faults_unseen(&self.flow.mesh, &|dimension| {
            self.flow.compile(dimension).err().unwrap_or_default()
        }));
        linear::validate(&self.flow.solver, faults);
    }

    fn complete(&mut self) {
        self.flow.fill_in_defaults();
    }

    fn is_transient(&self) -> bool {
        self.flow.time.is_some()
    }

    fn quantities(&self) -> Vec<String> {
        let mut names = vec!["cells", "unknowns", "setup_seconds"];
        names.extend(linear::QUANTITIES.iter().chain(if self.flow.time.is_some() {
            &time::QUANTITIES
        } else {
            &steady::QUANTITIES
        }));
        names.extend(
            self.flow.exact.iter().flat_map(|exact| &exact::QUANTITIES[..3 + usize::from(exact.pressure.is_some())]),
        );
        let columns = fields::column_names(self.flow.mesh.dimension().unwrap_or(3));
        let of_probes = self.flow.probe.iter().flat_map(|probe| probe.quantities(&columns));
        names.into_iter().map(str::to_owned).chain(summary::quantities(&self.flow)).chain(of_probes).collect()
    }

    fn inspect(&self, files: &Files, depth: Depth) -> Result<Estimate, Vec<Diagnostic>> {
        let opened = self.flow.open(files, CELLS_TRIED_IN_CHECK)?;
        let mut estimate = self.estimate(&opened);
        if depth == Depth::WholeFiles && self.flow.is_small(&opened) {
            let (study, mut motion) = self.lay_out(opened).map_err(|fault| vec![fault])?;
            study.rehearse(&mut motion, &()).map_err(|failure| vec![on_mesh::as_fault(&failure, "motion")])?;
            estimate.unknowns = study.domain.space.unknowns() as u64;
        }
        Ok(estimate)
    }

    fn mesh(&self, files: &Files) -> Result<Option<MeshReport>, Vec<Diagnostic>> {
        self.flow.open(files, f64::INFINITY).map(|opened| Some(MeshReport::of(&opened.mesh)))
    }

    fn run(&self, run: &mut Run) -> Result<Success, Failure> {
        run.monitor.stage("setup");
        let started = Instant::now();
        let opened = self.flow.open(run.files, f64::INFINITY).map_err(|mut faults| faults.remove(0))?;
        let (study, mut motion) = self.lay_out(opened)?;
        study.announce(run);
        run.record("cells", study.domain.space.cell_count());
        run.record("unknowns", study.domain.space.unknowns());
        match study.plan.mode {
            Mode::Steady(settings) => steady::solve(&study, settings, started, run),
            Mode::Transient(schedule) => {
                study.rehearse(&mut motion, run.monitor)?;
                let mut flow = Unsteady::new(&study, motion, steps::typical_step(&schedule), run.monitor)?;
                run.record("setup_seconds", started.elapsed().as_secs_f64());
                let end = TimeLoop::new(schedule).run(&mut flow, run);
                flow.finish(run)?;
                end
            }
        }
    }
}

impl MeshFlow {
    fn lay_out(&self, opened: Opened) -> Result<(Study, Motion), Diagnostic> {
        self.flow.lay_out(opened, &|mesh| self.flow.mesh.finish(mesh))
    }

    fn estimate(&self, opened: &Opened) -> Estimate {
        let Opened { fluid, plan, mesh, cells } = opened;
        let (dimension, flat) = (mesh.dimension as f64, mesh.dimension == 2);
        let [vertices, nodes] = on_mesh::vertices_and_nodes(*cells, mesh.dimension);
        let (unknowns, neighbours) = (dimension * nodes + vertices, if flat { 11.5 } else { 27.0 });
        let stored =
            on_mesh::stored_entries([vertices, nodes], mesh.dimension, solver::layout(plan, fluid) == Layout::Coupled);
        let preconditioner = match &solver::preconditioners(plan, mesh.dimension, unknowns)[0] {
            PreconditionerSettings::Direct => on_mesh::factor_bytes(unknowns, stored, mesh.dimension),
            // Under `auto` there must be room for the incomplete factors that follow it.
            PreconditionerSettings::Block => {
                let fallback = if self.flow.solver.preconditioner == PreconditionerSettings::Auto {
                    20.0 * stored + 1500.0 * unknowns
                } else {
                    0.0
                };
                f64::max(fallback, 50.0 * neighbours * nodes + 1500.0 * cells)
            }
            other => 12.0 * stored + other.memory_bytes(unknowns, stored),
        };
        let motion = if self.flow.motion.is_some() {
            48.0 * self.flow.frames(opened) * nodes + 600.0 * dimension * dimension * cells
        } else {
            0.0
        };
        let vectors = 45.0 + self.flow.solver.restart.max(linear::RESTART) as f64;
        let bytes = 15.0 * stored + 8.0 * vectors * unknowns + 1000.0 * cells + preconditioner + motion;
        Estimate::new(unknowns as usize, bytes, unknowns / UNKNOWNS_PER_THREAD)
    }
}

fn add_row(summary: &mut Summary, form: &WeakForm, measures: &Measures, losses: [f64; 2]) {
    summary.add_row(form.moment.time, (&form.velocity, &form.moment.viscosities), measures, losses);
}

/// Sets the unknowns to a velocity that meets the boundary's, and no pressure.
fn set_start(space: &Space, start: &Moment, velocity: &[Point], x: &mut [f64]) {
    x.fill(0.0);
    x.chunks_exact_mut(space.dimension).zip(velocity).for_each(|(own, u)| own.copy_from_slice(&u[..space.dimension]));
    start.boundary.impose(x);
}

fn write_final(form: &WeakForm, view: View, summary: &Summary, probes: &[Probe], run: &mut Run) -> Result<(), Failure> {
    summary.record(run)?;
    form.domain.fluid.exact.as_ref().map_or(Ok(()), |exact| exact.record(form, run))?;
    let locator = view.locator();
    let columns = view.columns(&locator);
    probes.iter().try_for_each(|probe| probe.write(&columns, run))?;
    view.scene().write_picture(&[0, 1, form.domain.space.dimension], run)
}
