//! The balance of each component over the whole reservoir and the whole run.
//!
//! Each step leaves a small error, and many steps may leave errors of one sign. So the tolerance is a budget for
//! their sum. Some of it is there from the start, and the rest comes evenly over the schedule.

use std::array::from_fn;

use super::survey::Survey;
use super::vectors::Account;

/// Shares of the tolerance: what is there at the start, what comes later, and the most and the least for one step.
const AT_START: f64 = 0.25;
const LATER: f64 = 0.7;
const MOST_FOR_STEP: f64 = 0.2;
const LEAST_FOR_STEP: f64 = 1e-6;
/// A component is measured against at least this share of the pore volume, since there may be none of it.
const LEAST_SHARE: f64 = 1e-2;

/// What the reservoir holds at the start, as surface volumes.
#[derive(Clone, Copy)]
pub(super) struct Inventory {
    pub in_place: [f64; 3],
    least: [f64; 3],
}

pub(super) struct Balance {
    /// What is there beyond what should be.
    excess: [f64; 3],
    /// What was there at the start or has been injected.
    supply: [f64; 3],
}

/// The excess that one step may add to each component, and the lack.
pub(super) type Allowance = [[f64; 2]; 3];

impl Inventory {
    pub fn of(survey: &Survey) -> Self {
        Self { in_place: survey.in_place, least: survey.scales.map(|scale| LEAST_SHARE * survey.pore_volume / scale) }
    }

    pub fn balance(&self, survey: &Survey, accounts: &[Account]) -> Balance {
        let [produced, injected]: [[f64; 3]; 2] =
            from_fn(|way| from_fn(|phase| accounts.iter().map(|own| own.exchanged(phase)[way]).sum()));
        Balance {
            excess: from_fn(|phase| survey.in_place[phase] + produced[phase] - injected[phase] - self.in_place[phase]),
            supply: from_fn(|phase| self.least[phase].max(self.in_place[phase] + injected[phase])),
        }
    }
}

impl Balance {
    /// The largest of any component, as a share of its supply.
    pub fn error(&self) -> f64 {
        (0..3).map(|phase| self.excess[phase].abs() / self.supply[phase]).fold(0.0, f64::max)
    }

    /// For a step that ends when this share of the schedule is `done`.
    pub fn allowance(&self, tolerance: f64, done: f64) -> Allowance {
        from_fn(|phase| {
            let budget = tolerance * self.supply[phase];
            let room = |sign: f64| AT_START + LATER * done - sign * self.excess[phase] / budget;
            [1.0, -1.0].map(|sign| budget * room(sign).clamp(LEAST_FOR_STEP, MOST_FOR_STEP))
        })
    }
}
