//! The HTTP interface. Handlers are thin: they translate, and leave the rules to the store and the executor.

mod access;
mod archive;
mod artifacts;
mod catalogue;
mod dashboard;
mod history;
mod intake;
mod jobs;
mod metrics;
mod operations;
mod problem;
mod resume;
mod session;
mod source;
mod stream;
mod submit;
mod sweeps;
mod throttle;
mod upload;
mod view;

use std::sync::Arc;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use axum::middleware::{from_fn_with_state, map_response};
use serde_json::{Value, json};
use solver_core::Case;
use utoipa::OpenApi;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use utoipa_swagger_ui::{Config, SwaggerUi};

pub use self::access::is_loopback;
use self::metrics::Traffic;
use self::problem::Problem;
pub use self::sweeps::Sweep;
use self::throttle::Throttle;
pub use self::view::Job;
use crate::executor::Executor;
use crate::store::{JobRow, Store};

#[derive(Clone)]
pub struct App {
    store: Arc<Store>,
    executor: Arc<Executor>,
    is_on_loopback: bool,
    throttle: Arc<Throttle>,
    traffic: Traffic,
}

impl App {
    pub fn new(store: Arc<Store>, executor: Arc<Executor>, is_on_loopback: bool) -> Self {
        let throttle = Arc::new(Throttle::new(executor.policy.max_rate));
        Self { store, executor, is_on_loopback, throttle, traffic: Traffic::default() }
    }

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
        .routes(routes!(resume::resume))
        .routes(routes!(history::history))
        .routes(routes!(stream::stream))
        .routes(routes!(artifacts::download))
        .routes(routes!(artifacts::frame))
        .routes(routes!(archive::archive))
        .routes(routes!(source::source))
        .routes(routes!(sweeps::show))
        .routes(routes!(sweeps::cancel))
        .routes(routes!(sweeps::rerun))
        .routes(routes!(session::show, session::sign_in, session::sign_out))
        .routes(routes!(operations::status))
        .routes(routes!(catalogue::examples))
        .routes(routes!(catalogue::example_file))
        .routes(routes!(catalogue::schema));
    OpenApiRouter::with_openapi(Specification::openapi())
        .nest("/api/v1", versioned)
        .routes(routes!(operations::health))
        .routes(routes!(metrics::metrics))
}

/// The OpenAPI document, with the schema of cases in place of its stand-in.
pub fn specification() -> Value {
    let mut specification = routes().into_openapi();
    specification.info.license = None;
    let mut document = json!(specification);
    document["components"]["schemas"]["Case"] = json!({ "oneOf": Case::schema()["oneOf"] });
    document["components"]["securitySchemes"] = json!({ "token": { "type": "http", "scheme": "bearer" } });
    for (path, operations) in document["paths"].as_object_mut().into_iter().flatten() {
        for (method, operation) in operations.as_object_mut().into_iter().flatten() {
            add_common_parts(operation, access::needs_token(path), method != "get");
        }
    }
    document
}

/// What any route can answer before, or instead of, doing its own work.
fn add_common_parts(operation: &mut Value, needs_token: bool, writes: bool) {
    let refusals = [
        ("400", true, "The request is malformed."),
        ("401", needs_token, "The server has users, and the request has no valid token."),
        ("403", true, "The request comes from another site, changes somebody else's job, or is past a quota."),
        ("429", needs_token, "The caller is past the limit on requests."),
        ("507", writes, "The server's disk is full."),
    ];
    for (status, _, description) in refusals.into_iter().filter(|refusal| refusal.1) {
        let content = json!({ problem::MEDIA_TYPE: { "schema": { "$ref": "#/components/schemas/Problem" } } });
        if operation["responses"][status].is_null() {
            operation["responses"][status] = json!({ "description": description, "content": content });
        }
    }
    if needs_token {
        // A server without users needs none.
        operation["security"] = json!([{ "token": [] }, {}]);
    }
}

pub fn router(app: App) -> Router {
    let docs = SwaggerUi::new("/docs")
        .external_url_unchecked("/openapi.json", specification())
        .config(Config::default().validator_url("none"));
    Router::from(routes())
        .merge(dashboard::routes())
        .merge(docs)
        .layer(DefaultBodyLimit::max(usize::try_from(app.executor.policy.max_upload).unwrap_or(usize::MAX)))
        .layer(map_response(problem::from_plain_error))
        .layer(from_fn_with_state(app.clone(), access::admit))
        .layer(from_fn_with_state(app.clone(), metrics::observe))
        .with_state(app)
}
