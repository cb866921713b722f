//! The server has no sign-in and trusts whoever reaches it on loopback. A web page in a local
//! browser reaches loopback too, so requests that name another site are refused.

use std::net::IpAddr;

use axum::extract::Request;
use axum::http::StatusCode;
use axum::http::header::{HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::middleware::Next;
use axum::response::Response;

use super::problem::Problem;

pub async fn local_only(request: Request, next: Next) -> Result<Response, Problem> {
    let headers = request.headers();
    let header = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let host = header(HOST);
    if host.is_some_and(|host| !is_loopback(host)) {
        return Err(Problem::new(
            StatusCode::FORBIDDEN,
            "This server answers only to localhost and loopback addresses.",
        ));
    }
    if header(ORIGIN).is_some_and(|origin| origin.split_once("://").is_none_or(|(_, site)| Some(site) != host)) {
        return Err(Problem::new(StatusCode::FORBIDDEN, "This server does not take requests from other sites' pages."));
    }
    Ok(next.run(request).await)
}

pub fn is_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
    })
}
