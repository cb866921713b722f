//! `residua run`.

use std::fs;
use std::path::{Path, PathBuf};

use clap::Args;
use solver_core::Case;

use super::input::{CaseArguments, Input};
use super::terminal::{self, ProgressLine, show, show_json};
use super::{Error, Exit, report};
use crate::job::{JobResult, OutputFolder};
use crate::worker::{self, Work};

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    input: CaseArguments,
    /// Where the results go, in place of those of an earlier run [default: results/<CASE's name>].
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The number of threads. Results do not depend on it.
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Print result.json, and nothing else, on standard output.
    #[arg(long)]
    json: bool,
}

impl Run {
    pub fn execute(self) -> Result<Exit, Error> {
        let input = self.input.load()?;
        let output = OutputFolder(self.out.unwrap_or_else(|| default_folder(&self.input.case)));
        let result = solve(input, self.threads.map(usize::from), &output, true, &terminal::interruption()?)?;
        if self.json {
            show_json(&result)?;
        } else {
            report::show_result(&result)?;
            show(&format!("In {}: {}", output.0.display(), report::file_names(&result)))?;
        }
        Ok(report::exit(&result))
    }
}

/// Runs a case under a progress line.
pub fn solve(
    input: Input,
    threads: Option<usize>,
    output: &OutputFolder,
    logs: bool,
    is_cancelled: &dyn Fn() -> bool,
) -> Result<JobResult, Error> {
    let (estimate, default_threads) = input.plan(Case::estimate)?;
    input.require_memory(&estimate)?;
    let inputs: Vec<PathBuf> = input.files.values().filter_map(|path| path.canonicalize().ok()).collect();
    let earlier = output.read_result();
    if earlier.is_some() {
        fs::remove_file(output.result())?;
    }
    // An earlier run's files would pass for this run's. One that this run reads has to stay.
    for artifact in earlier.iter().flat_map(|result| &result.outcome.artifacts) {
        let path = output.artifact(&artifact.name).and_then(|path| path.canonicalize().ok().zip(Some(path)));
        if let Some((_, path)) = path.filter(|(target, _)| !inputs.contains(target)) {
            fs::remove_file(path)?;
        }
    }

    let Input { case, files, unpacked: _kept_until_the_end, .. } = input;
    let work =
        Work { case, files, threads: threads.unwrap_or(default_threads), warnings: Vec::new(), wants_frames: false };
    let line = ProgressLine::new();
    Ok(worker::execute(work, output, line.observer(logs), is_cancelled)?)
}

fn default_folder(case: &Path) -> PathBuf {
    let name = case.file_name().unwrap_or_default().to_string_lossy();
    Path::new("results").join(Path::new(name.trim_end_matches(".gz")).file_stem().unwrap_or("case".as_ref()))
}
