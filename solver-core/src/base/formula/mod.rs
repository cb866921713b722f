//! Formulas in cases: a number or a text such as `"sin(pi*x)*exp(-t)"`, compiled once.

mod parse;
mod program;
mod spherical;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use self::parse::{Scope, parse};
use self::program::Program;
pub(crate) use self::spherical::{Azimuths, Circle, SphericalField};
use super::diagnostic::{Diagnostic, excerpt};
use super::point;
use super::units::format_number;

/// x, y and z. Coordinates past the grid's dimension are zero.
pub(crate) type Point = [f64; 3];

pub(crate) const AXES: [&str; 3] = ["x", "y", "z"];
const TIME: usize = 3;
const MOST_PARAMETERS: usize = 200;

/// A number, or a formula in quotes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub(crate) enum Formula {
    Number(f64),
    Text(String),
}

impl Default for Formula {
    fn default() -> Self {
        Self::Number(0.0)
    }
}

/// The `[parameters]` table: named constants, which may use each other.
pub(crate) type Parameters = BTreeMap<String, Formula>;

/// A compiled formula that remembers its key.
#[derive(Clone, Debug)]
pub(crate) struct Function {
    program: Program,
    path: String,
    text: String,
    /// The name of each variable; empty where there is none.
    variables: [&'static str; 4],
}

impl Function {
    /// The value, or a fault that names the formula and the point.
    #[inline]
    pub fn at(&self, [x, y, z]: Point, time: f64) -> Result<f64, Diagnostic> {
        let values = [x, y, z, time];
        let value = self.program.evaluate(&values);
        if value.is_finite() { Ok(value) } else { Err(self.fault_at(values, &format!("is {value}"))) }
    }

    /// A vector with one function for each axis.
    pub fn vector_at(components: &[Self], point: Point, time: f64) -> Result<Point, Diagnostic> {
        let component = |axis: usize| components.get(axis).map_or(Ok(0.0), |function| function.at(point, time));
        Ok([component(0)?, component(1)?, component(2)?])
    }

    #[cold]
    pub fn fault_at(&self, values: [f64; 4], complaint: &str) -> Diagnostic {
        let named = self.variables.iter().zip(values).filter(|(name, _)| !name.is_empty());
        let point: Vec<String> = named.map(|(name, value)| format!("{name} = {}", format_number(value))).collect();
        let place = if point.is_empty() { String::new() } else { format!(" at {}", point.join(", ")) };
        Diagnostic::new(&self.path, format!("`{}` {complaint}{place}", excerpt(&self.text)))
    }

    pub fn constant(&self) -> Option<f64> {
        self.program.constant()
    }

    pub fn depends_on_time(&self) -> bool {
        self.program.uses(TIME)
    }
}

/// Compiles the formulas of one case and gathers its faults.
///
/// A faulty formula gives a stand-in, so that the rest of the case can still be checked.
pub(crate) struct Compiler {
    parameters: BTreeMap<String, f64>,
    /// The variables of fields.
    variables: [&'static str; 4],
    faults: Vec<Diagnostic>,
}

impl Compiler {
    pub fn new(parameters: &Parameters, dimensions: usize, has_time: bool) -> Self {
        let mut variables = ["", "", "", if has_time { "t" } else { "" }];
        variables[..dimensions].copy_from_slice(&AXES[..dimensions]);
        let mut compiler = Self { parameters: BTreeMap::new(), variables, faults: Vec::new() };
        if parameters.len() > MOST_PARAMETERS {
            compiler.fault("parameters", format!("there are more than the limit of {MOST_PARAMETERS}"));
        } else {
            compiler.define(parameters);
        }
        compiler
    }

    /// Defines each parameter once those that it uses are defined.
    fn define(&mut self, parameters: &Parameters) {
        let mut waiting: Vec<_> = parameters.iter().collect();
        loop {
            let before = waiting.len();
            waiting.retain(|&(name, formula)| {
                let value = self.compile("", formula, [""; 4]).ok().and_then(|function| function.constant());
                value.map(|value| self.parameters.insert(name.clone(), value)).is_none()
            });
            if waiting.len() == before {
                break;
            }
        }
        self.parameters.extend(waiting.iter().map(|&(name, _)| (name.clone(), 1.0)));
        let first_fault = self.faults.len();
        for (name, formula) in &waiting {
            self.constant(&format!("parameters.{}", excerpt(name)), formula);
        }
        if let (Some((name, _)), true) = (waiting.first(), self.faults.len() == first_fault) {
            self.fault(
                &format!("parameters.{}", excerpt(name)),
                "the parameters that this uses are defined in a circle",
            );
        }
        for name in parameters.keys().filter(|name| !parse::is_free_name(name)) {
            let message = "a parameter's name has letters, digits and `_`, and is not x, y, z, t, s, pi or a function";
            self.fault(&format!("parameters.{}", excerpt(name)), message);
        }
    }

    fn compile(&self, path: &str, formula: &Formula, variables: [&'static str; 4]) -> Result<Function, Diagnostic> {
        self.compile_with(path, formula, variables, &[])
    }

    /// The `further` variables are numbered after the four usual ones.
    fn compile_with(
        &self,
        path: &str,
        formula: &Formula,
        variables: [&'static str; 4],
        further: &[&'static str],
    ) -> Result<Function, Diagnostic> {
        let (text, program) = match formula {
            Formula::Number(value) => (format_number(*value), Program::of_constant(*value)),
            Formula::Text(text) => {
                let scope = Scope { variables: &[&variables, further].concat(), parameters: &self.parameters };
                (text.clone(), parse(text, &scope).map_err(|message| Diagnostic::new(path, message))?)
            }
        };
        let function = Function { program, path: path.to_owned(), text, variables };
        match function.constant() {
            Some(value) if !value.is_finite() => {
                Err(Diagnostic::new(path, format!("`{}` is {value}", excerpt(&function.text))))
            }
            _ => Ok(function),
        }
    }

    fn compile_or_record(&mut self, path: &str, formula: &Formula, variables: [&'static str; 4]) -> Function {
        self.compile(path, formula, variables).unwrap_or_else(|fault| {
            self.faults.push(fault);
            Function { program: Program::of_constant(1.0), path: path.to_owned(), text: String::new(), variables }
        })
    }

    /// A function of the coordinates and, in a case that has it, of time.
    pub fn field(&mut self, path: &str, formula: &Formula) -> Function {
        self.compile_or_record(path, formula, self.variables)
    }

    /// One field for each axis; zero if the key is absent.
    pub fn vector(&mut self, path: &str, formulas: Option<&[Formula]>) -> Vec<Function> {
        self.per_axis(path, formulas, &Formula::default(), Self::field)
    }

    /// The same, for a key whose absence means something else.
    pub fn given_vector(&mut self, path: &str, formulas: &Option<Vec<Formula>>) -> Option<Vec<Function>> {
        formulas.as_ref().map(|formulas| self.vector(path, Some(formulas)))
    }

    /// A constant vector, brought to unit length.
    pub fn direction(&mut self, path: &str, formulas: &[Formula]) -> Point {
        let direction = point::padded(&self.per_axis(path, Some(formulas), &Formula::default(), Self::constant));
        if direction == point::ORIGIN && !self.has_fault(path) {
            self.fault(path, "a direction cannot be zero");
        }
        point::unit(direction)
    }

    /// A function of `s` alone, which takes the place of x.
    pub fn curve(&mut self, path: &str, formula: &Formula) -> Function {
        self.compile_or_record(path, formula, ["s", "", "", ""])
    }

    /// A function of time alone.
    pub fn signal(&mut self, path: &str, formula: &Formula) -> Function {
        self.compile_or_record(path, formula, ["", "", "", self.variables[TIME]])
    }

    pub fn constant(&mut self, path: &str, formula: &Formula) -> f64 {
        self.compile_or_record(path, formula, [""; 4]).constant().unwrap_or(1.0)
    }

    pub fn positive(&mut self, path: &str, formula: &Formula) -> f64 {
        let value = self.constant(path, formula);
        if value <= 0.0 {
            self.fault(path, format!("must be greater than 0, but is {}", format_number(value)));
            return 1.0;
        }
        value
    }

    /// Zero if the key is absent.
    pub fn not_negative(&mut self, path: &str, formula: Option<&Formula>) -> f64 {
        let value = formula.map_or(0.0, |formula| self.constant(path, formula));
        if value < 0.0 {
            self.fault(path, "must not be negative");
        }
        value
    }

    /// Reads a list that has one entry for each axis.
    pub fn per_axis<T>(
        &mut self,
        path: &str,
        formulas: Option<&[Formula]>,
        default: &Formula,
        read: fn(&mut Self, &str, &Formula) -> T,
    ) -> Vec<T> {
        let dimensions = self.dimensions();
        if let Some(given) = formulas.map(<[_]>::len).filter(|&given| given != dimensions) {
            self.fault(path, format!("expected one entry for each of the {dimensions} axes, found {given}"));
        }
        let entry = |axis: usize| formulas.and_then(|formulas| formulas.get(axis)).unwrap_or(default);
        (0..dimensions).map(|axis| read(self, &format!("{path}[{axis}]"), entry(axis))).collect()
    }

    pub fn dimensions(&self) -> usize {
        self.variables[..TIME].iter().filter(|name| !name.is_empty()).count()
    }

    pub fn fault(&mut self, path: &str, message: impl Into<String>) {
        self.faults.push(Diagnostic::new(path, message));
    }

    /// Whether a fault has been found at or under `path`, so that its value is a stand-in.
    pub fn has_fault(&self, path: &str) -> bool {
        self.faults.iter().any(|fault| fault.path.starts_with(path))
    }

    pub fn finish<T>(self, compiled: T) -> Result<T, Vec<Diagnostic>> {
        if self.faults.is_empty() { Ok(compiled) } else { Err(self.faults) }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn text(text: &str) -> Formula {
        Formula::Text(text.to_owned())
    }

    /// At x = 3, y = 0.5, t = 2, with Re = 100 and nu = 1/Re.
    fn value(formula: &str) -> Result<f64, String> {
        let parameters = [("Re".to_owned(), Formula::Number(100.0)), ("nu".to_owned(), text("1/Re"))].into();
        let mut compiler = Compiler::new(&parameters, 2, true);
        let function = compiler.field("f", &text(formula));
        let function = compiler.finish(function).map_err(|faults| faults[0].message.clone())?;
        function.at([3.0, 0.5, 0.0], 2.0).map_err(|fault| fault.message)
    }

    #[test]
    fn precedence_is_that_of_mathematics() {
        for (formula, expected) in [
            ("-x^2", -9.0),
            ("exp(-x^2)", (-9f64).exp()),
            ("2^x^2", 512.0),
            ("1e-3*x", 0.003),
            ("2^-t", 0.25),
            ("-2**2", -4.0),
            ("12/x/t", 2.0),
            ("x-t-1", 0.0),
            ("x - -y*t", 4.0),
            ("(-x)^3", -27.0),
            (".5 + 5. + 1E+1", 15.5),
            ("sin(pi*y) + max(x, t, 7) + atan2(0, 1)", 8.0),
            ("nu*Re", 1.0),
            ("mod(-1, x) + floor(-y) + sign(0)", 1.0),
            ("x + 1 > t*2 or y <= 0.5 and not t == 3", 1.0),
            ("1 < y < 2", 0.0),
            ("2 < x <= 3 && !(t != 2)", 1.0),
            ("if(x > 5, sqrt(-x), 2)", 2.0),
        ] {
            assert_eq!(value(formula), Ok(expected), "{formula}");
        }
    }

    #[test]
    fn errors_point_at_the_character() {
        for (formula, words) in [
            ("2*sinn(x)", "did you mean `sin`? At character 3: `2*▸sinn(x)`"),
            ("2x", "write `*` to multiply. At character 2"),
            ("1/re", "did you mean `Re`?"),
            ("(x + 1", "never closed. At character 1"),
            ("x + ", "ends too soon. At character 5"),
            ("π*x", "At character 1"),
            ("z", "`z` has no meaning here"),
            ("atan2(x)", "takes 2 arguments"),
            ("0,5*x", "decimals with a point"),
            ("1/0", "`1/0` is inf"),
            ("log(y - x)", "`log(y - x)` is NaN at x = 3, y = 0.5, t = 2"),
            ("if(sqrt(-x) > 1, 1, max(0, 0))", "is NaN"),
            (&"(".repeat(500), "nested"),
            (&"x+".repeat(6000), "limit"),
        ] {
            let message = value(formula).unwrap_err();
            assert!(message.contains(words), "{message}");
        }
    }

    #[test]
    fn parameters_cannot_be_circular_or_hide_a_variable() {
        for (pairs, words) in [
            (&[("a", "b"), ("b", "a")][..], "circle"),
            (&[("x", "1")], "name"),
            (&[("a", "b"), ("b", "1+")], "too soon"),
        ] {
            let parameters = pairs.iter().map(|&(name, formula)| (name.to_owned(), text(formula))).collect();
            let faults = Compiler::new(&parameters, 1, false).finish(()).unwrap_err();
            assert!(faults.len() == 1 && faults[0].message.contains(words), "{faults:?}");
        }
    }

    proptest! {
        #![proptest_config(Config { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn any_text_gives_a_finite_value_or_a_message(
            words in prop::collection::vec(prop::sample::select(&["x", "2", "1e", ".", "(", ")", "-", "^", "*", "<", ",", "if(", "min(", "not ", "é"][..]), 0..9)
        ) {
            prop_assert!(value(&words.concat()).map_or_else(|message| !message.is_empty(), f64::is_finite));
        }
    }
}
