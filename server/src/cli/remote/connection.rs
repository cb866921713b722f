//! Requests to a server, with every way that they fail put in one line.

use std::time::Duration;

use anyhow::anyhow;
use clap::Args;
use reqwest::blocking::{Client, RequestBuilder, Response};
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use reqwest::{Method, StatusCode, Url};
use serde::Deserialize;
use serde_json::Value;
use solver_core::Diagnostic;

use crate::cli::Error;

const CONNECTING: Duration = Duration::from_secs(10);
/// For a request that carries no files. It is longer than the server holds one back.
const REPLYING: Duration = Duration::from_secs(60);

#[derive(Args)]
pub struct ServerArguments {
    /// The server's address. A token, if it needs one, goes in RESIDUA_TOKEN.
    #[arg(long, env = "RESIDUA_URL", default_value = "http://127.0.0.1:8080", value_name = "URL")]
    server: String,
    /// Print JSON, and nothing else, on standard output.
    #[arg(long)]
    pub json: bool,
}

pub struct Connection {
    client: Client,
    /// Ends with a slash.
    pub root: Url,
    has_token: bool,
}

pub enum Refusal {
    /// No reply, or one from a proxy whose server is down. Trying again may help.
    Unreachable(String),
    Faults(Vec<Diagnostic>),
    Other(Error),
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Unreachable(message) => Self::Other(anyhow!(message)),
            Refusal::Faults(faults) => Self::BadInput(faults.iter().map(Diagnostic::to_string).collect()),
            Refusal::Other(error) => error,
        }
    }
}

#[derive(Deserialize)]
struct Problem {
    detail: String,
    errors: Option<Vec<Diagnostic>>,
}

impl ServerArguments {
    pub fn connect(&self) -> Result<Connection, Error> {
        let address = self.server.trim().trim_end_matches('/');
        let scheme = if address.contains("://") { "" } else { "http://" };
        let root =
            Url::parse(&format!("{scheme}{address}/")).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let root =
            root.ok_or_else(|| Error::bad_input(format!("`{address}` is not an address such as http://host:8080")))?;

        let mut headers = HeaderMap::new();
        if let Some(token) = std::env::var("RESIDUA_TOKEN").ok().filter(|token| !token.trim().is_empty()) {
            let mut value = HeaderValue::from_str(&format!("Bearer {}", token.trim()))
                .map_err(|_| Error::bad_input("RESIDUA_TOKEN has characters that no token has"))?;
            value.set_sensitive(true);
            headers.insert(AUTHORIZATION, value);
        }
        let has_token = !headers.is_empty();
        #[expect(
            deprecated,
            reason = "the other provider is a large C library, for key exchanges that a lab's proxy rarely has"
        )]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let mut client = Client::builder().default_headers(headers).connect_timeout(CONNECTING).timeout(None);
        if root.scheme() == "http" {
            // Plain HTTP must work on a machine that has no certificates.
            client = client.tls_certs_only([]);
        }
        if root.host_str().is_some_and(crate::api::is_loopback) {
            client = client.no_proxy();
        }
        Ok(Connection { client: client.build()?, root, has_token })
    }
}

impl Connection {
    /// A request under `/api/v1` that may take as long as its files need.
    pub fn transfer(&self, method: Method, path: &[&str]) -> RequestBuilder {
        let mut url = self.root.clone();
        url.path_segments_mut().expect("an HTTP address has a path").pop_if_empty().extend(["api", "v1"]).extend(path);
        self.client.request(method, url)
    }

    pub fn get(&self, path: &[&str]) -> RequestBuilder {
        self.transfer(Method::GET, path).timeout(REPLYING)
    }

    pub fn post(&self, path: &[&str]) -> RequestBuilder {
        self.transfer(Method::POST, path).timeout(REPLYING)
    }

    pub fn send(&self, request: RequestBuilder) -> Result<Response, Refusal> {
        let response = request.send().map_err(|error| self.unreachable(error))?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        Err(match response.json::<Problem>() {
            _ if status == StatusCode::UNAUTHORIZED => Refusal::Other(Error::bad_input(match self.has_token {
                true => format!("the server at {} does not accept the token in RESIDUA_TOKEN", self.root),
                false => format!("the server at {} needs a token; put yours in RESIDUA_TOKEN", self.root),
            })),
            Ok(Problem { errors: Some(faults), .. }) => Refusal::Faults(faults),
            Ok(problem) if status == StatusCode::TOO_MANY_REQUESTS => Refusal::Unreachable(problem.detail),
            Ok(problem) if status.is_client_error() && status != StatusCode::CONFLICT => {
                Refusal::Other(Error::bad_input(problem.detail))
            }
            Ok(problem) => Refusal::Other(anyhow!(problem.detail).into()),
            Err(_) if status.is_server_error() => Refusal::Unreachable(format!("{} answers {status}", self.root)),
            Err(_) => self.stranger(),
        })
    }

    pub fn json(&self, request: RequestBuilder) -> Result<Value, Refusal> {
        let body = self.send(request)?.bytes().map_err(|error| self.unreachable(error))?;
        serde_json::from_slice(&body).map_err(|_| self.stranger())
    }

    /// The one job whose id starts with `prefix`.
    pub fn find(&self, prefix: &str) -> Result<Value, Error> {
        let start = prefix.trim().to_lowercase();
        if start.is_empty() {
            return Err(Error::bad_input("the job's id is empty"));
        }
        let mut page = self.json(self.get(&["jobs"]).query(&[("id", start.as_str()), ("limit", "2")]))?;
        match page["jobs"].as_array_mut().ok_or_else(|| self.stranger())?.as_mut_slice() {
            [job] => Ok(job.take()),
            [] => Err(Error::bad_input(format!("no job has an id that starts with `{prefix}`; see `residua list`"))),
            _ => Err(Error::bad_input(format!("several jobs have an id that starts with `{prefix}`; give more of it"))),
        }
    }

    fn unreachable(&self, error: reqwest::Error) -> Refusal {
        let cause = anyhow!(error).root_cause().to_string();
        Refusal::Unreachable(format!(
            "cannot reach the server at {}: {cause}; check --server or RESIDUA_URL",
            self.root
        ))
    }

    fn stranger(&self) -> Refusal {
        Refusal::Other(anyhow!("what answers at {} is not a Residua server", self.root).into())
    }
}
