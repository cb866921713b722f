//! The key `sweep`: one case for each combination of the values in a table, or for each table in a list.

use serde_json::{Map, Value};

use super::document::{Document, child, item, parent};
use super::{Case, overrides};
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::units::format_bytes;

const MOST_CASES: usize = 1000;
const MOST_BYTES: usize = 32 << 20;
/// Keys that all the cases of a sweep share.
const SHARED: [&str; 3] = ["kind", "version", "sweep"];

/// A key and the values that it takes.
struct Axis {
    key: String,
    values: Vec<Value>,
}

/// Takes `sweep` out of a document. An empty one is as good as none.
pub(super) fn take(document: &mut Document) -> Option<Value> {
    let sweep = document.root.as_object_mut()?.shift_remove("sweep")?;
    (!sweep.is_null() && !sweep.as_object().is_some_and(Map::is_empty) && !sweep.as_array().is_some_and(Vec::is_empty))
        .then_some(sweep)
}

pub(super) fn expand(mut document: Document, sweep: &Value) -> Result<Case, Vec<Diagnostic>> {
    let (mut axes, text) = (Vec::new(), std::mem::take(&mut document.text));
    let listed = sweep.as_array().map(|entries| {
        entries
            .iter()
            .enumerate()
            .map(|(index, entry)| listed_case(entry, index, &mut document.faults))
            .collect::<Vec<_>>()
    });
    if listed.is_none() {
        gather(sweep, "", &mut axes, &mut document.faults);
    }
    let size = listed
        .as_ref()
        .map_or_else(|| axes.iter().map(|axis| axis.values.len() as f64).product(), |cases| cases.len() as f64);
    let bytes = size * (document.root.to_string().len() + 64 * document.lines.len()) as f64;
    if size > MOST_CASES as f64 {
        document
            .faults
            .push(Diagnostic::new("sweep", format!("this makes {size} cases, past the limit of {MOST_CASES}")));
    } else if bytes > MOST_BYTES as f64 {
        let limit = format_bytes(MOST_BYTES as u64);
        document.faults.push(Diagnostic::new("sweep", format!("its cases together are past the limit of {limit}")));
    }
    if !document.faults.is_empty() {
        return Err(document.place(document.faults.clone()));
    }

    let numbered = |index: usize| match &listed {
        Some(cases) => member(&document, cases[index].clone(), &item("sweep", index)),
        None => member(&document, combination(&axes, index), "sweep"),
    };
    let (members, mut whole) = (gather_faults((0..size as usize).map(numbered))?, numbered(0)?);
    // Defaults may depend on the swept keys, so none is filled in.
    whole.effective = if listed.is_some() { document.root } else { whole.document.root.clone() };
    whole.effective["sweep"] = match listed {
        Some(cases) => cases.into_iter().collect(),
        None => axes.into_iter().map(|axis| (axis.key, Value::Array(axis.values))).collect(),
    };
    whole.document.text = text;
    Ok(Case { members, swept: Map::new(), ..whole })
}

/// The values that one entry of a list sets, by dotted key.
fn listed_case(entry: &Value, index: usize, faults: &mut Vec<Diagnostic>) -> Map<String, Value> {
    fn flatten(table: &Map<String, Value>, prefix: &str, values: &mut Map<String, Value>) {
        for (key, value) in table {
            match value.as_object().filter(|inner| !inner.is_empty()) {
                Some(inner) => flatten(inner, &format!("{prefix}{key}."), values),
                None => drop(values.insert(format!("{prefix}{key}"), value.clone())),
            }
        }
    }
    let (mut values, path) = (Map::new(), item("sweep", index));
    match entry.as_object() {
        Some(table) => flatten(table, "", &mut values),
        None => faults.push(Diagnostic::new(&path, "expected a table such as { \"fluid.viscosity\" = 1e-2 }")),
    }
    let shared = values.keys().filter(|key| SHARED.iter().any(|shared| inside(key, shared)));
    faults.extend(shared.map(|key| Diagnostic::new(child(&path, key), "this key cannot be swept")));
    values
}

fn inside(inner: &str, outer: &str) -> bool {
    inner.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
}

/// `fluid.viscosity` without quotes is a table in a table, and means the same.
fn gather(value: &Value, key: &str, axes: &mut Vec<Axis>, faults: &mut Vec<Diagnostic>) {
    let path = if key.is_empty() { "sweep".to_owned() } else { child("sweep", key) };
    let cause = match value {
        Value::Object(table) => {
            for (inner, value) in table {
                gather(value, &if key.is_empty() { inner.clone() } else { format!("{key}.{inner}") }, axes, faults);
            }
            return;
        }
        _ if key.is_empty() => "expected a table such as { \"fluid.viscosity\" = [1e-2, 1e-3] }",
        _ if axes.len() == MOST_CASES => {
            return faults.push(Diagnostic::new("sweep", format!("it has more keys than the limit of {MOST_CASES}")));
        }
        _ if SHARED.iter().any(|shared| inside(key, shared)) => "this key cannot be swept",
        _ if axes.iter().any(|axis| inside(&axis.key, key) || inside(key, &axis.key)) => {
            "another key of the sweep sets this too"
        }
        Value::Array(values) if !values.is_empty() => {
            return axes.push(Axis { key: key.to_owned(), values: values.clone() });
        }
        _ => "expected a list of the values to try",
    };
    faults.push(Diagnostic::new(path, cause));
}

/// The last key changes fastest.
fn combination(axes: &[Axis], index: usize) -> Map<String, Value> {
    let mut stride: usize = axes.iter().map(|axis| axis.values.len()).product();
    let pick = |axis: &Axis| {
        stride /= axis.values.len();
        (axis.key.clone(), axis.values[index / stride % axis.values.len()].clone())
    };
    axes.iter().map(pick).collect()
}

/// `table` is the path under which the values stand.
fn member(base: &Document, mut swept: Map<String, Value>, table: &str) -> Result<Case, Vec<Diagnostic>> {
    let mut document = base.clone();
    for (key, value) in &swept {
        let place = child(table, key);
        let paths = overrides::assign(&mut document.root, key, value.clone())
            .map_err(|cause| base.place(vec![Diagnostic::new(&place, format!("this {cause}"))]))?;
        // A fault in a swept value is on the sweep's line.
        let line =
            std::iter::successors(Some(place.as_str()), |path| parent(path)).find_map(|path| base.lines.get(path));
        for path in paths {
            document.lines.retain(|known, _| {
                !std::iter::successors(Some(known.as_str()), |known| parent(known)).any(|outer| outer == path)
            });
            document.lines.extend(line.map(|&line| (path, line)));
        }
    }
    // What is expected of a case is no parameter of it.
    swept.shift_remove("expect");
    match Case::from_document(document) {
        Ok(case) => Ok(Case { swept, ..case }),
        Err(faults) => Err(naming(&swept, faults)),
    }
}

/// Says in each fault which case of the sweep has it.
pub(super) fn naming(swept: &Map<String, Value>, mut faults: Vec<Diagnostic>) -> Vec<Diagnostic> {
    if !swept.is_empty() {
        let values: Vec<String> =
            swept.iter().map(|(key, value)| format!("{} = {}", excerpt(key), excerpt(&value.to_string()))).collect();
        faults.iter_mut().for_each(|fault| fault.message += &format!(" (with {})", values.join(", ")));
    }
    faults
}

/// All the values or else, for each key that is at fault, the faults of the first case in which it is.
pub(super) fn gather_faults<T>(
    results: impl Iterator<Item = Result<T, Vec<Diagnostic>>>,
) -> Result<Vec<T>, Vec<Diagnostic>> {
    let (mut values, mut faults) = (Vec::new(), Vec::<Diagnostic>::new());
    for result in results {
        match result {
            Ok(value) => values.push(value),
            Err(mut new) => {
                new.retain(|new| faults.iter().all(|old| old.path != new.path));
                faults.append(&mut new);
            }
        }
    }
    if faults.is_empty() { Ok(values) } else { Err(faults) }
}
