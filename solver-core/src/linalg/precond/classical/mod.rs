//! Classical algebraic multigrid (Ruge and Stüben 1987), with the interpolations of Huang and Chang.
//!
//! ```text
//! R = Pᵀ,   A_coarse = R A P,   V(1,1):   sweep;  x += P cycle(R (b - A x));  sweep
//! ```
//! A Gauss-Seidel sweep takes the coarse points and then the fine ones. For a method that needs
//! symmetry, the second sweep is the first in reverse. Splitting, interpolation and sweeps run on one thread.

mod interpolation;
mod splitting;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use self::interpolation::{Interpolation, Interpolator};
use super::{Preconditioner, Setup, coarsest};
use crate::base::stop::Failure;
use crate::linalg::assemble::transpose;
use crate::linalg::csr::Csr;
use crate::linalg::operator::Operator;
use crate::linalg::product::galerkin;
use crate::linalg::vector;

/// Coarsening that keeps more than this share of the unknowns has stalled.
const SLOWEST_COARSENING: f64 = 0.9;

/// The keys of `classical_amg`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ClassicalSettings {
    interpolation: Interpolation,
    /// A coupling is strong if its magnitude is at least this share of the largest in its row.
    #[schema(exclusive_minimum = 0.0, maximum = 1.0)]
    strength: f64,
    /// Whether strongly coupled fine points must share a coarse one. It costs memory.
    second_pass: bool,
    /// Whether a neighbour's weights keep their signs. That suits positive couplings, but not fourth-order equations.
    signed: bool,
    /// Use ξ with the sign that the paper prints, which leaves two of its cases unused.
    printed_sign: bool,
    /// A level with at most this many unknowns is solved exactly.
    #[schema(minimum = 1, maximum = 1000)]
    coarse_size: usize,
}

impl Default for ClassicalSettings {
    fn default() -> Self {
        Self {
            interpolation: Interpolation::I,
            strength: 0.25,
            second_pass: false,
            signed: false,
            printed_sign: false,
            coarse_size: 10,
        }
    }
}

pub(super) struct Level {
    matrix: Csr<f64>,
    inverse_diagonal: Vec<f64>,
    /// The coarse points, then the fine ones.
    order: Vec<u32>,
    is_symmetric: bool,
    below: Below,
}

enum Below {
    /// This level is the last, and is solved exactly.
    Exact(Box<dyn Preconditioner>),
    /// It cannot be coarsened, and is only smoothed.
    Nothing,
    Coarser(Box<Coarser>),
}

struct Coarser {
    restriction: Csr<f64>,
    prolongation: Csr<f64>,
    level: Level,
    /// The residual, and the right-hand side and the solution of the coarser level.
    vectors: [Vec<f64>; 3],
}

impl ClassicalSettings {
    pub(super) fn build(&self, matrix: &Csr<f64>, setup: Setup) -> Result<Level, Failure> {
        self.level(matrix.clone(), setup)
    }

    fn level(&self, matrix: Csr<f64>, setup: Setup) -> Result<Level, Failure> {
        let (size, monitor) = (matrix.rows(), setup.monitor);
        let strong = splitting::strong_part(&matrix, self.strength)?;
        let mut is_coarse = splitting::first_pass(&strong);
        if self.second_pass {
            splitting::second_pass(&strong, &mut is_coarse);
        }
        let (mut order, fine): (Vec<u32>, Vec<u32>) = (0..size as u32).partition(|&i| is_coarse[i as usize]);
        let below = if size <= self.coarse_size {
            Below::Exact(coarsest::solver(&matrix, monitor)?)
        } else if order.is_empty() || order.len() as f64 > SLOWEST_COARSENING * size as f64 {
            Below::Nothing
        } else {
            let prolongation = Interpolator { matrix: &matrix, strong: &strong, is_coarse: &is_coarse, settings: self }
                .prolongation(monitor)?;
            drop(strong);
            let restriction = transpose(&prolongation);
            let level = self.level(galerkin(&restriction, &matrix, &prolongation, monitor)?, setup)?;
            let vectors = [size, order.len(), order.len()].map(|size| vec![0.0; size]);
            Below::Coarser(Box::new(Coarser { restriction, prolongation, level, vectors }))
        };
        order.extend(fine);
        let mut inverse_diagonal = matrix.diagonal();
        vector::transform(&mut inverse_diagonal, |diagonal| if diagonal == 0.0 { 0.0 } else { diagonal.recip() });
        Ok(Level { matrix, inverse_diagonal, order, is_symmetric: setup.method.needs_symmetry(), below })
    }
}

impl Level {
    fn sweep<'a>(&self, order: impl Iterator<Item = &'a u32>, b: &[f64], x: &mut [f64]) {
        for i in order.map(|&i| i as usize) {
            x[i] += (b[i] - self.matrix.row_times(i, x)) * self.inverse_diagonal[i];
        }
    }
}

impl Preconditioner for Level {
    fn apply(&mut self, b: &[f64], x: &mut [f64]) {
        if let Below::Exact(solver) = &mut self.below {
            return solver.apply(b, x);
        }
        vector::fill(x, 0.0);
        self.sweep(self.order.iter(), b, x);
        if let Below::Coarser(coarser) = &mut self.below {
            let Coarser { restriction, prolongation, level, vectors: [residual, rhs, solution] } = coarser.as_mut();
            self.matrix.residual(b, x, residual);
            restriction.apply(residual, rhs);
            level.apply(rhs, solution);
            prolongation.multiply_with(solution, x, |_, x, correction| x + correction);
        }
        if self.is_symmetric { self.sweep(self.order.iter().rev(), b, x) } else { self.sweep(self.order.iter(), b, x) }
    }

    fn hierarchy(&self) -> Vec<(usize, usize)> {
        let below = if let Below::Coarser(coarser) = &self.below { coarser.level.hierarchy() } else { Vec::new() };
        [vec![(self.matrix.rows(), self.matrix.nonzeros())], below].concat()
    }
}
