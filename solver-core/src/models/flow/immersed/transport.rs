//! Convection and diffusion of one field, on stencils that may end at a surface.
//!
//! ```text
//! du/dt = s - Σ_l a_l (u - u_l),     a_l = d_l - (1 - w) r_l F_l + w max(-F_l, 0) / V
//! ```
//! F_l is the flux that leaves the control volume V across the link l, d_l is diffusion, w the share of
//! upwinding, and r_l = 1 / 2V on a whole link. With fluxes that have no divergence this conserves u and u².

use rayon::prelude::*;

use super::sites::{Sites, Unknowns, outward};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Function, Point};
use crate::base::parallel::{BLOCK, for_chunks};
use crate::linalg::stencil_matrix::{MOST_LINKS, StencilMatrix, StencilRow, with_links};

/// A value that a formula gives at a point of the boundary.
pub(super) struct Given<'a> {
    function: &'a Function,
    pub point: Point,
    pub value: f64,
}

impl<'a> Given<'a> {
    pub fn new(function: &'a Function, point: Point) -> Self {
        Self { function, point, value: f64::NAN }
    }

    /// To the value that lies `share` of the way from that of one time to that of another.
    pub fn set_time(&mut self, [start, end]: [f64; 2], share: f64) -> Result<(), Diagnostic> {
        if self.value.is_nan() || self.function.depends_on_time() {
            let at = |time| self.function.at(self.point, time);
            let is_blend = share < 1.0 && self.function.depends_on_time();
            self.value = if is_blend { (1.0 - share) * at(start)? + share * at(end)? } else { at(end)? };
        }
        Ok(())
    }
}

/// What a link ends on.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Surface {
    Side(usize),
    Obstacle(usize),
}

/// Where a row meets the boundary.
pub(super) struct Edge<'a> {
    pub row: usize,
    /// Absent for a source that lies on no link.
    pub link: Option<usize>,
    pub surface: Surface,
    pub given: Option<Given<'a>>,
    /// For a given flux: its weight in the row. A given value is weighed by its link.
    pub gain: f64,
    /// From the node.
    pub distance: f64,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Weights {
    /// d and r. Both are zero on a link that carries nothing.
    pub diffusion: [f64; MOST_LINKS],
    pub reach: [f64; MOST_LINKS],
    pub inverse_volume: f64,
    pub upwind: f64,
}

impl Weights {
    #[inline(always)]
    fn coupling(&self, link: usize, outflow: f64, form: Form) -> f64 {
        let (diffusion, central) = (self.diffusion[link], self.reach[link] * outflow);
        let mut coupling = diffusion - central;
        if self.upwind > 0.0 && self.reach[link] > 0.0 {
            coupling += self.upwind * (central + (-outflow).max(0.0) * self.inverse_volume);
        }
        if form == Form::Monotone { coupling.max(central.abs() - central) } else { coupling }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    Exact,
    /// With as much more diffusion as makes every coupling positive, for a preconditioner.
    Monotone,
}

/// One row as it is being described.
#[derive(Default)]
pub(super) struct Draft<'a> {
    pub weights: Weights,
    /// The places of the neighbours that are unknowns.
    pub neighbours: [Option<usize>; MOST_LINKS],
    pub edges: Vec<Edge<'a>>,
}

/// Which faces of the grid make up the faces of a control volume.
#[derive(Clone, Copy)]
pub(super) struct Faces {
    strides: [usize; 3],
    /// From a node to the cell behind it. Zero for the cells' own nodes.
    back: usize,
}

impl Faces {
    pub fn of(sites: Sites) -> Self {
        let strides = sites.mesh.strides.map(|stride| stride as usize);
        Self { strides, back: sites.component.map_or(0, |component| strides[component]) }
    }

    #[inline(always)]
    pub fn outflow(self, flux: &[Vec<f64>], place: usize, link: usize) -> f64 {
        let (flux, face) = (&flux[link / 2], place + link % 2 * self.strides[link / 2]);
        0.5 * outward(link) * (flux[face] + flux[face - self.back])
    }
}

pub(super) struct Transport<'a> {
    pub unknowns: Unknowns,
    pub weights: Vec<Weights>,
    pub edges: Vec<Edge<'a>>,
    pub faces: Faces,
    /// Of the last assembly.
    pub matrix: StencilMatrix,
}

impl<'a> Transport<'a> {
    /// `describe` gets the number and the node of each row.
    pub fn new(
        sites: Sites,
        unknowns: Unknowns,
        upwind: &Function,
        describe: impl Fn(&Unknowns, usize, [usize; 3]) -> Draft<'a> + Sync,
    ) -> Result<Self, Diagnostic> {
        let (mut weights, mut neighbours) = (Vec::with_capacity(unknowns.len()), Vec::with_capacity(unknowns.len()));
        let (node, mut edges) = (|row: usize| sites.mesh.locate(unknowns.places[row] as usize), Vec::new());
        // In batches, since a draft is larger than what is kept of it.
        for first in (0..unknowns.len()).step_by(4 * BLOCK) {
            let rows = first..unknowns.len().min(first + 4 * BLOCK);
            let drafts: Vec<Draft> = rows.into_par_iter().map(|row| describe(&unknowns, row, node(row))).collect();
            for (row, draft) in (first..).zip(drafts) {
                weights.push(Weights {
                    upwind: upwind.at(sites.position(node(row)), 0.0)?.clamp(0.0, 1.0),
                    ..draft.weights
                });
                neighbours.push(
                    draft.neighbours.map(|place| place.and_then(|place| unknowns.number(place)).unwrap_or(row) as u32),
                );
                edges.extend(draft.edges);
            }
        }
        let matrix = StencilMatrix::new(sites.links().end, neighbours);
        Ok(Self { unknowns, weights, edges, faces: Faces::of(sites), matrix })
    }

    pub fn set_time(&mut self, times: [f64; 2], share: f64) -> Result<(), Diagnostic> {
        self.edges.iter_mut().filter_map(|edge| edge.given.as_mut()).try_for_each(|given| given.set_time(times, share))
    }

    /// Leaves the matrix without a shift.
    pub fn assemble(&mut self, flux: &[Vec<f64>], form: Form) {
        let Self { unknowns, weights, faces, matrix: StencilMatrix { links, neighbours, rows, shift }, .. } = self;
        *shift = 0.0;
        for_chunks(rows, BLOCK, &|first, rows| {
            for (i, row) in (first..).zip(rows) {
                let (place, weights, neighbours) = (unknowns.places[i] as usize, &weights[i], &neighbours[i]);
                let mut new = StencilRow::default();
                with_links!(*links, LINKS, {
                    for (link, &neighbour) in neighbours[..LINKS].iter().enumerate() {
                        let coupling = weights.coupling(link, faces.outflow(flux, place, link), form);
                        *(if neighbour as usize == i { &mut new.surplus } else { &mut new.couplings[link] }) +=
                            coupling;
                    }
                });
                *row = new;
            }
        });
    }

    /// Assembles, and sets `out` to du/dt. `source` gets the number and the place of a row.
    pub fn tendency(
        &mut self,
        flux: &[Vec<f64>],
        u: &[f64],
        source: impl Fn(usize, usize) -> f64 + Sync,
        out: &mut [f64],
    ) {
        self.assemble(flux, Form::Exact);
        with_links!(self.matrix.links, LINKS, {
            self.unknowns.update(out, |row, place, _| source(row, place) - self.matrix.row_times::<LINKS>(row, u));
        });
        for edge in &self.edges {
            let Some(given) = &edge.given else { continue };
            let outflow = |link| self.faces.outflow(flux, self.unknowns.places[edge.row] as usize, link);
            let coupling =
                edge.link.map_or(0.0, |link| self.weights[edge.row].coupling(link, outflow(link), Form::Exact));
            out[edge.row] += (coupling + edge.gain) * given.value;
        }
    }

    pub fn volume(&self, row: usize) -> f64 {
        self.weights[row].inverse_volume.recip()
    }

    /// The integrals of (u - exact)² and of exact², and the largest error.
    pub fn errors(&self, sites: Sites, field: &[f64], exact: &Function, time: f64) -> Result<[f64; 3], Diagnostic> {
        self.unknowns.places.iter().enumerate().try_fold([0.0f64; 3], |[error, size, largest], (row, &place)| {
            let exact = exact.at(sites.position(sites.mesh.locate(place as usize)), time)?;
            let (miss, volume) = (field[place as usize] - exact, self.volume(row));
            Ok([error + volume * miss * miss, size + volume * exact * exact, largest.max(miss.abs())])
        })
    }
}
