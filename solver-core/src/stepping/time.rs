//! The time loop of every transient kind: the choice of steps, snapshots, progress, and divergence.

use std::time::Instant;

use crate::base::monitor::{Event, Monitor, Sample};
use crate::base::run::{Run, Success};
use crate::base::stop::{Failure, StopReason};
use crate::base::units::{counted, format_number, format_rounded};
use crate::formats::frame::Frame;
use crate::formats::vtk;

/// The most that a step may exceed the one before, so that a start from rest is resolved.
const GROWTH: f64 = 1.25;
/// A fixed step this many times the stable one ends the run.
const HOPELESS: f64 = 4.0;
/// Steps that would have to be this small a share of the run mean that the solution has blown up.
const SMALLEST_STEP: f64 = 1e-12;
/// Quantities are reported at about this many times, or at every step if there are fewer.
const REPORTS: f64 = 2000.0;
/// A slow run also reports after this many steps.
const MOST_STEPS_UNREPORTED: u64 = 1000;
const STEPS_BETWEEN_SAVES: u64 = 25;
/// A run has about this many frames. They lie some steps apart, so that they cost little beside the steps.
const FRAMES: f64 = 50.0;
const FEWEST_STEPS_BETWEEN_FRAMES: u64 = 8;

#[derive(Clone, Copy)]
pub(crate) struct Schedule {
    pub end: f64,
    /// The time between snapshots.
    pub every: Option<f64>,
    pub stepping: Stepping,
}

#[derive(Clone, Copy)]
pub(crate) enum Stepping {
    Fixed(f64),
    Courant { cfl: f64, longest: Option<f64> },
}

/// How far a run has come. With the model's arrays, this is all that its future depends on.
#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub(crate) struct Clock {
    pub step: u64,
    pub time: f64,
    /// The last step as it was chosen, before it was shortened to land on an output time.
    chosen: Option<f64>,
}

/// What the present state allows.
pub(crate) struct Pace {
    /// The Courant number of a step of unit length. It is not finite if the state is not.
    pub rate: f64,
    /// The longest step that the scheme survives.
    pub stable: f64,
    /// The step to take at the Courant number that was asked for.
    pub wanted: f64,
}

pub(crate) trait Transient {
    fn pace(&self, clock: &Clock, cfl: f64) -> Pace;

    fn advance(&mut self, clock: &Clock, step: f64, pace: &Pace, monitor: &dyn Monitor) -> Result<(), Failure>;

    /// Called at the start and after each step. With a `reporter`, the quantities are due.
    fn observe(&mut self, clock: &Clock, reporter: Option<Reporter>);

    /// Writes the fields as VTK to a file with this stem, and returns its name.
    fn write_fields(&self, stem: &str, run: &mut Run) -> Result<String, Failure>;

    fn frame(&self) -> Frame;

    /// Every array that the next step depends on.
    fn state(&mut self) -> Vec<&mut [f64]>;

    /// Called after those arrays have been set to what they were at `clock`.
    fn restored(&mut self, clock: &Clock) -> Result<(), Failure>;
}

/// Sends values that belong to one moment of a run.
#[derive(Clone, Copy)]
pub(crate) struct Reporter<'a> {
    monitor: &'a dyn Monitor,
    clock: Clock,
}

impl Reporter<'_> {
    fn sample(&self, series: &str, iteration: usize, value: f64) -> Sample {
        Sample { step: self.clock.step, time: self.clock.time, ..Sample::at_iteration(series, iteration, value) }
    }

    pub fn quantity(&self, series: &str, value: f64) {
        self.monitor.report(Event::Monitor(self.sample(series, 0, value)));
    }

    pub fn residual(&self, series: &str, iterations: usize, value: f64) {
        self.monitor.report(Event::Residual(self.sample(series, iterations, value)));
    }
}

/// A copy of a run's state, from which it continues bit for bit.
#[derive(Default)]
pub(crate) struct SavedState {
    clock: Clock,
    arrays: Vec<Vec<f64>>,
}

impl SavedState {
    pub fn save(&mut self, model: &mut dyn Transient, clock: Clock) {
        let state = model.state();
        self.clock = clock;
        self.arrays.resize(state.len(), Vec::new());
        self.arrays.iter_mut().zip(state).for_each(|(saved, array)| (*array).clone_into(saved));
    }

    pub fn restore(&self, model: &mut dyn Transient) -> Result<Clock, Failure> {
        model.state().into_iter().zip(&self.arrays).for_each(|(array, saved)| array.copy_from_slice(saved));
        model.restored(&self.clock).map(|()| self.clock)
    }
}

pub(crate) struct TimeLoop {
    schedule: Schedule,
    pub clock: Clock,
    /// A recent state from which steps were still stable.
    last_good: SavedState,
    snapshots: Vec<(f64, String)>,
    last_frame: Option<Clock>,
    /// The largest Courant number, and the largest ratio of a step to the stable one.
    largest_courant: f64,
    largest_excess: f64,
    stepping_seconds: f64,
}

pub(crate) const QUANTITIES: [&str; 4] = ["steps", "time", "courant_max", "solve_seconds"];

impl TimeLoop {
    pub fn new(schedule: Schedule, clock: Clock) -> Self {
        Self {
            schedule,
            clock,
            last_good: SavedState::default(),
            snapshots: Vec::new(),
            last_frame: None,
            largest_courant: 0.0,
            largest_excess: 0.0,
            stepping_seconds: 0.0,
        }
    }

    /// Runs to the end and writes the final fields. After divergence the model holds the last good state.
    pub fn run(&mut self, model: &mut dyn Transient, run: &mut Run) -> Result<Success, Failure> {
        self.last_good.save(model, self.clock);
        let mut end = self.march(model, run);
        match &mut end {
            Err(failure) if failure.reason == StopReason::Diverged => {
                self.clock = self.last_good.restore(model)?;
                failure.message += &format!(" The results are those of t = {}.", format_number(self.clock.time));
            }
            Ok(_) if self.largest_excess > 1.0 => run.warn(format!(
                "The fixed step was up to {} times the stable one, at Courant numbers up to {}. The result may be polluted; use time.cfl or a shorter step.",
                format_rounded(self.largest_excess, 3),
                format_rounded(self.largest_courant, 3)
            )),
            _ => {}
        }
        run.record("steps", self.clock.step);
        run.record("time", self.clock.time);
        run.record("courant_max", self.largest_courant);
        run.record("solve_seconds", self.stepping_seconds);
        run.monitor.stage("output");
        self.snapshots.retain(|&(time, _)| time < self.clock.time);
        self.write_frame(model, run)?;
        self.write_snapshot("fields", model, run)?;
        end
    }

    fn march(&mut self, model: &mut dyn Transient, run: &mut Run) -> Result<Success, Failure> {
        let (monitor, end) = (run.monitor, self.schedule.end);
        let (started, first_time) = (Instant::now(), self.clock.time);
        let mut is_due = true;
        loop {
            let pass_started = Instant::now();
            let (chosen, pace) = self.choose_step(model)?;
            if self.clock.step.is_multiple_of(STEPS_BETWEEN_SAVES) && self.largest_excess <= 1.0 {
                self.last_good.save(model, self.clock);
            }
            model.observe(&self.clock, is_due.then_some(Reporter { monitor, clock: self.clock }));
            if is_due {
                let (done, left) = (self.clock.time - first_time, end - self.clock.time);
                let seconds_left = (done > 0.0).then(|| started.elapsed().as_secs_f64() * left / done);
                monitor.report(Event::Progress {
                    stage: "solve".to_owned(),
                    fraction: Some(self.clock.time / end),
                    seconds_left,
                });
            }
            self.stepping_seconds += pass_started.elapsed().as_secs_f64();
            if self.clock.time >= end {
                let message =
                    format!("Reached t = {} in {}.", format_number(end), counted(self.clock.step as usize, "step"));
                return Ok(Success { reason: StopReason::EndTime, message });
            }
            if self.is_frame_due() {
                self.write_frame(model, run)?;
            }
            let (snapshot, stop) = self.next_stop();
            if let Some(number) = snapshot {
                self.write_snapshot(&format!("fields_{number:04}"), model, run)?;
            }

            let step_started = Instant::now();
            // Equal steps up to the stop, since a sliver of a step would spoil the pressure.
            let count = ((stop - self.clock.time) / chosen - 1e-6).ceil().max(1.0);
            let step = (stop - self.clock.time) / count;
            self.largest_courant = self.largest_courant.max(step * pace.rate);
            self.largest_excess = self.largest_excess.max(step / pace.stable * (1.0 - 1e-5));
            monitor
                .poll()
                .and_then(|()| model.advance(&self.clock, step, &pace, monitor))
                .map_err(|failure| self.placed(failure, step))?;
            let time = if count == 1.0 { stop } else { self.clock.time + step };
            let report_of = |time: f64| (REPORTS * time / end).floor();
            is_due = report_of(time) > report_of(self.clock.time)
                || (self.clock.step + 1).is_multiple_of(MOST_STEPS_UNREPORTED);
            self.clock = Clock { step: self.clock.step + 1, time, chosen: Some(chosen) };
            self.stepping_seconds += step_started.elapsed().as_secs_f64();
        }
    }

    /// The number of the snapshot that is due now, if one is, and the next time to land on.
    fn next_stop(&self) -> (Option<u64>, f64) {
        let Schedule { end, every: Some(every), .. } = self.schedule else { return (None, self.schedule.end) };
        let number = (self.clock.time / every + 1e-9).floor();
        let next = (number + 1.0) * every;
        (
            (self.clock.time == number * every).then_some(number as u64),
            if next < end * (1.0 - 1e-9) { next } else { end },
        )
    }

    /// Fails if the state has blown up, or is bound to.
    fn choose_step(&self, model: &dyn Transient) -> Result<(f64, Pace), Failure> {
        let cfl = if let Stepping::Courant { cfl, .. } = self.schedule.stepping { cfl } else { 1.0 };
        let pace = model.pace(&self.clock, cfl);
        let advice = match self.schedule.stepping {
            Stepping::Fixed(step) => {
                let step = step.min(self.schedule.every.unwrap_or(step)).min(self.schedule.end);
                if pace.rate.is_finite() && step <= HOPELESS * pace.stable {
                    return Ok((step, pace));
                }
                let courant = if pace.rate.is_finite() { step * pace.rate } else { self.largest_courant };
                let stable = if pace.stable > 0.0 {
                    format!(", and the stable step is now {}", format_rounded(pace.stable, 3))
                } else {
                    String::new()
                };
                format!(
                    "The fixed step of {} gives a Courant number of {}{stable}. Use time.cfl, or a shorter time.step.",
                    format_number(step),
                    format_rounded(courant, 3)
                )
            }
            Stepping::Courant { longest, .. } => {
                if pace.rate.is_finite() && pace.wanted > SMALLEST_STEP * self.schedule.end {
                    let limits = longest.into_iter().chain(self.clock.chosen.map(|last| GROWTH * last));
                    return Ok((limits.fold(pace.wanted.min(self.schedule.end), f64::min), pace));
                }
                format!(
                    "At a Courant number of {cfl} the step has shrunk to nothing. Try a finer grid, more viscosity or a lower time.cfl."
                )
            }
        };
        let (step, time) = (self.clock.step + 1, format_number(self.clock.time));
        Err(Failure::new(StopReason::Diverged, format!("The run is unstable at step {step}, t = {time}. {advice}")))
    }

    fn placed(&self, failure: Failure, step: f64) -> Failure {
        let place = format!("step {}, t = {}", self.clock.step + 1, format_number(self.clock.time));
        let message = match failure.reason {
            StopReason::Cancelled => format!("Cancelled at {place}."),
            StopReason::Diverged => format!(
                "The run is unstable at {place}, with a step of {} and Courant numbers up to {}. {}",
                format_number(step),
                format_rounded(self.largest_courant, 3),
                failure.message
            ),
            _ => format!("Stopped at {place}. {}", failure.message),
        };
        Failure { message, ..failure }
    }

    /// A long run also gets early frames, so that a mistake in its case shows soon.
    fn is_frame_due(&self) -> bool {
        let number = |clock: &Clock| (FRAMES * clock.time / self.schedule.end).floor();
        self.last_frame.is_none_or(|last| {
            self.clock.step >= last.step + FEWEST_STEPS_BETWEEN_FRAMES
                && (number(&self.clock) > number(&last) || self.clock.step >= 4 * last.step)
        })
    }

    fn write_frame(&mut self, model: &dyn Transient, run: &Run) -> Result<(), Failure> {
        self.last_frame = Some(self.clock);
        run.write_frame(self.clock.step, Some(self.clock.time), |sink| model.frame().write(sink))
    }

    fn write_snapshot(&mut self, stem: &str, model: &dyn Transient, run: &mut Run) -> Result<(), Failure> {
        self.snapshots.push((self.clock.time, model.write_fields(stem, run)?));
        run.write_artifact("fields.pvd", |sink| vtk::write_collection(sink, &self.snapshots))
    }
}
