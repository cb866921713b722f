//! Incomplete factorisation on a separating macrogrid (Gurieva, Il'in and Kardash, equations 10 to 13).
//!
//! Grid lines, or planes in 3D, separate the subdomains. The stages are the frame of macroedges and
//! macronodes, in 3D the macrofaces, and the subdomains.
//! ```text
//! M = (G + L) G⁻¹ (G + U),   G₁ = A₁₁,   G_k = A_kk - [H] - θ Diag((H - [H]) 1),   H = A_{k,k-1} G_{k-1}⁻¹ A_{k-1,k}
//! ```
//! [H] is H on the pattern of A_kk, so the blocks of a stage stay apart. The paper states θ = 1, which makes
//! G nearly singular; its table comes from θ = 0.

mod band;
mod frame;

use std::ops::Range;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use self::band::BlockInverse;
use self::frame::{Frame, Macronodes};
use super::schwarz::Schwarz;
use super::settings::Part;
use super::staged::{Renumbered, consecutive};
use super::{Preconditioner, Setup};
use crate::base::stop::Failure;
use crate::linalg::assemble::{from_unordered_rows, select};
use crate::linalg::boxes::index_of;
use crate::linalg::csr::Csr;
use crate::linalg::grid_map::GridMap;
use crate::linalg::operator::Operator;
use crate::linalg::partition::Subdomains;
use crate::linalg::vector;

/// A block of G whose inverse is this much larger than that of its diagonal has lost a pivot to rounding.
const NEARLY_SINGULAR: f64 = 1e12;

/// The keys of `macrogrid`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct MacrogridSettings {
    pub subdomains: Subdomains,
    /// θ: the share of the dropped fill that is added to the diagonal. The paper's 1 fails for large subdomains.
    #[schema(minimum = 0.0, maximum = 1.0)]
    compensation: f64,
    /// The solver of each subdomain.
    pub(super) local: Part,
    macronodes: Macronodes,
}

impl Default for MacrogridSettings {
    fn default() -> Self {
        Self {
            subdomains: Subdomains::Count(16),
            compensation: 0.0,
            local: Part::Direct,
            macronodes: Macronodes::Direct,
        }
    }
}

pub(super) struct Macrogrid {
    stages: Vec<Stage>,
    subdomains: usize,
}

struct Stage {
    unknowns: Range<usize>,
    inverse: Box<dyn Preconditioner>,
    /// Its rows of A, in the columns of the stage before it and of the one after it.
    lower: Csr<f64>,
    upper: Csr<f64>,
    rhs: Vec<f64>,
    change: Vec<f64>,
}

/// The unknowns in the order of their stages, and for each stage the lengths of its blocks.
/// The macronodes end the first stage, and are in no block.
fn arrange(grid: &GridMap, rows: usize, boxes: [usize; 3]) -> (Vec<u32>, Vec<(Vec<usize>, usize)>) {
    let dimensions = grid.axes().len();
    // Along each axis: twice the number of a node's box, less one on the separator below it.
    let slots: [Vec<usize>; 3] = std::array::from_fn(|axis| {
        let (steps, boxes) = (grid.shape[axis] + 1, boxes[axis].min(grid.shape[axis].div_ceil(2)));
        let separators: Vec<usize> = (1..boxes).map(|k| k * steps / boxes - 1).collect();
        (0..grid.shape[axis])
            .map(|index| separators.binary_search(&index).map_or_else(|below| 2 * below, |own| 2 * own + 1))
            .collect()
    });
    let key = |unknown: usize| {
        let node = grid.node(unknown);
        let slot = std::array::from_fn(|axis| slots[axis][node[axis]]);
        let free = dimensions - slot.iter().filter(|&slot| slot % 2 == 1).count();
        let block = if free == 0 { usize::MAX } else { index_of(slot, boxes.map(|boxes| 2 * boxes)) };
        (free.max(1) - 1, block, index_of(node, grid.shape), unknown as u32)
    };
    let mut keys: Vec<_> = (0..rows).map(key).collect();
    keys.sort_unstable();
    let mut stages = vec![(Vec::new(), 0); dimensions];
    for block in keys.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
        let (blocks, length) = &mut stages[block[0].0];
        blocks.extend((block[0].1 != usize::MAX).then_some(block.len()));
        *length += block.len();
    }
    (keys.iter().map(|key| key.3).collect(), stages)
}

impl MacrogridSettings {
    pub(super) fn build(&self, matrix: &Csr<f64>, setup: Setup) -> Result<Renumbered<Macrogrid>, Failure> {
        let grid = setup.system.grid("macrogrid")?;
        grid.require_star(matrix, "macrogrid")?;
        if grid.axes().len() < 2 || !setup.properties.may_be_definite() {
            return Err(Failure::invalid(
                "macrogrid needs a symmetric definite matrix on a grid with two or three axes. Use schwarz.",
            ));
        }
        let (order, stages) = arrange(&grid, matrix.rows(), self.subdomains.per_axis(&grid)?);
        Renumbered::new(matrix, order, |matrix| self.factorise(&matrix, &stages, setup))
    }

    fn factorise(&self, matrix: &Csr<f64>, shapes: &[(Vec<usize>, usize)], setup: Setup) -> Result<Macrogrid, Failure> {
        let ranges = consecutive(shapes.iter().map(|shape| shape.1));
        let mut stages: Vec<Stage> = Vec::new();
        let mut entry_of_inverse: Box<dyn Fn(usize, usize) -> f64 + Sync> = Box::new(|_, _| 0.0);
        for (number, (unknowns, (lengths, _))) in ranges.iter().zip(shapes).enumerate() {
            let rows: Vec<u32> = (unknowns.start as u32..unknowns.end as u32).collect();
            let [lower, own, upper] = [number.wrapping_sub(1), number, number + 1].map(|stage| {
                let columns = ranges.get(stage).cloned().unwrap_or_default();
                select(matrix, &rows, columns.len(), |j| columns.contains(&j).then(|| j - columns.start))
            });
            let (lower, own, blocks) = (lower?, own?, consecutive(lengths.iter().copied()));
            let inverse: Box<dyn Preconditioner> = if let Some(before) = stages.last_mut() {
                let pivots = self.pivot_blocks(&own, &lower, before, &entry_of_inverse)?;
                let parts: Vec<Vec<u32>> =
                    blocks.iter().map(|block| (block.start as u32..block.end as u32).collect()).collect();
                let is_last = number + 1 == ranges.len();
                let mut solver =
                    Schwarz::new(&pivots, &parts, 0, false, if is_last { &self.local } else { &Part::Direct }, setup)?;
                self.require_definite(&pivots, &mut solver)?;
                if !is_last {
                    let inverse = BlockInverse::new(&pivots, &blocks);
                    entry_of_inverse = Box::new(move |i, j| inverse.get(i, j));
                }
                Box::new(solver)
            } else {
                let (frame, inverse) = Frame::new(&own, &blocks, self.macronodes, setup.monitor)?;
                entry_of_inverse = Box::new(move |i, j| inverse.get(i, j));
                Box::new(frame)
            };
            let (rhs, change) = (vec![0.0; rows.len()], vec![0.0; rows.len()]);
            stages.push(Stage { unknowns: unknowns.clone(), inverse, lower, upper: upper?, rhs, change });
        }
        Ok(Macrogrid { stages, subdomains: shapes.last().map_or(0, |shape| shape.0.len()) })
    }

    /// G of a stage.
    fn pivot_blocks(
        &self,
        own: &Csr<f64>,
        lower: &Csr<f64>,
        before: &mut Stage,
        entry_of_inverse: &(dyn Fn(usize, usize) -> f64 + Sync),
    ) -> Result<Csr<f64>, Failure> {
        before.upper.apply(&vec![1.0; own.rows()], &mut before.rhs);
        before.inverse.apply(&before.rhs, &mut before.change);
        let row_sums = &before.change;
        // Always in one order, so that G is symmetric to the bit.
        let fill = |i: usize, j: usize| {
            let from =
                |(k, a): (usize, f64)| lower.row(i.max(j)).map(|(l, b)| a * entry_of_inverse(k, l) * b).sum::<f64>();
            lower.row(i.min(j)).map(from).sum::<f64>()
        };
        from_unordered_rows((own.rows(), own.rows()), |i| {
            let dropped = lower.row_times(i, row_sums) - own.row(i).map(|(j, _)| fill(i, j)).sum::<f64>();
            own.row(i).map(move |(j, a)| (j, a - fill(i, j))).chain([(i, -self.compensation * dropped)])
        })
    }

    /// G⁻¹ has no negative entry while G is a Stieltjes matrix, so G⁻¹ D 1 shows a lost pivot.
    fn require_definite(&self, pivots: &Csr<f64>, solver: &mut Schwarz) -> Result<(), Failure> {
        if self.compensation == 0.0 {
            return Ok(());
        }
        let mut growth = vec![0.0; pivots.rows()];
        solver.apply(&pivots.diagonal(), &mut growth);
        if growth.iter().all(|growth| (0.0..NEARLY_SINGULAR).contains(growth)) {
            return Ok(());
        }
        Err(Failure::breakdown(format!(
            "With a compensation of {}, macrogrid has a tiny or negative pivot in a subdomain. Use 0.",
            self.compensation
        )))
    }
}

impl Preconditioner for Macrogrid {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        for stage in &mut self.stages {
            let (earlier, own) = z[..stage.unknowns.end].split_at_mut(stage.unknowns.start);
            stage.lower.residual(
                &r[stage.unknowns.clone()],
                &earlier[earlier.len() - stage.lower.column_count..],
                &mut stage.rhs,
            );
            stage.inverse.apply(&stage.rhs, own);
        }
        for stage in self.stages.iter_mut().rev().skip(1) {
            stage.upper.apply(&z[stage.unknowns.end..][..stage.upper.column_count], &mut stage.rhs);
            stage.inverse.apply(&stage.rhs, &mut stage.change);
            vector::add_scaled(&mut z[stage.unknowns.clone()], -1.0, &stage.change);
        }
    }

    fn figures(&self) -> Vec<(&'static str, Value)> {
        let separators = self.stages.last().map_or(0, |stage| stage.unknowns.start);
        vec![("subdomains", self.subdomains.into()), ("coarse_unknowns", separators.into())]
    }
}
