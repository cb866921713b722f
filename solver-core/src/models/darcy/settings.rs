//! The keys of a case, and their formulas compiled.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::rock::{DarcyPermeability, DarcyRegion, Rock};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Compiler, Formula, Function, Parameters, Point};
use crate::base::point;
use crate::discretize::grid::probe::{self, Probe, ProbeSettings};
use crate::linalg::SolverSettings;
use crate::mesh::polyhedra::settings::{PolyhedraSettings, Recipe};

/// Steady flow of one fluid through a porous medium, with wells.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Darcy {
    /// Named constants for formulas.
    #[serde(default)]
    parameters: Parameters,
    /// Polyhedra, or polygons that stand for a layer.
    pub(super) mesh: PolyhedraSettings,
    /// K in the cells that no `region` has. Without regions, the default is 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) permeability: Option<DarcyPermeability>,
    /// By the names or tags of the mesh's groups of cells.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) region: BTreeMap<String, DarcyRegion>,
    #[serde(default)]
    fluid: DarcyFluid,
    /// The volume of fluid that appears in a unit of volume and time.
    #[serde(default)]
    source: Formula,
    /// By the names or tags of the mesh's groups. Nothing flows through what is not named.
    #[serde(default)]
    pub(super) boundary: BTreeMap<String, DarcyCondition>,
    /// Straight wells, which need not follow the mesh.
    #[serde(default)]
    #[schema(max_items = 500)]
    pub(super) well: Vec<DarcyWell>,
    /// How wells are joined to the cells: by the near-well correction in one of two forms, or by Peaceman's index.
    #[serde(default)]
    well_model: DarcyWellModel,
    /// The exact solution, if it is known. The summary then has `pressure_error_l2` and `pressure_error_max`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) exact: Option<DarcyExact>,
    /// Lines and points at which the pressure and the velocity are written out.
    #[serde(default)]
    pub(super) probe: Vec<ProbeSettings>,
    /// How the system is solved. `auto` is cg with amg, or gmres with the amg of the two-point fluxes.
    #[serde(default)]
    pub(super) solver: SolverSettings,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(default)]
struct DarcyFluid {
    /// The dynamic viscosity.
    viscosity: Formula,
}

impl Default for DarcyFluid {
    fn default() -> Self {
        Self { viscosity: Formula::Number(1.0) }
    }
}

/// The condition on one boundary.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum DarcyCondition {
    /// The pressure is given.
    Pressure {
        /// The pressure. Default 0.
        #[serde(default)]
        value: Formula,
    },
    /// The flow across it is given.
    Flux {
        /// The volume that enters through a unit of area in a unit of time.
        value: Formula,
    },
    /// Nothing flows across it.
    NoFlow,
}

/// A straight well with `from` and `to`, or a vertical one through the whole mesh with `at`.
#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct DarcyWell {
    /// Letters, digits, `-` and `_`.
    #[schema(min_length = 1, max_length = 64)]
    pub name: String,
    /// Its x and y.
    #[schema(min_items = 2, max_items = 2)]
    #[serde(skip_serializing_if = "Option::is_none")]
    at: Option<Vec<Formula>>,
    /// One end of its open part, in 3D. What lies outside the mesh is left out.
    #[schema(min_items = 3, max_items = 3)]
    #[serde(skip_serializing_if = "Option::is_none")]
    from: Option<Vec<Formula>>,
    /// The other end.
    #[schema(min_items = 3, max_items = 3)]
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<Vec<Formula>>,
    /// Of the bore.
    radius: Formula,
    /// The skin factor: positive for a damaged well, negative for a stimulated one.
    #[serde(default)]
    skin: Formula,
    /// The pressure in the well. Give this or `rate`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pressure: Option<Formula>,
    /// The volume that it injects in a unit of time; negative for a producer.
    #[serde(skip_serializing_if = "Option::is_none")]
    rate: Option<Formula>,
    /// Whether the `rate` is spread evenly over the length. Otherwise the pressure is the same all along.
    #[serde(default)]
    uniform_rate: bool,
    /// The distance from the well up to which fluxes are corrected. Default: everywhere.
    #[serde(skip_serializing_if = "Option::is_none")]
    correction_radius: Option<Formula>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum DarcyWellModel {
    /// The near-well correction, with the singular part of every well taken out of the fluxes.
    #[default]
    Corrected,
    /// The near-well correction as Kramarenko, Nikitin and Vassilevski give it, with four points for each flux.
    Quadruplets,
    /// Peaceman's index, for wells through the middles of box-shaped cells.
    Peaceman,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct DarcyExact {
    /// The pressure as a formula.
    pressure: Formula,
}

/// A case without its mesh.
pub(super) struct Problem {
    pub recipe: Recipe,
    pub rock: Rock,
    pub viscosity: f64,
    pub source: Function,
    pub conditions: Vec<Condition>,
    pub wells: Vec<Bore>,
    pub model: DarcyWellModel,
    pub exact: Option<Function>,
    pub probes: Vec<Probe>,
}

pub(super) struct Condition {
    pub name: String,
    /// Otherwise the value is a flux.
    pub is_pressure: bool,
    pub value: Function,
}

/// A well as the case gives it.
pub(super) struct Bore {
    pub name: String,
    pub key: String,
    pub course: Course,
    pub radius: f64,
    pub skin: f64,
    pub control: Control,
    pub correction_radius: f64,
}

#[derive(Clone, Copy)]
pub(super) enum Course {
    Vertical(Point),
    Between([Point; 2]),
}

#[derive(Clone, Copy)]
pub(super) enum Control {
    Pressure(f64),
    Rate(f64),
    UniformRate(f64),
}

impl Darcy {
    pub(super) fn compile(&self, dimension: usize) -> Result<Problem, Vec<Diagnostic>> {
        let mut compiler = Compiler::new(&self.parameters, dimension, false);
        let mut condition = |(name, condition): (&String, &DarcyCondition)| {
            let (is_pressure, value) = match condition {
                DarcyCondition::Pressure { value } => (true, value),
                DarcyCondition::Flux { value } => (false, value),
                DarcyCondition::NoFlow => (false, &Formula::default()),
            };
            Condition {
                name: name.clone(),
                is_pressure,
                value: compiler.field(&format!("boundary.{name}.value"), value),
            }
        };
        let problem = Problem {
            conditions: self.boundary.iter().map(&mut condition).collect(),
            recipe: self.mesh.compile(&mut compiler),
            rock: Rock::compile(self.permeability.as_ref(), &self.region, &mut compiler),
            viscosity: compiler.positive("fluid.viscosity", &self.fluid.viscosity),
            source: compiler.field("source", &self.source),
            wells: (0..self.well.len()).map(|index| self.compile_well(index, &mut compiler)).collect(),
            model: self.well_model,
            exact: self.exact.as_ref().map(|exact| compiler.field("exact.pressure", &exact.pressure)),
            probes: probe::compile_anywhere(&self.probe, &["wells"], &mut compiler),
        };
        if !problem.conditions.iter().any(|condition| condition.is_pressure)
            && self.well.iter().all(|well| well.pressure.is_none())
        {
            compiler.fault(
                "boundary",
                "no pressure is given anywhere, so it is not determined. Give one to a boundary or a well",
            );
        }
        compiler.finish(problem)
    }

    fn compile_well(&self, index: usize, compiler: &mut Compiler) -> Bore {
        let (well, key) = (&self.well[index], format!("well[{index}]"));
        let path = |name: &str| format!("{key}.{name}");
        if !well.name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_') || well.name.starts_with('-') {
            compiler.fault(&path("name"), "this names results, so it has only letters, digits, `_` and inner `-`");
        } else if self.well[..index].iter().any(|earlier| earlier.name == well.name) {
            compiler.fault(&path("name"), "another well has this name");
        }
        let is_solid = compiler.dimensions() == 3;
        let mut place = |name: &str, given: &[Formula]| {
            let entries =
                given.iter().enumerate().map(|(axis, x)| compiler.constant(&path(&format!("{name}[{axis}]")), x));
            point::padded(&entries.collect::<Vec<_>>())
        };
        let course = match (&well.at, &well.from, &well.to) {
            (Some(at), None, None) => Ok(Course::Vertical(place("at", at))),
            (None, Some(from), Some(to)) if is_solid => match [place("from", from), place("to", to)] {
                [from, to] if point::length(point::minus(to, from)).is_normal() => Ok(Course::Between([from, to])),
                _ => Err("`from` and `to` must be apart"),
            },
            _ if is_solid => Err("give `at` alone, or `from` and `to`"),
            _ => Err("in a 2D mesh a well is a point; give `at` alone"),
        };
        let control = match (&well.pressure, &well.rate, well.uniform_rate) {
            (Some(pressure), None, false) => Ok(Control::Pressure(compiler.constant(&path("pressure"), pressure))),
            (None, Some(rate), false) => Ok(Control::Rate(compiler.constant(&path("rate"), rate))),
            (None, Some(rate), true) => Ok(Control::UniformRate(compiler.constant(&path("rate"), rate))),
            (Some(_), None, true) => Err("`uniform_rate` needs a `rate` in place of the `pressure`"),
            _ => Err("give either `pressure` or `rate`"),
        };
        [course.err(), control.err()].into_iter().flatten().for_each(|cause| compiler.fault(&key, cause));
        let reach = well.correction_radius.as_ref().map(|radius| compiler.positive(&path("correction_radius"), radius));
        Bore {
            name: well.name.clone(),
            course: course.unwrap_or(Course::Vertical(point::ORIGIN)),
            radius: compiler.positive(&path("radius"), &well.radius),
            skin: compiler.constant(&path("skin"), &well.skin),
            control: control.unwrap_or(Control::Rate(0.0)),
            correction_radius: reach.unwrap_or(f64::INFINITY),
            key,
        }
    }
}
