//! Multifrontal LU factors (Duff and Reid 1983) of a matrix that is a sum over the cells of a mesh.
//!
//! ```text
//! [F₁₁ F₁₂]     P F₁₁ = L U,     the front above gets F₂₂ - (F₂₁ U⁻¹)(L⁻¹ P F₁₂)
//! [F₂₁ F₂₂]
//! ```
//! Rows are exchanged only within F₁₁, so the plan holds for any values. A zero on the diagonal, as of a pressure,
//! becomes a tiny negative number (Vanderbei 1995). That also admits a matrix with a free level of pressure.
//! The factors are therefore those of a nearby matrix, and serve as a preconditioner.

mod dissection;

use std::sync::atomic::{AtomicBool, Ordering};

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::factor::{lu_in_place, lu_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_unit_lower_triangular_in_place};
use faer::{Accum, Mat, MatMut, Par, Side};
use rayon::prelude::*;

pub(crate) use self::dissection::Cells;
use self::dissection::Tree;
use super::csr::Csr;
use super::direct::SPLIT;
use super::precond::Preconditioner;
use super::vector::block_add_scaled;
use crate::base::monitor::Monitor;
use crate::base::parallel::vectorised;
use crate::base::stop::Failure;

/// Beside entries that are scaled to about 1.
const REGULARISATION: f64 = 1e-10;
/// A front with this many unknowns shares its dense work among threads.
const LARGE_FRONT: usize = 400;
/// A part of the tree with fewer entries than this is solved on one thread.
const SMALL_TREE: usize = 100_000;

/// Lists the unknowns of a node that take part.
pub(crate) type Unknowns<'a> = dyn Fn(u32, &mut Vec<u32>) + Sync + 'a;

#[derive(Clone)]
pub(crate) struct Frontal {
    root: Front,
    scales: Vec<f64>,
}

#[derive(Clone, Default)]
struct Front {
    /// Those that are eliminated here, and then the border. Each part rises.
    unknowns: Vec<u32>,
    own: usize,
    /// The place of each unknown of the border in the front above.
    places: Vec<u32>,
    halves: Vec<Front>,
    /// Of the factors here and below.
    entries: usize,
    /// The matrix's entries that belong here: where each is stored, and its row and column in the front.
    sources: Vec<[u32; 3]>,
    /// By columns: L and U over F₂₁ U⁻¹, and L⁻¹ P F₁₂.
    left: Vec<f64>,
    upper: Vec<f64>,
    row_order: Vec<usize>,
    work: Vec<f64>,
}

impl Frontal {
    /// Plans for the pattern of `matrix`, which must be symmetric. Unknowns that take no part are solved as 0.
    pub fn plan(matrix: &Csr<f64>, cells: Cells, unknowns: &Unknowns) -> Self {
        let is_border = vec![false; cells.known_as.len()];
        Self { root: Front::plan(&cells.dissect(is_border), matrix, unknowns), scales: Vec::new() }
    }

    pub fn entries(&self) -> usize {
        self.root.entries
    }

    /// `scales` bring the entries to about 1 when they are applied to both rows and columns.
    pub fn factorise(&mut self, matrix: &Csr<f64>, scales: &[f64], monitor: &dyn Monitor) -> Result<(), Failure> {
        self.scales = scales.to_vec();
        self.root.factorise(&matrix.values, scales, None, monitor).map(drop)
    }

    /// Also says whether the symmetric part of each F₁₁ is positive definite, as it is if that of the matrix is.
    pub fn factorise_and_examine(
        &mut self,
        matrix: &Csr<f64>,
        scales: &[f64],
        monitor: &dyn Monitor,
    ) -> Result<bool, Failure> {
        let is_definite = AtomicBool::new(true);
        self.scales = scales.to_vec();
        self.root.factorise(&matrix.values, scales, Some(&is_definite), monitor)?;
        Ok(is_definite.into_inner())
    }
}

impl Front {
    fn plan(tree: &Tree, matrix: &Csr<f64>, of_node: &Unknowns) -> Self {
        let [own, border] = [&tree.own, &tree.border].map(|nodes| {
            let mut unknowns = Vec::new();
            nodes.iter().for_each(|&node| of_node(node, &mut unknowns));
            unknowns.sort_unstable();
            unknowns
        });
        let place = |unknown: u32| {
            own.binary_search(&unknown)
                .or_else(|_| border.binary_search(&unknown).map(|at| own.len() + at))
                .ok()
                .map(|at| at as u32)
        };
        let mut halves: Vec<Self> = tree.halves.par_iter().map(|half| Self::plan(half, matrix, of_node)).collect();
        for half in &mut halves {
            half.places = half.unknowns[half.own..].iter().filter_map(|&unknown| place(unknown)).collect();
        }
        let mut sources = Vec::new();
        for (i, &row) in (0..).zip(&own) {
            for at in matrix.span(row as usize) {
                let Some(j) = place(matrix.columns[at]) else { continue };
                let mirrored =
                    (j as usize >= own.len()).then(|| matrix.position(matrix.columns[at] as usize, row as usize));
                sources.push([at as u32, i, j]);
                sources.extend(mirrored.flatten().map(|at| [at as u32, j, i]));
            }
        }
        let entries =
            own.len() * (own.len() + 2 * border.len()) + halves.iter().map(|half| half.entries).sum::<usize>();
        let unknowns = [&own[..], &border].concat();
        Self { work: vec![0.0; unknowns.len()], unknowns, own: own.len(), halves, entries, sources, ..Self::default() }
    }

    /// Returns what the front above gets, by columns.
    fn factorise(
        &mut self,
        values: &[f64],
        scales: &[f64],
        is_definite: Option<&AtomicBool>,
        monitor: &dyn Monitor,
    ) -> Result<Vec<f64>, Failure> {
        let updates = self.halves.par_iter_mut().map(|half| half.factorise(values, scales, is_definite, monitor));
        let updates = updates.collect::<Result<Vec<_>, _>>()?;
        monitor.poll()?;
        let (size, own) = (self.unknowns.len(), self.own);
        let (border, left, upper) = (size - own, &mut self.left, &mut self.upper);
        for (part, length) in [(&mut *left, size * own), (&mut *upper, own * border)] {
            part.clear();
            part.resize(length, 0.0);
        }
        let mut update = vec![0.0; border * border];
        let mut add = |i: usize, j: usize, value: f64| match (i.checked_sub(own), j.checked_sub(own)) {
            (_, None) => left[i + size * j] += value,
            (None, Some(j)) => upper[i + own * j] += value,
            (Some(i), Some(j)) => update[i + border * j] += value,
        };
        let scale = |place: u32| scales[self.unknowns[place as usize] as usize];
        let mut lacks_diagonal = vec![true; own];
        for &[at, i, j] in &self.sources {
            add(i as usize, j as usize, scale(i) * values[at as usize] * scale(j));
            if i == j {
                lacks_diagonal[i as usize] = values[at as usize] == 0.0;
            }
        }
        (0..own).filter(|&i| lacks_diagonal[i]).for_each(|i| add(i, i, -REGULARISATION));
        for (half, of_half) in self.halves.iter().zip(updates) {
            for (&j, column) in half.places.iter().zip(of_half.chunks_exact(half.places.len().max(1))) {
                half.places.iter().zip(column).for_each(|(&i, &value)| add(i as usize, j as usize, value));
            }
        }
        if let Some(is_definite) = is_definite.filter(|_| own > 0) {
            let symmetric = Mat::from_fn(own, own, |i, j| self.left[i + size * j] + self.left[j + size * i]);
            is_definite.fetch_and(symmetric.llt(Side::Lower).is_ok(), Ordering::Relaxed);
        }
        if own > 0 {
            self.eliminate(&mut update);
        }
        Ok(update)
    }

    fn eliminate(&mut self, update: &mut [f64]) {
        let (size, own) = (self.unknowns.len(), self.own);
        let (border, par) = (size - own, if size >= LARGE_FRONT { Par::rayon(SPLIT) } else { Par::Seq });
        let (mut pivots, mut lower) =
            MatMut::from_column_major_slice_mut(&mut self.left, size, own).split_at_row_mut(own);
        let mut scratch = MemBuffer::new(lu_in_place_scratch::<usize, f64>(own, own, par, Default::default()));
        self.row_order.resize(own, 0);
        lu_in_place(
            pivots.as_mut(),
            &mut self.row_order,
            &mut vec![0; own],
            par,
            MemStack::new(&mut scratch),
            Default::default(),
        );
        self.upper.chunks_exact_mut(own).for_each(|column| reorder(column, &self.row_order, &mut self.work));
        let mut upper = MatMut::from_column_major_slice_mut(&mut self.upper, own, border);
        solve_unit_lower_triangular_in_place(pivots.as_ref(), upper.as_mut(), par);
        solve_lower_triangular_in_place(pivots.as_ref().transpose(), lower.as_mut().transpose_mut(), par);
        let update = MatMut::from_column_major_slice_mut(update, border, border);
        matmul(update, Accum::Add, lower.as_ref(), upper.as_ref(), -1.0, par);
    }

    fn for_halves(halves: &mut [Self], entries: usize, task: &(dyn Fn(&mut Self) + Sync)) {
        if entries < SMALL_TREE { halves.iter_mut().for_each(task) } else { halves.par_iter_mut().for_each(task) }
    }

    fn forward(&mut self, r: &[f64], scales: &[f64]) {
        Self::for_halves(&mut self.halves, self.entries, &|half| half.forward(r, scales));
        let (work, own) = (&mut self.work[..], self.own);
        work[own..].fill(0.0);
        work[..own].iter_mut().zip(&self.unknowns).for_each(|(entry, &i)| *entry = scales[i as usize] * r[i as usize]);
        for half in &self.halves {
            half.places.iter().zip(&half.work[half.own..]).for_each(|(&place, value)| work[place as usize] += value);
        }
        crate::base::parallel::with_scratch(own, |copy| reorder(&mut work[..own], &self.row_order, copy));
        vectorised!(for (j, column) in self.left.chunks_exact(work.len().max(1)).enumerate() {
            let (known, rest) = work.split_at_mut(j + 1);
            block_add_scaled(rest, -known[j], &column[j + 1..]);
        });
    }

    /// The border's part of `work` holds its solution.
    fn backward(&mut self) {
        let size = self.work.len().max(1);
        let (own, border) = self.work.split_at_mut(self.own);
        vectorised!({
            for (column, known) in self.upper.chunks_exact(self.own.max(1)).zip(&*border) {
                block_add_scaled(own, -known, column);
            }
            for (j, column) in self.left.chunks_exact(size).enumerate().rev() {
                let (rest, known) = own.split_at_mut(j);
                known[0] /= column[j];
                block_add_scaled(rest, -known[0], &column[..j]);
            }
        });
        Self::for_halves(&mut self.halves, self.entries, &|half| {
            half.work[half.own..]
                .iter_mut()
                .zip(&half.places)
                .for_each(|(entry, &place)| *entry = self.work[place as usize]);
            half.backward();
        });
    }

    fn write(&self, z: &mut [f64], scales: &[f64]) {
        self.unknowns[..self.own]
            .iter()
            .zip(&self.work)
            .for_each(|(&i, value)| z[i as usize] = scales[i as usize] * value);
        self.halves.iter().for_each(|half| half.write(z, scales));
    }
}

fn reorder(values: &mut [f64], order: &[usize], copy: &mut [f64]) {
    copy[..values.len()].copy_from_slice(values);
    values.iter_mut().zip(order).for_each(|(value, &from)| *value = copy[from]);
}

impl Preconditioner for Frontal {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        self.root.forward(r, &self.scales);
        self.root.backward();
        z.fill(0.0);
        self.root.write(z, &self.scales);
    }
}
