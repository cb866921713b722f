//! The split step of Nikitin, Olshanskii, Terekhov and Vassilevski, of second order along the paths.
//!
//! ```text
//! α u* = -α₁ uⁿ(x₁) - α₂ uⁿ⁻¹(x₂) + ν Δuⁿ + f,     Δp = α ∇·u*,  p = σκ/ρ at the surface,     uⁿ⁺¹ = u* - ∇p/α
//! ```
//! x₁ and x₂ are where the liquid at a face was one and two steps ago, and the α are the weights of BDF2.

use super::extension;
use super::pressure::{self, Effort, Poisson};
use super::state::{Liquid, Step};
use crate::base::formula::Point;
use crate::base::monitor::Monitor;
use crate::base::parallel::generate;
use crate::base::point;
use crate::base::stop::Failure;
use crate::discretize::octree::interpolation::Place;
use crate::discretize::octree::staggered::Velocity;

/// A free face and the path from it stay below this φ.
const PATHS_REACH: f64 = 2.5;

impl Liquid<'_> {
    /// `halfway` is the velocity at the vertices in the middle of the step. Returns the new one at the faces.
    pub fn split_step(
        &mut self,
        step: &Step,
        halfway: &[Point],
        monitor: &dyn Monitor,
    ) -> Result<(Vec<f64>, Effort), Failure> {
        let (problem, tree, wet) = (self.problem, &self.tree, &self.wet);
        let [now, before] = self.velocities.each_ref().map(|velocity| Velocity::new(tree, velocity));
        let at_start =
            if step.ratio > 0.0 { extension::at_vertices(&now, &self.levels, PATHS_REACH) } else { Vec::new() };
        let walls = |slope| wet.wall(problem, tree, slope, step.start);
        let damping = self.ripple_damping(step.length);
        let moved = generate(wet.free.len(), |number| {
            let damping = damping.get(number).unwrap_or(&0.0);
            let number = wet.free[number] as usize;
            let face = tree.faces.all[number];
            let ((cell, side), axis, centre) = (face.home(), face.axis(), tree.face_centre(face));
            let mut own =
                Place { cell: cell as u32, is_moved: false, at: point::padded(&[0.5; 3][..tree.extent.dimensions]) };
            own.at[axis] = side as f64;
            let speed = tree.linear_vector(halfway, &own);
            let first =
                tree.place(tree.follow(halfway, centre, speed, -step.length, problem.scheme.substeps)).unwrap_or(own);
            let mut sum =
                damping + problem.acceleration(axis, centre, step.end) - step.weights[1] * now.at(axis, &first, &walls);
            if step.ratio > 0.0 {
                let both = step.length * (1.0 + step.ratio.recip());
                let second =
                    tree.place(point::plus(centre, -both, tree.linear_vector(&at_start, &first))).unwrap_or(first);
                sum -= step.weights[2] * before.at(axis, &second, &walls);
            }
            if problem.fluid.viscosity > 0.0 {
                sum += problem.fluid.viscosity * now.laplacian(number, &walls);
            }
            sum / step.weights[0]
        });
        let mut velocity = self.held_velocity(step.end);
        wet.free.iter().zip(moved).for_each(|(&face, moved)| velocity[face as usize] = moved);
        for (u, push) in velocity.iter_mut().zip(pressure::surface_gradients(problem, tree, &self.levels, wet)) {
            *u -= push / step.weights[0];
        }
        let mut pressure = self.wet_pressure();
        let effort = self.project(&mut velocity, &mut pressure, step.weights[0], monitor)?;
        self.set_wet_pressure(&pressure);
        Ok((velocity, effort))
    }

    /// Subtracts ∇p/`rate` from the free faces so that no divergence is left. `pressure` is that of the wet cells.
    pub fn project(
        &self,
        velocity: &mut [f64],
        pressure: &mut [f64],
        rate: f64,
        monitor: &dyn Monitor,
    ) -> Result<Effort, Failure> {
        let (tree, wet) = (&self.tree, &self.wet);
        self.problem.require_finite()?;
        let poisson = Poisson::new(self.problem, tree, wet, velocity)?;
        let source = generate(wet.cells.len(), |row| -rate * self.outflow(velocity, wet.cells[row] as usize));
        let effort = pressure::solve(&poisson.matrix, &source, pressure, &self.problem.solver, monitor)?;
        let gradients = generate(wet.free.len(), |number| {
            let mut sum = 0.0;
            wet.gradient(tree, wet.free[number] as usize, |cell, weight| sum += weight * pressure[cell]);
            sum
        });
        wet.free.iter().zip(gradients).for_each(|(&face, gradient)| velocity[face as usize] -= gradient / rate);
        Ok(effort)
    }
}
