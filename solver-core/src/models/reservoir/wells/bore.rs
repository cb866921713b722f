//! A well in one time step. For given cells, its pressure and its mixture are solved exactly.
//!
//! Each rate falls as the well's pressure nears the reservoir's, so the limit that binds is found by raising a
//! producer's pressure, or lowering an injector's, until every limit holds. Controls thus switch both ways within
//! every Newton step, and none is ever overrun. A well never flows backwards at the surface.

use std::array::from_fn;

use super::opening::{Opening, Side};
use super::{Duty, Status, Well};
use crate::base::dual::Dual;
use crate::linalg::block_csr::{dot, plus};
use crate::linalg::vector;
use crate::models::reservoir::conditions::Conditions;
use crate::models::reservoir::grid::Grid;

const MOST_ITERATIONS: usize = 200;
/// Relative to a rate or to a pressure.
const ROUNDING: f64 = 1e-14;
/// Layers whose pressures agree to this share exchange nothing through a well that is at rest.
const AT_REST: f64 = 1e-10;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Control {
    Pressure,
    /// The sum of the rates with these weights is fixed.
    Rate([f64; 3]),
    /// Nothing flows at the surface, but fluid crosses between the layers.
    Crossflow,
    /// Nothing flows in any layer.
    Idle,
}

pub(in crate::models::reservoir) struct Bore {
    /// Its place in the schedule.
    pub number: usize,
    pub efficiency: f64,
    pub(super) duty: Duty,
    /// The weights of the scaled rates in each limited sum, and the limit.
    limits: Vec<([f64; 3], f64)>,
    is_stopped: bool,
    pub(super) allows_crossflow: bool,
    /// The phase that fills it if nothing flows in.
    pub(super) filling: usize,
    pub(super) reference_depth: f64,
    pub(super) openings: Vec<Opening>,
    pub pressure: f64,
    pub(super) mixture: [f64; 3],
    pub(super) control: Control,
    /// At each opening, into the well, scaled.
    pub(super) rates: Vec<[f64; 3]>,
    /// Whether its limit of pressure keeps it from flowing.
    pub is_blocked: bool,
}

/// A root between two points at which a continuous function has opposite signs, by the Illinois method.
fn root(mut ends: [(f64, f64); 2], function: &mut dyn FnMut(f64) -> f64) -> f64 {
    let enough = ROUNDING * ends[0].1.abs().min(ends[1].1.abs());
    for _ in 0..MOST_ITERATIONS {
        let [(a, at_a), (b, at_b)] = ends;
        let x = if at_a == at_b { b } else { b - at_b * (b - a) / (at_b - at_a) };
        let value = function(x);
        if value.abs() <= enough || (x - b).abs() <= ROUNDING * x.abs() {
            return x;
        }
        ends = [if value * at_b < 0.0 { (b, at_b) } else { (a, 0.5 * at_a) }, (x, value)];
    }
    ends[1].0
}

impl Bore {
    /// `None` if the well is closed to the reservoir. `volume_factors` turn surface rates into that of `RESV`.
    pub fn new(
        number: usize,
        well: &Well,
        grid: &Grid,
        conditions: &Conditions,
        volume_factors: [f64; 3],
    ) -> Option<Self> {
        let (medium, duty) = (conditions.medium, well.duty.filter(|_| well.status != Status::Shut)?);
        let completions = well.in_order(grid, medium);
        let open = completions.iter().filter(|(_, own)| own.is_open && own.index > 0.0);
        let openings: Vec<Opening> = open
            .map(|&(completion, own)| Opening { completion, cell: own.cell, index: own.index, head: 0.0 })
            .collect();
        openings.first()?;
        let sums = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [1.0, 1.0, 0.0], volume_factors];
        let limit = |(weights, rate): ([f64; 3], Option<f64>)| {
            Some((from_fn(|phase| weights[phase] / conditions.scales[phase]), rate?))
        };
        Some(Self {
            number,
            efficiency: well.efficiency,
            duty,
            limits: sums.into_iter().zip(duty.rates).filter_map(limit).collect(),
            is_stopped: well.status == Status::Stopped,
            allows_crossflow: well.allows_crossflow,
            filling: duty.injects.unwrap_or(well.preferred),
            reference_depth: well.reference_depth.unwrap_or(medium.cells[completions[0].1.cell].depth),
            rates: vec![[0.0; 3]; openings.len()],
            openings,
            pressure: duty.pressure,
            mixture: [0.0; 3],
            control: Control::Idle,
            is_blocked: false,
        })
    }

    /// 1 for a producer, -1 for an injector.
    fn sign(&self) -> f64 {
        if self.duty.injects.is_some() { -1.0 } else { 1.0 }
    }

    /// Whether anything can pass an opening at which the flow would be this way.
    pub(super) fn passes(&self, flows_in: bool) -> bool {
        self.allows_crossflow || flows_in == self.duty.injects.is_none()
    }

    pub(super) fn sides(&self, conditions: &Conditions) -> Vec<Side<0>> {
        self.openings
            .iter()
            .map(|opening| opening.side(&conditions.plain_state(opening.cell), conditions.scales))
            .collect()
    }

    /// Sets the rates and the mixture for a pressure. Returns the sum of the rates.
    fn flow_at(&mut self, pressure: f64, sides: &[Side<0>]) -> [f64; 3] {
        let sweep = |bore: &mut Self, flows_in: bool| {
            let (mixture, passes, mut sum) = (bore.mixture.map(Dual::from), bore.passes(flows_in), [0.0; 3]);
            for (side, rates) in
                sides.iter().zip(&mut bore.rates).filter(|(side, _)| side.flows_in(pressure) == flows_in)
            {
                *rates = if passes { side.rates(pressure.into(), &mixture).map(|rate| rate.value) } else { [0.0; 3] };
                sum = plus(sum, 1.0, *rates);
            }
            sum
        };
        (self.pressure, self.mixture) = (pressure, from_fn(|phase| f64::from(phase == self.filling)));
        let inflow = sweep(self, true);
        let total: f64 = inflow.iter().sum();
        if total > 0.0 && self.duty.injects.is_none() {
            self.mixture = inflow.map(|rate| rate / total);
        }
        let mut outflow = sweep(self, false);
        // An injector's mixture depends on how much leaves it, and that on the mixture.
        for _ in 0..if total > 0.0 && self.duty.injects.is_some() { MOST_ITERATIONS } else { 0 } {
            let (before, leaving) = (self.mixture, total.max(-outflow.iter().sum::<f64>()));
            self.mixture = inflow.map(|rate| rate / leaving);
            self.mixture[self.filling] += 1.0 - total / leaving;
            outflow = sweep(self, false);
            if (0..3).all(|phase| (self.mixture[phase] - before[phase]).abs() <= ROUNDING) {
                break;
            }
        }
        plus(inflow, 1.0, outflow)
    }

    pub(super) fn solve_with(&mut self, sides: &[Side<0>]) {
        let (sign, balances) = (self.sign(), sides.iter().map(|side| side.balance.value));
        // At `open` every layer flows the well's way, and at `closed` none does.
        let (lowest, highest) = vector::range(balances);
        let (open, closed) = if sign > 0.0 { (lowest, highest) } else { (highest, lowest) };
        let mut rates = self.flow_at(self.duty.pressure, sides);
        let flows = |rates: [f64; 3]| sign * rates.iter().sum::<f64>() > 0.0;
        (self.control, self.is_blocked) = (Control::Pressure, !self.is_stopped && !flows(rates));
        let mut is_flowing = !self.is_stopped && !self.is_blocked;
        for at in 0..if is_flowing { self.limits.len() } else { 0 } {
            let (weights, limit) = self.limits[at];
            let excess = sign * dot(&weights, &rates) - limit;
            if excess > 0.0 && limit == 0.0 {
                is_flowing = false;
            } else if excess > 0.0 {
                let start = (self.pressure, excess);
                let mut excess_at = |pressure: f64| {
                    rates = self.flow_at(pressure, sides);
                    sign * dot(&weights, &rates) - limit
                };
                root([(closed, excess_at(closed)), start], &mut excess_at);
                self.control = Control::Rate(weights);
            }
        }
        if is_flowing {
            return;
        }
        self.control = Control::Crossflow;
        if self.allows_crossflow && highest - lowest > AT_REST * highest.abs() {
            let mut total_at = |pressure: f64| self.flow_at(pressure, sides).iter().sum::<f64>();
            let ends = [open, closed].map(|pressure| (pressure, total_at(pressure)));
            if ends[0].1 * ends[1].1 < 0.0 {
                root(ends, &mut total_at);
                return;
            }
        }
        (self.pressure, self.control) = (closed, Control::Idle);
        self.rates.fill([0.0; 3]);
    }

    /// Solves the well for the cells as they are, and gives `take` each cell and what leaves it.
    pub fn solve(&mut self, conditions: &Conditions, take: &mut dyn FnMut(usize, [f64; 3])) {
        self.solve_with(&self.sides(conditions));
        for (opening, rates) in self.openings.iter().zip(&self.rates) {
            take(opening.cell, rates.map(|rate| self.efficiency * rate));
        }
    }

    /// At the surface, while it flows: what it produces, and what it injects.
    pub fn surface_rates(&self, scales: [f64; 3]) -> [[f64; 3]; 2] {
        let sum = self.rates.iter().fold([0.0; 3], |sum, &rates| plus(sum, 1.0, rates));
        let of =
            |counts: bool, phase: usize| if counts { (self.sign() * sum[phase] / scales[phase]).max(0.0) } else { 0.0 };
        let flows = self.control != Control::Crossflow;
        [
            from_fn(|phase| of(flows && self.duty.injects.is_none(), phase)),
            from_fn(|phase| of(flows && self.duty.injects == Some(phase), phase)),
        ]
    }
}
