//! Which couplings the smooth error follows.
//!
//! ```text
//! s_ij = -sign(a_ii) a_ij / sqrt(|a_ii a_jj|),   m_i = max_j s_ij
//! i depends on j if s_ij >= θ m_i;   the tie is mutual if also s_ij >= θ m_j
//! ```
//! The scaling makes a coupling across a jump in the coefficient weak from both sides. Comparing
//! within the row lets one θ serve narrow stencils and the wide ones of coarse levels. Only mutual
//! ties may found an aggregate: a soft unknown between stiff regions depends on them all, and
//! must not bind pieces of them together.

use rayon::prelude::*;

use crate::base::parallel::{blocks, split_by_lengths};
use crate::linalg::csr::Csr;
use crate::linalg::vector;

/// A row whose other entries sum to less than this share of its diagonal is left to the smoother.
const DOMINANCE: f64 = 0.2;

const WEAK: u8 = 0;
const MUTUAL: u8 = 2;

pub(super) struct StrongCouplings<'a> {
    pub matrix: &'a Csr<f64>,
    /// For each stored entry, how many of the two tests it passes.
    grades: Vec<u8>,
}

impl<'a> StrongCouplings<'a> {
    pub fn new(matrix: &'a Csr<f64>, threshold: f64) -> Self {
        let mut scales = matrix.diagonal();
        vector::transform(&mut scales, |d| if d == 0.0 { 0.0 } else { d.abs().sqrt().recip().copysign(d) });
        let strengths = |i: usize| {
            matrix.row(i).map({
                let (scales, own) = (&scales[..], -scales[i]);
                move |(j, a)| (j, a * own * scales[j].abs())
            })
        };

        // θ m_i, or infinity for a row that takes no part.
        let cut_of = |i: usize| {
            let strongest = strengths(i).fold(0.0, |strongest, (_, s)| if s > strongest { s } else { strongest });
            let weight = matrix.row(i).map(|(_, a)| a.abs()).sum::<f64>() * scales[i] * scales[i];
            if weight > 1.0 + DOMINANCE { (threshold * strongest).max(f64::MIN_POSITIVE) } else { f64::INFINITY }
        };
        let cuts: Vec<f64> =
            (0..matrix.rows()).into_par_iter().with_min_len(matrix.rows_per_task()).map(cut_of).collect();

        let tasks: Vec<_> = blocks(matrix.rows(), matrix.rows_per_task()).collect();
        let mut grades = vec![WEAK; matrix.stored()];
        let lengths = tasks.iter().map(|rows| (matrix.starts[rows.end] - matrix.starts[rows.start]) as usize);
        split_by_lengths(&mut grades, lengths).into_par_iter().zip(tasks).for_each(|(mut grades, rows)| {
            for i in rows {
                let grades = grades.split_off_mut(..matrix.span(i).len()).expect("one grade an entry");
                for (grade, (j, s)) in grades.iter_mut().zip(strengths(i)) {
                    *grade = u8::from(s >= cuts[i]) << u8::from(s >= cuts[j]);
                }
            }
        });
        Self { matrix, grades }
    }

    /// Each (j, a_ij, whether i depends on j) of row i. No unknown depends on itself.
    #[inline(always)]
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, f64, bool)> + '_ {
        self.matrix.row(i).zip(&self.grades[self.matrix.span(i)]).map(|((j, a), &grade)| (j, a, grade != WEAK))
    }

    /// The unknowns with a mutual tie to `i`.
    #[inline(always)]
    pub fn neighbours(&self, i: usize) -> impl Iterator<Item = usize> + '_ {
        let span = self.matrix.span(i);
        let entries = self.matrix.columns[span.clone()].iter().zip(&self.grades[span]);
        entries.filter_map(|(&j, &grade)| (grade == MUTUAL).then_some(j as usize))
    }
}
