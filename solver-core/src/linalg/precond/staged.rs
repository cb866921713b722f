//! A matrix renumbered into stages whose unknowns are not coupled to each other, so that a
//! Gauss-Seidel sweep over a stage is a parallel loop.

use std::ops::Range;

use serde_json::Value;

use super::Preconditioner;
use crate::base::parallel::{BLOCK, for_chunks, generate};
use crate::base::stop::Failure;
use crate::linalg::assemble::{places, select};
use crate::linalg::csr::{Csr, sparse_dot};

/// Which entries of a row a sweep sums: those of earlier stages, of later ones, or both.
pub(super) const LOWER: u8 = 1;
pub(super) const UPPER: u8 = 2;
pub(super) const BOTH: u8 = LOWER | UPPER;

pub(super) struct Staged {
    pub matrix: Csr<f64>,
    pub stages: Vec<Range<usize>>,
    /// Where each row's diagonal is stored.
    diagonals: Vec<u32>,
}

impl Staged {
    /// Every diagonal entry must be stored.
    pub fn new(matrix: Csr<f64>, lengths: impl Iterator<Item = usize>) -> Self {
        let position = |i: usize| matrix.position(i, i).expect("the diagonal is stored") as u32;
        let diagonals = generate(matrix.rows(), position);
        Self { matrix, stages: consecutive(lengths), diagonals }
    }

    #[inline(always)]
    pub fn diagonal(&self, i: usize) -> f64 {
        self.matrix.values[self.diagonals[i] as usize]
    }

    /// x_i = f(i, x_i, Σ a_ij x_j) for each unknown of a stage.
    pub fn sweep<const SIDES: u8>(&self, stage: usize, x: &mut [f64], f: impl Fn(usize, f64, f64) -> f64 + Sync) {
        let (Range { start, end }, Csr { columns, values, .. }) = (self.stages[stage].clone(), &self.matrix);
        let (before, rest) = x.split_at_mut(start);
        let (own, after) = rest.split_at_mut(end - start);
        for_chunks(own, BLOCK / 2, &|first, own| {
            for (i, x) in (start + first..).zip(own) {
                let (span, diagonal, mut sum) = (self.matrix.span(i), self.diagonals[i] as usize, 0.0);
                if SIDES & LOWER != 0 {
                    sum += sparse_dot(&columns[span.start..diagonal], &values[span.start..diagonal], before);
                }
                if SIDES & UPPER != 0 {
                    let entries = columns[diagonal + 1..span.end].iter().zip(&values[diagonal + 1..span.end]);
                    sum += entries.map(|(&j, a)| a * after[j as usize - end]).sum::<f64>();
                }
                *x = f(i, *x, sum);
            }
        });
    }
}

pub(super) fn consecutive(lengths: impl Iterator<Item = usize>) -> Vec<Range<usize>> {
    lengths.scan(0, |end, length| Some(std::mem::replace(end, *end + length)..*end)).collect()
}

/// A preconditioner that works in a numbering of its own.
pub(super) struct Renumbered<P> {
    order: Vec<u32>,
    places: Vec<u32>,
    inner: P,
    rhs: Vec<f64>,
    solution: Vec<f64>,
}

impl<P> Renumbered<P> {
    /// `build` gets the matrix with its unknowns in `order`.
    pub fn new(
        matrix: &Csr<f64>,
        order: Vec<u32>,
        build: impl FnOnce(Csr<f64>) -> Result<P, Failure>,
    ) -> Result<Self, Failure> {
        let (size, places) = (order.len(), places(&order, order.len()));
        let inner = build(select(matrix, &order, size, |j| Some(places[j] as usize))?)?;
        Ok(Self { order, places, inner, rhs: vec![0.0; size], solution: vec![0.0; size] })
    }
}

impl<P: Preconditioner> Preconditioner for Renumbered<P> {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        gather(r, &self.order, &mut self.rhs);
        self.inner.apply(&self.rhs, &mut self.solution);
        gather(&self.solution, &self.places, z);
    }

    fn hierarchy(&self) -> Vec<(usize, usize)> {
        self.inner.hierarchy()
    }

    fn figures(&self) -> Vec<(&'static str, Value)> {
        self.inner.figures()
    }
}

pub(super) fn gather(source: &[f64], indices: &[u32], target: &mut [f64]) {
    for_chunks(target, BLOCK, &|first, target| {
        target.iter_mut().zip(&indices[first..]).for_each(|(target, &i)| *target = source[i as usize]);
    });
}
