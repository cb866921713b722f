//! Copies of a run's state: in memory to go back to, and on disk to resume from.

use std::time::{Duration, Instant};

use super::checkpoint::{self, Header, Reader};
use super::history::{History, Samples};
use super::time::{Clock, Ledger, Transient};
use crate::base::monitor::Event;
use crate::base::run::{Run, Written};
use crate::base::stop::Failure;
use crate::base::units::format_number;
use crate::linalg::vector;

/// A run that is stopped goes back to a copy that is about this old, or one that cost a fiftieth of the time since.
const BETWEEN_COPIES: Duration = Duration::from_millis(100);
const WORK_PER_COPY: u32 = 50;

/// A model as it was at one step.
#[derive(Default)]
pub(super) struct SavedState {
    clock: Clock,
    arrays: Vec<Vec<f64>>,
    log_lengths: Vec<usize>,
}

impl SavedState {
    pub fn save(&mut self, model: &mut dyn Transient, clock: Clock) {
        self.clock = clock;
        self.log_lengths = model.logs().iter().map(|log| log.len()).collect();
        let state = model.state();
        self.arrays.resize(state.len(), Vec::new());
        for (saved, array) in self.arrays.iter_mut().zip(state) {
            if saved.len() != array.len() {
                *saved = vec![0.0; array.len()];
            }
            vector::copy(saved, array);
        }
    }

    pub fn restore(&self, model: &mut dyn Transient) -> Result<Clock, Failure> {
        model.resize(&self.arrays.iter().map(Vec::len).collect::<Vec<_>>());
        model.state().into_iter().zip(&self.arrays).for_each(|(array, saved)| array.copy_from_slice(saved));
        model.logs().into_iter().zip(&self.log_lengths).for_each(|(log, &length)| log.truncate(length));
        model.restored(&self.clock).map(|()| self.clock)
    }
}

/// The newest point from which the run can go on. A step cannot be stopped halfway, so this is kept as a copy.
pub(super) struct Bookmark {
    pub state: SavedState,
    ledger: Ledger,
    written: Written,
    history_length: usize,
    stale_at: Instant,
    /// The step of the checkpoint on disk, and when that was written.
    stored: (u64, Instant),
}

impl Bookmark {
    pub fn new() -> Self {
        Self {
            state: SavedState::default(),
            ledger: Ledger::default(),
            written: Written::default(),
            history_length: 0,
            stale_at: Instant::now(),
            stored: (0, Instant::now()),
        }
    }

    pub fn is_stale(&self) -> bool {
        Instant::now() >= self.stale_at
    }

    pub fn since_stored(&self) -> Duration {
        self.stored.1.elapsed()
    }

    pub fn place(&mut self, model: &mut dyn Transient, ledger: &Ledger, history: &History, run: &Run) {
        let started = Instant::now();
        self.state.save(model, ledger.clock);
        (self.ledger, self.written) = (ledger.clone(), run.written());
        self.history_length = history.samples().rows.len();
        self.stale_at = Instant::now() + BETWEEN_COPIES.max(WORK_PER_COPY * started.elapsed());
    }

    /// Writes the checkpoint, unless the one on disk is as new. The run is worth more than it, so a failure only warns.
    pub fn store(&mut self, model: &mut dyn Transient, end: f64, history: &History, run: &mut Run) {
        let Clock { step, time, .. } = self.ledger.clock;
        if step <= self.stored.0 {
            return;
        }
        let (logs, samples) = (model.logs(), history.samples());
        let logs = logs.iter().zip(&self.state.log_lengths).map(|(log, &length)| &log[..length]);
        let state = self.state.arrays.iter().map(Vec::as_slice);
        let arrays: Vec<&[f64]> = state.chain(logs).chain([&samples.rows[..self.history_length]]).collect();
        let header = Header {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            origin: run.origin.clone(),
            end,
            ledger: self.ledger.clone(),
            written: self.written.clone(),
            series: samples.series.clone(),
            lengths: arrays.iter().map(|array| array.len() as u64).collect(),
        };
        match run.write_durably(checkpoint::FILE, |sink| checkpoint::write(sink, &header, &arrays)) {
            Ok(()) => run.monitor.report(Event::Checkpoint { step, time }),
            Err(failure) => run.warn_once(failure.message),
        }
        self.stored = (step, Instant::now());
    }

    /// Sets the model and the run to the checkpoint in the run's folder, if a run to `end` would pass through it.
    pub fn resume(
        &mut self,
        model: &mut dyn Transient,
        end: f64,
        history: &History,
        run: &mut Run,
    ) -> Result<Option<Ledger>, Failure> {
        let (header, mut arrays) = match load(model, end, run) {
            Ok(loaded) => loaded,
            Err(cause) => {
                run.monitor.info(format!("The run starts again from t = 0, since {cause}."));
                return Ok(None);
            }
        };
        let (Header { ledger, written, series, .. }, rows) = (header, arrays.pop().unwrap_or_default());
        let mut arrays = arrays.into_iter();
        model.state().into_iter().zip(arrays.by_ref()).for_each(|(array, saved)| array.copy_from_slice(&saved));
        model.logs().into_iter().zip(arrays).for_each(|(log, saved)| *log = saved);
        model.restored(&ledger.clock)?;

        let Clock { step, time, .. } = ledger.clock;
        run.monitor.info(format!("Resuming from the checkpoint of step {step}, t = {}.", format_number(time)));
        history.replay(&Samples { series, rows });
        ledger.frames.iter().for_each(|frame| run.announce_frame(frame.step, Some(frame.time)));
        run.take_over(written);
        run.monitor.report(Event::Checkpoint { step, time });
        self.stored.0 = step;
        Ok(Some(ledger))
    }
}

fn load(model: &mut dyn Transient, end: f64, run: &Run) -> Result<(Header, Vec<Vec<f64>>), String> {
    let unreadable = |error| format!("the checkpoint cannot be read: {error}");
    let reader = Reader::open(run.folder).map_err(unreadable)?.ok_or("the checkpoint is gone")?;
    let Header { ledger, written, end: old_end, .. } = &reader.header;
    if end != *old_end && ledger.least_end > end.min(*old_end) {
        return Err(if ledger.least_end > *old_end {
            "time.end limited its steps so far; a shorter time.max_step would avoid that"
        } else {
            "the checkpoint lies too near the new end, or past it"
        }
        .to_owned());
    } else if let Some(gone) = written.artifacts.iter().find(|artifact| !run.folder.join(&artifact.name).is_file()) {
        return Err(format!("{} is gone", gone.name));
    }
    let (header, arrays) = reader.read_arrays().map_err(unreadable)?;
    let (lengths, count) = (arrays.iter().map(Vec::len).collect::<Vec<_>>(), model.state().len());
    let fits = lengths.len() == count + model.logs().len() + 1 && {
        let mut before = SavedState::default();
        before.save(model, Clock::default());
        model.resize(&lengths[..count]);
        let fits = model.state().iter().zip(lengths).all(|(array, length)| array.len() == length);
        if !fits {
            before.restore(model).map_err(|failure| failure.message)?;
        }
        fits
    };
    if fits { Ok((header, arrays)) } else { Err("the checkpoint's arrays do not fit this case".to_owned()) }
}
