//! Fields on a surface of triangles as a PNG, seen at a slant and lit from the eye.

use std::io::{self, Write};

use super::picture::{self, Look, Panel};
use crate::base::formula::Point;
use crate::base::point::{self, cross, dot, minus, unit};

/// Of the longer side of the view.
const PIXELS: f64 = 960.0;
const MARGIN: f64 = 0.05;
const TOWARDS_EYE: Point = [0.4, -0.7, 0.6];
const CAPTION: &str = "z is up, x to the right; grey: edges at rest";
const OUTLINE_BRIGHTNESS: f64 = 0.6;

pub(crate) struct Scene<'a> {
    pub points: &'a [Point],
    pub triangles: &'a [[u32; 3]],
    /// Lines that show where no triangle hides them.
    pub outline: &'a [[Point; 2]],
}

#[derive(Clone, Copy)]
struct Pixel {
    depth: f64,
    corners: Option<[u32; 3]>,
    weights: [f64; 3],
    brightness: f64,
}

struct Raster {
    size: [usize; 2],
    pixels: Vec<Pixel>,
}

impl Scene<'_> {
    /// One panel for each title and its values at the points.
    pub fn write_png(&self, sink: &mut dyn Write, fields: &[(&str, &[f64])]) -> io::Result<()> {
        self.write_png_with(sink, fields, CAPTION)
    }

    /// The same with another line of text below.
    pub fn write_png_with(&self, sink: &mut dyn Write, fields: &[(&str, &[f64])], caption: &str) -> io::Result<()> {
        let raster = &self.raster();
        let [x, y] = raster.size.map(|pixels| [0.0, pixels as f64]);
        let panel = |index: usize| {
            let (title, values) = fields[index];
            let value = move |x, y| {
                let Pixel { corners, weights, .. } = raster.at(x, y);
                corners.map_or(f64::NAN, |corners| dot(weights, corners.map(|corner| values[corner as usize])))
            };
            Panel { title: title.to_owned(), x, y: Some(y), is_signed: false, value: Box::new(value) }
        };
        let brightness = |x, y| raster.at(x, y).brightness;
        let panels: Vec<Panel> = (0..fields.len()).map(panel).collect();
        picture::write_panels(sink, &panels, &|_| Look::Lit(&brightness, caption))
    }

    fn raster(&self) -> Raster {
        let eye = unit(TOWARDS_EYE);
        let right = unit(cross([0.0, 0.0, 1.0], eye));
        let seen = |place: Point| point::apply(&[right, cross(eye, right), eye], place);
        let [low, high] = point::bounds(self.points.iter().chain(self.outline.as_flattened()).copied().map(seen));
        let longest = f64::max(high[0] - low[0], high[1] - low[1]);
        let scale = (1.0 - 2.0 * MARGIN) * PIXELS / longest;
        let size = [0, 1].map(|axis| (scale * (high[axis] - low[axis]) + 2.0 * MARGIN * PIXELS).max(0.8 * PIXELS));
        let middle = point::mean([low, high].into_iter());
        let on_screen = |place| point::plus([0.5 * size[0], 0.5 * size[1], 0.0], scale, minus(seen(place), middle));

        let size = size.map(|side| side.min(PIXELS) as usize);
        let empty = Pixel { depth: f64::NEG_INFINITY, corners: None, weights: [0.0; 3], brightness: 1.0 };
        let mut raster = Raster { size, pixels: vec![empty; size[0] * size[1]] };
        self.outline.iter().for_each(|ends| raster.draw_line(ends.map(on_screen)));
        for &corners in self.triangles {
            raster.draw_triangle(corners, corners.map(|corner| on_screen(self.points[corner as usize])));
        }
        raster
    }
}

impl Raster {
    fn index(&self, x: f64, y: f64) -> usize {
        (x as usize).min(self.size[0] - 1) + self.size[0] * (y as usize).min(self.size[1] - 1)
    }

    fn at(&self, x: f64, y: f64) -> Pixel {
        self.pixels[self.index(x, y)]
    }

    fn draw_line(&mut self, [from, to]: [Point; 2]) {
        let count = point::length(minus(to, from)).min(2.0 * PIXELS).ceil();
        for step in 0..=count as usize {
            let [x, y, _] = point::plus(from, step as f64 / count, minus(to, from));
            for (right, up) in [(-0.5, -0.5), (0.5, -0.5), (-0.5, 0.5), (0.5, 0.5)] {
                let index = self.index(x + right, y + up);
                self.pixels[index].brightness = OUTLINE_BRIGHTNESS;
            }
        }
    }

    fn draw_triangle(&mut self, corners: [u32; 3], places: [Point; 3]) {
        let normal = cross(minus(places[1], places[0]), minus(places[2], places[0]));
        let (brightness, [low, high]) = (0.55 + 0.45 * unit(normal)[2].abs(), point::bounds(places));
        let span = |axis: usize| low[axis] as usize..self.size[axis].min(high[axis].ceil() as usize);
        for (x, y) in span(1).flat_map(|y| span(0).map(move |x| (x, y))) {
            let from_pixel = places.map(|place| minus(place, [x as f64 + 0.5, y as f64 + 0.5, 0.0]));
            let weights = [0, 1, 2].map(|k| cross(from_pixel[(k + 1) % 3], from_pixel[(k + 2) % 3])[2] / normal[2]);
            let (depth, pixel) = (dot(weights, places.map(|place| place[2])), &mut self.pixels[x + self.size[0] * y]);
            if weights.iter().all(|&weight| weight >= -1e-9) && depth > pixel.depth {
                *pixel = Pixel { depth, corners: Some(corners), weights, brightness };
            }
        }
    }
}
