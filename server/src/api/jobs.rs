//! Listing, showing, cancelling and deleting jobs.

use std::time::Duration;

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use solver_core::{Artifact, Estimate, StopReason, Verdict};
use utoipa::{IntoParams, ToSchema};

use super::App;
use super::problem::{MEDIA_TYPE, Problem};
use super::submit::CaseSchema;
use crate::job::{self, Provenance};
use crate::store::{Filter, JobRow};

const DEFAULT_PAGE: u32 = 50;
const LARGEST_PAGE: u32 = 1000;
/// How long a request to cancel waits, so that its reply can show the final state.
const CANCEL_WAIT: Duration = Duration::from_secs(2);

/// A job. It has the keys of `result.json`, which are null or empty until it ends.
#[derive(Serialize, ToSchema)]
pub struct Job {
    id: String,
    /// The `name` in the case.
    name: Option<String>,
    kind: String,
    state: job::State,
    stop_reason: Option<StopReason>,
    /// What happened and, after a failure, what to try.
    message: Option<String>,
    /// Named numbers. One that is not finite is null.
    #[schema(value_type = BTreeMap<String, Option<f64>>)]
    summary: Map<String, Value>,
    /// Reasons to doubt the result.
    warnings: Vec<String>,
    artifacts: Vec<Artifact>,
    expectations: Vec<Verdict>,
    /// The case with every default filled in.
    #[schema(value_type = CaseSchema)]
    case: Value,
    provenance: Option<Provenance>,
    estimate: Estimate,
    /// The threads that the job gets.
    threads: u32,
    /// The `seq` of the newest event.
    last_seq: u64,
    #[schema(format = DateTime)]
    created_at: String,
    #[schema(format = DateTime)]
    started_at: Option<String>,
    #[schema(format = DateTime)]
    finished_at: Option<String>,
}

impl From<JobRow> for Job {
    fn from(row: JobRow) -> Self {
        let (outcome, provenance) = row.result_json.map(|result| (result.0.outcome, result.0.provenance)).unzip();
        let (stop_reason, message, summary, warnings, artifacts, expectations) = outcome
            .map(|end| {
                (Some(end.stop_reason), Some(end.message), end.summary, end.warnings, end.artifacts, end.expectations)
            })
            .unwrap_or_default();
        Self {
            id: row.id,
            name: row.name,
            kind: row.kind,
            state: row.state,
            stop_reason,
            message,
            summary,
            warnings,
            artifacts,
            expectations,
            case: row.case_json.0,
            provenance: provenance.flatten(),
            estimate: row.estimate_json.0,
            threads: row.threads,
            last_seq: row.last_seq,
            created_at: row.created_at,
            started_at: row.started_at,
            finished_at: row.finished_at,
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ListQuery {
    /// Only jobs in this state.
    #[param(inline)]
    state: Option<job::State>,
    /// Only jobs of this kind.
    kind: Option<String>,
    /// Part of the name, or the start of the id.
    search: Option<String>,
    /// The most jobs in the reply: 50 by default, and never more than 1000.
    #[param(minimum = 1)]
    limit: Option<u32>,
    /// The `next` of the page before.
    cursor: Option<String>,
}

/// A page of jobs, newest first.
#[derive(Serialize, ToSchema)]
pub struct JobList {
    jobs: Vec<Job>,
    /// The `cursor` of the next page; null on the last.
    next: Option<String>,
}

/// List jobs
#[utoipa::path(
    get, path = "/jobs", tag = "jobs", params(ListQuery),
    responses(
        (status = 200, description = "A page of jobs, newest first.", body = JobList),
        (status = 400, description = "A parameter is malformed.", body = Problem, content_type = MEDIA_TYPE),
    )
)]
pub async fn list(State(app): State<App>, Query(query): Query<ListQuery>) -> Result<Json<JobList>, Problem> {
    let before = query.cursor.map_or(Ok(i64::MAX), |cursor| cursor.parse());
    let before =
        before.map_err(|_| Problem::new(StatusCode::BAD_REQUEST, "The cursor is not one that this server gave."))?;
    let limit = query.limit.unwrap_or(DEFAULT_PAGE).clamp(1, LARGEST_PAGE);
    let filter = Filter {
        state: query.state,
        kind: query.kind.as_deref(),
        search: query.search.as_deref(),
        before,
        limit: limit + 1,
    };
    let mut rows = app.store.jobs(filter).await?;
    let has_more = rows.len() > limit as usize;
    rows.truncate(limit as usize);
    let next = rows.last().filter(|_| has_more).map(|row| row.number.to_string());
    Ok(Json(JobList { jobs: rows.into_iter().map(Job::from).collect(), next }))
}

/// Show a job
#[utoipa::path(
    get, path = "/jobs/{id}", tag = "jobs", params(("id" = String, Path)),
    responses(
        (status = 200, description = "The job.", body = Job),
        (status = 404, description = "There is no such job.", body = Problem, content_type = MEDIA_TYPE),
    )
)]
pub async fn show(State(app): State<App>, Path(id): Path<String>) -> Result<Json<Job>, Problem> {
    Ok(Json(app.job(&id).await?.into()))
}

/// Cancel a job
///
/// The reply waits for the job to stop. A job that finishes first keeps its result.
#[utoipa::path(
    post, path = "/jobs/{id}/cancel", tag = "jobs", params(("id" = String, Path)),
    responses(
        (status = 200, description = "The job.", body = Job),
        (status = 404, description = "There is no such job.", body = Problem, content_type = MEDIA_TYPE),
        (status = 409, description = "The job had already succeeded or failed.", body = Problem, content_type = MEDIA_TYPE),
    )
)]
pub async fn cancel(State(app): State<App>, Path(id): Path<String>) -> Result<Json<Job>, Problem> {
    let row = app.job(&id).await?;
    if matches!(row.state, job::State::Succeeded | job::State::Failed) {
        return Err(Problem::new(StatusCode::CONFLICT, format!("The job has already {}.", row.state)));
    }
    let (number, executor) = (row.number, app.executor.clone());
    let mut changes = app.store.watchers.subscribe(number);
    // In a task of its own, so that a client that hangs up cannot stop it halfway.
    tokio::spawn(async move { executor.cancel(&row).await }).await??;
    let ended = async {
        while matches!(app.store.state(number).await, Ok(Some(job::State::Running))) && changes.changed().await.is_ok()
        {
        }
    };
    let _ = tokio::time::timeout(CANCEL_WAIT, ended).await;
    show(State(app), Path(id)).await
}

/// Delete a job
///
/// Removes a job that has ended, with its history and its files.
#[utoipa::path(
    delete, path = "/jobs/{id}", tag = "jobs", params(("id" = String, Path)),
    responses(
        (status = 204, description = "The job is gone."),
        (status = 404, description = "There is no such job.", body = Problem, content_type = MEDIA_TYPE),
        (status = 409, description = "The job has not ended.", body = Problem, content_type = MEDIA_TYPE),
    )
)]
pub async fn delete(State(app): State<App>, Path(id): Path<String>) -> Result<StatusCode, Problem> {
    let row = app.job(&id).await?;
    let state = row.state;
    if tokio::spawn(async move { app.store.delete(&row).await }).await?? || state.has_ended() {
        Ok(StatusCode::NO_CONTENT)
    } else {
        Err(Problem::new(StatusCode::CONFLICT, format!("The job is {state}. Cancel it first.")))
    }
}
