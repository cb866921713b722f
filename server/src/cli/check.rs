//! `residua check`.

use clap::Args;
use solver_core::{Case, format_bytes};

use super::Error;
use super::input::CaseArguments;
use super::terminal::{show, show_json, show_table};
use crate::machine;

#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    input: CaseArguments,
    /// Print the case with every default filled in, and the estimate, as JSON.
    #[arg(long)]
    json: bool,
}

impl Check {
    pub fn execute(self) -> Result<(), Error> {
        let input = self.input.load()?;
        let (estimate, threads) = input.source.plan(&input.case, Case::check)?;
        // Not an error: the case may be meant for a larger machine.
        let too_little = machine::memory_bytes().filter(|&available| available < estimate.memory_bytes);
        let warning =
            too_little.map(|available| format!("This machine has only {} of memory.", format_bytes(available)));
        let jobs = input.case.runs().len();
        if self.json {
            let (case, warnings) = (input.case.effective(), warning.as_slice());
            show_json(
                &serde_json::json!({ "case": case, "estimate": estimate, "threads": threads, "jobs": jobs, "warnings": warnings }),
            )?;
            return Ok(());
        }
        let sweep = if input.case.members().is_empty() {
            String::new()
        } else {
            format!(" It is a sweep of {jobs}, and the largest has:")
        };
        show(&format!("{} is a valid {} case.{sweep}", self.input.case.display(), input.case.kind()))?;
        let rows = [
            ("unknowns", estimate.unknowns.to_string()),
            ("memory", format!("about {}", format_bytes(estimate.memory_bytes))),
            ("threads", threads.to_string()),
        ];
        show_table(&rows.map(|(name, value)| vec![String::new(), name.to_owned(), value]))?;
        Ok(warning.iter().try_for_each(|warning| show(&format!("warning: {warning}")))?)
    }
}
