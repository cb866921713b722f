//! The facts about a square matrix that decide which methods suit it.

use std::ops::Range;

use rayon::prelude::*;

use super::blocks::Blocks;
use super::csr::Csr;
use crate::base::parallel::{BLOCK, blocks};

/// Assembly in floating point leaves a_ij and a_ji this far apart, relative to their rows' diagonals.
const SYMMETRY_TOLERANCE: f64 = 1e-12;
/// A row whose sum is below this share of its magnitudes sums to zero but for rounding.
const ZERO_SUM: f64 = 16.0 * f64::EPSILON;

pub(crate) struct Properties {
    pub rows: usize,
    pub stored: usize,
    /// The first (i, j) with a_ij != a_ji.
    pub asymmetry: Option<(usize, usize)>,
    pub first_zero_diagonal: Option<usize>,
    pub zero_diagonals: usize,
    pub negative_diagonals: usize,
    pub sums: RowSums,
    pub blocks: Blocks,
}

pub(crate) struct RowSums {
    /// The least and the greatest Σ_j |a_ij| among the rows that are not empty.
    pub least: f64,
    pub greatest: f64,
    /// Whether A 1 = 0, as in a pure Neumann problem.
    pub are_zero: bool,
    pub empty_rows: Vec<usize>,
}

impl RowSums {
    fn of(matrix: &Csr<f64>, rows: Range<usize>) -> Self {
        let mut sums = Self::unknown();
        sums.are_zero = true;
        for i in rows {
            let (sum, size) = matrix.row(i).fold((0.0, 0.0), |(sum, size), (_, a)| (sum + a, size + a.abs()));
            if size == 0.0 {
                sums.empty_rows.push(i);
            } else {
                (sums.least, sums.greatest) = (sums.least.min(size), sums.greatest.max(size));
                sums.are_zero &= f64::abs(sum) <= ZERO_SUM * size && size.is_finite();
            }
        }
        sums
    }

    fn unknown() -> Self {
        Self { least: f64::INFINITY, greatest: 0.0, are_zero: false, empty_rows: Vec::new() }
    }

    fn join(mut self, later: Self) -> Self {
        (self.least, self.greatest) = (self.least.min(later.least), self.greatest.max(later.greatest));
        self.are_zero &= later.are_zero;
        self.empty_rows.extend(later.empty_rows);
        self
    }
}

impl Properties {
    pub fn of(matrix: &Csr<f64>) -> Self {
        let diagonal = matrix.diagonal();
        let differs = |i: usize, j: usize, a: f64| {
            let gap = (a - matrix.get(j, i)).abs();
            gap > 0.0 && gap > SYMMETRY_TOLERANCE * a.abs().max(diagonal[i].abs().sqrt() * diagonal[j].abs().sqrt())
        };
        let asymmetry_in = |i: usize| matrix.row(i).find(|&(j, a)| j != i && differs(i, j, a)).map(|(j, _)| (i, j));
        let sums = blocks(matrix.rows(), BLOCK).map(|rows| RowSums::of(matrix, rows)).reduce_with(RowSums::join);
        Self {
            rows: matrix.rows(),
            stored: matrix.stored(),
            asymmetry: (0..matrix.rows()).into_par_iter().with_min_len(BLOCK).find_map_first(asymmetry_in),
            first_zero_diagonal: diagonal.iter().position(|&d| d == 0.0),
            zero_diagonals: diagonal.iter().filter(|&&d| d == 0.0).count(),
            negative_diagonals: diagonal.iter().filter(|&&d| d < 0.0).count(),
            sums: sums.unwrap_or_else(RowSums::unknown),
            blocks: Blocks::of(matrix),
        }
    }

    /// Those of the operator on a box, whose model looks after its null space.
    pub fn of_box(rows: usize) -> Self {
        Self {
            rows,
            stored: 7 * rows,
            asymmetry: None,
            first_zero_diagonal: None,
            zero_diagonals: 0,
            negative_diagonals: 0,
            sums: RowSums::unknown(),
            blocks: Blocks::by_node(1, rows),
        }
    }

    pub fn is_symmetric(&self) -> bool {
        self.asymmetry.is_none()
    }

    /// Whether the diagonal is all positive or all negative, as that of a definite matrix is.
    pub fn has_one_signed_diagonal(&self) -> bool {
        self.zero_diagonals == 0 && [0, self.rows].contains(&self.negative_diagonals)
    }

    pub fn may_be_definite(&self) -> bool {
        self.is_symmetric() && self.has_one_signed_diagonal()
    }

    /// Why no x can bring |b - A x| down to `residual`, where the matrix shows that at a glance.
    pub fn obstacle(&self, b: &[f64], residual: f64) -> Option<String> {
        if let Some(row) = self.sums.empty_rows.iter().find(|&&row| b[row].abs() > residual) {
            return Some(format!(
                "The matrix is singular: row {} has no nonzero entry, but b is not zero there.",
                row + 1
            ));
        }
        let sum: f64 = (self.sums.are_zero && self.is_symmetric()).then(|| b.iter().sum())?;
        (sum.abs() / (b.len() as f64).sqrt() > residual).then(|| {
            format!(
                "The matrix is singular: its columns sum to zero, as in a pure Neumann problem. There is a solution \
                 only if b does too, but b sums to {sum:.3e}. Subtract its mean, or fix one unknown."
            )
        })
    }

    pub fn describe(&self) -> String {
        let symmetry = if self.is_symmetric() { "symmetric" } else { "not symmetric" };
        let diagonal = match (self.zero_diagonals, self.has_one_signed_diagonal()) {
            (1.., _) => "zeros on its diagonal",
            (0, true) => "a diagonal of one sign",
            (0, false) => "a diagonal of both signs",
        };
        let blocks = (self.blocks.size > 1).then(|| format!(" and {} unknowns to a node", self.blocks.size));
        format!("{symmetry}, with {diagonal}{}", blocks.unwrap_or_default())
    }
}
