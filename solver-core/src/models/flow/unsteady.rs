//! Time steps by incremental projection.
//!
//! With central convection a step has three Runge-Kutta stages (Spalart, Moser and Rogers 1991):
//! ```text
//! u* = u + Δt (γ N + ζ N_before - (α + β) ∇p + α ν Δu + β ν Δu*),    N = -∇·(u u) + f
//! ```
//! With Godunov convection it has one (Lou and Ferraro 1996, with their equation 8 corrected):
//! ```text
//! u* = u + Δt (-(u·∇)u at the half step + f - ∇p + ν/2 (Δu + Δu*))
//! ```
//! Each u* is projected, and the potential updates p. Explicit viscosity is part of N in the first
//! scheme, and is taken from the half-step velocity in the second.

use super::boundary::Values;
use super::equations::{Equations, State};
use super::momentum::{Slope, add_gradient, add_transport, step_from, with_transport};
use super::settings::{Convection, Viscosity};
use super::viscosity::ImplicitViscosity;
use super::{godunov, measure, results};
use crate::base::lanes::for_lanes;
use crate::base::monitor::Monitor;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::discretize::grid::probe::Probe;
use crate::formats::frame::Frame;
use crate::stepping::time::{Clock, Pace, Reporter, Transient};

pub(super) const QUANTITIES: [&str; 4] =
    ["kinetic_energy_initial", "dissipation_max", "dissipation_max_time", "acceleration_max"];
/// Three fields, two saved copies, the Helmholtz solver and the output.
pub(super) const ARRAYS_PER_COMPONENT: f64 = 13.0;

/// (γ, ζ, β) of each stage; α = γ + ζ - β.
const STAGES: [[f64; 3]; 3] =
    [[8.0 / 15.0, 0.0, 37.0 / 160.0], [5.0 / 12.0, -17.0 / 60.0, 5.0 / 24.0], [3.0 / 4.0, -5.0 / 12.0, 1.0 / 6.0]];
/// An implicit step costs about this many explicit ones.
const COST_OF_IMPLICIT: f64 = 5.0;
/// The first Godunov step is repeated to find the pressure that it needs.
const FIRST_PASSES: usize = 3;
/// Data that change in time get at least this many steps, since the Courant number cannot see them.
const FEWEST_STEPS_FOR_CHANGING_DATA: f64 = 200.0;
/// From rest, the first step is at most these shares of the run and of the longest explicit step.
const SHARE_OF_RUN_FROM_REST: f64 = 1e-3;
const SHARE_OF_EXPLICIT_FROM_REST: f64 = 1e-2;
/// An implicit step is at most this share of the time in which momentum diffuses across the box
/// or, once the start has diffused away, of the time so far.
const SHARE_OF_DIFFUSION_TIME: f64 = 2e-3;
const SHARE_OF_ELAPSED_TIME: f64 = 1e-2;

pub(super) struct Unsteady<'a> {
    equations: Equations<'a>,
    state: State,
    next: Vec<Vec<f64>>,
    /// N of the stage before, or Godunov's half-step velocity.
    carried: Vec<Vec<f64>>,
    /// Set up when it is first needed.
    implicit: Option<ImplicitViscosity>,
    probes: Vec<Probe>,
    initial_energy: f64,
    /// The largest dissipation so far, and its time.
    peak: [f64; 2],
    /// The largest |∂u/∂t| of the last step, which tells whether the flow has become steady.
    acceleration: f64,
    /// While `next` holds the velocity from before the last stage: the length of that stage.
    last_stage: Option<f64>,
    /// The longest explicit step without convection.
    viscous_limit: f64,
}

impl<'a> Unsteady<'a> {
    pub fn new(equations: Equations<'a>, state: State) -> Self {
        let (mesh, problem) = (&equations.mesh, equations.problem);
        let fastest_decay =
            4.0 * problem.viscosity * (0..mesh.dimensions).map(|axis| mesh.grid.narrowest(axis).powi(-2)).sum::<f64>();
        // Where the schemes' stability regions end on the real axis, 2.51 and 2, less a margin.
        let reach = if problem.scheme.convection == Convection::Central { 2.4 } else { 1.9 };
        Self {
            next: mesh.vector_field(),
            carried: mesh.vector_field(),
            implicit: None,
            probes: problem.probes.clone(),
            initial_energy: f64::NAN,
            peak: [0.0; 2],
            acceleration: f64::NAN,
            last_stage: None,
            viscous_limit: reach / fastest_decay,
            equations,
            state,
        }
    }

    pub fn finish(&self, time: f64, run: &mut Run) -> Result<(), Failure> {
        QUANTITIES
            .into_iter()
            .zip([self.initial_energy, self.peak[0], self.peak[1], self.acceleration])
            .for_each(|(name, value)| run.record(name, value));
        results::write_final(&self.equations, &self.state, &self.probes, Some(time), run)
    }

    /// The longest stable step with explicit viscosity.
    fn explicit_limit(&self, rate: f64) -> f64 {
        (rate / self.equations.problem.scheme.convection.stable_cfl() + self.viscous_limit.recip()).recip()
    }

    fn runge_kutta_step(
        &mut self,
        time: f64,
        step: f64,
        is_implicit: bool,
        monitor: &dyn Monitor,
    ) -> Result<(), Failure> {
        let mut done = 0.0;
        for (number, [gamma, zeta, beta]) in STAGES.into_iter().enumerate() {
            self.equations.force.set_time(&self.equations.mesh, time + done * step)?;
            let (Equations { mesh, force, problem, .. }, State { velocity, pressure }) = (&self.equations, &self.state);
            let (span, viscosity) = ((gamma + zeta) * step, problem.viscosity);
            with_transport!(
                mesh,
                Fitting,
                mesh.for_face_rows(
                    [&mut self.next, &mut self.carried],
                    #[inline(always)]
                    |c, row, [out, before]| {
                        let transport = Fitting::new(mesh, velocity, c, row);
                        let (force, gradient) = (force.along(c, row), Slope::on_faces(mesh, pressure, c, row));
                        let (explicit, of_now, of_before) =
                            (if is_implicit { 0.0 } else { viscosity }, gamma * step, zeta * step);
                        let (is_first, is_last, of_gradient) = (number == 0, number + 1 == STAGES.len(), span);
                        for_lanes!(row.len, |at| {
                            at.look_ahead(out);
                            at.look_ahead(before);
                            transport.look_ahead(at);
                            let tendency = at.of(force) + transport.at::<true, _>(at, explicit);
                            let mut change = of_now * tendency - of_gradient * gradient.at(at);
                            if !is_first {
                                change = change + of_before * at.of(before);
                            }
                            at.set(out, at.of(transport.u) + change);
                            if !is_last {
                                at.set(before, tendency);
                            }
                        });
                        if is_implicit {
                            add_transport::<false>(mesh, velocity, c, (span - beta * step) * viscosity, row, out);
                        }
                    }
                )
            );
            done = if number + 1 == STAGES.len() { 1.0 } else { done + gamma + zeta };
            self.complete(time + done * step, span, is_implicit.then_some(beta * step), monitor)?;
            self.accept();
        }
        Ok(())
    }

    fn godunov_step(
        &mut self,
        clock: &Clock,
        step: f64,
        is_implicit: bool,
        monitor: &dyn Monitor,
    ) -> Result<(), Failure> {
        let passes = self.equations.problem.scheme.passes.max(if clock.step == 0 { FIRST_PASSES } else { 1 });
        self.equations.force.set_time(&self.equations.mesh, clock.time + 0.5 * step)?;
        for pass in 0..passes {
            if pass > 0 {
                self.equations.set_boundary_time(clock.time)?;
                self.equations.fill_ghosts(&mut self.state);
            }
            self.equations.set_boundary_time(clock.time + 0.5 * step)?;
            let (Equations { mesh, force, problem, boundary, .. }, State { velocity, pressure }) =
                (&self.equations, &self.state);
            mesh.for_face_rows([&mut self.carried], |c, row, [out]| {
                force.write(c, row, out);
                godunov::add_predictor(mesh, velocity, c, row, out);
                add_transport::<false>(mesh, velocity, c, problem.viscosity, row, out);
                add_gradient(mesh, pressure, c, -1.0, row, out);
                step_from(row.of(&velocity[c], 0), 0.5 * step, out);
            });
            boundary.fill_velocity(mesh, &mut self.carried, Values::Actual);
            let (diffused, share) = if is_implicit { (velocity, 0.5) } else { (&self.carried, 1.0) };
            mesh.for_face_rows([&mut self.next], |c, row, [out]| {
                force.write(c, row, out);
                godunov::add_convection(mesh, velocity, &self.carried, c, row, out);
                add_transport::<false>(mesh, diffused, c, share * problem.viscosity, row, out);
                add_gradient(mesh, pressure, c, -1.0, row, out);
                step_from(row.of(&velocity[c], 0), step, out);
            });
            self.complete(clock.time + step, step, is_implicit.then_some(0.5 * step), monitor)?;
        }
        self.accept();
        Ok(())
    }

    /// Takes `next` from its explicit part to the projected velocity at `time`, which is `span` later.
    fn complete(
        &mut self,
        time: f64,
        span: f64,
        implicit_part: Option<f64>,
        monitor: &dyn Monitor,
    ) -> Result<(), Failure> {
        monitor.poll()?;
        self.equations.set_boundary_time(time)?;
        let Equations { mesh, boundary, projection, problem, .. } = &mut self.equations;
        if let Some(part) = implicit_part {
            let implicit = match &mut self.implicit {
                Some(implicit) => implicit,
                absent => absent.insert(ImplicitViscosity::new(mesh, monitor)?),
            };
            boundary.fill_velocity(mesh, &mut self.state.velocity, Values::Actual);
            implicit.solve(mesh, &self.state.velocity, &mut self.next, part * problem.viscosity, monitor)?;
        }
        projection.project(mesh, boundary, &mut self.next, Values::Actual, monitor)?;
        projection.add_to_pressure(span.recip(), &mut self.state.pressure);
        Ok(())
    }

    fn accept(&mut self) {
        std::mem::swap(&mut self.state.velocity, &mut self.next);
        self.equations.fill_ghosts(&mut self.state);
    }

    /// The fastest crossing of a cell, by the fluid or by a wall that drags it.
    fn rate(&self) -> f64 {
        let Equations { mesh, boundary, .. } = &self.equations;
        let of_walls = (0..mesh.dimensions)
            .map(|axis| boundary.speeds[axis] * mesh.cells[axis] as f64 / mesh.grid.length(axis))
            .fold(0.0, f64::max);
        let of_fluid = measure::crossing_rate(mesh, &self.state.velocity);
        if of_walls > of_fluid { of_walls } else { of_fluid }
    }
}

impl Transient for Unsteady<'_> {
    fn pace(&self, clock: &Clock, cfl: f64) -> Pace {
        let Equations { mesh, problem, force, .. } = &self.equations;
        let rate = self.rate();
        let (explicit, convective) = (self.explicit_limit(rate), problem.scheme.convection.stable_cfl() / rate);
        let diffusion_time = mesh.grid.shortest_side().powi(2) / problem.viscosity;
        let resolving = explicit.max(SHARE_OF_DIFFUSION_TIME * diffusion_time).max(SHARE_OF_ELAPSED_TIME * clock.time);
        let implicit = (cfl / rate).min(resolving);
        let (stable, mut wanted) = match problem.scheme.viscosity {
            Viscosity::Explicit => (explicit, implicit.min(explicit)),
            Viscosity::Auto if implicit < COST_OF_IMPLICIT * explicit => (convective, implicit.min(explicit)),
            Viscosity::Auto | Viscosity::CrankNicolson => (convective, implicit),
        };
        let mut share_of_run = if problem.depends_on_time() { FEWEST_STEPS_FOR_CHANGING_DATA.recip() } else { 1.0 };
        if clock.step == 0 {
            // Crank-Nicolson hardly damps what a sudden start leaves unless the steps grow through the
            // explicit limit, and a fluid at rest does not show how fast it will be pushed.
            let to_cross_a_cell = (mesh.grid.narrowest_cell() / force.largest()).sqrt();
            wanted = wanted.min(explicit).min(to_cross_a_cell);
            if rate == 0.0 {
                (wanted, share_of_run) = (wanted.min(SHARE_OF_EXPLICIT_FROM_REST * explicit), SHARE_OF_RUN_FROM_REST);
            }
        }
        Pace { rate, stable, wanted, share_of_run }
    }

    fn advance(&mut self, clock: &Clock, step: f64, pace: &Pace, monitor: &dyn Monitor) -> Result<(), Failure> {
        let problem = self.equations.problem;
        let is_implicit = match problem.scheme.viscosity {
            Viscosity::Auto => step > 1.001 * self.explicit_limit(pace.rate),
            given => given == Viscosity::CrankNicolson,
        } && problem.viscosity > 0.0;
        let last_stage = match problem.scheme.convection {
            Convection::Central => {
                self.runge_kutta_step(clock.time, step, is_implicit, monitor)?;
                (STAGES[2][0] + STAGES[2][1]) * step
            }
            Convection::Godunov => self.godunov_step(clock, step, is_implicit, monitor).map(|()| step)?,
        };
        self.last_stage = Some(last_stage);
        Ok(())
    }

    fn observe(&mut self, clock: &Clock, reporter: Option<Reporter>) {
        let (mesh, velocity) = (&self.equations.mesh, &self.state.velocity);
        let last_stage = self.last_stage.take().filter(|_| reporter.is_some());
        self.acceleration =
            last_stage.map_or(f64::NAN, |stage| measure::largest_difference(mesh, velocity, &self.next) / stage);
        if self.probes.iter().any(Probe::is_point) {
            let pressure = &mut self.next[0];
            results::write_physical_pressure(&self.equations, &self.state, pressure);
            let columns = results::columns(mesh, velocity, pressure);
            for probe in &mut self.probes {
                let values = probe.record(clock.time, &columns).to_vec();
                let Some(reporter) = reporter else { continue };
                for ((column, _), value) in columns.iter().zip(values) {
                    reporter.quantity(&format!("{}.{column}", probe.name), value);
                }
            }
        }
        let Some(reporter) = reporter else { return };
        let energy = measure::kinetic_energies(mesh, velocity).iter().sum();
        let (enstrophy, strain) = measure::enstrophy_and_strain(mesh, velocity);
        let dissipation = self.equations.problem.viscosity * strain;
        if clock.step == 0 {
            self.initial_energy = energy;
        }
        if dissipation > self.peak[0] {
            self.peak = [dissipation, clock.time];
        }
        let (iterations, residual) = self.equations.projection.last_solve();
        reporter.residual("pressure", iterations, residual);
        if let Some((iterations, residual)) = self.implicit.as_mut().and_then(|implicit| implicit.last_solve.take()) {
            reporter.residual("velocity", iterations, residual);
        }
        reporter.quantity("kinetic_energy", energy);
        reporter.quantity("enstrophy", enstrophy);
        reporter.quantity("dissipation", dissipation);
        last_stage.inspect(|_| reporter.quantity("acceleration_max", self.acceleration));
    }

    fn write_fields(&self, stem: &str, run: &mut Run) -> Result<String, Failure> {
        results::write_fields(&self.equations, &self.state, stem, run)
    }

    fn frame(&self) -> Frame {
        results::frame(&self.equations, &self.state)
    }

    fn state(&mut self) -> Vec<&mut [f64]> {
        let fields = self.state.velocity.iter_mut().chain([&mut self.state.pressure]).map(Vec::as_mut_slice);
        fields.chain([std::slice::from_mut(&mut self.initial_energy), &mut self.peak]).collect()
    }

    fn logs(&mut self) -> Vec<&mut Vec<f64>> {
        self.probes.iter_mut().map(|probe| &mut probe.series).collect()
    }

    fn restored(&mut self, clock: &Clock) -> Result<(), Failure> {
        (self.acceleration, self.last_stage) = (f64::NAN, None);
        Ok(self.equations.set_boundary_time(clock.time)?)
    }
}
