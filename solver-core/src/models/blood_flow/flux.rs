//! The coupled flux of momentum and mass (Danilov, Terekhov and Vassilevski 2024, equations 8 to 11 and 14).
//!
//! With U = (u, p/ρ), its gradient G, the wind ū, and for each cell its outward normal n, d = x_face - x and r = n·d:
//! ```text
//! κ = max(max(2 n·ū, n·ū) + n_t, ν/r) + |ū - (n·ū) n|        b = 1 / max(κ + σ r, r / (20 Δt))
//! T = diag(κ (I + n nᵀ), b)      Q = diag(((n·ū) I + ū nᵀ) / 2, 0)      D = [[n_t I, n], [nᵀ, 0]]
//! F = R - M U_face,      R = T (U + G d) - E U - (τ n, 0),      M = T - D - 2 Q,      E = diag(ū nᵀ, 0)
//! ```
//! The paper has Q for E, which is the same at ū = u. But with Q an error in ū comes back with its sign turned and its
//! size kept, so long steps swing, and grow under BDF2. With E, a smooth flow is carried by ū as in Oseen's equations.
//! The two fluxes of an inner face must cancel, which gives U_face. On the boundary the condition gives it.
//! The drag σ in b keeps the stabilisation of the pressure from passing blood through a clot. The floor keeps it from
//! outweighing the inertia in a very short step, where it would carry the flow and take a thousand iterations.

use std::array::from_fn;

use super::boundary::Closure;
use crate::base::formula::Point;
use crate::base::point::{self, dot, minus, plus, times};
use crate::discretize::collocated::gradient::{Slopes, extrapolated};
use crate::linalg::block_csr::{self as blocks, Block};

const INERTIA_IN_B: f64 = 0.05;

/// The velocity and then p/ρ. In 2D the third is zero.
pub(super) type State = [f64; 4];

#[inline(always)]
pub(super) fn velocity([u, v, w, _]: State) -> Point {
    [u, v, w]
}

#[inline(always)]
pub(super) fn state([u, v, w]: Point, pressure: f64) -> State {
    [u, v, w, pressure]
}

/// How u uᵀ n is made linear.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Inertia {
    /// 2 Q u_face - E u.
    Lagged,
    /// 2 Q u_face, which is the derivative of that at ū = u.
    Tangent,
    /// (n·ū) u_face, with a wind that the case gives.
    Given,
}

/// What all faces share.
#[derive(Clone, Copy)]
pub(super) struct Law {
    pub inertia: Inertia,
    /// The share of ∇uᵀ in τ.
    pub transposed: f64,
}

/// A face as one of its cells sees it.
#[derive(Clone, Copy, Default)]
pub(super) struct Side {
    pub normal: Point,
    pub reach: Point,
    wind: Point,
    pub viscosity: f64,
    pub kappa: f64,
    b: f64,
}

impl Side {
    /// `speed` is that of the face along the normal, and `rate` is 1/Δt or what stands for it.
    pub fn new(normal: Point, reach: Point, speed: f64, wind: Point, viscosity: f64, [drag, rate]: [f64; 2]) -> Self {
        let (height, across) = (dot(normal, reach), dot(normal, wind));
        let kappa =
            (across.max(2.0 * across) - speed).max(viscosity / height) + point::length(plus(wind, -across, normal));
        Self {
            normal,
            reach,
            wind,
            viscosity,
            kappa,
            b: (kappa + drag * height).max(INERTIA_IN_B * rate * height).recip(),
        }
    }

    /// τ n.
    #[inline(always)]
    fn viscous(&self, law: Law, slopes: &Slopes<4>) -> Point {
        let ([x, y, z], n) = (slopes, self.normal);
        let turned = [dot(velocity(*x), n), dot(velocity(*y), n), dot(velocity(*z), n)];
        times(self.viscosity, plus(velocity(extrapolated([0.0; 4], slopes, n)), law.transposed, turned))
    }

    /// κ (I + n nᵀ) u.
    #[inline(always)]
    fn stiff(&self, u: Point) -> Point {
        times(self.kappa, plus(u, dot(u, self.normal), self.normal))
    }

    /// 2 Q u, or what stands for it.
    #[inline(always)]
    fn carried(&self, law: Law, u: Point) -> Point {
        let across = if law.inertia == Inertia::Given { 0.0 } else { dot(self.normal, u) };
        plus(times(dot(self.normal, self.wind), u), across, self.wind)
    }

    /// E u, where the flux has it.
    #[inline(always)]
    fn echo(&self, law: Law, u: Point) -> Point {
        if law.inertia == Inertia::Lagged { times(dot(self.normal, u), self.wind) } else { point::ORIGIN }
    }

    /// R.
    #[inline(always)]
    fn known(&self, law: Law, own: State, slopes: &Slopes<4>) -> State {
        let at_face = extrapolated(own, slopes, self.reach);
        let momentum =
            minus(minus(self.stiff(velocity(at_face)), self.echo(law, velocity(own))), self.viscous(law, slopes));
        state(momentum, self.b * at_face[3])
    }

    /// M, by its columns.
    fn response(&self, law: Law, speed: f64) -> Block<4> {
        let of_axis =
            |e: Point| state(plus(minus(self.stiff(e), self.carried(law, e)), speed, e), -dot(e, self.normal));
        let [x, y, z] = point::IDENTITY;
        [of_axis(x), of_axis(y), of_axis(z), state(times(-1.0, self.normal), self.b)]
    }

    /// ∂R/∂U, by its columns.
    fn known_by_own(&self, law: Law) -> Block<4> {
        let of_axis = |e: Point| state(minus(self.stiff(e), self.echo(law, e)), 0.0);
        let [x, y, z] = point::IDENTITY;
        [of_axis(x), of_axis(y), of_axis(z), [0.0, 0.0, 0.0, self.b]]
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct InnerFace {
    pub sides: [Side; 2],
    area: f64,
    /// M₁ (M₁ + M₂)⁻¹, by its columns.
    share: Block<4>,
}

impl InnerFace {
    pub fn new(law: Law, sides: [Side; 2], area: f64, speed: f64) -> Self {
        let (first, mut both) = (sides[0].response(law, speed), sides[1].response(law, -speed));
        blocks::add(&mut both, 1.0, &first);
        // D cancels in the sum, which so has a block for the velocity and one for the pressure.
        let [x, y, z] = blocks::inverse(&[velocity(both[0]), velocity(both[1]), velocity(both[2])]);
        let inverse = [state(x, 0.0), state(y, 0.0), state(z, 0.0), [0.0, 0.0, 0.0, both[3][3].recip()]];
        Self { sides, area, share: blocks::product(&inverse, &first) }
    }

    /// Out of the first cell, times the area.
    #[inline(always)]
    pub fn flux(&self, law: Law, [first, second]: [State; 2], slopes: [&Slopes<4>; 2]) -> State {
        let mut flux = self.sides[0].known(law, first, slopes[0]);
        let both = blocks::plus(flux, 1.0, self.sides[1].known(law, second, slopes[1]));
        for (column, part) in self.share.iter().zip(both) {
            flux = blocks::plus(flux, -part, *column);
        }
        from_fn(|k| self.area * flux[k])
    }

    /// Its derivatives by the states of the two cells, with their gradients held.
    pub fn derivatives(&self, law: Law) -> [Block<4>; 2] {
        let of_side = |side: &Side, own: f64| {
            let mut factor = blocks::diagonal_of([own * self.area; 4]);
            blocks::add(&mut factor, -self.area, &self.share);
            blocks::transposed(&blocks::product(&side.known_by_own(law), &factor))
        };
        [of_side(&self.sides[0], 1.0), of_side(&self.sides[1], 0.0)]
    }
}

#[derive(Clone, Copy)]
pub(super) struct OuterFace {
    pub side: Side,
    /// With the loss of entering fluid in its α.
    pub closure: Closure,
    pub area: f64,
    speed: f64,
    /// a_b + ν/r.
    kappa: f64,
}

/// What a face on the boundary has.
#[derive(Clone, Copy, Default)]
pub(super) struct Trace {
    /// With the pressure that the flux has.
    pub state: State,
    /// The force of the fluid on each area, over the density.
    pub push: Point,
    /// Outward, times the area.
    pub flux: State,
}

impl OuterFace {
    pub fn new(side: Side, mut closure: Closure, area: f64, speed: f64) -> Self {
        let (across, weights) = (dot(side.normal, side.wind), &mut closure.weights);
        let loss = 0.5 * closure.backflow * (speed - across).max(0.0);
        weights.alpha = [0, 1].map(|k| weights.alpha[k] + loss * weights.beta[k]);
        let entering =
            if weights.beta[0] > 0.0 { 0.5 * (speed - across - weights.alpha[0] / weights.beta[0]) } else { 0.0 };
        let kappa = entering.max(side.viscosity / dot(side.normal, side.reach))
            + point::length(plus(side.wind, -across, side.normal));
        Self { side, closure, area, speed, kappa }
    }

    /// Whether nothing passes it but rounding.
    pub fn is_tight(&self) -> bool {
        let Closure { weights, velocity, .. } = self.closure;
        weights.beta[0] == 0.0
            && (dot(velocity, self.side.normal) - self.speed).abs() <= 1e-13 * point::length(velocity)
    }

    /// w and t, with the case's part in them taken `given` times, and with the pressures of the outlets.
    #[inline(always)]
    pub fn data(&self, given: f64, outlets: &[f64]) -> [Point; 2] {
        let Closure { velocity, traction, outlet, .. } = self.closure;
        [times(given, velocity), plus(times(given, traction), -outlet.map_or(0.0, |at| outlets[at]), self.side.normal)]
    }

    pub fn trace(&self, law: Law, own: State, slopes: &Slopes<4>, [w, t]: [Point; 2]) -> Trace {
        let (side, n, weights) = (&self.side, self.side.normal, self.closure.weights);
        let (inside, viscous) = (extrapolated(own, slopes, side.reach), side.viscous(law, slopes));
        let unmet = plus(minus(t, viscous), inside[3], n);
        let solved = |k: usize, kappa: f64| {
            let (alpha, beta) = (weights.alpha[k], weights.beta[k]);
            times((alpha + beta * kappa).recip(), plus(times(alpha, w), beta, plus(unmet, kappa, velocity(inside))))
        };
        let (across, along) = (dot(solved(0, 2.0 * self.kappa), n), solved(1, self.kappa));
        let u = plus(along, across - dot(along, n), n);
        let push = plus(minus(side.stiff(minus(velocity(inside), u)), viscous), inside[3], n);
        // Where the flow through the face is given, nothing need be made linear.
        let carried = if weights.beta[0] == 0.0 && law.inertia != Inertia::Given {
            times(dot(self.closure.velocity, n), u)
        } else {
            minus(side.carried(law, u), side.echo(law, velocity(own)))
        };
        let momentum = plus(plus(push, 1.0, carried), -self.speed, u);
        Trace {
            state: state(u, dot(plus(push, 1.0, viscous), n)),
            push,
            flux: state(times(self.area, momentum), self.area * across),
        }
    }

    /// Of the flux by the cell's state, with its gradient held.
    pub fn derivative(&self, law: Law) -> Block<4> {
        let flux = |unit: State| self.trace(law, unit, &Slopes::default(), [point::ORIGIN; 2]).flux;
        blocks::transposed(&blocks::diagonal_of([1.0; 4]).map(flux))
    }
}
