//! The fluxes that the boundary gives, and their balance in each part of the fluid that has no outflow side.

use super::continuity::{self, Continuity, face_of};
use super::sites::{Sites, outward};
use super::survey::Survey;
use super::transport::{Given, Transport};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Point;
use crate::models::flow::boundary::{TOLERATED_IMBALANCE, imbalance_fault};
use crate::models::flow::mesh::{Mesh, SideKind};
use crate::models::flow::settings::Problem;

/// A given part of the flux through one face.
struct Term<'a> {
    axis: usize,
    place: usize,
    area: f64,
    given: Given<'a>,
    /// The number of the side of the box, if it is that side's own flux.
    side: Option<usize>,
    /// The closed parts below and above the face, if it bounds them.
    parts: [Option<usize>; 2],
    flux: f64,
}

/// Connected cells that no outflow side reaches, so that their pressure has no level of its own.
pub(super) struct ClosedPart {
    pub cells: Vec<u32>,
    /// Each cell's share of the volume.
    shares: Vec<f64>,
}

impl ClosedPart {
    /// Makes the entries sum to zero, by taking the same from each volume.
    pub fn remove_sum(&self, values: &mut [f64]) {
        let sum: f64 = self.cells.iter().map(|&cell| values[cell as usize]).sum();
        self.cells.iter().zip(&self.shares).for_each(|(&cell, share)| values[cell as usize] -= sum * share);
    }

    pub fn remove_mean(&self, values: &mut [f64]) {
        let mean: f64 = self.cells.iter().zip(&self.shares).map(|(&cell, share)| values[cell as usize] * share).sum();
        self.cells.iter().for_each(|&cell| values[cell as usize] -= mean);
    }
}

pub(super) struct Supply<'a> {
    terms: Vec<Term<'a>>,
    pub closed_parts: Vec<ClosedPart>,
    has_obstacles: bool,
}

/// The fluid that enters through the sides of the box.
pub(super) struct Inflow {
    pub speed: f64,
    pub direction: Point,
}

impl<'a> Supply<'a> {
    pub fn new(
        problem: &'a Problem,
        mesh: &Mesh,
        survey: &Survey,
        momentum: &[Transport],
        continuity: &Continuity,
    ) -> Self {
        let closed_parts = closed_parts(mesh, survey, momentum, continuity);
        let mut part_of = vec![None; continuity.cells.len()];
        for (number, part) in closed_parts.iter().enumerate() {
            part.cells.iter().for_each(|&cell| part_of[cell as usize] = Some(number));
        }
        let mut terms = Vec::new();
        for (axis, transport) in momentum.iter().enumerate() {
            let sites = Sites::faces(mesh, axis);
            for at in sites.each() {
                let (place, [below, above]) = (mesh.index(at), [0, 1].map(|side| sites.step(at, 2 * axis + side).to));
                let beside = [below, above.map(|_| at)].map(|cell| cell.map(|cell| mesh.index(cell)));
                let (owner, row) = (survey.owners[axis][place], transport.unknowns.number(place));
                let toucher = owner.or(beside.into_iter().flatten().find_map(|cell| survey.touching[cell]));
                let cells = beside.map(|cell| cell.and_then(|cell| continuity.cells.number(cell)));
                if cells == [None; 2] || (row.is_some() && toucher.is_none()) {
                    continue;
                }
                let area = sites.area(at, axis);
                let open = match (row, owner) {
                    (Some(row), _) => continuity.open_area(axis, row),
                    (None, Some(_)) => 0.0,
                    (None, None) => area * continuity::open_share(problem.scheme.pair(), survey, sites, at),
                };
                let parts = cells.map(|cell| cell.and_then(|cell| part_of[cell]));
                let parts = if parts[0] == parts[1] { [None; 2] } else { parts };
                let side = 2 * axis + usize::from(above.is_none());
                let of_side = row.is_none().then(|| (&problem.sides[axis][side % 2].velocity[axis], open, Some(side)));
                let of_solid =
                    toucher.map(|owner| (&problem.obstacles[usize::from(owner)].velocity[axis], area - open, None));
                for (function, area, side) in of_side.into_iter().chain(of_solid) {
                    if area > 0.0 && function.constant() != Some(0.0) {
                        let given = Given::new(function, sites.position(at));
                        terms.push(Term { axis, place, area, given, side, parts, flux: 0.0 });
                    }
                }
            }
        }
        Self { terms, closed_parts, has_obstacles: !problem.obstacles.is_empty() }
    }

    /// Scales the fluxes so that they balance exactly. Returns the imbalance as a share, if that is small enough.
    pub fn set_time(&mut self, mesh: &Mesh, time: f64) -> Result<f64, Diagnostic> {
        let (mut totals, mut fastest) = (vec![[0.0; 2]; self.closed_parts.len()], 1.0f64);
        for term in &mut self.terms {
            term.given.set_time([time; 2], 1.0)?;
            (term.flux, fastest) = (term.area * term.given.value, fastest.max(term.given.value.abs()));
            term.bounded()
                .for_each(|(part, sign)| totals[part][usize::from(sign * term.flux > 0.0)] += term.flux.abs());
        }
        for term in &mut self.terms {
            for (part, sign) in term.bounded().filter(|&(part, _)| totals[part][0] != totals[part][1]) {
                let [inflow, outflow] = totals[part];
                term.flux -= sign * term.flux.abs() * (outflow - inflow) / (outflow + inflow);
            }
        }
        // sin(pi*x) at x = 1 is not quite zero.
        let noise = 1e-13 * fastest * mesh.grid.volume() / mesh.grid.shortest_side();
        let largest = totals.as_flattened().iter().copied().fold(0.0, f64::max);
        let share = |[inflow, outflow]: [f64; 2]| {
            Some((inflow - outflow).abs()).filter(|&gap| gap > noise).map_or(0.0, |gap| gap / largest)
        };
        let advice = match self.has_obstacles {
            true => "make them so, or give a side the type `outflow`, and see that no obstacle blocks the way to it",
            false => "make them so, or give a side the type `outflow`",
        };
        match totals.into_iter().max_by(|&a, &b| share(a).total_cmp(&share(b))) {
            Some(worst) if share(worst) > TOLERATED_IMBALANCE => Err(imbalance_fault(time, worst, advice)),
            worst => Ok(worst.map_or(0.0, share)),
        }
    }

    pub fn add_to(&self, flux: &mut [Vec<f64>]) {
        self.terms.iter().for_each(|term| flux[term.axis][term.place] += term.flux);
    }

    /// The mean over the faces through which fluid enters, at a time. Its speed is that of the whole vector.
    pub fn inflow(&self, problem: &Problem, time: f64) -> Option<Inflow> {
        let (mut sum, mut area) = ([0.0; 3], 0.0);
        for term in &self.terms {
            let Some(side) = term.side else { continue };
            let functions = &problem.sides[term.axis][side % 2].velocity;
            let velocity = [0, 1, 2]
                .map(|c| functions.get(c).and_then(|function| function.at(term.given.point, time).ok()).unwrap_or(0.0));
            if outward(side) * velocity[term.axis] < 0.0 {
                (sum, area) = ([0, 1, 2].map(|c| sum[c] + term.area * velocity[c]), area + term.area);
            }
        }
        let length = sum.into_iter().fold(0.0, f64::hypot);
        (length > 0.0).then(|| Inflow { speed: length / area, direction: sum.map(|entry| entry / length) })
    }
}

impl Term<'_> {
    /// Each part that the face bounds, with the sign of a flux that leaves it.
    fn bounded(&self) -> impl Iterator<Item = (usize, f64)> + use<> {
        self.parts.into_iter().zip([1.0, -1.0]).filter_map(|(part, sign)| Some((part?, sign)))
    }
}

fn closed_parts(mesh: &Mesh, survey: &Survey, momentum: &[Transport], continuity: &Continuity) -> Vec<ClosedPart> {
    let (sites, unknowns) = (Sites::cells(mesh), &continuity.cells);
    let (mut is_seen, mut parts) = (vec![false; unknowns.len()], Vec::new());
    let node = |cell: u32| mesh.locate(unknowns.places[cell as usize] as usize);
    for first in 0..unknowns.len() {
        if std::mem::replace(&mut is_seen[first], true) {
            continue;
        }
        let (mut cells, mut visited, mut is_closed) = (vec![first as u32], 0, true);
        while let Some(at) = cells.get(visited).copied().map(node) {
            visited += 1;
            let is_open =
                |&link: &usize| momentum[link / 2].unknowns.number(mesh.index(face_of(mesh, at, link))).is_some();
            for link in sites.links().filter(is_open) {
                match sites.step(at, link).to.and_then(|to| unknowns.number(mesh.index(to))) {
                    Some(cell) => cells.extend((!std::mem::replace(&mut is_seen[cell], true)).then_some(cell as u32)),
                    None => is_closed &= mesh.sides[link / 2][link % 2] != SideKind::Outflow,
                }
            }
        }
        if is_closed {
            cells.sort_unstable();
            let open_share =
                |at| survey.touching[mesh.index(at)].map_or(1.0, |_| survey.solid.open_volume(sites.corners(at)));
            let volumes: Vec<f64> =
                cells.iter().map(|&cell| sites.volume(node(cell)) * open_share(node(cell)).max(1e-6)).collect();
            let whole: f64 = volumes.iter().sum();
            parts.push(ClosedPart { cells, shares: volumes.into_iter().map(|volume| volume / whole).collect() });
        }
    }
    parts
}
