//! The one channel between numerical code and whoever watches it.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::outcome::Artifact;
use super::stop::Failure;

/// Receives the events of a run and can stop it.
///
/// The methods are called from the solver's threads, up to once an iteration, so they must be quick.
pub trait Monitor: Sync {
    /// Called for each event, in order.
    fn report(&self, event: Event);

    /// Polled by every long loop. Once it is true, the run ends as `cancelled`.
    fn is_cancelled(&self) -> bool {
        false
    }

    /// Whether the run also writes its fields in reduced form as it goes; see [`Event::Frame`].
    fn wants_frames(&self) -> bool {
        false
    }

    /// The bytes that the run may still take. `auto` asks before it factorises a large matrix, and assumes 2 GiB.
    fn spare_memory(&self) -> Option<u64> {
        None
    }
}

/// Passes on everything but the events, for work whose steps are of no interest.
pub(crate) struct Quiet<'a>(pub &'a dyn Monitor);

impl Monitor for Quiet<'_> {
    fn report(&self, _: Event) {}

    fn is_cancelled(&self) -> bool {
        self.0.is_cancelled()
    }
}

/// The monitor that ignores everything.
impl Monitor for () {
    fn report(&self, _: Event) {}
}

impl dyn Monitor + '_ {
    pub(crate) fn poll(&self) -> Result<(), Failure> {
        if self.is_cancelled() { Err(Failure::cancelled()) } else { Ok(()) }
    }

    pub(crate) fn info(&self, message: impl Into<String>) {
        self.report(Event::Log { level: LogLevel::Info, message: message.into() });
    }

    pub(crate) fn stage(&self, stage: &str) {
        self.report(Event::Progress { stage: stage.to_owned(), fraction: None, seconds_left: None });
    }
}

/// Something that happened during a run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[schema(as = SolverEvent)]
#[non_exhaustive]
pub enum Event {
    /// The run entered a stage or advanced in it.
    #[non_exhaustive]
    Progress {
        /// What the run is doing, such as `setup` or `solve`.
        stage: String,
        /// The share of this stage that is done, from 0 to 1, where that is known.
        fraction: Option<f64>,
        /// How long the stage will still take at its pace so far, where that is known.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        seconds_left: Option<f64>,
    },
    /// A line for people to read.
    #[non_exhaustive]
    Log {
        /// How much it matters.
        level: LogLevel,
        /// The line.
        message: String,
    },
    /// A result file is complete.
    Artifact(Artifact),
    /// The residual of an iteration.
    Residual(Sample),
    /// A monitored quantity, such as drag or energy.
    Monitor(Sample),
    /// The fields of one moment, reduced for a screen, are in `frames/STEP.json` in the run's folder.
    #[non_exhaustive]
    Frame {
        /// The time step or, without a time loop, the iteration.
        step: u64,
        /// The simulated time; null without a time loop.
        time: Option<f64>,
    },
    /// The run can be resumed from this point.
    #[non_exhaustive]
    Checkpoint {
        /// The time step.
        step: u64,
        /// The simulated time.
        time: f64,
    },
}

/// One point of a named series.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Sample {
    /// The name of the series.
    pub series: String,
    /// The time step; 0 outside a time loop.
    pub step: u64,
    /// The simulated time; 0 outside a time loop.
    pub time: f64,
    /// The iteration within the step, from 0.
    pub iteration: u64,
    /// The value; null if it is not finite.
    pub value: Option<f64>,
    /// How long the run had been going by the clock. The monitor that records the run fills it in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub seconds: Option<f64>,
}

impl Sample {
    pub(crate) fn at_iteration(series: &str, iteration: usize, value: f64) -> Self {
        let value = value.is_finite().then_some(value);
        Self { series: series.to_owned(), step: 0, time: 0.0, iteration: iteration as u64, value, seconds: None }
    }
}

/// How much a log line matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LogLevel {
    /// What the run chose or found.
    Info,
    /// A reason to doubt the result. It is also kept in `warnings`.
    Warning,
}
