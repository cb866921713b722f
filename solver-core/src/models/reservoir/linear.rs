//! The linear solve of a Newton step, and the choice of when to build its preconditioner anew.

use std::time::Instant;

use super::equations::Equations;
use super::settings::{Criterion, ReservoirSolver};
use crate::base::monitor::Monitor;
use crate::base::stop::{Failure, StopReason};
use crate::linalg::krylov::{Convergence, Goal, Krylov, Stop};
use crate::linalg::precond::coupled::Kept;
use crate::linalg::vector;

/// The smallest component counts as at least this share of the whole residual, since it may be zero.
const LEAST_COMPONENT: f64 = 1e-4;
/// A solve that misses its tolerance still gives a useful step if it reaches this.
const USEFUL: f64 = 0.5;

pub(super) struct LinearSolver<'a> {
    keys: &'a ReservoirSolver,
    /// The unknowns of a node.
    size: usize,
    krylov: Krylov,
    kept: Kept,
    /// The iterations of the first solve with what is kept.
    first_iterations: usize,
    pub setup_seconds: f64,
    pub iteration_seconds: f64,
}

impl<'a> LinearSolver<'a> {
    pub fn new(keys: &'a ReservoirSolver, nodes: usize, size: usize) -> Self {
        let krylov = Krylov::new(keys.method.krylov(), nodes * size, keys.restart);
        Self { keys, size, krylov, kept: None, first_iterations: 0, setup_seconds: 0.0, iteration_seconds: 0.0 }
    }

    /// Nothing is kept from one time step to the next, so a checkpoint need not hold it.
    pub fn forget(&mut self) {
        self.kept = None;
    }

    fn tolerance(&self, f: &[f64]) -> f64 {
        if self.keys.criterion == Criterion::Total {
            return self.keys.tolerance;
        }
        let of_component = |slot: usize| f.iter().skip(slot).step_by(self.size).map(|f| f * f).sum::<f64>().sqrt();
        let smallest = (0..self.size).map(of_component).fold(f64::INFINITY, f64::min);
        self.keys.tolerance * (smallest / vector::norm(f)).max(LEAST_COMPONENT)
    }

    /// Returns how far it came, also if that is of no use.
    pub fn solve(
        &mut self,
        equations: &dyn Equations,
        f: &[f64],
        delta: &mut [f64],
        monitor: &dyn Monitor,
    ) -> Result<Convergence, Failure> {
        let (started, is_fresh) = (Instant::now(), self.kept.is_none());
        let goal = Goal { tolerance: self.tolerance(f), max_iterations: self.keys.max_iterations };
        let mut preconditioner = equations.preconditioner(&self.keys.preconditioner, &mut self.kept, monitor)?;
        let built = Instant::now();
        vector::fill(delta, 0.0);
        let end = self
            .krylov
            .solve(equations.jacobian(), preconditioner.as_mut(), f, delta, goal, &mut |_, _| monitor.poll());
        drop(preconditioner);
        self.setup_seconds += (built - started).as_secs_f64();
        self.iteration_seconds += built.elapsed().as_secs_f64();
        if is_fresh {
            self.first_iterations = end.iterations;
        }
        let has_aged = end.iterations > 2 * (self.first_iterations + 1);
        if has_aged || !self.keys.preconditioner.is_reused() {
            self.forget();
        }
        Ok(end)
    }

    pub fn judge(&self, end: &Convergence) -> Result<(), Failure> {
        if end.stop == Stop::Cancelled {
            return Err(Failure::cancelled());
        } else if end.stop == Stop::Converged || end.relative_residual <= USEFUL {
            return Ok(());
        }
        let (reason, message) = end.explain(&self.keys.method.krylov(), self.keys.tolerance);
        Err(Failure::new(if reason == StopReason::InvalidInput { StopReason::Breakdown } else { reason }, message))
    }
}
