//! Finds the cells that hold given points. The points are put into bins, and each cell looks into those that it covers.

use rayon::prelude::*;

use super::Polyhedra;
use crate::base::formula::Point;
use crate::base::parallel::{BLOCK, blocks};
use crate::base::point::{self, dot, minus, plus};
use crate::mesh::bins::cube_side;

const POINTS_IN_BIN: usize = 4;
/// The planes of warped faces leave gaps. A point may lie this share of the way from a cell's centre beyond a face.
const SLACK: f64 = 0.1;
/// How far, in the same measure, a point is put beyond a face to see whether a cell is there.
const STEP_OUTSIDE: f64 = 1e-3;

impl Polyhedra {
    pub fn locate(&self, points: &[Point]) -> Vec<Option<usize>> {
        self.holders(points, SLACK)
    }

    /// The faces of the boundary that have a cell right behind them, as where nodes hang or are doubled.
    pub fn seams(&self) -> Vec<usize> {
        let behind = |face: usize| {
            let (centre, area) = (self.face_centres[face], self.areas[face]);
            let height = dot(area, minus(centre, self.centres[self.owners[face] as usize])) / dot(area, area);
            plus(centre, STEP_OUTSIDE * height, area)
        };
        let found = self.holders(&self.outer_faces().map(behind).collect::<Vec<_>>(), 0.0);
        self.outer_faces().zip(found).filter_map(|(face, cell)| cell.map(|_| face)).collect()
    }

    /// -1 at the cell's centre and 0 on its surface.
    fn excess(&self, cell: usize, place: Point) -> f64 {
        let beyond = |&face: &u32| {
            let (area, centre) = (self.areas[face as usize], self.face_centres[face as usize]);
            dot(area, minus(place, centre)) / dot(area, minus(centre, self.centres[cell]))
        };
        self.faces.get(cell).iter().map(beyond).fold(f64::NEG_INFINITY, f64::max)
    }

    fn holders(&self, points: &[Point], slack: f64) -> Vec<Option<usize>> {
        if points.is_empty() {
            return Vec::new();
        }
        let [low, high] = point::bounds(points.iter().copied());
        let width = cube_side(minus(high, low), points.len().div_ceil(POINTS_IN_BIN)).max(f64::MIN_POSITIVE);
        let counts = minus(high, low).map(|length| ((length / width) as usize).min(points.len()) + 1);
        let bin_of =
            |place: Point| [0, 1, 2].map(|axis| (((place[axis] - low[axis]) / width) as usize).min(counts[axis] - 1));
        let number = |[i, j, k]: [usize; 3]| i + counts[0] * (j + counts[1] * k);
        let mut starts = vec![0; counts.iter().product::<usize>() + 1];
        points.iter().for_each(|&place| starts[number(bin_of(place))] += 1);
        (1..starts.len()).for_each(|bin| starts[bin] += starts[bin - 1]);
        let mut binned = vec![0; points.len()];
        for (index, &place) in points.iter().enumerate() {
            let start = &mut starts[number(bin_of(place))];
            *start -= 1;
            binned[*start] = index;
        }

        let margin = 1e-9 * self.diameter();
        let search = |cells: std::ops::Range<usize>| {
            let mut found = Vec::new();
            for cell in cells {
                let [from, to] = point::bounds(self.cell_corners(cell));
                let [from, to] = [from.map(|x| x - margin), to.map(|x| x + margin)];
                let meets =
                    |low: Point, high: Point| (0..3).all(|axis| from[axis] <= high[axis] && low[axis] <= to[axis]);
                if !meets(low, high) {
                    continue;
                }
                let [first, last] = [from, to].map(bin_of);
                for (j, k) in (first[2]..=last[2]).flat_map(|k| (first[1]..=last[1]).map(move |j| (j, k))) {
                    let row = &binned[starts[number([first[0], j, k])]..starts[number([last[0], j, k]) + 1]];
                    let near = row.iter().filter(|&&index| meets(points[index], points[index]));
                    let tried = near.map(|&index| (index, cell, self.excess(cell, points[index])));
                    found.extend(tried.filter(|tried| tried.2 <= slack));
                }
            }
            found
        };
        let mut best = vec![(f64::INFINITY, None); points.len()];
        for (index, cell, excess) in
            blocks(self.cell_count(), BLOCK).map(search).collect::<Vec<_>>().into_iter().flatten()
        {
            if excess < best[index].0 {
                best[index] = (excess, Some(cell));
            }
        }
        best.into_iter().map(|best| best.1).collect()
    }
}
