//! The keys of a `shell` case, and the problem that they compile to.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::bending::FoldMeasure;
use super::boundary::{Condition, ShellAxis, ShellBoundary};
use super::material::{Material, ShellMaterial};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Compiler, Formula, Function, Parameters, Point};
use crate::linalg::SolverSettings;
use crate::mesh::surface::settings::{Recipe, SurfaceSettings, compile_place};
use crate::stepping::settings::SteadySettings;

const LOAD_STEPS: usize = 10;
const MOST_SNAPSHOTS: f64 = 1000.0;
/// Load factors that are closer than this are one.
pub(super) const SAME_FACTOR: f64 = 1e-9;

/// The equilibrium of a hyperelastic membrane or thin shell, at large deformations.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Shell {
    /// Named constants for formulas.
    #[serde(default)]
    parameters: Parameters,
    /// The middle surface at rest, such as { file = "leaflet.stl" }.
    pub(super) mesh: SurfaceSettings,
    /// At rest. It may vary with the place.
    thickness: Formula,
    /// A membrane does not resist bending.
    #[serde(default)]
    pub(super) theory: ShellTheory,
    material: ShellMaterial,
    /// By the names or tags of the mesh's groups. Whatever is not named is free.
    #[serde(default)]
    pub(super) boundary: BTreeMap<String, ShellBoundary>,
    #[serde(default)]
    load: ShellLoad,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) contact: Option<ShellContact>,
    /// The tolerance, relative to the load, and the most Newton steps in each load step.
    #[serde(default)]
    pub(super) steady: SteadySettings,
    #[serde(default)]
    pub(super) scheme: ShellScheme,
    /// Points whose displacements are followed.
    #[serde(default)]
    #[schema(max_items = 100)]
    pub(super) probe: Vec<ShellProbe>,
    #[serde(default)]
    output: ShellOutput,
    /// How each linear system is solved. `auto` factorises it.
    #[serde(default)]
    pub(super) solver: SolverSettings,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum ShellTheory {
    #[default]
    Shell,
    Membrane,
}

/// The loads on the whole surface, and the steps in which all loads are applied.
#[derive(Default, Serialize, Deserialize, ToSchema)]
struct ShellLoad {
    /// It follows the surface, and pushes it towards its front.
    #[serde(skip_serializing_if = "Option::is_none")]
    pressure: Option<Formula>,
    /// The acceleration, with one entry for each axis. It needs `material.density`.
    #[serde(skip_serializing_if = "Option::is_none")]
    gravity: Option<Vec<Formula>>,
    /// Equal steps, which are cut where they fail. Default 10, and 1 with contact.
    #[schema(minimum = 1, maximum = 10_000)]
    steps: Option<usize>,
    /// Further shares of the load to land on, between 0 and 1.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schema(max_items = 1000)]
    factors: Vec<f64>,
}

/// Frictionless contact between the pieces of the surface.
#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct ShellContact {
    /// Between middle surfaces that touch. Default: the greatest thickness.
    #[serde(skip_serializing_if = "Option::is_none")]
    distance: Option<Formula>,
    /// Whether a piece can also touch itself. Default: only if there is no other.
    #[serde(skip_serializing_if = "Option::is_none")]
    itself: Option<bool>,
    /// The valve's axis, along which the coaptation height is measured.
    #[serde(default)]
    axis: ShellAxis,
}

/// How the equations are discretised and solved.
#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(super) struct ShellScheme {
    /// `newton` ends at a limit point, `relaxation` snaps through, and `impulses` is the paper's Algorithm 1.
    pub method: ShellMethod,
    /// The share of each Newton step that is taken.
    #[schema(minimum = 0.2, maximum = 1.0)]
    pub damping: f64,
    /// The most steps of a relaxation in each load step.
    #[schema(minimum = 1, maximum = 1_000_000_000)]
    pub max_relaxation_steps: usize,
    /// How a fold between triangles is measured. The paper's `patch` weakens towards a right angle.
    pub curvature: FoldMeasure,
    /// Whether a free edge carries a twisting moment. The paper has none, which costs an order.
    pub edge_twist: bool,
}

impl Default for ShellScheme {
    fn default() -> Self {
        let (method, curvature) = Default::default();
        Self { method, damping: 1.0, max_relaxation_steps: 200_000, curvature, edge_twist: true }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum ShellMethod {
    #[default]
    Auto,
    Newton,
    Relaxation,
    Impulses,
}

/// It gives `<name>_displacement_x`, `_y` and `_z`.
#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct ShellProbe {
    /// Letters, digits, `-` and `_`.
    #[schema(min_length = 1, max_length = 64)]
    pub name: String,
    /// A place on the surface at rest.
    at: Vec<Formula>,
}

/// What is written during a run. The final fields are always written.
#[derive(Default, Serialize, Deserialize, ToSchema)]
struct ShellOutput {
    /// The share of the load between snapshots.
    #[serde(skip_serializing_if = "Option::is_none")]
    every: Option<Formula>,
}

pub(super) struct Problem {
    pub recipe: Recipe,
    pub thickness: Function,
    pub material: Material,
    pub conditions: Vec<Condition>,
    pub pressure: Function,
    /// For a unit of volume.
    pub weight: Point,
    /// The load factors to land on, rising to 1.
    pub targets: Vec<f64>,
    pub snapshots: Vec<f64>,
    pub contact: Option<ContactLaw>,
    pub probes: Vec<Point>,
}

#[derive(Clone, Copy)]
pub(super) struct ContactLaw {
    pub distance: Option<f64>,
    pub itself: Option<bool>,
    pub axis: usize,
}

impl Shell {
    pub(super) fn fill_in_defaults(&mut self) {
        self.load.steps.get_or_insert(if self.contact.is_some() { 1 } else { LOAD_STEPS });
    }

    pub(super) fn compile(&self) -> Result<Problem, Vec<Diagnostic>> {
        let mut compiler = Compiler::new(&self.parameters, 3, false);
        let thickness = compiler.field("thickness", &self.thickness);
        if thickness.constant().is_some() && !compiler.has_fault("thickness") {
            compiler.positive("thickness", &self.thickness);
        }
        let density = self.material.density.as_ref().map(|density| compiler.positive("material.density", density));
        let gravity = self.load.gravity.as_ref().map(|gravity| compile_place("load.gravity", gravity, &mut compiler));
        if gravity.is_some() && density.is_none() {
            compiler.fault("load.gravity", "a weight needs `material.density`");
        }
        let snapshots = self.snapshots(&mut compiler);
        let problem = Problem {
            recipe: self.mesh.compile(&mut compiler),
            thickness,
            material: self.material.compile(&mut compiler),
            conditions: self.boundary.iter().map(|(name, keys)| keys.compile(name, &mut compiler)).collect(),
            pressure: compiler.field("load.pressure", &self.load.pressure.clone().unwrap_or_default()),
            weight: gravity.unwrap_or_default().map(|gravity| gravity * density.unwrap_or(0.0)),
            targets: self.targets(&snapshots, &mut compiler),
            snapshots,
            contact: self.contact.as_ref().map(|contact| ContactLaw {
                distance: contact.distance.as_ref().map(|distance| compiler.positive("contact.distance", distance)),
                itself: contact.itself,
                axis: contact.axis as usize,
            }),
            probes: (0..self.probe.len()).map(|index| self.compile_probe(index, &mut compiler)).collect(),
        };
        compiler.finish(problem)
    }

    fn snapshots(&self, compiler: &mut Compiler) -> Vec<f64> {
        let Some(every) = &self.output.every else { return Vec::new() };
        let every = compiler.positive("output.every", every);
        if !(MOST_SNAPSHOTS.recip()..=1.0).contains(&every) {
            compiler
                .fault("output.every", format!("this is a share of the load, from {} to 1", MOST_SNAPSHOTS.recip()));
            return Vec::new();
        }
        (0..=(1.0 / every + SAME_FACTOR) as usize).map(|count| count as f64 * every).collect()
    }

    fn targets(&self, snapshots: &[f64], compiler: &mut Compiler) -> Vec<f64> {
        if let Some(index) = self.load.factors.iter().position(|&factor| factor <= 0.0 || factor > 1.0) {
            compiler.fault(&format!("load.factors[{index}]"), "a share of the load is above 0 and at most 1");
        }
        let steps = self.load.steps.unwrap_or(LOAD_STEPS);
        let even = (1..steps).map(|step| step as f64 / steps as f64);
        let mut targets: Vec<f64> = even.chain(self.load.factors.iter().chain(snapshots).copied()).collect();
        targets.retain(|factor| (SAME_FACTOR..1.0 - SAME_FACTOR).contains(factor));
        targets.sort_by(f64::total_cmp);
        targets.dedup_by(|later, earlier| *later - *earlier < SAME_FACTOR);
        targets.push(1.0);
        targets
    }

    fn compile_probe(&self, index: usize, compiler: &mut Compiler) -> Point {
        let (ShellProbe { name, at }, path) = (&self.probe[index], format!("probe[{index}].name"));
        if name.starts_with('-') || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_') {
            compiler.fault(&path, "this names a column, so it has only letters, digits, `_` and inner `-`");
        } else if self.probe[..index].iter().any(|earlier| earlier.name == *name) {
            compiler.fault(&path, "another probe has this name");
        }
        compile_place(&format!("probe[{index}].at"), at, compiler)
    }
}
