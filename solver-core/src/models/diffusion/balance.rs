//! What is made, used up and let through each boundary.
//!
//! The flux through a boundary with given values is the residual of its points' equations, which is far more accurate
//! than the gradient there. Only the shares of faces that meet at a point come from the gradient.

use super::equations::{facet_measure, quadrature, scalar, tabulate};
use super::problem::Problem;
use super::settings::Condition;
use super::solution::Solution;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Function, Point};
use crate::base::point::{self, dot};
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::mesh::Corners;
use crate::mesh::adapt::triangulation::{Gradients, has, present};

pub(super) const QUANTITIES: [&str; 6] =
    ["volume", "solution_mean", "source_total", "reaction_total", "compliance", "imbalance"];
pub(super) const OF_BOUNDARY: [&str; 4] = ["area", "mean", "flux", "convected"];
/// A greater imbalance gets a warning.
const DOUBTFUL: f64 = 0.01;
/// Where nothing flows, the imbalance is relative to this share of the terms that cancel.
const NEGLIGIBLE: f64 = 1e-9;

/// Of one face: its measure, ∫ u, and what leaves by diffusion and with the flow.
#[derive(Clone, Copy, Default)]
struct Passage {
    area: f64,
    content: f64,
    flux: f64,
    convected: f64,
}

pub(super) fn record(problem: &Problem, solution: &Solution, run: &mut Run) -> Result<(), Failure> {
    let Solution { mesh, u, .. } = solution;
    let of_cells = tabulate(mesh.cells.len(), run.monitor, &|cell| {
        let (material, mut sums) = (&problem.materials[mesh.regions[cell] as usize], [0.0; 6]);
        for (at, place, weight) in quadrature(mesh, mesh.cells[cell], mesh.gradients(cell).measure) {
            let (u, source) = (mesh.value(mesh.cells[cell], at, u), scalar(&material.source, place)?);
            let used = scalar(&material.reaction, place)? * u;
            let terms = [1.0, u, source, used, source * u, source.abs() + used.abs()];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight * term);
        }
        Ok(sums)
    })?;
    let [volume, content, made, used, compliance, turnover] =
        std::array::from_fn(|term| of_cells.iter().map(|sums| sums[term]).sum::<f64>());

    let facets: Vec<_> = mesh.facets().map(|mark| (mark.corners, mark.piece)).collect();
    let mut passages =
        tabulate(facets.len(), run.monitor, &|facet| passage(problem, solution, facets[facet].0, facets[facet].1))?;
    share_reactions(problem, solution, &facets, &mut passages);
    for (name, group) in &problem.reported {
        let own =
            facets.iter().zip(&passages).filter(|(facet, _)| mesh.pieces[facet.1 as usize].groups.contains(group));
        let [area, content, flux, convected] = own.fold([0.0; 4], |sum, (_, own)| {
            [sum[0] + own.area, sum[1] + own.content, sum[2] + own.flux, sum[3] + own.convected]
        });
        for (quantity, value) in OF_BOUNDARY.into_iter().zip([area, content / area, flux, convected]) {
            run.record(&format!("{name}.{quantity}"), value);
        }
    }
    let leaving: f64 = passages.iter().map(|own| own.flux + own.convected).sum();
    let exchanged: f64 = passages.iter().map(|own| own.flux.abs() + own.convected.abs()).sum();
    let imbalance =
        (made - used - leaving) / (0.5 * (turnover + exchanged) + NEGLIGIBLE * solution.magnitude + f64::MIN_POSITIVE);
    for (name, value) in QUANTITIES.into_iter().zip([volume, content / volume, made, used, compliance, imbalance]) {
        run.record(name, value);
    }
    let flows = problem.materials.iter().any(|material| !material.velocity.is_empty());
    if flows && imbalance.abs() > DOUBTFUL && solution.verdict().is_ok() {
        run.warn(format!(
            "The sources and the fluxes are out of balance by {:.1} %. The equation conserves u only if the velocity has \
             no divergence, and does not jump across an interface.",
            100.0 * imbalance.abs()
        ));
    }
    Ok(())
}

/// Where the values are given, the flux is that of the gradient.
fn passage(problem: &Problem, solution: &Solution, corners: Corners, piece: u32) -> Result<Passage, Diagnostic> {
    let Solution { mesh, u, .. } = solution;
    let (condition, area) = (problem.condition(piece), facet_measure(mesh, corners));
    let mut own = Passage { area, ..Passage::default() };
    for (at, place, weight) in quadrature(mesh, corners, area) {
        let [transfer, supply] = condition.map_or(Ok([0.0; 2]), |condition| condition.exchange(place))?;
        let u = mesh.value(corners, at, u);
        (own.content, own.flux) = (own.content + weight * u, own.flux + weight * (transfer * u - supply));
    }
    let sides: Vec<usize> = mesh.cells_with(corners).collect();
    for &cell in &sides {
        let (Gradients { slopes, .. }, material) =
            (mesh.gradients(cell), &problem.materials[mesh.regions[cell] as usize]);
        let opposite = present(mesh.cells[cell]).position(|corner| !has(corners, corner as u32)).unwrap_or(0);
        let normal = point::times(-1.0, point::unit(slopes[opposite]));
        if let Some(Condition::Dirichlet(_)) = condition {
            let (k, gradient) = (material.conductivity(mesh, cell)?, mesh.gradient(cell, &slopes, u));
            let conducted: Point = std::array::from_fn(|axis| k[axis] * gradient[axis]);
            own.flux -= area * dot(conducted, normal);
        }
        for (at, place, weight) in quadrature(mesh, corners, area).filter(|_| sides.len() == 1) {
            let flow = Function::vector_at(&material.velocity, place, 0.0)?;
            own.convected += weight * mesh.value(corners, at, u) * dot(flow, normal);
        }
    }
    Ok(own)
}

/// Adds to the faces with given values what their gradients leave of each point's reaction, by their areas.
fn share_reactions(problem: &Problem, solution: &Solution, facets: &[(Corners, u32)], passages: &mut [Passage]) {
    let is_fixed = |facet: &usize| matches!(problem.condition(facets[*facet].1), Some(Condition::Dirichlet(_)));
    let (mut rests, mut areas) = (solution.reactions.clone(), vec![0.0; solution.u.len()]);
    for facet in (0..facets.len()).filter(is_fixed) {
        for point in present(facets[facet].0) {
            rests[point] -= passages[facet].flux / solution.mesh.dimension as f64;
            areas[point] += passages[facet].area;
        }
    }
    for facet in (0..facets.len()).filter(is_fixed) {
        let density: f64 = present(facets[facet].0).map(|point| rests[point] / areas[point]).sum();
        passages[facet].flux += passages[facet].area * density;
    }
}
