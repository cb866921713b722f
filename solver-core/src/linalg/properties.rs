//! The facts about a square matrix that decide which methods suit it.

use rayon::prelude::*;

use super::csr::Csr;
use crate::base::parallel::BLOCK;

/// Assembly in floating point leaves a_ij and a_ji this far apart, relative to their rows' diagonals.
const SYMMETRY_TOLERANCE: f64 = 1e-12;

pub(crate) struct Properties {
    pub rows: usize,
    pub stored: usize,
    /// The first (i, j) with a_ij != a_ji.
    pub asymmetry: Option<(usize, usize)>,
    pub first_zero_diagonal: Option<usize>,
    /// Whether the diagonal is all positive or all negative, as that of a definite matrix is.
    pub one_signed_diagonal: bool,
}

impl Properties {
    pub fn of(matrix: &Csr<f64>) -> Self {
        let diagonal = matrix.diagonal();
        let differs = |i: usize, j: usize, a: f64| {
            let gap = (a - matrix.get(j, i)).abs();
            gap > 0.0 && gap > SYMMETRY_TOLERANCE * a.abs().max(diagonal[i].abs().sqrt() * diagonal[j].abs().sqrt())
        };
        let asymmetry_in = |i: usize| matrix.row(i).find(|&(j, a)| j != i && differs(i, j, a)).map(|(j, _)| (i, j));
        Self {
            rows: matrix.rows(),
            stored: matrix.stored(),
            asymmetry: (0..matrix.rows()).into_par_iter().with_min_len(BLOCK).find_map_first(asymmetry_in),
            first_zero_diagonal: diagonal.iter().position(|&d| d == 0.0),
            one_signed_diagonal: diagonal.iter().all(|&d| d > 0.0) || diagonal.iter().all(|&d| d < 0.0),
        }
    }

    pub fn is_symmetric(&self) -> bool {
        self.asymmetry.is_none()
    }

    pub fn may_be_definite(&self) -> bool {
        self.is_symmetric() && self.one_signed_diagonal
    }

    pub fn describe(&self) -> String {
        let symmetry = if self.is_symmetric() { "symmetric" } else { "not symmetric" };
        let diagonal = match (self.first_zero_diagonal, self.one_signed_diagonal) {
            (Some(_), _) => "zeros on its diagonal",
            (None, true) => "a diagonal of one sign",
            (None, false) => "a diagonal of both signs",
        };
        format!("{symmetry}, with {diagonal}")
    }
}
