//! The items of one record, counted from 1 as the format's manuals count them.

use std::rc::Rc;

use super::{Keyword, Place};
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::units::format_number;

#[derive(Clone)]
pub(super) struct Item {
    /// Absent for a default.
    pub text: Option<Rc<str>>,
    pub line: u64,
    pub is_alone: bool,
}

pub(crate) struct Record {
    keyword: Keyword,
    items: Vec<Item>,
    /// Of the slash.
    end: Place,
}

/// A finite number, also with Fortran's exponent, as in `1.5D-3`.
pub(super) fn parse_number(text: &str, is_alone: bool) -> Result<f64, String> {
    let parsed = fast_float2::parse::<f64, _>(text).or_else(|_| fast_float2::parse(text.replace(['d', 'D'], "e")));
    parsed.ok().filter(|number| number.is_finite()).ok_or_else(|| {
        let hint = match () {
            () if text.contains(',') => "; write decimals with a point, and put a blank between numbers",
            () if is_alone => "; is a `/` missing before it?",
            () => "",
        };
        format!("`{}` is not a number{hint}", excerpt(text))
    })
}

impl Record {
    pub(super) fn new(keyword: Keyword, items: Vec<Item>, end: Place) -> Self {
        Self { keyword, items, end }
    }

    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn place(&self, item: usize) -> Place {
        let line = self.items.get(item - 1).map_or(self.end.line, |item| item.line);
        Place { line, ..self.end.clone() }
    }

    pub fn fault(&self, item: usize, cause: impl AsRef<str>) -> Diagnostic {
        self.place(item).fault(format!("{}, item {item}: {}", self.keyword.name, cause.as_ref()))
    }

    /// The items that stand as a keyword would. If one is a keyword, a `/` is missing.
    pub fn lone_words(&self) -> impl Iterator<Item = (usize, &str)> {
        (1..)
            .zip(&self.items)
            .filter(|(_, item)| item.is_alone)
            .filter_map(|(at, item)| Some((at, item.text.as_deref()?)))
    }

    pub fn at_most(&self, items: usize) -> Result<&Self, Diagnostic> {
        if self.items.iter().skip(items).any(|item| item.text.is_some()) {
            return Err(self.fault(items + 1, format!("the record has at most {items} items; is a `/` missing?")));
        }
        Ok(self)
    }

    pub fn text(&self, item: usize) -> Option<&str> {
        self.items.get(item - 1)?.text.as_deref().filter(|text| !text.is_empty())
    }

    pub fn required_text(&self, item: usize) -> Result<&str, Diagnostic> {
        self.text(item).ok_or_else(|| self.fault(item, "it has no default"))
    }

    /// Which of `words` the item is, in any letter case.
    pub fn choice(&self, item: usize, words: &[&'static str]) -> Result<Option<&'static str>, Diagnostic> {
        let Some(text) = self.text(item) else { return Ok(None) };
        let unknown =
            || self.fault(item, format!("`{}` is not supported; expected {}", excerpt(text), words.join(", ")));
        words.iter().find(|word| word.eq_ignore_ascii_case(text)).map(|&word| Some(word)).ok_or_else(unknown)
    }

    pub fn required_choice(&self, item: usize, words: &[&'static str]) -> Result<&'static str, Diagnostic> {
        self.choice(item, words)?.ok_or_else(|| self.fault(item, format!("give one of {}", words.join(", "))))
    }

    pub fn number(&self, item: usize) -> Result<Option<f64>, Diagnostic> {
        let parsed = self.text(item).map(|text| parse_number(text, self.items[item - 1].is_alone));
        parsed.transpose().map_err(|cause| self.fault(item, cause))
    }

    pub fn required(&self, item: usize) -> Result<f64, Diagnostic> {
        self.number(item)?.ok_or_else(|| self.fault(item, "it has no default"))
    }

    pub fn not_negative(&self, item: usize) -> Result<Option<f64>, Diagnostic> {
        match self.number(item)? {
            Some(number) if number < 0.0 => Err(self.fault(item, format!("{} is negative", format_number(number)))),
            number => Ok(number),
        }
    }

    pub fn positive(&self, item: usize) -> Result<f64, Diagnostic> {
        let number = self.required(item)?;
        if number > 0.0 {
            Ok(number)
        } else {
            Err(self.fault(item, format!("{} is not positive", format_number(number))))
        }
    }

    /// A whole number from 1 to `most`. Zero stands for the default.
    pub fn count(&self, item: usize, most: usize) -> Result<Option<usize>, Diagnostic> {
        match self.number(item)?.filter(|&number| number != 0.0) {
            Some(number) if number.fract() != 0.0 || !(1.0..=most as f64).contains(&number) => {
                Err(self
                    .fault(item, format!("expected a whole number from 1 to {most}, found {}", format_number(number))))
            }
            number => Ok(number.map(|number| number as usize)),
        }
    }

    pub fn required_count(&self, item: usize, most: usize) -> Result<usize, Diagnostic> {
        self.count(item, most)?.ok_or_else(|| self.fault(item, format!("give a whole number from 1 to {most}")))
    }

    /// Refuses items that are neither defaulted nor zero. `what` is what they would ask for.
    pub fn refuse(&self, items: impl IntoIterator<Item = usize>, what: &str) -> Result<(), Diagnostic> {
        for item in items {
            if self.number(item)?.is_some_and(|number| number != 0.0) {
                return Err(self.fault(item, format!("{what} is not supported; leave the item to its default")));
            }
        }
        Ok(())
    }
}
