//! The example cases, embedded from `examples/`.
//!
//! `KIND/NAME.toml` is the example `KIND/NAME`. Its opening comment describes it, and a comment line
//! that starts with "Long run" leaves it to `residua verify --full`.

use std::borrow::Cow;
use std::io::{Cursor, Read};

use rust_embed::Embed;
use serde::Serialize;
use solver_core::Case;
use utoipa::ToSchema;

#[derive(Embed)]
#[folder = "gallery"]
struct Embedded;

/// A case from the gallery.
#[derive(Serialize, ToSchema)]
pub struct Example {
    /// Such as `linear/poisson3d`.
    pub name: String,
    /// The kind of the case.
    pub kind: String,
    /// The `name` in the case.
    pub title: String,
    /// What the case shows.
    pub description: String,
    /// Whether it takes more than a few seconds.
    pub long: bool,
    /// The case in TOML.
    pub case: String,
    /// The files that the case names, each at `/api/v1/examples/{kind}/{file}`.
    pub files: Vec<String>,
}

pub fn all() -> Vec<Example> {
    let mut examples: Vec<Example> = Embedded::iter().filter_map(|path| find(path.strip_suffix(".toml")?)).collect();
    examples.sort_by(|a, b| a.name.cmp(&b.name));
    examples
}

pub fn find(name: &str) -> Option<Example> {
    let text = String::from_utf8_lossy(&Embedded::get(&format!("{name}.toml"))?.data).into_owned();
    let mut case =
        Case::parse(text.as_bytes(), &[]).unwrap_or_else(|faults| panic!("the example {name} is broken: {faults:?}"));
    let kind = case.kind().to_owned();
    case.find_includes(&|name| open(&kind, name));
    let comment: Vec<&str> = text.lines().map_while(|line| line.strip_prefix('#')).map(str::trim).collect();
    Some(Example {
        name: name.to_owned(),
        kind,
        title: case.name().unwrap_or(name).to_owned(),
        description: comment.join(" "),
        long: comment.iter().any(|line| line.starts_with("Long run")),
        files: case.file_names().into_iter().map(str::to_owned).collect(),
        case: text,
    })
}

pub fn file(kind: &str, name: &str) -> Option<Cow<'static, [u8]>> {
    Embedded::get(&format!("{kind}/{name}")).map(|file| file.data)
}

pub fn open(kind: &str, name: &str) -> Option<Box<dyn Read + Send>> {
    Some(Box::new(Cursor::new(file(kind, name)?)))
}
