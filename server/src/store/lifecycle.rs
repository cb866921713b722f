//! Every change of a job's state. Each applies only from the state that it expects, so of two that
//! race, one wins and the other reports false.

use std::fs::{self, File};

use serde_json::Value;
use solver_core::{Case, Estimate, Outcome};
use sqlx::sqlite::SqliteArguments;
use sqlx::types::Json;
use sqlx::{Result, Sqlite};
use tempfile::TempDir;

use super::{JobNumber, JobRow, Store, events};
use crate::job::{self, EventBody, JobResult, State};
use crate::scheduler::Resources;

pub struct NewJob {
    pub case: Case,
    pub estimate: Estimate,
    pub claim: Resources,
    pub idempotency_key: Option<String>,
    pub fingerprint: String,
    /// Complete and on disk; it becomes the job folder.
    pub folder: TempDir,
}

pub enum Insertion {
    Created(JobRow),
    /// The job that already has this idempotency key.
    Existing(JobRow),
}

impl Store {
    /// When this returns, the job survives a power cut.
    pub async fn insert(&self, new: NewJob) -> Result<Insertion> {
        let mut transaction = self.writer.begin().await?;
        let with_same_key = sqlx::query_as("SELECT * FROM jobs WHERE idempotency_key = ?").bind(&new.idempotency_key);
        if let Some(existing) = with_same_key.fetch_optional(&mut *transaction).await? {
            return Ok(Insertion::Existing(existing));
        }
        let mut row: JobRow = sqlx::query_as(
            "INSERT INTO jobs (id, name, kind, threads, memory_bytes, created_at, idempotency_key, fingerprint, estimate_json, case_json)
             VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) RETURNING *",
        )
        .bind(uuid::Uuid::new_v4().to_string())
        .bind(new.case.name())
        .bind(new.case.kind())
        .bind(new.claim.threads as i64)
        .bind(new.claim.memory_bytes.min(i64::MAX as u64) as i64)
        .bind(job::now())
        .bind(&new.idempotency_key)
        .bind(&new.fingerprint)
        .bind(Json(new.estimate))
        .bind(Json(new.case.effective()))
        .fetch_one(&mut *transaction)
        .await?;
        row.last_seq = events::append(&mut transaction, row.number, &[EventBody::entered(State::Queued, None)]).await?;

        let (folder, jobs) = (self.folder(&row.id).0, self.root.join("jobs"));
        fs::rename(new.folder.path(), &folder)?;
        let commit = async {
            tokio::task::spawn_blocking(|| File::open(jobs)?.sync_all()).await.map_err(std::io::Error::other)??;
            transaction.commit().await
        };
        if let Err(error) = commit.await {
            let _ = fs::remove_dir_all(folder);
            return Err(error);
        }
        Ok(Insertion::Created(row))
    }

    pub async fn start(&self, job: JobNumber) -> Result<bool> {
        let update = sqlx::query(
            "UPDATE jobs SET state = 'running', started_at = ?, attempts = attempts + 1, log_offset = 0
             WHERE number = ? AND state = 'queued'",
        );
        self.change(job, update.bind(job::now()).bind(job), EventBody::entered(State::Running, None)).await
    }

    /// A job that somebody has asked to cancel is not queued again.
    pub async fn requeue(&self, job: JobNumber, why: &str) -> Result<bool> {
        let update = sqlx::query(
            "UPDATE jobs SET state = 'queued', started_at = NULL WHERE number = ? AND state = 'running' AND NOT cancel_requested",
        );
        self.change(job, update.bind(job), EventBody::entered(State::Queued, Some(why.to_owned()))).await
    }

    pub async fn finish(&self, job: JobNumber, from: State, result: &JobResult) -> Result<bool> {
        let update =
            sqlx::query("UPDATE jobs SET state = ?, finished_at = ?, result_json = ? WHERE number = ? AND state = ?");
        let update = update.bind(result.state).bind(job::now()).bind(Json(result)).bind(job).bind(from);
        self.change(job, update, EventBody::ended(result)).await
    }

    /// Ends a job for which no worker wrote a result.
    pub async fn abandon(&self, job: JobNumber, from: State, outcome: Outcome) -> Result<bool> {
        let query = sqlx::query_as("SELECT id, case_json FROM jobs WHERE number = ?").bind(job);
        let Some((id, Json(case))): Option<(String, Json<Value>)> = query.fetch_optional(&self.readers).await? else {
            return Ok(false);
        };
        let (result, output) = (JobResult::new(outcome, case, None), self.folder(&id).output());
        let has_ended = self.finish(job, from, &result).await?;
        if has_ended
            && let Err(error) = fs::create_dir(&output.0)
                .or(fs::metadata(&output.0).map(drop))
                .and_then(|()| output.write_result(&result))
        {
            tracing::warn!(job = id, %error, "result.json could not be written; the database has the result");
        }
        Ok(has_ended)
    }

    /// Records the wish, so that it outlives a restart. False if the job is not running.
    pub async fn request_cancel(&self, job: JobNumber) -> Result<bool> {
        let update = sqlx::query("UPDATE jobs SET cancel_requested = 1 WHERE number = ? AND state = 'running'");
        Ok(update.bind(job).execute(&self.writer).await?.rows_affected() == 1)
    }

    /// Removes a job that has ended, with its events and files. False for any other.
    pub async fn delete(&self, job: &JobRow) -> Result<bool> {
        let delete = sqlx::query("DELETE FROM jobs WHERE number = ? AND result_json IS NOT NULL");
        if delete.bind(job.number).execute(&self.writer).await?.rows_affected() == 0 {
            return Ok(false);
        }
        self.watchers.wake(job.number);
        if let Err(error) = tokio::fs::remove_dir_all(self.folder(&job.id).0).await {
            tracing::warn!(job = job.id, %error, "the folder of a deleted job could not be removed");
        }
        Ok(true)
    }

    async fn change(
        &self,
        job: JobNumber,
        update: sqlx::query::Query<'_, Sqlite, SqliteArguments>,
        event: EventBody,
    ) -> Result<bool> {
        let mut transaction = self.writer.begin().await?;
        if update.execute(&mut *transaction).await?.rows_affected() == 0 {
            return Ok(false);
        }
        events::append(&mut transaction, job, &[event]).await?;
        transaction.commit().await?;
        self.watchers.wake(job);
        Ok(true)
    }
}
