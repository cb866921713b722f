//! Sweeps, through the server and the command line.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Server, assert_refused, endless, json, poisson, printed, reply, residua};

/// u = sin(π x), whose second-order solution peaks at 1 + O(h²).
const STUDY: &str = "kind = 'poisson'
grid.cells = [8]
unknowns = 'vertices'
equation.source = 'pi^2*sin(pi*x)'
exact.value = 'sin(pi*x)'
sweep = { 'grid.cells' = [[16], [24], [64]], name = ['=cmd()'] }";

fn column(table: &Value, key: &str) -> Value {
    table["rows"].as_array().unwrap().iter().map(|row| row[key].clone()).collect()
}

#[test]
fn a_sweep_over_the_grid_gives_the_order_and_the_limit_here_and_on_a_server() {
    let server = Server::start(&[]);
    fs::write(server.folder.path().join("study.toml"), STUDY).unwrap();
    assert_eq!(reply(server.post("validate").body(STUDY), 200)["jobs"], 3);
    let remote = json(&printed(&mut server.residua("submit study.toml --watch --json"), 0).0);
    let local = json(&printed(residua(server.folder.path()).args(["run", "study.toml", "--json"]), 0).0);
    assert_eq!(remote["convergence"], local["convergence"]);
    let of =
        |name: &str| remote["convergence"].as_array().unwrap().iter().find(|entry| entry["quantity"] == name).unwrap();
    let distance = |name: &str, key: &str, exact: f64| (of(name)[key].as_f64().unwrap() - exact).abs();
    assert!(distance("error_max", "order", 2.0) < 0.01 && distance("solution_max", "order", 2.0) < 0.01, "{remote}");
    assert!(distance("solution_max", "extrapolated", 1.0) < 0.01 * distance("solution_max", "finest", 1.0));

    let id = remote["id"].as_str().unwrap();
    let csv = server.get(&format!("sweeps/{id}?format=csv")).send().unwrap().text().unwrap();
    assert!(
        csv.starts_with("grid.cells,name,state,stop_reason,") && csv.contains("\n[24],'=cmd(),succeeded,converged,"),
        "{csv}"
    );
    assert_eq!(printed(&mut server.residua(&format!("sweep show {id} --csv")), 0).0, csv);
    assert!(printed(&mut server.residua(&format!("sweep show {id}")), 0).0.contains("As grid.cells is refined"));
}

#[test]
fn only_the_failed_rows_run_again() {
    let server = Server::start(&[]);
    let mut case = poisson(&[5]);
    case["solver"] = json!({ "method": "cg", "preconditioner": "none", "max_iterations": 20 });
    case["sweep"] = json!({ "matrix.size": [[5], [200]] });
    let id = server.submit(&case);
    let before = json(&printed(&mut server.residua(&format!("sweep watch {id} --json")), 1).0);
    assert_eq!(column(&before, "stop_reason"), json!(["converged", "iteration_limit"]));
    let rerun = || server.post(&format!("sweeps/{id}/rerun"));
    assert_refused(rerun().json(&json!({ "set": { "matrix.size": [9] } })), 422, "is swept");
    printed(&mut server.residua(&format!("sweep rerun {id} --set solver.max_iterations=500")), 0);
    let after = json(&printed(&mut server.residua(&format!("sweep watch {id} --json")), 0).0);
    assert!(after["rows"][0] == before["rows"][0] && after["rows"][1]["job"] != before["rows"][1]["job"]);
    assert_refused(rerun(), 409, "No job of this sweep has failed");
}

#[test]
fn a_sweep_is_taken_and_cancelled_as_a_whole() {
    let server = Server::start(&["--cores", "1"]);
    let mut case = endless();
    case["sweep"] = json!({ "resources.threads": [1, 2] });
    assert_refused(server.post("jobs").json(&case), 422, "with resources.threads = 2");
    assert_eq!(reply(server.get("jobs"), 200)["jobs"], json!([]));

    case["sweep"] = json!({ "rhs.value": [1, 2, 3] });
    let id = server.submit(&case);
    server.wait_for_residual(&id);
    printed(&mut server.residua(&format!("sweep cancel {id}")), 0);
    server.finished(&id);
    let jobs = reply(server.get(&format!("jobs?sweep={id}&state=cancelled")), 200)["jobs"].take();
    assert_eq!([0, 1, 2].map(|index| jobs[index]["started_at"].is_null()), [true, true, false]);
    assert_eq!(
        column(&reply(server.get(&format!("sweeps/{id}")), 200), "state"),
        json!(["cancelled", "cancelled", "cancelled"])
    );
}
