//! What was sent for a job, so that it can be edited and run again.

use std::fs;

use axum::Json;
use axum::extract::{Path, State};
use serde::Serialize;
use solver_core::Artifact;
use utoipa::ToSchema;

use super::App;
use super::problem::{MEDIA_TYPE, Problem};

/// A job's case as it was written.
#[derive(Serialize, ToSchema)]
pub struct Source {
    /// The case in TOML or JSON, with its comments. Where the server has not kept that, the effective case.
    text: String,
    /// The files that it names. `files_from` lets another job use them.
    files: Vec<Artifact>,
}

/// Get a job's case as it was sent
#[utoipa::path(
    get, path = "/jobs/{id}/source", tag = "jobs", params(("id" = String, Path)),
    responses(
        (status = 200, description = "The case and the names of its files.", body = Source),
        (status = 404, description = "There is no such job.", body = Problem, content_type = MEDIA_TYPE),
    )
)]
pub async fn source(State(app): State<App>, Path(id): Path<String>) -> Result<Json<Source>, Problem> {
    let folder = app.store.folder(&app.job(&id).await?.id);
    let read = move || {
        let order = folder.read_order()?;
        let describe = |(name, path)| Ok(Artifact::new(name, fs::metadata(folder.0.join(path))?.len()));
        let files = order.files.into_iter().map(describe).collect::<std::io::Result<_>>()?;
        let text = order.source.unwrap_or_else(|| toml::to_string(&order.case).unwrap_or(format!("{:#}", order.case)));
        Ok(Json(Source { text, files }))
    };
    tokio::task::spawn_blocking(read).await?
}
