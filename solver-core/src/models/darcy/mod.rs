//! The kind `darcy`: -div(K/μ grad p) = f on polyhedra, with wells.

mod axis;
mod correction;
mod domain;
mod equations;
mod estimate;
mod quadruplets;
mod results;
mod rock;
mod settings;
mod singularity;
mod solve;
mod wells;

use self::domain::Domain;
use self::equations::Equations;
use self::results::Solution;
use self::rock::DarcyPermeability;
pub(crate) use self::settings::Darcy;
use self::settings::Problem;
use super::{Depth, Model, on_mesh, one_solve};
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::formula::Formula;
use crate::base::outcome::Estimate;
use crate::base::point;
use crate::base::run::{Run, Success};
use crate::base::stop::Failure;
use crate::base::units::counted;
use crate::discretize::grid::probe::ProbeSettings;
use crate::mesh::polyhedra::settings::Opened;

const CELLS_PER_THREAD: f64 = 1e4;
/// Up to this size a check also builds the mesh and lays the wells, which takes a fraction of a second.
const CELLS_TRIED_IN_CHECK: f64 = 3e5;

impl Darcy {
    fn open(&self, files: &Files) -> Result<(Opened, Problem), Vec<Diagnostic>> {
        let opened = self.mesh.open(files).map_err(|fault| vec![fault])?;
        let problem =
            self.compile(opened.dimension).map_err(|faults| on_mesh::in_dimension(faults, opened.dimension))?;
        Ok((opened, problem))
    }

    fn domain(&self, opened: Opened, problem: &Problem, files: &Files) -> Result<Domain, Diagnostic> {
        Domain::new(self.mesh.build(opened, &problem.recipe)?, self.mesh.lattice(), problem, files)
    }
}

impl Model for Darcy {
    fn validate(&self, faults: &mut Vec<Diagnostic>) {
        let faults_in = |dimension: usize| self.compile(dimension).err().unwrap_or_default();
        faults.extend(match self.mesh.dimension() {
            Some(dimension) => faults_in(dimension),
            None => std::cmp::min_by_key(faults_in(3), faults_in(2), Vec::len),
        });
        self.solver.validate(false, faults);
    }

    fn complete(&mut self) {
        if self.region.is_empty() {
            self.permeability.get_or_insert(DarcyPermeability::Scalar(Formula::Number(1.0)));
        }
        self.probe.iter_mut().for_each(ProbeSettings::complete);
    }

    fn quantities(&self) -> Vec<String> {
        let own = solve::QUANTITIES
            .into_iter()
            .chain(results::QUANTITIES)
            .chain(self.exact.iter().flat_map(|_| results::ERRORS));
        let of_wells =
            self.well.iter().flat_map(|well| ["rate", "pressure"].map(|name| format!("{}.{name}", well.name)));
        let columns = &results::COLUMNS[..=self.mesh.dimension().unwrap_or(3)];
        own.map(str::to_owned)
            .chain(self.boundary.keys().map(|name| format!("{name}.flow_rate")))
            .chain(of_wells)
            .chain(self.probe.iter().flat_map(|probe| probe.quantities(columns)))
            .collect()
    }

    fn inspect(&self, files: &Files, depth: Depth) -> Result<Estimate, Vec<Diagnostic>> {
        let (opened, problem) = self.open(files)?;
        let estimate = Estimate::new(
            opened.cells as usize,
            estimate::memory_bytes(self, &opened, &problem),
            opened.cells / CELLS_PER_THREAD,
        );
        if depth == Depth::WholeFiles && opened.cells <= CELLS_TRIED_IN_CHECK {
            let domain = self.domain(opened, &problem, files).map_err(|fault| vec![fault])?;
            let faults =
                [Equations::new(&domain, &problem).err(), results::locate(&domain.mesh, &problem.probes).err()];
            if faults.iter().any(Option::is_some) {
                return Err(faults.into_iter().flatten().collect());
            }
        }
        Ok(estimate)
    }

    fn run(&self, run: &mut Run) -> Result<Success, Failure> {
        run.monitor.stage("input");
        let (opened, problem) = self.open(run.files).map_err(|mut faults| faults.remove(0))?;
        let domain = self.domain(opened, &problem, run.files)?;
        run.monitor.poll()?;
        let (equations, mesh) = (Equations::new(&domain, &problem)?, &domain.mesh);
        let probed = results::locate(mesh, &problem.probes)?;
        if let seams @ [first, ..] = &if self.mesh.is_from_file() { mesh.seams() } else { Vec::new() }[..] {
            run.warn(format!(
                "Cells touch without sharing their nodes at {}, as at {}. Nothing flows across those. \
                 If that is not meant, join the mesh, in Gmsh by `Coherence`.",
                counted(seams.len(), "face"),
                point::describe(mesh.face_centres[*first], mesh.dimension)
            ));
        }

        run.monitor.stage("assembly");
        let fluxes = equations.fluxes(run.monitor)?;
        let (x, report) = solve::solve(&equations, &fluxes, &self.solver, run)?;

        run.monitor.stage("output");
        let solution = Solution { equations: &equations, fluxes: { fluxes }.evaluate(&x), x };
        solution.write(&problem, &probed, run)?;
        one_solve::end(report)
    }
}
