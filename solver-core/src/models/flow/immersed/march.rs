//! The semi-implicit time step (Garbey and Vassilevski 2001, equations 11 and 12).
//!
//! ```text
//! (1 / θΔt + A(Φ*)) δ = s - A(Φ*) u - G p,     u* = u + δ / θ,     Φ* = Φ + θ Δt (Φ - Φ_before) / Δt_before
//! ```
//! A is convection and diffusion, and θ = 1/2. Then u* is projected, and the potential updates p, which lies at
//! the half step. The temperature takes its step first, so that buoyancy is that of the half step too.

use std::time::Instant;

use rayon::prelude::*;

use super::Immersed;
use super::implicit::{Implicit, Stride};
use super::pressure::{Accuracy, Projector};
use crate::base::monitor::Monitor;
use crate::base::parallel::split_by_lengths;
use crate::base::run::{Run, Success};
use crate::base::stop::Failure;
use crate::formats::frame::Frame;
use crate::linalg::vector;
use crate::models::flow::boundary::Values;
use crate::models::flow::equations::warn_if_changed;
use crate::models::flow::pace::{self, Limits};
use crate::models::flow::results;
use crate::models::flow::scheme::OperatorPair;
use crate::models::flow::watch::Watch;
use crate::stepping::time::{Clock, Pace, Reporter, Schedule, TimeLoop, Transient};

pub(super) const QUANTITIES: [&str; 2] = ["pressure_iterations_mean", "momentum_iterations_mean"];

/// These first steps have θ = 1, which damps what a sudden start leaves and keeps the order (Rannacher 1984).
const DAMPING_STEPS: u64 = 2;
/// Δt times the buoyancy frequency: for each unit of the Courant number, at most, and at the edge of stability.
const BUOYANT_STEP: [f64; 3] = [0.25, 1.0, 2.0];

/// The numbers that one step leaves to the next or to the summary. Their order is part of the checkpoint's format.
#[derive(Default)]
struct Notes {
    last_step: f64,
    crossing_rate: f64,
    buoyancy_frequency: f64,
    acceleration: f64,
    pressure_iterations: f64,
    momentum_iterations: f64,
    steps: f64,
}

impl Notes {
    fn each(&mut self) -> [&mut f64; 7] {
        [
            &mut self.last_step,
            &mut self.crossing_rate,
            &mut self.buoyancy_frequency,
            &mut self.acceleration,
            &mut self.pressure_iterations,
            &mut self.momentum_iterations,
            &mut self.steps,
        ]
    }
}

struct March<'a> {
    immersed: Immersed<'a>,
    projector: Projector,
    /// For each velocity component, and then the temperature.
    implicit: Vec<Implicit>,
    /// Φ of the step before; within a step, Φ*.
    other_flux: Vec<Vec<f64>>,
    x: Vec<f64>,
    rate: Vec<f64>,
    change: Vec<f64>,
    scratch: Vec<f64>,
    notes: Notes,
    watch: Watch,
    /// The time of each half step and the forces then, row after row.
    forces: Vec<f64>,
}

pub(super) fn run(
    mut immersed: Immersed,
    schedule: Schedule,
    started: Instant,
    run: &mut Run,
) -> Result<Success, Failure> {
    let (problem, monitor) = (immersed.problem, run.monitor);
    let mut projector = Projector::new(&immersed, problem.scheme.reuse(), monitor)?;
    let mut x = immersed.start(None, &mut projector, monitor)?;
    if problem.obstacles.is_empty() {
        warn_if_changed(immersed.view(), run)?;
    }
    let mut rate = vec![0.0; x.len()];
    immersed.balance_force(&mut projector, &mut rate, monitor)?;
    immersed.note_temperatures(&x);
    x.fill(0.0);
    let mut march = March {
        implicit: immersed.transports().map(|transport| Implicit::new(&immersed, transport)).collect(),
        other_flux: immersed.flux.clone(),
        change: x.clone(),
        scratch: immersed.mesh.scalar_field(),
        notes: Notes { acceleration: f64::NAN, ..Notes::default() },
        watch: Watch::new(&problem.probes),
        forces: Vec::new(),
        immersed,
        projector,
        x,
        rate,
    };
    march.note_pace();
    run.record("setup_seconds", started.elapsed().as_secs_f64());
    let mut time_loop = TimeLoop::new(schedule);
    let end = time_loop.run(&mut march, run);

    let March { immersed, notes, watch, forces, .. } = &mut march;
    for (name, count) in QUANTITIES.into_iter().zip([notes.pressure_iterations, notes.momentum_iterations]) {
        run.record(name, count / notes.steps.max(1.0));
    }
    watch.finish(immersed.view(), time_loop.time(), notes.acceleration, run)?;
    immersed.coefficients.record_series(forces, run)?;
    immersed.summarise(time_loop.time(), run)?;
    end
}

impl March<'_> {
    fn note_pace(&mut self) {
        let Immersed { mesh, boundary, momentum, heat, state, .. } = &self.immersed;
        self.notes.crossing_rate = pace::rate(mesh, boundary, &state.velocity);
        self.notes.buoyancy_frequency =
            heat.as_ref().map_or(0.0, |heat| heat.buoyancy_frequency(mesh, momentum, &state.temperature));
    }

    /// Leaves the temperature of the step's middle in the state, for buoyancy.
    fn step_temperature(&mut self, stride: &Stride) -> Result<(), Failure> {
        let Immersed { mesh, parts, heat: Some(heat), state, .. } = &mut self.immersed else { return Ok(()) };
        let part = parts[mesh.dimensions].clone();
        let (x, rate, change) = (&mut self.x[part.clone()], &mut self.rate[part.clone()], &mut self.change[part]);
        heat.tendency(&self.other_flux, x, rate);
        let (min, max) = vector::range_of(x);
        let size = (max - min) * (x.len() as f64).sqrt();
        self.implicit[mesh.dimensions].solve(&mut heat.transport, stride, size, rate, change)?;
        vector::combine(rate, x, change, |_, x, change| x + change);
        heat.publish(mesh, rate, &mut state.temperature);
        vector::add_scaled(x, stride.share.recip(), change);
        Ok(())
    }

    fn step_momentum(&mut self, stride: &Stride) -> Result<(), Failure> {
        let count = self.immersed.velocity_count();
        self.immersed.momentum_tendency(&self.other_flux, &self.x, &mut self.rate);
        self.immersed.subtract_gradient(&self.immersed.state.pressure, &mut self.rate);
        let Immersed { mesh, momentum, parts, .. } = &mut self.immersed;
        let (parts, size) = (&parts[..mesh.dimensions], vector::norm(&self.x[..count]));
        let changes = split_by_lengths(&mut self.change, parts.iter().map(|part| part.len()));
        let ends: Vec<_> = (&mut self.implicit[..mesh.dimensions], momentum, parts, changes)
            .into_par_iter()
            .map(|(implicit, transport, part, change)| {
                implicit.solve(transport, stride, size, &self.rate[part.clone()], change)
            })
            .collect();
        ends.into_iter().collect::<Result<(), _>>()?;
        vector::copy(&mut self.rate[..count], &self.x[..count]);
        vector::add_scaled(&mut self.x[..count], stride.share.recip(), &self.change[..count]);
        Ok(())
    }
}

impl Transient for March<'_> {
    fn pace(&self, clock: &Clock, cfl: f64) -> Pace {
        let (problem, Notes { crossing_rate: rate, buoyancy_frequency, .. }) = (self.immersed.problem, &self.notes);
        let limits =
            Limits { problem, clock, rate: *rate, explicit: (rate + 0.5 * pace::fastest_decay(problem)).recip() };
        let [of_cfl, most, stable] = BUOYANT_STEP.map(|step| step / buoyancy_frequency);
        let wanted = limits.implicit(cfl).min(cfl * of_cfl).min(most);
        limits.pace((problem.scheme.stable_cfl() / rate).min(stable), wanted, &self.immersed.force)
    }

    fn advance(&mut self, clock: &Clock, step: f64, pace: &Pace, monitor: &dyn Monitor) -> Result<(), Failure> {
        let (problem, end) = (self.immersed.problem, clock.time + step);
        let share = if clock.step < DAMPING_STEPS { 1.0 } else { 0.5 };
        let stride = Stride { length: step, share, tolerance: problem.solver.tolerance, monitor };
        let lead = if clock.step == 0 { 0.0 } else { share * step / self.notes.last_step };
        for (other, flux) in self.other_flux.iter_mut().zip(&self.immersed.flux) {
            vector::update(other, flux, |before, now| now + lead * (now - before));
        }
        self.immersed.gather(&mut self.x);
        self.immersed.set_equations_time([clock.time, end], share)?;
        let before = self.immersed.moments();
        self.step_temperature(&stride)?;
        self.step_momentum(&stride)?;

        self.immersed.set_state_time(end)?;
        let accuracy = Accuracy::OfFluxes((step * pace.rate).min(1.0));
        self.projector.project(&self.immersed, &mut self.x, Values::Actual, accuracy, monitor)?;
        // A deformed divergence is not that of the viscous term, so those pairs keep the paper's plain update.
        let viscosity =
            if problem.scheme.pair() == OperatorPair::Conservative { share * problem.viscosity } else { 0.0 };
        self.projector.update_pressure(&mut self.immersed, step.recip(), viscosity);
        std::mem::swap(&mut self.other_flux, &mut self.immersed.flux);
        self.immersed.publish(&self.x);
        self.immersed.note_temperatures(&self.x);

        if !problem.bodies.is_empty() {
            let terms = before.into_iter().zip(self.immersed.moments()).map(|(before, after)| {
                (1.0 - share) * before.gain + share * after.gain - (after.momentum - before.momentum) / step
            });
            self.forces.push(clock.time + 0.5 * step);
            self.forces.extend(self.immersed.forces(terms));
        }
        let count = self.immersed.velocity_count();
        vector::add_scaled(&mut self.rate[..count], -1.0, &self.x[..count]);
        let of_momentum = self.implicit[..problem.grid.dimensions].iter().map(|implicit| implicit.last_solve.0).max();
        let notes = &mut self.notes;
        (notes.last_step, notes.acceleration) = (step, vector::max_abs(&self.rate[..count]) / step);
        notes.pressure_iterations += self.projector.last_solve.0 as f64;
        notes.momentum_iterations += of_momentum.unwrap_or(0) as f64;
        notes.steps += 1.0;
        self.note_pace();
        Ok(())
    }

    fn observe(&mut self, clock: &Clock, reporter: Option<Reporter>) {
        let (view, Immersed { problem, mesh, coefficients, .. }) = (self.immersed.view(), &self.immersed);
        self.watch.follow_probes(view, clock, reporter, &mut self.scratch);
        let Some(reporter) = reporter else { return };
        if clock.step > 0 {
            let (of_velocity, of_temperature) = self.implicit.split_at(mesh.dimensions);
            let worst = |solves: &[Implicit]| {
                solves.iter().map(|implicit| implicit.last_solve).reduce(|a, b| (a.0.max(b.0), a.1.max(b.1)))
            };
            let solves = [
                ("pressure", Some(self.projector.last_solve)),
                ("velocity", worst(of_velocity)),
                ("temperature", worst(of_temperature)),
            ];
            for (series, solve) in solves {
                solve.inspect(|&(iterations, residual)| reporter.residual(series, iterations, residual));
            }
            let latest = &self.forces[self.forces.len() - problem.bodies.len() * mesh.dimensions..];
            coefficients.stream(latest, |name, value| reporter.quantity(name, value));
            self.immersed.heat_quantities().into_iter().for_each(|(name, value)| reporter.quantity(&name, value));
        }
        self.watch.report(view, clock, reporter, (clock.step > 0).then_some(self.notes.acceleration));
    }

    fn write_fields(&self, stem: &str, run: &mut Run) -> Result<String, Failure> {
        results::write_fields(self.immersed.view(), stem, run)
    }

    fn frame(&self) -> Frame {
        results::frame(self.immersed.view())
    }

    fn state(&mut self) -> Vec<&mut [f64]> {
        let Immersed { state, flux, temperatures, .. } = &mut self.immersed;
        let scalars = [&mut state.pressure, &mut state.temperature];
        let fields = state.velocity.iter_mut().chain(scalars).chain(flux).chain(&mut self.other_flux);
        let arrays = fields
            .map(Vec::as_mut_slice)
            .chain(self.notes.each().map(std::slice::from_mut))
            .chain([&mut temperatures[..]]);
        arrays.chain(self.projector.solver.recycled.state()).chain(self.watch.state()).collect()
    }

    fn logs(&mut self) -> Vec<&mut Vec<f64>> {
        self.watch.logs().into_iter().chain([&mut self.forces]).collect()
    }

    fn restored(&mut self, clock: &Clock) -> Result<(), Failure> {
        Ok(self.immersed.set_state_time(clock.time)?)
    }
}
