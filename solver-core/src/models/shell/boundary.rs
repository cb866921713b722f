//! The keys of one named part of the surface: what holds it, and what loads it.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::formula::{Compiler, Formula, Function, Point};
use crate::base::point;
use crate::mesh::surface::settings::compile_place;

/// A table, or just its type.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub(super) enum ShellBoundary {
    Type(ShellSupport),
    Table(ShellCondition),
}

/// The support and the loads of named points, edges or triangles.
#[derive(Default, Serialize, Deserialize, ToSchema)]
pub(super) struct ShellCondition {
    /// `clamped` holds places and slopes, `pinned` only places, and `symmetry` mirrors the surface at an edge.
    #[serde(default, rename = "type")]
    support: ShellSupport,
    /// The axes along which it is clamped or pinned. Default: all three.
    #[schema(min_items = 1)]
    #[serde(skip_serializing_if = "Option::is_none")]
    along: Option<Vec<ShellAxis>>,
    /// Of a clamped or pinned part, at the whole load. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    displacement: Option<Vec<Formula>>,
    /// Of the plane of symmetry. Default: found from the edge.
    #[serde(skip_serializing_if = "Option::is_none")]
    normal: Option<Vec<Formula>>,
    /// A force in all, spread evenly.
    #[serde(skip_serializing_if = "Option::is_none")]
    force: Option<Vec<Formula>>,
    /// A force for each length of an edge, or each area of a region, at rest.
    #[serde(skip_serializing_if = "Option::is_none")]
    traction: Option<Vec<Formula>>,
    /// Whether the force and the traction turn with their edge.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    follower: bool,
    /// On a region, besides `load.pressure`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pressure: Option<Formula>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum ShellSupport {
    #[default]
    Free,
    Pinned,
    Clamped,
    Symmetry,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum ShellAxis {
    X,
    Y,
    #[default]
    Z,
}

pub(super) struct Condition {
    pub name: String,
    pub support: ShellSupport,
    pub axes: Vec<usize>,
    pub displacement: Vec<Function>,
    pub normal: Option<Point>,
    pub force: Option<Point>,
    pub traction: Option<Vec<Function>>,
    pub is_follower: bool,
    pub pressure: Option<Function>,
}

impl Condition {
    pub fn path(&self) -> String {
        format!("boundary.{}", self.name)
    }
}

impl ShellBoundary {
    pub fn is_support(&self) -> bool {
        let (Self::Type(support) | Self::Table(ShellCondition { support, .. })) = self;
        *support != ShellSupport::Free
    }

    pub fn compile(&self, name: &str, compiler: &mut Compiler) -> Condition {
        match self {
            &Self::Type(support) => ShellCondition { support, ..ShellCondition::default() }.compile(name, compiler),
            Self::Table(table) => table.compile(name, compiler),
        }
    }
}

impl ShellCondition {
    fn compile(&self, name: &str, compiler: &mut Compiler) -> Condition {
        let path = |key: &str| format!("boundary.{name}.{key}");
        let holds_places = matches!(self.support, ShellSupport::Pinned | ShellSupport::Clamped);
        let normal = self.normal.as_ref().map(|normal| compile_place(&path("normal"), normal, compiler));
        for (key, is_misplaced, cause) in [
            ("along", self.along.is_some() && !holds_places, "this needs the type `pinned` or `clamped`"),
            ("displacement", self.displacement.is_some() && !holds_places, "this needs the type `pinned` or `clamped`"),
            ("normal", normal.is_some() && self.support != ShellSupport::Symmetry, "this needs the type `symmetry`"),
            ("normal", normal == Some(point::ORIGIN), "a direction cannot be zero"),
            (
                "follower",
                self.follower && self.force.is_none() && self.traction.is_none(),
                "this needs a `force` or a `traction`",
            ),
        ] {
            if is_misplaced {
                compiler.fault(&path(key), cause);
            }
        }
        let axes = self.along.as_ref().map_or(vec![0, 1, 2], |axes| axes.iter().map(|&axis| axis as usize).collect());
        let displacement = compiler.vector(&path("displacement"), self.displacement.as_deref());
        if (0..3).any(|axis| !axes.contains(&axis) && displacement[axis].constant() != Some(0.0)) {
            compiler.fault(&path("displacement"), "an entry is not 0, though `along` leaves its axis free");
        }
        Condition {
            name: name.to_owned(),
            support: self.support,
            axes,
            displacement,
            normal: normal.map(point::unit),
            force: self.force.as_ref().map(|force| compile_place(&path("force"), force, compiler)),
            traction: self.traction.as_ref().map(|traction| compiler.vector(&path("traction"), Some(traction))),
            is_follower: self.follower,
            pressure: self.pressure.as_ref().map(|pressure| compiler.field(&path("pressure"), pressure)),
        }
    }
}
