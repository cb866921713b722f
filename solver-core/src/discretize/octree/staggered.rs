//! A velocity on the faces: its derivatives, and its value anywhere.
//!
//! Everything rests on one stencil, the slope of u from a side of a cell towards the next cell along y. Where the
//! levels differ it compares points that lie in line, so it is exact for linear fields, and both levels see the
//! same flux. From it come the Laplacian (17) to (19) of Nikitin, Olshanskii, Terekhov and Vassilevski, and their
//! interpolation: linear along the component's own axis, then on the fan of triangles around the cell's centre.

use super::interpolation::Place;
use super::{BySide, NONE, Octree, bit, sign_of};
use crate::base::formula::Point;
use crate::base::parallel::generate;

/// The slope of component `axis`, from the side `side` of a cell, along `towards` to the neighbour on side `end`.
#[derive(Clone, Copy)]
pub(crate) struct Slope {
    pub cell: usize,
    pub axis: usize,
    pub side: usize,
    pub towards: usize,
    pub end: usize,
}

impl Slope {
    /// The one that leads from a cell's centre towards a corner.
    #[inline(always)]
    pub fn to_corner(cell: usize, corner: usize, axis: usize, towards: usize) -> Self {
        Self { cell, axis, side: bit(corner, axis), towards, end: bit(corner, towards) }
    }
}

/// The velocity of a wall that the liquid sticks to, where a slope meets one.
pub(crate) type Walls<'a> = &'a (dyn Fn(Slope) -> Option<f64> + Sync);
pub(crate) const SLIPPERY: Walls<'static> = &|_| None;

impl Octree {
    /// Hands over the cell, the side and the weight of each term of a slope, which must not end at a wall.
    #[inline(always)]
    pub fn slope_terms(&self, slope: Slope, mut take: impl FnMut(usize, usize, f64)) {
        let Slope { cell, axis, side, towards, end } = slope;
        let (own, next) = (self.cells[cell], self.neighbours[cell][towards][end] as usize);
        let (other, third) = (self.cells[next], 3 - axis - towards);
        let (weight, is_solid) = (2.0 * sign_of(end) / (own.width() + other.width()), self.extent.dimensions == 3);
        let half_of = |along: usize| (own.corner[along] >> own.level & 1) as usize;
        if other.level == own.level {
            take(next, side, weight);
            take(cell, side, -weight);
        } else if other.level > own.level {
            let share = 0.5 * (half_of(axis) + side) as f64;
            take(next, 0, weight * (1.0 - share));
            take(next, 1, weight * share);
            take(cell, side, -0.5 * weight);
            take(
                if is_solid { self.neighbours[cell][third][1 - half_of(third)] as usize } else { cell },
                side,
                -0.5 * weight,
            );
        } else {
            let first = if side == 0 { next } else { self.neighbours[next][axis][1] as usize };
            for fine in [first, if is_solid { self.neighbours[first][third][1] as usize } else { first }] {
                take(fine, 0, 0.25 * weight);
                take(fine, 1, 0.25 * weight);
            }
            take(cell, side, -0.75 * weight);
            take(cell, 1 - side, -0.25 * weight);
        }
    }
}

pub(crate) struct Velocity<'a> {
    pub tree: &'a Octree,
    /// The mean over each side of each cell.
    pub sides: Vec<BySide<f64>>,
}

impl<'a> Velocity<'a> {
    pub fn new(tree: &'a Octree, on_faces: &[f64]) -> Self {
        let sides = generate(tree.cells.len(), |cell| {
            let mut means = [[0.0; 2]; 3];
            for (axis, side) in tree.sides() {
                means[axis][side] = match &on_faces[tree.faces_of(cell, axis, side)] {
                    [one] => *one,
                    parts => parts.iter().sum::<f64>() / parts.len() as f64,
                };
            }
            means
        });
        Self { tree, sides }
    }

    #[inline(always)]
    pub fn at_centre(&self, cell: usize) -> Point {
        self.sides[cell].map(|[low, high]| 0.5 * (low + high))
    }

    /// ∂u/∂x of one component along its own axis.
    #[inline(always)]
    pub fn stretch(&self, cell: usize, axis: usize) -> f64 {
        (self.sides[cell][axis][1] - self.sides[cell][axis][0]) / self.tree.cells[cell].width()
    }

    #[inline(always)]
    pub fn slope(&self, slope: Slope, walls: Walls) -> f64 {
        let Slope { cell, axis, side, towards, end } = slope;
        if self.tree.neighbours[cell][towards][end] == NONE {
            let (own, width) = (self.sides[cell][axis][side], self.tree.cells[cell].width());
            return walls(slope).map_or(0.0, |wall| 2.0 * sign_of(end) * (wall - own) / width);
        }
        let mut sum = 0.0;
        self.tree.slope_terms(slope, |cell, side, weight| sum += weight * self.sides[cell][axis][side]);
        sum
    }

    /// One component.
    #[inline]
    pub fn at(&self, axis: usize, place: &Place, walls: Walls) -> f64 {
        let (cell, shares) = (place.cell as usize, [1.0 - place.at[axis], place.at[axis]]);
        let mut value = shares[0] * self.sides[cell][axis][0] + shares[1] * self.sides[cell][axis][1];
        for towards in self.tree.along(axis) {
            let offset = (place.at[towards] - 0.5) * self.tree.cells[cell].width();
            for side in (0..2).filter(|&side| shares[side] != 0.0) {
                let slope = Slope { cell, axis, side, towards, end: usize::from(offset > 0.0) };
                value += shares[side] * offset * self.slope(slope, walls);
            }
        }
        value
    }

    /// The mean of what the cells around it give. Along a wall the liquid slides, so that a contact line can move.
    #[inline]
    pub fn at_vertex(&self, vertex: usize) -> Point {
        let (tree, around) = (self.tree, &self.tree.vertices.around[vertex][..self.tree.extent.corners()]);
        let is_regular = around.iter().all(|&cell| cell != NONE && tree.level(cell) == tree.level(around[0]));
        let (mut sum, mut count) = ([0.0; 3], 0.0);
        for (cell, corner) in tree.vertices.cells_around(vertex) {
            count += 1.0;
            if is_regular {
                (0..3).for_each(|axis| sum[axis] += self.sides[cell][axis][bit(corner, axis)]);
            } else {
                let place =
                    Place { cell: cell as u32, is_moved: false, at: [0, 1, 2].map(|axis| bit(corner, axis) as f64) };
                (0..tree.extent.dimensions).for_each(|axis| sum[axis] += self.at(axis, &place, SLIPPERY));
            }
        }
        sum.map(|sum| sum / count)
    }

    /// Δu at a face.
    #[inline]
    pub fn laplacian(&self, number: usize, walls: Walls) -> f64 {
        let (tree, face) = (self.tree, self.tree.faces.all[number]);
        let (axis, mut normal, mut tangential) = (face.axis(), 0.0, 0.0);
        if face.is_inner() {
            tree.gradient(number, |cell, weight| normal += weight * self.stretch(cell, axis));
        }
        for (side, cell) in [(1, face.cells[0]), (0, face.cells[1])].into_iter().filter(|pair| pair.1 != NONE) {
            for towards in tree.along(axis) {
                let slope = |end| self.slope(Slope { cell: cell as usize, axis, side, towards, end }, walls);
                tangential += 0.5 * (slope(1) - slope(0));
            }
        }
        normal + tangential / tree.span(face)
    }
}
