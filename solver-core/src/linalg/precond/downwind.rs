//! The two-level multiplicative Schwarz method for convection and diffusion (Garbey and Vassilevski 2001, section 4.1).
//!
//! ```text
//! for each slab, going downwind:   for its odd boxes, then its even ones:   z += R_kᵀ A_k⁻¹ R_k (r - A z)
//! ```
//! Slabs lie across the stream, and each is cut into boxes along a second axis. Neighbours overlap by two
//! cells, and A_k is factorised exactly as a band matrix. Boxes of one parity do not touch, so they are
//! solved side by side.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::Preconditioner;
use crate::base::parallel::vectorised;
use crate::linalg::stencil_matrix::{MOST_LINKS, StencilMatrix};
use crate::linalg::vector::{self, block_add_scaled, block_dot};

/// The cells that a box owns along the stream and across it, in 2D and in 3D. It takes in one more on each side.
const OWN_CELLS: [[usize; 2]; 2] = [[6, 24], [3, 3]];
const OUTSIDE: u32 = u32::MAX;

/// The boxes of each half of each slab, in the order of the sweep.
pub(crate) struct DownwindBoxes(Vec<Vec<Subdomain>>);

struct Subdomain {
    rows: Vec<u32>,
    /// The number within this box of each row's neighbours.
    neighbours: Vec<[u32; MOST_LINKS]>,
    /// The entries on each side of the diagonal.
    reach: usize,
    /// L and U by rows of 2 × reach + 1, with 1 / the pivot in the middle.
    factors: Vec<f64>,
    solution: Vec<f64>,
}

impl DownwindBoxes {
    /// `place(row)` counts cells downwind, along the axis that is cut into boxes, and along the third.
    pub fn new(matrix: &StencilMatrix, place: impl Fn(usize) -> [usize; 3]) -> Self {
        let own = OWN_CELLS[matrix.links / 2 - 2];
        let holders = |cell: usize, own: usize| cell.saturating_sub(1) / own..=(cell + 1) / own;
        let mut halves = BTreeMap::<_, BTreeMap<_, Vec<_>>>::new();
        for row in 0..matrix.rows.len() {
            let [downwind, across, third] = place(row);
            for (slab, number) in
                holders(downwind, own[0]).flat_map(|slab| holders(across, own[1]).map(move |number| (slab, number)))
            {
                let members = halves.entry((slab, number % 2)).or_default().entry(number).or_default();
                members.push(([third, across, downwind], row as u32));
            }
        }
        let widest = (own[0] + 2) * if matrix.links == 4 { 1 } else { own[1] + 2 };
        let subdomain = |members| Subdomain::new(matrix, members, widest);
        Self(halves.into_values().map(|half| half.into_values().map(subdomain).collect()).collect())
    }

    /// The memory for each unknown.
    pub fn bytes(dimensions: usize) -> f64 {
        let [along, across] = OWN_CELLS[dimensions - 2].map(|own| own as f64);
        let reach = (along + 2.0) * if dimensions == 2 { 1.0 } else { across + 2.0 };
        (1.0 + 2.0 / along) * (1.0 + 2.0 / across) * (16.0 * reach + 90.0)
    }

    pub fn factorise<'a>(&'a mut self, matrix: &'a StencilMatrix) -> DownwindSweep<'a> {
        self.0.par_iter_mut().flatten().for_each(|subdomain| subdomain.factorise(matrix));
        DownwindSweep { matrix, boxes: self }
    }
}

impl Subdomain {
    fn new(matrix: &StencilMatrix, mut members: Vec<([usize; 3], u32)>, widest: usize) -> Self {
        members.sort_unstable();
        let rows: Vec<u32> = members.into_iter().map(|(_, row)| row).collect();
        let numbers: BTreeMap<u32, usize> = rows.iter().copied().zip(0..).collect();
        // A link around a periodic axis would fill the band, so it is left to the iteration.
        let within = |i: usize, row: u32| numbers.get(&row).filter(|&&j| j != i && j.abs_diff(i) <= widest);
        let of_row = |(i, &row): (usize, &u32)| {
            matrix.neighbours[row as usize].map(|row| within(i, row).map_or(OUTSIDE, |&j| j as u32))
        };
        let neighbours: Vec<_> = rows.iter().enumerate().map(of_row).collect();
        let distances = neighbours
            .iter()
            .enumerate()
            .flat_map(|(i, beside)| beside.iter().filter(|&&j| j != OUTSIDE).map(move |&j| i.abs_diff(j as usize)));
        let reach = distances.max().unwrap_or(0);
        Self {
            factors: vec![0.0; rows.len() * (2 * reach + 1)],
            solution: vec![0.0; rows.len()],
            rows,
            neighbours,
            reach,
        }
    }

    /// Without pivoting, which the time step's weight on the diagonal allows.
    fn factorise(&mut self, matrix: &StencilMatrix) {
        let (reach, width) = (self.reach, 2 * self.reach + 1);
        vectorised!(for (i, (&row, neighbours)) in self.rows.iter().zip(&self.neighbours).enumerate() {
            let (above, rest) = self.factors.split_at_mut(i * width);
            let own = &mut rest[..width];
            own.fill(0.0);
            own[reach] = matrix.diagonal(row as usize);
            for (&j, coupling) in neighbours.iter().zip(matrix.rows[row as usize].couplings) {
                if j != OUTSIDE {
                    own[reach + j as usize - i] -= coupling;
                }
            }
            for k in i.saturating_sub(reach)..i {
                let (pivot_row, at) = (&above[k * width + reach..][..=reach], reach + k - i);
                own[at] *= pivot_row[0];
                let multiplier = own[at];
                block_add_scaled(&mut own[at + 1..][..reach], -multiplier, &pivot_row[1..]);
            }
            own[reach] = own[reach].recip();
        });
    }

    fn solve(&mut self, matrix: &StencilMatrix, r: &[f64], z: &[f64]) {
        let (reach, x) = (self.reach, &mut self.solution[..]);
        let factors = || self.factors.chunks_exact(2 * reach + 1);
        vectorised!({
            for (i, (&row, factors)) in self.rows.iter().zip(factors()).enumerate() {
                let (row, count) = (row as usize, reach.min(i));
                let residual = r[row] - matrix.row_times::<MOST_LINKS>(row, z);
                x[i] = residual - block_dot(&factors[reach - count..reach], &x[i - count..i]);
            }
            for (i, factors) in factors().enumerate().rev() {
                let count = reach.min(x.len() - 1 - i);
                x[i] = (x[i] - block_dot(&factors[reach + 1..][..count], &x[i + 1..][..count])) * factors[reach];
            }
        });
    }
}

pub(crate) struct DownwindSweep<'a> {
    matrix: &'a StencilMatrix,
    boxes: &'a mut DownwindBoxes,
}

impl Preconditioner for DownwindSweep<'_> {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        vector::fill(z, 0.0);
        for half in &mut self.boxes.0 {
            half.par_iter_mut().for_each(|subdomain| subdomain.solve(self.matrix, r, z));
            for subdomain in half {
                subdomain.rows.iter().zip(&subdomain.solution).for_each(|(&row, change)| z[row as usize] += change);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::dense::DenseSolver;
    use crate::linalg::krylov::{Goal, Krylov};
    use crate::linalg::settings::Method;
    use crate::linalg::stencil_matrix::StencilRow;

    #[test]
    fn the_plain_iteration_reaches_the_direct_solution_in_a_few_sweeps() {
        for shape in [[14, 30, 1], [10, 9, 5]] {
            let (size, links) = (shape.iter().product::<usize>(), if shape[2] == 1 { 4 } else { 6 });
            let place = |row: usize| crate::linalg::boxes::node_at(row, shape);
            let neighbour = |row: usize, link: usize| {
                let (axis, stride) = (link / 2, shape[..link / 2].iter().product::<usize>());
                match link % 2 {
                    0 if place(row)[axis] > 0 => row - stride,
                    1 if place(row)[axis] + 1 < shape[axis] => row + stride,
                    _ => row,
                }
            };
            let neighbours = (0..size).map(|row| std::array::from_fn(|link| neighbour(row, link) as u32)).collect();
            let mut matrix = StencilMatrix::new(links, neighbours);
            for (row, numbers) in matrix.rows.iter_mut().enumerate() {
                let coupling = |link: usize| 0.5 + [0.4, -0.4, 0.1, -0.1, 0.0, 0.0][link];
                let couplings =
                    std::array::from_fn(|link| if neighbour(row, link) == row { 0.0 } else { coupling(link) });
                *numbers = StencilRow { couplings, surplus: 1.0 };
            }
            let b: Vec<f64> = (0..size).map(vector::pseudorandom).collect();
            let (mut x, mut direct) = (vec![0.0; size], vec![0.0; size]);
            DenseSolver::new(&matrix.weighted(&vec![1.0; size]).unwrap(), 1e-14).solve(&b, &mut direct);

            let (mut boxes, goal) = (DownwindBoxes::new(&matrix, place), Goal { tolerance: 1e-8, max_iterations: 8 });
            let mut sweep = boxes.factorise(&matrix);
            Krylov::new(Method::Richardson, size, 0).solve(&matrix, &mut sweep, &b, &mut x, goal, &mut |_, _| Ok(()));
            assert!(x.iter().zip(&direct).all(|(x, direct)| (x - direct).abs() < 1e-7), "{shape:?}");
        }
    }
}
