//! A run in time. The velocity, the displacement and the mesh all take the same backward difference.
//!
//! An iterated step solves its equations. The step of one solve (Lozovskiy, Olshanskii and Vassilevski 2019, section 5)
//! takes the mesh and the wind from the steps before, and the solid's stress to first order about its expected place.

use super::equations::{Coupled, Stage, State};
use super::fields::Solution;
use super::following::Follower;
use super::iteration::{Iteration, Solved};
use super::measure::Balance;
use super::settings::{Coupling, MeshExtension};
use super::study::Study;
use super::summary::{Account, Summary};
use crate::base::formula::Point;
use crate::base::monitor::Monitor;
use crate::base::parallel::generate;
use crate::base::point::{self, ORIGIN};
use crate::base::run::Run;
use crate::base::stop::{Failure, StopReason};
use crate::base::units::{counted, format_rounded};
use crate::discretize::fluid::linear::FlowSolver;
use crate::discretize::fluid::{measure, moment};
use crate::discretize::grid::probe::Probe;
use crate::discretize::taylor_hood::constraints::Constraints;
use crate::formats::frame::Frame;
use crate::stepping::loading::is_numerical;
use crate::stepping::settings::{SteadySettings, TimeScheme};
use crate::stepping::time::{Clock, Pace, Reporter, Transient};

pub(super) const QUANTITIES: [&str; 2] = ["iterations", "halved_steps"];
/// Under `cfl`, a run has at least this many steps, since what rests allows any.
const FEWEST_STEPS: f64 = 200.0;
const MOST_CORRECTIONS: usize = 20;
/// How often a step that fails is halved.
const MOST_HALVINGS: usize = 3;
/// The solid's motion counts as resolved from this many steps for each period.
const FEWEST_STEPS_OF_PERIOD: f64 = 20.0;

/// The last two states, the newer first.
#[derive(Clone)]
struct Levels {
    x: [Vec<f64>; 2],
    displacements: [Vec<Point>; 2],
    /// At the start they are equal.
    times: [f64; 2],
    energies: [f64; 2],
    /// At the capacitance of each condition that has one.
    pressures: [Vec<f64>; 2],
}

/// What a checkpoint needs to build the same preconditioner again.
struct Anchor {
    levels: Levels,
    time: f64,
    x: Vec<f64>,
}

#[derive(Clone, Copy, Default)]
struct Tally {
    /// Of the last step.
    corrections: f64,
    residual: f64,
    crossing_rate: f64,
    /// Of the run.
    all_corrections: f64,
    halvings: f64,
    energy_at_start: f64,
    /// The sums of the solid's kinetic energy, and of that of its change in a step.
    motion: [f64; 2],
}

pub(super) struct Unsteady<'a> {
    study: &'a Study,
    at_rest: Option<Follower<'a>>,
    solver: FlowSolver,
    levels: Levels,
    anchor: Anchor,
    tally: Tally,
    summary: Summary<'a>,
    probes: Vec<Probe>,
}

/// The equations of a step, before they are solved.
struct Step<'a> {
    stage: Stage<'a>,
    constraints: Constraints,
    guess: Vec<f64>,
    weights: [f64; 3],
}

impl Levels {
    fn at_start(study: &Study) -> Result<Self, Failure> {
        let (whole, mut x) = (&study.whole, vec![0.0; study.whole.unknowns()]);
        let velocity = moment::nodal(study.plan.initial.as_ref(), &whole.points, 0.0)?;
        x.chunks_exact_mut(whole.dimension)
            .zip(velocity)
            .for_each(|(own, v)| own.copy_from_slice(&v[..whole.dimension]));
        let pressures = study.domain.as_ref().map_or(Vec::new(), |domain| domain.fluid.stored_pressures());
        let at_rest = vec![ORIGIN; whole.node_count()];
        Ok(Self {
            x: [x.clone(), x],
            displacements: [at_rest.clone(), at_rest],
            times: [0.0; 2],
            energies: [0.0; 2],
            pressures: [pressures.clone(), pressures],
        })
    }

    fn state(&mut self) -> impl Iterator<Item = &mut [f64]> {
        let arrays = self.x.iter_mut().chain(&mut self.pressures).map(Vec::as_mut_slice);
        let displacements = self.displacements.iter_mut().map(|vectors| vectors.as_flattened_mut());
        arrays.chain(displacements).chain([&mut self.times[..], &mut self.energies])
    }

    fn step_to<'a>(
        &self,
        time: f64,
        study: &'a Study,
        at_rest: Option<&Follower<'a>>,
        monitor: &dyn Monitor,
    ) -> Result<Step<'a>, Failure> {
        let (Study { whole, solid, plan, domain, .. }, [now, before]) = (study, self.times);
        let ((weights, _), [latest, oldest]) = (plan.time_scheme.weights(time, self.times), &self.displacements);
        let blend = |levels: &[Vec<f64>; 2], [a, b]: [f64; 2]| {
            generate(levels[0].len(), |i| a * levels[0][i] + b * levels[1][i])
        };
        let past = whole.velocities(&blend(&self.x, [-weights[1], -weights[2]]));
        let (is_euler, wet) =
            (plan.time_scheme != TimeScheme::Bdf2, domain.as_ref().map_or(0, |domain| domain.space.node_count()));
        let mut stage = Stage {
            study,
            time,
            valve_time: 0.5 * (now + time),
            load: 1.0,
            rate: weights[0],
            past_of_solid: solid.own(&past),
            past,
            past_pressures: blend(&self.pressures, [-weights[1], -weights[2]]),
            base: generate(latest.len(), |node| {
                point::plus(latest[node], weights[2] / weights[0], point::minus(latest[node], oldest[node]))
            }),
            reach: weights[0].recip(),
            earlier: is_euler.then(|| (study.positions(&latest[..wet]).into(), solid.own(latest))),
            loads: solid.loads_at(time, 1.0, plan.gravity)?,
            follower: None,
        };

        // The state at t = 0 has no pressure to extrapolate from.
        let growth = if before > 0.0 { (time - now) / (now - before) } else { 0.0 };
        let mut guess = blend(&self.x, [1.0 + growth, -growth]);
        // With its last velocity, the solid's displacement is the linear extrapolation of the paper.
        for own in
            solid.nodes.iter().filter(|_| is_euler).map(|node| whole.dimension * node..whole.dimension * (node + 1))
        {
            guess[own.clone()].copy_from_slice(&self.x[0][own]);
        }
        stage.hold_solid(&mut guess)?;
        let follower = at_rest.map(|at_rest| match plan.extension {
            MeshExtension::Total => at_rest.near(&stage.solid_displacement(&guess), monitor),
            MeshExtension::Incremental => at_rest.onward_from(latest.clone(), monitor),
        });
        stage.follower = follower.transpose()?;
        Ok(Step { constraints: stage.hold_fluid(&mut guess)?, stage, guess, weights })
    }
}

impl<'a> Step<'a> {
    fn equations<'e>(&'e self, state: &'e State) -> Coupled<'e> {
        let mut equations = Coupled::new(&self.stage, state, &self.constraints);
        let is_iterated = self.stage.study.plan.coupling == Coupling::Iterated;
        equations.flow.iter_mut().for_each(|flow| flow.is_newton &= is_iterated);
        equations
    }
}

/// Goes through the loads and the boundary at these times without solving, to find a fault early.
pub(super) fn rehearse(study: &Study, mut times: impl Iterator<Item = f64>) -> Result<(), Failure> {
    let mut levels = Levels::at_start(study)?;
    // Nothing moves the mesh here, so a starting velocity would carry its nodes away.
    levels.x.iter_mut().for_each(|x| x.fill(0.0));
    times.try_for_each(|time| levels.step_to(time, study, None, &()).map(drop))
}

impl<'a> Unsteady<'a> {
    pub fn new(study: &'a Study, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let at_rest = Follower::new(study, monitor)?;
        let (solver, mut levels) = (study.solver()?, Levels::at_start(study)?);
        monitor.info(format!("The linear solver is {}.", solver.describe()));
        let (velocity, mut tally) = (study.whole.velocities(&levels.x[0]), Tally::default());
        tally.energy_at_start = study.solid.kinetic_energy(&study.solid.own(&velocity));
        if let Some(domain) = &study.domain {
            tally.energy_at_start += measure::energy(&domain.space, &domain.space.points, &velocity);
            tally.crossing_rate = measure::crossing_rate(domain, &domain.space.points, &velocity);
        }
        levels.energies = [tally.energy_at_start; 2];
        let anchor = Anchor { levels: levels.clone(), time: 0.0, x: levels.x[0].clone() };
        Ok(Self {
            study,
            at_rest,
            solver,
            levels,
            anchor,
            tally,
            summary: Summary::new(study),
            probes: study.probes_in_fluid(),
        })
    }

    fn solution(&self) -> Solution<'_> {
        let x = &self.levels.x[0];
        Solution::new(self.study, x, self.study.whole.velocities(x), &self.levels.displacements[0])
    }

    fn solve(&mut self, step: &Step, monitor: &dyn Monitor) -> Result<Solved, Failure> {
        let (plan, mut anchor) = (&self.study.plan, None);
        let end = if plan.coupling == Coupling::Iterated {
            let settings = SteadySettings { tolerance: plan.tolerance, max_iterations: MOST_CORRECTIONS };
            Iteration::new(&step.stage, &step.constraints, &step.guess, &mut self.solver, monitor)?.converge(
                settings,
                &mut anchor,
                &mut |_| (),
            )
        } else {
            let (expected, mut x, setups) = (step.stage.state(&step.guess)?, step.guess.clone(), self.solver.setups());
            let end = self.solver.advance(&step.equations(&expected), &mut x, plan.solver.tolerance, monitor)?;
            anchor = (self.solver.setups() > setups).then_some(expected.x);
            let state = self.solver.judge(&end, plan.solver.tolerance).and_then(|()| step.stage.state(&x));
            state.map(|state| Solved { state, corrections: 1, residual: end.relative_residual })
        };
        if let Some(x) = anchor {
            self.anchor = Anchor { levels: self.levels.clone(), time: step.stage.time, x };
        }
        end
    }

    /// A step that fails is taken in two halves.
    fn reach(&mut self, time: f64, halvings_left: usize, monitor: &dyn Monitor) -> Result<(), Failure> {
        let (study, step) = (self.study, self.levels.step_to(time, self.study, self.at_rest.as_ref(), monitor)?);
        let solved = self.solve(&step, monitor);
        match solved.and_then(|solved| Ok((study.least_jacobian(&solved.state.displacement)?, solved))) {
            Ok((jacobian, solved)) => {
                self.accept(&step, solved, jacobian);
                Ok(())
            }
            Err(failure) if !is_numerical(&failure) => Err(failure),
            Err(_) if halvings_left > 0 => {
                self.tally.halvings += 1.0;
                self.solver.expect_change(true);
                self.reach(0.5 * (self.levels.times[0] + time), halvings_left - 1, monitor)?;
                self.reach(time, halvings_left - 1, monitor)
            }
            Err(failure) if failure.reason == StopReason::Breakdown => Err(failure),
            Err(failure) => {
                // A cell that is about to turn over is the likely cause.
                study.least_jacobian(&step.stage.state(&step.guess)?.displacement)?;
                let jacobian = self.summary.table.value("jacobian").filter(|&least| least < 0.2);
                let advice = jacobian.map_or(
                    "Take shorter steps; if the mesh does not resolve the flow, set scheme.supg.".to_owned(),
                    |least| {
                        format!(
                            "A cell is crushed to {} of its volume, and is about to be inverted.",
                            format_rounded(least, 2)
                        )
                    },
                );
                Err(Failure::new(
                    failure.reason,
                    format!("Even an eighth of the step does not converge. {failure} {advice}"),
                ))
            }
        }
    }

    /// Measures a solved step and makes it the newest level.
    fn accept(&mut self, step: &Step, Solved { state, corrections, residual }: Solved, jacobian: f64) {
        let (Levels { x, displacements, times, energies, pressures }, tally) = (&mut self.levels, &mut self.tally);
        let (Step { stage, weights, .. }, equations) = (step, step.equations(&state));
        let (balance, length) = (Balance::of(&equations, &self.study.whole.velocities(&x[0])), stage.time - times[0]);
        let account = Account {
            energy_rate: weights[0] * balance.energy() + weights[1] * energies[0] + weights[2] * energies[1],
            energy_at_start: tally.energy_at_start,
            spans: if weights[2] == 0.0 { [length, 0.0] } else { [0.5 * length; 2] },
        };
        self.summary.add_row(stage.time, &equations, &balance, jacobian, Some(account));
        (tally.corrections, tally.residual) = (corrections as f64, residual);
        tally.all_corrections += corrections as f64;
        tally.motion = [tally.motion[0] + balance.solid.kinetic_energy, tally.motion[1] + balance.solid.jerk];

        pressures.swap(0, 1);
        if let Some((flow, measures)) = equations.flow.as_ref().zip(balance.fluid.as_ref()) {
            measures.store_pressures(flow.domain, stage.rate, &stage.past_pressures, &mut pressures[0]);
            // On the cells at rest, or one that is being crushed would shorten the steps without end.
            tally.crossing_rate = measure::crossing_rate(flow.domain, &flow.domain.space.points, &flow.moment.wind);
        }
        (*times, *energies) = ([stage.time, times[0]], [balance.energy(), energies[0]]);
        x[1] = std::mem::replace(&mut x[0], state.x);
        displacements[1] = std::mem::replace(&mut displacements[0], state.displacement);
    }

    pub fn finish(self, run: &mut Run) -> Result<(), Failure> {
        let Tally { all_corrections, halvings, motion, .. } = self.tally;
        self.solver.record(run);
        QUANTITIES
            .into_iter()
            .zip([all_corrections, halvings])
            .for_each(|(name, count)| run.record(name, count as u64));
        if halvings > 0.0 {
            run.warn(format!(
                "{} did not converge, and went in two halves. A shorter step is quicker.",
                counted(halvings as usize, "step")
            ));
        }
        let steps_of_period = std::f64::consts::TAU * (motion[0] / motion[1]).sqrt();
        if steps_of_period < FEWEST_STEPS_OF_PERIOD {
            let steps = format_rounded(steps_of_period, 2);
            run.warn(format!("The solid swings with about {steps} steps to a period, so the steps damp it. If its motion matters, shorten them."));
        }
        self.summary.record(run)?;
        self.solution().write_final(&self.probes, run)
    }
}

impl Transient for Unsteady<'_> {
    fn pace(&self, _: &Clock, cfl: f64) -> Pace {
        let rate = self.tally.crossing_rate;
        Pace { rate, stable: f64::INFINITY, wanted: cfl / rate, share_of_run: FEWEST_STEPS.recip() }
    }

    fn advance(&mut self, clock: &Clock, length: f64, _: &Pace, monitor: &dyn Monitor) -> Result<(), Failure> {
        if self.solver.awaits_setup() {
            let step = self.anchor.levels.step_to(self.anchor.time, self.study, self.at_rest.as_ref(), monitor)?;
            let state = step.stage.state(&self.anchor.x)?;
            let equations = step.equations(&state);
            self.solver.system.assemble(&equations, true);
            self.solver.build(&equations, monitor)?;
        }
        let before = (self.levels.clone(), self.summary.table.rows.len(), self.tally);
        self.reach(clock.time + length, MOST_HALVINGS, monitor).map_err(|mut failure| {
            (self.levels, self.tally) = (before.0, before.2);
            self.summary.table.rows.truncate(before.1);
            failure
                .message
                .extend(self.study.loose().filter(|_| is_numerical(&failure)).map(|cause| format!(" {cause}")));
            failure
        })
    }

    fn survives_failure(&self) -> bool {
        true
    }

    fn observe(&mut self, clock: &Clock, reporter: Option<Reporter>) {
        if let Some(reporter) = reporter.filter(|_| clock.step > 0) {
            let series = if self.study.plan.coupling == Coupling::Iterated { "coupled" } else { "linear" };
            reporter.residual(series, self.tally.corrections as usize, self.tally.residual);
            self.summary.stream(&|series, value| reporter.quantity(series, value));
        }
        if self.probes.iter().any(Probe::is_point) {
            let mut probes = std::mem::take(&mut self.probes);
            self.solution().follow(&mut probes, clock.time, &|name, value| {
                _ = reporter.inspect(|reporter| reporter.quantity(name, value))
            });
            self.probes = probes;
        }
    }

    fn write_fields(&self, stem: &str, run: &mut Run) -> Result<String, Failure> {
        self.solution().write_fields(stem, run)
    }

    fn frame(&self) -> Frame {
        self.solution().scene().frame()
    }

    fn state(&mut self) -> Vec<&mut [f64]> {
        let Anchor { levels, time, x } = &mut self.anchor;
        let Tally { corrections, residual, crossing_rate, all_corrections, halvings, energy_at_start, motion } =
            &mut self.tally;
        let numbers = [time, corrections, residual, crossing_rate, all_corrections, halvings, energy_at_start]
            .map(std::slice::from_mut);
        let arrays = self.levels.state().chain(levels.state()).chain([&mut x[..], motion]);
        arrays.chain(numbers).chain(self.solver.ledger.state()).collect()
    }

    fn logs(&mut self) -> Vec<&mut Vec<f64>> {
        [&mut self.summary.table.rows]
            .into_iter()
            .chain(self.probes.iter_mut().map(|probe| &mut probe.series))
            .collect()
    }

    fn restored(&mut self, _: &Clock) -> Result<(), Failure> {
        self.solver.forget();
        Ok(())
    }
}
