//! The JSON Schema of cases, made from what utoipa derives for the kinds' types.
//!
//! utoipa's output is rewritten into a plain subset, which is also what `conform` reads: every table
//! is one closed object, and a choice is a `oneOf` of such objects with a `const` tag.

use std::sync::OnceLock;

use serde_json::{Map, Value, json};

use super::envelope::Envelope;
use crate::models::{Definitions, KINDS, schema_of};

/// A `LazyLock` would name `derive` in a static, and so compile every kind into the unit tests as well.
pub(super) fn schema() -> &'static Value {
    static SCHEMA: OnceLock<Value> = OnceLock::new();
    SCHEMA.get_or_init(derive)
}

fn derive() -> Value {
    let kinds: Vec<Value> = KINDS
        .iter()
        .map(|kind| {
            let mut derived = Definitions::new();
            let envelope = schema_of::<Envelope>(&mut derived);
            let tag =
                json!({ "type": "object", "required": ["kind"], "properties": { "kind": { "const": kind.name } } });
            let whole = json!({ "title": kind.name, "allOf": [tag, envelope, (kind.schema)(&mut derived)] });
            // Types are known by their names alone.
            let mut definitions = Map::new();
            for (name, schema) in derived {
                let other = definitions.insert(name.clone(), json!(schema));
                assert!(
                    other.is_none_or(|other| other == definitions[&name]),
                    "two types of one kind are named {name}"
                );
            }
            plain(&whole, &definitions)
        })
        .collect();
    json!({
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Residua case",
        "oneOf": kinds,
    })
}

/// `schema` without references, `allOf` or nulls.
fn plain(schema: &Value, definitions: &Map<String, Value>) -> Value {
    let mut result = Map::new();
    for (keyword, value) in schema.as_object().into_iter().flatten() {
        let each = || value.as_array().into_iter().flatten().filter(|part| part["type"] != "null");
        match (keyword.as_str(), value) {
            ("$ref", Value::String(path)) => {
                let name = path.rsplit('/').next().unwrap_or_default();
                merge(&mut result, plain(&definitions[name], definitions));
            }
            ("allOf", _) => each().for_each(|part| merge(&mut result, plain(part, definitions))),
            ("oneOf" | "anyOf", _) => merge(&mut result, choice(each().map(|part| plain(part, definitions)).collect())),
            ("properties", Value::Object(properties)) => {
                let properties: Map<_, _> =
                    properties.iter().map(|(key, part)| (key.clone(), plain(part, definitions))).collect();
                merge(&mut result, json!({ "properties": properties, "additionalProperties": false }));
            }
            ("items" | "additionalProperties", Value::Object(_)) => {
                merge(&mut result, json!({ keyword: plain(value, definitions) }))
            }
            ("type", Value::Array(types)) => {
                merge(&mut result, json!({ "type": types.iter().find(|name| *name != "null") }))
            }
            ("default", Value::Null) | ("format" | "propertyNames", _) => {}
            _ => merge(&mut result, json!({ keyword: value })),
        }
    }
    // What is said of a key outranks what is said of its type.
    result.extend(schema.get("description").map(|text| ("description".to_owned(), text.clone())));
    result.into()
}

/// Tables told apart by `type` may also be given as just that type's name.
fn choice(mut options: Vec<Value>) -> Value {
    if options.len() == 1 {
        return options.remove(0);
    }
    // A choice among choices is one choice.
    let flattened = |option: Value| option["oneOf"].as_array().cloned().unwrap_or_else(|| vec![option]);
    options = options.into_iter().flat_map(flattened).collect();
    let mut short_forms = Vec::new();
    for option in &mut options {
        if let Some(name) = option.pointer("/properties/type/enum/0").cloned() {
            option["properties"]["type"] = json!({ "const": name });
            short_forms.extend((option["required"] == json!(["type"])).then_some(name));
        }
    }
    if !short_forms.is_empty() {
        options.push(json!({ "type": "string", "enum": short_forms }));
    }
    json!({ "oneOf": options })
}

fn merge(into: &mut Map<String, Value>, part: Value) {
    let Value::Object(part) = part else { return };
    for (keyword, value) in part {
        match (keyword.as_str(), into.get_mut(&keyword), value) {
            ("properties", Some(Value::Object(old)), Value::Object(new)) => old.extend(new),
            ("required", Some(Value::Array(old)), Value::Array(new)) => old.extend(new),
            (_, _, value) => drop(into.insert(keyword, value)),
        }
    }
}
