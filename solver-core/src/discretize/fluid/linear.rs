//! Solves the flow's linear systems, and keeps a preconditioner for as long as that pays.
//!
//! It is built anew when a solve takes more iterations than the mean so far, with its setup counted in that mean.
//! Residuals are measured in the scaled rows, so a tolerance means the same in any units.

use std::sync::Arc;
use std::time::Instant;

use super::inverses::{self, Reordered};
use super::system::{Equations, FlowSystem, RankOne};
use crate::base::diagnostic::Diagnostic;
use crate::base::monitor::Monitor;
use crate::base::run::Run;
use crate::base::stop::{Failure, StopReason};
use crate::discretize::taylor_hood::assembly::{Assembly, Layout};
use crate::discretize::taylor_hood::constraints::Constraints;
use crate::discretize::taylor_hood::space::Space;
use crate::linalg::frontal::Frontal;
use crate::linalg::krylov::{Convergence, Goal, Krylov, Stop};
use crate::linalg::operator::Operator;
use crate::linalg::precond::{Preconditioner, PreconditionerSettings};
use crate::linalg::settings::Method;
use crate::linalg::{SolverSettings, direct, vector};

pub(crate) const QUANTITIES: [&str; 4] =
    ["linear_iterations", "preconditioner_setups", "preconditioner_seconds", "fill"];
/// The least restart under `auto`.
pub(crate) const RESTART: usize = 60;
/// The iterations after which `auto` gives up `block`, and each later choice, over the cube root of the unknowns.
/// Incomplete factors need about that root where convection rules.
const PATIENCE: [f64; 2] = [3.0, 20.0];

pub(crate) fn validate(settings: &SolverSettings, faults: &mut Vec<Diagnostic>) {
    if settings.method.needs_symmetry() || settings.method == Method::RestartedCg {
        let cause = format!(
            "`{}` needs a symmetric definite matrix, and a flow has none; use `gmres` or `bicgstab`",
            settings.method
        );
        faults.push(Diagnostic::new("solver.method", cause));
    } else if settings.preconditioner == PreconditionerSettings::Block && settings.method != Method::Direct {
        // Only a flow offers `block`, and it goes with every method that is left.
        SolverSettings { preconditioner: PreconditionerSettings::Jacobi, ..settings.clone() }.validate(false, faults);
    } else {
        settings.validate(false, faults);
    }
}

/// What later solves depend on, beside the system that the preconditioner was built for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Ledger {
    choice: f64,
    /// Since the last setup.
    solves: f64,
    iterations: f64,
    last_iterations: f64,
    total_iterations: f64,
    setups: f64,
}

impl Ledger {
    pub fn state(&mut self) -> [&mut [f64]; 6] {
        let Self { choice, solves, iterations, last_iterations, total_iterations, setups } = self;
        [choice, solves, iterations, last_iterations, total_iterations, setups].map(std::slice::from_mut)
    }
}

pub(crate) struct FlowSolver {
    pub system: FlowSystem,
    pub ledger: Ledger,
    /// Whether the last solve used up solver.max_iterations.
    pub is_spent: bool,
    settings: SolverSettings,
    plan: Vec<PreconditionerSettings>,
    krylov: Krylov,
    built: Option<Built>,
    scalar: Option<Assembly>,
    setup_seconds: f64,
}

struct Built {
    inverse: Inverse,
    scales: Arc<[f64]>,
    is_fixed: Vec<bool>,
    /// For each outlet, the correction of Sherman and Morrison (1950): z -= vector R nᵀ z.
    corrections: Vec<(RankOne, Vec<f64>)>,
}

enum Inverse {
    Frontal(Box<Frontal>),
    Other(Box<dyn Preconditioner>),
}

impl Built {
    fn apply(&mut self, constraints: &Constraints, r: &[f64], z: &mut [f64]) {
        match &mut self.inverse {
            Inverse::Frontal(frontal) => frontal.apply(r, z),
            Inverse::Other(other) => other.apply(r, z),
        }
        self.corrections.iter().for_each(|(outlet, correction)| vector::add_scaled(z, -outlet.pressure(z), correction));
        constraints.project(z);
    }
}

fn fixed_nodes(equations: &dyn Equations) -> impl Iterator<Item = bool> {
    let constraints = equations.constraints();
    (0..constraints.nodes.len()).map(|node| constraints.is_fixed(node))
}

impl FlowSolver {
    /// `plan` has the preconditioners to try, in turn.
    pub fn new(
        space: &Space,
        layout: Layout,
        settings: &SolverSettings,
        plan: Vec<PreconditionerSettings>,
    ) -> Result<Self, Failure> {
        let mut settings = settings.clone();
        if matches!(settings.method, Method::Auto | Method::Direct) {
            settings.method = if settings.preconditioner.varies() { Method::Fgmres } else { Method::Gmres };
            settings.restart = settings.restart.max(RESTART);
        }
        let (system, krylov) =
            (FlowSystem::new(space, layout)?, Krylov::with_settings(settings.method, space.unknowns(), &settings));
        Ok(Self {
            system,
            ledger: Ledger::default(),
            is_spent: false,
            settings,
            plan,
            krylov,
            built: None,
            scalar: None,
            setup_seconds: 0.0,
        })
    }

    fn choice(&self) -> &PreconditionerSettings {
        &self.plan[(self.ledger.choice as usize).min(self.plan.len() - 1)]
    }

    pub fn describe(&self) -> String {
        format!("{} with {}", self.settings.method, self.choice().name())
    }

    /// A setup, in iterations.
    fn cost(&self, dimension: usize) -> f64 {
        match self.choice() {
            PreconditionerSettings::Direct => [15.0, 40.0][dimension - 2],
            PreconditionerSettings::Block => 25.0,
            _ => 150.0,
        }
    }

    /// After a checkpoint has been restored: whether [`Self::build`] must be given the system of the last setup.
    pub fn awaits_setup(&self) -> bool {
        self.built.is_none() && self.ledger.setups > 0.0
    }

    pub fn setups(&self) -> f64 {
        self.ledger.setups
    }

    pub fn forget(&mut self) {
        self.built = None;
    }

    /// Asks for a new setup where that is cheap, since the matrix has changed much.
    pub fn expect_change(&mut self, is_large: bool) {
        if is_large || *self.choice() == PreconditionerSettings::Block {
            self.ledger.last_iterations = f64::INFINITY;
        }
    }

    /// The scales of the rows at the last setup.
    pub fn scales(&self) -> Vec<f64> {
        self.built.as_ref().map_or_else(|| self.system.scales(), |built| built.scales.to_vec())
    }

    /// For the system as it was last assembled, from `equations`.
    pub fn build(&mut self, equations: &dyn Equations, monitor: &dyn Monitor) -> Result<(), Failure> {
        let (started, is_fixed, scales) =
            (Instant::now(), fixed_nodes(equations).collect::<Vec<_>>(), self.system.scales());
        let matrix = &self.system.assembly.matrix;
        let planned = self.built.take().filter(|old| old.is_fixed == is_fixed);
        let planned =
            planned.and_then(|old| if let Inverse::Frontal(frontal) = old.inverse { Some(frontal) } else { None });
        let inverse = match self.choice().clone() {
            PreconditionerSettings::Direct => {
                let is_new = planned.is_none();
                let mut frontal = planned.unwrap_or_else(|| Box::new(inverses::plan_fronts(equations, &self.system)));
                if is_new && self.plan.len() > 1 {
                    direct::require_room(12.0 * frontal.entries() as f64, monitor)?;
                }
                frontal.factorise(matrix, &scales, monitor)?;
                Inverse::Frontal(frontal)
            }
            PreconditionerSettings::Block => {
                let flow = equations.flow().ok_or_else(|| Failure::invalid("`block` needs a flow."))?;
                Inverse::Other(Box::new(inverses::block(flow, &self.system, &mut self.scalar, monitor)?))
            }
            other => Inverse::Other(Box::new(Reordered::new(equations, matrix, &scales, &other, monitor)?)),
        };
        let mut built = Built { inverse, scales: scales.into(), is_fixed, corrections: Vec::new() };
        for outlet in &self.system.outlets {
            let (mut flux, mut response) = (vec![0.0; matrix.rows()], vec![0.0; matrix.rows()]);
            outlet.add_to(&mut flux, 1.0);
            built.apply(equations.constraints(), &flux, &mut response);
            let stiffness = 1.0 + outlet.pressure(&response);
            vector::transform(&mut response, |z| z / stiffness);
            built.corrections.push((outlet.clone(), response));
        }
        self.built = Some(built);
        self.setup_seconds += started.elapsed().as_secs_f64();
        Ok(())
    }

    /// Whether the symmetric part of the matrix, as it was last assembled, is positive definite. Only factors can tell.
    pub fn is_definite(&mut self, equations: &dyn Equations, monitor: &dyn Monitor) -> Result<Option<bool>, Failure> {
        if self.built.is_none() && *self.choice() == PreconditionerSettings::Direct {
            self.build(equations, monitor)?;
        }
        let Some(Built { inverse: Inverse::Frontal(frontal), scales, .. }) = &mut self.built else { return Ok(None) };
        frontal.factorise_and_examine(&self.system.assembly.matrix, scales, monitor).map(Some)
    }

    /// Assembles at `x` and solves the linear equations there, to a tolerance relative to their whole right side.
    /// `equations` hold the same state as `x`.
    pub fn advance(
        &mut self,
        equations: &dyn Equations,
        x: &mut [f64],
        tolerance: f64,
        monitor: &dyn Monitor,
    ) -> Result<Convergence, Failure> {
        self.system.assemble(equations, true);
        let (mut free, mut b) = (x.to_vec(), vec![0.0; x.len()]);
        equations.constraints().project(&mut free);
        self.system.apply(&free, &mut b);
        vector::add_scaled(&mut b, 1.0, &self.system.right_side);
        self.system.balance(&mut b);
        let start = free.clone();
        let end = self.solve(equations, &b, &mut free, tolerance, monitor)?;
        vector::combine(x, &start, &free, |x, start, free| (x - start) + free);
        self.system.level_pressure(x);
        Ok(end)
    }

    /// The failure that a solve is, if it is one.
    pub fn judge(&self, end: &Convergence, tolerance: f64) -> Result<(), Failure> {
        let (reason, message) = end.explain(&self.describe(), tolerance);
        if reason.is_success() {
            Ok(())
        } else {
            Err(Failure::new(reason, format!("The linear solve failed. {message}")))
        }
    }

    /// Improves `x` for the system as it was last assembled, from `equations`.
    pub fn solve(
        &mut self,
        equations: &dyn Equations,
        b: &[f64],
        x: &mut [f64],
        tolerance: f64,
        monitor: &dyn Monitor,
    ) -> Result<Convergence, Failure> {
        let (Ledger { solves, iterations, last_iterations, .. }, start) = (self.ledger, x.to_vec());
        let (cost, mut spent) = (self.cost(equations.space().dimension), 0);
        let mut is_kept = last_iterations * solves <= cost + iterations
            && last_iterations.is_finite()
            && self.built.as_ref().is_some_and(|built| fixed_nodes(equations).eq(built.is_fixed.iter().copied()));
        loop {
            let has_next = (self.ledger.choice as usize) + 1 < self.plan.len();
            let patience =
                PATIENCE[usize::from(*self.choice() != PreconditionerSettings::Block)] * (x.len() as f64).cbrt();
            let mut allowed =
                (self.settings.max_iterations - spent).min(if has_next { patience as usize } else { usize::MAX });
            if is_kept {
                allowed = allowed.min((2.0 * last_iterations + cost) as usize);
            } else {
                if let Err(failure) = self.build(equations, monitor) {
                    if !has_next || failure.reason == StopReason::Cancelled {
                        return Err(failure);
                    }
                    self.move_on(&format!("cannot be set up. {failure}"), monitor);
                    continue;
                }
                self.ledger = Ledger { solves: 0.0, iterations: 0.0, setups: self.ledger.setups + 1.0, ..self.ledger };
            }
            let end = self.iterate(equations, b, x, Goal { tolerance, max_iterations: allowed }, monitor);
            monitor.poll()?;
            let (ledger, count) = (&mut self.ledger, end.iterations as f64);
            (ledger.solves, ledger.last_iterations, spent) = (ledger.solves + 1.0, count, spent + end.iterations);
            (ledger.iterations, ledger.total_iterations) = (ledger.iterations + count, ledger.total_iterations + count);
            let is_solved = matches!(end.stop, Stop::Converged | Stop::AtRoundingLevel);
            self.is_spent = !is_solved && spent >= self.settings.max_iterations;
            if is_solved || self.is_spent || !(is_kept || has_next) {
                return Ok(Convergence { iterations: spent, ..end });
            } else if !std::mem::take(&mut is_kept) {
                self.move_on(
                    &format!("is at {:.1e} after {} iterations.", end.relative_residual, end.iterations),
                    monitor,
                );
            }
            if end.stop != Stop::IterationLimit {
                vector::copy(x, &start);
            }
        }
    }

    fn move_on(&mut self, cause: &str, monitor: &dyn Monitor) {
        let before = self.describe();
        self.ledger.choice += 1.0;
        monitor.info(format!("{before} {cause} So auto moves on to {}.", self.describe()));
    }

    fn iterate(
        &mut self,
        equations: &dyn Equations,
        b: &[f64],
        x: &mut [f64],
        goal: Goal,
        monitor: &dyn Monitor,
    ) -> Convergence {
        let built = self.built.as_mut().expect("a preconditioner has been built");
        let (scales, mut work) = (built.scales.clone(), b.to_vec());
        vector::update(&mut work, &scales, |b, scale| b * scale);
        let (b, operator) = (work.clone(), ScaledRows { system: &self.system, equations, scales: &scales });
        let mut preconditioner = ScaledInverse { built, constraints: equations.constraints(), work };
        self.krylov.solve(&operator, &mut preconditioner, &b, x, goal, &mut |_, _| monitor.poll())
    }

    pub fn record(&self, run: &mut Run) {
        run.record(QUANTITIES[0], self.ledger.total_iterations as u64);
        run.record(QUANTITIES[1], self.ledger.setups as u64);
        run.record(QUANTITIES[2], self.setup_seconds);
        match self.built.as_ref().map(|built| &built.inverse) {
            Some(Inverse::Frontal(frontal)) => {
                run.record("fill", frontal.entries() as f64 / self.system.assembly.matrix.stored() as f64)
            }
            Some(Inverse::Other(other)) => other
                .figures()
                .into_iter()
                .filter(|figure| figure.0 == "fill")
                .for_each(|(name, value)| run.record(name, value)),
            None => {}
        }
    }
}

struct ScaledRows<'a> {
    system: &'a FlowSystem,
    equations: &'a dyn Equations,
    scales: &'a [f64],
}

impl Operator for ScaledRows<'_> {
    fn apply(&self, x: &[f64], y: &mut [f64]) {
        self.system.apply(x, y);
        self.equations.add_unstored(x, y);
        vector::update(y, self.scales, |y, scale| y * scale);
    }

    fn apply_absolute(&self, x: &[f64], y: &mut [f64]) {
        self.system.apply_absolute(x, y);
        vector::update(y, self.scales, |y, scale| y * scale);
    }
}

struct ScaledInverse<'a> {
    built: &'a mut Built,
    constraints: &'a Constraints,
    work: Vec<f64>,
}

impl Preconditioner for ScaledInverse<'_> {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        vector::combine(&mut self.work, r, &self.built.scales, |_, r, scale| r / scale);
        self.built.apply(self.constraints, &self.work, z);
    }
}
