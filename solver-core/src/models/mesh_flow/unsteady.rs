//! One linear solve for each step, with the wind taken from the steps before (Danilov et al. 2017, equation 4.1).
//!
//! ```text
//! Euler   ∂u/∂t = (u - uⁿ) / Δt,                                        w = uⁿ - ∂x/∂t
//! BDF2    ∂u/∂t = ((1 + 2ρ) u - (1 + ρ)² uⁿ + ρ² uⁿ⁻¹) / ((1 + ρ) Δt),    w = (1 + ρ) uⁿ - ρ uⁿ⁻¹ - ∂x/∂t
//! ```
//! ρ is the ratio of the step to the one before. ∂x/∂t of the nodes is the same difference as ∂u/∂t.

use crate::base::formula::Point;
use crate::base::monitor::Monitor;
use crate::base::parallel::generate;
use crate::base::point;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::discretize::fluid::domain::Domain;
use crate::discretize::fluid::fields::View;
use crate::discretize::fluid::linear::FlowSolver;
use crate::discretize::fluid::measure::{self, Measures, crossing_rate};
use crate::discretize::fluid::moment::{self, Moment};
use crate::discretize::fluid::weak_form::WeakForm;
use crate::discretize::grid::probe::Probe;
use crate::discretize::taylor_hood::motion::{Motion, Positions};
use crate::formats::frame::Frame;
use crate::models::flow_study::Study;
use crate::models::flow_study::steps::{Arrival, FEWEST_STEPS};
use crate::models::flow_study::summary::Summary;
use crate::stepping::settings::TimeScheme;
use crate::stepping::time::{Clock, Pace, Reporter, Transient};

/// The last two states, the newer first.
#[derive(Clone)]
struct Levels {
    x: [Vec<f64>; 2],
    /// At the start they are equal.
    times: [f64; 2],
    energies: [f64; 2],
    /// At the capacitance of each condition that has one.
    pressures: [Vec<f64>; 2],
}

impl Levels {
    fn state(&mut self) -> impl Iterator<Item = &mut [f64]> {
        let arrays = self.x.iter_mut().chain(&mut self.pressures).map(Vec::as_mut_slice);
        arrays.chain([&mut self.times[..], &mut self.energies])
    }
}

/// The equations of a step, before they are solved.
struct Step {
    moment: Moment,
    guess: Vec<f64>,
    /// d/dt of a value is the sum of these times its new value and its two old ones.
    weights: [f64; 3],
    earlier: Positions,
    past_pressures: Vec<f64>,
    imbalance: f64,
}

pub(super) struct Unsteady<'a> {
    study: &'a Study,
    motion: Motion,
    solver: FlowSolver,
    levels: Levels,
    positions: Positions,
    /// The levels and the new time from which the preconditioner was built, to build it again after a checkpoint.
    anchor: (Levels, f64),
    summary: Summary<'a>,
    probes: Vec<Probe>,
    /// Of the last step: its iterations, its residual and its Courant number for unit time.
    last: [f64; 3],
    largest_imbalance: f64,
}

impl Levels {
    fn step_to(&self, time: f64, study: &Study, motion: &mut Motion, monitor: &dyn Monitor) -> Result<Step, Failure> {
        let (Study { domain, plan, .. }, [now, before]) = (study, self.times);
        let growth = if now > before { (time - now) / (now - before) } else { 0.0 };
        let (space, (weights, ratio)) = (&domain.space, plan.time_scheme.weights(time, self.times));
        let blend = |levels: &[Vec<f64>; 2], [a, b]: [f64; 2]| {
            generate(levels[0].len(), |i| a * levels[0][i] + b * levels[1][i])
        };
        let past_pressures = blend(&self.pressures, [-weights[1], -weights[2]]);
        let Arrival { mut moment, earlier, imbalance } =
            study.arrive([time, now, before], &past_pressures, motion, monitor)?;
        moment.past = space.velocities(&blend(&self.x, [-weights[1], -weights[2]]));
        moment.earlier = (plan.time_scheme == TimeScheme::EnergyStable).then(|| earlier.clone());
        moment.blow(domain, &space.velocities(&blend(&self.x, [1.0 + ratio, -ratio])), domain.fluid.viscosity)?;
        // The state at t = 0 has no pressure to extrapolate from.
        let growth = if before > 0.0 { growth } else { 0.0 };
        let mut guess = blend(&self.x, [1.0 + growth, -growth]);
        moment.boundary.impose(&mut guess);
        Ok(Step { moment, guess, weights, earlier, past_pressures, imbalance })
    }

    fn at_start(study: &Study, start: &Moment) -> Result<Self, Failure> {
        let domain = &study.domain;
        let (space, mut x) = (&domain.space, vec![0.0; domain.space.unknowns()]);
        super::set_start(space, start, &moment::nodal(study.plan.initial.as_ref(), &start.positions, 0.0)?, &mut x);
        let pressures = domain.fluid.stored_pressures();
        let energies = [measure::energy(space, &start.positions, &space.velocities(&x)); 2];
        Ok(Self { x: [x.clone(), x], times: [0.0; 2], energies, pressures: [pressures.clone(), pressures] })
    }
}

impl<'a> Unsteady<'a> {
    pub fn new(study: &'a Study, mut motion: Motion, step: f64, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let domain = &study.domain;
        let (start, solver) = (study.start(&mut motion, step, monitor)?, super::solver::of(study)?);
        let positions = start.positions.clone();
        monitor.info(format!("The linear solver is {}.", solver.describe()));
        let levels = Levels::at_start(study, &start)?;
        let last = [0.0, 0.0, crossing_rate(domain, &positions, &domain.space.velocities(&levels.x[0]))];
        let (summary, probes, anchor) = (Summary::new(study, &start), study.plan.probes.clone(), (levels.clone(), 0.0));
        Ok(Self { study, motion, solver, levels, positions, anchor, summary, probes, last, largest_imbalance: 0.0 })
    }

    fn view(&self) -> View<'_> {
        View { domain: &self.study.domain, positions: &self.positions, x: &self.levels.x[0] }
    }

    /// Measures a solved step and makes it the newest level.
    fn accept(&mut self, Step { moment, weights, earlier, past_pressures, imbalance, .. }: Step, x: Vec<f64>) {
        let (domain @ Domain { space, .. }, Levels { x: old, times, energies, pressures }) =
            (&self.study.domain, &mut self.levels);
        let form = WeakForm::new(domain, &moment, &x);
        let measures = Measures::of(&form);
        let relative_to =
            |other: &[Point]| generate(other.len(), |node| point::minus(form.velocity[node], other[node]));
        let step_loss = if weights[2] == 0.0 {
            weights[0] * measure::energy(space, &earlier, &relative_to(&space.velocities(&old[0])))
        } else {
            0.0
        };
        let energy_rate = weights[0] * measures.energy + weights[1] * energies[0] + weights[2] * energies[1];
        super::add_row(&mut self.summary, &form, &measures, [energy_rate, step_loss]);
        self.last[2] = crossing_rate(domain, &moment.positions, &relative_to(&moment.mesh_velocity));
        self.largest_imbalance = self.largest_imbalance.max(imbalance);

        pressures.swap(0, 1);
        measures.store_pressures(domain, weights[0], &past_pressures, &mut pressures[0]);
        (*times, *energies) = ([moment.time, times[0]], [measures.energy, energies[0]]);
        old[1] = std::mem::replace(&mut old[0], x);
        self.positions = moment.positions;
    }

    pub fn finish(mut self, run: &mut Run) -> Result<(), Failure> {
        self.solver.record(run);
        moment::imbalance_warning(self.largest_imbalance).into_iter().for_each(|warning| run.warn(warning));
        let ([time, before], mut levels) = (self.levels.times, self.levels.clone());
        // Only the time, the positions and the valves of this moment are used.
        levels.times = [before; 2];
        let moment = match time > before {
            true => levels.step_to(time, self.study, &mut self.motion, &())?.moment,
            false => Moment::at_start(
                &self.study.domain,
                self.positions.clone(),
                &vec![point::ORIGIN; self.positions.len()],
            )?,
        };
        super::write_final(
            &WeakForm::new(&self.study.domain, &moment, &levels.x[0]),
            self.view(),
            &self.summary,
            &self.probes,
            run,
        )
    }
}

impl Transient for Unsteady<'_> {
    fn pace(&self, _: &Clock, cfl: f64) -> Pace {
        Pace {
            rate: self.last[2],
            stable: f64::INFINITY,
            wanted: cfl / self.last[2],
            share_of_run: FEWEST_STEPS.recip(),
        }
    }

    fn advance(&mut self, clock: &Clock, length: f64, _: &Pace, monitor: &dyn Monitor) -> Result<(), Failure> {
        let (study, domain, time) = (self.study, &self.study.domain, clock.time + length);
        if self.solver.awaits_setup() {
            let Step { moment, guess, .. } = self.anchor.0.step_to(self.anchor.1, study, &mut self.motion, monitor)?;
            let form = WeakForm::new(domain, &moment, &guess);
            self.solver.system.assemble(&form, true);
            self.solver.build(&form, monitor)?;
        }
        let (step, tolerance) =
            (self.levels.step_to(time, study, &mut self.motion, monitor)?, study.plan.solver.tolerance);
        let (mut x, setups) = (step.guess.clone(), self.solver.setups());
        let end = self.solver.advance(&WeakForm::new(domain, &step.moment, &step.guess), &mut x, tolerance, monitor)?;
        self.solver.judge(&end, tolerance)?;
        if self.solver.setups() > setups {
            self.anchor = (self.levels.clone(), time);
        }
        (self.last[0], self.last[1]) = (end.iterations as f64, end.relative_residual);
        self.accept(step, x);
        Ok(())
    }

    fn observe(&mut self, clock: &Clock, reporter: Option<Reporter>) {
        if let Some(reporter) = reporter.filter(|_| clock.step > 0) {
            reporter.residual("linear", self.last[0] as usize, self.last[1]);
            self.summary.stream(&|series, value| reporter.quantity(series, value));
        }
        if self.probes.iter().any(Probe::is_point) {
            let view = View { domain: &self.study.domain, positions: &self.positions, x: &self.levels.x[0] };
            let locator = view.locator();
            let columns = view.columns(&locator);
            self.probes.iter_mut().for_each(|probe| {
                probe.follow(clock.time, &columns, &|name, value| {
                    _ = reporter.inspect(|reporter| reporter.quantity(name, value))
                })
            });
        }
    }

    fn write_fields(&self, stem: &str, run: &mut Run) -> Result<String, Failure> {
        self.view().write_fields(stem, run)
    }

    fn frame(&self) -> Frame {
        self.view().scene().frame()
    }

    fn state(&mut self) -> Vec<&mut [f64]> {
        let (anchor, anchor_time) = &mut self.anchor;
        let numbers =
            [std::slice::from_mut(anchor_time), &mut self.last, std::slice::from_mut(&mut self.largest_imbalance)];
        self.levels.state().chain(anchor.state()).chain(numbers).chain(self.solver.ledger.state()).collect()
    }

    fn logs(&mut self) -> Vec<&mut Vec<f64>> {
        [&mut self.summary.table.rows]
            .into_iter()
            .chain(self.probes.iter_mut().map(|probe| &mut probe.series))
            .collect()
    }

    fn restored(&mut self, _: &Clock) -> Result<(), Failure> {
        self.solver.forget();
        self.motion
            .positions(&self.study.domain.space, self.levels.times[0], &())
            .map(|positions| self.positions = positions)
    }
}
