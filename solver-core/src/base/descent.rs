//! How far a falling residual has come: the share of the decades between its start and its tolerance.

use std::time::{Duration, Instant};

use super::monitor::{Event, Monitor};

const BETWEEN_REPORTS: Duration = Duration::from_millis(500);

pub(crate) struct Descent {
    tolerance: f64,
    /// The first residual and the lowest.
    range: Option<(f64, f64)>,
    started: Instant,
    reported: Instant,
}

impl Descent {
    pub fn to(tolerance: f64) -> Self {
        Self { tolerance, range: None, started: Instant::now(), reported: Instant::now() }
    }

    /// Reports progress now and then.
    pub fn observe(&mut self, residual: f64, monitor: &dyn Monitor) {
        let (first, lowest) = self.range.get_or_insert((residual, residual));
        *lowest = lowest.min(residual);
        if self.reported.elapsed() >= BETWEEN_REPORTS {
            self.reported = Instant::now();
            let done = share_done(*first, *lowest, self.tolerance);
            let seconds_left = (done > 0.0).then(|| self.started.elapsed().as_secs_f64() * (1.0 - done) / done);
            monitor.report(Event::Progress { stage: "solve".to_owned(), fraction: Some(done), seconds_left });
        }
    }
}

fn share_done(first: f64, lowest: f64, tolerance: f64) -> f64 {
    let share = (first / lowest).ln() / (first / tolerance).ln();
    if share.is_nan() { 0.0 } else { share.clamp(0.0, 1.0) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn progress_counts_decades() {
        assert!((share_done(1.0, 1e-2, 1e-8) - 0.25).abs() < 1e-12);
        assert_eq!(
            [share_done(1.0, 1.0, 1e-8), share_done(1.0, 0.0, 1e-8), share_done(f64::NAN, 1.0, 1e-8)],
            [0.0, 1.0, 0.0]
        );
    }
}
