//! The time loop of every transient kind: the choice of steps, snapshots, progress, checkpoints and divergence.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::history::History;
use super::loading::is_numerical;
use super::saved::{Bookmark, SavedState};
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
/// Quantities are reported at each of this many steps. Then the gap doubles whenever the count of steps does.
const STEPS_ALL_REPORTED: u64 = 1024;
const MOST_STEPS_UNREPORTED: u64 = 1024;
/// This many steps share the shortening that lands on an output time.
const LANDING_STEPS: f64 = 8.0;
const STEPS_BETWEEN_SAVES: u64 = 25;
/// A run has about this many frames. They lie some steps apart, so that they cost little beside the steps.
const FRAMES: f64 = 50.0;
const FEWEST_STEPS_BETWEEN_FRAMES: u64 = 16;

#[derive(Clone, Copy)]
pub(crate) struct Schedule {
    pub end: f64,
    /// The time between snapshots.
    pub every: Option<f64>,
    pub stepping: Stepping,
    pub between_checkpoints: Duration,
}

#[derive(Clone, Copy)]
pub(crate) enum Stepping {
    Fixed(f64),
    Courant {
        cfl: f64,
        longest: Option<f64>,
    },
    /// The model knows no Courant number, and gets the step that it wants.
    Wanted,
}

/// How far a run has come. With the model's arrays, this is all that its future depends on.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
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
    /// The largest share of the whole run that this step may be. Nothing else of a model may depend on the end time.
    pub share_of_run: f64,
}

pub(crate) trait Transient {
    fn pace(&self, clock: &Clock, cfl: f64) -> Pace;

    fn advance(&mut self, clock: &Clock, step: f64, pace: &Pace, monitor: &dyn Monitor) -> Result<(), Failure>;

    /// The first time after `time` that a step must land on for the model's own sake.
    fn next_stop(&self, _time: f64) -> Option<f64> {
        None
    }

    /// The step to try in place of one that the solvers gave up, if there is hope.
    fn shorter_step(&mut self, _failed: f64) -> Option<f64> {
        None
    }

    /// Whether a step that the solvers give up leaves the model as it was before that step.
    fn survives_failure(&self) -> bool {
        false
    }

    /// Called at the start and after each step. With a `reporter`, the quantities are due.
    fn observe(&mut self, clock: &Clock, reporter: Option<Reporter>);

    /// Writes the fields as VTK to a file with this stem, and returns its name.
    fn write_fields(&self, stem: &str, run: &mut Run) -> Result<String, Failure>;

    fn frame(&self) -> Frame;

    /// Every array that later steps or the results depend on. Their order is part of the checkpoint's format.
    fn state(&mut self) -> Vec<&mut [f64]>;

    /// Gives those arrays these lengths, if their lengths change during a run. They are then filled and `restored`.
    fn resize(&mut self, _lengths: &[usize]) {}

    /// Arrays like those of `state` that only ever grow at their end, such as a probe's series.
    fn logs(&mut self) -> Vec<&mut Vec<f64>>;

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

/// The time loop's own part of a run's state.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Ledger {
    pub clock: Clock,
    /// Every run that ends at this time or later takes the same steps up to here.
    pub least_end: f64,
    pub frames: Vec<Clock>,
    snapshots: Vec<(f64, String)>,
    /// The largest Courant number, and the largest ratio of a step to the stable one.
    largest_courant: f64,
    largest_excess: f64,
    stepping_seconds: f64,
}

/// The next step.
struct Stride {
    length: f64,
    after: Clock,
    /// The earliest end of a run that would take the same step.
    least_end: f64,
}

pub(crate) struct TimeLoop {
    schedule: Schedule,
    ledger: Ledger,
    /// A recent state from which steps were still stable. Unlike the bookmark, it does not depend on the clock.
    last_good: SavedState,
    bookmark: Bookmark,
}

pub(crate) const QUANTITIES: [&str; 4] = ["steps", "time", "courant_max", "solve_seconds"];

impl TimeLoop {
    pub fn new(schedule: Schedule) -> Self {
        Self { schedule, ledger: Ledger::default(), last_good: SavedState::default(), bookmark: Bookmark::new() }
    }

    pub fn time(&self) -> f64 {
        self.ledger.clock.time
    }

    /// Runs to the end and writes the final fields. After a failure the model holds the last whole, stable state.
    pub fn run(&mut self, model: &mut dyn Transient, run: &mut Run) -> Result<Success, Failure> {
        let history = History::new(run.monitor);
        if run.resumes {
            self.ledger = self.bookmark.resume(model, self.schedule.end, &history, run)?.unwrap_or_default();
        }
        self.last_good.save(model, self.ledger.clock);
        let mut end = self.march(model, &history, run);
        let has_diverged = end.as_ref().is_err_and(|failure| failure.reason == StopReason::Diverged);
        if !has_diverged {
            self.bookmark.store(model, self.schedule.end, &history, run);
        }
        match &mut end {
            Err(failure) if failure.reason != StopReason::Crashed => {
                if !(model.survives_failure() && is_numerical(failure)) {
                    let saved = if has_diverged { &self.last_good } else { &self.bookmark.state };
                    self.ledger.clock = saved.restore(model)?;
                }
                failure.message += &format!(" The results are those of t = {}.", format_number(self.time()));
            }
            Ok(_) if self.ledger.largest_excess > 1.0 => run.warn(format!(
                "The fixed step was up to {} times the stable one, at Courant numbers up to {}. The result may be polluted; use time.cfl or a shorter step.",
                format_rounded(self.ledger.largest_excess, 3),
                format_rounded(self.ledger.largest_courant, 3)
            )),
            _ => {}
        }
        let Clock { step, time, .. } = self.ledger.clock;
        run.record("steps", step);
        run.record("time", time);
        if !matches!(self.schedule.stepping, Stepping::Wanted) {
            run.record("courant_max", self.ledger.largest_courant);
        }
        run.record("solve_seconds", self.ledger.stepping_seconds);
        run.monitor.stage("output");
        self.ledger.snapshots.retain(|snapshot| snapshot.0 < time);
        self.write_frame(model, run)?;
        self.write_snapshot("fields", model, run)?;
        end
    }

    fn march(&mut self, model: &mut dyn Transient, history: &History, run: &mut Run) -> Result<Success, Failure> {
        let (end, first, started) = (self.schedule.end, self.ledger.clock, Instant::now());
        loop {
            let (clock, pass_started) = (self.ledger.clock, Instant::now());
            let (chosen, pace) = self.choose_step(model)?;
            // A checkpoint is taken after the output of its step.
            let is_new = clock.step == 0 || clock.step > first.step;
            let is_due = is_reported(clock.step) || clock.time >= end;
            if is_new {
                model.observe(&clock, is_due.then_some(Reporter { monitor: history, clock }));
            }
            if is_due || !is_new {
                let (done, left) = (clock.time - first.time, end - clock.time);
                let seconds_left = (done > 0.0).then(|| started.elapsed().as_secs_f64() * left / done);
                let fraction = Some(clock.time / end);
                history.report(Event::Progress { stage: "solve".to_owned(), fraction, seconds_left });
            }
            self.ledger.stepping_seconds += pass_started.elapsed().as_secs_f64();
            if clock.time >= end {
                let message =
                    format!("Reached t = {} in {}.", format_number(end), counted(clock.step as usize, "step"));
                return Ok(Success { reason: StopReason::EndTime, message });
            }
            let (snapshot, stop) = self.next_stop();
            let stop = model.next_stop(clock.time).map_or(stop, |own| own.min(stop));
            if is_new && self.is_frame_due() {
                self.write_frame(model, run)?;
            }
            if let Some(number) = snapshot.filter(|_| is_new) {
                self.write_snapshot(&format!("fields_{number:04}"), model, run)?;
            }

            let stride = self.stride(chosen, stop, &pace);
            let is_checkpoint_due = self.bookmark.since_stored() >= self.schedule.between_checkpoints;
            let is_wanted = is_checkpoint_due || self.bookmark.is_stale() || history.is_cancelled();
            // The last state that a longer run also passes through is kept to the end, for such a run to resume from.
            let is_last_shared = self.ledger.least_end <= end && stride.least_end > end;
            let is_landing = self.ledger.least_end > end && end - clock.time < 2.0 * LANDING_STEPS * chosen;
            if clock.step == first.step || is_last_shared || (is_wanted && !is_landing) {
                self.bookmark.place(model, &self.ledger, history, run);
            }
            if is_checkpoint_due {
                self.bookmark.store(model, end, history, run);
            }

            let step_started = Instant::now();
            if clock.step.is_multiple_of(STEPS_BETWEEN_SAVES) && self.ledger.largest_excess <= 1.0 {
                self.last_good.save(model, clock);
            }
            let (ledger, step) = (&mut self.ledger, stride.length);
            ledger.least_end = ledger.least_end.max(stride.least_end);
            ledger.largest_courant = ledger.largest_courant.max(step * pace.rate);
            ledger.largest_excess = ledger.largest_excess.max(step / pace.stable * (1.0 - 1e-5));
            self.ledger.clock = self.take(stride, stop, &pace, model, history)?;
            self.ledger.stepping_seconds += step_started.elapsed().as_secs_f64();
        }
    }

    /// Takes the step, or a shorter one if the model asks for that. Returns the clock after it.
    fn take(
        &self,
        mut stride: Stride,
        stop: f64,
        pace: &Pace,
        model: &mut dyn Transient,
        monitor: &dyn Monitor,
    ) -> Result<Clock, Failure> {
        loop {
            let step = stride.length;
            let Err(failure) = monitor.poll().and_then(|()| model.advance(&self.ledger.clock, step, pace, monitor))
            else {
                return Ok(stride.after);
            };
            match is_numerical(&failure).then(|| model.shorter_step(step)).flatten() {
                Some(shorter) => stride = self.stride(shorter, stop, pace),
                None => return Err(self.placed(failure, step)),
            }
        }
    }

    /// The last steps before a stop are made equal, since a sliver of a step would spoil the pressure.
    /// The steps before those do not know how far the stop is.
    fn stride(&self, chosen: f64, stop: f64, pace: &Pace) -> Stride {
        let Clock { step, time, .. } = self.ledger.clock;
        let count = ((stop - time) / chosen - 1e-6).ceil().max(1.0);
        let length = if count <= LANDING_STEPS { (stop - time) / count } else { chosen };
        let reach = if count <= LANDING_STEPS && stop < self.schedule.end {
            stop
        } else {
            time + (LANDING_STEPS + 1.0) * chosen
        };
        let of_pace = if let Stepping::Fixed(_) = self.schedule.stepping { 0.0 } else { chosen / pace.share_of_run };
        Stride {
            length,
            after: Clock {
                step: step + 1,
                time: if count == 1.0 { stop } else { time + length },
                chosen: Some(chosen),
            },
            least_end: reach.max(of_pace) * (1.0 + 2e-9),
        }
    }

    /// The number of the snapshot that is due now, if one is, and the next time to land on.
    fn next_stop(&self) -> (Option<u64>, f64) {
        let Schedule { end, every: Some(every), .. } = self.schedule else { return (None, self.schedule.end) };
        let number = (self.ledger.clock.time / every + 1e-9).floor();
        let next = (number + 1.0) * every;
        (
            (self.ledger.clock.time == number * every).then_some(number as u64),
            if next < end * (1.0 - 1e-9) { next } else { end },
        )
    }

    /// Fails if the state has blown up, or is bound to.
    fn choose_step(&self, model: &dyn Transient) -> Result<(f64, Pace), Failure> {
        let cfl = if let Stepping::Courant { cfl, .. } = self.schedule.stepping { cfl } else { 1.0 };
        let pace = model.pace(&self.ledger.clock, cfl);
        let advice = match self.schedule.stepping {
            Stepping::Wanted => return Ok((pace.wanted, pace)),
            Stepping::Fixed(step) => {
                let step = step.min(self.schedule.every.unwrap_or(step)).min(self.schedule.end);
                if pace.rate.is_finite() && step <= HOPELESS * pace.stable {
                    return Ok((step, pace));
                }
                let courant = if pace.rate.is_finite() { step * pace.rate } else { self.ledger.largest_courant };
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
                    let limits = longest.into_iter().chain(self.ledger.clock.chosen.map(|last| GROWTH * last));
                    return Ok((limits.fold(pace.wanted.min(pace.share_of_run * self.schedule.end), f64::min), pace));
                }
                format!(
                    "At a Courant number of {cfl} the step has shrunk to nothing. Try a finer grid, more viscosity or a lower time.cfl."
                )
            }
        };
        let (step, time) = (self.ledger.clock.step + 1, format_number(self.ledger.clock.time));
        Err(Failure::new(StopReason::Diverged, format!("The run is unstable at step {step}, t = {time}. {advice}")))
    }

    fn placed(&self, failure: Failure, step: f64) -> Failure {
        let place = format!("step {}, t = {}", self.ledger.clock.step + 1, format_number(self.ledger.clock.time));
        let message = match failure.reason {
            StopReason::Cancelled => format!("Cancelled at {place}."),
            StopReason::Diverged => format!(
                "The run is unstable at {place}, with a step of {} and Courant numbers up to {}. {}",
                format_number(step),
                format_rounded(self.ledger.largest_courant, 3),
                failure.message
            ),
            _ => format!("Stopped at {place}. {}", failure.message),
        };
        Failure { message, ..failure }
    }

    /// A long run also gets early frames, so that a mistake in its case shows soon.
    fn is_frame_due(&self) -> bool {
        let number = |clock: &Clock| (FRAMES * clock.time / self.schedule.end).floor();
        self.ledger.frames.last().is_none_or(|last| {
            self.ledger.clock.step >= last.step + FEWEST_STEPS_BETWEEN_FRAMES
                && (number(&self.ledger.clock) > number(last) || self.ledger.clock.step >= 4 * last.step)
        })
    }

    fn write_frame(&mut self, model: &dyn Transient, run: &Run) -> Result<(), Failure> {
        self.ledger.frames.push(self.ledger.clock);
        run.write_frame(self.ledger.clock.step, Some(self.ledger.clock.time), |sink| model.frame().write(sink))
    }

    fn write_snapshot(&mut self, stem: &str, model: &dyn Transient, run: &mut Run) -> Result<(), Failure> {
        self.ledger.snapshots.push((self.ledger.clock.time, model.write_fields(stem, run)?));
        run.write_artifact("fields.pvd", |sink| vtk::write_collection(sink, &self.ledger.snapshots))
    }
}

/// The schedule does not depend on the end time, so a run that is extended reports what a longer one would have.
fn is_reported(step: u64) -> bool {
    step.is_multiple_of(((step + 1).next_power_of_two() / STEPS_ALL_REPORTED).clamp(1, MOST_STEPS_UNREPORTED))
}
