//! A job's events over a WebSocket. Replay and follow are the same loop, so nothing can fall
//! between them.

use std::time::{Duration, Instant};

use axum::Extension;
use axum::extract::ws::{CloseFrame, Message, WebSocket, close_code};
use axum::extract::{Path, Query, State, WebSocketUpgrade};
use axum::response::Response;
use futures_util::SinkExt;
use serde::Deserialize;
use utoipa::IntoParams;

use super::App;
use super::access::Caller;
use super::problem::{MEDIA_TYPE, Problem};
use crate::job::Event;
use crate::store::{JobNumber, Store};

const BATCH: u32 = 1000;
/// Keeps proxies from closing the stream of a job that waits in the queue.
const PING_EVERY: Duration = Duration::from_secs(20);
/// A reader that takes nothing for this long is dropped. It can come back with `after`.
const STALLED: Duration = Duration::from_secs(300);
const BETWEEN_TOKEN_CHECKS: Duration = Duration::from_secs(5);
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
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
    Query(query): Query<StreamQuery>,
    upgrade: WebSocketUpgrade,
) -> Result<Response, Problem> {
    let job = app.job(&id).await?.number;
    let permit = app.throttle.open_stream(caller.name())?;
    // Clients have nothing to say, so they get no room to say it in.
    let upgrade = upgrade.read_buffer_size(1024).max_message_size(1024).max_frame_size(1024);
    Ok(upgrade.on_upgrade(move |mut socket| async move {
        let code = match send_events(&mut socket, &app.store, &caller, job, query.after.unwrap_or(0)).await {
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
        drop(permit);
    }))
}

async fn send_events(
    socket: &mut WebSocket,
    store: &Store,
    caller: &Caller,
    job: JobNumber,
    mut after: u64,
) -> anyhow::Result<()> {
    let (mut changes, mut token_checked) = (store.watchers.subscribe(job), Instant::now());
    loop {
        if token_checked.elapsed() > BETWEEN_TOKEN_CHECKS {
            anyhow::ensure!(caller.is_still_welcome(&store.users).await?, "its token is no longer valid");
            token_checked = Instant::now();
        }
        let from_tail = changes.borrow_and_update().after(after);
        let (events, has_ended) = match from_tail {
            Some(news) => news,
            None => {
                // The final event is committed with the final state, so a job seen to have ended has all its events.
                let state = store.state(job).await?.ok_or_else(|| anyhow::anyhow!("the job was deleted"))?;
                (store.events(job, after, BATCH).await?, state.has_ended())
            }
        };
        let has_more = events.len() >= BATCH as usize;
        after = events.last().map_or(after, |event| event.seq);
        let mut messages = futures_util::stream::iter(events.into_iter().map(|event| Ok(Message::text(event.body))));
        tokio::time::timeout(STALLED, socket.send_all(&mut messages)).await??;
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
