//! Line charts as SVG, two in a row.

use std::io::{self, Write};

use crate::base::units::format_number;
use crate::linalg::vector;

const ACROSS: usize = 2;
const PANEL_WIDTH: f64 = 480.0;
const HEIGHT: f64 = 340.0;
const LEFT: f64 = 72.0;
const TOP: f64 = 40.0;
const PLOT_WIDTH: f64 = 380.0;
const PLOT_HEIGHT: f64 = 246.0;

/// What the values of a chart are drawn against.
#[derive(Clone, Copy)]
pub(crate) enum Abscissa<'a> {
    IndexFrom(usize),
    /// Rising, one for each value.
    Given(&'a [f64]),
}

/// The texts are the product's own, never a user's.
pub(crate) struct Chart<'a> {
    pub title: &'a str,
    pub index_label: &'static str,
    pub abscissa: Abscissa<'a>,
    pub values: &'a [f64],
    pub logarithmic: bool,
    /// A level to mark with a dashed line, and its label.
    pub level: Option<(f64, &'static str)>,
}

pub(crate) fn write_svg(sink: &mut dyn Write, charts: &[Chart]) -> io::Result<()> {
    let (width, height) =
        (PANEL_WIDTH * charts.len().min(ACROSS) as f64, HEIGHT * charts.len().div_ceil(ACROSS) as f64);
    writeln!(
        sink,
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" fill="#333">"##
    )?;
    writeln!(sink, r#"<rect width="{width}" height="{height}" fill="white"/>"#)?;
    for (index, chart) in charts.iter().enumerate() {
        let (left, top) = (LEFT + (index % ACROSS) as f64 * PANEL_WIDTH, TOP + (index / ACROSS) as f64 * HEIGHT);
        writeln!(sink, r#"<g transform="translate({left} {top})">"#)?;
        chart.draw(sink)?;
        writeln!(sink, "</g>")?;
    }
    writeln!(sink, "</svg>")
}

impl Chart<'_> {
    fn place_of(&self, index: usize) -> f64 {
        match self.abscissa {
            Abscissa::IndexFrom(first) => (first + index) as f64,
            Abscissa::Given(places) => places.get(index).or(places.last()).copied().unwrap_or(0.0),
        }
    }

    fn height_of(&self, value: f64) -> f64 {
        if self.logarithmic { value.log10() } else { value }
    }

    /// The lowest and highest point in each column of pixels, so that thinning loses no spike.
    fn points(&self) -> Vec<(f64, f64)> {
        let bucket = self.values.len().div_ceil(PLOT_WIDTH as usize).max(1);
        let mut points = Vec::new();
        for (number, values) in self.values.chunks(bucket).enumerate() {
            let drawable =
                || values.iter().map(|&value| self.height_of(value)).enumerate().filter(|(_, y)| y.is_finite());
            let by_height = |a: &(usize, f64), b: &(usize, f64)| a.1.total_cmp(&b.1);
            let mut extremes: Vec<_> =
                drawable().min_by(by_height).into_iter().chain(drawable().max_by(by_height)).collect();
            extremes.sort_by_key(|&(offset, _)| offset);
            extremes.dedup();
            points.extend(extremes.iter().map(|&(offset, y)| (self.place_of(number * bucket + offset), y)));
        }
        points
    }

    fn draw(&self, sink: &mut dyn Write) -> io::Result<()> {
        let points = self.points();
        let level = self.level.map(|(value, label)| (self.height_of(value), label));
        let ends = [0, self.values.len().max(2) - 1].map(|index| self.place_of(index));
        let x_axis = Axis::around(ends.into_iter(), matches!(self.abscissa, Abscissa::IndexFrom(_)));
        let y_axis =
            Axis::around(points.iter().map(|point| point.1).chain(level.map(|level| level.0)), self.logarithmic)
                .padded();
        let (x, y) = (|value| PLOT_WIDTH * x_axis.share(value), |value| PLOT_HEIGHT * (1.0 - y_axis.share(value)));

        writeln!(sink, r#"<text y="-14" font-size="14" font-weight="bold">{}</text>"#, self.title)?;
        for tick in y_axis.ticks() {
            let label = if self.logarithmic { format!("1e{tick}") } else { format_number(tick) };
            writeln!(sink, r##"<path d="M0 {:.1}h{PLOT_WIDTH}" stroke="#e4e4e4"/>"##, y(tick))?;
            writeln!(sink, r#"<text x="-6" y="{:.1}" text-anchor="end">{label}</text>"#, y(tick) + 4.0)?;
        }
        for tick in x_axis.ticks() {
            writeln!(sink, r##"<path d="M{:.1} {PLOT_HEIGHT}v5" stroke="#999"/>"##, x(tick))?;
            writeln!(
                sink,
                r#"<text x="{:.1}" y="{}" text-anchor="middle">{}</text>"#,
                x(tick),
                PLOT_HEIGHT + 19.0,
                format_number(tick)
            )?;
        }
        writeln!(sink, r##"<rect width="{PLOT_WIDTH}" height="{PLOT_HEIGHT}" fill="none" stroke="#999"/>"##)?;
        writeln!(
            sink,
            r#"<text x="{}" y="{}" text-anchor="middle">{}</text>"#,
            PLOT_WIDTH / 2.0,
            PLOT_HEIGHT + 40.0,
            self.index_label
        )?;
        if let Some((height, label)) = level {
            writeln!(
                sink,
                r##"<path d="M0 {:.1}h{PLOT_WIDTH}" stroke="#b5442e" stroke-dasharray="5 4"/>"##,
                y(height)
            )?;
            writeln!(sink, r##"<text x="6" y="{:.1}" fill="#b5442e">{label}</text>"##, y(height) - 5.0)?;
        }
        let path: Vec<String> =
            points.iter().map(|&(index, height)| format!("{:.1},{:.1}", x(index), y(height))).collect();
        writeln!(
            sink,
            r##"<polyline points="{}" fill="none" stroke="#1f63a8" stroke-width="1.5" stroke-linejoin="round"/>"##,
            path.join(" ")
        )?;
        if points.len() <= 50 {
            for &(index, height) in &points {
                writeln!(sink, r##"<circle cx="{:.1}" cy="{:.1}" r="2.5" fill="#1f63a8"/>"##, x(index), y(height))?;
            }
        }
        Ok(())
    }
}

struct Axis {
    low: f64,
    high: f64,
    whole_ticks: bool,
}

impl Axis {
    fn around(values: impl Iterator<Item = f64>, whole_ticks: bool) -> Self {
        let (low, high) = Some(vector::range(values)).filter(|(low, high)| low <= high).unwrap_or_default();
        // Labels have seven digits, so a narrower range would repeat one label.
        let narrowest = if whole_ticks || (low == 0.0 && high == 0.0) { 1.0 } else { 1e-5 * low.abs().max(high.abs()) };
        let widening = (narrowest - (high - low)).max(0.0) / 2.0;
        Self { low: low - widening, high: high + widening, whole_ticks }
    }

    fn padded(self) -> Self {
        let margin = 0.05 * self.high - 0.05 * self.low;
        Self { low: self.low - margin, high: self.high + margin, ..self }
    }

    fn share(&self, value: f64) -> f64 {
        (value / 2.0 - self.low / 2.0) / (self.high / 2.0 - self.low / 2.0)
    }

    /// At most seven multiples of 1, 2 or 5 times a power of ten.
    fn ticks(&self) -> impl Iterator<Item = f64> {
        let rough = (self.high / 6.0 - self.low / 6.0).max(if self.whole_ticks { 1.0 } else { 0.0 });
        let decade = 10f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0].into_iter().find(|factor| factor * decade >= rough).unwrap_or(10.0) * decade;
        let first = (self.low / step).ceil();
        (0..7).map(move |count| (first + f64::from(count)) * step + 0.0).take_while(|tick| *tick <= self.high)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chart(values: &[f64], logarithmic: bool) -> Chart<'_> {
        Chart { title: "", index_label: "", abscissa: Abscissa::IndexFrom(0), values, logarithmic, level: None }
    }

    #[test]
    fn thinning_keeps_a_single_spike() {
        let mut values = vec![1.0; 100_000];
        values[54_321] = 9.0;
        let points = chart(&values, false).points();
        assert!(points.len() <= 2 * PLOT_WIDTH as usize && points.contains(&(54_321.0, 9.0)));
    }

    #[test]
    fn degenerate_values_give_finite_coordinates() {
        for values in [&[][..], &[0.0], &[2.0, 2.0], &[f64::NAN, 1.0], &[-1e308, 1e308], &[1e-300, 0.0]] {
            let mut svg = Vec::new();
            write_svg(&mut svg, &[chart(values, false), chart(values, true)]).unwrap();
            let svg = String::from_utf8(svg).unwrap();
            assert!(!svg.contains("NaN") && !svg.contains("inf"), "{values:?}");
        }
    }
}
