//! The inverse of a separable operator, by the eigenvectors of its three lines.
//!
//! ```text
//! S = A_1 ⊗ I ⊗ I + I ⊗ A_2 ⊗ I + I ⊗ I ⊗ A_3 + σ I
//! ```
//! Each A_d has the couplings along the grid line through the middle, made symmetric, and rows that sum to zero.
//! σ is the mean of what storage and wells add to a row. The box is whole: an inactive cell has no residual.

use faer::Mat;

use super::layout::{Site, extent};
use crate::base::stop::Failure;
use crate::linalg::csr::Csr;
use crate::linalg::precond::Preconditioner;
use crate::linalg::precond::transform::eigenpairs;
use crate::linalg::vector::block_add_scaled;

/// A line's eigenvectors are dense.
const LONGEST_LINE: usize = 2000;

pub(super) struct Separable {
    /// For each node: its place in the box, or for a well the inverse of its diagonal.
    nodes: Vec<Result<usize, f64>>,
    /// The eigenvectors along each axis.
    vectors: Vec<Mat<f64>>,
    inverse_values: Vec<f64>,
    work: [Vec<f64>; 2],
}

impl Separable {
    pub fn new(matrix: &Csr<f64>, sites: &[Site]) -> Result<Self, Failure> {
        let shape = extent(sites);
        if shape.iter().any(|&cells| cells > LONGEST_LINE) {
            return Err(Failure::invalid(format!(
                "`separable` is limited to {LONGEST_LINE} cells along an axis; use `amg`."
            )));
        }
        let (strides, size) = ([1, shape[0], shape[0] * shape[1]], shape.iter().product());
        let place = |(node, site): (usize, &Site)| match *site {
            Site::Cell { column: [i, j], layer } => {
                Ok(i as usize + strides[1] * j as usize + strides[2] * layer as usize)
            }
            Site::Apart(_) => Err(matrix.get(node, node).recip()),
        };
        let nodes: Vec<_> = sites.iter().enumerate().map(place).collect();
        let (mut node_at, mut shift, mut cells) = (vec![None; size], 0.0, 0.0);
        for (node, place) in nodes.iter().enumerate().filter_map(|(node, place)| Some((node, place.ok()?))) {
            node_at[place] = Some(node);
            shift += matrix.row(node).filter(|&(j, _)| nodes[j].is_ok()).map(|(_, a)| a).sum::<f64>().abs();
            cells += 1.0;
        }

        let (mut values, mut vectors) = (vec![shift / cells], Vec::new());
        for axis in 0..3 {
            let first: usize =
                (0..3).filter(|&other| other != axis).map(|other| shape[other] / 2 * strides[other]).sum();
            let coupling = |at: usize| {
                let (a, b) = node_at[first + at * strides[axis]].zip(node_at[first + (at + 1) * strides[axis]])?;
                Some(0.5 * (matrix.get(a, b) + matrix.get(b, a)).abs())
            };
            let couplings: Vec<_> = (0..shape[axis] - 1).map(coupling).collect();
            let mean = couplings.iter().flatten().sum::<f64>() / couplings.iter().flatten().count().max(1) as f64;
            let mut line = Mat::zeros(shape[axis], shape[axis]);
            for (at, coupling) in couplings.iter().map(|coupling| coupling.unwrap_or(mean)).enumerate() {
                line[(at, at)] += coupling;
                (line[(at + 1, at + 1)], line[(at + 1, at)], line[(at, at + 1)]) = (coupling, -coupling, -coupling);
            }
            let (own_values, own_vectors) = eigenpairs(&line)?;
            values = own_values.iter().flat_map(|own| values.iter().map(move |value| value + own.max(0.0))).collect();
            vectors.push(own_vectors);
        }
        let inverse_values = values.iter().map(|&value| if value > 0.0 { value.recip() } else { 0.0 }).collect();
        Ok(Self { nodes, vectors, inverse_values, work: [vec![0.0; size], vec![0.0; size]] })
    }

    /// Multiplies `work[0]` along each axis by the eigenvectors, or by their transpose.
    fn transform(&mut self, to_modes: bool) {
        let mut stride = 1;
        for vectors in &self.vectors {
            let ([from, to], length) = (&mut self.work, vectors.nrows());
            to.fill(0.0);
            for (from, to) in from.chunks(stride * length).zip(to.chunks_mut(stride * length)) {
                for (i, to) in to.chunks_mut(stride).enumerate() {
                    for (j, from) in from.chunks(stride).enumerate() {
                        block_add_scaled(to, if to_modes { vectors[(j, i)] } else { vectors[(i, j)] }, from);
                    }
                }
            }
            self.work.swap(0, 1);
            stride *= length;
        }
    }
}

impl Preconditioner for Separable {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        self.work[0].fill(0.0);
        self.nodes.iter().zip(r).for_each(|(place, &r)| place.iter().for_each(|&place| self.work[0][place] = r));
        self.transform(true);
        self.work[0].iter_mut().zip(&self.inverse_values).for_each(|(mode, inverse)| *mode *= inverse);
        self.transform(false);
        for ((z, r), node) in z.iter_mut().zip(r).zip(&self.nodes) {
            *z = node.map_or_else(|inverse| inverse * r, |place| self.work[0][place]);
        }
    }
}
