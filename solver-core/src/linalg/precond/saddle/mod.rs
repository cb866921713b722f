//! A block preconditioner for flow, with the least-squares commutator (Elman et al. 2006).
//!
//! ```text
//! [F G]⁻¹     p = -S⁻¹ r_p,    u = F⁻¹ (r_u - G p),    S⁻¹ ≈ L⁻¹ (Gᵀ W F W G) L⁻¹,    L = Gᵀ W G
//! [D 0]
//! ```
//! W is one over the size of each row of F (May and Moresi 2008), which suits graded meshes and strong convection.
//! L⁻¹ and F⁻¹ are one multigrid cycle each. Nothing else is asked of the flow or of its boundary conditions.

mod velocity;

use self::velocity::VelocityCycle;
use super::Preconditioner;
use super::amg::Amg;
use crate::base::monitor::Monitor;
use crate::base::parallel::generate;
use crate::base::stop::Failure;
use crate::linalg::assemble::transpose;
use crate::linalg::csr::Csr;
use crate::linalg::operator::Operator;
use crate::linalg::product::product;

pub(crate) struct Saddle {
    velocity: VelocityCycle,
    gradient: Csr<f64>,
    /// Gᵀ W, and the diagonal of W.
    divergence: Csr<f64>,
    weights: Vec<f64>,
    poisson: Amg,
    work: [Vec<f64>; 2],
}

impl Saddle {
    /// `scalar` is F for one component, and `prolongation` leads from the vertices to its nodes.
    pub fn new(
        scalar: &Csr<f64>,
        prolongation: &Csr<f64>,
        gradient: Csr<f64>,
        monitor: &dyn Monitor,
    ) -> Result<Self, Failure> {
        let components = gradient.rows() / scalar.rows();
        let weights =
            generate(gradient.rows(), |i| scalar.row(i / components).map(|(_, a)| a.abs()).sum::<f64>().recip());
        let mut divergence = transpose(&gradient);
        divergence.values.iter_mut().zip(&divergence.columns).for_each(|(value, &i)| *value *= weights[i as usize]);
        Ok(Self {
            velocity: VelocityCycle::new(scalar, prolongation, components, monitor)?,
            poisson: Amg::new(&product(&divergence, &gradient)?, true, monitor)?,
            work: [gradient.rows(), gradient.column_count].map(|size| vec![0.0; size]),
            gradient,
            divergence,
            weights,
        })
    }
}

impl Preconditioner for Saddle {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let ((of_velocity, of_pressure), (u, p)) = (r.split_at(self.weights.len()), z.split_at_mut(self.weights.len()));
        let ([force, source], weights) = (&mut self.work, &self.weights);
        self.poisson.apply(of_pressure, p);
        self.gradient.multiply_with(p, u, |i, _, push| -weights[i] * push);
        self.velocity.multiply(u, force);
        self.divergence.apply(force, source);
        self.poisson.apply(source, p);

        self.gradient.residual(of_velocity, p, force);
        self.velocity.apply(force, u);
    }
}
