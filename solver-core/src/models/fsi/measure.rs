//! What is measured of a solution: the terms of the energy balance (Lozovskiy, Olshanskii and Vassilevski 2019,
//! section 4), and the forces on the supports.

use super::equations::Coupled;
use super::solid::weak_form::SolidSums;
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point::{self, dot};
use crate::discretize::fluid::measure::{self, Measures};
use crate::discretize::fluid::system::Equations;
use crate::discretize::taylor_hood::assembly;
use crate::discretize::taylor_hood::element::inner;
use crate::discretize::taylor_hood::local::Local;

/// All in the solid's unit.
pub(super) struct Balance {
    pub fluid: Option<Measures>,
    pub solid: SolidSums,
    /// The force that holds each node of the outer boundary.
    pub reactions: Vec<Point>,
    /// The work of the boundary's forces, and the kinetic energy that comes in.
    pub boundary_power: f64,
    /// What backward Euler dissipates.
    pub step_loss: f64,
}

impl Balance {
    /// `before` is the velocity a step earlier.
    pub fn of(equations: &Coupled, before: &[Point]) -> Self {
        let (stage, velocity, whole) = (equations.stage, &equations.state.velocity, equations.space());
        let (fluid, solid) =
            (equations.flow.as_ref().map(Measures::of), equations.solid.sums(&stage.study.solid.own(before)));

        let (mut is_outer, mut residual) = (vec![false; whole.node_count()], vec![0.0; whole.unknowns()]);
        whole.facets.iter().flat_map(|&facet| whole.nodes_on(facet)).for_each(|node| is_outer[node.1] = true);
        let is_beside = |cell: usize| whole.nodes(cell).iter().any(|&node| is_outer[node as usize]);
        assembly::residual(
            whole,
            &|cell, local| _ = is_beside(cell).then(|| equations.add_terms(cell, local)),
            &mut residual,
        );
        let reactions = whole.velocities(&residual);
        let of_reactions: f64 =
            (0..is_outer.len()).filter(|&node| is_outer[node]).map(|node| dot(reactions[node], velocity[node])).sum();
        let [against_loads] = whole.integrate(&|cell| {
            if cell < stage.study.solid.first_cell && whole.facets_of(cell).is_empty() {
                return [0.0];
            }
            let mut local = Local::default();
            equations.add_surface_terms(cell, &mut local);
            let own = whole.element(cell, &whole.points).gather(velocity);
            [local.momentum.iter().zip(&own).map(|(force, velocity)| inner(force, velocity)).sum()]
        });

        let step_loss = stage.earlier.as_ref().map_or(0.0, |(positions, _)| {
            let change = generate(positions.len(), |node| point::minus(velocity[node], before[node]));
            let of_fluid =
                stage.study.domain.as_ref().map_or(0.0, |domain| measure::energy(&domain.space, positions, &change));
            stage.rate * (of_fluid + solid.jerk + solid.excess_work)
        });
        let boundary_power = of_reactions - against_loads + fluid.as_ref().map_or(0.0, |fluid| fluid.carried_power);
        Self { fluid, solid, reactions, boundary_power, step_loss }
    }

    pub fn of_fluid(&self, term: impl Fn(&Measures) -> f64) -> f64 {
        self.fluid.as_ref().map_or(0.0, term)
    }

    pub fn energy(&self) -> f64 {
        self.of_fluid(|fluid| fluid.energy) + self.solid.kinetic_energy + self.solid.elastic_energy
    }
}
