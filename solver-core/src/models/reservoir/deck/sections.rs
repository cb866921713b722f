//! Walks through a deck's sections, passes over what changes nothing, and refuses what is not supported.

use super::keywords::{self, Section, Shape};
use crate::base::diagnostic::{Diagnostic, excerpt, suggest};
use crate::formats::deck::{Keyword, Reader, Record};

/// In one message.
const MOST_NAMED: usize = 20;
/// For an array that is passed over.
const MOST_VALUES: usize = super::runspec::MOST_CELLS;

pub(super) struct Sections<'a> {
    pub reader: Reader<'a>,
    /// `None` after the deck's end.
    current: Option<Section>,
    /// The keyword that opened the last section that was asked for, or what stands in its place.
    pub opening: Keyword,
    upcoming: Option<Keyword>,
    /// What asked for reports that are not made, each once.
    pub unreported: Vec<String>,
}

fn is_known(name: &str) -> bool {
    Section::named(name).is_some() || keywords::home(name).is_some() || keywords::ignored(name).is_some()
}

pub(in crate::models::reservoir) fn listed(names: &[String]) -> String {
    let more = if names.len() > MOST_NAMED { format!(" and {} more", names.len() - MOST_NAMED) } else { String::new() };
    names.iter().take(MOST_NAMED).map(|name| excerpt(name)).collect::<Vec<_>>().join(", ") + &more
}

impl<'a> Sections<'a> {
    /// Free text before `RUNSPEC` is passed over.
    pub fn new(mut reader: Reader<'a>) -> Result<Self, Diagnostic> {
        let start = reader.keyword.place.clone();
        while let Some(keyword) = reader.skip_to_keyword()? {
            if &*keyword.name == "RUNSPEC" {
                let current = Some(Section::Runspec);
                return Ok(Self { reader, current, opening: keyword, upcoming: None, unreported: Vec::new() });
            } else if keywords::home(&keyword.name).is_some() && reader.is_keyword_alone() {
                return Err(keyword.fault("a deck begins with RUNSPEC; is this a file that a deck includes?"));
            }
        }
        Err(start.fault("there is no RUNSPEC, so this is not an Eclipse deck"))
    }

    /// The next keyword of `section` that has to be read. `None` if the section is over, or absent.
    pub fn next(&mut self, section: Section) -> Result<Option<Keyword>, Diagnostic> {
        while self.current == Some(section) {
            self.opening = self.upcoming.take().unwrap_or_else(|| self.opening.clone());
            let Some(keyword) = self.reader.next_keyword()? else {
                self.current = None;
                break;
            };
            if let Some(next) = Section::named(&keyword.name) {
                if next <= section {
                    return Err(keyword.fault(format!("this section cannot follow {}", section.name())));
                }
                (self.current, self.upcoming) = (Some(next), Some(keyword));
            } else if let Some((shape, is_report)) = keywords::ignored(&keyword.name) {
                self.pass_over(shape, is_report.then_some(&keyword.name))?;
            } else if section.keywords().any(|known| known == &*keyword.name)
                || (section == Section::Summary && keywords::home(&keyword.name).is_none())
            {
                return Ok(Some(keyword));
            } else {
                return Err(self.refusal(&keyword, section));
            }
        }
        Ok(None)
    }

    /// Reads data that are not used. `report` names what they asked for.
    pub fn pass_over(&mut self, shape: Shape, report: Option<&str>) -> Result<(), Diagnostic> {
        report.into_iter().for_each(|name| self.note_unreported(name));
        match shape {
            Shape::Nothing => Ok(()),
            Shape::Record => self.loose_record().map(drop),
            Shape::List => self.reader.list()?.iter().try_for_each(|record| self.check_ends(record)),
            Shape::Array => self.reader.numbers(MOST_VALUES).map(drop),
        }
    }

    pub fn note_unreported(&mut self, name: &str) {
        if !self.unreported.iter().take(1000).any(|known| known == name) {
            self.unreported.push(name.to_owned());
        }
    }

    /// A record whose items are not all checked.
    pub fn loose_record(&mut self) -> Result<Record, Diagnostic> {
        let record = self.reader.record()?;
        self.check_ends(&record).map(|()| record)
    }

    /// Without this, a record that lacks its slash would swallow the next keyword in silence.
    fn check_ends(&self, record: &Record) -> Result<(), Diagnostic> {
        match record.lone_words().find(|(_, word)| is_known(&word.to_ascii_uppercase())) {
            Some((item, word)) => {
                Err(record.fault(item, format!("is a `/` missing before {word}? If it is an item, indent it")))
            }
            None => Ok(()),
        }
    }

    /// A fault of the section as a whole.
    pub fn lack(&self, section: Section, cause: impl AsRef<str>) -> Diagnostic {
        self.opening.place.fault(format!("in {}, {}", section.name(), cause.as_ref()))
    }

    /// Also names what else the deck has that is not supported, so that one run shows all of it.
    fn refusal(&mut self, keyword: &Keyword, mut section: Section) -> Diagnostic {
        let (name, here) = (excerpt(&keyword.name), section.name());
        if let Some(home) = keywords::home(&keyword.name) {
            return keyword.place.fault(format!("{name} is supported in {}, but not in {here}", home.name()));
        }
        let hint = Some(suggest(&name, section.keywords())).filter(|hint| hint.starts_with("did"));
        let mut others = Vec::new();
        while let (Ok(Some(Keyword { name, .. })), true) = (self.reader.skip_to_keyword(), others.len() < 1000) {
            section = Section::named(&name).unwrap_or(section);
            let is_new = name != keyword.name && !others.iter().any(|other| *other == *name);
            if &*name == "TITLE" {
                self.reader.line();
            } else if section != Section::Summary && self.reader.is_keyword_alone() && !is_known(&name) && is_new {
                others.push(name.to_string());
            }
        }
        let hint = hint.map_or(".".to_owned(), |hint| format!("; {hint}"));
        let others = if others.is_empty() {
            String::new()
        } else {
            format!(" Further on, the same holds for {}.", listed(&others))
        };
        keyword.place.fault(format!("{name} is not supported, and could change the answer{hint}{others}"))
    }
}
