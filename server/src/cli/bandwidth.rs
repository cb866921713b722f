//! `residua bandwidth`.

use clap::Args;
use serde_json::{Map, Value};
use solver_core::linalg::kernel_bandwidths;

use super::Error;
use super::terminal::{show_json, show_table};

#[derive(Args)]
pub struct Bandwidth {
    /// The number of threads [default: one for each core].
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Print the bytes a second of each loop as JSON.
    #[arg(long)]
    json: bool,
}

impl Bandwidth {
    pub fn execute(self) -> Result<(), Error> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(0, usize::from)).build()?;
        let rates = pool.install(kernel_bandwidths)?.into_iter();
        if self.json {
            show_json(&rates.map(|(name, rate)| (name.to_owned(), Value::from(rate))).collect::<Map<_, _>>())?;
        } else {
            let row = |(name, rate): (&str, f64)| vec![name.to_owned(), format!("{:.1} GB/s", rate / 1e9)];
            show_table(&rates.map(row).collect::<Vec<_>>())?;
        }
        Ok(())
    }
}
