//! The rate of strain as a matrix S, whose transpose turns stresses into forces.
//!
//! ```text
//! ∫ τ:D(v) = Σ_samples w τ (S v),      S u = ∂u/∂x at centres,   ∂u/∂y + ∂v/∂x on edges
//! ```
//! A sample exists only if all its faces are in the liquid. The surface is then free of traction, and a rigid
//! rotation meets no force (Batty and Bridson 2008). Where levels meet, each quarter of a cell has its own sample.

use super::settings::Problem;
use super::wet::{Role, Wet};
use crate::base::parallel::{BLOCK, generate};
use crate::base::stop::Failure;
use crate::discretize::octree::staggered::Slope;
use crate::discretize::octree::{NONE, Octree, sign_of};
use crate::linalg::assemble::{from_rows, transpose};
use crate::linalg::csr::Csr;

/// The two axes of each component of a symmetric tensor, in VTK's order.
pub(super) const COMPONENTS: [[usize; 2]; 6] = [[0, 0], [1, 1], [2, 2], [0, 1], [1, 2], [0, 2]];

#[derive(Clone, Copy)]
pub(super) struct Sample {
    /// The wet cells that it serves, and then `NONE`.
    cells: [u32; 4],
    pub component: usize,
    /// The corner of the first cell at which its edge begins.
    corner: usize,
    pub volume: f64,
}

pub(super) struct Strain {
    pub samples: Vec<Sample>,
    /// From all faces.
    pub matrix: Csr<f64>,
    pub transposed: Csr<f64>,
    /// What moving walls add to each sample.
    of_walls: Vec<f64>,
}

impl Sample {
    /// Its stress over the viscosity and its rate.
    pub fn factor(&self) -> f64 {
        if self.component < 3 { 2.0 } else { 1.0 }
    }

    fn cells(&self) -> impl Iterator<Item = usize> {
        self.cells.iter().take_while(|&&cell| cell != NONE).map(|&cell| cell as usize)
    }

    /// The mean of a field at the vertices of its cell or its edge.
    pub fn mean(&self, tree: &Octree, value: impl Fn(usize) -> f64) -> f64 {
        let (corners, [a, b]) = (tree.vertices.corners[self.cells[0] as usize], COMPONENTS[self.component]);
        let along =
            if a == b { &corners[..] } else { &[corners[self.corner], corners[self.corner | 1 << (3 - a - b)]] };
        along.iter().map(|&vertex| value(vertex as usize)).sum::<f64>() / along.len() as f64
    }
}

struct Sampler<'a> {
    problem: &'a Problem,
    tree: &'a Octree,
    wet: &'a Wet,
    time: f64,
}

impl Sampler<'_> {
    /// Fills `terms` with faces and their weights, and returns the walls' part. `None` if the sample does not exist.
    fn terms(&self, sample: &Sample, terms: &mut Vec<(usize, f64)>) -> Option<f64> {
        let (tree, cell, [a, b]) = (self.tree, sample.cells[0] as usize, COMPONENTS[sample.component]);
        let add = |terms: &mut Vec<(usize, f64)>, cell: usize, axis: usize, side: usize, weight: f64| {
            let faces = tree.faces_of(cell, axis, side);
            let share = weight / faces.len() as f64;
            terms.extend(faces.map(|face| (face, share)));
        };
        terms.clear();
        let width = tree.cells[cell].width();
        if a == b {
            (0..2).for_each(|side| add(terms, cell, a, side, sign_of(side) / width));
            return Some(0.0);
        }
        let slopes = [[a, b], [b, a]].map(|[axis, towards]| Slope::to_corner(cell, sample.corner, axis, towards));
        let meets_wall = |slope: &Slope| tree.neighbours[cell][slope.towards][slope.end] == NONE;
        let mut of_walls = 0.0;
        for slope in slopes {
            let known = terms.len();
            if meets_wall(&slope) {
                let weight = 2.0 * sign_of(slope.end) / width;
                of_walls += weight * self.wet.wall(self.problem, tree, slope, self.time)?;
                add(terms, cell, slope.axis, slope.side, -weight);
                continue;
            }
            tree.slope_terms(slope, |cell, side, weight| add(terms, cell, slope.axis, side, weight));
            if terms[known..].iter().any(|&(face, _)| self.wet.faces[face].role == Role::Dry) {
                // At a contact line the wall still brakes the liquid.
                slopes.iter().any(meets_wall).then(|| terms.truncate(known))?;
            }
        }
        Some(of_walls)
    }

    /// The sample for a quarter of a cell, unless another cell has one that serves it.
    fn on_edge(&self, cell: u32, component: usize, corner: usize) -> Option<Sample> {
        let (tree, [a, b]) = (self.tree, COMPONENTS[component]);
        let around = tree.vertices.around[tree.vertices.corners[cell as usize][corner] as usize];
        let four = [0, 1 << a, 1 << b, 1 << a | 1 << b].map(|corner| around[corner]);
        let volume = tree.volume(cell as usize);
        if four.iter().any(|&other| other == NONE || tree.level(other) != tree.level(cell)) {
            return Some(Sample { cells: [cell, NONE, NONE, NONE], component, corner, volume: 0.25 * volume });
        }
        let mut cells = [NONE; 4];
        cells
            .iter_mut()
            .zip(four.into_iter().filter(|&other| self.wet.holds(other)))
            .for_each(|(slot, cell)| *slot = cell);
        let first = [0, 1 << a, 1 << b, 1 << a | 1 << b].into_iter().find(|&corner| self.wet.holds(around[corner]));
        (first == Some(corner)).then_some(Sample { cells, component, corner, volume })
    }
}

impl Strain {
    pub fn new(problem: &Problem, tree: &Octree, wet: &Wet, time: f64) -> Result<Self, Failure> {
        let (sampler, mut samples, mut of_walls, mut terms) =
            (Sampler { problem, tree, wet, time }, Vec::new(), Vec::new(), Vec::new());
        for &cell in &wet.cells {
            for (component, [a, b]) in
                COMPONENTS.into_iter().enumerate().filter(|pair| pair.1[1] < tree.extent.dimensions)
            {
                if a == b {
                    samples.push(Sample {
                        cells: [cell, NONE, NONE, NONE],
                        component,
                        corner: 0,
                        volume: tree.volume(cell as usize),
                    });
                    of_walls.push(0.0);
                    continue;
                }
                for sample in [0, 1 << a, 1 << b, 1 << a | 1 << b]
                    .into_iter()
                    .filter_map(|corner| sampler.on_edge(cell, component, corner))
                {
                    let of_wall = if sample.cells[2] == NONE { sampler.terms(&sample, &mut terms) } else { Some(0.0) };
                    samples.extend(of_wall.map(|_| sample));
                    of_walls.extend(of_wall);
                }
            }
        }
        let matrix = from_rows((samples.len(), wet.faces.len()), BLOCK / 2, Vec::new, |terms, row, writer| {
            sampler.terms(&samples[row], terms);
            writer.push_unordered(terms);
        })?;
        Ok(Self { transposed: transpose(&matrix), samples, matrix, of_walls })
    }

    pub fn rates(&self, velocity: &[f64]) -> Vec<f64> {
        generate(self.samples.len(), |sample| self.of_walls[sample] + self.matrix.row_times(sample, velocity))
    }

    /// 2 D:D at each sample: its own part, and the mean of the other components over its cells.
    pub fn intensities(&self, rates: &[f64], cells: usize) -> Vec<f64> {
        let (mut parts, own) =
            (vec![[0.0; 6]; cells], |number: usize| self.samples[number].factor() * rates[number].powi(2));
        for (number, sample) in self.samples.iter().enumerate() {
            let share = if sample.component < 3 { 1.0 } else { 0.25 };
            sample.cells().for_each(|cell| parts[cell][sample.component] += share * own(number));
        }
        generate(self.samples.len(), |number| {
            let sample = &self.samples[number];
            let others = |cell: usize| parts[cell].iter().sum::<f64>() - parts[cell][sample.component];
            own(number) + sample.cells().map(others).sum::<f64>().max(0.0) / sample.cells().count() as f64
        })
    }
}
