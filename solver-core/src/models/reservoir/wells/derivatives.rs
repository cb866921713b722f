//! A well's part of the Jacobian.
//!
//! A well is a node with as many unknowns as a cell has: its pressure, and the shares of its mixture other than the
//! oil's. Its first equation is its control. The others are, for a component c,
//! ```text
//! producer   w_c Σ inflow - inflow of c = 0
//! injector   net inflow of c = 0,   with the oil in place of what it injects
//! ```
//! They hold exactly, since the well has been solved. Without crossflow the mixture acts on nothing, and is fixed.

use std::array::from_fn;

use super::Bore;
use super::bore::Control;
use super::opening::Side;
use crate::base::dual::Dual;
use crate::linalg::block_csr::Block;
use crate::models::reservoir::conditions::Conditions;
use crate::models::reservoir::fluid::OIL;

/// Derivatives are by the cell's unknowns, and from here on by the well's.
const OF_WELL: usize = 3;
type Number = Dual<6>;

impl Bore {
    /// Gives `add` the row, the column and the block of each term. Blocks are padded to three unknowns.
    ///
    /// The total mobility falls and rises again as an injected phase enters. Its slope leads astray in a cell whose
    /// saturations are `in_motion`, so it is left out there.
    pub fn linearise(
        &self,
        conditions: &Conditions,
        in_motion: &dyn Fn(usize) -> bool,
        add: &mut dyn FnMut(usize, usize, &Block<3>),
    ) {
        let (components, zero) = (&conditions.medium.components, Number::from(0.0));
        let (node, pressure) = (conditions.medium.cells.len() + self.number, Number::variable(self.pressure, OF_WELL));
        let mut mixture = [1.0.into(), zero, zero];
        for (slot, &phase) in components.iter().enumerate().skip(1) {
            mixture[phase] = Number::variable(self.mixture[phase], OF_WELL + slot);
            mixture[OIL] = mixture[OIL] - mixture[phase];
        }
        let is_flowing = |side: &Side<6>| self.control != Control::Idle && self.passes(side.flows_in(self.pressure));
        let sides = self.openings.iter().map(|opening| {
            let mut side = opening.side(&conditions.full_state(opening.cell), conditions.scales);
            if in_motion(opening.cell) {
                side.productivity = side.productivity.value.into();
            }
            (opening.cell, side)
        });
        let flows: Vec<_> = sides
            .filter(|(_, side)| is_flowing(side))
            .map(|(cell, side)| (cell, side.rates(pressure, &mixture), side))
            .collect();

        let weights = match self.control {
            Control::Rate(weights) => weights,
            Control::Crossflow => [1.0; 3],
            Control::Pressure | Control::Idle => [0.0; 3],
        };
        let limited = |rates: &[Number; 3]| (0..3).fold(zero, |sum, phase| sum + rates[phase] * weights[phase]);
        // Scaled like this, the control looks to the pressure solver like a cell's balance of volume.
        let productivity = self.efficiency * flows.iter().map(|flow| flow.2.productivity.value).sum::<f64>();
        let response: f64 = flows.iter().map(|flow| limited(&flow.1).slopes[OF_WELL]).sum();
        let moves = |way: f64| flows.iter().any(|flow| flow.1.iter().any(|rate| way * rate.value > 0.0));
        let is_mixing = moves(1.0) && moves(-1.0);

        let fixed = if productivity > 0.0 { productivity } else { 1.0 };
        let is_fixed = |slot: usize| if slot == 0 { response >= 0.0 } else { !is_mixing };
        add(node, node, &from_fn(|row| from_fn(|column| if row == column && is_fixed(row) { fixed } else { 0.0 })));
        for (cell, rates, side) in &flows {
            let phase_in = |slot: usize| components.get(slot).copied();
            let of_cell = from_fn(|slot| phase_in(slot).map_or(zero, |phase| rates[phase] * self.efficiency));
            let of_well = from_fn(|slot| match (phase_in(slot).filter(|_| !is_fixed(slot)), self.duty.injects) {
                (None, _) => zero,
                _ if slot == 0 => limited(rates) * (productivity / response),
                (Some(phase), Some(injected)) => -rates[if phase == injected { OIL } else { phase }],
                (Some(phase), None) if side.flows_in(self.pressure) => {
                    mixture[phase] * (rates[0] + rates[1] + rates[2]) - rates[phase]
                }
                _ => zero,
            });
            for (row, equations) in [(*cell, of_cell), (node, of_well)] {
                let equations: [Number; 3] = equations;
                for (column, first) in [(*cell, 0), (node, OF_WELL)] {
                    add(row, column, &equations.map(|equation| from_fn(|by| equation.slopes[first + by])));
                }
            }
        }
    }
}
