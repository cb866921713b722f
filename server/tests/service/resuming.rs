//! Checkpoints, through the server and the command line.

use std::fs;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Server, assert_refused, cavity, json, poisson, printed, residua, signal, states};

const RESULTS: [&str; 3] = ["fields.vtr", "eye.csv", "history.csv"];

/// The time of the last checkpoint of a job that has ended.
fn last_checkpoint(server: &Server, id: &str) -> f64 {
    server.stream(id, 0).filter(|event| event["type"] == "checkpoint").last().unwrap()["time"].as_f64().unwrap()
}

#[test]
#[cfg(target_os = "linux")]
fn a_run_outlives_a_reboot_a_cancel_and_a_time_limit_bit_for_bit() {
    let mut server = Server::start(&[]);
    let mut case = cavity(1e6);
    case["output"] = json!({ "checkpoint_every": "50 ms" });
    let first = server.submit(&case);
    assert!(server.stream(&first, 0).any(|event| event["type"] == "checkpoint"));
    assert_refused(server.post(&format!("jobs/{first}/resume")), 409, "still running");
    server.kill();
    assert!(signal(server.workers(&first)[0], Signal::KILL));
    server.restart();
    assert!(
        server
            .stream(&first, 0)
            .any(|event| event["message"].as_str().is_some_and(|text| text.starts_with("Resuming")))
    );
    server.cancel(&first);
    assert_eq!(
        states(&server.stream(&first, 0).collect::<Vec<_>>()),
        ["queued", "running", "queued", "running", "cancelled"]
    );

    let resume = |id: &str, body: Value| server.post(&format!("jobs/{id}/resume")).json(&body);
    assert_refused(resume(&first, json!({ "set": { "fluid.viscosity": 1 } })), 422, "differs from the checkpoint");
    let second = server
        .accept(resume(&first, json!({ "set": { "resources.time_limit": "1 s", "output.checkpoint_every": "1 h" } })));
    assert_eq!(server.finished(&second)["stop_reason"], "time_limit");
    let end = (last_checkpoint(&server, &second) + 3.0).ceil();
    let third = server.accept(resume(&second, json!({ "end": end, "set": { "resources.time_limit": null } })));
    assert_eq!(server.finished(&third)["resumed_from"], second);
    assert_refused(resume(&third, json!({})), 409, "later `end`");
    for id in [&first, &second] {
        assert_eq!(server.delete(&format!("jobs/{id}")).send().unwrap().status(), 204);
    }

    let (stdout, stderr) =
        printed(&mut server.residua(&format!("resume {third} --end {} --watch --json", end + 2.0)), 0);
    assert!(stderr.contains("Resuming from"), "{stderr}");
    let unbroken = server.submit(&cavity(end + 2.0));
    server.finished(&unbroken);
    for name in RESULTS {
        assert!(server.bytes(json(&stdout)["id"].as_str().unwrap(), name) == server.bytes(&unbroken, name), "{name}");
    }
    let solve = server.submit(&poisson(&[5]));
    server.finished(&solve);
    assert_refused(resume(&solve, json!({})), 409, "Only a run in time");
}

#[test]
fn run_resumes_in_its_folder() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("case.json"), cavity(2.0).to_string()).unwrap();
    let run = |arguments: &str, status| {
        printed(residua(folder.path()).args(["run", "case.json"]).args(arguments.split(' ')), status).1
    };
    run("--out broken", 0);
    assert!(run("--out broken --resume --set fluid.viscosity=1", 2).contains("fluid.viscosity: this differs"));
    assert!(run("--out broken --resume --set time.end=4", 0).contains("Resuming from"));
    assert!(run("--out whole --resume --set time.end=4", 0).contains("no checkpoint"));
    for name in RESULTS {
        let [broken, whole] = ["broken", "whole"].map(|out| fs::read(folder.path().join(out).join(name)).unwrap());
        assert!(broken == whole, "{name}");
    }
}
