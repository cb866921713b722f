//! Newton's method on one stage.
//!
//! The stored derivative is exact but for the motion of the fluid's mesh. In a short step that matters little, so it is
//! added, as a difference within each Krylov step, only where the iteration needs it.

use super::equations::{Coupled, Stage, State};
use crate::base::monitor::Monitor;
use crate::base::point::dot;
use crate::base::stop::Failure;
use crate::discretize::fluid::linear::FlowSolver;
use crate::discretize::fluid::system::Equations;
use crate::discretize::taylor_hood::constraints::Constraints;
use crate::discretize::taylor_hood::local::Local;
use crate::linalg::vector;
use crate::stepping::newton::{Newton, Nonlinear};
use crate::stepping::settings::SteadySettings;

/// The corrections of a time step that take the mesh as standing still.
const QUICK_CORRECTIONS: usize = 3;
/// No more is asked of a linear solve than its derivative is worth: without the mesh's motion, and with it.
const USEFUL_REDUCTIONS: [f64; 2] = [1e-3, 1e-5];
/// Forces count as at least this share of the terms that cancel in them, so that rounding cannot look like an error.
const CANCELLATION: f64 = 1e-5;

pub(super) struct Iteration<'a> {
    stage: &'a Stage<'a>,
    constraints: &'a Constraints,
    solver: &'a mut FlowSolver,
    monitor: &'a dyn Monitor,
    tolerance: f64,
    /// Of the last residual.
    state: State,
    measure: f64,
    /// Of the rows, and the size of the forces in them.
    weights: Vec<f64>,
    forces: f64,
    corrections: usize,
    /// The unknowns at which the preconditioner was last built, if that was in this stage.
    anchor: Option<Vec<f64>>,
}

pub(super) struct Solved {
    pub state: State,
    pub corrections: usize,
    pub residual: f64,
}

impl<'a> Iteration<'a> {
    pub fn new(
        stage: &'a Stage<'a>,
        constraints: &'a Constraints,
        x: &[f64],
        solver: &'a mut FlowSolver,
        monitor: &'a dyn Monitor,
    ) -> Result<Self, Failure> {
        let state = stage.state(x)?;
        if solver.setups() == 0.0 {
            solver.system.assemble(&Coupled::new(stage, &state, constraints), true);
        }
        let weights = solver.scales();
        Ok(Self {
            stage,
            constraints,
            solver,
            monitor,
            tolerance: 0.0,
            state,
            measure: f64::NAN,
            weights,
            forces: 0.0,
            corrections: 0,
            anchor: None,
        })
    }

    /// `anchor` gets the unknowns of the last setup, if there was one.
    pub fn converge(
        mut self,
        settings: SteadySettings,
        anchor: &mut Option<Vec<f64>>,
        observe: &mut dyn FnMut(f64),
    ) -> Result<Solved, Failure> {
        let (mut x, monitor) = (self.state.x.clone(), self.monitor);
        self.tolerance = settings.tolerance;
        let end = Newton::solve_in_full_steps(settings, &mut self, &mut x, &mut |residual| {
            observe(residual);
            monitor.poll()
        });
        *anchor = self.anchor;
        end.map(|()| Solved { state: self.state, corrections: self.corrections, residual: self.measure })
    }

    /// The forces of the single cells, before they cancel at the nodes, in the norm of the residual.
    fn acting_forces(&self, equations: &Coupled) -> f64 {
        let (space, stage, weights) = (equations.space(), self.stage, &self.weights);
        let [squares] = space.integrate(&|cell| {
            let mut local = Local::default();
            equations.add_terms(cell, &mut local);
            let of_node = |(own, &node): (usize, &u32)| {
                let force = equations.constraints().nodes[node as usize]
                    .project(local.momentum.each_ref().map(|along| along[own]));
                dot(force, force) * weights[space.dimension * node as usize].powi(2)
            };
            [space.nodes(cell).iter().enumerate().map(of_node).sum()]
        });
        let mut terms = self.state.x.clone();
        for &node in &stage.study.solid.nodes {
            let own = terms[space.dimension * node..][..space.dimension].iter_mut().zip(stage.base[node]);
            own.for_each(|(term, base)| *term = term.abs() + base.abs() / stage.reach);
        }
        vector::update(&mut terms, &self.weights, |term, weight| term / weight);
        squares.sqrt() + CANCELLATION * vector::norm(&terms)
    }
}

impl Nonlinear for Iteration<'_> {
    fn residual(&mut self, x: &[f64], f: &mut [f64]) -> Result<f64, Failure> {
        if self.corrections > 0 {
            self.state = self.stage.state(x)?;
        }
        let equations = Coupled::new(self.stage, &self.state, self.constraints);
        self.solver.system.assemble(&equations, self.corrections == 0);
        vector::combine(f, &self.solver.system.right_side, &self.weights, |_, residual, weight| residual * weight);
        // A guess in time is near enough to tell the size of the forces.
        if self.corrections == 0 || self.stage.is_equilibrium() || self.corrections > QUICK_CORRECTIONS {
            self.forces = self.acting_forces(&equations);
        }
        let norm = vector::norm(f);
        self.measure = if norm == 0.0 { 0.0 } else { norm / self.forces.max(norm) };
        // A guess is corrected even if it passes, or errors within the tolerance would be extrapolated from step to step.
        Ok(if self.corrections == 0 && self.measure > 0.0 {
            self.measure.max(10.0 * self.tolerance)
        } else {
            self.measure
        })
    }

    fn correction(&mut self, _: &[f64], _: f64, reduction: f64, delta: &mut [f64]) -> Result<f64, Failure> {
        let mut equations = Coupled::new(self.stage, &self.state, self.constraints);
        if self.corrections > 0 {
            self.solver.system.assemble(&equations, true);
        }
        let is_whole = self.stage.is_equilibrium() || self.corrections >= QUICK_CORRECTIONS;
        let reduction =
            if equations.flow.is_some() { reduction.max(USEFUL_REDUCTIONS[usize::from(is_whole)]) } else { reduction };
        if is_whole {
            equations = equations.with_moving_mesh();
            self.solver.expect_change(self.measure > 1e-2);
        }
        let (right_side, setups) = (self.solver.system.right_side.clone(), self.solver.setups());
        delta.fill(0.0);
        let end = self.solver.solve(&equations, &right_side, delta, reduction, self.monitor);
        if self.solver.setups() > setups {
            self.anchor = Some(self.state.x.clone());
        }
        self.corrections += 1;
        let end = end?;
        if end.relative_residual > 0.5 || self.solver.is_spent {
            self.solver.judge(&end, reduction)?;
        }
        Ok(end.relative_residual)
    }
}
