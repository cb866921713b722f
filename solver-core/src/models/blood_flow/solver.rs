//! Solves equations that are only a product, with a preconditioner made from their compact part.
//!
//! The preconditioner is built for each solve. That costs a few iterations, and leaves nothing for a checkpoint to keep.

use crate::base::monitor::{Monitor, Quiet};
use crate::base::stop::{Failure, StopReason};
use crate::linalg::block_csr::BlockCsr;
use crate::linalg::krylov::{Convergence, Goal, Krylov};
use crate::linalg::operator::Operator;
use crate::linalg::precond::block_multigrid::{BlockMultigrid, Hierarchy};
use crate::linalg::precond::ilut::IlutSettings;
use crate::linalg::precond::{Preconditioner, PreconditionerSettings, Setup};
use crate::linalg::settings::Method;
use crate::linalg::system::System;
use crate::linalg::{SolverSettings, vector};

/// The least restart under `auto`.
pub(super) const RESTART: usize = 60;
/// The iterations after which `auto` gives up a choice that is not its last.
const PATIENCE: usize = 600;
/// Below this residual, no other preconditioner would get further.
const ROUNDING: f64 = 1e-13;

/// A system in scaled rows.
pub(super) struct Linear<'a, const N: usize> {
    pub operator: &'a dyn Operator,
    pub scales: &'a [f64],
    /// Makes the compact part, in rows that are not scaled. It may leave out the last unknowns.
    pub compact: &'a dyn Fn() -> BlockCsr<N>,
    pub hierarchy: &'a Hierarchy,
    pub settings: &'a SolverSettings,
    pub monitor: &'a dyn Monitor,
}

struct ScaledInverse<'a> {
    inverse: Box<dyn Preconditioner + 'a>,
    size: usize,
    scales: &'a [f64],
    work: Vec<f64>,
}

impl Preconditioner for ScaledInverse<'_> {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        vector::combine(&mut self.work, r, self.scales, |_, r, scale| r / scale);
        self.inverse.apply(&self.work[..self.size], &mut z[..self.size]);
        z[self.size..].copy_from_slice(&self.work[self.size..]);
    }
}

impl<const N: usize> Linear<'_, N> {
    fn inverse(&self, choice: &PreconditionerSettings, method: Method) -> Result<ScaledInverse<'_>, Failure> {
        let compact = (self.compact)();
        let size = N * compact.nodes();
        let inverse: Box<dyn Preconditioner> = if *choice == PreconditionerSettings::Block {
            Box::new(BlockMultigrid::new(self.hierarchy, compact))
        } else {
            let system = System::Matrix(&compact.scalar(), None);
            choice.build(Setup { system, properties: &system.properties(), method, monitor: &Quiet(self.monitor) })?
        };
        Ok(ScaledInverse { inverse, size, scales: self.scales, work: vec![0.0; self.scales.len()] })
    }

    /// Improves x until the true residual is `tolerance` times b, or fails with the cause.
    pub fn solve(&self, b: &[f64], x: &mut [f64], tolerance: f64, choice: &mut f64) -> Result<Convergence, Failure> {
        let (end, solver) = self.approach(b, x, tolerance, choice)?;
        match end.explain(&solver, tolerance) {
            (StopReason::Converged, _) => Ok(end),
            (reason, message) => Err(Failure::new(reason, format!("The linear solve failed. {message}"))),
        }
    }

    /// The same with no verdict, and with the name of the solver. `choice` counts those that `auto` has given up.
    pub fn approach(
        &self,
        b: &[f64],
        x: &mut [f64],
        tolerance: f64,
        choice: &mut f64,
    ) -> Result<(Convergence, String), Failure> {
        use PreconditionerSettings::{Auto, Block, Direct, Ilut};
        let (mut settings, start, mut spent, monitor) = (self.settings.clone(), x.to_vec(), 0, self.monitor);
        let plan = match &settings.preconditioner {
            Auto if settings.method == Method::Direct => vec![Direct],
            Auto => vec![Block, Ilut(IlutSettings::fine())],
            given => vec![given.clone()],
        };
        if matches!(settings.method, Method::Auto | Method::Direct) {
            settings.method = if settings.preconditioner.varies() { Method::Fgmres } else { Method::Gmres };
            settings.restart = settings.restart.max(RESTART);
        }
        let mut krylov = Krylov::with_settings(settings.method, x.len(), &settings);
        loop {
            let (place, left) = ((*choice as usize).min(plan.len() - 1), settings.max_iterations - spent);
            let next = plan.get(place + 1);
            let goal = Goal { tolerance, max_iterations: if next.is_some() { left.min(PATIENCE) } else { left } };
            let mut inverse = self.inverse(&plan[place], settings.method)?;
            let end = krylov.solve(self.operator, &mut inverse, b, x, goal, &mut |_, _| monitor.poll());
            monitor.poll()?;
            spent += end.iterations;
            let (solver, residual) =
                (format!("{} with {}", settings.method, plan[place].name()), end.relative_residual);
            let is_final =
                residual <= tolerance.max(ROUNDING) || spent >= settings.max_iterations || end.iterations == 0;
            let Some(next) = next.filter(|_| !is_final) else {
                return Ok((Convergence { iterations: spent, ..end }, solver));
            };
            monitor.info(format!(
                "{solver} is at {residual:.1e} after {spent} iterations, so auto moves on to {}.",
                next.name()
            ));
            *choice += 1.0;
            if residual.is_nan() || residual >= 1.0 {
                x.copy_from_slice(&start);
            }
        }
    }
}
