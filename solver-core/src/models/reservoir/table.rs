//! K functions of one variable, linear between the rows of a table.

use std::array::from_fn;

use crate::base::dual::Dual;

#[derive(Clone, Default)]
pub(super) struct Table<const K: usize> {
    arguments: Vec<f64>,
    /// Each function's value, and its slope up to the next row.
    rows: Vec<[[f64; 2]; K]>,
}

impl<const K: usize> Table<K> {
    /// There is at least one row, and the arguments rise.
    pub fn new(rows: &[(f64, [f64; K])]) -> Self {
        let slope = |row: usize, k: usize| match rows[row.min(rows.len().saturating_sub(2))..] {
            [from, to, ..] => (to.1[k] - from.1[k]) / (to.0 - from.0),
            _ => 0.0,
        };
        Self {
            arguments: rows.iter().map(|row| row.0).collect(),
            rows: (0..rows.len()).map(|row| from_fn(|k| [rows[row].1[k], slope(row, k)])).collect(),
        }
    }

    pub fn arguments(&self) -> &[f64] {
        &self.arguments
    }

    pub fn ends(&self) -> [f64; 2] {
        [self.arguments[0], self.arguments[self.arguments.len() - 1]]
    }

    /// The last row at or below x, or else the first.
    #[inline(always)]
    pub fn row_at(&self, x: f64) -> usize {
        self.arguments.partition_point(|&argument| argument <= x).saturating_sub(1)
    }

    /// Past the ends, the lines go on.
    #[inline(always)]
    pub fn extended<const D: usize>(&self, x: Dual<D>) -> [Dual<D>; K] {
        let row = self.row_at(x.value);
        let (past, row) = (x.value - self.arguments[row], &self.rows[row]);
        from_fn(|k| x.scaled(row[k][0] + past * row[k][1], row[k][1]))
    }

    /// Past the ends, the functions are constant.
    #[inline(always)]
    pub fn clamped<const D: usize>(&self, x: Dual<D>) -> [Dual<D>; K] {
        let [first, last] = self.ends();
        self.extended(if (first..=last).contains(&x.value) { x } else { x.value.clamp(first, last).into() })
    }

    pub fn at(&self, x: f64) -> [f64; K] {
        self.clamped::<0>(x.into()).map(|value| value.value)
    }
}
