//! A value over time: a formula, or a measured waveform that repeats.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::formula::{Compiler, Formula, Function, Point};
use crate::base::units::format_number;
use crate::formats::time_table;

/// A number, a formula, or a table in a file.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub(crate) enum SignalSettings {
    Formula(Formula),
    Table(WaveformSettings),
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct WaveformSettings {
    /// A CSV file with the time in its first column. Values between its rows are linear.
    #[schema(min_length = 1)]
    file: String,
    /// The name of the values' column, if there are more than two.
    #[serde(skip_serializing_if = "Option::is_none")]
    column: Option<String>,
    /// Multiplies the values, to change their unit. Default 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    scale: Option<Formula>,
    /// The time after which the table repeats. Default: from its first row to its last.
    #[serde(skip_serializing_if = "Option::is_none")]
    period: Option<Formula>,
}

pub(crate) enum Signal {
    Formula(Function),
    Waveform(Waveform),
}

pub(crate) struct Waveform {
    path: String,
    file: String,
    column: Option<String>,
    scale: f64,
    period: Option<f64>,
    /// One whole period, once the file is read.
    rows: Vec<[f64; 2]>,
}

impl SignalSettings {
    /// `read` compiles a formula.
    pub fn compile(
        &self,
        path: &str,
        read: fn(&mut Compiler, &str, &Formula) -> Function,
        compiler: &mut Compiler,
    ) -> Signal {
        match self {
            Self::Formula(formula) => Signal::Formula(read(compiler, path, formula)),
            Self::Table(WaveformSettings { file, column, scale, period }) => Signal::Waveform(Waveform {
                path: path.to_owned(),
                file: file.clone(),
                column: column.clone(),
                scale: scale.as_ref().map_or(1.0, |scale| compiler.constant(&format!("{path}.scale"), scale)),
                period: period.as_ref().map(|period| compiler.positive(&format!("{path}.period"), period)),
                rows: Vec::new(),
            }),
        }
    }
}

impl Signal {
    pub fn load(&mut self, files: &Files, is_steady: bool) -> Result<(), Diagnostic> {
        let Self::Waveform(Waveform { path, file, column, period, rows, .. }) = self else { return Ok(()) };
        if is_steady {
            return Err(Diagnostic::new(&*path, "a steady flow has no waveform; give a number, or run in time"));
        }
        *rows = files.read(&format!("{path}.file"), file, |file| time_table::read(file, column.as_deref()))?;
        let ([first, value], span) = (rows[0], rows[rows.len() - 1][0] - rows[0][0]);
        match *period {
            Some(period) if period < span * (1.0 - 1e-9) => {
                let cause = format!("the table spans {}, which is more than this period", format_number(span));
                return Err(Diagnostic::new(format!("{path}.period"), cause));
            }
            Some(period) if period > span * (1.0 + 1e-9) => rows.push([first + period, value]),
            _ => {}
        }
        Ok(())
    }

    pub fn at(&self, point: Point, time: f64) -> Result<f64, Diagnostic> {
        let Waveform { rows, scale, .. } = match self {
            Self::Formula(function) => return function.at(point, time),
            Self::Waveform(waveform) => waveform,
        };
        let (first, span) = (rows[0][0], rows[rows.len() - 1][0] - rows[0][0]);
        // The end of a period belongs to that period, also after rounding.
        let periods = ((time - first) / span - 1e-9).floor();
        let time = if time == first { time } else { time - periods * span };
        let next = rows.partition_point(|row| row[0] < time).clamp(1, rows.len() - 1);
        let ([before, from], [after, to]) = (rows[next - 1], rows[next]);
        Ok(scale * (from + (to - from) * (time - before) / (after - before)))
    }

    /// What a user should know of how a table is used in a run to `end`.
    pub fn doubt(&self, end: f64) -> Option<String> {
        let Self::Waveform(Waveform { path, rows, period: None, .. }) = self else { return None };
        let ([first, from], [last, to]) = (rows[0], rows[rows.len() - 1]);
        let largest = rows.iter().fold(0.0, |largest, row| row[1].abs().max(largest));
        let [first_text, last_text] = [first, last].map(format_number);
        if last - first > 100.0 * end {
            Some(format!(
                "The table of {path} runs to t = {last_text}, far past the end. Is its time in the case's unit?"
            ))
        } else {
            ((first > 0.0 || end > last * (1.0 + 1e-9)) && (to - from).abs() > 0.05 * largest).then(|| {
                format!("The table of {path} covers t = {first_text} to {last_text} and is repeated, with a jump from its last value to its first.")
            })
        }
    }
}
