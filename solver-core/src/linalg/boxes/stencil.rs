//! The one loop over the seven-point stencil, behind products, residuals and relaxation.

use std::ops::Range;

use super::weights::{Even, Stretched, Varying, Weights, part, parts};
use super::{BoxOperator, Coefficients};
use crate::base::lanes::{At, Lanes, WIDTH, keep_as_written};
use crate::base::parallel::{BLOCK, for_chunks, vectorised, with_scratch};

/// The unknowns of a plane that a sweep works on at a time, so that all it reuses stays in the second cache.
const TILE: usize = 4096;
const FEWEST_ROWS_IN_TILE: usize = 8;

/// What the stencil gives at some unknowns: (A u)_p = diagonal × centre - neighbours.
pub(super) struct Point<const N: usize> {
    rhs: Lanes<N>,
    centre: Lanes<N>,
    neighbours: Lanes<N>,
    diagonal: Lanes<N>,
}

impl<const N: usize> Point<N> {
    #[inline(always)]
    fn residual(&self) -> Lanes<N> {
        self.rhs + (self.neighbours - self.diagonal * self.centre)
    }
}

/// What becomes of a point.
pub(super) trait Rule: Copy + Sync {
    /// Whether spacings that differ only by rounding may count as equal.
    const IS_APPROXIMATE: bool;

    /// `parity` is that of the first unknown's i + j + k.
    fn value<const N: usize>(self, parity: usize, point: Point<N>) -> Lanes<N>;
}

macro_rules! rule {
    ($name:ident, $is_approximate:literal, |$point:ident| $value:expr) => {
        #[derive(Clone, Copy)]
        pub(super) struct $name;

        impl Rule for $name {
            const IS_APPROXIMATE: bool = $is_approximate;

            #[inline(always)]
            fn value<const N: usize>(self, _: usize, $point: Point<N>) -> Lanes<N> {
                $value
            }
        }
    };
}
rule!(Product, false, |point| point.diagonal * point.centre - point.neighbours);
rule!(Residual, false, |point| point.residual());
rule!(RoughResidual, true, |point| point.residual());
rule!(Magnitudes, true, |point| (point.diagonal * point.centre).abs() + point.neighbours.abs());

/// Relaxes the unknowns of one colour and keeps the others.
#[derive(Clone, Copy)]
struct Colour(usize);

impl Rule for Colour {
    const IS_APPROXIMATE: bool = true;

    #[inline(always)]
    fn value<const N: usize>(self, parity: usize, point: Point<N>) -> Lanes<N> {
        let shares = At(0).of(&[[1.0, 0.0, 1.0, 0.0], [0.0, 1.0, 0.0, 1.0]][(parity + self.0) & 1]);
        (1.0 - shares) * point.centre + shares * (1.0 / point.diagonal) * (point.rhs + point.neighbours)
    }
}

/// The same where u is zero, which needs no neighbours.
#[derive(Clone, Copy)]
struct FromZero(Colour);

impl Rule for FromZero {
    const IS_APPROXIMATE: bool = true;

    #[inline(always)]
    fn value<const N: usize>(self, parity: usize, point: Point<N>) -> Lanes<N> {
        self.0.value(parity, Point { centre: Lanes([0.0; N]), neighbours: Lanes([0.0; N]), ..point })
    }
}

/// A row of u, and those beside it: south, north, bottom and top.
#[derive(Clone, Copy)]
struct Rows<'a> {
    here: &'a [f64],
    beside: [&'a [f64]; 4],
}

impl BoxOperator {
    /// Planes in one task. No result depends on it.
    pub(super) fn slab(&self) -> usize {
        self.lines[2].len().div_ceil(2 * rayon::current_num_threads()).max((2 * BLOCK).div_ceil(self.plane_size()))
    }

    /// Zeros if the array or the row is not there.
    #[inline(always)]
    fn row<'a>(&'a self, u: Option<&'a [f64]>, j: Option<usize>, k: Option<usize>) -> &'a [f64] {
        let (Some(u), Some(j), Some(k)) = (u, j, k) else { return &self.zeros };
        &u[(j + k * self.lines[1].len()) * self.zeros.len()..][..self.zeros.len()]
    }

    #[inline(always)]
    fn map_row_of(&self, b: &[f64], u: Option<&[f64]>, [j, k]: [usize; 2], out: &mut [f64], rule: impl Rule) {
        let [_, y, z] = &self.lines;
        let beside = [
            self.row(u, y.neighbour(j, 0), Some(k)),
            self.row(u, y.neighbour(j, 1), Some(k)),
            self.row(u, Some(j), z.neighbour(k, 0)),
            self.row(u, Some(j), z.neighbour(k, 1)),
        ];
        self.map_row(b, Rows { here: self.row(u, Some(j), Some(k)), beside }, [j, k], out, rule);
    }

    /// out = the rule's value for the stencil of u.
    pub(super) fn map(&self, b: &[f64], u: &[f64], out: &mut [f64], rule: impl Rule) {
        for_chunks(out, self.slab() * self.plane_size(), &|first, out| {
            for (k, out) in (first / self.plane_size()..).zip(out.chunks_mut(self.plane_size())) {
                self.map_plane(b, u, k, out, rule);
            }
        });
    }

    pub(super) fn map_plane(&self, b: &[f64], u: &[f64], k: usize, out: &mut [f64], rule: impl Rule) {
        vectorised!(for (j, out) in out.chunks_mut(self.zeros.len()).enumerate() {
            self.map_row_of(b, Some(u), [j, k], out, rule);
        });
    }

    /// r = b - A u, for the A that [`Self::relax`] sees.
    pub fn residual_of_sweep(&self, b: &[f64], u: &[f64], r: &mut [f64]) {
        self.map(b, u, r, RoughResidual);
    }

    /// One red-black Gauss-Seidel sweep from `u` (zero if absent) into `out`, starting with colour 0 or 1.
    ///
    /// Both colours are done in one pass over memory.
    pub fn relax(&self, b: &[f64], u: Option<&[f64]>, out: &mut [f64], first_colour: usize) {
        let colours = [first_colour, 1 - first_colour].map(Colour);
        let [nx, ny, _] = self.shape();
        let rows = ny.div_ceil(ny.div_ceil((TILE / nx).max(FEWEST_ROWS_IN_TILE)));
        for_chunks(out, self.slab() * self.plane_size(), &|first, out| {
            with_scratch(3 * (rows + 2) * nx, |scratch| {
                for j in (0..ny).step_by(rows) {
                    let tile = Tile { operator: self, b, u, rows: j..ny.min(j + rows), colours };
                    tile.relax(first / self.plane_size(), out, scratch);
                }
            });
        });
    }

    #[inline(always)]
    fn map_row<R: Rule>(&self, b: &[f64], rows: Rows, [j, k]: [usize; 2], out: &mut [f64], rule: R) {
        let [x, y, z] = &self.lines;
        let (n, number) = (x.len(), j + y.len() * k);
        let row = Row { b: &b[number * n..][..n], rows, is_periodic: x.is_periodic(), parity: j + k, rule };
        match &self.coefficients {
            Coefficients::Constant { diffusion, reaction } => {
                let area = y.widths[j] * z.widths[k];
                let (over_y, over_z) = (diffusion[1] * z.widths[k], diffusion[2] * y.widths[j]);
                let across =
                    [over_y * y.links[j], over_y * y.links[j + 1], over_z * z.links[k], over_z * z.links[k + 1]];
                let own = across[0] + across[1] + across[2] + across[3] + reaction * area;
                let (west, east, along) = (&x.links[..n], &x.links[1..], diffusion[0] * area);
                let stretched = Stretched { west, east, widths: &x.widths, along, across, own };
                if R::IS_APPROXIMATE && self.evenly_spaced > 1 {
                    let (along, width) = (along * x.links[1], x.widths[1]);
                    let across = across.map(|weight| weight * width);
                    let (inner, diagonal) = (1..self.evenly_spaced, 2.0 * along + own * width);
                    match y.len() {
                        1 => row.map(out, inner, Even::<true> { along, across, diagonal }, stretched),
                        _ => row.map(out, inner, Even::<false> { along, across, diagonal }, stretched),
                    }
                } else {
                    row.map(out, 1..n.max(2) - 1, stretched, stretched);
                }
            }
            Coefficients::Variable { weights, reaction } => {
                let [wx, wy, wz] = &**weights;
                let (south, bottom) = (&wy[(number + k) * n..], &wz[number * n..]);
                let varying = Varying {
                    west: &wx[number * (n + 1)..],
                    east: &wx[number * (n + 1) + 1..],
                    across: [south, &south[n..], bottom, &bottom[y.len() * n..]],
                    own: reaction.as_deref().map_or(&self.zeros, |reaction| &reaction[number * n..]),
                };
                row.map(out, 1..n.max(2) - 1, varying, varying);
            }
        }
    }
}

/// Some rows of every plane, during a sweep.
struct Tile<'a> {
    operator: &'a BoxOperator,
    b: &'a [f64],
    u: Option<&'a [f64]>,
    rows: Range<usize>,
    colours: [Colour; 2],
}

impl Tile<'_> {
    /// `out` holds whole planes from `first_plane` on. Three half-relaxed ones move along with the sweep.
    fn relax(&self, first_plane: usize, out: &mut [f64], scratch: &mut [f64]) {
        let ([x, _, z], size) = (&self.operator.lines, scratch.len() / 3);
        let (mut below, rest) = scratch.split_at_mut(size);
        let (mut here, mut above) = rest.split_at_mut(size);
        let (n, slots) = (x.len(), 0..self.rows.len() + 2);
        for slot in slots.clone() {
            self.first_half(slot, z.neighbour(first_plane, 0), below);
            self.first_half(slot, Some(first_plane), here);
        }
        for (k, out) in (first_plane..).zip(out.chunks_mut(self.operator.plane_size())) {
            // The halves take turns row by row, so that memory is busy during both.
            for slot in slots.clone() {
                self.first_half(slot, z.neighbour(k, 1), above);
                if (1..=self.rows.len()).contains(&slot) {
                    self.second_half(slot, k, [below, here, above], &mut out[(self.rows.start + slot - 1) * n..]);
                }
            }
            (below, here, above) = (here, above, below);
        }
    }

    /// The slots of a half-relaxed plane hold the tile's rows, between the two rows around them.
    fn first_half(&self, slot: usize, k: Option<usize>, plane: &mut [f64]) {
        let [x, y, _] = &self.operator.lines;
        let j = match slot {
            0 => y.neighbour(self.rows.start, 0),
            _ if slot > self.rows.len() => y.neighbour(self.rows.end - 1, 1),
            _ => Some(self.rows.start + slot - 1),
        };
        let (Some(j), out) = (j, &mut plane[slot * x.len()..][..x.len()]) else { return };
        let Some(k) = k else { return out.fill(0.0) };
        match self.u {
            Some(u) => vectorised!(self.operator.map_row_of(self.b, Some(u), [j, k], out, self.colours[0])),
            None => vectorised!(self.operator.map_row_of(self.b, None, [j, k], out, FromZero(self.colours[0]))),
        }
    }

    fn second_half(&self, slot: usize, k: usize, [below, here, above]: [&[f64]; 3], out: &mut [f64]) {
        vectorised!({
            let ([x, y, _], zeros) = (&self.operator.lines, &self.operator.zeros[..]);
            let (n, j) = (x.len(), self.rows.start + slot - 1);
            let south = if y.neighbour(j, 0).is_some() { &here[(slot - 1) * n..] } else { zeros };
            let north = if y.neighbour(j, 1).is_some() { &here[(slot + 1) * n..] } else { zeros };
            let rows =
                Rows { here: &here[slot * n..][..n], beside: [south, north, &below[slot * n..], &above[slot * n..]] };
            self.operator.map_row(self.b, rows, [j, k], out, self.colours[1]);
        });
    }
}

struct Row<'a, R> {
    b: &'a [f64],
    rows: Rows<'a>,
    is_periodic: bool,
    parity: usize,
    rule: R,
}

impl<R: Rule> Row<'_, R> {
    /// The unknowns `inner` have a neighbour on both sides and the weights `inside`. The others have `elsewhere`.
    #[inline(always)]
    fn map(&self, out: &mut [f64], inner: Range<usize>, inside: impl Weights, elsewhere: impl Weights) {
        let (u, n, len) = (self.rows.here, self.b.len(), inner.len());
        let (before, after) = if self.is_periodic { (u[n - 1], u[0]) } else { (0.0, 0.0) };
        for i in (0..1).chain(if len < WIDTH { 1 } else { inner.end }..n) {
            let (at, west, east) = (At::<1>(i), if i > 0 { u[i - 1] } else { before }, *u.get(i + 1).unwrap_or(&after));
            let (neighbours, diagonal) = elsewhere.apply(at, [at.all(west), at.all(east)], self.rows.beside);
            let point = Point { rhs: at.of(self.b), centre: at.of(u), neighbours, diagonal };
            at.set(out, self.rule.value(self.parity + i, point));
        }
        if len < WIDTH {
            return;
        }
        let (west, centre, east) = (&u[..len], &u[1..][..len], &u[2..][..len]);
        let (b, beside, out, inside) =
            (part(self.b, len), parts(self.rows.beside, len), &mut out[1..][..len], inside.part(len));
        let (rule, parity) = (self.rule, self.parity + 1);
        let mut group = inlined(
            #[inline(always)]
            |at: At<WIDTH>, parity: usize| {
                at.look_ahead(b);
                at.look_ahead(beside[3]);
                at.look_ahead(out);
                let (neighbours, diagonal) = inside.apply(at, [at.of(west), at.of(east)], beside);
                at.set(out, rule.value(parity, Point { rhs: at.of(b), centre: at.of(centre), neighbours, diagonal }));
                keep_as_written();
            },
        );
        // The first and the last group overlap the others, which then start at multiples of the width.
        group(At(0), parity);
        for number in 1..(len + 1) / WIDTH {
            group(At(number * WIDTH - 1), parity + 1);
        }
        group(At(len - WIDTH), parity + len);
    }
}

/// A closure can be marked for inlining only where it is an argument.
#[inline(always)]
fn inlined<F>(closure: F) -> F {
    closure
}
