//! Dynamic relaxation, which needs no tangent that is regular: it finds its way through slack, snaps and wrinkles.
//!
//! ```text
//! g = f / m,    v += g,    u += v + γ g;    v = 0 whenever f·v < 0
//! ```
//! Each node's mass m follows its stiffness, so that all are near the limit of stability (Underwood 1983). The motion is
//! stopped at each peak of its kinetic energy, and γ damps what is fast.

use super::balance::Balance;
use crate::base::formula::Point;
use crate::base::point::{self, ORIGIN, dot, plus, times};
use crate::base::stop::{Failure, StopReason};
use crate::stepping::newton::Nonlinear;

const LOOK_AHEAD: f64 = 0.3;
/// The bound on the stiffness over the mass. The steps are stable up to 4 / (1 + 2 γ).
const STIFFNESS_OVER_MASS: f64 = 2.4;
/// The share of its mass that a node keeps in a step. One that chatters on a contact must stay heavy.
const MASS_KEPT: f64 = 0.999;
/// Follower loads can keep surfaces sliding with no peak of energy. So with contact, every other round of this many steps
/// has friction, if the round before did not halve the residual.
const ROUND: usize = 1000;
/// The shares of the velocity that a step then loses, in turn.
const FRICTIONS: [f64; 2] = [0.03, 0.2];
/// The steps between weighings: at first, and at most.
const WEIGHINGS: [usize; 2] = [20, 400];
/// The longest step, relative to the triangles at a node and to the contact distance.
const STRIDE: f64 = 0.1;
/// Moves that may be shortened in quick succession, and the share of them that each step forgets.
const RETREATS: [f64; 2] = [30.0, 0.01];
/// One step cannot invert a triangle that has more than this share of its area left.
const SHRUNK: f64 = 0.4;

pub(super) struct Relaxation {
    velocity: Vec<Point>,
    stiffness: Vec<f64>,
    /// As bounds on the stiffness, with that of contact.
    masses: Vec<f64>,
    strides: Vec<f64>,
    f: Vec<f64>,
    pub steps: usize,
    next_weighing: usize,
    last_stiffened: usize,
    retreats: f64,
    friction: f64,
    /// The least residual so far, and that before this round.
    best: [f64; 2],
}

impl Relaxation {
    pub fn new(balance: &Balance) -> Self {
        let (surface, count) = (&balance.structure.surface, balance.structure.node_count());
        let mut strides =
            vec![balance.contact.as_ref().map_or(f64::INFINITY, |contact| STRIDE * contact.distance); count];
        for side in surface.sides() {
            let height = 2.0 * surface.area(side.cell as usize) / point::length(surface.along(side, &surface.points));
            surface
                .nodes_of(side)
                .into_iter()
                .for_each(|node| strides[node as usize] = strides[node as usize].min(STRIDE * height));
        }
        let (velocity, f) = (vec![ORIGIN; count], vec![0.0; 3 * count]);
        Self {
            velocity,
            stiffness: Vec::new(),
            masses: vec![0.0; count],
            strides,
            f,
            steps: 0,
            next_weighing: 0,
            last_stiffened: 0,
            retreats: 0.0,
            friction: 0.0,
            best: [f64::INFINITY; 2],
        }
    }

    /// Takes steps until `is_done` says so, given their count and the balance.
    pub fn run(
        &mut self,
        balance: &mut Balance,
        x: &mut [f64],
        is_done: &mut dyn FnMut(usize, &Balance) -> Result<bool, Failure>,
    ) -> Result<(), Failure> {
        let (mut moves, mut bounds) = (vec![ORIGIN; self.velocity.len()], Vec::new());
        balance.residual(x, &mut self.f)?;
        while !is_done(self.steps, balance)? {
            if !balance.measure.is_finite() {
                return Err(Failure::new(StopReason::Diverged, "The forces are not finite."));
            } else if self.steps >= self.next_weighing {
                self.stiffness = balance.structure.stiffness_bounds(&balance.u, balance.factor);
                self.stiffness
                    .iter_mut()
                    .zip(&balance.structure.stiffness_at_rest)
                    .for_each(|(now, rest)| *now = now.max(0.5 * rest));
                self.next_weighing = self.steps + (self.steps / 4).clamp(WEIGHINGS[0], WEIGHINGS[1]);
            }
            bounds.clone_from(&self.stiffness);
            if let Some(contact) = &mut balance.contact {
                self.set_friction(balance.measure);
                if self.steps >= self.last_stiffened + WEIGHINGS[0] && contact.stiffen_if_near_breach() {
                    self.last_stiffened = self.steps;
                }
                for touch in &contact.touches {
                    let spring = 2.0 * contact.spring(touch);
                    touch
                        .nodes
                        .into_iter()
                        .zip(touch.weights)
                        .for_each(|(node, weight)| bounds[node as usize] += spring * weight.abs());
                }
            }

            self.accelerate(&bounds, &mut moves);
            balance.structure.free_motions.remove_from(moves.as_flattened_mut());
            self.advance(balance, x, &mut moves)?;
        }
        Ok(())
    }

    fn set_friction(&mut self, measure: f64) {
        self.best[0] = self.best[0].min(measure);
        if self.steps.is_multiple_of(ROUND) {
            let is_stalled = self.best[0] > 0.5 * self.best[1];
            self.friction =
                if is_stalled && self.friction == 0.0 { FRICTIONS[self.steps / ROUND / 2 % 2] } else { 0.0 };
            self.best[1] = self.best[0];
        }
    }

    fn accelerate(&mut self, bounds: &[f64], moves: &mut [Point]) {
        let forces: &[Point] = self.f.as_chunks().0;
        if forces.iter().zip(&self.velocity).map(|(&f, &v)| dot(f, v)).sum::<f64>() < 0.0 {
            self.velocity.fill(ORIGIN);
        }
        for (node, (velocity, way)) in self.velocity.iter_mut().zip(moves).enumerate() {
            let mass = bounds[node].max(MASS_KEPT * self.masses[node]);
            // A node that meets a stiff contact keeps its momentum. With its speed it would gain energy.
            *velocity = times((self.masses[node] / mass).min(1.0) * (1.0 - self.friction), *velocity);
            self.masses[node] = mass;
            // From rest, half a step keeps the kinetic energy in step with the potential one.
            let gain = times(STIFFNESS_OVER_MASS / mass * if *velocity == ORIGIN { 0.5 } else { 1.0 }, forces[node]);
            *velocity = plus(*velocity, 1.0, gain);
            *way = plus(*velocity, LOOK_AHEAD, gain);
            if dot(*way, *way) > self.strides[node].powi(2) {
                let share = self.strides[node] / point::length(*way);
                (*velocity, *way) = (times(share, *velocity), times(share, *way));
            }
        }
    }

    /// A move that the material cannot make is shortened, and ends the motion.
    fn advance(&mut self, balance: &mut Balance, x: &mut [f64], moves: &mut [Point]) -> Result<(), Failure> {
        (self.steps, self.retreats) = (self.steps + 1, (1.0 - RETREATS[1]) * self.retreats);
        let (start, is_shrunk) = (x.to_vec(), balance.least_area < SHRUNK);
        loop {
            x.iter_mut().zip(&start).zip(moves.as_flattened()).for_each(|((x, start), way)| *x = start + way);
            let upright = if is_shrunk { balance.structure.stays_upright(start.as_chunks().0, moves) } else { Ok(()) };
            match upright.and_then(|()| balance.residual(x, &mut self.f)) {
                Err(_) if self.retreats < RETREATS[0] => self.retreats += 1.0,
                end => return end.map(drop),
            }
            moves.iter_mut().for_each(|way| *way = times(0.5, *way));
            self.velocity.fill(ORIGIN);
            self.next_weighing = self.steps;
        }
    }
}
