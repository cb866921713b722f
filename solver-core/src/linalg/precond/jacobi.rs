//! The Jacobi preconditioner: M = diag(A).

use super::Preconditioner;
use crate::linalg::csr::Csr;
use crate::linalg::vector;

pub(super) struct Jacobi {
    inverse_diagonal: Vec<f64>,
}

impl Jacobi {
    pub fn new(matrix: &Csr<f64>) -> Self {
        let mut inverse_diagonal = matrix.diagonal();
        vector::transform(&mut inverse_diagonal, f64::recip);
        Self { inverse_diagonal }
    }
}

impl Preconditioner for Jacobi {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        vector::combine(z, r, &self.inverse_diagonal, |_, r, inverse| r * inverse);
    }
}
