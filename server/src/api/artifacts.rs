//! Downloads of result files and frames.

use axum::body::Body;
use axum::extract::{Path, Request, State};
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderValue, StatusCode};
use axum::response::Response;
use tower_http::services::ServeFile;

use super::App;
use super::problem::{MEDIA_TYPE, Problem};
use crate::job::OutputFolder;

/// Download a result file
///
/// Any name in the job's `artifacts`, or `result.json`. A `Range` header gives part of the file.
#[utoipa::path(
    get, path = "/jobs/{id}/artifacts/{name}", tag = "jobs",
    params(("id" = String, Path), ("name" = String, Path, example = "solution.mtx")),
    responses(
        (status = 200, description = "The file.", content_type = "*/*"),
        (status = 206, description = "The range that was asked for.", content_type = "*/*"),
        (status = 404, description = "There is no such job or file.", body = Problem, content_type = MEDIA_TYPE),
        (status = 416, description = "The range lies outside the file.", body = Problem, content_type = MEDIA_TYPE),
    )
)]
pub async fn download(
    State(app): State<App>,
    Path((id, name)): Path<(String, String)>,
    request: Request,
) -> Result<Response, Problem> {
    let job = app.job(&id).await?;
    let Some(path) = app.store.folder(&job.id).output().artifact(&name).filter(|path| path.is_file()) else {
        let detail = match job.result_json {
            None => format!("The job is {} and has no such file yet.", job.state),
            Some(result) => {
                let names: Vec<&str> = result
                    .outcome
                    .artifacts
                    .iter()
                    .map(|artifact| artifact.name.as_str())
                    .chain([OutputFolder::RESULT])
                    .collect();
                format!("The job has no such file. It has {}.", names.join(", "))
            }
        };
        return Err(Problem::new(StatusCode::NOT_FOUND, detail));
    };
    let mut response = ServeFile::new(path).try_call(request).await?.map(Body::new);
    let headers = response.headers_mut();
    if name.ends_with(".mtx") {
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("text/plain"));
    }
    // Whatever a result holds, a browser shows it and never runs it.
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox"));
    // A running job writes some files again.
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("private, no-cache"));
    Ok(response)
}

/// Get a frame
///
/// The fields of one moment, reduced for a screen. Each `frame` event names one by its `step`.
#[utoipa::path(
    get, path = "/jobs/{id}/frames/{step}", tag = "events", params(("id" = String, Path), ("step" = u64, Path)),
    responses(
        (status = 200, description = "The frame: its `variables`, and their values on a `lattice`, a `surface` or both.", body = Object),
        (status = 400, description = "The step is not a number.", body = Problem, content_type = MEDIA_TYPE),
        (status = 404, description = "There is no such job or frame.", body = Problem, content_type = MEDIA_TYPE),
    )
)]
pub async fn frame(
    State(app): State<App>,
    Path((id, step)): Path<(String, u64)>,
    request: Request,
) -> Result<Response, Problem> {
    let path = app.store.folder(&app.job(&id).await?.id).output().frame(step);
    if !path.is_file() {
        return Err(Problem::new(StatusCode::NOT_FOUND, "The job has no frame of this step."));
    }
    let mut response = ServeFile::new(path).try_call(request).await?.map(Body::new);
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("private, no-cache"));
    Ok(response)
}
