//! The HTTP interface. Handlers are thin: they translate, and leave the rules to the store and the executor.

mod archive;
mod artifacts;
mod catalogue;
mod dashboard;
mod guard;
mod history;
mod jobs;
mod operations;
mod problem;
mod source;
mod stream;
mod submit;
mod upload;
mod view;

use std::sync::Arc;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use serde_json::Value;
use solver_core::Case;
use tower_http::trace::TraceLayer;
use utoipa::OpenApi;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use utoipa_swagger_ui::{Config, SwaggerUi};

pub use self::guard::is_loopback;
use self::problem::Problem;
pub use self::view::Job;
use crate::executor::Executor;
use crate::store::{JobRow, Store};

#[derive(Clone)]
pub struct App {
    pub store: Arc<Store>,
    pub executor: Arc<Executor>,
    pub max_upload_bytes: u64,
}

impl App {
    async fn job(&self, id: &str) -> Result<JobRow, Problem> {
        self.store.job(id).await?.ok_or_else(|| Problem::new(StatusCode::NOT_FOUND, "There is no job with this id."))
    }
}

#[derive(OpenApi)]
#[openapi(info(title = "Residua", description = "Send a case, watch it converge, fetch the answer."))]
struct Specification;

fn routes() -> OpenApiRouter<App> {
    let versioned = OpenApiRouter::new()
        .routes(routes!(submit::submit, jobs::list))
        .routes(routes!(submit::validate))
        .routes(routes!(jobs::show, jobs::delete))
        .routes(routes!(jobs::cancel))
        .routes(routes!(history::history))
        .routes(routes!(stream::stream))
        .routes(routes!(artifacts::download))
        .routes(routes!(artifacts::frame))
        .routes(routes!(archive::archive))
        .routes(routes!(source::source))
        .routes(routes!(operations::status))
        .routes(routes!(catalogue::examples))
        .routes(routes!(catalogue::example_file))
        .routes(routes!(catalogue::schema));
    OpenApiRouter::with_openapi(Specification::openapi())
        .nest("/api/v1", versioned)
        .routes(routes!(operations::health))
        .routes(routes!(operations::metrics))
}

/// The OpenAPI document, with the schema of cases in place of its stand-in.
pub fn specification() -> Value {
    let mut specification = routes().into_openapi();
    specification.info.license = None;
    let mut document = serde_json::json!(specification);
    document["components"]["schemas"]["Case"] = serde_json::json!({ "oneOf": Case::schema()["oneOf"] });
    document
}

pub fn router(app: App) -> Router {
    let docs = SwaggerUi::new("/docs")
        .external_url_unchecked("/openapi.json", specification())
        .config(Config::default().validator_url("none"));
    Router::from(routes())
        .merge(dashboard::routes())
        .merge(docs)
        .layer(DefaultBodyLimit::max(usize::try_from(app.max_upload_bytes).unwrap_or(usize::MAX)))
        .layer(axum::middleware::map_response(problem::from_plain_error))
        .layer(axum::middleware::from_fn(guard::local_only))
        .layer(TraceLayer::new_for_http())
        .with_state(app)
}
