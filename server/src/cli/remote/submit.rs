//! `residua submit`.

use anyhow::Context;
use clap::Args;
use reqwest::Method;
use reqwest::blocking::multipart::{Form, Part};
use serde::Deserialize;
use serde_json::Value;
use solver_core::Case;

use super::connection::{Connection, Refusal, ServerArguments};
use super::{sweep, watch};
use crate::api::Job;
use crate::cli::input::CaseArguments;
use crate::cli::terminal::{note, show, show_json};
use crate::cli::{Error, Exit};

#[derive(Args)]
pub struct Submit {
    #[command(flatten)]
    input: CaseArguments,
    /// Follow the job, or all the jobs of a sweep, to the end.
    #[arg(long)]
    watch: bool,
    #[command(flatten)]
    server: ServerArguments,
}

impl Submit {
    pub fn execute(self) -> Result<Exit, Error> {
        let (input, connection) = (self.input.load()?, self.server.connect()?);
        input.source.plan(&input.case, Case::estimate)?;
        let is_as_written = self.input.overrides.is_empty();
        let text =
            if is_as_written { input.case.source().to_owned() } else { toml::to_string(input.case.effective())? };
        let mut form = Form::new().text("case", text);
        for (name, path) in &input.source.files {
            let part = Part::file(path).with_context(|| format!("cannot read {}", path.display()))?;
            form = form.part("file", part.file_name(name.clone()));
        }
        if !input.source.files.is_empty() {
            // A refusal in the middle of an upload would show only as a broken connection.
            connection.json(connection.get(&["status"]))?;
        }
        let reply = match connection.json(connection.transfer(Method::POST, &["jobs"]).multipart(form)) {
            Err(Refusal::Faults(faults)) => return Err(input.refusal(faults)),
            other => other?,
        };
        announce(&connection, &reply, self.watch, self.server.json)
    }
}

/// Tells of a job that has just been made.
pub fn announce(connection: &Connection, reply: &Value, is_watched: bool, as_json: bool) -> Result<Exit, Error> {
    let job = Job::deserialize(reply)?;
    let sweep = job.sweep.as_ref().filter(|place| place.id == job.id);
    note(&match sweep {
        Some(place) => format!("Submitted a sweep of {}: {}#/sweeps/{}", place.rows, connection.root, place.id),
        None => format!("Submitted: {}#/jobs/{}", connection.root, job.id),
    });
    match (is_watched, sweep) {
        (true, Some(place)) => return sweep::to_the_end(connection, &place.id, as_json),
        (true, None) => return watch::to_the_end(connection, &job, as_json),
        _ if as_json => show_json(reply)?,
        _ => show(&job.id)?,
    }
    Ok(Exit::Success)
}
