//! The terms of the momentum equation on one row, by central differences.
//!
//! Convection is in the form of Verstappen and Veldman (2003): the flux through a face of a
//! control volume is the mean of the cells' fluxes, and carries the plain mean of the two values
//! beside it. That conserves kinetic energy on any spacing.

use super::mesh::{Mesh, Metric, Row};
use crate::base::lanes::{At, Lanes, for_lanes};
use crate::base::parallel::vectorised;

/// A component's neighbours along one axis, with 1 / their distances and 1 / the width of its control volume.
#[derive(Clone, Copy)]
struct Neighbours<'a> {
    below: &'a [f64],
    above: &'a [f64],
    to_below: &'a [f64],
    to_above: &'a [f64],
    over_volume: &'a [f64],
}

impl Neighbours<'_> {
    /// The difference of the slopes of u above and below.
    #[inline(always)]
    fn bend<const N: usize>(&self, at: At<N>, u: Lanes<N>) -> Lanes<N> {
        (at.of(self.above) - u) * at.of(self.to_above) - (u - at.of(self.below)) * at.of(self.to_below)
    }
}

/// What carries and diffuses one component, which has `OTHERS` axes beside its own. An `EVEN` mesh halves the work.
pub(super) struct Transport<'a, const OTHERS: usize, const EVEN: bool> {
    pub u: &'a [f64],
    own: Neighbours<'a>,
    /// With the velocity along that axis on the lower and the upper face, each behind and in front.
    others: [(Neighbours<'a>, [[&'a [f64]; 2]; 2]); OTHERS],
    share_behind: &'a [f64],
    /// 1 / the spacing along its own axis and the others, if the mesh is even.
    over_own: f64,
    over_others: [f64; OTHERS],
}

impl<'a, const OTHERS: usize, const EVEN: bool> Transport<'a, OTHERS, EVEN> {
    #[inline(always)]
    pub fn new(mesh: &'a Mesh, velocity: &'a [Vec<f64>], c: usize, row: &Row) -> Self {
        let (field, axis, back) = (&velocity[c][..], &mesh.axes[c], mesh.strides[c]);
        let metric = |metric: &'a Metric, shift: isize| if EVEN { &[][..] } else { metric.along(row, shift) };
        let over_spacing = mesh.inverse_spacing.unwrap_or_default();
        let own = Neighbours {
            below: row.of(field, -back),
            above: row.of(field, back),
            to_below: metric(&axis.inverse_width, -1),
            to_above: metric(&axis.inverse_width, 0),
            over_volume: metric(&axis.inverse_gap, 0),
        };
        let mut others = [(own, [[own.below; 2]; 2]); OTHERS];
        let other_axis = |number: usize| number + usize::from(number >= c);
        for (number, (neighbours, carriers)) in others.iter_mut().enumerate() {
            let d = other_axis(number);
            let (carrier, axis, stride) = (&velocity[d][..], &mesh.axes[d], mesh.strides[d]);
            *neighbours = Neighbours {
                below: row.of(field, -stride),
                above: row.of(field, stride),
                to_below: metric(&axis.inverse_gap, 0),
                to_above: metric(&axis.inverse_gap, 1),
                over_volume: metric(&axis.inverse_width, 0),
            };
            *carriers = [
                [row.of(carrier, -back), row.of(carrier, 0)],
                [row.of(carrier, stride - back), row.of(carrier, stride)],
            ];
        }
        Self {
            u: row.of(field, 0),
            own,
            others,
            share_behind: metric(&axis.lower_share, 0),
            over_own: over_spacing[c],
            over_others: std::array::from_fn(|number| over_spacing[other_axis(number)]),
        }
    }

    /// For the neighbours along the last axis, which no earlier row has read.
    #[inline(always)]
    pub fn look_ahead<const N: usize>(&self, at: At<N>) {
        at.look_ahead(self.own.above);
        at.look_ahead(self.others[OTHERS - 1].0.above);
    }

    /// ν Δu_c, and with `CONVECTION` also -∇·(u u_c).
    #[inline(always)]
    pub fn at<const CONVECTION: bool, const N: usize>(&self, at: At<N>, viscosity: f64) -> Lanes<N> {
        if EVEN {
            return self.on_even_mesh::<CONVECTION, N>(at, viscosity);
        }
        let (u, own, share) = (at.of(self.u), &self.own, at.of(self.share_behind));
        let mut net = viscosity * own.bend(at, u);
        if CONVECTION {
            net = net + 0.25 * ((at.of(own.below) + u).squared() - (u + at.of(own.above)).squared());
        }
        let mut sum = net * at.of(own.over_volume);
        for (other, [lower, upper]) in &self.others {
            let mut net = viscosity * other.bend(at, u);
            if CONVECTION {
                let lower = at.of(lower[1]) + share * (at.of(lower[0]) - at.of(lower[1]));
                let upper = at.of(upper[1]) + share * (at.of(upper[0]) - at.of(upper[1]));
                net = net + 0.5 * (lower * (at.of(other.below) + u) - upper * (u + at.of(other.above)));
            }
            sum = sum + net * at.of(other.over_volume);
        }
        sum
    }

    /// Without the term in u ∇·u, which the projection makes zero.
    #[inline(always)]
    fn on_even_mesh<const CONVECTION: bool, const N: usize>(&self, at: At<N>, viscosity: f64) -> Lanes<N> {
        let u = at.of(self.u);
        let (twice, below, above) = (u + u, at.of(self.own.below), at.of(self.own.above));
        let mut diffused = viscosity * self.over_own * self.over_own * (below - twice + above);
        let mut carried = 0.25 * self.over_own * ((below - above) * (below + above + u));
        for ((other, [lower, upper]), over) in self.others.iter().zip(self.over_others) {
            let (below, above) = (at.of(other.below), at.of(other.above));
            let (lower, upper) = (at.of(lower[0]) + at.of(lower[1]), at.of(upper[0]) + at.of(upper[1]));
            diffused = diffused + viscosity * over * over * (below - twice + above);
            carried = carried + 0.25 * over * (lower * below - upper * above);
        }
        if CONVECTION { diffused + carried } else { diffused }
    }
}

/// Evaluates an expression in which `$name` is the type of [`Transport`] that fits the mesh.
macro_rules! with_transport {
    ($mesh:expr, $name:ident, $body:expr) => {
        $crate::models::flow::mesh::with_dimensions!(
            $mesh,
            D,
            if $mesh.inverse_spacing.is_some() {
                type $name<'a> = $crate::models::flow::momentum::Transport<'a, { D - 1 }, true>;
                $body
            } else {
                type $name<'a> = $crate::models::flow::momentum::Transport<'a, { D - 1 }, false>;
                $body
            }
        )
    };
}
pub(super) use with_transport;

/// The derivative of a field along an axis, midway between two of its values.
#[derive(Clone, Copy)]
pub(super) struct Slope<'a> {
    below: &'a [f64],
    above: &'a [f64],
    over_distance: &'a [f64],
}

impl<'a> Slope<'a> {
    /// On the lower faces or edges, of a field that lies at the cell centres along this axis.
    #[inline(always)]
    pub fn on_faces(mesh: &'a Mesh, field: &'a [f64], axis: usize, row: &Row) -> Self {
        let over_distance = mesh.axes[axis].inverse_gap.along(row, 0);
        Self { below: row.of(field, -mesh.strides[axis]), above: row.of(field, 0), over_distance }
    }

    /// In the cells, of each component along its own axis.
    #[inline(always)]
    pub fn in_cells<const D: usize>(mesh: &'a Mesh, velocity: &'a [Vec<f64>], row: &Row) -> [Self; D] {
        let mut slopes = [Self { below: &[], above: &[], over_distance: &[] }; D];
        for (d, slope) in slopes.iter_mut().enumerate() {
            let (field, over_distance) = (&velocity[d], mesh.axes[d].inverse_width.along(row, 0));
            *slope = Self { below: row.of(field, 0), above: row.of(field, mesh.strides[d]), over_distance };
        }
        slopes
    }

    #[inline(always)]
    pub fn at<const N: usize>(&self, at: At<N>) -> Lanes<N> {
        at.look_ahead(self.above);
        (at.of(self.above) - at.of(self.below)) * at.of(self.over_distance)
    }

    /// The mean magnitude of the two values, over their distance.
    #[inline(always)]
    fn crossing_rate<const N: usize>(&self, at: At<N>) -> Lanes<N> {
        0.5 * (at.of(self.below).abs() + at.of(self.above).abs()) * at.of(self.over_distance)
    }
}

/// ∇·u, from [`Slope::in_cells`].
#[inline(always)]
pub(super) fn divergence<const N: usize, const D: usize>(slopes: &[Slope; D], at: At<N>) -> Lanes<N> {
    let in_plane = slopes[0].at(at) + slopes[1].at(at);
    if D == 2 { in_plane } else { in_plane + slopes[D - 1].at(at) }
}

/// Σ_d |u_d| / h_d, from the same.
#[inline(always)]
pub(super) fn crossing<const N: usize, const D: usize>(slopes: &[Slope; D], at: At<N>) -> Lanes<N> {
    let in_plane = slopes[0].crossing_rate(at) + slopes[1].crossing_rate(at);
    if D == 2 { in_plane } else { in_plane + slopes[D - 1].crossing_rate(at) }
}

/// out += ν Δu_c, and with `CONVECTION` also -∇·(u u_c).
pub(super) fn add_transport<const CONVECTION: bool>(
    mesh: &Mesh,
    velocity: &[Vec<f64>],
    c: usize,
    viscosity: f64,
    row: &Row,
    out: &mut [f64],
) {
    with_transport!(
        mesh,
        Fitting,
        vectorised!({
            let (transport, out) = (Fitting::new(mesh, velocity, c, row), &mut out[..row.len]);
            for_lanes!(row.len, |at| at.add_to(out, transport.at::<CONVECTION, _>(at, viscosity)));
        })
    );
}

/// out += factor ∂p/∂x_c.
#[inline(always)]
pub(super) fn add_gradient(mesh: &Mesh, pressure: &[f64], c: usize, factor: f64, row: &Row, out: &mut [f64]) {
    let (slope, out) = (Slope::on_faces(mesh, pressure, c, row), &mut out[..row.len]);
    for_lanes!(row.len, |at| {
        at.look_ahead(out);
        at.add_to(out, factor * slope.at(at));
    });
}

/// out *= factor times the control volumes of a component.
#[inline(always)]
pub(super) fn scale_by_volume(mesh: &Mesh, component: Option<usize>, factor: f64, row: &Row, out: &mut [f64]) {
    let (widths, area) = mesh.extents(component, row);
    out.iter_mut().zip(widths).for_each(|(out, width)| *out *= factor * area * width);
}

/// out = base + factor out.
#[inline(always)]
pub(super) fn step_from(base: &[f64], factor: f64, out: &mut [f64]) {
    out.iter_mut().zip(base).for_each(|(out, base)| *out = base + factor * *out);
}
