//! `residua backup`.

use std::path::PathBuf;

use anyhow::Context;
use clap::Args;

use super::settings_file::DataArguments;
use super::terminal::show;
use super::{Error, block_on};
use crate::store::{self, Users};

#[derive(Args)]
pub struct Backup {
    /// A new or empty folder. `residua serve --data TARGET` restores it.
    target: PathBuf,
    #[command(flatten)]
    pub place: DataArguments,
}

impl Backup {
    pub fn execute(self) -> Result<(), Error> {
        let (data, target) = (&self.place.data, &self.target);
        if !Users::has_store(data) {
            return Err(super::no_store(data));
        } else if target.exists() && !target.read_dir().is_ok_and(|mut entries| entries.next().is_none()) {
            return Err(Error::bad_input(format!("{} is not a new or empty folder", target.display())));
        }
        let failed = || format!("cannot back up {} to {}", data.display(), target.display());
        let jobs = block_on(async { Ok(store::back_up(data, target).await.with_context(failed)?) })?;
        Ok(show(&format!(
            "Copied the database and {jobs} job{} to {}.",
            if jobs == 1 { "" } else { "s" },
            target.display()
        ))?)
    }
}
