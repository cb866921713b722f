//! The fields of a solution at the nodes, for VTK and for probes.

use super::conditions::Kind;
use super::domain::Domain;
use super::measure::shear_stress;
use crate::base::formula::Point;
use crate::base::point::{self, ORIGIN, components, plus};
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::discretize::taylor_hood::element::Tensor;
use crate::discretize::taylor_hood::locator::{Column, Locator};
use crate::discretize::taylor_hood::pictures::{Scene, Variable};
use crate::discretize::taylor_hood::skin::Skin;
use crate::mesh::simplex;

pub(crate) fn column_names(dimension: usize) -> Vec<&'static str> {
    ["u", "v", "w"][..dimension].iter().copied().chain(["p"]).collect()
}

/// A solution on the mesh as it then stands.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub domain: &'a Domain,
    pub positions: &'a [Point],
    pub x: &'a [f64],
}

/// What is made from the velocity's gradient. A node has the mean of its cells.
pub(crate) struct Derived {
    pub vorticity: Vec<Point>,
    /// Q = (|Ω|² - |D|²) / 2 of Hunt, Wray and Moin (1988), which is positive in a vortex.
    pub q_criterion: Vec<f64>,
    /// Zero away from walls.
    pub wall_shear: Vec<Point>,
}

impl View<'_> {
    pub fn velocity(&self) -> Vec<Point> {
        self.domain.space.velocities(self.x)
    }

    pub fn pressure(&self) -> Vec<f64> {
        let Domain { space, fluid, .. } = self.domain;
        space.interpolated(&self.x[space.velocity_count()..]).into_iter().map(|p| fluid.density * p).collect()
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
        let (Domain { space, fluid, .. }, velocity) = (self.domain, self.velocity());
        let gradients = space.nodal_means(self.positions, &|_, element, at| at.gradient_of(&element.gather(&velocity)));
        let gradients = gradients.iter().copied();
        let mut shears = vec![(ORIGIN, f64::MIN_POSITIVE); space.node_count()];
        for (_, &facet) in space
            .facets
            .iter()
            .enumerate()
            .filter(|(number, _)| matches!(self.domain.kind_of(*number), Kind::Wall(_) | Kind::Interface))
        {
            let element = space.element(facet.cell as usize, self.positions);
            let (own, area) =
                (element.gather(&velocity), element.points_on(facet).map(|point| point.0.weight).sum::<f64>());
            for (place, node) in space.nodes_on(facet) {
                let at = element.at(simplex::place_of(space.dimension, place));
                let shear = shear_stress(&at, &own, at.normal(facet), fluid.density * fluid.viscosity);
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

    /// Speed, pressure, vorticity and, in 3D, wall shear come first.
    pub fn variables(&self) -> Vec<Variable> {
        let (dimension, velocity, derived) = (self.domain.space.dimension, self.velocity(), self.derived());
        let lengths = |vectors: &[Point]| vectors.iter().copied().map(point::length).collect();
        let mut variables = vec![("speed", false, lengths(&velocity)), ("pressure", false, self.pressure())];
        if dimension == 2 {
            variables.push(("vorticity", true, derived.vorticity.iter().map(|vorticity| vorticity[2]).collect()));
        } else {
            variables.extend([
                ("vorticity", false, lengths(&derived.vorticity)),
                ("wall_shear", false, lengths(&derived.wall_shear)),
            ]);
        }
        variables.push(("q_criterion", true, derived.q_criterion));
        variables.extend(
            ["u", "v", "w"]
                .into_iter()
                .zip(components(&velocity))
                .take(dimension)
                .map(|(name, values)| (name, true, values)),
        );
        variables
    }

    pub fn scene(&self) -> Scene<'_> {
        let (space, positions) = (&self.domain.space, self.positions);
        let skin = (space.dimension == 3).then(|| Skin::of(space, positions));
        Scene { space, positions, variables: self.variables(), skin }
    }

    /// For VTK, each with its components. The velocity comes first.
    pub fn fields(&self) -> [(&'static str, Vec<Vec<f64>>); 5] {
        let derived = self.derived();
        [
            ("velocity", components(&self.velocity()).into()),
            ("pressure", vec![self.pressure()]),
            (
                "vorticity",
                components(&derived.vorticity)[if self.domain.space.dimension == 2 { 2 } else { 0 }..].into(),
            ),
            ("q_criterion", vec![derived.q_criterion]),
            ("wall_shear_stress", components(&derived.wall_shear).into()),
        ]
    }

    /// Returns the file's name.
    pub fn write_fields(&self, stem: &str, run: &mut Run) -> Result<String, Failure> {
        self.domain.space.write_fields(stem, self.positions, &self.fields(), run)
    }
}
