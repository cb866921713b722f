//! The layout of the matrix and the choice of its solver.

use crate::base::stop::Failure;
use crate::discretize::fluid::conditions::Kind;
use crate::discretize::fluid::domain::Domain;
use crate::discretize::fluid::linear::FlowSolver;
use crate::discretize::fluid::settings::Fluid;
use crate::discretize::taylor_hood::assembly::Layout;
use crate::linalg::precond::PreconditionerSettings;
use crate::linalg::precond::ilut::IlutSettings;
use crate::linalg::settings::Method;
use crate::models::flow_study::Study;
use crate::models::flow_study::settings::Plan;
use crate::stepping::settings::Mode;

/// Up to this many unknowns, in 2D and in 3D, `auto` factorises.
const MOST_FACTORISED: [f64; 2] = [2e6, 2.5e4];

/// Whether the components of the velocity meet in the matrix.
pub(super) fn layout(plan: &Plan, fluid: &Fluid) -> Layout {
    let is_newton = matches!(plan.mode, Mode::Steady(_)) && fluid.advection.is_none();
    let slips = fluid.conditions.iter().any(|condition| matches!(condition.kind, Kind::Slip));
    if is_newton || slips || fluid.transposed > 0.0 || fluid.grad_div > 0.0 { Layout::Coupled } else { Layout::Apart }
}

/// Those to try, in turn.
pub(super) fn preconditioners(plan: &Plan, dimension: usize, unknowns: f64) -> Vec<PreconditionerSettings> {
    use PreconditionerSettings::{Auto, Block, Direct, Ilut};
    match &plan.solver.preconditioner {
        Auto if plan.solver.method == Method::Direct || unknowns <= MOST_FACTORISED[dimension - 2] => vec![Direct],
        Auto => vec![Block, Ilut(IlutSettings::default()), Ilut(IlutSettings::fine()), Direct],
        given => vec![given.clone()],
    }
}

pub(super) fn of(Study { domain: Domain { space, fluid, .. }, plan, .. }: &Study) -> Result<FlowSolver, Failure> {
    let choices = preconditioners(plan, space.dimension, space.unknowns() as f64);
    FlowSolver::new(space, layout(plan, fluid), &plan.solver, choices)
}
