//! Nested dissection of a mesh's cells (George 1973).
//!
//! The cells are halved again and again. The nodes that two halves share are eliminated after all others of both.
//! Each cut is the best plane of a few, made smoother by moving single cells across it (Fiduccia and Mattheyses 1982).

use crate::base::formula::Point;
use crate::base::point::dot;

const CELLS_OF_LEAF: usize = 12;
/// Below this, only the axes are tried.
const CELLS_FOR_DIAGONALS: usize = 500;
const DIRECTIONS: [Point; 9] = [
    [1.0, 0.0, 0.0],
    [0.0, 1.0, 0.0],
    [0.0, 0.0, 1.0],
    [1.0, 1.0, 0.0],
    [1.0, -1.0, 0.0],
    [1.0, 0.0, 1.0],
    [1.0, 0.0, -1.0],
    [0.0, 1.0, 1.0],
    [0.0, 1.0, -1.0],
];
const SMOOTHING_PASSES: usize = 4;

/// Cells, with their nodes numbered within this set.
pub(crate) struct Cells {
    /// The same number for each cell.
    pub nodes: Vec<u32>,
    pub centres: Vec<Point>,
    /// The number of each node in the whole mesh, and its count of unknowns.
    pub known_as: Vec<(u32, u32)>,
}

pub(super) struct Tree {
    /// The nodes that are eliminated here, and those that it shares with cells elsewhere.
    pub own: Vec<u32>,
    pub border: Vec<u32>,
    pub halves: Vec<Tree>,
}

impl Cells {
    fn each(&self) -> std::slice::ChunksExact<'_, u32> {
        self.nodes.chunks_exact(self.nodes.len() / self.centres.len())
    }

    pub(super) fn dissect(self, is_border: Vec<bool>) -> Tree {
        let (mut is_shared, mut halves) = (vec![true; is_border.len()], Vec::new());
        if self.centres.len() > CELLS_OF_LEAF {
            let (sides, counts) = self.smoothed(self.best_plane());
            is_shared = counts.iter().map(|count| count[0] > 0 && count[1] > 0).collect();
            let half = |side: usize| {
                let kept = || (0..counts.len()).filter(|&node| counts[node][side] > 0);
                let mut numbers = vec![0; counts.len()];
                (0..).zip(kept()).for_each(|(number, node)| numbers[node] = number);
                let cells = || self.each().zip(&self.centres).zip(&sides).filter(|pair| usize::from(*pair.1) == side);
                let half = Self {
                    nodes: cells().flat_map(|((nodes, _), _)| nodes).map(|&node| numbers[node as usize]).collect(),
                    centres: cells().map(|((_, &centre), _)| centre).collect(),
                    known_as: kept().map(|node| self.known_as[node]).collect(),
                };
                half.dissect(kept().map(|node| is_border[node] || is_shared[node]).collect())
            };
            halves = <[Tree; 2]>::from(rayon::join(|| half(0), || half(1))).into();
        }
        let those = |is_chosen: &dyn Fn(usize) -> bool| {
            (0..is_border.len()).filter(|&node| is_chosen(node)).map(|node| self.known_as[node].0).collect()
        };
        Tree { own: those(&|node| is_shared[node] && !is_border[node]), border: those(&|node| is_border[node]), halves }
    }

    /// The side of each cell, for the plane with the fewest shared unknowns for the balance that it gives.
    fn best_plane(&self) -> Vec<bool> {
        let (count, cells): (usize, Vec<&[u32]>) = (self.centres.len(), self.each().collect());
        let (mut least, mut sides) = (f64::INFINITY, vec![false; count]);
        for &direction in &DIRECTIONS[..if count < CELLS_FOR_DIAGONALS { 3 } else { 9 }] {
            let mut order: Vec<(f64, usize)> =
                self.centres.iter().map(|&centre| dot(centre, direction)).zip(0..).collect();
            order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            let mut spans = vec![(count, 0); self.known_as.len()];
            for (rank, &(_, cell)) in order.iter().enumerate() {
                cells[cell].iter().for_each(|&node| spans[node as usize] = (spans[node as usize].0.min(rank), rank));
            }
            let mut changes = vec![0.0; count + 1];
            for (&(first, last), &(_, weight)) in spans.iter().zip(&self.known_as) {
                changes[first + 1] += f64::from(weight);
                changes[last + 1] -= f64::from(weight);
            }
            let shared = changes.iter().scan(0.0, |sum, change| Some(*sum + change).inspect(|&next| *sum = next));
            let costs = shared.enumerate().map(|(at, shared)| ((shared + 1.0) / (at * (count - at)) as f64, at));
            let best = costs.take(count * 3 / 4).skip(count / 4).min_by(|a, b| a.0.total_cmp(&b.0));
            if let Some((cost, at)) = best.filter(|best| best.0 < least) {
                least = cost;
                order.iter().enumerate().for_each(|(rank, &(_, cell))| sides[cell] = rank >= at);
            }
        }
        sides
    }

    /// Also returns how many cells of each side every node has.
    fn smoothed(&self, mut sides: Vec<bool>) -> (Vec<bool>, Vec<[u32; 2]>) {
        let (mut counts, mut sizes) = (vec![[0; 2]; self.known_as.len()], [0; 2]);
        for (nodes, &side) in self.each().zip(&sides) {
            nodes.iter().for_each(|&node| counts[node as usize][usize::from(side)] += 1);
            sizes[usize::from(side)] += 1;
        }
        for pass in 0..SMOOTHING_PASSES {
            for (nodes, side) in self.each().zip(&mut sides) {
                let (from, to) = (usize::from(*side), usize::from(!*side));
                let gain = |&node: &u32| {
                    let count = counts[node as usize];
                    i64::from(self.known_as[node as usize].1)
                        * (i64::from(count[from] == 1) - i64::from(count[to] == 0))
                };
                // Moves that gain nothing open the way for some that do. They go each way in turn.
                let gain = nodes.iter().map(gain).sum::<i64>() + i64::from(from == pass % 2);
                if gain > 0 && 5 * (sizes[from] - 1) > self.centres.len() {
                    nodes.iter().for_each(|&node| counts[node as usize][from] -= 1);
                    nodes.iter().for_each(|&node| counts[node as usize][to] += 1);
                    (*side, sizes[from], sizes[to]) = (!*side, sizes[from] - 1, sizes[to] + 1);
                }
            }
        }
        (sides, counts)
    }
}
