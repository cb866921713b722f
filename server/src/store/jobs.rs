//! Reading jobs.

use serde_json::Value;
use solver_core::Estimate;
use sqlx::types::Json;
use sqlx::{FromRow, QueryBuilder, Result};

use super::{JobNumber, Store};
use crate::job::{JobResult, State};
use crate::scheduler::Resources;

#[derive(FromRow)]
pub struct JobRow {
    pub number: JobNumber,
    pub id: String,
    pub name: Option<String>,
    pub kind: String,
    pub state: State,
    pub threads: u32,
    pub created_at: String,
    pub started_at: Option<String>,
    pub finished_at: Option<String>,
    pub last_seq: u64,
    pub fingerprint: String,
    pub estimate_json: Json<Estimate>,
    pub case_json: Json<Value>,
    pub result_json: Option<Json<JobResult>>,
}

/// What the executor needs of a job that is queued or running.
#[derive(Clone, FromRow)]
pub struct ActiveJob {
    pub number: JobNumber,
    pub id: String,
    threads: u32,
    memory_bytes: u64,
    pub attempts: u32,
    pub cancel_requested: bool,
    pub log_offset: u64,
}

impl ActiveJob {
    pub fn claim(&self) -> Resources {
        Resources { threads: self.threads as usize, memory_bytes: self.memory_bytes }
    }
}

pub struct Filter<'a> {
    pub state: Option<State>,
    pub kind: Option<&'a str>,
    /// Part of the name, or the start of the id.
    pub search: Option<&'a str>,
    pub id_prefix: Option<&'a str>,
    pub before: JobNumber,
    pub limit: u32,
}

impl Store {
    pub async fn job(&self, id: &str) -> Result<Option<JobRow>> {
        sqlx::query_as("SELECT * FROM jobs WHERE id = ?").bind(id).fetch_optional(&self.readers).await
    }

    /// `None` if the job has been deleted.
    pub async fn state(&self, job: JobNumber) -> Result<Option<State>> {
        sqlx::query_scalar("SELECT state FROM jobs WHERE number = ?").bind(job).fetch_optional(&self.readers).await
    }

    /// Newest first.
    pub async fn jobs(&self, filter: Filter<'_>) -> Result<Vec<JobRow>> {
        let mut query = QueryBuilder::new("SELECT * FROM jobs WHERE number < ");
        query.push_bind(filter.before);
        if let Some(state) = filter.state {
            query.push(" AND state = ").push_bind(state);
        }
        if let Some(kind) = filter.kind {
            query.push(" AND kind = ").push_bind(kind);
        }
        if let Some(start) = filter.id_prefix {
            // A range, which the index on ids can answer.
            query.push(" AND id >= ").push_bind(start).push(" AND id < ").push_bind(format!("{start}~"));
        }
        if let Some(text) = filter.search {
            query
                .push(" AND (instr(lower(name), lower(")
                .push_bind(text)
                .push(")) OR instr(id, ")
                .push_bind(text)
                .push(") = 1)");
        }
        query.push(" ORDER BY number DESC LIMIT ").push_bind(filter.limit);
        query.build_query_as().fetch_all(&self.readers).await
    }

    /// Oldest first.
    pub async fn active_jobs(&self, state: State, limit: u32) -> Result<Vec<ActiveJob>> {
        sqlx::query_as(
            "SELECT number, id, threads, memory_bytes, attempts, cancel_requested, log_offset
             FROM jobs WHERE state = ? ORDER BY number LIMIT ?",
        )
        .bind(state)
        .bind(limit)
        .fetch_all(&self.readers)
        .await
    }

    pub async fn count(&self, state: State) -> Result<i64> {
        sqlx::query_scalar("SELECT count(*) FROM jobs WHERE state = ?").bind(state).fetch_one(&self.readers).await
    }
}
