//! Why a run ends.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StopReason {
    /// The recomputed residual meets the tolerance.
    Converged,
    /// A transient run reached its end time.
    EndTime,
    /// The allowed iterations were used up.
    IterationLimit,
    /// The residual stopped falling above the tolerance.
    Stagnated,
    /// The residual or the solution grew without bound.
    Diverged,
    /// The method met a zero pivot or a similar dead end.
    Breakdown,
    /// The run took longer than `resources.time_limit`.
    TimeLimit,
    /// The run needed more memory than it may use.
    OutOfMemory,
    /// The case or one of its files cannot be solved as given.
    InvalidInput,
    /// The run finished, but a quantity missed its `expect` entry.
    ExpectationMissed,
    /// Somebody cancelled the run.
    Cancelled,
    /// The run was killed, hit a bug, or could not write its results.
    Crashed,
}

impl StopReason {
    /// Whether the answer met what the case asked for.
    pub fn is_success(self) -> bool {
        matches!(self, Self::Converged | Self::EndTime)
    }
}

impl fmt::Display for StopReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// An end other than success.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Failure {
    /// The kind of end.
    pub reason: StopReason,
    /// What happened and what to try.
    pub message: String,
}

impl Failure {
    pub(crate) fn new(reason: StopReason, message: impl Into<String>) -> Self {
        Self { reason, message: message.into() }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(StopReason::InvalidInput, message)
    }

    pub(crate) fn breakdown(message: impl Into<String>) -> Self {
        Self::new(StopReason::Breakdown, message)
    }

    pub(crate) fn cancelled() -> Self {
        Self::new(StopReason::Cancelled, "The run was cancelled.")
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Failure {}
