//! Finds the few shapes that may hold a point, from a lattice of bins over their boxes.

use crate::base::formula::Point;
use crate::base::point;

pub(crate) struct Bins {
    low: Point,
    width: f64,
    counts: [usize; 3],
    members: Vec<Vec<u32>>,
}

/// The side of cubes of which about `count` fill a box, though an axis that is shorter than that has only one.
pub(crate) fn cube_side(size: Point, count: usize) -> f64 {
    (0..3).fold(0.0, |side: f64, _| {
        let long: Vec<f64> = size.into_iter().filter(|&length| length > side).collect();
        side.max(
            (long.iter().product::<f64>() / count as f64).powf((long.len().max(1) as f64).recip())
                * long.len().min(1) as f64,
        )
    })
}

impl Bins {
    /// From the lowest and the highest corner of each shape.
    pub fn new(boxes: &[[Point; 2]]) -> Self {
        let [low, high] = point::bounds(boxes.as_flattened().iter().copied());
        let width = cube_side(point::minus(high, low), boxes.len().max(1));
        let counts = point::minus(high, low).map(|length| (length / width) as usize + 1);
        let mut bins = Self { low, width, counts, members: vec![Vec::new(); counts.iter().product()] };
        for (shape, corners) in boxes.iter().enumerate() {
            let [first, last] = corners.map(|corner| bins.bin_of(corner));
            for (k, j) in (first[2]..=last[2]).flat_map(|k| (first[1]..=last[1]).map(move |j| (k, j))) {
                let row = &mut bins.members[counts[0] * (j + counts[1] * k)..];
                row[first[0]..=last[0]].iter_mut().for_each(|members| members.push(shape as u32));
            }
        }
        bins
    }

    fn bin_of(&self, point: Point) -> [usize; 3] {
        [0, 1, 2].map(|axis| (((point[axis] - self.low[axis]) / self.width) as usize).min(self.counts[axis] - 1))
    }

    pub fn near(&self, point: Point) -> impl Iterator<Item = usize> {
        let [i, j, k] = self.bin_of(point);
        self.members[i + self.counts[0] * (j + self.counts[1] * k)].iter().map(|&shape| shape as usize)
    }
}
