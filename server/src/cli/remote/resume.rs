//! `residua resume`.

use clap::Args;
use serde_json::{Map, Value, json};

use super::jobs::JobArguments;
use super::submit;
use crate::cli::{Error, Exit};

#[derive(Args)]
pub struct Resume {
    #[command(flatten)]
    job: JobArguments,
    /// A new end time.
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    end: Option<f64>,
    #[command(flatten)]
    changes: Changes,
    /// Follow the new job to its end.
    #[arg(long)]
    watch: bool,
}

#[derive(Args)]
pub struct Changes {
    /// Change a key, as in --set resources.time_limit=2h. May be repeated.
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = parse_assignment)]
    assignments: Vec<(String, Value)>,
}

fn parse_time(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|time: &f64| time.is_finite()).ok_or("it is not a number")
}

/// The value is TOML or JSON; anything else is a string.
fn parse_assignment(text: &str) -> Result<(String, Value), &'static str> {
    let (key, value) = text.split_once('=').ok_or("it is not of the form KEY=VALUE")?;
    let as_toml = toml::from_str::<Value>(&format!("value = {value}")).ok().map(|mut table| table["value"].take());
    Ok((key.to_owned(), as_toml.or_else(|| serde_json::from_str(value).ok()).unwrap_or_else(|| value.into())))
}

impl Changes {
    pub fn into_map(self) -> Map<String, Value> {
        self.assignments.into_iter().collect()
    }
}

impl Resume {
    pub fn execute(self) -> Result<Exit, Error> {
        let connection = self.job.server.connect()?;
        let earlier = connection.find(&self.job.id)?;
        let request = connection.post(&["jobs", earlier["id"].as_str().unwrap_or_default(), "resume"]);
        let reply = connection.json(request.json(&json!({ "end": self.end, "set": self.changes.into_map() })))?;
        submit::announce(&connection, &reply, self.watch, self.job.server.json)
    }
}
