//! What the blood carries over one step: the faces' conductances, the boundary's fluxes, and the second order.
//!
//! ```text
//! flux = q⁺ c₁ + q⁻ c₂ + g (c₁ - c₂) + correction,        g = D S / (r₁ + r₂)
//! ```
//! q is the flow's own mass flux through the moving face, so a constant stays one. The implicit part gives an M-matrix.
//! The correction has the limited slope of the upwind cell and the skew part of diffusion, both at the old level. It is
//! cut back until it leaves each cell's old value within the range of all cells (Zalesak 1979), so the step keeps that
//! range however long it is.

use super::Clot;
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::formula::{Function, Point};
use crate::base::monitor::Monitor;
use crate::base::parallel::generate;
use crate::base::point::{dot, plus};
use crate::discretize::collocated::gradient::{LeastSquares, limiter};
use crate::discretize::fluid::domain::Domain;
use crate::discretize::taylor_hood::groups::key_of;
use crate::linalg::{SolverSettings, vector};
use crate::models::blood_flow::stage::Stage;

/// α c + β D ∂c/∂n = value.
pub(super) struct Robin {
    pub path: String,
    pub names: Vec<String>,
    /// Rising, once the mesh is known.
    pub facets: Vec<usize>,
    pub fields: Vec<usize>,
    pub alpha: f64,
    pub beta: f64,
    pub value: Function,
}

impl Robin {
    pub fn bind(&mut self, domain: &Domain) -> Result<(), Diagnostic> {
        for name in &self.names {
            let Some((_, facets)) = domain.reported.iter().find(|known| known.0.eq_ignore_ascii_case(&key_of(name)))
            else {
                let known: Vec<&str> = domain.reported.iter().map(|known| &known.0[..]).collect();
                let cause = format!("there is no boundary `{}`; there are `{}`", excerpt(name), known.join("`, `"));
                return Err(Diagnostic::new(format!("{}.on", self.path), cause));
            };
            self.facets.extend(facets);
        }
        self.facets.sort_unstable();
        Ok(())
    }
}

/// A solved step of the flow.
pub(crate) struct Passage<'a> {
    pub domain: &'a Domain,
    pub stage: &'a Stage<'a>,
    pub squares: &'a LeastSquares<'a>,
    pub flows: &'a [f64],
    pub step: f64,
    pub solver: &'a SolverSettings,
    pub monitor: &'a dyn Monitor,
}

/// Diffusion through an inner face is -D `conductance` (c₂ - c₁ + ∇c₂·skew₂ - ∇c₁·skew₁).
#[derive(Clone, Copy, Default)]
pub(super) struct Link {
    pub conductance: f64,
    pub skews: [Point; 2],
}

/// a c + b, with c the value in a cell.
pub(super) type Affine = [f64; 2];

/// What leaves through a face of the boundary.
pub(super) struct Exchange {
    pub carried: Affine,
    /// For a diffusivity of 1.
    pub diffused: Affine,
}

impl Passage<'_> {
    pub(super) fn links(&self) -> Vec<Link> {
        let Stage { forest, geometry, .. } = *self.stage;
        generate(forest.inner_count, |face| {
            let ([near, far], normal) = (geometry.heights(forest, face), geometry.normals[face]);
            let skew = |side: usize, along: f64| {
                plus(geometry.reach(forest.faces[face].cells[side] as usize, face), along, normal)
            };
            Link { conductance: geometry.areas[face] / (near + far), skews: [skew(0, -near), skew(1, far)] }
        })
    }

    /// Of one field, where the volume `flow` leaves. `diffusivity` is what multiplies β.
    pub(super) fn exchange(
        &self,
        clot: &Clot,
        face: usize,
        field: usize,
        flow: f64,
        diffusivity: f64,
    ) -> Result<Exchange, Diagnostic> {
        let Stage { forest, geometry, moment, .. } = *self.stage;
        let ([cell, facet], place) =
            (forest.faces[face].cells.map(|number| number as usize), geometry.face_centres[face]);
        let holds = |robin: &&Robin| robin.fields.contains(&field) && robin.facets.binary_search(&facet).is_ok();
        let (outside, diffused) = match clot.conditions.iter().rfind(holds) {
            Some(robin) => {
                let height = geometry.height(cell, face);
                let (inner, reach) = (robin.beta * diffusivity / height, geometry.areas[face] / height);
                let [own, given] =
                    [inner, robin.value.at(place, moment.time)?].map(|part| part / (robin.alpha + inner));
                ([own, given], [reach * (1.0 - own), -reach * given])
            }
            None if flow < 0.0 => ([0.0, clot.checked(&clot.inflow[field], place, moment.time)?], [0.0; 2]),
            None => ([0.0; 2], [0.0; 2]),
        };
        Ok(Exchange { carried: if flow < 0.0 { outside.map(|part| flow * part) } else { [flow, 0.0] }, diffused })
    }

    /// What the corrections take out of each cell. `passing` has the volume and the D that pass each inner face,
    /// and `capacities` each cell's V / Δt.
    pub(super) fn corrections(
        &self,
        values: &[f64],
        links: &[Link],
        passing: &[[f64; 2]],
        capacities: &[f64],
    ) -> Vec<f64> {
        let (forest, geometry, (low, high)) = (self.stage.forest, self.stage.geometry, vector::range_of(values));
        if low == high {
            return vec![0.0; values.len()];
        }
        let (gradients, ranges) = (self.squares.gradients(values), forest.ranges(values));
        let shares = generate(values.len(), |cell| {
            limiter(
                values[cell],
                gradients[cell],
                ranges[cell],
                forest.neighbours(cell).map(|(face, ..)| geometry.reach(cell, face)),
            )
        });
        let wanted = generate(forest.inner_count, |face| {
            let ([first, second], [flow, diffusivity]) = (forest.faces[face].cells, passing[face]);
            let (Link { conductance, skews }, upwind) = (links[face], if flow > 0.0 { first } else { second } as usize);
            let skewed = dot(gradients[second as usize], skews[1]) - dot(gradients[first as usize], skews[0]);
            flow * shares[upwind] * dot(gradients[upwind], geometry.reach(upwind, face))
                - diffusivity * conductance * skewed
        });
        let leaving =
            |cell: usize| forest.neighbours(cell).map(|(face, side, other)| ([1.0, -1.0][side] * wanted[face], other));
        let allowed = generate(values.len(), |cell| {
            let [losses, gains] = leaving(cell)
                .fold([0.0; 2], |[losses, gains], (flux, _)| [losses + flux.max(0.0), gains - flux.min(0.0)]);
            let share =
                |room: f64, sum: f64| if sum > capacities[cell] * room { capacities[cell] * room / sum } else { 1.0 };
            [share(values[cell] - low, losses), share(high - values[cell], gains)]
        });
        generate(values.len(), |cell| {
            let limited = |(flux, other): (f64, usize)| {
                let [giver, taker] = if flux > 0.0 { [cell, other] } else { [other, cell] };
                flux * allowed[giver][0].min(allowed[taker][1])
            };
            leaving(cell).map(limited).sum()
        })
    }

    /// The cells in an order in which blood comes to each from those before it, but for eddies.
    pub(super) fn downwind_order(&self) -> Vec<u32> {
        let forest = self.stage.forest;
        let (mut order, mut is_seen, mut path) = (Vec::new(), vec![false; forest.cell_count()], Vec::new());
        for start in 0..forest.cell_count() {
            path.extend((!std::mem::replace(&mut is_seen[start], true)).then_some(start));
            while let Some(&cell) = path.last() {
                let feeds = |&(face, side, other): &(usize, usize, usize)| {
                    [1.0, -1.0][side] * self.flows[face] < 0.0 && !is_seen[other]
                };
                match forest.neighbours(cell).find(feeds) {
                    Some((_, _, upwind)) => {
                        is_seen[upwind] = true;
                        path.push(upwind);
                    }
                    None => order.extend(path.pop().map(|cell| cell as u32)),
                }
            }
        }
        order
    }

    /// V / Δt of each cell at both ends of a part of the step, which has these shares of it before them.
    pub(super) fn capacities(&self, part: [f64; 2]) -> [Vec<f64>; 2] {
        let (old, new, step) = (self.stage.old_volumes, &self.stage.geometry.volumes, self.step * (part[1] - part[0]));
        part.map(|share| generate(old.len(), |cell| (old[cell] + share * (new[cell] - old[cell])) / step))
    }
}
