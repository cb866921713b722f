//! The order of the queue. Whoever has used least goes next, and past use fades.

use std::cmp::Reverse;

use super::{Queued, Resources, Running};

const HALF_LIFE_SECONDS: f64 = 86_400.0;
/// A job counts as running this long from the moment that it is picked, so that users take turns.
const NOMINAL_SECONDS: f64 = 60.0;

/// One user. Jobs name theirs by its index.
#[derive(Clone, Copy, Debug)]
pub struct Account {
    /// Decayed, and without the jobs that still run.
    pub used_core_seconds: f64,
    pub is_admin: bool,
    pub most_cores: usize,
}

/// What is left of a use after `seconds`.
pub fn decayed(core_seconds: f64, seconds: f64) -> f64 {
    core_seconds * (-seconds.max(0.0) / HALF_LIFE_SECONDS).exp2()
}

/// Priority orders a user's own jobs. Between users, anybody can step back, but only an admin ahead.
pub(super) fn in_turn<'a>(
    queue: &'a [Queued],
    running: &[Running],
    accounts: &[Account],
    budget: Resources,
) -> Vec<&'a Queued> {
    let mut used: Vec<f64> = accounts.iter().map(|account| account.used_core_seconds).collect();
    for job in running {
        used[job.account] += job.claim.weight(budget) * (job.seconds + NOMINAL_SECONDS);
    }
    let mut lines: Vec<Vec<&Queued>> = vec![Vec::new(); accounts.len()];
    queue.iter().for_each(|job| lines[job.account].push(job));
    lines.retain(|line| !line.is_empty());
    // The next of each line is at its end.
    lines.iter_mut().for_each(|line| line.sort_by_key(|job| (job.priority, Reverse(job.number))));

    let rank = |job: &Queued| if accounts[job.account].is_admin { job.priority } else { job.priority.min(0) };
    let next = || {
        let line = lines.iter_mut().filter(|line| !line.is_empty()).min_by(|a, b| {
            let (a, b) = (a[a.len() - 1], b[b.len() - 1]);
            rank(b).cmp(&rank(a)).then(used[a.account].total_cmp(&used[b.account])).then(a.number.cmp(&b.number))
        })?;
        line.pop().inspect(|job| used[job.account] += job.claim.weight(budget) * NOMINAL_SECONDS)
    };
    std::iter::from_fn(next).collect()
}
