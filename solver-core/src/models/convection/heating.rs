//! The thermal data of a case at the nodes: given temperatures, and the heat that sides and sources add.

use super::boundary::{Condition, Heat};
use super::settings::Problem;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Function;
use crate::discretize::fem::space::{SIDES, Side, Space};
use crate::discretize::grid::sides;
use crate::linalg::vector::{self, block_add_scaled};

/// A step of this share of all given temperatures is a jump.
const NOTABLE_JUMP: f64 = 1e-3;

pub(super) struct Heating {
    /// What is taken off every temperature inside the solver, so that a small difference at 300 K keeps its digits.
    pub datum: f64,
    /// The nodes whose temperature is given, with it. A corner may be here twice.
    given: Vec<(usize, f64)>,
    /// ∫ v Q, and ∫ v q over the sides.
    pub load: Vec<f64>,
    /// What each side has added to the load.
    pub side_loads: [f64; 4],
}

pub(super) fn value_at(function: &Function, [x, y]: [f64; 2]) -> Result<f64, Diagnostic> {
    function.at([x, y, 0.0], 0.0)
}

impl Heating {
    pub fn new(problem: &Problem, space: &Space) -> Result<Self, Diagnostic> {
        let level = |(side, condition): (Side, &Condition)| {
            value_at(condition.heat.level()?, space.point_on(side, space.bounds(side.along())[0])).ok()
        };
        let datum = SIDES.into_iter().zip(&problem.sides).find_map(level).unwrap_or(0.0);
        let mut heating = Self { datum, given: Vec::new(), load: vec![0.0; space.node_count()], side_loads: [0.0; 4] };
        let coordinates = space.coordinates();
        for (index, (side, condition)) in SIDES.into_iter().zip(&problem.sides).enumerate() {
            let (function, offset, factor) = match &condition.heat {
                Heat::Temperature(temperature) => {
                    for (node, &position) in space.nodes_on(side).zip(&coordinates[side.along()]) {
                        heating.given.push((node, value_at(temperature, space.point_on(side, position))? - datum));
                    }
                    continue;
                }
                Heat::Flux(flux) => (flux, 0.0, 1.0),
                Heat::Exchange { ambient, biot } => (ambient, datum, *biot),
            };
            let along = line_load(space, side.along(), &|position| {
                Ok(factor * (value_at(function, space.point_on(side, position))? - offset))
            })?;
            heating.side_loads[index] = along.iter().sum();
            space.nodes_on(side).zip(along).for_each(|(node, load)| heating.load[node] += load);
        }
        heating.given.sort_by_key(|&(node, _)| node);
        if problem.heat_source.constant() != Some(0.0) {
            for (first, in_y) in space.gauss_points(1) {
                let along = line_load(space, 0, &|x| value_at(&problem.heat_source, [x, in_y.position]))?;
                for (row, value) in
                    heating.load.chunks_mut(space.shape[0]).skip(first).zip(&in_y.values[..=space.degree])
                {
                    block_add_scaled(row, in_y.weight * value, &along);
                }
            }
        }
        Ok(heating)
    }

    pub fn given_nodes(&self) -> impl Iterator<Item = usize> {
        self.given.iter().map(|&(node, _)| node)
    }

    /// A corner between two given temperatures gets their mean.
    pub fn impose(&self, temperature: &mut [f64]) {
        for values in self.given.chunk_by(|a, b| a.0 == b.0) {
            temperature[values[0].0] = values.iter().map(|&(_, value)| value).sum::<f64>() / values.len() as f64;
        }
    }

    /// A warning if two sides give one corner different temperatures.
    pub fn corner_jump(&self, space: &Space) -> Option<String> {
        let (least, greatest) = vector::range(self.given.iter().map(|&(_, value)| value));
        let scale = (greatest - least).max(1e-9 * self.datum.abs());
        let jumps =
            |pair: &&[(usize, f64)]| pair[0].0 == pair[1].0 && (pair[0].1 - pair[1].1).abs() > NOTABLE_JUMP * scale;
        let node = self.given.windows(2).find(jumps)?[0].0;
        Some(format!(
            "The temperature jumps where {} meets {}. The heat flow through these sides is infinite, so the computed one \
             grows as the grid is refined, and `nusselt` depends on the grid. Join the temperatures with a formula.",
            sides::key(0, usize::from(!node.is_multiple_of(space.shape[0]))),
            sides::key(1, usize::from(node >= space.shape[0])),
        ))
    }
}

/// ∫ v f for each polynomial v along an axis.
fn line_load(space: &Space, axis: usize, f: &dyn Fn(f64) -> Result<f64, Diagnostic>) -> Result<Vec<f64>, Diagnostic> {
    let mut load = vec![0.0; space.shape[axis]];
    for (first, point) in space.gauss_points(axis) {
        block_add_scaled(&mut load[first..], point.weight * f(point.position)?, &point.values[..=space.degree]);
    }
    Ok(load)
}
