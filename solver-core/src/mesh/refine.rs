//! Cutting cells. New points follow the curved cell that they lie in, in every frame.

use std::collections::HashMap;

use super::facets::Facets;
use super::simplex::{self, Barycentric};
use super::{Cell, Corners, Mesh, NONE, corners_of, sorted};
use crate::base::formula::Point;
use crate::base::point;

/// The children of a point, a line and a triangle, and the corner children of a tetrahedron, by the parent's nodes.
pub(super) const CHILDREN: [&[&[usize]]; 4] = [
    &[&[0]],
    &[&[0, 2], &[2, 1]],
    &[&[0, 3, 5], &[3, 1, 4], &[5, 4, 2], &[3, 4, 5]],
    &[&[0, 4, 6, 7], &[4, 1, 5, 8], &[6, 5, 2, 9], &[7, 8, 9, 3]],
];
/// Each diagonal of the octahedron that is left, and the ring of nodes around it.
const DIAGONALS: [([usize; 2], [usize; 4]); 3] =
    [([4, 9], [5, 6, 7, 8]), ([5, 7], [4, 6, 9, 8]), ([6, 8], [4, 5, 9, 7])];

type Middles = HashMap<[u32; 2], u32>;

/// The children of a simplex, by its nodes, which lie at `place`. A tetrahedron is cut along its shortest inner diagonal.
pub(super) fn children(dimension: usize, place: &dyn Fn(usize) -> Point) -> Vec<Vec<usize>> {
    let mut children: Vec<Vec<usize>> = CHILDREN[dimension].iter().map(|child| child.to_vec()).collect();
    if dimension == 3 {
        let span = |[a, b]: [usize; 2]| point::length(point::minus(place(a), place(b)));
        let shorter =
            |best: ([usize; 2], _), next: ([usize; 2], _)| if span(next.0) < span(best.0) { next } else { best };
        let ([a, b], ring) = DIAGONALS.into_iter().fold(DIAGONALS[0], shorter);
        children.extend((0..4).map(|k| vec![a, b, ring[k], ring[(k + 1) % 4]]));
    }
    children
}

impl Mesh {
    /// Adds the point at a place in a cell.
    fn add_point(&mut self, corners: Corners, at: Barycentric) -> u32 {
        let dimension = self.dimension;
        let weights = if self.is_curved() { &simplex::values(dimension, at)[..] } else { &at[..] };
        let nodes = (0..simplex::node_count(dimension)).map_while(|node| self.node(dimension, corners, node));
        let terms: Vec<(f64, u32)> = weights.iter().copied().zip(nodes).collect();
        let extend = |points: &mut Vec<Point>| {
            points.push(point::weighted(terms.iter().map(|&(weight, node)| (weight, points[node as usize]))));
        };
        self.frames.iter_mut().chain([&mut self.points]).for_each(extend);
        self.points.len() as u32 - 1
    }

    /// A point in the middle of every edge, whether the mesh is curved or not.
    pub(super) fn all_middles(&mut self) -> Middles {
        let (dimension, mut middles) = (self.dimension, self.middles.clone());
        for number in 0..self.cells.len() {
            let corners = self.cells[number].corners;
            for node in dimension + 1..simplex::node_count(dimension) {
                let edge = sorted(simplex::ends(dimension, node).map(|corner| corners[corner]));
                middles.entry(edge).or_insert_with(|| self.add_point(corners, simplex::place_of(dimension, node)));
            }
        }
        middles
    }

    /// A child whose corners are these points, at these places in its parent. A curved one gets its middles.
    fn child(&mut self, parent: Cell, corners: &[(u32, Barycentric)], middles: &mut Middles) -> Cell {
        for &[i, j] in if self.is_curved() { simplex::edges(self.dimension) } else { &[] } {
            let at = std::array::from_fn(|k| 0.5 * (corners[i].1[k] + corners[j].1[k]));
            middles.entry(sorted([corners[i].0, corners[j].0])).or_insert_with(|| self.add_point(parent.corners, at));
        }
        Cell { corners: std::array::from_fn(|k| corners.get(k).map_or(NONE, |corner| corner.0)), ..parent }
    }

    /// Cuts each triangle into 4, and each tetrahedron into 8 along its shortest inner diagonal (Zhang 1995).
    pub fn refine(&mut self) {
        let (dimension, halves) = (self.dimension, self.all_middles());
        let nodes_of = |dimension: usize, corners: Corners| -> Option<Vec<u32>> {
            let node = |node| match simplex::ends(dimension, node).map(|corner| corners[corner]) {
                [first, second] if first == second => Some(first),
                edge => halves.get(&sorted(edge)).copied(),
            };
            (0..simplex::node_count(dimension)).map(node).collect()
        };
        let mut middles = Middles::new();
        for parent in std::mem::take(&mut self.cells) {
            let nodes = nodes_of(dimension, parent.corners).expect("every edge of a cell has a middle");
            let children = children(dimension, &|node| self.points[nodes[node] as usize]);
            for child in children {
                let corners: Vec<_> =
                    child.iter().map(|&node| (nodes[node], simplex::place_of(dimension, node))).collect();
                let child = self.child(parent, &corners, &mut middles);
                self.cells.push(child);
            }
        }
        self.middles = middles;
        for group in &mut self.groups {
            // A member that is no part of a cell has no middles, and bounds nothing.
            let parents = group.members.iter().filter_map(|&member| nodes_of(group.dimension, member));
            let children = |nodes: Vec<u32>| {
                let corners = move |child: &&[usize]| corners_of(&child.iter().map(|&k| nodes[k]).collect::<Vec<_>>());
                CHILDREN[group.dimension].iter().map(corners)
            };
            group.members = parents.flat_map(children).collect();
        }
        self.orient();
    }

    /// Cuts at its centre each cell whose corners all lie on the boundary, and returns their number.
    pub fn split_boundary_cells(&mut self) -> usize {
        let (dimension, mut is_outer) = (self.dimension, vec![false; self.points.len()]);
        for (corners, _) in Facets::of(self).on_boundary() {
            corners[..dimension].iter().for_each(|&corner| is_outer[corner as usize] = true);
        }
        let is_cut = |cell: &Cell| cell.corners[..=dimension].iter().all(|&corner| is_outer[corner as usize]);
        let (parents, mut middles): (Vec<Cell>, _) =
            (self.cells.extract_if(.., |cell| is_cut(cell)).collect(), self.middles.clone());
        for &parent in &parents {
            let centre = (self.add_point(parent.corners, simplex::centre(dimension)), simplex::centre(dimension));
            for replaced in 0..=dimension {
                let corner =
                    |k| if k == replaced { centre } else { (parent.corners[k], simplex::place_of(dimension, k)) };
                let child = self.child(parent, &(0..=dimension).map(corner).collect::<Vec<_>>(), &mut middles);
                self.cells.push(child);
            }
        }
        self.middles = middles;
        parents.len()
    }
}
