//! Semi-Lagrangian transport of φ, also with back and forth error compensation (Dupont and Liu 2003).
//!
//! ```text
//! (L φ)(y) = φ(x),   x = y - Δt u(y - Δt u(y)/2, t + Δt/2);      BFECC:  φⁿ⁺¹ = L (φ + (φ - L⁻¹ L φ)/2)
//! ```
//! The new value is kept within those at the corners of the cell that it comes from.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point;
use crate::discretize::octree::Octree;
use crate::discretize::octree::interpolation::{Cubic, Place};

/// Vertices further from the surface keep their value.
pub(crate) const CARRIED: f64 = 6.0;

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Transport {
    Linear,
    Cubic,
    #[default]
    Bfecc,
}

/// The paths of one step.
#[derive(Clone, Copy)]
pub(crate) struct Paths<'a> {
    pub tree: &'a Octree,
    /// At the vertices, halfway through the step.
    pub velocities: &'a [Point],
    pub step: f64,
    pub parts: usize,
}

impl Paths<'_> {
    /// Where a vertex is after this many steps.
    #[inline]
    pub fn of_vertex(&self, vertex: usize, steps: f64) -> Option<Place> {
        let (start, speed) = (self.tree.vertices.point(vertex), self.velocities[vertex]);
        self.tree.place(self.tree.follow(self.velocities, start, speed, steps * self.step, self.parts))
    }

    /// How much higher φ is where a path comes from than at the `place` where that enters the box.
    #[cold]
    fn change_beyond(&self, vertex: usize, place: &Place, levels: &[f64]) -> f64 {
        let (start, speed) = (self.tree.vertices.point(vertex), self.velocities[vertex]);
        let origin = self.tree.follow(self.velocities, start, speed, -self.step, self.parts);
        (-point::dot(self.tree.vertices.gradient(vertex, levels, 1.0), self.tree.way_to(place, origin))).max(0.0)
    }
}

impl Transport {
    pub fn carry(self, paths: Paths, levels: &[f64]) -> Vec<f64> {
        let (tree, count) = (paths.tree, levels.len());
        let origins =
            generate(count, |vertex| (levels[vertex].abs() < CARRIED).then(|| paths.of_vertex(vertex, -1.0))?);
        // Air that comes in through a side continues the slope of φ there.
        let beyond = |vertex: usize, from: &Place| match from.is_moved && levels[vertex] > 0.0 {
            true => paths.change_beyond(vertex, from, levels),
            false => 0.0,
        };
        if self == Self::Linear {
            return generate(count, |vertex| {
                origins[vertex].map_or(levels[vertex], |from| tree.linear(levels, &from) + beyond(vertex, &from))
            });
        }
        let carry = |values: &[f64], is_last: bool| {
            let cubic = Cubic::new(tree, values);
            generate(count, |vertex| match &origins[vertex] {
                Some(from) if is_last => tree.limited(cubic.at(from), levels, from) + beyond(vertex, from),
                Some(from) => cubic.at(from) + beyond(vertex, from),
                None => levels[vertex],
            })
        };
        if self == Self::Cubic {
            return carry(levels, true);
        }
        let there = Cubic::new(tree, &carry(levels, false));
        let compensated = generate(count, |vertex| {
            // A path that leaves the box or the band cannot be retraced.
            let is_inner = levels[vertex].abs() < 0.5 * CARRIED && origins[vertex].is_some_and(|from| !from.is_moved);
            let to = is_inner.then(|| paths.of_vertex(vertex, 1.0)).flatten().filter(|to| !to.is_moved);
            levels[vertex] + to.map_or(0.0, |to| 0.5 * (levels[vertex] - there.at(&to)))
        });
        carry(&compensated, true)
    }
}
