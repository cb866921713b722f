//! The conformation A of an Oldroyd-B liquid, at the vertices (Nikitin, Vassilevski and Yanbarisov 2021).
//!
//! ```text
//! ∂A/∂t + u·∇A = L A + A Lᵀ - (A - I)/λ,      L_ij = ∂u_i/∂x_j
//! ```
//! A step is half of the right-hand side, transport, and the other half (Strang 1968). Stretching is A ← F A Fᵀ with
//! F ≈ exp(L Δt), and relaxation is exact, so A stays positive definite at any Weissenberg number.
//!
//! Shear feeds wiggles of A from vertex to vertex, which the cells' forces do not see. A fourth difference,
//! -ε Σ δ²ᵀ δ² A with ε = c |D| √(tr A), takes them out.

use super::fluid::Polymer;
use super::state::{Liquid, Step};
use super::strain::{COMPONENTS, Strain};
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point::{self, IDENTITY};
use crate::discretize::level_set::transport::Paths;
use crate::discretize::octree::interpolation::Cubic;
use crate::discretize::octree::staggered::{Slope, Velocity};

/// In the order of [`COMPONENTS`].
pub(super) type Tensor = [f64; 6];
type Matrix = [Point; 3];

pub(super) const RELAXED: Tensor = [1.0, 1.0, 1.0, 0.0, 0.0, 0.0];
/// A and L are extended into the air up to this φ.
const EXTENDED: f64 = 4.5;
/// c, and the largest ε Δt, which leaves no wiggle reversed.
const SMOOTHING: f64 = 0.07;
const LARGEST_SMOOTHING: f64 = 0.02;

fn trace(tensor: Tensor) -> f64 {
    tensor[0] + tensor[1] + tensor[2]
}

fn rows([xx, yy, zz, xy, yz, xz]: Tensor) -> Matrix {
    [[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]
}

fn is_positive_definite(tensor: Tensor) -> bool {
    let [a, b, c] = rows(tensor);
    a[0] > 0.0 && a[0] * b[1] > a[1] * a[1] && point::dot(a, point::cross(b, c)) > 0.0
}

impl Polymer {
    fn evolve(self, tensor: Tensor, gradient: Matrix, time: f64) -> Tensor {
        let kept = (-0.5 * time / self.relaxation_time).exp();
        let relax = |tensor: Tensor| std::array::from_fn(|k| RELAXED[k] + kept * (tensor[k] - RELAXED[k]));
        let deformation = [0, 1, 2].map(|i| {
            let squared = point::weighted(gradient[i].into_iter().zip(gradient));
            point::plus(point::plus(IDENTITY[i], time, gradient[i]), 0.5 * time * time, squared)
        });
        let before = rows(relax(tensor));
        relax(COMPONENTS.map(|[i, j]| point::dot(deformation[i], point::apply(&before, deformation[j]))))
    }
}

impl Liquid<'_> {
    /// L at a vertex, from the wet cells around it.
    fn velocity_gradient(&self, velocity: &Velocity, vertex: usize, time: f64) -> Option<Matrix> {
        let (tree, mut sum, mut count) = (&self.tree, [[0.0; 3]; 3], 0.0_f64);
        let walls = |slope| self.wet.wall(self.problem, tree, slope, time);
        for (cell, corner) in tree.vertices.cells_around(vertex).filter(|&(cell, _)| self.wet.holds(cell as u32)) {
            count += 1.0;
            for (axis, row) in sum.iter_mut().enumerate().take(tree.extent.dimensions) {
                row[axis] += velocity.stretch(cell, axis);
                tree.along(axis).for_each(|towards| {
                    row[towards] += velocity.slope(Slope::to_corner(cell, corner, axis, towards), &walls)
                });
            }
        }
        (count > 0.0).then(|| sum.map(|row| point::times(count.recip(), row)))
    }

    fn without_wiggles(&self, gradients: &[Option<Matrix>], step: f64) -> Vec<Tensor> {
        let (links, tensors) = (&self.tree.vertices.links, &self.conformation);
        let bends = generate(tensors.len(), |vertex| {
            let Some(l) = gradients[vertex] else { return [[0.0; 6]; 3] };
            let rate = COMPONENTS.iter().map(|&[a, b]| (l[a][b] + l[b][a]).powi(2)).sum::<f64>().sqrt();
            let share = (SMOOTHING * rate * trace(tensors[vertex]).sqrt() * step).min(LARGEST_SMOOTHING);
            links[vertex].map(|[low, high]| {
                let is_liquid = |other: u32| gradients.get(other as usize).is_some_and(Option::is_some);
                let is_even = low.length == high.length
                    && low.vertex != high.vertex
                    && is_liquid(low.vertex)
                    && is_liquid(high.vertex);
                let bend = |k: usize| {
                    tensors[low.vertex as usize][k] - 2.0 * tensors[vertex][k] + tensors[high.vertex as usize][k]
                };
                std::array::from_fn(|k| if is_even { share * bend(k) } else { 0.0 })
            })
        });
        generate(tensors.len(), |vertex| {
            let mut tensor = tensors[vertex];
            for (axis, side) in self.tree.sides() {
                let beside = bends.get(links[vertex][axis][side].vertex as usize).map_or([0.0; 6], |bends| bends[axis]);
                (0..6).for_each(|k| tensor[k] -= beside[k] - bends[vertex][axis][k]);
            }
            if is_positive_definite(tensor) { tensor } else { tensors[vertex] }
        })
    }

    /// A after one step. `halfway` is the velocity in its middle; the surface is still that of its start.
    pub fn carry_polymer(&self, polymer: Polymer, halfway: &Velocity, paths: Paths, step: &Step) -> Vec<Tensor> {
        let (tree, half) = (&self.tree, 0.5 * step.length);
        let gradients =
            generate(self.levels.len(), |vertex| self.velocity_gradient(halfway, vertex, step.start + half));
        let smoothed = self.without_wiggles(&gradients, step.length);
        let mut known = generate(gradients.len(), |vertex| {
            gradients[vertex].map(|gradient| (polymer.evolve(smoothed[vertex], gradient, half), gradient))
        });
        let mut waiting: Vec<usize> =
            (0..known.len()).filter(|&vertex| known[vertex].is_none() && self.levels[vertex] < EXTENDED).collect();
        loop {
            let found = generate(waiting.len(), |number| {
                let sources = || tree.vertices.linked(waiting[number]).filter_map(|other| known[other].as_ref());
                let share = Some(sources().count()).filter(|&count| count > 0).map(|count| (count as f64).recip())?;
                let tensor = std::array::from_fn(|k| share * sources().map(|source| source.0[k]).sum::<f64>());
                Some((tensor, [0, 1, 2].map(|row| point::weighted(sources().map(|source| (share, source.1[row]))))))
            });
            waiting.iter().zip(found).for_each(|(&vertex, found)| known[vertex] = found);
            let before = waiting.len();
            waiting.retain(|&vertex| known[vertex].is_none());
            if waiting.len() == before {
                break;
            }
        }

        let values: [Vec<f64>; 6] =
            std::array::from_fn(|k| known.iter().map(|known| known.map_or(RELAXED[k], |known| known.0[k])).collect());
        let cubics = values.each_ref().map(|values| Cubic::new(tree, values));
        generate(known.len(), |vertex| {
            let Some((own, gradient)) = known[vertex] else { return RELAXED };
            let carried = paths.of_vertex(vertex, -1.0).map_or(own, |from| {
                let cubic = std::array::from_fn(|k| tree.limited(cubics[k].at(&from), &values[k], &from));
                if is_positive_definite(cubic) {
                    cubic
                } else {
                    values.each_ref().map(|values| tree.linear(values, &from))
                }
            });
            polymer.evolve(carried, gradient, half)
        })
    }

    /// The mean second difference of tr A over tr A in the liquid. It is small where the cells resolve the stress.
    pub fn stress_roughness(&self) -> f64 {
        let traces: Vec<f64> = self.conformation.iter().copied().map(trace).collect();
        let of_cell = |&cell: &u32| {
            let (vertex, width) = (cell as usize, self.tree.cells[cell as usize].width());
            traces
                .get(vertex)
                .map_or(0.0, |trace| point::length(self.tree.vertices.bends(vertex, &traces)) * width * width / trace)
        };
        self.wet.cells.iter().map(of_cell).sum::<f64>() / self.wet.cells.len().max(1) as f64
    }

    /// For each sample: the polymer's stress, and the viscosity that it has over this step. Empty without a polymer.
    pub fn elastic_stresses(&self, strain: &Strain, step: &Step) -> Vec<(f64, f64)> {
        let Some(Polymer { modulus, relaxation_time }) = self.problem.fluid.polymer else { return Vec::new() };
        let viscosity = modulus / (step.weights[0] + relaxation_time.recip());
        generate(strain.samples.len(), |number| {
            let (sample, tensors) = (&strain.samples[number], &self.conformation);
            let (k, [a, b]) = (sample.component, COMPONENTS[sample.component]);
            let stress = modulus * sample.mean(&self.tree, |vertex| tensors[vertex][k] - RELAXED[k]);
            (stress, viscosity * sample.mean(&self.tree, |vertex| 0.5 * (tensors[vertex][a] + tensors[vertex][b])))
        })
    }
}
