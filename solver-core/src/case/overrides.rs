//! `--set KEY=VALUE`: changes one key of a case before it is checked.

use serde_json::{Map, Value, json};

use super::document::{DEEPEST, Document, child, item};
use crate::base::diagnostic::{Diagnostic, excerpt};

/// The path of a fault in an override itself.
pub(super) const FLAG: &str = "--set";

/// KEY is a dotted path, with `[i]` or `.i` for an entry of a list. VALUE is TOML or JSON; anything else is a string.
pub(super) fn apply(document: &mut Document, assignment: &str) -> Result<(), Diagnostic> {
    let fault = |cause: &str| Diagnostic::new(FLAG, format!("`{}` {cause}", excerpt(assignment)));
    let (key, text) = assignment.split_once('=').ok_or_else(|| fault("is not of the form KEY=VALUE"))?;
    let paths = assign(&mut document.root, key, parse_value(text.trim())).map_err(|cause| fault(&cause))?;
    document.overridden.extend(paths);
    Ok(())
}

/// Sets a key, and returns the paths of the tables that were made for it and then its own.
pub(super) fn assign(root: &mut Value, key: &str, value: Value) -> Result<Vec<String>, String> {
    let steps: Vec<&str> = key.trim().split(['.', '[']).map(|step| step.trim_end_matches(']')).collect();
    if steps.contains(&"") || steps.len() > DEEPEST {
        return Err("does not start with a key such as solver.tolerance".to_owned());
    }

    let (mut place, mut path, mut paths) = (root, String::new(), Vec::new());
    for step in steps {
        if let Value::String(name) = place {
            // The short form of a table that has a type.
            *place = json!({ "type": name });
        } else if place.is_null() {
            *place = Map::new().into();
            paths.push(path.clone());
        }
        (place, path) = match place {
            Value::Object(table) => (table.entry(step).or_insert(Value::Null), child(&path, step)),
            Value::Array(list) => {
                let length = list.len();
                let index = step.parse().ok().filter(|&index| index < length);
                let index = index.ok_or_else(|| format!("needs an index below {length} after `{path}`"))?;
                (&mut list[index], item(&path, index))
            }
            _ => return Err(format!("treats `{path}` as a table, which it is not")),
        };
    }
    *place = value;
    paths.push(path);
    Ok(paths)
}

fn parse_value(text: &str) -> Value {
    let as_toml = Document::from_toml(&format!("value = {text}")).ok().filter(|document| document.faults.is_empty());
    let number = || text.parse().ok().and_then(serde_json::Number::from_f64).map(Value::Number);
    as_toml
        .map(|mut document| document.root["value"].take())
        .or_else(|| serde_json::from_str(text).ok())
        .or_else(number)
        .unwrap_or_else(|| text.into())
}
