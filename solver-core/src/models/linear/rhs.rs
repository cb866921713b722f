//! The key `rhs`.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::formats::matrix_market::Reader;
use crate::linalg::{CsrMatrix, vector};
use crate::models::Depth;

/// The right-hand side: give one of `file`, `value` and `solution`.
#[derive(Default, Serialize, Deserialize, ToSchema)]
pub(super) struct RightHandSide {
    /// A Matrix Market file with one column or one row.
    #[schema(min_length = 1)]
    file: Option<String>,
    /// Every entry of b has this value.
    value: Option<f64>,
    /// b = A x, where every entry of x has this value. The summary then has `error_max`.
    pub solution: Option<f64>,
}

impl RightHandSide {
    pub fn validate(&self, faults: &mut Vec<Diagnostic>) {
        if [self.file.is_some(), self.value.is_some(), self.solution.is_some()]
            .into_iter()
            .filter(|&given| given)
            .count()
            > 1
        {
            faults.push(Diagnostic::new("rhs", "give only one of `file`, `value` and `solution`"));
        }
    }

    pub fn complete(&mut self) {
        if self.file.is_none() && self.solution.is_none() {
            self.value.get_or_insert(1.0);
        }
    }

    /// `unknowns` is absent if the matrix itself is faulty.
    pub fn inspect(&self, files: &Files, depth: Depth, unknowns: Option<usize>) -> Result<(), Diagnostic> {
        let Some(name) = &self.file else { return Ok(()) };
        read(files, name, unknowns, |reader| if depth == Depth::WholeFiles { reader.scan() } else { Ok(()) })
    }

    pub fn load(&self, matrix: &CsrMatrix, run: &mut Run) -> Result<Vec<f64>, Failure> {
        let mut b = vec![0.0; matrix.rows()];
        if let Some(name) = &self.file {
            let loaded =
                read(run.files, name, Some(b.len()), |reader| Ok((reader.header, reader.into_matrix(run.monitor)?)));
            run.monitor.poll()?;
            let (header, entries) = loaded?;
            entries.entries().for_each(|(row, column, value)| b[row.max(column)] = value);
            if header.is_pattern {
                run.warn("The right-hand side's file is a pattern without values, so every entry is taken as 1.");
            }
        } else if let Some(solution) = self.solution {
            matrix.multiply(&vec![solution; b.len()], &mut b);
        } else {
            vector::fill(&mut b, self.value.unwrap_or(1.0));
        }
        match vector::norm(&b) {
            0.0 => run.warn("The right-hand side is zero, so the solution is zero."),
            norm if !norm.is_finite() => {
                return Err(Failure::invalid("rhs: its norm is too large for double precision; scale the system."));
            }
            _ => {}
        }
        Ok(b)
    }
}

fn read<T>(
    files: &Files,
    name: &str,
    unknowns: Option<usize>,
    then: impl FnOnce(Reader) -> Result<T, Diagnostic>,
) -> Result<T, Diagnostic> {
    files.read("rhs.file", name, |file| {
        let reader = Reader::open(file)?;
        let (rows, columns) = (reader.header.rows, reader.header.columns);
        let fault = match unknowns {
            _ if rows.min(columns) != 1 => {
                format!("the right-hand side is {rows} x {columns}; it must be one column or one row")
            }
            Some(unknowns) if rows.max(columns) != unknowns => {
                format!("the right-hand side has {} entries, but the matrix has {unknowns} rows", rows.max(columns))
            }
            _ => return then(reader),
        };
        Err(Diagnostic::on_line(reader.header.lines, fault))
    })
}
