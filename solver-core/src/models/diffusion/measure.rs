//! The norms and errors of a solution.

use super::equations::{quadrature, tabulate};
use super::solution::Solution;
use crate::base::formula::Function;
use crate::base::monitor::Monitor;
use crate::base::parallel::{BLOCK, for_chunks};
use crate::base::stop::Failure;
use crate::linalg::vector;
use crate::mesh::adapt::triangulation::{Triangulation, present};
use crate::mesh::simplex;

pub(super) const ERRORS: [&str; 3] = ["error_max", "error_l2", "error_constant"];

pub(super) struct Errors {
    pub max: f64,
    /// Relative to the norm of the solution.
    pub l2: f64,
}

pub(super) fn volume(mesh: &Triangulation) -> f64 {
    (0..mesh.cells.len()).map(|cell| mesh.gradients(cell).measure).sum()
}

/// The L2 norm of a field at the points.
pub(super) fn norm(mesh: &Triangulation, field: &[f64]) -> f64 {
    let of_cell = |cell: usize| {
        let values = present(mesh.cells[cell]).map(|corner| field[corner]);
        mesh.gradients(cell).measure * (values.clone().sum::<f64>().powi(2) + values.map(|u| u * u).sum::<f64>())
    };
    ((0..mesh.cells.len()).map(of_cell).sum::<f64>() / ((mesh.dimension + 1) * (mesh.dimension + 2)) as f64).sqrt()
}

impl Errors {
    /// The largest is taken over the corners, the middles of the edges and the points of the quadrature.
    pub fn from_exact(
        Solution { mesh, u, .. }: &Solution,
        exact: &Function,
        monitor: &dyn Monitor,
    ) -> Result<Self, Failure> {
        let of_cells = tabulate(mesh.cells.len(), monitor, &|cell| {
            let (corners, mut own) = (mesh.cells[cell], [0.0; 3]);
            let nodes = (0..simplex::node_count(mesh.dimension)).map(|node| simplex::place_of(mesh.dimension, node));
            let nodes = nodes.map(|at| (at, mesh.position(corners, at), 0.0));
            for (at, place, weight) in quadrature(mesh, corners, mesh.gradients(cell).measure).chain(nodes) {
                let value = exact.at(place, 0.0)?;
                let error = mesh.value(corners, at, u) - value;
                own = [error.abs().max(own[0]), own[1] + weight * error * error, own[2] + weight * value * value];
            }
            Ok(own)
        })?;
        let [max, errors, values] =
            of_cells.iter().fold([0.0; 3], |all, own| [own[0].max(all[0]), all[1] + own[1], all[2] + own[2]]);
        Ok(Self { max, l2: (errors / values).sqrt() })
    }

    /// The largest is taken over the points of both meshes.
    pub fn from_finer(coarse: &Solution, fine: &Solution, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let differences = |own: &Solution, other: &Solution| {
            let mut differences = own.u.clone();
            for_chunks(&mut differences, BLOCK, &|first, chunk| {
                let mut near = 0;
                for (difference, &place) in chunk.iter_mut().zip(&own.mesh.points[first..]) {
                    let (cell, at) = other.mesh.locate(place, near);
                    (*difference, near) = (*difference - other.mesh.value(other.mesh.cells[cell], at, &other.u), cell);
                }
            });
            monitor.poll().map(|()| differences)
        };
        let (on_fine, on_coarse) = (differences(fine, coarse)?, differences(coarse, fine)?);
        let max = vector::max_abs(&on_fine).max(vector::max_abs(&on_coarse));
        Ok(Self { max, l2: norm(&fine.mesh, &on_fine) / norm(&fine.mesh, &fine.u) })
    }

    /// On an optimal mesh the largest error falls as the cells to the power -2/d, so the third figure stays the same.
    pub fn figures(&self, mesh: &Triangulation) -> impl Iterator<Item = (&'static str, f64)> + use<> {
        let constant = self.max * (mesh.cells.len() as f64).powf(2.0 / mesh.dimension as f64);
        ERRORS.into_iter().zip([self.max, self.l2, constant])
    }
}
