//! The table of a sweep: its parameters against its jobs' summaries.

mod convergence;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use solver_core::{Outcome, StopReason};
use utoipa::ToSchema;

pub use self::convergence::Convergence;
use crate::job::{State, csv_text};

/// One combination of the swept values.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = SweepRow)]
pub struct Row {
    /// The id of its newest job.
    pub job: String,
    /// The value of each swept key.
    #[schema(value_type = Object)]
    pub parameters: Map<String, Value>,
    pub state: State,
    pub stop_reason: Option<StopReason>,
    pub message: Option<String>,
    /// A job that did not succeed may have one too.
    #[schema(value_type = BTreeMap<String, Option<f64>>)]
    pub summary: Map<String, Value>,
    pub warnings: Vec<String>,
}

impl Row {
    pub fn new(job: String, parameters: Map<String, Value>, state: State, outcome: Option<Outcome>) -> Self {
        let (stop_reason, message, summary, warnings) = outcome
            .map(|end| (Some(end.stop_reason), Some(end.message), end.summary, end.warnings))
            .unwrap_or_default();
        Self { job, parameters, state, stop_reason, message, summary, warnings }
    }
}

/// A sweep's parameters against its summaries.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = SweepTable)]
pub struct Table {
    /// The swept keys.
    pub keys: Vec<String>,
    /// Every name in the summaries.
    pub quantities: Vec<String>,
    pub rows: Vec<Row>,
    /// For a sweep over `grid.cells` or `time.step`: how each quantity converges.
    pub convergence: Vec<Convergence>,
}

impl Table {
    pub fn new(rows: Vec<Row>) -> Self {
        let names = |of: fn(&Row) -> &Map<String, Value>| {
            let each_once: Map<_, _> =
                rows.iter().flat_map(|row| of(row).keys()).map(|name| (name.clone(), Value::Null)).collect();
            each_once.into_iter().map(|(name, _)| name).collect::<Vec<_>>()
        };
        let (keys, quantities) = (names(|row| &row.parameters), names(|row| &row.summary));
        let convergence = keys.iter().flat_map(|key| convergence::along(key, &rows, &quantities)).collect();
        Self { keys, quantities, rows, convergence }
    }

    /// A number that is missing or not finite is left empty.
    pub fn to_csv(&self) -> String {
        let cell = |value: Option<&Value>| match value {
            None | Some(Value::Null) => String::new(),
            Some(Value::Number(number)) => number.to_string(),
            Some(Value::String(text)) => csv_text(text),
            Some(other) => csv_text(&other.to_string()),
        };
        let names = self.keys.iter().map(String::as_str).chain(["state", "stop_reason"]);
        let header = names.chain(self.quantities.iter().map(String::as_str)).chain(["job"]).map(csv_text).collect();
        let line = |row: &Row| {
            let parameters = self.keys.iter().map(|key| cell(row.parameters.get(key)));
            let end = [row.state.to_string(), row.stop_reason.map(|reason| reason.to_string()).unwrap_or_default()];
            let summary = self.quantities.iter().map(|name| cell(row.summary.get(name)));
            parameters.chain(end).chain(summary).chain([row.job.clone()]).collect::<Vec<_>>()
        };
        [header].into_iter().chain(self.rows.iter().map(line)).map(|cells| cells.join(",") + "\n").collect()
    }
}
