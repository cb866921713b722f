//! The order in which a slab is changed: sweeps that go by the length of edges, and a polish of the worst cells.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

use super::operations::Bar;
use super::slab::{Element, Slab};
use super::triangulation::present;
use crate::base::monitor::Monitor;
use crate::base::point::{apply, length, times};
use crate::mesh::{NONE, simplex};

/// Operations between two looks at the monitor.
const BETWEEN_POLLS: usize = 2048;
/// The qualities below which a sweep tries to swap and the polish tries everything, for triangles and for tetrahedra.
const SWAPPED: [f64; 2] = [0.9, 0.5];
const POLISHED: [f64; 2] = [0.6, 0.3];
/// In the metric. A sweep does not move a point by less.
const SHORTEST_STEP: f64 = 0.03;
/// The longest edge that the polish may make, over h*.
const LONGEST_POLISHED: f64 = 1.8;
/// An edge of more than this many h* holds up the cells around it.
pub(super) const OVERLONG: f64 = 2.0;
const IMPROVES: Bar = |worst| 1.02 * worst;

/// The items, until the run is cancelled.
fn polled<I: IntoIterator>(items: I, monitor: &dyn Monitor) -> impl Iterator<Item = I::Item> {
    let goes_on = |(count, _): &(usize, _)| !count.is_multiple_of(BETWEEN_POLLS) || !monitor.is_cancelled();
    items.into_iter().enumerate().take_while(goes_on).map(|(_, item)| item)
}

impl Slab<'_> {
    /// Collapses the short edges, splits the long ones once, and then mends the shapes.
    pub fn sweep(&mut self, monitor: &dyn Monitor) {
        for (_, [a, b]) in polled(self.edges_by(&|length| (length < FRAC_1_SQRT_2).then_some(length)), monitor) {
            let bar: Bar = |worst| (0.8 * worst).min(0.15);
            let _ = self.collapse([b, a], SQRT_2, bar) || self.collapse([a, b], SQRT_2, bar);
        }
        self.split_longer(SQRT_2, monitor);
        self.mend(monitor);
    }

    /// Splits each edge that is longer than `limit` times h* once, the longest first.
    pub fn split_longer(&mut self, limit: f64, monitor: &dyn Monitor) {
        for (key, edge) in polled(self.edges_by(&|length| (length > limit).then_some(-length)), monitor) {
            if !self.is_beside_longer_frozen(edge, -key) {
                self.split(edge, |worst| (0.2 * worst).min(0.02));
            }
        }
    }

    /// Such an edge waits. The halves of its cells would have long edges again, and only get flatter.
    fn is_beside_longer_frozen(&mut self, [a, b]: [u32; 2], length: f64) -> bool {
        self.open(a, b);
        self.cavity.iter().filter(|&&cell| !self.is_free(cell)).any(|&cell| {
            let corners = self.cells[cell as usize].corners;
            let mut edges = simplex::edges(self.dimension).iter().map(|edge| edge.map(|corner| corners[corner]));
            edges.any(|[p, q]| p.max(q) < self.frozen && self.length(p, q) > length.max(OVERLONG))
        })
    }

    /// Swaps around poor cells, and moves the points.
    fn mend(&mut self, monitor: &dyn Monitor) {
        let swapped = SWAPPED[self.dimension - 2];
        for cell in polled(0..self.cells.len() as u32, monitor) {
            let Element { corners, is_stuck, quality, .. } = self.cells[cell as usize];
            if corners[0] != NONE && !is_stuck && quality < swapped && !self.swap_around(cell) {
                self.cells[cell as usize].is_stuck = self.is_free(cell);
            }
        }
        for point in polled(self.frozen..self.nodes.len() as u32, monitor) {
            if self.nodes[point as usize].is_settled || self.balls[point as usize].is_empty() {
                continue;
            }
            let root = self.nodes[point as usize].root;
            let step = self.step_of(point, 1).filter(|&step| length(apply(&root, step)) > SHORTEST_STEP);
            let mut try_share = |step, share| self.shift(point, times(share, step), |worst| worst.min(0.3), true);
            let has_moved = step.is_some_and(|step| try_share(step, 1.0) || try_share(step, 0.3));
            self.nodes[point as usize].is_settled = !has_moved;
        }
    }

    /// Takes the worst cell again and again, and does the first operation that raises the worst quality around it.
    /// A cell that nothing improves is left.
    pub fn polish(&mut self, monitor: &dyn Monitor) {
        let polished = POLISHED[self.dimension - 2];
        let entry = |slab: &Self, number: u32| {
            let Element { corners, is_stuck, quality, .. } = slab.cells[number as usize];
            (corners[0] != NONE && !is_stuck && quality < polished).then_some(Reverse((quality.to_bits(), number)))
        };
        let mut queue: BinaryHeap<_> = (0..self.cells.len() as u32).filter_map(|cell| entry(self, cell)).collect();
        for _ in polled(0..5 * queue.len() + 1000, monitor) {
            let Some(worst @ Reverse((_, cell))) = queue.pop() else { break };
            if entry(self, cell) != Some(worst) {
                continue;
            } else if self.improve(cell) {
                queue.extend(self.touched.iter().filter_map(|&cell| entry(self, cell)));
            } else {
                self.cells[cell as usize].is_stuck = self.is_free(cell);
            }
        }
    }

    fn improve(&mut self, cell: u32) -> bool {
        let corners = self.cells[cell as usize].corners;
        let edges = simplex::edges(self.dimension).iter().map(|edge| edge.map(|corner| corners[corner]));
        self.swap_around(cell)
            || present(corners).any(|corner| {
                let Some(step) = self.step_of(corner as u32, 4) else { return false };
                [0.5, 0.2, 0.06].into_iter().any(|share| self.shift(corner as u32, times(share, step), IMPROVES, false))
            })
            || edges
                .clone()
                .flat_map(|[a, b]| [[a, b], [b, a]])
                .any(|edge| self.collapse(edge, LONGEST_POLISHED, IMPROVES))
            || edges.clone().any(|edge| self.split(edge, IMPROVES))
    }

    fn swap_around(&mut self, cell: u32) -> bool {
        let corners = self.cells[cell as usize].corners;
        let edges = if self.dimension == 3 { simplex::edges(3) } else { &[] };
        edges.iter().any(|edge| self.swap_edge(edge.map(|corner| corners[corner]), IMPROVES))
            || (0..=self.dimension).any(|opposite| self.swap_face(cell, opposite, IMPROVES))
    }

    /// Whether no cut between slabs restricts what can be done to a cell.
    fn is_free(&self, cell: u32) -> bool {
        self.cells[cell as usize].corners.iter().all(|&corner| corner >= self.frozen)
    }

    /// The edges that are not frozen and to whose length `rank` gives a key, by rising key.
    fn edges_by(&self, rank: &dyn Fn(f64) -> Option<f64>) -> Vec<(f64, [u32; 2])> {
        let (mut edges, mut last_seen_by) = (Vec::new(), vec![NONE; self.nodes.len()]);
        for b in self.frozen..self.nodes.len() as u32 {
            for a in self.balls[b as usize].iter().flat_map(|&cell| self.cells[cell as usize].corners) {
                if a < b && std::mem::replace(&mut last_seen_by[a as usize], b) != b {
                    edges.extend(rank(self.length(a, b)).map(|key| (key, [a, b])));
                }
            }
        }
        edges.sort_unstable_by(|x, y| x.0.total_cmp(&y.0).then(x.1.cmp(&y.1)));
        edges
    }
}
