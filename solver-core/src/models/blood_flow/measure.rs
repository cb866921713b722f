//! The integrals of a solution over the boundary and the cells, and its distance from an exact one.

use super::equations::{Details, Equations, Medium, dissipation};
use super::flux::{State, velocity};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Function, Point};
use crate::base::point::{ORIGIN, dot, length, minus, plus};
use crate::base::run::Run;
use crate::discretize::collocated::geometry::Geometry;
use crate::discretize::collocated::gradient::LeastSquares;
use crate::discretize::fluid::conditions::Kind;
use crate::discretize::fluid::domain::Domain;
use crate::discretize::fluid::exact::{Exact, QUANTITIES};
use crate::discretize::fluid::measure::{FacetSums, Measures};
use crate::linalg::block_csr;

/// ∫ |u|² / 2.
pub(super) fn energy(geometry: &Geometry, states: &[State]) -> f64 {
    geometry.integral(|cell| 0.5 * dot(velocity(states[cell]), velocity(states[cell])))
}

fn along_face(force: Point, normal: Point) -> Point {
    plus(force, -dot(force, normal), normal)
}

/// A force is the face's own flux of momentum, so the forces balance the flow exactly.
pub(super) fn measures(
    domain: &Domain,
    equations: &Equations,
    medium: &Medium,
    states: &[State],
    details: &Details,
) -> Measures {
    let (stage, forest, geometry) = (equations.stage, equations.stage.forest, equations.stage.geometry);
    let (mut facets, mut flows) = (vec![FacetSums::default(); domain.space.facets.len()], [0.0; 2]);
    let (mut worked, mut carried_power) = (0.0, 0.0);
    for (face, trace) in forest.outer_faces().zip(&details.traces) {
        let (area, u, sums) =
            (geometry.areas[face], velocity(trace.state), &mut facets[forest.faces[face].cells[1] as usize]);
        let shear = length(along_face(trace.push, geometry.normals[face]));
        *sums = FacetSums {
            area: sums.area + area,
            flow: sums.flow + details.flows[face],
            pressure: sums.pressure + area * trace.state[3],
            shear: sums.shear + area * shear,
            peak_shear: sums.peak_shear.max(shear),
            force: plus(sums.force, area, trace.push),
        };
        (worked, carried_power) =
            (worked - area * dot(trace.push, u), carried_power - 0.5 * dot(u, u) * details.flows[face]);
        flows = [flows[0] + trace.flux[3], flows[1] + 0.5 * trace.flux[3].abs()];
    }
    let (volume, energy) = (geometry.integral(|_| 1.0), energy(geometry, states));
    let force_power = geometry.integral(|cell| {
        let (u, anchor) = (velocity(states[cell]), if medium.drag_moves { stage.cell_velocity(cell) } else { ORIGIN });
        dot(plus(plus(equations.forces[cell], -domain.fluid.resistance, u), -medium.drags[cell], minus(u, anchor)), u)
    });
    // Where nothing passes, rounding is compared with the speed inside.
    let least_flow = 1e-6 * (2.0 * energy / volume).sqrt() * facets.iter().map(|sums| sums.area).sum::<f64>();
    Measures {
        viscous_loss: geometry
            .integral(|cell| medium.viscosities[cell] * dissipation(&details.slopes[cell], domain.fluid.transposed)),
        flow_imbalance: flows[0].abs() / flows[1].max(least_flow).max(f64::MIN_POSITIVE),
        boundary_power: worked + carried_power,
        facets,
        volume,
        energy,
        force_power,
        carried_power,
    }
}

/// The mean shear stress on the walls of each cell, component by component; zero away from walls.
pub(super) fn wall_shear(domain: &Domain, equations: &Equations, details: &Details) -> Vec<f64> {
    let (forest, geometry) = (equations.stage.forest, equations.stage.geometry);
    let mut sums = vec![(ORIGIN, f64::MIN_POSITIVE); forest.cell_count()];
    for (face, trace) in forest.outer_faces().zip(&details.traces) {
        let ([cell, facet], area) = (forest.faces[face].cells.map(|number| number as usize), geometry.areas[face]);
        if matches!(domain.kind_of(facet), Kind::Wall(_)) {
            sums[cell] =
                (plus(sums[cell].0, area, along_face(trace.push, geometry.normals[face])), sums[cell].1 + area);
        }
    }
    sums.into_iter().flat_map(|(force, area)| force.map(|part| domain.fluid.density * part / area)).collect()
}

/// The Courant number of a step of unit length: the most of its own volume that leaves a cell.
pub(super) fn crossing_rate(squares: &LeastSquares, flows: &dyn Fn(usize) -> f64) -> f64 {
    let passing = |cell: usize| squares.forest.faces_of(cell).map(|(face, _)| 0.5 * flows(face).abs()).sum::<f64>();
    let rates = squares.geometry.volumes.iter().enumerate().map(|(cell, volume)| passing(cell) / volume);
    rates.fold(0.0, |most, rate| if rate > most || rate.is_nan() { rate } else { most })
}

/// At the centres of the cells, weighted by their volumes. In a closed domain both pressures lose their means.
pub(super) fn record_errors(
    exact: &Exact,
    density: f64,
    squares: &LeastSquares,
    states: &[State],
    (time, is_closed): (f64, bool),
    run: &mut Run,
) -> Result<(), Diagnostic> {
    let (geometry, slopes) = (squares.geometry, squares.slopes(states));
    let (mut sums, mut largest, mut pressures) = ([0.0; 4], 0.0, Vec::new());
    for (cell, &place) in geometry.centres.iter().enumerate() {
        let u = Function::vector_at(&exact.velocity, place, time)?;
        let (miss, gradient) =
            (minus(velocity(states[cell]), u), exact.gradient((place, time), geometry.size(squares.forest, cell))?);
        let squared = |of: &dyn Fn(usize, usize) -> f64| (0..9).map(|pair| of(pair / 3, pair % 3).powi(2)).sum::<f64>();
        let terms = [
            dot(miss, miss),
            dot(u, u),
            squared(&|k, c| slopes[cell][k][c] - gradient[c][k]),
            squared(&|k, c| gradient[c][k]),
        ];
        sums = block_csr::plus(sums, geometry.volumes[cell], terms);
        largest = miss.iter().fold(largest, |most, miss| miss.abs().max(most));
        let pressure = exact.pressure_at((place, time))?;
        pressures.push([density * states[cell][3] - pressure, pressure]);
    }
    let [miss, size] = [0, 1].map(|column| {
        let mean = if is_closed {
            geometry.integral(|cell| pressures[cell][column]) / geometry.integral(|_| 1.0)
        } else {
            0.0
        };
        geometry.integral(|cell| (pressures[cell][column] - mean).powi(2))
    });
    let errors = [(sums[0] / sums[1]).sqrt(), (sums[2] / sums[3]).sqrt(), largest, (miss / size).sqrt()];
    QUANTITIES
        .into_iter()
        .zip(errors)
        .take(3 + usize::from(exact.pressure.is_some()))
        .for_each(|(name, error)| run.record(name, error));
    Ok(())
}
