//! The weights of the stencil along one row, in three forms from the cheapest to the most general.

use crate::base::lanes::{At, Lanes};

pub(super) trait Weights: Copy {
    /// The weighted sum of the neighbours, and the diagonal. `beside` are the rows south, north, bottom and top.
    fn apply<const N: usize>(self, at: At<N>, west_east: [Lanes<N>; 2], beside: [&[f64]; 4]) -> (Lanes<N>, Lanes<N>);

    /// Those of the `len` unknowns after the first. Rows of one length need no bounds checks in the loop.
    fn part(self, len: usize) -> Self;
}

#[inline(always)]
pub(super) fn part(row: &[f64], len: usize) -> &[f64] {
    &row[1..][..len]
}

#[inline(always)]
pub(super) fn parts([a, b, c, d]: [&[f64]; 4], len: usize) -> [&[f64]; 4] {
    [part(a, len), part(b, len), part(c, len), part(d, len)]
}

#[inline(always)]
fn sum_across<const N: usize>(at: At<N>, weights: [f64; 4], rows: [&[f64]; 4]) -> Lanes<N> {
    (weights[0] * at.of(rows[0]) + weights[1] * at.of(rows[1]))
        + (weights[2] * at.of(rows[2]) + weights[3] * at.of(rows[3]))
}

/// Constant coefficients on an even spacing. A `FLAT` grid has no rows to the south and north.
#[derive(Clone, Copy)]
pub(super) struct Even<const FLAT: bool> {
    pub along: f64,
    pub across: [f64; 4],
    pub diagonal: f64,
}

impl<const FLAT: bool> Weights for Even<FLAT> {
    #[inline(always)]
    fn apply<const N: usize>(self, at: At<N>, [w, e]: [Lanes<N>; 2], beside: [&[f64]; 4]) -> (Lanes<N>, Lanes<N>) {
        let across = match FLAT {
            true => self.across[2] * at.of(beside[2]) + self.across[3] * at.of(beside[3]),
            false => sum_across(at, self.across, beside),
        };
        (self.along * (w + e) + across, at.all(self.diagonal))
    }

    #[inline(always)]
    fn part(self, _: usize) -> Self {
        self
    }
}

/// Constant coefficients on any spacing. `along` is for a unit link, and `across` and `own` are for a unit width.
#[derive(Clone, Copy)]
pub(super) struct Stretched<'a> {
    pub west: &'a [f64],
    pub east: &'a [f64],
    pub widths: &'a [f64],
    pub along: f64,
    pub across: [f64; 4],
    pub own: f64,
}

impl Weights for Stretched<'_> {
    #[inline(always)]
    fn apply<const N: usize>(self, at: At<N>, [w, e]: [Lanes<N>; 2], beside: [&[f64]; 4]) -> (Lanes<N>, Lanes<N>) {
        let (west, east, width) = (at.of(self.west), at.of(self.east), at.of(self.widths));
        (
            self.along * (west * w + east * e) + width * sum_across(at, self.across, beside),
            self.along * (west + east) + self.own * width,
        )
    }

    #[inline(always)]
    fn part(self, len: usize) -> Self {
        Self { west: part(self.west, len), east: part(self.east, len), widths: part(self.widths, len), ..self }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Varying<'a> {
    pub west: &'a [f64],
    pub east: &'a [f64],
    pub across: [&'a [f64]; 4],
    pub own: &'a [f64],
}

impl Weights for Varying<'_> {
    #[inline(always)]
    fn apply<const N: usize>(self, at: At<N>, [w, e]: [Lanes<N>; 2], beside: [&[f64]; 4]) -> (Lanes<N>, Lanes<N>) {
        let (west, east, south, north) =
            (at.of(self.west), at.of(self.east), at.of(self.across[0]), at.of(self.across[1]));
        at.look_ahead(self.west);
        at.look_ahead(self.across[1]);
        at.look_ahead(self.across[3]);
        let (bottom, top) = (at.of(self.across[2]), at.of(self.across[3]));
        let sides = (south * at.of(beside[0]) + north * at.of(beside[1]))
            + (bottom * at.of(beside[2]) + top * at.of(beside[3]));
        ((west * w + east * e) + sides, (west + east) + ((south + north) + (bottom + top)) + at.of(self.own))
    }

    #[inline(always)]
    fn part(self, len: usize) -> Self {
        let (west, east, own) = (part(self.west, len), part(self.east, len), part(self.own, len));
        Self { west, east, across: parts(self.across, len), own }
    }
}
