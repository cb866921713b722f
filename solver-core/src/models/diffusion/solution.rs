//! The solve on one mesh.

use std::time::Instant;

use serde_json::Value;

use super::equations::Equations;
use super::problem::Problem;
use crate::base::monitor::Monitor;
use crate::base::parallel::generate;
use crate::base::stop::Failure;
use crate::linalg::assemble::{places, select};
use crate::linalg::grid_map::GridMap;
use crate::linalg::precond::{self, PreconditionerSettings};
use crate::linalg::solver::Solver;
use crate::linalg::system::System;
use crate::linalg::{SolveReport, SolverSettings};
use crate::mesh::adapt::triangulation::Triangulation;

pub(super) struct Solution {
    pub mesh: Triangulation,
    pub u: Vec<f64>,
    /// What leaves through each point whose value is given: the residual of its equation.
    pub reactions: Vec<f64>,
    /// Σ |a_ii u_i|, to which the rounding in those is proportional.
    pub magnitude: f64,
    /// Absent if every value is given.
    pub report: Option<SolveReport>,
    /// For the summary.
    pub figures: Vec<(&'static str, Value)>,
}

/// The solves of a run.
pub(super) struct Solves<'a> {
    pub problem: &'a Problem,
    pub settings: &'a SolverSettings,
    pub monitor: &'a dyn Monitor,
    pub iterations: usize,
    /// Of assembly and setup, and of the iterations.
    pub seconds: [f64; 2],
    /// The residuals that were streamed.
    reported: usize,
}

impl<'a> Solves<'a> {
    pub fn new(problem: &'a Problem, settings: &'a SolverSettings, monitor: &'a dyn Monitor) -> Self {
        Self { problem, settings, monitor, iterations: 0, seconds: [0.0; 2], reported: 0 }
    }

    /// From `start`, or from zero. An iteration that fails still gives its last iterate.
    pub fn solve(&mut self, mesh: Triangulation, start: Option<Vec<f64>>) -> Result<Solution, Failure> {
        let started = Instant::now();
        let Equations { matrix, load, given } = Equations::assemble(self.problem, &mesh, self.monitor)?;
        let free: Vec<u32> = (0..given.len() as u32).filter(|&point| given[point as usize].is_none()).collect();
        let mut u: Vec<f64> = given.iter().map(|value| value.unwrap_or(0.0)).collect();
        let (mut report, mut figures) =
            (None, vec![("cells", mesh.cells.len().into()), ("unknowns", free.len().into())]);
        if !free.is_empty() {
            let b = generate(free.len(), |row| load[free[row] as usize] - matrix.row_times(free[row] as usize, &u));
            let mut x = generate(free.len(), |row| start.as_ref().map_or(0.0, |start| start[free[row] as usize]));
            let numbers = places(&free, given.len());
            let reduced = select(&matrix, &free, free.len(), |j| given[j].is_none().then_some(numbers[j] as usize))?;
            let cuts_boxes = matches!(
                self.settings.preconditioner,
                PreconditionerSettings::Schwarz(_) | PreconditionerSettings::Hybrid(_)
            );
            let ranks = cuts_boxes.then(|| ranks(&mesh, &free));
            let system = System::Matrix(&reduced, ranks.as_ref());
            let mut solver = Solver::new(system, self.settings, self.monitor)?;
            let prepared = Instant::now();
            let end = solver.solve(system, &b, &mut x, Some(self.reported), self.monitor);
            self.seconds[0] += (prepared - started).as_secs_f64();
            self.seconds[1] += prepared.elapsed().as_secs_f64();
            (self.iterations, self.reported) = (self.iterations + end.iterations, self.reported + end.history.len());
            free.iter().zip(x).for_each(|(&point, value)| u[point as usize] = value);
            figures.extend(precond::statistics(solver.preconditioner()));
            report = Some(end);
        }
        figures.push(("iterations", report.as_ref().map_or(0, |end| end.iterations).into()));
        figures.push(("relative_residual", report.as_ref().map_or(0.0, |end| end.relative_residual).into()));
        let reactions =
            generate(u.len(), |point| given[point].map_or(0.0, |_| load[point] - matrix.row_times(point, &u)));
        let magnitude = u.iter().enumerate().map(|(point, u)| (matrix.get(point, point) * u).abs()).sum();
        Ok(Solution { mesh, u, reactions, magnitude, report, figures })
    }
}

impl Solution {
    pub fn verdict(&self) -> Result<(), Failure> {
        self.report.clone().map_or(Ok(()), |report| report.into_result().map(drop))
    }
}

/// Puts each unknown at the number of those that are below it along each axis. So a list of boxes in `subdomains` cuts
/// slabs with equally many unknowns, however the mesh is graded.
fn ranks(mesh: &Triangulation, free: &[u32]) -> GridMap {
    let mut nodes = vec![[0; 3]; free.len()];
    for axis in 0..mesh.dimension {
        let coordinates = || free.iter().map(|&point| mesh.points[point as usize][axis]);
        let mut rising: Vec<f64> = coordinates().collect();
        rising.sort_unstable_by(f64::total_cmp);
        for (node, own) in nodes.iter_mut().zip(coordinates()) {
            node[axis] = rising.partition_point(|&other| other < own) as u32;
        }
    }
    GridMap { nodes: Some(nodes), ..GridMap::whole(&vec![free.len(); mesh.dimension]) }
}
