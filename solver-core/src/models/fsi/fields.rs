//! The fields of a solution on the deformed mesh: for VTK, for probes and for the eye.

use super::solid::material::von_mises;
use super::study::Study;
use crate::base::formula::Point;
use crate::base::point::{self, components};
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::discretize::fluid::fields::View;
use crate::discretize::grid::probe::Probe;
use crate::discretize::taylor_hood::locator::{Column, Locator};
use crate::discretize::taylor_hood::pictures::Scene;
use crate::discretize::taylor_hood::skin::Skin;

pub(super) const DISPLACEMENTS: [&str; 3] = ["displacement_x", "displacement_y", "displacement_z"];
pub(super) const VON_MISES: &str = "von_mises";
/// The order of ParaView for a symmetric tensor.
const STRESS_COMPONENTS: [[usize; 2]; 6] = [[0, 0], [1, 1], [2, 2], [0, 1], [1, 2], [0, 2]];

pub(super) struct Solution<'a> {
    study: &'a Study,
    velocity: Vec<Point>,
    displacement: &'a [Point],
    positions: Vec<Point>,
    /// The fluid's own unknowns.
    of_fluid: Vec<f64>,
}

impl<'a> Solution<'a> {
    /// `x` has the pressures.
    pub fn new(study: &'a Study, x: &[f64], velocity: Vec<Point>, displacement: &'a [Point]) -> Self {
        let of_fluid = study.domain.iter().flat_map(|domain| {
            let velocities =
                velocity[..domain.space.node_count()].iter().flat_map(|vector| &vector[..domain.space.dimension]);
            velocities.chain(&x[study.whole.velocity_count()..study.unknowns()]).copied()
        });
        Self { study, of_fluid: of_fluid.collect(), velocity, displacement, positions: study.positions(displacement) }
    }

    fn flow(&self) -> Option<View<'_>> {
        let domain = self.study.domain.as_ref()?;
        Some(View { domain, positions: &self.positions[..domain.space.node_count()], x: &self.of_fluid })
    }

    /// A field of the fluid's nodes on the whole mesh.
    fn beyond_fluid(&self, mut field: Vec<f64>, elsewhere: f64) -> Vec<f64> {
        field.resize(self.positions.len(), elsewhere);
        field
    }

    /// The same for the solid's.
    fn beyond_solid(&self, field: impl Iterator<Item = f64>, elsewhere: f64) -> Vec<f64> {
        let mut whole = vec![elsewhere; self.positions.len()];
        self.study.solid.nodes.iter().zip(field).for_each(|(&node, value)| whole[node] = value);
        whole
    }

    /// Returns the file's name.
    pub fn write_fields(&self, stem: &str, run: &mut Run) -> Result<String, Failure> {
        let stresses = self.study.solid.stresses(&self.study.solid.own(self.displacement));
        let stress = STRESS_COMPONENTS.map(|[c, e]| self.beyond_solid(stresses.iter().map(|stress| stress[c][e]), 0.0));
        let mut fields = vec![
            ("velocity", components(&self.velocity).into()),
            ("displacement", components(self.displacement).into()),
            ("solid", vec![self.beyond_solid(std::iter::repeat(1.0), 0.0)]),
            ("stress", stress.into()),
            (VON_MISES, vec![self.beyond_solid(stresses.iter().map(von_mises), 0.0)]),
        ];
        for (name, parts) in self.flow().iter().flat_map(|flow| flow.fields().into_iter().skip(1)) {
            fields.push((name, parts.into_iter().map(|part| self.beyond_fluid(part, 0.0)).collect()));
        }
        self.study.whole.write_fields(stem, &self.positions, &fields, run)
    }

    /// Each part is a hole in the other's fields. In 3D the surface is the solid's.
    pub fn scene(&self) -> Scene<'_> {
        let (Study { whole, solid, .. }, own) = (self.study, self.study.solid.own(self.displacement));
        let mut variables = vec![
            ("displacement", false, self.beyond_solid(own.iter().copied().map(point::length), f64::NAN)),
            (VON_MISES, false, self.beyond_solid(solid.stresses(&own).iter().map(von_mises), f64::NAN)),
        ];
        let along_axes = DISPLACEMENTS.into_iter().zip(components(&own)).take(whole.dimension);
        variables
            .extend(along_axes.map(|(name, values)| (name, true, self.beyond_solid(values.into_iter(), f64::NAN))));
        let of_flow = self.flow().into_iter().flat_map(|flow| flow.variables());
        let first = if whole.dimension == 2 { 0 } else { 2 };
        variables.splice(
            first..first,
            of_flow.map(|(name, is_signed, values)| (name, is_signed, self.beyond_fluid(values, f64::NAN))),
        );
        let skin = (whole.dimension == 3).then(|| {
            let skin = Skin::of(&solid.space, &solid.own(&self.positions));
            Skin { nodes: skin.nodes.iter().map(|&node| solid.nodes[node]).collect(), ..skin }
        });
        Scene { space: whole, positions: &self.positions, variables, skin }
    }

    /// Adds a row to the series of each point in the fluid, and gives `take` its values.
    pub fn follow(&self, probes: &mut [Probe], time: f64, take: &dyn Fn(&str, f64)) {
        let Some(flow) = self.flow() else { return };
        let locator = flow.locator();
        let columns = flow.columns(&locator);
        probes.iter_mut().for_each(|probe| probe.follow(time, &columns, take));
    }

    /// Writes the picture, the `probes` in the fluid, and the lines in the solid.
    pub fn write_final(&self, probes: &[Probe], run: &mut Run) -> Result<(), Failure> {
        let Study { solid, plan, is_carried, whole, .. } = self.study;
        if let Some(flow) = self.flow() {
            let locator = flow.locator();
            let columns = flow.columns(&locator);
            probes.iter().try_for_each(|probe| probe.write(&columns, run))?;
        }
        let (own, locator) = (solid.own(self.displacement), Locator::new(&solid.space, &solid.space.points));
        let stress: Vec<f64> = solid.stresses(&own).iter().map(von_mises).collect();
        run.record("peak_stress", crate::linalg::vector::max_abs(&stress));
        let fields = DISPLACEMENTS.into_iter().zip(components(&own)).take(whole.dimension).chain([(VON_MISES, stress)]);
        let columns: Vec<_> = fields.map(|(name, field)| (name, Column(&locator, field))).collect();
        let mut lines = plan.probes.iter().zip(is_carried).filter(|pair| *pair.1 && !pair.0.is_point());
        lines.try_for_each(|(probe, _)| probe.write(&columns, run))?;

        let scene = self.scene();
        let shown: &[&str] = match (self.flow(), whole.dimension) {
            (None, 2) => &["displacement", VON_MISES],
            (None, _) => &[VON_MISES, "displacement", VON_MISES],
            (Some(_), 2) => &["speed", "pressure", VON_MISES],
            (Some(_), _) => &["pressure", "displacement", VON_MISES],
        };
        let place = |name: &&str| scene.variables.iter().position(|variable| variable.0 == *name);
        scene.write_picture(&shown.iter().filter_map(place).collect::<Vec<_>>(), run)
    }
}

impl Study {
    /// The probes that stay where they are.
    pub fn probes_in_fluid(&self) -> Vec<Probe> {
        self.plan.probes.iter().zip(&self.is_carried).filter(|pair| !*pair.1).map(|pair| pair.0.clone()).collect()
    }
}
