//! What changes in the course of a run. Times are days from the start.

use std::sync::Arc;

use super::wells::Well;

/// A limit on how fast oil takes up gas.
#[derive(Clone, Copy)]
pub(super) struct Dissolving {
    /// The most that Rs rises in a day.
    pub rate: f64,
    /// Whether the limit holds only in cells with free gas.
    pub needs_free_gas: bool,
}

#[derive(Clone, Default)]
pub(super) struct Period {
    pub start: f64,
    /// Those that exist so far, in the order of `Schedule::names`.
    pub wells: Vec<Arc<Well>>,
    pub dissolving: Option<Dissolving>,
    pub first_step: Option<f64>,
    pub longest_step: Option<f64>,
}

#[derive(Default)]
pub(super) struct Schedule {
    pub names: Vec<String>,
    /// The first starts at 0, and each other at a report time.
    pub periods: Vec<Period>,
    pub reports: Vec<f64>,
}

impl Schedule {
    /// What holds for a step that starts at `time`.
    pub fn period(&self, time: f64) -> &Period {
        &self.periods[self.periods.partition_point(|period| period.start <= time) - 1]
    }

    /// Whether the schedule says anything new of a well at this very time.
    pub fn changes(&self, well: usize, time: f64) -> bool {
        let at = self.periods.partition_point(|period| period.start < time);
        let well_in = |period: usize| self.periods.get(period)?.wells.get(well).map(Arc::as_ptr);
        self.period(time).start == time && at.checked_sub(1).and_then(well_in) != well_in(at)
    }

    pub fn report_after(&self, time: f64) -> Option<f64> {
        self.reports.get(self.reports.partition_point(|&report| report <= time)).copied()
    }

    pub fn is_report(&self, time: f64) -> bool {
        self.reports.binary_search_by(|report| report.total_cmp(&time)).is_ok()
    }

    pub fn end(&self) -> f64 {
        self.reports[self.reports.len() - 1]
    }

    /// Every well as it is last, with all the completions that it ever has.
    pub fn wells(&self) -> &[Arc<Well>] {
        &self.periods[self.periods.len() - 1].wells
    }
}
