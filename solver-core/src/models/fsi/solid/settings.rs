//! The key `solid`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::material::{Material, SolidModel};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{AXES, Compiler, Formula, Function, Point};
use crate::discretize::fluid::signal::{Signal, SignalSettings};
use crate::mesh::{Group, Mesh};

/// The elastic solid. Its constants may be formulas of the place.
#[derive(Serialize, Deserialize, ToSchema)]
pub(in super::super) struct SolidSettings {
    /// The group of cells that it fills. Default: `solid`, or all cells if there is no fluid.
    #[serde(skip_serializing_if = "Option::is_none")]
    region: Option<String>,
    /// In place of `region`: a formula that is true at the centres of its cells, such as "y > 0.9".
    #[serde(rename = "where", skip_serializing_if = "Option::is_none")]
    place: Option<Formula>,
    #[serde(default)]
    model: SolidModel,
    /// Give this or `shear_modulus`.
    #[serde(skip_serializing_if = "Option::is_none")]
    youngs_modulus: Option<Formula>,
    /// In place of `youngs_modulus`.
    #[serde(skip_serializing_if = "Option::is_none")]
    shear_modulus: Option<Formula>,
    /// Above -1 and below 0.5.
    poissons_ratio: Formula,
    /// Needed in time, and with `gravity` or a `force`.
    #[serde(skip_serializing_if = "Option::is_none")]
    density: Option<Formula>,
    /// The body force per unit mass, with one entry for each axis. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    force: Option<Vec<Formula>>,
    /// A friction of this rate times the momentum, which brings it to rest. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    resistance: Option<Formula>,
    /// Further groups of cells that are solid, each with the constants in which it differs.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    layers: BTreeMap<String, SolidLayer>,
    /// Supports and loads, by the names or tags of the mesh's groups. Whatever is not named is free.
    #[serde(default)]
    pub boundary: BTreeMap<String, SolidCondition>,
}

/// A part of the solid that is of another material.
#[derive(Serialize, Deserialize, ToSchema)]
struct SolidLayer {
    /// Default: as for the rest of the solid.
    #[serde(skip_serializing_if = "Option::is_none")]
    youngs_modulus: Option<Formula>,
    /// In place of `youngs_modulus`.
    #[serde(skip_serializing_if = "Option::is_none")]
    shear_modulus: Option<Formula>,
    /// Default: as for the rest of the solid.
    #[serde(skip_serializing_if = "Option::is_none")]
    poissons_ratio: Option<Formula>,
    /// Default: as for the rest of the solid.
    #[serde(skip_serializing_if = "Option::is_none")]
    density: Option<Formula>,
}

/// The condition on one boundary of the solid. Its formulas are of the place at rest.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[schema(default = json!({ "type": "clamped" }))]
pub(in super::super) enum SolidCondition {
    /// Held in all directions.
    Clamped {
        /// One entry for each axis. Default 0.
        #[serde(skip_serializing_if = "Option::is_none")]
        displacement: Option<Vec<Formula>>,
    },
    /// Held across itself and free along itself, as a plane of symmetry is.
    Slip,
    /// Held along the axes that are given, and free along the others.
    Held {
        /// The displacement along x.
        #[serde(skip_serializing_if = "Option::is_none")]
        x: Option<Formula>,
        /// The displacement along y.
        #[serde(skip_serializing_if = "Option::is_none")]
        y: Option<Formula>,
        /// The displacement along z.
        #[serde(skip_serializing_if = "Option::is_none")]
        z: Option<Formula>,
    },
    /// Under the sum of the forces that are given.
    Load {
        /// A force for each area at rest, which keeps its direction. One entry for each axis.
        #[serde(skip_serializing_if = "Option::is_none")]
        traction: Option<Vec<Formula>>,
        /// It follows the surface.
        #[serde(skip_serializing_if = "Option::is_none")]
        pressure: Option<SignalSettings>,
        /// Of a bed of springs, such as the tissue around a vessel: force over area and displacement.
        #[serde(skip_serializing_if = "Option::is_none")]
        stiffness: Option<Formula>,
    },
}

pub(in super::super) enum Region {
    Named(String),
    Where(Function),
    Unsaid,
}

pub(in super::super) enum Support {
    /// For each axis, its displacement if it is held.
    Held(Vec<Option<Function>>),
    Slip,
    Load {
        traction: Vec<Function>,
        pressure: Option<Signal>,
        stiffness: f64,
    },
}

#[derive(Clone)]
struct Constants {
    model: SolidModel,
    /// Young's modulus or, if this says so, the shear modulus.
    modulus: (Function, bool),
    poissons_ratio: Function,
    density: Option<Function>,
}

pub(in super::super) struct SolidLaw {
    pub region: Region,
    constants: Constants,
    layers: Vec<(String, Constants)>,
    pub force: Option<Vec<Function>>,
    pub resistance: f64,
    pub supports: Vec<(String, Support)>,
}

impl SolidSettings {
    /// `has_mass` says that the case needs the density.
    pub fn compile(&self, has_mass: bool, compiler: &mut Compiler) -> SolidLaw {
        if self.youngs_modulus.is_none() && self.shear_modulus.is_none() {
            compiler.fault("solid", "give its `youngs_modulus` or its `shear_modulus`");
        }
        if self.region.is_some() && self.place.is_some() {
            compiler.fault("solid.where", "give `region` or `where`, not both");
        }
        if self.density.is_none() && (has_mass || self.force.is_some()) {
            compiler.fault("solid", "a solid that moves or has weight needs its `density`");
        }
        let modulus = modulus("solid", [&self.youngs_modulus, &self.shear_modulus], compiler);
        let constants = Constants {
            model: self.model,
            modulus: modulus.unwrap_or_else(|| (compiler.field("solid", &Formula::Number(1.0)), true)),
            poissons_ratio: of_place("solid.poissons_ratio", &self.poissons_ratio, compiler),
            density: self.density.as_ref().map(|density| of_place("solid.density", density, compiler)),
        };
        let unnamed =
            self.place.as_ref().map_or(Region::Unsaid, |place| Region::Where(of_place("solid.where", place, compiler)));
        SolidLaw {
            region: self.region.clone().map_or(unnamed, Region::Named),
            layers: self
                .layers
                .iter()
                .map(|(name, keys)| (name.clone(), keys.compile(name, &constants, compiler)))
                .collect(),
            constants,
            force: compiler.given_vector("solid.force", &self.force),
            resistance: compiler.not_negative("solid.resistance", self.resistance.as_ref()),
            supports: self.boundary.iter().map(|(name, keys)| (name.clone(), keys.compile(name, compiler))).collect(),
        }
    }
}

fn of_place(path: &str, formula: &Formula, compiler: &mut Compiler) -> Function {
    let function = compiler.field(path, formula);
    if function.depends_on_time() {
        compiler.fault(path, "this cannot change in time");
    }
    function
}

fn modulus(table: &str, [youngs, shear]: [&Option<Formula>; 2], compiler: &mut Compiler) -> Option<(Function, bool)> {
    if youngs.is_some() && shear.is_some() {
        compiler.fault(table, "give `youngs_modulus` or `shear_modulus`, and not both");
    }
    let path = format!("{table}.{}_modulus", if shear.is_some() { "shear" } else { "youngs" });
    Some((of_place(&path, shear.as_ref().or(youngs.as_ref())?, compiler), shear.is_some()))
}

impl SolidLayer {
    fn compile(&self, name: &str, rest: &Constants, compiler: &mut Compiler) -> Constants {
        let (table, rest) = (format!("solid.layers.{name}"), rest.clone());
        let modulus = modulus(&table, [&self.youngs_modulus, &self.shear_modulus], compiler).unwrap_or(rest.modulus);
        let mut own = |key: &str, given: &Option<Formula>| {
            given.as_ref().map(|given| of_place(&format!("{table}.{key}"), given, compiler))
        };
        Constants {
            model: rest.model,
            modulus,
            poissons_ratio: own("poissons_ratio", &self.poissons_ratio).unwrap_or(rest.poissons_ratio),
            density: own("density", &self.density).or(rest.density),
        }
    }
}

impl SolidCondition {
    fn compile(&self, name: &str, compiler: &mut Compiler) -> Support {
        let (table, dimension) = (format!("solid.boundary.{name}"), compiler.dimensions());
        let path = |key: &str| format!("{table}.{key}");
        match self {
            Self::Clamped { displacement } => Support::Held(
                compiler.vector(&path("displacement"), displacement.as_deref()).into_iter().map(Some).collect(),
            ),
            Self::Slip => Support::Slip,
            Self::Held { x: None, y: None, z: None } => {
                compiler.fault(&table, "give the displacement along some axis, such as y = 0");
                Support::Slip
            }
            Self::Held { x, y, z } => {
                if z.is_some() && dimension == 2 {
                    compiler.fault(&path("z"), "`z` has no meaning here");
                }
                let along = |(axis, given): (&str, &Option<Formula>)| {
                    given.as_ref().map(|given| compiler.field(&path(axis), given))
                };
                Support::Held(AXES.into_iter().zip([x, y, z]).take(dimension).map(along).collect())
            }
            Self::Load { traction, pressure, stiffness } => Support::Load {
                traction: compiler.vector(&path("traction"), traction.as_deref()),
                pressure: pressure.as_ref().map(|given| given.compile(&path("pressure"), Compiler::field, compiler)),
                stiffness: compiler.not_negative(&path("stiffness"), stiffness.as_ref()),
            },
        }
    }
}

impl SolidLaw {
    /// The group of each layer.
    pub fn layers_in<'m>(&self, mesh: &'m Mesh) -> Result<Vec<&'m Group>, Diagnostic> {
        let find = |name: &str| {
            mesh.group(mesh.dimension, name).map_err(|cause| Diagnostic::new(format!("solid.layers.{name}"), cause))
        };
        self.layers.iter().map(|layer| find(&layer.0).map(|place| &mesh.groups[place])).collect()
    }

    /// Of each of the mesh's cells from `first` on, with moduli and densities over `unit`.
    pub fn materials(&self, mesh: &Mesh, first: usize, unit: f64) -> Result<Vec<Material>, Diagnostic> {
        let groups = self.layers_in(mesh)?;
        let of_cell = |cell| {
            let layer = groups.iter().position(|group| mesh.belongs(cell, group));
            layer.map_or(&self.constants, |layer| &self.layers[layer].1).material_at(mesh.shape(cell).centroid(), unit)
        };
        mesh.cells[first..].iter().map(of_cell).collect()
    }
}

impl Constants {
    fn material_at(&self, place: Point, unit: f64) -> Result<Material, Diagnostic> {
        let within =
            |function: &Function, [low, high]: [f64; 2], complaint: &str| match function.at(place, 0.0)? {
                value if value > low && value < high => Ok(value),
                value => Err(function
                    .fault_at([place[0], place[1], place[2], 0.0], &format!("must be {complaint}, and is {value}"))),
            };
        let positive = |function| within(function, [0.0, f64::INFINITY], "positive").map(|value| value / unit);
        let nu = within(&self.poissons_ratio, [-1.0, 0.5], "above -1 and below 0.5 (for rubber or tissue, take 0.49)")?;
        let mu = positive(&self.modulus.0)? / if self.modulus.1 { 1.0 } else { 2.0 * (1.0 + nu) };
        let density = self.density.as_ref().map_or(Ok(0.0), positive)?;
        Ok(Material { model: self.model, lambda: 2.0 * mu * nu / (1.0 - 2.0 * nu), mu, density })
    }
}
