//! An operator that is kept as its elements' matrices and never assembled (Davis and Carey 2000, section 4).
//!
//! ```text
//! A x = Σ B_eᵀ A_e B_e x,    where B_e picks the nodes of element e
//! ```

use super::element::add_product;
use super::space::{Space, Transfer};
use crate::base::parallel::for_chunks;
use crate::base::stop::Failure;
use crate::linalg::assemble::from_unordered_rows;
use crate::linalg::csr::Csr;
use crate::linalg::operator::Operator;

/// Adds an element's matrix to zeros.
pub(crate) type WriteMatrix<'a> = dyn Fn(usize, &mut [f64]) + Sync + 'a;

pub(crate) struct ElementMatrices<'a> {
    pub space: &'a Space,
    /// The nodes whose values are given. Their rows and columns have only a diagonal.
    pub fixed: Vec<bool>,
    entries: Vec<f64>,
}

impl<'a> ElementMatrices<'a> {
    pub fn new(space: &'a Space, fixed: Vec<bool>, write: &WriteMatrix) -> Self {
        let size = space.nodes_per_element();
        let mut entries = vec![0.0; space.element_count() * size * size];
        for_chunks(&mut entries, space.elements_per_task() * size * size, &|first, entries| {
            for (element, matrix) in (first / (size * size)..).zip(entries.chunks_mut(size * size)) {
                write(element, matrix);
                fix(matrix, size, space.nodes_of(element).map(|node| fixed[node]));
            }
        });
        Self { space, fixed, entries }
    }

    fn of(&self, element: usize) -> &[f64] {
        let entries = self.space.nodes_per_element().pow(2);
        &self.entries[element * entries..][..entries]
    }

    /// Pᵀ A P on a space of lower degree. Nodes are fixed by whole sides of elements, or at corners.
    pub fn restricted(&self, lower: &'a Space, transfer: &Transfer) -> Self {
        let higher = |index: usize| index / lower.degree * self.space.degree + index % lower.degree;
        let is_fixed =
            |node| self.fixed[higher(node % lower.shape[0]) + higher(node / lower.shape[0]) * self.space.shape[0]];
        let fixed = (0..lower.node_count()).map(is_fixed).collect();
        Self::new(lower, fixed, &|element, matrix| transfer.restrict_matrix(self.of(element), matrix))
    }

    pub fn diagonal(&self) -> Vec<f64> {
        let mut diagonal = vec![0.0; self.space.node_count()];
        self.space.sum_over_elements(&mut diagonal, &|element, out| {
            let entries = self.of(element).iter().step_by(out.len() + 1);
            out.iter_mut().zip(entries).for_each(|(out, entry)| *out = *entry);
        });
        diagonal
    }

    pub fn assemble(&self) -> Result<Csr<f64>, Failure> {
        let (space, size) = (self.space, self.space.nodes_per_element());
        from_unordered_rows((space.node_count(), space.node_count()), |node| {
            let row = |(element, row): (usize, usize)| {
                space.nodes_of(element).zip(self.of(element)[row * size..].iter().copied())
            };
            space.elements_at(node).flat_map(row).filter(|&(_, entry)| entry != 0.0)
        })
    }
}

pub(crate) fn clear_fixed(values: &mut [f64], fixed: &[bool]) {
    values.iter_mut().zip(fixed).filter(|(_, is_fixed)| **is_fixed).for_each(|(value, _)| *value = 0.0);
}

/// Leaves only a unit diagonal in the rows and columns of an element's fixed unknowns.
fn fix(matrix: &mut [f64], size: usize, fixed: impl Iterator<Item = bool>) {
    for (i, _) in fixed.enumerate().filter(|&(_, is_fixed)| is_fixed) {
        matrix[i * size..][..size].fill(0.0);
        matrix[i..].iter_mut().step_by(size).for_each(|entry| *entry = 0.0);
        matrix[i * size + i] = 1.0;
    }
}

impl Operator for ElementMatrices<'_> {
    fn apply(&self, x: &[f64], y: &mut [f64]) {
        self.space.sum_over_elements(y, &|element, out| {
            add_product(self.of(element), &self.space.gather(element, x), out);
        });
    }
}
