//! The solid's momentum on its cells at rest, and its exact derivative (Lozovskiy, Olshanskii and Vassilevski 2019).
//!
//! ```text
//! ∫ ρ (∂v/∂t + α v - f)·ψ + F̄ S:∇ψ  -  ∮ (t - k u - p J F⁻ᵀ N)·ψ  =  0
//! ```
//! The unknown x moves the solid by `reach` times itself. F̄ is F or, in a step of backward Euler, its mean over the
//! step: then the stress does the work S:ΔE, and a Saint Venant-Kirchhoff solid can gain no energy.

use super::material::{Response, cofactor};
use super::{Loads, Solid};
use crate::base::formula::Point;
use crate::base::parallel::vectorised;
use crate::base::point::{self, IDENTITY, apply, dot, minus, plus, times};
use crate::discretize::taylor_hood::element::{
    Element, Shapes, Vectors, add_to, combined, contraction, product, sum, transposed,
};
use crate::discretize::taylor_hood::local::Local;
use crate::mesh::simplex;

/// The solid at one state. The fields are at its own nodes.
pub(in super::super) struct SolidForm<'a> {
    pub solid: &'a Solid,
    pub loads: &'a Loads,
    pub displacement: Vec<Point>,
    /// The displacement a step before, if F̄ is a mean.
    pub earlier: Option<&'a [Point]>,
    pub velocity: Vec<Point>,
    /// ∂v/∂t = rate v - past. A rate of 0 means an equilibrium, in which x is no velocity.
    pub rate: f64,
    pub past: &'a [Point],
    pub reach: f64,
}

/// Integrals over the solid, in its unit.
pub(in super::super) struct SolidSums {
    pub kinetic_energy: f64,
    pub elastic_energy: f64,
    pub force_power: f64,
    /// The kinetic energy of the change of velocity in the step.
    pub jerk: f64,
    /// What the stress at the end of the step does over it, beyond the gain of elastic energy.
    pub excess_work: f64,
}

impl SolidForm<'_> {
    #[inline(always)]
    fn element(&self, cell: usize) -> Element<'_> {
        self.solid.space.element(cell, &self.solid.space.points)
    }

    pub fn add_volume_terms(&self, cell: usize, local: &mut Local) {
        match self.solid.space.dimension {
            2 => vectorised!(self.volume_terms(2, cell, local)),
            _ => vectorised!(self.volume_terms(3, cell, local)),
        }
    }

    #[inline(always)]
    fn volume_terms(&self, dimension: usize, cell: usize, local: &mut Local) {
        let (element, material) = (self.element(cell), self.solid.materials[cell]);
        let (displacement, velocity) = (element.gather(&self.displacement), element.gather(&self.velocity));
        let (past, force) = (element.gather(self.past), element.gather(&self.loads.force));
        let earlier = self.earlier.map(|earlier| element.gather(earlier));
        let inertia = if self.rate > 0.0 { self.rate + self.solid.law.resistance } else { 0.0 };
        let share_of_new = if earlier.is_some() { 0.5 } else { 1.0 };

        for at in element.points() {
            let (dx, gradient) = (at.weight, at.gradient_of(&displacement));
            let Response { deformation, stress, metric, shear, .. } = material.at(&gradient);
            let mean = match &earlier {
                Some(earlier) => sum(&deformation, 0.5, &sum(&at.gradient_of(earlier), -1.0, &gradient)),
                None => deformation,
            };
            let load = minus(times(inertia, at.vector(&velocity)), plus(at.vector(&force), 1.0, at.vector(&past)));
            let first_stress = product(&mean, &stress);
            for c in 0..dimension {
                let terms = combined(&at.along(first_stress[c]), material.density * load[c], &at.value);
                add_to(&mut local.momentum[c], dx, &terms);
            }
            if !local.has_matrix {
                continue;
            }

            let (left, right) = (product(&mean, &metric), product(&deformation, &metric));
            let (tested, tried): (Vectors, Vectors) = (along_rows(&at, &left), along_rows(&at, &right));
            let (stiffness, crossed) = (dx * self.reach, product(&left, &transposed(&deformation)));
            let (lambda, shear) = (stiffness * material.lambda, stiffness * shear);
            for i in 0..simplex::node_count(dimension) {
                let stretched = at.along(apply(&metric, at.slope(i)));
                let geometric = at.along(times(stiffness * share_of_new, apply(&stress, at.slope(i))));
                let alike = combined(&geometric, dx * material.density * inertia * at.value[i], &at.value);
                for c in 0..dimension {
                    for e in 0..dimension {
                        let row = combined(&local.blocks[c][e][i], lambda * tested[c][i], &tried[e]);
                        let row = combined(
                            &combined(&row, shear * tried[e][i], &tested[c]),
                            shear * crossed[c][e],
                            &stretched,
                        );
                        local.blocks[c][e][i] = if c == e { combined(&row, 1.0, &alike) } else { row };
                    }
                }
            }
        }
    }

    pub fn add_surface_terms(&self, cell: usize, local: &mut Local) {
        let (space, dimension) = (&self.solid.space, self.solid.space.dimension);
        for number in space.facets_of(cell).filter(|&number| !self.loads.on_facets[number].is_empty()) {
            let element = self.element(cell);
            let displacement = element.gather(&self.displacement);
            for ((at, normal), load) in element.points_on(space.facets[number]).zip(&self.loads.on_facets[number]) {
                let (u, deformation) = (at.vector(&displacement), sum(&IDENTITY, 1.0, &at.gradient_of(&displacement)));
                let (cofactor, pressure) = (cofactor(&deformation), load.pressure + dot(load.slope, u));
                let area = apply(&cofactor, normal);
                let force = plus(plus(load.traction, -pressure, area), -load.stiffness, u);
                local
                    .momentum
                    .iter_mut()
                    .zip(force)
                    .for_each(|(sum, force)| add_to(sum, -at.weight * force, &at.value));
                if !local.has_matrix {
                    continue;
                }
                // The area changes by (div δu - ∇δuᵀ) times itself, with the gradient of the deformed solid.
                let weight = at.weight * self.reach;
                let springs =
                    [0, 1, 2].map(|c| times(weight, plus(times(area[c], load.slope), load.stiffness, IDENTITY[c])));
                local.add_blocks(dimension, &springs, &at.value, &at.value);
                let follower = weight * pressure / dot(deformation[0], cofactor[0]);
                for (k, along) in along_rows(&at, &cofactor).iter().enumerate().take(dimension) {
                    let turn =
                        [0, 1, 2].map(|c| times(follower, plus(times(area[c], IDENTITY[k]), -IDENTITY[c][k], area)));
                    local.add_blocks(dimension, &turn, &at.value, along);
                }
            }
        }
    }

    /// `before` is the velocity a step earlier.
    pub fn sums(&self, before: &[Point]) -> SolidSums {
        let [kinetic_energy, elastic_energy, force_power, jerk, excess_work] = self.solid.space.integrate(&|cell| {
            let (element, material, mut sums) = (self.element(cell), self.solid.materials[cell], [0.0; 5]);
            let [displacement, velocity, force, before] =
                [&self.displacement[..], &self.velocity, &self.loads.force, before].map(|field| element.gather(field));
            let earlier = self.earlier.map(|earlier| element.gather(earlier));
            for at in element.points() {
                let (v, now) = (at.vector(&velocity), material.at(&at.gradient_of(&displacement)));
                let excess = earlier.as_ref().map_or(0.0, |earlier| {
                    let then = material.at(&at.gradient_of(earlier));
                    contraction(&now.stress, &sum(&now.strain, -1.0, &then.strain)) - (now.energy - then.energy)
                });
                let (rho, change) = (material.density, minus(v, at.vector(&before)));
                let terms = [
                    0.5 * rho * dot(v, v),
                    now.energy,
                    rho * dot(at.vector(&force), v),
                    0.5 * rho * dot(change, change),
                    excess,
                ];
                sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += at.weight * term);
            }
            sums
        });
        SolidSums { kinetic_energy, elastic_energy, force_power, jerk, excess_work }
    }
}

/// (T ∇φ)_c of each node.
#[inline(always)]
fn along_rows(at: &Shapes, tensor: &[Point; 3]) -> Vectors {
    [at.along(tensor[0]), at.along(tensor[1]), at.along(tensor[2])]
}

impl Solid {
    /// The stress of Cauchy at each of its nodes, as the mean over its cells.
    pub fn stresses(&self, displacement: &[Point]) -> Vec<[Point; 3]> {
        self.space.nodal_means(&self.space.points, &|cell, element, at| {
            let stress = self.materials[cell].at(&at.gradient_of(&element.gather(displacement))).true_stress();
            stress.map(|row| point::times(self.unit, row))
        })
    }

    pub fn kinetic_energy(&self, velocity: &[Point]) -> f64 {
        self.space.integrate(&|cell| {
            let element = self.space.element(cell, &self.space.points);
            [self.materials[cell].density * element.half_square(&element.gather(velocity))]
        })[0]
    }
}
