//! Routes for whoever runs the server.

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;

use super::App;
use super::problem::Problem;
use crate::job;
use crate::scheduler::Resources;

/// The server is up and can read its database.
#[derive(Serialize, ToSchema)]
pub struct Health {
    /// Always `ok`.
    status: &'static str,
    /// The version of Residua.
    version: &'static str,
}

/// Check that the server works
#[utoipa::path(get, path = "/healthz", tag = "operations", responses((status = 200, description = "It does.", body = Health)))]
pub async fn health(State(app): State<App>) -> Result<Json<Health>, Problem> {
    app.store.count(job::State::Running).await?;
    Ok(Json(Health { status: "ok", version: env!("CARGO_PKG_VERSION") }))
}

/// What the server has, and how much of it is in use.
#[derive(Serialize, ToSchema)]
pub struct Status {
    /// The version of Residua.
    version: &'static str,
    /// The cores that all jobs together may use.
    pub cores: usize,
    pub cores_in_use: usize,
    /// The memory that all jobs together may use.
    pub memory_bytes: u64,
    /// The memory that is set aside for running jobs.
    pub memory_in_use_bytes: u64,
    /// The number of running jobs.
    running: usize,
    /// The number of queued jobs.
    queued: i64,
}

/// Show the use of cores and memory
#[utoipa::path(get, path = "/status", tag = "operations", responses((status = 200, description = "The load.", body = Status)))]
pub async fn status(State(app): State<App>) -> Result<Json<Status>, Problem> {
    let (budget, running) = (app.executor.budget, app.executor.running().await?);
    let used = Resources::total(running.iter().copied());
    Ok(Json(Status {
        version: env!("CARGO_PKG_VERSION"),
        cores: budget.threads,
        cores_in_use: used.threads,
        memory_bytes: budget.memory_bytes,
        memory_in_use_bytes: used.memory_bytes,
        running: running.len(),
        queued: app.store.count(job::State::Queued).await?,
    }))
}
