//! Integrals of the flow, and its distance from an exact solution.

use std::array::from_fn;
use std::f64::consts::TAU;

use super::data::scalar_in_cells;
use super::grid::{Cell, Grid, Vector, dot, plus};
use super::settings::Exact;
use super::state::State;
use crate::base::diagnostic::Diagnostic;

pub(super) const INTEGRALS: [&str; 6] =
    ["kinetic_energy", "enstrophy", "dissipation", "angular_momentum_x", "angular_momentum_y", "angular_momentum_z"];
/// After the first two, Chang's (1986) EEU, EEV, EEW, AEV and AEW.
pub(super) const VELOCITY_ERRORS: [&str; 7] = [
    "velocity_error_l2",
    "velocity_error_max",
    "radial_error_max",
    "polar_error_max",
    "azimuthal_error_max",
    "polar_error_mean",
    "azimuthal_error_mean",
];
/// EEP and AEP.
pub(super) const PRESSURE_ERRORS: [&str; 2] = ["pressure_error_max", "pressure_error_mean"];

/// An exact value below this share of the field's largest is a rounded zero, and has no relative error.
const ROUNDED_ZERO: f64 = 1e-10;

#[inline(always)]
fn cross(a: Vector, b: Vector) -> Vector {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

/// The gradient of each Cartesian component.
#[inline(always)]
fn gradients(flow: &State, cell: &Cell) -> [Vector; 3] {
    let along = cell.differences(&cell.star(&flow.velocity, || flow.drive.wall[cell.direction]));
    from_fn(|c| cell.basis.cartesian([along[0][c], along[1][c], along[2][c]]))
}

#[inline(always)]
fn curl([u, v, w]: &[Vector; 3]) -> Vector {
    [w[1] - v[2], u[2] - w[0], v[0] - u[1]]
}

pub(super) fn vorticity(flow: &State) -> Vec<Vector> {
    let mut field = flow.grid.vector_field();
    flow.grid.update(&mut field, |cell, vorticity| *vorticity = curl(&gradients(flow, cell)));
    field
}

/// Means over the volume, in the order of [`INTEGRALS`].
pub(super) fn integrals(flow: &State) -> [f64; 6] {
    flow.grid.means(|cell| {
        let (own, slopes) = (flow.velocity[cell.index], gradients(flow, cell));
        let (spin, [x, y, z]) = (curl(&slopes), cross(cell.position(), own));
        let strain: f64 = (0..9).map(|n| (slopes[n / 3][n % 3] + slopes[n % 3][n / 3]).powi(2)).sum();
        [0.5 * dot(own, own), 0.5 * dot(spin, spin), 0.5 * flow.problem.viscosity * strain, x, y, z]
    })
}

/// From the differences between neighbours, since central ones do not see the shortest waves.
pub(super) fn mean_wavelength(flow: &State) -> f64 {
    let [squares, slopes] = flow.grid.sums(|cell| {
        let (own, star) = (flow.velocity[cell.index], cell.star(&flow.velocity, || flow.drive.wall[cell.direction]));
        let jumps = star.map(|neighbour| plus(neighbour, -1.0, own));
        [cell.ring.volume * dot(own, own), (0..6).map(|n| 0.5 * cell.ring.links[n] * dot(jumps[n], jumps[n])).sum()]
    });
    TAU * (squares / slopes).sqrt()
}

/// The largest difference in velocity between the wall and a cell beside it.
pub(super) fn wall_jump(flow: &State) -> f64 {
    let beside = &flow.velocity[flow.grid.size() - flow.grid.shell_size()..];
    let jumps = beside.iter().zip(&flow.drive.wall).map(|(&own, &wall)| plus(own, -1.0, wall));
    jumps.map(|jump| dot(jump, jump)).fold(0.0, f64::max).sqrt()
}

/// Of the fluxes through the faces.
pub(super) fn max_divergence(flow: &State) -> f64 {
    flow.grid.maxima(|cell| [cell.outflows(&flow.fluxes).iter().sum::<f64>() / cell.ring.volume])[0]
}

/// In the L2 norm; the plain distance if `reference` is zero.
pub(super) fn relative_distance(grid: &Grid, field: &[Vector], reference: &[Vector]) -> f64 {
    let [distance, size] = grid.means(|cell| {
        let difference = plus(field[cell.index], -1.0, reference[cell.index]);
        [dot(difference, difference), dot(reference[cell.index], reference[cell.index])]
    });
    (if size > 0.0 { distance / size } else { distance }).sqrt()
}

/// For a (computed, exact) pair in each cell: the largest error, and the mean relative one where `exact` is not zero.
fn deviations(grid: &Grid, scale: f64, pair: &(dyn Fn(&Cell) -> (f64, f64) + Sync)) -> [f64; 2] {
    let [largest] = grid.maxima(|cell| [pair(cell).0 - pair(cell).1]);
    let [sum, count] = grid.sums(|cell| match pair(cell) {
        (computed, exact) if exact.abs() > ROUNDED_ZERO * scale => [(computed / exact - 1.0).abs(), 1.0],
        _ => [0.0; 2],
    });
    [largest, sum / count]
}

pub(super) fn errors(flow: &State, exact: &Exact, time: f64) -> Result<Vec<(&'static str, f64)>, Diagnostic> {
    let (grid, velocity) = (&flow.grid, exact.velocity.in_cells(&flow.grid, time)?);
    let largest = |values: Vector| values.into_iter().fold(0.0, f64::max);
    let speed = largest(grid.maxima(|cell| velocity[cell.index]));
    let [u, v, w] = [0, 1, 2].map(|d| {
        let along = |cell: &Cell, field: &[Vector]| dot(cell.basis.0[d], field[cell.index]);
        deviations(grid, speed, &|cell| (along(cell, &flow.velocity), along(cell, &velocity)))
    });
    let of_components = largest(grid.maxima(|cell| plus(flow.velocity[cell.index], -1.0, velocity[cell.index])));
    let values = [relative_distance(grid, &flow.velocity, &velocity), of_components, u[0], v[0], w[0], v[1], w[1]];
    let mut errors: Vec<_> = VELOCITY_ERRORS.into_iter().zip(values).collect();
    if let Some(formula) = &exact.pressure {
        let pressure = scalar_in_cells(formula, grid, time)?;
        let ([mean], [scale]) = (grid.means(|cell| [pressure[cell.index]]), grid.maxima(|cell| [pressure[cell.index]]));
        let pair = |cell: &Cell| (flow.problem.density * flow.pressure[cell.index], pressure[cell.index] - mean);
        errors.extend(PRESSURE_ERRORS.into_iter().zip(deviations(grid, scale, &pair)));
    }
    Ok(errors)
}
