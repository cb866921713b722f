//! The line of a well, and the cells that it passes through.

use std::collections::BTreeMap;

use super::settings::Course;
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point::{self, IDENTITY, cross, dot, minus, plus, unit};
use crate::mesh::polyhedra::Polyhedra;

/// The line is moved aside by these shares of the mesh's diameter, so that it meets no edge and lies in no face.
const ASIDE: [f64; 2] = [0.754_877_666e-12, 0.569_840_291e-12];
/// An end within this share of the well's length from the boundary lies on it.
const END_TOLERANCE: f64 = 1e-6;
/// A piece shorter than this share of the mesh's diameter only comes from moving the line aside.
const SHORTEST_PIECE: f64 = 1e-11;

#[derive(Clone, Copy)]
pub(super) struct Axis {
    origin: Point,
    /// Kept apart from the origin, whose rounding could swallow it.
    aside: [f64; 2],
    /// Two directions across the well and the one along it, right-handed.
    pub frame: [Point; 3],
    /// Along the line. An end that no part of the mesh lies beyond is at infinity.
    pub ends: [f64; 2],
}

/// The part of a well that lies in one cell.
#[derive(Clone, Copy)]
pub(super) struct Piece {
    pub cell: usize,
    pub length: f64,
    /// Of its middle, along the line.
    pub place: f64,
}

/// Twice the area between the line and two points, as seen along it. Swapping the points changes only its sign.
pub(super) fn turn(a: Point, b: Point) -> f64 {
    a[0] * b[1] - a[1] * b[0]
}

/// Where the line passes through a loop of points in its own coordinates: 1 if it runs along the loop's normal and -1
/// if against it, and the place.
pub(super) fn crossings(corners: &[Point]) -> impl Iterator<Item = (f64, f64)> {
    corners[1..].windows(2).filter_map(|pair| {
        let [a, b, c] = [corners[0], pair[0], pair[1]];
        let weights = [turn(b, c), turn(c, a), turn(a, b)];
        let sign = weights[0].signum();
        let is_inside = weights.iter().all(|weight| sign * weight > 0.0);
        is_inside.then(|| (sign, dot(weights, [a[2], b[2], c[2]]) / weights.iter().sum::<f64>()))
    })
}

impl Axis {
    /// With its pieces in their order along it.
    pub fn through(mesh: &Polyhedra, course: Course) -> (Self, Vec<Piece>) {
        let [from, to] = match course {
            Course::Vertical([x, y, _]) => mesh.bounds.map(|corner| [x, y, corner[2]]),
            Course::Between(ends) => ends,
        };
        let (along, length) = (unit(minus(to, from)), point::length(minus(to, from)));
        let least =
            [1, 2].into_iter().fold(0, |best, axis| if along[axis].abs() < along[best].abs() { axis } else { best });
        let first = unit(plus(IDENTITY[least], -along[least], along));
        let mut axis = Self {
            origin: from,
            frame: [first, cross(along, first), along],
            ends: [0.0, length],
            aside: ASIDE.map(|share| share * mesh.diameter()),
        };

        let is_near = generate(mesh.owners.len(), |face| {
            let [x, y, _] = axis.local(mesh.face_centres[face]);
            x * x + y * y <= (1.01 * mesh.face_radius).powi(2)
        });
        let mut crossed = Vec::new();
        for face in (0..is_near.len()).filter(|&face| is_near[face]) {
            crossed.extend(crossings(&axis.corners(mesh, face)).map(|(sign, place)| (face, sign, place)));
        }
        let tolerance = END_TOLERANCE * length.min(mesh.diameter());
        if crossed.iter().all(|crossing| crossing.2 >= -tolerance) {
            axis.ends[0] = f64::NEG_INFINITY;
        }
        if crossed.iter().all(|crossing| crossing.2 <= length + tolerance) {
            axis.ends[1] = f64::INFINITY;
        }

        // A cell has the line from where it enters to where it leaves.
        let mut passages = BTreeMap::<u32, Vec<(f64, f64)>>::new();
        for (face, sign, place) in crossed {
            let cells = [(mesh.owners.get(face), sign), (mesh.neighbours.get(face), -sign)];
            for (&cell, sign) in cells.into_iter().filter_map(|(cell, sign)| Some((cell?, sign))) {
                passages.entry(cell).or_default().push((sign, place.clamp(axis.ends[0], axis.ends[1])));
            }
        }
        let piece = |(cell, passage): (u32, Vec<(f64, f64)>)| {
            let start = passage[0].1;
            let moment =
                |power: i32| passage.iter().map(|(sign, place)| sign * (place - start).powi(power)).sum::<f64>();
            Piece { cell: cell as usize, length: moment(1), place: start + 0.5 * moment(2) / moment(1) }
        };
        let mut pieces: Vec<Piece> =
            passages.into_iter().map(piece).filter(|piece| piece.length > SHORTEST_PIECE * mesh.diameter()).collect();
        pieces.sort_by(|a, b| a.place.total_cmp(&b.place));
        (axis, pieces)
    }

    /// Across and along the line.
    #[inline]
    pub fn local(&self, place: Point) -> Point {
        let [x, y, along] = point::apply(&self.frame, minus(place, self.origin));
        [x - self.aside[0], y - self.aside[1], along]
    }

    pub fn corners(&self, mesh: &Polyhedra, face: usize) -> Vec<Point> {
        mesh.face_corners(face).map(|corner| self.local(corner)).collect()
    }

    pub fn at(&self, place: f64) -> Point {
        plus(self.origin, place, self.frame[2])
    }

    pub fn distance(&self, place: Point) -> f64 {
        let [x, y, along] = self.local(place);
        point::length([x, y, along - along.clamp(self.ends[0], self.ends[1])])
    }
}
