//! The linear system of one field's step, (1 / θΔt + A) δ = ∂u/∂t.

use super::Immersed;
use super::pressure::LEAST_REDUCTION;
use super::transport::Transport;
use crate::base::monitor::Monitor;
use crate::base::stop::{Failure, StopReason};
use crate::linalg::krylov::{Goal, Krylov, Stop};
use crate::linalg::precond::downwind::DownwindBoxes;
use crate::linalg::settings::Method;
use crate::linalg::vector;
use crate::models::flow::scheme::MomentumSolver;

pub(super) const SCHWARZ_RESTART: usize = 10;
const MOST_ITERATIONS: usize = 300;

enum Factors {
    InversePivots(Vec<f64>),
    Schwarz(DownwindBoxes),
}

/// The implicit part of one field's step.
pub(super) struct Implicit {
    krylov: Krylov,
    factors: Factors,
    /// The iterations and the residual.
    pub last_solve: (usize, f64),
}

impl Implicit {
    pub fn new(immersed: &Immersed, transport: &Transport) -> Self {
        let (mesh, size) = (&immersed.mesh, transport.unknowns.len());
        let (method, factors) = match immersed.problem.scheme.momentum {
            Some(MomentumSolver::Schwarz) => {
                let (along, is_reversed) = immersed.coefficients.stream_axis();
                let mut others = [(along + 1) % 3, (along + 2) % 3];
                others.sort_by_key(|&axis| std::cmp::Reverse(mesh.cells[axis]));
                let place = |row: usize| {
                    let at = mesh.locate(transport.unknowns.places[row] as usize);
                    [if is_reversed { mesh.cells[along] - at[along] } else { at[along] }, at[others[0]], at[others[1]]]
                };
                (Method::Gcr, Factors::Schwarz(DownwindBoxes::new(&transport.matrix, place)))
            }
            _ => (Method::Bicgstab, Factors::InversePivots(vec![0.0; size])),
        };
        Self { krylov: Krylov::new(method, size, SCHWARZ_RESTART), factors, last_solve: (0, 0.0) }
    }

    /// The tolerance applies to δ over `size`, the norm of a typical field.
    pub fn solve(
        &mut self,
        transport: &mut Transport,
        step: &Stride,
        size: f64,
        rate: &[f64],
        change: &mut [f64],
    ) -> Result<(), Failure> {
        transport.matrix.shift = (step.share * step.length).recip();
        let (matrix, Self { krylov, factors, .. }) = (&transport.matrix, &mut *self);
        let slack = (size * matrix.shift / vector::norm(rate)).max(1.0);
        let tolerance = (step.tolerance * slack).min(step.tolerance.max(LEAST_REDUCTION));
        let (goal, poll) = (Goal { tolerance, max_iterations: MOST_ITERATIONS }, &mut |_, _| step.monitor.poll());
        vector::fill(change, 0.0);
        let end = match factors {
            Factors::InversePivots(pivots) => {
                krylov.solve(matrix, &mut matrix.factorise(pivots), rate, change, goal, poll)
            }
            Factors::Schwarz(boxes) => krylov.solve(matrix, &mut boxes.factorise(matrix), rate, change, goal, poll),
        };
        self.last_solve = (end.iterations, end.relative_residual / slack);
        step.monitor.poll()?;
        if matches!(end.stop, Stop::Converged | Stop::AtRoundingLevel) || self.last_solve.1 <= step.tolerance.max(1e-12)
        {
            return Ok(());
        }
        let message =
            "Convection and diffusion could not be solved over so long a step. Use a shorter one, or a finer grid.";
        Err(Failure::new(StopReason::Diverged, message))
    }
}

pub(super) struct Stride<'m> {
    pub length: f64,
    /// θ.
    pub share: f64,
    pub tolerance: f64,
    pub monitor: &'m dyn Monitor,
}
