//! A result for people, whether it was computed here or on a server.

use std::io;

use serde_json::{Map, Value};
use solver_core::StopReason;

use super::Exit;
use super::terminal::{number, show, show_table};
use crate::job::{JobResult, OutputFolder, State};
use crate::study::{Convergence, Row, Table};

/// The quantities of a sweep that fit on a screen.
const MOST_COLUMNS: usize = 5;

pub fn show_result(result: &JobResult) -> io::Result<()> {
    let outcome = &result.outcome;
    show(&format!("{} ({}): {}", result.state, outcome.stop_reason, outcome.message))?;
    outcome.warnings.iter().try_for_each(|warning| show(&format!("warning: {warning}")))?;
    let row = |(name, value): (&String, &Value)| {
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

fn parameter(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

pub fn parameters(values: &Map<String, Value>) -> String {
    values.iter().map(|(key, value)| format!("{key} = {}", parameter(value))).collect::<Vec<_>>().join(", ")
}

pub fn show_sweep(table: &Table) -> io::Result<()> {
    // Errors are what a study is after, then what changes from row to row, and last how long it took.
    let is_constant =
        |name: &String| table.rows.iter().filter_map(|row| row.summary.get(name)).is_sorted_by(|a, b| a == b);
    let mut shown: Vec<&String> = table.quantities.iter().collect();
    shown.sort_by_key(|name| {
        (!name.contains("error"), !name.contains('.'), name.ends_with("_seconds") || is_constant(name))
    });
    shown.truncate(MOST_COLUMNS);
    let line = |row: &Row| {
        let values = table.keys.iter().map(|key| row.parameters.get(key).map(parameter).unwrap_or_default());
        let reason = row.stop_reason.filter(|_| row.state == State::Failed);
        let state = reason.map_or(row.state.to_string(), |reason| format!("failed ({reason})"));
        let summary =
            shown.iter().map(|&name| row.summary.get(name).map_or(String::new(), |value| number(value.as_f64())));
        [row.job.chars().take(8).collect()].into_iter().chain(values).chain([state]).chain(summary).collect()
    };
    let keys = ["job"].into_iter().chain(table.keys.iter().map(String::as_str)).chain(["state"]);
    let header = keys.chain(shown.iter().map(|name| name.as_str())).map(str::to_owned).collect();
    show_table(&[header].into_iter().chain(table.rows.iter().map(line)).collect::<Vec<_>>())?;
    if table.quantities.len() > shown.len() {
        show(&format!("The CSV and the JSON have all {} quantities.", table.quantities.len()))?;
    }
    for row in &table.rows {
        row.warnings
            .iter()
            .try_for_each(|warning| show(&format!("warning: {}: {warning}", parameters(&row.parameters))))?;
    }
    table.convergence.chunk_by(|a, b| a.key == b.key && a.fixed == b.fixed).try_for_each(show_convergence)
}

fn show_convergence(entries: &[Convergence]) -> io::Result<()> {
    let Convergence { key, fixed, .. } = &entries[0];
    show(&format!("\nAs {key} is refined{}{}:", if fixed.is_empty() { "" } else { ", with " }, parameters(fixed)))?;
    let line = |entry: &Convergence| {
        let order = entry.order.map_or(String::new(), |order| format!("{order:.2}"));
        let limit = entry.extrapolated.map(|limit| number(Some(limit))).or(entry.note.clone()).unwrap_or_default();
        vec![String::new(), entry.quantity.clone(), number(Some(entry.finest)), order, limit]
    };
    let header = ["", "quantity", "finest", "order", "extrapolated"].map(str::to_owned).to_vec();
    show_table(&[header].into_iter().chain(entries.iter().map(line)).collect::<Vec<_>>())
}

pub fn sweep_exit(table: &Table) -> Exit {
    if table.rows.iter().all(|row| row.state == State::Succeeded) { Exit::Success } else { Exit::Failure }
}
