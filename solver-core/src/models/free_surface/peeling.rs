//! Lets the edge of the liquid come off a wall that it does not wet, where it pulls at that wall.
//!
//! ```text
//! -p + τ_nn > 0
//! ```
//! The surface is laid under the cell, with no gap yet. The next solve then decides whether one opens.

use super::state::Liquid;
use super::wet::{Role, Wet};
use crate::discretize::level_set::of_side;

const TOUCHING: f64 = 1e-3;

impl Liquid<'_> {
    pub fn peel(&mut self) {
        let (problem, tree, wet) = (self.problem, &self.tree, &self.wet);
        if !problem.tank.is_repellent.as_flattened().contains(&true) {
            return;
        }
        let mut peeled = Vec::new();
        for (number, face) in tree.faces.all.iter().enumerate().filter(|pair| wet.faces[pair.0].role == Role::Held) {
            let ((cell, side), axis) = (face.home(), face.axis());
            let is_loose = |&other: &u32| wet.faces.get(other as usize).is_some_and(|other| other.role != Role::Held);
            let is_at_edge = tree.along(axis).any(|towards| tree.faces.beside[number][towards].iter().any(is_loose));
            let is_repelled = problem.tank.is_repellent[axis][side] && tree.is_on_box(cell, axis, side);
            if is_repelled
                && is_at_edge
                && face.level == 0
                && (!wet.holds(cell as u32) || self.normal_stress(cell, axis) > 0.0)
            {
                peeled.extend(of_side(&tree.vertices.corners[cell], axis, side));
            }
        }
        if !peeled.is_empty() {
            peeled
                .into_iter()
                .for_each(|vertex| self.levels[vertex as usize] = self.levels[vertex as usize].max(TOUCHING));
            self.wet = Wet::of(problem, tree, &self.levels);
        }
    }

    fn normal_stress(&self, cell: usize, axis: usize) -> f64 {
        let (fluid, [low, high]) = (&self.problem.fluid, self.tree.faces.first[cell][axis]);
        let stretch = self.velocities[0][high as usize] - self.velocities[0][low as usize];
        let corners = self.tree.vertices.corners[cell].iter();
        let elastic = |modulus: f64| {
            modulus * corners.map(|&vertex| self.conformation[vertex as usize][axis] - 1.0).sum::<f64>() / 8.0
        };
        2.0 * fluid.viscosity_at(4.0 * stretch * stretch) * stretch
            + fluid.polymer.map(|polymer| polymer.modulus).map_or(0.0, elastic)
            - self.pressure[cell]
    }
}
