//! Receives a case and its files. Files stream to disk under numbers, so a sender's name for a file
//! never becomes a path.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::multipart::{Field, MultipartError};
use axum::extract::{FromRequest, Multipart, Request};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE, EXPECT};
use futures_util::{Stream, StreamExt, TryStreamExt};
use sha2::{Digest, Sha256};
use solver_core::{Case, format_bytes};
use tempfile::TempDir;
use tokio::io::{AsyncWriteExt, BufWriter};

use super::App;
use super::problem::Problem;
use crate::job::{self, JobFolder};
use crate::store::link_or_copy;

const MOST_FILES: usize = 1000;
const BETWEEN_DISK_CHECKS: usize = 1 << 20;
const LINGER: Duration = Duration::from_secs(1);

pub struct Upload {
    pub case: Vec<u8>,
    pub files: Vec<SentFile>,
    pub folder: TempDir,
}

pub struct SentFile {
    /// The part's file name or, without one, the part's name.
    pub name: String,
    /// Relative to the upload's folder.
    pub path: PathBuf,
    /// Equal for equal content: its SHA-256 or, for a borrowed file, where it came from.
    pub identity: String,
    pub is_borrowed: bool,
}

impl FromRequest<App> for Upload {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &App) -> Result<Self, Problem> {
        let headers = request.headers().clone();
        let header = |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let length = header(CONTENT_LENGTH).parse::<u64>().unwrap_or(0);
        let refusal =
            if length > app.executor.policy.max_upload { Err(too_large(app)) } else { app.require_room(length) };
        if let Err(refusal) = refusal {
            // A client that asks before it sends has sent nothing yet.
            if header(EXPECT).is_empty() {
                linger(request.into_body().into_data_stream()).await;
            }
            return Err(refusal);
        }
        let folder = app.store.disk.staging_folder()?;
        if !header(CONTENT_TYPE).to_lowercase().starts_with("multipart/") {
            let unreadable =
                |error| Problem::new(StatusCode::BAD_REQUEST, format!("The body cannot be read: {error}."));
            let case = read_case(request.into_body().into_data_stream().map_err(unreadable)).await?;
            return Ok(Self { case, files: Vec::new(), folder });
        }
        let parts = Multipart::from_request(request, app).await;
        Self::from_parts(parts.map_err(|error| Problem::new(error.status(), error.body_text()))?, folder, app).await
    }
}

impl Upload {
    async fn from_parts(mut parts: Multipart, folder: TempDir, app: &App) -> Result<Self, Problem> {
        let refuse = |detail: String| Problem::new(StatusCode::BAD_REQUEST, detail);
        let (mut case, mut files) = (None, Vec::<SentFile>::new());
        while let Some(part) = parts.next_field().await.map_err(|error| broken(&error, app))? {
            let name = part.file_name().filter(|name| !name.is_empty()).or(part.name()).unwrap_or_default().to_owned();
            if part.name() == Some("case") {
                if case.is_some() {
                    return Err(refuse("The request has two parts named `case`.".to_owned()));
                }
                case = job::case_for_bare_file(&name);
                if case.is_none() {
                    case = Some(read_case(part.map_err(|error| broken(&error, app))).await?);
                    continue;
                }
            }
            if files.len() == MOST_FILES {
                return Err(Problem::new(
                    StatusCode::PAYLOAD_TOO_LARGE,
                    format!("A job is limited to {MOST_FILES} files."),
                ));
            } else if files.iter().any(|file| file.name == name) {
                return Err(refuse(format!("The request has two files named `{name}`.")));
            }
            let path = input_path(files.len());
            let identity = save(part, &folder.path().join(&path), app).await?;
            files.push(SentFile { name, path, identity, is_borrowed: false });
        }
        if let (None, [only]) = (&case, files.as_slice()) {
            case = job::case_for_bare_file(&only.name);
        }
        let case = case.ok_or_else(|| refuse("The request has no part named `case`.".to_owned()))?;
        Ok(Self { case, files, folder })
    }

    /// Adds the files that the case names but that were not sent, as far as an earlier job has them.
    pub fn borrow_files(&mut self, case: &Case, lender: &JobFolder) -> std::io::Result<()> {
        let sent: Vec<String> = self.files_for(case).into_keys().collect();
        for (name, theirs) in lender.read_order()?.files {
            if case.file_names().contains(&name.as_str()) && !sent.contains(&name) {
                let (theirs, path) = (lender.0.join(theirs), input_path(self.files.len()));
                let ours = self.folder.path().join(&path);
                link_or_copy(&theirs, &ours)?;
                self.files.push(SentFile { name, path, identity: theirs.display().to_string(), is_borrowed: true });
            }
        }
        Ok(())
    }

    /// Adds to the case what its files include, as far as that was sent or an earlier job has it.
    pub fn find_includes(&self, case: &mut Case, lender: Option<&JobFolder>) -> std::io::Result<()> {
        let lent = lender.map(JobFolder::read_order).transpose()?.map(|order| order.files).unwrap_or_default();
        case.find_includes(&|name| {
            let sent = self.file_for(name, true).map(|file| self.folder.path().join(&file.path));
            let borrowed = || Some(lender?.0.join(lent.get(name)?));
            job::open(&sent.or_else(borrowed)?)
        });
        Ok(())
    }

    /// The file for each name in the case. Clients drop the folders from a file's name, so the last
    /// part of a name is enough, in any letter case, if no other name ends the same way.
    pub fn files_for(&self, case: &Case) -> BTreeMap<String, &SentFile> {
        let names = case.file_names();
        let is_unique = |name: &str| names.iter().filter(|other| end_alike(other, name)).count() == 1;
        names.iter().filter_map(|&name| Some((name.to_owned(), self.file_for(name, is_unique(name))?))).collect()
    }

    fn file_for(&self, name: &str, is_unique: bool) -> Option<&SentFile> {
        let similar: Vec<_> = self.files.iter().filter(|file| end_alike(&file.name, name)).collect();
        similar
            .iter()
            .find(|file| file.name == name)
            .or(similar.first().filter(|_| is_unique && similar.len() == 1))
            .copied()
    }
}

fn end_alike(a: &str, b: &str) -> bool {
    let [a, b] = [a, b].map(|name| name.rsplit(['/', '\\']).next().unwrap_or(name));
    a.eq_ignore_ascii_case(b)
}

fn input_path(number: usize) -> PathBuf {
    Path::new(JobFolder::INPUTS).join(number.to_string())
}

async fn read_case(chunks: impl Stream<Item = Result<Bytes, Problem>>) -> Result<Vec<u8>, Problem> {
    // UTF-16 takes two bytes a character.
    let limit = 2 * Case::MAX_BYTES;
    let (mut chunks, mut case) = (pin!(chunks), Vec::new());
    while let Some(chunk) = chunks.try_next().await? {
        if case.len() + chunk.len() > limit {
            linger(chunks).await;
            let limit = format_bytes(Case::MAX_BYTES as u64);
            let detail = format!("A case is limited to {limit}. Send data as files beside it, in a multipart request.");
            return Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail));
        }
        case.extend_from_slice(&chunk);
    }
    Ok(case)
}

/// Discards a refused body for a moment. Most clients see a reply only once they have sent everything.
async fn linger<E>(chunks: impl Stream<Item = Result<Bytes, E>>) {
    let mut chunks = pin!(chunks);
    let _ = tokio::time::timeout(LINGER, async { while let Some(Ok(_)) = chunks.next().await {} }).await;
}

/// Returns the file's SHA-256.
async fn save(mut part: Field<'_>, path: &Path, app: &App) -> Result<String, Problem> {
    let (mut file, mut hasher) =
        (BufWriter::with_capacity(1 << 20, tokio::fs::File::create(path).await?), Sha256::new());
    let mut unchecked = 0;
    while let Some(chunk) = part.chunk().await.map_err(|error| broken(&error, app))? {
        // A request need not say how long it is, and several may arrive at once.
        unchecked += chunk.len();
        if unchecked > BETWEEN_DISK_CHECKS {
            app.require_room(std::mem::take(&mut unchecked) as u64)?;
        }
        hasher.update(&chunk);
        file.write_all(&chunk).await?;
    }
    file.flush().await?;
    Ok(job::hex(&hasher.finalize()))
}

fn broken(error: &MultipartError, app: &App) -> Problem {
    match error.status() {
        StatusCode::PAYLOAD_TOO_LARGE => too_large(app),
        _ => {
            Problem::new(StatusCode::BAD_REQUEST, format!("The multipart body cannot be read: {}.", error.body_text()))
        }
    }
}

fn too_large(app: &App) -> Problem {
    let detail = format!(
        "This server limits a request to {}. Gzip the files, or raise its --max-upload.",
        format_bytes(app.executor.policy.max_upload)
    );
    Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail)
}
