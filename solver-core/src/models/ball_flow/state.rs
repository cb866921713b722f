//! A problem on its grid, with its unknowns: what every scheme works with.

use super::data::Drive;
use super::grid::{Grid, Vector};
use super::projection::{Projected, Projection};
use super::settings::Problem;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::base::units::format_rounded;

/// A given initial field that loses more than this share of its speed to the projection gets a warning.
const NOTABLE_PROJECTION: f64 = 0.05;

pub(super) struct State<'a> {
    pub problem: &'a Problem,
    pub grid: Grid,
    pub drive: Drive<'a>,
    /// In Cartesian components, whatever the scheme.
    pub velocity: Vec<Vector>,
    /// The volume fluxes through each cell's outer, south and east side.
    pub fluxes: Vec<Vector>,
    /// p/ρ, with a mean of zero.
    pub pressure: Vec<f64>,
}

impl<'a> State<'a> {
    /// At t = 0, with a pressure of zero, and the projection that it went through.
    pub fn new(problem: &'a Problem, run: &mut Run) -> Result<(Self, Projection), Failure> {
        let grid = problem.grid();
        let (drive, given) = (Drive::new(problem, &grid)?, problem.initial.in_cells(&grid, 0.0)?);
        let mut projection = Projection::new(problem, &grid, run.monitor)?;
        let (mut velocity, mut fluxes, mut pressure) = (given.clone(), grid.vector_field(), vec![0.0; grid.size()]);

        projection.is_reported = true;
        let fields = Projected { velocity: &mut velocity, fluxes: &mut fluxes, pressure: &mut pressure };
        projection.project(&grid, 1.0, fields, run.monitor)?;
        projection.is_reported = false;
        pressure.fill(0.0);

        let change = super::measure::relative_distance(&grid, &velocity, &given);
        if change > NOTABLE_PROJECTION {
            run.warn(format!(
                "initial.velocity has divergence or flows through the wall, and was changed by {} % to correct that.",
                format_rounded(100.0 * change, 2)
            ));
        } else if problem.method.is_of_paper() {
            // The paper starts from the field as given, and leaves a small divergence to the first step.
            velocity = given;
        }
        Ok((Self { problem, grid, drive, velocity, fluxes, pressure }, projection))
    }
}
