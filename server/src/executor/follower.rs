//! Copies one worker's log into the database, in batches, and records how its job ended.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::time::{Duration, Instant};

use solver_core::{Outcome, StopReason};

use super::process::Worker;
use crate::job::{EventBody, JobFolder, State};
use crate::store::{ActiveJob, Store};

const POLL: Duration = Duration::from_millis(15);
/// The most of the log that one transaction takes. No event is nearly this long.
const BATCH_BYTES: u64 = 1 << 20;
/// A worker ends itself well within this time of being cancelled, unless it is stuck.
const KILL_AFTER: Duration = Duration::from_millis(800);
/// A job that brings the machine down with it must not be started for ever.
const MOST_ATTEMPTS: u32 = 3;

pub(super) struct Follower<'a> {
    store: &'a Store,
    job: ActiveJob,
    folder: JobFolder,
    worker: Worker,
    cancelled_at: Option<Instant>,
}

impl<'a> Follower<'a> {
    pub fn new(store: &'a Store, job: ActiveJob, worker: Worker) -> Self {
        Self { store, folder: store.folder(&job.id), job, worker, cancelled_at: None }
    }

    /// Returns when the job is no longer running. After an error it can be called again.
    pub async fn follow_to_end(&mut self) -> sqlx::Result<()> {
        loop {
            // In this order, the log that is copied is complete if the worker is seen to be done.
            let is_alive = self.worker.is_alive(&self.folder);
            let result = self.folder.output().read_result();
            while self.copy_batch().await? {
                if is_alive && result.is_none() {
                    break;
                }
            }
            if let Some(result) = result {
                self.store.finish(self.job.number, State::Running, &result).await?;
                tracing::info!(job = self.job.id, state = %result.state, stop_reason = %result.outcome.stop_reason, "ended");
                return Ok(());
            } else if !is_alive {
                return self.end_without_result().await;
            }
            if self.folder.is_cancelled() && self.cancelled_at.get_or_insert_with(Instant::now).elapsed() > KILL_AFTER {
                self.worker.kill();
            }
            self.worker.wait(POLL).await;
        }
    }

    /// False if the log had nothing new.
    async fn copy_batch(&mut self) -> sqlx::Result<bool> {
        let (path, offset) = (self.folder.output().events(), self.job.log_offset);
        let (events, length) =
            tokio::task::spawn_blocking(move || read_log(&path, offset)).await.map_err(io::Error::other)??;
        if length > 0 {
            self.store.append_from_log(self.job.number, &events, offset + length).await?;
            self.job.log_offset += length;
        }
        Ok(length > 0)
    }

    async fn end_without_result(&mut self) -> sqlx::Result<()> {
        let mut is_cancelled = self.job.cancel_requested || self.cancelled_at.is_some();
        if matches!(self.worker, Worker::Adopted) && self.job.attempts < MOST_ATTEMPTS {
            if self.store.requeue(self.job.number, "The worker was lost, so the job starts again.").await? {
                tracing::warn!(job = self.job.id, "its worker is gone; queued again");
                return Ok(());
            }
            is_cancelled = true;
        }
        let outcome = match is_cancelled {
            true => Outcome::stopped(StopReason::Cancelled, "The run was cancelled."),
            false => self.worker.post_mortem(&self.folder),
        };
        tracing::warn!(job = self.job.id, stop_reason = %outcome.stop_reason, "{}", outcome.message);
        self.store.abandon(self.job.number, State::Running, outcome).await.map(drop)
    }
}

/// The events on the whole lines from `offset` on, and the length of those lines.
/// The worker's own `state` events are left out: the store makes those as it changes the state.
fn read_log(path: &Path, offset: u64) -> io::Result<(Vec<EventBody>, u64)> {
    let mut file = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok((Vec::new(), 0)),
        other => other?,
    };
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(offset))?;
    file.take(BATCH_BYTES).read_to_end(&mut bytes)?;
    let length = bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1);
    let lines = bytes[..length].split(|&byte| byte == b'\n');
    Ok((lines.filter_map(|line| serde_json::from_slice(line).ok().map(EventBody::Solver)).collect(), length as u64))
}
