//! Queueing, cancelling, limits, and what survives a crash.

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Server, assert_gapless, endless, eventually, poisson, reply, residua, signal, states};

/// Kills the worker that a test's own server started for `id`.
#[cfg(target_os = "linux")]
fn kill_worker(server: &Server, id: &str) {
    assert!(signal(server.workers(id)[0], Signal::KILL));
    let lock = std::fs::File::open(server.data().join("jobs").join(id).join("worker.lock")).unwrap();
    eventually("the worker to die", || lock.try_lock().ok());
}

#[test]
fn jobs_wait_for_cores_and_can_be_cancelled_in_every_state() {
    let server = Server::start(&["--cores", "2"]);
    let [first, second] = [(); 2].map(|()| server.submit(&endless()));
    let [third, fourth] = [(); 2].map(|()| server.submit(&poisson(&[9])));
    server.wait_for_residual(&first);
    server.wait_for_residual(&second);
    assert_eq!((&server.job(&third)["state"], &server.job(&fourth)["state"]), (&json!("queued"), &json!("queued")));
    reply(server.delete(&format!("jobs/{first}")), 409);

    server.cancel(&third);
    assert_eq!(states(&server.stream(&third, 0).collect::<Vec<_>>()), ["queued", "cancelled"]);
    assert_eq!(server.artifact(&third, "result.json").json::<Value>().unwrap()["stop_reason"], "cancelled");
    server.cancel(&first);
    assert_eq!(server.finished(&first)["stop_reason"], "cancelled");
    server.cancel(&first);
    assert_eq!(server.finished(&fourth)["state"], "succeeded");
    assert_eq!(server.job(&second)["state"], "running");
    reply(server.post(&format!("jobs/{fourth}/cancel")), 409);

    assert_eq!(server.delete(&format!("jobs/{fourth}")).send().unwrap().status(), 204);
    reply(server.get(&format!("jobs/{fourth}")), 404);
    assert!(!server.folder.path().join("data/jobs").join(fourth).exists());
}

#[test]
fn a_factorisation_that_cannot_poll_is_cancelled_too() {
    let server = Server::start(&[]);
    let mut case = poisson(&[50; 3]);
    (case["solver"], case["resources"]) = (json!({ "method": "direct" }), json!({ "threads": 1, "memory": "2 GiB" }));
    let id = server.submit(&case);
    assert!(server.stream(&id, 0).any(|event| event["stage"] == "setup"));
    server.cancel(&id);
    let events: Vec<Value> = server.stream(&id, 0).collect();
    assert_eq!(events.last().unwrap()["state"], "cancelled");
    assert!(
        events.iter().all(|event| event["stage"] != "solve" && event["type"] != "log"),
        "the factorisation was not cut short"
    );
}

#[test]
fn limits_end_a_job_with_their_reason() {
    let server = Server::start(&[]);
    let mut slow = endless();
    slow["resources"]["time_limit"] = json!("200 ms");
    let job = server.finished(&server.submit(&slow));
    assert_eq!((&job["state"], &job["stop_reason"]), (&json!("failed"), &json!("time_limit")));
    if cfg!(target_os = "linux") {
        let mut large = endless();
        large["resources"]["memory"] = json!("20 MiB");
        assert_eq!(server.finished(&server.submit(&large))["stop_reason"], "out_of_memory");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_killed_worker_costs_only_its_job() {
    let server = Server::start(&["--cores", "1"]);
    let (victim, next) = (server.submit(&endless()), server.submit(&poisson(&[9])));
    server.wait_for_residual(&victim);
    kill_worker(&server, &victim);
    let job = server.finished(&victim);
    assert!(job["stop_reason"] == "crashed" && job["message"].as_str().unwrap().contains("killed"), "{job}");
    assert_eq!(server.finished(&next)["state"], "succeeded");
}

#[test]
fn a_restarted_server_picks_up_a_live_worker_and_its_queue() {
    let mut server = Server::start(&["--cores", "1"]);
    let (running, queued) = (server.submit(&endless()), server.submit(&poisson(&[9])));
    server.wait_for_residual(&running);
    server.kill();
    server.restart();
    let seen = server.job(&running)["last_seq"].as_u64().unwrap();
    assert_eq!(server.stream(&running, seen).take(20).count(), 20);
    server.cancel(&running);

    let events: Vec<Value> = server.stream(&running, 0).collect();
    assert_gapless(&events);
    assert_eq!(states(&events), ["queued", "running", "cancelled"]);
    assert!(
        events
            .iter()
            .filter(|event| event["type"] == "residual")
            .zip(0..)
            .all(|(event, iteration)| event["iteration"] == iteration)
    );
    assert_eq!(server.finished(&queued)["state"], "succeeded");
}

#[test]
#[cfg(target_os = "linux")]
fn a_job_whose_worker_died_with_the_server_is_tried_three_times() {
    let mut server = Server::start(&[]);
    let id = server.submit(&endless());
    for attempt in 1..=3 {
        assert!(server.stream(&id, 0).filter(|event| event["iteration"] == 0).nth(attempt - 1).is_some());
        server.kill();
        kill_worker(&server, &id);
        server.restart();
    }
    let events: Vec<Value> = server.stream(&id, 0).collect();
    assert_gapless(&events);
    assert_eq!(states(&events), ["queued", "running", "queued", "running", "queued", "running", "failed"]);
}

#[test]
fn a_second_server_on_the_same_folder_is_refused() {
    let server = Server::start(&[]);
    let second =
        residua(server.folder.path()).args(["serve", "--listen", "127.0.0.1:0", "--data", "data"]).output().unwrap();
    assert!(!second.status.success() && String::from_utf8_lossy(&second.stderr).contains("another server is using it"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_cancel_holds_against_a_stuck_worker_a_restart_and_a_start() {
    let mut server = Server::start(&["--cores", "2"]);
    let [stuck, adopted] = [(); 2].map(|()| server.submit(&endless()));
    for id in [&stuck, &adopted] {
        server.wait_for_residual(id);
        assert!(signal(server.workers(id)[0], Signal::STOP));
    }
    server.cancel(&stuck);
    assert_eq!(server.finished(&stuck)["state"], "cancelled");
    // A stopped process whose parent dies is woken or hung up on, so it is stopped again afterwards.
    assert!(signal(server.workers(&adopted)[0], Signal::CONT));
    server.kill();
    server.restart();
    assert!(signal(server.workers(&adopted)[0], Signal::STOP));
    server.cancel(&adopted);
    assert_eq!(server.finished(&adopted)["state"], "cancelled");
    for _ in 0..10 {
        let starting = server.submit(&endless());
        server.cancel(&starting);
        assert_eq!(server.finished(&starting)["state"], "cancelled");
    }
    eventually("every worker to go", || server.workers("").is_empty().then_some(()));

    let mut short = endless();
    short["solver"]["max_iterations"] = json!(1);
    let failed = server.submit(&short);
    assert_eq!(server.finished(&failed)["state"], "failed");
    reply(server.post(&format!("jobs/{failed}/cancel")), 409);
}

#[test]
fn sigterm_stops_the_server_cleanly_and_its_jobs_carry_on() {
    let mut server = Server::start(&[]);
    let id = server.submit(&endless());
    server.wait_for_residual(&id);
    let _reader = server.stream(&id, 0);
    assert!(signal(server.process.id(), Signal::TERM));
    assert!(server.process.wait().unwrap().success());
    assert!(!server.data().join("residua.db-wal").exists());
    server.restart();
    server.cancel(&id);
    assert_eq!(states(&server.stream(&id, 0).collect::<Vec<_>>()), ["queued", "running", "cancelled"]);
}
