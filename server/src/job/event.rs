//! Events as logs and clients hold them.

use serde::{Deserialize, Serialize};
use solver_core::{Sample, StopReason};
use utoipa::ToSchema;

use super::{JobResult, State};

/// One event of a job.
#[derive(Serialize, ToSchema)]
pub struct Event<'a> {
    /// Counts from 1 without gaps.
    pub seq: u64,
    #[serde(flatten)]
    #[schema(value_type = EventBody)]
    pub body: &'a EventBody,
}

/// An event without its number.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum EventBody {
    Solver(solver_core::Event),
    Job(StateChange),
}

/// The job entered a state. The last event of a job is its final state.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum StateChange {
    State {
        state: State,
        /// Given with a final state.
        #[serde(skip_serializing_if = "Option::is_none")]
        stop_reason: Option<StopReason>,
        /// Given with a final state, and when a job is queued again.
        #[serde(skip_serializing_if = "Option::is_none")]
        message: Option<String>,
    },
}

impl EventBody {
    pub fn entered(state: State, message: Option<String>) -> Self {
        Self::Job(StateChange::State { state, stop_reason: None, message })
    }

    pub fn ended(result: &JobResult) -> Self {
        let (stop_reason, message) = (Some(result.outcome.stop_reason), Some(result.outcome.message.clone()));
        Self::Job(StateChange::State { state: result.state, stop_reason, message })
    }

    pub fn is_last(&self) -> bool {
        matches!(self, Self::Job(StateChange::State { state, .. }) if state.has_ended())
    }

    /// The event's type and its point, if it is a point of a series.
    pub fn sample(&self) -> Option<(&'static str, &Sample)> {
        match self {
            Self::Solver(solver_core::Event::Residual(sample)) => Some(("residual", sample)),
            Self::Solver(solver_core::Event::Monitor(sample)) => Some(("monitor", sample)),
            _ => None,
        }
    }

    /// The series that thinning counts the event to, and its value there.
    pub fn series(&self) -> Option<(String, Option<f64>)> {
        match self {
            Self::Solver(solver_core::Event::Progress { fraction, .. }) => Some((PROGRESS.to_owned(), *fraction)),
            _ => self.sample().map(|(kind, sample)| (format!("{kind} {}", sample.series), sample.value)),
        }
    }

    pub fn to_json(&self, seq: u64) -> String {
        serde_json::to_string(&Event { seq, body: self }).expect("an event has only string keys")
    }
}

/// The name under which `progress` events are stored as a series.
pub const PROGRESS: &str = "progress";

pub const CSV_HEADER: &str = "type,series,step,time,iteration,value\n";

/// The line of `history.csv` for a point of a series. A value that is not finite is left empty.
pub fn csv_row(event: &EventBody) -> Option<String> {
    let (kind, Sample { series, step, time, iteration, value, .. }) = event.sample()?;
    let value = value.map_or(String::new(), |value| format!("{value:e}"));
    Some(format!("{kind},{},{step},{time},{iteration},{value}\n", csv_text(series)))
}

/// A cell that stays text in a spreadsheet.
pub fn csv_text(text: &str) -> String {
    let guard = if text.starts_with(['=', '+', '-', '@', '\t', '\r']) { "'" } else { "" };
    if text.contains([',', ';', '"', '\n', '\r']) {
        format!("\"{guard}{}\"", text.replace('"', "\"\""))
    } else {
        format!("{guard}{text}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_series_name_cannot_become_a_formula_or_a_column() {
        let line = r#"{"seq":7,"type":"monitor","series":"=1,\"2\"","step":3,"time":0.5,"iteration":0,"value":null}"#;
        let event: EventBody = serde_json::from_str(line).unwrap();
        assert_eq!(csv_row(&event).unwrap(), "monitor,\"'=1,\"\"2\"\"\",3,0.5,0,\n");
        assert_eq!(event.to_json(7), line);
    }
}
