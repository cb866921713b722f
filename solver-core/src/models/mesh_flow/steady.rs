//! Steady flow: a Stokes solve, Picard steps, and then Newton's method.
//!
//! Where that does not converge, the flow is solved at a higher viscosity first, which is then lowered in stages.

use std::time::Instant;

use crate::base::descent::Descent;
use crate::base::monitor::{Event, Monitor, Sample};
use crate::base::point;
use crate::base::run::{Run, Success};
use crate::base::stop::{Failure, StopReason};
use crate::base::units::{counted, format_rounded};
use crate::discretize::fluid::domain::Domain;
use crate::discretize::fluid::fields::View;
use crate::discretize::fluid::linear::FlowSolver;
use crate::discretize::fluid::measure::Measures;
use crate::discretize::fluid::moment::{self, Moment};
use crate::discretize::fluid::weak_form::WeakForm;
use crate::formats::vtk;
use crate::linalg::vector;
use crate::models::flow_study::Study;
use crate::models::flow_study::summary::Summary;
use crate::stepping::newton::{Newton, Nonlinear};
use crate::stepping::settings::SteadySettings;

pub(super) const QUANTITIES: [&str; 4] = ["iterations", "stages", "steady_residual", "solve_seconds"];
/// A stage at a higher viscosity only has to give a starting guess, and so does the Stokes solve.
const ROUGH: f64 = 1e-3;
const PICARD_STEPS: usize = 2;
/// Steps without progress after which a stage is given up.
const IDLE_STEPS: usize = 4;
const VISCOSITY_RATIO: f64 = 4.0;
/// Stages closer than this mean that the branch of steady flows ends.
const LEAST_RATIO: f64 = 1.05;

struct Steady<'a> {
    study: &'a Study,
    domain: &'a Domain,
    moment: Moment,
    solver: FlowSolver,
    monitor: &'a dyn Monitor,
    viscosity: f64,
    tolerance: f64,
    picard_steps: usize,
    /// The state of the last residual, and its measure.
    point: Vec<f64>,
    measure: f64,
    /// Of the rows of Newton's residual.
    weights: Vec<f64>,
    volume: f64,
    /// Volume over surface, which is about the width of a duct, and the diagonal.
    lengths: [f64; 2],
}

/// Over all stages.
#[derive(Default)]
struct Tally {
    residuals: usize,
    steps: usize,
    stages: usize,
}

impl Steady<'_> {
    /// The speed and the acceleration against which a residual is small or large.
    fn scales(&self) -> [f64; 2] {
        let ([width, diagonal], (velocity, pressure)) =
            (self.lengths, self.point.split_at(self.domain.space.velocity_count()));
        let (speed, (low, high)) = (vector::max_abs(velocity), vector::range_of(pressure));
        let wind = vector::max_abs(self.moment.wind.as_flattened());
        let acceleration = speed * (wind / width + self.viscosity / (width * width) + self.domain.fluid.resistance)
            + vector::max_abs(self.moment.force.as_flattened())
            + (high - low + 1e-6 * high.abs()) / diagonal;
        // A fluid that rests under a force has no speed of its own.
        [
            speed.max(1e-3 * (acceleration * width).sqrt().min(acceleration * width * width / self.viscosity)),
            acceleration,
        ]
    }

    /// A Stokes solve, or an Oseen solve if the case gives a wind or a guess.
    fn start(&mut self, x: &mut [f64]) -> Result<(), Failure> {
        let (Domain { fluid, space, .. }, plan) = (self.domain, &self.study.plan);
        let guess = moment::nodal(plan.initial.as_ref(), &space.points, 0.0)?;
        self.moment.blow(self.domain, &guess, self.viscosity)?;
        super::set_start(space, &self.moment, &guess, x);
        let is_linear = fluid.advection.is_some() && fluid.smagorinsky == 0.0;
        let (start, tolerance) = (x.to_vec(), if is_linear { plan.solver.tolerance } else { ROUGH });
        self.solver.expect_change(true);
        let end = self.solver.advance(&WeakForm::new(self.domain, &self.moment, &start), x, tolerance, self.monitor)?;
        self.picard_steps = if fluid.advection.is_some() { usize::MAX } else { PICARD_STEPS };
        self.solver.judge(&end, tolerance)
    }

    /// False if the iteration is lost.
    fn converge(&mut self, x: &mut [f64], settings: SteadySettings, tally: &mut Tally) -> Result<bool, Failure> {
        let is_last = self.viscosity == self.domain.fluid.viscosity;
        (self.tolerance, self.weights) =
            (if is_last { settings.tolerance } else { ROUGH.max(settings.tolerance) }, self.solver.scales());
        self.point.copy_from_slice(x);
        let (safe_shift, monitor, tolerance) = (self.scales()[0] / self.lengths[0], self.monitor, self.tolerance);
        let newton =
            Newton { settings: SteadySettings { tolerance, max_iterations: usize::MAX }, shift: 0.0, safe_shift };
        let (mut descent, mut best, mut idle, mut is_lost) = (Descent::to(tolerance), f64::INFINITY, 0, false);
        tally.stages += 1;
        let end = newton.solve(self, x, &mut |residual| {
            monitor.report(Event::Residual(Sample::at_iteration("steady", tally.residuals, residual)));
            (tally.residuals, tally.steps) = (tally.residuals + 1, tally.steps + usize::from(best.is_finite()));
            is_last.then(|| descent.observe(residual, monitor));
            (best, idle) = if residual < 0.8 * best { (residual, 0) } else { (best, idle + 1) };
            is_lost = idle >= IDLE_STEPS && best > 1e-6;
            if residual > tolerance && (is_lost || tally.steps >= settings.max_iterations) {
                let place = format!("{residual:.2e} after {}", counted(tally.steps, "step"));
                is_lost &= tally.steps < settings.max_iterations;
                let advice = "Raise steady.max_iterations. If the flow may be unsteady, run in time";
                return Err(Failure::new(
                    StopReason::IterationLimit,
                    format!("The steady residual is {place}, above the tolerance of {tolerance:e}. {advice}."),
                ));
            }
            monitor.poll()
        });
        if is_lost && end.is_err() { Ok(false) } else { end.map(|()| true) }
    }

    fn continuation(
        &mut self,
        x: &mut [f64],
        settings: SteadySettings,
        tally: &mut Tally,
        run: &Run,
    ) -> Result<(), Failure> {
        let (target, mut ratio) = (self.domain.fluid.viscosity, VISCOSITY_RATIO);
        let mut reached: Option<(f64, Vec<f64>)> = None;
        loop {
            match &reached {
                Some((_, state)) => x.copy_from_slice(state),
                None => self.start(x)?,
            }
            if self.converge(x, settings, tally)? {
                if self.viscosity == target {
                    return Ok(());
                }
                reached = Some((self.viscosity, x.to_vec()));
                let view = View { domain: self.domain, positions: &self.moment.positions, x };
                run.write_frame(tally.residuals as u64 - 1, None, |sink| view.scene().frame().write(sink))?;
            } else if let Some((viscosity, _)) = reached {
                ratio = (viscosity / self.viscosity).sqrt();
            }
            self.viscosity = match &reached {
                None => VISCOSITY_RATIO * self.viscosity,
                Some((viscosity, state)) if ratio < LEAST_RATIO => {
                    x.copy_from_slice(state);
                    self.viscosity = *viscosity;
                    let cause = format!(
                        "Steady flows were found down to a viscosity of {}, and the results are those.",
                        format_rounded(*viscosity, 3)
                    );
                    return Err(Failure::new(
                        StopReason::Stagnated,
                        format!("{cause} Run in time, refine the mesh, or set scheme.supg."),
                    ));
                }
                Some((viscosity, _)) if viscosity / ratio < 1.01 * target => target,
                Some((viscosity, _)) => viscosity / ratio,
            };
            self.picard_steps = self.picard_steps.max(1);
            self.monitor.info(format!("Solving at a viscosity of {}.", format_rounded(self.viscosity, 3)));
        }
    }
}

impl Nonlinear for Steady<'_> {
    /// The measure is the sum of the unbalanced forces, or of the sources of mass, over the flow's own scale of that.
    fn residual(&mut self, x: &[f64], f: &mut [f64]) -> Result<f64, Failure> {
        let space = &self.domain.space;
        self.point.copy_from_slice(x);
        self.moment.blow(self.domain, &space.velocities(x), self.viscosity)?;
        self.solver.system.assemble(&WeakForm::new(self.domain, &self.moment, x), false);
        let (right_side, [speed, acceleration]) = (&self.solver.system.right_side, self.scales());
        vector::combine(f, right_side, &self.weights, |_, residual, weight| residual * weight);
        let (momentum, continuity) = right_side.split_at(space.velocity_count());
        let shares = [(momentum, acceleration), (continuity, speed / self.lengths[0])].map(|(rows, scale)| {
            let sum: f64 = rows.iter().map(|residual| residual.abs()).sum();
            if sum == 0.0 { 0.0 } else { sum / (scale * self.volume) }
        });
        self.measure = if shares[0] < shares[1] { shares[1] } else { shares[0] };
        Ok(self.measure)
    }

    fn correction(&mut self, _: &[f64], shift: f64, reduction: f64, delta: &mut [f64]) -> Result<f64, Failure> {
        let is_newton = self.picard_steps == 0 || (self.measure < ROUGH && self.domain.fluid.advection.is_none());
        self.picard_steps = self.picard_steps.saturating_sub(1);
        let form = WeakForm { is_newton, shift, ..WeakForm::new(self.domain, &self.moment, &self.point) };
        self.solver.system.assemble(&form, true);
        self.solver.expect_change(self.measure > 1e-2);
        // A reduction like the residual itself keeps the convergence quadratic (Dembo, Eisenstat and Steihaug 1982).
        let reduction = reduction.min(self.measure.max(0.1 * self.tolerance / self.measure));
        let right_side = self.solver.system.right_side.clone();
        delta.fill(0.0);
        let end = self.solver.solve(&form, &right_side, delta, reduction, self.monitor)?;
        self.solver.system.level_pressure(delta);
        Ok(end.relative_residual)
    }
}

pub(super) fn solve(
    study: &Study,
    settings: SteadySettings,
    started: Instant,
    run: &mut Run,
) -> Result<Success, Failure> {
    let (domain, space, monitor) = (&study.domain, &study.domain.space, run.monitor);
    let (moment, imbalance) = Moment::steady(domain)?;
    moment::imbalance_warning(imbalance).into_iter().for_each(|warning| run.warn(warning));
    let (volume, [low, high]) = (moment::volume(domain, &space.points), point::bounds(space.points.iter().copied()));
    let of_facet = |&facet: &crate::mesh::facets::Facet| {
        space.element(facet.cell as usize, &space.points).points_on(facet).map(|at| at.0.weight).sum::<f64>()
    };
    let lengths =
        [4.0 * volume / space.facets.iter().map(of_facet).sum::<f64>(), point::length(point::minus(high, low))];
    let (mut summary, mut x, solver) =
        (Summary::new(study, &moment), vec![0.0; space.unknowns()], super::solver::of(study)?);
    monitor.info(format!("The linear solver is {}.", solver.describe()));
    let (viscosity, point) = (domain.fluid.viscosity, x.clone());
    let mut steady = Steady {
        study,
        domain,
        moment,
        solver,
        monitor,
        viscosity,
        tolerance: 0.0,
        picard_steps: 0,
        point,
        measure: f64::NAN,
        weights: Vec::new(),
        volume,
        lengths,
    };
    run.record("setup_seconds", started.elapsed().as_secs_f64());

    monitor.stage("solve");
    let (started, mut tally) = (Instant::now(), Tally::default());
    let end = steady.continuation(&mut x, settings, &mut tally, run);
    run.record("iterations", tally.steps);
    run.record("stages", tally.stages);
    run.record("steady_residual", steady.measure);
    run.record("solve_seconds", started.elapsed().as_secs_f64());
    steady.solver.record(run);

    monitor.stage("output");
    let Steady { mut moment, viscosity, measure, .. } = steady;
    moment.blow(domain, &space.velocities(&x), viscosity)?;
    let (form, iteration) = (WeakForm::new(domain, &moment, &x), tally.residuals.saturating_sub(1));
    super::add_row(&mut summary, &form, &Measures::of(&form), [0.0; 2]);
    summary.stream(&|series, value| monitor.report(Event::Monitor(Sample::at_iteration(series, iteration, value))));
    summary.warn_of_backflow(run);
    let view = View { domain, positions: &moment.positions, x: &x };
    run.write_frame(iteration as u64, None, |sink| view.scene().frame().write(sink))?;
    let name = view.write_fields("fields", run)?;
    run.write_artifact("fields.pvd", |sink| vtk::write_collection(sink, &[(0.0, name)]))?;
    super::write_final(&form, view, &summary, &study.plan.probes, run)?;
    end.map(|()| Success {
        reason: StopReason::Converged,
        message: format!("Converged to {measure:.2e} after {}.", counted(tally.steps, "nonlinear step")),
    })
}
