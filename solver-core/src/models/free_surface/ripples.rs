//! Damps ripples as short as the cells, which the staircase of wet cells would otherwise feed.
//!
//! ```text
//! ∂u/∂t = … - ε Σ_axes δ²ᵀ δ² u,      ε = c ω,      ω² = σ/(ρ h³) + g/h
//! ```
//! δ² is the second difference over three faces near the surface, all in the liquid. The term only takes energy
//! away, at a rate of order h⁴ ε, and it leaves a linear velocity, such as any rigid motion, alone.

use super::state::Liquid;
use super::wet::Role;
use crate::base::parallel::generate;
use crate::base::point;
use crate::discretize::octree::NONE;

/// c.
const STRENGTH: f64 = 0.15;
/// The largest ε Δt at which the term is stable.
const LARGEST_SHARE: f64 = 0.07;
const DEEPEST: f32 = -4.0;

impl Liquid<'_> {
    /// The acceleration of each free face. Empty where there is none.
    pub fn ripple_damping(&self, step: f64) -> Vec<f64> {
        let (tree, wet, fluid, velocity) = (&self.tree, &self.wet, &self.problem.fluid, &self.velocities[0]);
        let frequency = (fluid.tension + point::length(self.problem.gravity)).sqrt();
        let rate = (STRENGTH * frequency).min(LARGEST_SHARE / step);
        if rate <= 0.0 || wet.cut.is_empty() {
            return Vec::new();
        }
        let is_near = |face: u32| {
            let state = wet.faces.get(face as usize);
            state.is_some_and(|state| state.role != Role::Dry && state.level > DEEPEST)
                && tree.faces.all[face as usize].level == 0
        };
        let bends = generate(velocity.len(), |face| {
            let bend = |[low, high]: [u32; 2]| match is_near(low) && is_near(high) {
                true => velocity[low as usize] - 2.0 * velocity[face] + velocity[high as usize],
                false => 0.0,
            };
            if is_near(face as u32) { tree.faces.beside[face].map(bend) } else { point::ORIGIN }
        });
        generate(wet.free.len(), |number| {
            let face = wet.free[number] as usize;
            let along = |(axis, side): (usize, usize)| match tree.faces.beside[face][axis][side] {
                NONE => -bends[face][axis],
                other => bends[other as usize][axis] - bends[face][axis],
            };
            if is_near(face as u32) { -rate * tree.sides().map(along).sum::<f64>() } else { 0.0 }
        })
    }
}
