//! The three sweeps of the predictor-corrector scheme (Chang 1986, equations 3.1 to 3.3).
//!
//! ```text
//! (1 - a δ_r²)(1 - a δ_θ²)(1 - a δ_φ²) x = b,    x = 0 on the wall
//! ```
//! The ghost cells across the origin and the poles have no weight, so the first two factors are tridiagonal.
//! The third is cyclic.

use super::grid::{EAST, Grid, INNER, NORTH, Ring, Vector, plus, times};
use super::transform::for_pieces;
use crate::base::parallel::{vectorised, with_scratch};
use crate::linalg::vector::block_add_scaled;

/// In place, for each component.
pub(super) fn solve(grid: &Grid, a: f64, values: &mut [Vector]) {
    let [_, rings, count] = grid.cells;
    tridiagonal(grid.rings.iter().step_by(rings), INNER, a, values);
    for_pieces(values, rings * count, &|i, shell| {
        let rings = &grid.rings[i * rings..][..rings];
        tridiagonal(rings.iter(), NORTH, a, shell);
        for (ring, row) in rings.iter().zip(shell.chunks_mut(count)) {
            cyclic(a * ring.links[EAST] / ring.volume, row);
        }
    });
}

/// Many lines at once: `values` has one layer for each of `rings`, whose sides `lower` and the next link the layers.
fn tridiagonal<'a>(rings: impl ExactSizeIterator<Item = &'a Ring>, lower: usize, a: f64, values: &mut [Vector]) {
    let (layers, values) = (rings.len(), values.as_flattened_mut());
    let width = values.len() / layers;
    with_scratch(layers, |multipliers| {
        vectorised!({
            let mut carried = 0.0;
            for (n, ring) in rings.enumerate() {
                let [below, above] = [lower, lower + 1].map(|side| a * ring.links[side] / ring.volume);
                // The last link leads to the wall's ghost, which holds minus the value, or it is zero.
                let diagonal = 1.0 + below + if n + 1 == layers { 2.0 * above } else { above };
                let inverse = (diagonal - below * carried).recip();
                let (done, rest) = values.split_at_mut(n * width);
                block_add_scaled(&mut rest[..width], below, &done[done.len().saturating_sub(width)..]);
                rest[..width].iter_mut().for_each(|value| *value *= inverse);
                carried = above * inverse;
                multipliers[n] = carried;
            }
            for n in (1..layers).rev() {
                let (layer, done) = values[(n - 1) * width..].split_at_mut(width);
                block_add_scaled(layer, multipliers[n - 1], done);
            }
        });
    });
}

/// With the shift S, 1 + 2c - c S - c S⁻¹ = (1 - ρ S)(1 - ρ S⁻¹) / (1 - ρ)², and each factor is a recursion round the ring.
fn cyclic(c: f64, row: &mut [Vector]) {
    let ratio = 2.0 * c / (1.0 + 2.0 * c + (1.0 + 4.0 * c).sqrt());
    let all_turns = (1.0 - ratio.powi(row.len() as i32)).recip();
    let next = |before: Vector, value: &Vector| plus(times(1.0 - ratio, *value), ratio, before);
    for _ in 0..2 {
        let mut before = times(all_turns, row.iter().fold([0.0; 3], next));
        for value in row.iter_mut() {
            before = next(before, value);
            *value = before;
        }
        row.reverse();
    }
}
