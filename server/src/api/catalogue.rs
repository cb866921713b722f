//! What a client needs to write a case: the gallery and the schema.

use std::borrow::Cow;

use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use serde::Serialize;
use serde_json::Value;
use solver_core::Case;
use utoipa::ToSchema;

use super::problem::{MEDIA_TYPE, Problem};
use crate::gallery::{self, Example};

/// The gallery.
#[derive(Serialize, ToSchema)]
pub struct Examples {
    examples: Vec<Example>,
}

/// List the example cases
#[utoipa::path(get, path = "/examples", tag = "cases", responses((status = 200, description = "The gallery.", body = Examples)))]
pub async fn examples() -> Json<Examples> {
    Json(Examples { examples: gallery::all() })
}

/// Download a file of an example
#[utoipa::path(
    get, path = "/examples/{kind}/{file}", tag = "cases", params(("kind" = String, Path), ("file" = String, Path)),
    responses(
        (status = 200, description = "The file.", content_type = "application/octet-stream"),
        (status = 404, description = "The gallery has no such file.", body = Problem, content_type = MEDIA_TYPE),
    )
)]
pub async fn example_file(Path((kind, file)): Path<(String, String)>) -> Result<Cow<'static, [u8]>, Problem> {
    gallery::file(&kind, &file).ok_or_else(|| Problem::new(StatusCode::NOT_FOUND, "The gallery has no such file."))
}

/// Get the JSON Schema of cases
#[utoipa::path(get, path = "/schema", tag = "cases", responses((status = 200, description = "The schema.", body = Object)))]
pub async fn schema() -> Json<&'static Value> {
    Json(Case::schema())
}
