//! A part of a mesh that one thread changes. It knows the cells and the marks at each of its points.
//!
//! A point that other slabs share is frozen: it stays, and so does every edge and face between such points.

use super::features::Mark;
use super::metric::{Metric, Node};
use super::quality::{fitness, shape_and_size};
use super::triangulation::{has, present};
use crate::base::point::{apply, length, minus};
use crate::mesh::{Corners, NONE, sorted};

/// A floor under F. It keeps cells that the geometry forces to be small from being drawn out to needles.
const LEAST_FITNESS: f64 = 0.03;

#[derive(Clone, Copy)]
pub(super) struct Element {
    /// All `NONE` once it is removed.
    pub corners: Corners,
    pub region: u32,
    /// Whether it has not changed since nothing could improve it.
    pub is_stuck: bool,
    pub quality: f64,
}

/// A mesh, or a part of one, between two rounds of changes.
#[derive(Default)]
pub(super) struct Draft {
    pub nodes: Vec<Node>,
    pub cells: Vec<Element>,
    pub marks: Vec<Mark>,
}

/// The first factor of Q and the mean edge, in the metric of the corner with the largest determinant.
#[inline(always)]
pub(super) fn judge(dimension: usize, nodes: &[Node], corners: Corners) -> (f64, f64) {
    #[inline(always)]
    fn denser<'a>(a: &'a Node, b: &'a Node) -> &'a Node {
        std::hint::select_unpredictable(a.density > b.density, a, b)
    }
    let node = |corner: usize| &nodes[corners[corner] as usize];
    let densest = denser(denser(node(0), node(1)), denser(node(2), node(dimension)));
    shape_and_size(dimension, &densest.root, |corner| node(corner).place)
}

/// How often each of the five operations was done.
#[derive(Clone, Copy, Default)]
pub(crate) struct Operations {
    pub splits: usize,
    pub collapses: usize,
    pub face_swaps: usize,
    pub edge_swaps: usize,
    pub moves: usize,
}

impl std::ops::AddAssign for Operations {
    fn add_assign(&mut self, other: Self) {
        self.splits += other.splits;
        self.collapses += other.collapses;
        self.face_swaps += other.face_swaps;
        self.edge_swaps += other.edge_swaps;
        self.moves += other.moves;
    }
}

pub(super) struct Slab<'a> {
    pub dimension: usize,
    pub metric: &'a Metric<'a>,
    /// h*.
    pub size: f64,
    pub nodes: Vec<Node>,
    pub cells: Vec<Element>,
    /// The cells at each point.
    pub balls: Vec<Vec<u32>>,
    /// The marks at each point. Those of a frozen one are not complete.
    pub marks: Vec<Vec<Mark>>,
    /// The frozen points come first.
    pub frozen: u32,
    pub done: Operations,
    /// The cells that an operation would remove, and those that it would add.
    pub cavity: Vec<u32>,
    pub proposal: Vec<Element>,
    /// The cells that the last operation made or changed.
    pub touched: Vec<u32>,
    vacant: Vec<u32>,
}

impl<'a> Slab<'a> {
    pub fn new(Draft { nodes, cells, marks }: Draft, frozen: u32, metric: &'a Metric, size: f64) -> Self {
        let dimension = metric.mesh.dimension;
        let mut balls: Vec<Vec<u32>> = nodes.iter().map(|_| Vec::with_capacity(ball_capacity(dimension))).collect();
        for (cell, number) in cells.iter().zip(0..) {
            present(cell.corners).for_each(|corner| balls[corner].push(number));
        }
        let mut slab = Self {
            dimension,
            metric,
            size,
            marks: vec![Vec::new(); nodes.len()],
            nodes,
            cells,
            balls,
            frozen,
            done: Operations::default(),
            cavity: Vec::new(),
            proposal: Vec::new(),
            touched: Vec::new(),
            vacant: Vec::new(),
        };
        (0..slab.cells.len()).for_each(|cell| slab.cells[cell].quality = slab.quality(slab.cells[cell].corners));
        marks.into_iter().for_each(|mark| slab.add_mark(mark.corners, mark.piece));
        slab
    }

    #[inline(always)]
    pub fn quality(&self, corners: Corners) -> f64 {
        let (shape, size) = judge(self.dimension, &self.nodes, corners);
        shape * fitness(size / self.size).max(LEAST_FITNESS)
    }

    /// In the metric of each end.
    #[inline(always)]
    pub fn lengths(&self, a: u32, b: u32) -> [f64; 2] {
        let (a, b) = (&self.nodes[a as usize], &self.nodes[b as usize]);
        let edge = minus(b.place, a.place);
        [length(apply(&a.root, edge)), length(apply(&b.root, edge))]
    }

    /// Over h*.
    #[inline(always)]
    pub fn length(&self, a: u32, b: u32) -> f64 {
        let [first, second] = self.lengths(a, b);
        0.5 * (first + second) / self.size
    }

    /// Takes the cells at `a` that also have `b` as the cavity, and returns their worst quality.
    /// It is infinite if there is no such cell.
    pub fn open(&mut self, a: u32, b: u32) -> f64 {
        self.proposal.clear();
        self.cavity.clear();
        self.cavity.extend(self.balls[a as usize].iter().filter(|&&cell| has(self.cells[cell as usize].corners, b)));
        self.cavity.iter().map(|&cell| self.cells[cell as usize].quality).fold(f64::INFINITY, f64::min)
    }

    /// Adds a cell to the proposal, and says whether its quality is above `bar`.
    #[inline]
    pub fn propose(&mut self, corners: Corners, region: u32, bar: f64) -> bool {
        let quality = self.quality(corners);
        self.proposal.push(Element { corners, region, is_stuck: false, quality });
        quality > bar
    }

    /// Puts the proposal in the place of the cavity.
    pub fn commit(&mut self) {
        for &number in &self.cavity {
            for corner in present(std::mem::replace(&mut self.cells[number as usize].corners, [NONE; 4])) {
                let ball = &mut self.balls[corner];
                let place =
                    ball.iter().position(|&cell| cell == number).expect("a cell is in the balls of its corners");
                ball.swap_remove(place);
            }
        }
        self.vacant.extend(&self.cavity);
        self.touched.clear();
        for &cell in &self.proposal {
            let number = self.vacant.pop().unwrap_or_else(|| {
                self.cells.push(cell);
                self.cells.len() as u32 - 1
            });
            self.cells[number as usize] = cell;
            self.touched.push(number);
            for corner in present(cell.corners) {
                self.balls[corner].push(number);
                self.nodes[corner].is_settled = false;
            }
        }
    }

    /// For the last of `nodes`, once it is to stay.
    pub fn admit_node(&mut self) {
        self.balls.push(Vec::with_capacity(ball_capacity(self.dimension)));
        self.marks.push(Vec::new());
    }

    pub fn add_mark(&mut self, corners: Corners, piece: u32) {
        present(corners).for_each(|corner| self.marks[corner].push(Mark { corners: sorted(corners), piece }));
    }

    /// Removes and returns the marks that have both points.
    pub fn take_marks(&mut self, a: u32, b: u32) -> Vec<Mark> {
        let taken: Vec<Mark> = self.marks_with(a, b).collect();
        for mark in &taken {
            present(mark.corners).for_each(|corner| self.marks[corner].retain(|other| other != mark));
        }
        taken
    }

    pub fn marks_with(&self, a: u32, b: u32) -> impl Iterator<Item = Mark> {
        self.marks[a as usize].iter().copied().filter(move |mark| has(mark.corners, b))
    }

    /// The mark of the lowest dimension at a point, within whose piece it must stay.
    pub fn tightest_mark(&self, point: u32) -> Option<Mark> {
        self.marks[point as usize].iter().copied().min_by_key(Mark::dimension)
    }
}

fn ball_capacity(dimension: usize) -> usize {
    if dimension == 2 { 8 } else { 32 }
}
