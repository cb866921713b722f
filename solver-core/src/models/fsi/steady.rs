//! An equilibrium, reached from rest by raising all loads, inflows and given displacements together.
//!
//! Each load step starts along the tangent of the path. A solid alone must also stay on that path and be stable there:
//! Newton's method finds a snapped arch, or a straight column above its buckling load, as readily as any other state.

use std::time::Instant;

use super::equations::{Coupled, Stage, State};
use super::fields::Solution;
use super::following::Follower;
use super::iteration::Iteration;
use super::measure::Balance;
use super::study::Study;
use super::summary::Summary;
use crate::base::descent::Descent;
use crate::base::monitor::{Event, Sample};
use crate::base::point::ORIGIN;
use crate::base::run::{Run, Success};
use crate::base::stop::{Failure, StopReason};
use crate::base::units::counted;
use crate::discretize::fluid::linear::FlowSolver;
use crate::discretize::taylor_hood::constraints::Constraints;
use crate::formats::vtk;
use crate::linalg::vector;
use crate::stepping::loading::{Loadable, Loading, is_numerical};
use crate::stepping::settings::SteadySettings;

pub(super) const QUANTITIES: [&str; 5] =
    ["iterations", "load_steps", "load_factor", "steady_residual", "solve_seconds"];
/// The rise of the load in the difference that gives the tangent, and the accuracy of that.
const TANGENT_STEP: f64 = 1e-6;
const ROUGH: f64 = 1e-4;
/// A step has left the path if it is this many times longer or shorter than the tangent at one of its ends.
const MOST_BEND: f64 = 2.0;
/// Of the load so far, and of the whole.
const SMALLEST_STEPS: [f64; 2] = [1e-4, 1e-9];
const LIMIT: &str =
    "That is a limit point: a larger load makes the structure snap or collapse. To follow that, run in time.";
const UNSTABLE: &str =
    "The structure buckles or snaps there. To follow it, give it a small imperfection, or run in time.";

/// A state on the path.
struct Equilibrium<'a> {
    stage: Stage<'a>,
    constraints: Constraints,
    state: State,
    residual: f64,
    jacobian: f64,
    /// The change of the unknowns with the load. It is empty where no step can follow.
    tangent: Vec<f64>,
}

struct Path<'a, 'r, 'f> {
    study: &'a Study,
    settings: SteadySettings,
    at_rest: Option<Follower<'a>>,
    solver: FlowSolver,
    summary: Summary<'a>,
    run: &'r mut Run<'f>,
    good: Equilibrium<'a>,
    trial: Option<Equilibrium<'a>>,
    /// The last load that was tried, and the counts of residuals, corrections and accepted steps.
    tried: f64,
    counts: [usize; 3],
}

/// With no follower yet.
fn stage_at(study: &Study, load: f64) -> Result<Stage<'_>, Failure> {
    let (Study { whole, solid, domain, plan, .. }, zeros) = (study, vec![ORIGIN; study.whole.node_count()]);
    // The time in which the fluid's viscous stress equals the solid's elastic one. It makes their rows alike.
    let stiffest = solid.materials.iter().map(|material| material.mu).fold(0.0, f64::max);
    Ok(Stage {
        study,
        time: 0.0,
        valve_time: 0.0,
        load,
        rate: 0.0,
        past_of_solid: solid.own(&zeros),
        past: zeros,
        past_pressures: vec![0.0; domain.as_ref().map_or(0, |domain| domain.patches.len())],
        base: vec![ORIGIN; whole.node_count()],
        reach: domain.as_ref().map_or(1.0, |domain| domain.fluid.viscosity / stiffest),
        earlier: None,
        loads: solid.loads_at(0.0, load, plan.gravity)?,
        follower: None,
    })
}

/// Goes through the loads and the boundary without solving, to find a fault early.
pub(super) fn rehearse(study: &Study) -> Result<(), Failure> {
    stage_at(study, 1.0)?.hold_fluid(&mut vec![0.0; study.whole.unknowns()]).map(drop)
}

impl Path<'_, '_, '_> {
    /// Also says whether the stiffness is positive definite, if that is asked and can be told.
    fn tangent(
        solver: &mut FlowSolver,
        at: &Equilibrium,
        examine: bool,
        run: &Run,
    ) -> Result<(Vec<f64>, Option<bool>), Failure> {
        let step = TANGENT_STEP * if at.stage.load > 0.0 { at.stage.load } else { 1e-3 };
        let ahead = Stage { follower: at.stage.follower.clone(), ..stage_at(at.stage.study, at.stage.load + step)? };
        let mut x = at.state.x.clone();
        ahead.hold_solid(&mut x)?;
        ahead.hold_fluid(&mut x)?;
        solver.system.assemble(&Coupled::new(&ahead, &ahead.state(&x)?, &at.constraints), false);
        let mut load = solver.system.right_side.clone();
        let equations = Coupled::new(&at.stage, &at.state, &at.constraints).with_moving_mesh();
        solver.system.assemble(&equations, true);
        vector::add_scaled(&mut load, -1.0, &solver.system.right_side);
        let is_definite = if examine { solver.is_definite(&equations, run.monitor)? } else { None };
        let mut tangent = vec![0.0; x.len()];
        let end = solver.solve(&equations, &load, &mut tangent, ROUGH, run.monitor)?;
        if solver.is_spent {
            solver.judge(&end, ROUGH)?;
        }
        vector::combine(&mut tangent, &x, &at.state.x, |free, held, before| (free + (held - before)) / step);
        Ok((tangent, is_definite))
    }

    fn stays_on_path(&self, trial: &Equilibrium) -> bool {
        let mut secant = trial.state.x.clone();
        vector::add_scaled(&mut secant, -1.0, &self.good.state.x);
        let length = vector::norm(&secant) / (trial.stage.load - self.good.stage.load);
        [&self.good.tangent, &trial.tangent]
            .into_iter()
            .all(|tangent| length <= MOST_BEND * vector::norm(tangent) && vector::norm(tangent) <= MOST_BEND * length)
    }

    fn report(&mut self) -> Result<(), Failure> {
        let (Equilibrium { stage, constraints, state, jacobian, .. }, step) = (&self.good, self.counts[2] as u64);
        let (equations, monitor) = (Coupled::new(stage, state, constraints), self.run.monitor);
        self.summary.add_row(stage.load, &equations, &Balance::of(&equations, &state.velocity), *jacobian, None);
        self.summary.stream(&|series, value| {
            monitor.report(Event::Monitor(Sample { step, time: stage.load, ..Sample::at_iteration(series, 0, value) }))
        });
        self.run.write_frame(step, Some(stage.load), |sink| self.good.solution().scene().frame().write(sink))
    }
}

impl Equilibrium<'_> {
    fn solution(&self) -> Solution<'_> {
        Solution::new(self.stage.study, &self.state.x, self.state.velocity.clone(), &self.state.displacement)
    }
}

impl Loadable for Path<'_, '_, '_> {
    fn solve_at(&mut self, load: f64) -> Result<usize, Failure> {
        let (study, monitor, is_alone) = (self.study, self.run.monitor, self.study.domain.is_none());
        let (mut stage, mut x) = (stage_at(study, load)?, self.good.state.x.clone());
        self.tried = load;
        vector::add_scaled(&mut x, load - self.good.stage.load, &self.good.tangent);
        stage.hold_solid(&mut x)?;
        stage.follower =
            self.at_rest.as_ref().map(|at_rest| at_rest.near(&stage.solid_displacement(&x), monitor)).transpose()?;
        let constraints = stage.hold_fluid(&mut x)?;
        study.least_jacobian(&stage.state(&x)?.displacement)?;

        let (mut descent, [residuals, corrections, _], first) =
            (Descent::to(self.settings.tolerance), &mut self.counts, &mut true);
        let iteration = Iteration::new(&stage, &constraints, &x, &mut self.solver, monitor)?;
        let solved = iteration.converge(self.settings, &mut None, &mut |residual| {
            monitor.report(Event::Residual(Sample::at_iteration("steady", *residuals, residual)));
            (*residuals, *corrections) = (*residuals + 1, *corrections + usize::from(!std::mem::take(first)));
            (load == 1.0).then(|| descent.observe(residual, monitor));
        });
        let solved =
            solved.map_err(|failure| if self.solver.is_spent { failure } else { explain(failure, is_alone) })?;
        let jacobian = study.least_jacobian(&solved.state.displacement)?;
        let mut trial = Equilibrium {
            stage,
            constraints,
            state: solved.state,
            residual: solved.residual,
            jacobian,
            tangent: Vec::new(),
        };
        if is_alone || load < 1.0 {
            let (tangent, is_definite) = Self::tangent(&mut self.solver, &trial, is_alone, self.run)?;
            trial.tangent = tangent;
            if is_alone && !self.stays_on_path(&trial) {
                return Err(Failure::new(StopReason::Stagnated, LIMIT));
            } else if is_definite == Some(false) && !study.solid.has_pressure() {
                return Err(Failure::new(StopReason::Stagnated, UNSTABLE));
            } else if is_definite == Some(false) {
                // A pressure on a surface with a free rim has no energy, and the test then proves nothing.
                self.run.warn_once("The stiffness is no longer positive definite, so the structure may buckle under its pressure. Run in time to see.".to_owned());
            }
        }
        self.trial = Some(trial);
        Ok(solved.corrections)
    }

    fn accept(&mut self, _: f64) -> Result<(), Failure> {
        self.trial.take().into_iter().for_each(|trial| self.good = trial);
        self.counts[2] += 1;
        self.report()
    }

    fn take_back(&mut self) {
        self.solver.expect_change(true);
    }

    /// A shorter load step is no easier for the linear solver.
    fn may_retry(&self, _: &Failure) -> bool {
        !self.solver.is_spent && self.tried - self.good.stage.load > SMALLEST_STEPS[0] * self.good.stage.load
    }
}

fn explain(failure: Failure, is_alone: bool) -> Failure {
    let cause = match failure.reason {
        _ if !is_numerical(&failure) => return failure,
        StopReason::IterationLimit => "Raise steady.max_iterations.",
        _ if is_alone => LIMIT,
        _ => "The structure may give way there, or the flow may have no steady state. Run in time.",
    };
    Failure::new(failure.reason, format!("{failure} {cause}"))
}

pub(super) fn solve(
    study: &Study,
    settings: SteadySettings,
    started: Instant,
    run: &mut Run,
) -> Result<Success, Failure> {
    let (monitor, mut solver, mut x) = (run.monitor, study.solver()?, vec![0.0; study.whole.unknowns()]);
    monitor.info(format!("The linear solver is {}.", solver.describe()));
    let at_rest = Follower::new(study, monitor)?;
    let stage = Stage { follower: at_rest.clone(), ..stage_at(study, 0.0)? };
    let (constraints, state) = (stage.hold_fluid(&mut x)?, stage.state(&x)?);
    let mut good = Equilibrium { stage, constraints, state, residual: 0.0, jacobian: 1.0, tangent: Vec::new() };
    run.record("setup_seconds", started.elapsed().as_secs_f64());

    monitor.stage("solve");
    let started = Instant::now();
    good.tangent = Path::tangent(&mut solver, &good, false, run)?.0;
    let mut path = Path {
        study,
        settings,
        at_rest,
        solver,
        summary: Summary::new(study),
        run,
        good,
        trial: None,
        tried: 0.0,
        counts: [0; 3],
    };
    path.report()?;
    let end = Loading { smallest_step: SMALLEST_STEPS[1], ..Loading::new() }.advance_to(1.0, &mut path);
    let Path { solver, summary, good, counts: [_, corrections, steps], .. } = path;
    run.record(QUANTITIES[0], corrections);
    run.record(QUANTITIES[1], steps);
    let figures = [good.stage.load, good.residual, started.elapsed().as_secs_f64()];
    QUANTITIES[2..].iter().zip(figures).for_each(|(name, value)| run.record(name, value));
    solver.record(run);

    monitor.stage("output");
    let solution = good.solution();
    let name = solution.write_fields("fields", run)?;
    run.write_artifact("fields.pvd", |sink| vtk::write_collection(sink, &[(0.0, name)]))?;
    summary.record(run)?;
    solution.write_final(&study.probes_in_fluid(), run)?;
    let message = format!(
        "Converged to {:.2e} after {} in {}.",
        good.residual,
        counted(corrections, "Newton step"),
        counted(steps, "load step")
    );
    end.map(|()| Success { reason: StopReason::Converged, message })
}
