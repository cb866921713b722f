//! Values in cells for the eye: the dashboard's frame, and the picture beside the results.

use crate::base::formula::{AXES, Point};
use crate::base::point::minus;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::base::units::format_rounded;
use crate::formats::frame::{Frame, MOST_POINTS};
use crate::formats::picture::{self, Panel};
use crate::mesh::polyhedra::Polyhedra;

/// Samples along each side of the picture's plane.
const SAMPLES: usize = 480;

/// Fields by their names, with a value for each cell.
pub(crate) struct Scene<'a> {
    pub mesh: &'a Polyhedra,
    pub variables: &'a [(&'static str, &'a [f64])],
}

impl Scene<'_> {
    /// The middles of so many equal parts of the mesh's extent.
    fn along(&self, axis: usize, count: usize) -> Vec<f64> {
        let [low, high] = self.mesh.bounds.map(|corner| corner[axis]);
        (0..count).map(|index| low + (high - low) * (index as f64 + 0.5) / count as f64).collect()
    }

    /// The cells at the points of a lattice, with x fastest.
    fn cells_at(&self, [x, y, z]: &[Vec<f64>; 3]) -> Vec<Option<usize>> {
        let rows = z.iter().flat_map(|&z| y.iter().map(move |&y| (y, z)));
        self.mesh.locate(&rows.flat_map(|(y, z)| x.iter().map(move |&x| [x, y, z])).collect::<Vec<Point>>())
    }

    /// Samples on a lattice, with holes outside the mesh.
    pub fn frame(&self) -> Frame {
        let dimension = self.mesh.dimension;
        let count = (MOST_POINTS as f64).powf((dimension as f64).recip()) as usize;
        let axes = [0, 1, 2].map(|axis| self.along(axis, if axis < dimension { count } else { 1 }));
        let (cells, mut frame) = (self.cells_at(&axes), Frame::on_lattice(&axes[..dimension]));
        for (name, values) in self.variables {
            let samples: Vec<f64> = cells.iter().map(|cell| cell.map_or(f64::NAN, |cell| values[cell])).collect();
            frame.add(name, false, &samples);
            frame.span(values);
        }
        frame
    }

    /// In 3D, a cut across the shortest axis through the middle.
    pub fn write_picture(&self, run: &mut Run) -> Result<(), Failure> {
        let [low, high] = self.mesh.bounds;
        let (size, is_flat) = (minus(high, low), self.mesh.dimension == 2);
        let across = [1, 0]
            .into_iter()
            .fold(2, |best, axis| if !is_flat && size[axis] < 0.99 * size[best] { axis } else { best });
        let [a, b] = [[1, 2], [0, 2], [0, 1]][across];
        let axes = [0, 1, 2].map(|axis| self.along(axis, if axis == across { 1 } else { SAMPLES }));
        let cells = &self.cells_at(&axes);
        let cut = if is_flat {
            String::new()
        } else {
            format!(" at {} = {}", AXES[across], format_rounded(axes[across][0], 4))
        };
        let index =
            move |axis: usize, x: f64| (((x - low[axis]) / size[axis] * SAMPLES as f64) as usize).min(SAMPLES - 1);
        let panels = self.variables.iter().map(|&(name, values)| Panel {
            title: name.replace('_', " ") + &cut,
            x: [low[a], high[a]],
            y: Some([low[b], high[b]]),
            is_signed: false,
            value: Box::new(move |x, y| {
                cells[index(a, x) + SAMPLES * index(b, y)].map_or(f64::NAN, |cell| values[cell])
            }),
        });
        let panels: Vec<Panel> = panels.collect();
        run.write_artifact("fields.png", |sink| {
            picture::write_planes(sink, &panels, &vec![[AXES[a], AXES[b]]; panels.len()])
        })
    }
}
