//! The jobs of a sweep, together.

use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::{IntoParams, ToSchema};

use super::App;
use super::access::Caller;
use super::history::{CSV, Format};
use super::problem::{MEDIA_TYPE, Problem};
use super::resume::{changed_case, read_options};
use crate::job;
use crate::store::JobRow;
use crate::study::{Row, Table};

/// The jobs that one case's `sweep` made.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Sweep {
    pub id: String,
    /// The `name` in the case.
    pub name: Option<String>,
    pub kind: String,
    pub owner: Option<String>,
    #[serde(flatten)]
    pub table: Table,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct SweepQuery {
    /// `csv` gives the rows as a table. So does `Accept: text/csv`.
    #[param(inline)]
    format: Option<Format>,
}

/// Which jobs to run again, and how.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Rerun {
    /// Also those that were cancelled.
    cancelled: bool,
    /// New values by dotted key, such as `solver.max_iterations`.
    #[schema(value_type = Object)]
    set: Map<String, Value>,
}

impl App {
    async fn sweep_jobs(&self, id: &str) -> Result<Vec<JobRow>, Problem> {
        let jobs = self.store.sweep(id).await?;
        if jobs.is_empty() {
            Err(Problem::new(StatusCode::NOT_FOUND, "There is no sweep with this id."))
        } else {
            Ok(jobs)
        }
    }

    async fn sweep(&self, id: String) -> Result<Sweep, Problem> {
        let jobs = self.sweep_jobs(&id).await?;
        let (name, kind, owner) = (jobs[0].name.clone(), jobs[0].kind.clone(), jobs[0].owner.clone());
        let row = |job: JobRow| {
            let parameters = job.sweep_json.map(|place| place.0.parameters).unwrap_or_default();
            Row::new(job.id, parameters, job.state, job.result_json.map(|result| result.0.outcome))
        };
        Ok(Sweep { id, name, kind, owner, table: Table::new(jobs.into_iter().map(row).collect()) })
    }
}

/// Show a sweep
///
/// One row for each combination of the swept values, with its job's summary.
#[utoipa::path(
    get, path = "/sweeps/{id}", tag = "sweeps", operation_id = "show_sweep", params(("id" = String, Path), SweepQuery),
    responses(
        (status = 200, description = "The table.", content((Sweep = "application/json"), (String = "text/csv"))),
        (status = 404, description = "There is no such sweep.", body = Problem, content_type = MEDIA_TYPE),
    )
)]
pub async fn show(
    State(app): State<App>,
    Path(id): Path<String>,
    Query(query): Query<SweepQuery>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let sweep = app.sweep(id).await?;
    Ok(match Format::chosen(query.format, &headers) {
        Format::Csv => ([(CONTENT_TYPE, CSV)], sweep.table.to_csv()).into_response(),
        Format::Json => Json(sweep).into_response(),
    })
}

/// Cancel a sweep
///
/// Cancels each of its jobs that has not ended.
#[utoipa::path(
    post, path = "/sweeps/{id}/cancel", tag = "sweeps", operation_id = "cancel_sweep", params(("id" = String, Path)),
    responses(
        (status = 200, description = "The sweep.", body = Sweep),
        (status = 404, description = "There is no such sweep.", body = Problem, content_type = MEDIA_TYPE),
    )
)]
pub async fn cancel(
    State(app): State<App>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
) -> Result<Json<Sweep>, Problem> {
    let mut jobs = app.sweep_jobs(&id).await?;
    jobs.iter().try_for_each(|job| caller.may_change(job))?;
    // The end of the queue first, so that no job starts on the cores of one that has just been cancelled.
    jobs.sort_by_key(|job| (job.state != job::State::Queued, -job.number));
    app.cancel_all(jobs).await?;
    Ok(Json(app.sweep(id).await?))
}

/// Run a sweep's failed jobs again
///
/// Each gets a new job in its row. A run in time goes on from its checkpoint, unless `set` makes it another run.
#[utoipa::path(
    post, path = "/sweeps/{id}/rerun", tag = "sweeps", params(("id" = String, Path)), request_body = Option<Rerun>,
    responses(
        (status = 200, description = "The sweep.", body = Sweep),
        (status = 404, description = "There is no such sweep.", body = Problem, content_type = MEDIA_TYPE),
        (status = 409, description = "No job has failed.", body = Problem, content_type = MEDIA_TYPE),
        (status = 413, description = "The request is past a limit.", body = Problem, content_type = MEDIA_TYPE),
        (status = 422, description = "A change is not valid.", body = Problem, content_type = MEDIA_TYPE),
    )
)]
pub async fn rerun(
    State(app): State<App>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
    body: Body,
) -> Result<Json<Sweep>, Problem> {
    let (Rerun { cancelled, set }, mut jobs) = (read_options(body).await?, app.sweep_jobs(&id).await?);
    jobs.iter().try_for_each(|job| caller.may_change(job))?;
    jobs.retain(|job| job.state == job::State::Failed || (cancelled && job.state == job::State::Cancelled));
    let Some(first) = jobs.first() else {
        let which = if cancelled { "failed or was cancelled" } else { "has failed" };
        return Err(Problem::new(StatusCode::CONFLICT, format!("No job of this sweep {which}.")));
    };
    // The rows stay their owner's when an admin runs them again.
    let owner = match &first.owner {
        Some(name) => Caller { user: app.store.users.named(name).await?, credential: None },
        None => Caller::default(),
    };
    let (preparer, asker) = (app.clone(), owner.clone());
    let prepare = move |earlier: &JobRow| {
        let case = changed_case(earlier, &set)?;
        let at = |case: &Value, key: &str| {
            case.pointer(&format!("/{}", key.replace(['.', '['], "/").replace(']', ""))).cloned()
        };
        let mut swept = earlier.sweep_json.iter().flat_map(|place| place.parameters.keys());
        if let Some(key) = swept.find(|key| at(case.effective(), key) != at(&earlier.case_json, key)) {
            return Err(Problem::new(
                StatusCode::UNPROCESSABLE_ENTITY,
                format!("`{key}` is swept, so it cannot be set."),
            ));
        }
        preparer.successor(earlier, &case, &asker, false)
    };
    let new = tokio::task::spawn_blocking(move || jobs.iter().map(prepare).collect::<Result<_, _>>()).await??;
    app.enqueue(new, &owner, None, String::new()).await?;
    Ok(Json(app.sweep(id).await?))
}
