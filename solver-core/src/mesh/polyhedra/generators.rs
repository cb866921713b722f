//! A box filled with hexahedra or with hexagonal prisms. Cells are numbered along x, then y, then z.

use super::draft::Draft;
use super::{Part, Polyhedra};
use crate::base::formula::{AXES, Point};
use crate::formats::vtk::Shape;
use crate::linalg::vector::pseudorandom;

pub(super) struct Block {
    pub dimension: usize,
    pub cells: [usize; 3],
    pub origin: Point,
    pub size: Point,
}

impl Block {
    /// The coordinate after so many cells.
    fn at(&self, axis: usize, cells: f64) -> f64 {
        self.origin[axis] + self.size[axis] * (cells / self.cells[axis] as f64)
    }

    fn ends(&self, axis: usize) -> [f64; 2] {
        [0.0, self.cells[axis] as f64].map(|cells| self.at(axis, cells))
    }

    pub fn of_hexahedra(&self) -> Draft {
        let ([nx, ny, _], mut draft) = (self.cells, Draft::default());
        for (i, j) in (0..=ny).flat_map(|j| (0..=nx).map(move |i| (i, j))) {
            let node = draft.points.len();
            draft.points.push([self.at(0, i as f64), self.at(1, j as f64), 0.0]);
            if i < nx && j < ny {
                draft.cells.push(Shape::Polygon, &[0, 1, nx + 2, nx + 1].map(|step| (node + step) as u32));
            }
        }
        self.layered(draft)
    }

    /// Rows of hexagons along x. Every other row is shifted, and has half a cell at each end.
    pub fn of_hexagons(&self) -> Draft {
        let ([nx, ny, _], mut draft) = (self.cells, Draft::default());
        let in_row = 2 * nx + 1;
        for (i, j) in (0..=ny).flat_map(|j| (0..in_row).map(move |i| (i, j))) {
            let is_tip = (i + j) % 2 == 1;
            let rise = if j == 0 || j == ny {
                0.0
            } else if is_tip {
                -1.0
            } else {
                1.0
            };
            draft.points.push([self.at(0, 0.5 * i as f64), self.at(1, j as f64 + rise / 6.0), 0.0]);
            if is_tip && j < ny {
                let below = (i.saturating_sub(1)..in_row.min(i + 2)).map(|i| (i + j * in_row) as u32);
                let above = below.clone().rev().map(|node| node + in_row as u32);
                draft.cells.push(Shape::Polygon, &below.chain(above).collect::<Vec<_>>());
            }
        }
        self.layered(draft)
    }

    fn layered(&self, mut draft: Draft) -> Draft {
        draft.extrude(&(0..=self.cells[2]).map(|layer| self.at(2, layer as f64)).collect::<Vec<_>>());
        Draft { dimension: self.dimension, ..draft }
    }

    pub fn name_sides(&self, mesh: &mut Polyhedra) {
        for (axis, name) in AXES.iter().enumerate().take(self.dimension) {
            for (end, suffix) in self.ends(axis).into_iter().zip(["min", "max"]) {
                let is_on_side = |&face: &usize| mesh.face_corners(face).all(|corner| corner[axis] == end);
                let members = mesh.outer_faces().filter(is_on_side).map(|face| face as u32).collect();
                let tag = mesh.boundaries.len() as i64 + 1;
                mesh.boundaries.push(Part { name: format!("{name}_{suffix}"), tag, members, strays: 0 });
            }
        }
    }

    /// Moves each node by up to `share` of a cell along each axis, but not off a side of the box.
    pub fn perturb(&self, points: &mut [Point], share: f64) {
        let distinct = if self.dimension == 2 { points.len() / 2 } else { points.len() };
        for (node, point) in points.iter_mut().enumerate() {
            for (axis, x) in point.iter_mut().enumerate().filter(|(axis, x)| !self.ends(*axis).contains(x)) {
                let width = self.size[axis] / self.cells[axis] as f64;
                *x += share * width * (2.0 * pseudorandom(3 * (node % distinct) + axis) - 1.0);
            }
        }
    }
}
