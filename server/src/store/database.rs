//! Opening and migrating the SQLite database.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, bail};
use sqlx::migrate::Migrator;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{Connection, Sqlite, SqlitePool, Transaction};

pub(super) const FILE: &str = "residua.db";
static MIGRATIONS: Migrator = sqlx::migrate!("./migrations");

#[derive(Clone)]
pub(super) struct Database {
    pub writer: SqlitePool,
    pub readers: SqlitePool,
}

/// Takes the lock that a server holds on its folder. `None` means that one does.
pub(super) fn try_lock(root: &Path) -> anyhow::Result<Option<File>> {
    let lock = File::create(root.join("server.lock"))?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => Ok(None),
        other => other.map(|()| Some(lock)).context("cannot lock it"),
    }
}

pub(super) fn options(file: &Path) -> SqliteConnectOptions {
    let options = SqliteConnectOptions::new().filename(file).foreign_keys(true).busy_timeout(Duration::from_secs(30));
    // A page of rows fits, so that SQLite's thread does not wait for its reader.
    options.row_buffer_size(1024)
}

impl Database {
    /// Creates or migrates the database, which only the holder of the server's lock may do.
    pub async fn open(root: &Path, has_lock: bool) -> anyhow::Result<Self> {
        let options = options(&root.join(FILE))
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full);
        let pool = |size| SqlitePoolOptions::new().max_connections(size).test_before_acquire(false);
        // On a full disk SQLite rolls back by itself, and sqlx would believe the transaction open for ever.
        let writer = pool(1).acquire_timeout(Duration::from_secs(120)).after_release(|connection, _| {
            Box::pin(async move { connection.ping().await.map(|()| !connection.is_in_transaction()) })
        });
        let writer = writer.connect_with(options.clone()).await?;
        let version = sqlx::query_scalar("SELECT max(version) FROM _sqlx_migrations").fetch_one(&writer).await;
        let (version, newest) =
            (version.unwrap_or(0i64), MIGRATIONS.iter().map(|step| step.version).max().unwrap_or(0));
        if version > newest {
            bail!("it was written by a newer version of Residua");
        } else if version < newest {
            let _lock = match has_lock {
                true => None,
                false => {
                    Some(try_lock(root)?.context("an older version of the server is using it; restart that first")?)
                }
            };
            MIGRATIONS.run(&writer).await.context("cannot migrate the database")?;
        }
        Ok(Self { writer, readers: pool(4).connect_with(options.read_only(true)).await? })
    }

    /// `residua user` writes too, so the write lock is taken before anything is read.
    pub async fn begin(&self) -> sqlx::Result<Transaction<'static, Sqlite>> {
        self.writer.begin_with("BEGIN IMMEDIATE").await
    }

    pub async fn close(&self) {
        self.readers.close().await;
        self.writer.close().await;
    }
}

pub fn is_disk_full(error: &sqlx::Error) -> bool {
    // SQLITE_FULL, and SQLITE_IOERR_SHMSIZE for a write-ahead log whose index cannot grow.
    const CODES: [&str; 2] = ["13", "4874"];
    match error {
        sqlx::Error::Io(error) => crate::job::is_disk_full(error),
        _ => error.as_database_error().and_then(|error| error.code()).is_some_and(|code| CODES.contains(&&*code)),
    }
}
