//! Direct solves in the ball, by the modes of a shell (Lynch, Rice and Thomas 1964).
//!
//! ```text
//! A = K_r ⊗ W + h I ⊗ S,    S Y = W Y Λ,    Yᵀ W Y = I
//! ```
//! W holds the solid angles and S the Laplacian of the unit sphere. Its modes Y are the grid's spherical harmonics: a
//! wave in φ times an eigenvector in θ, with λ near l (l + 1). What is left along r is tridiagonal.

use std::f64::consts::TAU;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::grid::{Factors, Grid};
use crate::base::monitor::Monitor;
use crate::base::parallel::{BLOCK, for_chunks, vectorised, with_scratch};
use crate::base::stop::Failure;
use crate::linalg::precond::Preconditioner;
use crate::linalg::precond::transform::eigenpairs;

/// The modes in θ of one wavenumber.
struct PolarModes {
    /// λ, rising.
    values: Vec<f64>,
    vectors: Mat<f64>,
}

pub(super) struct Transform {
    cells: [usize; 3],
    thickness: f64,
    factors: Factors,
    /// Orthonormal columns: the constant, then the cosine and the sine of each wavenumber.
    waves: Mat<f64>,
    polar: Vec<PolarModes>,
    /// For each shell, the largest λ that the filter keeps.
    cutoffs: Vec<f64>,
    work: Vec<f64>,
}

/// Gets the λ of one wave's modes, their coefficients shell after shell, and as much spare room.
type Kernel<'a> = dyn Fn(&Transform, &[f64], &mut [f64], &mut [f64]) + Sync + 'a;

impl Transform {
    pub fn new(grid: &Grid, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let ([shells, rings, around], factors) = (grid.cells, &grid.factors);
        let waves = Mat::from_fn(around, around, |k, column| {
            let phase = TAU * (column.div_ceil(2) * k % around) as f64 / around as f64;
            let weight = if column == 0 || column + 1 == around { 1.0 } else { 2.0 };
            (weight / around as f64).sqrt() * if column > 0 && column % 2 == 0 { phase.sin() } else { phase.cos() }
        });
        let scales: Vec<f64> = factors.solid_angles.iter().map(|weight| weight.sqrt().recip()).collect();
        let modes = |wavenumber: usize| {
            monitor.poll()?;
            let bending = (2.0 * (0.5 * wavenumber as f64 * grid.spacing[2]).sin()).powi(2);
            let stiffness = |a: usize, b: usize| match a.abs_diff(b) {
                0 => factors.polar_links[a] + factors.polar_links[a + 1] + bending * factors.azimuthal_links[a],
                1 => -factors.polar_links[a.max(b)],
                _ => 0.0,
            };
            let matrix = Mat::from_fn(rings, rings, |a, b| scales[a] * stiffness(a, b) * scales[b]);
            let (values, vectors) = eigenpairs(&matrix)?;
            Ok(PolarModes {
                values: (0..rings).map(|mode| if wavenumber + mode == 0 { 0.0 } else { values[mode] }).collect(),
                vectors: Mat::from_fn(rings, rings, |j, mode| scales[j] * vectors[(j, mode)]),
            })
        };
        // A shell keeps the waves that the finest spacing away from the axis can carry. On the paper's grids
        // the first shell keeps the degrees l ≤ 1, the second l ≤ 3, and so on.
        let finest = grid.spacing[0].min(grid.radius * grid.spacing[1].min(grid.spacing[2]));
        Ok(Self {
            cells: grid.cells,
            thickness: grid.spacing[0],
            factors: factors.clone(),
            waves,
            polar: (0..=around / 2).map(modes).collect::<Result<_, Failure>>()?,
            cutoffs: (0..shells).map(|i| (2.0 * grid.rings[i * rings].radius / finest + 1.0).powi(2)).collect(),
            work: vec![0.0; grid.size()],
        })
    }

    pub fn memory_bytes([shells, rings, around]: [f64; 3]) -> f64 {
        8.0 * (around * around + (0.5 * around + 4.0) * rings * rings + shells * rings * around)
    }

    /// For each shell, the largest wavenumber along it that the filter keeps.
    pub fn wavenumbers(&self) -> Vec<f64> {
        let of_shell = |(i, cutoff): (usize, &f64)| {
            let kept = self.polar.iter().flat_map(|modes| &modes.values).filter(|&value| value <= cutoff);
            kept.fold(0.0, |largest: f64, &value| largest.max(value)).sqrt() / ((i as f64 + 0.5) * self.thickness)
        };
        self.cutoffs.iter().enumerate().map(of_shell).collect()
    }

    /// Solves (V + diffusion A) x = b in place, among the modes that the filter keeps and with x = 0 on the wall.
    pub fn solve_helmholtz(&mut self, diffusion: f64, values: &mut [f64]) {
        self.in_modes(values, &|this, modes, block, spare| this.solve_radially(Some(diffusion), modes, block, spare));
    }

    /// Solves A x = b in place, up to a constant.
    pub fn solve_poisson(&mut self, values: &mut [f64]) {
        self.in_modes(values, &|this, modes, block, spare| this.solve_radially(None, modes, block, spare));
    }

    /// Solves V x = b in place, among the modes that the filter keeps.
    pub fn filter(&mut self, values: &mut [f64]) {
        self.solve_helmholtz(0.0, values);
    }

    /// Solves A x = b in place on every other shell from `first`, with x = 0 on the rest. `values` holds only those.
    pub fn solve_shells(&mut self, first: usize, values: &mut [f64]) {
        self.in_modes(values, &|this, modes, block, _| {
            for (i, row) in (first..).step_by(2).zip(block.chunks_mut(modes.len())) {
                let links = &this.factors.radial_links;
                let radial = links[i] + if i + 1 < this.cells[0] { links[i + 1] } else { 0.0 };
                row.iter_mut().zip(modes).for_each(|(value, mode)| *value /= radial + this.thickness * mode);
            }
        });
    }

    /// Without `diffusion`, the Poisson problem. An inverse pivot of zero holds its unknown at zero.
    fn solve_radially(&self, diffusion: Option<f64>, modes: &[f64], block: &mut [f64], inverses: &mut [f64]) {
        let ([shells, count, _], scale) = (self.cells, diffusion.unwrap_or(1.0));
        let link = |face: usize| scale * self.factors.radial_links[face];
        vectorised!({
            for i in 0..shells {
                let (mass, wall, cutoff) = match diffusion {
                    Some(_) => (self.factors.volumes[i], 2.0, self.cutoffs[i]),
                    None => (0.0, 0.0, f64::INFINITY),
                };
                let (below, above) = (link(i), link(i + 1) * if i + 1 < shells { 1.0 } else { wall });
                let (done, rows) = block.split_at_mut(i * count);
                let (known, pivots) = inverses.split_at_mut(i * count);
                let (row, pivots) = (&mut rows[..count], &mut pivots[..count]);
                for (pivot, mode) in pivots.iter_mut().zip(modes) {
                    *pivot = mass + below + above + scale * self.thickness * mode;
                }
                if let Some(before) = (i * count).checked_sub(count) {
                    pivots.iter_mut().zip(&known[before..]).for_each(|(pivot, known)| *pivot -= below * below * known);
                    row.iter_mut().zip(&done[before..]).for_each(|(value, done)| *value += below * done);
                }
                let is_floating = mass + above == 0.0;
                for ((pivot, value), &mode) in pivots.iter_mut().zip(row).zip(modes) {
                    *pivot = if mode > cutoff || (is_floating && mode == 0.0) { 0.0 } else { pivot.recip() };
                    *value *= *pivot;
                }
            }
            for i in (1..shells).rev() {
                let ((row, done), between) = (block[(i - 1) * count..].split_at_mut(count), link(i));
                for ((value, done), inverse) in row.iter_mut().zip(&*done).zip(&inverses[(i - 1) * count..]) {
                    *value += between * inverse * done;
                }
            }
        });
    }

    /// values = Y kernel(Yᵀ values), for any number of shells.
    fn in_modes(&mut self, values: &mut [f64], kernel: &Kernel) {
        let mut work = std::mem::take(&mut self.work);
        let (this, [_, rings, around]) = (&*self, self.cells);
        let (shell, shells) = (rings * around, values.len() / (rings * around));
        let (wave, by_wave) = (shells * rings, &mut work[..values.len()]);
        let product = |target: MatMut<f64>, left: MatRef<f64>, right: MatRef<f64>| {
            matmul(target, Accum::Replace, left, right, 1.0, Par::Seq);
        };
        for_pieces(values, shell, &|_, values| {
            with_scratch(shell, |copy| {
                copy.copy_from_slice(values);
                let points = MatRef::from_row_major_slice(copy, rings, around);
                product(MatMut::from_column_major_slice_mut(values, rings, around), points, this.waves.as_ref());
            });
        });
        for_pieces(by_wave, wave, &|column, target| {
            let modes = &this.polar[column.div_ceil(2)];
            let source = MatRef::from_column_major_slice_with_stride(&values[column * rings..], rings, shells, shell);
            with_scratch(2 * wave, |scratch| {
                let (block, spare) = scratch.split_at_mut(wave);
                product(MatMut::from_column_major_slice_mut(block, rings, shells), modes.vectors.transpose(), source);
                kernel(this, &modes.values, block, spare);
                let block = MatRef::from_column_major_slice(block, rings, shells);
                product(MatMut::from_column_major_slice_mut(target, rings, shells), modes.vectors.as_ref(), block);
            });
        });
        for_pieces(values, shell, &|i, values| {
            let source = MatRef::from_column_major_slice_with_stride(&by_wave[i * rings..], rings, around, wave);
            let points = MatMut::from_column_major_slice_mut(values, around, rings);
            product(points, this.waves.as_ref(), source.transpose());
        });
        self.work = work;
    }
}

/// Calls `task` with the number of each piece of `size`, and the piece. Small ones share a thread.
pub(super) fn for_pieces<T: Send>(values: &mut [T], size: usize, task: &(dyn Fn(usize, &mut [T]) + Sync)) {
    for_chunks(values, size * BLOCK.div_ceil(size), &|first, pieces| {
        (first / size..).zip(pieces.chunks_mut(size)).for_each(|(number, piece)| task(number, piece));
    });
}

impl Preconditioner for Transform {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        z.copy_from_slice(r);
        self.solve_poisson(z);
    }
}
