//! The entries of a symmetric band matrix's inverse that lie within its band (Takahashi, Fagan and Chen 1973).
//!
//! ```text
//! A = Uᵀ D U,   Z = A⁻¹:   Z_ij = δ_ij / d_i - Σ_{k > i} U_ik Z_kj   for j >= i, from the last row up
//! ```

use std::ops::Range;

use rayon::prelude::*;

use crate::linalg::csr::Csr;

struct BandInverse {
    first: usize,
    /// For each row, the entries from its diagonal on.
    rows: Vec<Vec<f64>>,
}

impl BandInverse {
    /// Of a diagonal block of `matrix` that is coupled to no other.
    fn new(matrix: &Csr<f64>, block: Range<usize>) -> Self {
        let width = block.clone().flat_map(|i| matrix.row(i).map(move |(j, _)| j.saturating_sub(i))).max().unwrap_or(0);
        let row = |i: usize| (i..block.end.min(i + width + 1)).map(|j| matrix.get(i, j)).collect();
        let mut rows: Vec<Vec<f64>> = block.clone().map(row).collect();
        for i in 0..rows.len() {
            let (own, later) = rows[i..].split_first_mut().expect("the row exists");
            for k in 1..own.len() {
                let multiplier = own[k] / own[0];
                later[k - 1].iter_mut().zip(&own[k..]).for_each(|(entry, above)| *entry -= multiplier * above);
            }
        }
        for i in (0..rows.len()).rev() {
            let (own, later) = rows[i..].split_first_mut().expect("the row exists");
            let known = |k: usize, j: usize| later[k.min(j) - 1][k.abs_diff(j)];
            let right: Vec<f64> =
                (1..own.len()).map(|j| -(1..own.len()).map(|k| own[k] * known(k, j)).sum::<f64>() / own[0]).collect();
            own[0] = (1.0 - own[1..].iter().zip(&right).map(|(u, z)| u * z).sum::<f64>()) / own[0];
            own[1..].copy_from_slice(&right);
        }
        Self { first: block.start, rows }
    }

    /// Zero outside the band.
    fn get(&self, i: usize, j: usize) -> f64 {
        self.rows[i.min(j) - self.first].get(i.abs_diff(j)).copied().unwrap_or(0.0)
    }
}

/// The same for each block of a block-diagonal matrix.
pub(super) struct BlockInverse(Vec<BandInverse>);

impl BlockInverse {
    pub fn new(matrix: &Csr<f64>, blocks: &[Range<usize>]) -> Self {
        Self(blocks.par_iter().map(|block| BandInverse::new(matrix, block.clone())).collect())
    }

    pub fn get(&self, i: usize, j: usize) -> f64 {
        let [own, other] = [i, j].map(|unknown| self.0.partition_point(|block| block.first <= unknown) - 1);
        if own == other { self.0[own].get(i, j) } else { 0.0 }
    }
}
