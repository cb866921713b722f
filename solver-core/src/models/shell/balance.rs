//! The balance of forces at one load factor, as Newton's method and the relaxations see it.

use super::contact::Contact;
use super::settings::Shell;
use super::structure::{IMBALANCE, Resistance, Structure};
use super::supports::Hold;
use super::tangent::Tangent;
use crate::base::formula::Point;
use crate::base::monitor::Monitor;
use crate::base::point::{self, ORIGIN, dot, plus};
use crate::base::stop::Failure;
use crate::base::units::format_rounded;
use crate::linalg::vector;
use crate::stepping::newton::Nonlinear;

/// Relative to the displacement: after a shorter step the old factors are tried first.
const LITTLE_MOVE: f64 = 1e-3;
/// The residual that rounding the displacements leaves, relative to them times the stiffness.
const ROUNDING: f64 = 2.0 * f64::EPSILON;

/// Everything here is for the displacements of the last residual.
pub(super) struct Balance<'a> {
    pub case: &'a Shell,
    pub structure: &'a Structure,
    pub contact: Option<Contact<'a>>,
    pub tangent: Tangent<'a>,
    pub monitor: &'a dyn Monitor,
    pub factor: f64,
    pub u: Vec<Point>,
    /// On each node, from all but its supports.
    pub forces: Vec<Point>,
    /// The norm of the loads, to which the residual is relative.
    scale: f64,
    pub measure: f64,
    /// The least share of its area that a triangle has left.
    pub least_area: f64,
    pub has_moved_little: bool,
    load_norm: f64,
    work: Vec<Resistance>,
}

impl<'a> Balance<'a> {
    pub fn new(
        case: &'a Shell,
        structure: &'a Structure,
        contact: Option<Contact<'a>>,
        monitor: &'a dyn Monitor,
    ) -> Self {
        let rest = vec![ORIGIN; structure.node_count()];
        Self {
            case,
            structure,
            contact,
            tangent: Tangent::new(structure, &case.solver),
            monitor,
            factor: 0.0,
            u: rest.clone(),
            forces: rest,
            scale: 0.0,
            measure: 0.0,
            least_area: 1.0,
            has_moved_little: false,
            load_norm: structure.load_norm(),
            work: Vec::new(),
        }
    }

    /// Moves to `x`, and finds the forces without those of contact.
    pub fn move_to(&mut self, x: &[f64]) -> Result<(), Failure> {
        self.u.as_flattened_mut().copy_from_slice(x);
        self.least_area = self.structure.forces(&self.u, self.factor, &mut self.work, &mut self.forces)?;
        Ok(())
    }

    /// What is out of balance, and its measure. A hold has the way that it must still go, times its node's stiffness.
    pub fn imbalance(&mut self, f: &mut [f64]) -> f64 {
        let Structure { supports, stiffness_at_rest, free_motions, .. } = self.structure;
        f.copy_from_slice(self.forces.as_flattened());
        let (vectors, mut reactions) = (f.as_chunks_mut().0, 0.0);
        for &Hold { node, direction, displacement, .. } in &supports.holds {
            let (reaction, way) =
                (dot(vectors[node], direction), self.factor * displacement - dot(self.u[node], direction));
            vectors[node] = plus(plus(vectors[node], -reaction, direction), stiffness_at_rest[node] * way, direction);
            reactions += reaction * reaction;
        }
        free_motions.remove_from(f);
        let noise: f64 =
            self.u.iter().zip(stiffness_at_rest).map(|(&u, stiffness)| stiffness * stiffness * dot(u, u)).sum();
        let (norm, driven) = (vector::norm(f), if supports.moves() { reactions.sqrt() } else { 0.0 });
        self.scale =
            (self.factor * self.load_norm).max(driven).max(ROUNDING * noise.sqrt() / self.case.steady.tolerance);
        // Supports that are yet to move have no force to be measured against.
        self.measure = if self.scale > 0.0 { norm / self.scale } else { f64::from(norm > 0.0) };
        self.measure
    }

    pub fn assemble(&mut self, f: &[f64]) {
        self.tangent.assemble(&self.u, self.factor, self.contact.as_ref(), f.as_chunks().0);
    }

    /// The faults that an equilibrium can have.
    pub fn verify(&self) -> Result<(), Failure> {
        let negligible = self.case.steady.tolerance.max(10.0 * IMBALANCE) * self.scale;
        if let Some(cause) = self.structure.free_motions.driven_by(self.forces.as_flattened(), negligible) {
            return Err(Failure::breakdown(format!("The {cause}.")));
        }
        if let Some(node) = self.contact.as_ref().and_then(Contact::dent) {
            let (place, share) = (
                point::describe(self.structure.surface.points[node as usize], 3),
                format_rounded(100.0 * self.factor, 4),
            );
            return Err(Failure::invalid(format!(
                "At {share} % of the load the node from {place} is forced closer than contact.distance to another \
                 part, as between two supports. The results are for the step before."
            )));
        }
        self.contact.as_ref().and_then(Contact::crossing).map_or(Ok(()), |triangle| {
            Err(Failure::breakdown(format!(
                "An edge passes through the {}. Refine the mesh there, or raise contact.distance.",
                self.structure.surface.describe(triangle)
            )))
        })
    }
}

impl Nonlinear for Balance<'_> {
    fn residual(&mut self, x: &[f64], f: &mut [f64]) -> Result<f64, Failure> {
        self.move_to(x)?;
        if let Some(contact) = &mut self.contact {
            contact.update(&self.u, 0.0);
            contact.add_forces(&mut self.forces);
        }
        Ok(self.imbalance(f))
    }

    fn correction(&mut self, f: &[f64], _: f64, reduction: f64, delta: &mut [f64]) -> Result<f64, Failure> {
        self.assemble(f);
        let reached =
            self.tangent.solve((f, &self.u), reduction.min(1e-3), self.has_moved_little, delta, self.monitor)?;
        let (moves, damping) = (delta.as_chunks_mut().0, self.case.scheme.damping);
        let share = self.contact.as_ref().map_or(1.0, |contact| contact.safe_share(moves)).min(damping);
        moves.iter_mut().for_each(|way| *way = point::times(share, *way));
        self.structure.stays_upright(&self.u, moves)?;
        self.has_moved_little = vector::norm(delta) < LITTLE_MOVE * vector::norm(self.u.as_flattened());
        Ok(reached)
    }
}
