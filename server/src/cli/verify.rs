//! `residua verify`.

use clap::Args;
use serde::Serialize;
use serde_json::{Map, Value};
use solver_core::{Case, StopReason, Verdict};

use super::input::{CaseArguments, Input, Source};
use super::terminal::{number, show, show_json, show_table};
use super::{Error, Exit, run};
use crate::gallery::{self, Example};
use crate::job::{OutputFolder, State};

#[derive(Args)]
pub struct Verify {
    /// Only the examples of this kind.
    #[arg(long)]
    kind: Option<String>,
    /// Also the long examples.
    #[arg(long)]
    full: bool,
    /// Print the comparison as JSON.
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Verified {
    name: String,
    /// The swept values, for a run of a sweep.
    parameters: Map<String, Value>,
    passed: bool,
    state: State,
    stop_reason: StopReason,
    message: String,
    seconds: f64,
    expectations: Vec<Verdict>,
}

impl Verify {
    pub fn execute(self) -> Result<Exit, Error> {
        let examples = self.select()?;
        let is_cancelled = crate::worker::interruption()?;
        let (mut cases, mut passed) = (Vec::new(), 0);
        for example in examples.iter().take_while(|_| !is_cancelled()) {
            let Input { case, source } =
                CaseArguments { case: example.name.clone().into(), overrides: Vec::new() }.load()?;
            let runs = if case.members().is_empty() { vec![case] } else { case.into_members() };
            let (first, count) = (cases.len(), runs.len());
            for case in runs.into_iter().take_while(|_| !is_cancelled()) {
                let verified = verify(&example.name, &source, case, &is_cancelled)?;
                if !self.json {
                    report(&verified)?;
                }
                cases.push(verified);
            }
            passed += usize::from(cases[first..].iter().filter(|case| case.passed).count() == count);
        }
        if self.json {
            show_json(&serde_json::json!({ "passed": passed == examples.len(), "cases": cases }))?;
        } else {
            show(&format!("{passed} of {} examples passed.", examples.len()))?;
        }
        Ok(if passed == examples.len() { Exit::Success } else { Exit::Failure })
    }

    fn select(&self) -> Result<Vec<Example>, Error> {
        let mut examples = gallery::all();
        let mut kinds: Vec<String> = examples.iter().map(|example| example.kind.clone()).collect();
        kinds.dedup();
        if let Some(kind) = self.kind.as_ref().filter(|kind| !kinds.contains(kind)) {
            return Err(Error::bad_input(format!("there is no kind `{kind}`; the gallery has {}", kinds.join(", "))));
        }
        examples.retain(|example| {
            (self.full || !example.long) && self.kind.as_ref().is_none_or(|kind| *kind == example.kind)
        });
        Ok(examples)
    }
}

fn verify(name: &str, source: &Source, case: Case, is_cancelled: &dyn Fn() -> bool) -> Result<Verified, Error> {
    let (folder, parameters) = (tempfile::tempdir()?, case.swept().clone());
    let result =
        run::solve(source, case, &run::Options::default(), &OutputFolder(folder.path().to_owned()), is_cancelled)?;
    Ok(Verified {
        name: name.to_owned(),
        parameters,
        passed: result.state == State::Succeeded,
        state: result.state,
        stop_reason: result.outcome.stop_reason,
        message: result.outcome.message,
        seconds: result.provenance.map_or(0.0, |provenance| provenance.wall_seconds),
        expectations: result.outcome.expectations,
    })
}

fn report(case: &Verified) -> std::io::Result<()> {
    let mark = |passed: bool| if passed { "ok" } else { "FAILED" };
    let values = if case.parameters.is_empty() {
        String::new()
    } else {
        format!(" ({})", super::report::parameters(&case.parameters))
    };
    show(&format!("{}{values}: {} in {:.1} s. {}", case.name, mark(case.passed), case.seconds, case.message))?;
    let row = |verdict: &Verdict| {
        let (measured, source) = (number(verdict.measured), verdict.source.clone().unwrap_or_default());
        vec![
            String::new(),
            mark(verdict.passed).to_owned(),
            verdict.quantity.clone(),
            measured,
            verdict.expected.clone(),
            source,
        ]
    };
    show_table(&case.expectations.iter().map(row).collect::<Vec<_>>())
}
