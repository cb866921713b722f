//! A solution for files, pictures and probes.

use super::equations::vorticity;
use super::flux::{State, velocity};
use super::study::Vessel;
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point::{self, components, dot, length, minus};
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::discretize::collocated::gradient::LeastSquares;
use crate::discretize::fluid::fields::column_names;
use crate::discretize::grid::probe::Sampled;
use crate::discretize::taylor_hood::pictures::{Scene, Variable};
use crate::discretize::taylor_hood::skin::Skin;
use crate::discretize::taylor_hood::space::Space;
use crate::formats::frame::Frame;
use crate::formats::vtk::{self, Field, Location, Shape};
use crate::linalg::vector;
use crate::mesh::bins::Bins;
use crate::mesh::facets::Facet;
use crate::mesh::forest::Face;
use crate::mesh::simplex::Simplex;
use crate::mesh::{Cell, Mesh};

/// A point this far outside in λ still counts, as one on a round wall that the mesh has as a polygon.
const MARGIN: f64 = 0.1;
pub(super) const LEVEL: &str = "level";

pub(super) struct View<'a> {
    pub vessel: &'a Vessel,
    pub squares: LeastSquares<'a>,
    pub states: &'a [State],
    pub fields: &'a [f64],
    /// Three components for each cell.
    pub shear: &'a [f64],
}

/// Finds the cell of a point.
pub(super) struct Finder<'a> {
    squares: &'a LeastSquares<'a>,
    bins: Bins,
}

/// A field that is linear in each cell, and cut off at `range`.
pub(super) struct Column<'a> {
    finder: &'a Finder<'a>,
    values: Vec<f64>,
    gradients: Vec<Point>,
    range: (f64, f64),
}

impl Finder<'_> {
    fn find(&self, place: Point) -> Option<usize> {
        let LeastSquares { forest, geometry, .. } = self.squares;
        let depth = |cell: usize| {
            let shape = Simplex::new(forest.dimension, false, |k| geometry.points[forest.corners(cell)[k] as usize]);
            (shape.locate(place)[..=forest.dimension].iter().copied().fold(1.0, f64::min), cell)
        };
        self.bins
            .near(place)
            .map(depth)
            .filter(|found| found.0 > -MARGIN)
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map(|found| found.1)
    }
}

impl Sampled for Column<'_> {
    fn at(&self, place: Point) -> f64 {
        self.finder.find(place).map_or(f64::NAN, |cell| {
            let change = dot(self.gradients[cell], minus(place, self.finder.squares.geometry.centres[cell]));
            (self.values[cell] + change).max(self.range.0).min(self.range.1)
        })
    }
}

impl View<'_> {
    fn velocities(&self) -> Vec<Point> {
        self.states.iter().copied().map(velocity).collect()
    }

    fn pressure(&self) -> Vec<f64> {
        self.states.iter().map(|state| self.vessel.study.domain.fluid.density * state[3]).collect()
    }

    fn vorticities(&self) -> Vec<Point> {
        self.squares.slopes(self.states).iter().map(vorticity).collect()
    }

    /// The fields of the clot, and the levels of a mesh that adapts.
    fn scalars(&self) -> Vec<(&'static str, Vec<f64>)> {
        let (extras, viscosity) = (&self.vessel.extras, self.vessel.study.domain.fluid.viscosity);
        let levels = extras
            .adaptation
            .as_ref()
            .map(|_| (LEVEL, self.squares.forest.levels().into_iter().map(f64::from).collect()));
        extras.clot.iter().flat_map(|clot| clot.fields(viscosity, self.fields)).chain(levels).collect()
    }

    pub fn finder(&self) -> Finder<'_> {
        let LeastSquares { forest, geometry, .. } = self.squares;
        let boxes = generate(forest.cell_count(), |cell| {
            let [low, high] = point::bounds(forest.corners(cell).iter().map(|&node| geometry.points[node as usize]));
            [point::plus(low, -MARGIN, minus(high, low)), point::plus(high, MARGIN, minus(high, low))]
        });
        Finder { squares: &self.squares, bins: Bins::new(&boxes) }
    }

    /// Of a probe.
    pub fn columns<'f>(&self, finder: &'f Finder) -> Vec<(&'static str, Column<'f>)> {
        let dimension = self.squares.forest.dimension;
        let of_flow = components(&self.velocities()).into_iter().take(dimension).chain([self.pressure()]);
        let column = |(number, (name, values)): (usize, (&'static str, Vec<f64>))| {
            let gradients =
                if name == LEVEL { vec![point::ORIGIN; values.len()] } else { self.squares.gradients(&values) };
            let range = if number > dimension { vector::range_of(&values) } else { (f64::NEG_INFINITY, f64::INFINITY) };
            (name, Column { finder, values, gradients, range })
        };
        column_names(dimension).into_iter().zip(of_flow).chain(self.scalars()).enumerate().map(column).collect()
    }

    /// With a value for each cell. Returns the file's name.
    pub fn write_fields(&self, stem: &str, run: &mut Run) -> Result<String, Failure> {
        let (forest, mut cells) = (self.squares.forest, vtk::Cells::default());
        let (shape, first_axis) = if forest.dimension == 2 { (Shape::Triangle, 2) } else { (Shape::Tetrahedron, 0) };
        for cell in 0..forest.cell_count() {
            let mut corners = forest.corners(cell).to_vec();
            if Simplex::new(forest.dimension, false, |k| self.squares.geometry.points[corners[k] as usize])
                .least_determinant()
                < 0.0
            {
                corners.swap(0, 1);
            }
            cells.push(shape, &corners);
        }
        let of_flow = [
            ("velocity", components(&self.velocities()).into()),
            ("pressure", vec![self.pressure()]),
            ("vorticity", components(&self.vorticities())[first_axis..].into()),
            ("wall_shear_stress", components(self.shear.as_chunks().0).into()),
        ];
        let all: Vec<_> =
            of_flow.into_iter().chain(self.scalars().into_iter().map(|(name, values)| (name, vec![values]))).collect();
        let fields: Vec<_> = all
            .iter()
            .map(|(name, parts)| Field { name, components: parts.iter().map(Vec::as_slice).collect() })
            .collect();
        let (name, points) = (format!("{stem}.vtu"), components(&self.squares.geometry.points));
        run.write_artifact(&name, |sink| {
            vtk::write_unstructured(sink, points.each_ref().map(Vec::as_slice), &cells, &[(Location::Cells, &fields)])
        })?;
        Ok(name)
    }

    /// The leaves as a mesh for drawing, and the forest's node of each of its vertices.
    fn space(&self) -> (Space, Vec<usize>) {
        let LeastSquares { forest, geometry, .. } = self.squares;
        let cells = forest.leaves.iter().map(|leaf| Cell { corners: leaf.corners, label: 0, membership: 0 }).collect();
        let mut space = Space::new(&Mesh {
            dimension: forest.dimension,
            points: geometry.points.clone(),
            cells,
            ..Mesh::default()
        });
        // Faces with a node that hangs match no other, and yet are no boundary.
        let facet = |face: &Face| {
            let opposite =
                forest.corners(face.cells[0] as usize).iter().position(|corner| !face.corners.contains(corner));
            Facet { cell: face.cells[0], opposite: opposite.unwrap_or(0) as u8 }
        };
        space.facets = forest.faces[forest.inner_count..].iter().map(facet).collect();
        let mut nodes = vec![0; space.vertices.len()];
        for cell in 0..forest.cell_count() {
            space.corners(cell).zip(forest.corners(cell)).for_each(|(vertex, &node)| nodes[vertex] = node as usize);
        }
        (space, nodes)
    }

    /// The speed comes first. A node has the mean of what its cells extrapolate to it, within the range of all cells.
    fn variables(&self, space: &Space, nodes: &[usize]) -> Vec<Variable> {
        let LeastSquares { forest, geometry, .. } = self.squares;
        let mean_at_nodes = |value: &(dyn Fn(usize, usize) -> Option<f64> + Sync)| {
            let at_vertices = generate(nodes.len(), |vertex| {
                let values =
                    forest.around.get(nodes[vertex]).iter().filter_map(|&cell| value(cell as usize, nodes[vertex]));
                let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
                sum / f64::max(count, 1.0)
            });
            space.interpolated(&at_vertices)
        };
        let smooth = |values: &[f64]| {
            let (gradients, (low, high)) = (self.squares.gradients(values), vector::range_of(values));
            let change =
                |cell: usize, node: usize| dot(gradients[cell], minus(geometry.points[node], geometry.centres[cell]));
            mean_at_nodes(&|cell, node| Some((values[cell] + change(cell, node)).max(low).min(high)))
        };
        let (velocities, turning) = (self.velocities(), self.vorticities());
        let lengths = |vectors: &[Point]| vectors.iter().copied().map(length).collect::<Vec<_>>();
        let mut variables =
            vec![("speed", false, smooth(&lengths(&velocities))), ("pressure", false, smooth(&self.pressure()))];
        if forest.dimension == 2 {
            variables.push(("vorticity", true, smooth(&components(&turning)[2])));
        } else {
            let shear = lengths(self.shear.as_chunks().0);
            let on_walls = mean_at_nodes(&|cell, _| Some(shear[cell]).filter(|&shear| shear > 0.0));
            variables.extend([("vorticity", false, smooth(&lengths(&turning))), ("wall_shear", false, on_walls)]);
        }
        variables.extend(
            self.scalars()
                .into_iter()
                .map(|(name, values)| (name, false, mean_at_nodes(&|cell, _| Some(values[cell])))),
        );
        let named = ["u", "v", "w"].into_iter().zip(components(&velocities)).take(forest.dimension);
        variables.extend(named.map(|(name, values)| (name, true, smooth(&values))));
        variables
    }

    pub fn frame(&self) -> Frame {
        let (space, nodes) = self.space();
        let skin = (space.dimension == 3).then(|| Skin::of(&space, &space.points));
        Scene { space: &space, positions: &space.points, variables: self.variables(&space, &nodes), skin }.frame()
    }

    /// Cuts of the speed and of two more: the clot, the levels, the pressure or the vorticity.
    pub fn write_picture(&self, run: &mut Run) -> Result<(), Failure> {
        let (space, nodes) = self.space();
        let variables = self.variables(&space, &nodes);
        let wanted = ["speed", "phase", "polymer", "thrombin", LEVEL, "pressure", "vorticity"].into_iter();
        let shown: Vec<usize> =
            wanted.filter_map(|name| variables.iter().position(|variable| variable.0 == name)).take(3).collect();
        Scene { space: &space, positions: &space.points, variables, skin: None }.write_picture(&shown, run)
    }
}
