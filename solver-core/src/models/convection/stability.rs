//! The least stable disturbance of a steady state, by Arnoldi's method with a shift (Meerbergen and Roose 1996).
//!
//! ```text
//! s B x = -J x    ⇔    (J + σ B)⁻¹ B x = x / (σ - s)
//! ```
//! J is the Jacobian and B has the time derivatives. The map takes all decaying disturbances into a disc
//! and the growing ones out of it, where Arnoldi's method finds them first.

use super::conduction::{Conduction, scale_fields};
use super::equations::{Equations, FIELDS, STREAM, Weights};
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;
use crate::discretize::fem::condensed::Condensed;
use crate::linalg::arnoldi::{Arnoldi, RitzValue};
use crate::linalg::vector;

/// Arnoldi steps between the stages of continuation, and for a result.
pub(super) const QUICK: usize = 30;
pub(super) const THOROUGH: usize = 120;

/// An eigenvalue with a larger residual is not believed.
const CONVERGED: f64 = 1e-4;
/// Eigenvalues of the map below this share of 1/σ belong to the equations without a time derivative.
const ALGEBRAIC: f64 = 1e-4;
/// A growth rate below this share of σ cannot be told from zero.
const NEUTRAL: f64 = 1e-7;

/// A disturbance that goes as exp(growth_rate t) cos(frequency t).
pub(super) struct Disturbance {
    pub growth_rate: f64,
    pub frequency: f64,
    pub grows: bool,
    /// A state whose largest ψ is 1.
    pub shape: Vec<f64>,
}

/// The map A⁻¹ C between states, where C is made of linear terms. It works on fields divided by their sizes.
pub(super) struct Response<'a> {
    pub equations: &'a Equations<'a>,
    pub factors: Condensed<'a>,
    pub cause: Weights,
    pub sizes: [f64; 3],
    pub monitor: &'a dyn Monitor,
}

impl Response<'_> {
    pub fn apply(&self, x: &[f64], y: &mut [f64]) -> Result<(), Failure> {
        self.monitor.poll()?;
        let mut cause = self.equations.zeros();
        y.copy_from_slice(x);
        scale_fields(y, self.sizes);
        self.equations.apply_linear(y, self.cause, &mut cause);
        self.factors.solve(&cause, y);
        scale_fields(y, self.sizes.map(f64::recip));
        Ok(())
    }

    /// A start without any symmetry. The map makes it meet the boundary conditions and the algebraic equations.
    pub fn start(&self) -> Result<Vec<f64>, Failure> {
        let noise = |(unknown, &is_fixed)| if is_fixed { 0.0 } else { vector::pseudorandom(unknown) - 0.5 };
        let mut start: Vec<f64> = self.equations.fixed.iter().enumerate().map(noise).collect();
        let mut image = self.equations.zeros();
        self.apply(&start, &mut image)?;
        self.apply(&image, &mut start)?;
        Ok(start)
    }

    /// An eigenvector of the map as a state whose largest ψ is 1.
    pub fn shape(&self, mut vector: Vec<f64>) -> Vec<f64> {
        scale_fields(&mut vector, self.sizes);
        let (least, greatest) = vector::range_of(&vector[self.equations.span(STREAM)]);
        let peak = if greatest >= -least { greatest } else { least };
        if peak != 0.0 {
            vector::transform(&mut vector, |value| value / peak);
        }
        vector
    }
}

/// Of the disturbances that `steps` of Arnoldi's method find, the one that grows fastest.
pub(super) fn least_stable(
    equations: &Equations,
    conduction: &Conduction,
    (state, drive): (&[f64], f64),
    steps: usize,
    monitor: &dyn Monitor,
) -> Result<Option<Disturbance>, Failure> {
    let shift = conduction.rate(equations, state);
    let response = Response {
        equations,
        factors: equations.factorise(FIELDS, state, Weights { inertia: shift, ..Weights::steady(drive) }, monitor)?,
        cause: Weights { inertia: shift, ..Weights::default() },
        sizes: conduction.disturbance_sizes(equations, state),
        monitor,
    };
    let start = response.start()?;
    let arnoldi = Arnoldi::new(&mut |x, y| response.apply(x, y), start, steps)?;
    let modulus = |value: &RitzValue| value.real.hypot(value.imaginary);
    let growth = |value: &RitzValue| 1.0 - value.real / modulus(value).powi(2);
    let believed = arnoldi.values.iter().filter(|value| value.residual < CONVERGED && modulus(value) > ALGEBRAIC);
    Ok(believed.max_by(|a, b| growth(a).total_cmp(&growth(b))).map(|value| Disturbance {
        growth_rate: shift * growth(value),
        frequency: shift * value.imaginary / modulus(value).powi(2),
        grows: growth(value) > NEUTRAL.max(value.residual),
        shape: response.shape(arnoldi.vector(value)),
    }))
}
