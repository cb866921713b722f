//! Residuals on a logarithmic scale, drawn with Braille dots: two across and four down in each character.

use console::{Color, style};
use solver_core::Sample;

use crate::cli::terminal::{number, printable_line};

const COLOURS: [Color; 4] = [Color::Cyan, Color::Yellow, Color::Magenta, Color::Green];
/// The bit of each dot, by row and column.
const DOTS: [[u8; 2]; 4] = [[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]];
const MARGIN: usize = 8;
const MOST_POINTS: usize = 4096;

#[derive(Default)]
pub struct Plot {
    series: Vec<Series>,
    is_in_time: bool,
}

struct Series {
    name: String,
    /// The time or the iteration, and the decimal logarithm of the residual.
    points: Vec<(f64, f64)>,
    last: Option<f64>,
}

impl Plot {
    pub fn add(&mut self, sample: &Sample) {
        if sample.step > 0 && !self.is_in_time {
            self.is_in_time = true;
            self.series.iter_mut().flat_map(|series| &mut series.points).for_each(|point| point.0 = 0.0);
        }
        let known = self.series.iter().position(|series| series.name == sample.series);
        let index = known.unwrap_or_else(|| {
            self.series.push(Series { name: sample.series.clone(), points: Vec::new(), last: None });
            self.series.len() - 1
        });
        let Series { points, last, .. } = &mut self.series[index];
        let x = if self.is_in_time { sample.time } else { sample.iteration as f64 };
        // A job that starts again goes over the same ground.
        points.truncate(points.partition_point(|point| point.0 <= x));
        points.extend(sample.value.filter(|&value| value > 0.0).map(|value| (x, value.log10())));
        *last = sample.value;
        if points.len() > MOST_POINTS {
            *points = points.chunks(8).flat_map(extremes).collect();
        }
    }

    /// Whole lines of at most `width` characters; none if there is nothing to draw or no room for it.
    pub fn draw(&self, width: usize, height: usize) -> String {
        let points = || self.series.iter().flat_map(|series| &series.points);
        if points().next().is_none() || width < 4 * MARGIN || height < 3 {
            return String::new();
        }
        let columns = width - MARGIN - 1;
        let right = points().map(|point| point.0).fold(0.0, f64::max);
        let top = points().map(|point| point.1).fold(f64::MIN, f64::max).ceil();
        let bottom = points().map(|point| point.1).fold(top - 1.0, f64::min).floor();
        let dot = |&(x, y): &(f64, f64)| {
            let across = if right > 0.0 { x / right } else { 0.0 };
            (across * (2 * columns - 1) as f64, (top - y) / (top - bottom) * (4 * height - 1) as f64)
        };

        let mut cells = vec![(0u8, COLOURS[0]); columns * height];
        for (series, &colour) in self.series.iter().zip(COLOURS.iter().cycle()) {
            let dots = series.points.iter().map(dot);
            for (from, to) in dots.clone().take(1).chain(dots.clone()).zip(dots) {
                let steps = (to.0 - from.0).abs().max((to.1 - from.1).abs()).ceil().max(1.0);
                for share in (0..=steps as usize).map(|step| step as f64 / steps) {
                    let [x, y] = [(from.0, to.0), (from.1, to.1)].map(|(a, b)| (a + share * (b - a)).round() as usize);
                    let cell = &mut cells[x / 2 + y / 4 * columns];
                    *cell = (cell.0 | DOTS[y % 4][x % 2], colour);
                }
            }
        }

        let mut text = String::new();
        for (row, cells) in cells.chunks(columns).enumerate() {
            let label = [(0, top), (height - 1, bottom)]
                .iter()
                .find(|end| end.0 == row)
                .map(|end| format!("1e{}", end.1 + 0.0));
            text += &format!("{:>1$} │", label.unwrap_or_default(), MARGIN - 2);
            text.extend(cells.iter().map(|&(dots, colour)| match char::from_u32(0x2800 + u32::from(dots)) {
                Some(character) if dots != 0 => style(character).for_stderr().fg(colour).to_string(),
                _ => " ".to_owned(),
            }));
            text.push('\n');
        }
        let end = format!(" {} {}", if self.is_in_time { "t =" } else { "iteration" }, number(Some(right)));
        text += &format!("{:>1$}└{end:─>columns$}\n", "", MARGIN - 1);
        text + &console::truncate_str(&self.legend(), width - 1, "…") + "\n"
    }

    fn legend(&self) -> String {
        let entry = |(series, &colour): (&Series, &Color)| {
            let value = series.last.map_or("not finite".to_owned(), |value| format!("{value:.2e}"));
            format!("{} {value}  ", style(printable_line(&series.name)).for_stderr().fg(colour))
        };
        " ".repeat(MARGIN) + &self.series.iter().zip(COLOURS.iter().cycle()).map(entry).collect::<String>()
    }
}

/// The lowest and the highest point, in their order.
fn extremes(points: &[(f64, f64)]) -> [(f64, f64); 2] {
    let pick =
        |better: fn(&f64, &f64) -> bool| points.iter().fold(points[0], |a, &b| if better(&b.1, &a.1) { b } else { a });
    let (low, high) = (pick(f64::lt), pick(f64::gt));
    if low.0 <= high.0 { [low, high] } else { [high, low] }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_geometric_decay_is_a_diagonal_and_its_name_is_plain() {
        let mut plot = Plot::default();
        for iteration in 0..=10_000 {
            let value = 10f64.powf(-8e-4 * f64::from(iteration)).max(1.001e-8);
            let sample =
                json!({ "series": "a\x1b[2J\n", "step": 0, "time": 0, "iteration": iteration, "value": value });
            plot.add(&serde_json::from_value(sample).unwrap());
        }
        let drawn = plot.draw(49, 4);
        let plain = console::strip_ansi_codes(&drawn);
        let lines: Vec<&str> = plain.lines().collect();
        assert!(lines.len() == 6 && lines[0].starts_with("   1e0 │") && lines[3].starts_with("  1e-8 │"), "{drawn}");
        for (row, line) in lines[..4].iter().enumerate() {
            let first_dot = line.chars().skip(MARGIN).position(|character| character != ' ').unwrap();
            assert!(first_dot.abs_diff(10 * row) <= 1, "{drawn}");
        }
        assert!(lines[5].contains("a\u{fffd}[2J\u{fffd} 1.00e-8"), "{drawn}");
    }
}
