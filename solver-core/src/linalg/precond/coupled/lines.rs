//! Line over-relaxation: the paper's (20) and (21).
//!
//! ```text
//! x_line += ω T⁻¹ (r - A x)_line,   red columns, then black ones, then the wells
//! ```
//! T is the block-tridiagonal matrix of one column. Columns of one colour are relaxed side by side; where a fault
//! couples two of them, each sees the other's old values. With one layer this is point relaxation in blocks.

use std::ops::Range;
use std::sync::Arc;

use super::layout::Site;
use crate::base::parallel::for_parts;
use crate::linalg::block_csr::{Block, BlockCsr, NODES_IN_TASK, add, inverse, plus, product, times};
use crate::linalg::precond::Preconditioner;

const COLOURS: u8 = 3;

pub(super) struct LineSor<const N: usize> {
    matrix: Arc<BlockCsr<N>>,
    sweeps: usize,
    relaxation: f64,
    /// Each line's nodes and its colour.
    lines: Vec<(Range<usize>, u8)>,
    /// The nodes of each task, which has whole lines.
    tasks: Vec<usize>,
    /// The inverses of the pivots of T.
    inverses: Vec<Block<N>>,
    change: Vec<[f64; N]>,
}

impl<const N: usize> LineSor<N> {
    pub fn new(matrix: &Arc<BlockCsr<N>>, sites: &[Site], (sweeps, relaxation): (usize, f64)) -> Self {
        let (mut lines, mut tasks, mut inverses) = (Vec::new(), vec![0], Vec::<Block<N>>::with_capacity(sites.len()));
        for line in sites.chunk_by(|above, below| above.column().is_some() && above.column() == below.column()) {
            let nodes = inverses.len()..inverses.len() + line.len();
            for node in nodes.clone() {
                let mut pivot = *matrix.diagonal(node);
                let couplings =
                    (node > nodes.start).then(|| matrix.position(node, node - 1).zip(matrix.position(node - 1, node)));
                if let Some((lower, upper)) = couplings.flatten() {
                    add(
                        &mut pivot,
                        -1.0,
                        &product(&product(&matrix.blocks[lower], &inverses[node - 1]), &matrix.blocks[upper]),
                    );
                }
                inverses.push(inverse(&pivot));
            }
            match tasks.last_mut().filter(|nodes| **nodes < NODES_IN_TASK) {
                Some(nodes) => *nodes += line.len(),
                None => tasks.push(line.len()),
            }
            lines.push((nodes, line[0].column().map_or(2, |[i, j]| ((i + j) % 2) as u8)));
        }
        Self { matrix: matrix.clone(), sweeps, relaxation, lines, tasks, inverses, change: vec![[0.0; N]; sites.len()] }
    }

    /// change = T⁻¹ (r - A x) on the line that begins at the node `first`.
    fn solve_line(&self, first: usize, r: &[[f64; N]], x: &[[f64; N]], change: &mut [[f64; N]]) {
        for (at, node) in (first..first + change.len()).enumerate() {
            let mut rest = r[node];
            for (column, block) in self.matrix.row(node) {
                let value = if at > 0 && column + 1 == node { plus(x[column], 1.0, change[at - 1]) } else { x[column] };
                rest = plus(rest, -1.0, times(block, &value));
            }
            change[at] = times(&self.inverses[node], &rest);
        }
        for (at, node) in (first..first + change.len() - 1).enumerate().rev() {
            if let Some(upper) = self.matrix.position(node, node + 1) {
                let pull = times(&self.matrix.blocks[upper], &change[at + 1]);
                change[at] = plus(change[at], -1.0, times(&self.inverses[node], &pull));
            }
        }
    }

    /// Calls `task` with each line of a colour, and that line's share of `values`.
    fn for_lines(&self, colour: u8, values: &mut [[f64; N]], task: &(dyn Fn(usize, &mut [[f64; N]]) + Sync)) {
        for_parts(values, &self.tasks, &|first, values| {
            let (lines, end) =
                (&self.lines[self.lines.partition_point(|line| line.0.start < first)..], first + values.len());
            for (nodes, _) in lines.iter().take_while(|line| line.0.start < end).filter(|line| line.1 == colour) {
                task(nodes.start, &mut values[nodes.start - first..nodes.end - first]);
            }
        });
    }
}

impl<const N: usize> Preconditioner for LineSor<N> {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        z.fill(0.0);
        let (r, z, mut change) = (r.as_chunks::<N>().0, z.as_chunks_mut::<N>().0, std::mem::take(&mut self.change));
        for colour in (0..self.sweeps).flat_map(|_| 0..COLOURS) {
            self.for_lines(colour, &mut change, &|first, change| self.solve_line(first, r, z, change));
            self.for_lines(colour, z, &|first, z| {
                z.iter_mut().zip(&change[first..]).for_each(|(z, change)| *z = plus(*z, self.relaxation, *change));
            });
        }
        self.change = change;
    }
}
