//! Users, tokens, and who may do what.

use std::fs::{self, File};

use serde_json::json;
use tungstenite::Message;

use crate::support::{Server, assert_refused, cavity, endless, json, poisson, printed, reply, residua};

#[test]
fn once_there_is_a_user_every_route_needs_a_token() {
    let server = Server::start(&[]);
    let (id, specification) = (server.submit(&poisson(&[5])), reply(server.get("/openapi.json"), 200));
    let token = server.user("add ada");
    let mut guarded = 0;
    for (path, operations) in specification["paths"].as_object().unwrap().iter().filter(|path| path.0 != "/healthz") {
        let url = format!("http://{}{}", server.address, path.replace("{id}", &id));
        for method in operations.as_object().unwrap().keys() {
            let request = |url: &str| server.client.request(method.to_uppercase().parse().unwrap(), url);
            assert_refused(request(&url), 401, "needs a token");
            assert_refused(request(&format!("{url}?token={token}&access_token={token}")), 401, "needs a token");
            assert_refused(request(&url).bearer_auth(&token[..token.len() - 1]), 401, "not valid");
            guarded += 1;
        }
    }
    assert!(guarded >= 24, "{guarded}");
    reply(server.get("/healthz"), 200);
    assert_eq!(
        reply(server.get(&format!("jobs/{id}")).bearer_auth(&token).header("Host", "lab.example"), 200)["id"],
        id
    );
    reply(server.get("jobs").bearer_auth(&token).header("Origin", "http://elsewhere.example"), 403);
}

#[test]
fn members_see_every_job_and_change_only_their_own() {
    let mut server = Server::start(&[]);
    let [ada, ben, root] = ["add ada", "add ben", "add root --admin"].map(|command| server.user(command));
    server.token = ada;
    let mut case = cavity(1e5);
    case["sweep"] = json!({ "fluid.density": [1] });
    let id = server.accept(server.post("jobs").header("Idempotency-Key", "k").json(&case));

    server.token = ben;
    assert_eq!(server.job(&id)["owner"], "ada");
    server.wait_for_residual(&id);
    for path in ["jobs/ID/cancel", "jobs/ID/resume", "sweeps/ID/cancel", "sweeps/ID/rerun"] {
        assert_refused(server.post(&path.replace("ID", &id)), 403, "its owner, ada, or an admin");
    }
    reply(server.delete(&format!("jobs/{id}")), 403);
    let own = server.accept(server.post("jobs").header("Idempotency-Key", "k").json(&endless()));
    server.cancel(&own);
    let listed = reply(server.get("jobs?owner=ben"), 200)["jobs"].take();
    assert!(listed[0]["id"] == own && listed[1].is_null());

    server.token = root;
    server.cancel(&id);
    assert_eq!(server.finished(&id)["state"], "cancelled");
}

#[test]
fn a_replaced_token_ends_its_cookies_and_streams_and_is_nowhere_on_disk() {
    let folder = tempfile::tempdir().unwrap();
    let mut program = residua(folder.path());
    program.env("RUST_LOG", "debug").stderr(File::create(folder.path().join("log")).unwrap());
    let mut server = Server::start_by(program, folder, &[]);
    let old = server.user("add ada");
    server.token = old.clone();
    let id = server.submit(&endless());
    let mut stream = server.stream(&id, 0);
    let sign_in = || server.post("session").send().unwrap().headers()["set-cookie"].to_str().unwrap().to_owned();
    let cookies = [sign_in(), sign_in()];
    assert!(cookies[0].contains("HttpOnly; SameSite=Strict") && !cookies[0].contains(&old));
    let [kept, dropped] = [0, 1].map(|index| cookies[index].split(';').next().unwrap());

    server.token.clear();
    assert_eq!(server.delete("session").header("Cookie", dropped).send().unwrap().status(), 204);
    reply(server.get("session").header("Cookie", dropped), 401);
    assert_eq!(reply(server.get("session").header("Cookie", kept), 200), json!({ "user": "ada", "admin": false }));
    let new = server.user("rotate ada");
    reply(server.get("jobs").header("Cookie", kept), 401);
    reply(server.get("jobs").bearer_auth(&old), 401);
    while !matches!(stream.0.read().unwrap(), Message::Close(_)) {}
    assert_eq!(reply(server.get(&format!("jobs/{id}")).bearer_auth(&new), 200)["state"], "running");

    for name in ["log", "data/residua.db", "data/residua.db-wal"] {
        let text = String::from_utf8_lossy(&fs::read(server.folder.path().join(name)).unwrap()).into_owned();
        assert!([&old, &new, kept].iter().all(|secret| !text.contains(&secret[secret.len() - 32..])), "{name}");
        assert!(name != "log" || text.contains("/api/v1/session"));
    }
    server.user("remove ada");
    reply(server.get("jobs").bearer_auth(&new), 401);
    reply(server.get("jobs"), 401);
}

#[test]
fn the_commands_explain_users_and_tokens_in_one_line() {
    let mut server = Server::start(&[]);
    let refusal = |server: &Server, command: &str, words: &str| {
        let (stdout, stderr) = printed(&mut server.residua(command), 2);
        assert!(stdout.is_empty() && stderr.lines().count() == 1 && stderr.contains(words), "{stderr}");
    };
    refusal(&server, "serve --listen 0.0.0.0:0 --data other", "loopback only");
    refusal(&server, "user list --data other", "not a server's data folder");
    let token = server.user("add ada --admin");
    refusal(&server, "user add ADA --data data", "already a user");
    refusal(&server, "user rotate ben --data data", "no user `ben`");
    assert_eq!(json(&server.user("list --json"))["users"][0]["admin"], true);
    for (token, words) in [("", "needs a token"), ("residua_0", "does not accept the token")] {
        server.token = token.to_owned();
        for command in
            ["list", "submit linear/ladder", "watch a", "show a", "cancel a", "fetch a", "resume a", "sweep show a"]
        {
            refusal(&server, command, words);
        }
    }
    server.token = token;
    assert_eq!(json(&printed(&mut server.residua("submit linear/ladder --watch --json"), 0).0)["owner"], "ada");
}
