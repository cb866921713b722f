//! What is read off the series of a run in time: extremes, means, and the period of a wake.

use std::ops::Range;

use crate::base::formula::Point;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::discretize::grid::probe::write_csv;
use crate::linalg::vector;

pub(crate) const COEFFICIENTS: [&str; 2] = ["drag_coefficient", "lift_coefficient"];
pub(crate) const STATISTICS: [&str; 4] = ["_min", "_max", "_max_time", "_mean"];
const FEWEST_PERIODS: usize = 3;
const MOST_PERIODS: usize = 10;
/// The wake sheds if the lift swings by this share of the force, with periods and amplitudes this much alike.
const LEAST_SWING: f64 = 1e-4;
const IRREGULARITY: f64 = 0.2;

/// Named quantities, with one row for each step. A row begins with its time.
pub(crate) struct Table {
    pub names: Vec<String>,
    pub rows: Vec<f64>,
}

impl Table {
    fn each_row(&self) -> std::slice::ChunksExact<'_, f64> {
        self.rows.chunks_exact(1 + self.names.len())
    }

    /// The newest row.
    pub fn last(&self) -> impl Iterator<Item = (&String, f64)> {
        self.each_row().last().into_iter().flat_map(|row| self.names.iter().zip(row[1..].iter().copied()))
    }

    pub fn value(&self, name: &str) -> Option<f64> {
        self.last().find(|pair| pair.0 == name).map(|pair| pair.1)
    }

    /// Column 0 is the time.
    pub fn column(&self, place: usize) -> Vec<f64> {
        self.each_row().map(|row| row[place]).collect()
    }

    /// The first row that is not before `from`, or else the last.
    pub fn first_from(&self, from: f64) -> usize {
        self.each_row().position(|row| row[0] >= from * (1.0 - 1e-12)).unwrap_or(self.each_row().len() - 1)
    }

    /// Writes the first column under the name `leading`, and these places in `names`, if there are any.
    pub fn write(&self, stem: &str, leading: &str, places: Range<usize>, run: &mut Run) -> Result<(), Failure> {
        if places.is_empty() {
            return Ok(());
        }
        let header: Vec<&str> =
            [leading].into_iter().chain(self.names[places.clone()].iter().map(String::as_str)).collect();
        let table: Vec<f64> =
            self.each_row().flat_map(|row| row[..1].iter().chain(&row[1..][places.clone()])).copied().collect();
        run.write_artifact(&format!("{stem}.csv"), |sink| write_csv(sink, &header, &table))
    }
}

/// What follows the last dot of a quantity's name.
pub(crate) fn last_word(name: &str) -> &str {
    name.rsplit('.').next().unwrap_or(name)
}

/// The period of a series that swings regularly and does not die away.
pub(crate) fn period(times: &[f64], values: &[f64]) -> Option<f64> {
    shedding(times, values, 0.0).map(|shedding| shedding.period)
}

/// Across the drag, in the xy plane.
pub(crate) fn lift_direction(drag: Point) -> Point {
    let in_plane = drag[0].hypot(drag[1]);
    if in_plane < 1e-9 { [0.0, 1.0, 0.0] } else { [-drag[1] / in_plane, drag[0] / in_plane, 0.0] }
}

/// Gives `record` the statistics of a series under their names. The mean is that of the rows `averaged`.
pub(crate) fn record(
    name: &str,
    times: &[f64],
    values: &[f64],
    averaged: Range<usize>,
    record: &mut dyn FnMut(&str, f64),
) {
    let (min, max) = vector::range_of(values);
    let when = values.iter().position(|&value| value == max).map_or(f64::NAN, |row| times[row]);
    let statistics = [min, max, when, mean(&times[averaged.clone()], &values[averaged])];
    STATISTICS.into_iter().zip(statistics).for_each(|(suffix, value)| record(&format!("{name}{suffix}"), value));
}

/// The same for drag and lift, with means over whole periods if the wake sheds. Returns that period.
pub(crate) fn record_wake(times: &[f64], [drag, lift]: [&[f64]; 2], take: &mut dyn FnMut(&str, f64)) -> Option<f64> {
    let shedding = shedding(times, lift, vector::max_abs(drag));
    let averaged = shedding.as_ref().map_or(0..times.len(), |shedding| shedding.rows.clone());
    COEFFICIENTS
        .into_iter()
        .zip([drag, lift])
        .for_each(|(name, values)| record(name, times, values, averaged.clone(), take));
    shedding.map(|shedding| shedding.period)
}

fn mean(times: &[f64], values: &[f64]) -> f64 {
    let pieces = times
        .windows(2)
        .zip(values.windows(2))
        .map(|(times, values)| 0.5 * (times[1] - times[0]) * (values[0] + values[1]));
    if times.len() == 1 { values[0] } else { pieces.sum::<f64>() / (times[times.len() - 1] - times[0]) }
}

/// The last whole periods of the lift.
struct Shedding {
    period: f64,
    rows: Range<usize>,
}

/// If the lift swings regularly and does not die away.
fn shedding(times: &[f64], lift: &[f64], drag: f64) -> Option<Shedding> {
    let level = mean(times, lift);
    let rises: Vec<usize> = (1..lift.len()).filter(|&row| lift[row - 1] < level && lift[row] >= level).collect();
    let rises = &rises[rises.len().saturating_sub(MOST_PERIODS + 1)..];
    let time =
        |row: usize| times[row] - (times[row] - times[row - 1]) * (lift[row] - level) / (lift[row] - lift[row - 1]);
    let periods: Vec<f64> = rises.windows(2).map(|pair| time(pair[1]) - time(pair[0])).collect();
    let swings: Vec<f64> =
        rises.windows(2).map(|pair| vector::range_of(&lift[pair[0]..pair[1]])).map(|(min, max)| max - min).collect();
    let (period, last_swing) = (periods.iter().sum::<f64>() / periods.len() as f64, *swings.last()?);
    let is_regular =
        periods.len() >= FEWEST_PERIODS && periods.iter().all(|one| (one / period - 1.0).abs() < IRREGULARITY);
    let lasts = last_swing > LEAST_SWING * drag.hypot(level) && last_swing > (1.0 - IRREGULARITY) * swings[0];
    (is_regular && lasts).then(|| Shedding { period, rows: rises[0]..rises[rises.len() - 1] + 1 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_lasting_regular_swing_has_a_period() {
        let times: Vec<f64> = (0..2000).map(|step| 0.01 * f64::from(step)).collect();
        let period = |lift: &dyn Fn(f64) -> f64| {
            shedding(&times, &times.iter().map(|&t| lift(t)).collect::<Vec<_>>(), 3.0).map(|shedding| shedding.period)
        };
        let swing = |t: f64| (std::f64::consts::TAU * t / 1.37).sin();
        assert!((period(&|t| 0.3 + swing(t)).unwrap() - 1.37).abs() < 1e-5);
        assert_eq!(period(&|t| (-0.1 * t).exp() * swing(t)), None);
        assert_eq!(period(&|t| 1e-6 * swing(t)), None);
        assert_eq!(period(&|t| swing(t / 6.0)), None);
        assert_eq!(period(&|t| swing(t * t / 30.0)), None);
    }
}
