//! A job's events: numbered here, stored as the JSON that clients receive.

use std::collections::HashMap;

use futures_util::TryStreamExt;
use sqlx::types::Json;
use sqlx::{FromRow, QueryBuilder, Result, SqliteConnection};

use super::{JobNumber, Store};
use crate::job::EventBody;

/// Well below SQLite's limit on the values in one statement.
const ROWS_PER_INSERT: usize = 500;

#[derive(FromRow)]
pub struct StoredEvent {
    pub seq: u64,
    pub body: String,
}

/// Numbers and stores events inside the caller's transaction. Returns the last number.
pub(super) async fn append(connection: &mut SqliteConnection, job: JobNumber, events: &[EventBody]) -> Result<u64> {
    let last: u64 = sqlx::query_scalar("UPDATE jobs SET last_seq = last_seq + ? WHERE number = ? RETURNING last_seq")
        .bind(events.len() as i64)
        .bind(job)
        .fetch_one(&mut *connection)
        .await?;
    let mut seq = last - events.len() as u64;
    for events in events.chunks(ROWS_PER_INSERT) {
        let mut insert = QueryBuilder::new("INSERT INTO events (job, seq, series, value, body) ");
        insert.push_values(events, |mut row, event| {
            seq += 1;
            let series = event.sample().map(|(kind, sample)| format!("{kind} {}", sample.series));
            let value = event.sample().and_then(|(_, sample)| sample.value);
            row.push_bind(job).push_bind(seq as i64).push_bind(series).push_bind(value).push_bind(event.to_json(seq));
        });
        insert.build().persistent(events.len() == 1).execute(&mut *connection).await?;
    }
    Ok(last)
}

impl Store {
    /// Stores events from a worker's log together with how far the log has been read, so that a
    /// restart neither loses nor repeats one.
    pub async fn append_from_log(&self, job: JobNumber, events: &[EventBody], log_offset: u64) -> Result<()> {
        let mut transaction = self.writer.begin().await?;
        let advance = sqlx::query("UPDATE jobs SET log_offset = ? WHERE number = ? AND state = 'running'");
        if advance.bind(log_offset as i64).bind(job).execute(&mut *transaction).await?.rows_affected() == 1 {
            append(&mut transaction, job, events).await?;
        }
        transaction.commit().await?;
        self.watchers.wake(job);
        Ok(())
    }

    pub async fn events(&self, job: JobNumber, after: u64, limit: u32) -> Result<Vec<StoredEvent>> {
        sqlx::query_as("SELECT seq, body FROM events WHERE job = ? AND seq > ? ORDER BY seq LIMIT ?")
            .bind(job)
            .bind(to_sql(after))
            .bind(limit)
            .fetch_all(&self.readers)
            .await
    }

    /// The events after `after`, with each series cut to at most `points`: its first and last point,
    /// and the lowest and highest of each stretch between. Other events are all kept.
    pub async fn thinned_events(&self, job: JobNumber, after: u64, points: usize) -> Result<Vec<StoredEvent>> {
        let mut snapshot = self.readers.begin().await?;
        let mut series: HashMap<String, Vec<(i64, f64)>> = HashMap::new();
        let mut kept = Vec::new();
        let query = sqlx::query_as("SELECT seq, series, value FROM events WHERE job = ? AND seq > ? ORDER BY seq");
        let mut rows = query.bind(job).bind(to_sql(after)).fetch(&mut *snapshot);
        while let Some(row) = rows.try_next().await? {
            match row {
                (seq, Some(name), value) => {
                    series.entry(name).or_default().push((seq, Option::unwrap_or(value, f64::INFINITY)))
                }
                (seq, None, _) => kept.push(seq),
            }
        }
        drop(rows);
        kept.extend(series.values().flat_map(|samples| extremes(samples, points)));
        sqlx::query_as(
            "SELECT seq, body FROM events WHERE job = ? AND seq IN (SELECT value FROM json_each(?)) ORDER BY seq",
        )
        .bind(job)
        .bind(Json(kept))
        .fetch_all(&mut *snapshot)
        .await
    }
}

fn to_sql(seq: u64) -> i64 {
    seq.try_into().unwrap_or(i64::MAX)
}

/// The numbers of at most `points` of the (number, value) samples; `points` is at least 4.
fn extremes(samples: &[(i64, f64)], points: usize) -> Vec<i64> {
    let [first, between @ .., last] = samples else { return samples.iter().map(|sample| sample.0).collect() };
    let stretch = if samples.len() <= points { 1 } else { between.len().div_ceil((points - 2) / 2) };
    let by_value = |a: &&(i64, f64), b: &&(i64, f64)| a.1.total_cmp(&b.1);
    let inner = between.chunks(stretch).flat_map(|part| [part.iter().min_by(by_value), part.iter().max_by(by_value)]);
    let mut kept: Vec<i64> = inner.flatten().chain([first, last]).map(|sample| sample.0).collect();
    kept.sort_unstable();
    kept.dedup();
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_the_ends_and_the_spikes() {
        let mut samples: Vec<(i64, f64)> = (1..=10_000).map(|seq| (seq, 1.0 / seq as f64)).collect();
        (samples[4_320].1, samples[7_000].1) = (50.0, -50.0);
        let kept = extremes(&samples, 21);
        assert!(kept.len() <= 21 && [1, 4_321, 7_001, 10_000].iter().all(|seq| kept.contains(seq)), "{kept:?}");
        assert_eq!(extremes(&samples[..5], 5), [1, 2, 3, 4, 5]);
        assert_eq!(extremes(&samples[..1], 4), [1]);
    }
}
