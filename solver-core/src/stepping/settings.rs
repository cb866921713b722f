//! The keys `time`, `output`, `statistics` and `steady`, which every kind spells the same way.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::time::{Schedule, Stepping};
use crate::base::formula::{Compiler, Formula};
use crate::base::units::parse_duration;

pub(crate) const MOST_SNAPSHOTS: f64 = 10_000.0;
const MOST_STEPS: f64 = 1e10;
const BETWEEN_CHECKPOINTS: Duration = Duration::from_secs(300);

/// A run from t = 0, with steps that follow the flow (`cfl`) or are fixed (`step`).
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct TimeSettings {
    /// The time at which the run ends.
    end: Formula,
    /// The Courant number of each step. The default depends on the scheme.
    #[schema(exclusive_minimum = 0.0)]
    cfl: Option<f64>,
    /// A fixed step, in place of `cfl`. It is shortened where that is needed to land on an output time.
    step: Option<Formula>,
    /// With `cfl`: the longest step.
    max_step: Option<Formula>,
}

/// What is written during a run. The final fields are always written.
#[derive(Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct OutputSettings {
    /// The time between snapshots, from t = 0.
    pub every: Option<Formula>,
    /// The time between checkpoints, by the clock. Default "5 min".
    pub checkpoint_every: Option<String>,
}

/// A steady solution, in place of a run in time.
#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(crate) struct SteadySettings {
    /// The bound on the scaled residual of the steady equations.
    #[schema(exclusive_minimum = 0.0, exclusive_maximum = 1.0)]
    pub tolerance: f64,
    /// The most Newton steps on each grid.
    #[schema(minimum = 1, maximum = 1_000_000)]
    pub max_iterations: usize,
}

/// The extremes and means of what a run in time follows.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct StatisticsSettings {
    /// The time from which they are taken. Default 0.
    pub from: Formula,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum TimeScheme {
    #[default]
    Bdf2,
    Euler,
    EnergyStable,
}

#[derive(Clone, Copy)]
pub(crate) enum Mode {
    Transient(Schedule),
    Steady(SteadySettings),
}

impl TimeScheme {
    /// For a step from `times[0]`, which came after `times[1]`: the weights of the new value and the two old ones in
    /// d/dt, and the ratio of the step to the one before, which is 0 where the oldest value has no weight.
    pub fn weights(self, time: f64, [now, before]: [f64; 2]) -> ([f64; 3], f64) {
        let ratio = if self == Self::Bdf2 && now > before { (time - now) / (now - before) } else { 0.0 };
        let weights = [1.0 + 2.0 * ratio, -(1.0 + ratio).powi(2), ratio * ratio];
        (weights.map(|weight| weight / ((1.0 + ratio) * (time - now))), ratio)
    }
}

impl Mode {
    pub fn schedule(self) -> Option<Schedule> {
        if let Self::Transient(schedule) = self { Some(schedule) } else { None }
    }

    /// The time from which statistics are taken.
    pub fn start_of(self, path: &str, formula: &Formula, compiler: &mut Compiler) -> f64 {
        let from = compiler.constant(path, formula);
        match self {
            Self::Steady(_) => compiler.fault(path, "a steady solve has no time"),
            Self::Transient(schedule) if from >= schedule.end && !compiler.has_fault("time") => {
                compiler.fault(path, "this is not before time.end")
            }
            Self::Transient(_) => {}
        }
        from
    }
}

impl Default for SteadySettings {
    fn default() -> Self {
        Self { tolerance: 1e-6, max_iterations: 100 }
    }
}

impl OutputSettings {
    pub fn between_checkpoints(&self, compiler: &mut Compiler) -> Duration {
        let given = self.checkpoint_every.as_deref().map(parse_duration);
        let given = given.and_then(|read| read.map_err(|cause| compiler.fault("output.checkpoint_every", cause)).ok());
        given.unwrap_or(BETWEEN_CHECKPOINTS)
    }

    /// For a kind that has both `time` and `steady`: the schedule, if the case runs in time.
    pub fn schedule(
        &self,
        time: Option<&TimeSettings>,
        is_steady: bool,
        stable_cfl: f64,
        compiler: &mut Compiler,
    ) -> Option<Schedule> {
        match (time, is_steady) {
            (Some(time), false) => return Some(time.compile(self, stable_cfl, compiler)),
            (None, false) => compiler.fault("time", "give `time`, such as { end = 10 }, or `steady = {}`"),
            (Some(_), true) => compiler.fault("steady", "give `time` or `steady`, not both"),
            (None, true) if self.every.is_some() => compiler.fault("output.every", "a steady solve has no snapshots"),
            (None, true) if self.checkpoint_every.is_some() => {
                compiler.fault("output.checkpoint_every", "a steady solve has no checkpoints");
            }
            (None, true) => {}
        }
        None
    }
}

impl TimeSettings {
    pub fn complete(&mut self, default_cfl: f64) {
        if self.step.is_none() {
            self.cfl.get_or_insert(default_cfl);
        }
    }

    /// `stable_cfl` is the largest Courant number at which the model's scheme is stable.
    pub fn compile(&self, output: &OutputSettings, stable_cfl: f64, compiler: &mut Compiler) -> Schedule {
        let end = compiler.positive("time.end", &self.end);
        let mut interval = |path: &str, formula: &Option<Formula>, most: f64, what: &str| {
            let interval = formula.as_ref().map(|formula| compiler.positive(path, formula))?;
            if end / interval > most && !compiler.has_fault(path) {
                compiler.fault(path, format!("this gives {:.1e} {what}, past the limit of {most:e}", end / interval));
            }
            Some(interval)
        };
        let every = interval("output.every", &output.every, MOST_SNAPSHOTS, "snapshots");
        let step = interval("time.step", &self.step, MOST_STEPS, "steps");
        let longest = interval("time.max_step", &self.max_step, MOST_STEPS, "steps");
        let cfl = self.cfl.unwrap_or(stable_cfl);
        if step.is_some() && self.cfl.or(longest).is_some() {
            compiler.fault("time.step", "a fixed step leaves no room for `cfl` or `max_step`; give one or the other");
        } else if cfl > stable_cfl {
            compiler.fault("time.cfl", format!("this scheme is stable only up to {stable_cfl}"));
        }
        Schedule {
            end,
            every,
            stepping: step.map_or(Stepping::Courant { cfl, longest }, Stepping::Fixed),
            between_checkpoints: output.between_checkpoints(compiler),
        }
    }
}
