//! The syntax of Eclipse decks: keywords, records that end in `/`, repeat counts, and files within files.
//!
//! Only a keyword's meaning says which data follow it, so the caller asks for each record in turn.

mod includes;
mod record;
mod source;

use std::rc::Rc;

pub(crate) use self::includes::included_files;
use self::includes::resolve;
pub(crate) use self::record::Record;
use self::record::{Item, parse_number};
pub(crate) use self::source::Extent;
use self::source::{Source, Token};
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::files::Opener;

const DEEPEST_INCLUDE: usize = 20;
const MOST_INCLUDES: usize = 10_000;
const MOST_BYTES: usize = 16 << 30;
const MOST_ITEMS: usize = 1_000_000;

/// A line of one of a deck's files.
#[derive(Clone)]
pub(crate) struct Place {
    file: Rc<str>,
    line: u64,
}

impl Place {
    pub fn fault(&self, cause: impl Into<String>) -> Diagnostic {
        Diagnostic::on_line(self.line, cause).in_file("deck.file", &self.file)
    }
}

#[derive(Clone)]
pub(crate) struct Keyword {
    /// In capitals.
    pub name: Rc<str>,
    pub place: Place,
}

impl Keyword {
    pub fn fault(&self, cause: impl AsRef<str>) -> Diagnostic {
        self.place.fault(format!("{}: {}", self.name, cause.as_ref()))
    }
}

pub(crate) struct Reader<'a> {
    open: Opener<'a>,
    extent: Extent,
    source: Source,
    /// The files that wait for `source` to end, outermost first.
    outer: Vec<Source>,
    /// The aliases of `PATHS`, and their folders.
    aliases: Vec<(String, String)>,
    /// The name of each file that was included, in order.
    included: Vec<String>,
    included_bytes: usize,
    /// The last that was read.
    pub keyword: Keyword,
}

impl<'a> Reader<'a> {
    pub fn new(name: &str, open: Opener<'a>, extent: Extent) -> Result<Self, Diagnostic> {
        let absent = || Diagnostic::new("deck.file", format!("the file `{name}` was not sent with the case"));
        let source = Source::new(name, open(name).ok_or_else(absent)?, extent)?;
        let keyword = Keyword { name: "".into(), place: source.place() };
        Ok(Self {
            open,
            extent,
            source,
            outer: Vec::new(),
            aliases: Vec::new(),
            included: Vec::new(),
            included_bytes: 0,
            keyword,
        })
    }

    /// The next keyword, or `None` at the end. Anything else on a line of its own is a fault.
    pub fn next_keyword(&mut self) -> Result<Option<Keyword>, Diagnostic> {
        self.advance(false)
    }

    /// The next word that begins a line and could be a keyword, whatever lies before it.
    pub fn skip_to_keyword(&mut self) -> Result<Option<Keyword>, Diagnostic> {
        self.advance(true)
    }

    fn advance(&mut self, skips_data: bool) -> Result<Option<Keyword>, Diagnostic> {
        let mut is_skipping = false;
        loop {
            let Some((word, place)) = self.source.first_word_of_next_line() else {
                let Some(outer) = self.outer.pop() else { return Ok(None) };
                self.source = outer;
                continue;
            };
            let name = word.to_ascii_uppercase();
            // Surplus slashes and rules of `=` are common, and mean nothing.
            if is_skipping || name.starts_with(['/', '=', '#']) {
                is_skipping &= name != "ENDSKIP";
                continue;
            } else if !could_be_keyword(&name) {
                if skips_data {
                    continue;
                }
                let (word, last) = (excerpt(&word), &self.keyword.name);
                let hint = if last.is_empty() { String::new() } else { format!("; the data of {last} have ended") };
                return Err(place.fault(format!("expected a keyword, found `{word}`{hint}")));
            }
            self.keyword = Keyword { name: name.as_str().into(), place };
            match name.as_str() {
                "END" => return Ok(None),
                "ENDINC" => self.source.finish(),
                "SKIP" | "SKIP100" => is_skipping = true,
                "ENDSKIP" | "ECHO" | "NOECHO" => {}
                "INCLUDE" => self.include()?,
                "PATHS" => self.read_aliases()?,
                _ => return Ok(Some(self.keyword.clone())),
            }
        }
    }

    fn read_aliases(&mut self) -> Result<(), Diagnostic> {
        for record in self.list()? {
            self.aliases.push((record.required_text(1)?.to_owned(), record.required_text(2)?.to_owned()));
        }
        Ok(())
    }

    fn include(&mut self) -> Result<(), Diagnostic> {
        let given = self.source.path().ok_or_else(|| self.keyword.fault("the name of a file must follow"))?;
        let deck = &self.outer.first().unwrap_or(&self.source).name;
        let name = resolve(deck, &given, &self.aliases).map_err(|cause| self.keyword.fault(cause))?;
        let shown = excerpt(&name);
        if self.outer.iter().chain([&self.source]).any(|source| *source.name == name) {
            return Err(self.keyword.fault(format!("`{shown}` includes itself")));
        } else if self.outer.len() == DEEPEST_INCLUDE
            || self.included.len() == MOST_INCLUDES
            || self.included_bytes > MOST_BYTES
        {
            let cause = format!(
                "a deck is limited to {MOST_INCLUDES} includes of 16 GiB in all, {DEEPEST_INCLUDE} within each other"
            );
            return Err(self.keyword.fault(cause));
        }
        let absent = || self.keyword.fault(format!("`{shown}` is not among the case's files"));
        let inner = Source::new(&name, (self.open)(&name).ok_or_else(absent)?, self.extent);
        self.included.push(name);
        self.outer.push(std::mem::replace(&mut self.source, inner?));
        self.included_bytes += self.source.bytes();
        Ok(())
    }

    /// The line after the keyword, as it is.
    pub fn line(&mut self) -> String {
        self.source.next_line()
    }

    /// Whether the keyword stands alone on its line.
    pub fn is_keyword_alone(&self) -> bool {
        self.source.is_at_line_end()
    }

    /// The items up to the next `/`.
    pub fn record(&mut self) -> Result<Record, Diagnostic> {
        let mut items = Vec::new();
        while let Token::Item { repeat, text, line, is_alone } = self.source.token(&self.keyword)? {
            if repeat > MOST_ITEMS - items.len() {
                return Err(self.keyword.fault(format!("a record is limited to {MOST_ITEMS} items")));
            }
            items.extend(std::iter::repeat_n(Item { text: text.map(Rc::from), line, is_alone }, repeat));
        }
        Ok(Record::new(self.keyword.clone(), items, self.source.place()))
    }

    /// The records up to an empty one.
    pub fn list(&mut self) -> Result<Vec<Record>, Diagnostic> {
        let (mut records, mut items) = (Vec::new(), 0);
        loop {
            let record = self.record()?;
            items += record.len();
            if record.len() == 0 {
                return Ok(records);
            } else if items > 10 * MOST_ITEMS {
                return Err(self.keyword.fault(format!("a keyword is limited to {} items", 10 * MOST_ITEMS)));
            }
            records.push(record);
        }
    }

    /// A record of at most `most` numbers. One that is left to its default is NaN.
    pub fn numbers(&mut self, most: usize) -> Result<Vec<f64>, Diagnostic> {
        let (mut numbers, file) = (Vec::new(), self.source.name.clone());
        while let Token::Item { repeat, text, line, is_alone } = self.source.token(&self.keyword)? {
            let fault =
                |cause: String| Place { file: file.clone(), line }.fault(format!("{}: {cause}", self.keyword.name));
            let number = text.map_or(Ok(f64::NAN), |text| parse_number(text, is_alone)).map_err(fault)?;
            if repeat > most - numbers.len() {
                return Err(fault(format!("there are more than the {most} values that are needed")));
            }
            numbers.resize(numbers.len() + repeat, number);
        }
        Ok(numbers)
    }
}

fn could_be_keyword(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_alphabetic())
        && word.chars().all(|c| c.is_ascii_alphanumeric() || "-+_".contains(c))
}
