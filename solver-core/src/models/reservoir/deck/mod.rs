//! What the keywords of an Eclipse deck mean, section by section.

mod arrays;
mod completions;
mod curves;
mod grid;
mod keywords;
mod props;
mod runspec;
mod schedule;
mod sections;
mod solution;
mod summary;
mod tables;

use self::arrays::Arrays;
use self::keywords::Section;
pub(super) use self::runspec::Runspec;
use self::sections::Sections;
pub(super) use self::sections::listed;
use super::grid::Grid;
use super::medium::{Medium, Rock};
use super::schedule::Schedule;
use super::vectors::Vector;
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Opener;
use crate::formats::deck::{Extent, Reader};

pub(super) struct Deck {
    pub title: Option<String>,
    pub grid: Grid,
    pub medium: Medium,
    /// The unknowns of each cell at the start.
    pub initial: Vec<[f64; 3]>,
    pub schedule: Schedule,
    /// Those that `SUMMARY` asks for, with their names.
    pub vectors: Vec<(String, Vector)>,
    pub warnings: Vec<String>,
}

/// The first section alone, from the head of the file.
pub(super) fn read_runspec(name: &str, open: Opener) -> Result<Runspec, Diagnostic> {
    Runspec::read(&mut Sections::new(Reader::new(name, open, Extent::Head)?)?)
}

impl Deck {
    pub fn read(name: &str, open: Opener) -> Result<Self, Diagnostic> {
        let deck = &mut Sections::new(Reader::new(name, open, Extent::Whole)?)?;
        let spec = Runspec::read(deck)?;
        let grid = Grid::new(grid::read(deck, &spec)?, spec.units);
        if grid.indices.is_empty() {
            return Err(deck.lack(Section::Grid, "no cell is active and has a pore volume"));
        }
        deck.next(Section::Edit)?;
        let (fluids, curves) = props::read(deck, &spec)?;
        let [fluid, table, regions] = read_regions(deck, &spec, &grid)?;
        let rock = |cell: usize| Rock {
            pore_volume: grid.pore_volumes[cell],
            depth: grid.hexahedron(cell).centre()[2],
            fluid: fluid[cell],
            curves: table[cell],
        };
        let medium = Medium {
            units: spec.units,
            components: (0..3).filter(|&phase| spec.has[phase]).collect(),
            has: spec.has,
            dissolves: spec.dissolves,
            fluids,
            curves,
            cells: (0..regions.len()).map(rock).collect(),
        };
        let initial = solution::read(deck, &spec, (&grid, &medium), &regions)?;
        let requests = summary::read(deck, &grid)?;
        let (schedule, of_wells) = schedule::read(deck, &spec, &grid, &medium)?;
        let vectors = summary::resolve(requests, &schedule.names, deck);
        let of_reports = (!deck.unreported.is_empty()).then(|| {
            format!(
                "These only ask for reports that are not made, and do not change the answer: {}.",
                listed(&deck.unreported)
            )
        });
        let warnings = of_reports.into_iter().chain(of_wells).collect();
        Ok(Self { title: spec.title, grid, medium, initial, schedule, vectors, warnings })
    }
}

/// For each active cell, from 0: its fluid, its saturation tables and its region of equilibrium.
fn read_regions(deck: &mut Sections, spec: &Runspec, grid: &Grid) -> Result<[Vec<u32>; 3], Diagnostic> {
    let mut arrays = Arrays::new(Section::Regions, spec.shape);
    while let Some(keyword) = deck.next(Section::Regions)? {
        arrays.read(&keyword, deck)?;
    }
    let mut take = |name: &str, most: usize, source: &str| {
        let rule = format!("a whole number from 1 to the {most} of {source}");
        let holds = |number: f64| number.fract() == 0.0 && (1.0..=most as f64).contains(&number);
        let numbers = arrays.take(name, &|index| grid.cell(index).is_some(), (&rule, &holds), deck)?;
        Ok::<_, Diagnostic>(grid.indices.iter().map(|&index| numbers[index as usize] as u32 - 1).collect())
    };
    Ok([
        take("PVTNUM", spec.fluids, "TABDIMS")?,
        take("SATNUM", spec.curves, "TABDIMS")?,
        take("EQLNUM", spec.regions, "EQLDIMS")?,
    ])
}
