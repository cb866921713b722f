//! Straight triangles or tetrahedra that know their neighbours, and the parts of their geometry that must be kept.

use std::collections::{BinaryHeap, HashSet};

use super::features::{self, Mark, Piece};
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point::{self, IDENTITY, ORIGIN, cross, dot, minus, times};
use crate::linalg::assemble::places;
use crate::mesh::simplex::Barycentric;
use crate::mesh::{Corners, Mesh, NONE, sorted};

/// A point that is outside a cell by less than this, in λ, is in it.
const ROUNDING: f64 = 1e-7;
const LONGEST_WALK: usize = 300;

/// The simplices at each point.
pub(crate) struct Incidence {
    starts: Vec<u32>,
    members: Vec<u32>,
}

impl Incidence {
    pub fn new(points: usize, simplices: impl Iterator<Item = Corners> + Clone) -> Self {
        let mut starts = vec![0; points + 2];
        simplices.clone().flat_map(present).for_each(|corner| starts[corner + 2] += 1);
        (1..starts.len()).for_each(|k| starts[k] += starts[k - 1]);
        let mut members = vec![0; starts[points + 1] as usize];
        for (corners, number) in simplices.zip(0..) {
            for corner in present(corners) {
                members[starts[corner + 1] as usize] = number;
                starts[corner + 1] += 1;
            }
        }
        Self { starts, members }
    }

    pub fn at(&self, point: usize) -> impl Iterator<Item = usize> + use<'_> {
        self.members[self.starts[point] as usize..self.starts[point + 1] as usize].iter().map(|&member| member as usize)
    }
}

/// The corners that a simplex has.
#[inline(always)]
pub(crate) fn present(corners: Corners) -> impl Iterator<Item = usize> + Clone {
    corners.into_iter().take_while(|&corner| corner != NONE).map(|corner| corner as usize)
}

#[inline(always)]
pub(crate) fn has(corners: Corners, point: u32) -> bool {
    (corners[0] == point) | (corners[1] == point) | (corners[2] == point) | (corners[3] == point)
}

/// The side opposite a corner, sorted.
pub(crate) fn side_of(mut corners: Corners, opposite: usize) -> Corners {
    corners[opposite] = NONE;
    sorted(corners)
}

pub(super) fn renumbered(corners: Corners, numbers: &[u32]) -> Corners {
    corners.map(|corner| if corner == NONE { NONE } else { numbers[corner as usize] })
}

/// The measure of a cell, and ∇λ of each corner.
#[derive(Clone, Copy)]
pub(crate) struct Gradients {
    pub measure: f64,
    pub slopes: [Point; 4],
}

pub(crate) struct Triangulation {
    pub dimension: usize,
    pub points: Vec<Point>,
    pub cells: Vec<Corners>,
    /// Of each cell, its entry in [`Mesh::memberships`].
    pub regions: Vec<u32>,
    pub marks: Vec<Mark>,
    pub pieces: Vec<Piece>,
    pub around: Incidence,
    /// The cell opposite each corner, or `NONE`.
    pub across: Vec<Corners>,
}

impl Triangulation {
    /// Of the corners of a sound mesh. Its curved edges become straight.
    pub fn of(mesh: &Mesh) -> Self {
        let mut is_used = vec![false; mesh.points.len()];
        mesh.cells.iter().flat_map(|cell| present(cell.corners)).for_each(|corner| is_used[corner] = true);
        let used: Vec<u32> = (0..is_used.len() as u32).filter(|&point| is_used[point as usize]).collect();
        let numbers = places(&used, is_used.len());
        let mut whole = Self::new(
            mesh.dimension,
            used.iter().map(|&point| mesh.points[point as usize]).collect(),
            mesh.cells.iter().map(|cell| (renumbered(cell.corners, &numbers), cell.membership)).unzip(),
            Default::default(),
        );
        (whole.marks, whole.pieces) = features::find(&whole, &mesh.groups, &numbers);
        whole
    }

    pub(super) fn new(
        dimension: usize,
        points: Vec<Point>,
        (cells, regions): (Vec<Corners>, Vec<u32>),
        (marks, pieces): (Vec<Mark>, Vec<Piece>),
    ) -> Self {
        let around = Incidence::new(points.len(), cells.iter().copied());
        let mut whole = Self { dimension, points, cells, regions, marks, pieces, around, across: Vec::new() };
        whole.across = generate(whole.cells.len(), |cell| {
            let other = |corner| whole.cells_with(side_of(whole.cells[cell], corner)).find(|&other| other != cell);
            std::array::from_fn(|k| (k <= dimension).then(|| other(k)).flatten().map_or(NONE, |other| other as u32))
        });
        whole
    }

    /// The cells that have a point, an edge or a face.
    pub fn cells_with(&self, part: Corners) -> impl Iterator<Item = usize> {
        let has_all = move |corners| part[1..3].iter().all(|&point| point == NONE || has(corners, point));
        self.around.at(part[0] as usize).filter(move |&cell| has_all(self.cells[cell]))
    }

    /// The marks on the boundary, on interfaces and in named boundaries.
    pub fn facets(&self) -> impl Iterator<Item = &Mark> + Clone {
        self.marks.iter().filter(|mark| mark.dimension() + 1 == self.dimension)
    }

    pub fn diameter(&self) -> f64 {
        let [low, high] = point::bounds(self.points.iter().copied());
        point::length(minus(high, low))
    }

    #[inline]
    pub fn gradients(&self, cell: usize) -> Gradients {
        let corners = self.cells[cell];
        let edge = |k: usize| minus(self.points[corners[k] as usize], self.points[corners[0] as usize]);
        let (a, b, c) = (edge(1), edge(2), if self.dimension == 3 { edge(3) } else { IDENTITY[2] });
        let determinant = dot(a, cross(b, c));
        let last = if self.dimension == 3 { cross(a, b) } else { ORIGIN };
        let [p, q, r] = [cross(b, c), cross(c, a), last].map(|normal| times(determinant.recip(), normal));
        let measure = determinant / if self.dimension == 3 { 6.0 } else { 2.0 };
        Gradients { measure, slopes: [minus(minus(times(-1.0, p), q), r), p, q, r] }
    }

    /// Of a field at the points, in a cell with these `slopes`.
    pub fn gradient(&self, cell: usize, slopes: &[Point; 4], field: &[f64]) -> Point {
        let first = field[self.cells[cell][0] as usize];
        point::weighted(present(self.cells[cell]).map(|corner| field[corner] - first).zip(*slopes))
    }

    /// The place in a simplex of any dimension.
    #[inline]
    pub fn position(&self, corners: Corners, at: Barycentric) -> Point {
        let first = self.points[corners[0] as usize];
        let steps = present(corners).zip(at).skip(1);
        steps.fold(first, |sum, (corner, share)| point::plus(sum, share, minus(self.points[corner], first)))
    }

    #[inline]
    pub fn value(&self, corners: Corners, at: Barycentric, field: &[f64]) -> f64 {
        present(corners).zip(at).map(|(corner, share)| share * field[corner]).sum()
    }

    /// λ of a place, in a cell with these `slopes`.
    #[inline]
    pub fn shares(&self, cell: usize, slopes: &[Point; 4], place: Point) -> Barycentric {
        let offset = minus(place, self.points[self.cells[cell][0] as usize]);
        [1.0 + dot(slopes[0], offset), dot(slopes[1], offset), dot(slopes[2], offset), dot(slopes[3], offset)]
    }

    /// The least λ, which is negative outside a cell.
    #[inline]
    pub fn depth(&self, at: Barycentric) -> f64 {
        at[..=self.dimension].iter().copied().fold(1.0, f64::min)
    }

    /// The cell and the λ of a place in the mesh, by a walk from a cell near it.
    pub fn locate(&self, place: Point, near: usize) -> (usize, Barycentric) {
        let (mut cell, mut last) = (near, NONE);
        for _ in 0..LONGEST_WALK {
            let at = self.shares(cell, &self.gradients(cell).slopes, place);
            if self.depth(at) > -ROUNDING {
                return (cell, at);
            }
            let next = self.across[cell];
            let exits = (0..=self.dimension).filter(|&k| at[k] < 0.0 && next[k] != NONE && next[k] != last);
            let Some(exit) = exits.min_by(|&j, &k| at[j].total_cmp(&at[k])) else { break };
            (last, cell) = (cell as u32, next[exit] as usize);
        }
        self.search(place, cell)
    }

    /// For a walk that met the boundary or went in circles: all cells, from the neighbours that the place is least outside.
    fn search(&self, place: Point, start: usize) -> (usize, Barycentric) {
        let shares = |cell: usize| self.shares(cell, &self.gradients(cell).slopes, place);
        // The bits of a positive number rise with it.
        let entry = |cell: usize| (!(1.0 - self.depth(shares(cell))).to_bits(), cell);
        let (mut open, mut seen, mut best) = (BinaryHeap::from([entry(start)]), HashSet::from([start]), entry(start));
        while let Some((key, cell)) = open.pop() {
            best = best.max((key, cell));
            if self.depth(shares(cell)) > -1e3 * ROUNDING {
                break;
            }
            let others = self.across[cell].into_iter().filter(|&other| other != NONE).map(|other| other as usize);
            open.extend(others.filter(|&other| seen.insert(other)).map(entry));
        }
        (best.1, shares(best.1))
    }
}
