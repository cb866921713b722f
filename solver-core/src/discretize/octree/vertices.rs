//! The vertices of a tree, and the edges between them.

use super::{BySide, Cell, Index, NONE, Octree, bit, sign_of};
use crate::base::formula::Point;
use crate::base::parallel::generate;

/// The other end of the shortest edge in one direction.
#[derive(Clone, Copy)]
pub(crate) struct Link {
    pub vertex: u32,
    pub length: f32,
}

impl Default for Link {
    fn default() -> Self {
        Self { vertex: NONE, length: f32::INFINITY }
    }
}

#[derive(Default)]
pub(crate) struct Vertices {
    /// Vertex i is the lowest corner of cell i, as far as there are cells.
    pub places: Vec<Index>,
    /// For each cell. In a plane, the last four repeat the first.
    pub corners: Vec<[u32; 8]>,
    /// For each vertex, the cell that has it as each corner.
    pub around: Vec<[u32; 8]>,
    /// No edge leads through a solid. At a mirror, the edge outwards is the image of the one inwards.
    pub links: Vec<BySide<Link>>,
}

impl Vertices {
    pub(super) fn of(tree: &Octree) -> Self {
        let extent = &tree.extent;
        let place_of = |cell: usize, corner: usize| {
            let index = extent.corner(tree.cells[cell], corner);
            [0, 1, 2]
                .map(|axis| if extent.is_periodic[axis] && index[axis] == extent.cells[axis] { 0 } else { index[axis] })
        };
        let mut corners: Vec<[u32; 8]> = generate(tree.cells.len(), |cell| {
            let mut corners = [cell as u32; 8];
            for corner in 1..extent.corners() {
                // One step on from a corner that is known is quicker than the way down from the root.
                let axis = corner.trailing_zeros() as usize;
                let (from, place) = (corners[corner & (corner - 1)], place_of(cell, corner));
                let begins_here = |other: &u32| *other != NONE && tree.cells[*other as usize].corner == place;
                let near = if from == NONE { NONE } else { tree.neighbours[from as usize][axis][1] };
                corners[corner] = if begins_here(&near) {
                    near
                } else {
                    Some(tree.locate(place)).filter(begins_here).unwrap_or(NONE)
                };
            }
            corners
        });

        let mut unowned = Vec::new();
        for (cell, corners) in corners.iter().enumerate() {
            let missing = (1..extent.corners()).filter(|&corner| corners[corner] == NONE);
            unowned.extend(
                missing.map(|corner| {
                    (Cell { corner: place_of(cell, corner), level: 0 }.packed() as u64, 8 * cell + corner)
                }),
            );
        }
        unowned.sort_unstable();
        let mut places: Vec<Index> = tree.cells.iter().map(|cell| cell.corner).collect();
        for same in unowned.chunk_by(|a, b| a.0 == b.0) {
            same.iter().for_each(|&(_, slot)| corners[slot / 8][slot % 8] = places.len() as u32);
            places.push(place_of(same[0].1 / 8, same[0].1 % 8));
        }
        let mut around = vec![[NONE; 8]; places.len()];
        for (cell, corners) in corners.iter_mut().enumerate() {
            (0..extent.corners()).for_each(|corner| around[corners[corner] as usize][corner] = cell as u32);
            if extent.dimensions == 2 {
                corners.copy_within(..4, 4);
            }
        }

        let links = generate(places.len(), |vertex| {
            let mut links = [[Link::default(); 2]; 3];
            for (corner, &cell) in around[vertex].iter().enumerate().filter(|pair| *pair.1 != NONE) {
                let length = tree.cells[cell as usize].size() as f32;
                for (axis, links) in links.iter_mut().enumerate().take(extent.dimensions) {
                    let link = &mut links[1 - bit(corner, axis)];
                    if length < link.length {
                        *link = Link { vertex: corners[cell as usize][corner ^ 1 << axis], length };
                    }
                }
            }
            for (axis, side) in tree.sides().filter(|&(axis, side)| extent.is_mirror[axis][side]) {
                if places[vertex][axis] == side as i32 * extent.cells[axis] {
                    links[axis][side] = links[axis][1 - side];
                }
            }
            links
        });
        Self { places, corners, around, links }
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    #[inline(always)]
    pub fn point(&self, vertex: usize) -> Point {
        self.places[vertex].map(f64::from)
    }

    #[inline(always)]
    pub fn at_corners(&self, cell: usize, values: &[f64]) -> [f64; 8] {
        self.corners[cell].map(|vertex| values[vertex as usize])
    }

    /// The cells that have it as a corner, each with the number of that corner.
    #[inline(always)]
    pub fn cells_around(&self, vertex: usize) -> impl Iterator<Item = (usize, usize)> {
        let all = self.around[vertex].iter().enumerate();
        all.filter(|pair| *pair.1 != NONE).map(|(corner, &cell)| (cell as usize, corner))
    }

    #[inline(always)]
    pub fn linked(&self, vertex: usize) -> impl Iterator<Item = usize> {
        self.links[vertex].as_flattened().iter().filter(|link| link.vertex != NONE).map(|link| link.vertex as usize)
    }

    /// The slope along the edge on one side and the length of that, if there is one.
    #[inline(always)]
    fn slope(&self, vertex: usize, axis: usize, side: usize, values: &[f64]) -> Option<(f64, f64)> {
        let Link { vertex: other, length } = self.links[vertex][axis][side];
        let length = f64::from(length);
        Some((sign_of(side) * (values.get(other as usize)? - values[vertex]) / length, length))
    }

    /// Of second order. Along an axis with one edge only, `one_sided` weighs the slope of that.
    #[inline(always)]
    pub fn gradient(&self, vertex: usize, values: &[f64], one_sided: f64) -> Point {
        let mut gradient = [0.0; 3];
        for (axis, along) in gradient.iter_mut().enumerate() {
            *along = match [self.slope(vertex, axis, 0, values), self.slope(vertex, axis, 1, values)] {
                [Some((low, behind)), Some((high, ahead))] => (low * ahead + high * behind) / (behind + ahead),
                [Some((slope, _)), None] | [None, Some((slope, _))] => one_sided * slope,
                [None, None] => 0.0,
            };
        }
        gradient
    }

    /// The second derivative along each axis; zero at a wall.
    #[inline(always)]
    pub fn bends(&self, vertex: usize, values: &[f64]) -> Point {
        let mut bends = [0.0; 3];
        for (axis, bend) in bends.iter_mut().enumerate() {
            if let Some(((low, behind), (high, ahead))) =
                self.slope(vertex, axis, 0, values).zip(self.slope(vertex, axis, 1, values))
            {
                *bend = 2.0 * (high - low) / (behind + ahead);
            }
        }
        bends
    }
}
