//! A TOML or JSON text as a tree that remembers the line of each key.

use std::collections::{HashMap, HashSet};

use serde_json::{Map, Number, Value};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{Case, MOST_FAULTS, json_lines, overrides};
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::text;

/// The deepest nesting of tables and lists.
pub(super) const DEEPEST: usize = 32;

#[derive(Clone, Default)]
pub(super) struct Document {
    pub text: String,
    pub root: Value,
    /// By path, such as `expect[0].value`.
    pub lines: HashMap<String, u64>,
    /// Paths whose values came from an override, and so have no line.
    pub overridden: HashSet<String>,
    /// Faults that left the rest of the text readable.
    pub faults: Vec<Diagnostic>,
}

pub(super) fn child(path: &str, key: &str) -> String {
    if path.is_empty() { excerpt(key) } else { format!("{path}.{}", excerpt(key)) }
}

pub(super) fn item(path: &str, index: usize) -> String {
    format!("{path}[{index}]")
}

pub(super) fn parent(path: &str) -> Option<&str> {
    (!path.is_empty()).then(|| &path[..path.rfind(['.', '[']).unwrap_or(0)])
}

pub(super) fn too_deep() -> String {
    format!("tables and lists are nested deeper than the limit of {DEEPEST}")
}

/// The parsers give up at depths of their own, which are past ours.
fn syntax_fault(language: &str, cause: &str) -> String {
    if cause.contains("recursion") { too_deep() } else { format!("not valid {language}: {cause}") }
}

/// Shows the line of a syntax error, with what is invisible in it made visible.
fn quoting_its_line(mut fault: Diagnostic, text: &str) -> Diagnostic {
    let line = fault.line.and_then(|number| text.lines().nth(number.checked_sub(1)? as usize)).map(str::trim);
    if let Some(line) = line.filter(|line| !line.is_empty()) {
        fault.message = format!("{}, in `{}`", fault.message, excerpt(line).replace('\u{a0}', "<no-break space>"));
    }
    fault
}

impl Document {
    pub fn parse(bytes: &[u8]) -> Result<Self, Vec<Diagnostic>> {
        let text = text::decode(bytes, Case::MAX_BYTES)
            .map_err(|error| vec![Diagnostic::new("", format!("the case cannot be read: {error}"))])?;
        // JSON under a stray line is still JSON, and should be faulted as such.
        let first_content = text.lines().map(str::trim).find(|line| line.starts_with(['{', '[']) || line.contains('='));
        let parsed = if first_content.is_some_and(|line| line.starts_with('{')) {
            Self::from_json(&text)
        } else if text.trim_start().starts_with('%') {
            let message =
                "this looks like a Matrix Market file, not a case; name it in a case as matrix = { file = \"...\" }";
            Err(vec![Diagnostic::on_line(1, message)])
        } else {
            Self::from_toml(&text)
        };
        match parsed {
            Ok(document) => Ok(Self { text, ..document }),
            Err(faults) => Err(faults.into_iter().map(|fault| quoting_its_line(fault, &text)).collect()),
        }
    }

    fn from_json(text: &str) -> Result<Self, Vec<Diagnostic>> {
        let root = serde_json::from_str(text).map_err(|error| {
            let message = error.to_string();
            let cause = message.split(" at line ").next().unwrap_or_default();
            vec![Diagnostic::on_line(
                error.line() as u64,
                format!("{}, at column {}", syntax_fault("JSON", cause), error.column()),
            )]
        })?;
        let mut document = Self { root, ..Self::default() };
        json_lines::record(text, &mut document);
        Ok(document)
    }

    pub fn from_toml(text: &str) -> Result<Self, Vec<Diagnostic>> {
        let line_ends: Vec<usize> = text.match_indices('\n').map(|(at, _)| at).collect();
        let line_of = |offset: usize| line_ends.partition_point(|&end| end < offset) as u64 + 1;
        let (table, errors) = DeTable::parse_recoverable(text);
        if !errors.is_empty() {
            let fault = |error: &toml::de::Error| {
                let line = error.span().map(|span| line_of(span.start));
                Diagnostic { line, ..Diagnostic::new("", syntax_fault("TOML", error.message())) }
            };
            let mut faults = Self::default().place(errors.iter().map(fault).collect());
            faults.dedup_by_key(|fault| fault.line);
            return Err(faults);
        }
        let mut document = Self::default();
        let table = Spanned::new(table.span(), DeValue::Table(table.into_inner()));
        document.root = document.convert(&table, "", 0, &line_of);
        Ok(document)
    }

    /// A value that cannot be converted is reported and becomes null, which means absent.
    fn convert(&mut self, value: &Spanned<DeValue>, path: &str, depth: usize, line_of: &dyn Fn(usize) -> u64) -> Value {
        self.lines.entry(path.to_owned()).or_insert(line_of(value.span().start));
        let converted = match value.get_ref() {
            _ if depth > DEEPEST => Err(too_deep()),
            DeValue::String(text) => Ok(text.as_ref().into()),
            DeValue::Boolean(flag) => Ok((*flag).into()),
            DeValue::Datetime(date) => Ok(date.to_string().into()),
            DeValue::Integer(integer) => i64::from_str_radix(integer.as_str(), integer.radix())
                .map(Value::from)
                .map_err(|_| format!("`{}` is too large for a whole number", excerpt(integer.as_str()))),
            DeValue::Float(float) => (float.as_str().parse().ok().and_then(Number::from_f64).map(Value::Number))
                .ok_or_else(|| format!("`{}` is not a finite number", excerpt(float.as_str()))),
            DeValue::Array(items) => {
                let convert = |(index, value)| self.convert(value, &item(path, index), depth + 1, line_of);
                Ok(items.iter().enumerate().map(convert).collect())
            }
            DeValue::Table(table) => {
                let mut entries = Map::new();
                for (key, value) in table {
                    let path = child(path, key.get_ref());
                    self.lines.insert(path.clone(), line_of(key.span().start));
                    entries.insert(key.get_ref().to_string(), self.convert(value, &path, depth + 1, line_of));
                }
                Ok(entries.into())
            }
        };
        converted.unwrap_or_else(|message| {
            self.faults.push(Diagnostic::new(path, message));
            Value::Null
        })
    }

    /// Gives each fault the line of its key, or of the nearest table around it, and sorts by line.
    pub fn place(&self, mut faults: Vec<Diagnostic>) -> Vec<Diagnostic> {
        for fault in faults.iter_mut().filter(|fault| fault.line.is_none() && fault.file.is_none()) {
            let enclosing = || std::iter::successors(Some(fault.path.as_str()), |path| parent(path));
            if enclosing().any(|path| self.overridden.contains(path)) {
                fault.message.push_str(" (given with --set)");
            } else if fault.path != overrides::FLAG {
                fault.line = enclosing().find_map(|path| self.lines.get(path).copied());
            }
        }
        faults.sort_by_key(|fault| if fault.file.is_some() { u64::MAX } else { fault.line.unwrap_or(0) });
        if faults.len() > MOST_FAULTS {
            let more = faults.split_off(MOST_FAULTS).len();
            faults.push(Diagnostic::new("", format!("and {more} more")));
        }
        faults
    }
}
