//! How much of a Newton step each cell takes.
//!
//! Fractional flows have a bend, and kinks where a phase stops moving, so full steps can swing for ever. A cell's
//! saturations change by a limited amount, a large change is turned back by at most a half, and a phase that moves
//! first stops just short of its critical saturation. If the iteration as a whole swings, all changes shrink.

use super::fluid::{GAS, OIL, WATER};
use super::medium::Medium;
use crate::base::parallel::for_chunks;
use crate::linalg::block_csr::dot;

/// Errors that come back to within this share after two iterations, but not after one, are swinging.
const SWING: f64 = 0.2;
const DAMPING_PER_SWING: f64 = 0.1;
const LEAST_DAMPING: f64 = 0.5;
/// As a share of the largest change that is allowed.
const LARGE_CHANGE: f64 = 0.2;
/// How far above its critical saturation a phase stops.
const SHORT_OF_CRITICAL: f64 = 1e-3;
/// The most that a liquid which does not move loses at once. It can only shrink.
const BELOW_CRITICAL: f64 = 0.01;
const CELLS_IN_TASK: usize = 1024;

#[derive(Default)]
pub(super) struct Damping {
    /// The largest error in a cell at each iteration.
    errors: Vec<f64>,
    swings: usize,
    /// For each cell: the last change of its saturations, and the share of Newton's that it was.
    moves: Vec<([f64; 3], f64)>,
}

fn largest_of(change: [f64; 3]) -> f64 {
    change.iter().fold(0.0, |largest, change| change.abs().max(largest))
}

impl Damping {
    pub fn note_error(&mut self, error: f64) {
        if let [.., before_last, last] = self.errors[..] {
            self.swings +=
                usize::from((error - before_last).abs() < SWING * error && (error - last).abs() > SWING * error);
        }
        self.errors.push(error);
    }

    /// Whether the cell took less than Newton's last step.
    pub fn held_back(&self, cell: usize) -> bool {
        self.moves.get(cell).is_some_and(|last| last.1 < 1.0)
    }

    /// Adds δ to the cells' unknowns. No saturation changes by more than `largest`.
    pub fn update(&mut self, medium: &Medium, ceilings: &[f64], largest: f64, x: &mut [f64], delta: &[f64]) {
        let (size, overall) =
            (medium.components.len(), (1.0 - DAMPING_PER_SWING * self.swings as f64).max(LEAST_DAMPING));
        let change_in = |cell: usize| medium.unknowns(delta, cell).map(|change| overall * change);
        self.moves.resize(medium.cells.len(), Default::default());
        for_chunks(&mut self.moves, CELLS_IN_TASK, &|first, moves| {
            for (cell, (last, share)) in (first..).zip(moves) {
                let ([_, water, gas], [_, of_water, of_gas]) = (medium.unknowns(x, cell), change_in(cell));
                let (gas, of_gas) = if gas.is_sign_positive() { (gas, of_gas) } else { (0.0, 0.0) };
                let (saturations, wanted) = ([1.0 - water - gas, water, gas], [-of_water - of_gas, of_water, of_gas]);
                let turns_back = dot(last, &wanted) < 0.0 && largest_of(*last) > LARGE_CHANGE * largest;
                *share = (if turns_back { 0.5 * largest_of(*last) } else { largest } / largest_of(wanted)).min(1.0);
                for phase in [OIL, WATER, GAS] {
                    let room = saturations[phase] - medium.curves(cell).critical[phase] - SHORT_OF_CRITICAL;
                    if room > SHORT_OF_CRITICAL && -wanted[phase] > room + SHORT_OF_CRITICAL {
                        *share = share.min(room / -wanted[phase]);
                    } else if room <= SHORT_OF_CRITICAL && -wanted[phase] > BELOW_CRITICAL && phase != GAS {
                        *share = share.min(BELOW_CRITICAL / -wanted[phase]);
                    }
                }
                *last = wanted.map(|change| *share * change);
            }
        });
        for_chunks(&mut x[..size * medium.cells.len()], CELLS_IN_TASK * size, &|first, x| {
            for (cell, own) in (first / size..).zip(x.chunks_exact_mut(size)) {
                let ([pressure, water, gas], share) = (change_in(cell), self.moves[cell].1);
                let change = [pressure, share * water, share * gas];
                medium.set_unknowns(own, medium.stepped(cell, medium.unknowns(own, 0), change, ceilings[cell]));
            }
        });
    }
}
