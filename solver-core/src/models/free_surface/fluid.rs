//! The key `fluid`, and its viscosity.
//!
//! ```text
//! Herschel-Bulkley:  τ = 2 μ D,   μ = K γⁿ⁻¹ + τ_s/γ,   γ² = 2 D:D + ε²
//! Oldroyd-B:         τ = 2 β μ₀ D + (1 - β)(μ₀/λ)(A - I)
//! ```
//! Nikitin, Vassilevski and Yanbarisov (2021), with the factors of 2 that their (1.8) and (1.10) lack.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::formula::{Compiler, Formula, Function};

const DEFAULT_REGULARISATION: f64 = 1e-3;

#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct LiquidSettings {
    /// Default "newtonian".
    #[serde(default)]
    model: Rheology,
    /// The kinematic viscosity, which may be 0. For `oldroyd-b`, that of solvent and polymer together.
    viscosity: Option<Formula>,
    /// Default 1.
    density: Option<Formula>,
    /// The force per length. Default 0.
    surface_tension: Option<Formula>,
    /// A body force per unit mass besides `gravity`, with one entry for each axis. Default 0.
    force: Option<Vec<Formula>>,
    /// For `herschel-bulkley`: K, such as in Pa sⁿ. With a flow index of 1 it is the dynamic viscosity.
    consistency: Option<Formula>,
    /// For `herschel-bulkley`: n. Default 1, which is a Bingham fluid.
    flow_index: Option<Formula>,
    /// For `herschel-bulkley`. Default 0, which is a power law.
    yield_stress: Option<Formula>,
    /// For `herschel-bulkley`: the shear rate below which the fluid creeps. Default 1e-3.
    regularisation: Option<Formula>,
    /// For `oldroyd-b`.
    relaxation_time: Option<Formula>,
    /// For `oldroyd-b`: the solvent's share of the viscosity, from 0 to 1.
    solvent_fraction: Option<Formula>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
enum Rheology {
    #[default]
    Newtonian,
    HerschelBulkley,
    OldroydB,
}

/// All but the density and the force are per unit density, with the finest cell as the unit of length.
#[derive(Default)]
pub(super) struct Fluid {
    pub density: f64,
    pub tension: f64,
    pub force: Vec<Function>,
    /// Of the solvent, or the consistency.
    pub viscosity: f64,
    pub plastic: Option<Plastic>,
    pub polymer: Option<Polymer>,
}

#[derive(Clone, Copy)]
pub(super) struct Plastic {
    index: f64,
    yield_stress: f64,
    regularisation: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Polymer {
    pub modulus: f64,
    pub relaxation_time: f64,
}

impl Fluid {
    pub fn none() -> Self {
        Self { density: 1.0, ..Self::default() }
    }

    /// At a given 2 D:D.
    #[inline]
    pub fn viscosity_at(&self, rate_squared: f64) -> f64 {
        let Some(Plastic { index, yield_stress, regularisation }) = self.plastic else { return self.viscosity };
        let rate = (rate_squared + regularisation * regularisation).sqrt();
        self.viscosity * if index == 1.0 { 1.0 } else { rate.powf(index - 1.0) } + yield_stress / rate
    }
}

impl LiquidSettings {
    pub fn is_newtonian(&self) -> bool {
        self.model == Rheology::Newtonian
    }

    pub fn is_polymer(&self) -> bool {
        self.model == Rheology::OldroydB
    }

    pub fn complete(&mut self) {
        let is_plastic = self.model == Rheology::HerschelBulkley;
        for (key, default, applies) in [
            (&mut self.density, 1.0, true),
            (&mut self.surface_tension, 0.0, true),
            (&mut self.flow_index, 1.0, is_plastic),
            (&mut self.yield_stress, 0.0, is_plastic),
            (&mut self.regularisation, DEFAULT_REGULARISATION, is_plastic),
        ] {
            *key = key.take().or(applies.then_some(Formula::Number(default)));
        }
    }

    fn check_keys(&self, compiler: &mut Compiler) {
        use Rheology::{HerschelBulkley, Newtonian, OldroydB};
        for (key, given, is_needed, models, names) in [
            ("viscosity", &self.viscosity, true, &[Newtonian, OldroydB][..], "newtonian\" or \"oldroyd-b"),
            ("consistency", &self.consistency, true, &[HerschelBulkley], "herschel-bulkley"),
            ("flow_index", &self.flow_index, false, &[HerschelBulkley], "herschel-bulkley"),
            ("yield_stress", &self.yield_stress, false, &[HerschelBulkley], "herschel-bulkley"),
            ("regularisation", &self.regularisation, false, &[HerschelBulkley], "herschel-bulkley"),
            ("relaxation_time", &self.relaxation_time, true, &[OldroydB], "oldroyd-b"),
            ("solvent_fraction", &self.solvent_fraction, true, &[OldroydB], "oldroyd-b"),
        ] {
            match (given, models.contains(&self.model)) {
                (Some(_), false) => {
                    compiler.fault(&format!("fluid.{key}"), format!("this key goes with model = \"{names}\""))
                }
                (None, true) if is_needed => compiler.fault("fluid", format!("this fluid needs `{key}`")),
                _ => {}
            }
        }
    }

    pub fn compile(&self, width: f64, compiler: &mut Compiler) -> Fluid {
        self.check_keys(compiler);
        let mut positive = |key: &str, given: &Option<Formula>, default: f64| {
            given.as_ref().map_or(default, |given| compiler.positive(&format!("fluid.{key}"), given))
        };
        let (density, index) = (positive("density", &self.density, 1.0), positive("flow_index", &self.flow_index, 1.0));
        let regularisation = positive("regularisation", &self.regularisation, DEFAULT_REGULARISATION);
        let relaxation_time = positive("relaxation_time", &self.relaxation_time, 1.0);
        let stress = (density * width * width).recip();
        let consistency = stress * positive("consistency", &self.consistency, 1.0);
        let mut not_negative =
            |key: &str, given: &Option<Formula>| compiler.not_negative(&format!("fluid.{key}"), given.as_ref());
        let viscosity = not_negative("viscosity", &self.viscosity) / (width * width);
        let yield_stress = stress * not_negative("yield_stress", &self.yield_stress);
        let solvent = not_negative("solvent_fraction", &self.solvent_fraction);
        let tension = stress / width * not_negative("surface_tension", &self.surface_tension);
        if solvent > 1.0 {
            compiler.fault("fluid.solvent_fraction", "a share is at most 1");
        }
        let force = compiler.given_vector("fluid.force", &self.force).unwrap_or_default();
        let fluid = Fluid { density, tension, force, viscosity, plastic: None, polymer: None };
        match self.model {
            Rheology::Newtonian => fluid,
            Rheology::HerschelBulkley => Fluid {
                viscosity: consistency,
                plastic: Some(Plastic { index, yield_stress, regularisation }),
                ..fluid
            },
            Rheology::OldroydB => {
                let polymer = Polymer { modulus: (1.0 - solvent) * viscosity / relaxation_time, relaxation_time };
                Fluid { viscosity: solvent * viscosity, polymer: Some(polymer), ..fluid }
            }
        }
    }
}
