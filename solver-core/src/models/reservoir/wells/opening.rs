//! The flow between a well and one cell.
//!
//! ```text
//! d = p_cell - p_well - head
//! d ≥ 0:   q_c = index (surface mobility of c) d
//! d < 0:   q_c = index (Σ k_r/μ) d w_c / V(w)
//! ```
//! w is the mixture in the well, by shares of the scaled surface volume, and V its volume in the cell.

use std::array::from_fn;

use crate::base::dual::Dual;
use crate::models::reservoir::fluid::{GAS, OIL};
use crate::models::reservoir::medium::State;

#[derive(Clone, Copy)]
pub(super) struct Opening {
    /// Its place among the completions of the well.
    pub completion: usize,
    pub cell: usize,
    pub index: f64,
    /// The weight of the well's fluid from the reference depth down to the cell.
    pub head: f64,
}

/// A cell as the well sees it. Rates are scaled as the equations are.
pub(super) struct Side<const D: usize> {
    /// The pressure of the well at which nothing flows here.
    pub balance: Dual<D>,
    inflow: [Dual<D>; 3],
    /// Reservoir volume, at unit drawdown.
    pub productivity: Dual<D>,
    volumes: [Dual<D>; 3],
    dissolved: Dual<D>,
}

impl Opening {
    pub fn side<const S: usize, const D: usize>(&self, state: &State<S>, scales: [f64; 3]) -> Side<D> {
        let [mobility, shrinkage] =
            [state.mobility, state.shrinkage].map(|of_phases| of_phases.map(Dual::resized::<D>));
        let dissolved = state.dissolved.resized() * (scales[GAS] / scales[OIL]);
        let mut inflow: [Dual<D>; 3] = from_fn(|phase| mobility[phase] * (self.index * scales[phase]));
        inflow[GAS] = inflow[GAS] + dissolved * inflow[OIL];
        Side {
            balance: state.pressure[OIL].resized() - self.head,
            inflow,
            productivity: (0..3).fold(Dual::from(0.0), |sum, phase| sum + mobility[phase] / shrinkage[phase])
                * self.index,
            volumes: from_fn(|phase| Dual::from(scales[phase].recip()) / shrinkage[phase]),
            dissolved,
        }
    }
}

impl<const D: usize> Side<D> {
    /// Of each component, at unit drawdown.
    pub fn unit_inflow(&self) -> [f64; 3] {
        self.inflow.map(|inflow| inflow.value)
    }

    pub fn flows_in(&self, pressure: f64) -> bool {
        self.balance.value >= pressure
    }

    /// Of each component, from the cell into the well.
    pub fn rates(&self, pressure: Dual<D>, mixture: &[Dual<D>; 3]) -> [Dual<D>; 3] {
        let drawdown = self.balance - pressure;
        if self.flows_in(pressure.value) {
            return self.inflow.map(|inflow| inflow * drawdown);
        }
        let mut free = *mixture;
        free[GAS] = free[GAS] - (self.dissolved * mixture[OIL]).min(mixture[GAS]);
        let volume = (0..3).fold(Dual::from(0.0), |sum, phase| sum + free[phase] * self.volumes[phase]);
        let total = self.productivity * drawdown / volume;
        mixture.map(|share| share * total)
    }
}
