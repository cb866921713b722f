//! Tells whoever waits for news of a job. They share one short tail of its newest events, and a reader
//! that is further behind reads the database. So a slow reader holds no queue and can miss nothing.

use std::collections::{HashMap, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tokio::sync::watch;

use super::{JobNumber, StoredEvent};

const TAIL_EVENTS: usize = 1000;

/// Committed events without a gap.
#[derive(Default)]
pub struct Tail {
    events: VecDeque<StoredEvent>,
    has_ended: bool,
}

impl Tail {
    /// The events after `seq` and whether they are the last, if the tail reaches back that far.
    pub fn after(&self, seq: u64) -> Option<(Vec<StoredEvent>, bool)> {
        let known = seq.checked_sub(self.events.front()?.seq - 1)?;
        Some((self.events.iter().skip(known.try_into().ok()?).cloned().collect(), self.has_ended))
    }

    fn extend(&mut self, events: Vec<StoredEvent>, has_ended: bool) {
        // Two commits can be published in the other order.
        match (self.events.back(), events.first()) {
            (_, None) => return,
            (Some(last), Some(first)) if first.seq <= last.seq => return,
            (Some(last), Some(first)) if first.seq > last.seq + 1 => self.events.clear(),
            _ => {}
        }
        self.events.extend(events);
        self.events.drain(..self.events.len().saturating_sub(TAIL_EVENTS));
        self.has_ended = has_ended;
    }
}

#[derive(Default)]
pub struct Watchers(Mutex<HashMap<JobNumber, watch::Sender<Tail>>>);

impl Watchers {
    fn senders(&self) -> MutexGuard<'_, HashMap<JobNumber, watch::Sender<Tail>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Subscribe first and read second, so that no change falls between the two.
    pub fn subscribe(&self, job: JobNumber) -> watch::Receiver<Tail> {
        let mut senders = self.senders();
        senders.retain(|_, sender| !sender.is_closed());
        senders.entry(job).or_default().subscribe()
    }

    /// Tells everybody who waits that no more news will come.
    pub fn dismiss(&self) {
        self.senders().clear();
    }

    pub(super) fn forget(&self, job: JobNumber) {
        self.senders().remove(&job);
    }

    pub(super) fn publish(&self, job: JobNumber, events: Vec<StoredEvent>, has_ended: bool) {
        if let Some(sender) = self.senders().get(&job) {
            sender.send_modify(|tail| tail.extend(events, has_ended));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tail_never_hides_a_gap() {
        let mut tail = Tail::default();
        let mut add = |seqs: &[u64], after: u64| {
            tail.extend(seqs.iter().map(|&seq| StoredEvent { seq, body: String::new() }).collect(), false);
            tail.after(after).map(|(events, _)| events.iter().map(|event| event.seq).collect::<Vec<_>>())
        };
        assert_eq!(add(&[], 0), None);
        assert_eq!(add(&[3, 4], 2), Some(vec![3, 4]));
        assert_eq!(add(&[5], 1), None);
        assert_eq!(add(&[7], 5), None);
        assert_eq!(add(&[6], 6), Some(vec![7]));
        assert_eq!(add(&[], u64::MAX), Some(vec![]));
    }
}
