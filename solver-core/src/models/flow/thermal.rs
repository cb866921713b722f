//! The keys of a flow that carries a temperature.

use crate::base::formula::{Compiler, Formula, Function, Point};

const NEEDS_DIFFUSIVITY: &str = "this needs a temperature in the fluid; give fluid.diffusivity";

/// The thermal condition of a side or an obstacle.
pub(super) enum Thermal {
    Insulated,
    Held(Function),
    Flux(Function),
    Exchange { ambient: Function, transfer: f64 },
}

impl Thermal {
    pub fn function(&self) -> Option<&Function> {
        match self {
            Self::Insulated => None,
            Self::Held(function) | Self::Flux(function) | Self::Exchange { ambient: function, .. } => Some(function),
        }
    }

    pub fn sets_level(&self) -> bool {
        matches!(self, Self::Held(_) | Self::Exchange { .. })
    }
}

#[derive(Clone, Copy)]
pub(super) struct ThermalKeys<'a> {
    pub temperature: &'a Option<Formula>,
    pub heat_flux: &'a Option<Formula>,
    pub ambient: &'a Option<Formula>,
    pub transfer: &'a Option<Formula>,
}

impl ThermalKeys<'_> {
    pub const NONE: Self = Self { temperature: &None, heat_flux: &None, ambient: &None, transfer: &None };

    pub fn compile(self, path: &str, has_heat: bool, compiler: &mut Compiler) -> Thermal {
        let mut field = |key: &str, formula: &Formula| {
            let path = format!("{path}.{key}");
            if !has_heat {
                compiler.fault(&path, NEEDS_DIFFUSIVITY);
            }
            compiler.field(&path, formula)
        };
        match (self.temperature, self.heat_flux, self.ambient, self.transfer) {
            (None, None, None, None) => Thermal::Insulated,
            (Some(temperature), None, None, None) => Thermal::Held(field("temperature", temperature)),
            (None, Some(flux), None, None) => Thermal::Flux(field("heat_flux", flux)),
            (None, None, Some(ambient), Some(transfer)) => Thermal::Exchange {
                ambient: field("ambient", ambient),
                transfer: compiler.positive(&format!("{path}.transfer"), transfer),
            },
            _ => {
                compiler
                    .fault(path, "give only one of `temperature`, `heat_flux`, and `ambient` together with `transfer`");
                Thermal::Insulated
            }
        }
    }
}

pub(super) struct HeatKeys<'a> {
    pub diffusivity: &'a Option<Formula>,
    pub heat_capacity: &'a Option<Formula>,
    pub buoyancy: &'a Option<Vec<Formula>>,
    pub reference_temperature: &'a Option<Formula>,
    pub heating: &'a Option<Formula>,
    pub initial: &'a Option<Formula>,
    pub exact: Option<&'a Formula>,
}

pub(super) struct HeatProblem {
    pub diffusivity: f64,
    /// ρ c.
    pub capacity: f64,
    /// The acceleration for each degree above the reference.
    pub buoyancy: Point,
    pub reference: f64,
    pub heating: Function,
    pub initial: Function,
    pub exact: Option<Function>,
}

impl HeatKeys<'_> {
    pub fn compile(self, density: f64, compiler: &mut Compiler) -> Option<HeatProblem> {
        let Some(diffusivity) = self.diffusivity else {
            let keys = [
                ("fluid.heat_capacity", self.heat_capacity.is_some()),
                ("fluid.buoyancy", self.buoyancy.is_some()),
                ("fluid.reference_temperature", self.reference_temperature.is_some()),
                ("fluid.heat_source", self.heating.is_some()),
                ("initial.temperature", self.initial.is_some()),
                ("exact.temperature", self.exact.is_some()),
            ];
            keys.into_iter().filter(|key| key.1).for_each(|(path, _)| compiler.fault(path, NEEDS_DIFFUSIVITY));
            return None;
        };
        let zero = Formula::default();
        let buoyancy = compiler.per_axis("fluid.buoyancy", self.buoyancy.as_deref(), &zero, Compiler::constant);
        let reference =
            compiler.constant("fluid.reference_temperature", self.reference_temperature.as_ref().unwrap_or(&zero));
        Some(HeatProblem {
            diffusivity: compiler.positive("fluid.diffusivity", diffusivity),
            capacity: density
                * self.heat_capacity.as_ref().map_or(1.0, |given| compiler.positive("fluid.heat_capacity", given)),
            buoyancy: std::array::from_fn(|axis| buoyancy.get(axis).copied().unwrap_or(0.0)),
            reference,
            heating: compiler.field("fluid.heat_source", self.heating.as_ref().unwrap_or(&zero)),
            initial: compiler
                .field("initial.temperature", self.initial.as_ref().unwrap_or(&Formula::Number(reference))),
            exact: self.exact.map(|exact| compiler.field("exact.temperature", exact)),
        })
    }
}

impl HeatProblem {
    pub fn buoyancy_magnitude(&self) -> f64 {
        self.buoyancy.into_iter().fold(0.0, f64::hypot)
    }
}
