//! A matrix with one neighbour on each side along each axis, whose numbers change in place from step to step.
//!
//! ```text
//! (A x)_i = (σ + s_i) x_i + Σ_l a_il (x_i - x_{neighbour(i, l)})
//! ```
//! Link 2d leads down the axis d and link 2d + 1 up it. A link that leads nowhere names its own row.

use super::assemble::from_unordered_rows;
use super::csr::Csr;
use super::operator::Operator;
use super::precond::Preconditioner;
use crate::base::parallel::{BLOCK, for_chunks};
use crate::base::stop::Failure;

pub(crate) const MOST_LINKS: usize = 6;
/// The rows that are factorised together. Couplings between such blocks are left to the iteration.
const FACTORED_TOGETHER: usize = 4 * BLOCK;

/// Evaluates an expression in which the number of links is a constant.
macro_rules! with_links {
    ($links:expr, $name:ident, $body:expr) => {
        if $links == 4 {
            const $name: usize = 4;
            $body
        } else {
            const $name: usize = 6;
            $body
        }
    };
}
pub(crate) use with_links;

#[derive(Clone, Copy, Default)]
pub(crate) struct StencilRow {
    pub couplings: [f64; MOST_LINKS],
    /// s.
    pub surplus: f64,
}

pub(crate) struct StencilMatrix {
    /// 4 or 6.
    pub links: usize,
    pub neighbours: Vec<[u32; MOST_LINKS]>,
    /// Zero on the links that lead nowhere.
    pub rows: Vec<StencilRow>,
    /// σ.
    pub shift: f64,
}

impl StencilMatrix {
    pub fn new(links: usize, neighbours: Vec<[u32; MOST_LINKS]>) -> Self {
        Self { links, rows: vec![StencilRow::default(); neighbours.len()], neighbours, shift: 0.0 }
    }

    #[inline(always)]
    pub fn row_times<const LINKS: usize>(&self, i: usize, x: &[f64]) -> f64 {
        let (row, neighbours, own) = (&self.rows[i], &self.neighbours[i], x[i]);
        let link = |sum: f64, link: usize| sum + row.couplings[link] * (own - x[neighbours[link] as usize]);
        (0..LINKS).fold((self.shift + row.surplus) * own, link)
    }

    #[inline(always)]
    pub fn diagonal(&self, i: usize) -> f64 {
        self.shift + self.rows[i].surplus + self.rows[i].couplings.iter().sum::<f64>()
    }

    /// The (column, value) pairs of a row. In a periodic axis of two nodes, a column comes twice.
    #[inline(always)]
    pub fn entries(&self, i: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let beside = self.neighbours[i].iter().zip(&self.rows[i].couplings).map(|(&j, a)| (j as usize, -a));
        beside.filter(move |&(j, _)| j != i).chain([(i, self.diagonal(i))])
    }

    /// With each row times its weight.
    pub fn weighted(&self, weights: &[f64]) -> Result<Csr<f64>, Failure> {
        let size = self.rows.len();
        from_unordered_rows((size, size), |i| self.entries(i).map(move |(j, a)| (j, weights[i] * a)))
    }

    /// The ILU(0) factors, which for this pattern differ from the matrix only in their pivots.
    pub fn factorise<'a>(&'a self, inverse_pivots: &'a mut [f64]) -> IncompleteFactors<'a> {
        for_chunks(inverse_pivots, FACTORED_TOGETHER, &|first, inverses| {
            for own in 0..inverses.len() {
                let (i, mut pivot) = (first + own, self.diagonal(first + own));
                for down in (0..self.links).step_by(2) {
                    let j = self.neighbours[i][down] as usize;
                    if (first..i).contains(&j) {
                        pivot -= self.rows[i].couplings[down] * self.rows[j].couplings[down + 1] * inverses[j - first];
                    }
                }
                inverses[own] = pivot.recip();
            }
        });
        IncompleteFactors { matrix: self, inverse_pivots }
    }
}

impl Operator for StencilMatrix {
    fn apply(&self, x: &[f64], y: &mut [f64]) {
        for_chunks(y, BLOCK, &|first, y| {
            with_links!(self.links, LINKS, (first..).zip(y).for_each(|(i, y)| *y = self.row_times::<LINKS>(i, x)));
        });
    }
}

pub(crate) struct IncompleteFactors<'a> {
    matrix: &'a StencilMatrix,
    inverse_pivots: &'a [f64],
}

impl IncompleteFactors<'_> {
    /// The link along x comes last in each sum, since it has to wait for the row before.
    fn solve_block<const LINKS: usize>(&self, first: usize, r: &[f64], z: &mut [f64]) {
        let (rows, neighbours) = (&self.matrix.rows[first..][..z.len()], &self.matrix.neighbours[first..][..z.len()]);
        let inverses = &self.inverse_pivots[first..][..z.len()];
        for i in 0..z.len() {
            let mut sum = r[i];
            for axis in (0..LINKS / 2).rev() {
                let j = (neighbours[i][2 * axis] as usize).wrapping_sub(first);
                if j < i {
                    sum += rows[i].couplings[2 * axis] * z[j];
                }
            }
            z[i] = sum * inverses[i];
        }
        for i in (0..z.len()).rev() {
            let mut sum = z[i];
            for axis in (0..LINKS / 2).rev() {
                let j = (neighbours[i][2 * axis + 1] as usize).wrapping_sub(first);
                if i < j && j < z.len() {
                    sum += rows[i].couplings[2 * axis + 1] * inverses[i] * z[j];
                }
            }
            z[i] = sum;
        }
    }
}

impl Preconditioner for IncompleteFactors<'_> {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        for_chunks(z, FACTORED_TOGETHER, &|first, z| {
            with_links!(self.matrix.links, LINKS, self.solve_block::<LINKS>(first, &r[first..], z));
        });
    }
}
