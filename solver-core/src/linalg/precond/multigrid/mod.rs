//! Geometric multigrid on a box (Lou and Ferraro 1996): V-cycles and full cycles with red-black Gauss-Seidel.
//!
//! ```text
//! V:     relax;  x += P cycle(R (b - A x));  relax
//! full:  x = P full(R b);  V
//! ```
//! As a solver by itself the cycle is the paper's: linear P, and for R full weighting along a vertex
//! line and the sum over the children along a cell line. Under CG it must be symmetric, so R = Pᵀ
//! and the second relaxation takes the colours in reverse. See `coarsening` for the coarse levels.

mod coarsening;
mod transfer;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use self::coarsening::Coarsening;
use self::transfer::Transfer;
use super::Preconditioner;
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;
use crate::linalg::boxes::{BoxOperator, Coefficients};
use crate::linalg::dense::DenseSolver;
use crate::linalg::vector;

/// A level with at most this many unknowns is solved exactly.
const COARSEST: usize = 40;
/// In a W-cycle, a level with this many times fewer unknowns than the one above is visited twice.
const CHEAP_LEVEL: usize = 3;
/// In a V-cycle under CG, a level with this many times fewer gets one more sweep, which costs little.
const TINY_LEVEL: usize = 6;

/// The keys of `multigrid`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct MultigridSettings {
    /// `auto` is `v` for constant coefficients and `w` for variable ones.
    pub cycle: Cycle,
    /// Relaxation sweeps before the coarse correction, and again after it.
    #[schema(minimum = 1, maximum = 100)]
    pub sweeps: usize,
    /// The most levels. 1 is relaxation alone.
    #[schema(minimum = 1, maximum = 100)]
    pub levels: usize,
}

impl Default for MultigridSettings {
    fn default() -> Self {
        Self { cycle: Cycle::Auto, sweeps: 2, levels: 100 }
    }
}

/// The order in which the levels are visited.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cycle {
    Auto,
    V,
    W,
    Full,
}

pub(crate) struct Multigrid {
    levels: Vec<Level>,
    /// The solver of the last level, if that is small enough.
    exact: Option<DenseSolver>,
    /// The levels in use. A strong reaction makes the coarser ones needless.
    depth: usize,
    schedule: Schedule,
}

#[derive(Clone, Copy)]
struct Schedule {
    cycle: Cycle,
    sweeps: usize,
    symmetric: bool,
}

struct Level {
    operator: BoxOperator,
    spare: Vec<f64>,
    /// Absent on the last level.
    coarser: Option<Coarser>,
}

struct Coarser {
    transfer: Transfer,
    rhs: Vec<f64>,
    solution: Vec<f64>,
}

impl Multigrid {
    pub fn new(
        finest: &BoxOperator,
        settings: &MultigridSettings,
        symmetric: bool,
        monitor: &dyn Monitor,
    ) -> Result<Self, Failure> {
        let mut coarsening = Coarsening::new(finest);
        let mut levels: Vec<Level> = Vec::new();
        let mut next = Some(finest.clone());
        while let Some(operator) = next.take() {
            monitor.poll()?;
            let mut coarser = None;
            if operator.size() > COARSEST && levels.len() + 1 < settings.levels {
                next = coarsening.next(&operator);
                coarser = next.as_ref().map(|coarse| Coarser {
                    transfer: Transfer::new(&operator, coarse, symmetric),
                    rhs: vec![0.0; coarse.size()],
                    solution: vec![0.0; coarse.size()],
                });
            }
            levels.push(Level { spare: vec![0.0; operator.size()], operator, coarser });
        }
        let cycle = match (settings.cycle, &finest.coefficients) {
            (Cycle::Auto, Coefficients::Constant { .. }) => Cycle::V,
            (Cycle::Auto, Coefficients::Variable { .. }) => Cycle::W,
            (given, _) => given,
        };
        let mut multigrid =
            Self { depth: 0, levels, exact: None, schedule: Schedule { cycle, sweeps: settings.sweeps, symmetric } };
        multigrid.prepare_last_level()?;
        Ok(multigrid)
    }

    /// Changes a constant reaction without a new setup.
    pub fn set_reaction(&mut self, value: f64) -> Result<(), Failure> {
        for level in &mut self.levels {
            if let Coefficients::Constant { reaction, .. } = &mut level.operator.coefficients {
                *reaction = value;
            }
        }
        self.prepare_last_level()
    }

    fn prepare_last_level(&mut self) -> Result<(), Failure> {
        let needs_no_correction = |level: &Level| match level.operator.coefficients {
            Coefficients::Constant { diffusion, reaction } => {
                let largest = |line: usize| vector::max_abs(&level.operator.lines[line].links);
                reaction > (0..3).map(|line| diffusion[line] * largest(line).powi(2)).sum::<f64>()
            }
            Coefficients::Variable { .. } => false,
        };
        self.depth = self.levels.iter().position(needs_no_correction).map_or(self.levels.len(), |last| last + 1);
        let last = &self.levels[self.depth - 1].operator;
        self.exact = None;
        if last.size() <= COARSEST {
            // The null vector of a singular operator is exact on every level, so only the elimination rounds.
            self.exact = Some(DenseSolver::new(&last.matrix()?, if last.is_singular() { 1e-13 } else { 0.0 }));
        }
        Ok(())
    }
}

impl Schedule {
    /// Improves x, or computes it from zero.
    fn cycle(self, levels: &mut [Level], exact: &mut Option<DenseSolver>, b: &[f64], x: &mut [f64], from_zero: bool) {
        let [Level { operator, spare, coarser }, below @ ..] = levels else { unreachable!("there is a level") };
        if let (true, Some(exact)) = (below.is_empty(), &mut *exact) {
            return exact.solve(b, x);
        }
        // Each sweep moves the iterate to the other array, and an even number brings it back to x.
        let (mut current, mut other) = (x, &mut spare[..]);
        for sweep in 0..self.sweeps {
            operator.relax(b, (sweep > 0 || !from_zero).then_some(&*current), other, 0);
            (current, other) = (other, current);
        }
        if let (Some(Coarser { transfer, rhs, solution }), false) = (coarser, below.is_empty()) {
            operator.residual_of_sweep(b, current, other);
            transfer.restrict(other, rhs);
            let is_tiny = self.symmetric && self.cycle == Cycle::V && TINY_LEVEL * rhs.len() < b.len();
            Self { sweeps: self.sweeps + usize::from(is_tiny), ..self }.cycle(below, exact, rhs, solution, true);
            if self.cycle == Cycle::W && below.len() > 1 && CHEAP_LEVEL * rhs.len() < b.len() {
                self.cycle(below, exact, rhs, solution, false);
            }
            transfer.add_prolonged(solution, current);
        }
        for _ in 0..self.sweeps {
            operator.relax(b, Some(current), other, usize::from(self.symmetric));
            (current, other) = (other, current);
        }
    }

    fn full_cycle(self, levels: &mut [Level], exact: &mut Option<DenseSolver>, b: &[f64], x: &mut [f64]) {
        vector::fill(x, 0.0);
        if let [Level { coarser: Some(Coarser { transfer, rhs, solution }), .. }, below @ ..] = levels
            && !below.is_empty()
        {
            transfer.restrict(b, rhs);
            self.full_cycle(below, exact, rhs, solution);
            transfer.add_prolonged(solution, x);
        }
        self.cycle(levels, exact, b, x, false);
    }
}

impl Preconditioner for Multigrid {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let levels = &mut self.levels[..self.depth];
        match self.schedule.cycle {
            Cycle::Full => self.schedule.full_cycle(levels, &mut self.exact, r, z),
            _ => self.schedule.cycle(levels, &mut self.exact, r, z, true),
        }
    }

    fn hierarchy(&self) -> Vec<(usize, usize)> {
        self.levels[..self.depth].iter().map(|level| (level.operator.size(), 7 * level.operator.size())).collect()
    }
}
