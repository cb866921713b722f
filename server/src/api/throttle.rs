//! Limits on how often one caller asks, and on how many streams they hold.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::problem::Problem;

/// A caller may be this far ahead of the steady rate.
const BURST: Duration = Duration::from_secs(10);
const CALLERS_BEFORE_PRUNING: usize = 1024;
const MOST_STREAMS: usize = 2000;

pub struct Throttle {
    rate: u32,
    /// For each caller, when their requests so far would have ended at the steady rate.
    paid_until: Mutex<HashMap<String, Instant>>,
    streams: Mutex<HashMap<Option<String>, Arc<Semaphore>>>,
}

impl Throttle {
    pub fn new(rate: u32) -> Self {
        Self { rate, paid_until: Mutex::default(), streams: Mutex::default() }
    }

    pub fn count(&self, caller: String) -> Result<(), Problem> {
        let (mut callers, now) = (self.paid_until.lock().unwrap_or_else(PoisonError::into_inner), Instant::now());
        if callers.len() >= CALLERS_BEFORE_PRUNING && callers.len() == callers.capacity() {
            callers.retain(|_, until| *until > now);
        }
        let until = callers.entry(caller).or_insert(now);
        if *until >= now + BURST {
            let detail = format!("This server limits each caller to {} requests a second (--max-rate).", self.rate);
            return Err(Problem::new(StatusCode::TOO_MANY_REQUESTS, detail));
        }
        *until = now.max(*until) + Duration::from_secs(1) / self.rate;
        Ok(())
    }

    /// The stream counts for as long as the permit lives.
    pub fn open_stream(&self, user: Option<String>) -> Result<OwnedSemaphorePermit, Problem> {
        let mut streams = self.streams.lock().unwrap_or_else(PoisonError::into_inner);
        let own = streams.entry(user).or_insert_with(|| Arc::new(Semaphore::new(MOST_STREAMS))).clone();
        let detail = || format!("This server limits each user to {MOST_STREAMS} open streams.");
        own.try_acquire_owned().map_err(|_| Problem::new(StatusCode::TOO_MANY_REQUESTS, detail()))
    }

    pub fn open_streams(&self) -> usize {
        let streams = self.streams.lock().unwrap_or_else(PoisonError::into_inner);
        streams.values().map(|own| MOST_STREAMS - own.available_permits()).sum()
    }
}
