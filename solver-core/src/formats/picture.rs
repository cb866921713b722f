//! Fields as a PNG, each with its axes and a colour scale.

use std::io::{self, Write};

use noto_sans_mono_bitmap::{FontWeight, RasterHeight, get_raster, get_raster_width};

use crate::base::units::format_rounded;
use crate::linalg::vector;

const LETTER_WIDTH: usize = get_raster_width(FontWeight::Regular, RasterHeight::Size16);
const LINE: usize = 16;
/// Margins around a field.
const LEFT: usize = 72;
const TOP: usize = 34;
const RIGHT: usize = 126;
const BOTTOM: usize = 34;
const SHORTEST_SIDE: f64 = 100.0;
/// Panels that are more than this many times as wide as high are stacked.
const WIDE: f64 = 1.6;
/// A signed field's scale leaves out this share of its strongest values, so that a corner singularity does not bleach it.
const CLIPPED_SHARE: f64 = 0.02;
/// An odd number, so that zero has a shade of its own.
const SHADES: usize = 511;
const INK: [u8; 3] = [40; 3];
/// Where a field has no value, as in a solid.
const BLANK: [u8; 3] = [150; 3];

pub(crate) struct Panel<'a> {
    pub title: String,
    pub x: [f64; 2],
    /// Absent for a field of x alone.
    pub y: Option<[f64; 2]>,
    /// Whether the scale is centred on zero.
    pub is_signed: bool,
    pub value: Box<dyn Fn(f64, f64) -> f64 + 'a>,
}

/// The panels share one extent. Wide ones are stacked, and others stand side by side.
pub(crate) fn write_png(sink: &mut dyn Write, panels: &[Panel]) -> io::Result<()> {
    write_planes(sink, panels, &vec![["x", "y"]; panels.len()])
}

/// The same, with the names of each panel's axes.
pub(crate) fn write_planes(sink: &mut dyn Write, panels: &[Panel], axes: &[[&str; 2]]) -> io::Result<()> {
    write_panels(sink, panels, &|index| Look::Plane(axes[index]))
}

/// The same in one plane, where the last panel is darkened to the `brightness` of each place.
pub(crate) fn write_inked(
    sink: &mut dyn Write,
    panels: &[Panel],
    axes: [&str; 2],
    brightness: &dyn Fn(f64, f64) -> f64,
) -> io::Result<()> {
    let look = |index| if index + 1 == panels.len() { Look::Inked(axes, brightness) } else { Look::Plane(axes) };
    write_panels(sink, panels, &look)
}

/// The pixels of a panel that is `aspect` times as wide as high.
pub(crate) fn panel_size(aspect: f64) -> [usize; 2] {
    let longest = if aspect > WIDE { 900.0 } else { 480.0 };
    [longest * aspect.min(1.0), longest / aspect.max(1.0)].map(|side| side.max(SHORTEST_SIDE) as usize)
}

#[derive(Clone, Copy)]
pub(super) enum Look<'a> {
    /// With the names of its axes.
    Plane([&'a str; 2]),
    /// The same, with the brightness of each place.
    Inked([&'a str; 2], &'a dyn Fn(f64, f64) -> f64),
    /// A body on white, with the brightness of each place and a line of text below.
    Lit(&'a dyn Fn(f64, f64) -> f64, &'a str),
}

pub(super) fn write_panels<'a>(
    sink: &mut dyn Write,
    panels: &[Panel],
    look: &dyn Fn(usize) -> Look<'a>,
) -> io::Result<()> {
    let aspect = panels[0].y.map_or(f64::INFINITY, |y| (panels[0].x[1] - panels[0].x[0]) / (y[1] - y[0]));
    let (is_wide, size) = (aspect > WIDE, panel_size(aspect));
    let title_width = panels.iter().map(|panel| panel.title.len() * LETTER_WIDTH).max().unwrap_or(0);
    let (cell_width, cell_height) = (LEFT + (size[0] + RIGHT).max(title_width + 8), TOP + size[1] + BOTTOM);
    let (columns, rows) = if is_wide { (1, panels.len()) } else { (panels.len(), 1) };

    let mut canvas =
        Canvas { width: columns * cell_width, pixels: vec![[255; 3]; columns * cell_width * rows * cell_height] };
    for (index, panel) in panels.iter().enumerate() {
        let corner = [index % columns * cell_width + LEFT, index / columns * cell_height + TOP];
        panel.draw(&mut canvas, corner, size, look(index));
    }
    let mut encoder = png::Encoder::new(sink, canvas.width as u32, (rows * cell_height) as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_filter(png::Filter::NoFilter);
    encoder.set_deflate_compression(png::DeflateCompression::Level(3));
    let mut writer = encoder.write_header()?;
    writer.write_image_data(canvas.pixels.as_flattened())?;
    Ok(writer.finish()?)
}

impl Panel<'_> {
    fn draw(&self, canvas: &mut Canvas, [left, top]: [usize; 2], [width, height]: [usize; 2], look: Look) {
        let between = |[low, high]: [f64; 2], share: f64| low + share * (high - low);
        let sample = |field: &dyn Fn(f64, f64) -> f64, pixel: usize| {
            let (across, down) =
                (((pixel % width) as f64 + 0.5) / width as f64, ((pixel / width) as f64 + 0.5) / height as f64);
            field(between(self.x, across), between(self.y.unwrap_or_default(), 1.0 - down))
        };
        let values: Vec<f64> = (0..width * height).map(|pixel| sample(&self.value, pixel)).collect();
        let (min, max) = vector::range(values.iter().copied());
        let scale = if self.is_signed { signed_scale(&values) } else { [min, max] };
        let palette: [[u8; 3]; SHADES] = std::array::from_fn(|shade| match self.is_signed {
            true => colorous::RED_BLUE.eval_rational(SHADES - 1 - shade, SHADES).as_array(),
            false => colorous::VIRIDIS.eval_rational(shade, SHADES).as_array(),
        });
        let colour = |share: f64| {
            let share = if share.is_finite() { share.clamp(0.0, 1.0) } else { 0.5 };
            palette[(share * (SHADES - 1) as f64 + 0.5) as usize]
        };
        canvas.framed([left, top], [width, height], |x, y| {
            let value = values[x + y * width];
            let plain = if value.is_nan() { None } else { Some(colour((value - scale[0]) / (scale[1] - scale[0]))) };
            let (Look::Lit(brightness, _) | Look::Inked(_, brightness)) = look else { return plain.unwrap_or(BLANK) };
            let brightness = sample(brightness, x + y * width);
            let paper = if let Look::Lit(..) = look { [255; 3] } else { BLANK };
            plain.unwrap_or(paper).map(|channel| (f64::from(channel) * brightness) as u8)
        });
        let bar = left + width + 14;
        canvas.framed([bar, top], [14, height], |_, y| colour(1.0 - y as f64 / (height - 1) as f64));

        canvas.text(&self.title, left, top - LINE - 8, 0.0);
        let down = |share: f64| top + ((1.0 - share) * height as f64) as usize - LINE / 2;
        // A narrow range far from zero, as of a temperature in kelvin, needs more digits.
        let digits = 3 + (scale[0].abs().max(scale[1].abs()) / (scale[1] - scale[0])).log10().clamp(0.0, 4.0) as usize;
        for share in [0.0, 0.5, 1.0] {
            let beyond = match share {
                0.0 if min < scale[0] => "<",
                1.0 if max > scale[1] => ">",
                _ => "",
            };
            // What the colours cannot tell from zero is shown as zero.
            let value = Some(between(scale, share)).filter(|value| value.abs() > 1e-3 * (scale[1] - scale[0]));
            canvas.text(
                &format!("{beyond}{}", format_rounded(value.unwrap_or(0.0), digits)),
                bar + 20,
                down(share),
                0.0,
            );
        }
        let axes = match look {
            Look::Plane(axes) | Look::Inked(axes, _) => axes,
            Look::Lit(_, caption) => return canvas.text(caption, left, top + height + 8, 0.0),
        };
        for share in [0.0, 1.0] {
            canvas.text(
                &format_rounded(between(self.x, share), 4),
                left + (share * width as f64) as usize,
                top + height + 8,
                0.5,
            );
            self.y.inspect(|&y| canvas.text(&format_rounded(between(y, share), 4), left - 8, down(share), 1.0));
        }
        canvas.text(axes[0], left + width / 2, top + height + 8, 0.5);
        self.y.inspect(|_| canvas.text(axes[1], left - 8, down(0.5), 1.0));
    }
}

fn signed_scale(values: &[f64]) -> [f64; 2] {
    let mut magnitudes: Vec<f64> = values.iter().map(|value| value.abs().max(0.0)).collect();
    let largest = vector::max_abs(&magnitudes);
    let most =
        *magnitudes.select_nth_unstable_by(((1.0 - CLIPPED_SHARE) * values.len() as f64) as usize, f64::total_cmp).1;
    let limit = if most > 0.0 && most < 0.5 * largest { most } else { largest };
    [-limit, limit]
}

struct Canvas {
    width: usize,
    pixels: Vec<[u8; 3]>,
}

impl Canvas {
    fn framed(
        &mut self,
        [left, top]: [usize; 2],
        [width, height]: [usize; 2],
        colour: impl Fn(usize, usize) -> [u8; 3],
    ) {
        for (x, y) in (0..height + 2).flat_map(|y| (0..width + 2).map(move |x| (x, y))) {
            let is_inside = (1..=width).contains(&x) && (1..=height).contains(&y);
            self.pixels[left + x - 1 + (top + y - 1) * self.width] = if is_inside { colour(x - 1, y - 1) } else { INK };
        }
    }

    /// `anchor` is the share of the text that lies left of `x`.
    fn text(&mut self, text: &str, x: usize, top: usize, anchor: f64) {
        let left = x.saturating_sub((anchor * (text.len() * LETTER_WIDTH) as f64) as usize);
        for (index, glyph) in
            text.chars().filter_map(|c| get_raster(c, FontWeight::Regular, RasterHeight::Size16)).enumerate()
        {
            for (y, row) in glyph.rows().enumerate() {
                for (x, &coverage) in (left + index * LETTER_WIDTH..self.width).zip(row) {
                    let pixel = &mut self.pixels[x + (top + y) * self.width];
                    *pixel = pixel.map(|paper| {
                        (paper as usize - paper.saturating_sub(INK[0]) as usize * coverage as usize / 255) as u8
                    });
                }
            }
        }
    }
}
