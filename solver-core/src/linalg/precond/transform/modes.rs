//! The modes of one line: K V = W V Λ with Vᵀ W V = I, and the change to and from them.
//!
//! On a line that is its own mirror image, each mode is even or odd. Sums and differences of mirrored
//! nodes then turn one dense product into two of a quarter the cost.

use std::f64::consts::FRAC_1_SQRT_2;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::linalg::matmul::matmul;
use faer::{Accum, Col, Mat, MatMut, MatRef, Par};

use crate::base::lanes::for_lanes;
use crate::base::parallel::vectorised;
use crate::base::stop::Failure;
use crate::linalg::boxes::{End, Line};

const SHORTEST_FOLDED_LINE: usize = 16;

pub(super) struct Modes {
    /// Λ, in the order of the blocks' columns.
    pub values: Vec<f64>,
    /// V, or the first half of the even modes and that of the odd ones.
    pub blocks: Vec<Mat<f64>>,
}

impl Modes {
    pub fn new(line: &Line, may_fold: bool) -> Result<Self, Failure> {
        let n = line.len();
        let scales: Vec<f64> = line.widths.iter().map(|width| width.sqrt().recip()).collect();
        let is_mirrored = |numbers: &[f64]| {
            let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= 4.0 * n as f64 * f64::EPSILON * a;
            numbers.iter().zip(numbers.iter().rev()).all(is_near)
        };
        let is_folded = may_fold && n >= SHORTEST_FOLDED_LINE && is_mirrored(&line.links) && is_mirrored(&line.widths);
        // The size of each block, and the sign with which it takes the upper half of the line.
        let parts = if is_folded { vec![(n.div_ceil(2), 1.0), (n / 2, -1.0)] } else { vec![(n, 1.0)] };

        let mut modes = Self { values: Vec::new(), blocks: Vec::new() };
        for (size, sign) in parts {
            // The basis vector of the block that holds a node, and its entry there.
            let share = |i: usize| match (2 * i + 1).cmp(&n) {
                _ if !is_folded => (i, 1.0),
                std::cmp::Ordering::Less => (i, FRAC_1_SQRT_2),
                std::cmp::Ordering::Equal => (size - 1, f64::max(sign, 0.0)),
                std::cmp::Ordering::Greater => (n - 1 - i, sign * FRAC_1_SQRT_2),
            };
            let mut matrix = Mat::<f64>::zeros(size, size);
            for (i, side) in (0..n).flat_map(|i| [(i, 0), (i, 1)]) {
                let mut add = |j: usize, link: f64| {
                    matrix[(share(i).0, share(j).0)] += link * (scales[i] * share(i).1) * (scales[j] * share(j).1);
                };
                add(i, line.links[i + side]);
                line.neighbour(i, side).into_iter().for_each(|j| add(j, -line.links[i + side]));
            }
            let (values, vectors) = eigenpairs(&matrix)?;
            modes.values.extend(values.iter());
            modes.blocks.push(Mat::from_fn(size, size, |i, mode| scales[i] * share(i).1 * vectors[(i, mode)]));
        }
        if !line.ends.contains(&End::Fixed) {
            modes.values[0] = 0.0;
        }
        Ok(modes)
    }

    /// Takes a plane with rows of `width` to the modes along its rows or across them, or back.
    pub fn change(
        &self,
        width: usize,
        along_rows: bool,
        source: &[f64],
        [spare, target]: [&mut [f64]; 2],
        forward: bool,
    ) {
        let stride = if along_rows { 1 } else { width };
        if self.blocks.len() == 1 {
            self.multiply(width, along_rows, source, target, forward);
        } else if forward {
            self.fold(stride, source, spare, forward);
            self.multiply(width, along_rows, spare, target, forward);
        } else {
            self.multiply(width, along_rows, source, spare, forward);
            self.fold(stride, spare, target, forward);
        }
    }

    /// Splits or joins the mirrored halves of each line. Neighbours on a line are `stride` apart.
    fn fold(&self, stride: usize, source: &[f64], target: &mut [f64], forward: bool) {
        let (n, half) = (self.values.len(), self.values.len() / 2 * stride);
        vectorised!(for (source, target) in source.chunks_exact(n * stride).zip(target.chunks_exact_mut(n * stride)) {
            let (low, rest) = source.split_at(half);
            let (middle, high) = rest.split_at(rest.len() - half);
            let (new_low, rest) = target.split_at_mut(half);
            let (new_middle, new_high) = rest.split_at_mut(middle.len());
            new_middle.iter_mut().zip(middle).for_each(|(new, old)| *new = *old);
            let (new_high, high) = (&mut new_high[..half], &high[..half]);
            match (stride, forward) {
                (1, true) => for_lanes!(half, |at| {
                    let (near, far) = (at.of(low), at.mirrored(half).of(high).reversed());
                    at.set(new_low, near + far);
                    at.set(new_high, near - far);
                }),
                (1, false) => for_lanes!(half, |at| {
                    let (even, odd) = (at.of(low), at.of(high));
                    at.set(new_low, even + odd);
                    at.mirrored(half).set(new_high, (even - odd).reversed());
                }),
                _ => {
                    for near in (0..half).step_by(stride) {
                        let far = half - stride - near;
                        let (from, to) = if forward { (far, near) } else { (near, far) };
                        let (a, b) = (&low[near..][..stride], &high[from..][..stride]);
                        let (sum, difference) = (&mut new_low[near..][..stride], &mut new_high[to..][..stride]);
                        for_lanes!(stride, |at| {
                            let (a, b) = (at.of(a), at.of(b));
                            at.set(sum, a + b);
                            at.set(difference, a - b);
                        });
                    }
                }
            }
        });
    }

    fn multiply(&self, width: usize, along_rows: bool, source: &[f64], target: &mut [f64], forward: bool) {
        let (height, mut first) = (source.len() / width, 0);
        let source = MatRef::from_column_major_slice(source, width, height);
        let mut target = MatMut::from_column_major_slice_mut(target, width, height);
        for block in &self.blocks {
            let (size, block) = (block.nrows(), if forward { block.transpose() } else { block.as_ref() });
            let (product, left, right) = match along_rows {
                true => (target.as_mut().subrows_mut(first, size), block, source.subrows(first, size)),
                false => (target.as_mut().subcols_mut(first, size), source.subcols(first, size), block.transpose()),
            };
            matmul(product, Accum::Replace, left, right, 1.0, Par::Seq);
            first += size;
        }
    }
}

/// By rising eigenvalue.
pub(crate) fn eigenpairs(matrix: &Mat<f64>) -> Result<(Col<f64>, Mat<f64>), Failure> {
    let n = matrix.nrows();
    let (mut values, mut vectors) = (Col::<f64>::zeros(n), Mat::<f64>::zeros(n, n));
    let mut work =
        MemBuffer::new(self_adjoint_evd_scratch::<f64>(n, ComputeEigenvectors::Yes, Par::Seq, Default::default()));
    self_adjoint_evd(
        matrix.as_ref(),
        values.as_mut().as_diagonal_mut(),
        Some(vectors.as_mut()),
        Par::Seq,
        MemStack::new(&mut work),
        Default::default(),
    )
    .map_err(|_| Failure::breakdown("The modes of the grid could not be computed; use multigrid."))?;
    Ok((values, vectors))
}
