//! The one loop over the seven-point stencil, behind products, residuals and relaxation.

use rayon::prelude::*;

use super::{BoxOperator, Coefficients};
use crate::base::parallel::{BLOCK, for_chunks, vectorised, with_scratch};

/// What the stencil gives at one unknown: (A u)_p = diagonal × centre - neighbours.
pub(super) struct Point {
    pub rhs: f64,
    pub centre: f64,
    pub neighbours: f64,
    pub diagonal: f64,
}

/// The planes below, at and above the one that is computed.
type Planes<'a> = [&'a [f64]; 3];

impl BoxOperator {
    /// Planes in one task. No result depends on it.
    fn slab(&self) -> usize {
        self.lines[2].len().div_ceil(2 * rayon::current_num_threads()).max((2 * BLOCK).div_ceil(self.plane_size()))
    }

    fn plane<'a>(&'a self, u: Option<&'a [f64]>, k: Option<usize>) -> &'a [f64] {
        u.zip(k).map_or(&self.zeros, |(u, k)| &u[k * self.plane_size()..][..self.plane_size()])
    }

    fn planes<'a>(&'a self, u: Option<&'a [f64]>, k: usize) -> Planes<'a> {
        [self.lines[2].neighbour(k, 0), Some(k), self.lines[2].neighbour(k, 1)].map(|k| self.plane(u, k))
    }

    /// out = f(i + j + k, the stencil of u).
    pub(super) fn map(&self, b: &[f64], u: &[f64], out: &mut [f64], f: impl Fn(usize, Point) -> f64 + Sync + Copy) {
        for_chunks(out, self.slab() * self.plane_size(), &|first, out| {
            for (k, out) in (first / self.plane_size()..).zip(out.chunks_mut(self.plane_size())) {
                self.map_plane(k, self.plane(Some(b), Some(k)), self.planes(Some(u), k), out, f);
            }
        });
    }

    /// One red-black Gauss-Seidel sweep from `u` (zero if absent) into `out`, starting with colour 0 or 1.
    ///
    /// Both colours are done in one pass over memory: each task keeps three half-relaxed planes.
    pub fn relax(&self, b: &[f64], u: Option<&[f64]>, out: &mut [f64], first_colour: usize) {
        let half = |colour: usize| {
            move |parity: usize, point: Point| {
                let relaxed = (point.rhs + point.neighbours) / point.diagonal;
                if parity & 1 == colour { relaxed } else { point.centre }
            }
        };
        let first_half = |k: Option<usize>, out: &mut [f64]| match k {
            Some(k) => self.map_plane(k, self.plane(Some(b), Some(k)), self.planes(u, k), out, half(first_colour)),
            None => out.fill(0.0),
        };
        let (size, slab, z) = (self.plane_size(), self.slab(), &self.lines[2]);
        out.par_chunks_mut(slab * size).enumerate().for_each(|(task, out)| {
            with_scratch(3 * size, |scratch| {
                let (mut below, rest) = scratch.split_at_mut(size);
                let (mut here, mut above) = rest.split_at_mut(size);
                first_half(z.neighbour(task * slab, 0), below);
                first_half(Some(task * slab), here);
                for (k, out) in (task * slab..).zip(out.chunks_mut(size)) {
                    first_half(z.neighbour(k, 1), above);
                    self.map_plane(k, self.plane(Some(b), Some(k)), [below, here, above], out, half(1 - first_colour));
                    (below, here, above) = (here, above, below);
                }
            });
        });
    }

    fn map_plane(
        &self,
        k: usize,
        b: &[f64],
        [below, here, above]: Planes,
        out: &mut [f64],
        f: impl Fn(usize, Point) -> f64 + Copy,
    ) {
        let [x, y, z] = &self.lines;
        let n = x.len();
        vectorised!(for (j, out) in out.chunks_exact_mut(n).enumerate() {
            let beside = |side| y.neighbour(j, side).map_or(&self.zeros[..n], |j| &here[j * n..][..n]);
            let (south, north, bottom, top) =
                (&beside(0)[..n], &beside(1)[..n], &below[j * n..][..n], &above[j * n..][..n]);
            let row = Row { b: &b[j * n..][..n], u: &here[j * n..][..n], is_periodic: x.is_periodic(), parity: j + k };
            match &self.coefficients {
                Coefficients::Constant { diffusion, reaction } => {
                    let area = y.widths[j] * z.widths[k];
                    let along = diffusion[0] * area;
                    let [s, nn] = [j, j + 1].map(|face| diffusion[1] * y.links[face] * z.widths[k]);
                    let [bb, t] = [k, k + 1].map(|face| diffusion[2] * z.links[face] * y.widths[j]);
                    let across = s + nn + bb + t + reaction * area;
                    let (west, east, widths) = (&x.links[..n], &x.links[1..][..n], &x.widths[..n]);
                    row.map(
                        out,
                        f,
                        #[inline(always)]
                        |i, w, e| {
                            let sides = (s * south[i] + nn * north[i]) + (bb * bottom[i] + t * top[i]);
                            (
                                along * (west[i] * w + east[i] * e) + widths[i] * sides,
                                along * (west[i] + east[i]) + widths[i] * across,
                            )
                        },
                    );
                }
                Coefficients::Variable { weights: [wx, wy, wz], reaction } => {
                    let number = j + y.len() * k;
                    let (west, east) = (&wx[number * (n + 1)..][..n], &wx[number * (n + 1) + 1..][..n]);
                    let (s, nn) = (&wy[(number + k) * n..][..n], &wy[(number + k + 1) * n..][..n]);
                    let (bb, t, own) =
                        (&wz[number * n..][..n], &wz[(number + y.len()) * n..][..n], &reaction[number * n..][..n]);
                    row.map(
                        out,
                        f,
                        #[inline(always)]
                        |i, w, e| {
                            let sides = (s[i] * south[i] + nn[i] * north[i]) + (bb[i] * bottom[i] + t[i] * top[i]);
                            (
                                (west[i] * w + east[i] * e) + sides,
                                (west[i] + east[i]) + ((s[i] + nn[i]) + (bb[i] + t[i])) + own[i],
                            )
                        },
                    );
                }
            }
        });
    }
}

struct Row<'a> {
    b: &'a [f64],
    u: &'a [f64],
    is_periodic: bool,
    parity: usize,
}

impl Row<'_> {
    /// `stencil(i, west, east)` gives the weighted neighbours and the diagonal.
    #[inline(always)]
    fn map(&self, out: &mut [f64], f: impl Fn(usize, Point) -> f64, stencil: impl Fn(usize, f64, f64) -> (f64, f64)) {
        let n = self.u.len();
        let (out, b, u) = (&mut out[..n], &self.b[..n], self.u);
        let (before, after) = if self.is_periodic { (u[n - 1], u[0]) } else { (0.0, 0.0) };
        for i in 1..n - 1 {
            let (neighbours, diagonal) = stencil(i, u[i - 1], u[i + 1]);
            out[i] = f(self.parity + i, Point { rhs: b[i], centre: u[i], neighbours, diagonal });
        }
        for i in [0, n - 1] {
            let (neighbours, diagonal) =
                stencil(i, if i > 0 { u[i - 1] } else { before }, if i + 1 < n { u[i + 1] } else { after });
            out[i] = f(self.parity + i, Point { rhs: b[i], centre: u[i], neighbours, diagonal });
        }
    }
}
