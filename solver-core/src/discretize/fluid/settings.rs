//! The keys `fluid` and `initial`, and what a fluid compiles to together with its `boundary`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::conditions::{Condition, Kind, MeshCondition};
use super::exact::Exact;
use super::signal::Signal;
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::formula::{Compiler, Formula, Function};
use crate::mesh::Mesh;

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct MeshFluid {
    /// The kinematic viscosity.
    viscosity: Formula,
    /// The density, which scales pressures and forces. Default 1.
    density: Option<Formula>,
    /// The body force per unit mass, with one entry for each axis. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    force: Option<Vec<Formula>>,
    /// A drag of this rate times the velocity, as in a porous medium. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    resistance: Option<Formula>,
    /// The velocity that carries momentum, in place of the fluid's own: Oseen flow or, with zeros, Stokes flow.
    #[serde(skip_serializing_if = "Option::is_none")]
    advection: Option<Vec<Formula>>,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct MeshInitial {
    /// One entry for each axis. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub velocity: Option<Vec<Formula>>,
}

/// Pressures are physical here, and over the density among the unknowns.
pub(crate) struct Fluid {
    pub viscosity: f64,
    pub density: f64,
    pub resistance: f64,
    pub force: Option<Vec<Function>>,
    pub advection: Option<Vec<Function>>,
    /// Those that the case names. A `Domain` adds the ones that take the rest.
    pub conditions: Vec<Condition>,
    /// The share of ∇uᵀ in the viscous stress: 0 or 1.
    pub transposed: f64,
    pub smagorinsky: f64,
    pub relative_strain: bool,
    pub supg: bool,
    pub grad_div: f64,
    pub exact: Option<Exact>,
}

impl MeshFluid {
    pub fn complete(&mut self) {
        self.density.get_or_insert(Formula::Number(1.0));
    }

    pub fn has_density(&self) -> bool {
        self.density.is_some()
    }

    /// With the viscous term in its stress form, and nothing added for stability.
    pub fn compile(
        &self,
        boundary: &BTreeMap<String, MeshCondition>,
        exact: Option<Exact>,
        compiler: &mut Compiler,
    ) -> Fluid {
        let has_stress = exact.as_ref().is_some_and(|exact| exact.pressure.is_some());
        Fluid {
            viscosity: compiler.positive("fluid.viscosity", &self.viscosity),
            density: self.density.as_ref().map_or(1.0, |density| compiler.positive("fluid.density", density)),
            resistance: compiler.not_negative("fluid.resistance", self.resistance.as_ref()),
            force: compiler.given_vector("fluid.force", &self.force),
            advection: compiler.given_vector("fluid.advection", &self.advection),
            conditions: boundary.iter().map(|(name, keys)| keys.compile(name, has_stress, compiler)).collect(),
            transposed: 1.0,
            smagorinsky: 0.0,
            relative_strain: false,
            supg: false,
            grad_div: 0.0,
            exact,
        }
    }
}

impl Fluid {
    /// Reads the waveforms, and looks for the names of the boundaries.
    pub fn load(&mut self, mesh: &Mesh, files: &Files, is_steady: bool, faults: &mut Vec<Diagnostic>) {
        for Condition { name, kind, .. } in &mut self.conditions {
            let unknown = mesh.group(mesh.dimension - 1, name).err();
            faults.extend(unknown.map(|cause| Diagnostic::new(format!("boundary.{name}"), cause)));
            if let Kind::FlowRate(signal, _) | Kind::Pressure(signal) = kind {
                faults.extend(signal.load(files, is_steady).err());
            }
        }
    }

    pub fn signals(&self) -> impl Iterator<Item = &Signal> {
        self.conditions.iter().filter_map(|condition| match &condition.kind {
            Kind::FlowRate(signal, _) | Kind::Pressure(signal) => Some(signal),
            _ => None,
        })
    }

    /// For each condition: the pressure at its capacitance at t = 0, if it has one.
    pub fn stored_pressures(&self) -> Vec<f64> {
        let stored =
            |kind: &Kind| if let Kind::Windkessel(windkessel) = kind { windkessel.initial_pressure } else { 0.0 };
        self.conditions.iter().map(|condition| stored(&condition.kind)).collect()
    }
}
