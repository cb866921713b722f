//! Cell-centred multigrid for the pressure in the ball (Chang 1986, section 4).
//!
//! ```text
//! relax;  x += P cycle(R (b - A x));  relax
//! ```
//! P is trilinear, with weights 27, 9, 3 and 1 in 64, also across the poles and the origin. R adds up the
//! volume-integrated residuals of eight cells; the paper's plain mean diverges. Under CG, R = Pᵀ and the second
//! relaxation takes the colours in reverse. Near the axis a cell is tied far more strongly along its shell than
//! across it, so a good cycle relaxes whole shells.

use super::grid::Grid;
use super::settings::BallRelaxation;
use super::transform::{Transform, for_pieces};
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;
use crate::linalg::csr::Csr;
use crate::linalg::operator::Operator;
use crate::linalg::precond::Preconditioner;
use crate::linalg::precond::multigrid::{Cycle, MultigridSettings};
use crate::linalg::{assemble, vector};

/// The smallest grid that a case may have is also the coarsest.
pub(super) const FEWEST_CELLS: [usize; 3] = [2, 4, 8];
/// For each cell of the finest grid: two transfers with their assembly, and the work arrays, on all levels.
pub(super) const BYTES_PER_CELL: f64 = 440.0;

pub(super) struct Multigrid {
    levels: Vec<Level>,
    schedule: Schedule,
}

#[derive(Clone, Copy)]
struct Schedule {
    cycle: Cycle,
    sweeps: usize,
    symmetric: bool,
}

struct Level {
    grid: Grid,
    smoother: Smoother,
    spare: Vec<f64>,
    /// Absent on the last level.
    coarser: Option<Coarser>,
}

enum Smoother {
    /// Red-black Gauss-Seidel.
    Points,
    /// The even shells exactly, then the odd ones.
    Shells(Transform),
    /// For a grid that cannot be halved.
    Exact(Transform),
}

struct Coarser {
    interpolation: Csr<f64>,
    restriction: Csr<f64>,
    rhs: Vec<f64>,
    solution: Vec<f64>,
}

/// The next coarser grid, if there is one. Each cell needs one opposite to it, so K stays even.
pub(super) fn halved(cells: [usize; 3]) -> Option<[usize; 3]> {
    let is_even = cells.iter().zip([2, 2, 4]).all(|(count, divisor)| count.is_multiple_of(divisor));
    let coarse = cells.map(|count| count / 2);
    (is_even && coarse.iter().zip(FEWEST_CELLS).all(|(&count, fewest)| count >= fewest)).then_some(coarse)
}

impl Multigrid {
    pub fn new(
        finest: &Grid,
        settings: &MultigridSettings,
        relaxation: BallRelaxation,
        symmetric: bool,
        monitor: &dyn Monitor,
    ) -> Result<Self, Failure> {
        let (mut levels, mut next) = (Vec::new(), Some(finest.clone()));
        while let Some(grid) = next {
            let coarse = halved(grid.cells);
            let smoother = match relaxation {
                _ if coarse.is_none() && settings.levels > 1 => Smoother::Exact(Transform::new(&grid, monitor)?),
                BallRelaxation::Shell => Smoother::Shells(Transform::new(&grid, monitor)?),
                BallRelaxation::Point => Smoother::Points,
            };
            let coarse = coarse.filter(|_| levels.len() + 1 < settings.levels);
            next = coarse.map(|cells| Grid::new(cells, grid.radius, grid.metric));
            let coarser = next.as_ref().map(|coarse| Coarser::new(&grid, coarse, symmetric)).transpose()?;
            levels.push(Level { spare: vec![0.0; grid.size()], grid, smoother, coarser });
        }
        Ok(Self { levels, schedule: Schedule { cycle: settings.cycle, sweeps: settings.sweeps, symmetric } })
    }
}

impl Coarser {
    fn new(fine: &Grid, coarse: &Grid, symmetric: bool) -> Result<Self, Failure> {
        let weights = |corners: usize, near: f64| {
            assemble::from_unordered_rows((fine.size(), coarse.size()), |index| {
                let place = fine.place(index).map(|number| number as isize);
                (0..corners).map(move |corner| {
                    let is_far = |d: usize| corner >> d & 1 == 1;
                    let towards = |d: usize| if is_far(d) { 2 * (place[d] % 2) - 1 } else { 0 };
                    let weight: f64 = (0..3).map(|d| if is_far(d) { 1.0 - near } else { near }).product();
                    (coarse.wrapped(std::array::from_fn(|d| place[d] / 2 + towards(d))), weight)
                })
            })
        };
        let interpolation = weights(8, 0.75)?;
        let restriction =
            if symmetric { assemble::transpose(&interpolation) } else { assemble::transpose(&weights(1, 1.0)?) };
        Ok(Self { interpolation, restriction, rhs: vec![0.0; coarse.size()], solution: vec![0.0; coarse.size()] })
    }
}

impl Level {
    fn relax(&mut self, colour: usize, b: &[f64], x: &mut [f64]) {
        let (grid, [shells, rings, count]) = (&self.grid, self.grid.cells);
        if let Smoother::Shells(transform) = &mut self.smoother {
            let shell = rings * count;
            let change = &mut self.spare[..(shells - colour).div_ceil(2) * shell];
            for_pieces(change, count, &|number, row| {
                let ring = (2 * (number / rings) + colour) * rings + number % rings;
                grid.visit_ring(ring, |cell| row[cell.place[2]] = b[cell.index] - cell.stiffness(x));
            });
            transform.solve_shells(colour, change);
            for (x, change) in x.chunks_mut(shell).skip(colour).step_by(2).zip(change.chunks(shell)) {
                vector::block_add_scaled(x, 1.0, change);
            }
        } else {
            grid.update(&mut self.spare, |cell, change| {
                let is_due = cell.place.iter().sum::<usize>() % 2 == colour;
                *change = if is_due { (b[cell.index] - cell.stiffness(x)) / cell.ring.coupling } else { 0.0 };
            });
            vector::add_scaled(x, 1.0, &self.spare);
        }
    }

    fn smooth(&mut self, sweeps: usize, colours: [usize; 2], b: &[f64], x: &mut [f64]) {
        (0..sweeps).flat_map(|_| colours).for_each(|colour| self.relax(colour, b, x));
    }

    /// Adds to x what the coarser levels make of its residual.
    fn correct(&mut self, below: &mut [Level], schedule: Schedule, b: &[f64], x: &mut [f64]) {
        let Some(Coarser { interpolation, restriction, rhs, solution }) = &mut self.coarser else { return };
        self.grid.residual(b, x, &mut self.spare);
        restriction.multiply_with(&self.spare, rhs, |_, _, sum| sum);
        vector::fill(solution, 0.0);
        (0..if schedule.cycle == Cycle::W { 2 } else { 1 }).for_each(|_| improve(below, schedule, rhs, solution));
        interpolation.multiply_with(solution, x, |_, x, change| x + change);
    }
}

fn improve(levels: &mut [Level], mut schedule: Schedule, b: &[f64], x: &mut [f64]) {
    let Some((level, below)) = levels.split_first_mut() else { return };
    if let Smoother::Exact(transform) = &mut level.smoother {
        return transform.apply(b, x);
    }
    if schedule.cycle == Cycle::Full {
        level.correct(below, schedule, b, x);
        schedule.cycle = Cycle::V;
    }
    level.smooth(schedule.sweeps, [0, 1], b, x);
    level.correct(below, schedule, b, x);
    level.smooth(schedule.sweeps, if schedule.symmetric { [1, 0] } else { [0, 1] }, b, x);
}

impl Preconditioner for Multigrid {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        vector::fill(z, 0.0);
        improve(&mut self.levels, self.schedule, r, z);
    }
}
