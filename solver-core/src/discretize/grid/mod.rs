//! Box grids: the key `grid`, the sides of a box, fields on it, and probes.

pub(crate) mod lattice;
pub(crate) mod probe;
pub(crate) mod shape;
pub(crate) mod sides;
pub(crate) mod solid;
mod spacing;

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use self::spacing::{Refinement, Spacing};
use crate::base::formula::{AXES, Compiler, Formula, Point};
use crate::linalg::csr::MAX_INDEX;

const MOST_CELLS_ALONG_AXIS: usize = 10_000_000;
/// The sum of two coordinates must be finite.
const FURTHEST: f64 = 1e307;

/// A box, cut into cells along each axis.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct GridSettings {
    /// The number of cells along each axis, such as [64, 64]. Give this or `spacing`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schema(min_items = 1, max_items = 3)]
    pub cells: Vec<usize>,
    /// The length of each axis. Default 1.
    #[schema(max_items = 3)]
    size: Option<Vec<Formula>>,
    /// The lowest corner. Default 0.
    origin: Option<Vec<Formula>>,
    /// For each axis, how many times wider the middle cells are than those at both ends; or a formula
    /// in `s` that rises as `s` goes from 0 to 1 and places the faces. Default 1.
    stretch: Option<Vec<Formula>>,
    /// In place of `cells`: the width of the widest cells.
    #[serde(skip_serializing_if = "Option::is_none")]
    spacing: Option<Spacing>,
    /// With `spacing`: regions that have finer cells.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(max_items = 100)]
    refine: Option<Vec<Refinement>>,
    /// With `refine`: how many times wider each cell is than the one before, going away from a region. Default 1.1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 1.001, maximum = 2.0)]
    growth: Option<f64>,
}

impl GridSettings {
    pub fn dimensions(&self) -> usize {
        // A grid that says neither is refused, and its stand-in has two axes.
        [self.cells.len(), self.size.as_ref().map_or(0, Vec::len)].into_iter().find(|&count| count > 0).unwrap_or(2)
    }

    /// Cells of unit width, unless `size` is given.
    pub fn of_voxels(cells: Vec<usize>, given: Option<Self>) -> Self {
        let unit_cells = cells.iter().map(|&count| Formula::Number(count as f64)).collect();
        let mut grid = given.unwrap_or(Self { cells, ..Self::default() });
        grid.size.get_or_insert(unit_cells);
        grid
    }

    pub fn complete(&mut self) {
        let (dimensions, is_counted) = (self.dimensions(), !self.cells.is_empty());
        for (key, default, applies) in
            [(&mut self.size, 1.0, is_counted), (&mut self.origin, 0.0, true), (&mut self.stretch, 1.0, is_counted)]
        {
            *key = key.take().or_else(|| applies.then(|| vec![Formula::Number(default); dimensions]));
        }
        self.growth = self.growth.or(self.refine.is_some().then_some(spacing::DEFAULT_GROWTH));
    }

    pub fn compile(&self, compiler: &mut Compiler, dimensions: RangeInclusive<usize>, fewest_cells: usize) -> Grid {
        let sizes = compiler.per_axis("grid.size", self.size.as_deref(), &Formula::Number(1.0), Compiler::positive);
        let origins = compiler.per_axis("grid.origin", self.origin.as_deref(), &Formula::default(), Compiler::constant);
        if !dimensions.contains(&self.dimensions()) {
            let key = if self.cells.is_empty() { "grid.size" } else { "grid.cells" };
            compiler.fault(key, format!("this kind needs {} to {} axes", dimensions.start(), dimensions.end()));
        }
        if sizes.iter().zip(&origins).any(|(size, origin)| size + origin.abs() > FURTHEST) {
            compiler.fault("grid.size", format!("the box reaches past the limit of {FURTHEST:e} from zero"));
        }
        let mut grid = Grid { dimensions: self.dimensions(), faces: std::array::from_fn(|_| vec![-0.5, 0.5]) };
        grid.faces[..self.dimensions()].fill(vec![0.0, 0.5, 1.0]);
        match (&self.spacing, self.cells.is_empty()) {
            (None, true) if compiler.has_fault("grid") => {}
            (None, true) => compiler.fault("grid.cells", "give `cells`, such as [64, 64], or `size` and `spacing`"),
            (Some(_), false) => compiler.fault("grid.spacing", "give `cells` or `spacing`, not both"),
            (None, false) if self.refine.is_some() || self.growth.is_some() => compiler.fault(
                if self.refine.is_some() { "grid.refine" } else { "grid.growth" },
                "this decides the number of cells, so give `spacing`, the width of the widest, in place of `cells`",
            ),
            (None, false) => self.place_counted(&mut grid, &origins, &sizes, fewest_cells, compiler),
            (Some(widest), true) => {
                let bounds: Vec<_> = origins.iter().zip(sizes).map(|(&low, size)| [low, low + size]).collect();
                self.place_spaced(&mut grid, &bounds, widest, compiler);
            }
        }
        grid
    }

    fn place_spaced(&self, grid: &mut Grid, bounds: &[[f64; 2]], widest: &Spacing, compiler: &mut Compiler) {
        let widest = widest.compile("grid.spacing", compiler);
        let region =
            |(index, region): (usize, &Refinement)| region.compile(&format!("grid.refine[{index}]"), bounds, compiler);
        let regions: Vec<_> = self.refine.iter().flatten().enumerate().map(region).collect();
        if self.size.is_none() {
            compiler.fault("grid.size", "`spacing` needs the length of each axis, such as [2, 1]");
        } else if self.stretch.is_some() {
            compiler.fault("grid.stretch", "this goes with `cells`; with `spacing`, use `refine`");
        }
        let (growth, mut placed) = (self.growth.unwrap_or(spacing::DEFAULT_GROWTH), grid.clone());
        for (axis, &bounds) in bounds.iter().enumerate() {
            if compiler.has_fault("grid") {
                return;
            }
            let intervals: Vec<_> = regions.iter().map(|region| region[axis]).collect();
            let narrowest = 1e-13 * bounds[0].abs().max(bounds[1].abs());
            match spacing::faces(bounds, widest[axis], growth, &intervals) {
                Some(faces) if faces.len() > 2 && faces.is_sorted_by(|low, high| high - low > narrowest) => {
                    placed.faces[axis] = faces;
                }
                _ => {
                    let (name, most) = (AXES[axis], spacing::MOST_CELLS);
                    let message =
                        format!("the cells along {name} are more than the limit of {most}, or too fine to tell apart");
                    return compiler.fault("grid.spacing", message);
                }
            }
        }
        if placed.cell_count() > MAX_INDEX {
            return compiler
                .fault("grid.spacing", format!("{} cells are past the limit of {MAX_INDEX}", placed.describe()));
        }
        *grid = placed;
    }

    fn place_counted(
        &self,
        grid: &mut Grid,
        origins: &[f64],
        sizes: &[f64],
        fewest_cells: usize,
        compiler: &mut Compiler,
    ) {
        let allowed = fewest_cells..=MOST_CELLS_ALONG_AXIS;
        let stretches =
            compiler.per_axis("grid.stretch", self.stretch.as_deref(), &Formula::Number(1.0), Compiler::curve);
        let total: f64 = self.cells.iter().map(|&cells| cells as f64).product();
        if !self.cells.iter().all(|cells| allowed.contains(cells)) {
            compiler.fault(
                "grid.cells",
                format!("each entry must be from {fewest_cells} to the limit of {MOST_CELLS_ALONG_AXIS}"),
            );
        } else if total > MAX_INDEX as f64 {
            compiler.fault("grid.cells", format!("{total:.1e} cells are past the limit of {MAX_INDEX}"));
        }

        for (axis, stretch) in stretches.iter().enumerate() {
            let cells = if compiler.has_fault("grid.cells") { 2 } else { self.cells[axis] };
            let place = |face: usize| {
                let s = face as f64 / cells as f64;
                match stretch.constant() {
                    None => stretch.at([s, 0.0, 0.0], 0.0).unwrap_or(f64::NAN),
                    Some(1.0) => s,
                    // The slope of tanh at ±β is 1 / cosh² β of that at 0.
                    Some(ratio) => (ratio.sqrt().acosh() * (2.0 * s - 1.0)).tanh(),
                }
            };
            let (first, last) = (place(0), place(cells));
            grid.faces[axis] = (0..=cells)
                .map(|face| origins[axis] + sizes[axis] * ((place(face) - first) / (last - first)))
                .collect();
            let narrowest = 1e-13 * (origins[axis].abs() + sizes[axis]);
            if !(first < last && grid.faces[axis].is_sorted_by(|low, high| high - low > narrowest)) {
                match stretch.constant() {
                    Some(1.0) => compiler.fault(
                        &format!("grid.origin[{axis}]"),
                        "so far from zero, double precision cannot tell the cells apart",
                    ),
                    _ => compiler.fault(
                        &format!("grid.stretch[{axis}]"),
                        "give a ratio of at least 1, or a formula in `s` that rises all the way from s = 0 to 1",
                    ),
                }
                grid.faces[axis] = vec![0.0, 0.5, 1.0];
            }
        }
    }
}

#[derive(Clone)]
pub(crate) struct Grid {
    pub dimensions: usize,
    /// An axis that the grid does not have is one cell of unit width around 0.
    pub faces: [Vec<f64>; 3],
}

impl Grid {
    pub fn cells(&self) -> [usize; 3] {
        self.faces.each_ref().map(|faces| faces.len() - 1)
    }

    pub fn cell_count(&self) -> usize {
        self.cells().iter().product()
    }

    pub fn bounds(&self, axis: usize) -> [f64; 2] {
        [self.faces[axis][0], self.faces[axis][self.faces[axis].len() - 1]]
    }

    pub fn length(&self, axis: usize) -> f64 {
        self.bounds(axis)[1] - self.bounds(axis)[0]
    }

    pub fn volume(&self) -> f64 {
        (0..3).map(|axis| self.length(axis)).product()
    }

    pub fn centres(&self, axis: usize) -> Vec<f64> {
        self.faces[axis].windows(2).map(|cell| 0.5 * (cell[0] + cell[1])).collect()
    }

    pub fn narrowest(&self, axis: usize) -> f64 {
        self.faces[axis].windows(2).map(|cell| cell[1] - cell[0]).fold(f64::INFINITY, f64::min)
    }

    pub fn shortest_side(&self) -> f64 {
        (0..self.dimensions).map(|axis| self.length(axis)).fold(f64::INFINITY, f64::min)
    }

    /// The least width of any cell along any axis.
    pub fn narrowest_cell(&self) -> f64 {
        (0..self.dimensions).map(|axis| self.narrowest(axis)).fold(f64::INFINITY, f64::min)
    }

    /// With some slack, so that a corner written in a few digits counts as inside.
    pub fn contains(&self, point: Point) -> bool {
        (0..3).all(|axis| {
            let ([low, high], slack) = (self.bounds(axis), 1e-6 * self.length(axis));
            (low - slack..=high + slack).contains(&point[axis])
        })
    }

    /// The same box and stretching with other cell counts.
    pub fn resampled(&self, cells: [usize; 3]) -> Self {
        let faces = std::array::from_fn(|axis| {
            let (old, count) = (&self.faces[axis], self.cells()[axis]);
            let face = |index: usize| match (index * count / cells[axis], index * count % cells[axis]) {
                (whole, 0) => old[whole],
                (whole, part) => old[whole] + (old[whole + 1] - old[whole]) * part as f64 / cells[axis] as f64,
            };
            (0..=cells[axis]).map(face).collect()
        });
        Self { dimensions: self.dimensions, faces }
    }

    /// Such as `64 x 32`.
    pub fn describe(&self) -> String {
        self.cells()[..self.dimensions].iter().map(usize::to_string).collect::<Vec<_>>().join(" x ")
    }
}
