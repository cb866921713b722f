//! A mesh of simplices, each the root of a tree of halved ones (Danilov, Terekhov and Vassilevski 2024, section 2).
//!
//! The cells are the leaves. One beside finer cells has their faces as its own, and so is a polyhedron. Each new node
//! is the middle of two older ones wherever those move, so the small faces stay in the plane of the large one.
//! The levels of the leaves, tree by tree and child by child, are all that it takes to grow the forest again.

mod plan;

use std::collections::HashMap;

use rayon::prelude::*;

pub(crate) use self::plan::Wishes;
use super::facets::Facet;
use super::polyhedra::Lists;
use super::refine::{self, CHILDREN};
use super::{Corners, NONE, corners_of, simplex, sorted};
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point;
use crate::linalg::block_csr::plus;

/// A mesh with no node that hangs.
pub(crate) struct Roots {
    pub dimension: usize,
    /// At rest.
    pub points: Vec<Point>,
    pub cells: Vec<Corners>,
    /// The boundary, rising.
    pub facets: Vec<Facet>,
}

#[derive(Clone, Copy)]
pub(crate) struct Leaf {
    pub corners: Corners,
    pub root: u32,
    pub level: u8,
    /// Whether it is the first of its parent's children.
    is_first: bool,
    /// For each corner, a bit for each of the root's corners that it depends on.
    supports: [u8; 4],
}

#[derive(Clone, Copy)]
pub(crate) struct Face {
    /// In the order that makes the area vector point out of the first cell.
    pub corners: [u32; 3],
    /// On the boundary, the second is the place in [`Roots::facets`].
    pub cells: [u32; 2],
}

pub(crate) struct Forest {
    pub dimension: usize,
    /// The two nodes that each node after those of the roots lies between.
    parents: Vec<[u32; 2]>,
    pub leaves: Vec<Leaf>,
    /// The inner ones come first.
    pub faces: Vec<Face>,
    pub inner_count: usize,
    /// Of each cell: twice the face's number, plus 1 if the cell is its second.
    pub sides: Lists,
    /// The nodes of each cell's faces, and the cells that have each node.
    pub nodes: Lists,
    pub around: Lists,
}

struct Growth<'a> {
    dimension: usize,
    levels: &'a [u8],
    points: Vec<Point>,
    middles: HashMap<[u32; 2], u32>,
    parents: Vec<[u32; 2]>,
    leaves: Vec<Leaf>,
}

impl Growth<'_> {
    /// None if the levels are not those of a forest.
    fn descend(&mut self, cell: Leaf) -> Option<()> {
        if self.levels.get(self.leaves.len())?.checked_sub(cell.level)? == 0 {
            self.leaves.push(cell);
            return Some(());
        }
        let nodes: Vec<(u32, u8)> = (0..simplex::node_count(self.dimension))
            .map(|node| {
                let [a, b] = simplex::ends(self.dimension, node);
                (self.middle([cell.corners[a], cell.corners[b]]), cell.supports[a] | cell.supports[b])
            })
            .collect();
        let children = refine::children(self.dimension, &|node| self.points[nodes[node].0 as usize]);
        children.iter().enumerate().try_for_each(|(number, child)| {
            let corner = |k: usize| child.get(k).map_or((NONE, 0), |&node| nodes[node]);
            let (corners, supports) = ([0, 1, 2, 3].map(|k| corner(k).0), [0, 1, 2, 3].map(|k| corner(k).1));
            self.descend(Leaf { corners, supports, root: cell.root, level: cell.level + 1, is_first: number == 0 })
        })
    }

    fn middle(&mut self, ends: [u32; 2]) -> u32 {
        if ends[0] == ends[1] {
            return ends[0];
        }
        *self.middles.entry(sorted(ends)).or_insert_with(|| {
            self.points.push(point::mean(ends.iter().map(|&end| self.points[end as usize])));
            self.parents.push(ends);
            self.points.len() as u32 - 1
        })
    }

    /// Adds the faces between `cell` and the finer cells on this facet of it, if there are any.
    fn meet_finer(&self, cell: u32, facet: [u32; 3], lone: &[([u32; 3], u32)], faces: &mut Vec<Face>) {
        let node = |node: usize| match simplex::ends(self.dimension - 1, node).map(|corner| facet[corner]) {
            [a, b] if a == b => Some(a),
            ends => self.middles.get(&sorted(ends)).copied(),
        };
        let Some(nodes) = (0..simplex::node_count(self.dimension - 1)).map(node).collect::<Option<Vec<_>>>() else {
            return;
        };
        for child in CHILDREN[self.dimension - 1] {
            let corners = sorted([0, 1, 2].map(|k| child.get(k).map_or(NONE, |&node| nodes[node])));
            match lone.binary_search_by_key(&corners, |side| side.0) {
                Ok(at) => faces.push(Face { corners, cells: sorted([cell, lone[at].1]) }),
                Err(_) => self.meet_finer(cell, corners, lone, faces),
            }
        }
    }

    /// The inner faces and the outer ones, by rising cells.
    fn faces(&self, boundary: &[Facet]) -> [Vec<Face>; 2] {
        let (mut sides, mut inner, mut outer) = (Vec::new(), Vec::new(), Vec::new());
        for (cell, leaf) in (0..).zip(&self.leaves) {
            for opposite in 0..=self.dimension {
                let (mut corners, mut supports) = (leaf.corners, leaf.supports);
                (corners[opposite], supports[opposite]) = (NONE, 0);
                let ([a, b, c, _], free) =
                    (sorted(corners), supports.iter().fold(0, |all, own| all | own).trailing_ones());
                match boundary.binary_search(&Facet { cell: leaf.root, opposite: free as u8 }) {
                    Ok(facet) => outer.push(Face { corners: [a, b, c], cells: [cell, facet as u32] }),
                    Err(_) => sides.push(([a, b, c], cell)),
                }
            }
        }
        sides.par_sort_unstable();
        let mut lone = Vec::new();
        for shared in sides.chunk_by(|a, b| a.0 == b.0) {
            match *shared {
                [(corners, first), (_, second)] => inner.push(Face { corners, cells: [first, second] }),
                _ => lone.push(shared[0]),
            }
        }
        lone.iter().for_each(|&(facet, cell)| self.meet_finer(cell, facet, &lone, &mut inner));
        inner.sort_unstable_by_key(|face| face.cells);
        for face in inner.iter_mut().chain(&mut outer) {
            let inside = centre(&self.leaves[face.cells[0] as usize].corners[..=self.dimension], &self.points);
            let outward = point::minus(self.points[face.corners[0] as usize], inside);
            if point::dot(area(face.corners, &|node| self.points[node]), outward) < 0.0 {
                face.corners.swap(0, 1);
            }
        }
        [inner, outer]
    }
}

/// The area vector of a triangle, or of a line in the xy plane.
#[inline(always)]
pub(crate) fn area([a, b, c]: [u32; 3], place: &impl Fn(usize) -> Point) -> Point {
    let along = point::minus(place(b as usize), place(a as usize));
    match c {
        NONE => [along[1], -along[0], 0.0],
        _ => point::times(0.5, point::cross(along, point::minus(place(c as usize), place(a as usize)))),
    }
}

#[inline(always)]
pub(crate) fn centre(corners: &[u32], points: &[Point]) -> Point {
    point::mean(corners.iter().map(|&node| points[node as usize]))
}

impl Forest {
    /// None if no forest on these roots has these levels.
    pub fn grow(roots: &Roots, levels: &[u8]) -> Option<Self> {
        let (dimension, points) = (roots.dimension, roots.points.clone());
        let mut growth =
            Growth { dimension, levels, points, middles: HashMap::new(), parents: Vec::new(), leaves: Vec::new() };
        for (root, corners) in (0..).zip(&roots.cells) {
            let supports = [0, 1, 2, 3].map(|corner| u8::from(corner <= dimension) << corner);
            growth.descend(Leaf {
                corners: corners_of(&corners[..=dimension]),
                root,
                level: 0,
                is_first: false,
                supports,
            })?;
        }
        let ([mut faces, outer], count) = (growth.faces(&roots.facets), growth.leaves.len());
        let inner_count = faces.len();
        faces.extend(outer);
        let of_face = |(number, face): (u32, &Face)| {
            let cells = face.cells;
            (0..1 + u32::from((number as usize) < inner_count))
                .map(move |side| [cells[side as usize], 2 * number + side])
        };
        let sides = Lists::grouped(count, &(0..).zip(&faces).flat_map(of_face).collect::<Vec<_>>());
        let (mut nodes, mut pairs, mut own) = (Lists::default(), Vec::new(), Vec::new());
        for cell in 0..count {
            own.clear();
            own.extend(sides.get(cell).iter().flat_map(|&side| &faces[side as usize / 2].corners[..dimension]));
            own.sort_unstable();
            own.dedup();
            nodes.push(&own);
            pairs.extend(own.iter().map(|&node| [node, cell as u32]));
        }
        let (around, Growth { parents, leaves, .. }) = (Lists::grouped(growth.points.len(), &pairs), growth);
        (count == levels.len()).then_some(Self { dimension, parents, leaves, faces, inner_count, sides, nodes, around })
    }

    pub fn cell_count(&self) -> usize {
        self.leaves.len()
    }

    pub fn outer_faces(&self) -> std::ops::Range<usize> {
        self.inner_count..self.faces.len()
    }

    #[inline(always)]
    pub fn corners(&self, cell: usize) -> &[u32] {
        &self.leaves[cell].corners[..=self.dimension]
    }

    /// The children of a parent.
    pub fn family_size(&self) -> usize {
        1 << self.dimension
    }

    pub fn levels(&self) -> Vec<u8> {
        self.leaves.iter().map(|leaf| leaf.level).collect()
    }

    /// The places of all nodes, from those of the roots' nodes.
    pub fn placed(&self, mut points: Vec<Point>) -> Vec<Point> {
        for ends in &self.parents {
            points.push(centre(ends, &points));
        }
        points
    }

    /// Each face of a cell, with the cell's place in it.
    #[inline(always)]
    pub fn faces_of(&self, cell: usize) -> impl Iterator<Item = (usize, usize)> {
        self.sides.get(cell).iter().map(|&side| (side as usize / 2, side as usize % 2))
    }

    /// The same for inner faces, with the cell behind each.
    #[inline(always)]
    pub fn neighbours(&self, cell: usize) -> impl Iterator<Item = (usize, usize, usize)> {
        let inner = self.faces_of(cell).filter(|&(face, _)| face < self.inner_count);
        inner.map(|(face, side)| (face, side, self.faces[face].cells[1 - side] as usize))
    }

    /// What leaves a cell, from what passes each face along its area vector.
    #[inline(always)]
    pub fn outflow<const N: usize>(&self, cell: usize, flux: impl Fn(usize) -> [f64; N]) -> [f64; N] {
        let add = |sum, (face, side): (usize, usize)| plus(sum, [1.0, -1.0][side], flux(face));
        self.faces_of(cell).fold([0.0; N], add)
    }

    /// The least and the greatest value in the cells that share a node with each cell.
    pub fn ranges(&self, values: &[f64]) -> Vec<[f64; 2]> {
        let join = |[a, b]: [f64; 2], [c, d]: [f64; 2]| [if c < a { c } else { a }, if d > b { d } else { b }];
        let empty = [f64::INFINITY, f64::NEG_INFINITY];
        let at_nodes = generate(self.around.count(), |node| {
            self.around.get(node).iter().map(|&cell| [values[cell as usize]; 2]).fold(empty, join)
        });
        generate(values.len(), |cell| {
            self.nodes.get(cell).iter().map(|&node| at_nodes[node as usize]).fold(empty, join)
        })
    }
}
