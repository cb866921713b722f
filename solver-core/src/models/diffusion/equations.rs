//! Linear elements with streamline upwinding (Brooks and Hughes 1982).
//!
//! ```text
//! ∫ k ∇u·∇v + ∫ (b·∇u + c u - f) (v + τ b·∇v) + ∮ h (u - ambient) v = ∮ g v
//! τ = l / (2 |b|) (coth P - 1/P),    P = |b| l / (2 k),    l = 2 |b| / Σ |b·∇λ|
//! ```
//! l is the cell's length along the flow, which is what counts in a stretched cell. Formulas are evaluated only inside
//! cells and faces, so a source may be infinite at a vertex.

use super::problem::{Material, Problem};
use super::settings::Condition;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Function, Point};
use crate::base::monitor::Monitor;
use crate::base::parallel::{BLOCK, for_chunks, generate, lock};
use crate::base::point::dot;
use crate::base::stop::Failure;
use crate::linalg::assemble::from_unordered_rows;
use crate::linalg::csr::Csr;
use crate::mesh::Corners;
use crate::mesh::adapt::triangulation::{Gradients, Incidence, Triangulation, present};
use crate::mesh::simplex::{self, Barycentric, Simplex};

/// What a cell or a face adds to the equations of its corners.
#[derive(Clone, Copy, Default)]
struct Local {
    matrix: [[f64; 4]; 4],
    load: [f64; 4],
    /// Whether it ties u to a level, and not only to its neighbours.
    anchors: bool,
}

/// For all points, also those whose values are given.
pub(super) struct Equations {
    pub matrix: Csr<f64>,
    pub load: Vec<f64>,
    pub given: Vec<Option<f64>>,
}

/// `entry(i)` for each i below `count`, or the first fault.
pub(super) fn tabulate<T: Clone + Default + Send>(
    count: usize,
    monitor: &dyn Monitor,
    entry: &(dyn Fn(usize) -> Result<T, Diagnostic> + Sync),
) -> Result<Vec<T>, Failure> {
    let (mut entries, faults) = (vec![T::default(); count], std::sync::Mutex::new(Vec::new()));
    for_chunks(&mut entries, BLOCK / 8, &|first, chunk| {
        let fill = |(index, slot): (usize, &mut T)| entry(index).map(|value| *slot = value);
        if let Some(Err(fault)) = (!monitor.is_cancelled()).then(|| (first..).zip(chunk).try_for_each(fill)) {
            lock(&faults).push((first, fault));
        }
    });
    monitor.poll()?;
    let first = lock(&faults).drain(..).min_by_key(|fault| fault.0);
    first.map_or(Ok(entries), |fault| Err(fault.1.into()))
}

/// The λ, the place and the weight of each point of the quadrature in a simplex of this measure.
pub(super) fn quadrature(
    mesh: &Triangulation,
    corners: Corners,
    measure: f64,
) -> impl Iterator<Item = (Barycentric, Point, f64)> {
    let dimension = present(corners).count() - 1;
    let scale = measure * [1.0, 1.0, 2.0, 6.0][dimension];
    simplex::rule(dimension).iter().map(move |&(at, weight)| (at, mesh.position(corners, at), scale * weight))
}

pub(super) fn facet_measure(mesh: &Triangulation, corners: Corners) -> f64 {
    Simplex::new(mesh.dimension - 1, false, |corner| mesh.points[corners[corner] as usize]).measure()
}

/// A coefficient with one function or none.
#[inline]
pub(super) fn scalar(functions: &[Function], place: Point) -> Result<f64, Diagnostic> {
    functions.first().map_or(Ok(0.0), |function| function.constant().map_or_else(|| function.at(place, 0.0), Ok))
}

impl Material {
    /// The mean k along each axis.
    pub fn conductivity(&self, mesh: &Triangulation, cell: usize) -> Result<Point, Diagnostic> {
        let mut mean = [0.0; 3];
        for (mean, function) in mean.iter_mut().zip(&self.diffusion) {
            if let Some(constant) = function.constant() {
                *mean = constant;
                continue;
            }
            for (_, [x, y, z], weight) in quadrature(mesh, mesh.cells[cell], 1.0) {
                match function.at([x, y, z], 0.0)? {
                    k if k > 0.0 => *mean += weight * k,
                    _ => return Err(function.fault_at([x, y, z, 0.0], "is not greater than 0")),
                }
            }
        }
        Ok(if self.diffusion.len() == 1 { [mean[0]; 3] } else { mean })
    }

    fn local(&self, mesh: &Triangulation, cell: usize) -> Result<Local, Diagnostic> {
        let (Gradients { measure, slopes }, k) = (mesh.gradients(cell), self.conductivity(mesh, cell)?);
        let through = |a: Point, b: Point| dot(k, [a[0] * b[0], a[1] * b[1], a[2] * b[2]]);
        let mut local = Local { matrix: slopes.map(|a| slopes.map(|b| measure * through(a, b))), ..Local::default() };
        let centre = mesh.position(mesh.cells[cell], simplex::centre(mesh.dimension));
        let flow = Function::vector_at(&self.velocity, centre, 0.0)?;
        let delay = upwinding(slopes.iter().map(|&slope| dot(flow, slope).abs()).sum(), flow, through(flow, flow));
        for (at, place, weight) in quadrature(mesh, mesh.cells[cell], measure) {
            let (flow, reaction) = (Function::vector_at(&self.velocity, place, 0.0)?, scalar(&self.reaction, place)?);
            let (source, carried) = (scalar(&self.source, place)?, slopes.map(|slope| dot(flow, slope)));
            for i in 0..4 {
                let test = weight * (at[i] + delay * carried[i]);
                local.load[i] += test * source;
                for j in 0..4 {
                    // Grouped so that the matrix is symmetric to the last bit without a flow.
                    local.matrix[i][j] +=
                        test * carried[j] + weight * reaction * ((at[i] + delay * carried[i]) * at[j]);
                }
            }
            local.anchors |= reaction != 0.0;
        }
        Ok(local)
    }
}

/// τ, from Σ |b·∇λ|, b and bᵀ k b.
fn upwinding(crossings: f64, flow: Point, diffusion: f64) -> f64 {
    if crossings == 0.0 || diffusion == 0.0 {
        return 0.0;
    }
    let peclet = dot(flow, flow) / diffusion * dot(flow, flow) / crossings;
    (if peclet < 1e-3 { peclet / 3.0 } else { peclet.tanh().recip() - peclet.recip() }) / crossings
}

impl Condition {
    /// h and h ambient + g, of a condition on the flux.
    pub fn exchange(&self, place @ [x, y, z]: Point) -> Result<[f64; 2], Diagnostic> {
        match self {
            Self::Dirichlet(_) => Ok([0.0; 2]),
            Self::Neumann(value) => Ok([0.0, value.at(place, 0.0)?]),
            Self::Robin { coefficient, ambient } => match coefficient.at(place, 0.0)? {
                h if h < 0.0 => Err(coefficient.fault_at([x, y, z, 0.0], "is negative")),
                h => Ok([h, h * ambient.at(place, 0.0)?]),
            },
        }
    }

    fn local(&self, mesh: &Triangulation, corners: Corners) -> Result<Local, Diagnostic> {
        let mut local = Local::default();
        for (at, place, weight) in quadrature(mesh, corners, facet_measure(mesh, corners)) {
            let [transfer, supply] = self.exchange(place)?;
            for i in 0..4 {
                local.load[i] += weight * supply * at[i];
                (0..4).for_each(|j| local.matrix[i][j] += weight * transfer * (at[i] * at[j]));
            }
            local.anchors |= transfer > 0.0;
        }
        Ok(local)
    }
}

impl Equations {
    pub fn assemble(problem: &Problem, mesh: &Triangulation, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let facets: Vec<_> =
            mesh.facets().filter_map(|mark| Some((mark.corners, problem.condition(mark.piece)?))).collect();
        let corners: Vec<Corners> = mesh.cells.iter().copied().chain(facets.iter().map(|facet| facet.0)).collect();
        let locals = tabulate(corners.len(), monitor, &|index| match index.checked_sub(mesh.cells.len()) {
            None => problem.materials[mesh.regions[index] as usize].local(mesh, index),
            Some(facet) => facets[facet].1.local(mesh, corners[index]),
        })?;
        let (count, given) = (mesh.points.len(), given_values(problem, mesh)?);
        if !locals.iter().any(|local| local.anchors) && given.iter().all(Option::is_none) {
            let cause = "nothing fixes the level of u. Give a `dirichlet` or a `robin` boundary, or a reaction; \
                         what the case does not name is insulated";
            return Err(Diagnostic::new("boundary", cause).into());
        }
        let (incidence, corners, locals) = (&Incidence::new(count, corners.iter().copied()), &corners, &locals);
        let rows_at = |point: usize| {
            let own = move |index: usize| present(corners[index]).position(|corner| corner == point).unwrap_or(0);
            incidence.at(point).map(move |index| (index, own(index)))
        };
        let matrix = from_unordered_rows((count, count), |point| {
            rows_at(point).flat_map(|(index, row)| present(corners[index]).zip(locals[index].matrix[row]))
        })?;
        let load = generate(count, |point| rows_at(point).map(|(index, row)| locals[index].load[row]).sum());
        Ok(Self { matrix, load, given })
    }
}

/// Where boundaries with different values meet, u is their mean.
fn given_values(problem: &Problem, mesh: &Triangulation) -> Result<Vec<Option<f64>>, Diagnostic> {
    let of_facets = mesh.facets().filter_map(|mark| Some((mark.corners, problem.condition_number(mark.piece)?)));
    let mut pairs: Vec<_> = of_facets.flat_map(|(corners, side)| present(corners).map(move |at| (at, side))).collect();
    pairs.sort_unstable();
    pairs.dedup();
    let mut sums = vec![(0.0, 0.0); mesh.points.len()];
    for (point, side) in pairs {
        if let Condition::Dirichlet(value) = &problem.conditions[side] {
            sums[point] = (sums[point].0 + value.at(mesh.points[point], 0.0)?, sums[point].1 + 1.0);
        }
    }
    Ok(sums.into_iter().map(|(sum, count)| (count > 0.0).then(|| sum / count)).collect())
}
