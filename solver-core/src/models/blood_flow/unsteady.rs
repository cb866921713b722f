//! One linear solve of the flow for each step, and the clot around it (Danilov, Terekhov and Vassilevski 2024, 5.3).
//!
//! ```text
//! d(V u)/dt = w₀ V u + w₁ Vⁿ uⁿ + w₂ Vⁿ⁻¹ uⁿ⁻¹,    ū = uⁿ + ρ (uⁿ - uⁿ⁻¹) / (1 + Δt² |∇uⁿ|²)
//! ```
//! The weights are those of BDF2 with the ratio of steps ρ, or of backward Euler with ρ = 0. The volumes that the faces
//! sweep take the same weights, so a uniform stream stays exact.

use std::sync::Arc;

use super::boundary::{self, Boundary};
use super::clot::{Passage, Start, Tally};
use super::equations::{Equations, Medium, dissipation};
use super::flux::{State, velocity};
use super::measure;
use super::results::{self, STREAMED};
use super::solver::Linear;
use super::stage::{Cells, Stage};
use super::study::{Initial, Vessel};
use super::views::View;
use crate::base::monitor::Monitor;
use crate::base::parallel::generate;
use crate::base::point::{self, dot};
use crate::base::run::Run;
use crate::base::stop::{Failure, StopReason};
use crate::discretize::collocated::geometry::Geometry;
use crate::discretize::collocated::gradient::LeastSquares;
use crate::discretize::collocated::transfer::Transfer;
use crate::discretize::fluid::moment;
use crate::discretize::grid::probe::Probe;
use crate::discretize::taylor_hood::motion::Motion;
use crate::formats::frame::Frame;
use crate::linalg::block_csr;
use crate::models::flow_study::steps::{Arrival, FEWEST_STEPS, typical_step};
use crate::models::flow_study::summary::Summary;
use crate::stepping::series::Table;
use crate::stepping::time::{Clock, Pace, Reporter, Schedule, Stepping, Transient};

/// The most solves of the flow in one step, while its drag and the clot disagree.
const MOST_PASSES: usize = 12;

/// All whose length changes with the mesh.
#[derive(Default)]
struct Arrays {
    /// Of the cells, as a checkpoint holds them.
    levels: Vec<f64>,
    /// The last two states of the flow, the newer first.
    x: [Vec<f64>; 2],
    clot: Vec<f64>,
    shear: Vec<f64>,
}

impl Arrays {
    fn all(&mut self) -> [&mut Vec<f64>; 5] {
        let Self { levels, x: [new, old], clot, shear } = self;
        [levels, new, old, clot, shear]
    }
}

#[derive(Default)]
struct Ledger {
    /// Of the two states. At the start they are equal.
    times: [f64; 2],
    energies: [f64; 2],
    /// Of the last step: its iterations, its residual, its Courant number for unit time, and 1 if nothing was open.
    last: [f64; 4],
    /// The linear iterations, and the solves of the flow.
    counts: [f64; 2],
    largest_imbalance: f64,
    /// The preconditioners that `auto` has given up.
    choice: f64,
}

pub(super) struct Unsteady<'a> {
    vessel: &'a Vessel,
    motion: Motion,
    schedule: Schedule,
    cells: Cells,
    /// At the two times of the ledger.
    geometries: [Arc<Geometry>; 2],
    arrays: Arrays,
    /// At the capacitance of each condition that has one, at those two times.
    pressures: [Vec<f64>; 2],
    ledger: Ledger,
    start: Option<Start>,
    tally: Tally,
    summary: Summary<'a>,
    table: Table,
    probes: Vec<Probe>,
}

fn blend(levels: &[Vec<f64>; 2], [a, b]: [f64; 2]) -> Vec<f64> {
    generate(levels[0].len(), |i| a * levels[0][i] + b * levels[1][i])
}

/// ū. Where a step is longer than the flow takes to turn, extrapolating would swing, and ū stays near uⁿ.
fn foreseen(squares: &LeastSquares, [old, older]: [&[State]; 2], ratio: f64, step: f64) -> Vec<State> {
    let slopes = squares.slopes(old);
    generate(old.len(), |cell| {
        let share = ratio / (1.0 + step * step * dissipation(&slopes[cell], 0.0));
        block_csr::plus(old[cell], share, block_csr::plus(old[cell], -1.0, older[cell]))
    })
}

impl<'a> Unsteady<'a> {
    pub fn new(
        vessel: &'a Vessel,
        mut motion: Motion,
        schedule: Schedule,
        table: Table,
        run: &mut Run,
    ) -> Result<Self, Failure> {
        let (study, domain) = (&vessel.study, &vessel.study.domain);
        let moment = study.start(&mut motion, typical_step(&schedule), run.monitor)?;
        let Initial { cells, x, fields } = vessel.initial(&moment.positions)?;
        let (geometry, states) = (cells.placed(&domain.space, &moment.positions), vessel.states(&x));
        let (mut start, mut tally) = (None, Tally::default());
        if let Some(clot) = &vessel.extras.clot {
            let (doubt, wound_area) = clot.survey(domain, &cells, &fields)?;
            doubt.into_iter().for_each(|doubt| run.warn(doubt));
            wound_area.inspect(|&area| run.record("wound_area", area));
            let measured = clot.start(domain.fluid.viscosity, &geometry, &fields);
            (start, tally) = (Some(measured.0), measured.1);
        }
        let flow = |face: usize| {
            geometry.areas[face]
                * dot(geometry.normals[face], velocity(states[cells.forest.faces[face].cells[0] as usize]))
        };
        let rate = measure::crossing_rate(&LeastSquares::new(&cells.forest, &geometry), &flow);
        let ledger = Ledger {
            energies: [measure::energy(&geometry, states); 2],
            last: [0.0, 0.0, rate, 0.0],
            ..Ledger::default()
        };
        let (levels, shear) = (cells.forest.levels().into_iter().map(f64::from).collect(), vec![0.0; 3 * states.len()]);
        Ok(Self {
            vessel,
            motion,
            schedule,
            cells,
            geometries: [geometry.clone(), geometry],
            arrays: Arrays { levels, x: [x.clone(), x], clot: fields, shear },
            pressures: [(); 2].map(|()| domain.fluid.stored_pressures()),
            ledger,
            start,
            tally,
            summary: Summary::new(study, &moment),
            table,
            probes: study.plan.probes.clone(),
        })
    }

    fn view(&self) -> View<'_> {
        let (squares, states) =
            (LeastSquares::new(&self.cells.forest, &self.geometries[0]), self.vessel.states(&self.arrays.x[0]));
        View { vessel: self.vessel, squares, states, fields: &self.arrays.clot, shear: &self.arrays.shear }
    }

    fn placed(&mut self, cells: &Cells, monitor: &dyn Monitor) -> Result<[Arc<Geometry>; 2], Failure> {
        let space = &self.vessel.study.domain.space;
        let mut at =
            |time: f64| self.motion.positions(space, time, monitor).map(|positions| cells.placed(space, &positions));
        Ok([at(self.ledger.times[0])?, at(self.ledger.times[1])?])
    }

    fn adapt(&mut self, monitor: &dyn Monitor) -> Result<(), Failure> {
        let (vessel, Arrays { x, clot, .. }, now) = (self.vessel, &self.arrays, self.ledger.times[0]);
        let squares = LeastSquares::new(&self.cells.forest, &self.geometries[0]);
        let Some(cells) = vessel.adapted(&self.cells, &squares, &x[0], clot, now)? else { return Ok(()) };
        let geometries = self.placed(&cells, monitor)?;
        let (old, old_geometries) =
            (std::mem::replace(&mut self.cells, cells), std::mem::replace(&mut self.geometries, geometries));
        let squares = LeastSquares::new(&old.forest, &old_geometries[0]);
        let (transfer, arrays) = (Transfer::new(&squares, &self.cells.forest, &self.geometries[0]), &mut self.arrays);
        arrays.x.iter_mut().for_each(|x| vessel.transfer(&transfer, x));
        arrays.clot = transfer.of(&arrays.clot);
        arrays.levels = self.cells.forest.levels().into_iter().map(f64::from).collect();
        Ok(())
    }

    fn step_to(&mut self, time: f64, monitor: &dyn Monitor) -> Result<(), Failure> {
        let Self { vessel, cells, geometries: [now, before], arrays, ledger, .. } = self;
        let (domain, plan, [old_time, older_time]) = (&vessel.study.domain, &vessel.study.plan, ledger.times);
        let (fluid, step, (weights, ratio)) =
            (&domain.fluid, time - old_time, plan.time_scheme.weights(time, ledger.times));
        let past_pressures = blend(&self.pressures, [-weights[1], -weights[2]]);
        let Arrival { moment, imbalance, .. } =
            vessel.study.arrive([time, old_time, older_time], &past_pressures, &mut self.motion, monitor)?;
        let geometry = cells.placed(&domain.space, &moment.positions);
        let stage = Stage::new(cells, &domain.space, &moment, [&geometry, now, before], weights);
        let (squares, boundary) = (
            LeastSquares::new(&cells.forest, &geometry),
            Boundary::at(domain, &vessel.extras.mixed, &stage, &past_pressures)?,
        );

        let [old, older] = arrays.x.each_ref().map(|x| vessel.states(x));
        let wind = if ratio > 0.0 { foreseen(&squares, [old, older], ratio, step) } else { old.to_vec() };
        let past = generate(old.len(), |cell| {
            point::weighted([
                (-weights[1] * now.volumes[cell], velocity(old[cell])),
                (-weights[2] * before.volumes[cell], velocity(older[cell])),
            ])
        });
        let mut medium = Medium { rate: weights[0], past, ..Medium::of(fluid, &stage, &squares, &wind) };
        // The state at t = 0 has no pressure to extrapolate from.
        let growth = if older_time > 0.0 { step / (old_time - older_time) } else { 0.0 };
        let (mut x, clot, mut passes) = (blend(&arrays.x, [1.0 + growth, -growth]), vessel.extras.clot.as_ref(), 0);
        let mut felt =
            clot.map_or(Ok(Vec::new()), |clot| clot.prepare(&mut arrays.clot, step, &mut self.tally, monitor))?;
        let (equations, details) = loop {
            clot.inspect(|clot| clot.act_on(&mut medium, fluid.viscosity, &felt));
            let equations = Equations::new(fluid, &stage, &squares, &boundary, &medium)?;
            let linear = Linear {
                operator: &equations,
                scales: &equations.scales,
                compact: &|| equations.compact(),
                hierarchy: &cells.hierarchy,
                settings: &plan.solver,
                monitor,
            };
            let end = linear.solve(&equations.right_side(), &mut x, plan.solver.tolerance, &mut ledger.choice)?;
            [ledger.last[0], ledger.last[1]] = [end.iterations as f64, end.relative_residual];
            (ledger.counts, passes) = ([ledger.counts[0] + ledger.last[0], ledger.counts[1] + 1.0], passes + 1);
            if equations.is_closed() {
                vessel.level_pressure(&geometry, &mut x);
            }
            let details = equations.details(&x);
            let Some(clot) = clot else { break (equations, details) };
            let passage = Passage {
                domain,
                stage: &stage,
                squares: &squares,
                flows: &details.flows,
                step,
                solver: &plan.solver,
                monitor,
            };
            let mut tally = self.tally;
            felt.clone_from(&arrays.clot);
            clot.advance(&passage, &mut felt, &mut tally)?;
            if clot.is_felt(&medium, &stage, fluid.viscosity, &felt) {
                (arrays.clot, self.tally) = (felt, tally);
                break (equations, details);
            } else if passes == MOST_PASSES {
                let cause = "The flow and the drag of the clot do not settle. Take a shorter step, or set clot.coupling = \"split\".";
                return Err(Failure::new(StopReason::Stagnated, cause));
            }
        };

        let states = vessel.states(&x);
        let (measures, velocities) = (
            measure::measures(domain, &equations, &medium, states, &details),
            generate(states.len(), |cell| velocity(states[cell])),
        );
        let changes = generate(states.len(), |cell| block_csr::plus(states[cell], -1.0, old[cell]));
        let step_loss = if weights[2] == 0.0 { weights[0] * measure::energy(now, &changes) } else { 0.0 };
        let energy_rate =
            weights[0] * measures.energy + weights[1] * ledger.energies[0] + weights[2] * ledger.energies[1];
        self.summary.add_row(time, (&velocities, &medium.viscosities), &measures, [energy_rate, step_loss]);
        self.table.rows.extend(results::row(time, domain, &measures, states, &details));
        if let (Some(clot), Some(start)) = (clot, &self.start) {
            self.table.rows.extend(clot.row(fluid.viscosity, &geometry, &arrays.clot, start, &mut self.tally));
        }
        [ledger.last[2], ledger.last[3]] =
            [measure::crossing_rate(&squares, &|face| details.flows[face]), equations.is_closed().into()];
        (ledger.times, ledger.energies) = ([time, old_time], [measures.energy, ledger.energies[0]]);
        ledger.largest_imbalance = ledger.largest_imbalance.max(imbalance);
        self.pressures.swap(0, 1);
        measures.store_pressures(domain, weights[0], &past_pressures, &mut self.pressures[0]);
        arrays.shear = measure::wall_shear(domain, &equations, &details);
        arrays.x[1] = std::mem::replace(&mut arrays.x[0], x);
        drop(equations);
        *before = std::mem::replace(now, geometry.clone());
        Ok(())
    }

    pub fn finish(self, run: &mut Run) -> Result<(), Failure> {
        // A checkpoint whose cells do not fit has ended the run, and left nothing to show.
        if self.arrays.levels.len() != self.cells.forest.cell_count() {
            return Ok(());
        }
        let Ledger { times, last, counts, largest_imbalance, .. } = self.ledger;
        ["linear_iterations", "flow_solves"]
            .into_iter()
            .zip(counts)
            .for_each(|(name, count)| run.record(name, count as u64));
        moment::imbalance_warning(largest_imbalance).into_iter().for_each(|warning| run.warn(warning));
        if let (Some(clot), Some(start)) = (&self.vessel.extras.clot, &self.start) {
            clot.record(&self.table, start, &self.tally, self.cells.forest.dimension, run);
        }
        results::write_final(&self.view(), (&self.summary, &self.table), &self.probes, (times[0], last[3] > 0.0), run)
    }
}

impl Transient for Unsteady<'_> {
    fn pace(&self, clock: &Clock, cfl: f64) -> Pace {
        let (extras, rate, is_free) =
            (&self.vessel.extras, self.ledger.last[2], !matches!(self.schedule.stepping, Stepping::Fixed(_)));
        let of_clot = extras.clot.iter().filter(|_| is_free).map(|clot| clot.wanted_step(&self.arrays.clot));
        let wanted = of_clot.chain(extras.first_step.filter(|_| clock.step == 0)).fold(cfl / rate, f64::min);
        Pace { rate, stable: f64::INFINITY, wanted, share_of_run: FEWEST_STEPS.recip() }
    }

    /// With `first_step`, the first fixed step is cut at a half, a quarter and so on.
    fn next_stop(&self, time: f64) -> Option<f64> {
        let (Some(first), Stepping::Fixed(step)) = (self.vessel.extras.first_step, self.schedule.stepping) else {
            return None;
        };
        std::iter::successors(Some(step), |&stop| (stop > first).then_some(0.5 * stop))
            .take_while(|&stop| stop > time)
            .last()
    }

    fn advance(&mut self, clock: &Clock, length: f64, _: &Pace, monitor: &dyn Monitor) -> Result<(), Failure> {
        if self
            .vessel
            .extras
            .adaptation
            .as_ref()
            .is_some_and(|adaptation| clock.step > 0 && clock.step.is_multiple_of(adaptation.every))
        {
            self.adapt(monitor)?;
        }
        self.step_to(clock.time + length, monitor)
    }

    fn observe(&mut self, clock: &Clock, reporter: Option<Reporter>) {
        if let Some(reporter) = reporter.filter(|_| clock.step > 0) {
            reporter.residual("linear", self.ledger.last[0] as usize, self.ledger.last[1]);
            let stream = |names: &[&str]| {
                let changing = names.iter().filter(|&&name| name != "cells" || self.vessel.extras.adaptation.is_some());
                changing.for_each(|name| _ = self.table.value(name).inspect(|&value| reporter.quantity(name, value)));
            };
            stream(STREAMED[0]);
            self.summary.stream(&|series, value| reporter.quantity(series, value));
            stream(STREAMED[1]);
        }
        if self.probes.iter().any(Probe::is_point) {
            let mut probes = std::mem::take(&mut self.probes);
            let view = self.view();
            let finder = view.finder();
            let (columns, take) = (view.columns(&finder), |name: &str, value| {
                _ = reporter.inspect(|reporter| reporter.quantity(name, value))
            });
            probes.iter_mut().for_each(|probe| probe.follow(clock.time, &columns, &take));
            self.probes = probes;
        }
    }

    fn write_fields(&self, stem: &str, run: &mut Run) -> Result<String, Failure> {
        self.view().write_fields(stem, run)
    }

    fn frame(&self) -> Frame {
        self.view().frame()
    }

    fn state(&mut self) -> Vec<&mut [f64]> {
        let Ledger { times, energies, last, counts, largest_imbalance, choice } = &mut self.ledger;
        let numbers = [
            &mut times[..],
            energies,
            last,
            counts,
            std::slice::from_mut(largest_imbalance),
            std::slice::from_mut(choice),
        ];
        self.arrays
            .all()
            .into_iter()
            .chain(&mut self.pressures)
            .map(Vec::as_mut_slice)
            .chain(numbers)
            .chain(self.tally.state())
            .collect()
    }

    /// All lengths follow from the number of cells, so a checkpoint with others is found not to fit.
    fn resize(&mut self, lengths: &[usize]) {
        let (count, width) = (lengths[0], self.vessel.extras.clot.as_ref().map_or(0, |clot| clot.width()));
        let unknowns = 4 * count + boundary::outlet_count(&self.vessel.study.domain);
        let lengths = [count, unknowns, unknowns, width * count, 3 * count];
        self.arrays.all().into_iter().zip(lengths).for_each(|(array, length)| array.resize(length, 0.0));
    }

    fn logs(&mut self) -> Vec<&mut Vec<f64>> {
        [&mut self.summary.table.rows, &mut self.table.rows]
            .into_iter()
            .chain(self.probes.iter_mut().map(|probe| &mut probe.series))
            .collect()
    }

    fn restored(&mut self, _: &Clock) -> Result<(), Failure> {
        let deepest = self.vessel.extras.adaptation.as_ref().map_or(0, |adaptation| adaptation.levels);
        let levels: Vec<u8> = self.arrays.levels.iter().map(|&level| (level as u8).min(deepest)).collect();
        let cells = Cells::new(&self.vessel.roots, &levels)
            .ok_or_else(|| Failure::invalid("The cells of the checkpoint do not fit this mesh."))?;
        (self.geometries, self.cells) = (self.placed(&cells, &())?, cells);
        Ok(())
    }
}
