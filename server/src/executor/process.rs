//! A worker as an operating-system process.

use std::fs::{self, File};
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use signal_hook::consts::SIGKILL;
use solver_core::{Outcome, StopReason};
use tokio::process::{Child, Command};

use crate::job::JobFolder;

pub(super) enum Worker {
    Child(Child),
    /// Started by an earlier server, and known only by its lock.
    Adopted,
    NotStarted(io::Error),
}

impl Worker {
    pub fn spawn(program: &Path, folder: &JobFolder) -> Self {
        let spawn = || {
            // The worker inherits the lock as its standard input, so it holds it from its first instant.
            let lock = folder.try_lock()?.ok_or_else(|| io::Error::other("another worker has its folder"))?;
            let mut command = Command::new(program);
            command
                .arg("worker")
                .arg(&folder.0)
                .stdin(lock)
                .stdout(Stdio::null())
                .stderr(File::create(folder.worker_log())?);
            // A group of its own keeps Ctrl-C at the server from ending the job.
            command.process_group(0).spawn()
        };
        spawn().map_or_else(Self::NotStarted, Self::Child)
    }

    pub fn is_alive(&mut self, folder: &JobFolder) -> bool {
        match self {
            Self::Child(child) => matches!(child.try_wait(), Ok(None)),
            Self::Adopted => matches!(folder.try_lock(), Ok(None)),
            Self::NotStarted(_) => false,
        }
    }

    /// Returns after `pause`, or sooner if the worker exits.
    pub async fn wait(&mut self, pause: Duration) {
        match self {
            Self::Child(child) => drop(tokio::time::timeout(pause, child.wait()).await),
            _ => tokio::time::sleep(pause).await,
        }
    }

    pub fn kill(&mut self) {
        if let Self::Child(child) = self {
            let _ = child.start_kill();
        }
    }

    /// Why a worker that has gone left no result.
    pub fn post_mortem(&mut self, folder: &JobFolder) -> Outcome {
        let log = fs::read_to_string(folder.worker_log()).unwrap_or_default();
        if log.contains("memory allocation of") {
            let message = "The machine had no memory left for this job. Make the case smaller or run it alone.";
            return Outcome::stopped(StopReason::OutOfMemory, message);
        }
        let end = match self {
            Self::NotStarted(error) => format!("could not be started: {error}"),
            Self::Adopted => "was lost at each of its attempts".to_owned(),
            Self::Child(child) => match child.try_wait() {
                Ok(Some(status)) if status.signal() == Some(SIGKILL) => {
                    "was killed, by somebody or by the system for lack of memory".to_owned()
                }
                Ok(Some(status)) => format!("ended without a result ({status})"),
                _ => "ended without a result".to_owned(),
            },
        };
        let last_words = log.lines().last().map_or(String::new(), |line| format!(" Its last words: {line}"));
        Outcome::stopped(StopReason::Crashed, format!("The worker {end}.{last_words}"))
    }
}
