//! Many people on one machine: turns, loans, quotas, limits and settings.

use std::fs;
use std::os::unix::fs::MetadataExt;

use serde_json::{Value, json};

use crate::commands::MATRIX;
use crate::support::{
    Server, assert_gapless, assert_refused, endless, eventually, form, poisson, printed, reply, residua, states,
};

#[test]
fn a_newcomer_goes_before_a_user_who_has_used_the_machine() {
    let mut server = Server::start(&["--cores", "1"]);
    let [ada, ben] = ["add ada", "add ben"].map(|command| server.user(command));
    let mut urgent = poisson(&[9]);
    urgent["resources"] = json!({ "priority": 5 });
    server.token = ada.clone();
    let running = server.submit(&endless());
    server.wait_for_residual(&running);
    let [last, second] = [poisson(&[9]), urgent].map(|case| server.submit(&case));
    server.token = ben;
    let order = [server.submit(&poisson(&[9])), second, last];
    assert_eq!(order.each_ref().map(|id| server.job(id)["queue"]["position"].take()), [1, 2, 3]);
    assert!(server.job(&order[0])["queue"]["reason"].as_str().unwrap().starts_with("Waiting for cores"));

    server.token = ada;
    server.cancel(&running);
    let starts = order.map(|id| server.finished(&id)["started_at"].as_str().unwrap().to_owned());
    assert!(starts.is_sorted(), "{starts:?}");
}

#[test]
fn a_small_job_uses_idle_cores_and_gives_them_back_to_a_wide_one() {
    let server = Server::start(&["--cores", "2"]);
    let mut wide = poisson(&[9]);
    wide["resources"] = json!({ "threads": 2 });
    let [first, wide, small] = [endless(), wide, endless()].map(|case| server.submit(&case));
    server.wait_for_residual(&small);
    assert_eq!(server.job(&wide)["state"], "queued");
    server.cancel(&first);
    assert_eq!(server.finished(&wide)["state"], "succeeded");
    let events: Vec<Value> = server.stream(&small, 0).filter(|event| event["type"] == "state").take(4).collect();
    assert_eq!(states(&events), ["queued", "running", "queued", "running"]);
    assert!(events[2]["message"].as_str().unwrap().contains("make room"));
}

#[test]
fn quotas_are_named_when_they_refuse_or_hold_a_job() {
    let mut server = Server::start(&["--cores", "2", "--quota-jobs", "2", "--quota-cores", "1"]);
    server.token = server.user("add ada");
    let [running, held] = [(); 2].map(|()| server.submit(&endless()));
    server.wait_for_residual(&running);
    assert!(server.job(&held)["queue"]["reason"].as_str().unwrap().contains("quota of cores is 1"));
    assert_refused(server.post("jobs").json(&poisson(&[5])), 403, "queued and running jobs is 2");
    let mut wide = poisson(&[5]);
    wide["resources"] = json!({ "threads": 2 });
    assert_refused(server.post("jobs").json(&wide), 422, "limit of 1");

    server.user("set ada --quota-cores 2 --quota-storage 20KiB");
    server.wait_for_residual(&held);
    [&running, &held].into_iter().for_each(|id| server.cancel(id));
    [&running, &held].into_iter().for_each(|id| assert_eq!(server.finished(id)["state"], "cancelled"));
    let delete = |id: &String| assert_eq!(server.delete(&format!("jobs/{id}")).send().unwrap().status(), 204);
    [&running, &held].into_iter().for_each(delete);
    let large = server.submit(&poisson(&[2000]));
    server.finished(&large);
    assert_refused(server.post("jobs").json(&poisson(&[5])), 403, "storage is 20 KiB");
    delete(&large);
    server.submit(&poisson(&[5]));
}

#[test]
#[cfg(target_os = "linux")]
fn a_job_that_outgrows_the_server_pays_for_it_alone() {
    let server = Server::start(&["--cores", "2", "--memory", "300 MiB"]);
    let bystander = server.submit(&endless());
    server.wait_for_residual(&bystander);
    // No ordering keeps the factors of a scrambled graph sparse, and its header cannot tell.
    let size = 30_000;
    let row = |i: usize| format!("{i} {i} 9\n{i} {} 1\n{i} {} 1\n", i * 7 % size + 1, i * 131 % size + 1);
    let entries: String = (1..=size).map(row).collect();
    let matrix = format!("%%MatrixMarket matrix coordinate real general\n{size} {size} {}\n{entries}", 3 * size);
    let case = "kind = 'linear'\nmatrix.file = 'a'\nsolver.method = 'direct'\nresources.threads = 1";
    let job = server.finished(&server.accept(server.post("jobs").multipart(form(case, &[("a", matrix.as_bytes())]))));
    assert!(job["stop_reason"] == "out_of_memory" && job["message"].as_str().unwrap().contains("set aside"), "{job}");
    assert_eq!(server.job(&bystander)["state"], "running");
}

#[test]
fn an_upload_is_stored_once_and_goes_with_the_last_job_that_is_kept() {
    let mut server = Server::start(&[]);
    let ids = ["a.mtx", "b.mtx"].map(|name| {
        let case = json!({ "kind": "linear", "matrix": { "file": name } }).to_string();
        server.accept(server.post("jobs").multipart(form(&case, &[(name, MATRIX.as_bytes())])))
    });
    let inode = |id: &String| fs::metadata(server.data().join("jobs").join(id).join("inputs/0")).unwrap().ino();
    assert_eq!(inode(&ids[0]), inode(&ids[1]));
    assert!(ids.iter().all(|id| server.finished(id)["state"] == "succeeded"));

    let running = server.submit(&endless());
    server.kill();
    server.arguments = vec!["--keep=100ms".to_owned()];
    server.restart();
    let count = |name: &str| fs::read_dir(server.data().join(name)).unwrap().count();
    eventually("the old jobs to go", || (count("jobs") == 1 && count("files") == 0).then_some(()));
    assert_eq!(reply(server.get("jobs"), 200)["jobs"][0]["id"], running);
}

#[test]
fn each_limit_is_named_when_it_is_passed() {
    let server = Server::start(&["--max-events", "100", "--max-time", "1 s"]);
    let mut case = endless();
    assert_refused(server.post("jobs").json(&case), 422, "limit of 1s");
    case["resources"] = json!({});
    assert!(server.finished(&server.submit(&case))["message"].as_str().unwrap().contains("server's time limit of 1s"));
    case["matrix"]["size"] = json!([20]);
    let job = server.finished(&server.submit(&case));
    assert!(job["state"] == "succeeded" && job["last_seq"].as_u64().unwrap() < 120, "{job}");
    assert!(job["warnings"][0].as_str().unwrap().contains("limit of 100 events"));

    let source =
        json!({ "kind": "poisson", "grid": { "cells": [4] }, "equation": { "source": "x+".repeat(6000) + "x" } });
    assert_refused(server.post("jobs").json(&source), 422, "limit of 10000");
    for (sizes, words) in
        [("9 9 1000000000000", "past the limit"), ("4000000000 4000000000 4000000000", "past the limit")]
    {
        let matrix = format!("%%MatrixMarket matrix coordinate real general\n{sizes}\n1 1 1\n");
        let sent = form("kind = 'linear'\nmatrix.file = 'a'", &[("a", matrix.as_bytes())]);
        assert_refused(server.post("jobs").multipart(sent), 422, words);
    }
}

#[test]
fn a_flood_of_requests_is_refused_for_its_sender_alone() {
    let server = Server::start(&["--max-rate", "1"]);
    let [ada, ben] = ["add ada", "add ben"].map(|command| server.user(command));
    let ask = |token| server.get("status").bearer_auth(token).send().unwrap();
    let (served, refusal) = (0..1000).map(|_| ask(&ada)).enumerate().find(|(_, reply)| reply.status() == 429).unwrap();
    assert!(served >= 10 && refusal.headers().contains_key("retry-after"));
    assert!(refusal.text().unwrap().contains("--max-rate"));
    assert_eq!(ask(&ben).status(), 200);
}

#[test]
fn a_reader_that_never_reads_holds_up_nobody_and_misses_nothing() {
    let server = Server::start(&[]);
    let mut case = endless();
    // Far more events than a socket's buffers hold.
    (case["matrix"]["size"], case["solver"]["max_iterations"]) = (json!([1000]), json!(150_000));
    let id = server.submit(&case);
    let idle = server.stream(&id, 0);
    let count = server.stream(&id, 0).count();
    assert!(count > 150_000 && server.job(&id)["stop_reason"] == "iteration_limit");
    assert_eq!(server.finished(&server.submit(&poisson(&[9])))["state"], "succeeded");
    let late: Vec<Value> = idle.collect();
    assert_gapless(&late);
    assert_eq!(late.len(), count);
}

#[test]
fn a_flag_beats_the_environment_and_that_beats_the_file() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("lab.toml"), "cores = 3\nmemory = '1 GiB'\nmin-free = '2 MiB'").unwrap();
    let mut program = residua(folder.path());
    program.env("RESIDUA_CORES", "4").env("RESIDUA_MEMORY", "2 GiB");
    let server = Server::start_by(program, folder, &["--config", "lab.toml", "--cores", "5"]);
    let metrics = server.get("/metrics").send().unwrap().text().unwrap();
    for line in ["residua_cores 5.0", "residua_memory_bytes 2147483648.0", "residua_disk_reserve_bytes 2097152.0"] {
        assert!(metrics.lines().any(|given| given == line), "{metrics}");
    }
    fs::write(server.folder.path().join("lab.toml"), "data = 'data'\ncors = 3\nkeep = 'long'").unwrap();
    let (_, faults) = printed(&mut server.residua("serve --config lab.toml"), 2);
    assert!(
        faults.contains("line 2: cors: unknown key") && faults.contains("line 3: keep: `long` is not a duration"),
        "{faults}"
    );
    fs::write(server.folder.path().join("lab.toml"), "data = 'data'").unwrap();
    printed(&mut server.residua("user add ada --config lab.toml"), 0);
    reply(server.get("jobs"), 401);
}
