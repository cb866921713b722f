//! Lagrange polynomials φ_i on the Gauss-Lobatto points of [0, 1], with their integrals.
//!
//! With these points Jacobi's method smooths well at high degree (Rønquist and Patera 1987).
//! Every integral is exact. Matrices are stored by rows, and the row is the test function.

use std::array::from_fn;
use std::f64::consts::PI;

pub(crate) const MOST_DEGREE: usize = 13;
pub(crate) const MOST_NODES: usize = MOST_DEGREE + 1;

/// A number for each polynomial, and then zeros.
pub(crate) type Values = [f64; MOST_NODES];

#[derive(Clone, Default)]
pub(crate) struct Basis {
    pub nodes: Vec<f64>,
    /// 1 / Π (s_i - s_k) over k ≠ i.
    normalisers: Vec<f64>,
    /// φ_j'(s_i).
    pub slopes_at_nodes: Vec<f64>,
    /// ∫ φ_i.
    pub weights: Vec<f64>,
    /// ∫ φ_i φ_j.
    pub mass: Vec<f64>,
    /// ∫ φ_i φ_j'.
    pub derivative: Vec<f64>,
    /// ∫ φ_i' φ_j'.
    pub stiffness: Vec<f64>,
    /// φ_i φ_j at 0 and at 1.
    pub at_ends: [Vec<f64>; 2],
    /// For each m, ∫ φ_m φ_i φ_j'.
    pub weighted_derivative: Vec<Vec<f64>>,
    /// For each m, ∫ φ_m' φ_i φ_j.
    pub weighted_mass: Vec<Vec<f64>>,
    /// The Gauss points that integrate a product of three of the polynomials.
    pub quadrature: Vec<GaussPoint>,
}

#[derive(Clone)]
pub(crate) struct GaussPoint {
    pub position: f64,
    pub weight: f64,
    pub values: Values,
    pub slopes: Values,
}

impl Basis {
    pub fn new(degree: usize) -> Self {
        let (nodes, len) = (lobatto_points(degree), degree + 1);
        let others = |i: usize| (0..len).filter(move |&k| k != i);
        let normalisers: Vec<f64> =
            (0..len).map(|i| others(i).map(|k| nodes[i] - nodes[k]).product::<f64>().recip()).collect();
        let table = |entry: &dyn Fn(usize, usize) -> f64| (0..len * len).map(|k| entry(k / len, k % len)).collect();
        let slope = |i: usize, j: usize| normalisers[j] / normalisers[i] / (nodes[i] - nodes[j]);
        let slopes_at_nodes =
            table(&|i, j| if i == j { -others(i).map(|k| slope(i, k)).sum::<f64>() } else { slope(i, j) });
        let basis = Self { nodes, normalisers, slopes_at_nodes, ..Self::default() };

        let quadrature = basis.gauss_points(3 * degree / 2 + 1);
        let integral = |integrand: &dyn Fn(&Values, &Values) -> f64| -> f64 {
            quadrature.iter().map(|point| point.weight * integrand(&point.values, &point.slopes)).sum()
        };
        Self {
            weights: (0..len).map(|i| integral(&|v, _| v[i])).collect(),
            mass: table(&|i, j| integral(&|v, _| v[i] * v[j])),
            derivative: table(&|i, j| integral(&|v, d| v[i] * d[j])),
            stiffness: table(&|i, j| integral(&|_, d| d[i] * d[j])),
            at_ends: [0, degree].map(|end| table(&|i, j| f64::from(i == end && j == end))),
            weighted_derivative: (0..len).map(|m| table(&|i, j| integral(&|v, d| v[m] * v[i] * d[j]))).collect(),
            weighted_mass: (0..len).map(|m| table(&|i, j| integral(&|v, d| d[m] * v[i] * v[j]))).collect(),
            quadrature,
            ..basis
        }
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn values(&self, s: f64) -> Values {
        let (mut values, mut before, mut after) = ([0.0; MOST_NODES], 1.0, 1.0);
        for (i, node) in self.nodes.iter().enumerate() {
            values[i] = before * self.normalisers[i];
            before *= s - node;
        }
        for (i, node) in self.nodes.iter().enumerate().rev() {
            values[i] *= after;
            after *= s - node;
        }
        values
    }

    pub fn slopes(&self, s: f64) -> Values {
        let (values, len) = (self.values(s), self.len());
        from_fn(|j| if j < len { (0..len).map(|i| values[i] * self.slopes_at_nodes[i * len + j]).sum() } else { 0.0 })
    }

    fn gauss_points(&self, count: usize) -> Vec<GaussPoint> {
        let point = |i: usize| {
            let x = root(-(PI * (i as f64 + 0.75) / (count as f64 + 0.5)).cos(), |x| legendre(count, x));
            let (position, weight) = (0.5 * (1.0 + x), ((1.0 - x * x) * legendre(count, x).1.powi(2)).recip());
            GaussPoint { position, weight, values: self.values(position), slopes: self.slopes(position) }
        };
        (0..count).map(point).collect()
    }
}

/// The ends, and the extrema of Legendre's polynomial.
fn lobatto_points(degree: usize) -> Vec<f64> {
    let slope_and_curvature = |x: f64| {
        let (value, slope) = legendre(degree, x);
        (slope, (2.0 * x * slope - (degree * (degree + 1)) as f64 * value) / (1.0 - x * x))
    };
    let inner = (1..degree).map(|i| 0.5 * (1.0 + root(-(PI * i as f64 / degree as f64).cos(), slope_and_curvature)));
    [0.0].into_iter().chain(inner).chain([1.0]).collect()
}

/// The value and the slope, inside (-1, 1).
fn legendre(degree: usize, x: f64) -> (f64, f64) {
    let next = |(lower, value): (f64, f64), n: usize| {
        (value, ((2 * n + 1) as f64 * x * value - n as f64 * lower) / (n + 1) as f64)
    };
    let (lower, value) = (1..degree).fold((1.0, x), next);
    (value, degree as f64 * (lower - x * value) / (1.0 - x * x))
}

fn root(near: f64, value_and_slope: impl Fn(f64) -> (f64, f64)) -> f64 {
    (0..12).fold(near, |x, _| {
        let (value, slope) = value_and_slope(x);
        x - value / slope
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integrals_of_the_highest_power_are_exact() {
        for degree in 1..=MOST_DEGREE {
            let (basis, p) = (Basis::new(degree), degree as f64);
            let power: Vec<f64> = basis.nodes.iter().map(|s| s.powi(degree as i32)).collect();
            let form = |matrix: &[f64]| -> f64 {
                matrix.iter().enumerate().map(|(k, a)| power[k / basis.len()] * a * power[k % basis.len()]).sum()
            };
            let triple = |matrices: &[Vec<f64>]| matrices.iter().zip(&power).map(|(a, c)| c * form(a)).sum::<f64>();
            for (measured, exact) in [
                (form(&basis.mass), 1.0 / (2.0 * p + 1.0)),
                (form(&basis.derivative), 0.5),
                (form(&basis.stiffness), p * p / (2.0 * p - 1.0)),
                (triple(&basis.weighted_derivative), 1.0 / 3.0),
                (triple(&basis.weighted_mass), 1.0 / 3.0),
                (basis.weights[0], 1.0 / (p * (p + 1.0))),
            ] {
                assert!((measured - exact).abs() < 1e-12, "degree {degree}: {measured} for {exact}");
            }
        }
    }
}
