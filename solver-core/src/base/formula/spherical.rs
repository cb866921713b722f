//! Fields that may also use the spherical coordinates `r`, `theta` and `phi`, evaluated a circle of points at a time.

use super::program::Row;
use super::{Compiler, Formula, Function};
use crate::base::diagnostic::Diagnostic;
use crate::base::parallel::with_scratch;

const COORDINATES: [&str; 3] = ["r", "theta", "phi"];

/// Angles about the z axis, from the x axis.
#[derive(Clone)]
pub(crate) struct Azimuths {
    angles: Vec<f64>,
    pub cosines: Vec<f64>,
    pub sines: Vec<f64>,
}

impl Azimuths {
    pub fn new(angles: Vec<f64>) -> Self {
        let (sines, cosines) = angles.iter().map(|angle| angle.sin_cos()).unzip();
        Self { angles, cosines, sines }
    }
}

/// Points around the z axis.
pub(crate) struct Circle<'a> {
    /// From the origin.
    pub radius: f64,
    /// From the z axis.
    pub polar: f64,
    pub azimuths: &'a Azimuths,
}

pub(crate) struct SphericalField {
    function: Function,
    stack_depth: usize,
}

impl SphericalField {
    pub fn depends_on_time(&self) -> bool {
        self.function.depends_on_time()
    }

    /// Lends `take` the value at each point, or gives a fault that names the formula and the point.
    pub fn around(&self, circle: &Circle, time: f64, take: impl FnOnce(&[f64])) -> Result<(), Diagnostic> {
        let Circle { radius, polar, azimuths: Azimuths { angles, cosines, sines } } = *circle;
        let (from_axis, z) = (radius * polar.sin(), radius * polar.cos());
        let [x, y, phi] = [Row::Scaled(from_axis, cosines), Row::Scaled(from_axis, sines), Row::Scaled(1.0, angles)];
        let variables = [x, y, Row::Same(z), Row::Same(time), Row::Same(radius), Row::Same(polar), phi];
        with_scratch(self.stack_depth * angles.len(), |stack| {
            let values = self.function.program.evaluate_row(&variables, angles.len(), stack);
            if let Some(k) = values.iter().position(|value| !value.is_finite()) {
                let point = [from_axis * cosines[k], from_axis * sines[k], z, time];
                return Err(self.function.fault_at(point, &format!("is {}", values[k])));
            }
            take(values);
            Ok(())
        })
    }
}

impl Compiler {
    /// A function of x, y, z, t and the spherical coordinates.
    pub fn spherical_field(&mut self, path: &str, formula: &Formula) -> SphericalField {
        let function = self.compile_with(path, formula, self.variables, &COORDINATES).unwrap_or_else(|fault| {
            self.faults.push(fault);
            self.field(path, &Formula::default())
        });
        SphericalField { stack_depth: function.program.stack_depth(), function }
    }

    /// For a kind with spherical fields, in which a coordinate would hide a parameter of its name.
    pub fn reserve_spherical_coordinates(&mut self) {
        for name in COORDINATES {
            if self.parameters.contains_key(name) {
                self.fault(&format!("parameters.{name}"), "here r, theta and phi are coordinates; choose another name");
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_circle_gives_what_its_points_give_one_by_one() {
        let azimuths = Azimuths::new(vec![0.3, 2.0, 4.0, 5.5]);
        let circle = Circle { radius: 0.8, polar: 2.2, azimuths: &azimuths };
        for (spherical, cartesian) in [
            ("7", "7"),
            ("r^2 - t/z", "x^2 + y^2 + z^2 - t/z"),
            ("r*sin(theta)*cos(phi) / (2 - y)", "x / (2 - y)"),
            ("if(phi < pi, sqrt(y), max(x, -t, z))", "if(y > 0, sqrt(y), max(x, -t, z))"),
            ("if(theta > 1, x, 2) + if(r > 1, 1, t)", "x + t"),
        ] {
            let mut compiler = Compiler::new(&Default::default(), 3, true);
            let field = compiler.spherical_field("f", &Formula::Text(spherical.to_owned()));
            let plain = compiler.field("f", &Formula::Text(cartesian.to_owned()));
            let mut values = Vec::new();
            compiler.finish(field).unwrap().around(&circle, 2.0, |row| values = row.to_vec()).unwrap();
            for (k, phi) in azimuths.angles.iter().enumerate() {
                let point = [2.2f64.sin() * phi.cos(), 2.2f64.sin() * phi.sin(), 2.2f64.cos()].map(|unit| 0.8 * unit);
                assert!((values[k] - plain.at(point, 2.0).unwrap()).abs() < 1e-14, "{spherical}");
            }
        }
    }
}
