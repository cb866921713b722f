//! Finds the line of each key in a JSON text, which serde_json does not keep, and keys given twice,
//! of which it keeps the last in silence.

use std::collections::HashSet;

use super::document::{DEEPEST, Document, child, item, too_deep};
use crate::base::diagnostic::Diagnostic;

/// An object or array that has been opened and not yet closed.
enum Open {
    Object { path: String, keys: HashSet<String>, key: Option<String> },
    Array { path: String, index: usize },
}

/// `text` must be valid JSON.
pub(super) fn record(text: &str, document: &mut Document) {
    let (bytes, mut at, mut line) = (text.as_bytes(), 0, 1);
    let mut open: Vec<Open> = Vec::new();
    while let Some(&byte) = bytes.get(at) {
        let end = match byte {
            b'"' => string_end(bytes, at),
            b'{' | b'}' | b'[' | b']' | b',' | b':' | b' ' | b'\t' | b'\n' => at + 1,
            _ => at + bytes[at..].iter().take_while(|byte| !b",]} \t\n".contains(byte)).count(),
        };
        match (byte, open.last_mut()) {
            (b'\n', _) => line += 1,
            (b' ' | b'\t' | b':', _) => {}
            (b'}' | b']', _) => drop(open.pop()),
            (b',', Some(Open::Array { index, .. })) => *index += 1,
            (b',', Some(Open::Object { key, .. })) => *key = None,
            (_, Some(Open::Object { path, keys, key: key @ None })) => {
                let name: String = serde_json::from_str(&text[at..end]).unwrap_or_default();
                let path = child(path, &name);
                if !keys.insert(name) {
                    document
                        .faults
                        .push(Diagnostic { line: Some(line), ..Diagnostic::new(&path, "this key is given twice") });
                }
                document.lines.insert(path.clone(), line);
                *key = Some(path);
            }
            (_, enclosing) => {
                let path = match enclosing {
                    Some(Open::Array { path, index }) => item(path, *index),
                    Some(Open::Object { key, .. }) => key.clone().unwrap_or_default(),
                    None => String::new(),
                };
                document.lines.entry(path.clone()).or_insert(line);
                if open.len() > DEEPEST {
                    return document.faults.push(Diagnostic::new(&path, too_deep()));
                }
                match byte {
                    b'{' => open.push(Open::Object { path, keys: HashSet::new(), key: None }),
                    b'[' => open.push(Open::Array { path, index: 0 }),
                    _ => {}
                }
            }
        }
        at = end;
    }
}

fn string_end(bytes: &[u8], opening: usize) -> usize {
    let mut at = opening + 1;
    while bytes[at] != b'"' {
        at += if bytes[at] == b'\\' { 2 } else { 1 };
    }
    at + 1
}
