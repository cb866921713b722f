//! Going on from where a job stopped. An end is final, so this makes a new job.

use std::fs;

use axum::Extension;
use axum::body::{Body, to_bytes};
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use solver_core::{Case, Diagnostic, format_bytes};
use utoipa::ToSchema;

use super::App;
use super::access::Caller;
use super::intake::{self, Inputs};
use super::problem::{MEDIA_TYPE, Problem};
use super::view::Job;
use crate::job;
use crate::store::{JobRow, NewJob, link_or_copy};

/// What is to be different in the run that goes on.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Resumption {
    /// A new `time.end`.
    end: Option<f64>,
    /// New values by dotted key, among `resources`, `name`, `expect`, `time.end` and `output.checkpoint_every`.
    #[schema(value_type = Object)]
    set: Map<String, Value>,
}

/// A JSON body that may be left out.
pub async fn read_options<T: DeserializeOwned + Default>(body: Body) -> Result<T, Problem> {
    let too_long = |_| {
        Problem::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("The body is limited to {}.", format_bytes(Case::MAX_BYTES as u64)),
        )
    };
    let bytes = to_bytes(body, Case::MAX_BYTES).await.map_err(too_long)?;
    let refuse = |error| Problem::new(StatusCode::BAD_REQUEST, format!("The body cannot be read: {error}."));
    match bytes.trim_ascii() {
        [] | b"null" => Ok(T::default()),
        text => serde_json::from_slice(text)
            .and_then(|table: Map<_, _>| serde_json::from_value(table.into()))
            .map_err(refuse),
    }
}

/// Resume a job
///
/// Makes a new job that goes on from the checkpoint of a run in time, and ends with the results of an unbroken run.
/// A job that has succeeded needs a later `end`.
#[utoipa::path(
    post, path = "/jobs/{id}/resume", tag = "jobs",
    params(("id" = String, Path), ("Idempotency-Key" = Option<String>, Header, min_length = 1, max_length = 255)),
    request_body = Option<Resumption>,
    responses(
        (status = 201, description = "The new job.", body = Job, headers(("Location" = String, description = "The job's address."))),
        (status = 404, description = "There is no such job.", body = Problem, content_type = MEDIA_TYPE),
        (status = 409, description = "The job has not ended, is not a run in time, or has nothing left to do.", body = Problem, content_type = MEDIA_TYPE),
        (status = 413, description = "The request is past a limit.", body = Problem, content_type = MEDIA_TYPE),
        (status = 422, description = "A change is not valid, or would not continue the same run.", body = Problem, content_type = MEDIA_TYPE),
    )
)]
pub async fn resume(
    State(app): State<App>,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    let (key, Resumption { end, mut set }) = (intake::idempotency_key(&headers)?, read_options(body).await?);
    let earlier = app.job(&id).await?;
    caller.may_change(&earlier)?;
    let conflict = |detail: String| Problem::new(StatusCode::CONFLICT, detail);
    if !earlier.state.has_ended() {
        return Err(conflict(format!("The job is still {}.", earlier.state)));
    }
    set.extend(end.map(|end| ("time.end".to_owned(), end.into())));
    let fingerprint = json!({ "resumes": id, "set": set }).to_string();
    let (preparer, asker) = (app.clone(), caller.clone());
    let prepare = move || {
        let case = changed_case(&earlier, &set)?;
        if !case.is_transient() {
            return Err(conflict("Only a run in time has checkpoints. Submit this case again.".to_owned()));
        } else if earlier.state == job::State::Succeeded && case.effective()["time"] == earlier.case_json["time"] {
            return Err(conflict("The job has reached its end time. Give a later `end`.".to_owned()));
        }
        let mut new = preparer.successor(&earlier, &case, &asker, true)?;
        // With another end it no longer belongs in its sweep's table.
        new.sweep.take_if(|_| set.keys().any(|key| !key.starts_with("resources")));
        Ok(new)
    };
    let new = tokio::task::spawn_blocking(prepare).await??;
    app.created(app.enqueue(vec![new], &caller, key, fingerprint).await?).await
}

pub fn changed_case(earlier: &JobRow, set: &Map<String, Value>) -> Result<Case, Problem> {
    let overrides: Vec<String> = set.iter().map(|(key, value)| format!("{key}={value}")).collect();
    let overrides: Vec<&str> = overrides.iter().map(String::as_str).collect();
    let case = Case::parse(earlier.case_json.0.to_string().as_bytes(), &overrides).map_err(without_lines)?;
    if case.members().is_empty() {
        Ok(case)
    } else {
        Err(without_lines(vec![case.fault("sweep", "submit a sweep as a case of its own")]))
    }
}

/// They would be lines of a text that the user has never seen.
fn without_lines(mut faults: Vec<Diagnostic>) -> Problem {
    faults.iter_mut().filter(|fault| fault.file.is_none()).for_each(|fault| fault.line = None);
    faults.into()
}

impl App {
    /// A job for `case` with the files of an earlier one, and with its checkpoint if that fits or `must_fit`.
    /// Call it where blocking is allowed.
    pub(super) fn successor(
        &self,
        earlier: &JobRow,
        case: &Case,
        caller: &Caller,
        must_fit: bool,
    ) -> Result<NewJob, Problem> {
        self.require_room(0)?;
        let folder = self.store.folder(&earlier.id);
        let order = folder.read_order()?;
        let inputs: Inputs = order.files.into_iter().map(|(name, path)| (name, folder.0.join(path))).collect();
        self.claim(case, &inputs, caller).map_err(without_lines)?;
        let checkpoint = match case.checkpoint(&intake::offered(&inputs), &folder.output().0) {
            Err(fault) if must_fit => return Err(without_lines(vec![fault])),
            found => found.unwrap_or_default(),
        };
        let source = order.source.filter(|_| *case.effective() == earlier.case_json.0);
        let new = self.prepare(case, source.as_deref(), &inputs, &order.warnings, caller)?;
        let [from, to] = [folder, job::JobFolder(new.folder.path().to_owned())].map(|folder| folder.output().0);
        // Results are only ever replaced, never changed, so the two jobs can share them.
        for name in checkpoint.iter().flat_map(|checkpoint| &checkpoint.files).filter(|name| from.join(name).is_file())
        {
            fs::create_dir_all(to.join(name).parent().unwrap_or(&to))?;
            link_or_copy(&from.join(name), &to.join(name))?;
        }
        let sweep = earlier.sweep_json.as_ref().map(|place| place.0.clone());
        Ok(NewJob { resumed_from: Some(earlier.id.clone()), sweep, ..new })
    }
}
