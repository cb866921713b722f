//! The commands that work on a server's jobs.

mod connection;
mod fetch;
mod jobs;
mod plot;
mod resume;
mod submit;
mod sweep;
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
    /// Go on from where a run in time stopped, as a new job, and print its id.
    Resume(resume::Resume),
    /// Work on all the jobs of a sweep.
    Sweep(sweep::SweepCommand),
    /// Download a job's results.
    Fetch(fetch::Fetch),
}

impl Remote {
    pub fn execute(self) -> Result<Exit, Error> {
        match self {
            Self::Submit(submit) => return submit.execute(),
            Self::Watch(watch) => return watch.execute(),
            Self::Resume(resume) => return resume.execute(),
            Self::Sweep(sweep) => return sweep.execute(),
            Self::List(list) => list.execute()?,
            Self::Show(show) => show.execute()?,
            Self::Cancel(cancel) => cancel.execute()?,
            Self::Fetch(fetch) => fetch.execute()?,
        }
        Ok(Exit::Success)
    }
}
