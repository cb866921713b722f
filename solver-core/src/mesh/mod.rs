//! Meshes of triangles or tetrahedra, straight or curved, with named groups.

pub(crate) mod adapt;
pub(crate) mod bins;
pub(crate) mod facets;
pub(crate) mod forest;
mod from_file;
mod generators;
pub(crate) mod pieces;
pub(crate) mod polyhedra;
mod refine;
pub(crate) mod report;
pub(crate) mod rigid;
pub(crate) mod settings;
pub(crate) mod simplex;
pub(crate) mod surface;

use std::collections::HashMap;

use self::simplex::Simplex;
use crate::base::diagnostic::{excerpt, suggest};
use crate::base::formula::Point;
use crate::base::point;

/// The corners of a simplex. Those past its dimension are `NONE`.
pub(crate) type Corners = [u32; 4];
pub(crate) const NONE: u32 = u32::MAX;
/// Groups past this many are counted in a message, not named.
const MOST_NAMED: usize = 30;

#[derive(Clone, Copy)]
pub(crate) struct Cell {
    pub corners: Corners,
    /// The number of the cell in its file, or of the cell that it was cut from.
    pub label: u64,
    /// Its entry in [`Mesh::memberships`].
    pub membership: u32,
}

#[derive(Clone)]
pub(crate) struct Group {
    pub dimension: usize,
    pub tag: i64,
    /// The tag, if the file gives no name.
    pub name: String,
    /// Empty for a group of cells, which know their own groups.
    pub members: Vec<Corners>,
}

#[derive(Clone, Default)]
pub(crate) struct Mesh {
    pub format: String,
    /// Of the cells.
    pub dimension: usize,
    /// Whether the cells are triangles that do not lie in a plane z = const.
    pub is_surface: bool,
    /// Those of the file come first, in its order. Not all need be used.
    pub points: Vec<Point>,
    /// Other positions of the points, which follow when cells are cut.
    pub frames: Vec<Vec<Point>>,
    pub cells: Vec<Cell>,
    /// The point in the middle of each edge, by its rising ends. Empty if the cells are straight.
    pub middles: HashMap<[u32; 2], u32>,
    pub groups: Vec<Group>,
    /// Each set of tags that some cell has.
    pub memberships: Vec<Vec<i64>>,
    /// What was changed or found, for people to read.
    pub notes: Vec<String>,
}

pub(crate) fn corners_of(nodes: &[u32]) -> Corners {
    std::array::from_fn(|corner| nodes.get(corner).copied().unwrap_or(NONE))
}

/// The same for every order of the same nodes.
pub(crate) fn sorted<const N: usize>(mut nodes: [u32; N]) -> [u32; N] {
    nodes.sort_unstable();
    nodes
}

/// Brings items that are near each other in space together in memory, by halving along the longest axis.
fn arrange<T>(items: &mut [(Point, T)]) {
    if items.len() > 2 {
        let [low, high] = point::bounds(items.iter().map(|item| item.0));
        let axis = (0..3).max_by(|&a, &b| (high[a] - low[a]).total_cmp(&(high[b] - low[b]))).unwrap_or(0);
        items.select_nth_unstable_by(items.len() / 2, |a, b| a.0[axis].total_cmp(&b.0[axis]));
        let (first, second) = items.split_at_mut(items.len() / 2);
        [first, second].into_iter().for_each(arrange);
    }
}

impl Mesh {
    pub fn is_curved(&self) -> bool {
        !self.middles.is_empty()
    }

    /// The point at a simplex's node. A straight edge has none in its middle.
    pub fn node(&self, dimension: usize, corners: Corners, node: usize) -> Option<u32> {
        let [first, second] = simplex::ends(dimension, node).map(|corner| corners[corner]);
        if first == second { Some(first) } else { self.middles.get(&sorted([first, second])).copied() }
    }

    pub fn simplex(&self, dimension: usize, corners: Corners) -> Simplex {
        let place = |point: u32| self.points[point as usize];
        Simplex::new(dimension, self.is_curved(), |node| match self.node(dimension, corners, node) {
            Some(point) => place(point),
            None => point::mean(simplex::ends(dimension, node).into_iter().map(|corner| place(corners[corner]))),
        })
    }

    pub fn shape(&self, cell: &Cell) -> Simplex {
        self.simplex(self.dimension, cell.corners)
    }

    /// Such as `cell 17 near (0.2, 0.5)`.
    pub fn describe(&self, cell: &Cell) -> String {
        let axes = if self.is_surface { 3 } else { self.dimension };
        format!("cell {} near {}", cell.label, point::describe(self.shape(cell).centroid(), axes))
    }

    pub fn belongs(&self, cell: &Cell, group: &Group) -> bool {
        self.memberships[cell.membership as usize].contains(&group.tag)
    }

    /// The place in `groups` of the one with this name, in any letter case, or with this tag.
    pub fn group(&self, dimension: usize, name: &str) -> Result<usize, String> {
        let candidates = || self.groups.iter().enumerate().filter(|(_, group)| group.dimension == dimension);
        let tests: [&dyn Fn(&Group) -> bool; 3] =
            [&|group| group.name == name, &|group| group.name.to_lowercase() == name.to_lowercase(), &|group| {
                group.tag.to_string() == name
            }];
        for test in tests {
            if let [(place, _)] = candidates().filter(|(_, group)| test(group)).collect::<Vec<_>>()[..] {
                return Ok(place);
            }
        }
        let [noun, nouns] =
            if dimension == self.dimension { ["region", "regions"] } else { ["boundary", "boundaries"] };
        let names: Vec<String> = candidates().map(|(_, group)| excerpt(&group.name)).collect();
        let hint = Some(suggest(name, names.iter().map(String::as_str))).filter(|hint| hint.starts_with("did"));
        let known = match names.len() {
            0 if dimension == self.dimension => "It has no named regions".to_owned(),
            0 => "It has no named boundaries; name some by formulas in mesh.boundaries".to_owned(),
            1..=MOST_NAMED => format!("Its {nouns} are `{}`", names.join("`, `")),
            count => format!("Its {count} {nouns} begin with `{}`", names[..MOST_NAMED].join("`, `")),
        };
        let hint = hint.map_or(String::new(), |hint| format!("; {hint}"));
        Err(format!("the mesh has no {noun} `{}`. {known}{hint}", excerpt(name)))
    }

    /// Gives every cell a positive volume, and returns how many had to be turned. A surface stays as it is.
    pub fn orient(&mut self) -> usize {
        if self.is_surface {
            return 0;
        }
        let mut cells = std::mem::take(&mut self.cells);
        let is_negative = |cell: &&mut Cell| {
            let straight = Simplex::new(self.dimension, false, |corner| self.points[cell.corners[corner] as usize]);
            straight.least_determinant() < 0.0
        };
        let turned = cells.iter_mut().filter(is_negative).map(|cell| cell.corners.swap(0, 1)).count();
        self.cells = cells;
        turned
    }

    /// Brings cells that are near each other in space together in memory.
    pub fn sort_cells(&mut self) {
        let corners =
            |cell: &Cell| (0..self.dimension + 1).map(|k| self.points[cell.corners[k] as usize]).collect::<Vec<_>>();
        let mut placed: Vec<_> =
            self.cells.iter().map(|cell| (point::mean(corners(cell).into_iter()), *cell)).collect();
        arrange(&mut placed);
        self.cells = placed.into_iter().map(|(_, cell)| cell).collect();
    }
}
