//! Transport and reactions in one Newton iteration (Konshin, Terekhov and Vassilevski 2024, equation 36).
//!
//! ```text
//! (V c - Vⁿ cⁿ) / Δt + Σ flux = V (W R(c) + (I - W) R(cⁿ)),        W = θ(Δt J(cⁿ))
//! ```
//! The paper prints θ(J). The preconditioner is one sweep down the stream with each cell's own 9 x 9 block, which is
//! exact but for diffusion and eddies.

use std::array::from_fn;

use super::NEWTON;
use super::growth::CARRIER;
use super::kinetics::{Kinetics, Species, weight};
use crate::base::monitor::Monitor;
use crate::base::parallel::{for_chunks, generate, vectorised};
use crate::base::stop::Failure;
use crate::discretize::collocated::TASK;
use crate::linalg::block_csr::{self as blocks, Block, diagonal_of, plus, scaled, times};
use crate::linalg::krylov::{Goal, Krylov};
use crate::linalg::operator::Operator;
use crate::linalg::precond::Preconditioner;
use crate::linalg::settings::Method;
use crate::linalg::vector;
use crate::mesh::forest::Forest;
use crate::stepping::newton::{Newton, Nonlinear};

/// A block whose diagonal has changed by this share is inverted again.
const STALE: f64 = 1e-3;
const RESTART: usize = 20;
const MOST_ITERATIONS: usize = 2000;
/// A species is solved for to a share of its own size, down to this share of the pool that it is made from.
const TRACE: f64 = 1e-4;

/// own c - Σ what comes from the neighbours = load.
pub(super) struct Transport<'a> {
    pub forest: Option<&'a Forest>,
    pub order: Vec<u32>,
    /// For each inner face, each of its cells and each carrier: the share of that cell's value that crosses to the other.
    pub exchanges: Vec<[[f64; 3]; 2]>,
    pub own: Vec<Species>,
    pub load: Vec<Species>,
    /// V / Δt.
    pub capacities: Vec<f64>,
    /// For each outer face: its cell, and a and b of the flux a c + b.
    pub leaving: Vec<(usize, [Species; 2])>,
}

impl Transport<'_> {
    /// Of cells of unit volume that exchange nothing.
    pub fn none(old: &[Species], step: f64) -> Self {
        Self {
            forest: None,
            order: (0..old.len() as u32).collect(),
            exchanges: Vec::new(),
            own: vec![[step.recip(); 9]; old.len()],
            load: generate(old.len(), |cell| scaled(step.recip(), old[cell])),
            capacities: vec![step.recip(); old.len()],
            leaving: Vec::new(),
        }
    }

    /// About the most of each species that a cell has or is given.
    pub fn largest(&self) -> Species {
        let cells = self.load.iter().zip(&self.own).zip(&self.capacities);
        let most = |most: Species, ((load, own), &capacity): ((&Species, &Species), &f64)| {
            from_fn(|k| most[k].max(load[k].abs() / own[k].max(capacity)))
        };
        cells.fold([0.0; 9], most)
    }

    #[inline(always)]
    fn arriving(&self, cell: usize, c: &[Species]) -> Species {
        let (Some(forest), mut sum) = (self.forest, [0.0; 9]) else { return [0.0; 9] };
        for (face, side, other) in forest.neighbours(cell) {
            let (shares, c) = (&self.exchanges[face][1 - side], &c[other]);
            for k in 0..9 {
                sum[k] += shares[CARRIER[k]] * c[k];
            }
        }
        sum
    }
}

#[derive(Clone)]
struct Cell {
    /// V W, and V (I - W) R(cⁿ).
    weight: Block<9>,
    source: Species,
    /// The derivative of the cell's rows by its own values, and its inverse.
    block: Block<9>,
    inverse: Block<9>,
    /// The diagonal of the block as it was inverted.
    inverted: Species,
}

pub(super) struct Reacting<'a> {
    transport: &'a Transport<'a>,
    kinetics: Option<(&'a Kinetics, f64)>,
    cells: Vec<Cell>,
    /// Of the last residual.
    point: Vec<Species>,
    scales: Vec<Species>,
    krylov: Krylov,
    monitor: &'a dyn Monitor,
    pub iterations: usize,
}

impl<'a> Reacting<'a> {
    /// `kinetics` comes with the step. `pools` has the scale of each species.
    pub fn new(
        transport: &'a Transport,
        kinetics: Option<(&'a Kinetics, f64)>,
        old: &[Species],
        pools: Species,
        monitor: &'a dyn Monitor,
    ) -> Self {
        let zero = Block::default();
        let mut cells =
            vec![Cell { weight: zero, source: [0.0; 9], block: zero, inverse: zero, inverted: [0.0; 9] }; old.len()];
        if let Some((kinetics, step)) = kinetics {
            for_chunks(&mut cells, TASK / 4, &|first, cells| {
                vectorised!(for (number, cell) in (first..).zip(cells) {
                    let (volume, rates) = (step * transport.capacities[number], kinetics.reactions(old[number]));
                    blocks::add(&mut cell.weight, volume, &weight(&kinetics.jacobian(&old[number]), step));
                    cell.source = plus(scaled(volume, rates), -1.0, times(&cell.weight, &rates));
                });
            });
        }
        let sizes = old.iter().fold(scaled(TRACE, pools), |most: Species, c| from_fn(|k| most[k].max(c[k])));
        let sizes = plus(sizes, 1.0, transport.largest());
        let scales = generate(old.len(), |cell| {
            from_fn(|k| (sizes[k] * transport.own[cell][k].max(transport.capacities[cell])).recip())
        });
        let krylov = Krylov::new(Method::Gmres, 9 * old.len(), RESTART);
        Self { transport, kinetics, cells, point: Vec::new(), scales, krylov, monitor, iterations: 0 }
    }

    /// Gives a cell backward Euler. Returns whether that changed it.
    pub fn make_implicit(&mut self, cell: usize) -> bool {
        let Some((_, step)) = self.kinetics else { return false };
        let whole = diagonal_of([step * self.transport.capacities[cell]; 9]);
        self.cells[cell].source = [0.0; 9];
        std::mem::replace(&mut self.cells[cell].weight, whole) != whole
    }

    pub fn solve(&mut self, c: &mut [Species]) -> Result<(), Failure> {
        let monitor = self.monitor;
        Newton::solve_in_full_steps(NEWTON, self, c.as_flattened_mut(), &mut |_| monitor.poll())
    }
}

impl Nonlinear for Reacting<'_> {
    fn residual(&mut self, x: &[f64], f: &mut [f64]) -> Result<f64, Failure> {
        let (c, Self { transport, kinetics, cells, scales, .. }) = (x.as_chunks::<9>().0, &*self);
        for_chunks(f.as_chunks_mut::<9>().0, TASK, &|first, rows| {
            for (cell, row) in (first..).zip(rows) {
                let mut gain = plus(transport.load[cell], 1.0, transport.arriving(cell, c));
                if let Some((kinetics, _)) = kinetics {
                    gain = plus(
                        plus(gain, 1.0, cells[cell].source),
                        1.0,
                        times(&cells[cell].weight, &kinetics.reactions(c[cell])),
                    );
                }
                *row = from_fn(|k| scales[cell][k] * (gain[k] - transport.own[cell][k] * c[cell][k]));
            }
        });
        self.point = c.to_vec();
        Ok(if vector::norm(f).is_finite() { vector::max_abs(f) } else { f64::INFINITY })
    }

    fn correction(&mut self, f: &[f64], _: f64, reduction: f64, delta: &mut [f64]) -> Result<f64, Failure> {
        let Self { transport, kinetics, cells, point, scales, krylov, monitor, iterations } = self;
        for_chunks(cells, TASK / 4, &|first, cells| {
            vectorised!(for (number, cell) in (first..).zip(cells) {
                cell.block = diagonal_of(transport.own[number]);
                if let Some((kinetics, _)) = *kinetics {
                    blocks::add(
                        &mut cell.block,
                        -1.0,
                        &blocks::product(&cell.weight, &kinetics.jacobian(&point[number])),
                    );
                }
                // Within a step the block changes little, but for a burst.
                if (0..9).any(|k| (cell.block[k][k] - cell.inverted[k]).abs() >= STALE * cell.inverted[k].abs()) {
                    cell.inverse = blocks::pivoted_inverse(&cell.block);
                    (0..9).for_each(|k| cell.inverted[k] = cell.block[k][k]);
                }
            });
        });
        let (jacobian, goal) =
            (Jacobian { transport, cells, scales }, Goal { tolerance: reduction, max_iterations: MOST_ITERATIONS });
        delta.fill(0.0);
        let end = krylov.solve(&jacobian, &mut { jacobian }, f, delta, goal, &mut |_, _| monitor.poll());
        *iterations += end.iterations;
        monitor.poll().map(|()| end.relative_residual)
    }
}

#[derive(Clone, Copy)]
struct Jacobian<'a> {
    transport: &'a Transport<'a>,
    cells: &'a [Cell],
    scales: &'a [Species],
}

impl Operator for Jacobian<'_> {
    fn apply(&self, x: &[f64], y: &mut [f64]) {
        let x = x.as_chunks::<9>().0;
        for_chunks(y.as_chunks_mut::<9>().0, TASK, &|first, rows| {
            vectorised!(for (cell, row) in (first..).zip(rows) {
                let net = plus(times(&self.cells[cell].block, &x[cell]), -1.0, self.transport.arriving(cell, x));
                *row = from_fn(|k| self.scales[cell][k] * net[k]);
            });
        });
    }
}

impl Preconditioner for Jacobian<'_> {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        z.fill(0.0);
        let (r, z) = (r.as_chunks::<9>().0, z.as_chunks_mut::<9>().0);
        vectorised!(for &cell in &self.transport.order {
            let cell = cell as usize;
            let known = plus(from_fn(|k| r[cell][k] / self.scales[cell][k]), 1.0, self.transport.arriving(cell, z));
            z[cell] = times(&self.cells[cell].inverse, &known);
        });
    }
}
