//! Seeks the equilibrium of one load step, by Newton's method or by a relaxation that Newton's method finishes.

use super::balance::Balance;
use super::impulses;
use super::relaxation::Relaxation;
use crate::base::monitor::{Event, Monitor, Sample};
use crate::base::point;
use crate::base::stop::{Failure, StopReason};
use crate::base::units::counted;
use crate::linalg::vector;
use crate::stepping::loading::is_numerical;
use crate::stepping::newton::{Newton, Nonlinear};
use crate::stepping::settings::SteadySettings;

/// A step that is this many times as long as the tangent at its end tells has jumped to another branch.
/// A structure that stiffens as the cube of its displacement gives 3.
const JUMP: f64 = 3.5;
/// A surface that has moved by this many times its size will find no rest.
const RUNAWAY: f64 = 50.0;
/// The residual of a relaxation at which Newton's method is first tried, and its fall between tries.
const HANDOVER: [f64; 2] = [1e-3, 0.1];
/// It is also tried after this many steps, without contact and with it, and then whenever they have doubled.
const FIRST_TRY: [usize; 2] = [200, 3000];
const FINISHING_STEPS: usize = 12;
const STEPS_BETWEEN_REPORTS: usize = 50;

pub(super) const LIMIT_POINT: &str = "The load is beyond a limit point, where the structure snaps through or bursts. \
    If it has another shape to snap to, the method `relaxation` finds that.";
const BUCKLING: &str = "The structure buckles there: its equilibrium is no longer stable. To follow it further, give it \
    an imperfection with mesh.map or a small side load.";

/// A state of equilibrium.
#[derive(Clone)]
pub(super) struct State {
    pub factor: f64,
    pub x: Vec<f64>,
}

/// Streams the residuals, and counts the work.
pub(super) struct Tally<'a> {
    monitor: &'a dyn Monitor,
    pub load_steps: usize,
    /// Of the next residual, counted through all load steps and attempts.
    iteration: usize,
    pub newton_steps: usize,
    pub relaxation_steps: usize,
}

impl<'a> Tally<'a> {
    pub fn new(monitor: &'a dyn Monitor) -> Self {
        Self { monitor, load_steps: 0, iteration: 0, newton_steps: 0, relaxation_steps: 0 }
    }

    fn report(&mut self, series: &str, value: f64) -> Result<(), Failure> {
        self.monitor.report(Event::Residual(Sample::at_iteration(series, self.iteration, value)));
        self.iteration += 1;
        self.monitor.poll()
    }
}

pub(super) struct Search<'a, 'b> {
    pub balance: &'b mut Balance<'a>,
    pub tally: &'b mut Tally<'a>,
    /// Where the step starts.
    pub last: &'b State,
    pub x: &'b mut [f64],
}

impl Search<'_, '_> {
    /// Returns the steps that it took.
    fn newton(&mut self, max_iterations: usize) -> Result<usize, Failure> {
        let settings = SteadySettings { max_iterations, ..self.balance.case.steady };
        let mut residuals = 0usize;
        let end = Newton::solve_in_full_steps(settings, self.balance, self.x, &mut |measure| {
            residuals += 1;
            self.tally.report("newton", measure)
        });
        self.tally.newton_steps += residuals.saturating_sub(1);
        end.map(|()| residuals - 1)
    }

    fn stiffens_contact(&mut self) -> bool {
        self.balance.contact.as_mut().is_some_and(|contact| contact.stiffen_if_dented())
    }

    /// Newton's method from the last state, along a path of stable equilibria.
    pub fn follow(&mut self) -> Result<usize, Failure> {
        let most = self.balance.case.steady.max_iterations;
        let first = self.newton(most);
        if let (Err(_), Some(contact)) = (&first, &mut self.balance.contact) {
            contact.stiffen_if_near_breach();
        }
        let steps = first?;
        while self.stiffens_contact() {
            self.newton(most)?;
        }
        if self.has_jumped()? {
            return Err(Failure::breakdown(LIMIT_POINT));
        } else if self.balance.structure.bends() && self.balance.tangent.is_unstable()? {
            return Err(Failure::breakdown(BUCKLING));
        }
        Ok(steps)
    }

    /// It leaves the tangent of the solution assembled.
    fn has_jumped(&mut self) -> Result<bool, Failure> {
        let (balance, monitor) = (&mut *self.balance, self.tally.monitor);
        let [mut f, mut unloading, mut back] = std::array::from_fn(|_| vec![0.0; self.x.len()]);
        let now = std::mem::replace(&mut balance.factor, self.last.factor);
        balance.residual(self.x, &mut unloading)?;
        balance.factor = now;
        balance.residual(self.x, &mut f)?;
        vector::add_scaled(&mut unloading, -1.0, &f);
        balance.assemble(&unloading);
        // Contact stiffens a structure all at once, however short the step.
        if balance.contact.as_ref().is_some_and(|contact| !contact.touches.is_empty()) {
            return Ok(false);
        }
        balance.tangent.solve((&unloading, &balance.u), 1e-3, true, &mut back, monitor)?;
        balance.has_moved_little = true;
        Ok(distance(self.x, &self.last.x) > JUMP * vector::norm(&back))
    }

    /// Counts and streams the steps of a relaxation, and ends one that runs away or lasts too long.
    fn watch<'t>(
        tally: &'t mut Tally,
        balance: &Balance,
        last: &'t State,
        leash: f64,
    ) -> impl FnMut(usize, &Balance) -> Result<(), Failure> + 't {
        let [low, high] = point::bounds(balance.structure.surface.points.iter().copied());
        let size = distance(&low, &high) * (balance.structure.node_count() as f64).sqrt();
        let (leash, most, mut seen) = (leash.min(RUNAWAY * size), balance.case.scheme.max_relaxation_steps, None);
        let mut report = move |steps: usize, new_steps: usize, balance: &Balance| {
            tally.relaxation_steps += new_steps;
            if steps.is_multiple_of(STEPS_BETWEEN_REPORTS) {
                tally.report("relaxation", balance.measure)
            } else {
                tally.monitor.poll()
            }
        };
        move |steps, balance| {
            report(steps, steps - seen.replace(steps).unwrap_or(steps), balance)?;
            if steps.is_multiple_of(STEPS_BETWEEN_REPORTS) && distance(balance.u.as_flattened(), &last.x) > leash {
                return Err(Failure::new(StopReason::Diverged, LIMIT_POINT));
            } else if steps >= most {
                let (measure, steps) = (balance.measure, counted(steps, "step"));
                let message = format!(
                    "The residual is {measure:.2e} after {steps} of relaxation. If it still falls, raise \
                     scheme.max_relaxation_steps. If it wavers, refine the mesh or raise steady.tolerance."
                );
                return Err(Failure::new(StopReason::IterationLimit, message));
            }
            Ok(())
        }
    }

    /// The surface may move no farther than `leash` from the last state.
    pub fn relax(&mut self, leash: f64) -> Result<(), Failure> {
        let (tolerance, mut relaxation) = (self.balance.case.steady.tolerance, Relaxation::new(self.balance));
        let (mut goal, mut next_try) = (HANDOVER[0], FIRST_TRY[usize::from(self.balance.contact.is_some())]);
        loop {
            let mut watch = Self::watch(self.tally, self.balance, self.last, leash);
            relaxation.run(self.balance, self.x, &mut |steps, balance| {
                watch(steps, balance).map(|()| balance.measure <= goal.max(tolerance) || steps >= next_try)
            })?;
            drop(watch);
            let measure = self.balance.measure;
            if measure <= goal.max(tolerance) && self.stiffens_contact() {
                continue;
            } else if measure <= tolerance || self.finish(leash)? {
                if !self.stiffens_contact() {
                    return Ok(());
                }
            } else if relaxation.steps >= next_try {
                next_try *= 2;
            } else {
                goal = HANDOVER[1] * measure;
            }
        }
    }

    /// Whether Newton's method finds a stable equilibrium near by. If not, x stays.
    fn finish(&mut self, leash: f64) -> Result<bool, Failure> {
        let start = self.x.to_vec();
        self.balance.has_moved_little = false;
        let is_near = |x: &[f64]| distance(x, &start) < vector::norm(&start) && distance(x, &self.last.x) < leash;
        let is_found = match self.newton(FINISHING_STEPS) {
            Ok(_) => is_near(self.x) && !self.is_unstable()?,
            Err(failure) if is_numerical(&failure) => false,
            Err(failure) => return Err(failure),
        };
        if !is_found {
            self.x.copy_from_slice(&start);
        }
        Ok(is_found)
    }

    /// Of the state of the last residual.
    pub fn is_unstable(&mut self) -> Result<bool, Failure> {
        self.balance.assemble(&vec![0.0; self.x.len()]);
        self.balance.tangent.is_unstable()
    }

    /// The paper's relaxation. It returns the complaint of one that has settled without converging.
    pub fn relax_by_impulses(&mut self) -> Result<Option<Failure>, Failure> {
        let mut watch = Self::watch(self.tally, self.balance, self.last, f64::INFINITY);
        impulses::relax(self.balance, self.x, &mut |steps, balance| {
            watch(steps, balance).map(|()| balance.measure <= balance.case.steady.tolerance)
        })
    }
}

pub(super) fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt()
}
