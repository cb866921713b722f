//! The keys that `blood-flow` has beside those of `mesh-flow`, and the case that they compile to.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::adapt::{AdaptSettings, Adaptation};
use super::boundary::Weights;
use super::clot::Clot;
use super::clot::settings::ClotSettings;
use super::results::TABLES;
use crate::base::diagnostic::{Diagnostic, suggest};
use crate::base::formula::{Compiler, Formula};
use crate::discretize::fluid::conditions::MeshCondition;
use crate::models::flow_study::settings::{FlowKeys, ViscousForm};
use crate::stepping::settings::TimeScheme;

/// Blood flow and clotting by finite volumes, on a mesh that moves and adapts. A research model, not a clinical tool.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct BloodFlow {
    #[serde(flatten)]
    pub(super) flow: FlowKeys,
    /// The weights of the general condition, by the names in `boundary`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    mixed: BTreeMap<String, MixedSettings>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) adapt: Option<AdaptSettings>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) clot: Option<ClotSettings>,
    /// The run begins with a step of at most this length, and doubles it up to `time.step`.
    #[serde(skip_serializing_if = "Option::is_none")]
    first_step: Option<Formula>,
}

/// α (u - w) + β (stress n - t) = 0, with the velocity w and the traction t that the boundary's type gives.
#[derive(Serialize, Deserialize, ToSchema)]
struct MixedSettings {
    /// Along the normal, and along the boundary.
    #[schema(min_items = 2, max_items = 2)]
    alpha: Vec<Formula>,
    /// The same. The first is 0 where the type holds the velocity, and positive where it is open.
    #[schema(min_items = 2, max_items = 2)]
    beta: Vec<Formula>,
}

/// What the case asks for beside its flow.
pub(super) struct Extras {
    pub mixed: BTreeMap<String, Weights>,
    pub adaptation: Option<Adaptation>,
    pub clot: Option<Clot>,
    pub first_step: Option<f64>,
}

impl BloodFlow {
    pub(super) fn fill_in_defaults(&mut self) {
        if let Some(clot) = &self.clot {
            self.flow.scheme.time.get_or_insert(TimeScheme::Euler);
            if matches!(clot, ClotSettings::Drift(_)) {
                self.flow.scheme.viscous.get_or_insert(ViscousForm::Stress);
            }
        }
        self.flow.fill_in_defaults();
    }

    /// The faults of the flow's own keys are left out.
    pub(super) fn extras(&self, dimension: usize) -> Result<Extras, Vec<Diagnostic>> {
        let (flow, mut compiler) = (&self.flow, self.flow.compiler(dimension));
        if self.clot.is_some() && flow.time.is_none() {
            compiler.fault("clot", "a clot has no steady state; run in time");
        } else if self.clot.is_some() && flow.scheme.time == Some(TimeScheme::Bdf2) {
            compiler.fault("scheme.time", "a clot needs `euler`, which keeps what the blood carries within its bounds");
        }
        if self.first_step.is_some() && flow.time.is_none() {
            compiler.fault("first_step", "a steady solve has no steps");
        }
        for (index, probe) in flow.probe.iter().enumerate() {
            if TABLES.iter().any(|stem| stem.eq_ignore_ascii_case(&probe.name)) {
                compiler.fault(
                    &format!("probe[{index}].name"),
                    format!("another file is already called {}.csv", probe.name),
                );
            }
        }
        let mut weights =
            |(name, keys): (&String, &MixedSettings)| (name.clone(), keys.compile(name, &flow.boundary, &mut compiler));
        let extras = Extras {
            mixed: self.mixed.iter().map(&mut weights).collect(),
            adaptation: self.adapt.as_ref().map(|adapt| adapt.compile(&mut compiler)),
            clot: self.clot.as_ref().map(|clot| clot.compile(&mut compiler)),
            first_step: self.first_step.as_ref().map(|step| compiler.positive("first_step", step)),
        };
        compiler.finish(extras)
    }
}

impl MixedSettings {
    fn compile(&self, name: &str, boundary: &BTreeMap<String, MeshCondition>, compiler: &mut Compiler) -> Weights {
        let path = format!("mixed.{name}");
        let mut pair = |key: &str, given: &[Formula]| {
            [0, 1].map(|k| compiler.not_negative(&format!("{path}.{key}[{k}]"), given.get(k)))
        };
        let (alpha, beta) = (pair("alpha", &self.alpha), pair("beta", &self.beta));
        let is_held = |condition: &MeshCondition| {
            matches!(condition, MeshCondition::Wall { .. } | MeshCondition::Slip | MeshCondition::Inflow { .. })
        };
        let cause = match boundary.get(name).map(is_held) {
            _ if compiler.has_fault(&path) => None,
            None if boundary.is_empty() => Some("`boundary` has no such entry; give it a type there".to_owned()),
            None => {
                Some(format!("`boundary` has no such entry; {}", suggest(name, boundary.keys().map(String::as_str))))
            }
            _ if (0..2).any(|k| alpha[k] + beta[k] == 0.0) => {
                Some("alpha and beta cannot both be 0 in one direction".to_owned())
            }
            Some(true) if beta[0] > 0.0 => {
                Some("with a positive first beta fluid passes freely; make this boundary an `outflow`".to_owned())
            }
            Some(false) if beta[0] == 0.0 => {
                Some("with a first beta of 0 no fluid passes; make this boundary a `wall`".to_owned())
            }
            Some(_) => None,
        };
        cause.into_iter().for_each(|cause| compiler.fault(&path, cause));
        Weights { alpha, beta }
    }
}
