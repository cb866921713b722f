//! What the server, the workers and the command line agree on: states, results, events and folders.

mod event;
mod folder;
mod result;

pub use event::{CSV_HEADER, Event, EventBody, csv_row};
pub use folder::{JobFolder, OutputFolder, WorkOrder};
pub use result::{JobResult, Provenance, State};

/// The current time in RFC 3339, to the millisecond. These strings sort by time.
pub fn now() -> String {
    format!("{:.3}", jiff::Timestamp::now())
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The case that a data file stands for by itself, if its name says that it is one.
pub fn case_for_bare_file(name: &str) -> Option<Vec<u8>> {
    let lower = name.to_lowercase();
    let title: String = name.chars().take(200).collect();
    let case = serde_json::json!({ "kind": "linear", "name": title, "matrix": { "file": name } });
    lower.trim_end_matches(".gz").ends_with(".mtx").then(|| case.to_string().into_bytes())
}
