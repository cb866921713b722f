//! Wakes whoever waits for news of a job. The news itself is read from the database, so a slow
//! reader holds no queue and can miss nothing.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use tokio::sync::watch;

use super::JobNumber;

#[derive(Default)]
pub struct Watchers(Mutex<HashMap<JobNumber, watch::Sender<()>>>);

impl Watchers {
    fn senders(&self) -> MutexGuard<'_, HashMap<JobNumber, watch::Sender<()>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Subscribe first and read second, so that no change falls between the two.
    pub fn subscribe(&self, job: JobNumber) -> watch::Receiver<()> {
        let mut senders = self.senders();
        senders.retain(|_, sender| !sender.is_closed());
        senders.entry(job).or_default().subscribe()
    }

    /// Tells everybody who waits that no more news will come.
    pub fn dismiss(&self) {
        self.senders().clear();
    }

    pub(super) fn wake(&self, job: JobNumber) {
        if let Some(sender) = self.senders().get(&job) {
            sender.send_replace(());
        }
    }
}
