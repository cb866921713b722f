//! How long a step may be.
//!
//! The schemes of Chang (1986) have three limits. The paper gives the first two, and the third is usually the least.
//! ```text
//! crossing (5.1):    τ < min(h_r / |u|, r h_θ / |v|, r sin θ h_φ / |w|)
//! convection (5.2):  τ < 2ν / |u|²
//! viscous:           τ < c s² / ν,    s = r₁ sin θ₁, the distance of the first cell from the axis
//! ```
//! The Cartesian scheme has only a Courant number, of the shortest waves that its filter keeps.

use super::data::largest_length;
use super::grid::{Cell, Vector, dot, spacing};
use super::settings::{BallMethod, Problem};
use super::state::State;
use crate::base::formula::Compiler;
use crate::base::run::Run;
use crate::base::units::format_rounded;
use crate::stepping::time::{Clock, Pace, Stepping};

pub(super) const QUANTITIES: [&str; 3] = ["step_limit_crossing", "step_limit_convection", "step_limit_viscous"];

const MOST_STEPS: f64 = 1e9;
const NOTABLE_STEPS: f64 = 1e6;
/// Data that change in time get at least this many steps, since the Courant number cannot see them.
const FEWEST_STEPS_FOR_CHANGING_DATA: f64 = 200.0;
/// From rest, the first step is at most this share of the run.
const SHARE_OF_RUN_FROM_REST: f64 = 1e-3;
/// The first step is at most this share of the time in which momentum diffuses across a shell.
const SHARE_OF_SHELL_TIME: f64 = 0.1;
/// A step is at most this share of R²/ν or, once the start has diffused away, of the time so far.
const SHARE_OF_DIFFUSION_TIME: f64 = 2e-3;
const SHARE_OF_ELAPSED_TIME: f64 = 1e-2;

pub(super) fn default_cfl(method: BallMethod) -> f64 {
    if method.is_of_paper() { 0.9 } else { 1.5 }
}

/// Three Runge-Kutta stages reach √3 along the imaginary axis.
pub(super) fn stable_cfl(method: BallMethod) -> f64 {
    if method.is_of_paper() { 1.0 } else { 1.7 }
}

/// The factors c bound those at which a projected viscous step has an eigenvalue of -1, found wavenumber by
/// wavenumber. For the predictor-corrector the first to get there is wavenumber 1, through the explicit terms
/// v/s² and w/s². For the explicit scheme it is the shortest wave round the first ring.
fn viscous_limit(problem: &Problem) -> f64 {
    let ([h1, h2, h3], [_, rings, around]) = (spacing(problem.cells, problem.radius), problem.cells);
    let factor = match problem.method {
        BallMethod::Cartesian => f64::INFINITY,
        BallMethod::Explicit => 2.0 / ((2.0 / h3).powi(2) + 2.4),
        BallMethod::PredictorCorrector if around < 2 * rings => 1.17,
        BallMethod::PredictorCorrector if rings < 16 => 1.32,
        BallMethod::PredictorCorrector => 1.335,
    };
    factor * (0.5 * h1 * (0.5 * h2).sin()).powi(2) / problem.viscosity
}

/// Refuses what the viscous limit rules out before the first step.
pub(super) fn check_schedule(problem: &Problem, compiler: &mut Compiler) {
    let (limit, schedule) = (viscous_limit(problem), problem.schedule);
    let about = format!("on this grid the scheme is stable only for steps up to {}", format_rounded(limit, 3));
    // A little past its limit the predictor-corrector grows slowly enough for a short run, which gets a warning.
    let hopeless = if problem.method == BallMethod::Explicit { 1.05 * limit } else { 2.0 * limit };
    if schedule.end / limit > MOST_STEPS {
        let count = schedule.end / limit;
        let message = format!("{about}, which makes {count:.1e}, past the limit of {MOST_STEPS:e}; use `cartesian`");
        compiler.fault("scheme.method", message);
    } else if matches!(schedule.stepping, Stepping::Fixed(step) if step > hopeless) {
        compiler.fault("time.step", format!("{about}; leave the step out, or use scheme.method = \"cartesian\""));
    }
}

pub(super) fn announce(problem: &Problem, run: &mut Run) {
    let limit = viscous_limit(problem);
    let about = format!("Viscosity holds this scheme's steps to {}", format_rounded(limit, 3));
    if problem.schedule.end / limit > NOTABLE_STEPS {
        run.warn(format!("{about}, so there will be millions. scheme.method = \"cartesian\" has no such limit."));
    } else if limit.is_finite() {
        run.monitor.info(format!("{about}."));
    }
}

/// What the present flow allows.
#[derive(Clone, Copy, Default)]
pub(super) struct Limits {
    /// The Courant number of a step of unit length.
    rate: f64,
    top_speed: f64,
}

impl Limits {
    /// `wavenumbers` are those of the Cartesian scheme.
    pub fn of(flow: &State, wavenumbers: Option<&[f64]>) -> Self {
        let rate = |cell: &Cell, velocity: Vector| {
            let ([u, v, w], widths) = (cell.basis.spherical(velocity), cell.ring.widths);
            let [radial, polar, azimuthal] = [u.abs() / widths[0], v.abs() / widths[1], w.abs() / widths[2]];
            match wavenumbers {
                Some(kept) => radial + (polar + azimuthal).min(kept[cell.place[0]] * (v * v + w * w).sqrt()),
                None => radial.max(polar).max(azimuthal),
            }
        };
        let [of_fluid, of_wall, square] = flow.grid.maxima(|cell| {
            let own = flow.velocity[cell.index];
            let is_dragged = wavenumbers.is_some() && cell.is_at_wall();
            [rate(cell, own), if is_dragged { rate(cell, flow.drive.wall[cell.direction]) } else { 0.0 }, dot(own, own)]
        });
        Self { rate: if square.is_finite() { of_fluid.max(of_wall) } else { f64::NAN }, top_speed: square.sqrt() }
    }

    /// In the order of [`QUANTITIES`].
    pub fn steps(&self, problem: &Problem) -> [f64; 3] {
        [self.rate.recip(), 2.0 * problem.viscosity / self.top_speed.powi(2), viscous_limit(problem)]
    }

    pub fn pace(&self, flow: &State, clock: &Clock, cfl: f64) -> Pace {
        let (problem, thickness) = (flow.problem, flow.grid.spacing[0]);
        let [crossing, convection, viscous] = self.steps(problem);
        let (stable, allowed) = match problem.method {
            BallMethod::Cartesian => (stable_cfl(problem.method) * crossing, cfl * crossing),
            // Past only one of the paper's limits, viscosity still damps most of the ball.
            _ => (viscous.min(crossing.max(convection)), cfl * viscous.min(crossing).min(convection)),
        };
        let diffusion_time = problem.radius.powi(2) / problem.viscosity;
        let mut wanted =
            allowed.min((SHARE_OF_DIFFUSION_TIME * diffusion_time).max(SHARE_OF_ELAPSED_TIME * clock.time));
        let is_changing = problem.force.depends_on_time() || problem.wall.depends_on_time();
        let mut share_of_run = if is_changing { FEWEST_STEPS_FOR_CHANGING_DATA.recip() } else { 1.0 };
        if clock.step == 0 {
            // A sudden start leaves short waves that long steps hardly damp, and a slow fluid does not show how
            // fast it will be pushed.
            let to_cross_a_shell = (thickness / largest_length(&flow.drive.force)).sqrt();
            wanted =
                wanted.min(SHARE_OF_SHELL_TIME * thickness.powi(2) / problem.viscosity).min(0.5 * to_cross_a_shell);
            if self.rate == 0.0 {
                share_of_run = SHARE_OF_RUN_FROM_REST;
            }
        }
        Pace { rate: self.rate, stable, wanted, share_of_run }
    }
}

/// The paper's limits over a run.
pub(super) struct Record {
    /// The least value of each limit.
    pub least: [f64; 3],
    /// The largest ratio of a step to the limits 5.1 and 5.2.
    pub excess: [f64; 2],
}

impl Record {
    pub fn new() -> Self {
        Self { least: [f64::INFINITY; 3], excess: [0.0; 2] }
    }

    pub fn note(&mut self, limits: [f64; 3], step: f64) {
        self.least = std::array::from_fn(|n| self.least[n].min(limits[n]));
        self.excess = std::array::from_fn(|n| self.excess[n].max(step / limits[n]));
    }

    pub fn report(&self, run: &mut Run) {
        QUANTITIES.into_iter().zip(self.least).for_each(|(name, limit)| run.record(name, limit));
        let causes = ["in which the fluid crosses a cell", "below which viscosity outweighs the error of convection"];
        for ((excess, cause), name) in self.excess.into_iter().zip(causes).zip(QUANTITIES) {
            if excess > 1.0 + 1e-5 {
                run.warn(format!("The step was up to {} times {name}, the time {cause}.", format_rounded(excess, 3)));
            }
        }
    }
}
