//! The elimination of the inner unknowns i of a dense system, which leaves one for the outer unknowns b.
//!
//! ```text
//! S = A_bb - A_bi A_ii⁻¹ A_ib
//! ```

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::factor::{lu_in_place, lu_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{solve_unit_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Accum, Mat, Par};

use crate::base::parallel::vectorised;
use crate::linalg::vector::{block_add_scaled, power_of_two_near};

/// From this many inner unknowns on, faer splits the work. Its sums follow the split, so that is fixed.
const WORTH_SPLITTING: usize = 256;
const SPLIT: usize = 4;

pub(super) struct Front {
    /// Their numbers in the whole system, with the inner ones first.
    unknowns: Vec<usize>,
    /// For each row of the factors: its equation, and the scale of that.
    equations: Vec<(usize, f64)>,
    /// L and U of A_ii.
    factors: Mat<f64>,
    /// A_bi.
    lower: Mat<f64>,
    /// A_ii⁻¹ A_ib.
    upper: Mat<f64>,
}

impl Front {
    /// Returns S too. `matrix` has a row and a column for each of the unknowns.
    pub fn eliminate(matrix: &Mat<f64>, unknowns: Vec<usize>, inner: usize) -> (Self, Mat<f64>) {
        let outer = unknowns.len() - inner;
        let par = if inner >= WORTH_SPLITTING { Par::rayon(SPLIT) } else { Par::Seq };
        // Pivots are chosen among equations of very different scales.
        let mut scales = vec![0.0; inner];
        for j in 0..inner {
            scales
                .iter_mut()
                .zip(matrix.col_as_slice(j))
                .for_each(|(largest, entry)| *largest = entry.abs().max(*largest));
        }
        scales.iter_mut().for_each(|scale| *scale = power_of_two_near(*scale).recip());
        let mut factors = by_columns(inner, inner, |j, column| {
            column
                .iter_mut()
                .zip(matrix.col_as_slice(j))
                .zip(&scales)
                .for_each(|((out, entry), scale)| *out = scale * entry);
        });
        let (mut rows, mut inverse) = (vec![0_u32; inner], vec![0; inner]);
        if inner > 0 {
            let mut room = MemBuffer::new(lu_in_place_scratch::<u32, f64>(inner, inner, par, Default::default()));
            lu_in_place(factors.as_mut(), &mut rows, &mut inverse, par, MemStack::new(&mut room), Default::default());
        }
        let mut upper = by_columns(inner, outer, |j, column| {
            let entries = matrix.col_as_slice(inner + j);
            column.iter_mut().zip(&rows).for_each(|(out, &row)| *out = scales[row as usize] * entries[row as usize]);
        });
        solve_unit_lower_triangular_in_place(factors.as_ref(), upper.as_mut(), par);
        solve_upper_triangular_in_place(factors.as_ref(), upper.as_mut(), par);
        let lower = by_columns(outer, inner, |j, column| column.copy_from_slice(&matrix.col_as_slice(j)[inner..]));
        let mut rest =
            by_columns(outer, outer, |j, column| column.copy_from_slice(&matrix.col_as_slice(inner + j)[inner..]));
        matmul(rest.as_mut(), Accum::Add, lower.as_ref(), upper.as_ref(), -1.0, par);
        let equations = rows.iter().map(|&row| (unknowns[row as usize], scales[row as usize])).collect();
        (Self { unknowns, equations, factors, lower, upper }, rest)
    }

    pub fn outer_unknowns(&self) -> &[usize] {
        &self.unknowns[self.equations.len()..]
    }

    pub fn is_regular(&self) -> bool {
        (0..self.equations.len()).all(|k| self.factors[(k, k)].is_normal())
    }

    /// x_i = A_ii⁻¹ x_i, and then x_b -= A_bi x_i.
    pub fn forward(&self, x: &mut [f64], work: &mut Vec<f64>) {
        work.clear();
        work.extend(self.equations.iter().map(|&(equation, scale)| scale * x[equation]));
        work.extend(self.outer_unknowns().iter().map(|&unknown| x[unknown]));
        let (inner, outer) = work.split_at_mut(self.equations.len());
        vectorised!({
            for k in 0..inner.len() {
                let (known, below) = inner.split_at_mut(k + 1);
                block_add_scaled(below, -known[k], &self.factors.col_as_slice(k)[k + 1..]);
            }
            for k in (0..inner.len()).rev() {
                let column = self.factors.col_as_slice(k);
                let value = inner[k] / column[k];
                inner[k] = value;
                block_add_scaled(&mut inner[..k], -value, column);
                block_add_scaled(outer, -value, self.lower.col_as_slice(k));
            }
        });
        self.unknowns.iter().zip(work.iter()).for_each(|(&unknown, value)| x[unknown] = *value);
    }

    /// x_i -= A_ii⁻¹ A_ib x_b.
    pub fn backward(&self, x: &mut [f64], work: &mut Vec<f64>) {
        work.clear();
        work.resize(self.equations.len(), 0.0);
        vectorised!(for (j, &unknown) in self.outer_unknowns().iter().enumerate() {
            block_add_scaled(work, x[unknown], self.upper.col_as_slice(j));
        });
        self.unknowns.iter().zip(work.iter()).for_each(|(&unknown, value)| x[unknown] -= value);
    }
}

fn by_columns(rows: usize, columns: usize, write: impl Fn(usize, &mut [f64])) -> Mat<f64> {
    let mut matrix = Mat::zeros(rows, columns);
    (0..columns).for_each(|j| write(j, matrix.col_as_slice_mut(j)));
    matrix
}
