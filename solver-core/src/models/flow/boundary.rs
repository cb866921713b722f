//! Boundary values, their balance, and the one place where ghost cells are filled.

use rayon::prelude::*;

use super::mesh::{BELOW, Mesh, SideKind};
use super::settings::{Mode, Problem};
use super::thermal::Thermal;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Function;
use crate::base::parallel::BLOCK;
use crate::base::units::{format_number, format_rounded};
use crate::discretize::grid::Grid;
use crate::linalg::vector;

/// An imbalance up to this share of the flux is put down to sampling the profiles on the grid, and scaled away.
pub(super) const TOLERATED_IMBALANCE: f64 = 1e-2;
const NOTABLE_IMBALANCE: f64 = 1e-3;
/// The times at which a boundary that changes is tried before the run.
const TRIAL_TIMES: u32 = 23;

pub(super) struct Side {
    pub kind: SideKind,
    /// Zero unless it is given.
    pub velocity: Vec<Function>,
    pub pressure: Function,
    pub thermal: Thermal,
}

impl Side {
    pub fn depends_on_time(&self) -> bool {
        self.pressure.depends_on_time() || self.velocity.iter().any(Function::depends_on_time)
    }
}

/// Which values the boundary takes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Values {
    Actual,
    /// For a correction or a rate of change.
    Zero,
}

/// The boundary values at one time.
pub(super) struct Boundary<'a> {
    problem: &'a Problem,
    /// By axis and side: each velocity component and then the pressure, on the whole padded plane.
    tables: Vec<[Vec<Vec<f64>>; 2]>,
    time: Option<f64>,
    /// What was given to flow in and out, before any scaling.
    fluxes: [f64; 2],
    /// The largest given speed along each axis.
    pub speeds: [f64; 3],
}

/// The other two axes, the faster one first.
fn across(axis: usize) -> [usize; 2] {
    [[1, 2], [0, 2], [0, 1]][axis]
}

pub(super) fn mesh_for(problem: &Problem, grid: &Grid) -> Mesh {
    Mesh::new(grid, problem.sides.iter().map(|sides| sides.each_ref().map(|side| side.kind)))
}

/// Refuses a boundary that lets in more or less than it lets out. May return a warning.
pub(super) fn check_balance(problem: &Problem) -> Result<Option<String>, Diagnostic> {
    let mesh = mesh_for(problem, &problem.grid);
    let mut boundary = Boundary::new(problem, &mesh);
    try_balance(problem, |time| boundary.set_time(&mesh, time).and_then(|()| boundary.require_balance(&mesh)))
}

/// The same, from the imbalance at any time.
pub(super) fn try_balance(
    problem: &Problem,
    mut imbalance: impl FnMut(f64) -> Result<f64, Diagnostic>,
) -> Result<Option<String>, Diagnostic> {
    let end = if let Mode::Transient(schedule) = problem.mode { schedule.end } else { 0.0 };
    let mut largest = 0.0f64;
    for trial in 0..=TRIAL_TIMES {
        largest = largest.max(imbalance(end * f64::from(trial) / f64::from(TRIAL_TIMES))?);
    }
    let percent = format_rounded(100.0 * largest, 2);
    Ok((largest > NOTABLE_IMBALANCE)
        .then(|| format!("On this grid the given inflow and outflow differ by {percent} %. Both are scaled to match.")))
}

pub(super) fn imbalance_fault(time: f64, fluxes: [f64; 2], advice: &str) -> Diagnostic {
    let when = if time > 0.0 { format!("at t = {} ", format_number(time)) } else { String::new() };
    let [inflow, outflow] = fluxes.map(|flux| format_rounded(flux, 5));
    let message = format!(
        "{when}the inflow is {inflow} and the outflow is {outflow}, but an incompressible flow needs them equal; {advice}"
    );
    Diagnostic::new("boundary", message)
}

impl<'a> Boundary<'a> {
    pub fn new(problem: &'a Problem, mesh: &Mesh) -> Self {
        let planes = |axis: usize| {
            vec![vec![0.0; across(axis).map(|other| mesh.padded[other]).iter().product()]; mesh.dimensions + 1]
        };
        Self {
            problem,
            tables: (0..mesh.dimensions).map(|axis| [planes(axis), planes(axis)]).collect(),
            time: None,
            fluxes: [0.0; 2],
            speeds: [0.0; 3],
        }
    }

    /// Evaluates what depends on time, and scales the given fluxes so that they balance exactly.
    pub fn set_time(&mut self, mesh: &Mesh, time: f64) -> Result<(), Diagnostic> {
        if self.time.is_some_and(|last| last == time || !self.problem.sides.iter().flatten().any(Side::depends_on_time))
        {
            return Ok(());
        }
        (self.time, self.speeds) = (None, [0.0; 3]);
        for (axis, side) in (0..2 * mesh.dimensions).map(|number| (number / 2, number % 2)) {
            let Side { velocity, pressure, .. } = &self.problem.sides[axis][side];
            for (number, (table, function)) in
                self.tables[axis][side].iter_mut().zip(velocity.iter().chain([pressure])).enumerate()
            {
                let component = (number < mesh.dimensions).then_some(number);
                evaluate(mesh, (axis, side), component, function, time, table)?;
                match component {
                    Some(component) => self.speeds[component] = self.speeds[component].max(vector::max_abs(table)),
                    None => table.iter_mut().for_each(|pressure| *pressure /= self.problem.density),
                }
            }
        }
        self.time = Some(time);
        self.balance(mesh);
        Ok(())
    }

    fn balance(&mut self, mesh: &Mesh) {
        self.fluxes = [0.0; 2];
        // Cut stencils balance their own fluxes, since an obstacle may cover part of a side.
        if mesh.sides.as_flattened().contains(&SideKind::Outflow) || self.problem.scheme.is_semi_implicit() {
            return;
        }
        let outward = |side: usize| if side == 0 { -1.0 } else { 1.0 };
        for (axis, side) in (0..2 * mesh.dimensions).map(|number| (number / 2, number % 2)) {
            let [fast, slow] = across(axis);
            let padding = |other: usize| if other < mesh.dimensions { BELOW } else { 0 };
            for (a, b) in (0..mesh.cells[slow]).flat_map(|b| (0..mesh.cells[fast]).map(move |a| (a, b))) {
                let velocity = outward(side)
                    * self.tables[axis][side][axis][a + padding(fast) + (b + padding(slow)) * mesh.padded[fast]];
                self.fluxes[usize::from(velocity > 0.0)] +=
                    velocity.abs() * mesh.axes[fast].width.at(a) * mesh.axes[slow].width.at(b);
            }
        }
        let [inflow, outflow] = self.fluxes;
        if inflow != outflow {
            let excess = (outflow - inflow) / (outflow + inflow);
            for (axis, side) in (0..2 * mesh.dimensions).map(|number| (number / 2, number % 2)) {
                self.tables[axis][side][axis]
                    .iter_mut()
                    .for_each(|velocity| *velocity -= outward(side) * excess * velocity.abs());
            }
        }
    }

    /// The imbalance as a share of the flux, if that is small enough.
    pub fn require_balance(&self, mesh: &Mesh) -> Result<f64, Diagnostic> {
        let [inflow, outflow] = self.fluxes;
        // sin(pi*x) at x = 1 is not quite zero.
        let largest_side =
            (0..mesh.dimensions).map(|axis| mesh.grid.volume() / mesh.grid.length(axis)).fold(0.0, f64::max);
        let noise = 1e-13 * largest_side * self.speeds.into_iter().fold(1.0, f64::max);
        let share =
            if (inflow - outflow).abs() <= noise { 0.0 } else { (inflow - outflow).abs() / inflow.max(outflow) };
        if share <= TOLERATED_IMBALANCE {
            return Ok(share);
        }
        Err(imbalance_fault(self.time.unwrap_or(0.0), self.fluxes, "make them so, or give a side the type `outflow`"))
    }

    /// Sets the velocity on the boundary faces and in all ghost cells.
    pub fn fill_velocity(&self, mesh: &Mesh, velocity: &mut [Vec<f64>], values: Values) {
        self.for_components(mesh, velocity, |component, field| {
            self.fill(mesh, Some(component), field, values, |_| true)
        });
    }

    /// Sets only what the divergence reads: each component along its own axis.
    pub fn fill_normal_velocity(&self, mesh: &Mesh, velocity: &mut [Vec<f64>], values: Values) {
        self.for_components(mesh, velocity, |component, field| {
            self.fill(mesh, Some(component), field, values, |axis| axis == component)
        });
    }

    pub fn fill_pressure(&self, mesh: &Mesh, pressure: &mut [f64], values: Values) {
        self.fill(mesh, None, pressure, values, |_| true);
    }

    fn for_components(&self, mesh: &Mesh, velocity: &mut [Vec<f64>], fill: impl Fn(usize, &mut [f64]) + Sync) {
        let is_small = mesh.dimensions == 2 && mesh.cells[0] + mesh.cells[1] < BLOCK;
        velocity
            .par_iter_mut()
            .enumerate()
            .with_min_len(if is_small { 3 } else { 1 })
            .for_each(|(component, field)| fill(component, field));
    }

    fn fill(
        &self,
        mesh: &Mesh,
        component: Option<usize>,
        field: &mut [f64],
        values: Values,
        includes: impl Fn(usize) -> bool,
    ) {
        // Each axis fills whole planes, corners included. The boundary faces come first, since other
        // ghosts mirror them, and periodic axes last, since they copy ghosts that are already right.
        let mut axes = [0, 1, 2];
        axes.sort_by_key(|&axis| (mesh.sides[axis][0] == SideKind::Periodic, component != Some(axis)));
        let scale = if values == Values::Actual { 1.0 } else { 0.0 };
        // The pressure is never read further than one cell away.
        let layers = if component.is_some() { self.problem.scheme.ghost_layers() } else { 1 };
        for axis in axes.into_iter().filter(|&axis| axis < mesh.dimensions && includes(axis)) {
            let (n, is_normal) = (mesh.cells[axis] as isize, component == Some(axis));
            for (side, outward) in [(0, -1), (1, 1)] {
                let table = &self.tables[axis][side][component.unwrap_or(mesh.dimensions)];
                let mut set = |to: isize, from: isize, own: f64, given: f64| {
                    set_plane(mesh, field, axis, [to, from], table, [own, given * scale])
                };
                // The last value inside: the boundary face, or the cell beside the boundary.
                let last = if side == 0 { 0 } else { n - isize::from(!is_normal) };
                match mesh.sides[axis][side] {
                    SideKind::Periodic if is_normal && side == 1 => set(n, 0, 1.0, 0.0),
                    SideKind::Given | SideKind::Slip if is_normal => set(last, last - outward, 0.0, 1.0),
                    _ => {}
                }
                for layer in 1..=layers as isize {
                    let (ghost, mirror) = (last + outward * layer, last - outward * (layer - isize::from(!is_normal)));
                    match (mesh.sides[axis][side], component) {
                        (SideKind::Periodic, _) => set(ghost, ghost.rem_euclid(n), 1.0, 0.0),
                        (SideKind::Outflow, None) => set(ghost, last, 0.0, 1.0),
                        (SideKind::Outflow, Some(_)) => set(ghost, last, 1.0, 0.0),
                        (SideKind::Given, Some(_)) => set(ghost, mirror, -1.0, 2.0),
                        (SideKind::Slip, Some(_)) if is_normal => set(ghost, mirror, -1.0, 0.0),
                        (SideKind::Given | SideKind::Slip, _) => set(ghost, mirror, 1.0, 0.0),
                    }
                }
            }
        }
    }
}

/// The plane `to` across `axis` becomes `own` times the plane `from`, plus `given` times the table.
fn set_plane(mesh: &Mesh, field: &mut [f64], axis: usize, planes: [isize; 2], table: &[f64], [own, given]: [f64; 2]) {
    let [to, from] = planes.map(|plane| ((plane + BELOW as isize) * mesh.strides[axis]) as usize);
    let [fast, slow] = across(axis);
    let (fast_stride, slow_stride) = (mesh.strides[fast] as usize, mesh.strides[slow] as usize);
    for (b, table) in table.chunks_exact(mesh.padded[fast]).enumerate() {
        let rows = [to, from].map(|plane| plane + b * slow_stride).map(|start| start..start + table.len());
        if fast_stride == 1
            && let Ok([new, old]) = field.get_disjoint_mut(rows)
        {
            new.iter_mut().zip(&*old).zip(table).for_each(|((new, old), value)| *new = own * old + given * value);
            continue;
        }
        for (a, value) in table.iter().enumerate() {
            let place = a * fast_stride + b * slow_stride;
            field[to + place] = own * field[from + place] + given * value;
        }
    }
}

/// Fills a table. Its ghost entries repeat the nearest one on the boundary.
fn evaluate(
    mesh: &Mesh,
    (axis, side): (usize, usize),
    component: Option<usize>,
    function: &Function,
    time: f64,
    table: &mut [f64],
) -> Result<(), Diagnostic> {
    if let Some(value) = function.constant() {
        table.fill(value);
        return Ok(());
    }
    let [fast, slow] = across(axis);
    for (index, value) in table.iter_mut().enumerate() {
        let mut at = [0; 3];
        for (other, padded) in [(fast, index % mesh.padded[fast]), (slow, index / mesh.padded[fast])] {
            at[other] = padded.saturating_sub(BELOW).min(mesh.cells[other] - usize::from(component != Some(other)));
        }
        let mut point = mesh.position(component, at);
        point[axis] = mesh.grid.bounds(axis)[side];
        *value = function.at(point, time)?;
    }
    Ok(())
}
