//! `residua run`.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::Args;
use solver_core::{Case, Checkpoint, StopReason};

use super::input::{CaseArguments, Input, Source};
use super::terminal::{ProgressLine, note, show, show_json};
use super::{Error, Exit, report};
use crate::job::{JobResult, OutputFolder, State};
use crate::machine;
use crate::study::{Row, Table};
use crate::worker::{self, Manner, Work};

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
    /// Go on from the checkpoint in that folder, also to a later time.end. A sweep keeps the runs that succeeded.
    #[arg(long)]
    resume: bool,
    /// Print result.json, or a sweep's table, and nothing else, on standard output.
    #[arg(long)]
    json: bool,
}

#[derive(Default)]
pub struct Options {
    threads: Option<usize>,
    resumes: bool,
    logs: bool,
}

impl Run {
    pub fn execute(self) -> Result<Exit, Error> {
        let Input { case, source } = self.input.load()?;
        let output = OutputFolder(self.out.clone().unwrap_or_else(|| default_folder(&self.input.case)));
        let is_sweep = !case.members().is_empty();
        let options = Options { threads: self.threads.map(usize::from), resumes: self.resume, logs: !is_sweep };
        if is_sweep {
            return self.sweep(&source, case, &options, &output.0);
        }
        let result = solve(&source, case, &options, &output, &worker::interruption()?)?;
        if self.json {
            show_json(&result)?;
        } else {
            report::show_result(&result)?;
            show(&format!("In {}: {}", output.0.display(), report::file_names(&result)))?;
        }
        let was_stopped = matches!(result.outcome.stop_reason, StopReason::Cancelled | StopReason::TimeLimit);
        if was_stopped && output.0.join(Checkpoint::FILE).exists() {
            note("The same command with --resume goes on from here.");
        }
        Ok(report::exit(&result))
    }

    /// Runs the members one after another, each in a numbered folder.
    fn sweep(&self, source: &Source, case: Case, options: &Options, folder: &Path) -> Result<Exit, Error> {
        case.members().iter().try_for_each(|member| source.admit(member).map(drop))?;
        let (is_cancelled, count, mut rows) = (worker::interruption()?, case.members().len(), Vec::new());
        for (member, number) in case.into_members().into_iter().zip(1..) {
            let (name, parameters) = (format!("{number:04}"), member.swept().clone());
            let output = OutputFolder(folder.join(&name));
            let is_done = |result: &JobResult| {
                let hashes = result.provenance.iter().flat_map(|run| &run.input_hashes);
                let is_same = |(name, hash): (&String, &String)| {
                    source.files.get(name).and_then(|path| worker::sha256(path).ok()).as_ref() == Some(hash)
                };
                options.resumes
                    && result.state == State::Succeeded
                    && result.case == *member.effective()
                    && hashes.into_iter().all(is_same)
            };
            let result = match output.read_result().filter(is_done) {
                None if is_cancelled() => None,
                None => Some(solve(source, member, options, &output, &is_cancelled)?),
                done => done,
            };
            result.iter().for_each(|result| note(&format!("{number} of {count}: {}", result.outcome.message)));
            let state = result.as_ref().map_or(State::Cancelled, |result| result.state);
            rows.push(Row::new(name, parameters, state, result.map(|result| result.outcome)));
        }
        let table = Table::new(rows);
        for (name, text) in
            [("sweep.csv", table.to_csv()), ("sweep.json", serde_json::to_string_pretty(&table)? + "\n")]
        {
            fs::write(folder.join(name), text).with_context(|| format!("cannot write to {}", folder.display()))?;
        }
        if self.json {
            show_json(&table)?;
        } else {
            report::show_sweep(&table)?;
            show(&format!("In {}: sweep.csv, sweep.json, and a folder for each run", folder.display()))?;
        }
        Ok(report::sweep_exit(&table))
    }
}

/// Runs a case under a progress line.
pub fn solve(
    source: &Source,
    case: Case,
    options: &Options,
    output: &OutputFolder,
    is_cancelled: &dyn Fn() -> bool,
) -> Result<JobResult, Error> {
    let default_threads = source.admit(&case)?;
    let mut kept: Vec<PathBuf> = source.files.values().cloned().collect();
    if options.resumes {
        match case.checkpoint(&source.offered(), &output.0).map_err(|fault| source.refusal(&[fault]))? {
            Some(checkpoint) => kept.extend(checkpoint.files.iter().map(|name| output.0.join(name))),
            None if options.logs => {
                note(&format!("{} has no checkpoint, so the run starts from the beginning.", output.0.display()))
            }
            None => {}
        }
    }
    remove_earlier_run(output, &kept)?;
    machine::forget_peak_memory();
    let files = source.files.iter().filter(|(name, _)| case.file_names().contains(&name.as_str()));
    let files = files.map(|(name, path)| (name.clone(), path.clone())).collect();
    let (threads, manner) =
        (options.threads.unwrap_or(default_threads), Manner { resumes: options.resumes, ..Manner::default() });
    let line = ProgressLine::new();
    Ok(worker::execute(
        Work { case, files, threads, warnings: Vec::new(), manner },
        output,
        line.observer(options.logs),
        is_cancelled,
    )?)
}

/// An earlier run's files would pass for this run's.
fn remove_earlier_run(output: &OutputFolder, kept: &[PathBuf]) -> std::io::Result<()> {
    let Some(earlier) = output.read_result() else { return Ok(()) };
    let kept: Vec<PathBuf> = kept.iter().filter_map(|path| path.canonicalize().ok()).collect();
    let artifacts = earlier.outcome.artifacts.iter().filter_map(|artifact| output.artifact(&artifact.name));
    let stale = artifacts.filter(|path| path.canonicalize().is_ok_and(|target| !kept.contains(&target)));
    [output.result()].into_iter().chain(stale).try_for_each(fs::remove_file)
}

fn default_folder(case: &Path) -> PathBuf {
    let name = case.file_name().unwrap_or_default().to_string_lossy();
    Path::new("results").join(Path::new(name.trim_end_matches(".gz")).file_stem().unwrap_or("case".as_ref()))
}
