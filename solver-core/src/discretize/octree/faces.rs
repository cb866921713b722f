//! The faces of a tree, with the gradient and the divergence.
//!
//! ```text
//! (div u)_V = Σ_F |F| u_F·n / |V|,      ∂p/∂x = (p₂ + p₃ + p₄ + p₅ - 4 p₁) / 3Δ
//! ```
//! The second holds where a cell 1 of width Δ meets four finer ones. All four small faces get that gradient,
//! so |V| div grad is symmetric, and both operators are exact for linear fields.

use std::ops::Range;

use super::{BySide, NONE, Octree, sign_of};
use crate::base::formula::Point;
use crate::base::parallel::generate;

/// Where two levels meet, each small face is one of these.
#[derive(Clone, Copy, Default)]
pub(crate) struct Face {
    /// On its low and its high side. One is `NONE` at the box or an obstacle.
    pub cells: [u32; 2],
    pub axis: u8,
    pub level: u8,
    /// Which of `cells` has it as a whole side.
    home: u8,
}

#[derive(Default)]
pub(crate) struct Faces {
    pub all: Vec<Face>,
    /// The first face of each side of each cell.
    pub first: Vec<BySide<u32>>,
    /// For each face, a parallel one on each side of it.
    pub beside: Vec<BySide<u32>>,
}

impl Face {
    #[inline(always)]
    pub fn axis(self) -> usize {
        usize::from(self.axis)
    }

    /// A cell that has it as a whole side, and which side that is.
    #[inline(always)]
    pub fn home(self) -> (usize, usize) {
        (self.cells[usize::from(self.home)] as usize, 1 - usize::from(self.home))
    }

    #[inline(always)]
    pub fn is_inner(self) -> bool {
        self.cells[0] != NONE && self.cells[1] != NONE
    }

    #[inline(always)]
    pub fn width(self) -> f64 {
        f64::from(1 << self.level)
    }
}

impl Faces {
    pub(super) fn of(tree: &Octree) -> Self {
        let mut all = Vec::with_capacity((tree.extent.dimensions + 1) * tree.cells.len());
        let mut first = vec![[[NONE; 2]; 3]; tree.cells.len()];
        for (number, &cell) in tree.cells.iter().enumerate() {
            for (axis, side) in tree.sides() {
                let mut add = |other: u32, level: u8, home: usize| {
                    if other != NONE {
                        first[other as usize][axis][1 - side] = all.len() as u32;
                    }
                    if first[number][axis][side] == NONE {
                        first[number][axis][side] = all.len() as u32;
                    }
                    let cells = if side == 0 { [other, number as u32] } else { [number as u32, other] };
                    all.push(Face { cells, axis: axis as u8, level, home: home as u8 });
                };
                let other = tree.neighbours[number][axis][side];
                if other == NONE || (tree.level(other) == cell.level && side == 0) {
                    add(other, cell.level, 1 - side);
                } else if tree.level(other) < cell.level {
                    (0..tree.extent.corners() / 2)
                        .for_each(|part| add(tree.across_part(cell, axis, side, part), cell.level - 1, side));
                }
            }
        }
        let beside = generate(all.len(), |number| {
            let (face, mut beside) = (all[number], [[NONE; 2]; 3]);
            let (axis, (home, own_side)) = (face.axis(), face.home());
            for (towards, side) in tree.sides() {
                let (cell, its_side) = if towards == axis {
                    (face.cells[side], side)
                } else {
                    (tree.neighbours[home][towards][side], own_side)
                };
                if cell != NONE {
                    beside[towards][side] = first[cell as usize][axis][its_side];
                }
            }
            beside
        });
        Self { all, first, beside }
    }
}

impl Octree {
    #[inline(always)]
    pub fn faces_of(&self, cell: usize, axis: usize, side: usize) -> Range<usize> {
        let (first, level) = (self.faces.first[cell][axis][side] as usize, self.cells[cell].level);
        let is_split = level > 0 && self.faces.all[first].level < level;
        first..first + if is_split { self.extent.corners() / 2 } else { 1 }
    }

    #[inline(always)]
    pub fn face_centre(&self, face: Face) -> Point {
        let ((cell, side), axis) = (face.home(), face.axis());
        let mut centre = self.centre(cell);
        centre[axis] += 0.5 * sign_of(side) * face.width();
        centre
    }

    /// Along the axis, between the two centres, or from the one centre to the face.
    #[inline(always)]
    pub fn span(&self, face: Face) -> f64 {
        let half = |cell: u32| if cell == NONE { 0.0 } else { 0.5 * self.cells[cell as usize].width() };
        half(face.cells[0]) + half(face.cells[1])
    }

    /// The faces that share the gradient of an inner one.
    #[inline(always)]
    pub fn siblings(&self, number: usize) -> Range<usize> {
        let face = self.faces.all[number];
        let side = face.home().1;
        self.faces_of(face.cells[side] as usize, face.axis(), 1 - side)
    }

    /// Hands over the weight of each cell in the derivative across an inner face.
    #[inline(always)]
    pub fn gradient(&self, face: usize, mut take: impl FnMut(usize, f64)) {
        let siblings = &self.faces.all[self.siblings(face)];
        let weight = (siblings.len() as f64 * self.span(siblings[0])).recip();
        for sibling in siblings {
            take(sibling.cells[0] as usize, -weight);
            take(sibling.cells[1] as usize, weight);
        }
    }

    /// Hands over each face of a cell with its area, which is negative on the low sides.
    #[inline(always)]
    pub fn outflow(&self, cell: usize, mut take: impl FnMut(usize, f64)) {
        for (axis, side) in self.sides() {
            let faces = self.faces_of(cell, axis, side);
            let area = sign_of(side) * self.extent.area(self.cells[cell].level - u8::from(faces.len() > 1));
            faces.for_each(|face| take(face, area));
        }
    }
}
