//! The size of a run, from a coarse look at its shapes.

use super::adapt;
use super::settings::{FlowMethod, Problem};
use crate::base::diagnostic::Diagnostic;
use crate::base::outcome::Estimate;
use crate::base::point;
use crate::discretize::octree::{Cell, Extent, indices};

const CELLS_PER_THREAD: f64 = 1.5e4;
/// The surface is measured on a lattice with about this many cells along its longest axis.
const SURVEY_LEVELS: u32 = 6;
/// The cells of a tree for each one that the surface crosses.
const CELLS_PER_CUT_CELL: f64 = 7.0;
/// The estimate allows for a surface that grows to this many times its first size.
const GROWTH: f64 = 1.6;
/// For each cell: two trees with their fields while adapting, the saved copies, and the output.
const BYTES: f64 = 1400.0;
const IMPLICIT_BYTES: f64 = 2600.0;
const PARTICLE_BYTES: f64 = 220.0;
const PICTURE_BYTES: f64 = 50e6;

impl Problem {
    /// About how many cells the first tree has at the surface, and elsewhere.
    fn survey(&self) -> [f64; 2] {
        let (tank, extent) = (&self.tank, self.tank.extent);
        let (dimensions, longest) =
            (extent.dimensions as i32, extent.cells.iter().max().map_or(0, |count| count.ilog2()));
        let level = longest.saturating_sub(SURVEY_LEVELS) as u8;
        let coarse = Extent { cells: extent.nodes(level), top: 3, ..extent };
        let (width, outer) = (f64::from(1 << level), |point| tank.outer(point::times(f64::from(1 << level), point)));
        let crossed = |level: &dyn Fn([f64; 3]) -> Result<f64, Diagnostic>| {
            let mut count = 0.0;
            adapt::search(&coarse, 0, &|point| self.finite(level(outer(point))), &mut |_| count += 1.0);
            count * CELLS_PER_CUT_CELL * width.powi(dimensions - 1)
        };
        let whole: f64 = extent.cells.iter().map(|&count| f64::from(count)).product();
        let wet = indices([0; 3], coarse.cells.map(|count| count - 1)).filter(|&corner| {
            let centre = coarse.centre(Cell { corner, level: 0 });
            self.liquid.level(outer(centre)).is_ok_and(|level| level < 0.0)
        });
        let volume = (wet.count() as f64 * width.powi(dimensions)).min(whole);
        let obstacles: f64 =
            self.obstacles.iter().map(|obstacle| crossed(&|point| obstacle.level(point, 0.0, tank))).sum();
        let at_walls = 3.0 * f64::from(2 * dimensions) * volume.powf(1.0 - f64::from(dimensions).recip());
        let inside = volume / f64::from(1 << tank.coarsest).powi(dimensions) + at_walls.min(volume);
        let surface = crossed(&|point| self.liquid.level(point)).min(whole);
        [surface, (inside + obstacles + whole / f64::from(1 << extent.top).powi(dimensions)).min(whole - surface)]
    }

    /// With the cells of the first tree.
    pub fn estimate(&self) -> Result<(Estimate, f64), Diagnostic> {
        let [surface, others] = self.survey();
        self.require_finite()?;
        let (extent, first) = (self.tank.extent, surface + others);
        if first > adapt::MOST_CELLS as f64 {
            let message =
                format!("the tree would have about {first:.1e} cells, past the limit of {:e}", adapt::MOST_CELLS);
            return Err(Diagnostic::new("grid", message));
        }
        let whole: f64 = extent.cells.iter().map(|&count| f64::from(count)).product();
        let cells = (GROWTH * surface + others).min(whole);
        let is_split = self.prescribed.is_some()
            || self.scheme.method == FlowMethod::Projection
            || (self.scheme.method == FlowMethod::Auto && !self.sticks());
        let particles = PARTICLE_BYTES * self.surface.particles as f64 * GROWTH * surface / CELLS_PER_CUT_CELL;
        let bytes = cells * if is_split { BYTES } else { IMPLICIT_BYTES } + particles + whole / 16.0 + PICTURE_BYTES;
        let unknowns = (extent.dimensions + 2) as f64 * first;
        Ok((Estimate::new(unknowns as usize, bytes, cells / CELLS_PER_THREAD), first))
    }
}
