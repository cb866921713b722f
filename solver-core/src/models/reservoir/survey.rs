//! The reservoir between two steps: each cell's state, and the sums over all cells.

use super::conditions::Conditions;
use super::fluid::{GAS, OIL, WATER};
use super::medium::{Medium, State};
use crate::base::parallel::for_chunks;
use crate::linalg::block_csr::plus;

#[derive(Default)]
pub(super) struct Survey {
    pub states: Vec<State<0>>,
    /// The surface volume of each component: in each cell, and in all.
    pub amounts: Vec<[f64; 3]>,
    pub in_place: [f64; 3],
    pub pore_volume: f64,
    /// The mean B of each phase.
    pub scales: [f64; 3],
    /// The mean over the volume of the hydrocarbons.
    pub pressure: f64,
    /// The reservoir volume of one surface volume of each component, at that pressure and the mean Rs.
    pub volume_factors: [f64; 3],
    /// The least and the greatest pressure of each phase where its table counts.
    pub pressure_ranges: [[f64; 2]; 3],
}

impl Survey {
    pub fn take(&mut self, medium: &Medium, x: &[f64], ceilings: &[f64]) {
        let conditions = Conditions { medium, x, ceilings, scales: [1.0; 3] };
        self.states.resize(medium.cells.len(), conditions.plain_state(0));
        for_chunks(&mut self.states, 512, &|first, states| {
            (first..).zip(states).for_each(|(cell, state)| *state = conditions.plain_state(cell));
        });
        self.amounts.clear();
        (self.in_place, self.pore_volume, self.pressure_ranges) = ([0.0; 3], 0.0, [[f64::INFINITY, 0.0]; 3]);
        let (mut shrinkages, mut of_hydrocarbons) = ([0.0; 3], [0.0; 3]);
        for state in &self.states {
            let (amounts, volume) = (state.amounts().map(|amount| amount.value), state.pore_volume.value);
            self.amounts.push(amounts);
            (self.in_place, self.pore_volume) = (plus(self.in_place, 1.0, amounts), self.pore_volume + volume);
            shrinkages = plus(shrinkages, volume, state.shrinkage.map(|shrinkage| shrinkage.value));
            // Without any hydrocarbons, this leaves the mean over the pore volume.
            let weight = volume * (1.0 - state.saturation[WATER].value).max(1e-12);
            of_hydrocarbons = plus(of_hydrocarbons, weight, [1.0, state.pressure[OIL].value, state.dissolved.value]);
            let is_there = |phase: usize| state.saturation[phase].value > 1e-3;
            for phase in [OIL, GAS].into_iter().filter(|&phase| is_there(phase) && (is_there(GAS) || !medium.dissolves))
            {
                let ([least, greatest], pressure) = (self.pressure_ranges[phase], state.pressure[phase].value);
                self.pressure_ranges[phase] = [least.min(pressure), greatest.max(pressure)];
            }
        }
        self.scales = shrinkages.map(|shrinkage| self.pore_volume / shrinkage);
        self.pressure = of_hydrocarbons[1] / of_hydrocarbons[0];
        self.volume_factors = medium.fluid(0).volume_factors(self.pressure, of_hydrocarbons[2] / of_hydrocarbons[0]);
    }
}
