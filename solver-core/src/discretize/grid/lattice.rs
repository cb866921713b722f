//! A field known at the points of a tensor-product lattice, and linear in each coordinate between them.

use super::Grid;
use crate::base::formula::{AXES, Point};
use crate::base::units::format_number;
use crate::formats::picture::Panel;

#[derive(Clone, Copy)]
pub(crate) struct Lattice<'a> {
    pub coordinates: [&'a [f64]; 3],
    pub strides: [usize; 3],
    pub values: &'a [f64],
}

impl<'a> Lattice<'a> {
    /// Values without gaps, x fastest.
    pub fn compact(coordinates: &'a [Vec<f64>; 3], values: &'a [f64]) -> Self {
        let [nx, ny, _] = coordinates.each_ref().map(Vec::len);
        Self { coordinates: coordinates.each_ref().map(Vec::as_slice), strides: [1, nx, nx * ny], values }
    }

    /// Outside the lattice, the outermost interval is continued.
    pub fn at(&self, point: Point) -> f64 {
        let [xs, ys, zs] = std::array::from_fn(|axis| {
            let (known, stride) = (self.coordinates[axis], self.strides[axis]);
            if known.len() == 1 {
                return [(0, 1.0), (0, 0.0)];
            }
            let low = known.partition_point(|&known| known <= point[axis]).clamp(1, known.len() - 1) - 1;
            let share = (point[axis] - known[low]) / (known[low + 1] - known[low]);
            [(low * stride, 1.0 - share), ((low + 1) * stride, share)]
        });
        let along = |pairs: [(usize, f64); 2], inner: &dyn Fn(usize) -> f64| {
            pairs[0].1 * inner(pairs[0].0) + pairs[1].1 * inner(pairs[1].0)
        };
        along(zs, &|k| along(ys, &|j| along(xs, &|i| self.values[i + j + k])))
    }

    /// A picture of the field; in 3D, of the plane halfway along z.
    pub fn panel(self, grid: &Grid, title: &str, is_signed: bool) -> Panel<'a> {
        let z = 0.5 * (grid.bounds(2)[0] + grid.bounds(2)[1]);
        let title = if grid.dimensions == 3 {
            format!("{title}, {} = {}", AXES[2], format_number(z))
        } else {
            title.to_owned()
        };
        // Continuing past the outermost points would show values that the field does not have.
        let inside = move |axis: usize, position: f64| {
            position.clamp(self.coordinates[axis][0], self.coordinates[axis][self.coordinates[axis].len() - 1])
        };
        Panel {
            title,
            x: grid.bounds(0),
            y: (grid.dimensions > 1).then(|| grid.bounds(1)),
            is_signed,
            value: Box::new(move |x, y| self.at([inside(0, x), inside(1, y), z])),
        }
    }
}
