//! Cuts a mesh into slabs along an axis of inertia, changes them side by side, and joins them
//! (Lipnikov and Vassilevski 2003, algorithm 2).

use rayon::prelude::*;

use super::features::Mark;
use super::metric::Metric;
use super::slab::{Draft, Element, Operations, Slab};
use super::tensor::{self, Spectrum, ZERO};
use super::triangulation::{present, renumbered};
use crate::base::formula::Point;
use crate::base::point::{self, IDENTITY, dot, minus};
use crate::linalg::assemble::places;
use crate::linalg::vector;
use crate::mesh::{NONE, arrange, sorted};

/// The owner of a point that lies on a cut.
const SHARED: u32 = NONE - 1;
/// The share of the points that may lie on cuts.
const MOST_FROZEN: f64 = 0.4;
/// Moments of inertia that differ by less than this share do not single out an axis.
const DEGENERATE: f64 = 0.05;

impl Draft {
    fn centroid(&self, cell: &Element) -> Point {
        let share = (present(cell.corners).count() as f64).recip();
        point::weighted(present(cell.corners).map(|corner| (share, self.nodes[corner].place)))
    }

    /// The principal axes of the cells' centroids (eq. 11), or x, y and z if those are not distinct.
    pub fn axes(&self, dimension: usize) -> [Point; 3] {
        let centre = point::mean(self.cells.iter().map(|cell| self.centroid(cell)));
        let offsets = self.cells.iter().map(|cell| minus(self.centroid(cell), centre));
        let inertia = Spectrum::of(&offsets.fold(ZERO, |sum, p| tensor::plus(&sum, 1.0, &tensor::outer(p, p))));
        let (least, most) = vector::range(inertia.values[..dimension].iter().copied());
        if least > (1.0 - DEGENERATE) * most { IDENTITY } else { inertia.vectors }
    }

    /// The slab of each cell, so that all have equally many, and the owner of each point.
    fn cut(&self, count: usize, axis: Point) -> [Vec<u32>; 2] {
        let heights: Vec<f64> = self.cells.iter().map(|cell| dot(self.centroid(cell), axis)).collect();
        let mut sample: Vec<f64> = heights.iter().copied().step_by((heights.len() / (512 * count)) | 1).collect();
        sample.sort_unstable_by(f64::total_cmp);
        let cuts: Vec<f64> = (1..count).map(|slab| sample[slab * sample.len() / count]).collect();
        let slab_of: Vec<u32> = heights.iter().map(|height| cuts.partition_point(|cut| cut <= height) as u32).collect();
        let mut owners = vec![NONE; self.nodes.len()];
        for (cell, &slab) in self.cells.iter().zip(&slab_of) {
            for corner in present(cell.corners) {
                owners[corner] = if owners[corner] == NONE || owners[corner] == slab { slab } else { SHARED };
            }
        }
        [slab_of, owners]
    }

    /// Does `work` on each of `count` slabs across `axis`, with `size` as h*. Slabs that would be too thin
    /// are joined.
    pub fn change(
        &mut self,
        (count, axis): (usize, Point),
        metric: &Metric,
        size: f64,
        work: &(dyn Fn(&mut Slab) + Sync),
    ) -> Operations {
        let [slab_of, owners] = self.cut(count, axis);
        if owners.iter().filter(|&&owner| owner == SHARED).count() as f64 > MOST_FROZEN * owners.len() as f64 {
            return self.change((count / 2, axis), metric, size, work);
        }
        let owned_by = |owner: u32| (0..).zip(&owners).filter(move |pair| *pair.1 == owner).map(|pair| pair.0);
        let owner_of = |mark: &Mark| present(mark.corners).map(|corner| owners[corner]).min().unwrap_or(SHARED);
        let shared: Vec<u32> = owned_by(SHARED).collect();
        let part = |owner: u32| {
            let points: Vec<u32> = shared.iter().copied().chain(owned_by(owner).filter(|_| owner != SHARED)).collect();
            let cells = self.cells.iter().zip(&slab_of).filter(|pair| *pair.1 == owner).map(|pair| pair.0);
            self.part(&points, cells, self.marks.iter().filter(|mark| owner_of(mark) == owner))
        };
        let change_slab = |owner: u32| {
            let mut slab = Slab::new(part(owner), shared.len() as u32, metric, size);
            work(&mut slab);
            (slab.done, slab.close())
        };
        let changed: Vec<_> = (0..count as u32).into_par_iter().with_max_len(1).map(change_slab).collect();

        *self = part(SHARED);
        self.nodes.iter_mut().for_each(|node| node.is_settled = false);
        let mut done = Operations::default();
        for (operations, slab) in changed {
            let frozen = shared.len() as u32;
            let numbers: Vec<u32> = (0..frozen).chain(self.nodes.len() as u32..).take(slab.nodes.len()).collect();
            self.nodes.extend(&slab.nodes[shared.len()..]);
            self.append(slab.cells.iter(), slab.marks.iter(), &numbers);
            done += operations;
        }
        done
    }

    /// These points in this order, with cells and marks that have no others.
    pub fn part<'a>(
        &self,
        points: &[u32],
        cells: impl Iterator<Item = &'a Element>,
        marks: impl Iterator<Item = &'a Mark>,
    ) -> Self {
        let mut part =
            Self { nodes: points.iter().map(|&point| self.nodes[point as usize]).collect(), ..Self::default() };
        part.append(cells, marks, &places(points, self.nodes.len()));
        part
    }

    fn append<'a>(
        &mut self,
        cells: impl Iterator<Item = &'a Element>,
        marks: impl Iterator<Item = &'a Mark>,
        numbers: &[u32],
    ) {
        self.cells.extend(cells.map(|&cell| Element { corners: renumbered(cell.corners, numbers), ..cell }));
        self.marks.extend(marks.map(|&mark| Mark { corners: sorted(renumbered(mark.corners, numbers)), ..mark }));
    }

    /// Numbers points and cells so that neighbours in space are near in memory.
    pub fn arrange(&mut self) {
        let mut placed: Vec<(Point, u32)> = self.nodes.iter().map(|node| node.place).zip(0..).collect();
        arrange(&mut placed);
        let order: Vec<u32> = placed.iter().map(|pair| pair.1).collect();
        *self = self.part(&order, self.cells.iter(), self.marks.iter());
        self.cells.sort_by_cached_key(|cell| cell.corners.into_iter().min());
    }
}

impl Slab<'_> {
    /// Without what was removed. The frozen points keep their numbers.
    fn close(self) -> Draft {
        let is_kept = |&point: &u32| point < self.frozen || !self.balls[point as usize].is_empty();
        let points: Vec<u32> = (0..self.nodes.len() as u32).filter(is_kept).collect();
        let marks =
            self.marks.iter().zip(0..).flat_map(|(own, point)| own.iter().filter(move |m| m.corners[0] == point));
        let cells = self.cells.iter().filter(|cell| cell.corners[0] != NONE);
        Draft { nodes: self.nodes, ..Draft::default() }.part(&points, cells, marks)
    }
}
