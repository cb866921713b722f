//! A triangle of constant strain: (23) of Vassilevski, Liogky and Salamatova (2021).
//!
//! ```text
//! F = ∇(X + u),    e = (FᵀF - 1) / 2,    force on corner i = -A H F S(e) ∇Lᵢ
//! ```

use super::dual::{Real, Vector};
use super::material::{Material, Planar};
use crate::base::formula::Point;
use crate::base::point::{self, cross, dot, minus, unit};

pub(super) struct Membrane {
    /// Two unit vectors in its plane at rest.
    pub frame: [Point; 2],
    /// Those of the shape functions of corners 1 and 2, in that frame.
    slopes: [[f64; 2]; 2],
    /// From corner 0 to the others.
    edges: [Point; 2],
    pub area: f64,
    pub thickness: f64,
}

impl Membrane {
    pub fn new([a, b, c]: [Point; 3], thickness: f64) -> Self {
        let edges = [minus(b, a), minus(c, a)];
        let normal = cross(edges[0], edges[1]);
        let frame = [unit(edges[0]), unit(cross(normal, edges[0]))];
        let (base, [x, y]) = (point::length(edges[0]), frame.map(|axis| dot(axis, edges[1])));
        let slopes = [[1.0 / base, -x / (base * y)], [0.0, 1.0 / y]];
        Self { frame, slopes, edges, area: 0.5 * point::length(normal), thickness }
    }

    /// The columns of F, and e.
    #[inline(always)]
    pub fn deformation<T: Real>(&self, u: [Vector<T>; 3]) -> ([Vector<T>; 2], Planar<T>) {
        let ([first, second], [s, t]) = (self.slopes, self.frame);
        let (moved, other) = (u[1] - u[0], u[2] - u[0]);
        let (g, h) = (moved * first[0], moved * first[1] + other * second[1]);
        let strain =
            [g.along(s) + g.dot(g) * 0.5, h.along(t) + h.dot(h) * 0.5, (g.along(t) + h.along(s) + g.dot(h)) * 0.5];
        ([g + s, h + t], strain)
    }

    /// What the corners must be pulled with to hold this deformation, against a pressure from behind.
    #[inline(always)]
    pub fn resistance<T: Real>(&self, material: &Material, pressure: f64, u: [Vector<T>; 3]) -> [Vector<T>; 3] {
        let ([f, g], strain) = self.deformation(u);
        let ([s11, s22, s12], volume) = (material.stress(strain), self.area * self.thickness);
        let (p, q) = (f.times(s11) + g.times(s12), f.times(s12) + g.times(s22));
        let first = p * (volume * self.slopes[0][0]) + q * (volume * self.slopes[0][1]);
        let second = q * (volume * self.slopes[1][1]);
        let pushed = (u[1] - u[0] + self.edges[0]).cross(u[2] - u[0] + self.edges[1]) * (-pressure / 6.0);
        [pushed - first - second, pushed + first, pushed + second]
    }
}
