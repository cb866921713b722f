//! What remeshing must keep: the boundary, the interfaces between regions, and the members of named groups.
//!
//! Their faces, edges and points are marked. Faces that continue each other in one plane and in the same groups form a
//! piece. An edge at which a piece ends is marked in turn, straight runs of such edges are pieces too, and the points at
//! which those end are corners. A point may move or vanish only within its piece of the lowest dimension.

use std::collections::BTreeMap;

use super::triangulation::{Incidence, Triangulation, has, present, renumbered, side_of};
use crate::base::formula::Point;
use crate::base::point::{self, ORIGIN, cross, dot, length, minus, unit};
use crate::mesh::pieces::joined_by;
use crate::mesh::{Corners, Group, NONE, corners_of, sorted};

/// A point lies in a plane or on a line if it is this near, relative to the largest coordinate.
const FLAT: f64 = 1e-13;

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Mark {
    /// Sorted.
    pub corners: Corners,
    pub piece: u32,
}

impl Mark {
    #[inline]
    pub fn dimension(&self) -> usize {
        present(self.corners).count() - 1
    }
}

#[derive(Clone)]
pub(crate) struct Piece {
    /// Places in [`crate::mesh::Mesh::groups`].
    pub groups: Vec<usize>,
    /// The unit normal of faces, or the direction of edges.
    pub(super) axis: Point,
}

/// The marked simplices of one dimension, with their groups.
type Marked = BTreeMap<Corners, Vec<usize>>;

/// `numbers` takes the points of `groups` to those of the mesh.
pub(super) fn find(mesh: &Triangulation, groups: &[Group], numbers: &[u32]) -> (Vec<Mark>, Vec<Piece>) {
    let named = |dimension: usize| {
        let mut marked = Marked::new();
        for (place, group) in groups.iter().enumerate().filter(|(_, group)| group.dimension == dimension) {
            let members = group.members.iter().map(|&member| sorted(renumbered(member, numbers)));
            for member in members.filter(|&member| member[dimension] != NONE && mesh.cells_with(member).count() > 0) {
                marked.entry(member).or_default().push(place);
            }
        }
        marked
    };
    let mut marked = named(mesh.dimension - 1);
    for (cell, others) in mesh.across.iter().enumerate() {
        let is_end = |&k: &usize| others[k] == NONE || mesh.regions[others[k] as usize] != mesh.regions[cell];
        for opposite in (0..=mesh.dimension).filter(is_end) {
            marked.entry(side_of(mesh.cells[cell], opposite)).or_default();
        }
    }

    let tolerance = FLAT * mesh.points.as_flattened().iter().fold(0.0, |most, x| x.abs().max(most));
    let (mut marks, mut pieces) = (Vec::new(), Vec::new());
    for dimension in (0..mesh.dimension).rev() {
        let simplices: Vec<_> = marked.into_iter().collect();
        let mut links = Vec::new();
        marked = dimension.checked_sub(1).map(named).unwrap_or_default();
        let rims_of = |(number, &(corners, _)): (usize, &(Corners, _))| {
            (0..=dimension).filter(move |_| dimension > 0).map(move |k| (side_of(corners, k), number, corners[k]))
        };
        let mut rims: Vec<_> = simplices.iter().enumerate().flat_map(rims_of).collect();
        rims.sort_unstable();
        for meeting in rims.chunk_by(|a, b| a.0 == b.0) {
            match *meeting {
                [(rim, first, p), (_, second, q)]
                    if simplices[first].1 == simplices[second].1
                        && !marked.contains_key(&rim)
                        && continues(mesh, rim, [p, q], tolerance) =>
                {
                    links.push([first, second]);
                }
                _ => drop(marked.entry(meeting[0].0).or_default()),
            }
        }
        for members in joined_by(simplices.len(), links.into_iter()) {
            let spans = members.iter().map(|&member| span(mesh, simplices[member].0));
            let largest = spans.max_by(|&a, &b| length(a).total_cmp(&length(b))).filter(|_| dimension > 0);
            marks.extend(
                members.iter().map(|&member| Mark { corners: simplices[member].0, piece: pieces.len() as u32 }),
            );
            pieces.push(Piece { groups: simplices[members[0]].1.clone(), axis: largest.map_or(ORIGIN, unit) });
        }
    }
    let pins = crossings(mesh.points.len(), &marks);
    marks.extend(pins.into_iter().map(|point| Mark { corners: corners_of(&[point]), piece: pieces.len() as u32 }));
    pieces.push(Piece { groups: Vec::new(), axis: ORIGIN });
    (marks, pieces)
}

/// An edge as a vector, or the normal of a face with twice its area.
fn span(mesh: &Triangulation, corners: Corners) -> Point {
    let edges = present(corners).skip(1).map(|corner| minus(mesh.points[corner], mesh.points[corners[0] as usize]));
    edges.reduce(cross).unwrap_or(ORIGIN)
}

/// Whether two simplices on a rim, with these tips, lie on opposite sides of it in one plane or line.
fn continues(mesh: &Triangulation, rim: Corners, tips: [u32; 2], tolerance: f64) -> bool {
    let along = if rim[1] == NONE { ORIGIN } else { unit(span(mesh, rim)) };
    let [p, q] = tips.map(|tip| {
        let offset = minus(mesh.points[tip as usize], mesh.points[rim[0] as usize]);
        point::plus(offset, -dot(offset, along), along)
    });
    dot(p, q) < 0.0 && length(cross(p, q)) <= tolerance * length(p).max(length(q))
}

/// The points at which pieces meet that share no edge, as where a named line passes through an interface.
fn crossings(points: usize, marks: &[Mark]) -> Vec<u32> {
    let incidence = Incidence::new(points, marks.iter().map(|mark| mark.corners));
    let is_crossing = |&point: &u32| {
        let here = || incidence.at(point as usize).map(|number| marks[number]);
        here().min_by_key(Mark::dimension).is_some_and(|lowest| {
            let holds_lowest = |mark: &Mark| present(lowest.corners).all(|corner| has(mark.corners, corner as u32));
            let is_alongside = |mark: Mark| here().filter(holds_lowest).any(|other| other.piece == mark.piece);
            lowest.dimension() > 0 && !here().all(is_alongside)
        })
    };
    (0..points as u32).filter(is_crossing).collect()
}
