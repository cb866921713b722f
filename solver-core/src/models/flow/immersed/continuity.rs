//! The divergence D and the gradient G among obstacles, and the potential of a projection.
//!
//! ```text
//! Φ = θ A u + (1 - θ) A g,    D u = Σ ±Φ,    -D G φ = -D u,    u -= G φ
//! ```
//! θ is the open share of a face and g the velocity of the solid. G is the plain gradient, so this pair conserves
//! mass and D G is symmetric. The pairs of Garbey and Vassilevski (2001, section 3) have θ = 1 and instead divide
//! by the distance to the surface, in D alone or in both.

use super::extension::Extension;
use super::sites::{Sites, Unknowns, outward, wrap};
use super::survey::Survey;
use super::transport::{Surface, Transport};
use crate::base::parallel::generate;
use crate::base::stop::Failure;
use crate::linalg::assemble::from_unordered_rows;
use crate::linalg::csr::Csr;
use crate::models::flow::mesh::Mesh;
use crate::models::flow::scheme::OperatorPair;

/// A face whose node is open keeps at least this share, so that it joins its two cells.
const LEAST_OPEN_SHARE: f64 = 0.1;

/// What a deformed pair adds to the area between a velocity node and one of its two cells.
struct Deformation {
    row: usize,
    side: usize,
    /// The place of the cell.
    cell: usize,
    area: f64,
}

/// What D and G need of one velocity component's unknowns.
struct Passages {
    /// θ A.
    areas: Vec<f64>,
    inverse_gaps: Vec<f64>,
    /// Sorted by row.
    deformations: Vec<Deformation>,
}

pub(super) struct Continuity {
    /// The cells that have a face with an equation.
    pub cells: Unknowns,
    passages: Vec<Passages>,
    is_gradient_deformed: bool,
}

/// The node of a cell's face across a link.
pub(super) fn face_of(mesh: &Mesh, mut at: [usize; 3], link: usize) -> [usize; 3] {
    let axis = link / 2;
    at[axis] += link % 2;
    if mesh.is_periodic(axis) {
        at[axis] %= mesh.cells[axis];
    }
    at
}

/// θ.
pub(super) fn open_share(pair: OperatorPair, survey: &Survey, sites: Sites, at: [usize; 3]) -> f64 {
    if pair == OperatorPair::Conservative { sites.open_area(&survey.solid, at) } else { 1.0 }
}

impl Continuity {
    pub fn new(mesh: &Mesh, survey: &Survey, momentum: &[Transport], pair: OperatorPair) -> Self {
        let cells = Sites::cells(mesh);
        let has_equation =
            |at, link: usize| momentum[link / 2].unknowns.number(mesh.index(face_of(mesh, at, link))).is_some();
        let passages = |(c, transport): (usize, &Transport)| {
            let (sites, count) = (Sites::faces(mesh, c), transport.unknowns.len());
            let node = |row: usize| mesh.locate(transport.unknowns.places[row] as usize);
            let open_share = |at| open_share(pair, survey, sites, at).max(LEAST_OPEN_SHARE);
            let deformed = transport.edges.iter().filter_map(|edge| {
                let link = edge.link.filter(|link| link / 2 == c && matches!(edge.surface, Surface::Obstacle(_)))?;
                let (at, step) = (node(edge.row), sites.step(node(edge.row), link));
                let cell = mesh.index(if link % 2 == 1 { at } else { step.to? });
                let area = sites.area(at, c) * (step.length / edge.distance - 1.0);
                (pair != OperatorPair::Conservative).then_some(Deformation {
                    row: edge.row,
                    side: link % 2,
                    cell,
                    area,
                })
            });
            Passages {
                areas: generate(count, |row| open_share(node(row)) * sites.area(node(row), c)),
                inverse_gaps: generate(count, |row| sites.width(node(row), c).recip()),
                deformations: deformed.collect(),
            }
        };
        Self {
            cells: Unknowns::new(&cells.field(|at| cells.links().any(|link| has_equation(at, link)))),
            passages: momentum.iter().enumerate().map(passages).collect(),
            is_gradient_deformed: pair == OperatorPair::Symmetric,
        }
    }

    /// A deformed gradient scales the pressure in the cells beside a surface. This replaces it from further out.
    pub fn pressure_repair(&self, mesh: &Mesh) -> Option<Extension> {
        self.is_gradient_deformed.then(|| {
            let mut is_plain = Sites::cells(mesh).field(|at| self.cells.number(mesh.index(at)).is_some());
            let deformations = self.passages.iter().flat_map(|passages| &passages.deformations);
            deformations.for_each(|deformation| is_plain[deformation.cell] = false);
            Extension::new(mesh, &Unknowns::new(&is_plain))
        })
    }

    /// θ A.
    pub fn open_area(&self, c: usize, row: usize) -> f64 {
        self.passages[c].areas[row]
    }

    /// The weight of a velocity unknown in the inner product in which the projection is orthogonal.
    pub fn open_volume(&self, c: usize, row: usize) -> f64 {
        self.open_area(c, row) / self.passages[c].inverse_gaps[row]
    }

    /// -D G.
    pub fn laplacian(&self, mesh: &Mesh, momentum: &[Transport]) -> Result<Csr<f64>, Failure> {
        let sites = Sites::cells(mesh);
        from_unordered_rows((self.cells.len(), self.cells.len()), |cell| {
            let at = mesh.locate(self.cells.places[cell] as usize);
            let through = move |link: usize| {
                let row = momentum[link / 2].unknowns.number(mesh.index(face_of(mesh, at, link)))?;
                let passages = &self.passages[link / 2];
                // Seen from the face, this cell lies on the other side.
                let [own, other] =
                    [1 - link % 2, link % 2].map(|side| passages.area_towards(row, side) / passages.areas[row]);
                let conductance = own * passages.areas[row] * passages.inverse_gaps[row];
                let [own, other] = if self.is_gradient_deformed { [own, other] } else { [1.0; 2] };
                let neighbour = sites.step(at, link).to.and_then(|to| self.cells.number(mesh.index(to)));
                Some(
                    [(cell, conductance * own)]
                        .into_iter()
                        .chain(neighbour.map(|neighbour| (neighbour, -conductance * other))),
                )
            };
            sites.links().filter_map(through).flatten()
        })
    }

    /// The part of Φ that the unknowns `u` of one component carry, without ghosts.
    pub fn carry(&self, c: usize, transport: &Transport, u: &[f64], flux: &mut [f64]) {
        let areas = &self.passages[c].areas;
        transport.unknowns.scatter(flux, Some(0.0), |row| areas[row] * u[row]);
    }

    /// `inflow` = -D u, from the fluxes and the unknowns of each component.
    pub fn net_inflow<'u>(&self, mesh: &Mesh, flux: &[Vec<f64>], u: impl Fn(usize) -> &'u [f64], inflow: &mut [f64]) {
        self.cells.update(inflow, |_, place, _| net_inflow_at(mesh, flux, place));
        for (c, passages) in self.passages.iter().enumerate() {
            for &Deformation { row, side, cell, area } in &passages.deformations {
                if let Some(cell) = self.cells.number(cell) {
                    inflow[cell] += outward(side) * area * u(c)[row];
                }
            }
        }
    }

    /// u -= G p, for one component and a padded p with its ghosts.
    pub fn subtract_gradient(&self, mesh: &Mesh, c: usize, transport: &Transport, p: &[f64], u: &mut [f64]) {
        let (Passages { areas, inverse_gaps, deformations }, back) = (&self.passages[c], mesh.strides[c] as usize);
        transport.unknowns.update(u, |row, place, u| u - (p[place] - p[place - back]) * inverse_gaps[row]);
        for &Deformation { row, side, cell, area } in deformations.iter().filter(|_| self.is_gradient_deformed) {
            u[row] -= outward(side) * area / areas[row] * inverse_gaps[row] * p[cell];
        }
    }
}

impl Passages {
    fn area_towards(&self, row: usize, side: usize) -> f64 {
        let found =
            self.deformations.binary_search_by_key(&(row, side), |deformation| (deformation.row, deformation.side));
        self.areas[row] + found.map_or(0.0, |found| self.deformations[found].area)
    }
}

#[inline(always)]
fn net_inflow_at(mesh: &Mesh, flux: &[Vec<f64>], place: usize) -> f64 {
    flux.iter().zip(mesh.strides).map(|(flux, stride)| flux[place] - flux[place + stride as usize]).sum()
}

/// Fills the ghosts that the control volumes read.
pub(super) fn wrap_fluxes(mesh: &Mesh, flux: &mut [Vec<f64>]) {
    flux.iter_mut().for_each(|flux| wrap(mesh, flux));
}
