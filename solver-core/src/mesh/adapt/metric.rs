//! The metric in which the wanted mesh has unit edges.
//!
//! ```text
//! M = c |H|  for the largest error (Lipnikov and Vassilevski 2003),    M = c det|H|^(-1/(4 + d)) |H|  for the L2 error
//! ```
//! c makes ∫ √det M the measure of the wanted number of regular cells, so h* = 1. Between the points of its mesh the
//! logarithm of M is linear.

use super::hessian::Hessian;
use super::quality::regular_measure;
use super::tensor::{self, Spectrum, Tensor, ZERO};
use super::triangulation::{Triangulation, present};
use crate::base::formula::Point;
use crate::base::monitor::Monitor;
use crate::base::parallel::generate;
use crate::base::point::minus;
use crate::base::stop::Failure;
use crate::linalg::csr::Csr;
use crate::mesh::simplex;

/// The bounds of the edges that are asked for, as shares of the domain's diameter.
const SIZES: [f64; 2] = [1e-6, 0.25];
/// Of an eigenvalue, relative to the largest in the mesh.
const LEAST_CURVATURE: f64 = 1e-24;
const MOST_GRADING_SWEEPS: usize = 30;
/// Grading leaves a metric that is too small by less than this factor.
const GRADING_SLACK: f64 = 1.15;

#[derive(Clone, Copy)]
pub(crate) struct Wishes {
    pub cells: usize,
    /// Whether the L2 error is to be least, and not the largest.
    pub is_for_mean: bool,
    /// How much longer the cells may get from one to the next.
    pub gradation: f64,
    /// The longest edge at a point over the shortest.
    pub max_aspect: f64,
    /// Smaller second derivatives are rounding or the error of the linear solve.
    pub noise: f64,
}

pub(crate) struct Metric<'a> {
    pub(super) mesh: &'a Triangulation,
    pub(super) cells: usize,
    /// Of the square root of M, at each point.
    logarithms: Vec<Tensor>,
}

/// A point of a mesh that is being changed.
#[derive(Clone, Copy, Default)]
pub(super) struct Node {
    pub place: Point,
    /// The square root of M, and its determinant.
    pub root: Tensor,
    pub density: f64,
    /// The cell of the metric's mesh that it lies in.
    pub home: u32,
    /// Whether nothing around it has changed since it could not be moved.
    pub is_settled: bool,
}

impl<'a> Metric<'a> {
    pub fn new(
        mesh: &'a Triangulation,
        hessian: &Hessian,
        wishes: Wishes,
        monitor: &dyn Monitor,
    ) -> Result<Self, Failure> {
        let (dimension, count) = (mesh.dimension, mesh.points.len());
        let mut spectra = curvatures(hessian, dimension, wishes);
        let [most, least] = SIZES.map(|share| (share * mesh.diameter()).powi(-2));
        let growth_for = |log_density: &(dyn Fn(usize) -> f64 + Sync)| {
            excess(mesh, &generate(count, log_density), wishes.cells).powf(-2.0 / dimension as f64)
        };
        let mut factor = growth_for(&|point| 0.5 * spectra[point].values[..dimension].iter().product::<f64>().ln());
        for _ in 0..3 {
            let bounded = |point: usize| spectra[point].values.map(|value| (factor * value).clamp(least, most));
            factor *= growth_for(&|point| 0.5 * bounded(point)[..dimension].iter().product::<f64>().ln());
        }
        for spectrum in &mut spectra {
            spectrum.values = spectrum.values.map(|value| (factor * value).clamp(least, most));
            spectrum.values[dimension..].fill(1.0);
        }
        let mut tensors = generate(count, |point| spectra[point].map(|value| value));
        drop(spectra);
        // Grading adds cells, and taking them back steepens the metric again.
        for _ in 0..3 {
            grade(mesh, &hessian.masses, &mut tensors, wishes.gradation, monitor)?;
            let growth = growth_for(&|point| 0.5 * tensor::determinant(&tensors[point]).ln());
            for rows in &mut tensors {
                rows[..dimension].as_flattened_mut().iter_mut().for_each(|entry| *entry *= growth);
            }
        }
        Ok(Self::of_tensors(mesh, &tensors, wishes.cells))
    }

    /// From a definite tensor at each point, of which only the ratios matter.
    pub(super) fn of_tensors(mesh: &'a Triangulation, tensors: &[Tensor], cells: usize) -> Self {
        let mut logarithms =
            generate(tensors.len(), |point| Spectrum::of(&tensors[point]).map(|value| 0.5 * value.ln()));
        let shift = excess(mesh, &logarithms.iter().map(tensor::trace).collect::<Vec<_>>(), cells).ln();
        for logarithm in &mut logarithms {
            (0..mesh.dimension).for_each(|axis| logarithm[axis][axis] -= shift / mesh.dimension as f64);
        }
        Self { mesh, cells, logarithms }
    }

    /// At a place in or near the cell `near`.
    pub(super) fn node(&self, place: Point, near: u32) -> Node {
        let (home, at) = self.mesh.locate(place, near as usize);
        let terms = present(self.mesh.cells[home]).zip(at);
        let logarithm = terms.fold(ZERO, |sum, (corner, share)| tensor::plus(&sum, share, &self.logarithms[corner]));
        let root = tensor::exponential(&logarithm, self.mesh.dimension);
        Node { place, root, density: tensor::determinant(&root), home: home as u32, is_settled: false }
    }
}

/// |H| with its safeguards and the weight of the norm, up to a factor. A field without curvature gets the identity.
fn curvatures(hessian: &Hessian, dimension: usize, wishes: Wishes) -> Vec<Spectrum> {
    let mut spectra = generate(hessian.tensors.len(), |point| Spectrum::of(&hessian.tensors[point]));
    let largest_of = |spectrum: &Spectrum| spectrum.values.iter().fold(0.0, |most, value| value.abs().max(most));
    let largest = spectra.iter().map(largest_of).fold(wishes.noise.max(f64::MIN_POSITIVE), f64::max);
    for spectrum in &mut spectra {
        let floor = wishes.noise.max(largest_of(spectrum) / wishes.max_aspect.powi(2));
        spectrum.values = spectrum.values.map(|value| (value.abs().max(floor) / largest).max(LEAST_CURVATURE));
        if wishes.is_for_mean {
            let weight = spectrum.values[..dimension].iter().product::<f64>().powf(-1.0 / (4 + dimension) as f64);
            spectrum.values = spectrum.values.map(|value| weight * value);
        }
    }
    spectra
}

/// ∫ √det M over the measure of so many regular cells, from ln √det M at the points.
fn excess(mesh: &Triangulation, log_densities: &[f64], cells: usize) -> f64 {
    let rule = simplex::rule(mesh.dimension);
    let of_cells = generate(mesh.cells.len(), |cell| {
        let density = |at| mesh.value(mesh.cells[cell], at, log_densities).exp();
        mesh.gradients(cell).measure * rule.iter().map(|&(at, weight)| weight * density(at)).sum::<f64>()
    });
    let unit_measure: f64 = rule.iter().map(|point| point.1).sum();
    of_cells.iter().sum::<f64>() / (unit_measure * cells as f64 * regular_measure(mesh.dimension))
}

/// Shrinks sizes until none is more than 1 + l ln(gradation) times that of a neighbour at the distance l in its metric.
fn grade(
    mesh: &Triangulation,
    neighbours: &Csr<f64>,
    tensors: &mut [Tensor],
    gradation: f64,
    monitor: &dyn Monitor,
) -> Result<(), Failure> {
    let (slope, mut has_changed) = (gradation.ln(), vec![true; tensors.len()]);
    for _ in 0..MOST_GRADING_SWEEPS {
        monitor.poll()?;
        let graded = generate(tensors.len(), |point| {
            let mut graded = None;
            for (other, _) in neighbours.row(point).filter(|&(other, _)| other != point && has_changed[other]) {
                let distance = tensor::along(&tensors[other], minus(mesh.points[point], mesh.points[other])).sqrt();
                let grown = tensor::scaled((1.0 + slope * distance).powi(-2), &tensors[other]);
                let own = graded.unwrap_or(tensors[point]);
                if !tensor::is_definite(&tensor::plus(&own, -GRADING_SLACK.recip(), &grown)) {
                    graded = Some(tensor::intersection(&own, &grown));
                }
            }
            graded
        });
        has_changed = graded.iter().map(Option::is_some).collect();
        tensors.iter_mut().zip(graded).for_each(|(own, graded)| *own = graded.unwrap_or(*own));
        if !has_changed.contains(&true) {
            break;
        }
    }
    Ok(())
}
