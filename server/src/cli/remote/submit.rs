//! `residua submit`.

use anyhow::Context;
use clap::Args;
use reqwest::Method;
use reqwest::blocking::multipart::{Form, Part};
use serde::Deserialize;
use solver_core::Case;

use super::connection::{Refusal, ServerArguments};
use super::watch;
use crate::api::Job;
use crate::cli::input::CaseArguments;
use crate::cli::terminal::{note, show, show_json};
use crate::cli::{Error, Exit};

#[derive(Args)]
pub struct Submit {
    #[command(flatten)]
    input: CaseArguments,
    /// Follow the job to its end, as `residua watch` does.
    #[arg(long)]
    watch: bool,
    #[command(flatten)]
    server: ServerArguments,
}

impl Submit {
    pub fn execute(self) -> Result<Exit, Error> {
        let (input, connection) = (self.input.load()?, self.server.connect()?);
        input.plan(Case::estimate)?;
        let is_as_written = self.input.overrides.is_empty();
        let text =
            if is_as_written { input.case.source().to_owned() } else { toml::to_string(input.case.effective())? };
        let mut form = Form::new().text("case", text);
        for (name, path) in &input.files {
            let part = Part::file(path).with_context(|| format!("cannot read {}", path.display()))?;
            form = form.part("file", part.file_name(name.clone()));
        }
        if !input.files.is_empty() {
            // A refusal in the middle of an upload would show only as a broken connection.
            connection.json(connection.get(&["status"]))?;
        }
        let reply = match connection.json(connection.transfer(Method::POST, &["jobs"]).multipart(form)) {
            Err(Refusal::Faults(faults)) => return Err(input.refusal(faults)),
            other => other?,
        };
        let job = Job::deserialize(&reply)?;
        note(&format!("Submitted: {}#/jobs/{}", connection.root, job.id));
        if self.watch {
            return watch::to_the_end(&connection, &job, self.server.json);
        }
        if self.server.json {
            show_json(&reply)?
        } else {
            show(&job.id)?
        }
        Ok(Exit::Success)
    }
}
