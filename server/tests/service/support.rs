use std::io::{BufRead, BufReader};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use reqwest::blocking::multipart::{Form, Part};
use reqwest::blocking::{Client, RequestBuilder, Response};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;
use tungstenite::client::IntoClientRequest;
use tungstenite::protocol::frame::coding::CloseCode;
use tungstenite::{Message, WebSocket};

/// Only ends a test that hangs; no test measures time.
const PATIENCE: Duration = Duration::from_secs(120);

pub fn residua(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_residua"));
    command.current_dir(folder).env_remove("RESIDUA_TOKEN");
    command
}

/// Standard output and standard error of a command that must exit with `status`.
#[track_caller]
pub fn printed(command: &mut Command, status: i32) -> (String, String) {
    let output = command.output().unwrap();
    let (stdout, stderr) = (String::from_utf8(output.stdout).unwrap(), String::from_utf8(output.stderr).unwrap());
    assert_eq!(output.status.code(), Some(status), "{stdout}{stderr}");
    (stdout, stderr)
}

pub fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

pub fn poisson(size: &[usize]) -> Value {
    json!({ "kind": "linear", "matrix": { "generator": "poisson", "size": size } })
}

/// A one-thread case that iterates for hours, unless its time limit ends it.
pub fn endless() -> Value {
    let mut case = poisson(&[600, 600]);
    case["solver"] = json!({ "method": "richardson", "preconditioner": "jacobi", "max_iterations": 1e9 });
    case["resources"] = json!({ "threads": 1, "time_limit": "2 min" });
    case
}

/// A flow on one thread that takes about 30 steps for each unit of time.
pub fn cavity(end: f64) -> Value {
    json!({
        "kind": "flow", "grid": { "cells": [32, 32] }, "fluid": { "viscosity": 0.005 }, "time": { "end": end },
        "boundary": { "y_max": { "velocity": [1, 0] } }, "probe": [{ "name": "eye", "at": [0.3, 0.7] }],
        "resources": { "threads": 1 },
    })
}

pub fn signal(process: u32, signal: Signal) -> bool {
    kill_process(Pid::from_raw(process as i32).unwrap(), signal).is_ok()
}

pub fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub fn form(case: &str, files: &[(&str, &[u8])]) -> Form {
    let part = |form: Form, &(name, bytes): &(&str, &[u8])| {
        form.part("file", Part::bytes(bytes.to_vec()).file_name(name.to_owned()))
    };
    files.iter().fold(Form::new().text("case", case.to_owned()), part)
}

#[track_caller]
pub fn reply(request: RequestBuilder, status: u16) -> Value {
    let response = request.send().unwrap();
    let (actual, media_type) = (response.status(), response.headers()["content-type"].clone());
    let body: Value = response.json().unwrap();
    assert_eq!(actual, status, "{body}");
    assert_eq!(media_type, if status < 400 { "application/json" } else { "application/problem+json" });
    body
}

/// Checks that a request is refused with this status, in words that include these.
#[track_caller]
pub fn assert_refused(request: RequestBuilder, status: u16, words: &str) {
    let problem = reply(request, status);
    assert!(problem["detail"].as_str().unwrap().contains(words), "{problem}");
}

#[track_caller]
pub fn assert_gapless(events: &[Value]) {
    assert!(events.iter().zip(1..).all(|(event, seq)| event["seq"] == seq), "{events:?}");
}

pub fn states(events: &[Value]) -> Vec<&str> {
    events.iter().filter_map(|event| event["state"].as_str()).collect()
}

pub struct Server {
    pub process: Child,
    pub address: String,
    /// Sent with every request, unless it is empty.
    pub token: String,
    pub client: Client,
    pub arguments: Vec<String>,
    pub folder: TempDir,
}

impl Server {
    pub fn start(arguments: &[&str]) -> Self {
        Self::start_in(tempfile::tempdir().unwrap(), arguments)
    }

    /// The data folder is `data` inside `folder`.
    pub fn start_in(folder: TempDir, arguments: &[&str]) -> Self {
        Self::start_by(residua(folder.path()), folder, arguments)
    }

    pub fn start_by(program: Command, folder: TempDir, arguments: &[&str]) -> Self {
        let arguments: Vec<String> = arguments.iter().map(|&argument| argument.to_owned()).collect();
        let (process, address) = launch(program, "127.0.0.1:0", &arguments);
        #[expect(deprecated, reason = "it is the provider that the binary has")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        Self {
            process,
            address,
            token: String::new(),
            client: Client::builder().tls_certs_only([]).no_proxy().timeout(PATIENCE).build().unwrap(),
            arguments,
            folder,
        }
    }

    pub fn kill(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }

    pub fn restart(&mut self) {
        (self.process, self.address) = launch(residua(self.folder.path()), "127.0.0.1:0", &self.arguments);
    }

    pub fn restart_at_the_same_address(&mut self) {
        (self.process, _) = launch(residua(self.folder.path()), &self.address, &self.arguments);
    }

    /// The command line, in this server's folder and pointed at it.
    pub fn residua(&self, arguments: &str) -> Command {
        let mut command = residua(self.folder.path());
        command.env("RESIDUA_URL", &self.address).env("RESIDUA_TOKEN", &self.token).args(arguments.split(' '));
        command
    }

    pub fn data(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    /// Runs `residua user` on this server's folder, and returns what it prints.
    pub fn user(&self, arguments: &str) -> String {
        printed(&mut self.residua(&format!("user {arguments} --data data")), 0).0.trim().to_owned()
    }

    /// The processes that work on this server's jobs whose ids start with `id`.
    pub fn workers(&self, id: &str) -> Vec<u32> {
        let arguments = format!("\0worker\0{}/jobs/{id}", self.data().canonicalize().unwrap().display());
        let is_worker = |process: &u32| {
            std::fs::read_to_string(format!("/proc/{process}/cmdline")).is_ok_and(|line| line.contains(&arguments))
        };
        let processes = std::fs::read_dir("/proc").unwrap().flatten();
        processes.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).filter(is_worker).collect()
    }

    fn signed(&self, request: RequestBuilder) -> RequestBuilder {
        if self.token.is_empty() { request } else { request.bearer_auth(&self.token) }
    }

    /// A path that does not start with a slash is under `/api/v1`.
    fn url(&self, scheme: &str, path: &str) -> String {
        format!("{scheme}://{}{}{path}", self.address, if path.starts_with('/') { "" } else { "/api/v1/" })
    }

    pub fn get(&self, path: &str) -> RequestBuilder {
        self.signed(self.client.get(self.url("http", path)))
    }

    pub fn post(&self, path: &str) -> RequestBuilder {
        self.signed(self.client.post(self.url("http", path)))
    }

    pub fn delete(&self, path: &str) -> RequestBuilder {
        self.signed(self.client.delete(self.url("http", path)))
    }

    #[track_caller]
    pub fn accept(&self, request: RequestBuilder) -> String {
        reply(request, 201)["id"].as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub fn submit(&self, case: &Value) -> String {
        self.accept(self.post("jobs").json(case))
    }

    pub fn job(&self, id: &str) -> Value {
        reply(self.get(&format!("jobs/{id}")), 200)
    }

    pub fn cancel(&self, id: &str) {
        reply(self.post(&format!("jobs/{id}/cancel")), 200);
    }

    pub fn finished(&self, id: &str) -> Value {
        self.stream(id, 0).count();
        self.job(id)
    }

    pub fn artifact(&self, id: &str, name: &str) -> Response {
        self.get(&format!("jobs/{id}/artifacts/{name}")).send().unwrap().error_for_status().unwrap()
    }

    pub fn stream(&self, id: &str, after: u64) -> Events {
        let connection = TcpStream::connect(&self.address).unwrap();
        connection.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut request = self.url("ws", &format!("jobs/{id}/stream?after={after}")).into_client_request().unwrap();
        request.headers_mut().insert("authorization", format!("Bearer {}", self.token).parse().unwrap());
        Events(tungstenite::client(request, connection).unwrap().0)
    }

    pub fn bytes(&self, id: &str, name: &str) -> Vec<u8> {
        self.artifact(id, name).bytes().unwrap().into()
    }

    pub fn wait_for_residual(&self, id: &str) {
        assert!(self.stream(id, 0).any(|event| event["type"] == "residual"));
    }
}

/// Workers notice that their folders are gone, and stop.
impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        // Workers outlive their server by design.
        for worker in self.workers("") {
            signal(worker, Signal::KILL);
        }
    }
}

fn launch(mut command: Command, address: &str, arguments: &[String]) -> (Child, String) {
    if command.get_envs().all(|(name, _)| name != "RUST_LOG") {
        command.env("RUST_LOG", "error");
    }
    command.args(["serve", "--listen", address, "--data", "data"]).args(arguments);
    let mut process = command.stdout(Stdio::piped()).spawn().unwrap();
    let mut line = String::new();
    BufReader::new(process.stdout.take().unwrap()).read_line(&mut line).unwrap();
    (process, line.trim().split_once("http://").expect("the server prints its address").1.to_owned())
}

/// The events of a WebSocket, up to its orderly close.
pub struct Events(pub WebSocket<TcpStream>);

impl Iterator for Events {
    type Item = Value;

    fn next(&mut self) -> Option<Value> {
        loop {
            match self.0.read().unwrap() {
                Message::Text(text) => return Some(serde_json::from_str(&text).unwrap()),
                Message::Close(frame) => {
                    assert_eq!(frame.unwrap().code, CloseCode::Normal);
                    return None;
                }
                _ => {}
            }
        }
    }
}
