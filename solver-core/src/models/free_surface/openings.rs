//! What crosses the sides of the box in a step: liquid through inlets and outflows, and air behind it.

use super::state::{Liquid, Step};
use super::tank::Side;
use crate::discretize::level_set::{of_side, wet_share};
use crate::discretize::octree::sign_of;

const BARELY_WET: f64 = -1e-3;
/// A smaller share of a cell in a step is the solver's error, not a flow.
const LEAST_RETREAT: f64 = 1e-6;

impl Liquid<'_> {
    /// Mends the new φ at the sides, from the velocity `halfway` through the step. Returns the rate at which liquid leaves.
    pub fn cross_sides(&self, levels: &mut [f64], halfway: &[f64], step: &Step) -> f64 {
        let (problem, tree, time, mut rate) = (self.problem, &self.tree, step.start + 0.5 * step.length, 0.0);
        let is_open = |side: &Side| problem.prescribed.is_some() || matches!(side, Side::Inflow(_) | Side::Outflow);
        if !problem.tank.sides.as_flattened().iter().any(is_open) {
            return 0.0;
        }
        for (number, &face) in tree.faces.all.iter().enumerate().filter(|pair| !pair.1.is_inner()) {
            let ((cell, side), axis) = (face.home(), face.axis());
            let vertices = of_side(&tree.vertices.corners[cell], axis, side).map(|vertex| vertex as usize);
            let share = |levels: &[f64]| wet_share(&vertices.map(|vertex| levels[vertex]));
            let share = 0.5 * (share(levels) + share(&self.levels));
            let retreat = || -sign_of(side) * step.length * halfway[number];
            let speed = match (&problem.prescribed, problem.side(tree, cell, axis, side)) {
                (Some(given), _) if share > 0.0 => share * problem.component(given, axis, tree.face_centre(face), time),
                // There is no liquid outside to be drawn in.
                (None, Side::Outflow) if retreat() > LEAST_RETREAT => {
                    vertices.into_iter().for_each(|vertex| levels[vertex] = levels[vertex].max(retreat()));
                    0.0
                }
                (None, Side::Outflow) => share * halfway[number],
                (None, Side::Inflow(_)) => {
                    for vertex in vertices.into_iter().filter(|&vertex| problem.is_inlet(tree.vertices.point(vertex))) {
                        levels[vertex] = levels[vertex].min(self.levels[vertex]).min(BARELY_WET);
                    }
                    problem.held(tree, number, time)
                }
                _ => 0.0,
            };
            rate += sign_of(side) * tree.extent.area(face.level) * speed;
        }
        rate
    }
}
