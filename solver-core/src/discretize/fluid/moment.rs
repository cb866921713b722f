//! All that the equations of one step, or of a steady flow, take as known.

use super::boundary::{Boundary, Instant};
use super::domain::Domain;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Function, Point};
use crate::base::parallel::generate;
use crate::base::point::{self, ORIGIN};
use crate::discretize::taylor_hood::element::{contraction, plus_transposed};
use crate::discretize::taylor_hood::motion::Positions;
use crate::discretize::taylor_hood::space::Space;

pub(crate) struct Moment {
    pub time: f64,
    pub positions: Positions,
    /// The positions a step before, if their volumes weigh ∂u/∂t, and whether the term of Temam is added then.
    pub earlier: Option<Positions>,
    pub is_skew: bool,
    /// ∂u/∂t = rate u - past, at a node as it moves.
    pub rate: f64,
    pub past: Vec<Point>,
    pub force: Vec<Point>,
    pub mesh_velocity: Vec<Point>,
    /// The velocity that carries momentum, relative to the mesh.
    pub wind: Vec<Point>,
    /// Of each cell, with its eddy viscosity.
    pub viscosities: Vec<f64>,
    pub boundary: Boundary,
}

/// A vector field at the nodes; zero without formulas.
pub(crate) fn nodal(
    formulas: Option<&Vec<Function>>,
    positions: &[Point],
    time: f64,
) -> Result<Vec<Point>, Diagnostic> {
    positions
        .iter()
        .map(|&place| formulas.map_or(Ok(ORIGIN), |formulas| Function::vector_at(formulas, place, time)))
        .collect()
}

pub(crate) fn volume(domain: &Domain, positions: &[Point]) -> f64 {
    domain.space.integrate(&|cell| [domain.space.element(cell, positions).shape.measure()])[0]
}

impl Moment {
    /// With no time derivative, and no wind until [`Self::blow`].
    pub fn new(domain: &Domain, positions: Positions, now: &Instant) -> Result<Self, Diagnostic> {
        let zeros = vec![ORIGIN; positions.len()];
        Ok(Self {
            time: now.time,
            earlier: None,
            is_skew: true,
            rate: now.rate,
            force: nodal(domain.fluid.force.as_ref(), &positions, now.time)?,
            mesh_velocity: now.mesh_velocity.to_vec(),
            wind: zeros.clone(),
            past: zeros,
            viscosities: Vec::new(),
            boundary: Boundary::at(domain, now)?,
            positions,
        })
    }

    /// At t = 0.
    pub fn at_start(domain: &Domain, positions: Positions, mesh_velocity: &[Point]) -> Result<Self, Diagnostic> {
        let past_pressures = &vec![0.0; domain.patches.len()];
        Self::new(domain, positions.clone(), &Instant::at_start(&positions, mesh_velocity, past_pressures))
    }

    /// On the mesh as given, and with the unbalanced share of the boundary's flow.
    pub fn steady(domain: &Domain) -> Result<(Self, f64), Diagnostic> {
        let (Space { points, .. }, at_rest) = (&domain.space, &vec![ORIGIN; domain.space.node_count()]);
        let moment = Self::at_start(domain, points[..].into(), at_rest)?;
        let imbalance = moment.boundary.check_balance(&domain.space, &Instant::at_start(points, at_rest, &[]), 0.0)?;
        Ok((moment, imbalance))
    }

    /// Sets the wind and the viscosities from a guess of the velocity, by Smagorinsky (1963):
    ///
    /// ```text
    /// ν_T = ν + (C h)² √(2 D:D),    with D at the centre of the cell and h its diameter
    /// ```
    pub fn blow(&mut self, domain: &Domain, velocity: &[Point], viscosity: f64) -> Result<(), Diagnostic> {
        let Domain { fluid, space, .. } = domain;
        let given =
            fluid.advection.as_ref().map(|formulas| nodal(Some(formulas), &self.positions, self.time)).transpose()?;
        let carrier = given.as_deref().unwrap_or(velocity);
        self.wind = generate(velocity.len(), |node| point::minus(carrier[node], self.mesh_velocity[node]));
        let strained = if fluid.relative_strain { &self.wind } else { velocity };
        let eddy = |cell: usize| {
            let element = space.element(cell, &self.positions);
            let strain = plus_transposed(&element.centre().gradient_of(&element.gather(strained)), 1.0);
            (fluid.smagorinsky * element.shape.diameter()).powi(2) * (0.5 * contraction(&strain, &strain)).sqrt()
        };
        self.viscosities =
            generate(space.cell_count(), |cell| viscosity + if fluid.smagorinsky > 0.0 { eddy(cell) } else { 0.0 });
        Ok(())
    }
}

/// The warning for an unbalanced share of the flow that is more than interpolation explains.
pub(crate) fn imbalance_warning(share: f64) -> Option<String> {
    (share > 1e-3).then(|| {
        let percent = crate::base::units::format_rounded(100.0 * share, 2);
        format!("Nothing is open, and the given velocities are out of balance by {percent} %. That was spread over the volume.")
    })
}
