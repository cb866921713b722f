//! A direct solve for several coupled fields by static condensation (Guyan 1965).
//!
//! ```text
//! S = Σ_e (A_bb - A_bi A_ii⁻¹ A_ib)
//! ```
//! Each element eliminates its inner unknowns i by itself. Only S, for the unknowns b on the borders
//! of the elements, is assembled.

use super::assembled::Assembled;
use super::matrices::{WriteMatrix, fix};
use super::space::Space;
use crate::base::monitor::Monitor;
use crate::base::parallel::{for_chunks, vectorised};
use crate::base::stop::Failure;
use crate::linalg::SolverSettings;
use crate::linalg::assemble::from_unordered_rows;
use crate::linalg::vector::{self, block_add_scaled, block_dot};

/// The unknowns of a system are one field after another, and so are those of an element.
pub(crate) struct Condensed<'a> {
    space: &'a Space,
    /// An element's unknowns, with the inner ones first.
    order: Vec<usize>,
    inner: usize,
    elements: Vec<Eliminated>,
    /// The unknown of each row of S.
    border: Vec<usize>,
    border_system: Assembled,
}

/// An element's matrix after elimination: L and U in the inner rows and columns, and its part of S in the rest.
#[derive(Clone, Default)]
struct Eliminated {
    entries: Vec<f64>,
    /// The equation of each row.
    rows: Vec<usize>,
}

impl<'a> Condensed<'a> {
    /// `fixed` tells for each unknown whether its value is given.
    pub fn new(
        space: &'a Space,
        fixed: &[bool],
        write: &WriteMatrix,
        solver: &SolverSettings,
        monitor: &dyn Monitor,
    ) -> Result<Self, Failure> {
        let (nodes, local_nodes, len) = (space.node_count(), space.nodes_per_element(), space.basis.len());
        let fields = fixed.len() / nodes;
        let is_inner = |i: usize, j: usize| !i.is_multiple_of(space.degree) && !j.is_multiple_of(space.degree);
        let (size, inner) = (fields * local_nodes, fields * (space.degree - 1).pow(2));
        let mut order: Vec<usize> = (0..size).collect();
        order.sort_by_key(|unknown| !is_inner(unknown % len, unknown / len % len));

        let mut elements = vec![Eliminated::default(); space.element_count()];
        for_chunks(&mut elements, space.elements_per_task().div_ceil(8), &|first, elements| {
            let mut matrix = vec![0.0; size * size];
            for (element, slot) in (first..).zip(elements).take_while(|_| !monitor.is_cancelled()) {
                matrix.fill(0.0);
                write(element, &mut matrix);
                fix(&mut matrix, size, unknowns_of(space, fields, element).map(|unknown| fixed[unknown]));
                *slot = Eliminated::new(&matrix, &order, inner);
            }
        });
        monitor.poll()?;

        let on_border = (0..nodes).filter(|node| !is_inner(node % space.shape[0], node / space.shape[0]));
        let border: Vec<usize> =
            on_border.flat_map(|node| (0..fields).map(move |field| node + field * nodes)).collect();
        let (mut row_of, mut position) = (vec![0; fixed.len()], vec![0; size]);
        border.iter().enumerate().for_each(|(row, &unknown)| row_of[unknown] = row);
        order.iter().enumerate().for_each(|(place, &unknown)| position[unknown] = place);
        let matrix = from_unordered_rows((border.len(), border.len()), |row| {
            let (elements, position, row_of) = (&elements, &position, &row_of);
            let (field, node) = (border[row] / nodes, border[row] % nodes);
            space.elements_at(node).flat_map(move |(element, local)| {
                let entries = &elements[element].entries[position[local + field * local_nodes] * size..];
                let columns = unknowns_of(space, fields, element).zip(position);
                let kept = columns.filter(move |&(_, &place)| place >= inner && entries[place] != 0.0);
                kept.map(move |(unknown, &place)| (row_of[unknown], entries[place]))
            })
        })?;
        if !vector::norm(&matrix.values).is_finite() {
            return Err(Failure::breakdown("The matrix of an element is singular, or its numbers overflow."));
        }
        Ok(Self { space, order, inner, elements, border, border_system: Assembled::new(matrix, solver, monitor)? })
    }

    /// x = A⁻¹ b, where b is zero at the fixed unknowns.
    pub fn solve(&mut self, b: &[f64], x: &mut [f64], monitor: &dyn Monitor) -> Result<(), Failure> {
        let Self { space, order, inner, elements, border, border_system } = self;
        let (fields, size, inner) = (b.len() / space.node_count(), order.len(), *inner);
        let gather = |element: usize, all: &[f64]| -> Vec<f64> {
            unknowns_of(space, fields, element).map(|unknown| all[unknown]).collect()
        };
        let mut partial = vec![0.0; b.len()];
        space.sum_over_elements(&mut partial, &|element, out| {
            let (Eliminated { entries, rows }, b, mut y) = (&elements[element], gather(element, b), vec![0.0; size]);
            vectorised!(for (k, row) in entries.chunks(size).enumerate() {
                let known = k.min(inner);
                y[k] = if k < inner { b[rows[k]] } else { 0.0 } - block_dot(&row[..known], &y[..known]);
                out[order[k]] = y[k];
            });
        });
        let right_side: Vec<f64> = border.iter().map(|&unknown| b[unknown] + partial[unknown]).collect();
        let mut on_border = vec![0.0; border.len()];
        border_system.solve(&right_side, &mut on_border, monitor)?;
        let set_border = |all: &mut [f64]| border.iter().zip(&on_border).for_each(|(&unknown, x)| all[unknown] = *x);
        set_border(&mut partial);
        space.sum_over_elements(x, &|element, out| {
            let known = gather(element, &partial);
            let mut x: Vec<f64> = order.iter().map(|&unknown| known[unknown]).collect();
            vectorised!(for (k, row) in elements[element].entries.chunks(size).take(inner).enumerate().rev() {
                x[k] = (x[k] - block_dot(&row[k + 1..], &x[k + 1..])) / row[k];
                out[order[k]] = x[k];
            });
        });
        set_border(x);
        Ok(())
    }

    pub fn memory_bytes(cells: [usize; 2], degree: usize, fields: usize) -> f64 {
        let entries = (fields * (degree + 1).pow(2)).pow(2);
        8.0 * (cells[0] * cells[1]) as f64 * entries as f64 + Assembled::memory_bytes(cells, 4 * degree * fields)
    }
}

fn unknowns_of(space: &Space, fields: usize, element: usize) -> impl Iterator<Item = usize> {
    (0..fields).flat_map(move |field| space.nodes_of(element).map(move |node| node + field * space.node_count()))
}

impl Eliminated {
    /// Gaussian elimination of the first `inner` unknowns in `order`, with pivots from among their equations.
    fn new(matrix: &[f64], order: &[usize], inner: usize) -> Self {
        let (size, mut rows, mut entries) = (order.len(), order.to_vec(), Vec::with_capacity(matrix.len()));
        order.iter().for_each(|&i| entries.extend(order.iter().map(|&j| matrix[i * size + j])));
        vectorised!(for k in 0..inner {
            let magnitude = |i: usize| entries[i * size + k].abs();
            let largest = (k..inner).max_by(|&i, &j| magnitude(i).total_cmp(&magnitude(j))).unwrap_or(k);
            let (pivot_row, below) = entries[k * size..].split_at_mut(size);
            if largest > k {
                pivot_row.swap_with_slice(&mut below[(largest - k - 1) * size..][..size]);
                rows.swap(k, largest);
            }
            for row in below.chunks_mut(size) {
                let multiplier = row[k] / pivot_row[k];
                row[k] = multiplier;
                if multiplier != 0.0 {
                    block_add_scaled(&mut row[k + 1..], -multiplier, &pivot_row[k + 1..]);
                }
            }
        });
        Self { entries, rows }
    }
}
