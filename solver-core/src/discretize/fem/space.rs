//! The space Q_p on a 2D grid: continuous, and in each cell a polynomial of degree p in x and in y.
//!
//! A field is its values at the nodes, which form a lattice with x fastest. So do those of one element.

use std::array::from_fn;

use super::basis::{Basis, GaussPoint, MOST_NODES, Values};
use crate::base::parallel::{BLOCK, for_chunks, vectorised, with_scratch};
use crate::discretize::grid::Grid;
use crate::linalg::vector::block_add_scaled;

/// Room for the values of one element.
pub(crate) type Local = [f64; MOST_NODES * MOST_NODES];
pub(crate) const ZEROS: Local = [0.0; MOST_NODES * MOST_NODES];

/// The entries of element matrices in one task.
const ENTRIES_PER_TASK: usize = 1 << 16;

/// One of the four sides of the box.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Side {
    /// The axis across it.
    pub axis: usize,
    /// 0 for the lower side and 1 for the upper.
    pub end: usize,
}

pub(crate) const SIDES: [Side; 4] =
    [Side { axis: 0, end: 0 }, Side { axis: 0, end: 1 }, Side { axis: 1, end: 0 }, Side { axis: 1, end: 1 }];

impl Side {
    pub fn along(self) -> usize {
        1 - self.axis
    }

    /// The outward normal's component on the axis.
    pub fn outward(self) -> f64 {
        2.0 * self.end as f64 - 1.0
    }

    /// The index, in a lattice of this shape, of the point that is `number` along this side.
    pub fn index(self, shape: [usize; 2], number: usize) -> usize {
        let across = self.end * (shape[self.axis] - 1);
        if self.axis == 0 { across + shape[0] * number } else { number + shape[0] * across }
    }
}

#[derive(Clone)]
pub(crate) struct Space {
    pub degree: usize,
    pub basis: Basis,
    pub faces: [Vec<f64>; 2],
    /// The elements along each axis.
    pub cells: [usize; 2],
    /// The nodes along each axis.
    pub shape: [usize; 2],
}

impl Space {
    pub fn new(grid: &Grid, degree: usize) -> Self {
        Self::between(from_fn(|axis| grid.faces[axis].clone()), degree)
    }

    fn between(faces: [Vec<f64>; 2], degree: usize) -> Self {
        let cells = from_fn(|axis| faces[axis].len() - 1);
        Self { degree, basis: Basis::new(degree), faces, cells, shape: cells.map(|cells| cells * degree + 1) }
    }

    pub fn with_degree(&self, degree: usize) -> Self {
        Self::between(self.faces.clone(), degree)
    }

    pub fn node_count(&self) -> usize {
        self.shape[0] * self.shape[1]
    }

    pub fn element_count(&self) -> usize {
        self.cells[0] * self.cells[1]
    }

    pub fn nodes_per_element(&self) -> usize {
        self.basis.len().pow(2)
    }

    pub fn elements_per_task(&self) -> usize {
        ENTRIES_PER_TASK.div_ceil(self.nodes_per_element().pow(2))
    }

    /// The element's number along each axis.
    pub fn place(&self, element: usize) -> [usize; 2] {
        [element % self.cells[0], element / self.cells[0]]
    }

    pub fn width(&self, axis: usize, cell: usize) -> f64 {
        self.faces[axis][cell + 1] - self.faces[axis][cell]
    }

    pub fn bounds(&self, axis: usize) -> [f64; 2] {
        [self.faces[axis][0], self.faces[axis][self.cells[axis]]]
    }

    /// The positions at these rising `shares` of each cell, from 0 to 1.
    pub fn subdivided(&self, axis: usize, shares: &[f64]) -> Vec<f64> {
        let inside = |cell: usize| shares[1..].iter().map(move |s| self.faces[axis][cell] + s * self.width(axis, cell));
        [self.faces[axis][0]].into_iter().chain((0..self.cells[axis]).flat_map(inside)).collect()
    }

    pub fn coordinates(&self) -> [Vec<f64>; 2] {
        from_fn(|axis| self.subdivided(axis, &self.basis.nodes))
    }

    /// The integral along the axis of each node's polynomial.
    pub fn weights(&self, axis: usize) -> Vec<f64> {
        let mut weights = vec![0.0; self.shape[axis]];
        for cell in 0..self.cells[axis] {
            block_add_scaled(&mut weights[cell * self.degree..], self.width(axis, cell), &self.basis.weights);
        }
        weights
    }

    /// The integral of a field's square, by the nodes' own weights.
    pub fn integral_of_square(&self, field: &[f64]) -> f64 {
        let [of_x, of_y] = from_fn(|axis| self.weights(axis));
        let of_row = |row: &[f64]| row.iter().zip(&of_x).map(|(value, weight)| weight * value * value).sum::<f64>();
        field.chunks(self.shape[0]).zip(of_y).map(|(row, weight)| weight * of_row(row)).sum()
    }

    /// The Gauss points of all cells along an axis, each with the first node of its cell.
    pub fn gauss_points(&self, axis: usize) -> impl Iterator<Item = (usize, GaussPoint)> {
        (0..self.cells[axis]).flat_map(move |cell| {
            let (start, width) = (self.faces[axis][cell], self.width(axis, cell));
            self.basis.quadrature.iter().map(move |point| {
                let (position, weight) = (start + width * point.position, width * point.weight);
                (
                    cell * self.degree,
                    GaussPoint { position, weight, slopes: point.slopes.map(|slope| slope / width), ..*point },
                )
            })
        })
    }

    /// The point of a side at this position along it.
    pub fn point_on(&self, side: Side, position: f64) -> [f64; 2] {
        from_fn(|axis| if axis == side.axis { self.bounds(axis)[side.end] } else { position })
    }

    pub fn nodes_on(&self, side: Side) -> impl Iterator<Item = usize> + use<> {
        let shape = self.shape;
        (0..shape[side.along()]).map(move |number| side.index(shape, number))
    }

    fn first_node(&self, element: usize) -> usize {
        let [i, j] = self.place(element);
        self.degree * (i + j * self.shape[0])
    }

    pub fn nodes_of(&self, element: usize) -> impl Iterator<Item = usize> + use<> {
        let (first, len, stride) = (self.first_node(element), self.basis.len(), self.shape[0]);
        (0..len).flat_map(move |j| first + j * stride..first + j * stride + len)
    }

    /// Each element that has this node, with the node's number there.
    pub fn elements_at(&self, node: usize) -> impl Iterator<Item = (usize, usize)> {
        let (i, j) = (node % self.shape[0], node / self.shape[0]);
        self.cells_at(1, j).flat_map(move |(row, l)| {
            self.cells_at(0, i).map(move |(column, k)| (column + row * self.cells[0], k + l * self.basis.len()))
        })
    }

    fn cells_at(&self, axis: usize, index: usize) -> impl Iterator<Item = (usize, usize)> {
        let cells = index.saturating_sub(1) / self.degree..self.cells[axis].min(index / self.degree + 1);
        cells.map(move |cell| (cell, index - cell * self.degree))
    }

    #[inline(always)]
    pub fn gather(&self, element: usize, field: &[f64]) -> Local {
        let (first, len, mut local) = (self.first_node(element), self.basis.len(), ZEROS);
        for (j, row) in local.chunks_mut(len).take(len).enumerate() {
            row.copy_from_slice(&field[first + j * self.shape[0]..][..len]);
        }
        local
    }

    /// Sums what `write(element, values)` makes of zeros into `out`, which holds one field or several in a row.
    ///
    /// The elements work apart, and then each node adds up its own, so the order of the sums is fixed.
    pub fn sum_over_elements(&self, out: &mut [f64], write: &(dyn Fn(usize, &mut [f64]) + Sync)) {
        let (len, [columns, rows]) = (self.basis.len(), self.shape);
        let size = out.len() / self.node_count() * len * len;
        with_scratch(size * self.element_count(), |locals| {
            for_chunks(locals, size * self.elements_per_task(), &|first, locals| {
                locals.fill(0.0);
                (first / size..).zip(locals.chunks_mut(size)).for_each(|(element, local)| write(element, local));
            });
            for_chunks(out, columns * BLOCK.div_ceil(columns), &|first, out| {
                out.fill(0.0);
                for (line, out) in (first / columns..).zip(out.chunks_mut(columns)) {
                    for (row, l) in self.cells_at(1, line % rows) {
                        let locals = &locals[row * self.cells[0] * size + (line / rows * len + l) * len..];
                        for cell in 0..self.cells[0] {
                            block_add_scaled(&mut out[cell * self.degree..], 1.0, &locals[cell * size..][..len]);
                        }
                    }
                }
            });
        });
    }

    /// Divides each value of an element by the number of elements that have its node.
    fn share(&self, element: usize, local: &mut [f64]) {
        let (place, len) = (self.place(element), self.basis.len());
        for side in SIDES.into_iter().filter(|side| place[side.axis] != side.end * (self.cells[side.axis] - 1)) {
            (0..len).for_each(|number| local[side.index([len; 2], number)] *= 0.5);
        }
    }

    /// The derivative along an axis at the nodes; between elements, the mean.
    pub fn derivative(&self, field: &[f64], axis: usize) -> Vec<f64> {
        let (len, mut derivative) = (self.basis.len(), vec![0.0; field.len()]);
        self.sum_over_elements(&mut derivative, &|element, out| {
            let (values, width) = (self.gather(element, field), self.width(axis, self.place(element)[axis]));
            let stride = [1, len][axis];
            for (node, out) in out.iter_mut().enumerate() {
                let i = node / stride % len;
                let (slopes, line) = (&self.basis.slopes_at_nodes[i * len..][..len], &values[node - i * stride..]);
                *out = slopes.iter().zip(line.iter().step_by(stride)).map(|(d, v)| d * v).sum::<f64>() / width;
            }
            self.share(element, out);
        });
        derivative
    }

    pub fn value(&self, field: &[f64], point: [f64; 2]) -> f64 {
        self.combine(field, from_fn(|axis| self.polynomials(axis, point[axis], false)))
    }

    /// The derivative along an axis. Where two elements meet, it is that of either.
    pub fn slope(&self, field: &[f64], point: [f64; 2], along: usize) -> f64 {
        self.combine(field, from_fn(|axis| self.polynomials(axis, point[axis], axis == along)))
    }

    /// The first node of the cell at this position, and the values or slopes of that cell's polynomials.
    fn polynomials(&self, axis: usize, position: f64, slopes: bool) -> (usize, Values) {
        let cell = self.faces[axis].partition_point(|&face| face <= position).clamp(1, self.cells[axis]) - 1;
        let width = self.width(axis, cell);
        let s = ((position - self.faces[axis][cell]) / width).clamp(0.0, 1.0);
        (
            cell * self.degree,
            if slopes { self.basis.slopes(s).map(|slope| slope / width) } else { self.basis.values(s) },
        )
    }

    fn combine(&self, field: &[f64], [(i, of_x), (j, of_y)]: [(usize, Values); 2]) -> f64 {
        let len = self.basis.len();
        let row =
            |l: usize| field[i + (j + l) * self.shape[0]..][..len].iter().zip(&of_x).map(|(f, x)| f * x).sum::<f64>();
        (0..len).map(|l| of_y[l] * row(l)).sum()
    }
}

/// The interpolation P between two degrees on one grid. It works within each element.
pub(crate) struct Transfer {
    /// Along one axis: P, and its transpose.
    forward: Vec<f64>,
    backward: Vec<f64>,
    /// The nodes along an element, before and after P.
    lens: [usize; 2],
}

impl Transfer {
    pub fn new(from: &Space, to: &Space) -> Self {
        let lens = [from.basis.len(), to.basis.len()];
        let rows: Vec<Values> = to.basis.nodes.iter().map(|&s| from.basis.values(s)).collect();
        Self {
            forward: rows.iter().flat_map(|row| &row[..lens[0]]).copied().collect(),
            backward: (0..lens[0]).flat_map(|j| rows.iter().map(move |row| row[j])).collect(),
            lens,
        }
    }

    /// out = P field.
    pub fn interpolate(&self, from: &Space, field: &[f64], to: &Space, out: &mut [f64]) {
        to.sum_over_elements(out, &|element, out| {
            contract(&self.forward, self.lens[0], 1, &from.gather(element, field), &mut ZEROS.clone(), out);
            to.share(element, out);
        });
    }

    /// out = Pᵀ residual.
    pub fn restrict(&self, to: &Space, residual: &[f64], from: &Space, out: &mut [f64]) {
        from.sum_over_elements(out, &|element, out| {
            let mut values = to.gather(element, residual);
            to.share(element, &mut values);
            contract(&self.backward, self.lens[1], 1, &values, &mut ZEROS.clone(), out);
        });
    }

    /// out += Pᵀ A P, for the matrix A of one element.
    pub fn restrict_matrix(&self, matrix: &[f64], out: &mut [f64]) {
        let [few, many] = self.lens.map(|len| len * len);
        with_scratch(3 * many * many, |scratch| {
            let (between, rest) = scratch.split_at_mut(many * many);
            let (product, turned) = rest.split_at_mut(many * many);
            // Each turn makes (Pᵀ A)ᵀ of A.
            let mut turn = |matrix: &[f64], columns: usize, out: &mut [f64]| {
                between.fill(0.0);
                product.fill(0.0);
                vectorised!(contract(&self.backward, self.lens[1], columns, matrix, between, product));
                for (i, row) in product.chunks(columns).take(few).enumerate() {
                    out[i..].iter_mut().step_by(few).zip(row).for_each(|(out, entry)| *out += entry);
                }
            };
            turned.fill(0.0);
            turn(matrix, many, turned);
            turn(turned, few, out);
        });
    }
}

/// out += (M ⊗ M) input, one axis after the other, where each entry of both is `width` numbers. `between` is zero.
#[inline(always)]
fn contract(matrix: &[f64], columns: usize, width: usize, input: &[f64], between: &mut [f64], out: &mut [f64]) {
    let (rows, line) = (matrix.len() / columns, columns * width);
    for (l, weights) in matrix.chunks(columns).enumerate() {
        let between = &mut between[l * line..][..line];
        for (j, &weight) in weights.iter().enumerate() {
            block_add_scaled(between, weight, &input[j * line..][..line]);
        }
        for (k, weights) in matrix.chunks(columns).enumerate() {
            let out = &mut out[(k + l * rows) * width..][..width];
            for (i, &weight) in weights.iter().enumerate() {
                block_add_scaled(out, weight, &between[i * width..][..width]);
            }
        }
    }
}
