//! The fields at any point, in the units of the case.

use super::state::Liquid;
use super::strain::COMPONENTS;
use crate::base::formula::Point;
use crate::base::point;
use crate::discretize::grid::probe::Sampled;
use crate::discretize::octree::interpolation::Place;
use crate::discretize::octree::staggered::Velocity;
use crate::discretize::octree::{NONE, sign_of};

const OF_POLYMER: [&str; 6] = ["a_xx", "a_yy", "a_zz", "a_xy", "a_yz", "a_xz"];
/// A probe at the surface still reads the liquid's values.
const PROBE_REACH: f64 = 0.5;

#[derive(Clone, Copy)]
pub(super) enum Variable {
    Velocity(usize),
    Speed,
    Pressure,
    Distance,
    Conformation(usize),
    /// The trace of the conformation.
    Stretch,
}

pub(super) struct Fields<'a> {
    pub liquid: &'a Liquid<'a>,
    pub velocity: Velocity<'a>,
}

pub(super) struct Column<'a>(&'a Fields<'a>, Variable);

/// What a probe reads.
pub(super) fn probed(dimensions: usize, has_polymer: bool) -> Vec<(&'static str, Variable)> {
    let velocity = ["u", "v", "w"].into_iter().zip((0..dimensions).map(Variable::Velocity));
    let components = (0..6).filter(|&k| has_polymer && COMPONENTS[k][1] < dimensions);
    let others = [("p", Variable::Pressure), ("distance", Variable::Distance)];
    velocity.chain(others).chain(components.map(|k| (OF_POLYMER[k], Variable::Conformation(k)))).collect()
}

impl<'a> Fields<'a> {
    pub fn of(liquid: &'a Liquid<'a>) -> Self {
        Self { liquid, velocity: Velocity::new(&liquid.tree, &liquid.velocities[0]) }
    }

    pub fn columns(&self) -> Vec<(&'static str, Column<'_>)> {
        let probed = probed(self.liquid.tree.extent.dimensions, !self.liquid.conformation.is_empty());
        probed.into_iter().map(|(name, variable)| (name, Column(self, variable))).collect()
    }

    /// `None` further than `reach` from the liquid, and in a solid.
    pub fn in_liquid(&self, variable: Variable, point: Point, reach: f64) -> Option<f64> {
        let Liquid { problem, tree, levels, .. } = self.liquid;
        let last = tree.extent.cells.map(f64::from);
        let inner = problem.tank.inner(point);
        let place = tree.place([0, 1, 2].map(|axis| inner[axis].clamp(0.0, last[axis])))?;
        (!place.is_moved && tree.linear(levels, &place) < reach).then(|| self.at(variable, &place))
    }

    pub fn at(&self, variable: Variable, place: &Place) -> f64 {
        let Liquid { problem, tree, levels, wet, conformation, books, .. } = self.liquid;
        let width = problem.tank.width;
        let walls = |slope| wet.wall(problem, tree, slope, books.times[0]);
        let velocity =
            |axis| if axis < tree.extent.dimensions { width * self.velocity.at(axis, place, &walls) } else { 0.0 };
        let tensor = |k: usize| {
            place.mix(tree.vertices.corners[place.cell as usize].map(|vertex| conformation[vertex as usize][k]))
        };
        match variable {
            Variable::Velocity(axis) => velocity(axis),
            Variable::Speed => point::length([0, 1, 2].map(velocity)),
            Variable::Pressure => problem.fluid.density * width * width * self.pressure(place),
            Variable::Distance => width * tree.linear(levels, place),
            Variable::Conformation(k) => tensor(k),
            Variable::Stretch => (0..3).map(tensor).sum(),
        }
    }

    /// Linear around the centre of the nearest wet cell.
    fn pressure(&self, place: &Place) -> f64 {
        let Liquid { tree, wet, pressure, .. } = self.liquid;
        let (mut cell, width) = (place.cell as usize, tree.cells[place.cell as usize].width());
        let mut offset = place.at.map(|share| (share - 0.5) * width);
        for _ in 0..2 {
            let level = |&(axis, side): &(usize, usize)| {
                wet.centres.get(tree.neighbours[cell][axis][side] as usize).copied().unwrap_or(f64::INFINITY)
            };
            let inwards =
                tree.sides().min_by(|a, b| level(a).total_cmp(&level(b))).filter(|way| level(way) < wet.centres[cell]);
            if let Some((axis, side)) = inwards.filter(|_| !wet.holds(cell as u32)) {
                (cell, offset[axis]) =
                    (tree.neighbours[cell][axis][side] as usize, offset[axis] - sign_of(side) * width);
            }
        }
        let slope = |axis: usize, side: usize| {
            let (face, mut sum) = (tree.faces.first[cell][axis][side] as usize, 0.0);
            let is_inside = tree.neighbours[cell][axis][side] != NONE
                && tree.faces.all[face].cells.iter().all(|&cell| wet.holds(cell));
            is_inside.then(|| tree.gradient(face, |cell, weight| sum += weight * pressure[cell])).map(|()| sum)
        };
        let change = |axis: usize| {
            let side = usize::from(offset[axis] > 0.0);
            offset[axis] * slope(axis, side).or_else(|| slope(axis, 1 - side)).unwrap_or(0.0)
        };
        pressure[cell] + (0..tree.extent.dimensions).map(change).sum::<f64>()
    }
}

impl Sampled for Column<'_> {
    fn at(&self, point: Point) -> f64 {
        let reach = if matches!(self.1, Variable::Distance) { f64::INFINITY } else { PROBE_REACH };
        self.0.in_liquid(self.1, point, reach).unwrap_or(0.0)
    }
}
