//! Hyperelastic materials. H is the gradient of the displacement, F = I + H, and in 2D the strain is plane.
//!
//! ```text
//! E = (H + Hᵀ + HᵀH) / 2,    C = I + 2 E,    J = det F
//! Saint Venant-Kirchhoff     W = λ/2 (tr E)² + μ E:E                 S = λ tr E I + 2 μ E
//! neo-Hookean                W = μ (tr E - ln J) + λ/2 (ln J)²       S = C⁻¹ (2 μ E + λ ln J I)
//! ```
//! Both have δS = λ (M:δE) M + 2 μ' M δE M: the first with M = I and μ' = μ, the second with M = C⁻¹ and
//! μ' = μ - λ ln J (Bonet and Wood 2008). Everything is formed from H, so that a tiny strain keeps its digits.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::point::{IDENTITY, cross, dot, times};
use crate::discretize::taylor_hood::element::{Tensor, contraction, plus_transposed, product, sum, trace, transposed};

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(in super::super) enum SolidModel {
    #[default]
    SaintVenantKirchhoff,
    NeoHookean,
}

/// With the constants of Lamé.
#[derive(Clone, Copy)]
pub(in super::super) struct Material {
    pub model: SolidModel,
    pub lambda: f64,
    pub mu: f64,
    pub density: f64,
}

/// A material at one deformation.
pub(in super::super) struct Response {
    pub deformation: Tensor,
    pub strain: Tensor,
    /// The second stress of Piola and Kirchhoff.
    pub stress: Tensor,
    pub energy: f64,
    /// M and μ'.
    pub metric: Tensor,
    pub shear: f64,
}

/// J F⁻ᵀ.
#[inline(always)]
pub(super) fn cofactor([a, b, c]: &Tensor) -> Tensor {
    [cross(*b, *c), cross(*c, *a), cross(*a, *b)]
}

/// J - 1.
#[inline(always)]
fn swelling(gradient: &Tensor) -> f64 {
    let minors = cofactor(gradient);
    trace(gradient) + trace(&minors) + dot(gradient[0], minors[0])
}

impl Material {
    #[inline(always)]
    pub fn at(&self, gradient: &Tensor) -> Response {
        let Self { lambda, mu, .. } = *self;
        let doubled = sum(&plus_transposed(gradient, 1.0), 1.0, &product(&transposed(gradient), gradient));
        let strain = doubled.map(|row| times(0.5, row));
        let (deformation, hooke) = (sum(&IDENTITY, 1.0, gradient), |change: f64| {
            sum(&IDENTITY.map(|row| times(lambda * change, row)), mu, &doubled)
        });
        if self.model == SolidModel::SaintVenantKirchhoff {
            let stress = hooke(trace(&strain));
            let energy = 0.5 * contraction(&stress, &strain);
            return Response { deformation, strain, stress, energy, metric: IDENTITY, shear: mu };
        }
        let swelling = swelling(gradient);
        let log = swelling.ln_1p();
        let metric = cofactor(&sum(&IDENTITY, 1.0, &doubled)).map(|row| times((1.0 + swelling).powi(-2), row));
        let energy = mu * (trace(&strain) - log) + 0.5 * lambda * log * log;
        Response {
            deformation,
            strain,
            stress: product(&metric, &hooke(log)),
            energy,
            metric,
            shear: mu - lambda * log,
        }
    }
}

impl Response {
    /// The stress of Cauchy.
    pub fn true_stress(&self) -> Tensor {
        let f = &self.deformation;
        let volume = dot(f[0], cross(f[1], f[2]));
        product(&product(f, &self.stress), &transposed(f)).map(|row| times(volume.recip(), row))
    }
}

pub(in super::super) fn von_mises(stress: &Tensor) -> f64 {
    let deviator = sum(stress, -trace(stress) / 3.0, &IDENTITY);
    (1.5 * contraction(&deviator, &deviator)).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::vector::pseudorandom;

    #[test]
    fn the_stress_is_the_slope_of_the_energy_and_a_turn_has_none() {
        let tensor = |first: usize| -> Tensor {
            std::array::from_fn(|c| std::array::from_fn(|e| 0.2 * pseudorandom(first + 3 * c + e)))
        };
        for model in [SolidModel::SaintVenantKirchhoff, SolidModel::NeoHookean] {
            let (material, gradient, change) =
                (Material { model, lambda: 3.0, mu: 2.0, density: 1.0 }, tensor(0), tensor(9));
            let [ahead, behind] = [1e-6, -1e-6].map(|step| material.at(&sum(&gradient, step, &change)).energy);
            let Response { deformation, stress, .. } = material.at(&gradient);
            assert!(((ahead - behind) / 2e-6 - contraction(&product(&deformation, &stress), &change)).abs() < 1e-8);

            let turned = material.at(&[[-0.4, -0.8, 0.0], [0.8, -0.4, 0.0], [0.0; 3]]);
            assert!(turned.energy.abs() < 1e-14 && von_mises(&turned.true_stress()) < 1e-14);
        }
    }
}
