//! Numbers that describe a velocity field. Means are over the volume.

use super::mesh::{Mesh, Region, Row, Storage, with_dimensions};
use super::momentum::{Slope, crossing, divergence};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Function;
use crate::base::lanes::{Largest, Sum, for_lanes};

/// The largest magnitude of a value over a region, after the statements that prepare each row. NaN if there is one.
macro_rules! largest {
    ($mesh:expr, $region:expr, |$row:ident| $(let $name:pat = $prepared:expr;)* |$at:ident| $value:expr) => {
        $mesh.reduce_rows($region, Storage::Padded, [], #[inline(always)] |$row, []| {
            $(let $name = $prepared;)*
            let mut largest = Largest::default();
            for_lanes!($row.len, |$at| largest.add($value));
            largest
        }, Largest::join)
    };
}

/// The same for the means of some values, which lie on the faces across the `staggered` axes.
macro_rules! means {
    ($mesh:expr, $staggered:expr, |$row:ident| $(let $name:pat = $prepared:expr;)* |$at:ident| $values:expr) => {
        weighted_means($mesh, $staggered, #[inline(always)] |$row, widths, sums| {
            $(let $name = $prepared;)*
            for_lanes!($row.len, |$at| for (sum, value) in sums.iter_mut().zip($values) {
                sum.add($at.of(widths) * value);
            });
        })
    };
}

/// `add_row` gets the widths along x of a row's control volumes.
fn weighted_means<const N: usize>(
    mesh: &Mesh,
    staggered: &[usize],
    add_row: impl Fn(&Row, &[f64], &mut [Sum; N]) + Sync,
) -> [f64; N] {
    let is_periodic = |axis: usize| mesh.is_periodic(axis);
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
    let sums = mesh.reduce_rows(
        &region,
        Storage::Padded,
        [],
        #[inline(always)]
        |row, []| {
            let mut sums = [Sum::default(); N];
            add_row(row, &weights[0][..row.len], &mut sums);
            sums.map(|sum| weights[1][row.first[1]] * weights[2][row.first[2]] * sum.total())
        },
        |a, b| std::array::from_fn(|number| a[number] + b[number]),
    );
    sums.map(|sum| sum / mesh.grid.volume())
}

/// The largest Σ_d |u_d| / h_d: the Courant number of a step of unit length.
pub(super) fn crossing_rate(mesh: &Mesh, velocity: &[Vec<f64>]) -> f64 {
    let largest = with_dimensions!(
        mesh,
        D,
        largest!(mesh, &mesh.all_cells(), |row|
            let slopes = Slope::in_cells::<D>(mesh, velocity, row);
            |at| crossing(&slopes, at)
        )
    );
    largest.value()
}

pub(super) fn max_divergence(mesh: &Mesh, velocity: &[Vec<f64>]) -> f64 {
    let largest = with_dimensions!(
        mesh,
        D,
        largest!(mesh, &mesh.all_cells(), |row|
            let slopes = Slope::in_cells::<D>(mesh, velocity, row);
            |at| divergence(&slopes, at)
        )
    );
    largest.value()
}

/// Over the faces that have an equation.
pub(super) fn largest_component(mesh: &Mesh, fields: &[Vec<f64>]) -> f64 {
    let of_component = |c: usize| largest!(mesh, &mesh.free_faces(c), |row| |at| at.of(row.of(&fields[c], 0)));
    (0..mesh.dimensions).map(of_component).fold(Largest::default(), Largest::join).value()
}

pub(super) fn largest_difference(mesh: &Mesh, a: &[Vec<f64>], b: &[Vec<f64>]) -> f64 {
    let of_component = |c: usize| {
        largest!(mesh, &mesh.free_faces(c), |row|
            let (a, b) = (row.of(&a[c], 0), row.of(&b[c], 0));
            |at| at.of(a) - at.of(b)
        )
    };
    (0..mesh.dimensions).map(of_component).fold(Largest::default(), Largest::join).value()
}

/// The mean of u_c² / 2 for each component.
pub(super) fn kinetic_energies(mesh: &Mesh, velocity: &[Vec<f64>]) -> Vec<f64> {
    let of_component = |c: usize| {
        let [square] = means!(mesh, &[c], |row| let u = row.of(&velocity[c], 0); |at| [at.of(u).squared()]);
        0.5 * square
    };
    (0..mesh.dimensions).map(of_component).collect()
}

/// The means of |ω|² / 2 and of 2 S:S, where S is the rate of strain. The second times ν is the dissipation.
pub(super) fn enstrophy_and_strain(mesh: &Mesh, velocity: &[Vec<f64>]) -> (f64, f64) {
    let [stretching] = with_dimensions!(
        mesh,
        D,
        means!(mesh, &[], |row|
            let slopes = Slope::in_cells::<D>(mesh, velocity, row);
            |at| [slopes.iter().fold(at.all(0.0), #[inline(always)] |sum, slope| sum + slope.at(at).squared())]
        )
    );
    let (mut enstrophy, mut strain) = (0.0, 2.0 * stretching);
    for (c, d) in (0..mesh.dimensions).flat_map(|c| (0..c).map(move |d| (c, d))) {
        let [rotation, shear] = means!(mesh, &[c, d], |row|
            let (a, b) = (Slope::on_faces(mesh, &velocity[c], d, row), Slope::on_faces(mesh, &velocity[d], c, row));
            |at| [(a.at(at) - b.at(at)).squared(), (a.at(at) + b.at(at)).squared()]
        );
        (enstrophy, strain) = (enstrophy + 0.5 * rotation, strain + shear);
    }
    (enstrophy, strain)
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
        let [error, size] = means!(mesh, &[c], |row|
            let (computed, exact) = (row.of(field, 0), row.of(&reference, 0));
            |at| [(at.of(computed) - at.of(exact)).squared(), at.of(exact).squared()]
        );
        (squared_error, squared_size) = (squared_error + error, squared_size + size);
        largest = field
            .iter()
            .zip(&reference)
            .fold(largest, |largest, (computed, exact)| largest.max((computed - exact).abs()));
    }
    Ok(((squared_error / squared_size).sqrt(), largest))
}

/// The least and greatest ψ of a 2D flow, where u = ∂ψ/∂y, v = -∂ψ/∂x and ψ = 0 in the lowest corner.
///
/// `flux(c, at)` is the volume that passes a face.
pub(super) fn stream_function_range(mesh: &Mesh, flux: &dyn Fn(usize, [usize; 3]) -> f64) -> (f64, f64) {
    let (mut at_bottom, mut range) = (0.0, (0.0f64, 0.0f64));
    for i in 0..=mesh.cells[0] {
        let mut psi = at_bottom;
        for j in 0..=mesh.cells[1] {
            range = (range.0.min(psi), range.1.max(psi));
            psi += flux(0, [i, j, 0]);
        }
        at_bottom -= flux(1, [i, 0, 0]);
    }
    range
}
