//! One multigrid cycle for the convection and diffusion of quadratic elements, on all components at once.
//!
//! Incomplete factors, within fixed blocks of nodes, smooth before and after a correction from the linear elements.
//! Those get algebraic multigrid, after upwinding where convection outweighs diffusion (Kuzmin and Turek 2002).

use rayon::prelude::*;

use crate::base::monitor::Monitor;
use crate::base::parallel::{for_chunks, vectorised};
use crate::base::stop::Failure;
use crate::linalg::assemble::{from_unordered_rows, transpose};
use crate::linalg::csr::Csr;
use crate::linalg::precond::Preconditioner;
use crate::linalg::precond::amg::Amg;
use crate::linalg::product::galerkin;

/// The components of one node, in the lanes of one vector.
type Lanes = [f64; 4];

const NODES_PER_BLOCK: usize = 12_000;
/// A pivot keeps at least this share of its diagonal.
const LEAST_PIVOT: f64 = 0.1;

pub(super) struct VelocityCycle {
    components: usize,
    matrix: Csr<f32>,
    /// The stored matrix is the given one times this, which brings it into single precision's range.
    scale: f64,
    blocks: Vec<Factors>,
    block_size: usize,
    transfers: [Csr<f32>; 2],
    coarse: Amg,
    fine_work: [Vec<Lanes>; 3],
    coarse_work: (Vec<Lanes>, [Vec<f64>; 2]),
}

/// Both without their diagonals, numbered within the block.
struct Factors {
    lower: Csr<f32>,
    upper: Csr<f32>,
    inverse_pivots: Vec<f64>,
}

fn narrowed(matrix: &Csr<f64>, scale: f64) -> Csr<f32> {
    let values = matrix.values.iter().map(|&value| (scale * value) as f32).collect();
    Csr { column_count: matrix.column_count, starts: matrix.starts.clone(), columns: matrix.columns.clone(), values }
}

/// start - row × x.
#[inline(always)]
fn reduced(matrix: &Csr<f32>, row: usize, start: Lanes, x: &[Lanes]) -> Lanes {
    let less = |sum: Lanes, column: u32, value: f32| {
        let (value, x) = (f64::from(value), x[column as usize]);
        [sum[0] - value * x[0], sum[1] - value * x[1], sum[2] - value * x[2], sum[3] - value * x[3]]
    };
    let span = matrix.span(row);
    let ((columns, last_column), (values, last_value)) =
        (matrix.columns[span.clone()].as_chunks::<2>(), matrix.values[span].as_chunks::<2>());
    let (mut even, mut odd) = (start, [0.0; 4]);
    for (columns, values) in columns.iter().zip(values) {
        (even, odd) = (less(even, columns[0], values[0]), less(odd, columns[1], values[1]));
    }
    if let ([column], [value]) = (last_column, last_value) {
        even = less(even, *column, *value);
    }
    [even[0] + odd[0], even[1] + odd[1], even[2] + odd[2], even[3] + odd[3]]
}

/// y = start - A x. Without `start`, y itself is that.
fn subtract_product(matrix: &Csr<f32>, start: Option<&[Lanes]>, x: &[Lanes], y: &mut [Lanes]) {
    for_chunks(y, 2048, &|first, y| {
        vectorised!(for (row, y) in (first..).zip(y) {
            *y = reduced(matrix, row, start.map_or(*y, |start| start[row]), x);
        })
    });
}

impl Factors {
    fn new(matrix: &Csr<f64>, scale: f64, rows: std::ops::Range<usize>) -> Self {
        let size = rows.len();
        let (mut lower, mut upper, mut inverse_pivots) = (Csr::empty(size), Csr::<f32>::empty(size), Vec::new());
        let mut work = vec![0.0; size];
        for i in 0..size {
            let inside = || {
                matrix
                    .row(rows.start + i)
                    .filter(|(j, a)| rows.contains(j) && *a != 0.0)
                    .map(|(j, a)| (j - rows.start, scale * a))
            };
            // What lands outside the row's pattern is never read.
            inside().for_each(|(j, a)| work[j] = a);
            let diagonal = work[i];
            for (k, _) in inside().filter(|&(k, _)| k < i) {
                work[k] *= inverse_pivots[k];
                let multiplier = work[k];
                upper.row(k).for_each(|(j, u)| work[j] -= multiplier * u);
            }
            lower.push_row(inside().filter(|&(j, _)| j < i).map(|(j, _)| (j, work[j] as f32)));
            upper.push_row(inside().filter(|&(j, _)| j > i).map(|(j, _)| (j, work[j] as f32)));
            inverse_pivots.push(work[i].max(LEAST_PIVOT * diagonal.abs()).recip());
        }
        Self { lower, upper, inverse_pivots }
    }

    fn solve(&self, x: &mut [Lanes]) {
        vectorised!({
            for i in 0..x.len() {
                x[i] = reduced(&self.lower, i, x[i], x);
            }
            for (i, inverse) in self.inverse_pivots.iter().enumerate().rev() {
                let sum = reduced(&self.upper, i, x[i], x);
                x[i] = [inverse * sum[0], inverse * sum[1], inverse * sum[2], inverse * sum[3]];
            }
        });
    }
}

/// Adds the least diffusion to each pair of unknowns that keeps convection from turning their coupling positive.
fn upwinded(matrix: &Csr<f64>) -> Result<Csr<f64>, Failure> {
    let transposed = transpose(matrix);
    from_unordered_rows((matrix.rows(), matrix.rows()), |i| {
        let added = move |(j, a, mirrored): (usize, f64, f64)| {
            let diffusion = (0.5 * (a - mirrored).abs() + (0.5 * (a + mirrored)).min(0.0)).max(0.0);
            [(j, a - diffusion), (i, diffusion)]
        };
        let (transposed, held) = (&transposed, (matrix.get(i, i) == 0.0).then_some((i, 1.0)));
        matrix.row(i).map(move |(j, a)| (j, a, transposed.get(i, j))).flat_map(added).chain(held)
    })
}

impl VelocityCycle {
    /// `matrix` is that of one component, and `prolongation` leads from the vertices to the nodes.
    pub fn new(
        matrix: &Csr<f64>,
        prolongation: &Csr<f64>,
        components: usize,
        monitor: &dyn Monitor,
    ) -> Result<Self, Failure> {
        let (nodes, vertices, restriction) = (matrix.rows(), prolongation.column_count, transpose(prolongation));
        let block_size = nodes.div_ceil(nodes.div_ceil(NODES_PER_BLOCK).next_multiple_of(2));
        let scale = crate::linalg::vector::max_abs(&matrix.values).recip();
        let mut coarse = galerkin(&restriction, matrix, prolongation, monitor)?;
        coarse.values.iter_mut().for_each(|value| *value *= scale);
        Ok(Self {
            components,
            matrix: narrowed(matrix, scale),
            scale,
            blocks: crate::base::parallel::blocks(nodes, block_size)
                .map(|rows| Factors::new(matrix, scale, rows))
                .collect(),
            block_size,
            // Products are subtracted.
            transfers: [narrowed(&restriction, -1.0), narrowed(prolongation, -1.0)],
            coarse: Amg::new(&upwinded(&coarse)?, false, monitor)?,
            fine_work: std::array::from_fn(|_| vec![[0.0; 4]; nodes]),
            coarse_work: (vec![[0.0; 4]; vertices], std::array::from_fn(|_| vec![0.0; vertices])),
        })
    }

    /// y = F u.
    pub fn multiply(&mut self, u: &[f64], y: &mut [f64]) {
        let ([_, x, product], components, factor) = (&mut self.fine_work, self.components, -self.scale.recip());
        x.iter_mut().zip(u.chunks_exact(components)).for_each(|(x, u)| x.iter_mut().zip(u).for_each(|(x, u)| *x = *u));
        product.fill([0.0; 4]);
        subtract_product(&self.matrix, None, x, product);
        for (y, lanes) in y.chunks_exact_mut(components).zip(&*product) {
            y.iter_mut().zip(lanes).for_each(|(y, lane)| *y = factor * lane);
        }
    }
}

impl Preconditioner for VelocityCycle {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let ([b, x, residual], (coarse, [source, solution])) = (&mut self.fine_work, &mut self.coarse_work);
        let (components, scale, blocks, size) = (self.components, self.scale, &self.blocks, self.block_size);
        (blocks, b.par_chunks_mut(size), x.par_chunks_mut(size), r.par_chunks(components * size))
            .into_par_iter()
            .for_each(|(block, b, x, r)| {
                b.iter_mut()
                    .zip(r.chunks_exact(components))
                    .for_each(|(b, r)| b.iter_mut().zip(r).for_each(|(b, r)| *b = scale * r));
                x.copy_from_slice(b);
                block.solve(x);
            });
        subtract_product(&self.matrix, Some(b), x, residual);
        coarse.fill([0.0; 4]);
        subtract_product(&self.transfers[0], None, residual, coarse);
        for c in 0..components {
            source.iter_mut().zip(&*coarse).for_each(|(source, lanes)| *source = lanes[c]);
            self.coarse.apply(source, solution);
            coarse.iter_mut().zip(&*solution).for_each(|(lanes, &solution)| lanes[c] = solution);
        }
        subtract_product(&self.transfers[1], None, coarse, x);
        subtract_product(&self.matrix, Some(b), x, residual);
        (blocks, residual.par_chunks_mut(size), x.par_chunks(size), z.par_chunks_mut(components * size))
            .into_par_iter()
            .for_each(|(block, change, x, z)| {
                block.solve(change);
                for ((z, x), change) in z.chunks_exact_mut(components).zip(x).zip(&*change) {
                    z.iter_mut().enumerate().for_each(|(c, z)| *z = x[c] + change[c]);
                }
            });
    }
}
