//! Two-sided scaling to rows and columns of about unit length (Sinkhorn 1964; Konshin, Olshanskii and Vassilevski 2015).
//!
//! ```text
//! c_j = 1 / |column j of diag(r) A|,   r_i = 1 / |row i of A diag(c)|
//! ```

use super::assemble::transpose;
use super::csr::Csr;
use super::vector;
use crate::base::parallel::generate;

const ROUNDS: usize = 5;

/// r and c.
pub(super) fn balance(matrix: &Csr<f64>) -> [Vec<f64>; 2] {
    let transposed = transpose(matrix);
    let mut rows = vec![vector::power_of_two_near(vector::max_abs(&matrix.values)).recip(); matrix.rows()];
    let mut columns = Vec::new();
    for _ in 0..ROUNDS {
        columns = inverse_lengths(&transposed, &rows);
        rows = inverse_lengths(matrix, &columns);
    }
    [rows, columns]
}

/// One over the length of each row of A diag(weights), or 1 for an empty one.
pub(super) fn inverse_lengths(matrix: &Csr<f64>, weights: &[f64]) -> Vec<f64> {
    let inverse_length = |i: usize| {
        let entries = || matrix.row(i).map(|(j, a)| (a * weights[j]).abs());
        let largest = entries().fold(0.0, f64::max);
        let inverse = largest.recip() / entries().map(|a| (a / largest).powi(2)).sum::<f64>().sqrt();
        if inverse.is_normal() { inverse } else { 1.0 }
    };
    generate(matrix.rows(), inverse_length)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::CsrMatrix;

    #[test]
    fn every_row_gets_unit_length() {
        let entries = (0..100).map(|k| (k / 10, k % 10, 1e200 * 1e-30f64.powf(vector::pseudorandom(k))));
        let matrix = CsrMatrix::from_entries(10, 10, &entries.collect::<Vec<_>>()).unwrap().0;
        let [rows, columns] = balance(&matrix);
        for (i, scale) in rows.iter().enumerate() {
            let squares: f64 = matrix.row(i).map(|(j, a)| (scale * a * columns[j]).powi(2)).sum();
            assert!((squares - 1.0).abs() < 1e-12);
        }
    }
}
