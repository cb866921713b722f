//! The keys of one named boundary.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::signal::{Signal, SignalSettings};
use crate::base::formula::{Compiler, Formula, Function};

/// The condition on one boundary. Any that lets fluid through becomes a valve with `open`.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[schema(default = json!({ "type": "wall" }))]
pub(crate) enum MeshCondition {
    /// The fluid sticks to it.
    Wall {
        /// One entry for each axis. Default: that of the mesh.
        #[serde(skip_serializing_if = "Option::is_none")]
        velocity: Option<Vec<Formula>>,
    },
    /// No flow through it, and no friction along it.
    Slip,
    /// The `velocity` or the `flow_rate` is given.
    Inflow {
        /// One entry for each axis.
        #[serde(skip_serializing_if = "Option::is_none")]
        velocity: Option<Vec<Formula>>,
        /// The volume that enters in unit time.
        #[serde(skip_serializing_if = "Option::is_none")]
        flow_rate: Option<SignalSettings>,
        /// With `flow_rate`. `developed`, the default, is that of a long duct with this opening's shape.
        #[serde(skip_serializing_if = "Option::is_none")]
        profile: Option<Profile>,
        /// A formula of t. While it is false, the boundary is a wall.
        #[serde(skip_serializing_if = "Option::is_none")]
        open: Option<Formula>,
    },
    /// The pressure is given.
    Outflow {
        /// Default 0.
        #[serde(skip_serializing_if = "Option::is_none")]
        pressure: Option<SignalSettings>,
        /// The share of its dynamic pressure that entering fluid loses. Default 1, which keeps backflow stable.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schema(minimum = 0.0, maximum = 10.0)]
        backflow: Option<f64>,
        /// A formula of t. While it is false, the boundary is a wall.
        #[serde(skip_serializing_if = "Option::is_none")]
        open: Option<Formula>,
    },
    /// The pressure follows the flow rate, through a resistance and a capacitance side by side.
    Windkessel {
        /// Pressure over flow rate.
        resistance: Formula,
        /// Volume over pressure. Default 0.
        #[serde(skip_serializing_if = "Option::is_none")]
        capacitance: Option<Formula>,
        /// A further resistance before those two. Default 0.
        #[serde(skip_serializing_if = "Option::is_none")]
        proximal_resistance: Option<Formula>,
        /// Behind the resistance. Default 0.
        #[serde(skip_serializing_if = "Option::is_none")]
        distal_pressure: Option<Formula>,
        /// At the capacitance. Default: the distal pressure.
        #[serde(skip_serializing_if = "Option::is_none")]
        initial_pressure: Option<Formula>,
        /// As for `outflow`. Default 1.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schema(minimum = 0.0, maximum = 10.0)]
        backflow: Option<f64>,
        /// A formula of t. While it is false, the boundary is a wall.
        #[serde(skip_serializing_if = "Option::is_none")]
        open: Option<Formula>,
    },
    /// The force on the fluid for each area is given.
    Traction {
        /// One entry for each axis. Without it, that of the case's `exact` solution.
        #[serde(skip_serializing_if = "Option::is_none")]
        traction: Option<Vec<Formula>>,
        /// As for `outflow`. Default 0.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schema(minimum = 0.0, maximum = 10.0)]
        backflow: Option<f64>,
        /// A formula of t. While it is false, the boundary is a wall.
        #[serde(skip_serializing_if = "Option::is_none")]
        open: Option<Formula>,
    },
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Profile {
    Developed,
    Flat,
}

pub(crate) struct Condition {
    pub name: String,
    pub kind: Kind,
    pub open: Option<Function>,
    /// As the case gives it.
    pub backflow: Option<f64>,
}

pub(crate) enum Kind {
    Wall(Option<Vec<Function>>),
    Slip,
    /// On a solid, whose equations join the fluid's there.
    Interface,
    Velocity(Vec<Function>),
    FlowRate(Signal, Profile),
    Pressure(Signal),
    Windkessel(Windkessel),
    /// Without formulas, that of the exact solution.
    Traction(Option<Vec<Function>>),
}

/// The three-element model (Westerhof, Lankhaar and Westerhof 2009):
///
/// ```text
/// p = p_c + R_p Q,    C dp_c/dt = Q - (p_c - p_d) / R
/// ```
#[derive(Clone, Copy)]
pub(crate) struct Windkessel {
    pub resistance: f64,
    pub capacitance: f64,
    pub proximal_resistance: f64,
    pub distal_pressure: f64,
    pub initial_pressure: f64,
}

impl Windkessel {
    /// (a, b) of p_c = a + b Q, where dp_c/dt = rate p_c - past.
    pub fn stored_pressure(&self, rate: f64, past: f64) -> (f64, f64) {
        let slope = (self.capacitance * rate + self.resistance.recip()).recip();
        (slope * (self.capacitance * past + self.distal_pressure / self.resistance), slope)
    }
}

impl MeshCondition {
    /// A list with one entry for each axis, if it has one.
    pub fn vector(&self) -> Option<&Vec<Formula>> {
        match self {
            Self::Wall { velocity } | Self::Inflow { velocity, .. } => velocity.as_ref(),
            Self::Traction { traction, .. } => traction.as_ref(),
            _ => None,
        }
    }

    pub fn compile(&self, name: &str, has_exact_stress: bool, compiler: &mut Compiler) -> Condition {
        let path = |key: &str| format!("boundary.{name}{}{key}", if key.is_empty() { "" } else { "." });
        let key = if matches!(self, Self::Traction { .. }) { "traction" } else { "velocity" };
        let vector = self.vector().map(|formulas| compiler.vector(&path(key), Some(formulas)));
        let (kind, open, backflow) = match self {
            Self::Wall { .. } => (Kind::Wall(vector), &None, None),
            Self::Slip => (Kind::Slip, &None, None),
            Self::Inflow { flow_rate, profile, open, .. } => {
                if vector.is_some() == flow_rate.is_some() || (vector.is_some() && profile.is_some()) {
                    compiler.fault(&path(""), "give a `velocity`, or a `flow_rate` and perhaps its `profile`");
                }
                let rate = flow_rate.as_ref().map(|rate| rate.compile(&path("flow_rate"), Compiler::signal, compiler));
                let of_rate = |rate| Kind::FlowRate(rate, profile.unwrap_or(Profile::Developed));
                (rate.map_or_else(|| Kind::Velocity(vector.unwrap_or_default()), of_rate), open, None)
            }
            Self::Outflow { pressure, backflow, open } => {
                let zero = SignalSettings::Formula(Formula::default());
                (
                    Kind::Pressure(pressure.as_ref().unwrap_or(&zero).compile(
                        &path("pressure"),
                        Compiler::field,
                        compiler,
                    )),
                    open,
                    *backflow,
                )
            }
            Self::Windkessel {
                resistance,
                capacitance,
                proximal_resistance,
                distal_pressure,
                initial_pressure,
                backflow,
                open,
            } => {
                let mut constant =
                    |key, given: &Option<Formula>| given.as_ref().map(|formula| compiler.constant(&path(key), formula));
                let distal_pressure = constant("distal_pressure", distal_pressure).unwrap_or(0.0);
                let windkessel = Windkessel {
                    initial_pressure: constant("initial_pressure", initial_pressure).unwrap_or(distal_pressure),
                    distal_pressure,
                    resistance: compiler.positive(&path("resistance"), resistance),
                    capacitance: compiler.not_negative(&path("capacitance"), capacitance.as_ref()),
                    proximal_resistance: compiler
                        .not_negative(&path("proximal_resistance"), proximal_resistance.as_ref()),
                };
                (Kind::Windkessel(windkessel), open, *backflow)
            }
            Self::Traction { backflow, open, .. } => {
                if vector.is_none() && !has_exact_stress {
                    compiler
                        .fault(&path(""), "give its `traction`, or an `exact` velocity and pressure to take it from");
                }
                (Kind::Traction(vector), open, Some(backflow.unwrap_or(0.0)))
            }
        };
        Condition {
            name: name.to_owned(),
            kind,
            open: open.as_ref().map(|open| compiler.signal(&path("open"), open)),
            backflow,
        }
    }
}
