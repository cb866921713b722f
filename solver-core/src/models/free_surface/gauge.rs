//! The key `gauge`: a length or another quantity that is followed through a run, and what is read off its series.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::measure;
use super::state::Liquid;
use super::tank::Tank;
use crate::base::diagnostic::suggest;
use crate::base::formula::{Compiler, Formula, Point};
use crate::base::point;
use crate::base::units::format_number;
use crate::linalg::vector;
use crate::stepping::series::{self, STATISTICS};

const MOST_GAUGES: usize = 50;
const READINGS: [&str; 7] = ["_peak", "_peak_time", "_trough", "_trough_time", "_decay_rate", "_fall", "_rate_max"];
/// A turn counts once the series has come back by this share of its range.
const PROMINENCE: f64 = 0.05;

/// With `from` and `to`: how far the liquid reaches along that line, such as a depth or a front.
#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct GaugeSettings {
    /// Its name in the summary and the stream: letters, digits and `_`.
    #[schema(min_length = 1, max_length = 64)]
    name: String,
    /// The start of the line.
    from: Option<Vec<Formula>>,
    /// The end of the line.
    to: Option<Vec<Formula>>,
    /// In place of a line: one of the liquid's quantities, such as "x_max" or "max_speed".
    of: Option<String>,
    /// What the reading is multiplied by. Default 1.
    scale: Option<Formula>,
    /// The summary also has the reading and its rate at each of these times, as in `front_at_1.5`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schema(max_items = 100)]
    times: Vec<f64>,
}

pub(super) struct Gauge {
    pub name: String,
    source: Source,
    scale: f64,
    times: Vec<f64>,
}

enum Source {
    Line([Point; 2]),
    /// A place among the liquid's quantities.
    Quantity(usize),
}

fn timed_names(name: &str, time: f64) -> [String; 2] {
    ["", "_rate"].map(|what| format!("{name}{what}_at_{}", format_number(time)))
}

impl GaugeSettings {
    /// The names that it adds to the summary.
    pub fn quantities(&self) -> impl Iterator<Item = String> {
        let readings =
            [""].into_iter().chain(STATISTICS).chain(READINGS).map(|suffix| format!("{}{suffix}", self.name));
        readings.chain(self.times.iter().flat_map(|&time| timed_names(&self.name, time)))
    }

    fn source(&self, path: &str, tank: &Tank, compiler: &mut Compiler) -> Option<Source> {
        let mut end = |key: &str, given: &[Formula]| {
            let path = format!("{path}.{key}");
            let place = point::padded(&compiler.per_axis(&path, Some(given), &Formula::default(), Compiler::constant));
            if !tank.outline().contains(place) && !compiler.has_fault("grid") && !compiler.has_fault(&path) {
                compiler.fault(&path, "this point lies outside the box");
            }
            tank.inner(place)
        };
        let (key, fault) = match (&self.from, &self.to, &self.of) {
            (Some(from), Some(to), None) => return Some(Source::Line([end("from", from), end("to", to)])),
            (None, None, Some(of)) => {
                let known = measure::names(tank.extent.dimensions);
                if let Some(place) = known.iter().position(|name| name == of) {
                    return Some(Source::Quantity(place));
                }
                (".of", format!("there is no such quantity; {}", suggest(of, known.iter().map(String::as_str))))
            }
            _ => ("", "give `from` and `to`, or `of`".to_owned()),
        };
        compiler.fault(&format!("{path}{key}"), fault);
        None
    }
}

impl Gauge {
    pub fn compile(gauges: &[GaugeSettings], tank: &Tank, end: f64, compiler: &mut Compiler) -> Vec<Self> {
        if gauges.len() > MOST_GAUGES {
            compiler.fault("gauge", format!("there are more than the limit of {MOST_GAUGES}"));
            return Vec::new();
        }
        let mut taken = super::own_quantities(tank.extent.dimensions);
        let compile = |(index, gauge): (usize, &GaugeSettings)| {
            let path = format!("gauge[{index}]");
            if !gauge.name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
                compiler.fault(&format!("{path}.name"), "a name has only letters, digits and `_`");
            } else if let Some(name) = gauge.quantities().find(|name| taken.contains(name)) {
                compiler.fault(&format!("{path}.name"), format!("the summary already has `{name}`"));
            }
            taken.extend(gauge.quantities());
            if gauge.times.iter().any(|time| !(0.0..=end).contains(time)) && !compiler.has_fault("time") {
                compiler.fault(&format!("{path}.times"), "these must be from 0 to time.end");
            }
            let scale = gauge.scale.as_ref().map_or(1.0, |scale| compiler.constant(&format!("{path}.scale"), scale));
            Some(Self {
                name: gauge.name.clone(),
                source: gauge.source(&path, tank, compiler)?,
                scale,
                times: gauge.times.clone(),
            })
        };
        gauges.iter().enumerate().filter_map(compile).collect()
    }

    pub fn read(&self, liquid: &Liquid, quantities: &[f64]) -> f64 {
        let [from, to] = match self.source {
            Source::Quantity(place) => return self.scale * quantities[place],
            Source::Line(ends) => ends,
        };
        let (way, tree) = (point::minus(to, from), &liquid.tree);
        let level = |share: f64| {
            let place = tree
                .place(point::plus(from, share, way))
                .filter(|place| !place.is_moved || share == 0.0 || share == 1.0);
            place.map_or(1.0, |place| tree.linear(&liquid.levels, &place))
        };
        let count = (2.0 * point::length(way)).ceil().max(1.0);
        let Some(last) = (0..=count as usize).rev().find(|&k| level(k as f64 / count) < 0.0) else { return 0.0 };
        let (mut wet, mut dry) = (last as f64 / count, ((last + 1) as f64 / count).min(1.0));
        for _ in 0..30 {
            let middle = 0.5 * (wet + dry);
            *if level(middle) < 0.0 { &mut wet } else { &mut dry } = middle;
        }
        self.scale * liquid.problem.tank.width * wet * point::length(way)
    }

    pub fn record(&self, times: &[f64], values: &[f64], record: &mut dyn FnMut(&str, f64)) {
        series::record(&self.name, times, values, 0..times.len(), record);
        let [peaks, troughs] = [1.0, -1.0].map(|sign| turns(times, values, sign));
        let first = |turns: &[[f64; 2]]| turns.first().copied().unwrap_or([f64::NAN; 2]);
        let ([peak_time, peak], [trough_time, trough]) = (first(&peaks), first(&troughs));
        let rate = |row: usize| (values[row] - values[row - 1]) / (times[row] - times[row - 1]);
        let (_, fall) = values
            .iter()
            .fold((f64::NEG_INFINITY, 0.0), |(top, fall), &value| (value.max(top), f64::max(fall, top - value)));
        let readings = [
            peak,
            peak_time,
            trough,
            trough_time,
            decay_rate(&peaks, &troughs),
            fall,
            vector::range((1..times.len()).map(rate)).1,
        ];
        READINGS.into_iter().zip(readings).for_each(|(suffix, value)| record(&format!("{}{suffix}", self.name), value));
        for &time in &self.times {
            let row = (1..times.len()).find(|&row| times[row] >= time);
            let readings = row.map_or([f64::NAN; 2], |row| [values[row] - (times[row] - time) * rate(row), rate(row)]);
            timed_names(&self.name, time).iter().zip(readings).for_each(|(name, value)| record(name, value));
        }
    }
}

/// The time and the value of each maximum of `sign` times a series, after its start, from the parabola through it.
fn turns(times: &[f64], values: &[f64], sign: f64) -> Vec<[f64; 2]> {
    let (least, greatest) = vector::range(values.iter().copied());
    let (prominence, mut turns) = (PROMINENCE * (greatest - least), Vec::new());
    let (mut extreme, mut is_rising) = (0, false);
    for row in 1..values.len() {
        let gain = if is_rising { sign } else { -sign } * (values[row] - values[extreme]);
        if gain < -prominence && is_rising {
            let slope = |row: usize| (values[row] - values[row - 1]) / (times[row] - times[row - 1]);
            let bend = (slope(extreme + 1) - slope(extreme)) / (times[extreme + 1] - times[extreme - 1]);
            let own = slope(extreme) + bend * (times[extreme] - times[extreme - 1]);
            turns.push([times[extreme] - 0.5 * own / bend, values[extreme] - 0.25 * own * own / bend]);
        }
        if gain > 0.0 || gain < -prominence {
            (extreme, is_rising) = (row, is_rising ^ (gain < 0.0));
        }
    }
    turns
}

/// The exponent with which the swing from a peak to a trough falls, from the first swing to the last.
fn decay_rate(peaks: &[[f64; 2]], troughs: &[[f64; 2]]) -> f64 {
    let swings: Vec<[f64; 2]> =
        peaks.iter().zip(troughs).map(|(peak, trough)| [0.5 * (peak[0] + trough[0]), peak[1] - trough[1]]).collect();
    match swings[..] {
        [first, .., last] => (first[1] / last[1]).ln() / (last[0] - first[0]),
        _ => f64::NAN,
    }
}
