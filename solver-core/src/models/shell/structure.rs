//! The surface with its material, supports and loads: the forces on its nodes, and their derivatives.

use std::array::from_fn;

use super::bending::{Bending, Patch, Rim};
use super::boundary::Condition;
use super::dual::{Block, Vector, add_block, derivatives};
use super::loads::Loads;
use super::material::{Material, area_growth};
use super::membrane::Membrane;
use super::rigid::FreeMotions;
use super::settings::{Problem, Shell, ShellTheory};
use super::supports::Supports;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Point;
use crate::base::parallel::{for_chunks, vectorised};
use crate::base::point::{self, ORIGIN, minus, plus};
use crate::base::stop::Failure;
use crate::linalg::vector;
use crate::mesh::facets::Facet;
use crate::mesh::surface::{Part, Surface, sides_of};

/// A triangle with less than this share of its area left has collapsed.
const COLLAPSED: f64 = 0.01;
const TRIANGLES_IN_TASK: usize = 256;
const TRIANGLES_IN_BATCH: usize = 1024;
/// A share of the loads that may drive a free rigid motion.
pub(super) const IMBALANCE: f64 = 1e-4;

pub(super) struct Structure {
    pub surface: Surface,
    pub material: Material,
    pub membranes: Vec<Membrane>,
    /// Empty for a membrane.
    pub bendings: Vec<Bending>,
    pub patches: Vec<Patch>,
    pub supports: Supports,
    pub free_motions: FreeMotions,
    loads: Loads,
    /// The whole load on each node at rest, without what goes straight into a support.
    pub load_at_rest: Vec<Point>,
    /// [`Self::stiffness_bounds`] at rest.
    pub stiffness_at_rest: Vec<f64>,
}

/// What a triangle's patch must be pulled with, and its J², which is not a number if the material locks.
pub(super) type Resistance = ([Point; 6], f64);

impl Structure {
    pub fn new(case: &Shell, problem: &Problem, surface: Surface) -> Result<Self, Diagnostic> {
        let part = |condition: &Condition| {
            surface.part(&condition.name).map_err(|cause| Diagnostic::new(condition.path(), cause))
        };
        let parts: Vec<Part> = problem.conditions.iter().map(part).collect::<Result<_, _>>()?;
        let membrane = |triangle: usize| {
            let [x, y, z] = surface.centre(triangle);
            match problem.thickness.at([x, y, z], 0.0)? {
                thickness if thickness > 0.0 => Ok(Membrane::new(surface.gather(triangle, &surface.points), thickness)),
                _ => Err(problem.thickness.fault_at([x, y, z, 0.0], "is not positive")),
            }
        };
        let membranes: Vec<Membrane> = (0..surface.triangles.len()).map(membrane).collect::<Result<_, _>>()?;
        let (supports, bends) =
            (Supports::new(&surface, &problem.conditions, &parts)?, case.theory == ShellTheory::Shell);
        let rim = |side: Facet| match supports.clamps.get(&side) {
            Some(&direction) => Rim::Clamped(direction),
            None if case.scheme.edge_twist
                || surface.nodes_of(side)[..2].iter().all(|&end| supports.counts[end as usize] > 0) =>
            {
                Rim::Hinged
            }
            None => Rim::Limp,
        };
        let bending = |(triangle, membrane)| {
            Bending::new(
                &surface,
                triangle,
                membrane,
                &problem.material,
                case.scheme.curvature,
                sides_of(triangle).map(rim),
            )
        };
        let patch = |triangle: usize| {
            let far = sides_of(triangle)
                .map(|side| surface.nodes_of(surface.neighbour(side).filter(|_| bends).unwrap_or(side))[2]);
            from_fn(|k| if k < 3 { surface.triangles[triangle][k] } else { far[k - 3] })
        };
        let mut structure = Self {
            material: problem.material,
            bendings: membranes.iter().enumerate().filter(|_| bends).map(bending).collect(),
            patches: (0..membranes.len()).map(patch).collect(),
            free_motions: FreeMotions::new(&surface, &supports, bends)?,
            loads: Loads::new(&surface, &membranes, problem, &parts)?,
            load_at_rest: Vec::new(),
            stiffness_at_rest: Vec::new(),
            membranes,
            supports,
            surface,
        };
        let (rest, mut load) = (vec![ORIGIN; structure.node_count()], vec![ORIGIN; structure.node_count()]);
        structure
            .forces(&rest, 1.0, &mut Vec::new(), &mut load)
            .map_err(|failure| Diagnostic::new("mesh", failure.message))?;
        structure.supports.project(&mut load);
        structure.stiffness_at_rest = structure.stiffness_bounds(&rest, 0.0);
        structure.load_at_rest = load;
        Ok(structure)
    }

    pub fn node_count(&self) -> usize {
        self.surface.points.len()
    }

    pub fn bends(&self) -> bool {
        !self.bendings.is_empty()
    }

    /// How many nodes of a patch take part.
    pub fn patch_size(&self) -> usize {
        if self.bends() { 6 } else { 3 }
    }

    pub fn load_norm(&self) -> f64 {
        vector::norm(self.load_at_rest.as_flattened())
    }

    /// Why no load can be applied, if so.
    pub fn looseness(&self) -> Option<String> {
        self.free_motions.driven_by(self.load_at_rest.as_flattened(), IMBALANCE * self.load_norm())
    }

    pub fn places(&self, u: &[Point]) -> Vec<Point> {
        self.surface.points.iter().zip(u).map(|(&place, &u)| plus(place, 1.0, u)).collect()
    }

    #[inline(always)]
    pub fn gather(&self, triangle: usize, u: &[Point]) -> [Point; 6] {
        let mut own = [ORIGIN; 6];
        own.iter_mut().zip(&self.patches[triangle]).for_each(|(own, &node)| *own = u[node as usize]);
        own
    }

    #[inline(always)]
    fn resistance(&self, triangle: usize, u: &[Point], factor: f64) -> Resistance {
        let (own, membrane) = (self.gather(triangle, u), &self.membranes[triangle]);
        let corners = [Vector(own[0]), Vector(own[1]), Vector(own[2])];
        let strain = membrane.deformation(corners).1;
        let [a, b, c] = membrane.resistance(&self.material, factor * self.loads.pressures[triangle], corners);
        let mut sum = [a.0, b.0, c.0, ORIGIN, ORIGIN, ORIGIN];
        if let Some(bending) = self.bendings.get(triangle) {
            bending.add_resistance(&own, &mut sum);
        }
        (sum, if self.material.is_locked(strain) { f64::NAN } else { 1.0 + area_growth(strain) })
    }

    /// The loads at this factor less the elastic forces, on all nodes. Returns the least J.
    pub fn forces(
        &self,
        u: &[Point],
        factor: f64,
        work: &mut Vec<Resistance>,
        forces: &mut [Point],
    ) -> Result<f64, Failure> {
        work.resize(self.patches.len(), Resistance::default());
        for_chunks(work, TRIANGLES_IN_TASK, &|first, chunk| {
            vectorised!(for (triangle, slot) in (first..).zip(chunk) {
                *slot = self.resistance(triangle, u, factor);
            });
        });
        forces.iter_mut().zip(&self.loads.dead).for_each(|(force, &dead)| *force = point::times(factor, dead));
        let mut least = f64::INFINITY;
        for (triangle, (patch, (resistance, square))) in self.patches.iter().zip(&*work).enumerate() {
            if !(COLLAPSED * COLLAPSED..).contains(square) {
                return Err(self.flaw(triangle, u));
            }
            least = least.min(*square);
            for (&node, &own) in patch.iter().zip(resistance).take(self.patch_size()) {
                forces[node as usize] = minus(forces[node as usize], own);
            }
        }
        for follower in &self.loads.followers {
            for (node, own) in
                follower.nodes.into_iter().zip(follower.forces(follower.nodes.map(|node| Vector(u[node as usize]))))
            {
                forces[node as usize] = plus(forces[node as usize], factor, own.0);
            }
        }
        Ok(least.sqrt())
    }

    /// A straight move turns a triangle by less than a right angle, unless it flattens it on the way.
    pub fn stays_upright(&self, u: &[Point], moves: &[Point]) -> Result<(), Failure> {
        let (surface, before) = (&self.surface, self.places(u));
        let after: Vec<Point> = before.iter().zip(moves).map(|(&place, &way)| plus(place, 1.0, way)).collect();
        let is_inverted =
            |&cell: &usize| point::dot(surface.area_vector(cell, &before), surface.area_vector(cell, &after)) <= 0.0;
        let inverted = (0..surface.triangles.len()).find(is_inverted);
        inverted.map_or(Ok(()), |cell| Err(Failure::breakdown(format!("The {} is inverted.", surface.describe(cell)))))
    }

    fn flaw(&self, triangle: usize, u: &[Point]) -> Failure {
        let strain = self.membranes[triangle].deformation(self.surface.gather(triangle, u).map(Vector)).1;
        let cause = if self.material.is_locked(strain) {
            "is stretched past the material's extensibility"
        } else {
            "collapses to a line, and would be inverted"
        };
        Failure::breakdown(format!("The {} {cause}.", self.surface.describe(triangle)))
    }

    fn stiffness(&self, triangle: usize, u: &[Point], factor: f64) -> [[Block; 6]; 6] {
        let (own, pressure) = (self.gather(triangle, u), factor * self.loads.pressures[triangle]);
        let of_membrane = derivatives::<3, 9>([own[0], own[1], own[2]], |corners| {
            self.membranes[triangle].resistance(&self.material, pressure, corners)
        });
        let mut sum = [[Block::default(); 6]; 6];
        sum.iter_mut().zip(&of_membrane).for_each(|(sum, row)| sum[..3].copy_from_slice(row));
        if let Some(bending) = self.bendings.get(triangle) {
            bending.add_stiffness(&own, &mut sum);
        }
        sum
    }

    /// Gives `add` the terms of minus the derivative of the force on one node by the displacement of another.
    pub fn tangent(&self, u: &[Point], factor: f64, mut add: impl FnMut(u32, u32, &Block)) {
        let (size, mut batch) = (self.patch_size(), vec![[[Block::default(); 6]; 6]; TRIANGLES_IN_BATCH]);
        for (number, patches) in self.patches.chunks(TRIANGLES_IN_BATCH).enumerate() {
            for_chunks(&mut batch[..patches.len()], TRIANGLES_IN_TASK / 4, &|first, chunk| {
                (number * TRIANGLES_IN_BATCH + first..)
                    .zip(chunk)
                    .for_each(|(triangle, slot)| *slot = self.stiffness(triangle, u, factor));
            });
            for (patch, blocks) in patches.iter().zip(&batch) {
                (0..size).for_each(|i| (0..size).for_each(|j| add(patch[i], patch[j], &blocks[i][j])));
            }
        }
        for follower in &self.loads.followers {
            let blocks = derivatives::<3, 9>(follower.nodes.map(|node| u[node as usize]), |u| follower.forces(u));
            for (i, j) in (0..9).map(|pair| (pair / 3, pair % 3)) {
                let mut block = Block::default();
                add_block(&mut block, -factor, &blocks[i][j]);
                add(follower.nodes[i], follower.nodes[j], &block);
            }
        }
    }

    /// For each node, the sum of the norms in its row of the tangent. Divided by these, it has no eigenvalue above 1.
    pub fn stiffness_bounds(&self, u: &[Point], factor: f64) -> Vec<f64> {
        let mut bounds = vec![0.0; u.len()];
        self.tangent(u, factor, |row, _, block| bounds[row as usize] += point::length(block.map(point::length)));
        bounds
    }

    pub fn strain_energy(&self, u: &[Point]) -> f64 {
        let of_triangle = |(triangle, membrane): (usize, &Membrane)| {
            let strain = membrane.deformation(self.surface.gather(triangle, u).map(Vector)).1;
            let bending = self.bendings.get(triangle).map_or(0.0, |bending| bending.energy(&self.gather(triangle, u)));
            membrane.area * membrane.thickness * self.material.energy(strain) + bending
        };
        self.membranes.iter().enumerate().map(of_triangle).sum()
    }
}
