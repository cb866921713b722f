//! The measures of a forest at one time, and the volumes that its faces sweep between two.
//!
//! ```text
//! swept = (Aⁿ + 4 Aⁿ⁺½ + Aⁿ⁺¹) / 6 · (xⁿ⁺¹ - xⁿ),    with A the area vector and x the centre of the face
//! ```
//! This is exact for nodes that move along straight lines, so the faces of a cell sweep its change of volume.
//! The mean area times the mean normal, as Danilov, Terekhov and Vassilevski (2024) print it, does not.

use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point::{self, cross, dot, minus};
use crate::mesh::forest::{Forest, area, centre};

pub(crate) struct Geometry {
    pub points: Vec<Point>,
    pub centres: Vec<Point>,
    pub volumes: Vec<f64>,
    pub face_centres: Vec<Point>,
    pub normals: Vec<Point>,
    pub areas: Vec<f64>,
}

impl Geometry {
    /// With the roots' nodes at `places`.
    pub fn new(forest: &Forest, places: Vec<Point>) -> Self {
        let (points, cells, faces) = (forest.placed(places), forest.cell_count(), &forest.faces);
        let volume = |cell: usize| {
            let corners = forest.corners(cell);
            let edge = |k: usize| minus(points[corners[k] as usize], points[corners[0] as usize]);
            let base = cross(edge(1), edge(2));
            if forest.dimension == 2 { base[2].abs() / 2.0 } else { dot(base, edge(3)).abs() / 6.0 }
        };
        let vectors = generate(faces.len(), |face| area(faces[face].corners, &|node| points[node]));
        Self {
            centres: generate(cells, |cell| centre(forest.corners(cell), &points)),
            volumes: generate(cells, volume),
            face_centres: generate(faces.len(), |face| centre(&faces[face].corners[..forest.dimension], &points)),
            normals: generate(faces.len(), |face| point::unit(vectors[face])),
            areas: generate(faces.len(), |face| point::length(vectors[face])),
            points,
        }
    }

    /// From the centre of a cell to that of a face.
    #[inline(always)]
    pub fn reach(&self, cell: usize, face: usize) -> Point {
        minus(self.face_centres[face], self.centres[cell])
    }

    /// Of a cell's centre over one of its faces.
    #[inline(always)]
    pub fn height(&self, cell: usize, face: usize) -> f64 {
        dot(self.normals[face], self.reach(cell, face)).abs()
    }

    /// Of both cells of an inner face.
    #[inline(always)]
    pub fn heights(&self, forest: &Forest, face: usize) -> [f64; 2] {
        let [first, second] = forest.faces[face].cells;
        [self.height(first as usize, face), self.height(second as usize, face)]
    }

    /// The side of the cube, or square, that would hold as many such cells as a Kuhn cube.
    pub fn size(&self, forest: &Forest, cell: usize) -> f64 {
        if forest.dimension == 2 { (2.0 * self.volumes[cell]).sqrt() } else { (6.0 * self.volumes[cell]).cbrt() }
    }

    /// By each face since `earlier`, along its normal.
    pub fn swept(&self, earlier: &Self, forest: &Forest) -> Vec<f64> {
        generate(forest.faces.len(), |face| {
            let halfway = |node: usize| point::times(0.5, point::plus(self.points[node], 1.0, earlier.points[node]));
            let ends = [self, earlier].map(|end| (end.areas[face] / 6.0, end.normals[face]));
            let mean = point::plus(point::weighted(ends), 4.0 / 6.0, area(forest.faces[face].corners, &halfway));
            dot(mean, minus(self.face_centres[face], earlier.face_centres[face]))
        })
    }

    /// ∫ of a value of each cell.
    pub fn integral(&self, value: impl Fn(usize) -> f64) -> f64 {
        self.volumes.iter().enumerate().map(|(cell, volume)| volume * value(cell)).sum()
    }
}
