//! The combinative method, now called CPR: the paper's section 5.2.
//!
//! ```text
//! A_p = W A C,   p = B_p W r,   z = C p + B (r - A C p)
//! ```
//! W sums each node's equations with weights, C puts a value in each node's pressure, B_p stands in for the inverse
//! of A_p, and B is the second stage. The paper applies its orthogonal G to the whole system. That changes neither
//! GMRES nor a second stage that works in blocks, so only the rows of G that are needed are applied here.

use super::decoupling::{householder, quasi_impes, saturations_alone};
use super::ilu::Ilu;
use super::lines::LineSor;
use super::settings::{CprSettings, SecondStage, Weights};
use super::stages::BlockDiagonal;
use super::{Jacobian, Kept};
use crate::base::monitor::Monitor;
use crate::base::parallel::{for_chunks, vectorised};
use crate::base::stop::Failure;
use crate::linalg::block_csr::{BlockCsr, NODES_IN_TASK, dot, plus};
use crate::linalg::csr::Csr;
use crate::linalg::precond::Preconditioner;

pub(super) struct TwoStage<'a, const N: usize> {
    matrix: &'a BlockCsr<N>,
    weights: Vec<[f64; N]>,
    first: &'a mut dyn Preconditioner,
    second: Box<dyn Preconditioner + 'a>,
    rhs: Vec<f64>,
    pressures: Vec<f64>,
    residual: Vec<[f64; N]>,
}

impl<'a, const N: usize> TwoStage<'a, N> {
    pub fn new(
        keys: &CprSettings,
        jacobian: Jacobian<'a, '_, N>,
        kept: &'a mut Kept,
        monitor: &dyn Monitor,
    ) -> Result<Self, Failure> {
        let (Jacobian { matrix, layout, volume_balance }, nodes) = (jacobian, jacobian.matrix.nodes());
        let mut weights = vec![[0.0; N]; nodes];
        for_chunks(&mut weights, NODES_IN_TASK, &|first, weights| {
            for (node, weights) in (first..).zip(weights) {
                *weights = match keys.weights {
                    Weights::TrueImpes => volume_balance(node),
                    Weights::QuasiImpes => quasi_impes(matrix.diagonal(node)),
                    Weights::Householder => householder(matrix.diagonal(node))[0],
                };
            }
        });
        let first = match kept {
            Some(first) => first,
            None => kept.insert(keys.pressure.build(&pressure_matrix(matrix, &weights), &layout.sites, monitor)?),
        };
        let second: Box<dyn Preconditioner> = match keys.second_stage {
            SecondStage::Ilu0 => Box::new(Ilu::new(matrix, &layout.parts)),
            SecondStage::Lsor => Box::new(LineSor::new(matrix, &layout.sites, (1, 1.0))),
            SecondStage::Jacobi => Box::new(BlockDiagonal::jacobi(matrix)),
            SecondStage::Saturations => {
                Box::new(BlockDiagonal((0..nodes).map(|node| saturations_alone(matrix.diagonal(node))).collect()))
            }
        };
        let (rhs, pressures, residual) = (vec![0.0; nodes], vec![0.0; nodes], vec![[0.0; N]; nodes]);
        Ok(Self { matrix, weights, first: first.as_mut(), second, rhs, pressures, residual })
    }
}

fn pressure_matrix<const N: usize>(matrix: &BlockCsr<N>, weights: &[[f64; N]]) -> Csr<f64> {
    let mut values = Vec::with_capacity(matrix.columns.len());
    for (node, weights) in weights.iter().enumerate() {
        values.extend(matrix.row(node).map(|(_, block)| dot(weights, &block.map(|row| row[0]))));
        // A cell that stores nothing more under pressure and has no neighbour has no equation for its pressure.
        let diagonal = &mut values[matrix.diagonals[node] as usize];
        *diagonal = if *diagonal == 0.0 { 1.0 } else { *diagonal };
    }
    Csr { column_count: matrix.nodes(), starts: matrix.starts.clone(), columns: matrix.columns.clone(), values }
}

impl<const N: usize> Preconditioner for TwoStage<'_, N> {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let (r, matrix) = (r.as_chunks::<N>().0, self.matrix);
        self.rhs.iter_mut().zip(self.weights.iter().zip(r)).for_each(|(rhs, (weights, r))| *rhs = dot(weights, r));
        self.first.apply(&self.rhs, &mut self.pressures);
        let pressures = &self.pressures;
        for_chunks(&mut self.residual, NODES_IN_TASK, &|first, residual| {
            vectorised!(for (node, residual) in (first..).zip(residual) {
                let mut rest = r[node];
                for (column, block) in matrix.row(node) {
                    rest = plus(rest, -pressures[column], std::array::from_fn(|i| block[i][0]));
                }
                *residual = rest;
            });
        });
        self.second.apply(self.residual.as_flattened(), z);
        z.as_chunks_mut::<N>().0.iter_mut().zip(pressures).for_each(|(z, pressure)| z[0] += pressure);
    }
}
