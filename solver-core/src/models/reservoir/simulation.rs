//! The reservoir in the time loop: its state, and the control of its steps.

use std::array::from_fn;

use super::balance::Inventory;
use super::conditions::Conditions;
use super::deck::Deck;
use super::equations::{self, Equations};
use super::fields::Fields;
use super::fluid::GAS;
use super::linear::LinearSolver;
use super::medium::State;
use super::settings::Reservoir;
use super::step::{Step, Tally};
use super::survey::Survey;
use super::vectors::{self, Account, Vector};
use super::wells::{Bore, Memory};
use crate::base::monitor::Monitor;
use crate::base::run::Run;
use crate::base::stop::{Failure, StopReason};
use crate::base::units::format_rounded;
use crate::formats::frame::Frame;
use crate::linalg::block_csr::dot;
use crate::stepping::newton::Newton;
use crate::stepping::settings::SteadySettings;
use crate::stepping::time::{Clock, Pace, Reporter, Transient};

/// In days.
const FIRST_STEP: f64 = 1.0;
const SHORTEST_STEP: f64 = 1e-6;
/// A step is at most this many times the one before, and one that failed is divided by it.
const GROWTH: f64 = 3.0;
/// Steps grow while they take fewer Newton iterations than this, and shrink while they take more.
const WANTED_ITERATIONS: f64 = 12.0;
/// With less gas than this, a cell has none for `DRSDT`.
const LEAST_GAS: f64 = 1e-7;
const STREAMED: [&str; 8] = ["FOPR", "FWPR", "FGPR", "FWIR", "FGIR", "FWCT", "FGOR", "FPR"];

/// The places of the numbers in `Simulation::counts`.
pub(super) const NEWTON_ITERATIONS: usize = 0;
pub(super) const LINEAR_ITERATIONS: usize = 1;
pub(super) const FAILED_STEPS: usize = 2;
const WANTED_STEP: usize = 3;
/// The most that the next step may grow. It is 1 after a failure.
const ALLOWED_GROWTH: usize = 4;

pub(super) struct Simulation<'a> {
    pub deck: &'a Deck,
    keys: &'a Reservoir,
    /// The unknowns of the cells. Those of the wells follow, and mean nothing between two linear solves.
    x: Vec<f64>,
    /// The most gas that each cell's oil could take up in the last step.
    ceilings: Vec<f64>,
    /// Each well's account, as numbers.
    books: Vec<f64>,
    /// For the completions of each well.
    memories: Vec<Vec<Memory>>,
    pub counts: [f64; 5],
    /// Of the survey, over the whole run.
    pub pressure_ranges: [[f64; 2]; 3],
    /// The time and the columns, for each report.
    pub rows: Vec<f64>,
    pub columns: Vec<(String, Vector)>,
    pub initial: Inventory,
    pub survey: Survey,
    pub fields: Fields<'a>,
    equations: Box<dyn Equations>,
    pub solver: LinearSolver<'a>,
}

impl<'a> Simulation<'a> {
    pub fn new(deck: &'a Deck, keys: &'a Reservoir) -> Self {
        let (medium, wells) = (&deck.medium, deck.schedule.names.len());
        let (size, nodes) = (medium.components.len(), medium.cells.len() + wells);
        let (mut x, ceilings, mut survey) =
            (vec![0.0; size * nodes], vec![f64::INFINITY; medium.cells.len()], Survey::default());
        x.chunks_mut(size).zip(&deck.initial).for_each(|(own, &unknowns)| medium.set_unknowns(own, unknowns));
        survey.take(medium, &x, &ceilings);
        Self {
            deck,
            keys,
            x,
            ceilings,
            books: vec![0.0; wells * Account::NUMBERS],
            memories: deck.schedule.wells().iter().map(|well| vec![[0.0; 4]; well.completions.len()]).collect(),
            counts: [0.0, 0.0, 0.0, keys.time.first_step.unwrap_or(FIRST_STEP), GROWTH],
            pressure_ranges: survey.pressure_ranges,
            rows: Vec::new(),
            columns: vectors::columns(deck),
            initial: Inventory::of(&survey),
            survey,
            fields: Fields::new(deck),
            equations: equations::new(deck),
            solver: LinearSolver::new(&keys.solver, nodes, size),
        }
    }

    pub fn accounts(&self) -> Vec<Account> {
        self.books.chunks(Account::NUMBERS).map(Account::from_numbers).collect()
    }

    pub fn add_row(&mut self, time: f64) {
        let accounts = self.accounts();
        self.rows.push(time);
        self.rows.extend(self.columns.iter().map(|(_, vector)| vector.value(&accounts, &self.survey)));
    }

    fn ceilings_after(&self, time: f64, step: f64) -> Vec<f64> {
        let limit = self.deck.schedule.period(time).dissolving;
        let ceiling = |state: &State<0>| {
            let limit = limit.filter(|limit| !limit.needs_free_gas || state.saturation[GAS].value > LEAST_GAS);
            limit.map_or(f64::INFINITY, |limit| state.dissolved.value + limit.rate * step)
        };
        self.survey.states.iter().map(ceiling).collect()
    }

    /// Calls `work` with the step from `clock` as a problem, and its first guess. Returns the step's wells and ceilings.
    pub fn with_step<R>(
        &mut self,
        clock: &Clock,
        length: f64,
        monitor: &dyn Monitor,
        work: impl FnOnce(&mut Step, Vec<f64>) -> R,
    ) -> (R, Vec<Bore>, Vec<f64>) {
        let (Deck { grid, medium, schedule, .. }, start) = (self.deck, &self.survey);
        let conditions = Conditions { medium, x: &self.x, ceilings: &self.ceilings, scales: start.scales };
        let wells = schedule.period(clock.time).wells.iter().enumerate();
        let mut bores: Vec<Bore> = wells
            .filter_map(|(number, well)| Bore::new(number, well, grid, &conditions, start.volume_factors))
            .collect();
        for bore in &mut bores {
            bore.weigh(&conditions, &self.memories[bore.number], schedule.changes(bore.number, clock.time));
        }
        let (ceilings, mut after) = (self.ceilings_after(clock.time, length), *clock);
        (after.step, after.time) = (clock.step + 1, clock.time + length);
        let balance = self.initial.balance(start, &self.accounts());
        self.solver.forget();
        let mut step = Step {
            medium,
            keys: &self.keys.newton,
            start,
            ceilings: &ceilings,
            allowance: balance.allowance(self.keys.newton.balance_tolerance, after.time / schedule.end()),
            length,
            clock: after,
            bores: &mut bores,
            wells: schedule.names.len(),
            equations: self.equations.as_mut(),
            solver: &mut self.solver,
            monitor,
            tally: Tally::default(),
        };
        (work(&mut step, self.x.clone()), bores, ceilings)
    }

    /// Books the flow of a step that ends at `time`. The survey is still that of its start.
    fn book(&mut self, bores: &[Bore], time: f64, step: f64) {
        let mut accounts = self.accounts();
        accounts.iter_mut().for_each(|account| (account.rates, account.pressure) = Default::default());
        self.memories.iter_mut().for_each(|memories| memories.fill([0.0; 4]));
        for bore in bores {
            bore.remember(self.survey.scales, &mut self.memories[bore.number]);
            let account = &mut accounts[bore.number];
            account.rates = bore
                .surface_rates(self.survey.scales)
                .map(|rates @ [oil, water, gas]| [oil, water, gas, dot(&rates, &self.survey.volume_factors)]);
            account.totals = from_fn(|way| {
                from_fn(|stream| account.totals[way][stream] + step * bore.efficiency * account.rates[way][stream])
            });
            (account.pressure, account.efficiency) = (bore.pressure, bore.efficiency);
            if bore.is_blocked && account.blocked_at == 0.0 {
                account.blocked_at = time;
            }
        }
        self.books = accounts.into_iter().flat_map(Account::to_numbers).collect();
    }
}

impl Transient for Simulation<'_> {
    fn pace(&self, clock: &Clock, _cfl: f64) -> Pace {
        let (period, keys) = (self.deck.schedule.period(clock.time), &self.keys.time);
        let is_first = clock.step == 0 && keys.first_step.is_some();
        let wanted =
            period.first_step.filter(|_| period.start == clock.time && !is_first).unwrap_or(self.counts[WANTED_STEP]);
        let wanted = wanted.min(keys.max_step.or(period.longest_step).unwrap_or(f64::INFINITY));
        Pace { rate: 0.0, stable: f64::INFINITY, wanted, share_of_run: f64::INFINITY }
    }

    fn advance(&mut self, clock: &Clock, length: f64, pace: &Pace, monitor: &dyn Monitor) -> Result<(), Failure> {
        let (keys, grid) = (&self.keys.newton, &self.deck.grid);
        let settings = SteadySettings { tolerance: keys.tolerance, max_iterations: keys.max_iterations };
        let ((end, tally), bores, ceilings) = self.with_step(clock, length, monitor, |step, mut x| {
            let end = Newton::solve_in_full_steps(settings, step, &mut x, &mut |_| Ok(())).map_err(|failure| {
                let (length, place) = (format_rounded(length, 3), step.describe_worst(grid));
                let message = format!(
                    "Even a step of {length} days failed. {failure} {place} Check the tables and the wells there."
                );
                // The time loop would go back to an earlier state, and speak of Courant numbers.
                Failure::new(
                    if failure.reason == StopReason::Diverged { StopReason::Breakdown } else { failure.reason },
                    message,
                )
            });
            (end.map(|()| x), std::mem::take(&mut step.tally))
        });
        self.counts[NEWTON_ITERATIONS] += tally.newton_iterations as f64;
        self.counts[LINEAR_ITERATIONS] += tally.linear_iterations as f64;
        (self.x, self.ceilings) = (end?, ceilings);
        self.book(&bores, clock.time + length, length);
        self.survey.take(&self.deck.medium, &self.x, &self.ceilings);
        for (whole, [least, greatest]) in self.pressure_ranges.iter_mut().zip(self.survey.pressure_ranges) {
            *whole = [whole[0].min(least), whole[1].max(greatest)];
        }

        let allowed = std::mem::replace(&mut self.counts[ALLOWED_GROWTH], GROWTH);
        let growth = (WANTED_ITERATIONS / tally.newton_iterations as f64).min(allowed);
        // A step that was shortened to land on a report says little about a longer one.
        self.counts[WANTED_STEP] = if growth > 1.0 { pace.wanted.max(growth * length) } else { growth * length };
        Ok(())
    }

    fn next_stop(&self, time: f64) -> Option<f64> {
        self.deck.schedule.report_after(time)
    }

    fn shorter_step(&mut self, failed: f64) -> Option<f64> {
        self.counts[FAILED_STEPS] += 1.0;
        self.counts[ALLOWED_GROWTH] = 1.0;
        Some(failed / GROWTH).filter(|&step| step >= SHORTEST_STEP)
    }

    fn survives_failure(&self) -> bool {
        true
    }

    fn observe(&mut self, clock: &Clock, reporter: Option<Reporter>) {
        if self.deck.schedule.is_report(clock.time) {
            self.add_row(clock.time);
        }
        let (Some(reporter), accounts) = (reporter.filter(|_| clock.step > 0), self.accounts()) else { return };
        for (name, vector) in self.columns.iter().filter(|(name, _)| STREAMED.contains(&name.as_str())) {
            reporter.quantity(name, vector.value(&accounts, &self.survey));
        }
    }

    fn write_fields(&self, stem: &str, run: &mut Run) -> Result<String, Failure> {
        let name = format!("{stem}.vtu");
        run.write_artifact(&name, |sink| self.fields.write_state(sink, &self.survey)).map(|()| name)
    }

    fn frame(&self) -> Frame {
        self.fields.frame(&self.survey)
    }

    fn state(&mut self) -> Vec<&mut [f64]> {
        let own = [
            &mut self.x[..],
            &mut self.ceilings,
            &mut self.books,
            &mut self.counts,
            self.pressure_ranges.as_flattened_mut(),
        ];
        own.into_iter().chain(self.memories.iter_mut().map(|memories| memories.as_flattened_mut())).collect()
    }

    fn logs(&mut self) -> Vec<&mut Vec<f64>> {
        vec![&mut self.rows]
    }

    fn restored(&mut self, _: &Clock) -> Result<(), Failure> {
        self.survey.take(&self.deck.medium, &self.x, &self.ceilings);
        Ok(())
    }
}
