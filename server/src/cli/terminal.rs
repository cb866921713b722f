//! Output for people. Results go to standard output; progress and errors go to standard error.

use std::io::{self, Write};
use std::time::Duration;

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
use serde::Serialize;
use solver_core::{Event, LogLevel};

use crate::worker::Observer;

/// A user's text cannot carry escape codes to the terminal.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

/// Nor can it start a line of its own.
pub fn printable_line(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

/// Prints a line of the result. A reader that has seen enough, such as `head`, is no error.
pub fn show(text: &str) -> io::Result<()> {
    write_line(&printable(text))
}

pub fn show_json(value: &impl Serialize) -> io::Result<()> {
    write_line(&printable_json(&serde_json::to_string_pretty(value)?))
}

pub fn show_json_line(value: &impl Serialize) -> io::Result<()> {
    write_line(&printable_json(&serde_json::to_string(value)?))
}

/// JSON may hold the controls from U+007F to U+009F as they are, and terminals obey them.
fn printable_json(json: &str) -> String {
    let mut escaped = String::with_capacity(json.len());
    for character in json.chars() {
        match character {
            '\u{7f}'..='\u{9f}' => escaped += &format!("\\u{:04x}", u32::from(character)),
            _ => escaped.push(character),
        }
    }
    escaped
}

fn write_line(text: &str) -> io::Result<()> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other,
    }
}

pub fn note(text: &str) {
    let _ = writeln!(io::stderr(), "{}", printable(text));
}

/// Prints rows with their columns aligned.
pub fn show_table(rows: &[Vec<String>]) -> io::Result<()> {
    let width = |column: usize| rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max();
    for row in rows {
        let cells: Vec<String> =
            row.iter().enumerate().map(|(column, cell)| format!("{cell:0$}", width(column).unwrap_or(0))).collect();
        show(&printable_line(cells.join("  ").trim_end()))?;
    }
    Ok(())
}

/// A whole number as it is, and any other to six digits.
pub fn number(value: Option<f64>) -> String {
    match value {
        None => "none".to_owned(),
        Some(value) if value.fract() == 0.0 && value.abs() < 1e12 => format!("{value}"),
        Some(value) if (1e-3..1e6).contains(&value.abs()) => {
            format!("{value:.*}", (5.0 - value.abs().log10().floor()) as usize)
        }
        Some(value) => format!("{value:.5e}"),
    }
}

pub fn progress_text(stage: &str, fraction: Option<f64>, seconds_left: Option<f64>) -> String {
    let left = seconds_left.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let left = left.map_or(String::new(), |left| format!(", {} left", HumanDuration(left)));
    fraction.map_or_else(|| stage.to_owned(), |share| format!("{stage} {:.0} %{left}", 100.0 * share))
}

/// One line that follows a run. It is drawn only on a terminal, and goes when it is dropped.
pub struct ProgressLine(ProgressBar);

impl ProgressLine {
    pub fn new() -> Self {
        let style =
            ProgressStyle::with_template("{spinner} {elapsed_precise} {prefix} {wide_msg}").expect("a valid template");
        let line = ProgressBar::new_spinner().with_style(style);
        if !line.is_hidden() {
            line.enable_steady_tick(Duration::from_millis(100));
        }
        Self(line)
    }

    /// With `logs`, what the solver says is printed above the line.
    pub fn observer(&self, logs: bool) -> Observer {
        let line = self.0.clone();
        Box::new(move |event| match event {
            Event::Log { level: LogLevel::Info, message, .. } if logs => line.suspend(|| note(message)),
            _ if line.is_hidden() => {}
            Event::Progress { stage, fraction, seconds_left, .. } => {
                line.set_prefix(progress_text(stage, *fraction, *seconds_left));
            }
            Event::Residual(sample) => {
                let value = sample.value.map_or("not finite".to_owned(), |value| format!("{value:.2e}"));
                let place = match sample.step {
                    0 => format!("iteration {}", sample.iteration),
                    step => format!("step {step}, t = {}", number(Some(sample.time))),
                };
                line.set_message(format!("{place}: {} residual {value}", printable(&sample.series)));
            }
            _ => {}
        })
    }
}

impl Drop for ProgressLine {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
