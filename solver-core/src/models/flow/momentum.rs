//! The terms of the momentum equation on one row, by central differences.
//!
//! Convection is in the form of Verstappen and Veldman (2003): the flux through a face of a
//! control volume is the mean of the cells' fluxes, and carries the plain mean of the two values
//! beside it. That conserves kinetic energy on any spacing.

use super::mesh::{Mesh, Row};
use crate::base::parallel::vectorised;

/// out += ν Δu_c, and with `CONVECTION` also -∇·(u u_c).
pub(super) fn add_transport<const CONVECTION: bool>(
    mesh: &Mesh,
    velocity: &[Vec<f64>],
    c: usize,
    viscosity: f64,
    row: &Row,
    out: &mut [f64],
) {
    vectorised!({
        let (n, field, own) = (row.len, &velocity[c][..], &mesh.axes[c]);
        let (out, u) = (&mut out[..n], row.of(field, 0));
        for (d, (axis, stride)) in mesh.axes.iter().zip(mesh.strides).enumerate().take(mesh.dimensions) {
            let (below, above) = (row.of(field, -stride), row.of(field, stride));
            if d == c {
                let (to_below, to_above, over_volume) =
                    (own.inverse_width.along(row, -1), own.inverse_width.along(row, 0), own.inverse_gap.along(row, 0));
                for i in 0..n {
                    let mut net = viscosity * ((above[i] - u[i]) * to_above[i] - (u[i] - below[i]) * to_below[i]);
                    if CONVECTION {
                        let (lower, upper) = (below[i] + u[i], u[i] + above[i]);
                        net += 0.25 * (lower * lower - upper * upper);
                    }
                    out[i] += net * over_volume[i];
                }
            } else {
                let (to_below, to_above, over_volume) =
                    (axis.inverse_gap.along(row, 0), axis.inverse_gap.along(row, 1), axis.inverse_width.along(row, 0));
                let (carrier, back, share) = (&velocity[d][..], mesh.strides[c], own.lower_share.along(row, 0));
                let (lower_back, lower_front) = (row.of(carrier, -back), row.of(carrier, 0));
                let (upper_back, upper_front) = (row.of(carrier, stride - back), row.of(carrier, stride));
                for i in 0..n {
                    let mut net = viscosity * ((above[i] - u[i]) * to_above[i] - (u[i] - below[i]) * to_below[i]);
                    if CONVECTION {
                        let lower = lower_front[i] + share[i] * (lower_back[i] - lower_front[i]);
                        let upper = upper_front[i] + share[i] * (upper_back[i] - upper_front[i]);
                        net += 0.5 * (lower * (below[i] + u[i]) - upper * (u[i] + above[i]));
                    }
                    out[i] += net * over_volume[i];
                }
            }
        }
    });
}

/// out += factor ∂p/∂x_c.
pub(super) fn add_gradient(mesh: &Mesh, pressure: &[f64], c: usize, factor: f64, row: &Row, out: &mut [f64]) {
    vectorised!({
        let (below, above, over_gap) =
            (row.of(pressure, -mesh.strides[c]), row.of(pressure, 0), mesh.axes[c].inverse_gap.along(row, 0));
        let out = &mut out[..row.len];
        for i in 0..row.len {
            out[i] += factor * (above[i] - below[i]) * over_gap[i];
        }
    });
}

/// out = ∇·u in a row of cells.
pub(super) fn divergence(mesh: &Mesh, velocity: &[Vec<f64>], row: &Row, out: &mut [f64]) {
    sum_over_axes(mesh, velocity, row, out, |lower, upper| upper - lower);
}

/// out = Σ_d term(u_d on the lower face, u_d on the upper face) / h_d in a row of cells.
pub(super) fn sum_over_axes(
    mesh: &Mesh,
    velocity: &[Vec<f64>],
    row: &Row,
    out: &mut [f64],
    term: impl Fn(f64, f64) -> f64,
) {
    out.fill(0.0);
    vectorised!(for (d, field) in velocity.iter().enumerate() {
        let (lower, upper, over_width) =
            (row.of(field, 0), row.of(field, mesh.strides[d]), mesh.axes[d].inverse_width.along(row, 0));
        let out = &mut out[..row.len];
        for i in 0..row.len {
            out[i] += term(lower[i], upper[i]) * over_width[i];
        }
    });
}

/// out *= factor times the control volumes of a component, or of the cells.
pub(super) fn scale_by_volume(mesh: &Mesh, component: Option<usize>, factor: f64, row: &Row, out: &mut [f64]) {
    let (widths, area) = mesh.extents(component, row);
    vectorised!(out.iter_mut().zip(widths).for_each(|(out, width)| *out *= factor * area * width));
}

/// out = base + factor out.
pub(super) fn step_from(base: &[f64], factor: f64, out: &mut [f64]) {
    vectorised!(out.iter_mut().zip(base).for_each(|(out, base)| *out = base + factor * *out));
}
