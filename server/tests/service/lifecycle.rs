//! Queueing, cancelling, limits, and what survives a crash.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Server, assert_gapless, endless, eventually, poisson, reply, residua, states};

/// Kills the worker that a test's own server started for `id`.
#[cfg(target_os = "linux")]
fn kill_worker(server: &Server, id: &str) {
    let folder = server.folder.path().join("data/jobs").join(id).canonicalize().unwrap();
    let arguments = format!("\0worker\0{}\0", folder.display());
    let is_worker = |process: &std::fs::DirEntry| {
        std::fs::read_to_string(process.path().join("cmdline")).is_ok_and(|line| line.ends_with(&arguments))
    };
    let worker = std::fs::read_dir("/proc").unwrap().flatten().find(is_worker).expect("a worker");
    assert!(Command::new("sh").args(["-c", "kill -KILL $0"]).arg(worker.file_name()).status().unwrap().success());
    let lock = std::fs::File::open(folder.join("worker.lock")).unwrap();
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

/// `fixtures/store-1` was written by the first format, with one job finished, one whose worker
/// was cancelled while the server was down, and one still queued.
#[test]
fn a_store_of_the_first_format_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/store-1");
    assert!(Command::new("cp").args(["-R", fixture]).arg(folder.path().join("data")).status().unwrap().success());
    let server = Server::start_in(folder, &[]);
    let jobs = reply(server.get("jobs"), 200)["jobs"].take();
    assert_eq!(jobs.as_array().unwrap().len(), 3);
    assert_eq!(server.finished(jobs[1]["id"].as_str().unwrap())["state"], "cancelled");
    for job in [&jobs[0], &jobs[2]] {
        let id = job["id"].as_str().unwrap();
        let events: Vec<Value> = server.stream(id, 0).collect();
        assert_gapless(&events);
        assert_eq!(states(&events), ["queued", "running", "succeeded"]);
        assert_eq!(server.job(id)["expectations"][0]["passed"], true);
        assert_eq!(server.artifact(id, "solution.mtx").text().unwrap().lines().count(), 14);
    }
}
