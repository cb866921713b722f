//! The adaptive loop (Lipnikov and Vassilevski 2003, algorithm 1): solve, recover the Hessian, remesh, and again.

use std::time::Instant;

use super::measure::{self, Errors};
use super::settings::{ASPECT, AdaptNorm, AdaptSettings};
use super::solution::{Solution, Solves};
use super::views;
use crate::base::monitor::{Event, Sample};
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::linalg::vector;
use crate::mesh::adapt::hessian::Hessian;
use crate::mesh::adapt::metric::{Metric, Wishes};
use crate::mesh::adapt::remesh::{Operations, remesh, slabs_for};

pub(super) const QUANTITIES: [&str; 5] = ["loops", "worst_quality", "mean_quality", "remesh_seconds", "modifications"];
/// The early loops have no fewer cells than this, in 2D and in 3D.
const FEWEST_CELLS: [usize; 2] = [1000, 4000];
/// The remeshings that lead from the last mesh to that of the reference, as powers of their ratio.
const TOWARDS_REFERENCE: [f64; 4] = [1.0 / 3.0, 2.0 / 3.0, 1.0, 1.0];
/// A mesh that misses the wanted cells by more than this factor gets a warning.
const MISS: f64 = 1.25;

pub(super) struct Adaptation<'a, 'b> {
    pub settings: &'a AdaptSettings,
    pub solves: &'a mut Solves<'b>,
}

/// A solution on a new mesh.
struct Step {
    solution: Solution,
    /// The worst and the mean.
    qualities: [f64; 2],
    operations: Operations,
    remesh_seconds: f64,
}

/// A solution's curvature, and the errors that it suggests.
pub(super) struct Estimated {
    hessian: Hessian,
    errors: Errors,
}

impl Estimated {
    /// Also streams and records the solution as that of this loop.
    pub fn publish(
        solution: &Solution,
        number: usize,
        settings: Option<&AdaptSettings>,
        solves: &Solves,
        run: &mut Run,
    ) -> Result<Self, Failure> {
        let Solution { mesh, u, .. } = solution;
        let hessian = Hessian::recover(mesh, u)?;
        let [max, l2] = hessian.interpolation_errors(mesh);
        let errors = Errors { max, l2: if l2 > 0.0 { l2 / measure::norm(mesh, u) } else { 0.0 } };
        let estimate = if settings.is_some_and(|settings| settings.norm == AdaptNorm::Max) { max } else { errors.l2 };
        let mut figures = vec![("error_estimate", estimate)];
        if let Some(exact) = &solves.problem.exact {
            figures.extend(Errors::from_exact(solution, exact, run.monitor)?.figures(mesh));
        }
        figures.iter().for_each(|&(name, value)| run.record(name, value));
        if settings.is_some() {
            figures.insert(0, ("cells", mesh.cells.len() as f64));
            figures.into_iter().for_each(|(name, value)| stream(name, number, value, run));
        }
        run.write_frame(number as u64, None, |sink| views::frame(mesh, u).write(sink))?;
        Ok(Self { hessian, errors })
    }
}

fn stream(series: &str, number: usize, value: f64, run: &Run) {
    run.monitor.report(Event::Monitor(Sample::at_iteration(series, number, value)));
}

impl Adaptation<'_, '_> {
    /// Replaces `solution` in each loop, so that a failure leaves the last one.
    pub fn run(&mut self, solution: &mut Solution, mut estimated: Estimated, run: &mut Run) -> Result<(), Failure> {
        let (settings, given_cells, dimension) = (self.settings, solution.mesh.cells.len(), solution.mesh.dimension);
        let (fewest, mut last_cells) = (FEWEST_CELLS[dimension - 2].max(given_cells), 0);
        for number in 1..=settings.loops {
            let fraction = Some((number - 1) as f64 / settings.loops as f64);
            run.monitor.report(Event::Progress { stage: "adapt".to_owned(), fraction, seconds_left: None });
            let cells = self.cells_in(number).max(fewest).min(settings.cells);
            let Step { solution: next, qualities, operations, remesh_seconds } =
                self.step(solution, &estimated.hessian, cells)?;
            *solution = next;
            let Operations { splits, collapses, face_swaps, edge_swaps, moves } = operations;
            run.monitor.info(format!(
                "Loop {number} has {} cells: {splits} edges split, {collapses} points deleted, {face_swaps} faces and \
                 {edge_swaps} edges swapped, {moves} points moved.",
                solution.mesh.cells.len()
            ));
            run.record("loops", number);
            run.record("worst_quality", qualities[0]);
            run.record("mean_quality", qualities[1]);
            run.record("remesh_seconds", remesh_seconds);
            run.record("modifications", splits + collapses + face_swaps + edge_swaps + moves);
            stream("worst_quality", number, qualities[0], run);

            let before = estimated.errors.l2;
            estimated = Estimated::publish(solution, number, Some(settings), self.solves, run)?;
            solution.verdict()?;
            if last_cells == settings.cells && (estimated.errors.l2 - before).abs() < settings.stall * before {
                break;
            }
            last_cells = cells;
        }
        self.warn_of_miss(solution.mesh.cells.len(), run);
        settings.reference.map_or(Ok(()), |factor| self.compare(solution, estimated.hessian, factor, run))
    }

    /// The last third of the loops have all the cells. Up to there their number rises from an eighth.
    fn cells_in(&self, number: usize) -> usize {
        let rising = 2 * self.settings.loops / 3;
        let halvings = 3.0 * (rising + 1).saturating_sub(number) as f64 / rising.max(3) as f64;
        (self.settings.cells as f64 * (-halvings).exp2()) as usize
    }

    fn step(&mut self, last: &Solution, hessian: &Hessian, cells: usize) -> Result<Step, Failure> {
        let (&AdaptSettings { norm, gradation, max_aspect, slabs, warm_start, .. }, old) = (self.settings, &last.mesh);
        let (monitor, started) = (self.solves.monitor, Instant::now());
        let spacing = (measure::volume(old) / old.points.len() as f64).powf((old.dimension as f64).recip());
        let noise = self.solves.settings.tolerance.min(1e-8) * vector::max_abs(&last.u) / (spacing * spacing);
        let (is_for_mean, max_aspect) = (norm == AdaptNorm::L2, max_aspect.unwrap_or(ASPECT));
        let wishes = Wishes { cells, is_for_mean, gradation, max_aspect, noise };
        let metric = Metric::new(old, hessian, wishes, monitor)?;
        let new = remesh(&metric, slabs.unwrap_or_else(|| slabs_for(cells, old.dimension)), monitor)?;
        let (start, remesh_seconds) = (warm_start.then(|| new.transfer(old, &last.u)), started.elapsed().as_secs_f64());
        let (qualities, operations) = ([new.worst_quality, new.mean_quality], new.operations);
        Ok(Step { solution: self.solves.solve(new.mesh, start)?, qualities, operations, remesh_seconds })
    }

    fn warn_of_miss(&self, cells: usize, run: &mut Run) {
        let wanted = self.settings.cells;
        if cells as f64 > MISS * wanted as f64 {
            run.warn(format!(
                "The mesh has {cells} cells in place of {wanted}. Curved boundaries and interfaces keep all their \
                 points, and thin parts need cells too. Ask for more cells, or start from a coarser mesh."
            ));
        } else if MISS * (cells as f64) < wanted as f64 {
            run.warn(format!("The mesh has only {cells} cells in place of {wanted}. More loops may help."));
        }
    }

    /// Records the errors against a solution with `factor` times the cells.
    fn compare(
        &mut self,
        solution: &Solution,
        mut hessian: Hessian,
        factor: f64,
        run: &mut Run,
    ) -> Result<(), Failure> {
        run.monitor.stage("reference");
        let mut finer: Option<Solution> = None;
        for power in TOWARDS_REFERENCE {
            if let Some(last) = &finer {
                hessian = Hessian::recover(&last.mesh, &last.u)?;
            }
            let cells = solution.mesh.cells.len().min(self.settings.cells * 5 / 4) as f64 * factor.powf(power);
            let next = self.step(finer.as_ref().unwrap_or(solution), &hessian, cells as usize)?;
            finer.insert(next.solution).verdict()?;
        }
        let finer = finer.as_ref().unwrap_or(solution);
        run.record("reference_cells", finer.mesh.cells.len());
        let figures = Errors::from_finer(solution, finer, run.monitor)?.figures(&solution.mesh);
        figures.into_iter().for_each(|(name, value)| run.record(name, value));
        Ok(())
    }
}
