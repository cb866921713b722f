//! A solution for the eye: the dashboard's frame, and the picture beside the results.

use super::locator::Locator;
use super::skin::Skin;
use super::space::Space;
use crate::base::formula::{AXES, Point};
use crate::base::parallel::generate;
use crate::base::point;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::base::units::format_rounded;
use crate::formats::frame::{Frame, MOST_POINTS};
use crate::formats::picture::{self, Panel};
use crate::mesh::bins::cube_side;

/// Its name, whether its colours centre on zero, and its values at the nodes.
pub(crate) type Variable = (&'static str, bool, Vec<f64>);

/// Fields on a mesh as it stands. A value that is not a number is a hole.
pub(crate) struct Scene<'a> {
    pub space: &'a Space,
    pub positions: &'a [Point],
    pub variables: Vec<Variable>,
    /// In 3D: the surface that is drawn.
    pub skin: Option<Skin>,
}

impl Scene<'_> {
    /// Samples on a lattice, with holes outside the mesh, and in 3D the surface too.
    pub fn frame(&self) -> Frame {
        let (space, [low, high]) = (self.space, point::bounds(self.positions.iter().copied()));
        let side = cube_side(point::minus(high, low), MOST_POINTS * 3 / 4);
        let along = |axis: usize| {
            let count = (((high[axis] - low[axis]) / side) as usize).clamp(2, 1024);
            (0..count).map(|index| low[axis] + (high[axis] - low[axis]) * (index as f64 + 0.5) / count as f64).collect()
        };
        let (axes, locator): (Vec<Vec<f64>>, _) =
            ((0..space.dimension).map(along).collect(), Locator::new(space, self.positions));
        let spots = generate(axes.iter().map(Vec::len).product(), |mut index| {
            let mut place = point::ORIGIN;
            axes.iter()
                .zip(&mut place)
                .for_each(|(along, x)| (*x, index) = (along[index % along.len()], index / along.len()));
            locator.find(place)
        });
        let (mut frame, variables) = (Frame::on_lattice(&axes), &self.variables);
        for (name, is_signed, values) in variables {
            frame.add(name, *is_signed, &generate(spots.len(), |index| locator.value(spots[index], values)));
            frame.span(values);
        }
        if let Some(skin) = &self.skin {
            let values: Vec<Vec<f64>> =
                variables.iter().map(|variable| skin.nodes.iter().map(|&node| variable.2[node]).collect()).collect();
            frame.add_surface(&skin.points, &skin.triangles, &values);
        }
        frame
    }

    /// The variables with these numbers. In 3D the first is cut and the others are on the skin, if there is one, all seen along the
    /// shortest axis.
    pub fn write_picture(&self, shown: &[usize], run: &mut Run) -> Result<(), Failure> {
        let (space, [low, high]) = (self.space, point::bounds(self.positions.iter().copied()));
        // A plane through the origin is not labelled with its rounding.
        let size = point::length(point::minus(high, low));
        let [low, high] = [low, high].map(|corner| corner.map(|x| if x.abs() < 1e-9 * size { 0.0 } else { x }));
        let (variables, locator) = (&self.variables, &Locator::new(space, self.positions));
        let across = [2, 1, 0]
            .into_iter()
            .fold(2, |best, axis| if high[axis] - low[axis] < 0.99 * (high[best] - low[best]) { axis } else { best });
        let ([a, b], middle) = ([[1, 2], [0, 2], [0, 1]][across], point::mean(self.positions.iter().copied())[across]);
        let middle = if middle.abs() < 1e-9 * (high[across] - low[across]) { 0.0 } else { middle };
        let in_cut = move |x: f64, y: f64| {
            let mut place = [middle; 3];
            (place[a], place[b]) = (x, y);
            locator.find(place)
        };
        let sight = self.skin.as_ref().map(|skin| skin.seen_along([a, b, across]));
        let panel = |&number: &usize| {
            let (name, is_signed, values) = &variables[number];
            // A parabola may swing past its nodes, and would give a negative speed.
            let (least, _) = crate::linalg::vector::range_of(values);
            let sampled = move |x, y| locator.value(in_cut(x, y), values).clamp(least.min(f64::MAX), f64::INFINITY);
            let (title, value): (_, Box<dyn Fn(f64, f64) -> f64>) = match &sight {
                Some(sight) if number != shown[0] => {
                    (format!("{name} on the boundary"), Box::new(move |x, y| sight.value([x, y], values)))
                }
                _ if space.dimension == 2 => ((*name).to_owned(), Box::new(sampled)),
                _ => (format!("{name} at {} = {}", AXES[across], format_rounded(middle, 4)), Box::new(sampled)),
            };
            Panel {
                title: title.replace("von_mises", "von Mises stress").replace('_', " "),
                x: [low[a], high[a]],
                y: Some([low[b], high[b]]),
                is_signed: *is_signed,
                value,
            }
        };
        let panels: Vec<_> = shown.iter().map(panel).collect();
        run.write_artifact("fields.png", |sink| {
            picture::write_planes(sink, &panels, &vec![[AXES[a], AXES[b]]; shown.len()])
        })
    }
}
