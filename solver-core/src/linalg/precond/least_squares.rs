//! A regularised pseudo-inverse, by factors of the augmented system (Björck 1996, section 2.7).
//!
//! ```text
//! [ δ I   B   ] [ s ]   [ r ]
//! [ Bᵀ   -δ I ] [ y ] = [ 0 ],      y = (Bᵀ B + δ² I)⁻¹ Bᵀ r,      z = C y
//! ```
//! B = A C has columns of unit length. The augmented matrix is never singular, and refinement takes
//! out δ, so it finds an x of least residual for any A.

use super::Preconditioner;
use crate::base::monitor::{Monitor, Quiet};
use crate::base::stop::Failure;
use crate::linalg::assemble::{from_unordered_rows, too_large, transpose};
use crate::linalg::csr::{Csr, MAX_INDEX};
use crate::linalg::direct::Factorisation;
use crate::linalg::properties::Properties;
use crate::linalg::{scaling, vector};

/// δ. Smaller singular values count as zero.
const REGULARISATION: f64 = 1e-10;

pub(super) struct LeastSquares {
    factors: Factorisation,
    scales: Vec<f64>,
    rhs: Vec<f64>,
    solution: Vec<f64>,
}

impl LeastSquares {
    pub fn new(matrix: &Csr<f64>, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let (size, transposed) = (matrix.rows(), transpose(matrix));
        if size > MAX_INDEX / 2 {
            return Err(too_large());
        }
        let scales = scaling::inverse_lengths(&transposed, &vec![1.0; size]);
        let augmented = from_unordered_rows((2 * size, 2 * size), |row| {
            let (scales, is_upper, i) = (&scales, row < size, row % size);
            let entries = if is_upper { matrix } else { &transposed }.row(i).filter(|&(_, a)| a != 0.0);
            let entries =
                entries.map(move |(j, a)| if is_upper { (size + j, a * scales[j]) } else { (j, a * scales[i]) });
            entries.chain([(row, if is_upper { REGULARISATION } else { -REGULARISATION })])
        })?;
        let factors = Factorisation::new(&augmented, &Properties::of(&augmented), &Quiet(monitor))?;
        Ok(Self { factors, scales, rhs: vec![0.0; 2 * size], solution: vec![0.0; 2 * size] })
    }
}

impl Preconditioner for LeastSquares {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        vector::copy(&mut self.rhs[..r.len()], r);
        self.factors.apply(&self.rhs, &mut self.solution);
        vector::combine(z, &self.solution[r.len()..], &self.scales, |_, y, scale| scale * y);
    }
}
