//! The key `clot`. Its defaults are those of Konshin, Terekhov and Vassilevski (2024), in mm, s and nM.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::carriage::Robin;
use super::drift::Drift;
use super::growth::Growth;
use super::kinetics::{Kinetics, SPECIES};
use super::{Clot, Model};
use crate::base::diagnostic::suggest;
use crate::base::formula::{Compiler, Formula};

/// A table whose keys are numbers or formulas with defaults.
macro_rules! with_defaults {
    ($(#[$about:meta])* $name:ident [$count:literal] { $($(#[$doc:meta])* $key:ident = $default:literal,)* }) => {
        $(#[$about])*
        #[derive(Serialize, Deserialize, ToSchema)]
        #[serde(default)]
        struct $name {
            $($(#[$doc])* $key: Formula,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($key: Formula::Number($default),)* }
            }
        }

        impl $name {
            fn entries(&self) -> [(&'static str, &Formula); $count] {
                [$((stringify!($key), &self.$key),)*]
            }
        }
    };
}

with_defaults! {
    /// Concentrations in nM, and platelets in 1000 to the mm³. Each is a number or a formula of x, y and z.
    Concentrations[9] {
        /// P, factor II.
        prothrombin = 1400.0,
        /// T, factor IIa.
        thrombin = 0.0,
        /// B, factors IX and X. With the default, blood clots in 36 s with no wound; use 0 where it stays long.
        tissue_factor = 10.0,
        /// A.
        antithrombin = 3400.0,
        /// G, factor I.
        fibrinogen = 7000.0,
        /// F, factor Ia.
        fibrin = 0.0,
        /// φ_f, the resting platelets.
        free_platelets = 10.0,
        /// φ_a, the platelets of the clot.
        active_platelets = 0.0,
        /// M, the fibrin polymer, which the blood does not carry.
        polymer = 0.0,
    }
}

with_defaults! {
    /// The rate constants of the paper's Table 1 and of its wound.
    Rates[16] {
        /// Prothrombin is activated at the rate k1 φ_a + k2 B + k3 T + k4 T² + k5 T³.
        k1 = 1.5e-4,
        /// See k1.
        k2 = 7.5e-6,
        /// See k1.
        k3 = 1.5e-5,
        /// See k1.
        k4 = 8e-6,
        /// See k1.
        k5 = 1e-10,
        /// Antithrombin takes thrombin at k6 A T.
        k6 = 4.817e-6,
        /// Tissue factor is made at (k7 φ_a + k8 T)(B⁰ - B).
        k7 = 1e-9,
        /// See k7.
        k8 = 5.2173e-5,
        /// Antithrombin takes tissue factor at k9 A B.
        k9 = 2.223e-9,
        /// Fibrin is made at k10 T G / (k11 + G).
        k10 = 5e-3,
        /// See k10.
        k11 = 3160.0,
        /// Fibrin polymerises at k12 F.
        k12 = 0.1,
        /// Platelets are activated at (k13 T + k14 φ_a) φ_f.
        k13 = 2e-3,
        /// See k13.
        k14 = 4e-9,
        /// On a wound, ∂B/∂n = k15 (B⁰ - B) / (1 + k16 (B⁰ - B)). The paper's units for it do not fit.
        k15 = 7.7e4,
        /// See k15.
        k16 = 0.225,
    }
}

with_defaults! {
    /// The other constants of a growing clot.
    Constants[8] {
        /// B⁰, in nM.
        tissue_factor_max = 200.0,
        /// Of the factors, in mm²/s.
        diffusion = 5e-5,
        /// In mm²/s.
        platelet_diffusion = 2.5e-5,
        /// φ_max, at which platelets no longer move.
        platelet_max = 400.0,
        /// In mm.
        fibre_radius = 6e-4,
        /// The polymer that would fill all space, in nM.
        polymer_full = 7000.0,
        /// More polymer than this adds no drag.
        polymer_max = 4900.0,
        /// The drag ν/K, in 1/s, from which a cell counts as clot.
        threshold = 40.0,
    }
}

/// A clot that drifts with the blood, or one that grows from a wound.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(crate) enum ClotSettings {
    Drift(DriftSettings),
    Growth(Box<GrowthSettings>),
}

/// A viscous second phase, by Cahn and Hilliard. Its phase is 1, and that of blood is -1.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct DriftSettings {
    /// The phase at t = 0, such as "sign(0.5 - sqrt(x^2 + y^2))".
    initial: Formula,
    /// The phase of what flows in.
    #[serde(default = "number::<-1, 1>")]
    inflow: Formula,
    /// ε, the width of the interface. Cells there should be no larger.
    #[serde(default = "number::<1, 10>")]
    thickness: Formula,
    /// The clot's kinematic viscosity.
    #[serde(default = "number::<50, 1>")]
    viscosity: Formula,
    /// M₀.
    #[serde(default = "number::<1, 1>")]
    mobility: Formula,
    /// M₀ √((1 - φ)² + ε²) as `printed`, or the `symmetric` M₀ √((1 - φ²)² + ε²).
    #[serde(default)]
    mobility_law: MobilityLaw,
    /// Conditions α φ + β ∂φ/∂n = value. Elsewhere ∂φ/∂n = 0.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    condition: Vec<RobinSettings>,
}

fn number<const ABOVE: i32, const BELOW: i32>() -> Formula {
    Formula::Number(f64::from(ABOVE) / f64::from(BELOW))
}

/// Nine species whose fibrin polymer slows the blood.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(crate) struct GrowthSettings {
    /// The damaged wall: a formula of x, y and z on the mesh at rest, and of t, that is true there. 0 is no wound.
    #[serde(skip_serializing_if = "Option::is_none")]
    wound: Option<Formula>,
    initial: Concentrations,
    /// What flows in, by the names of `initial`, as formulas that may also have t. Default: the initial values.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    inflow: BTreeMap<String, Formula>,
    rates: Rates,
    constants: Constants,
    /// `coupled` solves reactions, transport and drag together. `split` takes them in turn, and is of the first order.
    coupling: Coupling,
    /// Whether the polymer follows the `mesh`, or stays in `space` as in the paper.
    polymer_frame: PolymerFrame,
    /// Whether the polymer slows the blood. Default true.
    #[serde(skip_serializing_if = "Option::is_none")]
    drag: Option<bool>,
    /// Conditions α c + β D ∂c/∂n = value. Elsewhere nothing diffuses through the boundary.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    condition: Vec<RobinSettings>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum MobilityLaw {
    #[default]
    Printed,
    Symmetric,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Coupling {
    #[default]
    Coupled,
    Split,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum PolymerFrame {
    #[default]
    Mesh,
    Space,
}

/// A condition of Robin. Fluid that enters there has the value that it gives to the face.
#[derive(Serialize, Deserialize, ToSchema)]
struct RobinSettings {
    /// The boundaries. Where two conditions meet, the later one holds.
    #[schema(min_items = 1)]
    on: Vec<String>,
    /// Names from `initial`. Default: all that diffuse.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    species: Vec<String>,
    #[serde(default = "number::<1, 1>")]
    alpha: Formula,
    #[serde(default)]
    beta: Formula,
    #[serde(default)]
    value: Formula,
}

fn place_of(name: &str, path: &str, known: &[&str], compiler: &mut Compiler) -> Option<usize> {
    let place = known.iter().position(|known| *known == name);
    if place.is_none() {
        compiler.fault(path, format!("no such species moves with the blood; {}", suggest(name, known.iter().copied())));
    }
    place
}

fn conditions(given: &[RobinSettings], known: &[&str], compiler: &mut Compiler) -> Vec<Robin> {
    let compile = |(index, keys): (usize, &RobinSettings)| {
        let path = format!("clot.condition[{index}]");
        let [alpha, beta] = [("alpha", &keys.alpha), ("beta", &keys.beta)]
            .map(|(key, formula)| compiler.not_negative(&format!("{path}.{key}"), Some(formula)));
        if alpha + beta == 0.0 && !compiler.has_fault(&path) {
            compiler.fault(&path, "alpha and beta cannot both be 0");
        }
        let species =
            keys.species.iter().filter_map(|name| place_of(name, &format!("{path}.species"), known, compiler));
        let fields = if keys.species.is_empty() { (0..known.len()).collect() } else { species.collect() };
        let value = compiler.field(&format!("{path}.value"), &keys.value);
        Robin { path, names: keys.on.clone(), facets: Vec::new(), fields, alpha, beta, value }
    };
    given.iter().enumerate().map(compile).collect()
}

impl ClotSettings {
    pub fn compile(&self, compiler: &mut Compiler) -> Clot {
        match self {
            Self::Drift(keys) => keys.compile(compiler),
            Self::Growth(keys) => keys.compile(compiler),
        }
    }
}

impl DriftSettings {
    fn compile(&self, compiler: &mut Compiler) -> Clot {
        Clot {
            model: Model::Drift(Drift {
                thickness: compiler.positive("clot.thickness", &self.thickness),
                viscosity: compiler.positive("clot.viscosity", &self.viscosity),
                mobility: compiler.positive("clot.mobility", &self.mobility),
                law: self.mobility_law,
            }),
            initial: vec![compiler.field("clot.initial", &self.initial)],
            inflow: vec![compiler.field("clot.inflow", &self.inflow)],
            conditions: conditions(&self.condition, &["phase"], compiler),
        }
    }
}

impl GrowthSettings {
    fn compile(&self, compiler: &mut Compiler) -> Clot {
        let carried = &SPECIES[..SPECIES.len() - 1];
        let initial =
            self.initial.entries().map(|(key, formula)| compiler.field(&format!("clot.initial.{key}"), formula));
        let mut inflow = initial.to_vec();
        for (name, formula) in &self.inflow {
            let path = format!("clot.inflow.{name}");
            if let Some(place) = place_of(name, &path, carried, compiler) {
                inflow[place] = compiler.field(&path, formula);
            }
        }
        for function in
            initial.iter().chain(&inflow).filter(|function| function.constant().is_some_and(|value| value < 0.0))
        {
            let fault = function.fault_at([0.0; 4], "is negative");
            if !compiler.has_fault(&fault.path) {
                compiler.fault(&fault.path, "a concentration cannot be negative");
            }
        }
        let rates = self.rates.entries().map(|(key, formula)| match format!("clot.rates.{key}") {
            path if key == "k11" => compiler.positive(&path, formula),
            path => compiler.not_negative(&path, Some(formula)),
        });
        let [
            tissue_factor_max,
            diffusion,
            platelet_diffusion,
            platelet_max,
            fibre_radius,
            polymer_full,
            polymer_max,
            threshold,
        ] = self.constants.entries().map(|(key, formula)| compiler.positive(&format!("clot.constants.{key}"), formula));
        let growth = Growth {
            kinetics: Kinetics { rates, tissue_factor_max, platelet_max, fibre_radius, polymer_full, polymer_max },
            diffusions: [diffusion, platelet_diffusion],
            threshold,
            wound: self.wound.as_ref().map(|wound| compiler.field("clot.wound", wound)),
            coupling: self.coupling,
            frame: self.polymer_frame,
            has_drag: self.drag.unwrap_or(true),
        };
        let conditions = conditions(&self.condition, carried, compiler);
        Clot { model: Model::Growth(Box::new(growth)), initial: initial.into(), inflow, conditions }
    }
}
