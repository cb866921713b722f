//! Errors as problem documents (RFC 9457).

use axum::Json;
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{AppendHeaders, IntoResponse, Response};
use serde::Serialize;
use solver_core::Diagnostic;
use utoipa::ToSchema;

pub const MEDIA_TYPE: &str = "application/problem+json";

/// Why a request failed (RFC 9457).
#[derive(Debug, Serialize, ToSchema)]
pub struct Problem {
    /// Always `about:blank`: the status tells the kind of problem.
    r#type: &'static str,
    /// The name of the status.
    title: &'static str,
    /// The HTTP status.
    status: u16,
    /// The cause.
    detail: String,
    /// Every fault of a case that was refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    errors: Option<Vec<Diagnostic>>,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        let title = status.canonical_reason().unwrap_or("Error");
        Self { r#type: "about:blank", title, status: status.as_u16(), detail: detail.into(), errors: None }
    }

    pub fn disk_full() -> Self {
        Self::new(StatusCode::INSUFFICIENT_STORAGE, "The server's disk is full. Delete old jobs and try again.")
    }

    fn internal(error: &dyn std::error::Error, is_disk_full: bool) -> Self {
        tracing::error!(%error, "a request failed");
        if is_disk_full {
            Self::disk_full()
        } else {
            Self::new(StatusCode::INTERNAL_SERVER_ERROR, "The server failed; its log has the cause.")
        }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let advice = match status {
            StatusCode::UNAUTHORIZED => Some((WWW_AUTHENTICATE, "Bearer")),
            StatusCode::TOO_MANY_REQUESTS => Some((RETRY_AFTER, "1")),
            _ => None,
        };
        (status, [(CONTENT_TYPE, MEDIA_TYPE)], AppendHeaders(advice), Json(self)).into_response()
    }
}

impl From<Vec<Diagnostic>> for Problem {
    fn from(faults: Vec<Diagnostic>) -> Self {
        let detail = match faults.as_slice() {
            [only] => format!("The case was refused: {only}"),
            all => format!("The case was refused with {} errors.", all.len()),
        };
        Self { errors: Some(faults), ..Self::new(StatusCode::UNPROCESSABLE_ENTITY, detail) }
    }
}

impl From<std::io::Error> for Problem {
    fn from(error: std::io::Error) -> Self {
        Self::internal(&error, crate::job::is_disk_full(&error))
    }
}

impl From<sqlx::Error> for Problem {
    fn from(error: sqlx::Error) -> Self {
        Self::internal(&error, crate::store::is_disk_full(&error))
    }
}

impl From<tokio::task::JoinError> for Problem {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::internal(&error, false)
    }
}

/// Gives the same form to the errors that the framework makes: an unknown route, a bad query, and so on.
pub async fn from_plain_error(response: Response) -> Response {
    let status = response.status();
    let is_problem = response.headers().get(CONTENT_TYPE).is_some_and(|media_type| media_type == MEDIA_TYPE);
    if is_problem || !(status.is_client_error() || status.is_server_error()) {
        return response;
    }
    let (mut parts, body) = response.into_parts();
    let text = axum::body::to_bytes(body, 4096).await.unwrap_or_default();
    let detail = match status {
        _ if !text.is_empty() => &String::from_utf8_lossy(&text),
        StatusCode::NOT_FOUND => "There is nothing at this address. /docs lists the routes.",
        StatusCode::METHOD_NOT_ALLOWED => {
            "This route does not take this method. The Allow header lists those that it does."
        }
        _ => status.canonical_reason().unwrap_or_default(),
    };
    parts.headers.remove(CONTENT_LENGTH);
    parts.headers.insert(CONTENT_TYPE, HeaderValue::from_static(MEDIA_TYPE));
    Response::from_parts(parts, Problem::new(status, detail).into_response().into_body())
}
