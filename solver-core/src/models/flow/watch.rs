//! What every run in time follows from step to step: its probes, energy and dissipation.

use super::measure;
use super::results::{self, View};
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::discretize::grid::probe::Probe;
use crate::stepping::time::{Clock, Reporter};

pub(super) const QUANTITIES: [&str; 4] =
    ["kinetic_energy_initial", "dissipation_max", "dissipation_max_time", "acceleration_max"];

pub(super) struct Watch {
    probes: Vec<Probe>,
    initial_energy: f64,
    /// The largest dissipation so far, and its time.
    peak: [f64; 2],
}

impl Watch {
    pub fn new(probes: &[Probe]) -> Self {
        Self { probes: probes.to_vec(), initial_energy: f64::NAN, peak: [0.0; 2] }
    }

    /// `scratch` is any padded field.
    pub fn follow_probes(&mut self, view: View, clock: &Clock, reporter: Option<Reporter>, scratch: &mut [f64]) {
        if !self.probes.iter().any(Probe::is_point) {
            return;
        }
        view.write_physical_pressure(scratch);
        let columns = view.columns(scratch);
        let report = |name: &str, value| reporter.into_iter().for_each(|reporter| reporter.quantity(name, value));
        self.probes.iter_mut().for_each(|probe| probe.follow(clock.time, &columns, &report));
    }

    /// `acceleration` is the largest |∂u/∂t| of the last step, which tells whether the flow has become steady.
    pub fn report(&mut self, view: View, clock: &Clock, reporter: Reporter, acceleration: Option<f64>) {
        let (mesh, velocity) = (view.mesh, &view.state.velocity);
        let energy = measure::kinetic_energies(mesh, velocity).iter().sum();
        let (enstrophy, strain) = measure::enstrophy_and_strain(mesh, velocity);
        let dissipation = view.problem.viscosity * strain;
        if clock.step == 0 {
            self.initial_energy = energy;
        }
        if dissipation > self.peak[0] {
            self.peak = [dissipation, clock.time];
        }
        reporter.quantity("kinetic_energy", energy);
        reporter.quantity("enstrophy", enstrophy);
        reporter.quantity("dissipation", dissipation);
        acceleration.inspect(|&acceleration| reporter.quantity("acceleration_max", acceleration));
    }

    pub fn state(&mut self) -> [&mut [f64]; 2] {
        [std::slice::from_mut(&mut self.initial_energy), &mut self.peak]
    }

    pub fn logs(&mut self) -> Vec<&mut Vec<f64>> {
        self.probes.iter_mut().map(|probe| &mut probe.series).collect()
    }

    pub fn finish(&self, view: View, time: f64, acceleration: f64, run: &mut Run) -> Result<(), Failure> {
        QUANTITIES
            .into_iter()
            .zip([self.initial_energy, self.peak[0], self.peak[1], acceleration])
            .for_each(|(name, value)| run.record(name, value));
        results::write_final(view, &self.probes, Some(time), run)
    }
}
