//! Second-order Godunov convection at the half step (Bell, Colella and Glaz 1989; Lou and Ferraro 1996).
//!
//! ```text
//! ũ = u + Δt/2 (-Σ_d a_d s_d + ν Δu - ∇p + f)          s: monotonised central slopes
//! on each face of a control volume:  ũ ± s × distance from both sides, and the upwind one is taken
//! (u·∇)u = Σ_d mean(a_d) (upper face - lower face) / width
//! ```
//! The predictor uses the limited slopes along every axis (the MUSCL-Hancock form), so ũ is one
//! velocity field, whose ghost cells are filled like any other's.

use super::mesh::{Mesh, Row};
use crate::base::parallel::vectorised;

#[inline(always)]
fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
fn limited(backward: f64, forward: f64) -> f64 {
    let size = lesser(2.0 * lesser(backward.abs(), forward.abs()), 0.5 * (backward + forward).abs());
    if backward * forward > 0.0 { size.copysign(forward) } else { 0.0 }
}

/// The state on a face that the velocity `carrier` crosses; the mean if it does not.
#[inline(always)]
fn upwind(carrier: f64, from_below: f64, from_above: f64) -> f64 {
    let undecided = if carrier < 0.0 { from_above } else { 0.5 * (from_below + from_above) };
    if carrier > 0.0 { from_below } else { undecided }
}

/// The state on a face for a component that carries itself: the Riemann solution of Burgers' equation.
#[inline(always)]
fn burgers(from_below: f64, from_above: f64) -> f64 {
    if (from_below <= 0.0) & (from_above >= 0.0) {
        0.0
    } else {
        upwind(from_below + from_above, from_below, from_above)
    }
}

/// 1 / the distance along `d` from the values of component `c`, `shift` places on, to those below them.
#[inline(always)]
fn over_spacing<'a>(mesh: &'a Mesh, c: usize, d: usize, row: &Row, shift: isize) -> &'a [f64] {
    if d == c { mesh.axes[d].inverse_width.along(row, shift - 1) } else { mesh.axes[d].inverse_gap.along(row, shift) }
}

/// out -= Σ_d a_d s_d.
pub(super) fn add_predictor(mesh: &Mesh, velocity: &[Vec<f64>], c: usize, row: &Row, out: &mut [f64]) {
    vectorised!(for (d, carrier) in velocity.iter().enumerate() {
        let (n, stride, out) = (row.len, mesh.strides[d], &mut out[..row.len]);
        let (below, u, above) = (row.of(&velocity[c], -stride), row.of(&velocity[c], 0), row.of(&velocity[c], stride));
        let (to_below, to_above) = (over_spacing(mesh, c, d, row, 0), over_spacing(mesh, c, d, row, 1));
        // The four values around the face; along its own axis they are all the face's own.
        let (up, back) = if d == c { (0, 0) } else { (stride, mesh.strides[c]) };
        let (a, b, e, f) =
            (row.of(carrier, 0), row.of(carrier, -back), row.of(carrier, up), row.of(carrier, up - back));
        for i in 0..n {
            out[i] -= 0.25
                * ((a[i] + b[i]) + (e[i] + f[i]))
                * limited((u[i] - below[i]) * to_below[i], (above[i] - u[i]) * to_above[i]);
        }
    });
}

/// out -= (u·∇)u_c at the half step, from the old velocity's slopes and the predicted velocity.
pub(super) fn add_convection(
    mesh: &Mesh,
    velocity: &[Vec<f64>],
    predicted: &[Vec<f64>],
    c: usize,
    row: &Row,
    out: &mut [f64],
) {
    for d in 0..mesh.dimensions {
        if d == c {
            add_along::<true>(mesh, &velocity[c], predicted, [c, d], row, out);
        } else {
            add_along::<false>(mesh, &velocity[c], predicted, [c, d], row, out);
        }
    }
}

fn add_along<const OWN_AXIS: bool>(
    mesh: &Mesh,
    old: &[f64],
    predicted: &[Vec<f64>],
    [c, d]: [usize; 2],
    row: &Row,
    out: &mut [f64],
) {
    vectorised!({
        let (n, stride, axis, out) = (row.len, mesh.strides[d], &mesh.axes[d], &mut out[..row.len]);
        let (u0, u1, u2, u3, u4) = (
            row.of(old, -2 * stride),
            row.of(old, -stride),
            row.of(old, 0),
            row.of(old, stride),
            row.of(old, 2 * stride),
        );
        let (k0, k1) = (over_spacing(mesh, c, d, row, -1), over_spacing(mesh, c, d, row, 0));
        let (k2, k3) = (over_spacing(mesh, c, d, row, 1), over_spacing(mesh, c, d, row, 2));
        let (below, here, above) =
            (row.of(&predicted[c], -stride), row.of(&predicted[c], 0), row.of(&predicted[c], stride));
        // Twice the distance from each of the three values to the lower face, and to the upper one.
        let (w0, w1, w2) = (axis.width.along(row, -1), axis.width.along(row, 0), axis.width.along(row, 1));
        let ((lower_from_below, lower_from_here), (upper_from_here, upper_from_above)) =
            if OWN_AXIS { ((w0, w0), (w1, w1)) } else { ((w0, w1), (w1, w2)) };
        let over_volume = if OWN_AXIS { axis.inverse_gap.along(row, 0) } else { axis.inverse_width.along(row, 0) };
        let (carrier, back) = (&predicted[d][..], mesh.strides[c]);
        let (a, b, e, f) =
            (row.of(carrier, 0), row.of(carrier, -back), row.of(carrier, stride), row.of(carrier, stride - back));
        for i in 0..n {
            let steps =
                [(u1[i] - u0[i]) * k0[i], (u2[i] - u1[i]) * k1[i], (u3[i] - u2[i]) * k2[i], (u4[i] - u3[i]) * k3[i]];
            let halves = [
                0.5 * limited(steps[0], steps[1]),
                0.5 * limited(steps[1], steps[2]),
                0.5 * limited(steps[2], steps[3]),
            ];
            let lower = (below[i] + halves[0] * lower_from_below[i], here[i] - halves[1] * lower_from_here[i]);
            let upper = (here[i] + halves[1] * upper_from_here[i], above[i] - halves[2] * upper_from_above[i]);
            let (speed, change) = if OWN_AXIS {
                let (lower, upper) = (burgers(lower.0, lower.1), burgers(upper.0, upper.1));
                (0.5 * (lower + upper), upper - lower)
            } else {
                let (at_lower, at_upper) = (a[i] + b[i], e[i] + f[i]);
                (0.25 * (at_lower + at_upper), upwind(at_upper, upper.0, upper.1) - upwind(at_lower, lower.0, lower.1))
            };
            out[i] -= speed * change * over_volume[i];
        }
    });
}
