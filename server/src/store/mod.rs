//! The data folder: the SQLite database and the job folders beside it.
//!
//! All writes share one connection, so they never contend. Each change of state is committed
//! together with its event, and whoever watches the job is woken afterwards.

mod events;
mod jobs;
mod lifecycle;
mod watchers;

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail};
use sqlx::SqlitePool;
use sqlx::migrate::MigrateError;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use tempfile::TempDir;

pub use self::events::StoredEvent;
pub use self::jobs::{ActiveJob, Filter, JobRow};
pub use self::lifecycle::{Insertion, NewJob};
use self::watchers::Watchers;
use crate::job::JobFolder;

/// A job's place in the order of submission.
pub type JobNumber = i64;

pub struct Store {
    root: PathBuf,
    writer: SqlitePool,
    readers: SqlitePool,
    pub watchers: Watchers,
    /// Keeps a second server out for as long as this one lives.
    _lock: File,
}

impl Store {
    /// Creates the folder and the database if need be, and migrates an older one.
    pub async fn open(root: &Path) -> anyhow::Result<Self> {
        fs::create_dir_all(root.join("jobs"))?;
        let root = root.canonicalize()?;
        let lock = File::create(root.join("server.lock"))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => bail!("another server is using it"),
            other => other.context("cannot lock it")?,
        }
        // Whatever is here was never acknowledged.
        let _ = fs::remove_dir_all(root.join("uploads"));
        fs::create_dir_all(root.join("uploads"))?;

        let options = SqliteConnectOptions::new()
            .filename(root.join("residua.db"))
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full)
            .foreign_keys(true)
            .busy_timeout(Duration::from_secs(10));
        let pool = |size| SqlitePoolOptions::new().max_connections(size).test_before_acquire(false);
        let writer = pool(1).connect_with(options.clone()).await?;
        match sqlx::migrate!("./migrations").run(&writer).await {
            Err(MigrateError::VersionMissing(_)) => bail!("it was written by a newer version of Residua"),
            other => other.context("cannot migrate the database")?,
        }
        let readers = pool(4).connect_with(options.read_only(true)).await?;
        Ok(Self { root, writer, readers, watchers: Watchers::default(), _lock: lock })
    }

    pub async fn close(&self) {
        self.readers.close().await;
        self.writer.close().await;
    }

    pub fn folder(&self, id: &str) -> JobFolder {
        JobFolder(self.root.join("jobs").join(id))
    }

    /// A folder for an upload. It vanishes unless it becomes a job's.
    pub fn staging_folder(&self) -> std::io::Result<TempDir> {
        let folder = tempfile::Builder::new().prefix("upload-").tempdir_in(self.root.join("uploads"))?;
        fs::create_dir(folder.path().join(JobFolder::INPUTS))?;
        Ok(folder)
    }
}
