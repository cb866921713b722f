//! How near a cell is to the regular one with edges of length h* in a metric (Lipnikov and Vassilevski 2003, eq. 2).
//!
//! ```text
//! Q = 6⁴ √2 volume / (sum of edges)³ F(mean edge / h*),    F(x) = (m (2 - m))³,    m = min(x, 1/x)
//! ```
//! A triangle has 12 √3 area / (sum of edges)² as its first factor.

use std::f64::consts::SQRT_2;

use super::tensor::Tensor;
use crate::base::formula::Point;
use crate::base::point::{apply, cross, dot, length, minus};

const SQRT_3: f64 = 1.732_050_807_568_877_2;

/// Of the regular triangle or tetrahedron with unit edges.
pub(super) fn regular_measure(dimension: usize) -> f64 {
    if dimension == 2 { SQRT_3 / 4.0 } else { SQRT_2 / 12.0 }
}

/// The first factor of Q, which is negative for an inverted cell, and the mean edge. `root` is that of the metric.
#[inline(always)]
pub(super) fn shape_and_size(dimension: usize, root: &Tensor, corner: impl Fn(usize) -> Point) -> (f64, f64) {
    let first = corner(0);
    let [a, b] = [apply(root, minus(corner(1), first)), apply(root, minus(corner(2), first))];
    let around = length(a) + length(b) + length(minus(a, b));
    if dimension == 2 {
        return (6.0 * SQRT_3 * cross(a, b)[2] / (around * around), around / 3.0);
    }
    let c = apply(root, minus(corner(3), first));
    let mean = (around + length(c) + length(minus(c, a)) + length(minus(c, b))) * (1.0 / 6.0);
    (SQRT_2 * dot(cross(a, b), c) / (mean * mean * mean), mean)
}

/// F.
#[inline(always)]
pub(super) fn fitness(relative_size: f64) -> f64 {
    let least = relative_size.min(relative_size.recip());
    (least * (2.0 - least)).powi(3)
}
