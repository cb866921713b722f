//! A graded octree of cubes with staggered unknowns (Nikitin, Olshanskii, Terekhov and Vassilevski).
//!
//! Lengths are in finest cells, from the box's lowest corner. Cells that touch differ by at most one level, and
//! they are numbered along a Morton curve within each root. With two axes it is a quadtree in the plane z = 0.
//! A tree never changes: adapting builds another.

pub(crate) mod faces;
pub(crate) mod interpolation;
pub(crate) mod plan;
pub(crate) mod staggered;
#[cfg(test)]
mod tests;
pub(crate) mod vertices;

use self::faces::Faces;
use self::plan::Plan;
use self::vertices::Vertices;
use crate::base::formula::Point;
use crate::base::parallel::generate;

pub(crate) const NONE: u32 = u32::MAX;
pub(crate) const MOST_CELLS_ALONG_AXIS: usize = u16::MAX as usize;
const BRANCH: u32 = 1 << 31;

/// A finest cell, by its lowest corner, or a vertex.
pub(crate) type Index = [i32; 3];
/// One entry for the low and the high side of each axis.
pub(crate) type BySide<T> = [[T; 2]; 3];

/// The box that a tree fills.
#[derive(Clone, Copy)]
pub(crate) struct Extent {
    pub dimensions: usize,
    pub cells: Index,
    pub is_periodic: [bool; 3],
    pub is_mirror: BySide<bool>,
    /// The level of the roots.
    pub top: u8,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Cell {
    pub corner: Index,
    /// 0 is the finest.
    pub level: u8,
}

pub(crate) struct Octree {
    pub extent: Extent,
    /// The leaves, without those that are solid.
    pub cells: Vec<Cell>,
    /// Across each side: the cell, or the first of the finer ones.
    pub neighbours: Vec<BySide<u32>>,
    pub faces: Faces,
    pub vertices: Vertices,
    roots: Index,
    /// The roots, then groups of eight children. Each is a cell, `NONE`, or `BRANCH` with the place of its children.
    nodes: Vec<u32>,
}

/// Bit `axis` of the number of a corner or a child.
#[inline(always)]
pub(crate) fn bit(corner: usize, axis: usize) -> usize {
    corner >> axis & 1
}

#[inline(always)]
pub(crate) fn sign_of(side: usize) -> f64 {
    2.0 * side as f64 - 1.0
}

impl Extent {
    /// The same place inside the box, if there is one.
    #[inline(always)]
    pub fn wrapped(&self, mut index: Index) -> Option<Index> {
        for (axis, along) in index.iter_mut().enumerate() {
            if *along < 0 || *along >= self.cells[axis] {
                *along = self.is_periodic[axis].then(|| along.rem_euclid(self.cells[axis]))?;
            }
        }
        Some(index)
    }

    /// The nodes along each axis at a level.
    pub fn nodes(&self, level: u8) -> Index {
        self.cells.map(|cells| ((cells - 1) >> level) + 1)
    }

    pub fn roots(&self) -> impl Iterator<Item = Cell> + use<> {
        let (level, last) = (self.top, self.nodes(self.top).map(|count| count - 1));
        indices([0; 3], last).map(move |index| Cell { corner: index.map(|along| along << level), level })
    }

    pub fn corners(&self) -> usize {
        1 << self.dimensions
    }

    #[inline(always)]
    pub fn corner(&self, cell: Cell, number: usize) -> Index {
        let number = number & (self.corners() - 1);
        [0, 1, 2].map(|axis| cell.corner[axis] + bit(number, axis) as i32 * cell.size())
    }

    /// Those that begin inside the box, each with its number.
    pub fn children(&self, cell: Cell) -> impl Iterator<Item = (usize, Cell)> {
        let first = Cell { level: cell.level - 1, ..cell };
        let all = (0..self.corners()).map(move |number| (number, Cell { corner: self.corner(first, number), ..first }));
        all.filter(|(_, child)| (0..3).all(|axis| child.corner[axis] < self.cells[axis]))
    }

    #[inline(always)]
    pub fn centre(&self, cell: Cell) -> Point {
        let [x, y, z] = cell.corner.map(|along| f64::from(along) + 0.5 * cell.width());
        [x, y, if self.dimensions == 3 { z } else { 0.0 }]
    }

    /// Of a side at this level.
    #[inline(always)]
    pub fn area(&self, level: u8) -> f64 {
        f64::from(1u32 << (usize::from(level) * (self.dimensions - 1)))
    }

    #[inline(always)]
    pub fn volume(&self, cell: Cell) -> f64 {
        self.area(cell.level) * cell.width()
    }
}

/// All from `first` to `last`, with x fastest.
pub(crate) fn indices(first: Index, last: Index) -> impl Iterator<Item = Index> {
    let rows = (first[2]..=last[2]).flat_map(move |z| (first[1]..=last[1]).map(move |y| (y, z)));
    rows.flat_map(move |(y, z)| (first[0]..=last[0]).map(move |x| [x, y, z]))
}

impl Cell {
    #[inline(always)]
    pub fn size(self) -> i32 {
        1 << self.level
    }

    #[inline(always)]
    pub fn width(self) -> f64 {
        f64::from(self.size())
    }

    /// A whole number that double precision holds exactly. Checkpoints store cells in this form.
    pub fn packed(self) -> f64 {
        self.corner.iter().fold(u64::from(self.level), |code, &along| code << 16 | along as u64) as f64
    }

    pub fn unpacked(code: f64) -> Self {
        let part = |place: u32| (code as u64 >> (16 * place) & 0xffff) as i32;
        Self { corner: [part(2), part(1), part(0)], level: part(3) as u8 }
    }
}

impl Octree {
    /// The coarsest graded tree that meets the plan, with the leaves that are `open`.
    pub fn new(mut plan: Plan, is_open: &dyn Fn(Cell) -> bool) -> Self {
        loop {
            let mut tree = Self::of_leaves(&mut plan, is_open);
            tree.neighbours = generate(tree.cells.len(), |cell| tree.find_neighbours(tree.cells[cell]));
            // A side is open or solid as a whole.
            let ragged: Vec<Cell> = (0..tree.cells.len()).filter_map(|cell| tree.if_ragged(cell)).collect();
            if ragged.is_empty() {
                tree.faces = Faces::of(&tree);
                tree.vertices = Vertices::of(&tree);
                return tree;
            }
            ragged.into_iter().for_each(|cell| plan.require(cell.corner, cell.level - 1));
        }
    }

    fn of_leaves(plan: &mut Plan, is_open: &dyn Fn(Cell) -> bool) -> Self {
        plan.grade();
        let extent = plan.extent;
        let mut tree = Self {
            extent,
            cells: Vec::new(),
            neighbours: Vec::new(),
            faces: Faces::default(),
            vertices: Vertices::default(),
            roots: extent.nodes(extent.top),
            nodes: extent.roots().map(|_| NONE).collect(),
        };
        for (number, root) in extent.roots().enumerate() {
            tree.nodes[number] = tree.grow(root, plan, is_open);
        }
        tree
    }

    fn grow(&mut self, cell: Cell, plan: &Plan, is_open: &dyn Fn(Cell) -> bool) -> u32 {
        if plan.splits(cell) {
            let first = self.nodes.len();
            self.nodes.extend([NONE; 8]);
            for (number, child) in plan.extent.children(cell) {
                self.nodes[first + number] = self.grow(child, plan, is_open);
            }
            BRANCH | first as u32
        } else if is_open(cell) {
            self.cells.push(cell);
            self.cells.len() as u32 - 1
        } else {
            NONE
        }
    }

    /// The leaf that holds a finest cell, which may lie past a periodic side.
    #[inline]
    pub fn locate(&self, index: Index) -> u32 {
        let Some([x, y, z]) = self.extent.wrapped(index) else { return NONE };
        let mut level = self.extent.top;
        let mut node =
            self.nodes[((x >> level) + self.roots[0] * ((y >> level) + self.roots[1] * (z >> level))) as usize];
        while node != NONE && node & BRANCH != 0 {
            level -= 1;
            let child = (x >> level & 1) | (y >> level & 1) << 1 | (z >> level & 1) << 2;
            node = self.nodes[(node & !BRANCH) as usize + child as usize];
        }
        node
    }

    /// The leaf across one of a side's 2 or 4 parts.
    #[inline]
    pub fn across_part(&self, cell: Cell, axis: usize, side: usize, part: usize) -> u32 {
        let mut index = cell.corner;
        index[axis] += if side == 0 { -1 } else { cell.size() };
        for (place, along) in self.along(axis).enumerate() {
            index[along] += bit(part, place) as i32 * (cell.size() / 2);
        }
        self.locate(index)
    }

    /// The axes that lie in a side.
    #[inline(always)]
    pub fn along(&self, axis: usize) -> impl Iterator<Item = usize> + use<> {
        (0..self.extent.dimensions).filter(move |&other| other != axis)
    }

    /// The axis and the side of each side of a cell.
    #[inline(always)]
    pub fn sides(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        (0..2 * self.extent.dimensions).map(|number| (number / 2, number % 2))
    }

    #[inline(always)]
    pub fn level(&self, cell: u32) -> u8 {
        self.cells[cell as usize].level
    }

    pub fn centre(&self, cell: usize) -> Point {
        self.extent.centre(self.cells[cell])
    }

    pub fn volume(&self, cell: usize) -> f64 {
        self.extent.volume(self.cells[cell])
    }

    /// Whether a side of a cell lies on the box, as opposed to an obstacle or another cell.
    #[inline]
    pub fn is_on_box(&self, cell: usize, axis: usize, side: usize) -> bool {
        let (cell, last) = (self.cells[cell], self.extent.cells[axis]);
        !self.extent.is_periodic[axis] && cell.corner[axis] + side as i32 * cell.size() == side as i32 * last
    }

    fn find_neighbours(&self, cell: Cell) -> BySide<u32> {
        let mut neighbours = [[NONE; 2]; 3];
        self.sides().for_each(|(axis, side)| neighbours[axis][side] = self.across_part(cell, axis, side, 0));
        neighbours
    }

    fn if_ragged(&self, number: usize) -> Option<Cell> {
        let cell = self.cells[number];
        let is_ragged = |(axis, side): (usize, usize)| {
            let first = self.neighbours[number][axis][side];
            let differs = |part| (self.across_part(cell, axis, side, part) == NONE) != (first == NONE);
            (first == NONE || self.level(first) < cell.level) && (1..self.extent.corners() / 2).any(differs)
        };
        (cell.level > 0 && self.sides().any(is_ragged)).then_some(cell)
    }
}
