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
    let (budget, used) = (app.executor.budget, Resources::total(&app.executor.running().await?));
    for (name, help, value) in [
        ("cores", "Cores that jobs may use", budget.threads as f64),
        ("cores_in_use", "Cores held by running jobs", used.threads as f64),
        ("memory_bytes", "Memory that jobs may use", budget.memory_bytes as f64),
        ("memory_in_use_bytes", "Memory set aside for running jobs", used.memory_bytes as f64),
    ] {
        registry.register(name, help, ConstGauge::new(value));
    }
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry).map_err(std::io::Error::other)?;
    Ok(([(CONTENT_TYPE, OPEN_METRICS)], text))
}
