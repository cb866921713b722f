//! The five local changes of a mesh (Lipnikov and Vassilevski 2003, section 2).
//!
//! Each fills a cavity with other cells that have the same outer faces, or the same flat pieces of them. So if all new
//! cells have a positive volume, the mesh still conforms and every region keeps its shape.

use super::metric::Node;
use super::slab::{Element, Slab};
use super::tensor::{self, Tensor};
use super::triangulation::{has, present, side_of};
use crate::base::formula::Point;
use crate::base::point::{self, IDENTITY, ORIGIN, apply, cross, dot, length, minus, times};
use crate::mesh::{Corners, NONE};

/// From the worst quality in a cavity, the quality that every new cell must exceed.
pub(super) type Bar = fn(f64) -> f64;

/// No new cell is flatter than this, so that rounding cannot decide the sign of a volume.
const LEAST_QUALITY: f64 = 1e-11;
/// An edge with more cells around it is not swapped.
const LARGEST_RING: usize = 7;
/// For each side of a tetrahedron, its corners in the sense in which the opposite corner sees them anticlockwise.
const SIDES: [[usize; 3]; 4] = [[1, 3, 2], [0, 2, 3], [0, 3, 1], [0, 1, 2]];

fn replaced(corners: Corners, old: u32, new: u32) -> Corners {
    corners.map(|corner| if corner == old { new } else { corner })
}

fn place_in(corners: Corners, point: u32) -> usize {
    corners.iter().position(|&corner| corner == point).expect("the point is a corner")
}

impl Slab<'_> {
    /// Puts a point where it halves the edge in the metric.
    pub fn split(&mut self, [a, b]: [u32; 2], bar: Bar) -> bool {
        let worst = self.open(a, b);
        if self.cavity.is_empty() || a.max(b) < self.frozen {
            return false;
        }
        let (bar, [at_a, at_b], new) = (bar(worst).max(LEAST_QUALITY), self.lengths(a, b), self.nodes.len() as u32);
        let Node { place, home, .. } = self.nodes[a as usize];
        let share = (1.0 + (at_a / at_b).sqrt()).recip().clamp(0.25, 0.75);
        self.nodes.push(self.metric.node(point::plus(place, share, minus(self.nodes[b as usize].place, place)), home));
        for k in 0..self.cavity.len() {
            let Element { corners, region, .. } = self.cells[self.cavity[k] as usize];
            if ![a, b].into_iter().all(|end| self.propose(replaced(corners, end, new), region, bar)) {
                self.nodes.pop();
                return false;
            }
        }
        self.admit_node();
        self.commit();
        for mark in self.take_marks(a, b) {
            [a, b].into_iter().for_each(|end| self.add_mark(replaced(mark.corners, end, new), mark.piece));
        }
        self.done.splits += 1;
        true
    }

    /// Deletes a point by drawing it into a neighbour. No edge grows past `longest`.
    pub fn collapse(&mut self, [gone, kept]: [u32; 2], longest: f64, bar: Bar) -> bool {
        let may_go = self
            .tightest_mark(gone)
            .is_none_or(|tightest| self.marks_with(gone, kept).any(|mark| mark.piece == tightest.piece));
        if gone < self.frozen || !may_go {
            return false;
        }
        let bar = bar(self.open(gone, gone)).max(LEAST_QUALITY);
        if !self.cavity.iter().any(|&cell| has(self.cells[cell as usize].corners, kept)) {
            return false;
        }
        self.touched.clear();
        for k in 0..self.cavity.len() {
            let Element { corners, region, .. } = self.cells[self.cavity[k] as usize];
            if has(corners, kept) {
                continue;
            } else if !self.propose(replaced(corners, gone, kept), region, bar) {
                return false;
            }
            for other in present(corners).map(|corner| corner as u32).filter(|&corner| corner != gone) {
                if !self.touched.contains(&other) {
                    let new = self.length(kept, other);
                    if new > longest && new > self.length(gone, other) {
                        return false;
                    }
                    self.touched.push(other);
                }
            }
        }
        self.commit();
        for mark in self.take_marks(gone, gone).into_iter().filter(|mark| !has(mark.corners, kept)) {
            self.add_mark(replaced(mark.corners, gone, kept), mark.piece);
        }
        self.done.collapses += 1;
        true
    }

    /// Replaces a side of a cell by the edge between the corners on either side of it.
    /// Two tetrahedra become three, and two triangles the other two.
    pub fn swap_face(&mut self, cell: u32, opposite: usize, bar: Bar) -> bool {
        let Element { corners, region, quality, .. } = self.cells[cell as usize];
        let side = side_of(corners, opposite);
        let last = side[self.dimension - 1];
        if last < self.frozen || self.marks[last as usize].iter().any(|mark| mark.corners == side) {
            return false;
        }
        let is_across = |&other: &u32| {
            let corners = self.cells[other as usize].corners;
            has(corners, side[0]) & has(corners, side[1]) & (other != cell)
        };
        let Some(other) = self.balls[last as usize].iter().copied().find(is_across) else { return false };
        let beyond = self.cells[other as usize];
        let tip = beyond.corners.into_iter().find(|&corner| !has(corners, corner)).expect("two cells differ");
        let bar = bar(quality.min(beyond.quality)).max(LEAST_QUALITY);
        self.proposal.clear();
        if !present(side).all(|corner| self.propose(replaced(corners, corner as u32, tip), region, bar)) {
            return false;
        }
        self.cavity.clear();
        self.cavity.extend([cell, other]);
        self.commit();
        self.done.face_swaps += 1;
        true
    }

    /// Replaces an edge of tetrahedra by the best faces across the ring around it. Three tetrahedra become two.
    /// An edge in a flat piece is turned within it, and the ring is open there.
    pub fn swap_edge(&mut self, [a, b]: [u32; 2], bar: Bar) -> bool {
        let (a, b) = (a.max(b), a.min(b));
        if a < self.frozen || self.marks_with(a, b).any(|mark| mark.dimension() == 1) {
            return false;
        }
        let bar = bar(self.open(a, b)).max(LEAST_QUALITY);
        if self.cavity.len() > LARGEST_RING {
            return false;
        }
        // Each cell is a step from one point of the ring to the next, anticlockwise as seen from b.
        let mut steps = [(NONE, NONE, 0); LARGEST_RING];
        for (step, &cell) in steps.iter_mut().zip(&self.cavity) {
            let Element { corners, region, .. } = self.cells[cell as usize];
            let side = SIDES[place_in(corners, b)].map(|corner| corners[corner]);
            let first = side.iter().position(|&corner| corner == a).unwrap_or(0);
            *step = (side[(first + 1) % 3], side[(first + 2) % 3], region);
        }
        let mut ends = [steps[0].0, NONE];
        for (end, mark) in ends.iter_mut().zip(self.marks_with(a, b)) {
            *end = mark.corners.into_iter().find(|&corner| corner != a && corner != b).unwrap_or(NONE);
        }
        let step_from = |point: u32| steps.iter().find(|step| step.0 == point && point != NONE);
        for &(start, _, region) in ends.into_iter().filter_map(step_from) {
            let (mut ring, mut count) = ([start; LARGEST_RING + 1], 1);
            while let Some(&(_, next, _)) = step_from(ring[count - 1]).filter(|step| step.1 != start) {
                (ring[count], count) = (next, count + 1);
                if ends.contains(&next) {
                    break;
                }
            }
            if !self.propose_across(&ring[..count], [a, b], region, bar) {
                return false;
            }
        }
        self.commit();
        if let Some(mark) = self.take_marks(a, b).first() {
            [a, b].into_iter().for_each(|end| self.add_mark([ends[0], ends[1], end, NONE], mark.piece));
        }
        self.done.edge_swaps += 1;
        true
    }

    /// Proposes the triangles of the polygon `ring` that give the best worst tetrahedron with the two poles,
    /// by dynamic programming.
    fn propose_across(&mut self, ring: &[u32], [a, b]: [u32; 2], region: u32, bar: f64) -> bool {
        let pair = |i: usize, j: usize, k: usize| [[ring[i], ring[j], ring[k], b], [ring[j], ring[i], ring[k], a]];
        // The best quality between two points of the ring, and the third point of the triangle on them.
        let mut best = [[(f64::INFINITY, 0); LARGEST_RING + 1]; LARGEST_RING + 1];
        for (i, k) in (2..ring.len()).flat_map(|gap| (gap..ring.len()).map(move |k| (k - gap, k))) {
            best[i][k] = (bar, 0);
            for j in i + 1..k {
                let mut quality = best[i][j].0.min(best[j][k].0);
                for corners in pair(i, j, k) {
                    if quality > best[i][k].0 {
                        quality = quality.min(self.quality(corners));
                    }
                }
                if quality > best[i][k].0 {
                    best[i][k] = (quality, j);
                }
            }
        }
        if best[0][ring.len() - 1].1 == 0 {
            return false;
        }
        let mut chords = vec![(0, ring.len() - 1)];
        while let Some((i, k)) = chords.pop() {
            let j = best[i][k].1;
            if j > 0 {
                for corners in pair(i, j, k) {
                    self.propose(corners, region, bar);
                }
                chords.extend([(i, j), (j, k)]);
            }
        }
        true
    }

    /// The step that would make the cells at a point most regular, each weighted by its quality to the power
    /// `-emphasis`. It stays in the point's piece. A point that cannot move has none.
    pub fn step_of(&self, point: u32, emphasis: i32) -> Option<Point> {
        let tightest = self.tightest_mark(point);
        if point < self.frozen || tightest.is_some_and(|mark| mark.dimension() == 0) {
            return None;
        }
        let Node { place, root, .. } = &self.nodes[point as usize];
        let (mut sum, mut total) = (ORIGIN, 0.0);
        for &cell in &self.balls[point as usize] {
            let Element { corners, quality, .. } = self.cells[cell as usize];
            let seen = |corner: usize| apply(root, minus(self.nodes[corners[corner] as usize].place, *place));
            let weight = quality.max(1e-6).recip().powi(emphasis);
            sum = point::plus(sum, weight, regular_apex(self.dimension, place_in(corners, point), seen));
            total += weight;
        }
        let (step, back) = (times(total.recip(), sum), tensor::inverse(root));
        Some(match tightest {
            None => apply(&back, step),
            Some(mark) => {
                within(mark.dimension(), self.metric.mesh.pieces[mark.piece as usize].axis, step, root, &back)
            }
        })
    }

    /// Moves a point. With `weighs_all`, the sum of the inverse qualities around it must also fall.
    pub fn shift(&mut self, point: u32, step: Point, bar: Bar, weighs_all: bool) -> bool {
        let (bar, before) = (bar(self.open(point, point)).max(LEAST_QUALITY), self.nodes[point as usize]);
        let place = point::plus(before.place, 1.0, step);
        self.nodes[point as usize].place = place;
        // Only a place inside the cavity is sure to have a metric.
        let mut is_better = self.cavity.iter().all(|&cell| self.is_upright(self.cells[cell as usize].corners));
        if is_better {
            self.nodes[point as usize] = self.metric.node(place, before.home);
            is_better = (0..self.cavity.len()).all(|k| {
                let Element { corners, region, .. } = self.cells[self.cavity[k] as usize];
                self.propose(corners, region, bar)
            });
        }
        let changes = self.cavity.iter().zip(&self.proposal);
        let gain = |(&old, new): (&u32, &Element)| self.cells[old as usize].quality.recip() - new.quality.recip();
        if !is_better || (weighs_all && changes.map(gain).sum::<f64>() <= 0.0) {
            self.nodes[point as usize] = before;
            return false;
        }
        for (&number, &cell) in self.cavity.iter().zip(&self.proposal) {
            self.cells[number as usize] = cell;
            present(cell.corners).for_each(|corner| self.nodes[corner].is_settled = false);
        }
        self.touched.clone_from(&self.cavity);
        self.done.moves += 1;
        true
    }

    #[inline(always)]
    fn is_upright(&self, corners: Corners) -> bool {
        let edge = |k: usize| minus(self.nodes[corners[k] as usize].place, self.nodes[corners[0] as usize].place);
        dot(cross(edge(1), edge(2)), if self.dimension == 3 { edge(3) } else { IDENTITY[2] }) > 0.0
    }
}

/// Where the corner `own` would be if the cell were as regular as its opposite side allows.
#[inline(always)]
fn regular_apex(dimension: usize, own: usize, corner: impl Fn(usize) -> Point) -> Point {
    if dimension == 2 {
        let (p, q) = (corner((own + 1) % 3), corner((own + 2) % 3));
        return point::plus(times(0.5, point::plus(p, 1.0, q)), 0.75f64.sqrt(), cross(IDENTITY[2], minus(q, p)));
    }
    let (p, q, r) = (corner(SIDES[own][0]), corner(SIDES[own][1]), corner(SIDES[own][2]));
    let (sides, normal) = ([minus(q, p), minus(r, p), minus(r, q)], cross(minus(q, p), minus(r, p)));
    let height = (2.0 / 9.0 * sides.iter().map(|&side| dot(side, side)).sum::<f64>()).sqrt();
    point::plus(times(1.0 / 3.0, point::plus(point::plus(p, 1.0, q), 1.0, r)), height / length(normal), normal)
}

/// The step along a line or in a plane that is nearest, in the metric, to one that is given in the metric's own space.
fn within(dimension: usize, axis: Point, step: Point, root: &Tensor, back: &Tensor) -> Point {
    if dimension == 1 {
        let along = apply(root, axis);
        return times(dot(step, along) / dot(along, along), axis);
    }
    let normal = apply(back, axis);
    let step = apply(back, point::plus(step, -dot(step, normal) / dot(normal, normal), normal));
    point::plus(step, -dot(step, axis), axis)
}
