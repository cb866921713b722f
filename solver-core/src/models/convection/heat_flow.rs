//! The heat that enters through each side, and the Nusselt numbers.
//!
//! Where the temperature is given, the heat is what the equations of those nodes lack. That conserves
//! heat exactly, and is far more accurate than the gradient at the wall.

use std::array::from_fn;

use super::boundary::Heat;
use super::conduction::Conduction;
use super::equations::{Equations, STREAM, TEMPERATURE};
use crate::base::run::Run;
use crate::discretize::fem::space::{SIDES, Side};
use crate::discretize::grid::sides::SIDE_NAMES;

/// A heat flow or a difference of temperature below this share of the temperature's range is none.
const NEGLIGIBLE: f64 = 1e-7;

pub(super) fn quantities() -> impl Iterator<Item = String> {
    let of_side = |side: Side| format!("{}.heat_flow", SIDE_NAMES[side.axis][side.end]);
    ["nusselt", "nusselt_mid"].map(str::to_owned).into_iter().chain(SIDES.map(of_side))
}

/// In the order of [`SIDES`].
pub(super) fn through_sides(equations: &Equations, state: &[f64]) -> [f64; 4] {
    let (space, temperature) = (&equations.space, &state[equations.span(TEMPERATURE)]);
    let mut defect = vec![0.0; space.node_count()];
    equations.defect_of(TEMPERATURE, state, 0.0, &mut defect);
    let is_given = equations.problem.sides.each_ref().map(|side| matches!(side.heat, Heat::Temperature(_)));
    let mut flows: [f64; 4] = from_fn(|index| match &equations.problem.sides[index].heat {
        Heat::Temperature(_) => -space.nodes_on(SIDES[index]).map(|node| defect[node]).sum::<f64>(),
        heat => equations.heating.side_loads[index] - heat.biot() * integral_on(equations, SIDES[index], state),
    });
    // A corner between two given temperatures has been counted for both. The gradient tells how to share it.
    for pair in [[0, 2], [0, 3], [1, 2], [1, 3]].into_iter().filter(|pair| pair.iter().all(|&index| is_given[index])) {
        let sides = pair.map(|index| SIDES[index]);
        let corner = sides.map(|side| space.bounds(side.axis)[side.end]);
        let index = sides.map(|side| side.end * (space.shape[side.axis] - 1));
        let lengths = sides.map(|side| space.weights(side.along())[index[side.along()]]);
        let conducted: [f64; 2] = from_fn(|k| lengths[k] * sides[k].outward() * space.slope(temperature, corner, k));
        let whole = -defect[index[0] + index[1] * space.shape[0]];
        let rest = (whole - conducted[0] - conducted[1]) / (lengths[0] + lengths[1]);
        (0..2).for_each(|k| flows[pair[k]] += conducted[k] + rest * lengths[k] - whole);
    }
    flows
}

/// Of the temperature.
fn integral_on(equations: &Equations, side: Side, state: &[f64]) -> f64 {
    let (space, temperature) = (&equations.space, &state[equations.span(TEMPERATURE)]);
    space.nodes_on(side).zip(space.weights(side.along())).map(|(node, weight)| weight * temperature[node]).sum()
}

/// The heat that is carried and conducted along an axis, across the middle of the box.
fn across_middle(equations: &Equations, axis: usize, state: &[f64]) -> f64 {
    let (space, [stream, temperature]) =
        (&equations.space, [STREAM, TEMPERATURE].map(|field| &state[equations.span(field)]));
    let ([low, high], sign) = (space.bounds(axis), if axis == 0 { 1.0 } else { -1.0 });
    let flux = |position: f64| {
        let point = from_fn(|k| if k == axis { 0.5 * (low + high) } else { position });
        sign * space.slope(stream, point, 1 - axis) * space.value(temperature, point)
            - space.slope(temperature, point, axis)
    };
    space.gauss_points(1 - axis).map(|(_, point)| point.weight * flux(point.position)).sum()
}

/// The heat flow per difference of temperature between the hot and the cold side, over that of pure conduction.
///
/// They are the sides through which conduction brings in and takes out the most heat.
pub(super) struct Nusselt {
    hot: usize,
    cold: usize,
    /// Of conduction; not a number if there is none.
    difference: f64,
    flow: f64,
    middle_flow: f64,
}

impl Nusselt {
    pub fn new(equations: &Equations, conduction: &Conduction) -> Self {
        let flows = through_sides(equations, &conduction.state);
        // Of two sides that differ only by rounding, the first is taken.
        let most = |sign: f64| {
            (1..4).fold(
                0,
                |best, side| if sign * (flows[side] - flows[best]) > 1e-9 * flows[best].abs() { side } else { best },
            )
        };
        let notable = |value: f64| if value.abs() > NEGLIGIBLE * conduction.temperature { value } else { f64::NAN };
        let (hot, cold) = (most(1.0), most(-1.0));
        Self {
            hot,
            cold,
            difference: notable(difference(equations, [hot, cold], &conduction.state)),
            flow: notable(flows[hot].max(0.0)),
            middle_flow: notable(across_middle(equations, SIDES[hot].axis, &conduction.state)),
        }
    }

    pub fn of(&self, equations: &Equations, state: &[f64]) -> f64 {
        through_sides(equations, state)[self.hot] / self.flow * self.gain_in_difference(equations, state)
    }

    fn gain_in_difference(&self, equations: &Equations, state: &[f64]) -> f64 {
        self.difference / difference(equations, [self.hot, self.cold], state)
    }

    pub fn record(&self, equations: &Equations, state: &[f64], run: &mut Run) {
        let middle = across_middle(equations, SIDES[self.hot].axis, state) / self.middle_flow;
        let numbers = [self.of(equations, state), middle * self.gain_in_difference(equations, state)];
        let values = numbers.into_iter().chain(through_sides(equations, state));
        quantities().zip(values).for_each(|(name, value)| run.record(&name, value));
    }
}

/// Between the mean temperatures of two sides.
fn difference(equations: &Equations, sides: [usize; 2], state: &[f64]) -> f64 {
    let mean = |side: Side| integral_on(equations, side, state) / equations.problem.grid.length(side.along());
    mean(SIDES[sides[0]]) - mean(SIDES[sides[1]])
}
