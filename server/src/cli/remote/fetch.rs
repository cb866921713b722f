//! `residua fetch`.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use reqwest::Method;
use serde::Deserialize;
use serde_json::json;

use super::connection::Connection;
use super::jobs::JobArguments;
use crate::api::Job;
use crate::cli::Error;
use crate::cli::terminal::{note, show, show_json};
use crate::job::{self, OutputFolder, State};

#[derive(Args)]
pub struct Fetch {
    #[command(flatten)]
    job: JobArguments,
    /// The files to fetch [default: all].
    #[arg(value_name = "FILE")]
    names: Vec<String>,
    /// Where the files go [default: results/<the start of the id>].
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

impl Fetch {
    pub fn execute(self) -> Result<(), Error> {
        let connection = self.job.server.connect()?;
        let job = Job::deserialize(connection.find(&self.job.id)?)?;
        let mut names = self.names;
        if names.is_empty() && !job.state.has_ended() {
            return Err(anyhow!("the job is still {}; `residua watch {}` waits for it", job.state, self.job.id).into());
        } else if names.is_empty() {
            // The result comes last, so that its presence means that the rest is whole.
            names.extend(
                job.artifacts.iter().map(|artifact| artifact.name.clone()).chain([OutputFolder::RESULT.into()]),
            );
        }
        if let Some(name) = names.iter().chain([&job.id]).find(|name| !job::is_plain_name(name)) {
            return Err(Error::bad_input(format!("`{name}` is not the name of a result file")));
        }
        let folder = self.out.unwrap_or_else(|| Path::new("results").join(job.id.chars().take(8).collect::<String>()));
        for name in &names {
            download(&connection, &job.id, name, &folder)?;
        }
        if let (State::Failed | State::Cancelled, Some(message)) = (job.state, &job.message) {
            note(&format!("warning: these are the files of a {} job. {message}", job.state));
        }
        if self.job.server.json {
            let folder = folder.to_string_lossy();
            return Ok(show_json(&json!({ "id": job.id, "state": job.state, "folder": folder, "files": names }))?);
        }
        Ok(show(&format!("In {}: {}", folder.display(), names.join(", ")))?)
    }
}

/// The file appears under its name only when it is whole.
fn download(connection: &Connection, id: &str, name: &str, folder: &Path) -> Result<(), Error> {
    let response = connection.send(connection.transfer(Method::GET, &["jobs", id, "artifacts", name]))?;
    let style = ProgressStyle::with_template("{wide_bar} {bytes} of {total_bytes}").expect("a valid template");
    let bar = ProgressBar::new(response.content_length().unwrap_or(0))
        .with_style(style)
        .with_finish(ProgressFinish::AndClear);
    let (partial, whole) = (folder.join(format!(".{name}.residua-partial")), folder.join(name));
    let saved = fs::create_dir_all(folder)
        .and_then(|()| io::copy(&mut bar.wrap_read(response), &mut fs::File::create(&partial)?))
        .and_then(|_| fs::rename(&partial, &whole));
    Ok(saved
        .inspect_err(|_| drop(fs::remove_file(&partial)))
        .with_context(|| format!("cannot save {}", whole.display()))?)
}
