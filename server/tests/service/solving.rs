//! From a case to its answer.

use std::io::Read;

use reqwest::blocking::multipart::Form;
use serde_json::{Value, json};

use crate::outside_data::outside_data;
use crate::support::{Server, assert_gapless, endless, form, poisson, reply, states};

/// The lines of numbers in a Matrix Market file, read without the product's reader.
fn numbers(text: &str) -> Vec<Vec<f64>> {
    let row = |line: &str| line.split_whitespace().map(|word| word.parse().unwrap()).collect();
    text.lines().filter(|line| !line.starts_with('%') && !line.trim().is_empty()).skip(1).map(row).collect()
}

#[test]
fn public_matrices_are_solved_to_a_residual_that_the_client_confirms() {
    let Some(folder) = outside_data("matrices") else { return };
    let server = Server::start(&[]);
    for name in ["sherman5.mtx.gz", "bcsstk16.mtx.gz", "orsirr_1.mtx"] {
        let bytes = std::fs::read(folder.join(name)).unwrap();
        let case = format!("kind = 'linear'\nmatrix.file = '{name}'");
        let id = server.accept(server.post("jobs").multipart(form(&case, &[(name, &bytes)])));
        let events: Vec<Value> = server.stream(&id, 0).collect();
        assert_gapless(&events);
        assert_eq!(states(&events), ["queued", "running", "succeeded"], "{:?}", events.last());

        let mut text = String::new();
        let mut source: Box<dyn Read> = if name.ends_with(".gz") {
            Box::new(flate2::read::GzDecoder::new(&bytes[..]))
        } else {
            Box::new(&bytes[..])
        };
        source.read_to_string(&mut text).unwrap();
        let is_symmetric = text.lines().next().unwrap().contains("symmetric");
        let x = numbers(&server.artifact(&id, "solution.mtx").text().unwrap()).concat();
        let mut residual = vec![1.0; x.len()];
        for entry in numbers(&text) {
            let (i, j) = (entry[0] as usize - 1, entry[1] as usize - 1);
            residual[i] -= entry[2] * x[j];
            if is_symmetric && i != j {
                residual[j] -= entry[2] * x[i];
            }
        }
        let relative = (residual.iter().map(|r| r * r).sum::<f64>() / x.len() as f64).sqrt();
        let summary = &server.job(&id)["summary"];
        assert!(
            relative <= 1e-8 && (relative / summary["relative_residual"].as_f64().unwrap() - 1.0).abs() < 0.01,
            "{name}: {relative}"
        );
        let residuals: Vec<&Value> = events.iter().filter(|event| event["type"] == "residual").collect();
        assert_eq!(summary["iterations"], residuals.len() - 1);
        assert_eq!(summary["relative_residual"], residuals.last().unwrap()["value"]);
    }
}

#[test]
fn a_generated_system_gives_the_exact_solution_and_a_whole_result() {
    let server = Server::start(&[]);
    let case = "kind = 'linear'\nname = 'rod'\nmatrix = { generator = 'poisson', size = [999] }";
    let id = server.accept(server.post("jobs").header("content-type", "application/toml").body(case));
    let job = server.finished(&id);
    assert_eq!(
        (&job["state"], &job["stop_reason"], &job["name"]),
        (&json!("succeeded"), &json!("converged"), &json!("rod"))
    );
    let x = numbers(&server.artifact(&id, "solution.mtx").text().unwrap()).concat();
    assert!(x.len() == 999 && x.iter().zip(1..).all(|(x, i)| (x / f64::from(i * (1000 - i)) - 0.5).abs() < 1e-7));

    let result: Value = server.artifact(&id, "result.json").json().unwrap();
    let keys =
        ["state", "stop_reason", "message", "summary", "warnings", "artifacts", "expectations", "case", "provenance"];
    assert!(keys.iter().all(|key| !result[key].is_null() && result[key] == job[key]), "{result}");
    let artifacts = job["artifacts"].as_array().unwrap();
    assert_eq!(
        artifacts.iter().map(|artifact| &artifact["name"]).collect::<Vec<_>>(),
        ["solution.mtx", "solution.svg", "report.json", "matrix.svg", "history.csv"]
    );
    for artifact in artifacts {
        assert_eq!(artifact["bytes"], server.artifact(&id, artifact["name"].as_str().unwrap()).bytes().unwrap().len());
    }
}

#[test]
fn a_client_that_joins_late_or_reconnects_gets_exactly_what_it_lacks() {
    let server = Server::start(&[]);
    let id = server.submit(&endless());
    let from_the_start = server.stream(&id, 0);
    let mut in_pieces: Vec<Value> = Vec::new();
    for _ in 0..8 {
        in_pieces.extend(server.stream(&id, in_pieces.len() as u64).take(37));
    }
    let rest = server.stream(&id, in_pieces.len() as u64);
    server.cancel(&id);
    in_pieces.extend(rest);

    let all: Vec<Value> = from_the_start.collect();
    assert_gapless(&all);
    assert_eq!(all.last().unwrap()["state"], "cancelled");
    assert_eq!(in_pieces, all);
    assert_eq!(server.stream(&id, 100).collect::<Vec<_>>(), all[100..]);
    assert_eq!(server.stream(&id, all.len() as u64).count(), 0);
}

#[test]
fn history_comes_in_pages_as_csv_and_thinned() {
    let server = Server::start(&[]);
    let mut case = poisson(&[30, 30]);
    case["solver"] = json!({ "method": "richardson", "preconditioner": "jacobi" });
    let id = server.submit(&case);
    let all: Vec<Value> = server.stream(&id, 0).collect();
    assert!(all.len() > 3000);

    let (mut paged, mut after) = (Vec::new(), json!(0));
    while !after.is_null() {
        let mut page = reply(server.get(&format!("jobs/{id}/history?after={after}&limit=700")), 200);
        paged.append(page["events"].as_array_mut().unwrap());
        after = page["next"].take();
    }
    assert_eq!(paged, all);

    let residuals =
        |events: &[Value]| events.iter().filter(|event| event["type"] == "residual").cloned().collect::<Vec<_>>();
    let csv = server.get(&format!("jobs/{id}/history?format=csv")).send().unwrap().text().unwrap();
    assert!(csv.starts_with("type,series,step,time,iteration,value\nresidual,linear,0,0,0,1e0\n"));
    assert_eq!(csv.lines().count(), 1 + residuals(&all).len());
    assert_eq!(csv, server.artifact(&id, "history.csv").text().unwrap());

    let thinned = reply(server.get(&format!("jobs/{id}/history?points=50")), 200);
    let thinned = thinned["events"].as_array().unwrap();
    assert!((40..=50).contains(&residuals(thinned).len()));
    assert_eq!((residuals(thinned).last(), states(thinned)), (residuals(&all).last(), states(&all)));
}

#[test]
fn a_flow_streams_its_progress_and_serves_snapshots_while_it_runs() {
    let server = Server::start(&[]);
    let case = json!({
        "kind": "flow",
        "grid": { "cells": [32, 32] },
        "fluid": { "viscosity": 0.01 },
        "boundary": { "y_max": { "velocity": [1, 0] } },
        "time": { "end": 1e6 },
        "output": { "every": 1e5 },
        "resources": { "time_limit": "2 min" },
    });
    let id = server.submit(&case);
    let mut events = server.stream(&id, 0);
    assert!(events.any(|event| event["name"] == "fields_0000.vtr"));
    assert!(server.artifact(&id, "fields_0000.vtr").text().unwrap().ends_with("</VTKFile>\n"));
    assert!(events.any(|event| event["type"] == "monitor"
        && event["series"] == "kinetic_energy"
        && event["value"].as_f64() > Some(0.0)));
    assert!(events.any(|event| event["type"] == "progress" && event["seconds_left"].is_f64()));
    server.cancel(&id);
    assert_eq!(events.last().unwrap()["state"], "cancelled");
}

#[test]
fn two_iterations_fail_and_keep_the_last_iterate() {
    let server = Server::start(&[]);
    let mut case = poisson(&[20, 20, 20]);
    case["solver"] = json!({ "max_iterations": 2 });
    let id = server.submit(&case);
    let job = server.finished(&id);
    assert_eq!((&job["state"], &job["stop_reason"]), (&json!("failed"), &json!("iteration_limit")));
    assert_eq!(numbers(&server.artifact(&id, "solution.mtx").text().unwrap()).len(), 8000);
}

#[test]
fn a_run_that_overflows_still_streams_valid_json() {
    let server = Server::start(&[]);
    let matrix = b"%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1e300\n2 2 1\n";
    let case = "kind = 'linear'\nmatrix.file = 'a'\nrhs.value = 1e10\nsolver = { method = 'richardson', preconditioner = 'none' }";
    let id = server.accept(server.post("jobs").multipart(form(case, &[("a", matrix)])));
    let events: Vec<Value> = server.stream(&id, 0).collect();
    assert_eq!(events.last().unwrap()["stop_reason"], "diverged");
    assert_eq!(events.iter().rfind(|event| event["type"] == "residual").unwrap().get("value"), Some(&Value::Null));
    assert_eq!(server.job(&id)["summary"].get("relative_residual"), Some(&Value::Null));
}

#[test]
fn a_nan_is_refused_with_its_line_and_leaves_nothing_behind() {
    let server = Server::start(&[]);
    let matrix = b"%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1\n2 2 nan\n";
    let problem =
        reply(server.post("jobs").multipart(form("kind = 'linear'\nmatrix.file = 'a.mtx'", &[("a.mtx", matrix)])), 422);
    let fault = &problem["errors"][0];
    assert_eq!((&fault["path"], &fault["file"], &fault["line"]), (&json!("matrix.file"), &json!("a.mtx"), &json!(4)));
    for folder in ["data/jobs", "data/uploads"] {
        assert_eq!(std::fs::read_dir(server.folder.path().join(folder)).unwrap().count(), 0);
    }
}

#[test]
fn a_bare_matrix_is_a_case_and_a_large_one_is_taken() {
    let server = Server::start(&[]);
    let size = 300_000;
    let entries: String = (1..=size).map(|i| format!("{i} {i} 4\n")).collect();
    let path = server.folder.path().join("Diagonal.MTX");
    std::fs::write(&path, format!("%%MatrixMarket matrix coordinate real general\n{size} {size} {size}\n{entries}"))
        .unwrap();
    let job = server.finished(&server.accept(server.post("jobs").multipart(Form::new().file("case", path).unwrap())));
    assert!((job["summary"]["solution_max"].as_f64().unwrap() - 0.25).abs() < 1e-12, "{job}");
    assert_eq!(job["provenance"]["input_hashes"]["Diagonal.MTX"].as_str().unwrap().len(), 64);
}
