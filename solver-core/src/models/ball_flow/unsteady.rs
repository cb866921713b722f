//! The flow in the ball as the time loop sees it.

use super::cartesian::CartesianScheme;
use super::limits::{Limits, Record};
use super::projection::Projection;
use super::settings::Problem;
use super::spherical::SphericalScheme;
use super::state::State;
use super::{measure, results, sample};
use crate::base::monitor::Monitor;
use crate::base::run::Run;
use crate::base::stop::{Failure, StopReason};
use crate::discretize::grid::probe::Probe;
use crate::formats::frame::Frame;
use crate::stepping::time::{Clock, Pace, Reporter, Transient};

pub(super) const QUANTITIES: [&str; 2] = ["kinetic_energy_initial", "pressure_iterations"];

enum Scheme {
    Cartesian(Box<CartesianScheme>),
    Spherical(SphericalScheme),
}

pub(super) struct Unsteady<'a> {
    flow: State<'a>,
    projection: Projection,
    scheme: Scheme,
    limits: Limits,
    record: Record,
    probes: Vec<Probe>,
    initial_energy: f64,
}

impl<'a> Unsteady<'a> {
    pub fn new(problem: &'a Problem, run: &mut Run) -> Result<Self, Failure> {
        let (mut flow, mut projection) = State::new(problem, run)?;
        let scheme = match flow.problem.method.is_of_paper() {
            true => Scheme::Spherical(SphericalScheme::new(&flow.grid)),
            false => Scheme::Cartesian(Box::new(CartesianScheme::new(&mut flow, &mut projection, run.monitor)?)),
        };
        projection.all_iterations = 0.0;
        let (probes, initial_energy) = (flow.problem.probes.clone(), measure::integrals(&flow)[0]);
        let mut unsteady =
            Self { flow, projection, scheme, limits: Limits::default(), record: Record::new(), probes, initial_energy };
        unsteady.find_limits();
        Ok(unsteady)
    }

    fn find_limits(&mut self) {
        let wavenumbers =
            if let Scheme::Cartesian(scheme) = &self.scheme { Some(&scheme.wavenumbers[..]) } else { None };
        self.limits = Limits::of(&self.flow, wavenumbers);
    }

    pub fn finish(&self, time: f64, run: &mut Run) -> Result<(), Failure> {
        run.record("kinetic_energy_initial", self.initial_energy);
        run.record("pressure_iterations", self.projection.all_iterations as u64);
        if self.flow.problem.method.is_of_paper() {
            self.record.report(run);
        }
        self.probes.iter().try_for_each(|probe| probe.write(&sample::columns(&self.flow), run))?;
        results::write_final(&self.flow, time, run)
    }
}

impl Transient for Unsteady<'_> {
    fn pace(&self, clock: &Clock, cfl: f64) -> Pace {
        self.limits.pace(&self.flow, clock, cfl)
    }

    fn advance(&mut self, clock: &Clock, step: f64, _: &Pace, monitor: &dyn Monitor) -> Result<(), Failure> {
        self.record.note(self.limits.steps(self.flow.problem), step);
        match &mut self.scheme {
            Scheme::Cartesian(scheme) => {
                scheme.step(&mut self.flow, &mut self.projection, clock.time, step, monitor)?
            }
            Scheme::Spherical(scheme) => {
                scheme.step(&mut self.flow, &mut self.projection, clock.time, step, monitor)?
            }
        }
        self.find_limits();
        if self.projection.residual.is_finite() {
            Ok(())
        } else {
            Err(Failure::new(StopReason::Diverged, "The numbers overflow double precision."))
        }
    }

    fn observe(&mut self, clock: &Clock, reporter: Option<Reporter>) {
        let columns = sample::columns(&self.flow);
        for probe in &mut self.probes {
            let name = probe.name.clone();
            for (column, &value) in sample::COLUMNS.into_iter().zip(probe.record(clock.time, &columns)) {
                reporter.inspect(|reporter| reporter.quantity(&format!("{name}.{column}"), value));
            }
        }
        if let Some(reporter) = reporter {
            reporter.residual("pressure", self.projection.iterations, self.projection.residual);
            let integrals = measure::INTEGRALS.into_iter().zip(measure::integrals(&self.flow));
            integrals.for_each(|(name, value)| reporter.quantity(name, value));
        }
    }

    fn write_fields(&self, stem: &str, run: &mut Run) -> Result<String, Failure> {
        results::write_fields(&self.flow, stem, run)
    }

    fn frame(&self) -> Frame {
        results::frame(&self.flow)
    }

    /// The wall's velocity is kept, since the time at which a step took it may differ from the clock's in the last bit.
    fn state(&mut self) -> Vec<&mut [f64]> {
        let State { velocity, fluxes, pressure, drive, .. } = &mut self.flow;
        let vectors = [velocity, fluxes, &mut drive.wall].map(|field| field.as_flattened_mut());
        let iterations = std::slice::from_mut(&mut self.projection.all_iterations);
        vectors.into_iter().chain([pressure, iterations, &mut self.record.least, &mut self.record.excess]).collect()
    }

    fn logs(&mut self) -> Vec<&mut Vec<f64>> {
        self.probes.iter_mut().map(|probe| &mut probe.series).collect()
    }

    fn restored(&mut self, _: &Clock) -> Result<(), Failure> {
        self.find_limits();
        Ok(())
    }
}
