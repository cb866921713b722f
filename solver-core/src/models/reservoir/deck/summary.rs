//! The section `SUMMARY`: the vectors that are asked for.

use super::keywords::{Section, Shape, is_among};
use super::schedule::matches;
use super::sections::Sections;
use crate::base::diagnostic::Diagnostic;
use crate::models::reservoir::grid::Grid;
use crate::models::reservoir::vectors::{CellQuantity, Quantity, Vector};

/// Keywords without data that begin as the vectors of wells, groups, regions and the like do.
const WITHOUT_DATA: &str = "ALL RUNSUM RPTONLY RPTONLYO SEPARATE GMWSET STEPTYPE WNEWTON";

pub(super) enum Request {
    /// For the wells whose names match one of these patterns, or for all if there is none.
    Wells(Vec<String>, String, Quantity),
    One(String, Vector),
}

pub(super) fn read(deck: &mut Sections, grid: &Grid) -> Result<Vec<Request>, Diagnostic> {
    let mut requests = Vec::new();
    while let Some(keyword) = deck.next(Section::Summary)? {
        let (name, (subject, rest)) = (&*keyword.name, keyword.name.split_at(1));
        match (subject, Quantity::named(rest), CellQuantity::named(rest)) {
            ("F", Some(quantity), _) if quantity.suits_field() => {
                requests.push(Request::One(name.to_owned(), Vector::Field(quantity)))
            }
            ("W", Some(quantity), _) if quantity.suits_well() => {
                let record = deck.loose_record()?;
                let patterns = (1..=record.len()).filter_map(|item| record.text(item)).map(str::to_owned).collect();
                requests.push(Request::Wells(patterns, name.to_owned(), quantity));
            }
            ("B", _, Some(quantity)) => {
                for record in deck.reader.list()? {
                    let index = |axis: usize| record.at_most(3)?.required_count(axis + 1, grid.description.shape[axis]);
                    let [i, j, k] = [index(0)?, index(1)?, index(2)?];
                    let name = format!("{name}:{i}_{j}_{k}");
                    match grid.cell_at([i - 1, j - 1, k - 1]) {
                        Some(cell) => requests.push(Request::One(name, Vector::Cell(cell, quantity))),
                        None => deck.note_unreported(&format!("{name} (inactive)")),
                    }
                }
            }
            _ => {
                let shape = match subject {
                    _ if is_among(name, WITHOUT_DATA) => Shape::Nothing,
                    _ if is_among(name, "RPTSMRY SUMTHIN") => Shape::Record,
                    _ if is_among(name, "ROFT RGFT RWFT") => Shape::List,
                    "W" | "G" | "R" | "A" => Shape::Record,
                    "B" | "C" | "S" | "L" => Shape::List,
                    _ => Shape::Nothing,
                };
                deck.pass_over(shape, Some(name))?;
            }
        }
    }
    Ok(requests)
}

/// The named vectors, once the wells are known.
pub(super) fn resolve(requests: Vec<Request>, wells: &[String], deck: &mut Sections) -> Vec<(String, Vector)> {
    let mut vectors = Vec::new();
    for request in requests {
        match request {
            Request::One(name, vector) => vectors.push((name, vector)),
            Request::Wells(patterns, name, quantity) => {
                for pattern in patterns.iter().filter(|pattern| !wells.iter().any(|well| matches(pattern, well))) {
                    deck.note_unreported(&format!("{name}:{pattern} (no such well)"));
                }
                let is_named =
                    |well: &String| patterns.is_empty() || patterns.iter().any(|pattern| matches(pattern, well));
                let named = wells.iter().enumerate().filter(|(_, well)| is_named(well));
                vectors.extend(named.map(|(number, well)| (format!("{name}:{well}"), Vector::Well(number, quantity))));
            }
        }
    }
    vectors
}
