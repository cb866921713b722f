//! Areas, volumes and centres, and the flaws that they show.
//!
//! A face is a fan of triangles around the mean of its nodes, and a cell is a pyramid over each of its faces.

use super::Polyhedra;
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point::{self, ORIGIN, cross, dot, length, minus, plus, times};

/// A cell is flat if its height over a face is less than this share of its width.
const FLAT: f64 = 1e-10;
/// The share of a cell's surface by which its area vectors may fail to cancel.
const GAP: f64 = 1e-7;

impl Polyhedra {
    /// Orients the faces and measures everything. Each cell must see all its faces from inside, from its centre.
    pub(super) fn measure(&mut self) -> Result<(), String> {
        let (cells, faces) = (self.cell_count(), self.owners.len());
        self.areas = generate(faces, |face| self.fan(face).1.fold(ORIGIN, |sum, (area, _)| plus(sum, 1.0, area)));
        self.face_centres = generate(faces, |face| {
            let ((apex, triangles), whole) = (self.fan(face), self.areas[face]);
            let moment = point::weighted(triangles.map(|(area, centre)| (dot(area, whole), centre)));
            plus(apex, dot(whole, whole).max(f64::MIN_POSITIVE).recip(), moment)
        });
        let apexes = generate(cells, |cell| point::mean(self.sides(cell).map(|side| self.face_centres[side.face])));
        for face in 0..faces {
            if dot(self.areas[face], minus(self.face_centres[face], apexes[self.owners[face] as usize])) < 0.0 {
                let span = self.loops.span(face);
                self.loops.entries[span].reverse();
                self.areas[face] = times(-1.0, self.areas[face]);
            }
        }
        let pyramids = |cell: usize| {
            let (apex, areas, centres) = (apexes[cell], &self.areas, &self.face_centres);
            self.sides(cell).map(move |side| {
                let to_face = minus(centres[side.face], apex);
                (side.sign * dot(areas[side.face], to_face) / 3.0, to_face)
            })
        };
        let volumes = generate(cells, |cell| pyramids(cell).map(|pyramid| pyramid.0).sum::<f64>());
        self.centres =
            generate(cells, |cell| plus(apexes[cell], 0.75 / volumes[cell], point::weighted(pyramids(cell))));
        self.volumes = volumes;

        let flaw = |cell: usize| self.flaw(cell, apexes[cell]);
        if let Some(cell) = generate(cells, |cell| flaw(cell).is_some()).iter().position(|&is_flawed| is_flawed) {
            return Err(flaw(cell).unwrap_or_default());
        }
        self.bounds = point::bounds(self.outer_faces().flat_map(|face| self.face_corners(face)));
        let squared_radius = |face: usize| {
            let spokes = self.face_corners(face).map(|corner| minus(corner, self.face_centres[face]));
            spokes.map(|spoke| dot(spoke, spoke)).fold(0.0, f64::max)
        };
        self.face_radius = generate(faces, squared_radius).into_iter().fold(0.0, f64::max).sqrt();
        Ok(())
    }

    /// The mean of a face's nodes, and the area vector of each triangle with its centre as seen from there.
    #[inline]
    fn fan(&self, face: usize) -> (Point, impl Iterator<Item = (Point, Point)>) {
        let nodes = self.loops.get(face);
        // Differences keep a face along an axis exactly so.
        let last = self.points[nodes[nodes.len() - 1] as usize];
        let middle = point::mean(self.face_corners(face).map(|corner| minus(corner, last)));
        let mut before = times(-1.0, middle);
        let triangle = move |corner: Point| {
            let spoke = minus(minus(corner, last), middle);
            let before = std::mem::replace(&mut before, spoke);
            (times(0.5, cross(before, spoke)), times(1.0 / 3.0, plus(before, 1.0, spoke)))
        };
        (plus(last, 1.0, middle), self.face_corners(face).map(triangle))
    }

    fn flaw(&self, cell: usize, apex: Point) -> Option<String> {
        let (mut gap, mut surface, mut is_thick) = (ORIGIN, 0.0, self.volumes[cell].is_normal());
        for side in self.sides(cell) {
            let (area, centre) = (times(side.sign, self.areas[side.face]), self.face_centres[side.face]);
            let (size, height) = (length(area), |place: Point| dot(area, minus(centre, place)));
            let least = FLAT * size * length(minus(centre, apex));
            if let Some(other) = side.other.filter(|_| height(apex) < -least) {
                let [cell, other] = [cell, other].map(|cell| self.describe(cell));
                return Some(format!("{cell} or {other} is inverted: they lie on the same side of their face"));
            }
            (gap, surface) = (plus(gap, 1.0, area), surface + size);
            is_thick &= height(self.centres[cell]) > least;
        }
        let cause = if !is_thick || self.volumes[cell] <= FLAT * surface * surface.sqrt() {
            "is flat or too distorted, or has a face without area"
        } else if length(gap) > GAP * surface {
            "is twisted or inverted, or its faces do not close it"
        } else {
            return None;
        };
        Some(format!("{} {cause}", self.describe(cell)))
    }
}
