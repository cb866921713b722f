//! `residua examples`.

use clap::Args;

use super::Error;
use super::terminal::{note, show, show_json, show_table};
use crate::gallery;

#[derive(Args)]
pub struct Examples {
    /// The example to print, such as linear/poisson3d, or a file of one, such as linear/ladder.mtx.
    name: Option<String>,
    /// Print the gallery, or the one example, as JSON.
    #[arg(long)]
    json: bool,
}

impl Examples {
    pub fn execute(self) -> Result<(), Error> {
        let Some(name) = self.name else {
            if self.json {
                return Ok(show_json(&serde_json::json!({ "examples": gallery::all() }))?);
            }
            let rows: Vec<_> = gallery::all().into_iter().map(|example| vec![example.name, example.title]).collect();
            return Ok(show_table(&rows)?);
        };
        if let Some(example) = gallery::find(&name) {
            if self.json {
                return Ok(show_json(&example)?);
            }
            show(example.case.trim_end())?;
            for file in &example.files {
                note(&format!("The case reads a file: residua examples {}/{file} > {file}", example.kind));
            }
        } else if let Some(file) = name.split_once('/').and_then(|(kind, file)| gallery::file(kind, file)) {
            show(String::from_utf8_lossy(&file).trim_end())?;
        } else {
            let names: Vec<String> = gallery::all().into_iter().map(|example| example.name).collect();
            return Err(Error::bad_input(format!("there is no example `{name}`; there are {}", names.join(", "))));
        }
        Ok(())
    }
}
