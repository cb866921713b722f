//! Shapes in a box, and their keys.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Compiler, Formula, Function, Point};
use crate::base::point;

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct ShapeSettings {
    /// The shape.
    #[serde(rename = "type")]
    shape: ShapeType,
    /// Of a cylinder or a sphere.
    centre: Option<Vec<Formula>>,
    /// Of a cylinder or a sphere.
    radius: Option<Formula>,
    /// The direction of a cylinder in 3D. Default [0, 0, 1].
    axis: Option<Vec<Formula>>,
    /// Of a cylinder in 3D. By default it has no ends.
    length: Option<Formula>,
    /// One corner of a box.
    from: Option<Vec<Formula>>,
    /// The opposite corner.
    to: Option<Vec<Formula>>,
    /// Of a level set: the shape is where this is zero or negative.
    formula: Option<Formula>,
    /// Take everything outside the shape, as around a pipe. Default false.
    outside: Option<bool>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum ShapeType {
    Cylinder,
    Sphere,
    Box,
    LevelSet,
}

#[derive(Clone)]
pub(crate) struct Shape {
    pub form: Form,
    /// Whether it is all that lies outside the form.
    pub is_outside: bool,
}

#[derive(Clone)]
pub(crate) enum Form {
    /// With a direction of unit length it is a cylinder about that, and with a zero one a sphere.
    Round {
        centre: Point,
        radius: f64,
        direction: Point,
        half_length: f64,
    },
    Box {
        centre: Point,
        half_sizes: Point,
    },
    /// Holds the points at which the formula is not positive.
    LevelSet(Function),
}

impl Shape {
    pub fn centre(&self) -> Option<Point> {
        match self.form {
            Form::Round { centre, .. } | Form::Box { centre, .. } => Some(centre),
            Form::LevelSet(_) => None,
        }
    }

    /// Negative inside. It is the distance to the surface, except for a formula.
    pub fn level(&self, place: Point, dimensions: usize) -> Result<f64, Diagnostic> {
        // From how far the point is outside each of some slabs that meet at right angles.
        let of_slabs = |excesses: &[f64]| {
            let outside = excesses.iter().map(|excess| excess.max(0.0).powi(2)).sum::<f64>().sqrt();
            outside + excesses.iter().copied().fold(f64::NEG_INFINITY, f64::max).min(0.0)
        };
        let level = match &self.form {
            Form::Round { centre, radius, direction, half_length } => {
                let offset = point::minus(place, *centre);
                let along = point::dot(offset, *direction);
                of_slabs(&[point::length(point::plus(offset, -along, *direction)) - radius, along.abs() - half_length])
            }
            Form::Box { centre, half_sizes } => {
                of_slabs(&[0, 1, 2].map(|axis| (place[axis] - centre[axis]).abs() - half_sizes[axis])[..dimensions])
            }
            Form::LevelSet(function) => function.at(place, 0.0)?,
        };
        Ok(if self.is_outside { -level } else { level })
    }
}

fn point(path: &str, given: &[Formula], compiler: &mut Compiler) -> Point {
    point::padded(&compiler.per_axis(path, Some(given), &Formula::default(), Compiler::constant))
}

impl ShapeSettings {
    pub fn is_outside(&self) -> bool {
        self.outside == Some(true)
    }

    /// `why_timeless` begins the message about a formula that depends on time.
    pub fn compile(&self, path: &str, why_timeless: &str, compiler: &mut Compiler) -> Option<Shape> {
        Some(Shape { form: self.form(path, why_timeless, compiler)?, is_outside: self.is_outside() })
    }

    /// Whether the keys that the shape needs are there. Those of other shapes are faults.
    fn has_its_keys(&self, path: &str, compiler: &mut Compiler) -> bool {
        let (what, needed, optional): (_, &[&str], &[&str]) = match (self.shape, compiler.dimensions()) {
            (ShapeType::Cylinder, 3) => ("a cylinder", &["centre", "radius"], &["axis", "length"]),
            (ShapeType::Cylinder, _) => ("a cylinder in 2D", &["centre", "radius"], &[]),
            (ShapeType::Sphere, 3) => ("a sphere", &["centre", "radius"], &[]),
            (ShapeType::Sphere, _) => {
                compiler.fault(&format!("{path}.type"), "a sphere needs three axes; a circle in 2D is a `cylinder`");
                return false;
            }
            (ShapeType::Box, _) => ("a box", &["from", "to"], &[]),
            (ShapeType::LevelSet, _) => ("a level set", &["formula"], &[]),
        };
        let given = [
            ("centre", self.centre.is_some()),
            ("radius", self.radius.is_some()),
            ("axis", self.axis.is_some()),
            ("length", self.length.is_some()),
            ("from", self.from.is_some()),
            ("to", self.to.is_some()),
            ("formula", self.formula.is_some()),
        ];
        let (list, mut is_whole) = (needed.join("` and `"), true);
        for (key, is_given) in given {
            if is_given && !needed.contains(&key) && !optional.contains(&key) {
                compiler.fault(&format!("{path}.{key}"), format!("{what} has no `{key}`; it is given by `{list}`"));
            }
            is_whole &= is_given || !needed.contains(&key);
        }
        if !is_whole {
            compiler.fault(path, format!("{what} needs `{list}`"));
        }
        is_whole
    }

    fn form(&self, path: &str, why_timeless: &str, compiler: &mut Compiler) -> Option<Form> {
        let key = |key: &str| format!("{path}.{key}");
        self.has_its_keys(path, compiler).then_some(())?;
        Some(match self.shape {
            ShapeType::Cylinder | ShapeType::Sphere => Form::Round {
                centre: point(&key("centre"), self.centre.as_ref()?, compiler),
                radius: compiler.positive(&key("radius"), self.radius.as_ref()?),
                direction: match (self.shape, &self.axis) {
                    (ShapeType::Sphere, _) => [0.0; 3],
                    (_, Some(axis)) if compiler.dimensions() == 3 => compiler.direction(&key("axis"), axis),
                    _ => [0.0, 0.0, 1.0],
                },
                half_length: self
                    .length
                    .as_ref()
                    .map_or(f64::INFINITY, |length| 0.5 * compiler.positive(&key("length"), length)),
            },
            ShapeType::Box => {
                let from = point(&key("from"), self.from.as_ref()?, compiler);
                let to = point(&key("to"), self.to.as_ref()?, compiler);
                Form::Box {
                    centre: std::array::from_fn(|axis| 0.5 * (from[axis] + to[axis])),
                    half_sizes: std::array::from_fn(|axis| 0.5 * (to[axis] - from[axis]).abs()),
                }
            }
            ShapeType::LevelSet => {
                let function = compiler.field(&key("formula"), self.formula.as_ref()?);
                if function.depends_on_time() {
                    compiler.fault(&key("formula"), format!("{why_timeless}, so its shape cannot depend on t"));
                }
                Form::LevelSet(function)
            }
        })
    }
}
