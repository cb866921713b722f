//! A case on its mesh, and a solution on the cells that the mesh has come to.

use super::boundary;
use super::flux::{State, state};
use super::settings::Extras;
use super::stage::{Cells, roots_of};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Point;
use crate::discretize::collocated::geometry::Geometry;
use crate::discretize::collocated::gradient::LeastSquares;
use crate::discretize::collocated::transfer::Transfer;
use crate::discretize::fluid::moment::nodal;
use crate::mesh::forest::Roots;
use crate::models::flow_study::Study;

pub(super) struct Vessel {
    pub study: Study,
    pub extras: Extras,
    pub roots: Roots,
}

/// The unknowns of the flow and the fields of the clot.
pub(super) struct Initial {
    pub cells: Cells,
    pub x: Vec<f64>,
    pub fields: Vec<f64>,
}

impl Vessel {
    pub fn new(study: Study, mut extras: Extras) -> Result<Self, Diagnostic> {
        extras.clot.iter_mut().try_for_each(|clot| clot.bind(&study.domain))?;
        Ok(Self { roots: roots_of(&study.domain.space), study, extras })
    }

    /// The states of the cells among the unknowns.
    pub fn states<'x>(&self, x: &'x [f64]) -> &'x [State] {
        x[..x.len() - boundary::outlet_count(&self.study.domain)].as_chunks().0
    }

    /// The initial fields, on a mesh that is adapted to them with its nodes at `positions`.
    pub fn initial(&self, positions: &[Point]) -> Result<Initial, Diagnostic> {
        let (domain, mut cells) = (&self.study.domain, Cells::unrefined(&self.roots));
        let mut rounds = self.extras.adaptation.as_ref().map_or(0, |adaptation| adaptation.levels);
        loop {
            let geometry = cells.placed(&domain.space, positions);
            let velocities = nodal(self.study.plan.initial.as_ref(), &geometry.centres, 0.0)?;
            let mut x: Vec<f64> = velocities.into_iter().flat_map(|u| state(u, 0.0)).collect();
            x.resize(x.len() + boundary::outlet_count(domain), 0.0);
            let fields = self.extras.clot.as_ref().map_or(Ok(Vec::new()), |clot| clot.at_start(&geometry.centres))?;
            let squares = LeastSquares::new(&cells.forest, &geometry);
            match if rounds > 0 { self.adapted(&cells, &squares, &x, &fields, 0.0)? } else { None } {
                Some(finer) => (cells, rounds) = (finer, rounds - 1),
                None => return Ok(Initial { cells, x, fields }),
            }
        }
    }

    /// The cells that this solution asks for, if they are others.
    pub fn adapted(
        &self,
        cells: &Cells,
        squares: &LeastSquares,
        x: &[f64],
        fields: &[f64],
        time: f64,
    ) -> Result<Option<Cells>, Diagnostic> {
        let Some(adaptation) = &self.extras.adaptation else { return Ok(None) };
        let clot = self.extras.clot.as_ref().filter(|_| adaptation.follows_clot);
        let marked = clot.map_or(Ok(Vec::new()), |clot| clot.marked(&self.study.domain, cells, fields, time))?;
        let levels = adaptation.next_levels(squares, self.states(x), &marked, time)?;
        Ok((levels != cells.forest.levels())
            .then(|| Cells::new(&self.roots, &levels).expect("a forest plans only forests")))
    }

    /// Moves the unknowns of the flow to other cells.
    pub fn transfer(&self, transfer: &Transfer, x: &mut Vec<f64>) {
        let outlets = x.split_off(4 * self.states(x).len());
        *x = [transfer.of(x), outlets].concat();
    }

    /// Takes the mean out of a pressure that has no level of its own.
    pub fn level_pressure(&self, geometry: &Geometry, x: &mut [f64]) {
        let mean = geometry.integral(|cell| x[4 * cell + 3]) / geometry.integral(|_| 1.0);
        (0..geometry.volumes.len()).for_each(|cell| x[4 * cell + 3] -= mean);
    }
}
