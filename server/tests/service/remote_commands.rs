//! The commands that talk to a server.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::process::Stdio;

use serde_json::{Value, json};

use crate::commands::MATRIX;
use crate::support::{Server, assert_gapless, endless, form, json, poisson, printed, reply, states};

#[test]
fn a_case_goes_with_its_files_and_its_results_come_back() {
    let server = Server::start(&[]);
    let root = server.folder.path();
    fs::create_dir_all(root.join("study/data")).unwrap();
    fs::write(root.join("study/data/a.mtx"), MATRIX).unwrap();
    fs::write(root.join("study/case.toml"), "kind = 'linear'\nmatrix.file = 'data/a.mtx'").unwrap();
    let (id, _) = printed(&mut server.residua("submit study/case.toml --set rhs.value=8"), 0);
    let start = &id[..8];

    let (stdout, stderr) = printed(&mut server.residua(&format!("watch {start}")), 0);
    assert!(stdout.starts_with("succeeded") && stderr.contains("auto chose") && !stderr.contains('\x1b'), "{stdout}");
    assert_eq!(json(&printed(&mut server.residua(&format!("show {start} --json")), 0).0), server.job(id.trim()));
    assert!(printed(&mut server.residua(&format!("show {start}")), 0).0.contains("solution_norm"));

    let fetched = json(&printed(&mut server.residua(&format!("fetch {start} --json")), 0).0);
    let folder = root.join(fetched["folder"].as_str().unwrap());
    let solution = fs::read_to_string(folder.join("solution.mtx")).unwrap();
    let x: Vec<f64> = solution.lines().skip(2).map(|line| line.parse().unwrap()).collect();
    assert!((x[0] - 4.0).abs() < 1e-7 && (x[1] - 1.0).abs() < 1e-7 && folder.join("result.json").exists());
    printed(&mut server.residua(&format!("fetch {start} history.csv --out one")), 0);
    assert_eq!(fs::read_dir(root.join("one")).unwrap().count(), 1);
    assert!(printed(&mut server.residua(&format!("fetch {start} nothing.vtr")), 2).1.contains("It has solution.mtx"));
    printed(&mut server.residua(&format!("fetch {start} ../job.json")), 2);
}

#[test]
fn a_deck_is_a_case_and_goes_with_the_files_that_it_includes() {
    let server = Server::start(&[]);
    let (root, gallery) = (server.folder.path(), concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/reservoir"));
    let deck = fs::read_to_string(format!("{gallery}/ANTICLINE.DATA")).unwrap();
    ["study", "include"].iter().for_each(|name| fs::create_dir(root.join(name)).unwrap());
    fs::write(root.join("study/DOME.DATA"), deck.replace("ANTICLINE.GRDECL", r"..\INCLUDE\grid.inc")).unwrap();
    fs::copy(format!("{gallery}/ANTICLINE.GRDECL"), root.join("include/Grid.INC")).unwrap();
    let [served, local] = ["submit --watch", "run"].map(|command| {
        json(&printed(&mut server.residua(&format!("{command} study/DOME.DATA --set time.end=31 --json")), 0).0)
    });
    assert_eq!(served["case"]["deck"]["include"], json!([{ "file": "../INCLUDE/grid.inc" }]));
    assert_eq!((&served["summary"]["FOPT"], &served["warnings"]), (&local["summary"]["FOPT"], &json!([])));

    let case = "kind = 'reservoir'\ndeck.file = 'DOME.DATA'";
    reply(server.post(&format!("validate?files_from={}", served["id"].as_str().unwrap())).body(case), 200);
    // A deck reaches only what was sent with it.
    let on_the_server = deck.replace("ANTICLINE.GRDECL", root.join("include/Grid.INC").to_str().unwrap());
    let refusal = reply(server.post("jobs").multipart(form(case, &[("DOME.DATA", on_the_server.as_bytes())])), 422);
    assert!(refusal["errors"][0]["message"].as_str().unwrap().contains("is not among the case's files"), "{refusal}");
}

#[test]
fn the_exit_status_tells_how_a_watched_job_ended() {
    let server = Server::start(&["--cores", "1"]);
    assert_eq!(json(&printed(&mut server.residua("submit linear/ladder --watch --json"), 0).0)["state"], "succeeded");
    let (stdout, _) = printed(&mut server.residua("submit linear/poisson2d --watch --set solver.max_iterations=1"), 1);
    assert!(stdout.starts_with("failed (iteration_limit)"), "{stdout}");
    let failed = json(&printed(&mut server.residua("list --state failed --json"), 0).0)["jobs"][0]["id"].take();
    let (_, warning) = printed(&mut server.residua(&format!("fetch {}", failed.as_str().unwrap())), 0);
    assert!(warning.contains("failed job"), "{warning}");

    fs::write(server.folder.path().join("nan.mtx"), MATRIX.replace("2 2 4", "2 2 nan")).unwrap();
    assert!(printed(&mut server.residua("submit nan.mtx"), 2).1.contains("nan.mtx, line 5"));
    assert!(printed(&mut server.residua("submit linear/ladder --set resources.threads=9"), 2).1.contains("limit of 1"));
}

#[test]
fn the_list_tells_why_a_job_waits_and_cancel_ends_it() {
    let server = Server::start(&["--cores", "1"]);
    let (running, queued) = (server.submit(&endless()), server.submit(&poisson(&[9])));
    server.wait_for_residual(&running);
    let (listed, _) = printed(&mut server.residua("list"), 0);
    let lines: Vec<&str> = listed.lines().collect();
    assert!(
        lines[1].starts_with(&queued[..8]) && lines[1].contains("Number 1 in the queue. Waiting for cores"),
        "{listed}"
    );
    assert!(lines[2].contains("running") && lines[2].contains("solve"), "{listed}");
    printed(&mut server.residua(&format!("fetch {queued}")), 1);
    assert!(printed(&mut server.residua(&format!("cancel {}", &running[..8])), 0).0.starts_with("cancelled"));
    server.finished(&queued);
    assert!(printed(&mut server.residua(&format!("cancel {queued} --json")), 1).1.contains("already succeeded"));
}

#[test]
fn a_watch_outlasts_a_restart_and_misses_nothing() {
    let mut server = Server::start(&[]);
    let id = server.submit(&endless());
    let mut watch =
        server.residua(&format!("watch {id} --events")).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let (mut stdout, mut text) = (BufReader::new(watch.stdout.take().unwrap()), String::new());
    stdout.read_line(&mut text).unwrap();
    let reader = std::thread::spawn(move || stdout.read_to_string(&mut text).map(|_| text).unwrap());
    let mut stderr = BufReader::new(watch.stderr.take().unwrap()).lines();
    server.kill();
    assert!(stderr.next().unwrap().unwrap().contains("Trying again"));
    server.restart_at_the_same_address();
    server.cancel(&id);
    assert_eq!(watch.wait().unwrap().code(), Some(1));
    let events: Vec<Value> = reader.join().unwrap().lines().map(json).collect();
    assert_gapless(&events);
    assert_eq!(states(&events), ["queued", "running", "cancelled"]);
}

#[test]
fn a_name_cannot_send_escape_codes_or_forge_a_row() {
    let server = Server::start(&[]);
    let mut case = poisson(&[5]);
    case["name"] = json!("a\x1b]0;title\x07\u{9b}2J\nforged");
    let id = server.submit(&case);
    server.finished(&id);
    for command in ["list", "list --json", &format!("show {id}"), &format!("watch {id} --json")] {
        let (stdout, _) = printed(&mut server.residua(command), 0);
        assert!(stdout.contains("forged") && !stdout.contains("\nforged"), "{stdout}");
        assert!(!stdout.contains(|character: char| character.is_control() && character != '\n'), "{stdout:?}");
    }
    assert_eq!(json(&printed(&mut server.residua(&format!("show {id} --json")), 0).0)["name"], case["name"]);
}

#[test]
fn a_wrong_id_or_an_absent_server_gets_one_line() {
    let mut server = Server::start(&[]);
    // Of 17 ids, two share their first digit.
    let firsts: Vec<String> = (0..17).map(|_| server.submit(&poisson(&[2]))[..1].to_owned()).collect();
    let shared = firsts.iter().find(|first| firsts.iter().filter(|other| other == first).count() > 1).unwrap();
    assert!(printed(&mut server.residua(&format!("show {shared}")), 2).1.contains("several jobs"));
    assert!(printed(&mut server.residua("show zz"), 2).1.contains("no job"));
    assert!(printed(&mut server.residua("list --server ftp://127.0.0.1"), 2).1.contains("is not an address"));
    assert!(printed(&mut server.residua("completions bash"), 0).0.contains("--server"));
    server.kill();
    for command in ["list", "submit flow/cavity", "watch a", "show a", "cancel a", "fetch a"] {
        let (stdout, stderr) = printed(&mut server.residua(command), 1);
        assert!(stdout.is_empty() && stderr.lines().count() == 1 && stderr.contains("cannot reach"), "{stderr}");
    }
    server.restart();
}
