//! The cells as VTK files, as a picture and as frames. In all of them z points up, so it is minus the depth.

use std::io::{self, Write};

use super::deck::Deck;
use super::fluid::{GAS, OIL, WATER};
use super::grid::position;
use super::survey::Survey;
use super::vectors::CellQuantity;
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point;
use crate::formats::frame::{Frame, MOST_POINTS};
use crate::formats::surface_picture::Scene;
use crate::formats::vtk::{self, Cells, Field, Location, Shape};

/// Pictures stretch a flat reservoir until its height is about this share of its length.
const HEIGHT_IN_PICTURES: f64 = 0.25;
/// The corners in VTK's order.
const HEXAHEDRON: [usize; 8] = [4, 5, 7, 6, 0, 1, 3, 2];
/// Each as its axis and its side.
const FACES: [(usize, usize); 6] = [(0, 0), (0, 1), (1, 0), (1, 1), (2, 0), (2, 1)];

pub(super) struct Fields<'a> {
    deck: &'a Deck,
    /// The faces that no cell covers whole, with four points each, and z stretched.
    skin: Vec<Point>,
    skin_cells: Vec<usize>,
    stretch: f64,
}

type Named = (&'static str, Vec<f64>);

/// To a hundredth of the faces' shorter side.
fn coincide(face: [Point; 4], other: [Point; 4]) -> bool {
    let distance = |a: Point, b: Point| point::length(point::minus(a, b));
    let slack = 0.01 * distance(face[0], face[1]).min(distance(face[1], face[2]));
    face.into_iter().zip(other).all(|(a, b)| distance(a, b) <= slack)
}

impl<'a> Fields<'a> {
    pub fn new(deck: &'a Deck) -> Self {
        let grid = &deck.grid;
        let is_open = generate(grid.indices.len(), |cell| {
            let (shape, place) = (grid.hexahedron(cell), grid.position(cell));
            FACES.map(|(axis, side)| {
                let mut beside = place;
                beside[axis] = (place[axis] + 2 * side).wrapping_sub(1);
                let neighbour = (beside[axis] < grid.description.shape[axis]).then(|| grid.cell_at(beside)).flatten();
                neighbour
                    .is_none_or(|other| !coincide(shape.face(axis, side), grid.hexahedron(other).face(axis, 1 - side)))
            })
        });
        let (mut skin, mut skin_cells) = (Vec::new(), Vec::new());
        for (cell, is_open) in is_open.into_iter().enumerate() {
            for ((axis, side), _) in FACES.into_iter().zip(is_open).filter(|face| face.1) {
                skin.extend(grid.hexahedron(cell).face(axis, side));
                skin_cells.push(cell);
            }
        }
        let [low, high] = point::bounds(skin.iter().copied());
        let [length, width, height] = point::minus(high, low);
        let stretch = (HEIGHT_IN_PICTURES * length.max(width) / height).round().max(1.0);
        skin.iter_mut().for_each(|point| point[2] *= -stretch);
        Self { deck, skin, skin_cells, stretch }
    }

    fn variables(&self, survey: &Survey) -> Vec<Named> {
        let medium = &self.deck.medium;
        let all = [
            ("oil_saturation", CellQuantity::Saturation(OIL), true),
            ("pressure", CellQuantity::Pressure, true),
            ("water_saturation", CellQuantity::Saturation(WATER), medium.has[WATER]),
            ("gas_saturation", CellQuantity::Saturation(GAS), medium.has[GAS]),
            ("dissolved_gas", CellQuantity::Dissolved, medium.dissolves),
        ];
        let values = |quantity: CellQuantity| (0..medium.cells.len()).map(|cell| quantity.of(cell, survey)).collect();
        all.into_iter().filter(|variable| variable.2).map(|(name, quantity, _)| (name, values(quantity))).collect()
    }

    fn write(&self, sink: &mut dyn Write, fields: &[Field]) -> io::Result<()> {
        let (grid, mut points, mut cells) = (&self.deck.grid, [const { Vec::new() }; 3], Cells::default());
        for cell in 0..grid.indices.len() {
            let shape = grid.hexahedron(cell);
            // Where j runs against y, the ring is walked the other way, so that the volume is positive.
            let mirror = if shape.density_at([0.5; 3]) < 0.0 { 2 } else { 0 };
            for [x, y, depth] in HEXAHEDRON.map(|corner| shape.0[corner ^ mirror]) {
                points.iter_mut().zip([x, y, -depth]).for_each(|(along, at)| along.push(at));
            }
            cells.push(Shape::Hexahedron, &std::array::from_fn::<_, 8, _>(|corner| (8 * cell + corner) as u32));
        }
        vtk::write_unstructured(sink, points.each_ref().map(Vec::as_slice), &cells, &[(Location::Cells, fields)])
    }

    pub fn write_state(&self, sink: &mut dyn Write, survey: &Survey) -> io::Result<()> {
        let variables = self.variables(survey);
        self.write(
            sink,
            &variables.iter().map(|(name, values)| Field { name, components: vec![values] }).collect::<Vec<_>>(),
        )
    }

    /// What does not change. A transmissibility is that to the logical neighbour with the next index.
    pub fn write_grid(&self, sink: &mut dyn Write) -> io::Result<()> {
        let (grid, rock) = (&self.deck.grid, &self.deck.grid.description);
        let of_cells =
            |value: &dyn Fn(usize) -> f64| grid.indices.iter().map(|&index| value(index as usize)).collect::<Vec<_>>();
        let indices = [0, 1, 2].map(|axis| of_cells(&|index| (position(rock.shape, index)[axis] + 1) as f64));
        let permeability = [0, 1, 2].map(|axis| of_cells(&|index| rock.permeability[axis][index]));
        let mut transmissibility = [0; 3].map(|_| vec![0.0; grid.indices.len()]);
        for connection in &grid.connections {
            let [from, to] = connection.cells.map(|index| position(rock.shape, index as usize));
            if let Some(axis) =
                (0..3).find(|&axis| (0..3).all(|other| to[other] == from[other] + usize::from(other == axis)))
            {
                transmissibility[axis][grid.ends(connection)[0] as usize] = connection.transmissibility;
            }
        }
        let vectors = [("index", &indices), ("permeability", &permeability), ("transmissibility", &transmissibility)];
        let mut fields = Vec::from(
            vectors.map(|(name, along)| Field { name, components: along.iter().map(Vec::as_slice).collect() }),
        );
        fields.push(Field { name: "pore_volume", components: vec![&grid.pore_volumes] });
        self.write(sink, &fields)
    }

    fn triangles(&self) -> Vec<[u32; 3]> {
        (0..self.skin.len() as u32)
            .step_by(4)
            .flat_map(|first| [[0, 1, 2], [0, 2, 3]].map(|own| own.map(|at| first + at)))
            .collect()
    }

    fn on_skin(&self, values: &[f64]) -> Vec<f64> {
        self.skin_cells.iter().flat_map(|&cell| [values[cell]; 4]).collect()
    }

    pub fn write_picture(&self, sink: &mut dyn Write, survey: &Survey) -> io::Result<()> {
        let title = |name: &str| {
            let unit =
                if name == "pressure" { format!(", {}", self.deck.medium.units.pressure_name) } else { String::new() };
            format!("{}{unit}", name.replace('_', " "))
        };
        let shown = self.variables(survey).into_iter().take(self.deck.medium.components.len());
        let panels: Vec<_> = shown.map(|(name, values)| (title(name), self.on_skin(&values))).collect();
        let panels: Vec<_> = panels.iter().map(|(title, values)| (title.as_str(), values.as_slice())).collect();
        let caption = format!("x to the right; z is up, stretched {} times", self.stretch);
        Scene { points: &self.skin, triangles: &self.triangles(), outline: &[] }.write_png_with(sink, &panels, &caption)
    }

    /// The cells by their indices, for slices, and the true skin if it is not too large.
    pub fn frame(&self, survey: &Survey) -> Frame {
        let (grid, variables) = (&self.deck.grid, self.variables(survey));
        let shape @ [nx, ny, nz] = grid.description.shape;
        let [low, high] = point::bounds(self.skin.iter().copied());
        let axis = |axis: usize| {
            (0..shape[axis])
                .map(|at| low[axis] + (high[axis] - low[axis]) * (at as f64 + 0.5) / shape[axis] as f64)
                .collect()
        };
        let mut axes: Vec<Vec<f64>> = (0..3).filter(|&axis| shape[axis] > 1).map(axis).collect();
        axes.resize(axes.len().max(1), vec![0.0]);
        let mut frame = Frame::on_lattice(&axes);
        let cells: Vec<_> =
            (0..nz).rev().flat_map(|k| (0..nx * ny).map(move |column| grid.cell(column + nx * ny * k))).collect();
        for (name, values) in &variables {
            frame.add(
                name,
                false,
                &cells.iter().map(|cell| cell.map_or(f64::NAN, |cell| values[cell])).collect::<Vec<_>>(),
            );
        }
        if axes.len() == 3 && self.skin.len() <= MOST_POINTS {
            frame.add_surface(
                &self.skin,
                &self.triangles(),
                &variables.iter().map(|(_, values)| self.on_skin(values)).collect::<Vec<_>>(),
            );
        }
        frame
    }
}
