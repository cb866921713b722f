//! Bending without rotations: a triangle's curvature comes from the folds at its three sides.
//!
//! ```text
//! κ = Σ wₖ (zₖ - zₖ at rest) νₖ ⊗ νₖ,    M = D ((1 - ν) κ + ν tr κ),    D = E H³ / (12 (1 - ν²))
//! ```
//! νₖ is the side's normal at rest, and h and h' are the heights over it of the triangle and its neighbour.
//! The patch of Vassilevski, Liogky and Salamatova (2021), (25) to (27), comes to z = the height of the neighbour's far
//! corner over the triangle's plane, and w = 2 / (h (h + h')). That z stops growing at a right angle. With the angle
//! itself, w = 2 / (h + h') (Sabourin and Brunet 2006). At a clamped side a fixed direction takes the neighbour's place,
//! and w = 2 / h. At any other side without a neighbour, the curvature across it makes the moment vanish.

use std::array::from_fn;
use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::dual::{Block, Real, Vector, add_block, derivatives};
use super::material::{Material, Planar};
use super::membrane::Membrane;
use crate::base::formula::Point;
use crate::base::point::{self, ORIGIN, cross, dot, minus, plus};
use crate::mesh::facets::Facet;
use crate::mesh::surface::{Surface, sides_of};

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum FoldMeasure {
    #[default]
    Angle,
    Patch,
}

/// What holds a side, beside any neighbour.
#[derive(Clone, Copy)]
pub(super) enum Rim {
    /// The surface keeps its angle to this direction.
    Clamped(Point),
    /// No bending moment.
    Hinged,
    /// No twisting moment either.
    Limp,
}

/// A triangle's nodes and then the far corners of its neighbours. Where it has none, its own corner stands in.
pub(super) type Patch = [u32; 6];

pub(super) struct Bending {
    measure: FoldMeasure,
    folds: [Option<Fold>; 3],
    /// M for a unit change of each z.
    moments: [Planar<f64>; 3],
    /// The second derivatives of the energy by the z.
    stiffness: Block,
}

#[derive(Clone, Copy)]
struct Fold {
    /// At rest, from the side's start: to its end, to the triangle's third corner, and to the neighbour's.
    arms: [Point; 3],
    is_clamped: bool,
    at_rest: f64,
}

impl FoldMeasure {
    #[inline(always)]
    fn of(self, [edge, own, far]: [Point; 3]) -> f64 {
        let normal = cross(edge, own);
        match self {
            Self::Angle => (point::length(edge) * dot(normal, far)).atan2(dot(normal, cross(far, edge))),
            Self::Patch => dot(normal, far) / point::length(normal),
        }
    }

    /// By each arm.
    #[inline(always)]
    fn gradient<T: Real>(self, [edge, own, far]: [Vector<T>; 3]) -> [Vector<T>; 3] {
        let normal = edge.cross(own);
        if self == Self::Patch {
            let inverse = T::from(1.0) / normal.dot(normal).sqrt();
            let normal = normal.times(inverse);
            let level = (far - normal.times(normal.dot(far))).times(inverse);
            return [own.cross(level), level.cross(edge), normal];
        }
        let (other, square) = (far.cross(edge), edge.dot(edge));
        let (length, back) = (square.sqrt(), T::from(-1.0) / square);
        let (by_own, by_far) = (normal.times(length / normal.dot(normal)), other.times(length / other.dot(other)));
        [by_own.times(own.dot(edge) * back) + by_far.times(far.dot(edge) * back), by_own, by_far]
    }
}

impl Fold {
    /// The places in the patch of the start of side k, and of the tips of its arms. A fixed direction has none.
    #[inline(always)]
    fn places(&self, k: usize) -> (usize, [usize; 3], usize) {
        ((k + 1) % 3, [(k + 2) % 3, k, 3 + k], if self.is_clamped { 2 } else { 3 })
    }

    #[inline(always)]
    fn moved(&self, k: usize, u: &[Point; 6]) -> [Point; 3] {
        let ((start, tips, count), mut arms) = (self.places(k), self.arms);
        (0..count).for_each(|arm| arms[arm] = plus(arms[arm], 1.0, minus(u[tips[arm]], u[start])));
        arms
    }
}

impl Bending {
    /// `rims` has what holds each side. Only a clamp counts where there is a neighbour.
    pub fn new(
        surface: &Surface,
        triangle: usize,
        membrane: &Membrane,
        material: &Material,
        measure: FoldMeasure,
        rims: [Rim; 3],
    ) -> Self {
        let (nu, rigidity) = (material.poissons_ratio, material.plate_modulus() * membrane.thickness.powi(3) / 12.0);
        // It acts on κ₁₁, κ₂₂ and 2 κ₁₂.
        let mut law = [[1.0, nu, 0.0], [nu, 1.0, 0.0], [0.0, 0.0, 0.5 - 0.5 * nu]];
        let height =
            |side: Facet| 2.0 * surface.area(side.cell as usize) / point::length(surface.along(side, &surface.points));
        let (mut folds, mut curvatures) = ([None; 3], [ORIGIN; 3]);
        for (k, side) in sides_of(triangle).into_iter().enumerate() {
            let [start, end, corner] = surface.nodes_of(side).map(|node| surface.points[node as usize]);
            let [x, y] = membrane.frame.map(|axis| dot(axis, surface.outward(side)));
            let (far, weight) = match (rims[k], surface.neighbour(side)) {
                (Rim::Clamped(direction), _) => (direction, 2.0 / height(side)),
                (_, Some(other)) => {
                    let lever = if measure == FoldMeasure::Patch { height(side) } else { 1.0 };
                    let far = minus(surface.points[surface.nodes_of(other)[2] as usize], start);
                    (far, 2.0 / (lever * (height(side) + height(other))))
                }
                (rim, None) => {
                    release(&mut law, [x * x, y * y, 2.0 * x * y]);
                    // A corner triangle would be left with no stiffness at all.
                    if matches!(rim, Rim::Limp) && surface.across[triangle].iter().flatten().count() == 2 {
                        release(&mut law, [-x * y, x * y, x * x - y * y]);
                    }
                    continue;
                }
            };
            let arms = [minus(end, start), minus(corner, start), far];
            folds[k] = Some(Fold { arms, is_clamped: matches!(rims[k], Rim::Clamped(_)), at_rest: measure.of(arms) });
            curvatures[k] = point::times(weight, [x * x, y * y, 2.0 * x * y]);
        }
        let moments = curvatures.map(|curvature| point::times(rigidity, point::apply(&law, curvature)));
        let stiffness = moments.map(|moment| curvatures.map(|curvature| membrane.area * dot(moment, curvature)));
        Self { measure, folds, moments, stiffness }
    }

    /// The change of each z.
    #[inline(always)]
    fn changes(&self, u: &[Point; 6]) -> Point {
        let mut changes = ORIGIN;
        for (k, fold) in self.folds() {
            changes[k] = self.measure.of(fold.moved(k, u)) - fold.at_rest;
            if self.measure == FoldMeasure::Angle && changes[k].abs() > 0.5 * TAU {
                changes[k] -= TAU.copysign(changes[k]);
            }
        }
        changes
    }

    #[inline(always)]
    fn folds(&self) -> impl Iterator<Item = (usize, &Fold)> {
        self.folds.iter().enumerate().filter_map(|(k, fold)| Some((k, fold.as_ref()?)))
    }

    pub fn energy(&self, u: &[Point; 6]) -> f64 {
        let changes = self.changes(u);
        0.5 * dot(changes, point::apply(&self.stiffness, changes))
    }

    /// Positive where the surface curves towards its front.
    pub fn moment(&self, u: &[Point; 6]) -> Planar<f64> {
        point::weighted(self.changes(u).into_iter().zip(self.moments))
    }

    /// Adds `factor` times the gradient of the z of side k.
    #[inline(always)]
    fn add_gradient(&self, (k, fold): (usize, &Fold), factor: f64, u: &[Point; 6], sum: &mut [Point; 6]) {
        let ((start, tips, count), [edge, own, far]) = (fold.places(k), fold.moved(k, u));
        let gradient = self.measure.gradient([Vector(edge), Vector(own), Vector(far)]);
        for (&tip, by_arm) in tips.iter().zip(gradient).take(count) {
            sum[tip] = plus(sum[tip], factor, by_arm.0);
            sum[start] = plus(sum[start], -factor, by_arm.0);
        }
    }

    /// Adds the gradient of the energy.
    #[inline(always)]
    pub fn add_resistance(&self, u: &[Point; 6], sum: &mut [Point; 6]) {
        let torques = point::apply(&self.stiffness, self.changes(u));
        self.folds().for_each(|fold| self.add_gradient(fold, torques[fold.0], u, sum));
    }

    /// Adds its second derivatives.
    pub fn add_stiffness(&self, u: &[Point; 6], sum: &mut [[Block; 6]; 6]) {
        let (torques, mut gradients) = (point::apply(&self.stiffness, self.changes(u)), [[ORIGIN; 6]; 3]);
        for (k, fold) in self.folds() {
            self.add_gradient((k, fold), 1.0, u, &mut gradients[k]);
            let (start, tips, count) = fold.places(k);
            let second = derivatives::<3, 9>(fold.moved(k, u), |arms| self.measure.gradient(arms));
            for (i, j) in (0..count).flat_map(|i| (0..count).map(move |j| (i, j))) {
                for (row, column, sign) in
                    [(tips[i], tips[j], 1.0), (start, tips[j], -1.0), (tips[i], start, -1.0), (start, start, 1.0)]
                {
                    add_block(&mut sum[row][column], sign * torques[k], &second[i][j]);
                }
            }
        }
        for (gradient, row) in gradients.iter().zip(self.stiffness) {
            let pulled: [Point; 6] = from_fn(|j| point::weighted((0..3).map(|l| (row[l], gradients[l][j]))));
            for (blocks, left) in sum.iter_mut().zip(gradient).filter(|pair| *pair.1 != ORIGIN) {
                for (block, &right) in blocks.iter_mut().zip(&pulled) {
                    (0..3).for_each(|axis| block[axis] = plus(block[axis], left[axis], right));
                }
            }
        }
    }
}

/// Lets a curvature take the value that costs the least energy, so that its moment vanishes.
fn release(law: &mut Block, curvature: Point) {
    let moment = point::apply(law, curvature);
    let work = dot(moment, curvature);
    if work > 1e-12 {
        (0..3).for_each(|row| law[row] = plus(law[row], -moment[row] / work, moment));
    }
}
