//! The second derivatives of a field that is linear in each cell (Lipnikov and Vassilevski 2003, eqs. 7 and 8).
//!
//! ```text
//! H_i = -∫ ∇u ⊗ ∇φ_i / ∫ φ_i    inside a region,        H_i = Σ_j m_ij H_j / Σ_j m_ij    on its boundary,
//! ```
//! where m is the mass matrix and j runs over the points that have a value. The kink of a solution at an interface is
//! no curvature, so interfaces count as boundaries.

use super::tensor::{self, Tensor, ZERO};
use super::triangulation::{Triangulation, present};
use crate::base::parallel::generate;
use crate::base::point::minus;
use crate::base::stop::Failure;
use crate::linalg::assemble::from_unordered_rows;
use crate::linalg::csr::Csr;
use crate::mesh::simplex;

/// Points that are more edges than this from any inner point keep H = 0.
const MOST_EXTRAPOLATIONS: usize = 8;

pub(crate) struct Hessian {
    pub(super) tensors: Vec<Tensor>,
    /// A multiple of the mass matrix.
    pub(super) masses: Csr<f64>,
}

impl Hessian {
    pub fn recover(mesh: &Triangulation, field: &[f64]) -> Result<Self, Failure> {
        let (count, corners) = (mesh.points.len(), (mesh.dimension + 1) as f64);
        let measures = &generate(mesh.cells.len(), |cell| mesh.gradients(cell).measure);
        let masses = from_unordered_rows((count, count), |point| {
            let of_cell = move |cell: usize| present(mesh.cells[cell]).chain([point]).map(move |j| (j, measures[cell]));
            mesh.around.at(point).flat_map(of_cell)
        })?;
        let mut is_inner = vec![true; count];
        mesh.facets().flat_map(|mark| present(mark.corners)).for_each(|point| is_inner[point] = false);

        let weak = |point: usize| {
            let (mut sum, mut measure) = (ZERO, 0.0);
            for cell in mesh.around.at(point) {
                let slopes = mesh.gradients(cell).slopes;
                let own = present(mesh.cells[cell]).position(|corner| corner == point).unwrap_or(0);
                let gradient = mesh.gradient(cell, &slopes, field);
                let both =
                    tensor::plus(&tensor::outer(gradient, slopes[own]), 1.0, &tensor::outer(slopes[own], gradient));
                (sum, measure) = (tensor::plus(&sum, measures[cell], &both), measure + measures[cell]);
            }
            tensor::scaled(-0.5 * corners / measure, &sum)
        };
        let mean = |known: &[Option<Tensor>], point: usize| {
            let terms = masses.row(point).filter_map(|(other, mass)| Some((known[other].as_ref()?, mass)));
            let (sum, total) =
                terms.fold((ZERO, 0.0), |(sum, total), (term, mass)| (tensor::plus(&sum, mass, term), total + mass));
            (total > 0.0).then(|| tensor::scaled(total.recip(), &sum))
        };
        let mut known = generate(count, |point| is_inner[point].then(|| weak(point)));
        for _ in 0..MOST_EXTRAPOLATIONS {
            if known.contains(&None) {
                known = generate(count, |point| known[point].or_else(|| mean(&known, point)));
            }
        }
        Ok(Self { tensors: known.into_iter().map(|tensor| tensor.unwrap_or(ZERO)).collect(), masses })
    }

    /// The largest error and the L2 error of interpolating a field with this Hessian, which in a cell is
    /// ½ Σ λ_i λ_j eᵀ H e over its edges e.
    pub fn interpolation_errors(&self, mesh: &Triangulation) -> [f64; 2] {
        let (edges, rule) = (simplex::edges(mesh.dimension), simplex::rule(mesh.dimension));
        let unit_measure: f64 = rule.iter().map(|point| point.1).sum();
        let of_cells = generate(mesh.cells.len(), |cell| {
            let mut bulges = [0.0; 6];
            for (bulge, edge) in bulges.iter_mut().zip(edges) {
                let [a, b] = edge.map(|corner| mesh.cells[cell][corner] as usize);
                let both = tensor::plus(&self.tensors[a], 1.0, &self.tensors[b]);
                *bulge = 0.25 * tensor::along(&both, minus(mesh.points[a], mesh.points[b]));
            }
            let (mut largest, mut squares) = (bulges.iter().fold(0.0, |most, b| (0.25 * b.abs()).max(most)), 0.0);
            for (at, weight) in rule {
                let error: f64 = edges.iter().zip(bulges).map(|(&[i, j], bulge)| at[i] * at[j] * bulge).sum();
                (largest, squares) = (error.abs().max(largest), squares + weight * error * error);
            }
            [largest, squares * mesh.gradients(cell).measure / unit_measure]
        });
        let [largest, squares] = of_cells.iter().fold([0.0; 2], |[most, sum], own| [own[0].max(most), sum + own[1]]);
        [largest, squares.sqrt()]
    }
}
