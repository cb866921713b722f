//! Solves the flow's linear systems, and keeps a preconditioner for as long as that pays.
//!
//! It is built anew when a solve takes more iterations than the mean so far, with its setup counted in that mean.
//! Residuals are measured in the scaled rows, so a tolerance means the same in any units.

use std::time::Instant;

use super::inverses::{self, Reordered};
use super::system::{FlowSystem, RankOne};
use super::weak_form::WeakForm;
use crate::base::diagnostic::Diagnostic;
use crate::base::monitor::Monitor;
use crate::base::run::Run;
use crate::base::stop::{Failure, StopReason};
use crate::discretize::taylor_hood::assembly::Assembly;
use crate::discretize::taylor_hood::constraints::Constraints;
use crate::linalg::frontal::Frontal;
use crate::linalg::krylov::{Convergence, Goal, Krylov, Stop};
use crate::linalg::operator::Operator;
use crate::linalg::precond::ilut::IlutSettings;
use crate::linalg::precond::{Preconditioner, PreconditionerSettings};
use crate::linalg::settings::Method;
use crate::linalg::{SolverSettings, direct, vector};

pub(super) const QUANTITIES: [&str; 4] =
    ["linear_iterations", "preconditioner_setups", "preconditioner_seconds", "fill"];
/// Up to this many unknowns, in 2D and in 3D, `auto` factorises.
const MOST_FACTORISED: [f64; 2] = [2e6, 2.5e4];
/// The least restart under `auto`.
pub(super) const RESTART: usize = 60;
/// The iterations after which `auto` gives up `block`, and each later choice, over the cube root of the unknowns.
/// Incomplete factors need about that root where convection rules.
const PATIENCE: [f64; 2] = [3.0, 20.0];

pub(super) fn validate(settings: &SolverSettings, faults: &mut Vec<Diagnostic>) {
    if settings.method.needs_symmetry() || settings.method == Method::RestartedCg {
        let cause = format!(
            "`{}` needs a symmetric definite matrix, and a flow has none; use `gmres` or `bicgstab`",
            settings.method
        );
        faults.push(Diagnostic::new("solver.method", cause));
    } else if settings.preconditioner != PreconditionerSettings::Block || settings.method == Method::Direct {
        settings.validate(false, faults);
    }
}

/// The preconditioners to try, in turn.
pub(super) fn plan(settings: &SolverSettings, dimension: usize, unknowns: f64) -> Vec<PreconditionerSettings> {
    use PreconditionerSettings::{Auto, Block, Direct, Ilut};
    match &settings.preconditioner {
        Auto if settings.method == Method::Direct || unknowns <= MOST_FACTORISED[dimension - 2] => vec![Direct],
        Auto => vec![Block, Ilut(IlutSettings::default()), Ilut(IlutSettings::fine()), Direct],
        given => vec![given.clone()],
    }
}

/// What later solves depend on, beside the system that the preconditioner was built for.
#[derive(Clone, Copy, Default)]
pub(super) struct Ledger {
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

pub(super) struct FlowSolver {
    pub system: FlowSystem,
    pub ledger: Ledger,
    settings: SolverSettings,
    plan: Vec<PreconditionerSettings>,
    krylov: Krylov,
    built: Option<Built>,
    scalar: Option<Assembly>,
    setup_seconds: f64,
}

struct Built {
    inverse: Inverse,
    scales: Vec<f64>,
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
        constraints.project(z);
        self.corrections.iter().for_each(|(outlet, correction)| vector::add_scaled(z, -outlet.pressure(z), correction));
        constraints.project(z);
    }
}

fn fixed_nodes(form: &WeakForm) -> Vec<bool> {
    (0..form.domain.space.node_count()).map(|node| form.moment.boundary.constraints.is_fixed(node)).collect()
}

impl FlowSolver {
    pub fn new(domain: &super::domain::Domain) -> Result<Self, Failure> {
        let (mut settings, space) = (domain.problem.solver.clone(), &domain.space);
        let plan = plan(&settings, space.dimension, space.unknowns() as f64);
        if matches!(settings.method, Method::Auto | Method::Direct) {
            settings.method = if settings.preconditioner.varies() { Method::Fgmres } else { Method::Gmres };
            settings.restart = settings.restart.max(RESTART);
        }
        let (system, krylov) =
            (FlowSystem::new(domain)?, Krylov::with_settings(settings.method, space.unknowns(), &settings));
        Ok(Self {
            system,
            ledger: Ledger::default(),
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
        self.built.as_ref().map_or_else(|| self.system.scales(), |built| built.scales.clone())
    }

    /// For the system as it was last assembled, from `form`.
    pub fn build(&mut self, form: &WeakForm, monitor: &dyn Monitor) -> Result<(), Failure> {
        let (started, is_fixed, scales) = (Instant::now(), fixed_nodes(form), self.system.scales());
        let matrix = &self.system.assembly.matrix;
        let planned = self.built.take().filter(|old| old.is_fixed == is_fixed);
        let planned =
            planned.and_then(|old| if let Inverse::Frontal(frontal) = old.inverse { Some(frontal) } else { None });
        let inverse = match self.choice().clone() {
            PreconditionerSettings::Direct => {
                let is_new = planned.is_none();
                let mut frontal = planned.unwrap_or_else(|| Box::new(inverses::plan_fronts(form, &self.system)));
                if is_new && self.plan.len() > 1 {
                    direct::require_room(12.0 * frontal.entries() as f64, monitor)?;
                }
                frontal.factorise(matrix, &scales, monitor)?;
                Inverse::Frontal(frontal)
            }
            PreconditionerSettings::Block => {
                Inverse::Other(Box::new(inverses::block(form, &self.system, &mut self.scalar, monitor)?))
            }
            other => Inverse::Other(Box::new(Reordered::new(form, matrix, &scales, &other, monitor)?)),
        };
        let mut built = Built { inverse, scales, is_fixed, corrections: Vec::new() };
        for outlet in &self.system.outlets {
            let (mut flux, mut response) = (vec![0.0; matrix.rows()], vec![0.0; matrix.rows()]);
            outlet.add_to(&mut flux, 1.0);
            built.apply(&form.moment.boundary.constraints, &flux, &mut response);
            let stiffness = 1.0 + outlet.pressure(&response);
            vector::transform(&mut response, |z| z / stiffness);
            built.corrections.push((outlet.clone(), response));
        }
        self.built = Some(built);
        self.setup_seconds += started.elapsed().as_secs_f64();
        Ok(())
    }

    /// Assembles at `x` and solves the linear equations there, to a tolerance relative to their whole right side.
    /// `form` holds the same state as `x`.
    pub fn advance(
        &mut self,
        form: &WeakForm,
        x: &mut [f64],
        tolerance: f64,
        monitor: &dyn Monitor,
    ) -> Result<Convergence, Failure> {
        self.system.assemble(form, true);
        let (mut free, mut b) = (x.to_vec(), vec![0.0; x.len()]);
        form.moment.boundary.constraints.project(&mut free);
        self.system.apply(&free, &mut b);
        vector::add_scaled(&mut b, 1.0, &self.system.right_side);
        self.system.balance(&mut b);
        let start = free.clone();
        let end = self.solve(form, &b, &mut free, tolerance, monitor)?;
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

    /// Improves `x` for the system as it was last assembled, from `form`.
    pub fn solve(
        &mut self,
        form: &WeakForm,
        b: &[f64],
        x: &mut [f64],
        tolerance: f64,
        monitor: &dyn Monitor,
    ) -> Result<Convergence, Failure> {
        let (Ledger { solves, iterations, last_iterations, .. }, start) = (self.ledger, x.to_vec());
        let (cost, mut spent) = (self.cost(form.domain.space.dimension), 0);
        let mut is_kept = last_iterations * solves <= cost + iterations
            && last_iterations.is_finite()
            && self.built.as_ref().is_some_and(|built| built.is_fixed == fixed_nodes(form));
        loop {
            let has_next = (self.ledger.choice as usize) + 1 < self.plan.len();
            let patience = PATIENCE[usize::from(self.ledger.choice > 0.0)] * (x.len() as f64).cbrt();
            let mut allowed =
                (self.settings.max_iterations - spent).min(if has_next { patience as usize } else { usize::MAX });
            if is_kept {
                allowed = allowed.min((2.0 * last_iterations + cost) as usize);
            } else {
                if let Err(failure) = self.build(form, monitor) {
                    if !has_next || failure.reason == StopReason::Cancelled {
                        return Err(failure);
                    }
                    self.move_on(&format!("cannot be set up. {failure}"), monitor);
                    continue;
                }
                self.ledger = Ledger { solves: 0.0, iterations: 0.0, setups: self.ledger.setups + 1.0, ..self.ledger };
            }
            let end = self.iterate(form, b, x, Goal { tolerance, max_iterations: allowed }, monitor);
            monitor.poll()?;
            let (ledger, count) = (&mut self.ledger, end.iterations as f64);
            (ledger.solves, ledger.last_iterations, spent) = (ledger.solves + 1.0, count, spent + end.iterations);
            (ledger.iterations, ledger.total_iterations) = (ledger.iterations + count, ledger.total_iterations + count);
            let is_over =
                matches!(end.stop, Stop::Converged | Stop::AtRoundingLevel) || spent >= self.settings.max_iterations;
            if is_over || !(is_kept || has_next) {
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

    fn iterate(&mut self, form: &WeakForm, b: &[f64], x: &mut [f64], goal: Goal, monitor: &dyn Monitor) -> Convergence {
        let built = self.built.as_mut().expect("a preconditioner has been built");
        let (scales, mut work) = (built.scales.clone(), b.to_vec());
        vector::update(&mut work, &scales, |b, scale| b * scale);
        let (b, operator) = (work.clone(), ScaledRows { system: &self.system, scales: &scales });
        let mut preconditioner = ScaledInverse { built, constraints: &form.moment.boundary.constraints, work };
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
    scales: &'a [f64],
}

impl Operator for ScaledRows<'_> {
    fn apply(&self, x: &[f64], y: &mut [f64]) {
        self.system.apply(x, y);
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
