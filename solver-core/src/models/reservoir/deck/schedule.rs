//! The section `SCHEDULE`: the wells, what they are told to do, and the report times.

use std::sync::Arc;

use super::completions::complete;
use super::keywords::Section;
use super::runspec::{Runspec, moment};
use super::sections::{Sections, listed};
use crate::base::diagnostic::{Diagnostic, excerpt, suggest};
use crate::base::units::format_number;
use crate::formats::deck::Record;
use crate::models::reservoir::fluid::{GAS, OIL, PHASE_NAMES, WATER};
use crate::models::reservoir::grid::Grid;
use crate::models::reservoir::medium::Medium;
use crate::models::reservoir::schedule::{Dissolving, Period, Schedule};
use crate::models::reservoir::wells::{Completion, Duty, LIMITS, Order, RESERVOIR_RATE, Status, Well};

const MOST_REPORTS: usize = 1_000_000;
const MOST_WELLS: usize = 10_000;
/// Of wells, summed over the periods.
const MOST_SETTINGS: usize = 50_000_000;
const LONGEST_NAME: usize = 64;
/// An injector's limit if it has none, in atmospheres.
const HIGHEST_PRESSURE: f64 = 6804.6;
const STATUSES: [&str; 3] = ["OPEN", "STOP", "SHUT"];

/// Whether a name fits a pattern, in any letter case. A last `*` stands for any ending, and `?` for one character.
pub(super) fn matches(pattern: &str, name: &str) -> bool {
    let (stem, mut name) = (pattern.strip_suffix('*'), name.chars());
    let fits = |wanted: char| name.next().is_some_and(|own| wanted == '?' || own.eq_ignore_ascii_case(&wanted));
    stem.unwrap_or(pattern).chars().all(fits) && (stem.is_some() || name.next().is_none())
}

struct Planner<'a> {
    spec: &'a Runspec,
    grid: &'a Grid,
    medium: &'a Medium,
    schedule: Schedule,
    /// What holds from the last report time on, and whether that is news.
    next: Period,
    has_changed: bool,
    /// The wells with completions in inactive cells.
    cut_short: Vec<String>,
}

/// The schedule, and a warning.
pub(super) fn read(
    deck: &mut Sections,
    spec: &Runspec,
    grid: &Grid,
    medium: &Medium,
) -> Result<(Schedule, Option<String>), Diagnostic> {
    let mut planner = Planner {
        spec,
        grid,
        medium,
        schedule: Schedule::default(),
        next: Period::default(),
        has_changed: true,
        cut_short: Vec::new(),
    };
    while let Some(keyword) = deck.next(Section::Schedule)? {
        planner.read(&keyword.name, deck)?;
    }
    if planner.schedule.reports.is_empty() {
        return Err(deck.lack(Section::Schedule, "there is no TSTEP or DATES, so no time passes"));
    }
    let wells = (!planner.cut_short.is_empty()).then(|| listed(&planner.cut_short));
    Ok((planner.schedule, wells.map(|wells| format!("Completions in inactive cells are left out: {wells}."))))
}

fn status(word: Option<&str>) -> Status {
    match word {
        Some("STOP") => Status::Stopped,
        Some("SHUT") => Status::Shut,
        _ => Status::Open,
    }
}

impl Planner<'_> {
    fn read(&mut self, name: &str, deck: &mut Sections) -> Result<(), Diagnostic> {
        self.has_changed |= !matches!(name, "TSTEP" | "DATES");
        match name {
            "TSTEP" => {
                let record = deck.reader.record()?;
                (1..=record.len())
                    .try_for_each(|item| self.report_at(self.next.start + record.positive(item)?, &record, item))?;
            }
            "DATES" => {
                for record in deck.reader.list()? {
                    self.report_at(
                        moment(&record)?.duration_since(self.spec.start).as_secs_f64() / 86_400.0,
                        &record,
                        1,
                    )?;
                }
            }
            "DRSDT" => {
                let record = deck.reader.record()?;
                record.at_most(2)?.not_negative(1)?;
                let needs_free_gas = record.choice(2, &["ALL", "FREE"])? == Some("FREE");
                self.next.dissolving = Some(Dissolving { rate: record.required(1)?, needs_free_gas });
            }
            "TUNING" => {
                let [record, ..] = [deck.loose_record()?, deck.loose_record()?, deck.loose_record()?];
                let given = |item: usize| record.text(item).map(|_| record.positive(item)).transpose();
                (self.next.first_step, self.next.longest_step) = (given(1)?, given(2)?);
            }
            "WELSPECS" => deck.reader.list()?.iter().try_for_each(|record| self.specify(record.at_most(17)?))?,
            _ => {
                for record in deck.reader.list()? {
                    for number in self.named(&record)? {
                        let mut well = Well::clone(&self.next.wells[number]);
                        self.change(name, &mut well, &record)?;
                        self.next.wells[number] = Arc::new(well);
                    }
                }
            }
        }
        Ok(())
    }

    fn report_at(&mut self, time: f64, record: &Record, item: usize) -> Result<(), Diagnostic> {
        let Schedule { reports, periods, .. } = &mut self.schedule;
        if time <= self.next.start || !time.is_finite() {
            let [time, last] = [time, self.next.start].map(format_number);
            return Err(record.fault(item, format!("this is day {time}, which is not after day {last}")));
        } else if reports.len() == MOST_REPORTS || periods.len() * self.next.wells.len() > MOST_SETTINGS {
            let cause = format!(
                "a schedule is limited to {MOST_REPORTS} report times, and its changes times its wells to {MOST_SETTINGS}"
            );
            return Err(record.fault(item, cause));
        }
        periods.extend(std::mem::take(&mut self.has_changed).then(|| self.next.clone()));
        reports.push(time);
        (self.next.start, self.next.first_step) = (time, None);
        Ok(())
    }

    fn named(&self, record: &Record) -> Result<Vec<usize>, Diagnostic> {
        let (pattern, names) = (record.required_text(1)?, &self.schedule.names);
        let numbers: Vec<usize> = (0..names.len()).filter(|&number| matches(pattern, &names[number])).collect();
        if numbers.is_empty() {
            let hint = Some(suggest(pattern, names.iter().map(String::as_str))).filter(|hint| hint.starts_with("did"));
            let hint = hint
                .unwrap_or_else(|| "WELSPECS must come first, and a list of records ends with a lone `/`".to_owned());
            return Err(record.fault(1, format!("there is no well `{}`; {hint}", excerpt(pattern))));
        }
        Ok(numbers)
    }

    fn phase(&self, record: &Record, item: usize, words: &[&'static str]) -> Result<usize, Diagnostic> {
        let word = record.required_choice(item, words)?;
        Ok([("WAT", WATER), ("GAS", GAS)].iter().find(|phase| word.starts_with(phase.0)).map_or(OIL, |phase| phase.1))
    }

    fn specify(&mut self, record: &Record) -> Result<(), Diagnostic> {
        let (name, shape, names) = (record.required_text(1)?, self.spec.shape, &self.schedule.names);
        let known = names.iter().position(|known| known.eq_ignore_ascii_case(name));
        if name.len() > LONGEST_NAME || name.contains(|c: char| c.is_control() || "*?".contains(c)) {
            return Err(record
                .fault(1, format!("a well's name has at most {LONGEST_NAME} printable characters, and no * or ?")));
        } else if known.is_none() && names.len() == MOST_WELLS {
            return Err(record.fault(1, format!("a deck is limited to {MOST_WELLS} wells")));
        }
        record.choice(8, &["STD", "NO"])?;
        record.choice(9, &["SHUT", "STOP"])?;
        record.refuse([11], "a table of pressures for the wellbore")?;
        record.choice(12, &["SEG"])?;
        let preferred = self.phase(record, 6, &["OIL", "WATER", "WAT", "GAS", "LIQ"])?;
        let well = Well {
            head: [record.required_count(3, shape[0])? - 1, record.required_count(4, shape[1])? - 1],
            reference_depth: record.number(5)?.filter(|&depth| depth >= 0.0),
            preferred: if self.medium.has[preferred] { preferred } else { OIL },
            allows_crossflow: record.choice(10, &["YES", "NO"])? != Some("NO"),
            ..known.map_or_else(Well::default, |number| Well::clone(&self.next.wells[number]))
        };
        match known {
            Some(number) => self.next.wells[number] = Arc::new(well),
            None => {
                self.schedule.names.push(name.to_owned());
                self.next.wells.push(Arc::new(well));
            }
        }
        Ok(())
    }

    fn change(&mut self, keyword: &str, well: &mut Well, record: &Record) -> Result<(), Diagnostic> {
        match keyword {
            "COMPDAT" => {
                let name = record.required_text(1)?.to_owned();
                if complete(well, record.at_most(14)?, self.grid, self.medium)? > 0 && !self.cut_short.contains(&name) {
                    self.cut_short.push(name);
                }
            }
            "COMPORD" => {
                well.order = match record.at_most(2)?.choice(2, &["TRACK", "DEPTH", "INPUT"])? {
                    Some("DEPTH") => Order::Depth,
                    Some("INPUT") => Order::Input,
                    _ => Order::Track,
                };
            }
            "WCONPROD" | "WCONINJE" => {
                let is_producer = keyword == "WCONPROD";
                well.duty = Some(if is_producer { self.production(record)? } else { self.injection(record)? });
                well.status = status(record.choice(if is_producer { 2 } else { 3 }, &STATUSES)?);
            }
            "WELTARG" => {
                let duty = well.duty.as_mut().ok_or_else(|| record.fault(1, "WCONPROD or WCONINJE must come first"))?;
                let control = record.at_most(3)?.required_choice(2, &[&LIMITS[..], &["BHP"]].concat())?;
                match LIMITS.iter().position(|&limit| limit == control) {
                    Some(limit) if duty.injects.is_some_and(|phase| limit != phase && limit != RESERVOIR_RATE) => {
                        return Err(record.fault(2, "the well does not inject this phase"));
                    }
                    Some(limit) => {
                        duty.rates[limit] = Some(record.not_negative(3)?.map_or_else(|| record.required(3), Ok)?)
                    }
                    None => duty.pressure = record.positive(3)?,
                }
            }
            "WEFAC" => well.efficiency = record.at_most(3)?.text(2).map_or(Ok(1.0), |_| record.positive(2))?,
            "WPIMULT" => {
                let factor = record.not_negative(2)?.unwrap_or(1.0);
                self.chosen(well, record)?.into_iter().for_each(|completion| completion.index *= factor);
            }
            _ if (3..=7).all(|item| record.text(item).is_none()) => {
                well.status = status(record.at_most(7)?.choice(2, &STATUSES)?);
                if well.status != Status::Shut && well.duty.is_none() {
                    return Err(record.fault(1, "WCONPROD or WCONINJE must come first"));
                }
            }
            _ => {
                let is_open = status(record.choice(2, &STATUSES)?) == Status::Open;
                self.chosen(well, record)?.into_iter().for_each(|completion| completion.is_open = is_open);
            }
        }
        Ok(())
    }

    /// The completions with the i, j and k of items 3 to 5, whose numbers lie from item 6 to item 7.
    fn chosen<'w>(&self, well: &'w mut Well, record: &Record) -> Result<Vec<&'w mut Completion>, Diagnostic> {
        let given = |item: usize| Ok::<_, Diagnostic>(record.at_most(7)?.number(item)?.filter(|&number| number > 0.0));
        let (place, numbers) =
            ([given(3)?, given(4)?, given(5)?], given(6)?.unwrap_or(1.0)..=given(7)?.unwrap_or(f64::MAX));
        let fits = |number: usize, cell: usize| {
            let is_there = |(wanted, at): (&Option<f64>, usize)| wanted.is_none_or(|wanted| wanted == (at + 1) as f64);
            numbers.contains(&(number as f64)) && place.iter().zip(self.grid.position(cell)).all(is_there)
        };
        let chosen: Vec<_> = (1..)
            .zip(&mut well.completions)
            .filter(|(number, own)| fits(*number, own.cell))
            .map(|(_, own)| own)
            .collect();
        if chosen.is_empty() && !record.required_text(1)?.contains(['*', '?']) {
            return Err(record.fault(3, "the well has no such completion in an active cell"));
        }
        Ok(chosen)
    }

    fn production(&self, record: &Record) -> Result<Duty, Diagnostic> {
        record.at_most(12)?.refuse(10..=12, "a tubing-head pressure")?;
        let mut rates = [None; LIMITS.len()];
        (4..).zip(&mut rates).try_for_each(|(item, rate)| record.not_negative(item).map(|given| *rate = given))?;
        let control = record.choice(3, &[&LIMITS[..], &["BHP"]].concat())?;
        if let Some(limit) =
            LIMITS.iter().position(|&limit| Some(limit) == control).filter(|&limit| rates[limit].is_none())
        {
            return Err(record.fault(4 + limit, format!("the control {} needs its rate", LIMITS[limit])));
        }
        let pressure = record.not_negative(9)?.filter(|&limit| limit > 0.0).unwrap_or(self.medium.units.atmosphere);
        Ok(Duty { injects: None, pressure, rates })
    }

    fn injection(&self, record: &Record) -> Result<Duty, Diagnostic> {
        record.at_most(10)?.refuse(8..=9, "a tubing-head pressure")?;
        record.refuse([10], "gas or oil in solution in what is injected")?;
        let (phase, mut rates) = (self.phase(record, 2, &["WATER", "WAT", "GAS", "OIL"])?, [None; LIMITS.len()]);
        if !self.medium.has[phase] {
            return Err(record.fault(2, format!("RUNSPEC has no {}", PHASE_NAMES[phase])));
        }
        (rates[phase], rates[RESERVOIR_RATE]) = (record.not_negative(5)?, record.not_negative(6)?);
        let control = record.required_choice(4, &["RATE", "RESV", "BHP"])?;
        record.required([("RATE", 5), ("RESV", 6)].iter().find(|own| own.0 == control).map_or(7, |own| own.1))?;
        let pressure =
            record.text(7).map_or(Ok(HIGHEST_PRESSURE * self.medium.units.atmosphere), |_| record.positive(7))?;
        Ok(Duty { injects: Some(phase), pressure, rates })
    }
}
