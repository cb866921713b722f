//! The key `probe`: fields along a line, or at a point over time, as CSV.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Grid;
use super::lattice::Lattice;
use crate::base::formula::{AXES, Compiler, Formula, Point};
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::linalg::vector;

const DEFAULT_POINTS: usize = 101;
const MOST_PROBES: usize = 100;
/// A line also gives the fall of this column from its start to its end.
const PRESSURE: &str = "p";

/// A line with `from` and `to`, or a point with `at`. Its values go to `<name>.csv`.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct ProbeSettings {
    /// Letters, digits, `-` and `_`.
    #[schema(min_length = 1, max_length = 64)]
    pub name: String,
    /// The start of a line, which is sampled at the end of the run.
    from: Option<Vec<Formula>>,
    /// The end of the line.
    to: Option<Vec<Formula>>,
    /// The points on the line, both ends included. Default 101.
    #[schema(minimum = 2, maximum = 100_000)]
    points: Option<usize>,
    /// A point, which is sampled at every time step.
    at: Option<Vec<Formula>>,
}

impl ProbeSettings {
    pub fn complete(&mut self) {
        if self.at.is_none() {
            self.points.get_or_insert(DEFAULT_POINTS);
        }
    }

    /// The names that this probe adds to the summary.
    pub fn quantities<'a>(&'a self, columns: &'a [&str]) -> impl Iterator<Item = String> + 'a {
        let suffixes: &[&str] = if self.at.is_some() { &[""] } else { &["_min", "_max"] };
        columns
            .iter()
            .flat_map(move |column| suffixes.iter().map(move |suffix| format!("{}.{column}{suffix}", self.name)))
            .chain((self.at.is_none() && columns.contains(&PRESSURE)).then(|| format!("{}.p_drop", self.name)))
    }
}

#[derive(Clone)]
pub(crate) struct Probe {
    pub name: String,
    dimensions: usize,
    place: Place,
    /// For a point in a time loop: the time and each column, row after row.
    pub series: Vec<f64>,
}

#[derive(Clone, Copy)]
enum Place {
    Point(Point),
    Line { from: Point, to: Point, points: usize },
}

/// For a kind whose domain is no box, and which checks the points itself.
pub(crate) fn compile_anywhere(probes: &[ProbeSettings], files: &[&str], compiler: &mut Compiler) -> Vec<Probe> {
    let faces = std::array::from_fn(|_| vec![f64::NEG_INFINITY, f64::INFINITY]);
    compile(probes, &Grid { dimensions: compiler.dimensions(), faces }, files, compiler)
}

/// `files` are the stems of the kind's own CSV files.
pub(crate) fn compile(probes: &[ProbeSettings], grid: &Grid, files: &[&str], compiler: &mut Compiler) -> Vec<Probe> {
    if probes.len() > MOST_PROBES {
        compiler.fault("probe", format!("there are more than the limit of {MOST_PROBES}"));
        return Vec::new();
    }
    let compile = |(index, probe): (usize, &ProbeSettings)| {
        let path = format!("probe[{index}]");
        let is_plain = probe.name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_')
            && !probe.name.starts_with('-');
        let taken =
            probes[..index].iter().map(|earlier| earlier.name.as_str()).chain(["history"]).chain(files.iter().copied());
        if !is_plain {
            compiler
                .fault(&format!("{path}.name"), "this names a file, so it has only letters, digits, `_` and inner `-`");
        } else if taken.into_iter().any(|name| name.eq_ignore_ascii_case(&probe.name)) {
            compiler.fault(&format!("{path}.name"), format!("another file is already called {}.csv", probe.name));
        }
        let mut point = |key: &str, given: &[Formula]| {
            let (path, mut point) = (format!("{path}.{key}"), [0.0; 3]);
            point[..grid.dimensions].copy_from_slice(&compiler.per_axis(
                &path,
                Some(given),
                &Formula::default(),
                Compiler::constant,
            ));
            if !grid.contains(point) && !compiler.has_fault("grid") && !compiler.has_fault(&path) {
                let extent: Vec<String> = (0..grid.dimensions).map(|axis| format!("{:?}", grid.bounds(axis))).collect();
                compiler.fault(&path, format!("this point lies outside the grid, which spans {}", extent.join(" x ")));
            }
            point
        };
        let place = match (&probe.at, &probe.from, &probe.to, probe.points) {
            (Some(at), None, None, None) => Place::Point(point("at", at)),
            (None, Some(from), Some(to), points) => {
                Place::Line { from: point("from", from), to: point("to", to), points: points.unwrap_or(DEFAULT_POINTS) }
            }
            _ => {
                compiler.fault(&path, "give `at` alone, or `from` and `to`");
                return None;
            }
        };
        Some(Probe { name: probe.name.clone(), dimensions: grid.dimensions, place, series: Vec::new() })
    };
    probes.iter().enumerate().filter_map(compile).collect()
}

/// A field that has a value at any point.
pub(crate) trait Sampled {
    fn at(&self, point: Point) -> f64;
}

impl Sampled for Lattice<'_> {
    fn at(&self, point: Point) -> f64 {
        Lattice::at(self, point)
    }
}

impl Probe {
    pub fn is_point(&self) -> bool {
        self.point().is_some()
    }

    pub fn point(&self) -> Option<Point> {
        if let Place::Point(point) = self.place { Some(point) } else { None }
    }

    /// Adds a row to the series of a point, and returns its values. A line has none.
    pub fn record(&mut self, time: f64, columns: &[(&'static str, impl Sampled)]) -> &[f64] {
        let Place::Point(point) = self.place else { return &[] };
        self.series.push(time);
        self.series.extend(columns.iter().map(|(_, field)| field.at(point)));
        &self.series[self.series.len() - columns.len()..]
    }

    /// The same, and gives `take` each value under its name in the summary.
    pub fn follow(&mut self, time: f64, columns: &[(&'static str, impl Sampled)], take: &dyn Fn(&str, f64)) {
        let values = self.record(time, columns).to_vec();
        columns.iter().zip(values).for_each(|((column, _), value)| take(&format!("{}.{column}", self.name), value));
    }

    /// Its point or its two ends, each with its key.
    pub fn corners(&self) -> Vec<(&'static str, Point)> {
        match self.place {
            Place::Point(point) => vec![("at", point)],
            Place::Line { from, to, .. } => vec![("from", from), ("to", to)],
        }
    }

    /// Where it samples.
    pub fn points(&self) -> Vec<Point> {
        match self.place {
            Place::Point(point) => vec![point],
            Place::Line { from, to, points } => {
                let along = |share: f64| std::array::from_fn(|axis| from[axis] + share * (to[axis] - from[axis]));
                (0..points).map(|index| along(index as f64 / (points - 1) as f64)).collect()
            }
        }
    }

    /// Writes `<name>.csv`, and puts the point's values or the line's extremes into the summary.
    pub fn write(&self, columns: &[(&'static str, impl Sampled)], run: &mut Run) -> Result<(), Failure> {
        let points = self.points();
        for (column, field) in columns {
            let (min, max) = vector::range(points.iter().map(|&point| field.at(point)));
            if let Place::Point(_) = self.place {
                run.record(&format!("{}.{column}", self.name), min);
            } else {
                run.record(&format!("{}.{column}_min", self.name), min);
                run.record(&format!("{}.{column}_max", self.name), max);
                if *column == PRESSURE {
                    run.record(
                        &format!("{}.p_drop", self.name),
                        field.at(points[0]) - field.at(points[points.len() - 1]),
                    );
                }
            }
        }
        let row = |point: &Point| {
            point[..self.dimensions]
                .iter()
                .copied()
                .chain(columns.iter().map(|(_, field)| field.at(*point)))
                .collect::<Vec<_>>()
        };
        let profile: Vec<f64> = points.iter().flat_map(row).collect();
        let (leading, table) =
            if self.series.is_empty() { (&AXES[..self.dimensions], &profile) } else { (&["time"][..], &self.series) };
        let header: Vec<&str> = leading.iter().copied().chain(columns.iter().map(|column| column.0)).collect();
        run.write_artifact(&format!("{}.csv", self.name), |sink| write_csv(sink, &header, table))
    }
}

pub(crate) fn write_csv(sink: &mut dyn Write, header: &[&str], table: &[f64]) -> io::Result<()> {
    writeln!(sink, "{}", header.join(","))?;
    let mut digits = zmij::Buffer::new();
    for (index, &value) in table.iter().enumerate() {
        write!(sink, "{}{}", digits.format(value), if (index + 1) % header.len() == 0 { '\n' } else { ',' })?;
    }
    Ok(())
}
