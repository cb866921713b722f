//! Sums of a node's equations in which its own saturations do not appear: the paper's (16) to (19).
//!
//! ```text
//! G A_ii = lower triangular,   G = P_1 ... P_{N-1} orthogonal
//! ```
//! The reflections clear the last column first. The first row of G gives the equation of the pressure.

use std::array::from_fn;

use crate::linalg::block_csr::{Block, cofactor, dot, inverse, plus, product};

/// G, with the sign that makes the pressure's diagonal entry positive.
pub(super) fn householder<const N: usize>(block: &Block<N>) -> Block<N> {
    let mut reflections: Block<N> = from_fn(|i| from_fn(|j| f64::from(i == j)));
    for last in (1..N).rev() {
        let rest = product(&reflections, block);
        let mut normal: [f64; N] = from_fn(|i| if i <= last { rest[i][last] } else { 0.0 });
        normal[last] += dot(&normal, &normal).sqrt().copysign(normal[last]);
        let square = dot(&normal, &normal);
        if square > 0.0 {
            let mirror = from_fn(|i| plus(from_fn(|j| f64::from(i == j)), -2.0 * normal[i] / square, normal));
            reflections = product(&mirror, &reflections);
        }
    }
    if product(&reflections, block)[0][0] < 0.0 {
        reflections[0] = reflections[0].map(|entry| -entry);
    }
    reflections
}

/// The direction of G's first row, scaled so that the largest weight is 1.
pub(super) fn quasi_impes<const N: usize>(block: &Block<N>) -> [f64; N] {
    let weights: [f64; N] = from_fn(|i| cofactor(block, i, 0));
    let largest = weights.iter().fold(f64::MIN_POSITIVE, |largest, weight| weight.abs().max(largest));
    let factor = largest.recip().copysign(dot(&weights, &from_fn(|i| block[i][0])));
    weights.map(|weight| factor * weight)
}

/// The block that turns a residual into saturations by the other rows of G A_ii, and leaves the pressure alone.
pub(super) fn saturations_alone<const N: usize>(block: &Block<N>) -> Block<N> {
    let mut reflections = householder(block);
    let mut triangle = product(&reflections, block);
    (reflections[0], triangle[0]) = ([0.0; N], from_fn(|j| f64::from(j == 0)));
    product(&inverse(&triangle), &reflections)
}
