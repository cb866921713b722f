//! What the dashboard is built on: frames, waiting for events, archives and sources.

use std::io::{Cursor, Read};

use serde_json::{Value, json};

use crate::commands::MATRIX;
use crate::support::{Server, endless, eventually, form, poisson, reply};

#[test]
fn a_flow_has_frames_from_its_start_to_its_end() {
    let server = Server::start(&[]);
    let case = json!({
        "kind": "flow",
        "grid": { "cells": [16, 12] },
        "fluid": { "viscosity": 0.01 },
        "boundary": { "y_max": { "type": "wall", "velocity": [1, 0] } },
        "time": { "end": 10 },
    });
    let id = server.submit(&case);
    let frames: Vec<Value> = server.stream(&id, 0).filter(|event| event["type"] == "frame").collect();
    let (job, last) = (server.job(&id), frames.last().unwrap());
    assert!((10..=60).contains(&frames.len()) && frames[0]["time"] == 0.0, "{frames:?}");
    assert!(last["time"] == 10.0 && last["step"] == job["summary"]["steps"]);
    let frame = reply(server.get(&format!("jobs/{id}/frames/{}", last["step"])), 200);
    assert_eq!(
        (&frame["variables"][0]["max"], &frame["lattice"]["full_shape"]),
        (&job["summary"]["max_speed"], &json!([16, 12]))
    );
    reply(server.get(&format!("jobs/{id}/frames/999999")), 404);
}

#[test]
fn a_request_for_history_can_wait_for_the_next_event() {
    let server = Server::start(&["--cores", "1"]);
    let (running, queued) = (server.submit(&endless()), server.submit(&poisson(&[9])));
    let progress = eventually("progress", || {
        Some(server.job(&running)["progress"].take()).filter(|progress| progress["fraction"].is_f64())
    });
    assert!(progress["stage"] == "solve" && progress["fraction"].as_f64().unwrap() < 0.5, "{progress}");
    let status = reply(server.get("status"), 200);
    assert!(status["cores_in_use"] == 1 && status["running"] == 1 && status["queued"] == 1, "{status}");
    assert_eq!(server.job(&queued)["queue"]["position"], 1);

    let history =
        |wait: u32| reply(server.get(&format!("jobs/{queued}/history?after=1&wait={wait}")), 200)["events"].take();
    assert_eq!(history(0), json!([]));
    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| history(30));
        server.cancel(&running);
        assert_eq!(waiting.join().unwrap()[0]["state"], "running");
    });
}

#[test]
fn the_archive_has_every_file_of_the_result() {
    let server = Server::start(&[]);
    let id = server.submit(&poisson(&[40, 40]));
    let count = server.finished(&id)["artifacts"].as_array().unwrap().len();
    let bytes = server.get(&format!("jobs/{id}/archive")).send().unwrap().bytes().unwrap();
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).unwrap();
    assert_eq!(archive.len(), count + 1);
    for name in ["solution.mtx", "history.csv", "result.json"] {
        let mut packed = String::new();
        archive.by_name(&format!("residua-{}/{name}", &id[..8])).unwrap().read_to_string(&mut packed).unwrap();
        assert_eq!(packed, server.artifact(&id, name).text().unwrap());
    }
    reply(server.get(&format!("jobs/{}/archive", server.submit(&endless()))), 409);
}

#[test]
fn a_job_can_be_edited_and_run_again_without_its_files() {
    let server = Server::start(&[]);
    let text = "# Mine.\nkind = 'linear'\nmatrix.file = 'a.mtx'\n";
    let first = server.accept(server.post("jobs").multipart(form(text, &[("a.mtx", MATRIX.as_bytes())])));
    server.finished(&first);
    let source = reply(server.get(&format!("jobs/{first}/source")), 200);
    assert_eq!(source, json!({ "text": text, "files": [{ "name": "a.mtx", "bytes": MATRIX.len() }] }));

    let second = server.accept(server.post(&format!("jobs?files_from={first}")).body(format!("{text}rhs.value = 8")));
    assert_eq!(server.delete(&format!("jobs/{first}")).send().unwrap().status(), 204);
    assert!((server.finished(&second)["summary"]["solution_max"].as_f64().unwrap() - 4.0).abs() < 1e-7);
    reply(server.post(&format!("jobs?files_from={first}")).body(text), 404);

    let start = || form(text, &[("a.mtx", &MATRIX.as_bytes()[..60])]);
    assert_eq!(reply(server.post("validate?quick=true").multipart(start()), 200)["estimate"]["unknowns"], 2);
    reply(server.post("validate").multipart(start()), 422);
}

#[test]
fn the_plotting_library_is_compressed_and_cached() {
    let server = Server::start(&[]);
    let script = || server.get("/assets/plotly-3.0.1.js");
    let packed = script().header("Accept-Encoding", "gzip, br").send().unwrap();
    assert!(packed.headers()["cache-control"].to_str().unwrap().contains("immutable"));
    assert!(packed.headers()["content-encoding"] == "gzip" && packed.content_length().unwrap() < 1_600_000);
    assert!(script().send().unwrap().text().unwrap().contains("plotly.js v3.0.1"));
    let tag = server.get("/").send().unwrap().headers()["etag"].clone();
    assert_eq!(server.get("/").header("If-None-Match", tag).send().unwrap().status(), 304);
    reply(server.get("/assets/..%2FCargo.toml"), 404);
}
