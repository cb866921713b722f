//! Decides which jobs start. Plain functions over plain data: no clock, socket or database.

use serde::{Deserialize, Serialize};
use solver_core::{Case, Diagnostic, Estimate, format_bytes};
use utoipa::ToSchema;

/// Cores and memory: what the server has, or what a job holds while it runs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Resources {
    pub threads: usize,
    pub memory_bytes: u64,
}

impl Resources {
    fn plus(self, other: Self) -> Self {
        Self {
            threads: self.threads + other.threads,
            memory_bytes: self.memory_bytes.saturating_add(other.memory_bytes),
        }
    }

    fn fits_in(self, budget: Self) -> bool {
        self.threads <= budget.threads && self.memory_bytes <= budget.memory_bytes
    }

    pub fn total(jobs: &[Self]) -> Self {
        jobs.iter().copied().fold(Self::default(), Self::plus)
    }
}

/// What a case will hold, or why it can never run within `budget`.
pub fn claim(case: &Case, estimate: &Estimate, budget: Resources) -> Result<Resources, Vec<Diagnostic>> {
    let threads = case.threads().unwrap_or(estimate.useful_threads.min(budget.threads));
    let memory_bytes = case.memory_limit().unwrap_or(estimate.memory_bytes);
    let (needed, available) = (format_bytes(memory_bytes), format_bytes(budget.memory_bytes));
    let mut faults = Vec::new();
    if threads > budget.threads {
        let message = format!("the case asks for {threads} threads, past the limit of {} here", budget.threads);
        faults.push(case.fault("resources.threads", message));
    }
    if memory_bytes > budget.memory_bytes {
        let message = match case.memory_limit() {
            Some(_) => format!("the case asks for {needed}, past the limit of {available} here"),
            None => format!(
                "the case needs an estimated {needed} of memory, past the limit of {available} here; \
                 make it smaller, or set resources.memory to try it within that much"
            ),
        };
        faults.push(case.fault("resources.memory", message));
    }
    if faults.is_empty() { Ok(Resources { threads, memory_bytes }) } else { Err(faults) }
}

/// How many jobs from the head of the queue start now.
///
/// No job overtakes another, so a wide one cannot starve. A job that was accepted under a larger
/// budget than today's runs alone.
pub fn startable(queue: &[Resources], running: &[Resources], budget: Resources) -> usize {
    let mut used = Resources::total(running);
    let fits = |job: &&Resources| {
        let is_alone = used.threads == 0;
        used = used.plus(**job);
        is_alone || used.fits_in(budget)
    };
    queue.iter().take_while(fits).count()
}

/// A queued job's place, and why it waits.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Waiting {
    /// 1 for the job that is next.
    pub position: usize,
    /// A sentence for people.
    pub reason: String,
}

impl Waiting {
    pub fn starting() -> Self {
        Self { position: 1, reason: "It is about to start.".to_owned() }
    }
}

/// Why each job of the queue waits.
pub fn explain(queue: &[Resources], running: &[Resources], budget: Resources) -> Vec<Waiting> {
    let (starting, rest) = queue.split_at(startable(queue, running, budget));
    let used = Resources::total(running).plus(Resources::total(starting));
    let free_threads = budget.threads.saturating_sub(used.threads);
    let waiting = rest.iter().enumerate().map(|(ahead, job)| {
        let reason = match ahead {
            0 if job.threads > free_threads => {
                format!("Waiting for cores: it needs {}, with {free_threads} of {} free.", job.threads, budget.threads)
            }
            0 => format!(
                "Waiting for memory: it needs {}, with {} free.",
                format_bytes(job.memory_bytes),
                format_bytes(budget.memory_bytes.saturating_sub(used.memory_bytes))
            ),
            1 => "Waiting behind one job.".to_owned(),
            _ => format!("Waiting behind {ahead} jobs."),
        };
        Waiting { position: ahead + 1, reason }
    });
    starting.iter().map(|_| Waiting::starting()).chain(waiting).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const BUDGET: Resources = Resources { threads: 4, memory_bytes: 100 };

    fn jobs(claims: &[(usize, u64)]) -> Vec<Resources> {
        claims.iter().map(|&(threads, memory_bytes)| Resources { threads, memory_bytes }).collect()
    }

    #[test]
    fn starts_what_fits_in_cores_and_memory() {
        assert_eq!(startable(&jobs(&[(1, 10), (2, 10), (1, 10), (1, 10)]), &[], BUDGET), 3);
        assert_eq!(startable(&jobs(&[(1, 40), (1, 40)]), &jobs(&[(1, 30)]), BUDGET), 1);
    }

    #[test]
    fn a_small_job_does_not_overtake_a_wide_one() {
        assert_eq!(startable(&jobs(&[(4, 10), (1, 10)]), &jobs(&[(1, 10)]), BUDGET), 0);
    }

    #[test]
    fn a_job_past_the_budget_runs_alone() {
        assert_eq!(startable(&jobs(&[(8, 10), (1, 10)]), &[], BUDGET), 1);
        assert_eq!(startable(&jobs(&[(8, 10)]), &jobs(&[(1, 10)]), BUDGET), 0);
    }
}
