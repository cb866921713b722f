//! Signing a browser in. It cannot put a token in the headers of a link or a WebSocket, so it gets a cookie.

use axum::extract::State;
use axum::http::header::{ORIGIN, SET_COOKIE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{AppendHeaders, IntoResponse};
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;

use super::App;
use super::access::{self, Caller};
use super::problem::Problem;
use crate::store::{Credential, Users};

/// Who is asking.
#[derive(Serialize, ToSchema)]
pub struct Session {
    /// Null on a server without users.
    user: Option<String>,
    /// Whether they can change everybody's jobs.
    admin: bool,
}

/// Show who is asking
#[utoipa::path(get, path = "/session", tag = "access", operation_id = "show_session", responses((status = 200, description = "The caller.", body = Session)))]
pub async fn show(Extension(caller): Extension<Caller>) -> Json<Session> {
    Json(Session { user: caller.name(), admin: caller.user.is_none_or(|user| user.is_admin) })
}

/// Sign a browser in
///
/// Sets a cookie that stands for the request's token for 30 days, or until that is replaced.
#[utoipa::path(post, path = "/session", tag = "access", responses((status = 200, description = "The caller.", body = Session)))]
pub async fn sign_in(
    State(app): State<App>,
    Extension(caller): Extension<Caller>,
    headers: HeaderMap,
) -> Result<impl IntoResponse, Problem> {
    // A cookie cannot prolong itself.
    let secret = match (&caller.user, &caller.credential) {
        (Some(user), Some(Credential::Token(_))) => Some(app.store.users.sign_in(user).await?),
        _ => None,
    };
    let cookie = secret.map(|secret| (SET_COOKIE, cookie(&headers, &secret, Users::SESSION_LIFE.as_secs())));
    Ok((AppendHeaders(cookie), show(Extension(caller)).await))
}

/// Sign a browser out
#[utoipa::path(delete, path = "/session", tag = "access", responses((status = 204, description = "The cookie no longer works.")))]
pub async fn sign_out(
    State(app): State<App>,
    Extension(caller): Extension<Caller>,
    headers: HeaderMap,
) -> Result<impl IntoResponse, Problem> {
    if let Some(credential) = &caller.credential {
        app.store.users.sign_out(credential).await?;
    }
    Ok((StatusCode::NO_CONTENT, [(SET_COOKIE, cookie(&headers, "", 0))]))
}

/// Without a `Path`, it goes to the API alone, under whatever prefix a proxy adds.
fn cookie(request: &HeaderMap, secret: &str, seconds: u64) -> String {
    let is_encrypted = access::header(request, ORIGIN).is_some_and(|origin| origin.starts_with("https:"));
    let (name, secure) = (access::cookie_name(request), if is_encrypted { "; Secure" } else { "" });
    format!("{name}={secret}; Max-Age={seconds}; HttpOnly; SameSite=Strict{secure}")
}
