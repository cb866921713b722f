//! What a model is given while it runs, and where it puts its results.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use serde_json::Value;

use super::diagnostic::Diagnostic;
use super::files::Files;
use super::monitor::{Event, LogLevel, Monitor};
use super::outcome::{Artifact, Outcome};
use super::stop::{Failure, StopReason};

/// A run in progress. Whatever is recorded here survives a failure.
pub(crate) struct Run<'a> {
    pub files: &'a Files,
    pub monitor: &'a dyn Monitor,
    folder: &'a Path,
    outcome: Outcome,
}

/// The end of a successful run.
pub(crate) struct Success {
    pub reason: StopReason,
    pub message: String,
}

impl<'a> Run<'a> {
    pub fn new(files: &'a Files, folder: &'a Path, monitor: &'a dyn Monitor) -> Self {
        Self { files, monitor, folder, outcome: Outcome::stopped(StopReason::Crashed, "") }
    }

    pub fn record(&mut self, quantity: &str, value: impl Into<Value>) {
        self.outcome.summary.insert(quantity.to_owned(), value.into());
    }

    pub fn warn(&mut self, message: impl Into<String>) {
        let message = message.into();
        self.monitor.report(Event::Log { level: LogLevel::Warning, message: message.clone() });
        self.outcome.warnings.push(message);
    }

    /// Writes a result file. It appears under its name only when it is whole.
    pub fn write_artifact(
        &mut self,
        name: &str,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), Failure> {
        let bytes = self.write_whole(name, &self.folder.join(name), write)?;
        let artifact = Artifact::new(name, bytes);
        self.monitor.report(Event::Artifact(artifact.clone()));
        self.outcome.artifacts.retain(|earlier| earlier.name != name);
        self.outcome.artifacts.push(artifact);
        Ok(())
    }

    /// Writes a frame, if the monitor wants frames.
    pub fn write_frame(
        &self,
        step: u64,
        time: Option<f64>,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), Failure> {
        if self.monitor.wants_frames() {
            let folder = self.folder.join("frames");
            // If this fails, so does the write, with the cause.
            let _ = fs::create_dir(&folder);
            self.write_whole("a frame", &folder.join(format!("{step}.json")), write)?;
            self.monitor.report(Event::Frame { step, time });
        }
        Ok(())
    }

    /// Returns the file's size.
    fn write_whole(
        &self,
        name: &str,
        path: &Path,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<u64, Failure> {
        let partial = self.folder.join(format!(".{name}.residua-partial"));
        let written = File::create(&partial).and_then(|file| {
            let mut writer = BufWriter::new(file);
            write(&mut writer)?;
            let bytes = writer.into_inner()?.metadata()?.len();
            fs::rename(&partial, path)?;
            Ok(bytes)
        });
        written.map_err(|error| {
            let _ = fs::remove_file(&partial);
            Failure::new(StopReason::Crashed, format!("Could not write {name}: {error}."))
        })
    }

    pub fn finish(self, end: Result<Success, Failure>) -> Outcome {
        let (stop_reason, message) = match end {
            Ok(success) => (success.reason, success.message),
            Err(failure) => (failure.reason, failure.message),
        };
        Outcome { stop_reason, message, ..self.outcome }
    }
}

impl From<Diagnostic> for Failure {
    fn from(fault: Diagnostic) -> Self {
        Self::invalid(fault.to_string())
    }
}
