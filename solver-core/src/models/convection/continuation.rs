//! Newton's method in stages of rising drive, each started from the one before.
//!
//! A stage that fails or ends unstable is tried again with a shorter step. If a short step still ends
//! unstable, the branch has forked, and the state is pushed along the growing disturbance. If a very
//! short one still fails, the branch has turned back, and pseudo-time steps look for another.

use super::equations::STREAM;
use super::settings::{ConvectionStability, Guess};
use super::stability::{self, Disturbance};
use super::stage::{Shifts, Stage};
use super::steady::Search;
use crate::base::stop::{Failure, StopReason};
use crate::base::units::counted;
use crate::linalg::vector;
use crate::stepping::newton::Newton;
use crate::stepping::settings::SteadySettings;

/// A stage only has to start the next.
const STAGE_TOLERANCE: f64 = 1e-4;
/// The most plain steps of a stage, and the number that lets the next stage go further.
const MOST_STEPS: usize = 12;
const FEW_STEPS: usize = 4;
const MOST_PSEUDO_TIME_STEPS: usize = 60;
/// Ratios between the drives of two stages.
const FIRST_RATIO: f64 = 4.0;
const LARGEST_RATIO: f64 = 10.0;
const RATIO_AT_FORK: f64 = 1.5;
const RATIO_AT_FOLD: f64 = 1.03;
const RATIO_PAST_FOLD: f64 = 1.2;
/// The pushes that are tried at a fork, in units of the amplitude that the growth rate suggests.
const PUSHES: [f64; 4] = [1.0, -1.0, 5.0, -5.0];
/// In growth rates. With longer steps in pseudo-time the unstable state would attract the iteration again.
const REPELLING_SHIFT: f64 = 3.0;
const MOST_FORKS_IN_STAGE: usize = 4;

struct Continuation<'a, 'b, 'c> {
    search: &'a mut Search<'b, 'c>,
    /// The drive at which no stable state was found. Later stages are not checked for stability.
    gave_up_at: Option<f64>,
    stages: usize,
}

pub(super) fn solve(search: &mut Search) -> Result<String, Failure> {
    let problem = search.equations.problem;
    let mut continuation = Continuation { search, gave_up_at: None, stages: 0 };
    let end = problem
        .guess
        .iter()
        .try_for_each(|guess| continuation.start_from(guess))
        .and_then(|()| continuation.climb())
        .and_then(|()| continuation.look_again())
        .and_then(|()| continuation.polish());
    let stages = continuation.stages;
    search.run.record("stages", stages);
    end.map(|()| format!("{} in {}", counted(search.iterations, "Newton step"), counted(stages, "stage")))
}

/// `None` for an iteration that has lost its way. Other failures end the run.
fn unless_lost<T>(end: Result<T, Failure>) -> Result<Option<T>, Failure> {
    match end {
        Err(failure) if matches!(failure.reason, StopReason::Stagnated | StopReason::Diverged) => Ok(None),
        end => end.map(Some),
    }
}

impl Continuation<'_, '_, '_> {
    fn start_from(&mut self, guess: &Guess) -> Result<(), Failure> {
        let (equations, conduction) = (self.search.equations, self.search.conduction);
        let mut start = conduction.state.clone();
        equations.impose_guess(guess, &mut start)?;
        let mut found = self.converge(&start, guess.drive)?;
        if found.is_none() {
            found = self.settle(&start, guess.drive, 0.0)?;
        }
        let Some(state) = found else {
            self.search.run.warn(
                "No steady flow was found from `initial`, so the run starts from pure conduction. Lower initial.drive.",
            );
            return Ok(());
        };
        let state = match self.growing(&state, guess.drive)? {
            Some(disturbance) => {
                self.search.run.warn(
                    "The steady flow nearest to `initial` is unstable, so a stable one is sought. \
                     To keep it, set scheme.stability to `warn`.",
                );
                self.leave(state, guess.drive, disturbance)?
            }
            None => state,
        };
        self.accept(state, guess.drive)
    }

    fn climb(&mut self) -> Result<(), Failure> {
        let (equations, conduction) = (self.search.equations, self.search.conduction);
        let gentle = (equations.problem.prandtl.min(1.0) / conduction.strength).min(1.0);
        let (mut first, mut ratio) = (gentle, if self.search.drive > 0.0 { RATIO_AT_FORK } else { FIRST_RATIO });
        while self.search.drive < 1.0 {
            let (from, start, before) = (self.search.drive, self.search.state.clone(), self.search.iterations);
            let mut drive = if from == 0.0 { first } else { (from * ratio).min(1.0) };
            let mut found = self.converge(&start, drive)?;
            if found.is_none() && (drive <= RATIO_AT_FOLD * from || drive < 1e-6 * gentle) {
                drive = (RATIO_PAST_FOLD * drive).min(1.0);
                found = self.settle(&start, drive, 0.0)?;
                if found.is_none() {
                    return Err(self.stuck());
                }
                ratio = RATIO_PAST_FOLD;
            }
            let is_easy = self.search.iterations - before <= FEW_STEPS;
            let growing = found.as_ref().map(|state| self.growing(state, drive)).transpose()?.flatten();
            match (found, growing) {
                (Some(state), None) => {
                    self.accept(state, drive)?;
                    ratio = ratio.powf(if is_easy { 1.5 } else { 1.0 }).min(LARGEST_RATIO);
                }
                (Some(state), Some(disturbance)) if drive <= RATIO_AT_FORK * from => {
                    let state = self.leave(state, drive, disturbance)?;
                    self.accept(state, drive)?;
                    ratio = RATIO_AT_FORK;
                }
                _ if from == 0.0 => first /= FIRST_RATIO,
                _ => ratio = (drive / from).sqrt(),
            }
        }
        Ok(())
    }

    /// An instability that led nowhere at an earlier stage may lead to a stable flow at the full drive.
    fn look_again(&mut self) -> Result<(), Failure> {
        if self.gave_up_at.take().is_some_and(|drive| drive < 1.0)
            && let Some(disturbance) = self.growing(&self.search.state, 1.0)?
        {
            self.search.state = self.leave(self.search.state.clone(), 1.0, disturbance)?;
        }
        Ok(())
    }

    fn stuck(&self) -> Failure {
        let message = format!(
            "Continuation found no steady flow beyond {}, and the results are those there. Either the elements \
             are too coarse for the flow (raise scheme.degree or grid.cells), or it is not steady (run it in time \
             with the kind `flow`).",
            self.search.describe(self.search.drive)
        );
        Failure::new(StopReason::Stagnated, message)
    }

    fn accept(&mut self, state: Vec<f64>, drive: f64) -> Result<(), Failure> {
        (self.search.state, self.search.drive) = (state, drive);
        self.stages += 1;
        self.search.run.monitor.info(format!("Steady at {}.", self.search.describe(drive)));
        self.search.show()
    }

    fn polish(&mut self) -> Result<(), Failure> {
        let (mut state, tolerance) = (self.search.state.clone(), self.search.equations.problem.steady.tolerance);
        let end = self.iterate(&mut state, 1.0, tolerance, Shifts::NONE, &|_, _| false);
        self.search.state = state;
        end
    }

    /// Plain Newton steps, given up as soon as they stop gaining.
    fn converge(&mut self, start: &[f64], drive: f64) -> Result<Option<Vec<f64>>, Failure> {
        let mut state = start.to_vec();
        let is_lost = |step: usize, gain: f64| step >= MOST_STEPS || (step >= 2 && gain >= 1.0);
        Ok(unless_lost(self.iterate(&mut state, drive, STAGE_TOLERANCE, Shifts::NONE, &is_lost))?.map(|()| state))
    }

    /// Pseudo-time steps, which go where the fluid would, and then plain ones.
    fn settle(&mut self, start: &[f64], drive: f64, least_shift: f64) -> Result<Option<Vec<f64>>, Failure> {
        let (mut state, rate) = (start.to_vec(), self.search.conduction.rate(self.search.equations, start));
        let shifts = Shifts { first: rate.max(least_shift), least: least_shift };
        let is_lost = |step: usize, _| step >= MOST_PSEUDO_TIME_STEPS;
        unless_lost(self.iterate(&mut state, drive, STAGE_TOLERANCE, shifts, &is_lost))?;
        self.converge(&state, drive)
    }

    /// `is_lost` gets the number of a step and the ratio of its residual to the one before.
    fn iterate(
        &mut self,
        state: &mut [f64],
        drive: f64,
        tolerance: f64,
        shifts: Shifts,
        is_lost: &dyn Fn(usize, f64) -> bool,
    ) -> Result<(), Failure> {
        let search = &mut *self.search;
        let mut stage = Stage::new(search.equations, search.conduction, drive, shifts, search.run.monitor);
        let newton = Newton {
            settings: SteadySettings { tolerance, max_iterations: usize::MAX },
            shift: shifts.first,
            safe_shift: shifts.first,
        };
        let (mut step, mut last) = (0, f64::INFINITY);
        newton.solve(&mut stage, state, &mut |residual| {
            search.iterations += usize::from(step > 0);
            search.observe(residual)?;
            if residual > tolerance {
                search.allow_another("Newton step")?;
                if is_lost(step, residual / last) {
                    return Err(Failure::new(StopReason::Stagnated, "Newton's method does not converge."));
                }
            }
            (step, last) = (step + 1, residual);
            Ok(())
        })
    }

    fn growing(&self, state: &[f64], drive: f64) -> Result<Option<Disturbance>, Failure> {
        if self.search.equations.problem.scheme.stability != ConvectionStability::Follow || self.gave_up_at.is_some() {
            return Ok(None);
        }
        let Search { equations, conduction, run, .. } = &*self.search;
        let found = stability::least_stable(equations, conduction, (state, drive), stability::QUICK, run.monitor)?;
        Ok(found.filter(|disturbance| disturbance.grows))
    }

    /// A stable state near an unstable one. If there is none, the last unstable one.
    fn leave(&mut self, mut state: Vec<f64>, drive: f64, mut disturbance: Disturbance) -> Result<Vec<f64>, Failure> {
        for _ in 0..MOST_FORKS_IN_STAGE {
            let Some(other) = self.push(&state, drive, &disturbance)? else { break };
            self.search.run.monitor.info(format!(
                "At {} the state is unstable, and the run has followed the growing disturbance to another.",
                self.search.describe(drive)
            ));
            state = other;
            match self.growing(&state, drive)? {
                Some(next) => disturbance = next,
                None => return Ok(state),
            }
        }
        self.gave_up_at = Some(drive);
        Ok(state)
    }

    /// The steady state that a disturbance leads to.
    fn push(&mut self, state: &[f64], drive: f64, disturbance: &Disturbance) -> Result<Option<Vec<f64>>, Failure> {
        if disturbance.frequency > 0.0 {
            return Ok(None);
        }
        let (equations, length) = (self.search.equations, self.search.conduction.length);
        let stream_from_here =
            |other: &[f64]| -> Vec<f64> { equations.span(STREAM).map(|k| other[k] - state[k]).collect() };
        // A little more than that of rolls in a layer, and towards the last stable state.
        let amplitude = 1.3 * length * (disturbance.growth_rate * (1.0 + 0.5 / equations.problem.prandtl)).sqrt();
        let lean = vector::dot(&stream_from_here(&self.search.state), &disturbance.shape[equations.span(STREAM)]);
        let sign = if lean < -1e-6 * amplitude { -1.0 } else { 1.0 };
        for push in PUSHES {
            // Half of the steps are kept for reaching the full drive.
            if 2 * self.search.iterations > equations.problem.steady.max_iterations {
                break;
            }
            let mut start = state.to_vec();
            vector::add_scaled(&mut start, sign * push * amplitude, &disturbance.shape);
            let found = self.settle(&start, drive, REPELLING_SHIFT * disturbance.growth_rate)?;
            if found.as_ref().is_some_and(|found| vector::max_abs(&stream_from_here(found)) > 0.02 * amplitude) {
                return Ok(found);
            }
        }
        Ok(None)
    }
}
