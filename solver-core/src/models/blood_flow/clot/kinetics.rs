//! The reactions of coagulation, and what their polymer does (Konshin, Terekhov and Vassilevski 2024, section 2.3).
//!
//! ```text
//! P' = -a P,   a = k1 φ_a + k2 B + k3 T + k4 T² + k5 T³        G' = -k10 T G / (k11 + G)
//! T' = a P - k6 A T                                            F' = -G' - k12 F
//! B' = (k7 φ_a + k8 T)(B⁰ - B) - k9 A B                        M' = k12 F
//! A' = -k6 A T - k9 A B                                        φ_a' = -φ_f' = (k13 T + k14 φ_a) φ_f
//!
//! 1/K = 16 / r² S^(3/2) (1 + 56 S³) (φ_max + φ_a) / (φ_max - φ_a),    S = min(M, 4900) / 7000
//! ```
//! The paper prints φ_f for φ_max in 1/K, which turns negative as the platelets are activated.

use std::array::from_fn;

use crate::base::dual::{Dual, Real};
use crate::linalg::block_csr::{Block, add, diagonal_of, pivoted_inverse, product};

pub(super) const SPECIES: [&str; 9] = [
    "prothrombin",
    "thrombin",
    "tissue_factor",
    "antithrombin",
    "fibrinogen",
    "fibrin",
    "free_platelets",
    "active_platelets",
    "polymer",
];
pub(super) const PROTHROMBIN: usize = 0;
pub(super) const THROMBIN: usize = 1;
pub(super) const TISSUE_FACTOR: usize = 2;
pub(super) const FIBRIN: usize = 5;
pub(super) const PLATELETS: [usize; 2] = [6, 7];
pub(super) const POLYMER: usize = 8;
/// The sums that the reactions keep: G + F + M, and φ_f + φ_a.
pub(super) const KEPT: [&[usize]; 2] = [&[4, FIBRIN, POLYMER], &PLATELETS];

/// The permeability stays finite where the platelets come this near their limit.
const LEAST_ROOM: f64 = 1e-3;
/// Up to this norm, four terms of Langevin's function are good to 1e-10.
const SMALL: f64 = 0.25;

pub(super) type Species = [f64; 9];

pub(super) struct Kinetics {
    /// k1 to k16.
    pub rates: [f64; 16],
    pub tissue_factor_max: f64,
    pub platelet_max: f64,
    pub fibre_radius: f64,
    pub polymer_full: f64,
    pub polymer_max: f64,
}

impl Kinetics {
    #[inline(always)]
    pub fn reactions<T: Real>(&self, [p, t, b, a, g, f, free, active, _]: [T; 9]) -> [T; 9] {
        let [k1, k2, k3, k4, k5, k6, k7, k8, k9, k10, k11, k12, k13, k14, ..] = self.rates;
        let thrombin = (active * k1 + b * k2 + t * (t * (t * k5 + k4) + k3)) * p;
        let (thrombin_taken, factor_taken) = (a * t * k6, a * b * k9);
        let factor = (active * k7 + t * k8) * (-b + self.tissue_factor_max);
        let (fibrin, polymer, platelets) = (t * g * k10 / (g + k11), f * k12, (t * k13 + active * k14) * free);
        let antithrombin = -(thrombin_taken + factor_taken);
        [
            -thrombin,
            thrombin - thrombin_taken,
            factor - factor_taken,
            antithrombin,
            -fibrin,
            fibrin - polymer,
            -platelets,
            platelets,
            polymer,
        ]
    }

    #[inline(always)]
    pub fn jacobian(&self, c: &Species) -> Block<9> {
        let rates = self.reactions(from_fn(|k| Dual::<9>::variable(c[k], k)));
        from_fn(|k| rates[k].slopes)
    }

    /// ∂T'/∂T, the rate at which thrombin multiplies itself.
    pub fn burst_rate(&self, c: &Species) -> f64 {
        let mut c = c.map(Dual::<1>::from);
        c[THROMBIN].slopes = [1.0];
        self.reactions(c)[THROMBIN].slopes[0]
    }

    /// 1/K.
    pub fn resistance(&self, c: &Species) -> f64 {
        let (filled, active) = (c[POLYMER].clamp(0.0, self.polymer_max) / self.polymer_full, c[PLATELETS[1]]);
        let packing = (self.platelet_max + active) / (self.platelet_max - active).max(LEAST_ROOM * self.platelet_max);
        16.0 / self.fibre_radius.powi(2) * filled * filled.sqrt() * (1.0 + 56.0 * filled.powi(3)) * packing
    }

    /// The share of their flux that crowded platelets keep: tanh(π (φ_max - φ_f - φ_a) / φ_max).
    pub fn platelet_freedom(&self, c: &Species) -> f64 {
        (std::f64::consts::PI * (1.0 - (c[PLATELETS[0]] + c[PLATELETS[1]]) / self.platelet_max)).tanh().max(0.0)
    }

    /// g of ∂B/∂n = g (B⁰ - B) on a wound, with B that of the cell, whose centre lies `height` from it.
    ///
    /// With y = B⁰ - B_face and Y = B⁰ - B, the wall's law is (Y - y) / height = k15 y / (1 + k16 y), a quadratic in y.
    pub fn wound_conductance(&self, tissue_factor: f64, height: f64) -> f64 {
        let ([.., k15, k16], lack) = (self.rates, (self.tissue_factor_max - tissue_factor).max(0.0));
        let linear = 1.0 + k15 * height - k16 * lack;
        let left = 2.0 / (linear + (linear * linear + 4.0 * k16 * lack).sqrt());
        (1.0 - left).max(0.0) / height
    }
}

/// W = θ(Z), θ(z) = 1/z - 1/(e^z - 1), with which Euler's weighted step is exact for c' = J c, where Z = Δt J.
///
/// J has a repeated zero eigenvalue, so no eigenvectors are used. θ(z) = (1 - L(z/2)) / 2 with Langevin's function L,
/// which is summed for a small argument and then doubled by 2 L(2y) = L(y) + y / (1 + y L(y)).
#[inline(always)]
pub(super) fn weight<const N: usize>(jacobian: &Block<N>, step: f64) -> Block<N> {
    let scaled = |factor: f64, a: &Block<N>| {
        let mut scaled = *a;
        scaled.as_flattened_mut().iter_mut().for_each(|entry| *entry *= factor);
        scaled
    };
    let shifted = |mut a: Block<N>, shift: f64| {
        (0..N).for_each(|i| a[i][i] += shift);
        a
    };
    let norm = jacobian.iter().map(|row| row.iter().map(|a| a.abs()).sum::<f64>()).fold(0.0, f64::max);
    let doublings = (0.5 * step * norm / SMALL).log2().ceil().clamp(0.0, 60.0) as i32;
    let mut y = scaled(step * 0.5f64.powi(doublings + 1), jacobian);
    let (square, mut sum) = (product(&y, &y), diagonal_of([-1.0 / 4725.0; N]));
    for coefficient in [2.0 / 945.0, -1.0 / 45.0, 1.0 / 3.0] {
        sum = shifted(product(&square, &sum), coefficient);
    }
    let mut langevin = product(&y, &sum);
    for _ in 0..doublings {
        // The factors commute, but only in this order is rounding not multiplied by y.
        let tanh = product(&y, &pivoted_inverse(&shifted(product(&langevin, &y), 1.0)));
        add(&mut langevin, 1.0, &tanh);
        (langevin, y) = (scaled(0.5, &langevin), scaled(2.0, &y));
    }
    shifted(scaled(-0.5, &langevin), 0.5)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_weight_of_a_triangular_matrix_is_theta_and_its_divided_difference() {
        let theta = |z: f64| if z == 0.0 { 0.5 } else { 1.0 / z - 1.0 / z.exp_m1() };
        for [a, b] in [[-15.5, 5.2], [0.0, -0.3], [-4000.0, 0.0], [0.1, 0.2]] {
            let w = weight(&[[2.0 * a, 6.0], [0.0, 2.0 * b]], 0.5);
            let exact = [[theta(a), 3.0 * (theta(a) - theta(b)) / (a - b)], [0.0, theta(b)]];
            assert!(
                w.as_flattened().iter().zip(exact.as_flattened()).all(|(w, exact)| (w - exact).abs() < 1e-9),
                "{w:?}"
            );
        }
        // A zero eigenvalue that has only one eigenvector: θ'(0) = -1/12.
        assert!((weight(&[[0.0, 30.0], [0.0, 0.0]], 1.0)[0][1] + 2.5).abs() < 1e-12);
    }

    #[test]
    fn the_value_on_a_wound_meets_the_law_of_the_wall() {
        let mut rates = [0.0; 16];
        [rates[14], rates[15]] = [7.7e4, 0.225];
        let kinetics = Kinetics {
            rates,
            tissue_factor_max: 200.0,
            platelet_max: 1.0,
            fibre_radius: 1.0,
            polymer_full: 1.0,
            polymer_max: 1.0,
        };
        for (inside, height) in [(0.0, 1e-5), (10.0, 0.03), (199.0, 1e-3)] {
            let slope = kinetics.wound_conductance(inside, height) * (200.0 - inside);
            let lack = 200.0 - (inside + slope * height);
            assert!((slope / (7.7e4 * lack / (1.0 + 0.225 * lack)) - 1.0).abs() < 1e-8);
        }
    }
}
