//! Fields at any point of the ball: linear in r, θ and φ between the cells' centres, also across the origin and the poles.

use super::grid::{Grid, Vector, dot, plus, times};
use super::state::State;
use crate::base::formula::Point;
use crate::discretize::grid::probe::Sampled;

/// The weights of the eight cells around a point.
pub(super) struct Stencil<'a> {
    grid: &'a Grid,
    /// Each cell's index and weight, and whether it stands for its ghost past the wall.
    corners: [(usize, f64, bool); 8],
}

impl<'a> Stencil<'a> {
    /// A point outside the ball is moved to the wall.
    pub fn new(grid: &'a Grid, point: Point) -> Self {
        let [x, y, z] = point;
        let coordinates = [dot(point, point).sqrt().min(grid.radius), x.hypot(y).atan2(z), y.atan2(x)];
        let places: Vector = std::array::from_fn(|d| coordinates[d] / grid.spacing[d] - 0.5);
        let corners = std::array::from_fn(|corner| {
            let place: [f64; 3] = std::array::from_fn(|d| places[d].floor() + (corner >> d & 1) as f64);
            let weight = (0..3).map(|d| 1.0 - (places[d] - place[d]).abs()).product();
            (grid.wrapped(place.map(|number| number as isize)), weight, place[0] >= grid.cells[0] as f64)
        });
        Self { grid, corners }
    }

    /// The field is continued linearly to the wall.
    pub fn of(&self, value: impl Fn(usize) -> f64) -> f64 {
        let ghost = |index: usize| 2.0 * value(index) - value(index - self.grid.shell_size());
        self.corners
            .iter()
            .map(|&(index, weight, is_ghost)| weight * if is_ghost { ghost(index) } else { value(index) })
            .sum()
    }

    pub fn velocity(&self, flow: &State) -> Vector {
        self.corners.iter().fold([0.0; 3], |sum, &(index, weight, is_ghost)| {
            let (own, wall) = (flow.velocity[index], flow.drive.wall[index % self.grid.shell_size()]);
            plus(sum, weight, if is_ghost { plus(times(2.0, wall), -1.0, own) } else { own })
        })
    }

    /// As users see it, times the density.
    pub fn pressure(&self, flow: &State) -> f64 {
        flow.problem.density * self.of(|index| flow.pressure[index])
    }
}

pub(super) const COLUMNS: [&str; 4] = ["u", "v", "w", "p"];

/// One of [`COLUMNS`], for probes.
pub(super) struct Column<'a>(&'a State<'a>, usize);

pub(super) fn columns<'a>(flow: &'a State) -> [(&'static str, Column<'a>); 4] {
    std::array::from_fn(|number| (COLUMNS[number], Column(flow, number)))
}

impl Sampled for Column<'_> {
    fn at(&self, point: Point) -> f64 {
        let (Self(flow, number), stencil) = (self, Stencil::new(&self.0.grid, point));
        if *number < 3 { stencil.velocity(flow)[*number] } else { stencil.pressure(flow) }
    }
}
