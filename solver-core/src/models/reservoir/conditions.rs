//! The reservoir at one moment, as its equations see it.

use super::medium::{Medium, State};

#[derive(Clone, Copy)]
pub(super) struct Conditions<'a> {
    pub medium: &'a Medium,
    /// The unknowns of the cells.
    pub x: &'a [f64],
    /// The most gas that each cell's oil may take up.
    pub ceilings: &'a [f64],
    /// The mean B of each phase. Times this, a component's balance is one of reservoir volume, roughly.
    pub scales: [f64; 3],
}

impl Conditions<'_> {
    #[inline(always)]
    pub fn state<const D: usize>(&self, cell: usize) -> State<D> {
        self.medium.state(cell, self.medium.unknowns(self.x, cell), self.ceilings[cell])
    }

    pub fn plain_state(&self, cell: usize) -> State<0> {
        self.state(cell)
    }

    pub fn full_state(&self, cell: usize) -> State<3> {
        self.state(cell)
    }
}
