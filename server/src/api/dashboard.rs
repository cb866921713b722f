//! The dashboard's files, from inside the binary.

use std::io::Read;

use axum::Router;
use axum::extract::Path;
use axum::http::header::{
    ACCEPT_ENCODING, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_SECURITY_POLICY, CONTENT_TYPE, ETAG, IF_NONE_MATCH, VARY,
    X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use flate2::read::GzDecoder;
use rust_embed::Embed;

use super::App;
use crate::job;

const PLOTLY: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/plotly-3.0.1.js.gz"));
/// Only the server's own scripts run, whatever reaches the page. plotly.js writes its own styles.
const POLICY: &str = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

#[derive(Embed)]
#[folder = "web"]
struct Web;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/", get(async |headers: HeaderMap| file("index.html", &headers)))
        .route("/assets/plotly-3.0.1.js", get(plotly))
        .route("/assets/{*path}", get(async |Path(path): Path<String>, headers: HeaderMap| file(&path, &headers)))
}

fn file(path: &str, request: &HeaderMap) -> Response {
    let Some(file) = Web::get(path) else { return StatusCode::NOT_FOUND.into_response() };
    let tag = format!("\"{}\"", job::hex(&file.metadata.sha256_hash()[..8]));
    let headers = [
        (ETAG, tag.as_str()),
        (CACHE_CONTROL, "no-cache"),
        (CONTENT_TYPE, &format!("{}; charset=utf-8", file.metadata.mimetype())),
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    if request.get(IF_NONE_MATCH).is_some_and(|known| *known == tag) {
        (StatusCode::NOT_MODIFIED, headers).into_response()
    } else {
        (headers, file.data).into_response()
    }
}

async fn plotly(request: HeaderMap) -> Response {
    let headers = [
        (CONTENT_TYPE, "text/javascript; charset=utf-8"),
        (CACHE_CONTROL, "public, max-age=31536000, immutable"),
        (VARY, "accept-encoding"),
    ];
    if request.get(ACCEPT_ENCODING).and_then(|list| list.to_str().ok()).is_some_and(|list| list.contains("gzip")) {
        return (headers, [(CONTENT_ENCODING, "gzip")], PLOTLY).into_response();
    }
    let mut script = Vec::new();
    GzDecoder::new(PLOTLY).read_to_end(&mut script).expect("the build script compressed it");
    (headers, script).into_response()
}
