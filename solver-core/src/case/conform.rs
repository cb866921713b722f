//! Holds a document against the schema and reports every fault, in the words of a case's author.
//!
//! The document is repaired on the way: short forms are expanded, `1e3` becomes a whole number where
//! one is wanted, and faulty keys are dropped so that the checks that come after can still run.

use serde_json::{Map, Value, json};

use super::document::{child, item};
use super::schema::schema;
use crate::base::diagnostic::{Diagnostic, excerpt, suggest};
use crate::base::units::format_number;

/// False if the document lacks something without which it cannot be read.
pub(super) fn conform(root: &mut Value, faults: &mut Vec<Diagnostic>) -> bool {
    Checker { faults }.value(root, schema(), "")
}

struct Checker<'a> {
    faults: &'a mut Vec<Diagnostic>,
}

impl Checker<'_> {
    fn fail(&mut self, path: &str, message: String) -> bool {
        self.faults.push(Diagnostic::new(path, message));
        false
    }

    /// Whether `value`, as repaired, can be kept.
    fn value(&mut self, value: &mut Value, schema: &Value, path: &str) -> bool {
        if let Some(options) = schema["oneOf"].as_array() {
            // A table may leave out its type if the key has a default one.
            if let (Value::Object(table), Some(default)) = (&mut *value, schema["default"].get("type")) {
                table.entry("type").or_insert_with(|| default.clone());
            }
            return self.choice(value, options, path);
        }
        if !has_type(value, schema) {
            return self.fail(path, format!("expected {}, found {}", wanted(schema), found(value)));
        }
        match value {
            Value::Object(table) => self.table(table, schema, path),
            Value::Array(list) => self.list(list, schema, path),
            Value::String(text) => self.text(text, schema, path),
            Value::Number(_) => self.number(value, schema, path),
            Value::Bool(_) | Value::Null => true,
        }
    }

    fn choice(&mut self, value: &mut Value, options: &[Value], path: &str) -> bool {
        let Some(tag) = ["kind", "type"].into_iter().find(|tag| options[0]["properties"][tag]["const"].is_string())
        else {
            return match options.iter().find(|option| has_type(value, option)) {
                Some(option) => self.value(value, option, path),
                None => {
                    let any: Vec<String> = options.iter().map(wanted).collect();
                    self.fail(path, format!("expected {}, found {}", any.join(" or "), found(value)))
                }
            };
        };
        let names: Vec<&str> =
            options.iter().filter_map(|option| option["properties"][tag]["const"].as_str()).collect();
        if value.is_string() {
            *value = json!({ tag: value });
        }
        let Value::Object(table) = value else {
            return self.fail(path, format!("expected a table with a `{tag}`, found {}", found(value)));
        };
        let tag_path = child(path, tag);
        let Some(name) = table.get_mut(tag) else {
            let hint = table.keys().find(|key| suggest(key, [tag]).starts_with("did")).map(|key| excerpt(key));
            let hint = hint.map_or(String::new(), |key| format!(" (is `{key}` meant to be it?)"));
            return self.fail(&tag_path, format!("this key is required{hint}; it is one of `{}`", names.join("`, `")));
        };
        self.value(name, &json!({ "type": "string", "enum": names }), &tag_path)
            && names
                .iter()
                .position(|known| name == known)
                .is_some_and(|index| self.table(table, &options[index], path))
    }

    fn table(&mut self, table: &mut Map<String, Value>, schema: &Value, path: &str) -> bool {
        let known = || schema["properties"].as_object().into_iter().flat_map(Map::keys).map(String::as_str);
        let mut excused = Vec::new();
        table.retain(|key, value| {
            let path = child(path, key);
            let key_schema =
                schema["properties"].get(key).or(Some(&schema["additionalProperties"]).filter(|any| any.is_object()));
            match key_schema {
                _ if value.is_null() => false,
                Some(key_schema) => {
                    excused.push(format!("did you mean `{key}`?"));
                    self.value(value, key_schema, &path)
                }
                None => {
                    let hint = suggest(key, known());
                    excused.push(hint.clone());
                    self.fail(&path, format!("unknown key; {hint}"))
                }
            }
        });
        let required = schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str);
        let missing: Vec<&str> = required.filter(|key| !table.contains_key(*key)).collect();
        for key in &missing {
            // A key that is faulty or misspelt has had its message.
            let path = child(path, key);
            if !excused.contains(&format!("did you mean `{key}`?"))
                && !self.faults.iter().any(|fault| fault.path == path)
            {
                let about = schema["properties"][key]["description"].as_str().unwrap_or_default();
                self.fail(&path, format!("this key is required. {about}").trim_end().to_owned());
            }
        }
        missing.is_empty()
    }

    fn list(&mut self, list: &mut [Value], schema: &Value, path: &str) -> bool {
        let (fewest, most) =
            (schema["minItems"].as_u64().unwrap_or(0), schema["maxItems"].as_u64().unwrap_or(u64::MAX));
        if !(fewest..=most).contains(&(list.len() as u64)) {
            let count = match most {
                u64::MAX => format!("at least {fewest}"),
                _ if most == fewest => most.to_string(),
                _ => format!("{fewest} to {most}"),
            };
            return self.fail(path, format!("expected {count} entries, found {}", list.len()));
        }
        let faulty =
            list.iter_mut().enumerate().map(|(index, entry)| self.value(entry, &schema["items"], &item(path, index)));
        faulty.filter(|kept| !kept).count() == 0
    }

    fn text(&mut self, text: &mut String, schema: &Value, path: &str) -> bool {
        let length = text.chars().count() as u64;
        if let Some(allowed) = schema["enum"].as_array() {
            let names = || allowed.iter().filter_map(Value::as_str);
            let Some(name) = names().find(|name| name.eq_ignore_ascii_case(text)) else {
                return self.fail(path, format!("unknown value `{}`; {}", excerpt(text), suggest(text, names())));
            };
            name.clone_into(text);
        } else if schema["minLength"].as_u64().is_some_and(|shortest| length < shortest) {
            return self.fail(path, "must not be empty".to_owned());
        } else if let Some(longest) = schema["maxLength"].as_u64().filter(|&longest| length > longest) {
            return self.fail(path, format!("has {length} characters, past the limit of {longest}"));
        }
        true
    }

    fn number(&mut self, value: &mut Value, schema: &Value, path: &str) -> bool {
        let number = value.as_f64().unwrap_or_default();
        type Comparison = fn(&f64, &f64) -> bool;
        let bounds: [(&str, &str, Comparison); 4] = [
            ("minimum", "at least", f64::ge),
            ("exclusiveMinimum", "greater than", f64::gt),
            ("maximum", "at most", f64::le),
            ("exclusiveMaximum", "less than", f64::lt),
        ];
        for (keyword, words, holds) in bounds {
            if let Some(bound) = schema[keyword].as_f64().filter(|bound| !holds(&number, bound)) {
                return self
                    .fail(path, format!("must be {words} {}, but is {}", format_number(bound), format_number(number)));
            }
        }
        if schema["type"] == "integer" {
            *value = (number as i64).into();
        }
        true
    }
}

fn has_type(value: &Value, schema: &Value) -> bool {
    match schema["type"].as_str() {
        Some("object") => value.is_object(),
        Some("array") => value.is_array(),
        Some("string") => value.is_string(),
        Some("boolean") => value.is_boolean(),
        Some("number") => value.is_number(),
        Some("integer") => value.as_f64().is_some_and(|number| number.fract() == 0.0),
        _ => true,
    }
}

fn wanted(schema: &Value) -> String {
    match schema["type"].as_str() {
        Some("object") => match schema["properties"].as_object().and_then(|keys| keys.keys().next()) {
            Some(key) => format!("a table such as {{ {key} = ... }}"),
            None => "a table".to_owned(),
        },
        Some("array") => "a list".to_owned(),
        Some("string") => "text in quotes".to_owned(),
        Some("boolean") => "true or false".to_owned(),
        Some("integer") => "a whole number".to_owned(),
        _ => "a number".to_owned(),
    }
}

fn found(value: &Value) -> String {
    match value {
        Value::Object(_) => "a table".to_owned(),
        Value::Array(_) => "a list".to_owned(),
        Value::String(text) => format!("the text \"{}\"", excerpt(text)),
        Value::Null => "no value".to_owned(),
        other => other.to_string(),
    }
}
