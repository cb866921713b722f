//! The case document: text in, a checked and runnable [`Case`] out.
//!
//! The text becomes a tree with the line of each key, overrides are applied, and the tree is held
//! against the JSON Schema that the kinds' own types generate. So every key is declared once, and
//! all faults are found in one pass.

mod conform;
mod document;
mod envelope;
mod expectation;
mod json_lines;
mod overrides;
mod schema;

use std::fmt;
use std::path::Path;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Map, Value};

use self::document::{Document, child};
use self::envelope::Envelope;
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::monitor::Monitor;
use crate::base::outcome::{Estimate, Outcome};
use crate::base::run::Run;
use crate::base::stop::StopReason;
use crate::models::{Depth, KINDS, Model};

/// Faults past this many are counted, not listed.
const MOST_FAULTS: usize = 50;

/// A valid case. Its files have not been read yet.
pub struct Case {
    kind: &'static str,
    envelope: Envelope,
    model: Box<dyn Model>,
    effective: Value,
    document: Document,
}

impl Case {
    /// The longest case document, in bytes.
    pub const MAX_BYTES: usize = 1 << 20;

    /// Reads a case in TOML or JSON and applies `KEY=VALUE` overrides. On failure, returns every fault.
    pub fn parse(bytes: &[u8], overrides: &[&str]) -> Result<Self, Vec<Diagnostic>> {
        let mut document = Document::parse(bytes)?;
        let mut faults = std::mem::take(&mut document.faults);
        faults.extend(overrides.iter().filter_map(|assignment| overrides::apply(&mut document, assignment).err()));
        let is_readable = conform::conform(&mut document.root, &mut faults);

        let kind = KINDS.iter().find(|kind| document.root["kind"] == kind.name);
        let parts = kind.filter(|_| is_readable).map(|kind| {
            serde_json::Result::Ok((kind.name, Envelope::deserialize(&document.root)?, (kind.read)(&document.root)?))
        });
        match parts {
            Some(Ok((kind, envelope, (model, keys)))) => {
                let mut further = Vec::new();
                model.validate(&mut further);
                envelope.validate(&model.quantities().iter().map(String::as_str).collect::<Vec<_>>(), &mut further);
                // A faulty key has been dropped, and its table would be blamed again for lacking it.
                further.retain(|new| !faults.iter().any(|old| may_cause(&old.path, &new.path)));
                faults.append(&mut further);
                if faults.is_empty() {
                    let effective = envelope.effective(kind, keys);
                    return Ok(Self { kind, envelope, model, effective, document });
                }
            }
            Some(Err(error)) if faults.is_empty() => faults.push(Diagnostic::new("", error.to_string())),
            _ => {}
        }
        Err(document.place(faults))
    }

    /// The JSON Schema of cases.
    pub fn schema() -> &'static Value {
        &schema::SCHEMA
    }

    /// The kind, such as `linear`.
    pub fn kind(&self) -> &str {
        self.kind
    }

    /// The name, if the case gives one.
    pub fn name(&self) -> Option<&str> {
        self.envelope.name.as_deref()
    }

    /// The document as it was written, without the overrides.
    pub fn source(&self) -> &str {
        &self.document.text
    }

    /// The case with every default filled in. It parses back to the same case.
    pub fn effective(&self) -> &Value {
        &self.effective
    }

    /// `resources.threads`.
    pub fn threads(&self) -> Option<usize> {
        self.envelope.resources.threads
    }

    /// `resources.memory`, in bytes. The caller enforces it.
    pub fn memory_limit(&self) -> Option<u64> {
        self.envelope.resources.memory_limit().and_then(Result::ok)
    }

    /// `resources.time_limit`. The caller enforces it.
    pub fn time_limit(&self) -> Option<Duration> {
        self.envelope.resources.time_limit().and_then(Result::ok)
    }

    /// The name of each file that the case reads, once.
    pub fn file_names(&self) -> Vec<&str> {
        fn collect<'a>(value: &'a Value, names: &mut Vec<&'a str>) {
            names.extend(value.get("file").and_then(Value::as_str).filter(|name| !names.contains(name)));
            let children =
                value.as_object().into_iter().flat_map(Map::values).chain(value.as_array().into_iter().flatten());
            children.for_each(|child| collect(child, names));
        }
        let mut names = Vec::new();
        collect(&self.effective, &mut names);
        names
    }

    /// A fault at one of this case's keys, with that key's line.
    pub fn fault(&self, path: &str, message: impl Into<String>) -> Diagnostic {
        self.document.place(vec![Diagnostic::new(path, message)]).remove(0)
    }

    /// Estimates the run from the headers of the files. This is quick.
    pub fn estimate(&self, files: &Files) -> Result<Estimate, Vec<Diagnostic>> {
        self.model.inspect(files, Depth::Headers).map_err(|faults| self.document.place(faults))
    }

    /// Like [`Self::estimate`], but also reads the files to their ends, in little memory, to find any fault.
    pub fn check(&self, files: &Files) -> Result<Estimate, Vec<Diagnostic>> {
        self.model.inspect(files, Depth::WholeFiles).map_err(|faults| self.document.place(faults))
    }

    /// Solves the case, writes its artifacts into the existing `folder`, and judges its expectations.
    pub fn run(&self, files: &Files, folder: &Path, monitor: &dyn Monitor) -> Outcome {
        let mut run = Run::new(files, folder, monitor);
        let end = self.model.run(&mut run);
        let mut outcome = run.finish(end);
        outcome.expectations = self.envelope.expect.iter().map(|entry| entry.judge(&outcome.summary)).collect();
        if let (true, Some(misses)) = (outcome.stop_reason.is_success(), expectation::misses(&outcome.expectations)) {
            outcome.stop_reason = StopReason::ExpectationMissed;
            outcome.message = format!("{misses} {}", outcome.message);
        }
        outcome
    }
}

impl fmt::Debug for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Case").field(&self.effective).finish()
    }
}

/// Whether dropping the key at `dropped` can explain a fault at `path`: both lie in the same table.
fn may_cause(dropped: &str, path: &str) -> bool {
    let table =
        document::parent(dropped.trim_end_matches(|c: char| c == ']' || c.is_ascii_digit()).trim_end_matches('['));
    let table = table.filter(|table| !table.is_empty()).unwrap_or(dropped);
    path == table || path.starts_with(&child(table, ""))
}
