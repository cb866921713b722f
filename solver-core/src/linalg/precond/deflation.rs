//! Deflation by splines on a macro-grid (Gurieva and Il'in 2018, equations 4 to 11 and 18 to 21).
//!
//! The columns of W are tensor products of B-splines of order 0, 1 or 2, clamped at the sides, so its
//! rows sum to 1. Order 0 is one constant for each subdomain, and needs no grid. See `two_level`.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::settings::{Part, Symmetry};
use super::two_level::{Form, TwoLevel};
use super::{Setup, coarsest};
use crate::base::stop::Failure;
use crate::linalg::assemble::{from_unordered_rows, transpose};
use crate::linalg::boxes::index_of;
use crate::linalg::csr::Csr;
use crate::linalg::grid_map::GridMap;
use crate::linalg::partition::Subdomains;

/// The keys of `deflation`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct DeflationSettings {
    pub subdomains: Subdomains,
    /// The degree of the splines. 1 and 2 need a grid.
    #[schema(maximum = 2)]
    order: usize,
    correction: Correction,
    /// The preconditioner for what the coarse space leaves.
    pub(super) smoother: Part,
}

/// What the coarse correction does: make the residual orthogonal to the splines, or as small as it can.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Correction {
    Galerkin,
    LeastSquares,
}

impl Default for DeflationSettings {
    fn default() -> Self {
        Self { subdomains: Subdomains::Count(64), order: 0, correction: Correction::Galerkin, smoother: Part::Jacobi }
    }
}

impl DeflationSettings {
    pub(super) fn symmetry(&self) -> Symmetry {
        if self.correction == Correction::Galerkin { Symmetry::Exact } else { Symmetry::None }
    }

    pub(super) fn build(&self, matrix: &Csr<f64>, setup: Setup) -> Result<TwoLevel, Failure> {
        let basis = if self.order == 0 {
            let mut constants = Csr::empty(matrix.rows());
            for members in self.subdomains.cut(matrix, setup.system)? {
                constants.push_row(members.into_iter().map(|i| (i as usize, 1.0)));
            }
            transpose(&constants)
        } else {
            let grid = setup.system.grid("deflation of order 1 or 2")?;
            splines(&grid, matrix.rows(), self.subdomains.per_axis(&grid)?, self.order.min(2))?
        };
        let manner = (Form::TwoStage, self.correction == Correction::LeastSquares);
        TwoLevel::new(matrix, self.smoother.whole().build(setup)?, basis, manner, |coarse| {
            coarsest::solver(coarse, setup.monitor)
        })
    }
}

fn splines(grid: &GridMap, rows: usize, cells: [usize; 3], order: usize) -> Result<Csr<f64>, Failure> {
    let orders = grid.shape.map(|nodes| if nodes > 1 { order } else { 0 });
    let counts: [usize; 3] = std::array::from_fn(|axis| cells[axis] + orders[axis]);
    from_unordered_rows((rows, counts.iter().product()), |i| {
        let position = grid.position(i);
        let [xs, ys, zs] = std::array::from_fn(|axis| b_splines(position[axis], cells[axis], orders[axis]));
        let products = (0..27).map(move |k| [xs[k % 3], ys[k / 3 % 3], zs[k / 9]]);
        let entries = products.map(move |[x, y, z]| (index_of([x.0, y.0, z.0], counts), x.1 * y.1 * z.1));
        entries.filter(|&(_, value)| value != 0.0)
    })
}

/// The (number, value) of the splines that may be nonzero at x in [0, 1], by the recurrence of de Boor (1972).
fn b_splines(x: f64, cells: usize, order: usize) -> [(usize, f64); 3] {
    let (x, mut values) = (x * cells as f64, [1.0, 0.0, 0.0]);
    let cell = (x as usize).min(cells - 1);
    for degree in 1..=order {
        let mut carried = 0.0;
        for (k, value) in values[..degree].iter_mut().enumerate() {
            let (low, high) = ((cell + k + 1).saturating_sub(degree) as f64, (cell + k + 1).min(cells) as f64);
            let share = *value / (high - low);
            (*value, carried) = (carried + (high - x) * share, (x - low) * share);
        }
        values[degree] = carried;
    }
    std::array::from_fn(|k| (cell + k, values[k]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rows_of_the_basis_sum_to_one() {
        for order in 0..=2 {
            let basis = splines(&GridMap::whole(&[7, 1, 10]), 70, [2, 1, 4], order).unwrap();
            assert_eq!(basis.column_count, (2 + order) * (4 + order));
            assert!((0..70).all(|i| (basis.row(i).map(|(_, w)| w).sum::<f64>() - 1.0).abs() < 1e-14));
        }
    }
}
