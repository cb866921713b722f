//! Arithmetic on points and vectors of three components.

use super::formula::Point;
use super::units::format_rounded;

pub(crate) const ORIGIN: Point = [0.0; 3];
pub(crate) const IDENTITY: [Point; 3] = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];

/// a + factor b.
#[inline(always)]
pub(crate) fn plus(a: Point, factor: f64, b: Point) -> Point {
    [a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]]
}

#[inline(always)]
pub(crate) fn minus(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

#[inline(always)]
pub(crate) fn times(factor: f64, a: Point) -> Point {
    [factor * a[0], factor * a[1], factor * a[2]]
}

#[inline(always)]
pub(crate) fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline(always)]
pub(crate) fn cross(a: Point, b: Point) -> Point {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

#[inline(always)]
pub(crate) fn length(a: Point) -> f64 {
    dot(a, a).sqrt()
}

pub(crate) fn unit(a: Point) -> Point {
    times(length(a).recip(), a)
}

/// A matrix, given by its rows, times a vector.
#[inline(always)]
pub(crate) fn apply(rows: &[Point; 3], a: Point) -> Point {
    [dot(rows[0], a), dot(rows[1], a), dot(rows[2], a)]
}

/// The sum of the vectors, each times its weight.
#[inline(always)]
pub(crate) fn weighted(terms: impl IntoIterator<Item = (f64, Point)>) -> Point {
    terms.into_iter().fold(ORIGIN, |sum, (weight, term)| plus(sum, weight, term))
}

pub(crate) fn mean(points: impl ExactSizeIterator<Item = Point>) -> Point {
    let share = (points.len() as f64).recip();
    weighted(points.map(|point| (share, point)))
}

/// One to three components, and then zeros.
#[inline(always)]
pub(crate) fn padded(components: &[f64]) -> Point {
    std::array::from_fn(|axis| components.get(axis).copied().unwrap_or(0.0))
}

pub(crate) fn components(vectors: &[Point]) -> [Vec<f64>; 3] {
    [0, 1, 2].map(|axis| vectors.iter().map(|vector| vector[axis]).collect())
}

/// The lowest and the highest corner of the box around the points.
pub(crate) fn bounds(points: impl IntoIterator<Item = Point>) -> [Point; 2] {
    points.into_iter().fold([[f64::INFINITY; 3], [f64::NEG_INFINITY; 3]], |[low, high], point| {
        [[0, 1, 2].map(|axis| low[axis].min(point[axis])), [0, 1, 2].map(|axis| high[axis].max(point[axis]))]
    })
}

/// Such as `(0.2, 1.5)`, for a message.
pub(crate) fn describe(point: Point, dimensions: usize) -> String {
    format!("({})", point[..dimensions].iter().map(|&x| format_rounded(x, 4)).collect::<Vec<_>>().join(", "))
}
