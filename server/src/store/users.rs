//! Users, their tokens and their browsers' sessions. Only hashes of secrets are stored. The secrets
//! are 256 random bits, so a fast hash is enough.

use std::path::Path;
use std::time::Duration;

use sha2::{Digest, Sha256};
use sqlx::{FromRow, Result};

use super::database::{self, Database};
use crate::policy::Quota;
use crate::{job, scheduler};

#[derive(Clone, FromRow)]
pub struct User {
    pub name: String,
    pub is_admin: bool,
    token_hash: Option<String>,
    pub created_at: String,
    #[sqlx(flatten)]
    pub quota: Quota,
    used_core_seconds: f64,
    used_at: f64,
}

impl User {
    pub fn is_removed(&self) -> bool {
        self.token_hash.is_none()
    }

    /// The use by jobs that have ended, decayed up to now.
    pub fn used_core_seconds(&self) -> f64 {
        scheduler::decayed(self.used_core_seconds, epoch_seconds() - self.used_at)
    }
}

/// The hash of what a request proves itself with.
#[derive(Clone)]
pub enum Credential {
    Token(String),
    Session(String),
}

impl Credential {
    pub fn token(secret: &str) -> Self {
        Self::Token(hash(secret))
    }

    pub fn session(secret: &str) -> Self {
        Self::Session(hash(secret))
    }
}

fn hash(secret: &str) -> String {
    job::hex(&Sha256::digest(secret))
}

fn new_secret(prefix: &str) -> Result<String> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(|error| std::io::Error::other(error.to_string()))?;
    Ok(format!("{prefix}{}", job::hex(&bytes)))
}

/// The prefix lets scanners for leaked secrets know one.
fn new_token() -> Result<String> {
    new_secret("residua_")
}

fn epoch_seconds() -> f64 {
    jiff::Timestamp::now().as_millisecond() as f64 / 1000.0
}

pub struct Users(Database);

impl Users {
    pub const SESSION_LIFE: Duration = Duration::from_secs(30 * 86_400);

    pub(super) fn new(database: Database) -> Self {
        Self(database)
    }

    /// For the command line. It works beside a running server, which sees each change at once.
    pub async fn open(root: &Path) -> anyhow::Result<Self> {
        std::fs::create_dir_all(root)?;
        Ok(Self(Database::open(root, false).await?))
    }

    pub fn has_store(root: &Path) -> bool {
        root.join(database::FILE).is_file()
    }

    pub async fn close(&self) {
        self.0.close().await;
    }

    /// Removed users too.
    pub async fn all(&self) -> Result<Vec<User>> {
        sqlx::query_as("SELECT * FROM users ORDER BY name").fetch_all(&self.0.readers).await
    }

    /// Whether there has ever been a user. Removing the last one does not open the server to everybody.
    pub async fn are_in_force(&self) -> Result<bool> {
        sqlx::query_scalar("SELECT EXISTS (SELECT 1 FROM users)").fetch_one(&self.0.readers).await
    }

    pub async fn named(&self, name: &str) -> Result<Option<User>> {
        sqlx::query_as("SELECT * FROM users WHERE name = ?").bind(name).fetch_optional(&self.0.readers).await
    }

    pub async fn identify(&self, credential: &Credential) -> Result<Option<User>> {
        let query = match credential {
            Credential::Token(hash) => sqlx::query_as("SELECT * FROM users WHERE token_hash = ?").bind(hash),
            Credential::Session(hash) => sqlx::query_as(
                "SELECT users.* FROM sessions JOIN users USING (token_hash) WHERE secret_hash = ? AND expires_at > ?",
            )
            .bind(hash)
            .bind(job::now()),
        };
        query.fetch_optional(&self.0.readers).await
    }

    /// Returns the token, or `None` if the name is taken. A removed user comes back with their jobs.
    pub async fn add(&self, name: &str, is_admin: bool) -> Result<Option<String>> {
        let token = new_token()?;
        let insert = sqlx::query(
            "INSERT INTO users (name, is_admin, token_hash, created_at) VALUES (?, ?, ?, ?)
             ON CONFLICT (name) DO UPDATE SET is_admin = excluded.is_admin, token_hash = excluded.token_hash WHERE token_hash IS NULL",
        );
        let done = insert.bind(name).bind(is_admin).bind(hash(&token)).bind(job::now()).execute(&self.0.writer).await?;
        Ok((done.rows_affected() == 1).then_some(token))
    }

    /// Returns the new token, or `None` if there is no such user.
    pub async fn rotate(&self, name: &str) -> Result<Option<String>> {
        let token = new_token()?;
        Ok(self.set_token(name, Some(hash(&token))).await?.then_some(token))
    }

    /// False if there is no such user.
    pub async fn remove(&self, name: &str) -> Result<bool> {
        self.set_token(name, None).await
    }

    async fn set_token(&self, name: &str, hash: Option<String>) -> Result<bool> {
        let update = sqlx::query("UPDATE users SET token_hash = ? WHERE name = ? AND token_hash IS NOT NULL");
        Ok(update.bind(hash).bind(name).execute(&self.0.writer).await?.rows_affected() == 1)
    }

    pub async fn update(&self, user: &User) -> Result<()> {
        let update = sqlx::query(
            "UPDATE users SET is_admin = ?, quota_jobs = ?, quota_cores = ?, quota_bytes = ? WHERE name = ?",
        );
        let Quota { jobs, cores, storage_bytes } = user.quota;
        let update = update.bind(user.is_admin).bind(jobs).bind(cores).bind(storage_bytes.map(|bytes| bytes as i64));
        update.bind(&user.name).execute(&self.0.writer).await.map(drop)
    }

    pub async fn charge(&self, name: &str, core_seconds: f64) -> Result<()> {
        let mut transaction = self.0.begin().await?;
        let user: User =
            sqlx::query_as("SELECT * FROM users WHERE name = ?").bind(name).fetch_one(&mut *transaction).await?;
        let update = sqlx::query("UPDATE users SET used_core_seconds = ?, used_at = ? WHERE name = ?");
        update
            .bind(user.used_core_seconds() + core_seconds)
            .bind(epoch_seconds())
            .bind(name)
            .execute(&mut *transaction)
            .await?;
        transaction.commit().await
    }

    /// Returns the session's secret.
    pub async fn sign_in(&self, user: &User) -> Result<String> {
        let (secret, expires_at) = (new_secret("")?, job::time_text(jiff::Timestamp::now() + Self::SESSION_LIFE));
        let mut transaction = self.0.begin().await?;
        sqlx::query("DELETE FROM sessions WHERE expires_at <= ?").bind(job::now()).execute(&mut *transaction).await?;
        let insert = sqlx::query("INSERT INTO sessions VALUES (?, ?, ?)");
        insert.bind(hash(&secret)).bind(&user.token_hash).bind(expires_at).execute(&mut *transaction).await?;
        transaction.commit().await.map(|()| secret)
    }

    pub async fn sign_out(&self, credential: &Credential) -> Result<()> {
        let Credential::Session(hash) = credential else { return Ok(()) };
        sqlx::query("DELETE FROM sessions WHERE secret_hash = ?").bind(hash).execute(&self.0.writer).await.map(drop)
    }
}
