//! Successive approximation, one field after another (Davis and Carey 2000, equations 16 to 23).
//!
//! ```text
//! K ψⁿ = G(ζⁿ⁻¹),    A(ψⁿ) ζⁿ = F(Tⁿ⁻¹),    C(ψⁿ) Tⁿ = H
//! ```
//! Each system is solved for the field's change by cycles over the degrees. Between the first two, the
//! vorticity on the sides is moved towards what their equations ask. That and T must be relaxed.

use super::boundary::Grip;
use super::equations::{Equations, FIELD_NAMES, FIELDS, Place, STREAM, TEMPERATURE, VORTICITY, Weights};
use super::steady::Search;
use crate::base::descent::Descent;
use crate::base::monitor::{Event, Monitor, Sample};
use crate::base::stop::{Failure, StopReason};
use crate::discretize::fem::matrices::{ElementMatrices, clear_fixed};
use crate::discretize::fem::multilevel::{LowerDegrees, Multilevel};
use crate::discretize::fem::space::SIDES;
use crate::linalg::krylov::{Convergence, Goal, Krylov, Stop};
use crate::linalg::settings::Method;
use crate::linalg::vector;

pub(super) const QUANTITIES: [&str; 4] =
    ["cycles", "reduction_factor.stream_function", "reduction_factor.vorticity", "reduction_factor.temperature"];
pub(super) const RESTART: usize = 20;

/// The reduction asked of an inner solve is the root of the last change, within these bounds.
const INNER_REDUCTION: [f64; 2] = [0.01, 0.1];
const MOST_CYCLES: usize = 60;
/// The matrices of ζ and T are made anew when ψ has moved by this share. Residuals are always exact.
const STALE_CHANGE: f64 = 0.02;
/// The passes over which the drive rises, for each unit of its strength. All at once it would make the first flows
/// far too fast, before the walls hold them back.
const RAMP: f64 = 8.0;
/// The iteration ends after so many spells of so many passes whose largest change is no new low.
const IDLE_SPELLS: usize = 3;
const SPELL: usize = 500;
/// The vorticity in a corner hardly moves the fluid, so it needs no more relaxation than this.
const CORNER_RELAXATION: f64 = 0.5;
const ADVICE: &str = "Lower wall_relaxation or temperature_relaxation in scheme.decoupled, or use the method `newton`.";

/// The solver of one field's equation.
struct FieldSolver<'a> {
    equations: &'a Equations<'a>,
    field: usize,
    multilevel: Multilevel<'a>,
}

impl<'a> FieldSolver<'a> {
    fn new(
        equations: &'a Equations<'a>,
        degrees: &'a LowerDegrees,
        field: usize,
        state: &[f64],
        monitor: &dyn Monitor,
    ) -> Result<Self, Failure> {
        // ζ is held on all sides, as ψ is.
        let fixed = equations.fixed[equations.span(if field == VORTICITY { STREAM } else { field })].to_vec();
        let matrices = ElementMatrices::new(&equations.space, fixed, &|element, matrix| {
            equations.add_jacobian(element, field..field + 1, state, Weights::steady(1.0), matrix);
        });
        let sweeps = equations.problem.scheme.decoupled.unwrap_or_default().sweeps;
        let multilevel = Multilevel::new(matrices, degrees, sweeps, &equations.problem.solver, monitor)?;
        Ok(Self { equations, field, multilevel })
    }

    /// The change that the field's equation asks for.
    fn solve(
        &mut self,
        krylov: &mut Krylov,
        (state, drive): (&[f64], f64),
        goal: Goal,
        monitor: &dyn Monitor,
    ) -> Result<(Vec<f64>, Convergence), Failure> {
        let [mut defect, mut change] = std::array::from_fn(|_| vec![0.0; self.equations.space.node_count()]);
        self.equations.defect_of(self.field, state, drive, &mut defect);
        clear_fixed(&mut defect, &self.multilevel.matrices.fixed);
        let end = self.multilevel.solve(krylov, &defect, &mut change, goal, monitor)?;
        Ok((change, end))
    }
}

/// Solves for the temperature of a state at rest.
pub(super) fn conduct(equations: &Equations, state: &mut [f64], monitor: &dyn Monitor) -> Result<(), Failure> {
    let (degrees, goal) = (LowerDegrees::of(&equations.space), Goal { tolerance: 1e-12, max_iterations: 2000 });
    let mut krylov = Krylov::new(Method::Fgmres, equations.space.node_count(), RESTART);
    let mut solver = FieldSolver::new(equations, &degrees, TEMPERATURE, state, monitor)?;
    let (change, end) = solver.solve(&mut krylov, (state, 0.0), goal, monitor)?;
    vector::add_scaled(&mut state[equations.span(TEMPERATURE)], 1.0, &change);
    if end.relative_residual <= 1e-9 {
        return Ok(());
    }
    let message = format!(
        "The cycles reduce the residual of pure conduction only to {:.1e}. Use squarer elements, or the method `newton`.",
        end.relative_residual
    );
    Err(Failure::new(StopReason::Stagnated, message))
}

/// A node on a side, where the vorticity is not given.
struct SideNode {
    node: usize,
    /// The lumped mass of its equation.
    mass: f64,
    relaxation: f64,
}

fn side_nodes(equations: &Equations) -> Vec<SideNode> {
    let (problem, space) = (equations.problem, &equations.space);
    let (weights, given) = ([0, 1].map(|axis| space.weights(axis)), problem.scheme.decoupled.unwrap_or_default());
    // A unit of vorticity on all walls makes the fluid slip at about this speed, and the wall's equation answers
    // with that speed over the thickness of its node. The default relaxation makes up for this gain.
    let slip = 0.5 * problem.grid.volume() / (problem.grid.length(0) + problem.grid.length(1));
    let side_node = |node: usize| {
        let index = [node % space.shape[0], node / space.shape[0]];
        let lies_on = |grip: Grip| {
            let sides = SIDES.into_iter().zip(&problem.sides).filter(move |(_, condition)| condition.grip == grip);
            sides.map(|(side, _)| side).filter(move |side| index[side.axis] == side.end * (space.shape[side.axis] - 1))
        };
        let widths = [0, 1].map(|axis| weights[axis][index[axis]]);
        if equations.places[node] == Place::Surface {
            return SideNode {
                node,
                mass: lies_on(Grip::FreeSurface).map(|side| widths[side.along()]).sum(),
                relaxation: 1.0,
            };
        }
        let automatic = lies_on(Grip::Wall).map(|side| widths[side.axis] / slip).fold(1.0, f64::min);
        let least = if lies_on(Grip::Wall).count() > 1 { CORNER_RELAXATION } else { 0.0 };
        SideNode {
            node,
            mass: widths[0] * widths[1],
            relaxation: given.wall_relaxation.unwrap_or(automatic).max(least),
        }
    };
    let fixed = &equations.fixed[equations.span(VORTICITY)];
    (0..space.node_count())
        .filter(|&node| equations.places[node] != Place::Inside && !fixed[node])
        .map(side_node)
        .collect()
}

struct Passes<'a> {
    equations: &'a Equations<'a>,
    degrees: &'a LowerDegrees,
    monitor: &'a dyn Monitor,
    solvers: [Option<FieldSolver<'a>>; 3],
    krylov: Krylov,
    side_nodes: Vec<SideNode>,
    temperature_relaxation: f64,
    drive: f64,
    /// The ψ of the matrices of ζ and T.
    assembled_stream: Vec<f64>,
    /// For each field: the cycles, and the logarithm of all that they have reduced the residuals by.
    cycles: [usize; 3],
    reductions: [f64; 3],
}

pub(super) fn solve(search: &mut Search) -> Result<String, Failure> {
    let (equations, monitor) = (search.equations, search.run.monitor);
    let (problem, nodes) = (equations.problem, equations.space.node_count());
    let (settings, degrees) = (problem.scheme.decoupled.unwrap_or_default(), LowerDegrees::of(&equations.space));
    problem.guess.iter().try_for_each(|guess| equations.impose_guess(guess, &mut search.state))?;
    let mut passes = Passes {
        equations,
        degrees: &degrees,
        monitor,
        solvers: [None, None, None],
        krylov: Krylov::new(if settings.gmres { Method::Fgmres } else { Method::Richardson }, nodes, RESTART),
        side_nodes: side_nodes(equations),
        temperature_relaxation: settings.temperature_relaxation.unwrap_or((1.0 + search.conduction.strength).recip()),
        drive: 0.0,
        assembled_stream: vec![0.0; nodes],
        cycles: [0; 3],
        reductions: [0.0; 3],
    };
    let end = passes.repeat(search);
    search.run.record(QUANTITIES[0], passes.cycles.iter().sum::<usize>());
    for field in FIELDS {
        search.run.record(QUANTITIES[field + 1], (passes.reductions[field] / passes.cycles[field] as f64).exp());
    }
    end.map(|()| format!("{} decoupled {}", search.iterations, if search.iterations == 1 { "pass" } else { "passes" }))
}

/// Tells a stall from a change that rises for a while, as when the flow leaves an unstable state.
#[derive(Default)]
struct Spells {
    largest: f64,
    lowest: Option<f64>,
    idle: usize,
}

impl Spells {
    fn have_stalled(&mut self, passes: usize, change: f64) -> bool {
        self.largest = self.largest.max(change);
        if passes.is_multiple_of(SPELL) {
            let largest = std::mem::take(&mut self.largest);
            if self.lowest.is_none_or(|lowest| largest < 0.99 * lowest) {
                (self.lowest, self.idle) = (Some(largest), 0);
            } else {
                self.idle += 1;
            }
        }
        self.idle >= IDLE_SPELLS
    }
}

impl Passes<'_> {
    fn repeat(&mut self, search: &mut Search) -> Result<(), Failure> {
        let (equations, conduction, tolerance) =
            (self.equations, search.conduction, self.equations.problem.steady.tolerance);
        let (mut descent, mut change, mut spells) = (Descent::to(tolerance), 1.0, Spells::default());
        let strength = conduction.strength / equations.problem.prandtl.min(1.0);
        let ramp = if equations.problem.guess.is_some() { 1.0 } else { (RAMP * strength).ceil().max(1.0) };
        loop {
            self.drive = ((search.iterations + 1) as f64 / ramp).min(1.0);
            search.drive = self.drive;
            let reduction = f64::sqrt(change).clamp(INNER_REDUCTION[0], INNER_REDUCTION[1]);
            let changes = self.pass(&mut search.state, Goal { tolerance: reduction, max_iterations: MOST_CYCLES })?;
            let sizes = conduction.sizes(equations, &search.state);
            let changes: [f64; 3] = std::array::from_fn(|field| changes[field] / sizes[field]);
            for (name, change) in FIELD_NAMES.into_iter().zip(changes) {
                self.monitor.report(Event::Residual(Sample::at_iteration(name, search.iterations, change)));
            }
            change = vector::max_abs(&changes);
            search.iterations += 1;
            search.observe(change)?;
            descent.observe(change, self.monitor);
            if change <= tolerance && self.drive == 1.0 {
                return Ok(());
            } else if sizes[STREAM] > 1e6 * (1.0 + conduction.strength) {
                return Err(Failure::new(
                    StopReason::Diverged,
                    format!("The decoupled iteration is diverging. {ADVICE}"),
                ));
            } else if self.drive == 1.0 && spells.have_stalled(search.iterations, change) {
                let advice = if change < 1e-10 { "Rounding allows no less; raise steady.tolerance." } else { ADVICE };
                let message = format!("The change of a pass stopped falling at {change:.2e}. {advice}");
                return Err(Failure::new(StopReason::Stagnated, message));
            }
            search.allow_another("iteration")?;
            if search.iterations.is_power_of_two() {
                search.show()?;
            }
        }
    }

    /// Returns the largest change of each field before relaxation.
    fn pass(&mut self, state: &mut [f64], goal: Goal) -> Result<[f64; 3], Failure> {
        let stream = self.update(STREAM, 1.0, state, goal)?;
        let present = &state[self.equations.span(STREAM)];
        let moved =
            present.iter().zip(&self.assembled_stream).map(|(now, then)| (now - then).abs()).fold(0.0, f64::max);
        if moved > STALE_CHANGE * vector::max_abs(present).max(self.equations.problem.prandtl.min(1.0)) {
            self.assembled_stream.copy_from_slice(present);
            (self.solvers[VORTICITY], self.solvers[TEMPERATURE]) = (None, None);
        }
        let vorticity = self.update_sides(state).max(self.update(VORTICITY, 1.0, state, goal)?);
        Ok([stream, vorticity, self.update(TEMPERATURE, self.temperature_relaxation, state, goal)?])
    }

    fn update(&mut self, field: usize, relaxation: f64, state: &mut [f64], goal: Goal) -> Result<f64, Failure> {
        let solver = match &mut self.solvers[field] {
            Some(solver) => solver,
            empty => empty.insert(FieldSolver::new(self.equations, self.degrees, field, state, self.monitor)?),
        };
        let (change, end) = solver.solve(&mut self.krylov, (state, self.drive), goal, self.monitor)?;
        // A solve that gains nothing changes nothing, which must not pass for convergence.
        if end.stop == Stop::Diverged || end.relative_residual > 0.9 {
            let message = format!(
                "The cycles do not reduce the residual of the {}: the flow is too fast for the elements, or the \
                 iteration is diverging. {ADVICE}",
                FIELD_NAMES[field].replace('_', " ")
            );
            return Err(Failure::new(StopReason::Diverged, message));
        }
        if end.iterations > 0 {
            self.cycles[field] += end.iterations;
            self.reductions[field] += end.relative_residual.max(f64::EPSILON).ln();
        }
        vector::add_scaled(&mut state[self.equations.span(field)], relaxation, &change);
        Ok(vector::max_abs(&change))
    }

    fn update_sides(&self, state: &mut [f64]) -> f64 {
        let (mut defect, mut largest) = (vec![0.0; self.equations.space.node_count()], 0.0);
        self.equations.defect_of(VORTICITY, state, self.drive, &mut defect);
        let vorticity = &mut state[self.equations.span(VORTICITY)];
        for &SideNode { node, mass, relaxation } in &self.side_nodes {
            vorticity[node] += relaxation * defect[node] / mass;
            largest = f64::max(largest, (defect[node] / mass).abs());
        }
        largest
    }
}
