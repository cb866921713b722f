//! Which nodes of a tree are to be split.

use super::{Cell, Extent, Index, bit, indices};

#[derive(Clone)]
pub(crate) struct Plan {
    pub extent: Extent,
    /// For each level from 1.
    levels: Vec<Level>,
}

/// The nodes to split, both as bits and as a list, so that neither a lookup nor a pass visits the whole box.
#[derive(Clone)]
struct Level {
    counts: Index,
    bits: Vec<u64>,
    nodes: Vec<Index>,
}

impl Level {
    #[inline(always)]
    fn place(&self, [x, y, z]: Index) -> (usize, u64) {
        let number = x as usize + self.counts[0] as usize * (y as usize + self.counts[1] as usize * z as usize);
        (number / 64, 1 << (number % 64))
    }

    #[inline(always)]
    fn insert(&mut self, node: Index) {
        let (word, mask) = self.place(node);
        if self.bits[word] & mask == 0 {
            self.bits[word] |= mask;
            self.nodes.push(node);
        }
    }
}

impl Plan {
    /// It splits only the nodes that stick out of the box.
    pub fn new(extent: Extent) -> Self {
        let level = |level: u8| {
            let counts = extent.nodes(level);
            let words = counts.iter().map(|&count| count as usize).product::<usize>().div_ceil(64);
            let mut nodes = Level { counts, bits: vec![0; words], nodes: Vec::new() };
            for axis in (0..extent.dimensions).filter(|&axis| extent.cells[axis] % (1 << level) != 0) {
                let (mut first, last) = ([0; 3], counts.map(|count| count - 1));
                first[axis] = last[axis];
                indices(first, last).for_each(|node| nodes.insert(node));
            }
            nodes
        };
        Self { extent, levels: (1..=extent.top).map(level).collect() }
    }

    /// The leaf that holds this finest cell will be no coarser than `level`.
    #[inline]
    pub fn require(&mut self, index: Index, level: u8) {
        if let (Some(index), Some(parents)) = (self.extent.wrapped(index), self.levels.get_mut(usize::from(level))) {
            parents.insert(index.map(|along| along >> (level + 1)));
        }
    }

    /// The same for all of a cell.
    pub fn require_throughout(&mut self, cell: Cell, level: u8) {
        if cell.level <= level + 1 {
            return self.require(cell.corner, level);
        }
        let extent = self.extent;
        extent.children(cell).for_each(|(_, child)| self.require_throughout(child, level));
    }

    /// A finest cell and all that touch it will be leaves.
    pub fn require_around(&mut self, index: Index) {
        let extent = self.extent;
        for corner in 0..extent.corners() {
            let step = |axis: usize| if axis < extent.dimensions { 2 * bit(corner, axis) as i32 - 1 } else { 0 };
            let inside = |axis: usize, to: i32| extent.is_periodic[axis] || (0..extent.cells[axis]).contains(&to);
            let moved = |axis| Some(index[axis] + step(axis)).filter(|&to| inside(axis, to)).unwrap_or(index[axis]);
            self.require([0, 1, 2].map(moved), 0);
        }
        self.require(index, 0);
    }

    /// Splits what is needed for cells that touch to differ by one level at most.
    pub fn grade(&mut self) {
        let Extent { cells, is_periodic, .. } = self.extent;
        for level in 1..self.levels.len() {
            let (finer, coarser) = self.levels.split_at_mut(level);
            for node in &finer[level - 1].nodes {
                // Along each axis: the parents of the node and of those beside it, each once.
                let parents = [0, 1, 2].map(|axis| {
                    let (first, count) = (node[axis] << level, cells[axis]);
                    let within =
                        |to: i32| if is_periodic[axis] { to.rem_euclid(count) } else { to.clamp(0, count - 1) };
                    let [before, own, after] =
                        [first - 1, first, count.min(first + (1 << level))].map(|to| within(to) >> (level + 1));
                    [Some(own), (before != own).then_some(before), (after != own).then_some(after)]
                });
                for &z in parents[2].iter().flatten() {
                    for &y in parents[1].iter().flatten() {
                        parents[0].iter().flatten().for_each(|&x| coarser[0].insert([x, y, z]));
                    }
                }
            }
        }
    }

    #[inline]
    pub fn splits(&self, cell: Cell) -> bool {
        cell.level > 0 && {
            let nodes = &self.levels[usize::from(cell.level) - 1];
            let (word, mask) = nodes.place(cell.corner.map(|along| along >> cell.level));
            nodes.bits[word] & mask != 0
        }
    }

    /// A bound on the leaves, once it is graded.
    pub fn most_cells(&self) -> usize {
        let splits: usize = self.levels.iter().map(|level| level.nodes.len()).sum();
        let roots: usize = self.extent.nodes(self.extent.top).iter().map(|&count| count as usize).product();
        roots + (self.extent.corners() - 1) * splits
    }
}
