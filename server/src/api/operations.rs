//! Routes for whoever runs the server.

use axum::Json;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;
use serde::Serialize;
use utoipa::ToSchema;

use super::App;
use super::problem::Problem;
use crate::job;
use crate::scheduler::Resources;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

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
    cores: usize,
    cores_in_use: usize,
    /// The memory that all jobs together may use.
    memory_bytes: u64,
    /// The memory that is set aside for running jobs.
    memory_in_use_bytes: u64,
    /// The number of running jobs.
    running: usize,
    /// The number of queued jobs.
    queued: i64,
}

/// Show the use of cores and memory
#[utoipa::path(get, path = "/status", tag = "operations", responses((status = 200, description = "The load.", body = Status)))]
pub async fn status(State(app): State<App>) -> Result<Json<Status>, Problem> {
    let (budget, running) = (app.executor.budget, app.executor.running().await?);
    let used = Resources::total(&running);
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

/// Get metrics for Prometheus
#[utoipa::path(
    get, path = "/metrics", tag = "operations",
    responses((status = 200, description = "Jobs by state, and the use of cores and memory.", body = String, content_type = "application/openmetrics-text"))
)]
pub async fn metrics(State(app): State<App>) -> Result<impl IntoResponse, Problem> {
    let mut registry = Registry::with_prefix("residua");
    let jobs = Family::<[(&str, String); 1], Gauge>::default();
    for state in job::State::ALL {
        let count = app.store.count(state).await?;
        jobs.get_or_create(&[("state", state.to_string())]).set(count);
    }
    registry.register("jobs", "Stored jobs by state", jobs);
    let Json(load) = status(State(app)).await?;
    for (name, help, value) in [
        ("cores", "Cores that jobs may use", load.cores as f64),
        ("cores_in_use", "Cores held by running jobs", load.cores_in_use as f64),
        ("memory_bytes", "Memory that jobs may use", load.memory_bytes as f64),
        ("memory_in_use_bytes", "Memory set aside for running jobs", load.memory_in_use_bytes as f64),
    ] {
        registry.register(name, help, ConstGauge::new(value));
    }
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry).map_err(std::io::Error::other)?;
    Ok(([(CONTENT_TYPE, OPEN_METRICS)], text))
}
