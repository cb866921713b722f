//! Symmetric 3 x 3 matrices. Those of a plane mesh have no entries between z and the other axes.

use crate::base::formula::Point;
use crate::base::point::{self, IDENTITY, cross, dot, times};

pub(crate) type Tensor = [Point; 3];

pub(super) const ZERO: Tensor = [[0.0; 3]; 3];

/// a + factor b.
#[inline(always)]
pub(super) fn plus(a: &Tensor, factor: f64, b: &Tensor) -> Tensor {
    [point::plus(a[0], factor, b[0]), point::plus(a[1], factor, b[1]), point::plus(a[2], factor, b[2])]
}

#[inline(always)]
pub(super) fn scaled(factor: f64, a: &Tensor) -> Tensor {
    [times(factor, a[0]), times(factor, a[1]), times(factor, a[2])]
}

/// a bᵀ.
#[inline(always)]
pub(super) fn outer(a: Point, b: Point) -> Tensor {
    [times(a[0], b), times(a[1], b), times(a[2], b)]
}

/// a bᵀ, which is a b for a symmetric b.
#[inline(always)]
fn product(a: &Tensor, b: &Tensor) -> Tensor {
    [point::apply(b, a[0]), point::apply(b, a[1]), point::apply(b, a[2])]
}

/// eᵀ a e.
#[inline(always)]
pub(super) fn along(a: &Tensor, e: Point) -> f64 {
    dot(e, point::apply(a, e))
}

pub(super) fn trace(a: &Tensor) -> f64 {
    a[0][0] + a[1][1] + a[2][2]
}

pub(super) fn determinant(a: &Tensor) -> f64 {
    dot(a[0], cross(a[1], a[2]))
}

pub(super) fn inverse(a: &Tensor) -> Tensor {
    scaled(determinant(a).recip(), &[cross(a[1], a[2]), cross(a[2], a[0]), cross(a[0], a[1])])
}

/// By a Taylor series of a small multiple, squared. It is several times quicker than by eigenvalues.
pub(super) fn exponential(a: &Tensor, dimension: usize) -> Tensor {
    let (mean, mut rest) = (trace(a) / dimension as f64, *a);
    (0..dimension).for_each(|axis| rest[axis][axis] -= mean);
    let norm = rest.iter().map(|&row| dot(row, row)).sum::<f64>().sqrt();
    let squarings = ((4.0 * norm) as u32).checked_ilog2().map_or(0, |log| log + 1);
    let small = scaled(0.5f64.powi(squarings as i32), &rest);
    let series = [5.0, 4.0, 3.0, 2.0, 1.0f64]
        .into_iter()
        .fold(IDENTITY, |sum, order| plus(&IDENTITY, order.recip(), &product(&small, &sum)));
    let mut whole = scaled(mean.exp(), &(0..squarings).fold(series, |root, _| product(&root, &root)));
    (dimension..3).for_each(|axis| whole[axis][axis] = 1.0);
    whole
}

#[derive(Clone, Copy, Default)]
pub(super) struct Spectrum {
    pub values: Point,
    pub vectors: [Point; 3],
}

impl Spectrum {
    /// By Jacobi's rotations, which leave an axis that is already an eigenvector in its place.
    pub fn of(tensor: &Tensor) -> Self {
        let (mut a, mut vectors) = (*tensor, IDENTITY);
        for _ in 0..12 {
            let mut has_turned = false;
            for (p, q, r) in [(0, 1, 2), (0, 2, 1), (1, 2, 0)] {
                if a[p][q].abs() <= 1e-15 * (a[p][p].abs() + a[q][q].abs()) {
                    continue;
                }
                let cotangent = 0.5 * (a[q][q] - a[p][p]) / a[p][q];
                let tangent = cotangent.signum() / (cotangent.abs() + (cotangent * cotangent + 1.0).sqrt());
                let cosine = (tangent * tangent + 1.0).sqrt().recip();
                let sine = tangent * cosine;
                (a[p][p], a[q][q]) = (a[p][p] - tangent * a[p][q], a[q][q] + tangent * a[p][q]);
                (a[r][p], a[r][q]) = (cosine * a[r][p] - sine * a[r][q], sine * a[r][p] + cosine * a[r][q]);
                (a[p][q], a[q][p], a[p][r], a[q][r]) = (0.0, 0.0, a[r][p], a[r][q]);
                (vectors[p], vectors[q]) = (
                    point::plus(times(cosine, vectors[p]), -sine, vectors[q]),
                    point::plus(times(cosine, vectors[q]), sine, vectors[p]),
                );
                has_turned = true;
            }
            if !has_turned {
                break;
            }
        }
        Self { values: [a[0][0], a[1][1], a[2][2]], vectors }
    }

    /// The tensor with these vectors and a function of these values.
    pub fn map(&self, function: impl Fn(f64) -> f64) -> Tensor {
        let pairs = self.values.into_iter().zip(self.vectors);
        pairs.fold(ZERO, |sum, (value, vector)| plus(&sum, function(value), &outer(vector, vector)))
    }
}

/// Whether eᵀ a e > 0 for every e.
pub(super) fn is_definite(a: &Tensor) -> bool {
    a[0][0] > 0.0 && a[0][0] * a[1][1] > a[0][1] * a[0][1] && determinant(a) > 0.0
}

/// The metric of the largest ellipsoid inside the unit balls of both. Only the first need be definite.
pub(super) fn intersection(a: &Tensor, b: &Tensor) -> Tensor {
    let root = Spectrum::of(a).map(f64::sqrt);
    let between = |outer: &Tensor, inner: &Tensor| product(&product(outer, inner), outer);
    between(&root, &Spectrum::of(&between(&inverse(&root), b)).map(|value| value.max(1.0)))
}
