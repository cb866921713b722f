//! How a point or an edge lies to a triangle.

use super::dual::{Real, Vector};
use crate::base::formula::Point;
use crate::base::point::{self, cross, dot, minus};

/// From the nearest place of a triangle to a point.
pub(super) struct Offset<T> {
    /// Those of the corners at that place.
    pub weights: [T; 3],
    pub vector: Vector<T>,
}

impl<T: Real> Offset<T> {
    /// The point comes first, and then the corners.
    #[inline(always)]
    pub fn of([point, a, b, c]: [Vector<T>; 4]) -> Self {
        let (first, second, to_point) = (b - a, c - a, point - a);
        let (aa, ab, bb) = (first.dot(first), first.dot(second), second.dot(second));
        let (pa, pb, inverse) = (to_point.dot(first), to_point.dot(second), T::from(1.0) / (aa * bb - ab * ab));
        let (s, t) = ((bb * pa - ab * pb) * inverse, (aa * pb - ab * pa) * inverse);
        let inside = Self { weights: [-(s + t) + 1.0, s, t], vector: to_point - first.times(s) - second.times(t) };
        let (corners, mut best) = ([a, b, c], None::<Self>);
        for k in (0..3).filter(|&k| inside.weights[k].value() < 0.0) {
            let (start, end) = ((k + 1) % 3, (k + 2) % 3);
            let (edge, to_point) = (corners[end] - corners[start], point - corners[start]);
            let share = to_point.dot(edge) / edge.dot(edge);
            let share =
                if (0.0..=1.0).contains(&share.value()) { share } else { T::from(share.value().clamp(0.0, 1.0)) };
            let mut weights = [T::from(0.0); 3];
            (weights[start], weights[end]) = (-share + 1.0, share);
            let on_edge = Self { weights, vector: to_point - edge.times(share) };
            if best.as_ref().is_none_or(|best| on_edge.distance().value() < best.distance().value()) {
                best = Some(on_edge);
            }
        }
        best.unwrap_or(inside)
    }

    #[inline(always)]
    pub fn distance(&self) -> T {
        self.vector.dot(self.vector).sqrt()
    }
}

#[inline(always)]
pub(super) fn offset(point: Point, [a, b, c]: [Point; 3]) -> Offset<f64> {
    Offset::of([Vector(point), Vector(a), Vector(b), Vector(c)])
}

/// Whether an edge passes through a triangle. Touching does not count.
pub(super) fn pierces([from, to]: [Point; 2], corners: [Point; 3]) -> bool {
    let (edge, arms) = (minus(to, from), corners.map(|corner| minus(corner, from)));
    let shares = [0, 1, 2].map(|k| dot(edge, cross(arms[(k + 1) % 3], arms[(k + 2) % 3])));
    let whole: f64 = shares.iter().sum();
    let along = dot(arms[0], cross(arms[1], arms[2])) / whole;
    let is_parallel = whole.abs() < 1e-9 * point::length(edge) * dot(arms[0], arms[0]).max(dot(arms[1], arms[1]));
    !is_parallel && (1e-5..1.0 - 1e-5).contains(&along) && shares.iter().all(|share| share / whole > 1e-5)
}
