use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::plan::LOAN_SECONDS;
use super::*;

const BUDGET: Resources = Resources { threads: 4, memory_bytes: 100 };
const MEMBER: Account = Account { used_core_seconds: 0.0, is_admin: false, most_cores: usize::MAX };

fn queued(number: i64, account: usize, threads: usize, memory_bytes: u64) -> Queued {
    Queued { number, account, claim: Resources { threads, memory_bytes }, priority: 0, may_overtake: true }
}

fn running(job: Queued, seconds: f64, overtook: Option<i64>) -> Running {
    Running { number: job.number, account: job.account, claim: job.claim, seconds, overtook }
}

/// The order of a queue of which nothing can start.
fn order(queue: &[Queued], accounts: &[Account]) -> Vec<i64> {
    let (full, accounts) = (running(queued(0, accounts.len(), 4, 0), 0.0, None), [accounts, &[MEMBER]].concat());
    plan(queue, &[full], &accounts, BUDGET).waiting.iter().map(|entry| entry.0).collect()
}

#[test]
fn starts_what_fits_in_cores_and_memory() {
    let busy = [running(queued(0, 0, 1, 30), 0.0, None)];
    let made = plan(&[queued(1, 0, 1, 40), queued(2, 0, 1, 40), queued(3, 0, 3, 1)], &busy, &[MEMBER], BUDGET);
    assert_eq!(made.starts, [(1, None)]);
    assert_eq!(made.waiting, [(2, Reason::Memory { needed: 40, free: 30 }), (3, Reason::Behind)]);
}

#[test]
fn a_job_past_the_budget_runs_alone() {
    let queue = [queued(1, 0, 8, 10), queued(2, 0, 1, 10)];
    assert_eq!(plan(&queue, &[], &[MEMBER], BUDGET).starts, [(1, None)]);
    assert_eq!(plan(&queue[..1], &[running(queue[1], 0.0, None)], &[MEMBER], BUDGET).starts, []);
}

#[test]
fn users_take_turns_and_past_use_fades() {
    let queue: Vec<Queued> = (1..=6).map(|number| queued(number, usize::from(number > 3), 1, 1)).collect();
    let after = |seconds| order(&queue, &[Account { used_core_seconds: decayed(200.0, seconds), ..MEMBER }, MEMBER]);
    assert_eq!(order(&queue, &[MEMBER; 2]), [1, 4, 2, 5, 3, 6]);
    assert_eq!(after(0.0), [4, 5, 6, 1, 2, 3]);
    assert_eq!(after(86_400.0), [4, 5, 1, 6, 2, 3]);
    assert_eq!(Resources { threads: 1, memory_bytes: 75 }.weight(BUDGET), 3.0);
}

#[test]
fn only_an_admins_priority_passes_other_users() {
    let with = |priority, job| Queued { priority, ..job };
    let queue = [with(-1, queued(1, 0, 1, 1)), queued(2, 0, 1, 1), queued(3, 1, 1, 1), with(9, queued(4, 1, 1, 1))];
    assert_eq!(order(&queue, &[MEMBER; 2]), [2, 4, 3, 1]);
    assert_eq!(order(&queue, &[MEMBER, Account { is_admin: true, ..MEMBER }]), [4, 2, 3, 1]);
}

#[test]
fn a_user_at_their_quota_holds_up_nobody_else() {
    let queue = [queued(1, 0, 2, 1), queued(2, 0, 1, 1), queued(3, 1, 3, 1)];
    let accounts = [Account { most_cores: 2, ..MEMBER }, Account { used_core_seconds: 1e6, ..MEMBER }];
    let made = plan(&queue, &[running(queued(0, 0, 1, 1), 0.0, None)], &accounts, BUDGET);
    assert_eq!(made.starts, [(3, None)]);
    assert_eq!(made.waiting, [1, 2].map(|number| (number, Reason::Quota { cores: 2 })));
}

#[test]
fn idle_cores_are_lent_and_taken_back() {
    let (long, wide) = (running(queued(0, 0, 2, 1), 99.0, None), queued(1, 0, 3, 1));
    let small = [2, 3, 4].map(|number| queued(number, 0, 1, 1));
    let lent = plan(&[&[wide], &small[..]].concat(), &[long], &[MEMBER], BUDGET);
    assert_eq!(lent.starts, [(2, Some(1)), (3, Some(1))]);

    let after = |seconds| {
        let loans = [running(small[0], 50.0, Some(1)), running(small[1], seconds, Some(1))];
        plan(&[wide, small[2]], &loans, &[MEMBER], BUDGET)
    };
    assert!(after(1.0).starts.is_empty() && after(1.0).evictions.is_empty() && after(1.0).waiting[0].1 == Reason::Room);
    assert_eq!(after(LOAN_SECONDS).evictions, [3]);
}

#[test]
fn the_job_furthest_past_its_claim_is_stopped_only_when_memory_is_short() {
    let culprit = |used| overrun([("large", 60, 60), ("slightly", 10, 15), ("greedy", 10, used)].into_iter(), BUDGET);
    assert_eq!((culprit(25), culprit(26)), (None, Some("greedy")));
}

/// Plays jobs of (arrival, duration) second by second, checking each plan. Returns when each last started.
fn simulate(jobs: &[(Queued, u32, u32)], accounts: &[Account]) -> Vec<u32> {
    let (mut queue, mut active, mut started) = (Vec::<Queued>::new(), Vec::<Running>::new(), vec![0; jobs.len()]);
    let mut ended = 0;
    for now in 0.. {
        assert!(now < 10_000, "the queue is stuck: {queue:?}");
        queue.extend(jobs.iter().filter(|job| job.1 == now).map(|job| job.0));
        ended += active.extract_if(.., |job| job.seconds >= f64::from(jobs[job.number as usize].2)).count();
        if ended == jobs.len() {
            break;
        }
        let made = plan(&queue, &active, accounts, BUDGET);
        let mut named: Vec<i64> =
            made.starts.iter().map(|job| job.0).chain(made.waiting.iter().map(|job| job.0)).collect();
        named.sort_unstable();
        queue.sort_by_key(|job| job.number);
        assert!(named.iter().eq(queue.iter().map(|job| &job.number)));
        for (number, overtook) in made.starts {
            let job = queue.remove(queue.iter().position(|job| job.number == number).unwrap());
            active.push(running(job, 0.0, overtook));
            started[number as usize] = now;
        }
        assert!(Resources::total(active.iter().map(|job| job.claim)).fits_in(BUDGET));
        for (index, account) in accounts.iter().enumerate() {
            assert!(
                active.iter().filter(|job| job.account == index).map(|job| job.claim.threads).sum::<usize>()
                    <= account.most_cores
            );
        }
        for job in active.extract_if(.., |job| made.evictions.contains(&job.number)) {
            assert!(job.overtook.is_some());
            queue.push(Queued { may_overtake: false, ..jobs[job.number as usize].0 });
        }
        active.iter_mut().for_each(|job| job.seconds += 1.0);
    }
    started
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn every_job_runs_and_no_limit_is_passed(
        drawn in prop::collection::vec((0..3usize, 1..=3usize, 0..=100u64, -1..=1i32, 0..100u32, 1..60u32), 1..40),
    ) {
        let job = |(number, (account, threads, memory, priority, arrival, duration))| {
            (Queued { priority, ..queued(number, account, threads, memory) }, arrival, duration)
        };
        let accounts = [MEMBER, Account { most_cores: 3, ..MEMBER }, Account { is_admin: true, ..MEMBER }];
        simulate(&(0..).zip(drawn).map(job).collect::<Vec<_>>(), &accounts);
    }

    #[test]
    fn no_stream_of_small_jobs_delays_a_wide_one_by_more_than_a_loan(
        first in 1..100u32,
        later in prop::collection::vec((1..=3usize, 1..150u32, 1..200u32), 0..40),
    ) {
        let stream = (2..).zip(later).map(|(number, (threads, arrival, duration))| (queued(number, 0, threads, 1), arrival, duration));
        let jobs: Vec<_> = [(queued(0, 0, 1, 1), 0, first), (queued(1, 0, 4, 1), 0, 5)].into_iter().chain(stream).collect();
        prop_assert!(simulate(&jobs, &[MEMBER])[1] <= first + LOAN_SECONDS as u32 + 1);
    }
}
