//! Quantities that are linear in the unknowns.

/// The column of the term that has no unknown.
pub(crate) const CONSTANT: usize = crate::linalg::csr::MAX_INDEX - 1;

/// A sum of weights, each times the unknown of its column. A column may come more than once.
#[derive(Clone, Default)]
pub(crate) struct Form(pub Vec<(usize, f64)>);

impl Form {
    pub fn constant(value: f64) -> Self {
        Self(vec![(CONSTANT, value)])
    }

    pub fn unknown(column: usize) -> Self {
        Self(vec![(column, 1.0)])
    }

    #[inline]
    pub fn push(&mut self, column: usize, weight: f64) {
        if weight != 0.0 {
            self.0.push((column, weight));
        }
    }

    pub fn add(&mut self, factor: f64, other: &Self) {
        other.0.iter().for_each(|&(column, weight)| self.push(column, factor * weight));
    }

    pub fn value(&self, x: &[f64]) -> f64 {
        self.0.iter().map(|&(column, weight)| if column == CONSTANT { weight } else { weight * x[column] }).sum()
    }
}
