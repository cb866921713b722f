//! The key `boundary`: how each side holds the fluid, and how it passes heat.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::formula::{Compiler, Formula, Function};
use crate::discretize::fem::space::SIDES;
use crate::discretize::grid::sides;

/// The conditions on the sides of the box. A side that is left out is an insulated wall.
#[derive(Default, Serialize, Deserialize, ToSchema)]
pub(super) struct ConvectionBoundary {
    #[serde(default)]
    #[schema(default = ConvectionSide::default)]
    x_min: ConvectionSide,
    #[serde(default)]
    #[schema(default = ConvectionSide::default)]
    x_max: ConvectionSide,
    #[serde(default)]
    #[schema(default = ConvectionSide::default)]
    y_min: ConvectionSide,
    #[serde(default)]
    #[schema(default = ConvectionSide::default)]
    y_max: ConvectionSide,
}

/// The condition on one side. No fluid passes any side.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
enum ConvectionSide {
    /// The fluid sticks to the side.
    Wall(ConvectionHeat),
    /// No friction along the side.
    Slip(ConvectionHeat),
    /// A flat surface, pulled along by `fluid.marangoni`.
    FreeSurface(ConvectionHeat),
}

impl Default for ConvectionSide {
    fn default() -> Self {
        Self::Wall(ConvectionHeat::default())
    }
}

/// Without any of the thermal keys the side is insulated.
#[derive(Default, Serialize, Deserialize, ToSchema)]
struct ConvectionHeat {
    /// The temperature of the side.
    #[serde(skip_serializing_if = "Option::is_none")]
    temperature: Option<Formula>,
    /// The heat that enters the fluid per unit length: ∂T/∂n along the outward normal.
    #[serde(skip_serializing_if = "Option::is_none")]
    heat_flux: Option<Formula>,
    /// With `biot`: the temperature of the surroundings.
    #[serde(skip_serializing_if = "Option::is_none")]
    ambient: Option<Formula>,
    /// With `ambient`: the Biot number, in ∂T/∂n = biot (ambient - T).
    #[serde(skip_serializing_if = "Option::is_none")]
    biot: Option<Formula>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Grip {
    Wall,
    Slip,
    FreeSurface,
}

pub(super) enum Heat {
    Temperature(Function),
    Flux(Function),
    Exchange { ambient: Function, biot: f64 },
}

impl Heat {
    pub fn biot(&self) -> f64 {
        if let Self::Exchange { biot, .. } = self { *biot } else { 0.0 }
    }

    /// The temperature that the side draws the fluid to, if any.
    pub fn level(&self) -> Option<&Function> {
        match self {
            Self::Temperature(temperature) => Some(temperature),
            Self::Exchange { ambient, biot } if *biot > 0.0 => Some(ambient),
            _ => None,
        }
    }
}

pub(super) struct Condition {
    pub grip: Grip,
    pub heat: Heat,
}

impl ConvectionBoundary {
    /// In the order of [`SIDES`].
    pub fn compile(&self, compiler: &mut Compiler) -> [Condition; 4] {
        let given = [&self.x_min, &self.x_max, &self.y_min, &self.y_max];
        let conditions: [Condition; 4] = std::array::from_fn(|index| {
            let (grip, heat) = match given[index] {
                ConvectionSide::Wall(heat) => (Grip::Wall, heat),
                ConvectionSide::Slip(heat) => (Grip::Slip, heat),
                ConvectionSide::FreeSurface(heat) => (Grip::FreeSurface, heat),
            };
            Condition { grip, heat: heat.compile(&sides::key(SIDES[index].axis, SIDES[index].end), compiler) }
        });
        if conditions.iter().all(|side| side.heat.level().is_none()) && !compiler.has_fault("boundary") {
            compiler.fault(
                "boundary",
                "nothing sets the level of the temperature; give a side `temperature`, or `ambient` with a `biot` above 0",
            );
        }
        conditions
    }
}

impl ConvectionHeat {
    fn compile(&self, side: &str, compiler: &mut Compiler) -> Heat {
        let path = |key: &str| format!("{side}.{key}");
        match (&self.temperature, &self.heat_flux, &self.ambient, &self.biot) {
            (Some(temperature), None, None, None) => {
                return Heat::Temperature(compiler.field(&path("temperature"), temperature));
            }
            (None, Some(flux), None, None) => return Heat::Flux(compiler.field(&path("heat_flux"), flux)),
            (None, None, Some(ambient), Some(biot)) => {
                let biot = compiler.constant(&path("biot"), biot);
                if biot < 0.0 {
                    compiler.fault(&path("biot"), "must not be negative");
                }
                return Heat::Exchange { ambient: compiler.field(&path("ambient"), ambient), biot };
            }
            (None, None, None, None) => {}
            (None, None, Some(_), None) => compiler.fault(&path("ambient"), "give `biot` with it"),
            (None, None, None, Some(_)) => compiler.fault(&path("biot"), "give `ambient` with it"),
            _ => compiler.fault(side, "give only one of `temperature`, `heat_flux`, and `ambient` with `biot`"),
        }
        Heat::Flux(compiler.field(side, &Formula::default()))
    }
}
