//! The outermost eigenvalues of a linear map, by the method of Arnoldi (1951).
//!
//! ```text
//! A V = V H + h v e_kᵀ,    H y = θ y,    |A V y - θ V y| = |h y_k|
//! ```

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{ComputeEigenvectors, evd_real, evd_scratch};
use faer::{Col, Mat, Par};

use super::vector;
use crate::base::stop::Failure;

/// A new direction this much shorter than the image that it is left of is rounding noise.
const EXHAUSTED: f64 = 1e-11;

/// y = A x.
pub(crate) type Map<'a> = dyn FnMut(&[f64], &mut [f64]) -> Result<(), Failure> + 'a;

/// An estimate of an eigenvalue. Of a conjugate pair only one is listed.
pub(crate) struct RitzValue {
    pub real: f64,
    pub imaginary: f64,
    /// |A x - θ x| / |θ x|.
    pub residual: f64,
    /// The real part of y.
    weights: Vec<f64>,
}

pub(crate) struct Arnoldi {
    basis: Vec<Vec<f64>>,
    pub values: Vec<RitzValue>,
}

impl Arnoldi {
    /// Takes up to `steps` from `start`. If that is zero there are no values.
    pub fn new(apply: &mut Map, start: Vec<f64>, steps: usize) -> Result<Self, Failure> {
        let (mut basis, mut columns): (Vec<Vec<f64>>, Vec<Vec<f64>>) = (Vec::new(), Vec::new());
        let (mut remainder, mut next, mut image_norm) = (vector::norm(&start), start, 0.0);
        while basis.len() < steps && remainder > EXHAUSTED * image_norm {
            vector::transform(&mut next, |entry| entry / remainder);
            let mut image = vec![0.0; next.len()];
            apply(&next, &mut image)?;
            basis.push(next);
            image_norm = vector::norm(&image);
            let mut column = vec![0.0; basis.len()];
            // Once is not enough to keep the basis orthogonal.
            for (i, direction) in basis.iter().enumerate().cycle().take(2 * basis.len()) {
                let part = vector::dot(direction, &image);
                vector::add_scaled(&mut image, -part, direction);
                column[i] += part;
            }
            (remainder, next) = (vector::norm(&image), image);
            column.push(remainder);
            columns.push(column);
        }
        let values = remainder.is_finite().then(|| ritz_values(&columns, remainder)).flatten();
        let values = values.ok_or_else(|| Failure::breakdown("The eigenvalues could not be computed."))?;
        Ok(Self { basis, values })
    }

    /// The real part of the eigenvector that goes with one of the values.
    pub fn vector(&self, value: &RitzValue) -> Vec<f64> {
        let mut sum = vec![0.0; self.basis[0].len()];
        self.basis
            .iter()
            .zip(&value.weights)
            .for_each(|(direction, &weight)| vector::add_scaled(&mut sum, weight, direction));
        sum
    }
}

fn ritz_values(columns: &[Vec<f64>], remainder: f64) -> Option<Vec<RitzValue>> {
    let size = columns.len();
    if size == 0 {
        return Some(Vec::new());
    }
    let hessenberg = Mat::from_fn(size, size, |i, j| columns[j].get(i).copied().unwrap_or(0.0));
    let (mut real, mut imaginary, mut vectors) = (Col::zeros(size), Col::zeros(size), Mat::zeros(size, size));
    let room =
        evd_scratch::<f64>(size, ComputeEigenvectors::No, ComputeEigenvectors::Yes, Par::Seq, Default::default());
    evd_real(
        hessenberg.as_ref(),
        real.as_mut().as_diagonal_mut(),
        imaginary.as_mut().as_diagonal_mut(),
        None,
        Some(vectors.as_mut()),
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(room)),
        Default::default(),
    )
    .ok()?;
    let (mut values, mut first) = (Vec::new(), 0);
    while first < size {
        // A conjugate pair has two columns: the real and the imaginary part of y.
        let parts = first..size.min(first + if imaginary[first] == 0.0 { 1 } else { 2 });
        let norm = |from: usize| {
            parts.clone().flat_map(|j| &vectors.col_as_slice(j)[from..]).fold(0.0, |sum: f64, y| sum.hypot(*y))
        };
        values.push(RitzValue {
            real: real[first],
            imaginary: imaginary[first].abs(),
            residual: remainder * norm(size - 1) / (norm(0) * real[first].hypot(imaginary[first])),
            weights: vectors.col_as_slice(first).to_vec(),
        });
        first = parts.end;
    }
    Some(values)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_a_real_value_and_a_pair_outside_a_cluster() {
        let mut apply = |x: &[f64], y: &mut [f64]| {
            y.iter_mut().zip(x).enumerate().for_each(|(i, (y, x))| *y = x * vector::pseudorandom(i));
            y[..3].copy_from_slice(&[2.0 * x[0] - 3.0 * x[1], 3.0 * x[0] + 2.0 * x[1], 4.0 * x[2] + x[3]]);
            Ok(())
        };
        let arnoldi = Arnoldi::new(&mut apply, vec![1.0; 500], 20).unwrap();
        let mut sure: Vec<_> = arnoldi.values.iter().filter(|value| value.residual < 1e-9).collect();
        sure.sort_by(|a, b| a.real.total_cmp(&b.real));
        let [pair, single] = sure[..] else { panic!("{} values have converged", sure.len()) };
        assert!((pair.real - 2.0).hypot(pair.imaginary - 3.0) < 1e-9 && (single.real - 4.0).abs() < 1e-9);
        let mode = arnoldi.vector(single);
        assert!((mode[2].abs() / vector::norm(&mode) - 1.0).abs() < 1e-9);
    }
}
