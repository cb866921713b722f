//! A job's results as one zip file, packed while it is sent.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use axum::body::{Body, Bytes};
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::IntoResponse;
use futures_util::stream;
use tokio::sync::mpsc;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, DateTime, ZipWriter};

use super::App;
use super::problem::{MEDIA_TYPE, Problem};
use crate::job::OutputFolder;

const CHUNK_BYTES: usize = 1 << 16;

/// Download all results as a zip file
///
/// It has one folder, with `result.json` and every artifact.
#[utoipa::path(
    get, path = "/jobs/{id}/archive", tag = "jobs", params(("id" = String, Path)),
    responses(
        (status = 200, description = "The archive.", content_type = "application/zip"),
        (status = 404, description = "There is no such job.", body = Problem, content_type = MEDIA_TYPE),
        (status = 409, description = "The job has not ended.", body = Problem, content_type = MEDIA_TYPE),
    )
)]
pub async fn archive(State(app): State<App>, Path(id): Path<String>) -> Result<impl IntoResponse, Problem> {
    let job = app.job(&id).await?;
    let Some(result) = job.result_json else {
        return Err(Problem::new(StatusCode::CONFLICT, format!("The job is {}, so it has no results yet.", job.state)));
    };
    let (output, folder) = (app.store.folder(&job.id).output(), format!("residua-{}", &job.id[..8]));
    let names = result.outcome.artifacts.iter().map(|artifact| artifact.name.as_str()).chain([OutputFolder::RESULT]);
    let members: Vec<_> = names.filter_map(|name| Some((format!("{folder}/{name}"), output.artifact(name)?))).collect();
    let modified = job.finished_at.and_then(|time| zip_time(&time)).unwrap_or_default();

    let (sender, mut receiver) = mpsc::channel(4);
    tokio::task::spawn_blocking(move || {
        // An error breaks the connection, so that a part never passes for the whole.
        if let Err(error) = pack(&members, modified, Chunks(sender.clone())) {
            let _ = sender.blocking_send(Err(error));
        }
    });
    let headers = [
        (CONTENT_TYPE, "application/zip".to_owned()),
        (CONTENT_DISPOSITION, format!("attachment; filename=\"{folder}.zip\"")),
    ];
    Ok((headers, Body::from_stream(stream::poll_fn(move |context| receiver.poll_recv(context)))))
}

fn zip_time(time: &str) -> Option<DateTime> {
    let time = time.parse::<jiff::Timestamp>().ok()?.to_zoned(jiff::tz::TimeZone::system());
    let [month, day, hour, minute, second] =
        [time.month(), time.day(), time.hour(), time.minute(), time.second()].map(|part| part as u8);
    DateTime::from_date_and_time(time.year() as u16, month, day, hour, minute, second).ok()
}

fn pack(members: &[(String, PathBuf)], modified: DateTime, sink: Chunks) -> io::Result<()> {
    let mut zip = ZipWriter::new_stream(BufWriter::with_capacity(CHUNK_BYTES, sink));
    let options = SimpleFileOptions::default()
        .compression_method(CompressionMethod::Deflated)
        .compression_level(Some(2))
        .last_modified_time(modified);
    for (name, path) in members {
        let mut file = File::open(path)?;
        zip.start_file(name, options.large_file(file.metadata()?.len() > u64::from(u32::MAX / 2)))?;
        io::copy(&mut file, &mut zip)?;
    }
    zip.finish()?.flush()
}

struct Chunks(mpsc::Sender<io::Result<Bytes>>);

impl Write for Chunks {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.blocking_send(Ok(Bytes::copy_from_slice(bytes))).map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
