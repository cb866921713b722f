//! A growing clot: the transport of nine species, their wound, and the step that keeps them positive.

use std::array::from_fn;

use super::carriage::Passage;
use super::kinetics::{
    FIBRIN, KEPT, Kinetics, PLATELETS, POLYMER, PROTHROMBIN, SPECIES, Species, THROMBIN, TISSUE_FACTOR,
};
use super::reacting::{Reacting, Transport};
use super::settings::{Coupling, PolymerFrame};
use super::{Clot, Tally};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Function;
use crate::base::monitor::Monitor;
use crate::base::parallel::generate;
use crate::base::stop::{Failure, StopReason};
use crate::discretize::fluid::conditions::Kind;
use crate::discretize::fluid::domain::Domain;
use crate::linalg::block_csr::{plus, scaled};
use crate::models::blood_flow::stage::Cells;

/// A value below zero by more than this share of its scale is no rounding error.
const NEGLIGIBLE: f64 = 1e-10;
/// A cell counts as open if this share of its blood is replaced in a step, or a correction takes this share of a species.
const FLUSHED: f64 = 0.25;
const DRAINED: f64 = 0.25;
/// How often open cells are changed to backward Euler before the step is halved.
const RETRIES: usize = 4;
/// A step is halved if thrombin multiplies at more than this rate over its length, since the burst would come late.
const FASTEST_BURST: f64 = 1.25;
/// What carries each species: the blood, the platelets' share of it, or the motion of the mesh.
pub(super) const CARRIER: [usize; 9] = [0, 0, 0, 0, 0, 0, 1, 1, 2];

pub(super) struct Growth {
    pub kinetics: Kinetics,
    /// Of the factors and of the platelets.
    pub diffusions: [f64; 2],
    pub threshold: f64,
    pub wound: Option<Function>,
    pub coupling: Coupling,
    pub frame: PolymerFrame,
    pub has_drag: bool,
}

impl Growth {
    /// The faces of the wall that are damaged then.
    pub fn wound_faces(&self, domain: &Domain, cells: &Cells, time: f64) -> Result<Vec<usize>, Diagnostic> {
        let (Some(wound), mut faces) = (&self.wound, Vec::new()) else { return Ok(Vec::new()) };
        for face in cells.forest.outer_faces() {
            let is_wall =
                matches!(domain.kind_of(cells.forest.faces[face].cells[1] as usize), Kind::Wall(_) | Kind::Slip);
            faces.extend((is_wall && wound.at(cells.at_rest.face_centres[face], time)? != 0.0).then_some(face));
        }
        Ok(faces)
    }

    /// A guess of the species a step later, for the drag.
    pub fn foreseen(&self, old: &[Species], step: f64) -> Vec<Species> {
        generate(old.len(), |cell| {
            let (mut c, rates) = (old[cell], self.kinetics.reactions(old[cell]));
            c[POLYMER] += step * (rates[POLYMER] + 0.5 * step * self.kinetics.rates[11] * rates[FIBRIN]).max(0.0);
            c
        })
    }

    /// The reactions alone, in cells that exchange nothing.
    pub fn react(
        &self,
        species: &mut [Species],
        step: f64,
        tally: &mut Tally,
        monitor: &dyn Monitor,
    ) -> Result<(), Failure> {
        self.solve(&Transport::none(species, step), Some(step), species, tally, monitor)
    }

    /// Advances the species over a part of the step, with their reactions unless those are split off.
    pub fn advance(
        &self,
        clot: &Clot,
        passage: &Passage,
        part: [f64; 2],
        species: &mut [Species],
        tally: &mut Tally,
    ) -> Result<(), Failure> {
        let (transport, step) = (self.transport(clot, passage, part, species)?, passage.step * (part[1] - part[0]));
        self.solve(&transport, (self.coupling == Coupling::Coupled).then_some(step), species, tally, passage.monitor)?;
        for (cell, [own, given]) in &transport.leaving {
            for (carried, kept) in tally.carried.iter_mut().zip(KEPT) {
                *carried += step * kept.iter().map(|&k| own[k] * species[*cell][k] + given[k]).sum::<f64>();
            }
        }
        Ok(())
    }

    fn transport<'a>(
        &self,
        clot: &Clot,
        passage: &Passage<'a>,
        part: [f64; 2],
        old: &[Species],
    ) -> Result<Transport<'a>, Diagnostic> {
        let (stage, links, [before, capacities]) = (passage.stage, passage.links(), passage.capacities(part));
        let (forest, freedoms) = (stage.forest, generate(old.len(), |cell| self.kinetics.platelet_freedom(&old[cell])));
        // The volume and the diffusivity of each carrier. Platelets pass as the more crowded cell lets them.
        let passing = |face: usize| {
            let cells = &forest.faces[face].cells[..if face < links.len() { 2 } else { 1 }];
            let (flow, freedom) =
                (passage.flows[face], cells.iter().map(|&cell| freedoms[cell as usize]).fold(1.0, f64::min));
            let overtaken = if self.frame == PolymerFrame::Space { -stage.sweeps[face] } else { 0.0 };
            [[flow, self.diffusions[0]], [freedom * flow, freedom * self.diffusions[1]], [overtaken, 0.0]]
        };
        let exchanges = generate(links.len(), |face| {
            [1.0, -1.0].map(|sign| {
                passing(face).map(|[flow, diffusivity]| (sign * flow).max(0.0) + diffusivity * links[face].conductance)
            })
        });
        let mut own: Vec<Species> = generate(old.len(), |cell| {
            let sums = forest
                .neighbours(cell)
                .fold([capacities[cell]; 3], |sums, (face, side, _)| plus(sums, 1.0, exchanges[face][side]));
            CARRIER.map(|carrier| sums[carrier])
        });
        let mut load: Vec<Species> = generate(old.len(), |cell| scaled(before[cell], old[cell]));
        for carrier in 0..if self.frame == PolymerFrame::Space { 3 } else { 2 } {
            let passing = generate(links.len(), |face| passing(face)[carrier]);
            for k in (0..SPECIES.len()).filter(|&k| CARRIER[k] == carrier) {
                let taken = passage.corrections(
                    &super::column(old.as_flattened(), SPECIES.len(), k),
                    &links,
                    &passing,
                    &before,
                );
                load.iter_mut().zip(taken).for_each(|(load, taken)| load[k] -= taken);
            }
        }

        let (wound, mut leaving) = (self.wound_faces(passage.domain, stage.cells, stage.moment.time)?, Vec::new());
        for face in forest.outer_faces() {
            let (cell, passing, mut flux) = (forest.faces[face].cells[0] as usize, passing(face), [[0.0; 9]; 2]);
            for k in 0..POLYMER {
                let [flow, diffusivity] = passing[CARRIER[k]];
                let exchange = passage.exchange(clot, face, k, flow, self.diffusions[CARRIER[k]])?;
                [flux[0][k], flux[1][k]] = plus(exchange.carried, diffusivity, exchange.diffused);
            }
            let overtaken = passing[CARRIER[POLYMER]][0];
            [flux[0][POLYMER], flux[1][POLYMER]] = [overtaken.max(0.0), overtaken.min(0.0) * old[cell][POLYMER]];
            if wound.binary_search(&face).is_ok() {
                let slope =
                    self.kinetics.wound_conductance(old[cell][TISSUE_FACTOR], stage.geometry.height(cell, face));
                let conductance = self.diffusions[0] * stage.geometry.areas[face] * slope;
                flux[0][TISSUE_FACTOR] += conductance;
                flux[1][TISSUE_FACTOR] -= conductance * self.kinetics.tissue_factor_max;
            }
            (own[cell], load[cell]) = (plus(own[cell], 1.0, flux[0]), plus(load[cell], -1.0, flux[1]));
            leaving.push((cell, flux));
        }
        Ok(Transport {
            forest: Some(forest),
            order: passage.downwind_order(),
            exchanges,
            own,
            load,
            capacities,
            leaving,
        })
    }

    /// With `step`, the species react. They are left as they were if the step is too long for them.
    ///
    /// The weighted step is made for a cell that keeps its blood. Where it overdraws an open one, that takes Euler's.
    fn solve(
        &self,
        transport: &Transport,
        step: Option<f64>,
        species: &mut [Species],
        tally: &mut Tally,
        monitor: &dyn Monitor,
    ) -> Result<(), Failure> {
        let largest = transport.largest();
        let pool = |k: usize| match k {
            PROTHROMBIN | THROMBIN => largest[PROTHROMBIN] + largest[THROMBIN],
            TISSUE_FACTOR => largest[k].max(self.kinetics.tissue_factor_max),
            _ if PLATELETS.contains(&k) => PLATELETS.iter().map(|&k| largest[k]).sum(),
            _ if KEPT[0].contains(&k) => KEPT[0].iter().map(|&k| largest[k]).sum(),
            _ => largest[k],
        };
        let pools: Species = from_fn(|k| if pool(k) > 0.0 { pool(k) } else { 1.0 });
        let mut system = Reacting::new(transport, step.map(|step| (&self.kinetics, step)), species, pools, monitor);
        let (mut new, mut lowest) = (species.to_vec(), (0.0, 0));
        for _ in 0..=RETRIES {
            let end = system.solve(&mut new);
            tally.iterations += std::mem::take(&mut system.iterations) as f64;
            end?;
            // Halfway between its ends is the top of a burst that a step has leapt over.
            let rate = |cell: usize| self.kinetics.burst_rate(&scaled(0.5, plus(species[cell], 1.0, new[cell])));
            if step.is_some_and(|step| generate(new.len(), rate).iter().any(|rate| step * rate > FASTEST_BURST)) {
                return Err(Failure::new(StopReason::Diverged, "Thrombin multiplies too fast for it."));
            }
            let least_of = |c: &Species| {
                (0..c.len()).map(|k| (c[k] / pools[k], k)).fold((0.0, 0), |a, b| if b.0 < a.0 { b } else { a })
            };
            let least = generate(new.len(), |cell| least_of(&new[cell]));
            lowest = least.iter().copied().fold((0.0, 0), |a, b| if b.0 < a.0 { b } else { a });
            if lowest.0 >= -NEGLIGIBLE {
                tally.least = tally.least.min(lowest.0);
                species.iter_mut().zip(new).for_each(|(c, new)| *c = new.map(|value| value.max(0.0)));
                return Ok(());
            }
            let is_open = |&cell: &usize| {
                let (capacity, load) = (transport.capacities[cell], transport.load[cell]);
                let is_drained = |(load, old): (f64, f64)| load < (1.0 - DRAINED) * capacity * old;
                transport.own[cell][PROTHROMBIN] > (1.0 + FLUSHED) * capacity
                    || load.into_iter().zip(species[cell]).any(is_drained)
            };
            let overdrawn = (0..new.len()).filter(|&cell| least[cell].0 < -0.1 * NEGLIGIBLE).filter(is_open);
            if overdrawn.filter(|&cell| system.make_implicit(cell)).count() == 0 {
                break;
            }
        }
        let cause = format!(
            "The {} would turn negative. A condition may take out more than there is.",
            SPECIES[lowest.1].replace('_', " ")
        );
        Err(Failure::new(StopReason::Breakdown, cause))
    }
}
