//! The grammar of formulas, by recursive descent. From the loosest binding to the tightest:
//!
//! ```text
//! or   and   not   < <= > >= == !=   + -   * /   unary -   ^
//! ```
//! `^` groups to the right and its exponent may have a sign. Comparisons chain as in `0 < x < 1`.

use std::collections::BTreeMap;
use std::f64::consts::PI;

use super::program::{Binary, Program, STACK, Step, Unary};
use crate::base::diagnostic::{excerpt, suggest};

const LONGEST: usize = 10_000;
const DEEPEST: usize = 60;

const UNARY: [(&str, Unary); 19] = [
    ("sin", f64::sin),
    ("cos", f64::cos),
    ("tan", f64::tan),
    ("asin", f64::asin),
    ("acos", f64::acos),
    ("atan", f64::atan),
    ("sinh", f64::sinh),
    ("cosh", f64::cosh),
    ("tanh", f64::tanh),
    ("exp", f64::exp),
    ("log", f64::ln),
    ("ln", f64::ln),
    ("log10", f64::log10),
    ("sqrt", f64::sqrt),
    ("abs", f64::abs),
    ("floor", f64::floor),
    ("ceil", f64::ceil),
    ("round", f64::round),
    ("sign", |x| if x == 0.0 { 0.0 } else { x.signum() }),
];

const BINARY: [(&str, Binary); 6] = [
    ("atan2", f64::atan2),
    ("pow", f64::powf),
    ("hypot", f64::hypot),
    ("mod", f64::rem_euclid),
    ("min", f64::min),
    ("max", f64::max),
];

const COMPARISONS: [(&str, Binary); 6] = [
    ("<=", |a, b| f64::from(a <= b)),
    (">=", |a, b| f64::from(a >= b)),
    ("==", |a, b| f64::from(a == b)),
    ("!=", |a, b| f64::from(a != b)),
    ("<", |a, b| f64::from(a < b)),
    (">", |a, b| f64::from(a > b)),
];

const AND: Step = Step::Binary(|a, b| f64::from(a != 0.0 && b != 0.0));
const VARIABLES: [&str; 5] = ["x", "y", "z", "t", "s"];

fn function_names() -> impl Iterator<Item = &'static str> {
    UNARY.iter().map(|entry| entry.0).chain(BINARY.iter().map(|entry| entry.0)).chain(["if"])
}

fn is_name_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

pub(super) fn is_free_name(name: &str) -> bool {
    let is_taken = function_names().chain(VARIABLES).chain(["pi", "and", "or", "not"]).any(|taken| taken == name);
    name.starts_with(|c: char| !c.is_ascii_digit()) && name.chars().all(is_name_character) && !is_taken
}

pub(super) struct Scope<'a> {
    pub variables: &'a [&'static str],
    pub parameters: &'a BTreeMap<String, f64>,
}

pub(super) fn parse(text: &str, scope: &Scope) -> Result<Program, String> {
    if text.len() > LONGEST {
        return Err(format!("the formula is past the limit of {LONGEST} characters"));
    }
    let mut parser = Parser { text, rest: text.trim_start(), scope, program: Program::default(), depth: 0 };
    parser.disjunction()?;
    if !parser.rest.is_empty() {
        return Err(parser.unexpected());
    } else if parser.program.stack_depth() > STACK {
        return Err("the formula is nested too deeply".to_owned());
    }
    Ok(parser.program)
}

type Parsed = Result<(), String>;

struct Parser<'a> {
    text: &'a str,
    /// What is still to be read. It never starts with a space.
    rest: &'a str,
    scope: &'a Scope<'a>,
    program: Program,
    depth: usize,
}

impl<'a> Parser<'a> {
    /// A message that marks the place where `rest` begins.
    fn error(&self, rest: &str, cause: &str) -> String {
        let before: Vec<char> = self.text[..self.text.len() - rest.len()].chars().collect();
        let shown = before.len().saturating_sub(25);
        let (dots, lead) = (if shown > 0 { "…" } else { "" }, String::from_iter(&before[shown..]));
        let stop = if cause.ends_with('?') { "" } else { "." };
        format!(
            "{cause}{stop} At character {}: `{dots}{}`",
            before.len() + 1,
            excerpt(&format!("{lead}▸{rest}").replace('\n', " "))
        )
    }

    fn unexpected(&self) -> String {
        let cause = match self.rest.chars().next() {
            None => "the formula ends too soon",
            Some(',') => "this comma is out of place; write decimals with a point",
            Some(')') => "this bracket is out of place",
            Some('=') => "write `==` to compare",
            Some(c) if is_name_character(c) || c == '(' => "an operator is missing; write `*` to multiply",
            Some(_) => "this character is out of place",
        };
        self.error(self.rest, cause)
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest.trim_start();
        taken
    }

    fn accept(&mut self, token: &str) -> bool {
        let continues_a_name = |after: &str| token.ends_with(is_name_character) && after.starts_with(is_name_character);
        self.rest.strip_prefix(token).is_some_and(|after| !continues_a_name(after))
            && !self.take(token.len()).is_empty()
    }

    fn nested(&mut self, rule: fn(&mut Self) -> Parsed) -> Parsed {
        if self.depth == DEEPEST {
            return Err(self.error(self.rest, "the formula is nested too deeply"));
        }
        self.depth += 1;
        rule(self)?;
        self.depth -= 1;
        Ok(())
    }

    /// Operands joined by operators that group to the left.
    fn chain(&mut self, operand: fn(&mut Self) -> Parsed, operators: &[(&str, Step)]) -> Parsed {
        operand(self)?;
        while let Some(&(_, step)) = operators.iter().find(|(token, _)| self.accept(token)) {
            operand(self)?;
            self.program.push(step);
        }
        Ok(())
    }

    fn disjunction(&mut self) -> Parsed {
        let or = Step::Binary(|a, b| f64::from(a != 0.0 || b != 0.0));
        self.chain(|parser| parser.chain(Self::negation, &[("&&", AND), ("and", AND)]), &[("||", or), ("or", or)])
    }

    fn negation(&mut self) -> Parsed {
        if !self.accept("not") && !self.accept("!") {
            return self.comparison();
        }
        self.nested(Self::negation)?;
        self.program.push(Step::Unary(|x| f64::from(x == 0.0)));
        Ok(())
    }

    fn comparison(&mut self) -> Parsed {
        self.sum()?;
        let mut middle: Option<Vec<Step>> = None;
        while let Some(&(_, compare)) = COMPARISONS.iter().find(|(token, _)| self.accept(token)) {
            self.program.steps.extend(middle.iter().flatten());
            let start = self.program.steps.len();
            self.sum()?;
            let is_chained = middle.replace(self.program.steps[start..].to_vec()).is_some();
            self.program.push(Step::Binary(compare));
            if is_chained {
                self.program.push(AND);
            }
            if self.program.steps.len() > 4 * LONGEST {
                return Err(self.error(self.rest, "the formula is nested too deeply"));
            }
        }
        Ok(())
    }

    fn sum(&mut self) -> Parsed {
        let product = |parser: &mut Self| parser.chain(Self::signed, &[("*", Step::Multiply), ("/", Step::Divide)]);
        self.chain(product, &[("+", Step::Add), ("-", Step::Subtract)])
    }

    fn signed(&mut self) -> Parsed {
        if self.accept("-") {
            self.nested(Self::signed)?;
            self.program.push(Step::Unary(|x| -x));
            return Ok(());
        } else if self.accept("+") {
            return self.nested(Self::signed);
        }
        self.atom()?;
        if self.accept("^") || self.accept("**") {
            self.nested(Self::signed)?;
            let is_square = self.program.steps.pop_if(|exponent| matches!(exponent, Step::Constant(2.0))).is_some();
            self.program.push(if is_square { Step::Square } else { Step::Binary(f64::powf) });
        }
        Ok(())
    }

    fn atom(&mut self) -> Parsed {
        let start = self.rest;
        if self.accept("(") {
            self.nested(Self::disjunction)?;
            self.close(start)
        } else if start.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            let (value, length) = fast_float2::parse_partial(start).map_err(|_| self.unexpected())?;
            self.take(length);
            self.program.push(Step::Constant(value));
            Ok(())
        } else if start.starts_with(is_name_character) {
            let name = self.take(start.find(|c| !is_name_character(c)).unwrap_or(start.len()));
            let step = self.value(name);
            match step {
                None if self.rest.starts_with('(') => self.call(name, start),
                None => Err(self.error(start, &self.unknown(name))),
                Some(step) => {
                    self.program.push(step);
                    Ok(())
                }
            }
        } else {
            Err(self.unexpected())
        }
    }

    fn close(&mut self, opening: &str) -> Parsed {
        match self.accept(")") {
            true => Ok(()),
            false if self.rest.is_empty() => Err(self.error(opening, "this bracket is never closed")),
            false => Err(self.unexpected()),
        }
    }

    fn value(&self, name: &str) -> Option<Step> {
        let variable = self.scope.variables.iter().position(|variable| *variable == name).map(Step::Variable);
        variable.or(self.scope.parameters.get(name).copied().or((name == "pi").then_some(PI)).map(Step::Constant))
    }

    fn unknown(&self, name: &str) -> String {
        let variables = self.scope.variables.iter().copied().filter(|variable| !variable.is_empty());
        let known: Vec<&str> =
            variables.chain(["pi"]).chain(self.scope.parameters.keys().map(String::as_str)).collect();
        if VARIABLES.contains(&name) {
            format!("`{name}` has no meaning here; this formula may use {}", known.join(", "))
        } else if function_names().any(|function| function == name) {
            format!("`{name}` needs its argument in brackets")
        } else {
            format!("`{}` is not a variable or one of the [parameters]; {}", excerpt(name), suggest(name, known))
        }
    }

    fn call(&mut self, name: &str, start: &str) -> Parsed {
        let unary = UNARY.iter().find(|entry| entry.0 == name).map(|entry| Step::Unary(entry.1));
        let binary = BINARY.iter().find(|entry| entry.0 == name).map(|entry| Step::Binary(entry.1));
        let Some(step) = unary.or(binary).or((name == "if").then_some(Step::Choose)) else {
            return Err(self
                .error(start, &format!("unknown function `{}`; {}", excerpt(name), suggest(name, function_names()))));
        };
        let opening = self.rest;
        let mut count = 0;
        while self.accept(if count == 0 { "(" } else { "," }) {
            if count == 2 && matches!(name, "min" | "max") {
                self.program.push(step);
                count = 1;
            }
            self.nested(Self::disjunction)?;
            count += 1;
        }
        self.close(opening)?;
        if count != step.operands() {
            let wanted = crate::base::units::counted(step.operands(), "argument");
            return Err(self.error(start, &format!("`{name}` takes {wanted}, not {count}")));
        }
        self.program.push(step);
        Ok(())
    }
}
