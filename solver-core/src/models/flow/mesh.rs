//! The storage of fields and the spacing around each value.
//!
//! Every field has the same padded shape, so one offset reaches the same neighbour in all of them.
//! A velocity component with index i lies on the lower face of cell i. Ghost cells mirror the
//! cells inside, except at an outflow, where they have no width: that gives the boundary face its
//! half control volume with no special case in any kernel.

use std::ops::Range;

use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Point;
use crate::discretize::grid::Grid;
use crate::discretize::grid::lattice::Lattice;

/// Ghost layers. The upper side has one more, for the last face.
pub(super) const BELOW: usize = 2;
const ABOVE: usize = 3;

/// Evaluates an expression in which the mesh's number of axes is a constant.
macro_rules! with_dimensions {
    ($mesh:expr, $name:ident, $body:expr) => {
        if $mesh.dimensions == 2 {
            const $name: usize = 2;
            $body
        } else {
            const $name: usize = 3;
            $body
        }
    };
}
pub(super) use with_dimensions;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum SideKind {
    /// The velocity is given: a wall or an inflow.
    Given,
    Slip,
    Outflow,
    Periodic,
}

/// Ranges of cell or face numbers.
pub(super) type Region = [Range<usize>; 3];

pub(super) struct Mesh {
    pub grid: Grid,
    pub dimensions: usize,
    pub cells: [usize; 3],
    pub sides: [[SideKind; 2]; 3],
    pub padded: [usize; 3],
    pub strides: [isize; 3],
    /// Where cell (0, 0, 0) is stored.
    origin: usize,
    pub axes: [Axis; 3],
    /// Along each axis, if all cells and ghosts are alike but for rounding.
    pub inverse_spacing: Option<[f64; 3]>,
}

pub(super) struct Axis {
    /// With one ghost at each end.
    centres: Vec<f64>,
    pub width: Metric,
    pub inverse_width: Metric,
    /// The width of the control volume of a cell's lower face.
    pub gap: Metric,
    pub inverse_gap: Metric,
    /// The share of that control volume that lies in the cell below.
    pub lower_share: Metric,
}

/// A number for each cell along an axis, readable as a slice along any row, so that one kernel serves all axes.
pub(super) struct Metric {
    axis: usize,
    /// Along x: the numbers. Along another axis: a whole row for each run of equal numbers.
    values: Vec<f64>,
    starts: Vec<usize>,
}

impl Metric {
    fn new(axis: usize, numbers: impl Iterator<Item = f64>, row_length: usize) -> Self {
        let (mut values, mut starts) = (Vec::<f64>::new(), Vec::new());
        for number in numbers {
            if axis == 0 {
                values.push(number);
            } else if values.last().is_none_or(|last| (last - number).abs() > 1e-15 * number.abs()) {
                values.extend(std::iter::repeat_n(number, row_length));
            }
            starts.push(values.len() - if axis == 0 { 1 } else { row_length });
        }
        Self { axis, values, starts }
    }

    /// For the cells `shift` further along the axis than those of `row`.
    #[inline(always)]
    pub fn along(&self, row: &Row, shift: isize) -> &[f64] {
        &self.values[self.starts[(row.first[self.axis] + BELOW).wrapping_add_signed(shift)]..][..row.len]
    }

    #[inline(always)]
    pub fn at(&self, cell: usize) -> f64 {
        self.values[self.starts[cell + BELOW]]
    }
}

/// Consecutive values along x.
pub(super) struct Row {
    pub first: [usize; 3],
    pub len: usize,
    pub start: usize,
    /// Where the row starts if its region is stored without gaps.
    pub compact_start: usize,
}

impl Row {
    #[inline(always)]
    pub fn of<'a>(&self, field: &'a [f64], offset: isize) -> &'a [f64] {
        &field[self.start.wrapping_add_signed(offset)..][..self.len]
    }

    #[inline(always)]
    pub fn of_compact<'a>(&self, values: &'a [f64]) -> &'a [f64] {
        &values[self.compact_start..][..self.len]
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Storage {
    Padded,
    Compact,
}

impl Axis {
    fn new(axis: usize, grid: &Grid, sides: [SideKind; 2], row_length: usize) -> Self {
        let faces = &grid.faces[axis];
        let n = faces.len() as isize - 1;
        let width = |cell: isize| {
            let inside = match sides[usize::from(cell >= n)] {
                _ if (0..n).contains(&cell) => cell,
                SideKind::Periodic => cell.rem_euclid(n),
                SideKind::Outflow => return 0.0,
                _ => (if cell < 0 { -1 - cell } else { 2 * n - 1 - cell }).clamp(0, n - 1),
            } as usize;
            faces[inside + 1] - faces[inside]
        };
        let gap = |cell: isize| 0.5 * (width(cell - 1) + width(cell));
        let inverse = |length: f64| if length == 0.0 { 0.0 } else { length.recip() };
        let metric = |number: &dyn Fn(isize) -> f64| {
            Metric::new(axis, (-(BELOW as isize)..n + ABOVE as isize).map(number), row_length)
        };
        let [low, high] = grid.bounds(axis);
        Self {
            centres: [low - 0.5 * width(-1)]
                .into_iter()
                .chain(grid.centres(axis))
                .chain([high + 0.5 * width(n)])
                .collect(),
            width: metric(&width),
            inverse_width: metric(&|cell| inverse(width(cell))),
            gap: metric(&gap),
            inverse_gap: metric(&|cell| inverse(gap(cell))),
            lower_share: metric(&|cell| 0.5 * width(cell - 1) * inverse(gap(cell))),
        }
    }
}

impl Mesh {
    /// `sides` has an entry for each axis of the grid.
    pub fn new(grid: &Grid, sides: impl Iterator<Item = [SideKind; 2]>) -> Self {
        let (dimensions, cells) = (grid.dimensions, grid.cells());
        let mut kinds = [[SideKind::Slip; 2]; 3];
        kinds.iter_mut().zip(sides).for_each(|(kinds, given)| *kinds = given);
        let padded: [usize; 3] =
            std::array::from_fn(|axis| cells[axis] + if axis < dimensions { BELOW + ABOVE } else { 0 });
        let strides = [1, padded[0], padded[0] * padded[1]];
        let is_even = |axis: usize| {
            let (mean, rounding) = (grid.length(axis) / cells[axis] as f64, 4.0 * f64::EPSILON * grid.length(axis));
            !kinds[axis].contains(&SideKind::Outflow)
                && grid.faces[axis].windows(2).all(|cell| (cell[1] - cell[0] - mean).abs() <= rounding)
        };
        Self {
            inverse_spacing: (0..dimensions)
                .all(is_even)
                .then(|| std::array::from_fn(|axis| cells[axis] as f64 / grid.length(axis))),
            grid: grid.clone(),
            dimensions,
            cells,
            sides: kinds,
            padded,
            strides: strides.map(|stride| stride as isize),
            origin: BELOW * strides[..dimensions].iter().sum::<usize>(),
            axes: std::array::from_fn(|axis| Axis::new(axis, grid, kinds[axis], cells[0] + 1)),
        }
    }

    pub fn padded_size(grid: &Grid) -> f64 {
        grid.cells()[..grid.dimensions].iter().map(|cells| (cells + BELOW + ABOVE) as f64).product()
    }

    pub fn scalar_field(&self) -> Vec<f64> {
        vec![0.0; self.padded.iter().product()]
    }

    pub fn vector_field(&self) -> Vec<Vec<f64>> {
        (0..self.dimensions).map(|_| self.scalar_field()).collect()
    }

    #[inline(always)]
    pub fn index(&self, at: [usize; 3]) -> usize {
        self.origin + (0..3).map(|axis| at[axis] * self.strides[axis] as usize).sum::<usize>()
    }

    /// The inverse of `index`. A ghost below the box gets a huge number.
    pub fn locate(&self, place: usize) -> [usize; 3] {
        std::array::from_fn(|axis| {
            let padded = place / self.strides[axis] as usize % self.padded[axis];
            padded.wrapping_sub(if axis < self.dimensions { BELOW } else { 0 })
        })
    }

    pub fn is_periodic(&self, axis: usize) -> bool {
        self.sides[axis][0] == SideKind::Periodic
    }

    /// The row `count` places further along an axis.
    pub fn shifted(&self, row: &Row, axis: usize, count: usize) -> Row {
        let mut first = row.first;
        first[axis] += count;
        Row { first, start: self.index(first), ..*row }
    }

    pub fn all_cells(&self) -> Region {
        self.cells.map(|cells| 0..cells)
    }

    /// The faces at which a component has an equation of its own.
    pub fn free_faces(&self, component: usize) -> Region {
        let ([low, high], mut region) = (self.sides[component], self.all_cells());
        region[component] = usize::from(matches!(low, SideKind::Given | SideKind::Slip))
            ..self.cells[component] + usize::from(high == SideKind::Outflow);
        region
    }

    /// Of a velocity component, or with `None` of the pressure.
    pub fn position(&self, component: Option<usize>, at: [usize; 3]) -> Point {
        std::array::from_fn(|axis| {
            if component == Some(axis) {
                self.grid.faces[axis][at[axis]]
            } else {
                self.axes[axis].centres[at[axis] + 1]
            }
        })
    }

    /// The widths along x of a row's control volumes, and their area across it.
    #[inline(always)]
    pub fn extents(&self, component: Option<usize>, row: &Row) -> (&[f64], f64) {
        let metric = |axis: usize| if component == Some(axis) { &self.axes[axis].gap } else { &self.axes[axis].width };
        (metric(0).along(row, 0), metric(1).at(row.first[1]) * metric(2).at(row.first[2]))
    }

    /// A field with its ghosts, which make it take the boundary values on the boundary.
    pub fn lattice<'a>(&'a self, component: Option<usize>, field: &'a [f64]) -> Lattice<'a> {
        let mut start = self.origin;
        let coordinates = std::array::from_fn(|axis| match axis {
            _ if component == Some(axis) => &self.grid.faces[axis][..],
            _ if axis >= self.dimensions => &self.axes[axis].centres[1..2],
            _ => {
                start -= self.strides[axis] as usize;
                &self.axes[axis].centres
            }
        });
        Lattice { coordinates, strides: self.strides.map(|stride| stride as usize), values: &field[start..] }
    }

    /// Sets a component at its free faces from its position.
    pub fn sample(
        &self,
        component: usize,
        field: &mut [f64],
        value: impl Fn(Point) -> Result<f64, Diagnostic> + Sync,
    ) -> Result<(), Diagnostic> {
        let fill = |row: &Row, [out]: [&mut [f64]; 1]| {
            let [first, j, k] = row.first;
            (first..)
                .zip(out)
                .try_for_each(|(i, out)| value(self.position(Some(component), [i, j, k])).map(|value| *out = value))
                .err()
        };
        self.reduce_rows(&self.free_faces(component), Storage::Padded, [field], fill, Option::or).map_or(Ok(()), Err)
    }
}

pub(super) fn size(region: &Region) -> usize {
    region.iter().map(Range::len).product()
}
