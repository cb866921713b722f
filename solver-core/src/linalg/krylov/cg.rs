//! Preconditioned conjugate gradients (Hestenes and Stiefel 1952), for definite A and M of either sign.
//!
//! ```text
//! z = M⁻¹ r,   p = z + (r·z / r·z of the last step) p,   α = r·z / p·A p,   x += α p,   r -= α A p
//! ```

use super::{Iteration, Pass, Step};
use crate::linalg::vector;

pub(super) struct Cg {
    direction: Vec<f64>,
    /// z, and later in the step A p.
    work: Vec<f64>,
    r_dot_z: f64,
    curvature: f64,
}

impl Cg {
    pub fn new(size: usize) -> Self {
        Self { direction: vec![0.0; size], work: vec![0.0; size], r_dot_z: 0.0, curvature: 0.0 }
    }
}

impl Iteration for Cg {
    fn step(&mut self, number: usize, pass: &mut Pass) -> Step {
        let changes_sign = |new: f64, old: f64| new == 0.0 || (number > 0 && new / old < 0.0);

        pass.preconditioner.apply(pass.residual, &mut self.work);
        let r_dot_z = vector::dot(pass.residual, &self.work);
        if changes_sign(r_dot_z, self.r_dot_z) {
            return Step::Unsuitable(
                "cg needs a definite preconditioner, and this one is not; the matrix may be indefinite or \
                 singular. Try gmres or a direct solve.",
            );
        }
        if number == 0 {
            std::mem::swap(&mut self.direction, &mut self.work);
        } else {
            let beta = r_dot_z / self.r_dot_z;
            vector::update(&mut self.direction, &self.work, |p, z| z + beta * p);
        }

        let curvature = pass.operator.apply_with_dot(&self.direction, &mut self.work);
        if changes_sign(curvature, self.curvature) {
            return Step::Unsuitable(
                "cg needs a definite matrix, and this one is indefinite or singular. Try gmres or a direct solve.",
            );
        }
        (self.r_dot_z, self.curvature) = (r_dot_z, curvature);
        let alpha = r_dot_z / curvature;
        vector::add_scaled(pass.correction, alpha, &self.direction);
        Step::Continue(vector::add_scaled_with_norm(pass.residual, -alpha, &self.work))
    }
}
