//! Puts the store's jobs and users before the scheduler, and keeps each queued job's place.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::Executor;
use crate::scheduler::{self, Account, Plan, Queued, Reason, Running, Waiting};
use crate::store::{JobNumber, QueuedJob, RunningJob, User};

/// In a queue longer than this, places may be a moment old, so that working them out takes a small share of the time.
const LONG_QUEUE: usize = 500;
const REST_PER_WORK: u32 = 20;

#[derive(Default)]
pub struct Places {
    by_job: HashMap<JobNumber, (usize, Reason)>,
    /// The count of the queue's changes that these places are from, and how long they may outlive the next.
    as_of: Option<(u64, Instant)>,
}

impl Places {
    pub fn of(&self, job: JobNumber) -> Waiting {
        let newcomer =
            if self.by_job.is_empty() { (1, Reason::Starting) } else { (self.by_job.len() + 1, Reason::Behind) };
        let (position, reason) = self.by_job.get(&job).copied().unwrap_or(newcomer);
        Waiting::new(position, reason)
    }
}

impl Executor {
    /// The plan for the first `depth` of each user's queued jobs, and the running jobs that it is based on.
    pub(super) async fn plan(&self, depth: u32) -> sqlx::Result<(Plan, Vec<RunningJob>)> {
        let queue = self.store.queued(depth).await?;
        if queue.is_empty() {
            return Ok(Default::default());
        } else if !self.store.disk.has_room_for(0) {
            let waiting = queue.iter().map(|job| (job.number, Reason::Disk)).collect();
            return Ok((Plan { waiting, ..Plan::default() }, Vec::new()));
        }
        let (running, users) = (self.store.running().await?, self.store.users.all().await?);
        let account = |user: &User| Account {
            used_core_seconds: user.used_core_seconds(),
            is_admin: user.is_admin,
            most_cores: self.policy.quota(user.quota).cores.map_or(usize::MAX, |cores| cores as usize),
        };
        // Jobs without an owner share the last account.
        let nobody = Account { used_core_seconds: 0.0, is_admin: true, most_cores: usize::MAX };
        let accounts: Vec<Account> = users.iter().map(account).chain([nobody]).collect();
        let indices: HashMap<&String, usize> = users.iter().map(|user| &user.name).zip(0..).collect();
        let index =
            |owner: &Option<String>| owner.as_ref().and_then(|name| indices.get(name).copied()).unwrap_or(users.len());

        let as_queued = |&QueuedJob { number, ref owner, claim, priority, may_overtake }: &QueuedJob| Queued {
            number,
            account: index(owner),
            claim,
            priority,
            may_overtake,
        };
        let as_running = |job: &RunningJob| {
            let started = job.started_at.as_ref().and_then(|time| time.parse().ok());
            let seconds = started.map_or(0.0, |time| jiff::Timestamp::now().duration_since(time).as_secs_f64());
            Running {
                number: job.number,
                account: index(&job.owner),
                claim: self.memory.held_by(job),
                seconds,
                overtook: job.overtook,
            }
        };
        let (queued, active): (Vec<_>, Vec<_>) =
            (queue.iter().map(as_queued).collect(), running.iter().map(as_running).collect());
        Ok((scheduler::plan(&queued, &active, &accounts, self.budget), running))
    }

    pub async fn places(&self) -> sqlx::Result<Arc<Places>> {
        let mut known = self.places.lock().await;
        let (changes, started) = (self.changes.load(Ordering::SeqCst), Instant::now());
        if known.as_of.is_none_or(|(then, good_until)| then != changes && started >= good_until) {
            let (plan, _) = self.plan(u32::MAX).await?;
            let starting = plan.starts.iter().map(|&(job, _)| (job, (1, Reason::Starting)));
            let waiting = plan.waiting.iter().zip(1..).map(|(&(job, reason), position)| (job, (position, reason)));
            let rest = if plan.waiting.len() > LONG_QUEUE { REST_PER_WORK * started.elapsed() } else { Duration::ZERO };
            *known = Arc::new(Places {
                by_job: starting.chain(waiting).collect(),
                as_of: Some((changes, Instant::now() + rest)),
            });
        }
        Ok(known.clone())
    }
}
