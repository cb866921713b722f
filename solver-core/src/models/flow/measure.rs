//! Numbers that describe a velocity field. Means are over the volume.

use super::mesh::{Mesh, Region, Row, SideKind, Storage};
use super::momentum::{add_gradient, divergence, sum_over_axes};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Function;
use crate::base::parallel::{vectorised, with_scratch};
use crate::linalg::vector::{block_add_scaled, block_dot};

/// The largest magnitude; NaN if there is one. Magnitudes are ordered as their bits, which vectorises.
#[inline(always)]
fn largest_bits(values: &[f64]) -> i64 {
    values.iter().map(|value| value.abs().to_bits() as i64).max().unwrap_or(0)
}

fn largest_in(mesh: &Mesh, region: &Region, value: impl Fn(&Row, &mut [f64]) + Sync) -> f64 {
    let of_row = |row: &Row, []: [&mut [f64]; 0]| {
        with_scratch(row.len, |values| {
            value(row, values);
            vectorised!(largest_bits(values))
        })
    };
    f64::from_bits(mesh.reduce_rows(region, Storage::Padded, [], of_row, i64::max) as u64)
}

/// The largest Σ_d |u_d| / h_d: the Courant number of a step of unit length.
pub(super) fn crossing_rate(mesh: &Mesh, velocity: &[Vec<f64>]) -> f64 {
    let mean_speed = |lower: f64, upper: f64| 0.5 * (lower.abs() + upper.abs());
    largest_in(mesh, &mesh.all_cells(), |row, out| sum_over_axes(mesh, velocity, row, out, mean_speed))
}

pub(super) fn max_divergence(mesh: &Mesh, velocity: &[Vec<f64>]) -> f64 {
    largest_in(mesh, &mesh.all_cells(), |row, out| divergence(mesh, velocity, row, out))
}

/// The largest magnitude of `value(component, row)` over the faces that have an equation.
fn largest_on_faces(mesh: &Mesh, value: impl Fn(usize, &Row, &mut [f64]) + Sync) -> f64 {
    let of_component = |c: usize| largest_in(mesh, &mesh.free_faces(c), |row, out| value(c, row, out));
    (0..mesh.dimensions).map(of_component).max_by(f64::total_cmp).unwrap_or(0.0)
}

pub(super) fn largest_component(mesh: &Mesh, fields: &[Vec<f64>]) -> f64 {
    largest_on_faces(mesh, |c, row, out| out.copy_from_slice(row.of(&fields[c], 0)))
}

pub(super) fn largest_difference(mesh: &Mesh, a: &[Vec<f64>], b: &[Vec<f64>]) -> f64 {
    largest_on_faces(mesh, |c, row, out| {
        out.copy_from_slice(row.of(&a[c], 0));
        block_add_scaled(out, -1.0, row.of(&b[c], 0));
    })
}

/// The mean of the squares of N quantities that lie on the faces across `staggered` axes and at the centres along the others.
fn mean_squares<const N: usize>(
    mesh: &Mesh,
    staggered: &[usize],
    values: impl Fn(&Row, [&mut [f64]; N]) + Sync,
) -> [f64; N] {
    let is_periodic = |axis: usize| mesh.sides[axis][0] == SideKind::Periodic;
    let region: Region =
        std::array::from_fn(|axis| 0..mesh.cells[axis] + usize::from(staggered.contains(&axis) && !is_periodic(axis)));
    let weights: [Vec<f64>; 3] = std::array::from_fn(|axis| {
        let (metrics, last) = (&mesh.axes[axis], mesh.cells[axis]);
        let weight = |index: usize| match index {
            _ if !staggered.contains(&axis) => metrics.width.at(index),
            _ if (index == 0 || index == last) && !is_periodic(axis) => 0.5 * metrics.width.at(index.min(last - 1)),
            _ => metrics.gap.at(index),
        };
        region[axis].clone().map(weight).collect()
    });
    let of_row = |row: &Row, []: [&mut [f64]; 0]| {
        with_scratch(N * row.len, |mut scratch| {
            let mut rows = std::array::from_fn(|_| scratch.split_off_mut(..row.len).expect("there is room for N rows"));
            values(row, rows.each_mut().map(|row| &mut **row));
            rows.map(|values| {
                vectorised!({
                    values.iter_mut().for_each(|value| *value *= *value);
                    weights[1][row.first[1]] * weights[2][row.first[2]] * block_dot(values, &weights[0])
                })
            })
        })
    };
    let sums = mesh
        .reduce_rows(&region, Storage::Padded, [], of_row, |a, b| std::array::from_fn(|number| a[number] + b[number]));
    sums.map(|sum| sum / mesh.grid.volume())
}

/// The mean of u_c² / 2 for each component.
pub(super) fn kinetic_energies(mesh: &Mesh, velocity: &[Vec<f64>]) -> Vec<f64> {
    let of_component = |(c, field): (usize, &Vec<f64>)| {
        0.5 * mean_squares(mesh, &[c], |row, [out]| out.copy_from_slice(row.of(field, 0)))[0]
    };
    velocity.iter().enumerate().map(of_component).collect()
}

/// The means of |ω|² / 2 and of 2 S:S, where S is the rate of strain. The second times ν is the dissipation.
pub(super) fn enstrophy_and_strain(mesh: &Mesh, velocity: &[Vec<f64>]) -> (f64, f64) {
    let (mut enstrophy, mut strain) = (0.0, 0.0);
    for c in 0..mesh.dimensions {
        let [stretching] = mean_squares(mesh, &[], |row, [out]| {
            let (lower, upper, over_width) = (
                row.of(&velocity[c], 0),
                row.of(&velocity[c], mesh.strides[c]),
                mesh.axes[c].inverse_width.along(row, 0),
            );
            vectorised!(
                out.iter_mut()
                    .zip(lower)
                    .zip(upper)
                    .zip(over_width)
                    .for_each(|(((out, lower), upper), k)| *out = (upper - lower) * k)
            );
        });
        strain += 2.0 * stretching;
        for d in 0..c {
            let [rotation, shear] = mean_squares(mesh, &[c, d], |row, [rotation, shear]| {
                derivative_on_edges(mesh, &velocity[c], d, row, rotation);
                derivative_on_edges(mesh, &velocity[d], c, row, shear);
                vectorised!(rotation.iter_mut().zip(shear).for_each(|(a, b)| (*a, *b) = (*a - *b, *a + *b)));
            });
            (enstrophy, strain) = (enstrophy + 0.5 * rotation, strain + shear);
        }
    }
    (enstrophy, strain)
}

/// The derivative of a component along another axis, on the lower edges of its faces.
fn derivative_on_edges(mesh: &Mesh, field: &[f64], axis: usize, row: &Row, out: &mut [f64]) {
    out.fill(0.0);
    add_gradient(mesh, field, axis, 1.0, row, out);
}

/// The relative L2 distance and the largest distance from the field that the formulas give.
pub(super) fn velocity_errors(
    mesh: &Mesh,
    velocity: &[Vec<f64>],
    exact: &[Function],
    time: f64,
) -> Result<(f64, f64), Diagnostic> {
    let (mut squared_error, mut squared_size, mut largest) = (0.0, 0.0, 0.0f64);
    let mut reference = mesh.scalar_field();
    for (c, field) in velocity.iter().enumerate() {
        // The faces that are not free keep the computed values, and so have no error.
        reference.copy_from_slice(field);
        mesh.sample(c, &mut reference, |point| exact[c].at(point, time))?;
        let [error, size] = mean_squares(mesh, &[c], |row, [error, size]| {
            size.copy_from_slice(row.of(&reference, 0));
            error
                .iter_mut()
                .zip(row.of(field, 0))
                .zip(&*size)
                .for_each(|((error, computed), exact)| *error = computed - exact);
        });
        (squared_error, squared_size) = (squared_error + error, squared_size + size);
        largest = field
            .iter()
            .zip(&reference)
            .fold(largest, |largest, (computed, exact)| largest.max((computed - exact).abs()));
    }
    Ok(((squared_error / squared_size).sqrt(), largest))
}

/// The least and greatest ψ of a 2D flow, where u = ∂ψ/∂y, v = -∂ψ/∂x and ψ = 0 in the lowest corner.
pub(super) fn stream_function_range(mesh: &Mesh, velocity: &[Vec<f64>]) -> (f64, f64) {
    let (mut at_bottom, mut range) = (0.0, (0.0f64, 0.0f64));
    for i in 0..=mesh.cells[0] {
        let mut psi = at_bottom;
        for j in 0..=mesh.cells[1] {
            range = (range.0.min(psi), range.1.max(psi));
            psi += velocity[0][mesh.index([i, j, 0])] * mesh.axes[1].width.at(j);
        }
        at_bottom -= velocity[1][mesh.index([i, 0, 0])] * mesh.axes[0].width.at(i);
    }
    range
}
