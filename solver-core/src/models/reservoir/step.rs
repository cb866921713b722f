//! One step of backward Euler as a problem for the Newton loop.
//!
//! The step is solved when two errors are small for every component: the largest in a cell, as a share of its pore
//! volume, and their sum over the reservoir, against what the balance of the whole run allows.

use super::balance::Allowance;
use super::conditions::Conditions;
use super::damping::Damping;
use super::equations::Equations;
use super::fluid::PHASE_NAMES;
use super::grid::Grid;
use super::linear::LinearSolver;
use super::medium::Medium;
use super::settings::NewtonSettings;
use super::survey::Survey;
use super::wells::Bore;
use crate::base::monitor::{Event, Monitor, Sample};
use crate::base::stop::Failure;
use crate::stepping::newton::Nonlinear;
use crate::stepping::time::Clock;

pub(super) struct Step<'a, 's> {
    pub medium: &'a Medium,
    pub keys: &'a NewtonSettings,
    pub start: &'a Survey,
    pub ceilings: &'a [f64],
    pub allowance: Allowance,
    pub length: f64,
    /// At the step's end.
    pub clock: Clock,
    pub bores: &'a mut [Bore],
    /// The wells of the whole schedule.
    pub wells: usize,
    pub equations: &'a mut dyn Equations,
    pub solver: &'a mut LinearSolver<'s>,
    pub monitor: &'a dyn Monitor,
    pub tally: Tally,
}

#[derive(Default)]
pub(super) struct Tally {
    pub newton_iterations: usize,
    pub linear_iterations: usize,
    /// Where the largest error is: the cell and the component.
    worst: (usize, usize),
    damping: Damping,
}

impl Step<'_, '_> {
    fn report(&self, series: &str, iteration: usize, value: f64) {
        let sample =
            Sample { step: self.clock.step, time: self.clock.time, ..Sample::at_iteration(series, iteration, value) };
        self.monitor.report(Event::Residual(sample));
    }

    /// The larger of the two errors, with that of the sum scaled to the tolerance of the other.
    fn measure(&mut self, f: &[f64]) -> f64 {
        let (components, mut sums, mut largest) = (&self.medium.components, [0.0; 3], 0.0);
        for (cell, (f, rock)) in f.chunks_exact(components.len()).zip(&self.medium.cells).enumerate() {
            for (&f, &phase) in f.iter().zip(components) {
                sums[phase] += f;
                if f.abs() > largest * rock.pore_volume {
                    (largest, self.tally.worst) = (f.abs() / rock.pore_volume, (cell, phase));
                }
            }
        }
        self.tally.damping.note_error(self.length * largest);
        let of_sum = |phase: usize| {
            let allowed = self.allowance[phase][usize::from(sums[phase] > 0.0)] * self.start.scales[phase];
            self.keys.tolerance * sums[phase].abs() / allowed
        };
        if sums.iter().all(|sum| sum.is_finite()) {
            self.length * (0..3).map(of_sum).fold(largest, f64::max)
        } else {
            f64::NAN
        }
    }

    pub fn describe_worst(&self, grid: &Grid) -> String {
        format!(
            "The largest error is that of the {} in {}.",
            PHASE_NAMES[self.tally.worst.1],
            grid.describe(self.tally.worst.0)
        )
    }
}

impl Nonlinear for Step<'_, '_> {
    fn residual(&mut self, x: &[f64], f: &mut [f64]) -> Result<f64, Failure> {
        self.monitor.poll()?;
        let (medium, equations) = (self.medium, &mut *self.equations);
        let conditions = Conditions { medium, x, ceilings: self.ceilings, scales: self.start.scales };
        equations.assemble(&conditions, &self.start.amounts, self.length, f);
        let (size, mut closed) = (medium.components.len(), vec![true; self.wells]);
        for bore in self.bores.iter_mut() {
            bore.solve(&conditions, &mut |cell, rates| {
                f[size * cell..].iter_mut().zip(&medium.components).for_each(|(f, &phase)| *f -= rates[phase]);
            });
            bore.linearise(&conditions, &|cell| self.tally.damping.held_back(cell), &mut |row, column, block| {
                equations.add(row, column, block)
            });
            closed[bore.number] = false;
        }
        for node in (medium.cells.len()..).zip(closed).filter(|well| well.1).map(|well| well.0) {
            equations.add(node, node, &[[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]);
        }
        let measure = self.measure(f);
        self.report("newton", self.tally.newton_iterations, measure);
        // However slow the wells are, the step is solved at least once.
        Ok(if self.tally.newton_iterations == 0 && measure <= self.keys.tolerance {
            2.0 * self.keys.tolerance
        } else {
            measure
        })
    }

    fn correction(&mut self, f: &[f64], _shift: f64, _reduction: f64, delta: &mut [f64]) -> Result<f64, Failure> {
        let end = self.solver.solve(self.equations, f, delta, self.monitor)?;
        self.tally.newton_iterations += 1;
        self.tally.linear_iterations += end.iterations;
        self.report("linear", self.tally.linear_iterations, end.relative_residual);
        self.solver.judge(&end).map(|()| end.relative_residual)
    }

    fn update(&mut self, x: &mut [f64], delta: &[f64]) {
        self.tally.damping.update(self.medium, self.ceilings, self.keys.max_saturation_change, x, delta);
    }
}
