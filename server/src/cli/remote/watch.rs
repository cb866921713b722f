//! `residua watch`. It holds a request open until there are events, which passes any proxy.

use std::time::{Duration, Instant};

use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use reqwest::blocking::RequestBuilder;
use serde::Deserialize;
use serde_json::Value;
use solver_core::{Event, LogLevel};

use super::connection::{Connection, Refusal};
use super::jobs::{JobArguments, detail, show_state};
use super::plot::Plot;
use crate::api::Job;
use crate::cli::terminal::{note, printable_line, progress_text, show_json, show_json_line};
use crate::cli::{Error, Exit, report};
use crate::job::{JobResult, State};

/// How long a server may stay away before the watch gives up.
const PATIENCE: Duration = Duration::from_secs(600);
const BETWEEN_RETRIES: Duration = Duration::from_millis(500);
const BETWEEN_REQUESTS: Duration = Duration::from_millis(100);
/// Without a terminal, progress is a line now and then.
const BETWEEN_PLAIN_LINES: Duration = Duration::from_secs(5);
const BAR_STEPS: f64 = 1000.0;

#[derive(Args)]
pub struct Watch {
    #[command(flatten)]
    job: JobArguments,
    /// Print every event as a line of JSON, in place of the result.
    #[arg(long)]
    events: bool,
}

impl Watch {
    pub fn execute(self) -> Result<Exit, Error> {
        let connection = self.job.server.connect()?;
        let job = Job::deserialize(connection.find(&self.job.id)?)?;
        if !self.events {
            return to_the_end(&connection, &job, self.job.server.json);
        }
        let ended =
            follow(&connection, &job.id, false, &note, &mut |events, _| events.iter().try_for_each(show_json_line))?;
        Ok(report::exit(&JobResult::deserialize(ended)?))
    }
}

/// Shows the job as it runs, and then its result.
pub fn to_the_end(connection: &Connection, job: &Job, as_json: bool) -> Result<Exit, Error> {
    let mut screen = Screen::new();
    let bar = screen.bar.clone();
    let reply = follow(connection, &job.id, true, &|line| bar.suspend(|| note(line)), &mut |events, job| {
        screen.update(events, job);
        Ok(())
    })?;
    screen.close();
    if as_json {
        show_json(&reply)?
    } else {
        show_state(&Job::deserialize(&reply)?, &reply)?
    }
    Ok(report::exit(&JobResult::deserialize(reply)?))
}

/// Hands over the events in order, with the job as it was just before them. Returns the job once it has ended.
fn follow(
    connection: &Connection,
    id: &str,
    is_thinned: bool,
    say: &dyn Fn(&str),
    take: &mut dyn FnMut(&[Value], &Job) -> std::io::Result<()>,
) -> Result<Value, Error> {
    let mut after = 0;
    loop {
        let reply = persist(connection, say, || connection.get(&["jobs", id]))?;
        let job = Job::deserialize(&reply)?;
        if job.state.has_ended() && after >= job.last_seq {
            return Ok(reply);
        }
        // A place in the queue changes without an event.
        let wait = if job.state == State::Queued { 2 } else { 25 };
        let query = [("after", Some(after)), ("wait", Some(wait)), ("points", is_thinned.then_some(400))];
        let page = persist(connection, say, || connection.get(&["jobs", id, "history"]).query(&query))?;
        let events = page["events"].as_array().map_or(&[][..], Vec::as_slice);
        after = events.last().and_then(|event| event["seq"].as_u64()).unwrap_or(after);
        take(events, &job)?;
        if page["next"].is_null() && !events.last().is_some_and(|event| event["stop_reason"].is_string()) {
            std::thread::sleep(BETWEEN_REQUESTS);
        }
    }
}

pub fn persist(
    connection: &Connection,
    say: &dyn Fn(&str),
    request: impl Fn() -> RequestBuilder,
) -> Result<Value, Error> {
    let mut lost_at: Option<Instant> = None;
    loop {
        match connection.json(request()) {
            Err(Refusal::Unreachable(_)) if lost_at.is_none_or(|lost_at| lost_at.elapsed() < PATIENCE) => {
                lost_at.get_or_insert_with(|| {
                    say("The server does not answer. Trying again.");
                    Instant::now()
                });
                std::thread::sleep(BETWEEN_RETRIES);
            }
            Ok(reply) if lost_at.is_some() => {
                say("The server is back.");
                return Ok(reply);
            }
            other => return Ok(other?),
        }
    }
}

/// A plot over a progress bar on a terminal, and plain lines elsewhere.
struct Screen {
    bar: ProgressBar,
    plot: Plot,
    status: String,
    last_plain_line: (String, Option<Instant>),
}

impl Screen {
    fn new() -> Self {
        let style = ProgressStyle::with_template("{prefix}{bar:30} {wide_msg}").expect("a valid template");
        let bar = ProgressBar::new(BAR_STEPS as u64).with_style(style).with_finish(ProgressFinish::AndClear);
        Self { bar, plot: Plot::default(), status: String::new(), last_plain_line: (String::new(), None) }
    }

    fn update(&mut self, events: &[Value], job: &Job) {
        if job.state == State::Queued && events.iter().all(|event| event["state"] != "running") {
            self.status = detail(job);
        }
        for event in events.iter().filter_map(|event| Event::deserialize(event).ok()) {
            match event {
                Event::Log { level: LogLevel::Info, message, .. } => self.bar.suspend(|| note(&message)),
                Event::Progress { stage, fraction, seconds_left, .. } => {
                    self.status = progress_text(&stage, fraction, seconds_left);
                    fraction.inspect(|fraction| self.bar.set_position((BAR_STEPS * fraction) as u64));
                }
                Event::Residual(sample) => self.plot.add(&sample),
                _ => {}
            }
        }
        let (said, said_at) = &self.last_plain_line;
        if !self.bar.is_hidden() {
            self.bar.set_prefix(self.drawn_plot());
            self.bar.set_message(printable_line(&self.status));
            self.bar.force_draw();
        } else if !job.state.has_ended()
            && *said != self.status
            && said_at.is_none_or(|at| at.elapsed() > BETWEEN_PLAIN_LINES)
        {
            note(&self.status);
            self.last_plain_line = (self.status.clone(), Some(Instant::now()));
        }
    }

    fn drawn_plot(&self) -> String {
        let (rows, columns) = console::Term::stderr().size();
        self.plot.draw(usize::from(columns).min(100), usize::from(rows).saturating_sub(6).min(12))
    }

    /// The plot stays on the screen.
    fn close(self) {
        self.bar.finish_and_clear();
        if !self.bar.is_hidden() {
            let _ = console::Term::stderr().write_str(&self.drawn_plot());
        }
    }
}
