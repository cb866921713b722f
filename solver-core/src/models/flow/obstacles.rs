//! The keys `obstacle` and `forces`.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::thermal::{Thermal, ThermalKeys};
use crate::base::formula::{Compiler, Formula, Function, Point};
use crate::discretize::grid::shape::{Shape, ShapeSettings};
use crate::discretize::grid::sides::SIDE_NAMES;

const MOST_OBSTACLES: usize = 200;
const MOST_BODIES: usize = 20;
/// The names of the obstacles that are given none: those in the fluid, and those around it.
const UNNAMED: [&str; 2] = ["body", "walls"];

/// A solid that the fluid sticks to. It need not follow the grid, and it stays where it is.
#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct ObstacleSettings {
    #[serde(flatten)]
    shape: ShapeSettings,
    /// Obstacles of one name are one body, with one force. Default "body", or with `outside` "walls".
    #[schema(min_length = 1, max_length = 64)]
    name: Option<String>,
    /// The velocity of the surface, such as that of a spinning cylinder. Default 0.
    velocity: Option<Vec<Formula>>,
    /// The temperature of the surface. Without this or `heat_flux` it is insulated.
    temperature: Option<Formula>,
    /// The heat that enters the fluid, per area and time.
    heat_flux: Option<Formula>,
}

/// What the coefficients of drag and lift, and the Strouhal number, refer to.
#[derive(Default, Serialize, Deserialize, ToSchema)]
pub(super) struct ForceSettings {
    /// Default: the mean speed of the inflow, if that does not change in time.
    speed: Option<Formula>,
    /// The direction of drag. Default: that of the inflow, or else x.
    direction: Option<Vec<Formula>>,
    /// Default: each body's frontal area, which in 2D is its width.
    area: Option<Formula>,
    /// For the Strouhal number. Default: each body's least width across the stream.
    length: Option<Formula>,
    /// The time from which extremes, means and the shedding frequency are taken. Default: half the run.
    from: Option<Formula>,
}

pub(super) struct Obstacle {
    pub shape: Shape,
    /// Its place among the bodies.
    pub body: usize,
    pub velocity: Vec<Function>,
    pub thermal: Thermal,
}

pub(super) struct Body {
    pub name: String,
    /// What its quantities' names start with. The first body in the fluid also has the empty prefix.
    pub prefixes: Vec<String>,
}

pub(super) struct References {
    pub speed: Option<f64>,
    pub direction: Option<Point>,
    pub area: Option<f64>,
    pub length: Option<f64>,
    pub from: Option<f64>,
}

pub(super) fn bodies(obstacles: &[ObstacleSettings]) -> Vec<Body> {
    let main = obstacles.iter().find(|obstacle| !obstacle.is_outside()).or(obstacles.first());
    let mut bodies: Vec<Body> = Vec::new();
    for name in obstacles.iter().take(MOST_OBSTACLES).map(ObstacleSettings::name) {
        if bodies.iter().all(|body| body.name != name) {
            let is_main = main.is_some_and(|main| main.name() == name);
            let own = (!is_main || name != UNNAMED[0]).then(|| format!("{name}."));
            bodies.push(Body {
                name: name.to_owned(),
                prefixes: is_main.then(String::new).into_iter().chain(own).collect(),
            });
        }
    }
    bodies
}

pub(super) fn compile(
    obstacles: &[ObstacleSettings],
    bodies: &[Body],
    has_heat: bool,
    compiler: &mut Compiler,
) -> Vec<Obstacle> {
    if obstacles.len() > MOST_OBSTACLES || bodies.len() > MOST_BODIES {
        compiler
            .fault("obstacle", format!("the limit is {MOST_OBSTACLES} obstacles with {MOST_BODIES} different names"));
        return Vec::new();
    }
    let compile = |(index, obstacle): (usize, &ObstacleSettings)| {
        let (path, name) = (format!("obstacle[{index}]"), obstacle.name());
        if !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_') || name.starts_with('-') {
            compiler.fault(&format!("{path}.name"), "a name has only letters, digits, `_` and inner `-`");
        } else if SIDE_NAMES.as_flattened().contains(&name) {
            compiler.fault(&format!("{path}.name"), "this is the name of a side of the box");
        }
        let keys =
            ThermalKeys { temperature: &obstacle.temperature, heat_flux: &obstacle.heat_flux, ..ThermalKeys::NONE };
        Some(Obstacle {
            velocity: compiler.vector(&format!("{path}.velocity"), obstacle.velocity.as_deref()),
            thermal: keys.compile(&path, has_heat, compiler),
            shape: obstacle.shape.compile(&path, "an obstacle stays where it is", compiler)?,
            body: bodies.iter().position(|body| body.name == name)?,
        })
    };
    obstacles.iter().enumerate().filter_map(compile).collect()
}

impl ObstacleSettings {
    fn is_outside(&self) -> bool {
        self.shape.is_outside()
    }

    fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(UNNAMED[usize::from(self.is_outside())])
    }
}

impl Obstacle {
    pub fn moves(&self) -> bool {
        self.velocity.iter().any(|component| component.constant() != Some(0.0))
    }
}

impl ForceSettings {
    /// `end` is absent for a steady flow.
    pub fn compile(&self, end: Option<f64>, compiler: &mut Compiler) -> References {
        let mut positive = |key: &str, given: &Option<Formula>| {
            given.as_ref().map(|given| compiler.positive(&format!("forces.{key}"), given))
        };
        let references = References {
            speed: positive("speed", &self.speed),
            area: positive("area", &self.area),
            length: positive("length", &self.length),
            direction: self.direction.as_ref().map(|given| compiler.direction("forces.direction", given)),
            from: self.from.as_ref().map(|from| compiler.constant("forces.from", from)),
        };
        match (references.from, end) {
            (Some(_), None) => compiler.fault("forces.from", "a steady solve has no time"),
            (Some(from), Some(end)) if !(0.0..end).contains(&from) && !compiler.has_fault("time") => {
                compiler.fault("forces.from", "must be at least 0 and before time.end");
            }
            _ => {}
        }
        references
    }
}
