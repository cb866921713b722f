//! Whether a checkpoint belongs to a case.

use std::io;
use std::path::Path;

use flate2::CrcReader;
use serde_json::Value;

use super::Case;
use super::document::child;
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::run::Origin;
use crate::stepping::checkpoint::{self, Reader};

/// The keys that may differ between a run and the one that continues it.
const FREE_KEYS: [&str; 5] = ["name", "resources", "expect", "time.end", "output.checkpoint_every"];

/// A point from which a run in time can go on; see [`Case::resume`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Checkpoint {
    /// The steps taken so far.
    pub step: u64,
    /// The simulated time.
    pub time: f64,
    /// What a run in another folder needs from this one, relative to it: the checkpoint, and then earlier results.
    pub files: Vec<String>,
}

impl Checkpoint {
    /// The name of the checkpoint in a run's folder.
    pub const FILE: &str = checkpoint::FILE;
}

impl Case {
    /// Whether this is a run in time, which writes checkpoints.
    pub fn is_transient(&self) -> bool {
        self.model.is_transient()
    }

    /// The checkpoint that an earlier run left in `folder`. It is a fault if that was another case.
    pub fn checkpoint(&self, files: &Files, folder: &Path) -> Result<Option<Checkpoint>, Diagnostic> {
        let unreadable = |error| Diagnostic::new("", format!("the checkpoint cannot be read: {error}"));
        let Some(Reader { header, .. }) = Reader::open(folder).map_err(unreadable)? else { return Ok(None) };
        // Parsed afresh, so that it gains the defaults of keys that are newer than it.
        let earlier = Case::parse(header.origin.case.to_string().as_bytes(), &[])
            .map_err(|faults| unreadable(io::Error::other(format!("its case is not valid: {}", faults[0]))))?;
        if let Some(path) = first_difference(&earlier.effective, &self.effective, "") {
            let free = FREE_KEYS.join(", ");
            return Err(self.fault(&path, format!("this differs from the checkpoint's case; only {free} may change")));
        }
        let now = self.origin(files).checksums;
        if let Some((name, _)) = header.origin.checksums.iter().find(|&(name, sum)| now.get(name) != Some(sum)) {
            return Err(Diagnostic::new("", format!("`{name}` has changed since the checkpoint")));
        }
        let files = [checkpoint::FILE.to_owned()].into_iter().chain(header.earlier_files()).collect();
        Ok(Some(Checkpoint { step: header.ledger.clock.step, time: header.ledger.clock.time, files }))
    }

    pub(super) fn origin(&self, files: &Files) -> Origin {
        let checksum = |name: &str| {
            let sum = files.read("", name, |file| {
                let mut reader = CrcReader::new(file);
                Ok(io::copy(&mut reader, &mut io::sink()).ok().map(|_| reader.crc().sum()))
            });
            Some((name.to_owned(), sum.ok()??))
        };
        Origin { case: self.effective.clone(), checksums: self.file_names().into_iter().filter_map(checksum).collect() }
    }
}

fn first_difference(a: &Value, b: &Value, path: &str) -> Option<String> {
    match (a, b) {
        _ if FREE_KEYS.contains(&path) => None,
        (Value::Object(left), Value::Object(right)) => {
            left.keys().chain(right.keys()).find_map(|key| first_difference(&a[key], &b[key], &child(path, key)))
        }
        _ => (a != b).then(|| path.to_owned()),
    }
}
