//! A result for people, whether it was computed here or on a server.

use std::io;

use solver_core::StopReason;

use super::Exit;
use super::terminal::{number, show, show_table};
use crate::job::{JobResult, OutputFolder, State};

pub fn show_result(result: &JobResult) -> io::Result<()> {
    let outcome = &result.outcome;
    show(&format!("{} ({}): {}", result.state, outcome.stop_reason, outcome.message))?;
    outcome.warnings.iter().try_for_each(|warning| show(&format!("warning: {warning}")))?;
    let row = |(name, value): (&String, &serde_json::Value)| {
        let verdicts = outcome.expectations.iter().filter(|verdict| verdict.quantity == *name);
        let verdicts =
            verdicts.map(|verdict| format!("{}: {}", if verdict.passed { "met" } else { "MISSED" }, verdict.expected));
        [String::new(), name.clone(), number(value.as_f64())].into_iter().chain(verdicts).collect()
    };
    show_table(&outcome.summary.iter().map(row).collect::<Vec<_>>())
}

pub fn file_names(result: &JobResult) -> String {
    let artifacts = result.outcome.artifacts.iter().map(|artifact| artifact.name.as_str());
    [OutputFolder::RESULT].into_iter().chain(artifacts).collect::<Vec<_>>().join(", ")
}

pub fn exit(result: &JobResult) -> Exit {
    match result.state {
        State::Succeeded => Exit::Success,
        _ if result.outcome.stop_reason == StopReason::InvalidInput => Exit::BadInput,
        _ => Exit::Failure,
    }
}
