//! The pressure and the flux around a straight well that injects a unit rate along each unit of its length, in a
//! uniform medium (Kramarenko, Nikitin and Vassilevski 2017, section 4).
//!
//! A linear map makes K isotropic, with the value k = √(k₁ k₂) of the two across the well. There w = x + i y lies
//! across the well and z along it, from a to b, and the bore is an ellipse with its foci at ±B.
//! ```text
//! ζ = (w + √(w² - B²)) / 2,   p = [asinh((z - a)/|ζ|) + asinh((b - z)/|ζ|)] / (4π k)
//! flux through a loop = ∮ ψ d(arg ζ) / 2π,   ψ = (distance to b - distance to a) / 2
//! ```
//! An end at infinity gives -ln |ζ| in p and -z in 2ψ. A loop that the well passes through loses ψ at that place, so
//! the fluxes out of a cell add up to the length of the well in it, whatever the error of the quadrature.

use std::f64::consts::TAU;

use faer::c64;

use super::axis::{Axis, crossings, turn};
use crate::base::formula::Point;
use crate::base::point::{self, apply, dot, minus, plus};
use crate::discretize::fv::tensor::Tensor;

/// Gauss's rule of six points on [-1, 1]: the positive ones with their weights.
const GAUSS: [(f64, f64); 3] = [
    (0.238_619_186_083_196_9, 0.467_913_934_572_691),
    (0.661_209_386_466_264_5, 0.360_761_573_048_138_6),
    (0.932_469_514_203_152, 0.171_324_492_379_170_35),
];
/// An edge is halved until its parts are shorter than this share of their distance from a singular point.
const LONGEST_PART: f64 = 0.5;
const MOST_HALVINGS: usize = 36;
/// Relative differences below this are rounding.
const ROUNDING: f64 = 1e-13;

pub(super) struct Singularity {
    axis: Axis,
    /// k₁ ≤ k₂, and their directions in the coordinates of the axis.
    pub principal: [f64; 2],
    pub directions: [Point; 2],
    /// From the coordinates of the axis to the isotropic ones.
    map: [Point; 3],
    /// What the map makes of a unit along the well.
    stretch: f64,
    /// B.
    focus: f64,
    /// |ζ| on the wall of the bore.
    pub wall: f64,
}

impl Singularity {
    pub fn new(axis: Axis, tensor: &Tensor, radius: f64) -> Self {
        let [[a, b, p], [_, c, q], [_, _, along]] = axis.frame.map(|row| apply(&axis.frame, apply(tensor, row)));
        let (spread, determinant) = ((c - a).hypot(2.0 * b), a * c - b * b);
        let is_isotropic = spread < ROUNDING * (a + c);
        let (sin, cos) = if is_isotropic { (0.0, 1.0) } else { (0.5 * (-2.0 * b).atan2(c - a)).sin_cos() };
        let larger = 0.5 * (a + c + spread);
        let smaller = if is_isotropic { larger } else { (determinant / larger).min(larger) };
        let (widening, directions) = ((larger / smaller).powf(0.25), [[cos, sin, 0.0], [-sin, cos, 0.0]]);
        let shear = [(c * p - b * q) / determinant, (a * q - b * p) / determinant];
        let stretch = (determinant.sqrt() / (along - shear[0] * p - shear[1] * q)).sqrt();
        let rows =
            [(widening, directions[0]), (widening.recip(), directions[1]), (stretch, [-shear[0], -shear[1], 1.0])];
        Self {
            axis,
            principal: [smaller, larger],
            directions,
            map: rows.map(|(factor, row)| point::times(factor, row)),
            stretch,
            focus: radius * (widening.powi(2) - widening.powi(-2)).sqrt(),
            wall: 0.5 * radius * (widening + widening.recip()),
        }
    }

    /// k.
    pub fn mobility(&self) -> f64 {
        self.principal[0].sqrt() * self.principal[1].sqrt()
    }

    /// ζ / w.
    fn flattening(&self, [x, y, _]: Point) -> c64 {
        let one = c64::new(1.0, 0.0);
        if self.focus == 0.0 {
            one
        } else {
            (one + (one - (c64::new(self.focus, 0.0) / c64::new(x, y)).powi(2)).sqrt()) * 0.5
        }
    }

    /// |ζ| and z.
    pub fn cylindrical(&self, place: Point) -> [f64; 2] {
        let mapped = apply(&self.map, self.axis.local(place));
        [self.flattening(mapped).norm() * mapped[0].hypot(mapped[1]), mapped[2]]
    }

    /// p, with |ζ| raised to `least` if it is smaller.
    pub fn pressure(&self, place: Point, least: f64) -> f64 {
        let [radius, z] = self.cylindrical(place);
        let (radius, [a, b]) =
            (radius.max(least).max(ROUNDING * self.wall), self.axis.ends.map(|end| end * self.stretch));
        let term = |to_end: f64| if to_end.is_finite() { (to_end / radius).asinh() } else { (self.wall / radius).ln() };
        (term(z - a) + term(b - z)) / (2.0 * TAU * self.mobility())
    }

    /// p, and inside the bore, whose ends are round, that on its wall.
    pub fn pressure_outside(&self, place: Point) -> f64 {
        let along = self.axis.local(place)[2];
        let beyond = along - along.clamp(self.axis.ends[0], self.axis.ends[1]);
        self.pressure(place, (self.wall.powi(2) - beyond.powi(2)).max(0.0).sqrt())
    }

    /// ψ and its gradient, per unit of true length.
    fn stream(&self, mapped: Point) -> (f64, Point) {
        let term = |end: f64, sign: f64| {
            let from_end = minus(mapped, [0.0, 0.0, end * self.stretch]);
            let distance = point::length(from_end).max(f64::MIN_POSITIVE);
            if end.is_finite() {
                (sign * distance, point::times(sign / distance, from_end))
            } else {
                (-mapped[2], [0.0, 0.0, -1.0])
            }
        };
        let (lower, upper, half) = (term(self.axis.ends[0], -1.0), term(self.axis.ends[1], 1.0), 0.5 / self.stretch);
        (half * (lower.0 + upper.0), point::times(half, plus(lower.1, 1.0, upper.1)))
    }

    /// Along the normal of a loop, whose points are in the coordinates of the axis.
    pub fn flux(&self, corners: &[Point]) -> f64 {
        let edges = corners.iter().zip(corners.iter().cycle().skip(1));
        let around: f64 = edges.map(|(&from, &to)| self.along_edge(from, to)).sum();
        let on_axis = |(sign, place): (f64, f64)| sign * self.stream([0.0, 0.0, place * self.stretch]).0;
        around / TAU - crossings(corners).map(on_axis).sum::<f64>()
    }

    /// ∫ ψ d(arg ζ), by parts.
    fn along_edge(&self, from: Point, to: Point) -> f64 {
        // The map keeps areas across the well, and this sign must be the one that `crossings` sees.
        let swept = turn(from, to);
        let [from, to] = [from, to].map(|place| apply(&self.map, place));
        let (way, across) = (minus(to, from), |vector: Point| dot(vector, [vector[0], vector[1], 0.0]));
        if across(way) == 0.0 {
            return 0.0;
        }
        let bend = |place: Point| if self.focus == 0.0 { 0.0 } else { self.flattening(place).arg() };
        let first_bend = bend(from);
        let angle = |share: f64, place: Point| {
            (share * swept).atan2(from[0] * place[0] + from[1] * place[1]) + bend(place) - first_bend
        };
        let by_ends = self.stream(to).0 * angle(1.0, to);
        if way[2] == 0.0 && !self.axis.ends.iter().any(|end| end.is_finite()) {
            return by_ends;
        }
        let is_smooth = |middle: Point, share: f64| {
            let from_lines = [-self.focus, 0.0, self.focus].map(|x| across(minus(middle, [x, 0.0, 0.0])) / across(way));
            let from_ends = self.axis.ends.map(|end| minus(middle, [0.0, 0.0, end * self.stretch]));
            let from_ends = from_ends.map(|vector| dot(vector, vector) / dot(way, way));
            from_lines.iter().chain(&from_ends).all(|&squared| share * share <= LONGEST_PART.powi(2) * squared)
        };
        let integrand = |share: f64| {
            let place = plus(from, share, way);
            angle(share, place) * dot(self.stream(place).1, way)
        };
        by_ends - integrate(0.5, 0, &|middle, width| is_smooth(plus(from, middle, way), width), &integrand)
    }
}

/// Over the part of [0, 1] that has this middle after so many halvings.
fn integrate(
    middle: f64,
    halvings: usize,
    is_smooth: &dyn Fn(f64, f64) -> bool,
    integrand: &dyn Fn(f64) -> f64,
) -> f64 {
    let half = 0.5 / (1u64 << halvings) as f64;
    if halvings == MOST_HALVINGS || is_smooth(middle, 2.0 * half) {
        return GAUSS
            .iter()
            .map(|(x, weight)| half * weight * (integrand(middle - half * x) + integrand(middle + half * x)))
            .sum();
    }
    [-0.5, 0.5].iter().map(|side| integrate(middle + side * half, halvings + 1, is_smooth, integrand)).sum()
}
