//! The forms of one element, as matrices by rows or applied to values.
//!
//! The row is the test function v, and the column the unknown w.

use std::array::from_fn;

use super::basis::{MOST_NODES, Values};
use super::space::{Local, SIDES, Side, Space};
use crate::base::lanes::{Sum, for_lanes};
use crate::base::parallel::{vectorised, with_scratch};
use crate::linalg::vector::block_add_scaled;

/// What is integrated along one axis. A form on a rectangle is a product of two of them.
#[derive(Clone, Copy)]
pub(crate) enum Factor {
    /// v w.
    Mass,
    /// v w'.
    Derivative,
    /// v' w'.
    Stiffness,
    /// v w at one end, with no integral.
    End(usize),
}

/// A factor in x and one in y.
pub(crate) type Form = [Factor; 2];

/// ∫ v w.
pub(crate) const MASS: Form = [Factor::Mass; 2];
/// The two parts of ∫ ∇v·∇w.
pub(crate) const STIFFNESS: [Form; 2] = [[Factor::Stiffness, Factor::Mass], [Factor::Mass, Factor::Stiffness]];

impl Factor {
    /// The form that integrates this along a side of the element.
    pub fn on(self, side: Side) -> Form {
        from_fn(|axis| if axis == side.axis { Self::End(side.end) } else { self })
    }
}

pub(crate) struct Element<'a> {
    space: &'a Space,
    pub number: usize,
    pub place: [usize; 2],
}

impl<'a> Element<'a> {
    pub fn new(space: &'a Space, number: usize) -> Self {
        Self { space, number, place: space.place(number) }
    }

    /// The sides of the box that it lies on, each with its index in [`SIDES`].
    pub fn sides(&self) -> impl Iterator<Item = (usize, Side)> {
        let touches = |side: Side| self.place[side.axis] == side.end * (self.space.cells[side.axis] - 1);
        SIDES.into_iter().enumerate().filter(move |&(_, side)| touches(side))
    }

    /// The matrix of a factor on [0, 1], and what scales it to this element.
    fn factor(&self, axis: usize, factor: Factor) -> (&'a [f64], f64) {
        let (basis, width) = (&self.space.basis, self.space.width(axis, self.place[axis]));
        match factor {
            Factor::Mass => (&basis.mass, width),
            Factor::Derivative => (&basis.derivative, 1.0),
            Factor::Stiffness => (&basis.stiffness, width.recip()),
            Factor::End(end) => (&basis.at_ends[end], 1.0),
        }
    }

    /// Adds `times` the matrix of a form.
    pub fn add(&self, form: Form, times: f64, matrix: &mut [f64]) {
        let ([(of_x, x_scale), (of_y, y_scale)], len) =
            (from_fn(|axis| self.factor(axis, form[axis])), self.space.basis.len());
        (0..len * len).for_each(|pair| add_block(matrix, len, pair, times * x_scale * y_scale * of_y[pair], of_x));
    }

    /// Adds `times` that matrix applied to the values w, one axis after the other.
    pub fn apply(&self, form: Form, times: f64, w: &Local, out: &mut [f64]) {
        let ([(of_x, x_scale), (of_y, y_scale)], len) =
            (from_fn(|axis| self.factor(axis, form[axis])), self.space.basis.len());
        for (weights, out) in of_y.chunks(len).zip(out.chunks_mut(len)) {
            let line = combine_rows(weights, w, len);
            for (out, row) in out.iter_mut().zip(of_x.chunks(len)) {
                *out += times * x_scale * y_scale * short_dot(row, &line);
            }
        }
    }

    /// Adds `times` the matrix of [`Self::add_transport`] applied to the values w, by way of the Gauss points.
    pub fn apply_transport(&self, stream_function: &Local, times: f64, w: &Local, out: &mut [f64]) {
        let (points, len) = (&self.space.basis.quadrature, self.space.basis.len());
        for in_y in points {
            let [[psi, psi_y], [w, w_y]] = [stream_function, w]
                .map(|field| [&in_y.values, &in_y.slopes].map(|of_y| combine_rows(of_y, field, len)));
            let mut line = [0.0; MOST_NODES];
            for in_x in points {
                let (values, slopes) = (&in_x.values[..len], &in_x.slopes[..len]);
                let transport = short_dot(values, &psi_y) * short_dot(slopes, &w)
                    - short_dot(slopes, &psi) * short_dot(values, &w_y);
                block_add_scaled(&mut line, in_x.weight * transport, values);
            }
            for (out, value) in out.chunks_mut(len).zip(in_y.values) {
                block_add_scaled(out, times * in_y.weight * value, &line);
            }
        }
    }

    /// Adds `times` ∫ v (ψ_y w_x - ψ_x w_y): transport by the flow whose stream function is the field ψ.
    pub fn add_transport(&self, stream_function: &[f64], times: f64, matrix: &mut [f64]) {
        let (basis, len) = (&self.space.basis, self.space.basis.len());
        let (values, size) = (self.space.gather(self.number, stream_function), len * len);
        with_scratch((2 * len + 1) * size, |scratch| {
            scratch.fill(0.0);
            let (block, rest) = scratch.split_at_mut(size);
            let (derivatives, masses) = rest.split_at_mut(len * size);
            vectorised!({
                for (node, &value) in values[..size].iter().enumerate() {
                    let (m, n) = (node % len, node / len);
                    block_add_scaled(&mut derivatives[n * size..], value, &basis.weighted_derivative[m]);
                    block_add_scaled(&mut masses[n * size..], value, &basis.weighted_mass[m]);
                }
                for pair in 0..size {
                    block.fill(0.0);
                    for n in 0..len {
                        block_add_scaled(block, basis.weighted_mass[n][pair], &derivatives[n * size..]);
                        block_add_scaled(block, -basis.weighted_derivative[n][pair], &masses[n * size..]);
                    }
                    add_block(matrix, len, pair, times, block);
                }
            });
        });
    }
}

#[inline(always)]
fn combine_rows(weights: &[f64], values: &Local, len: usize) -> Values {
    let mut line = [0.0; MOST_NODES];
    weights
        .iter()
        .zip(values.chunks(len).take(len))
        .for_each(|(&weight, row)| block_add_scaled(&mut line, weight, row));
    line
}

#[inline(always)]
fn short_dot(x: &[f64], y: &Values) -> f64 {
    x.iter().zip(y).map(|(x, y)| x * y).sum()
}

/// Adds `times` a matrix in x to the entries whose v and w have this pair of polynomials in y.
#[inline(always)]
fn add_block(matrix: &mut [f64], len: usize, pair: usize, times: f64, of_x: &[f64]) {
    let (l, j) = (pair / len, pair % len);
    for k in 0..len {
        block_add_scaled(&mut matrix[((k + l * len) * len + j) * len..][..len], times, &of_x[k * len..][..len]);
    }
}

/// out += A x, for a square matrix by rows.
pub(crate) fn add_product(matrix: &[f64], x: &[f64], out: &mut [f64]) {
    let size = out.len();
    vectorised!(for (out, row) in out.iter_mut().zip(matrix.chunks_exact(size)) {
        let mut sum = Sum::default();
        for_lanes!(size, |at| sum.add(at.of(row) * at.of(x)));
        *out += sum.total();
    });
}
