//! The commands that work on a server's jobs.

mod connection;
mod fetch;
mod jobs;
mod plot;
mod submit;
mod watch;

use clap::Subcommand;

use super::{Error, Exit};

#[derive(Subcommand)]
pub enum Remote {
    /// Send a case and its files to a server, and print the job's id.
    Submit(submit::Submit),
    /// Follow a job to its end.
    Watch(watch::Watch),
    /// List a server's jobs, newest first.
    List(jobs::List),
    /// Show a job's state and results.
    Show(jobs::Show),
    /// Cancel a job.
    Cancel(jobs::Cancel),
    /// Download a job's results.
    Fetch(fetch::Fetch),
}

impl Remote {
    pub fn execute(self) -> Result<Exit, Error> {
        match self {
            Self::Submit(submit) => return submit.execute(),
            Self::Watch(watch) => return watch.execute(),
            Self::List(list) => list.execute()?,
            Self::Show(show) => show.execute()?,
            Self::Cancel(cancel) => cancel.execute()?,
            Self::Fetch(fetch) => fetch.execute()?,
        }
        Ok(Exit::Success)
    }
}
