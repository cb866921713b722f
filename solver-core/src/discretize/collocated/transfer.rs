//! Fields from one forest to the next (Danilov, Terekhov and Vassilevski 2024, equations 20 to 22).
//!
//! ```text
//! a child:   U = U_parent + Θ G (x - x_parent)         a parent:   U = the mean of its children
//! ```
//! Θ is the largest share, up to 1, that keeps all children within the range of the parent's neighbours.
//! Siblings have equal volumes and their centres have the parent's as their mean, so Σ V U is kept at any time.

use std::cmp::Ordering;
use std::ops::Range;

use super::geometry::Geometry;
use super::gradient::{LeastSquares, limiter};
use crate::base::point::{dot, minus};
use crate::mesh::forest::Forest;

pub(crate) struct Transfer<'a> {
    from: &'a LeastSquares<'a>,
    to: &'a Geometry,
    /// Old cells, and the new ones that fill the same space. One of the two is a single cell.
    matches: Vec<[Range<usize>; 2]>,
}

impl<'a> Transfer<'a> {
    /// The levels of the two forests differ by one at most.
    pub fn new(from: &'a LeastSquares<'a>, forest: &Forest, to: &'a Geometry) -> Self {
        let (mut matches, mut old, mut new, size) = (Vec::new(), 0, 0, forest.family_size());
        while new < forest.cell_count() {
            let [olds, news] = match from.forest.leaves[old].level.cmp(&forest.leaves[new].level) {
                Ordering::Less => [1, size],
                Ordering::Equal => [1, 1],
                Ordering::Greater => [size, 1],
            };
            matches.push([old..old + olds, new..new + news]);
            (old, new) = (old + olds, new + news);
        }
        Self { from, to, matches }
    }

    /// Of several fields that are stored cell by cell.
    pub fn of(&self, fields: &[f64]) -> Vec<f64> {
        let width = fields.len() / self.from.forest.cell_count();
        let mut moved = vec![0.0; width * self.to.centres.len()];
        for field in 0..width {
            let values: Vec<f64> = fields.iter().skip(field).step_by(width).copied().collect();
            let (gradients, ranges) = (self.from.gradients(&values), self.from.forest.ranges(&values));
            for [old, new] in self.matches.iter().cloned() {
                let (mean, cell) = (values[old.clone()].iter().sum::<f64>() / old.len() as f64, old.start);
                if new.len() == 1 {
                    moved[width * new.start + field] = mean;
                    continue;
                }
                let offsets =
                    self.to.centres[new.clone()].iter().map(|&at| minus(at, self.from.geometry.centres[cell]));
                let (share, [low, high]) =
                    (limiter(mean, gradients[cell], ranges[cell], offsets.clone()), ranges[cell]);
                for (child, offset) in new.zip(offsets) {
                    moved[width * child + field] = (mean + share * dot(gradients[cell], offset)).max(low).min(high);
                }
            }
        }
        moved
    }
}
