//! Remembers the residuals and quantities of a run, so that one that is resumed has its whole history.

use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::{Deserialize, Serialize};

use crate::base::monitor::{Event, Monitor, Sample};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Series {
    name: String,
    is_residual: bool,
}

#[derive(Default)]
pub(super) struct Samples {
    pub series: Vec<Series>,
    /// For each sample: the number of its series, its step, time, iteration and value.
    pub rows: Vec<f64>,
}

/// Passes everything on to another monitor.
pub(super) struct History<'a> {
    monitor: &'a dyn Monitor,
    samples: Mutex<Samples>,
}

impl<'a> History<'a> {
    pub fn new(monitor: &'a dyn Monitor) -> Self {
        Self { monitor, samples: Mutex::default() }
    }

    pub fn samples(&self) -> MutexGuard<'_, Samples> {
        self.samples.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Reports the samples of an earlier run.
    pub fn replay(&self, earlier: &Samples) {
        for &[number, step, time, iteration, value] in earlier.rows.as_chunks().0 {
            let Some(series) = earlier.series.get(number as usize) else { continue };
            let sample =
                Sample { step: step as u64, time, ..Sample::at_iteration(&series.name, iteration as usize, value) };
            self.report(if series.is_residual { Event::Residual(sample) } else { Event::Monitor(sample) });
        }
    }
}

impl Monitor for History<'_> {
    fn report(&self, event: Event) {
        if let Event::Residual(sample) | Event::Monitor(sample) = &event {
            let (Samples { series, rows }, is_residual) = (&mut *self.samples(), matches!(event, Event::Residual(_)));
            let known = series.iter().position(|known| known.is_residual == is_residual && known.name == sample.series);
            let number = known.unwrap_or_else(|| {
                series.push(Series { name: sample.series.clone(), is_residual });
                series.len() - 1
            });
            let value = sample.value.unwrap_or(f64::NAN);
            rows.extend([number as f64, sample.step as f64, sample.time, sample.iteration as f64, value]);
        }
        self.monitor.report(event);
    }

    fn is_cancelled(&self) -> bool {
        self.monitor.is_cancelled()
    }

    fn wants_frames(&self) -> bool {
        self.monitor.wants_frames()
    }
}
