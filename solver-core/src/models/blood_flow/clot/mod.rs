//! The two clots of Konshin, Terekhov and Vassilevski (2024), as the flow sees them.
//!
//! Their fields are stored cell by cell: φ and ε μ of one that drifts, and the nine species of one that grows.

mod carriage;
mod drift;
mod growth;
mod kinetics;
mod reacting;
mod report;
pub(super) mod settings;

pub(super) use self::carriage::Passage;
use self::carriage::Robin;
use self::drift::Drift;
use self::growth::Growth;
use self::kinetics::{SPECIES, Species};
pub(super) use self::report::{Start, Tally};
use self::settings::{Coupling, PolymerFrame};
use super::equations::Medium;
use super::stage::{Cells, Stage};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Function, Point};
use crate::base::monitor::Monitor;
use crate::base::parallel::generate;
use crate::base::stop::Failure;
use crate::discretize::fluid::domain::Domain;
use crate::stepping::loading::is_numerical;
use crate::stepping::settings::SteadySettings;

/// Of each step of a clot. Its balance is as good as this, times the Courant number.
const NEWTON: SteadySettings = SteadySettings { tolerance: 1e-11, max_iterations: 20 };
/// No part of a step is halved below this share of it.
const SHORTEST_PART: f64 = 1.0 / 1024.0;
/// The flow is solved again if its drag was off by this share of all that holds the blood back.
const DRAG_TOLERANCE: f64 = 1e-2;
/// The phase changes by this much around a cell on the interface.
const PHASE_JUMP: f64 = 0.5;
/// Under `cfl`, thrombin grows by about this share in a step.
const BURST_SHARE: f64 = 0.25;

pub(crate) struct Clot {
    model: Model,
    initial: Vec<Function>,
    inflow: Vec<Function>,
    conditions: Vec<Robin>,
}

enum Model {
    Drift(Drift),
    Growth(Box<Growth>),
}

/// One of the fields that are stored cell by cell.
fn column(fields: &[f64], width: usize, field: usize) -> Vec<f64> {
    fields.iter().skip(field).step_by(width).copied().collect()
}

fn species(fields: &[f64]) -> &[Species] {
    fields.as_chunks().0
}

type Part<'a> = dyn FnMut([f64; 2], &mut Tally) -> Result<(), Failure> + 'a;

/// Takes the part of a step between two shares of it, and its halves in turn if that fails.
fn halving(span: [f64; 2], tally: &mut Tally, take: &mut Part) -> Result<(), Failure> {
    match take(span, tally) {
        Err(failure) if is_numerical(&failure) && span[1] - span[0] > SHORTEST_PART => {
            let middle = 0.5 * (span[0] + span[1]);
            tally.halvings += 1.0;
            halving([span[0], middle], tally, take).and_then(|()| halving([middle, span[1]], tally, take))
        }
        end => end,
    }
}

impl Clot {
    pub(super) fn width(&self) -> usize {
        if let Model::Drift(_) = self.model { 2 } else { SPECIES.len() }
    }

    /// Finds the boundaries that it names.
    pub(super) fn bind(&mut self, domain: &Domain) -> Result<(), Diagnostic> {
        self.conditions.iter_mut().try_for_each(|robin| robin.bind(domain))
    }

    /// A formula's value, which must be one that the field can have.
    fn checked(&self, function: &Function, [x, y, z]: Point, time: f64) -> Result<f64, Diagnostic> {
        match (&self.model, function.at([x, y, z], time)?) {
            (Model::Drift(_), value) if value.abs() > 1.0 + 1e-12 => {
                Err(function.fault_at([x, y, z, time], "is not between -1 and 1"))
            }
            (Model::Growth(_), ..0.0) => Err(function.fault_at([x, y, z, time], "is negative")),
            (_, value) => Ok(value),
        }
    }

    pub(super) fn at_start(&self, centres: &[Point]) -> Result<Vec<f64>, Diagnostic> {
        let value = |index: usize| match self.initial.get(index % self.width()) {
            Some(function) => self.checked(function, centres[index / self.width()], 0.0),
            None => Ok(0.0),
        };
        (0..self.width() * centres.len()).map(value).collect()
    }

    /// The cells on its edge and on its wound.
    pub(super) fn marked(
        &self,
        domain: &Domain,
        cells: &Cells,
        fields: &[f64],
        time: f64,
    ) -> Result<Vec<usize>, Diagnostic> {
        let (forest, viscosity) = (&cells.forest, domain.fluid.viscosity);
        let Model::Growth(growth) = &self.model else {
            let ranges = forest.ranges(&column(fields, 2, 0));
            return Ok((0..ranges.len()).filter(|&cell| ranges[cell][1] - ranges[cell][0] > PHASE_JUMP).collect());
        };
        let drags = forest.ranges(&generate(forest.cell_count(), |cell| {
            viscosity * growth.kinetics.resistance(&species(fields)[cell])
        }));
        let on_edge =
            (0..drags.len()).filter(|&cell| drags[cell][0] < growth.threshold && growth.threshold <= drags[cell][1]);
        let on_wound =
            growth.wound_faces(domain, cells, time)?.into_iter().map(|face| forest.faces[face].cells[0] as usize);
        Ok(on_edge.chain(on_wound).collect())
    }

    /// The step that its reactions allow.
    pub(super) fn wanted_step(&self, fields: &[f64]) -> f64 {
        let Model::Growth(growth) = &self.model else { return f64::INFINITY };
        BURST_SHARE / species(fields).iter().map(|c| growth.kinetics.burst_rate(c)).fold(0.0, f64::max)
    }

    /// Does what comes before the flow's step, and returns the fields that the flow is to feel.
    pub(super) fn prepare(
        &self,
        fields: &mut [f64],
        step: f64,
        tally: &mut Tally,
        monitor: &dyn Monitor,
    ) -> Result<Vec<f64>, Failure> {
        match &self.model {
            Model::Growth(growth) if growth.coupling == Coupling::Coupled => {
                return Ok(growth.foreseen(species(fields), step).into_flattened());
            }
            Model::Growth(growth) => halving([0.0, 1.0], tally, &mut |part, tally| {
                growth.react(fields.as_chunks_mut().0, step * (part[1] - part[0]), tally, monitor)
            })?,
            Model::Drift(_) => {}
        }
        Ok(fields.to_vec())
    }

    /// Gives the medium of blood alone the clot's viscosity or drag.
    pub(super) fn act_on(&self, medium: &mut Medium, viscosity: f64, fields: &[f64]) {
        match &self.model {
            Model::Drift(drift) => {
                let shares = column(fields, 2, 0).into_iter().map(|phase| 0.5 * (1.0 + phase.clamp(-1.0, 1.0)));
                medium
                    .viscosities
                    .iter_mut()
                    .zip(shares)
                    .for_each(|(own, share)| *own += share * (drift.viscosity - viscosity));
            }
            Model::Growth(growth) if growth.has_drag => {
                medium.drags =
                    generate(medium.drags.len(), |cell| viscosity * growth.kinetics.resistance(&species(fields)[cell]));
                medium.drag_moves = growth.frame == PolymerFrame::Mesh;
            }
            Model::Growth(_) => {}
        }
    }

    pub(super) fn advance(&self, passage: &Passage, fields: &mut Vec<f64>, tally: &mut Tally) -> Result<(), Failure> {
        let end = halving([0.0, 1.0], tally, &mut |part, tally| match &self.model {
            Model::Drift(drift) => drift.advance(self, passage, part, fields, tally),
            Model::Growth(growth) => growth.advance(self, passage, part, fields.as_chunks_mut().0, tally),
        });
        end.map_err(|failure| match is_numerical(&failure) {
            true => Failure::new(
                failure.reason,
                format!("The clot's step fails even in a thousand parts. {}", failure.message),
            ),
            false => failure,
        })
    }

    /// Whether a flow through `medium` has felt the drag of these fields, where the two are coupled.
    pub(super) fn is_felt(&self, medium: &Medium, stage: &Stage, viscosity: f64, fields: &[f64]) -> bool {
        let Model::Growth(growth) = &self.model else { return true };
        let width = stage.width();
        let is_near = |(cell, c): (usize, &Species)| {
            let (drag, felt) = (viscosity * growth.kinetics.resistance(c), medium.drags[cell]);
            (drag - felt).abs() <= DRAG_TOLERANCE * (drag + medium.rate + viscosity / (width * width))
        };
        growth.coupling == Coupling::Split || !growth.has_drag || species(fields).iter().enumerate().all(is_near)
    }
}
