//! Kills at random, a full disk, and a backup of a store in use.

#![cfg(target_os = "linux")]

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};
use reqwest::blocking::Client;
use rustix::process::Signal;
use serde_json::{Value, json};
use sqlx::ConnectOptions;
use sqlx::sqlite::SqliteConnectOptions;

use crate::commands::MATRIX;
use crate::support::{
    Server, assert_gapless, assert_refused, cavity, endless, eventually, form, poisson, printed, reply, signal, states,
};

const KILLS: usize = 80;

fn seeded(seed: u8) -> impl FnMut(usize) -> usize {
    let mut source = TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]);
    move |below| source.next_u32() as usize % below
}

fn assert_intact(data: &Path) {
    let check = async {
        let mut database = SqliteConnectOptions::new().filename(data.join("residua.db")).connect().await?;
        assert!(sqlx::query("PRAGMA foreign_key_check").fetch_all(&mut database).await?.is_empty());
        sqlx::query_scalar::<_, String>("PRAGMA integrity_check").fetch_all(&mut database).await
    };
    assert_eq!(tokio::runtime::Runtime::new().unwrap().block_on(check).unwrap(), ["ok"]);
}

/// Somebody who keeps submitting and cancelling, and repeats a request until it is answered.
struct Submitter<'a> {
    client: Client,
    /// `None` while the server is down, when its port may be anybody's.
    address: &'a Mutex<Option<String>>,
    is_done: &'a AtomicBool,
}

impl Submitter<'_> {
    fn post(&self, path: &str, key: &str, body: &Value) -> (u16, Value) {
        eventually("an answer", || {
            let url = format!("http://{}/api/v1/{path}", self.address.lock().unwrap().as_ref()?);
            let response = self.client.post(url).header("Idempotency-Key", key).json(body).send().ok()?;
            Some((response.status().as_u16(), response.json().ok()?))
        })
    }

    /// Returns the id of each job that got its 201.
    fn work(&self, flow: &Value) -> Vec<String> {
        let (mut random, mut ids, mut to_cancel) = (seeded(1), Vec::new(), Vec::new());
        while !self.is_done.load(Ordering::Relaxed) || !to_cancel.is_empty() {
            if !self.is_done.load(Ordering::Relaxed) {
                let choice = random(5);
                let case = &[endless(), flow.clone(), flow.clone(), poisson(&[30, 30]), poisson(&[9])][choice];
                let (status, job) = self.post("jobs", &ids.len().to_string(), case);
                assert_eq!(status, 201, "{job}");
                ids.push(job["id"].as_str().unwrap().to_owned());
                to_cancel.extend(ids.last().filter(|_| choice == 0 || random(6) == 0).cloned());
                std::thread::sleep(Duration::from_millis(random(150) as u64));
            }
            if !to_cancel.is_empty() && random(2) == 0 {
                let (status, job) = self.post(&format!("jobs/{}/cancel", to_cancel.remove(0)), "", &Value::Null);
                assert!(matches!(status, 200 | 409), "{job}");
            }
        }
        ids
    }
}

#[test]
fn no_acknowledged_job_is_lost_whatever_is_killed() {
    let mut server = Server::start(&["--cores", "2"]);
    let mut flow = cavity(15.0);
    flow["output"] = json!({ "every": 4, "checkpoint_every": "20 ms" });
    let unbroken = server.submit(&flow);
    server.finished(&unbroken);

    let (address, is_done) = (Mutex::new(Some(server.address.clone())), AtomicBool::new(false));
    let submitter = Submitter { client: server.client.clone(), address: &address, is_done: &is_done };
    let ids = std::thread::scope(|scope| {
        let (submitting, mut random, mut kills) = (scope.spawn(|| submitter.work(&flow)), seeded(2), 0);
        while kills < KILLS && !submitting.is_finished() {
            std::thread::sleep(Duration::from_millis(random(250) as u64));
            let (kills_server, kills_worker) = [(true, false), (true, true), (true, true), (false, true)][random(4)];
            if kills_server {
                address.lock().unwrap().take();
                server.kill();
                kills += 1;
            }
            let workers = server.workers("");
            if kills_worker && !workers.is_empty() {
                kills += usize::from(signal(workers[random(workers.len())], Signal::KILL));
            }
            if kills_server {
                server.restart();
                *address.lock().unwrap() = Some(server.address.clone());
            }
        }
        is_done.store(true, Ordering::Relaxed);
        submitting.join().unwrap()
    });

    let mut restarts = 0;
    for id in &ids {
        let events: Vec<Value> = server.stream(id, 0).collect();
        let (job, states) = (server.job(id), states(&events));
        assert_gapless(&events);
        let (last, earlier) = states.split_last().unwrap();
        assert!(earlier.iter().eq(["queued", "running"].iter().cycle().take(earlier.len())), "{states:?}");
        assert!(job["state"] == *last && events[events.len() - 1]["state"] == *last, "{job}");
        assert!(
            ["converged", "end_time", "cancelled", "crashed"].contains(&job["stop_reason"].as_str().unwrap()),
            "{job}"
        );
        assert_eq!(server.artifact(id, "result.json").json::<Value>().unwrap()["state"], *last);
        restarts += usize::from(earlier.len() > 2);

        // Each attempt's series begins at 0 and skips nothing.
        let (series, key) = if job["kind"] == "flow" { ("kinetic_energy", "step") } else { ("linear", "iteration") };
        let places = events.iter().filter(|event| event["series"] == series).map(|event| event[key].as_i64().unwrap());
        places.fold(-1, |before, place| {
            assert!(place == 0 || place == before + 1, "{id} goes from {before} to {place}");
            place
        });
        if job["stop_reason"] == "end_time" {
            for name in job["artifacts"].as_array().unwrap().iter().map(|artifact| artifact["name"].as_str().unwrap()) {
                assert!(server.bytes(id, name) == server.bytes(&unbroken, name), "{name} of {id}");
            }
        }
    }
    assert!(ids.len() >= 20 && restarts > 0, "{} jobs, {restarts} restarts", ids.len());
    assert_eq!(reply(server.get("jobs?limit=1000"), 200)["jobs"].as_array().unwrap().len(), ids.len() + 1);
    assert_eq!(fs::read_dir(server.data().join("jobs")).unwrap().count(), ids.len() + 1);
    eventually("every worker to go", || server.workers("").is_empty().then_some(()));
    assert_intact(&server.data());
}

#[test]
fn a_full_disk_loses_nothing_and_the_server_recovers() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("data")).unwrap();
    let on_a_small_disk = |program: &str| {
        let mut command = Command::new("unshare");
        command.args(["-Urm", "sh", "-c", r#"mount -t tmpfs -o size=48m none data && exec "$0" "$@""#, program]);
        command.current_dir(folder.path()).env("RUST_LOG", "off");
        command
    };
    if !on_a_small_disk("true").status().is_ok_and(|status| status.success()) {
        return eprintln!("skipped: this system does not let a user mount a small disk");
    }
    let server = Server::start_by(on_a_small_disk(env!("CARGO_BIN_EXE_residua")), folder, &["--cores", "1"]);
    let ballast = format!("/proc/{}/cwd/data/ballast", server.process.id());
    let done = server.submit(&poisson(&[9]));
    let solution = (server.finished(&done), server.bytes(&done, "solution.mtx"));
    let (running, queued) = (server.submit(&endless()), server.submit(&poisson(&[9])));
    server.wait_for_residual(&running);

    assert!(fs::write(&ballast, vec![0; 48 << 20]).is_err());
    assert_refused(server.post("jobs").json(&poisson(&[9])), 507, "disk is full");
    eventually("the worker to give up", || server.workers("").is_empty().then_some(()));
    assert_eq!((server.job(&done), server.bytes(&done, "solution.mtx")), solution);

    fs::remove_file(&ballast).unwrap();
    let events: Vec<Value> = server.stream(&running, 0).filter(|event| event["type"] == "state").take(4).collect();
    assert_eq!(states(&events), ["queued", "running", "queued", "running"]);
    assert!(events[2]["message"].as_str().unwrap().contains("disk was full"));
    server.cancel(&running);
    assert_gapless(&server.stream(&running, 0).collect::<Vec<_>>());
    for id in [queued, server.submit(&poisson(&[9]))] {
        assert_eq!(server.finished(&id)["state"], "succeeded");
    }
}

#[test]
fn a_backup_of_a_busy_store_serves_every_job() {
    let mut server = Server::start(&["--cores", "1"]);
    server.token = server.user("add ada");
    let upload =
        || server.post("jobs").multipart(form("kind = 'linear'\nmatrix.file = 'a'", &[("a", MATRIX.as_bytes())]));
    let mut case = cavity(1e6);
    case["output"] = json!({ "checkpoint_every": "20 ms" });
    let (done, running, queued) = (server.accept(upload()), server.submit(&case), server.accept(upload()));
    assert!(server.stream(&running, 0).any(|event| event["type"] == "checkpoint"));

    let folder = tempfile::tempdir().unwrap();
    let backup = |status| printed(server.residua("backup --data data").arg(folder.path().join("data")), status);
    assert!(backup(0).0.contains("3 jobs"));
    assert!(backup(2).1.contains("not a new or empty folder"));
    assert_intact(&folder.path().join("data"));
    let mut restored = Server::start_in(folder, &["--cores", "1"]);
    restored.token = server.token.clone();
    assert_eq!(restored.job(&done), server.job(&done));
    assert!(
        restored
            .stream(&running, 0)
            .any(|event| event["message"].as_str().is_some_and(|text| text.starts_with("Resuming")))
    );
    restored.cancel(&running);
    assert_gapless(&restored.stream(&running, 0).collect::<Vec<_>>());
    restored.finished(&queued);
    assert_eq!(restored.bytes(&queued, "solution.mtx"), restored.bytes(&done, "solution.mtx"));
    assert_eq!(server.job(&running)["state"], "running");
}
