//! The balance of each component in each cell, and its Jacobian in blocks.
//!
//! ```text
//! (M_c - M_c,old) / Δt + Σ F_c + (what wells take) = 0
//! M_w = V S_w b_w,   M_o = V S_o b_o,   M_g = V S_g b_g + Rs M_o
//! F_α = T (k_r b / μ)_upstream (p_α,i - p_α,j - ρ_α g (z_i - z_j)),   gas also gets Rs_upstream F_o
//! ```
//! ρ is the mean of the two cells', and the last factor says which cell is upstream. A cell's properties carry
//! their derivatives by its own unknowns, and each row is assembled by itself, so threads share nothing.

use std::array::from_fn;
use std::sync::Arc;

use super::conditions::Conditions;
use super::deck::Deck;
use super::fluid::{GAS, OIL};
use crate::base::dual::Dual;
use crate::base::monitor::Monitor;
use crate::base::parallel::{for_chunks, split_by_lengths, vectorised};
use crate::base::stop::Failure;
use crate::linalg::block_csr::{Block, BlockCsr, add, cofactor, dot};
use crate::linalg::operator::Operator;
use crate::linalg::precond::Preconditioner;
use crate::linalg::precond::coupled::layout::{Layout, Site};
use crate::linalg::precond::coupled::settings::CoupledPreconditioner;
use crate::linalg::precond::coupled::{Jacobian, Kept};

const CELLS_IN_TASK: usize = 512;

/// The equations, whatever the number of phases.
pub(super) trait Equations: Send {
    /// Sets f to minus the residual and the Jacobian to its derivative, both without the wells.
    /// `before` has each cell's surface volumes at the start of the step.
    fn assemble(&mut self, conditions: &Conditions, before: &[[f64; 3]], step: f64, f: &mut [f64]);

    /// Adds to the Jacobian as much of a block as there are unknowns.
    fn add(&mut self, row: usize, column: usize, block: &Block<3>);

    fn jacobian(&self) -> &dyn Operator;

    fn preconditioner<'a>(
        &'a self,
        keys: &CoupledPreconditioner,
        kept: &'a mut Kept,
        monitor: &dyn Monitor,
    ) -> Result<Box<dyn Preconditioner + 'a>, Failure>;
}

/// What the neighbours of a cell need of it. Arrays have an entry for each component, scaled as its equation is.
#[derive(Clone, Copy)]
struct Cell<const N: usize> {
    pressure: [Dual<N>; N],
    /// Half of ρ g.
    half_gradient: [Dual<N>; N],
    mobility: [Dual<N>; N],
    dissolved: Dual<N>,
}

struct Balances<const N: usize> {
    matrix: Arc<BlockCsr<N>>,
    layout: Layout,
    /// For each block of the matrix; 0 where it is not between two cells.
    transmissibilities: Vec<f64>,
    depths: Vec<f64>,
    /// Each with its amounts.
    cells: Vec<(Cell<N>, [Dual<N>; N])>,
    pore_volumes: Vec<f64>,
}

pub(super) fn new(deck: &Deck) -> Box<dyn Equations> {
    if deck.medium.components.len() == 2 {
        Box::new(Balances::<2>::new(deck))
    } else {
        Box::new(Balances::<3>::new(deck))
    }
}

/// The places of the cells and the wells, and the pairs that are coupled.
fn nodes(Deck { grid, schedule, .. }: &Deck) -> (Layout, Vec<(u32, u32)>) {
    let (cells, wells) = (grid.indices.len(), schedule.wells());
    let of_cells = (0..cells)
        .map(|cell| grid.position(cell).map(|at| at as u32))
        .map(|[i, j, layer]| Site::Cell { column: [i, j], layer });
    let sites = of_cells.chain((0..wells.len() as u32).map(Site::Apart)).collect();
    let completed = (cells as u32..)
        .zip(wells)
        .flat_map(|(node, well)| well.completions.iter().map(move |own| [node, own.cell as u32]));
    let pairs = grid.connections.iter().map(|connection| grid.ends(connection)).chain(completed);
    (Layout { sites, parts: grid.parts.clone() }, pairs.flat_map(|[a, b]| [(a, b), (b, a)]).collect())
}

impl<const N: usize> Cell<N> {
    #[inline(always)]
    fn new(conditions: &Conditions, cell: usize) -> (Self, [Dual<N>; N]) {
        let (state, scales, weights) =
            (conditions.state::<N>(cell), conditions.scales, conditions.medium.fluid(cell).weights);
        let phase = |slot: usize| if N == 3 || slot == 0 { slot } else { conditions.medium.components[slot] };
        let mut half_gradient: [Dual<N>; N] =
            from_fn(|slot| state.shrinkage[phase(slot)] * (0.5 * weights[phase(slot)]));
        half_gradient[OIL] = half_gradient[OIL] + state.dissolved * state.shrinkage[OIL] * (0.5 * weights[GAS]);
        let (amounts, dissolved) = (state.amounts(), state.dissolved * (scales[GAS] / scales[OIL]));
        let mobility = from_fn(|slot| state.mobility[phase(slot)] * scales[phase(slot)]);
        let own = Self { pressure: from_fn(|slot| state.pressure[phase(slot)]), half_gradient, mobility, dissolved };
        (own, from_fn(|slot| amounts[phase(slot)] * scales[phase(slot)]))
    }

    /// What flows to a cell that lies `rise` higher: with its derivatives by this cell's unknowns, and by the other's.
    /// A tie goes to the cell that `comes_first`, so that both cells see one flux.
    #[inline(always)]
    fn flux_to(&self, other: &Self, transmissibility: f64, rise: f64, comes_first: bool) -> [[Dual<N>; N]; 2] {
        let mut fluxes = [[Dual::from(0.0); N]; 2];
        for slot in 0..N {
            let here = self.pressure[slot] - self.half_gradient[slot] * rise;
            let there = other.pressure[slot] + other.half_gradient[slot] * rise;
            let drops = [(here - there.value) * transmissibility, (there - here.value) * -transmissibility];
            let upstream = usize::from(drops[0].value < 0.0 || (drops[0].value == 0.0 && !comes_first));
            let source = if upstream == 0 { self } else { other };
            for side in 0..2 {
                let carried = |by: Dual<N>, what: Dual<N>| if side == upstream { by * what } else { what * by.value };
                let flux = carried(source.mobility[slot], drops[side]);
                fluxes[side][slot] = if slot + 1 == N { fluxes[side][slot] + flux } else { flux };
                if slot == OIL {
                    fluxes[side][N - 1] = carried(source.dissolved, flux);
                }
            }
        }
        fluxes
    }
}

impl<const N: usize> Balances<N> {
    fn new(deck: &Deck) -> Self {
        let (layout, pairs) = nodes(deck);
        let matrix = BlockCsr::with_pattern(layout.sites.len(), pairs);
        let mut transmissibilities = vec![0.0; matrix.columns.len()];
        for connection in &deck.grid.connections {
            let [a, b] = deck.grid.ends(connection).map(|cell| cell as usize);
            [matrix.position(a, b), matrix.position(b, a)]
                .into_iter()
                .flatten()
                .for_each(|at| transmissibilities[at] += connection.transmissibility);
        }
        let (zeros, rocks) = ([Dual::from(0.0); N], &deck.medium.cells);
        let cell = Cell { pressure: zeros, half_gradient: zeros, mobility: zeros, dissolved: zeros[0] };
        Self {
            matrix: Arc::new(matrix),
            layout,
            transmissibilities,
            depths: rocks.iter().map(|rock| rock.depth).collect(),
            cells: vec![(cell, zeros); rocks.len()],
            pore_volumes: deck.grid.pore_volumes.clone(),
        }
    }

    /// The partial volume of each component. With these weights, a node's equations sum to its balance of volume.
    fn partial_volumes(&self, node: usize) -> [f64; N] {
        let Some((_, amounts)) = self.cells.get(node) else { return from_fn(|slot| f64::from(slot == 0)) };
        let storage = amounts.map(|amount| amount.slopes);
        let weights: [f64; N] = from_fn(|slot| cofactor(&storage, slot, 0));
        let factor = self.pore_volumes[node] / dot(&weights, &amounts.map(|amount| amount.value));
        if factor.is_normal() { weights.map(|weight| factor * weight) } else { [1.0; N] }
    }
}

impl<const N: usize> Equations for Balances<N> {
    fn assemble(&mut self, conditions: &Conditions, before: &[[f64; 3]], step: f64, f: &mut [f64]) {
        for_chunks(&mut self.cells, CELLS_IN_TASK, &|first, cells| {
            vectorised!(for (cell, own) in (first..).zip(cells) {
                *own = Cell::new(conditions, cell);
            });
        });
        let Self { matrix, transmissibilities, depths, cells, .. } = self;
        let BlockCsr { starts, columns, diagonals, blocks } = Arc::make_mut(matrix);
        let (f, of_wells) = f.as_chunks_mut::<N>().0.split_at_mut(cells.len());
        of_wells.fill([0.0; N]);
        blocks[starts[cells.len()] as usize..].fill([[0.0; N]; N]);

        let firsts = (0..cells.len()).step_by(CELLS_IN_TASK);
        let lengths =
            firsts.clone().map(|first| (starts[cells.len().min(first + CELLS_IN_TASK)] - starts[first]) as usize);
        let mut tasks: Vec<_> =
            firsts.zip(f.chunks_mut(CELLS_IN_TASK)).zip(split_by_lengths(blocks, lengths)).collect();
        let (phases, rate): ([usize; N], _) = (from_fn(|slot| conditions.medium.components[slot]), step.recip());
        for_chunks(&mut tasks, 1, &|_, task| {
            let ((first, f), blocks) = &mut task[0];
            let offset = starts[*first] as usize;
            vectorised!(for (row, f) in (*first..).zip(f.iter_mut()) {
                let (own, amounts) = &cells[row];
                let mut sums: [Dual<N>; N] = from_fn(|slot| {
                    (amounts[slot] - before[row][phases[slot]] * conditions.scales[phases[slot]]) * rate
                });
                for at in starts[row] as usize..starts[row + 1] as usize {
                    let (column, transmissibility) = (columns[at] as usize, transmissibilities[at]);
                    if transmissibility == 0.0 {
                        blocks[at - offset] = [[0.0; N]; N];
                        continue;
                    }
                    let [by_own, by_other] =
                        own.flux_to(&cells[column].0, transmissibility, depths[row] - depths[column], row < column);
                    sums = from_fn(|slot| sums[slot] + by_own[slot]);
                    blocks[at - offset] = from_fn(|slot| by_other[slot].slopes);
                }
                blocks[diagonals[row] as usize - offset] = from_fn(|slot| sums[slot].slopes);
                *f = from_fn(|slot| -sums[slot].value);
            });
        });
    }

    fn add(&mut self, row: usize, column: usize, block: &Block<3>) {
        let matrix = Arc::make_mut(&mut self.matrix);
        let at = matrix.position(row, column).expect("the pattern has every completion of the schedule");
        add(&mut matrix.blocks[at], 1.0, &from_fn(|i| from_fn(|j| block[i][j])));
    }

    fn jacobian(&self) -> &dyn Operator {
        &*self.matrix
    }

    fn preconditioner<'a>(
        &'a self,
        keys: &CoupledPreconditioner,
        kept: &'a mut Kept,
        monitor: &dyn Monitor,
    ) -> Result<Box<dyn Preconditioner + 'a>, Failure> {
        let volume_balance = &|node| self.partial_volumes(node);
        keys.build(Jacobian { matrix: &self.matrix, layout: &self.layout, volume_balance }, kept, monitor)
    }
}
