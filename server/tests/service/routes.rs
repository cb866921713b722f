//! The rules of the HTTP interface.

use serde_json::{Value, json};

use crate::support::{Server, form, poisson, reply};

const TWO: &[u8] = b"%%MatrixMarket matrix array real general\n1 1\n2\n";

#[test]
fn a_bad_case_gets_every_fault_with_its_key_and_line() {
    let server = Server::start(&["--cores", "2", "--memory", "1 GiB"]);
    let case = "kind = 'linear'\nmatrix = { generator = 'poison', size = [4] }\nsolver.tolerence = 1";
    for route in ["jobs", "validate"] {
        let problem = reply(server.post(route).body(case), 422);
        let expected = json!([
            { "path": "matrix.generator", "line": 2, "message": "unknown value `poison`; did you mean `poisson`?" },
            { "path": "solver.tolerence", "line": 3, "message": "unknown key; did you mean `tolerance`?" },
        ]);
        assert_eq!((&problem["status"], &problem["errors"]), (&json!(422), &expected));
    }
    let mut too_large = poisson(&[400; 3]);
    too_large["resources"] = json!({ "threads": 3 });
    let errors = &reply(server.post("jobs").json(&too_large), 422)["errors"];
    assert_eq!((&errors[0]["path"], &errors[1]["path"]), (&json!("resources.threads"), &json!("resources.memory")));
    assert_eq!(reply(server.get("jobs"), 200), json!({ "jobs": [], "next": null }));
}

#[test]
fn validation_gives_the_effective_case_and_makes_no_job() {
    let server = Server::start(&[]);
    let validation = reply(server.post("validate").json(&poisson(&[10, 20])), 200);
    assert_eq!(
        (&validation["estimate"]["unknowns"], &validation["case"]["solver"]["tolerance"]),
        (&json!(200), &json!(1e-8))
    );
    assert_eq!(reply(server.get("jobs"), 200)["jobs"], json!([]));
}

#[test]
fn file_names_are_matched_and_never_used_as_paths() {
    let server = Server::start(&[]);
    let on_the_server = server.folder.path().join("secret.mtx");
    std::fs::write(&on_the_server, TWO).unwrap();
    let case = |name: &str| json!({ "kind": "linear", "matrix": { "file": name } }).to_string();
    for name in [on_the_server.to_str().unwrap(), "secret.mtx", "../../../secret.mtx"] {
        assert!(reply(server.post("jobs").body(case(name)), 422)["detail"].as_str().unwrap().contains("was not sent"));
    }
    let id = server
        .accept(server.post("jobs").multipart(form(&case("data/a.mtx"), &[("../../../a.mtx", TWO), ("b.mtx", TWO)])));
    let job = server.finished(&id);
    assert_eq!(
        (&job["state"], &job["warnings"]),
        (&json!("succeeded"), &json!(["The file `b.mtx` was sent, but the case does not name it."]))
    );
    assert!(!server.folder.path().join("a.mtx").exists() && !server.folder.path().join("data/a.mtx").exists());
    reply(server.get(&format!("jobs/{id}/artifacts/..%2Fjob.json")), 404);

    let ambiguous = "kind = 'linear'\nmatrix.file = 'left/a.mtx'\nrhs.file = 'right/a.mtx'";
    reply(server.post("jobs").multipart(form(ambiguous, &[("a.mtx", TWO)])), 422);
    reply(server.post("jobs").multipart(form(&case("a.mtx"), &[("a.mtx", TWO), ("a.mtx", TWO)])), 400);
}

#[test]
fn an_idempotency_key_makes_one_job() {
    let server = Server::start(&[]);
    let request = |matrix| {
        server
            .post("jobs")
            .header("Idempotency-Key", "k1")
            .multipart(form("kind = 'linear'\nmatrix.file = 'a'", &[("a", matrix)]))
    };
    let ids: Vec<String> = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..4).map(|_| scope.spawn(|| server.accept(request(TWO)))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    assert!(ids.iter().all(|id| *id == ids[0]));
    reply(request(b"%%MatrixMarket matrix array real general\n1 1\n3\n"), 409);
    assert_eq!(reply(server.get("jobs"), 200)["jobs"].as_array().unwrap().len(), 1);
}

#[test]
fn the_list_is_newest_first_with_pages_and_filters() {
    let server = Server::start(&[]);
    for (name, iterations) in [("Alpha", 99), ("beta 100%", 1), ("gamma", 99)] {
        let mut case = poisson(&[30, 30]);
        (case["name"], case["solver"]) = (json!(name), json!({ "max_iterations": iterations }));
        server.finished(&server.submit(&case));
    }
    let list = |query: &str| {
        let page = reply(server.get(&format!("jobs?{query}")), 200);
        (
            page["jobs"].as_array().unwrap().iter().map(|job| job["name"].clone()).collect::<Value>(),
            page["next"].clone(),
        )
    };
    let (first, next) = list("limit=2");
    assert_eq!(first, json!(["gamma", "beta 100%"]));
    assert_eq!(list(&format!("limit=2&cursor={}", next.as_str().unwrap())), (json!(["Alpha"]), Value::Null));
    assert_eq!(list("state=succeeded&kind=linear").0, json!(["gamma", "Alpha"]));
    assert_eq!(list("search=alp").0, json!(["Alpha"]));
    assert_eq!(list("search=%25").0, json!(["beta 100%"]));
    assert_eq!(list("kind=other").0, json!([]));
    assert!(server.get("/metrics").send().unwrap().text().unwrap().contains("residua_jobs{state=\"failed\"} 1\n"));
}

#[test]
fn artifacts_are_served_in_ranges() {
    let server = Server::start(&[]);
    let id = server.submit(&poisson(&[50]));
    server.finished(&id);
    let range = |range: &str| server.get(&format!("jobs/{id}/artifacts/solution.mtx")).header("Range", range);
    let response = range("bytes=2-13").send().unwrap();
    assert_eq!((response.status().as_u16(), response.text().unwrap().as_str()), (206, "MatrixMarket"));
    reply(range("bytes=999999-"), 416);
}

#[test]
fn every_error_is_a_problem_document() {
    let server = Server::start(&["--max-upload", "10 KiB"]);
    let id = server.submit(&poisson(&[5]));
    for (request, status) in [
        (server.get("nowhere"), 404),
        (server.get("jobs/unknown"), 404),
        (server.post("jobs/unknown/cancel"), 404),
        (server.delete("jobs"), 405),
        (server.get("jobs?state=done"), 400),
        (server.get("jobs?cursor=x"), 400),
        (server.get(&format!("jobs/{id}/history?after=-1")), 400),
        (server.get(&format!("jobs/{id}/stream")), 400),
        (server.post("jobs"), 422),
        (server.post("jobs").header("content-type", "multipart/form-data; boundary=b").body("--b\r\nbroken"), 400),
        (server.post("jobs").multipart(form("", &[("a", &[b'%'; 11_000])])), 413),
        (server.post("jobs").body(vec![b' '; 3 << 20]), 413),
        (server.get("jobs").header("Host", "rebound.example"), 403),
        (server.post("jobs").header("Origin", "http://elsewhere.example").json(&poisson(&[5])), 403),
    ] {
        let problem = reply(request, status);
        assert!(
            problem["status"] == status && problem["detail"].as_str().is_some_and(|detail| detail.len() > 10),
            "{problem}"
        );
    }
}

#[test]
fn pages_and_examples_are_inside_the_binary() {
    let server = Server::start(&[]);
    let text = |path: &str| server.get(path).send().unwrap().error_for_status().unwrap().text().unwrap();
    assert!(text("/").contains("<title>Residua</title>") && text("/healthz").contains("ok"));
    assert!(text("/docs").contains("./swagger-ui-bundle.js") && !text("/docs").contains("https://"));
    assert!(text("/docs/swagger-ui-bundle.js").len() > 100_000);
    let initializer = text("/docs/swagger-initializer.js");
    assert!(
        initializer.contains("/openapi.json") && initializer.contains(r#""validatorUrl": "none""#),
        "{initializer}"
    );

    let examples = reply(server.get("examples"), 200);
    let ladder =
        examples["examples"].as_array().unwrap().iter().find(|example| example["name"] == "linear/ladder").unwrap();
    let names = ladder["files"].as_array().unwrap().iter().map(|name| name.as_str().unwrap());
    let files: Vec<(&str, String)> = names.map(|name| (name, text(&format!("examples/linear/{name}")))).collect();
    let files: Vec<(&str, &[u8])> = files.iter().map(|(name, content)| (*name, content.as_bytes())).collect();
    let job =
        server.finished(&server.accept(server.post("jobs").multipart(form(ladder["case"].as_str().unwrap(), &files))));
    assert_eq!((&job["state"], &job["expectations"][0]["passed"]), (&json!("succeeded"), &json!(true)));
}

#[test]
fn the_documents_in_openapi_are_current_and_whole() {
    let server = Server::start(&[]);
    for (route, file, flag) in [("/openapi.json", "openapi.json", " --openapi"), ("schema", "case.schema.json", "")] {
        let stored = std::fs::read(format!("{}/../openapi/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap();
        let is_current = reply(server.get(route), 200) == serde_json::from_slice::<Value>(&stored).unwrap();
        assert!(is_current, "stale; run `cargo run -q -- schema{flag} > openapi/{file}`");
    }
    let specification = reply(server.get("/openapi.json"), 200);
    for reference in specification.to_string().split(r##""$ref":"#"##).skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(specification.pointer(pointer).is_some(), "{pointer} is not defined");
    }
}
