//! Fast marching along the edges of an octree (Sethian 1996).
//!
//! ```text
//! Σ_axes max((d - d_axis) / h_axis, 0)² = 1
//! ```

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::base::parallel::generate;
use crate::discretize::octree::vertices::Vertices;
use crate::discretize::octree::{NONE, Octree};

/// What the settled neighbours of a vertex give it.
#[inline]
fn arrival(vertices: &Vertices, settled: &[f64], vertex: usize) -> f64 {
    let mut upwind = [(f64::INFINITY, 1.0); 3];
    for (nearest, links) in upwind.iter_mut().zip(&vertices.links[vertex]) {
        for link in links.iter().filter(|link| link.vertex != NONE) {
            let (known, length) = (settled[link.vertex as usize], f64::from(link.length));
            if known + length < nearest.0 + nearest.1 {
                *nearest = (known, length);
            }
        }
    }
    for (first, second) in [(0, 1), (1, 2), (0, 1)] {
        if upwind[second].0 < upwind[first].0 {
            upwind.swap(first, second);
        }
    }
    let (mut distance, [mut a, mut b, mut c]) = (f64::INFINITY, [0.0, 0.0, -1.0]);
    for (known, length) in upwind {
        if known >= distance {
            break;
        }
        let weight = (length * length).recip();
        (a, b, c) = (a + weight, b + weight * known, c + weight * known * known);
        distance = (b + (b * b - a * c).max(0.0).sqrt()) / a;
    }
    distance
}

/// Fills in the distances that are infinite. Those that no surface can be reached from get the size of the box.
pub(super) fn march(tree: &Octree, distances: &mut [f64]) {
    let vertices = &tree.vertices;
    let is_open = |distances: &[f64], vertex: usize| distances[vertex] == f64::INFINITY;
    let mut trials = generate(distances.len(), |vertex| {
        if is_open(distances, vertex) { arrival(vertices, distances, vertex) } else { f64::INFINITY }
    });
    // Positive numbers sort as their bits do, and single precision is enough to choose the next vertex.
    let entry = |distance: f64, vertex: usize| Reverse(u64::from((distance as f32).to_bits()) << 32 | vertex as u64);
    let reached = trials.iter().enumerate().filter(|pair| pair.1.is_finite());
    let mut front: BinaryHeap<_> = reached.map(|(vertex, &distance)| entry(distance, vertex)).collect();
    while let Some(Reverse(nearest)) = front.pop() {
        let vertex = nearest as u32 as usize;
        if !is_open(distances, vertex) {
            continue;
        }
        distances[vertex] = trials[vertex];
        for next in vertices.linked(vertex).filter(|&next| is_open(distances, next)) {
            let distance = arrival(vertices, distances, next);
            if distance < trials[next] {
                trials[next] = distance;
                front.push(entry(distance, next));
            }
        }
    }
    let far = f64::from(tree.extent.cells.iter().sum::<i32>()) + 16.0;
    distances.iter_mut().for_each(|distance| *distance = distance.min(far));
}
