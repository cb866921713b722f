//! The way from no load to the whole: which method each step takes, and what is kept of it.

use super::balance::Balance;
use super::results::Results;
use super::search::{LIMIT_POINT, Search, State, Tally, distance};
use super::settings::ShellMethod;
use crate::base::run::Run;
use crate::base::stop::{Failure, StopReason};
use crate::base::units::format_rounded;
use crate::linalg::vector;
use crate::stepping::loading::{Loadable, Loading, is_numerical};

/// A structure whose last step was this many times softer than its whole way is at a limit point.
const SOFTENING: f64 = 5.0;
/// With contact, `auto` turns to relaxation when Newton's method fails on this share of the load.
const SMALLEST_STEP_IN_CONTACT: f64 = 1.0 / 32.0;

#[derive(Clone, Copy, PartialEq)]
enum Method {
    Newton,
    /// For a membrane, which starts slack and may wrinkle: relaxation where Newton's method fails, but no snap.
    Taut,
    Relaxation,
    Impulses,
}

pub(super) struct Path<'a, 'b, 'r> {
    balance: Balance<'a>,
    tally: Tally<'a>,
    results: &'b mut Results<'a>,
    run: &'b mut Run<'r>,
    method: Method,
    x: Vec<f64>,
    last: State,
    is_softening: bool,
    /// Of the paper's relaxation, in the last step.
    stall: Option<Failure>,
}

impl<'a, 'b, 'r> Path<'a, 'b, 'r> {
    pub fn new(balance: Balance<'a>, results: &'b mut Results<'a>, run: &'b mut Run<'r>) -> Self {
        let method = match balance.case.scheme.method {
            ShellMethod::Auto if balance.structure.bends() => Method::Newton,
            ShellMethod::Auto if balance.contact.is_none() => Method::Taut,
            ShellMethod::Auto | ShellMethod::Relaxation => Method::Relaxation,
            ShellMethod::Newton => Method::Newton,
            ShellMethod::Impulses => Method::Impulses,
        };
        let (x, tally) = (vec![0.0; 3 * balance.structure.node_count()], Tally::new(balance.monitor));
        let last = State { factor: 0.0, x: x.clone() };
        Self { balance, tally, results, run, method, x, last, is_softening: false, stall: None }
    }

    /// Lands on each factor. However that ends, the results are those of the last good state.
    pub fn follow(mut self, targets: &[f64]) -> Result<usize, Failure> {
        self.results.take(&self.balance, 0, self.run)?;
        let end = self.load(targets);
        self.run.record("load_steps", self.tally.load_steps);
        self.run.record("iterations", self.tally.newton_steps);
        self.run.record("relaxation_steps", self.tally.relaxation_steps);
        self.run.record("factorisations", self.balance.tangent.factorisations);
        self.results.finish(self.run)?;
        end.map(|()| self.tally.load_steps)
    }

    fn load(&mut self, targets: &[f64]) -> Result<(), Failure> {
        if let Some(cause) = self.balance.structure.looseness() {
            return Err(Failure::breakdown(format!("The {cause}.")));
        }
        let mut loading = Loading::new();
        if self.balance.case.scheme.method == ShellMethod::Auto
            && self.balance.contact.is_some()
            && self.method == Method::Newton
        {
            loading.smallest_step = SMALLEST_STEP_IN_CONTACT;
            match targets.iter().try_for_each(|&target| loading.advance_to(target, self)) {
                Err(failure) if is_numerical(&failure) => {}
                end => return end,
            }
            let share = format_rounded(100.0 * loading.factor, 3);
            self.run.monitor.info(format!(
                "Newton's method gets no further than {share} % of the load, so auto moves on to relaxation."
            ));
            (self.method, loading) = (Method::Relaxation, Loading { factor: loading.factor, ..Loading::new() });
        }
        targets.iter().try_for_each(|&target| loading.advance_to(target, self))?;
        if self.method == Method::Relaxation && self.balance.structure.bends() && self.search().is_unstable()? {
            self.run.warn("This equilibrium is not stable: the least disturbance would buckle it. Give it an imperfection with mesh.map.");
        }
        self.stall.take().map_or(Ok(()), Err)
    }

    fn search(&mut self) -> Search<'a, '_> {
        Search { balance: &mut self.balance, tally: &mut self.tally, last: &self.last, x: &mut self.x }
    }

    /// Returns the Newton steps that tell how hard it was.
    fn seek(&mut self, factor: f64) -> Result<usize, Failure> {
        match self.method {
            Method::Newton => return self.search().follow(),
            Method::Taut if self.last.factor > 0.0 => {
                match self.search().follow() {
                    Err(failure) if is_numerical(&failure) => self.x.copy_from_slice(&self.last.x),
                    end => return end,
                }
                let leash = (0.1 + 3.0 * (factor / self.last.factor - 1.0)) * vector::norm(&self.last.x);
                self.search().relax(leash)?;
            }
            Method::Taut | Method::Relaxation => self.search().relax(f64::INFINITY)?,
            Method::Impulses => self.stall = self.search().relax_by_impulses()?,
        }
        Ok(0)
    }
}

impl Loadable for Path<'_, '_, '_> {
    fn solve_at(&mut self, factor: f64) -> Result<usize, Failure> {
        self.balance.factor = factor;
        // Past a limit point the iterations go astray, and what they meet there is not the cause.
        let found = self.seek(factor).map_err(|failure| {
            match self.is_softening && is_numerical(&failure) && self.may_retry(&failure) {
                true => Failure::new(StopReason::Diverged, LIMIT_POINT),
                false => failure,
            }
        });
        found.and_then(|steps| self.balance.verify().map(|()| steps))
    }

    fn accept(&mut self, factor: f64) -> Result<(), Failure> {
        let compliance = distance(&self.x, &self.last.x) / (factor - self.last.factor);
        self.is_softening =
            self.method != Method::Relaxation && compliance * factor > SOFTENING * vector::norm(&self.x);
        self.last = State { factor, x: self.x.clone() };
        self.tally.load_steps += 1;
        self.results.take(&self.balance, self.tally.load_steps, self.run)
    }

    fn take_back(&mut self) {
        self.x.copy_from_slice(&self.last.x);
        (self.balance.factor, self.balance.has_moved_little) = (self.last.factor, false);
    }

    /// A shorter step does not shorten a relaxation.
    fn may_retry(&self, failure: &Failure) -> bool {
        self.method == Method::Newton || failure.reason != StopReason::IterationLimit
    }
}
