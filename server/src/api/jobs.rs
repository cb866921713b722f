//! Listing, showing, cancelling and deleting jobs.

use std::time::Duration;

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::App;
use super::access::Caller;
use super::problem::{MEDIA_TYPE, Problem};
use super::view::Job;
use crate::job;
use crate::store::{Filter, JobRow};

const DEFAULT_PAGE: u32 = 50;
const LARGEST_PAGE: u32 = 1000;
const LONGEST_SEARCH: usize = 200;
/// How long a request to cancel waits, so that its reply can show the final state.
const CANCEL_WAIT: Duration = Duration::from_secs(2);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ListQuery {
    /// Only jobs in this state.
    #[param(inline)]
    state: Option<job::State>,
    /// Only jobs of this kind.
    kind: Option<String>,
    /// Only this user's jobs.
    owner: Option<String>,
    /// Only the jobs of the sweep with this id.
    sweep: Option<String>,
    /// Part of the name, or the start of the id.
    #[param(max_length = 200)]
    search: Option<String>,
    /// The start of the id.
    id: Option<String>,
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
    if query.search.as_ref().is_some_and(|text| text.chars().count() > LONGEST_SEARCH) {
        return Err(Problem::new(
            StatusCode::BAD_REQUEST,
            format!("`search` is limited to {LONGEST_SEARCH} characters."),
        ));
    }
    let limit = query.limit.unwrap_or(DEFAULT_PAGE).clamp(1, LARGEST_PAGE);
    let filter = Filter {
        state: query.state,
        kind: query.kind.as_deref(),
        owner: query.owner.as_deref(),
        sweep: query.sweep.as_deref(),
        search: query.search.as_deref(),
        id_prefix: query.id.as_deref(),
        before,
        limit: limit + 1,
    };
    let mut rows = app.store.jobs(filter).await?;
    let has_more = rows.len() > limit as usize;
    rows.truncate(limit as usize);
    let next = rows.last().filter(|_| has_more).map(|row| row.number.to_string());
    Ok(Json(JobList { jobs: app.describe_all(rows).await?, next }))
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
    Ok(Json(app.describe(app.job(&id).await?).await?))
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
pub async fn cancel(
    State(app): State<App>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
) -> Result<Json<Job>, Problem> {
    let row = app.job(&id).await?;
    caller.may_change(&row)?;
    if matches!(row.state, job::State::Succeeded | job::State::Failed) {
        return Err(Problem::new(StatusCode::CONFLICT, format!("The job has already {}.", row.state)));
    }
    app.cancel_all(vec![row]).await?;
    show(State(app), Path(id)).await
}

impl App {
    /// Waits a moment for those that run to stop.
    pub(super) async fn cancel_all(&self, jobs: Vec<JobRow>) -> Result<(), Problem> {
        let (numbers, executor) = (jobs.iter().map(|job| job.number).collect::<Vec<_>>(), self.executor.clone());
        // In a task of its own, so that a client that hangs up cannot stop it halfway.
        let cancel = tokio::spawn(async move {
            for job in jobs {
                executor.cancel(&job).await?;
            }
            Ok::<_, sqlx::Error>(())
        });
        cancel.await??;
        let ended = async {
            for number in numbers {
                let mut changes = self.store.watchers.subscribe(number);
                while matches!(self.store.state(number).await, Ok(Some(job::State::Running)))
                    && changes.changed().await.is_ok()
                {}
            }
        };
        let _ = tokio::time::timeout(CANCEL_WAIT, ended).await;
        Ok(())
    }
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
pub async fn delete(
    State(app): State<App>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
) -> Result<StatusCode, Problem> {
    let row = app.job(&id).await?;
    caller.may_change(&row)?;
    if !row.state.has_ended() {
        return Err(Problem::new(StatusCode::CONFLICT, format!("The job is {}. Cancel it first.", row.state)));
    }
    tokio::spawn(async move { app.store.delete(row.number, &row.id).await }).await??;
    Ok(StatusCode::NO_CONTENT)
}
