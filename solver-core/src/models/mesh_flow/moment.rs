//! All that the equations of one step, or of a steady flow, take as known.

use super::boundary::{Boundary, Instant};
use super::domain::Domain;
use super::settings::Mode;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Function, Point};
use crate::base::parallel::generate;
use crate::base::point::{self, ORIGIN};
use crate::discretize::taylor_hood::element::{contraction, plus_transposed};
use crate::discretize::taylor_hood::motion::Positions;

pub(super) struct Moment {
    pub time: f64,
    pub positions: Positions,
    /// The positions a step before, for the energy-stable form.
    pub earlier: Option<Positions>,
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
pub(super) fn nodal(
    formulas: Option<&Vec<Function>>,
    positions: &[Point],
    time: f64,
) -> Result<Vec<Point>, Diagnostic> {
    positions
        .iter()
        .map(|&place| formulas.map_or(Ok(ORIGIN), |formulas| Function::vector_at(formulas, place, time)))
        .collect()
}

pub(super) fn volume(domain: &Domain, positions: &[Point]) -> f64 {
    domain.space.integrate(&|cell| [domain.space.element(cell, positions).shape.measure()])[0]
}

impl Moment {
    /// With no time derivative, and no wind until [`Self::blow`].
    pub fn new(domain: &Domain, positions: Positions, now: &Instant) -> Result<Self, Diagnostic> {
        let zeros = vec![ORIGIN; positions.len()];
        Ok(Self {
            time: now.time,
            earlier: None,
            rate: now.rate,
            force: nodal(domain.problem.force.as_ref(), &positions, now.time)?,
            mesh_velocity: now.mesh_velocity.to_vec(),
            wind: zeros.clone(),
            past: zeros,
            viscosities: Vec::new(),
            boundary: Boundary::at(domain, now)?,
            positions,
        })
    }

    /// At t = 0. A steady flow also gets the unbalanced share of its boundary's flow.
    pub fn at_start(domain: &Domain, positions: Positions, mesh_velocity: &[Point]) -> Result<(Self, f64), Diagnostic> {
        let past_pressures = &vec![0.0; domain.patches.len()];
        let now =
            Instant { time: 0.0, valve_time: 0.0, positions: &positions, mesh_velocity, rate: 0.0, past_pressures };
        let moment = Self::new(domain, positions.clone(), &now)?;
        let is_steady = matches!(domain.problem.mode, Mode::Steady(_));
        let imbalance = if is_steady { moment.boundary.check_balance(&domain.space, &now, 0.0)? } else { 0.0 };
        Ok((moment, imbalance))
    }

    pub fn steady(domain: &Domain) -> Result<(Self, f64), Diagnostic> {
        Self::at_start(domain, domain.space.points[..].into(), &vec![ORIGIN; domain.space.node_count()])
    }

    /// Sets the wind and the viscosities from a guess of the velocity, by Smagorinsky (1963):
    ///
    /// ```text
    /// ν_T = ν + (C h)² √(2 D:D),    with D at the centre of the cell and h its diameter
    /// ```
    pub fn blow(&mut self, domain: &Domain, velocity: &[Point], viscosity: f64) -> Result<(), Diagnostic> {
        let Domain { problem, space, .. } = domain;
        let given =
            problem.advection.as_ref().map(|formulas| nodal(Some(formulas), &self.positions, self.time)).transpose()?;
        let carrier = given.as_deref().unwrap_or(velocity);
        self.wind = generate(velocity.len(), |node| point::minus(carrier[node], self.mesh_velocity[node]));
        let strained = if problem.relative_strain { &self.wind } else { velocity };
        let eddy = |cell: usize| {
            let element = space.element(cell, &self.positions);
            let strain = plus_transposed(&element.centre().gradient_of(&element.gather(strained)), 1.0);
            (problem.smagorinsky * element.shape.diameter()).powi(2) * (0.5 * contraction(&strain, &strain)).sqrt()
        };
        self.viscosities =
            generate(space.cell_count(), |cell| viscosity + if problem.smagorinsky > 0.0 { eddy(cell) } else { 0.0 });
        Ok(())
    }
}

/// The warning for an unbalanced share of the flow that is more than interpolation explains.
pub(super) fn imbalance_warning(share: f64) -> Option<String> {
    (share > 1e-3).then(|| {
        let percent = crate::base::units::format_rounded(100.0 * share, 2);
        format!("Nothing is open, and the given velocities are out of balance by {percent} %. That was spread over the volume.")
    })
}
