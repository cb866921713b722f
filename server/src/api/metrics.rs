//! Metrics for Prometheus.

use std::time::Instant;

use axum::Json;
use axum::extract::{MatchedPath, Request, State};
use axum::http::header::CONTENT_TYPE;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use super::problem::Problem;
use super::{App, operations};
use crate::{job, machine};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

type Label = [(&'static str, String); 1];

#[derive(Clone)]
pub struct Traffic {
    replies: Family<Label, Counter>,
    seconds: Family<Label, Histogram>,
}

impl Default for Traffic {
    fn default() -> Self {
        let seconds =
            Family::new_with_constructor((|| Histogram::new(exponential_buckets(0.001, 4.0, 8))) as fn() -> _);
        Self { replies: Family::default(), seconds }
    }
}

pub async fn observe(State(app): State<App>, request: Request, next: Next) -> Response {
    let (route, started) = (request.extensions().get::<MatchedPath>().cloned(), Instant::now());
    let response = next.run(request).await;
    let route = route.as_ref().map_or("", MatchedPath::as_str).to_owned();
    // The route's pattern and never the address, so that nothing that a client sent is logged.
    tracing::debug!(route, status = response.status().as_u16(), took = ?started.elapsed(), "request");
    app.traffic.replies.get_or_create(&[("status", response.status().as_str().to_owned())]).inc();
    app.traffic.seconds.get_or_create(&[("route", route)]).observe(started.elapsed().as_secs_f64());
    response
}

/// Get metrics for Prometheus
#[utoipa::path(
    get, path = "/metrics", tag = "operations",
    responses((status = 200, description = "Jobs, requests, and the use of cores, memory and disk.", body = String, content_type = "application/openmetrics-text"))
)]
pub async fn metrics(State(app): State<App>) -> Result<impl IntoResponse, Problem> {
    let mut registry = Registry::with_prefix("residua");
    let jobs = Family::<Label, Gauge>::default();
    for state in job::State::ALL {
        let count = app.store.count(state).await?;
        jobs.get_or_create(&[("state", state.to_string())]).set(count);
    }
    registry.register("jobs", "Stored jobs by state", jobs);
    registry.register("replies", "Replies by HTTP status", app.traffic.replies.clone());
    registry.register("request_seconds", "The time to the start of the reply, by route", app.traffic.seconds.clone());
    let Json(load) = operations::status(State(app.clone())).await?;
    for (name, help, value) in [
        ("cores", "Cores that jobs may use", Some(load.cores as u64)),
        ("cores_in_use", "Cores held by running jobs", Some(load.cores_in_use as u64)),
        ("memory_bytes", "Memory that jobs may use", Some(load.memory_bytes)),
        ("memory_in_use_bytes", "Memory set aside for running jobs", Some(load.memory_in_use_bytes)),
        ("disk_free_bytes", "Free space in the data folder", app.store.disk.free_bytes()),
        ("disk_reserve_bytes", "The free space below which no job is taken", Some(app.store.disk.reserve)),
        ("streams", "Open WebSockets", Some(app.throttle.open_streams() as u64)),
        ("server_memory_bytes", "Memory of the server itself", machine::resident_bytes("self")),
    ] {
        value.into_iter().for_each(|value| registry.register(name, help, ConstGauge::new(value as f64)));
    }
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry).map_err(std::io::Error::other)?;
    Ok(([(CONTENT_TYPE, OPEN_METRICS)], text))
}
