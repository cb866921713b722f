//! Starts a worker process for each job that the scheduler admits, and sees it to its end.
//!
//! The database is the only record of what is queued and running, so a restarted server carries on
//! from it: it follows the workers that are still alive and queues the jobs of the others again.

mod follower;
mod process;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use solver_core::{Outcome, StopReason};
use tokio::sync::Notify;

use self::follower::Follower;
use self::process::Worker;
use crate::job::State;
use crate::scheduler::{self, Resources, Waiting};
use crate::store::{ActiveJob, JobNumber, JobRow, Store};

/// The pause after a database error, such as a full disk, before the step is tried again.
const RETRY: Duration = Duration::from_secs(1);

pub struct Executor {
    store: Arc<Store>,
    pub budget: Resources,
    /// This binary, which is also the worker.
    program: PathBuf,
    queue_changed: Notify,
}

impl Executor {
    pub async fn start(store: Arc<Store>, budget: Resources) -> anyhow::Result<Arc<Self>> {
        let executor =
            Arc::new(Self { store, budget, program: std::env::current_exe()?, queue_changed: Notify::new() });
        for job in executor.store.active_jobs(State::Running, u32::MAX).await? {
            tracing::info!(job = job.id, "picking up a job from before the restart");
            if job.cancel_requested {
                let _ = executor.store.folder(&job.id).request_cancel();
            }
            executor.follow(job, Worker::Adopted);
        }
        tokio::spawn(executor.clone().dispatch());
        Ok(executor)
    }

    pub fn wake(&self) {
        self.queue_changed.notify_one();
    }

    /// What each running job holds.
    pub async fn running(&self) -> sqlx::Result<Vec<Resources>> {
        Ok(self.store.active_jobs(State::Running, u32::MAX).await?.iter().map(ActiveJob::claim).collect())
    }

    /// The place of each queued job.
    pub async fn queue(&self) -> sqlx::Result<HashMap<JobNumber, Waiting>> {
        let queue = self.store.active_jobs(State::Queued, u32::MAX).await?;
        let claims: Vec<Resources> = queue.iter().map(ActiveJob::claim).collect();
        let places = scheduler::explain(&claims, &self.running().await?, self.budget);
        Ok(queue.iter().map(|job| job.number).zip(places).collect())
    }

    /// Ends a queued job, or tells a running one to stop. Does nothing to a job that has ended.
    pub async fn cancel(&self, job: &JobRow) -> sqlx::Result<()> {
        // The job can move between the two states while this runs.
        while self.store.state(job.number).await?.is_some_and(|state| !state.has_ended()) {
            let outcome = Outcome::stopped(StopReason::Cancelled, "The job was cancelled while it was queued.");
            if self.store.abandon(job.number, State::Queued, outcome).await? {
                self.wake();
            } else if self.store.request_cancel(job.number).await? {
                return Ok(self.store.folder(&job.id).request_cancel()?);
            }
        }
        Ok(())
    }

    async fn dispatch(self: Arc<Self>) {
        loop {
            match self.start_what_fits().await {
                Ok(()) => self.queue_changed.notified().await,
                Err(sqlx::Error::PoolClosed) => return,
                Err(error) => {
                    tracing::error!(%error, "cannot start jobs");
                    tokio::time::sleep(RETRY).await;
                }
            }
        }
    }

    async fn start_what_fits(self: &Arc<Self>) -> sqlx::Result<()> {
        let queue = self.store.active_jobs(State::Queued, self.budget.threads as u32).await?;
        let claims: Vec<Resources> = queue.iter().map(ActiveJob::claim).collect();
        let count = scheduler::startable(&claims, &self.running().await?, self.budget);
        for mut job in queue.into_iter().take(count) {
            // An earlier attempt's log must be gone before the job counts as running again.
            let folder = self.store.folder(&job.id);
            let _ = tokio::fs::remove_file(folder.output().events()).await;
            if self.store.start(job.number).await? {
                tracing::info!(job = job.id, threads = job.claim().threads, "started");
                (job.attempts, job.log_offset) = (job.attempts + 1, 0);
                self.follow(job, Worker::spawn(&self.program, &folder));
            }
        }
        Ok(())
    }

    fn follow(self: &Arc<Self>, job: ActiveJob, worker: Worker) {
        let executor = self.clone();
        tokio::spawn(async move {
            let mut follower = Follower::new(&executor.store, job, worker);
            loop {
                match follower.follow_to_end().await {
                    Ok(()) | Err(sqlx::Error::PoolClosed) => break executor.wake(),
                    Err(error) => {
                        tracing::error!(%error, "cannot record a job's progress");
                        tokio::time::sleep(RETRY).await;
                    }
                }
            }
        });
    }
}
