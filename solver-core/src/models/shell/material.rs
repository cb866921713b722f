//! Isotropic materials in plane stress, by the invariants I₁ = tr C and J = √det C of the surface's C = 1 + 2 e.
//!
//! ```text
//! Saint Venant-Kirchhoff   W = λ (I₁ - 2)² / 8 + μ ((I₁ - 1)² - 2 J² + 1) / 4,    λ = E ν / (1 - ν²)
//! neo-Hookean              W = μ (I₁ + J⁻² - 3) / 2
//! Gent                     W = -μ Jm ln(1 - (I₁ + J⁻² - 3) / Jm) / 2
//! ```
//! These are (31), (34) and (35) of Vassilevski, Liogky and Salamatova (2021), whose (31) reduces to plane stress twice.
//! The stress S = ∂W/∂e is written in e, so that a small strain loses no digits.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::dual::Real;
use crate::base::formula::{Compiler, Formula};

/// The entries 11, 22 and 12 of a symmetric tensor in a triangle's plane.
pub(super) type Planar<T> = [T; 3];

/// Give `youngs_modulus` or `shear_modulus`.
#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct ShellMaterial {
    #[serde(default)]
    model: ShellLaw,
    #[serde(skip_serializing_if = "Option::is_none")]
    youngs_modulus: Option<Formula>,
    #[serde(skip_serializing_if = "Option::is_none")]
    shear_modulus: Option<Formula>,
    /// Saint Venant-Kirchhoff needs it. The other two are incompressible.
    #[serde(skip_serializing_if = "Option::is_none")]
    poissons_ratio: Option<Formula>,
    /// Gent's Jm, the value of I1 - 3 at which it locks.
    #[serde(skip_serializing_if = "Option::is_none")]
    extensibility: Option<Formula>,
    /// The mass of a unit volume, for `load.gravity`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub density: Option<Formula>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
enum ShellLaw {
    #[default]
    SaintVenantKirchhoff,
    NeoHookean,
    Gent,
}

#[derive(Clone, Copy)]
pub(super) struct Material {
    law: ShellLaw,
    shear_modulus: f64,
    pub poissons_ratio: f64,
    extensibility: f64,
}

impl ShellMaterial {
    pub fn compile(&self, compiler: &mut Compiler) -> Material {
        let (law, path) = (self.model, "material.poissons_ratio");
        let poissons_ratio = self.poissons_ratio.as_ref().map_or(0.5, |ratio| compiler.constant(path, ratio));
        if law == ShellLaw::SaintVenantKirchhoff && self.poissons_ratio.is_none() {
            compiler.fault("material", "saint-venant-kirchhoff needs `poissons_ratio`");
        } else if law != ShellLaw::SaintVenantKirchhoff && poissons_ratio != 0.5 && !compiler.has_fault(path) {
            compiler.fault(path, "this model is incompressible, so its ratio is 0.5");
        } else if (poissons_ratio <= -1.0 || poissons_ratio > 0.5) && !compiler.has_fault(path) {
            compiler.fault(path, "must be above -1 and at most 0.5");
        }
        let shear_modulus = match (&self.youngs_modulus, &self.shear_modulus) {
            (Some(young), None) => compiler.positive("material.youngs_modulus", young) / (2.0 + 2.0 * poissons_ratio),
            (None, Some(shear)) => compiler.positive("material.shear_modulus", shear),
            _ => {
                compiler.fault("material", "give `youngs_modulus` or `shear_modulus`, and not both");
                1.0
            }
        };
        if (law == ShellLaw::Gent) != self.extensibility.is_some() {
            compiler.fault("material", "gent needs `extensibility`, such as 2.3, and no other model takes it");
        }
        let limit = self.extensibility.as_ref().map(|limit| compiler.positive("material.extensibility", limit));
        Material { law, shear_modulus, poissons_ratio, extensibility: limit.unwrap_or(f64::INFINITY) }
    }
}

/// J² - 1.
#[inline(always)]
pub(super) fn area_growth<T: Real>([e11, e22, e12]: Planar<T>) -> T {
    (e11 + e22) * 2.0 + (e11 * e22 - e12 * e12) * 4.0
}

/// I₁ + J⁻² - 3.
#[inline(always)]
fn distortion<T: Real>(strain: Planar<T>) -> T {
    let growth = area_growth(strain);
    (strain[0] + strain[1]) * 2.0 - growth / (growth + 1.0)
}

impl Material {
    /// E / (1 - ν²).
    pub fn plate_modulus(&self) -> f64 {
        2.0 * self.shear_modulus / (1.0 - self.poissons_ratio)
    }

    pub fn is_locked(&self, strain: Planar<f64>) -> bool {
        self.law == ShellLaw::Gent && distortion(strain) >= self.extensibility
    }

    /// For a unit of volume at rest.
    pub fn energy(&self, strain: Planar<f64>) -> f64 {
        let (mu, [e11, e22, e12]) = (self.shear_modulus, strain);
        match self.law {
            ShellLaw::SaintVenantKirchhoff => {
                0.5 * self.poissons_ratio * self.plate_modulus() * (e11 + e22).powi(2)
                    + mu * (e11 * e11 + e22 * e22 + 2.0 * e12 * e12)
            }
            ShellLaw::NeoHookean => 0.5 * mu * distortion(strain),
            ShellLaw::Gent => -0.5 * mu * self.extensibility * (-distortion(strain) / self.extensibility).ln_1p(),
        }
    }

    /// The second Piola-Kirchhoff stress.
    #[inline(always)]
    pub fn stress<T: Real>(&self, strain: Planar<T>) -> Planar<T> {
        let (mu, [e11, e22, e12]) = (self.shear_modulus, strain);
        if self.law == ShellLaw::SaintVenantKirchhoff {
            let even = (e11 + e22) * (self.poissons_ratio * self.plate_modulus());
            return [even + e11 * (2.0 * mu), even + e22 * (2.0 * mu), e12 * (2.0 * mu)];
        }
        // S = μ (1 - J⁻² C⁻¹) = μ ((J⁴ - 1) - 2 adj e) / J⁴.
        let growth = area_growth(strain);
        let even = growth * (growth + 2.0);
        let slack = if self.law == ShellLaw::Gent {
            distortion(strain) * -self.extensibility.recip() + 1.0
        } else {
            T::from(1.0)
        };
        let factor = T::from(mu) / ((even + 1.0) * slack);
        [(even - e22 * 2.0) * factor, (even - e11 * 2.0) * factor, e12 * factor * 2.0]
    }
}
