//! Checking and accepting cases.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::PathBuf;

use axum::Json;
use axum::extract::{Query, State};
use axum::http::header::LOCATION;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::{Digest, Sha256};
use solver_core::{Case, Estimate};
use tempfile::TempDir;
use utoipa::{IntoParams, ToSchema};

use super::App;
use super::problem::{MEDIA_TYPE, Problem};
use super::upload::Upload;
use super::view::Job;
use crate::job::{self, JobFolder, WorkOrder};
use crate::scheduler::{self, Resources};
use crate::store::{Insertion, NewJob};

const LONGEST_IDEMPOTENCY_KEY: usize = 255;

/// Stands for the schema of cases, which solver-core makes.
#[derive(ToSchema)]
#[schema(as = Case)]
pub struct CaseSchema {}

/// A case with its files.
#[derive(ToSchema)]
#[expect(dead_code, reason = "describes the multipart body, which is read as a stream")]
struct CaseWithFiles {
    /// The case in TOML or JSON, or a bare `.mtx` or `.mtx.gz` file.
    #[schema(format = Binary)]
    case: String,
    /// The files that the case names. They are matched by file name, so the parts may have any names.
    files: Option<Vec<UploadedFile>>,
}

#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
#[expect(dead_code, reason = "describes a part of the multipart body")]
struct UploadedFile(String);

/// A case that can run.
#[derive(Serialize, ToSchema)]
pub struct Validation {
    /// The case with every default filled in.
    #[schema(value_type = CaseSchema)]
    case: Value,
    estimate: Estimate,
    /// The threads that it would get.
    threads: usize,
    /// Things that look like mistakes.
    warnings: Vec<String>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct FilesQuery {
    /// The id of an earlier job. Files that the case names but that are not sent are taken from it.
    files_from: Option<String>,
}

impl FilesQuery {
    async fn lender(&self, app: &App) -> Result<Option<JobFolder>, Problem> {
        let Some(id) = &self.files_from else { return Ok(None) };
        let gone = || Problem::new(StatusCode::NOT_FOUND, "The job that `files_from` names does not exist.");
        Ok(Some(app.store.folder(&app.store.job(id).await?.ok_or_else(gone)?.id)))
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct DepthQuery {
    /// Read only the headers of the files, so that their first 2 MiB are enough. For checking as somebody types.
    #[serde(default)]
    quick: bool,
}

/// An upload whose case and files have been read without fault.
struct Checked {
    case: Case,
    estimate: Estimate,
    claim: Resources,
    files: BTreeMap<String, PathBuf>,
    unused: Vec<PathBuf>,
    warnings: Vec<String>,
    fingerprint: String,
    folder: TempDir,
}

/// Unless `is_quick`, reads every file to its end, so call it where blocking is allowed.
fn check(mut upload: Upload, lender: Option<JobFolder>, is_quick: bool, budget: Resources) -> Result<Checked, Problem> {
    let case = Case::parse(&upload.case, &[])?;
    lender.map_or(Ok(()), |lender| upload.borrow_files(&case, &lender))?;
    let sent = upload.files_for(&case);
    let offered = sent.iter().map(|(name, file)| (name.clone(), upload.folder.path().join(&file.path))).collect();
    // The headers alone refuse a case that is too large, before its files are read through.
    let from_headers = case.estimate(&offered)?;
    let claim = scheduler::claim(&case, &from_headers, budget)?;
    let estimate = if is_quick { from_headers } else { case.check(&offered)? };

    let mut fingerprint = Sha256::new_with_prefix(case.effective().to_string());
    sent.values().for_each(|file| fingerprint.update(&file.identity));
    let unused = || upload.files.iter().filter(|file| sent.values().all(|used| used.path != file.path));
    Ok(Checked {
        estimate,
        claim,
        files: sent.iter().map(|(name, file)| (name.clone(), file.path.clone())).collect(),
        unused: unused().map(|file| file.path.clone()).collect(),
        warnings: unused()
            .map(|file| format!("The file `{}` was sent, but the case does not name it.", file.name))
            .collect(),
        fingerprint: job::hex(&fingerprint.finalize()),
        case,
        folder: upload.folder,
    })
}

impl Checked {
    /// Completes the job folder and makes it durable.
    fn into_new_job(self, idempotency_key: Option<String>) -> std::io::Result<NewJob> {
        let Self { case, estimate, claim, files, unused, warnings, fingerprint, folder } = self;
        unused.iter().try_for_each(|path| fs::remove_file(folder.path().join(path)))?;
        if !files.is_empty() {
            let inputs = PathBuf::from(JobFolder::INPUTS);
            files.values().chain([&inputs]).try_for_each(|path| File::open(folder.path().join(path))?.sync_all())?;
        }
        let order = WorkOrder {
            format: WorkOrder::FORMAT,
            case: case.effective().clone(),
            source: Some(case.source().to_owned()),
            threads: claim.threads,
            files,
            warnings,
        };
        JobFolder(folder.path().to_owned()).write_order(&order)?;
        Ok(NewJob { case, estimate, claim, idempotency_key, fingerprint, folder })
    }
}

/// Submit a case
///
/// The case and its files are checked in full. The reply comes once the job is safely stored.
#[utoipa::path(
    post, path = "/jobs", tag = "jobs",
    params(FilesQuery, ("Idempotency-Key" = Option<String>, Header, min_length = 1, max_length = 255,
        description = "A retry with the same key and content returns the first job and makes no second one.")),
    request_body(content((CaseSchema = "application/json"), (String = "application/toml"), (CaseWithFiles = "multipart/form-data"))),
    responses(
        (status = 201, description = "The job.", body = Job, headers(("Location" = String, description = "The job's address."))),
        (status = 400, description = "The request is malformed.", body = Problem, content_type = MEDIA_TYPE),
        (status = 404, description = "The job in `files_from` does not exist.", body = Problem, content_type = MEDIA_TYPE),
        (status = 409, description = "The idempotency key belongs to a different case.", body = Problem, content_type = MEDIA_TYPE),
        (status = 413, description = "The request is past a limit.", body = Problem, content_type = MEDIA_TYPE),
        (status = 422, description = "The case or a file has faults, listed in `errors`.", body = Problem, content_type = MEDIA_TYPE),
    )
)]
pub async fn submit(
    State(app): State<App>,
    Query(files): Query<FilesQuery>,
    headers: HeaderMap,
    upload: Upload,
) -> Result<impl IntoResponse, Problem> {
    let key = idempotency_key(&headers)?;
    let (lender, budget) = (files.lender(&app).await?, app.executor.budget);
    let new =
        tokio::task::spawn_blocking(move || Ok::<_, Problem>(check(upload, lender, false, budget)?.into_new_job(key)?))
            .await??;
    let fingerprint = new.fingerprint.clone();
    // In a task of its own, so that a client that hangs up cannot stop it halfway.
    let App { store, executor, .. } = app.clone();
    let insert = tokio::spawn(async move { store.insert(new).await.inspect(|_| executor.wake()) });
    let row = match insert.await?? {
        Insertion::Created(row) => {
            tracing::info!(job = row.id, kind = row.kind, "queued");
            row
        }
        Insertion::Existing(row) if row.fingerprint == fingerprint => row,
        Insertion::Existing(row) => {
            let detail =
                format!("This Idempotency-Key belongs to job {}, which has a different case or files.", row.id);
            return Err(Problem::new(StatusCode::CONFLICT, detail));
        }
    };
    Ok((StatusCode::CREATED, [(LOCATION, format!("/api/v1/jobs/{}", row.id))], Json(app.describe(row).await?)))
}

/// Check a case without running it
#[utoipa::path(
    post, path = "/validate", tag = "cases", params(FilesQuery, DepthQuery),
    request_body(content((CaseSchema = "application/json"), (String = "application/toml"), (CaseWithFiles = "multipart/form-data"))),
    responses(
        (status = 200, description = "The effective case and its estimate.", body = Validation),
        (status = 400, description = "The request is malformed.", body = Problem, content_type = MEDIA_TYPE),
        (status = 404, description = "The job in `files_from` does not exist.", body = Problem, content_type = MEDIA_TYPE),
        (status = 413, description = "The request is past a limit.", body = Problem, content_type = MEDIA_TYPE),
        (status = 422, description = "The case or a file has faults, listed in `errors`.", body = Problem, content_type = MEDIA_TYPE),
    )
)]
pub async fn validate(
    State(app): State<App>,
    Query(files): Query<FilesQuery>,
    Query(depth): Query<DepthQuery>,
    upload: Upload,
) -> Result<Json<Validation>, Problem> {
    let lender = files.lender(&app).await?;
    let Checked { case, estimate, claim, warnings, .. } =
        tokio::task::spawn_blocking(move || check(upload, lender, depth.quick, app.executor.budget)).await??;
    Ok(Json(Validation { case: case.effective().clone(), estimate, threads: claim.threads, warnings }))
}

fn idempotency_key(headers: &HeaderMap) -> Result<Option<String>, Problem> {
    let Some(value) = headers.get("idempotency-key") else { return Ok(None) };
    let key = value.to_str().ok().filter(|key| (1..=LONGEST_IDEMPOTENCY_KEY).contains(&key.len()));
    let detail = format!("An Idempotency-Key has 1 to {LONGEST_IDEMPOTENCY_KEY} ASCII characters.");
    key.map(|key| Some(key.to_owned())).ok_or_else(|| Problem::new(StatusCode::BAD_REQUEST, detail))
}
