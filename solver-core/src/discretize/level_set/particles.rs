//! Marker particles that repair φ where transport has worn it away (Enright, Fedkiw, Ferziger and Mitchell 2002).
//!
//! ```text
//! φ_p(x) = s (r - |x - x_p|),    φ⁺ = max(φ, φ_p),    φ⁻ = min(φ, φ_p),    φ ← whichever is nearer to zero
//! ```
//! A particle of sign s has escaped if it lies on the wrong side by more than its radius r. Particles age at random
//! and are replaced one by one, as in Nikitin, Olshanskii, Terekhov and Vassilevski.

use super::transport::Paths;
use super::{at_centre, cut_cells};
use crate::base::formula::Point;
use crate::base::parallel::{BLOCK, for_chunks, generate};
use crate::base::point;
use crate::discretize::octree::interpolation::{Cubic, Place};
use crate::discretize::octree::{Octree, bit};
use crate::linalg::vector::pseudorandom;

/// x, y, z, the radius with the particle's sign, and the age.
pub(crate) type Particle = [f64; 5];
const RADIUS: usize = 3;
const AGE: usize = 4;

const RADII: [f64; 2] = [0.15, 0.65];
const CHANCE_OF_AGEING: f64 = 0.75;
const OLDEST: f64 = 60.0;

fn position(particle: &Particle) -> Point {
    [particle[0], particle[1], particle[2]]
}

pub(crate) fn carry(particles: &mut [Particle], paths: Paths) {
    let Paths { tree, velocities, step, parts } = paths;
    for_chunks(particles, BLOCK, &|_, particles| {
        for particle in particles {
            let from = position(particle);
            let speed = tree.place(from).map_or(point::ORIGIN, |place| tree.linear_vector(velocities, &place));
            particle[..3].copy_from_slice(&tree.follow(velocities, from, speed, step, parts));
        }
    });
}

/// The places of the particles that have escaped, with their radii.
pub(crate) fn escaped(particles: &[Particle], tree: &Octree, levels: &[f64]) -> Vec<(Place, f64)> {
    let if_escaped = |particle: &Particle| {
        let (place, radius) = (tree.place(position(particle)).filter(|place| !place.is_moved)?, particle[RADIUS]);
        (tree.linear(levels, &place) / radius < -1.0).then_some((place, radius))
    };
    let are_escaped = generate(particles.len(), |number| if_escaped(&particles[number]).is_some());
    particles.iter().zip(are_escaped).filter(|pair| pair.1).filter_map(|pair| if_escaped(pair.0)).collect()
}

pub(crate) fn repair(particles: &[Particle], tree: &Octree, levels: &mut [f64]) {
    let (mut raised, mut lowered) = (levels.to_vec(), levels.to_vec());
    for (place, radius) in escaped(particles, tree, levels) {
        let (cell, width) = (place.cell as usize, tree.cells[place.cell as usize].width());
        for (corner, &vertex) in tree.vertices.corners[cell][..tree.extent.corners()].iter().enumerate() {
            let distance = width * point::length([0, 1, 2].map(|axis| place.at[axis] - bit(corner, axis) as f64));
            match vertex as usize {
                vertex if radius > 0.0 => raised[vertex] = raised[vertex].max(radius - distance),
                vertex => lowered[vertex] = lowered[vertex].min(radius + distance),
            }
        }
    }
    for ((level, raised), lowered) in levels.iter_mut().zip(raised).zip(lowered) {
        *level = if raised.abs() <= lowered.abs() { raised } else { lowered };
    }
}

/// Retires old particles, fits the radii of the others to φ, and fills each cut cell up to `each`.
pub(crate) fn reseed(particles: &mut Vec<Particle>, tree: &Octree, levels: &[f64], each: usize, step: u64) {
    let random = |number: usize, draw: usize| pseudorandom(((step as usize) << 40) + 8 * number + draw);
    let fitted = |sign: f64, level: f64| sign * (sign * level).clamp(RADII[0], RADII[1]);
    let cubic = Cubic::new(tree, levels);
    let kept = generate(particles.len(), |number| {
        let mut particle = particles[number];
        let place = tree.place(position(&particle)).filter(|place| !place.is_moved)?;
        let (sign, level) = (particle[RADIUS].signum(), cubic.at(&place));
        particle[RADIUS] = fitted(sign, level);
        particle[AGE] += f64::from(u8::from(random(number, 0) < CHANCE_OF_AGEING));
        // One on the wrong side is the only memory of what was lost, and one that is far on its own has no use.
        (sign * level < 0.0 || (particle[AGE] < OLDEST && sign * level < 2.0)).then_some((particle, place.cell))
    });
    let mut counts = vec![0; tree.cells.len()];
    particles.clear();
    for (particle, cell) in kept.into_iter().flatten() {
        counts[cell as usize] += 1;
        particles.push(particle);
    }
    for cell in cut_cells(tree, levels) {
        let corner = tree.cells[cell as usize].corner.map(f64::from);
        for _ in counts[cell as usize]..each {
            let (number, dimensions) = (particles.len(), tree.extent.dimensions);
            let at = [0, 1, 2].map(|axis| if axis < dimensions { random(number, 1 + axis) } else { 0.0 });
            let level = cubic.at(&Place { cell, is_moved: false, at });
            let sign =
                if level == 0.0 { at_centre(&tree.vertices.at_corners(cell as usize, levels)) } else { level }.signum();
            let ([x, y, z], age) = (
                point::plus(corner, tree.cells[cell as usize].width(), at),
                (0.5 * OLDEST * random(number, 4)).floor(),
            );
            particles.push([x, y, z, fitted(sign, level), age]);
        }
    }
}
