//! A job's events over a WebSocket. Replay and follow are the same loop over the database, so
//! nothing can fall between them.

use std::time::Duration;

use axum::extract::ws::{CloseFrame, Message, WebSocket, close_code};
use axum::extract::{Path, Query, State, WebSocketUpgrade};
use axum::response::Response;
use futures_util::SinkExt;
use serde::Deserialize;
use utoipa::IntoParams;

use super::App;
use super::problem::{MEDIA_TYPE, Problem};
use crate::job::Event;
use crate::store::{JobNumber, Store};

const BATCH: u32 = 1000;
/// Keeps proxies from closing the stream of a job that waits in the queue.
const PING_EVERY: Duration = Duration::from_secs(20);
const CLOSING_HANDSHAKE: Duration = Duration::from_secs(5);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct StreamQuery {
    /// The last `seq` that the client has.
    after: Option<u64>,
}

/// Follow a job over a WebSocket
///
/// Replays the events after `after`, then follows the job, one JSON event a message.
/// The server closes with code 1000 after the last event.
#[utoipa::path(
    get, path = "/jobs/{id}/stream", tag = "events", params(("id" = String, Path), StreamQuery),
    responses(
        (status = 101, description = "The WebSocket is open. Each message is one event.", body = Event),
        (status = 400, description = "This is not a WebSocket request.", body = Problem, content_type = MEDIA_TYPE),
        (status = 404, description = "There is no such job.", body = Problem, content_type = MEDIA_TYPE),
    )
)]
pub async fn stream(
    State(app): State<App>,
    Path(id): Path<String>,
    Query(query): Query<StreamQuery>,
    upgrade: WebSocketUpgrade,
) -> Result<Response, Problem> {
    let job = app.job(&id).await?.number;
    // Clients have nothing to say, so they get no room to say it in.
    let upgrade = upgrade.read_buffer_size(1024).max_message_size(1024).max_frame_size(1024);
    Ok(upgrade.on_upgrade(move |mut socket| async move {
        let code = match send_events(&mut socket, &app.store, job, query.after.unwrap_or(0)).await {
            Ok(()) => close_code::NORMAL,
            Err(error) => {
                tracing::debug!(job = id, %error, "a stream ended early");
                close_code::ERROR
            }
        };
        let close = async {
            let _ = socket.send(Message::Close(Some(CloseFrame { code, reason: "".into() }))).await;
            while let Some(Ok(_)) = socket.recv().await {}
        };
        let _ = tokio::time::timeout(CLOSING_HANDSHAKE, close).await;
    }))
}

async fn send_events(socket: &mut WebSocket, store: &Store, job: JobNumber, mut after: u64) -> anyhow::Result<()> {
    let mut changes = store.watchers.subscribe(job);
    loop {
        // The final event is committed with the final state, so a job seen to have ended has all its events.
        let has_ended = store.state(job).await?.ok_or_else(|| anyhow::anyhow!("the job was deleted"))?.has_ended();
        let events = store.events(job, after, BATCH).await?;
        let has_more = events.len() == BATCH as usize;
        for event in events {
            after = event.seq;
            socket.feed(Message::text(event.body)).await?;
        }
        socket.flush().await?;
        if has_more {
            continue;
        } else if has_ended {
            return Ok(());
        }
        tokio::select! {
            changed = changes.changed() => changed?,
            () = tokio::time::sleep(PING_EVERY) => socket.send(Message::Ping(Default::default())).await?,
            message = socket.recv() => {
                anyhow::ensure!(!matches!(message, None | Some(Err(_) | Ok(Message::Close(_)))), "the client left");
            }
        }
    }
}
