//! The memory that workers really use. Estimates can be wrong, and only the job whose estimate was pays for it.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::scheduler::{self, Resources};
use crate::store::{JobNumber, RunningJob};

/// The bytes that each running job claimed, and those that it was last seen to use.
#[derive(Default)]
pub(super) struct MemoryWatch(Mutex<BTreeMap<JobNumber, (u64, u64)>>);

impl MemoryWatch {
    fn jobs(&self) -> MutexGuard<'_, BTreeMap<JobNumber, (u64, u64)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes what a job uses, and tells whether it has to be stopped.
    pub fn is_overrun_by(&self, job: &RunningJob, used: u64, budget: Resources) -> bool {
        let mut jobs = self.jobs();
        jobs.insert(job.number, (job.claim.memory_bytes, used));
        scheduler::overrun(jobs.iter().map(|(&number, &(claimed, used))| (number, claimed, used)), budget)
            == Some(job.number)
    }

    /// A job's claim, or more if it uses more.
    pub fn held_by(&self, job: &RunningJob) -> Resources {
        let used = self.jobs().get(&job.number).map_or(0, |entry| entry.1);
        Resources { memory_bytes: job.claim.memory_bytes.max(used), ..job.claim }
    }

    pub fn forget(&self, job: JobNumber) {
        self.jobs().remove(&job);
    }
}
