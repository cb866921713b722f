//! The surface as triangles, by marching cubes (Lorensen and Cline 1987).
//!
//! There is no table of cases. The crossings on each face are joined, where there are four as the bilinear φ joins
//! them (Nielson and Hamann 1991), and each loop of these lines becomes a fan. Two cells thus agree on their face.

use std::collections::HashMap;

use crate::base::formula::Point;
use crate::base::point;
use crate::discretize::octree::{Index, Octree, bit};

/// The corners of each face, anticlockwise from outside.
const FACES: [[usize; 4]; 6] = [[0, 4, 6, 2], [1, 3, 7, 5], [0, 1, 5, 4], [2, 6, 7, 3], [0, 2, 3, 1], [4, 5, 7, 6]];
const UNUSED: u8 = u8::MAX;

/// An edge of a cell, as 8 times its axis plus its lower corner.
#[derive(Clone, Copy)]
pub(crate) struct Edge(u8);

impl Edge {
    fn between(a: usize, b: usize) -> u8 {
        (8 * (a ^ b).trailing_zeros() as usize + (a & b)) as u8
    }

    fn parts(self) -> (usize, usize) {
        (usize::from(self.0 / 8), usize::from(self.0 % 8))
    }

    /// In a cell of unit width.
    #[inline]
    pub fn crossing(self, corners: &[f64; 8]) -> Point {
        let (axis, corner) = self.parts();
        let mut point = [0, 1, 2].map(|axis| bit(corner, axis) as f64);
        point[axis] = corners[corner] / (corners[corner] - corners[corner | 1 << axis]);
        point
    }
}

/// Hands over the edges at the corners of each triangle in a cell, anticlockwise as seen from the air.
pub(crate) fn for_triangles(corners: &[f64; 8], take: &mut dyn FnMut([Edge; 3])) {
    let mut next = [UNUSED; 24];
    for face in FACES {
        let (level, edge) = (|k: usize| corners[face[k % 4]], |k: usize| Edge::between(face[k % 4], face[(k + 1) % 4]));
        let is_wet = |k: usize| level(k) < 0.0;
        for k in (4..8).filter(|&k| !is_wet(k) && is_wet(k + 1)) {
            let is_joined_across =
                !is_wet(k + 2) && is_wet(k + 3) && level(k + 1) * level(k + 3) > level(k) * level(k + 2);
            let leaves = if is_joined_across { k - 1 } else { (k + 1..k + 4).find(|&k| !is_wet(k + 1)).unwrap_or(k) };
            next[usize::from(edge(k))] = edge(leaves);
        }
    }
    for first in 0..24 {
        let mut last = std::mem::replace(&mut next[usize::from(first)], UNUSED);
        while last != UNUSED {
            let after = std::mem::replace(&mut next[usize::from(last)], UNUSED);
            if after != first && after != UNUSED {
                take([first, last, after].map(Edge));
            }
            last = after;
        }
    }
}

pub(crate) fn area([a, b, c]: [Point; 3]) -> f64 {
    0.5 * point::length(point::cross(point::minus(b, a), point::minus(c, a)))
}

/// In a plane the surface is a ribbon, one cell deep.
#[derive(Default)]
pub(crate) struct Contour {
    pub points: Vec<Point>,
    pub triangles: Vec<[u32; 3]>,
}

impl Contour {
    pub fn of(tree: &Octree, levels: &[f64]) -> Self {
        let (mut contour, mut numbers) = (Self::default(), HashMap::<(Index, usize), u32>::new());
        for cell in super::cut_cells(tree, levels) {
            let (corners, cell) = (tree.vertices.at_corners(cell as usize, levels), tree.cells[cell as usize]);
            for_triangles(&corners, &mut |edges| {
                let triangle = edges.map(|edge| {
                    let (axis, corner) = edge.parts();
                    let start = [0, 1, 2].map(|axis| cell.corner[axis] + cell.size() * bit(corner, axis) as i32);
                    *numbers.entry((start, axis)).or_insert_with(|| {
                        contour.points.push(point::plus(
                            cell.corner.map(f64::from),
                            cell.width(),
                            edge.crossing(&corners),
                        ));
                        contour.points.len() as u32 - 1
                    })
                });
                contour.triangles.push(triangle);
            });
        }
        contour
    }

    /// Merges the points within each cube of this width (Rossignac and Borrel 1993).
    pub fn clustered(&self, width: f64) -> Self {
        let (mut sums, mut numbers) = (Vec::<(Point, f64)>::new(), HashMap::<Index, u32>::new());
        let mut merge = |point: &Point| {
            let number = *numbers.entry(point.map(|along| (along / width).floor() as i32)).or_insert(sums.len() as u32);
            sums.resize(numbers.len(), Default::default());
            let (sum, count) = &mut sums[number as usize];
            (*sum, *count) = (point::plus(*sum, 1.0, *point), *count + 1.0);
            number
        };
        let merged: Vec<u32> = self.points.iter().map(&mut merge).collect();
        let triangles = self.triangles.iter().map(|corners| corners.map(|corner| merged[corner as usize]));
        Self {
            triangles: triangles.filter(|[a, b, c]| a != b && b != c && a != c).collect(),
            points: sums.into_iter().map(|(sum, count)| point::times(count.recip(), sum)).collect(),
        }
    }
}
