//! A job's events so far: in pages, thinned for plotting, or as CSV.

use std::time::Duration;

use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::header::{ACCEPT, CONTENT_TYPE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::App;
use super::problem::{MEDIA_TYPE, Problem};
use crate::job::{CSV_HEADER, Event, csv_row};
use crate::store::{JobNumber, StoredEvent};

pub const CSV: &str = "text/csv; charset=utf-8";
const DEFAULT_PAGE: u32 = 10_000;
const LARGEST_PAGE: u32 = 100_000;
const FEWEST_POINTS: u32 = 4;
const LONGEST_WAIT_SECONDS: u64 = 30;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct HistoryQuery {
    /// Only events with a greater `seq`.
    after: Option<u64>,
    /// The most events in a JSON reply: 10 000 by default, and never more than 100 000.
    #[param(minimum = 1)]
    limit: Option<u32>,
    /// Thin each series to at most this many points, keeping its ends and its spikes. The reply is then one page.
    #[param(minimum = 4, maximum = 100_000)]
    points: Option<u32>,
    /// If there is no event yet and the job has not ended, wait up to this many seconds for one; 30 at most.
    wait: Option<u64>,
    /// `csv` gives the residuals and monitored quantities as a table, in one piece. So does `Accept: text/csv`.
    #[param(inline)]
    format: Option<Format>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Format {
    Json,
    Csv,
}

impl Format {
    pub fn chosen(asked: Option<Self>, headers: &HeaderMap) -> Self {
        let accepts_csv = headers.get(ACCEPT).is_some_and(|accept| accept.as_bytes().starts_with(b"text/csv"));
        asked.unwrap_or(if accepts_csv { Self::Csv } else { Self::Json })
    }
}

/// A page of events.
#[derive(ToSchema)]
#[expect(dead_code, reason = "describes the reply, which is joined from stored JSON")]
struct History<'a> {
    events: Vec<Event<'a>>,
    /// The `after` of the next page; null if there are no more events for now.
    next: Option<u64>,
}

/// Get a job's events
#[utoipa::path(
    get, path = "/jobs/{id}/history", tag = "events", params(("id" = String, Path), HistoryQuery),
    responses(
        (status = 200, description = "The events in order.", content((History = "application/json"), (String = "text/csv"))),
        (status = 400, description = "A parameter is malformed.", body = Problem, content_type = MEDIA_TYPE),
        (status = 404, description = "There is no such job.", body = Problem, content_type = MEDIA_TYPE),
    )
)]
pub async fn history(
    State(app): State<App>,
    Path(id): Path<String>,
    Query(query): Query<HistoryQuery>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let (job, after) = (app.job(&id).await?.number, query.after.unwrap_or(0));
    if let Some(seconds) = query.wait {
        let patience = Duration::from_secs(seconds.min(LONGEST_WAIT_SECONDS));
        tokio::time::timeout(patience, news(&app, job, after)).await.unwrap_or(Ok(()))?;
    }
    let as_csv = Format::chosen(query.format, &headers) == Format::Csv;
    let csv = |body: Body| ([(CONTENT_TYPE, CSV)], body).into_response();
    Ok(match query.points {
        Some(points) if !(FEWEST_POINTS..=LARGEST_PAGE).contains(&points) => {
            return Err(Problem::new(
                StatusCode::BAD_REQUEST,
                format!("`points` must be from {FEWEST_POINTS} to {LARGEST_PAGE}."),
            ));
        }
        Some(points) => {
            let events = app.store.thinned_events(job, after, points as usize).await?;
            if as_csv { csv(format!("{CSV_HEADER}{}", csv_rows(&events)).into()) } else { json(&events, None) }
        }
        None if as_csv => csv(csv_stream(app, job, after)),
        None => {
            let limit = query.limit.unwrap_or(DEFAULT_PAGE).clamp(1, LARGEST_PAGE);
            let events = app.store.events(job, after, limit + 1).await?;
            let (page, rest) = events.split_at(events.len().min(limit as usize));
            json(page, page.last().filter(|_| !rest.is_empty()).map(|event| event.seq))
        }
    })
}

/// Returns when there is an event after `after`, or will never be.
async fn news(app: &App, job: JobNumber, after: u64) -> sqlx::Result<()> {
    let mut changes = app.store.watchers.subscribe(job);
    while app.store.state(job).await?.is_some_and(|state| !state.has_ended())
        && app.store.events(job, after, 1).await?.is_empty()
        && changes.changed().await.is_ok()
    {}
    Ok(())
}

fn json(events: &[StoredEvent], next: Option<u64>) -> Response {
    let bodies: Vec<&str> = events.iter().map(|event| event.body.as_str()).collect();
    let text = format!(r#"{{"events":[{}],"next":{}}}"#, bodies.join(","), serde_json::json!(next));
    ([(CONTENT_TYPE, "application/json")], text).into_response()
}

fn csv_rows(events: &[StoredEvent]) -> String {
    events.iter().filter_map(|event| csv_row(&serde_json::from_str(&event.body).ok()?)).collect()
}

fn csv_stream(app: App, job: JobNumber, after: u64) -> Body {
    let pages = stream::try_unfold((app, after), move |(app, after)| async move {
        let events = app.store.events(job, after, DEFAULT_PAGE).await?;
        Ok::<_, sqlx::Error>(events.last().map(|last| (csv_rows(&events), (app, last.seq))))
    });
    Body::from_stream(stream::iter([Ok(CSV_HEADER.to_owned())]).chain(pages))
}
