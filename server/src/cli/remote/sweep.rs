//! `residua sweep`.

use std::time::Duration;

use clap::{Args, Subcommand};
use serde::Deserialize;
use serde_json::{Value, json};

use super::connection::Connection;
use super::jobs::JobArguments;
use super::resume::Changes;
use super::watch;
use crate::api::{Job, Sweep};
use crate::cli::terminal::{note, show, show_json};
use crate::cli::{Error, Exit, report};

const BETWEEN_REQUESTS: Duration = Duration::from_millis(300);

#[derive(Args)]
pub struct SweepCommand {
    #[command(subcommand)]
    action: Action,
}

/// Each takes the id of any job of the sweep.
#[derive(Subcommand)]
enum Action {
    /// Show the table of parameters against summaries.
    Show {
        #[command(flatten)]
        job: JobArguments,
        /// Print the whole table as CSV.
        #[arg(long, conflicts_with = "json")]
        csv: bool,
    },
    /// Wait for every job to end, and show the table.
    Watch(JobArguments),
    /// Cancel every job that has not ended.
    Cancel(JobArguments),
    /// Run the failed jobs again.
    Rerun {
        #[command(flatten)]
        job: JobArguments,
        /// Also those that were cancelled.
        #[arg(long)]
        cancelled: bool,
        #[command(flatten)]
        changes: Changes,
    },
}

impl SweepCommand {
    pub fn execute(self) -> Result<Exit, Error> {
        let (Action::Show { job, .. } | Action::Watch(job) | Action::Cancel(job) | Action::Rerun { job, .. }) =
            &self.action;
        let (connection, as_json) = (job.server.connect()?, job.server.json);
        let place = Job::deserialize(connection.find(&job.id)?)?.sweep;
        let id = place.ok_or_else(|| Error::bad_input(format!("job {} is not part of a sweep", job.id)))?.id;
        let request = match self.action {
            Action::Watch(_) => return to_the_end(&connection, &id, as_json),
            Action::Show { csv: true, .. } => {
                let table = Sweep::deserialize(connection.json(connection.get(&["sweeps", &id]))?)?.table;
                return Ok(show(table.to_csv().trim_end()).map(|()| Exit::Success)?);
            }
            Action::Show { .. } => connection.get(&["sweeps", &id]),
            Action::Cancel(_) => connection.post(&["sweeps", &id, "cancel"]),
            Action::Rerun { cancelled, changes, .. } => connection
                .post(&["sweeps", &id, "rerun"])
                .json(&json!({ "cancelled": cancelled, "set": changes.into_map() })),
        };
        present(&connection.json(request)?, as_json).map(|()| Exit::Success)
    }
}

fn present(reply: &Value, as_json: bool) -> Result<(), Error> {
    Ok(if as_json { show_json(reply) } else { report::show_sweep(&Sweep::deserialize(reply)?.table) }?)
}

pub fn to_the_end(connection: &Connection, id: &str, as_json: bool) -> Result<Exit, Error> {
    let mut said = None;
    loop {
        let reply = watch::persist(connection, &note, || connection.get(&["sweeps", id]))?;
        let table = Sweep::deserialize(&reply)?.table;
        let ended = table.rows.iter().filter(|row| row.state.has_ended()).count();
        if ended == table.rows.len() {
            return present(&reply, as_json).map(|()| report::sweep_exit(&table));
        } else if said.replace(ended) != Some(ended) {
            note(&format!("{ended} of {} jobs have ended.", table.rows.len()));
        }
        std::thread::sleep(BETWEEN_REQUESTS);
    }
}
