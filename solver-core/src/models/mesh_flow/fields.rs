//! The fields of a solution at the nodes, for VTK and for probes.

use super::conditions::Kind;
use super::domain::Domain;
use super::measure::shear_stress;
use crate::base::formula::Point;
use crate::base::point::{self, ORIGIN, plus};
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::discretize::grid::probe::Sampled;
use crate::discretize::taylor_hood::element::Tensor;
use crate::discretize::taylor_hood::locator::Locator;
use crate::formats::vtk::{self, Field};
use crate::mesh::simplex;

pub(super) fn column_names(dimension: usize) -> Vec<&'static str> {
    ["u", "v", "w"][..dimension].iter().copied().chain(["p"]).collect()
}

/// A solution on the mesh as it then stands.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub domain: &'a Domain,
    pub positions: &'a [Point],
    pub x: &'a [f64],
}

/// What is made from the velocity's gradient. A node has the mean of its cells.
pub(super) struct Derived {
    pub vorticity: Vec<Point>,
    /// Q = (|Ω|² - |D|²) / 2 of Hunt, Wray and Moin (1988), which is positive in a vortex.
    pub q_criterion: Vec<f64>,
    /// Zero away from walls.
    pub wall_shear: Vec<Point>,
}

pub(super) struct Column<'a>(&'a Locator<'a>, Vec<f64>);

impl Sampled for Column<'_> {
    fn at(&self, point: Point) -> f64 {
        self.0.value(self.0.find(point), &self.1)
    }
}

pub(super) fn components(vectors: &[Point]) -> [Vec<f64>; 3] {
    [0, 1, 2].map(|axis| vectors.iter().map(|vector| vector[axis]).collect())
}

impl View<'_> {
    pub fn velocity(&self) -> Vec<Point> {
        self.domain.space.velocities(self.x)
    }

    pub fn pressure(&self) -> Vec<f64> {
        let Domain { space, problem, .. } = self.domain;
        space.interpolated(&self.x[space.velocity_count()..]).into_iter().map(|p| problem.density * p).collect()
    }

    pub fn locator(&self) -> Locator<'_> {
        Locator::new(&self.domain.space, self.positions)
    }

    /// Of a probe.
    pub fn columns<'l>(&self, locator: &'l Locator) -> Vec<(&'static str, Column<'l>)> {
        let dimension = self.domain.space.dimension;
        let fields = components(&self.velocity()).into_iter().take(dimension).chain([self.pressure()]);
        column_names(dimension).into_iter().zip(fields.map(|field| Column(locator, field))).collect()
    }

    pub fn derived(&self) -> Derived {
        let (Domain { space, problem, .. }, velocity) = (self.domain, self.velocity());
        let mut gradients = vec![(Tensor::default(), 0.0); space.node_count()];
        for element in (0..space.cell_count()).map(|cell| space.element(cell, self.positions)) {
            let own = element.gather(&velocity);
            for (place, &node) in element.nodes.iter().enumerate() {
                let (at, (sum, weight)) =
                    (element.at(simplex::place_of(space.dimension, place)), &mut gradients[node as usize]);
                sum.iter_mut().zip(at.gradient_of(&own)).for_each(|(sum, row)| *sum = plus(*sum, at.weight, row));
                *weight += at.weight;
            }
        }
        let gradients = gradients.iter().map(|(sum, weight)| sum.map(|row| point::times(weight.recip(), row)));
        let mut shears = vec![(ORIGIN, f64::MIN_POSITIVE); space.node_count()];
        for (_, &facet) in
            space.facets.iter().enumerate().filter(|(number, _)| matches!(self.domain.kind_of(*number), Kind::Wall(_)))
        {
            let element = space.element(facet.cell as usize, self.positions);
            let (own, area) =
                (element.gather(&velocity), element.points_on(facet).map(|point| point.0.weight).sum::<f64>());
            for (place, node) in space.nodes_on(facet) {
                let at = element.at(simplex::place_of(space.dimension, place));
                let shear = shear_stress(&at, &own, at.normal(facet), problem.density * problem.viscosity);
                shears[node] = (plus(shears[node].0, area, shear), shears[node].1 + area);
            }
        }
        let q_criterion =
            |g: Tensor| -0.5 * (0..9).map(|pair| g[pair / 3][pair % 3] * g[pair % 3][pair / 3]).sum::<f64>();
        Derived {
            vorticity: gradients.clone().map(|g| [g[2][1] - g[1][2], g[0][2] - g[2][0], g[1][0] - g[0][1]]).collect(),
            q_criterion: gradients.map(q_criterion).collect(),
            wall_shear: shears.into_iter().map(|(sum, area)| sum.map(|entry| entry / area)).collect(),
        }
    }

    /// Returns the file's name.
    pub fn write_fields(&self, stem: &str, run: &mut Run) -> Result<String, Failure> {
        let (space, derived, pressure) = (&self.domain.space, self.derived(), self.pressure());
        let [points, velocity, vorticity, shear] =
            [self.positions, &self.velocity(), &derived.vorticity, &derived.wall_shear].map(components);
        fn field<'a>(name: &'static str, parts: &'a [Vec<f64>]) -> Field<'a> {
            Field { name, components: parts.iter().map(Vec::as_slice).collect() }
        }
        let fields = [
            field("velocity", &velocity),
            field("pressure", std::slice::from_ref(&pressure)),
            field("vorticity", &vorticity[if space.dimension == 2 { 2 } else { 0 }..]),
            field("q_criterion", std::slice::from_ref(&derived.q_criterion)),
            field("wall_shear_stress", &shear),
        ];
        let (name, cells) =
            (format!("{stem}.vtu"), (0..space.cell_count()).map(|cell| space.nodes(cell)).collect::<Vec<_>>());
        run.write_artifact(&name, |sink| {
            vtk::write_quadratic(sink, points.each_ref().map(Vec::as_slice), &cells, &fields)
        })?;
        Ok(name)
    }
}
