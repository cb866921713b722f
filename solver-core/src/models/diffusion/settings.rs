//! The keys of `diffusion`, and their formulas compiled.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Compiler, Formula, Function, Parameters};
use crate::discretize::grid::probe::{self, Probe, ProbeSettings};
use crate::linalg::SolverSettings;
use crate::mesh::settings::{MOST_CELLS, MeshSettings};

pub(super) const ASPECT: f64 = 1000.0;
/// The large angles of longer cells stiffen the solution along a layer. Where no flow or reaction holds it in place, that
/// costs more than the better interpolation gains.
const ASPECT_OF_DIFFUSION: f64 = 20.0;

/// The equation -div(k grad u) + b . grad u + c u = f on triangles or tetrahedra, which can adapt to the solution.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Diffusion {
    /// Named constants for formulas.
    #[serde(default)]
    pub(super) parameters: Parameters,
    /// The mesh, such as { file = "part.msh" }. With `adapt` it may be coarse.
    pub(super) mesh: MeshSettings,
    /// The coefficients wherever `region` gives no others.
    #[serde(default)]
    equation: DiffusionCoefficients,
    /// Coefficients by the names or tags of the mesh's groups of cells.
    #[serde(default)]
    region: BTreeMap<String, DiffusionCoefficients>,
    /// By the names or tags of the mesh's groups. Whatever is not named is insulated.
    #[serde(default)]
    pub(super) boundary: BTreeMap<String, DiffusionCondition>,
    /// Adapts the mesh to the solution. Without it the mesh stays as it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) adapt: Option<AdaptSettings>,
    /// The exact solution, if it is known. The summary then has `error_l2` and `error_max`.
    exact: Option<DiffusionExact>,
    /// Lines and points at which u is written out.
    #[serde(default)]
    pub(super) probe: Vec<ProbeSettings>,
    /// How each linear system is solved.
    #[serde(default)]
    pub(super) solver: SolverSettings,
}

/// Each is a number or a formula.
#[derive(Default, Serialize, Deserialize, ToSchema)]
struct DiffusionCoefficients {
    /// k, which must be positive; or a list with a k for each axis. Default 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    diffusion: Option<DiffusionConductivity>,
    /// b, with one entry for each axis. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    velocity: Option<Vec<Formula>>,
    /// c. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    reaction: Option<Formula>,
    /// f. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    source: Option<Formula>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
enum DiffusionConductivity {
    Isotropic(Formula),
    PerAxis(Vec<Formula>),
}

#[derive(Serialize, Deserialize, ToSchema)]
struct DiffusionExact {
    /// u as a formula.
    value: Formula,
}

/// The condition on one boundary. n points out of the domain.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum DiffusionCondition {
    /// u is given.
    Dirichlet {
        /// u. Default 0.
        #[serde(default)]
        value: Formula,
    },
    /// The flux is given.
    Neumann {
        /// k du/dn, so a positive value feeds the domain. Default 0.
        #[serde(default)]
        value: Formula,
    },
    /// k du/dn = coefficient (ambient - u).
    Robin {
        /// The transfer coefficient, which may not be negative.
        coefficient: Formula,
        /// The value outside. Default 0.
        #[serde(default)]
        ambient: Formula,
    },
}

/// The wanted mesh, and the way to it.
#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct AdaptSettings {
    /// The number of triangles or tetrahedra in the end.
    #[schema(minimum = 50, maximum = 8_000_000)]
    pub cells: usize,
    /// The most remeshings. The early ones have fewer cells.
    #[serde(default = "default_loops")]
    #[schema(minimum = 1, maximum = 200, default = default_loops)]
    pub loops: usize,
    /// The loops end once one at the full size changes the estimated L2 error by less than this share.
    #[serde(default = "default_stall")]
    #[schema(minimum = 0.0, maximum = 1.0, default = default_stall)]
    pub stall: f64,
    /// The error that is made least.
    #[serde(default)]
    pub norm: AdaptNorm,
    /// How many times longer the edges may get from one cell to the next.
    #[serde(default = "default_gradation")]
    #[schema(minimum = 1.1, maximum = 100.0, default = default_gradation)]
    pub gradation: f64,
    /// How many times longer than wide a cell may be. Default 20 for isotropic diffusion alone, and otherwise 1000.
    #[schema(minimum = 1.0, maximum = 1e4)]
    pub max_aspect: Option<f64>,
    /// The parts that are remeshed side by side. Default: from `cells`.
    #[schema(minimum = 1, maximum = 64)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slabs: Option<usize>,
    /// Whether each solve starts from the last solution.
    #[serde(default = "default_warm_start")]
    #[schema(default = default_warm_start)]
    pub warm_start: bool,
    /// In place of `exact`: measure the errors against a solution on an adapted mesh with this many times the cells.
    #[schema(minimum = 2.0, maximum = 1000.0)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reference: Option<f64>,
}

fn default_loops() -> usize {
    10
}

fn default_stall() -> f64 {
    0.01
}

fn default_gradation() -> f64 {
    3.0
}

fn default_warm_start() -> bool {
    true
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum AdaptNorm {
    #[default]
    L2,
    Max,
}

impl AdaptSettings {
    /// Of the largest mesh, which may be the reference's.
    pub fn most_cells(&self) -> f64 {
        self.cells as f64 * self.reference.unwrap_or(1.0)
    }
}

/// The coefficients that one table gives, in the order of [`COEFFICIENTS`]. Each has one function, or one for each axis.
pub(super) type Given = [Option<Vec<Function>>; 4];
pub(super) const COEFFICIENTS: [&str; 4] = ["diffusion", "velocity", "reaction", "source"];

pub(super) enum Condition {
    Dirichlet(Function),
    Neumann(Function),
    Robin { coefficient: Function, ambient: Function },
}

pub(super) struct Formulas {
    pub equation: Given,
    pub regions: Vec<(String, Given)>,
    pub conditions: Vec<(String, Condition)>,
    pub exact: Option<Function>,
    pub probes: Vec<Probe>,
}

impl DiffusionCoefficients {
    fn is_diffusion_alone(&self) -> bool {
        let is_zero = |formula: &Formula| *formula == Formula::default();
        !matches!(self.diffusion, Some(DiffusionConductivity::PerAxis(_)))
            && self.velocity.iter().flatten().chain(&self.reaction).all(is_zero)
    }

    fn compile(&self, table: &str, compiler: &mut Compiler) -> Given {
        let [diffusion, velocity, reaction, source] = COEFFICIENTS.map(|key| format!("{table}.{key}"));
        let conductivity = self.diffusion.as_ref().map(|given| match given {
            DiffusionConductivity::Isotropic(formula) => vec![compiler.field(&diffusion, formula)],
            DiffusionConductivity::PerAxis(formulas) => {
                compiler.per_axis(&diffusion, Some(formulas), &Formula::Number(1.0), Compiler::field)
            }
        });
        if conductivity.iter().flatten().any(|k| k.constant().is_some_and(|k| k <= 0.0)) {
            compiler.fault(&diffusion, "must be greater than 0");
        }
        [
            conductivity,
            compiler.given_vector(&velocity, &self.velocity),
            self.reaction.as_ref().map(|formula| vec![compiler.field(&reaction, formula)]),
            self.source.as_ref().map(|formula| vec![compiler.field(&source, formula)]),
        ]
    }
}

impl Diffusion {
    pub(super) fn fill_in_defaults(&mut self) {
        self.equation.diffusion.get_or_insert(DiffusionConductivity::Isotropic(Formula::Number(1.0)));
        self.equation.reaction.get_or_insert_default();
        self.equation.source.get_or_insert_default();
        self.probe.iter_mut().for_each(ProbeSettings::complete);
        if let Some(adapt) = &mut self.adapt {
            let is_alone = self.region.values().chain([&self.equation]).all(DiffusionCoefficients::is_diffusion_alone);
            adapt.max_aspect.get_or_insert(if is_alone { ASPECT_OF_DIFFUSION } else { ASPECT });
        }
    }

    pub(super) fn has_errors(&self) -> bool {
        self.exact.is_some() || self.adapt.as_ref().is_some_and(|adapt| adapt.reference.is_some())
    }

    pub(super) fn has_velocity(&self) -> bool {
        self.region.values().chain([&self.equation]).any(|table| table.velocity.is_some())
    }

    pub(super) fn compile(&self, dimension: usize) -> Result<Formulas, Vec<Diagnostic>> {
        let mut compiler = Compiler::new(&self.parameters, dimension, false);
        self.mesh.validate(&self.parameters, &mut compiler);
        match &self.adapt {
            Some(adapt) if adapt.reference.is_some() && self.exact.is_some() => {
                compiler.fault("adapt.reference", "the errors are measured against `exact`; remove one of the two");
            }
            Some(adapt) if adapt.most_cells() > MOST_CELLS => compiler.fault(
                "adapt.reference",
                format!("this gives {:.1e} cells, past the limit of {MOST_CELLS:e}", adapt.most_cells()),
            ),
            _ => {}
        }
        let equation = self.equation.compile("equation", &mut compiler);
        let regions = (self.region.iter())
            .map(|(name, table)| (name.clone(), table.compile(&format!("region.{name}"), &mut compiler)))
            .collect();
        let condition = |(name, given): (&String, &DiffusionCondition)| {
            let mut field = |key: &str, formula| compiler.field(&format!("boundary.{name}.{key}"), formula);
            let condition = match given {
                DiffusionCondition::Dirichlet { value } => Condition::Dirichlet(field("value", value)),
                DiffusionCondition::Neumann { value } => Condition::Neumann(field("value", value)),
                DiffusionCondition::Robin { coefficient, ambient } => Condition::Robin {
                    coefficient: field("coefficient", coefficient),
                    ambient: field("ambient", ambient),
                },
            };
            (name.clone(), condition)
        };
        let formulas = Formulas {
            equation,
            regions,
            conditions: self.boundary.iter().map(condition).collect(),
            exact: self.exact.as_ref().map(|exact| compiler.field("exact.value", &exact.value)),
            probes: probe::compile_anywhere(&self.probe, &[], &mut compiler),
        };
        compiler.finish(formulas)
    }
}
