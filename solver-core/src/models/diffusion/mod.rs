//! The kind `diffusion`: steady convection, diffusion and reaction on a mesh that can adapt to the solution
//! (Lipnikov and Vassilevski 2003).
//!
//! ```text
//! -div(k ∇u) + b·∇u + c u = f
//! ```

mod adaptation;
mod balance;
mod equations;
mod measure;
mod problem;
mod results;
mod sampling;
mod settings;
mod solution;
mod views;

use self::adaptation::{Adaptation, Estimated};
use self::equations::Equations;
use self::problem::Problem;
pub(crate) use self::settings::Diffusion;
use self::settings::Formulas;
use self::solution::{Solution, Solves};
use super::{Depth, Model, on_mesh};
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::outcome::Estimate;
use crate::base::run::{Run, Success};
use crate::base::stop::{Failure, StopReason};
use crate::base::units::counted;
use crate::discretize::taylor_hood::groups::key_of;
use crate::linalg::precond::{self, PreconditionerSettings};
use crate::mesh::Mesh;
use crate::mesh::adapt::remesh::slabs_for;
use crate::mesh::adapt::triangulation::Triangulation;
use crate::mesh::report::MeshReport;

const CELLS_PER_THREAD: f64 = 3e4;
/// Up to this many cells a check assembles the equations, which takes about a second.
const CELLS_TRIED_IN_CHECK: f64 = 2e5;
/// Beside the solver, in 2D and in 3D: for a mesh that stays, and for one that is remeshed.
const BYTES_PER_CELL: [[f64; 2]; 2] = [[400.0, 750.0], [420.0, 580.0]];
/// Where multigrid fails on a flow, `auto` factorises up to so many rows without asking whether there is room.
const ROWS_FACTORISED: f64 = 5e4;

/// A case with its file read, and its mesh not yet refined.
struct Opened {
    formulas: Formulas,
    groups: [Vec<usize>; 2],
    mesh: Mesh,
    /// After refinement.
    cells: f64,
}

impl Diffusion {
    /// A generator that would give more than `most` cells gives a sketch.
    fn open(&self, files: &Files, most: f64) -> Result<Opened, Vec<Diagnostic>> {
        let (mut mesh, cells) = self.mesh.open(&self.parameters, files, most)?;
        let formulas = self.compile(mesh.dimension).map_err(|faults| on_mesh::in_dimension(faults, mesh.dimension))?;
        self.mesh.shape(&mut mesh, &self.parameters, cells > most && self.mesh.file.is_none())?;
        Ok(Opened { groups: problem::find_groups(&formulas, &mesh)?, formulas, mesh, cells })
    }

    fn lay_out(
        &self,
        Opened { formulas, groups, mut mesh, .. }: Opened,
    ) -> Result<(Problem, Triangulation), Diagnostic> {
        self.mesh.finish_unsplit(&mut mesh);
        if mesh.is_curved() {
            mesh.notes.push("Curved cells are taken as straight; mesh.refine follows their curves first.".to_owned());
        }
        let straight = Triangulation::of(&mesh);
        Ok((Problem::new(formulas, groups, mesh, &straight)?, straight))
    }

    fn estimate(&self, Opened { mesh, cells: given, .. }: &Opened) -> Estimate {
        let dimension = mesh.dimension;
        let [last, most] =
            self.adapt.as_ref().map_or([*given; 2], |adapt| [adapt.cells as f64, 1.2 * adapt.most_cells()]);
        let [unknowns, rows] = [last, most.max(*given)].map(|cells| on_mesh::vertices_and_nodes(cells, dimension)[0]);
        let (of_row, has_flow) = (if dimension == 2 { 7.0 } else { 15.0 }, self.has_velocity());
        let may_factorise = has_flow && self.solver.preconditioner == PreconditionerSettings::Auto;
        let factorised = if may_factorise { rows.min(ROWS_FACTORISED) } else { 0.0 };
        let bytes = BYTES_PER_CELL[dimension - 2][usize::from(self.adapt.is_some())] * most.max(*given)
            + self.solver.memory_bytes(rows, of_row * rows, !has_flow)
            + PreconditionerSettings::Direct.memory_bytes(factorised, of_row * factorised);
        let slabs = self.adapt.as_ref().map(|adapt| adapt.slabs.unwrap_or_else(|| slabs_for(most as usize, dimension)));
        Estimate::new(unknowns as usize, bytes, slabs.map_or(most / CELLS_PER_THREAD, |slabs| slabs as f64))
    }

    /// From the solution on the given mesh to the last.
    fn improve(&self, solution: &mut Solution, solves: &mut Solves, run: &mut Run) -> Result<(), Failure> {
        let estimated = Estimated::publish(solution, 0, self.adapt.as_ref(), solves, run)?;
        solution.verdict()?;
        self.adapt.as_ref().map_or(Ok(()), |settings| Adaptation { settings, solves }.run(solution, estimated, run))
    }
}

impl Model for Diffusion {
    fn validate(&self, faults: &mut Vec<Diagnostic>) {
        faults
            .extend(on_mesh::faults_unseen(&self.mesh, &|dimension| self.compile(dimension).err().unwrap_or_default()));
        self.solver.validate(false, faults);
    }

    fn complete(&mut self) {
        self.fill_in_defaults();
    }

    fn quantities(&self) -> Vec<String> {
        let mut names = vec!["cells", "unknowns", "iterations", "linear_iterations", "relative_residual"];
        names.extend(["setup_seconds", "solve_seconds", "solution_min", "solution_max", "error_estimate"]);
        names.extend(precond::STATISTICS.into_iter().chain(balance::QUANTITIES));
        names.extend(measure::ERRORS.into_iter().filter(|_| self.has_errors()));
        if let Some(adapt) = &self.adapt {
            names.extend(adaptation::QUANTITIES.into_iter().chain(adapt.reference.map(|_| "reference_cells")));
        }
        let of_boundary = |name: &String| balance::OF_BOUNDARY.map(|quantity| format!("{}.{quantity}", key_of(name)));
        let of_probes = self.probe.iter().flat_map(|probe| probe.quantities(&["u"]));
        names
            .into_iter()
            .map(str::to_owned)
            .chain(self.boundary.keys().flat_map(of_boundary))
            .chain(of_probes)
            .collect()
    }

    fn inspect(&self, files: &Files, depth: Depth) -> Result<Estimate, Vec<Diagnostic>> {
        let opened = self.open(files, CELLS_TRIED_IN_CHECK)?;
        let estimate = self.estimate(&opened);
        if depth == Depth::WholeFiles && opened.cells <= CELLS_TRIED_IN_CHECK {
            let (problem, mesh) = self.lay_out(opened).map_err(|fault| vec![fault])?;
            Equations::assemble(&problem, &mesh, &()).map_err(|failure| vec![on_mesh::as_fault(&failure, "mesh")])?;
        }
        Ok(estimate)
    }

    fn mesh(&self, files: &Files) -> Result<Option<MeshReport>, Vec<Diagnostic>> {
        self.open(files, f64::INFINITY).map(|opened| Some(MeshReport::of(&opened.mesh)))
    }

    fn run(&self, run: &mut Run) -> Result<Success, Failure> {
        let monitor = run.monitor;
        monitor.stage("setup");
        let opened = self.open(run.files, f64::INFINITY).map_err(|mut faults| faults.remove(0))?;
        let (problem, mesh) = self.lay_out(opened)?;
        problem.notes.iter().for_each(|note| monitor.info(note));
        monitor.stage("solve");
        let mut solves = Solves::new(&problem, &self.solver, monitor);
        let mut solution = solves.solve(mesh, None)?;
        let end = self.improve(&mut solution, &mut solves, run);

        monitor.stage("output");
        run.record("linear_iterations", solves.iterations);
        run.record("setup_seconds", solves.seconds[0]);
        run.record("solve_seconds", solves.seconds[1]);
        end.and(results::write(&problem, &solution, self.adapt.is_some(), run))?;
        let last = solution.report.map_or("The boundary gives every value.".to_owned(), |report| report.message);
        let adapted =
            self.adapt.as_ref().map(|_| format!("Adapted to {}. ", counted(solution.mesh.cells.len(), "cell")));
        Ok(Success { reason: StopReason::Converged, message: adapted.unwrap_or_default() + &last })
    }
}
