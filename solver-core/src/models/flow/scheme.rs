//! The key `scheme`.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::formula::{Compiler, Formula, Function};
use crate::linalg::embedded::Reuse;

/// The semi-implicit step has no sharp limit; far past this one its extrapolated flux means nothing.
const STABLE_SEMI_IMPLICIT_CFL: f64 = 20.0;

/// How the equations are discretised.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(super) struct Scheme {
    /// `central` conserves energy. `godunov` damps what the grid cannot resolve, and so does `upwind`, of first
    /// order, which also serves obstacles and temperature. `blended` mixes `central` and `upwind` by place.
    pub convection: Convection,
    /// `auto` is explicit as long as that does not shorten the steps much.
    pub viscosity: Viscosity,
    /// For `godunov`: how many times each step is done, each time with the newest pressure.
    #[schema(minimum = 1, maximum = 10)]
    pub passes: usize,
    /// For `blended`: the share of `upwind`, as a formula of place. It is clamped to lie from 0 to 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    upwind: Option<Formula>,
    /// How convection is stepped. Obstacles, temperature, `upwind` and `blended` take `semi_implicit`.
    #[serde(skip_serializing_if = "Option::is_none")]
    stepping: Option<ConvectionStepping>,
    /// For `semi_implicit`: the preconditioner of momentum and temperature. Default `ilu`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub momentum: Option<MomentumSolver>,
    /// For `semi_implicit`: what a pressure solve keeps to start later ones. Default `solutions`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reuse: Option<Reuse>,
    /// The divergence and the gradient beside an obstacle. Default `conservative`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pair: Option<OperatorPair>,
}

impl Default for Scheme {
    fn default() -> Self {
        Self {
            convection: Convection::Central,
            viscosity: Viscosity::Auto,
            passes: 1,
            upwind: None,
            stepping: None,
            momentum: None,
            reuse: None,
            pair: None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Convection {
    Central,
    Godunov,
    Upwind,
    Blended,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Viscosity {
    Auto,
    Explicit,
    CrankNicolson,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum ConvectionStepping {
    Explicit,
    SemiImplicit,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum MomentumSolver {
    Ilu,
    Schwarz,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum OperatorPair {
    Conservative,
    Symmetric,
    Unsymmetric,
}

impl Scheme {
    /// With `stepping` decided. `needs_cut_stencils` is for a case with obstacles or a temperature.
    pub fn resolved(&self, needs_cut_stencils: bool) -> Self {
        let is_needed = needs_cut_stencils || matches!(self.convection, Convection::Upwind | Convection::Blended);
        Self { stepping: is_needed.then_some(ConvectionStepping::SemiImplicit).or(self.stepping), ..self.clone() }
    }

    pub fn is_semi_implicit(&self) -> bool {
        self.stepping == Some(ConvectionStepping::SemiImplicit)
    }

    /// How far the stencils reach past the boundary.
    pub fn ghost_layers(&self) -> usize {
        if self.convection == Convection::Godunov { 2 } else { 1 }
    }

    /// The largest stable Δt Σ |u_d| / h_d.
    pub fn stable_cfl(&self) -> f64 {
        match self.convection {
            _ if self.is_semi_implicit() => STABLE_SEMI_IMPLICIT_CFL,
            Convection::Godunov => 1.0,
            _ => 1.7,
        }
    }

    pub fn default_cfl(&self) -> f64 {
        match self.convection {
            _ if self.is_semi_implicit() => 2.0,
            Convection::Godunov => 0.7,
            _ => 1.0,
        }
    }

    pub fn pair(&self) -> OperatorPair {
        self.pair.unwrap_or(OperatorPair::Conservative)
    }

    pub fn reuse(&self) -> Reuse {
        self.reuse.unwrap_or(Reuse::Solutions)
    }

    /// Checks the keys as `given` against this, their resolved form. Returns the share of upwinding.
    pub fn compile(&self, given: &Self, is_steady: bool, compiler: &mut Compiler) -> Function {
        let (is_semi_implicit, is_blended) = (self.is_semi_implicit(), self.convection == Convection::Blended);
        let has_steps = is_semi_implicit && !is_steady;
        let of_steps = "this belongs to a run in time with `semi_implicit` stepping";
        let cause = "obstacles, temperature and upwinding are stepped by `semi_implicit`";
        let faults = [
            (
                self.passes > 1 && self.convection != Convection::Godunov,
                "passes",
                "only the convection scheme `godunov` has passes".to_owned(),
            ),
            (self.stepping != given.stepping && given.stepping.is_some(), "stepping", cause.to_owned()),
            (
                is_semi_implicit && self.convection == Convection::Godunov,
                "convection",
                format!("{cause}, which has no `godunov`; use `central`, `blended` or `upwind`"),
            ),
            (
                is_semi_implicit && self.viscosity == Viscosity::Explicit,
                "viscosity",
                format!("{cause}, whose viscosity is implicit"),
            ),
            (
                is_blended && self.upwind.is_none(),
                "convection",
                "`blended` needs scheme.upwind, such as \"x - 2\"".to_owned(),
            ),
            (
                !is_blended && self.upwind.is_some(),
                "upwind",
                "this belongs to the convection scheme `blended`".to_owned(),
            ),
            (!has_steps && self.momentum.is_some(), "momentum", of_steps.to_owned()),
            (!has_steps && self.reuse.is_some(), "reuse", of_steps.to_owned()),
        ];
        for (_, key, message) in faults.into_iter().filter(|fault| fault.0) {
            compiler.fault(&format!("scheme.{key}"), message);
        }
        let uniform = Formula::Number(f64::from(u8::from(self.convection == Convection::Upwind)));
        let share = compiler.field("scheme.upwind", self.upwind.as_ref().unwrap_or(&uniform));
        if share.depends_on_time() {
            compiler.fault("scheme.upwind", "this cannot depend on t");
        }
        share
    }
}
