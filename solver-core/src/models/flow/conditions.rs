//! The keys of one side of the box.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::boundary::Side;
use super::mesh::SideKind;
use super::thermal::ThermalKeys;
use crate::base::formula::{Compiler, Formula};
use crate::discretize::grid::sides::Condition;

/// The condition on one side.
#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum FlowCondition {
    /// The fluid sticks to the side. Without a thermal key it is insulated.
    Wall {
        /// The wall's velocity, with one entry for each axis. Default 0.
        #[serde(skip_serializing_if = "Option::is_none")]
        velocity: Option<Vec<Formula>>,
        /// The wall's temperature.
        #[serde(skip_serializing_if = "Option::is_none")]
        temperature: Option<Formula>,
        /// The heat that enters the fluid, per area and time.
        #[serde(skip_serializing_if = "Option::is_none")]
        heat_flux: Option<Formula>,
        /// With `transfer`: the temperature beyond the wall.
        #[serde(skip_serializing_if = "Option::is_none")]
        ambient: Option<Formula>,
        /// The heat flux for each degree that `ambient` is warmer than the wall.
        #[serde(skip_serializing_if = "Option::is_none")]
        transfer: Option<Formula>,
    },
    /// No flow through the side, and no friction along it. Its thermal keys are those of a wall.
    Slip {
        /// The side's temperature.
        #[serde(skip_serializing_if = "Option::is_none")]
        temperature: Option<Formula>,
        /// The heat that enters the fluid through the side, per area and time.
        #[serde(skip_serializing_if = "Option::is_none")]
        heat_flux: Option<Formula>,
        /// With `transfer`: the temperature beyond the side.
        #[serde(skip_serializing_if = "Option::is_none")]
        ambient: Option<Formula>,
        /// The heat flux for each degree that `ambient` is warmer than the side.
        #[serde(skip_serializing_if = "Option::is_none")]
        transfer: Option<Formula>,
    },
    /// The velocity is given.
    Inflow {
        /// One entry for each axis.
        velocity: Vec<Formula>,
        /// Of the fluid that enters. It is required if the fluid has a `diffusivity`.
        #[serde(skip_serializing_if = "Option::is_none")]
        temperature: Option<Formula>,
    },
    /// The pressure is given, and the velocity does not change across the side.
    Outflow {
        /// Default 0.
        #[serde(default)]
        pressure: Formula,
    },
    /// The side joins the opposite one.
    Periodic,
}

impl Default for FlowCondition {
    fn default() -> Self {
        Self::Wall { velocity: None, temperature: None, heat_flux: None, ambient: None, transfer: None }
    }
}

impl Condition for FlowCondition {
    const PERIODIC: Self = Self::Periodic;
}

impl FlowCondition {
    pub fn compile(&self, path: &str, has_heat: bool, compiler: &mut Compiler) -> Side {
        let (kind, velocity, pressure) = match self {
            Self::Wall { velocity, .. } => (SideKind::Given, velocity.as_deref(), None),
            Self::Inflow { velocity, .. } => (SideKind::Given, Some(&velocity[..]), None),
            Self::Slip { .. } => (SideKind::Slip, None, None),
            Self::Outflow { pressure } => (SideKind::Outflow, None, Some(pressure)),
            Self::Periodic => (SideKind::Periodic, None, None),
        };
        let keys = match self {
            Self::Wall { temperature, heat_flux, ambient, transfer, .. }
            | Self::Slip { temperature, heat_flux, ambient, transfer } => {
                ThermalKeys { temperature, heat_flux, ambient, transfer }
            }
            Self::Inflow { temperature, .. } => {
                if has_heat && temperature.is_none() {
                    compiler.fault(path, "give the `temperature` of the fluid that enters");
                }
                ThermalKeys { temperature, ..ThermalKeys::NONE }
            }
            Self::Outflow { .. } | Self::Periodic => ThermalKeys::NONE,
        };
        Side {
            kind,
            velocity: compiler.vector(&format!("{path}.velocity"), velocity),
            pressure: compiler.field(&format!("{path}.pressure"), pressure.unwrap_or(&Formula::default())),
            thermal: keys.compile(path, has_heat, compiler),
        }
    }
}
