//! Deletes old jobs, if the server is set to, and the uploads that no job uses.

use std::sync::Arc;
use std::time::Duration;

use crate::job;
use crate::store::Store;

const LONGEST_PAUSE: Duration = Duration::from_secs(600);

pub(super) async fn enforce(store: Arc<Store>, keep: Option<Duration>) {
    loop {
        match delete_old_jobs(&store, keep).await {
            Err(sqlx::Error::PoolClosed) => return,
            Err(error) => tracing::error!(%error, "cannot delete old jobs"),
            Ok(()) => {}
        }
        let disk = store.disk.clone();
        let _ = tokio::task::spawn_blocking(move || disk.remove_unused_files()).await;
        tokio::time::sleep(
            keep.map_or(LONGEST_PAUSE, |keep| (keep / 4).clamp(Duration::from_millis(100), LONGEST_PAUSE)),
        )
        .await;
    }
}

async fn delete_old_jobs(store: &Store, keep: Option<Duration>) -> sqlx::Result<()> {
    let Some(oldest) = keep.and_then(|keep| jiff::Timestamp::now().checked_sub(keep).ok()) else { return Ok(()) };
    loop {
        let jobs = store.ended_before(&job::time_text(oldest)).await?;
        if jobs.is_empty() {
            return Ok(());
        }
        for (number, id) in jobs {
            store.delete(number, &id).await?;
            tracing::info!(job = id, "deleted for its age");
        }
    }
}
