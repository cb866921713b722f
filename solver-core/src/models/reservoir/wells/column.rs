//! The weight of the fluid in a well. It is that of the flow in the step before, and is kept through a step.
//!
//! Between two openings the well holds what flows in or out below them, at the mean pressure of that stretch.

use std::array::from_fn;

use super::Bore;
use super::opening::{Opening, Side};
use crate::linalg::block_csr::{dot, plus};
use crate::models::reservoir::conditions::Conditions;
use crate::models::reservoir::fluid::{Fluid, GAS, OIL};

/// Of a completion in the last step: the surface rate of each component, and then the well's pressure there.
pub(in crate::models::reservoir) type Memory = [f64; 4];
const PRESSURE: usize = 3;
/// A stretch with less than this share of the well's flow holds still fluid.
const STILL: f64 = 1e-9;

/// The rise of pressure with depth in a mixture of these surface volumes.
fn gradient(fluid: &Fluid, pressure: f64, mixture: [f64; 3]) -> f64 {
    let dissolved = if mixture[OIL] > 0.0 { fluid.solubility(pressure).min(mixture[GAS] / mixture[OIL]) } else { 0.0 };
    dot(&fluid.weights, &mixture) / dot(&fluid.volume_factors(pressure, dissolved), &mixture)
}

impl Bore {
    /// `last` has, for each completion, what `remember` left. A well that `is_changed` has new orders.
    pub fn weigh(&mut self, conditions: &Conditions, last: &[Memory], is_changed: bool) {
        let (sides, is_known) = (self.sides(conditions), last.iter().any(|memory| memory[PRESSURE] > 0.0));
        // A producer at rest holds what would flow into it first.
        let would_flow = sides.iter().fold([0.0; 3], |sum, side| plus(sum, 1.0, side.unit_inflow()));
        let is_mobile = self.duty.injects.is_none() && would_flow.iter().sum::<f64>() > 0.0;
        let at_rest = if is_mobile { would_flow } else { from_fn(|phase| f64::from(phase == self.filling)) };
        let known_or_cell = |(opening, side): (&Opening, &Side<0>)| {
            Some(last[opening.completion][PRESSURE]).filter(|&known| known > 0.0).unwrap_or(side.balance.value)
        };
        let pressures: Vec<f64> = self.openings.iter().zip(&sides).map(known_or_cell).collect();
        for (opening, rates) in self.openings.iter().zip(&mut self.rates) {
            *rates = from_fn(|phase| last[opening.completion][phase] * conditions.scales[phase]);
        }
        self.set_heads(conditions, &pressures, at_rest);
        if is_changed || !is_known {
            self.solve_with(&self.sides(conditions));
            let pressures: Vec<f64> = self.openings.iter().map(|opening| self.pressure + opening.head).collect();
            self.set_heads(conditions, &pressures, at_rest);
        }
    }

    fn set_heads(&mut self, conditions: &Conditions, pressures: &[f64], mut mixture: [f64; 3]) {
        let (medium, scales) = (conditions.medium, conditions.scales);
        let mut passing = self.rates.iter().fold([0.0; 3], |sum, &rates| plus(sum, 1.0, rates));
        let least = STILL * self.rates.as_flattened().iter().map(|rate| rate.abs()).sum::<f64>();
        let (mut depth, mut head) = (self.reference_depth, 0.0);
        for (at, (opening, rates)) in self.openings.iter_mut().zip(&self.rates).enumerate() {
            if passing.iter().any(|rate| rate.abs() > least) {
                mixture = passing.map(f64::abs);
            }
            let (fluid, rise) = (medium.fluid(opening.cell), medium.cells[opening.cell].depth - depth);
            let weight_at =
                |pressure: f64| rise * gradient(fluid, pressure, from_fn(|phase| mixture[phase] / scales[phase]));
            let above =
                at.checked_sub(1).map_or_else(|| pressures[0] - weight_at(pressures[0]), |last| pressures[last]);
            (head, depth) = (head + weight_at(0.5 * (above.max(0.0) + pressures[at])), depth + rise);
            (opening.head, passing) = (head, plus(passing, -1.0, *rates));
        }
    }

    /// Leaves what the next step needs of this one.
    pub fn remember(&self, scales: [f64; 3], memories: &mut [Memory]) {
        for (opening, rates) in self.openings.iter().zip(&self.rates) {
            memories[opening.completion] =
                from_fn(|at| if at == PRESSURE { self.pressure + opening.head } else { rates[at] / scales[at] });
        }
    }
}
