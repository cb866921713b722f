//! The integrals of a solution: over each facet of the boundary, and the terms of the energy balance.
//!
//! A force is the residual of momentum at the boundary's nodes, which is far more accurate than the stress there
//! (John 2002). The stress only divides it among the facets of a node.

use super::conditions::Kind;
use super::domain::Domain;
use super::weak_form::WeakForm;
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point::{self, ORIGIN, apply, dot, minus, plus};
use crate::discretize::taylor_hood::assembly;
use crate::discretize::taylor_hood::element::{Shapes, Vectors, contraction, plus_transposed};
use crate::discretize::taylor_hood::space::Space;
use crate::linalg::vector;

/// Integrals over one facet, over the density.
#[derive(Clone, Copy, Default)]
pub(crate) struct FacetSums {
    pub area: f64,
    /// Outward, and relative to the mesh.
    pub flow: f64,
    pub pressure: f64,
    pub shear: f64,
    pub peak_shear: f64,
    /// Of the fluid on the facet.
    pub force: Point,
}

/// All over the density.
pub(crate) struct Measures {
    pub facets: Vec<FacetSums>,
    pub volume: f64,
    pub energy: f64,
    pub viscous_loss: f64,
    pub force_power: f64,
    /// The work of the boundary's forces, and the kinetic energy that comes in.
    pub boundary_power: f64,
    /// The second of those alone.
    pub carried_power: f64,
    /// |∮ u·n| over ½ ∮ |u·n|.
    pub flow_imbalance: f64,
}

/// What the fluid exerts along a wall, over the density.
pub(crate) fn shear_stress(at: &Shapes, velocity: &Vectors, normal: Point, viscosity: f64) -> Point {
    let traction = apply(&plus_transposed(&at.gradient_of(velocity), 1.0), normal);
    point::times(-viscosity, plus(traction, -dot(traction, normal), normal))
}

/// ∫ |u|² / 2.
pub(crate) fn energy(space: &Space, positions: &[Point], velocity: &[Point]) -> f64 {
    space.integrate(&|cell| {
        let element = space.element(cell, positions);
        [element.half_square(&element.gather(velocity))]
    })[0]
}

/// The Courant number of a step of unit length.
pub(crate) fn crossing_rate(domain: &Domain, positions: &[Point], wind: &[Point]) -> f64 {
    let of_cell = |cell: usize| {
        let element = domain.space.element(cell, positions);
        element.nodes.iter().map(|&node| element.crossing_rate(wind[node as usize])).fold(0.0, f64::max)
    };
    vector::max_abs(&generate(domain.space.cell_count(), of_cell))
}

impl Measures {
    pub fn of(form: &WeakForm) -> Self {
        let (space, fluid, moment) = (&form.domain.space, &form.domain.fluid, form.moment);
        let [volume, energy, viscous_loss, force_power] = space.integrate(&|cell| {
            let (element, mut sums) = (form.element(cell), [0.0; 4]);
            let (velocity, force) = (element.gather(&form.velocity), element.gather(&moment.force));
            crate::base::parallel::vectorised!(for at in element.points() {
                let (u, gradient) = (at.vector(&velocity), at.gradient_of(&velocity));
                let loss = contraction(&form.stress(cell, &gradient, 0.0), &gradient);
                let terms = [1.0, 0.5 * dot(u, u), loss, dot(plus(at.vector(&force), -fluid.resistance, u), u)];
                sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += at.weight * term);
            });
            sums
        });

        let mut areas = vec![0.0; space.node_count()];
        space.facets.iter().flat_map(|&facet| space.nodes_on(facet)).for_each(|node| areas[node.1] = f64::MIN_POSITIVE);
        let mut residual = vec![0.0; space.unknowns()];
        let is_beside = |cell: usize| space.nodes(cell).iter().any(|&node| areas[node as usize] > 0.0);
        assembly::residual(
            space,
            &|cell, local| {
                if is_beside(cell) {
                    form.add_volume_terms(cell, local)
                }
            },
            &mut residual,
        );
        let mut reactions = space.velocities(&residual);
        let on_boundary = (0..areas.len()).filter(|&node| areas[node] > 0.0);
        let mut boundary_power: f64 = on_boundary.map(|node| dot(reactions[node], form.velocity[node])).sum();

        let (mut facets, mut flows, mut carried_power) =
            (vec![FacetSums::default(); space.facets.len()], [0.0; 2], 0.0);
        for (sums, &facet) in facets.iter_mut().zip(&space.facets) {
            let (cell, element) = (facet.cell as usize, form.element(facet.cell as usize));
            let [velocity, wind, motion] =
                [&form.velocity, &moment.wind, &moment.mesh_velocity].map(|field| element.gather(field));
            for (at, normal) in element.points_on(facet) {
                let (u, pressure) = (at.vector(&velocity), at.scalar(&form.pressures(cell)));
                let traction = apply(&form.stress(cell, &at.gradient_of(&velocity), pressure), normal);
                let shear = point::length(shear_stress(&at, &velocity, normal, fluid.viscosity));
                *sums = FacetSums {
                    area: sums.area + at.weight,
                    flow: sums.flow + at.weight * dot(minus(u, at.vector(&motion)), normal),
                    pressure: sums.pressure + at.weight * pressure,
                    shear: sums.shear + at.weight * shear,
                    peak_shear: sums.peak_shear.max(shear),
                    force: plus(sums.force, -at.weight, traction),
                };
                for (own, node) in space.nodes_on(facet) {
                    reactions[node] = plus(reactions[node], -at.weight * at.value[own], traction);
                    areas[node] += at.weight;
                }
                let carried = -0.5 * at.weight * dot(u, u) * dot(at.vector(&wind), normal);
                (boundary_power, carried_power) = (boundary_power + carried, carried_power + carried);
                flows = [flows[0] + at.weight * dot(u, normal), flows[1] + 0.5 * at.weight * dot(u, normal).abs()];
            }
        }
        for (sums, &facet) in facets.iter_mut().zip(&space.facets) {
            let share = space
                .nodes_on(facet)
                .fold(ORIGIN, |share, (_, node)| plus(share, sums.area / areas[node], reactions[node]));
            sums.force = minus(sums.force, share);
        }
        // Where nothing passes, rounding is compared with the speed inside.
        let least_flow = 1e-6 * (2.0 * energy / volume).sqrt() * facets.iter().map(|sums| sums.area).sum::<f64>();
        let flow_imbalance = flows[0].abs() / flows[1].max(least_flow).max(f64::MIN_POSITIVE);
        Self { facets, volume, energy, viscous_loss, force_power, boundary_power, carried_power, flow_imbalance }
    }

    /// Sets the pressure at each capacitance after a step in which its rate of change was `rate` p - `past`.
    pub fn store_pressures(&self, domain: &Domain, rate: f64, past: &[f64], pressures: &mut [f64]) {
        for (number, condition) in domain.fluid.conditions.iter().enumerate() {
            if let Kind::Windkessel(windkessel) = &condition.kind {
                let (level, slope) = windkessel.stored_pressure(rate, past[number]);
                pressures[number] = level + slope * self.over(&domain.patches[number]).flow;
            }
        }
    }

    pub fn over(&self, facets: &[usize]) -> FacetSums {
        facets.iter().map(|&facet| self.facets[facet]).fold(FacetSums::default(), |sum, part| FacetSums {
            area: sum.area + part.area,
            flow: sum.flow + part.flow,
            pressure: sum.pressure + part.pressure,
            shear: sum.shear + part.shear,
            peak_shear: sum.peak_shear.max(part.peak_shear),
            force: plus(sum.force, 1.0, part.force),
        })
    }
}
