//! The fluid and the solid as one system (Lozovskiy, Olshanskii and Vassilevski 2019, equations 13 to 16).
//!
//! The unknowns are one vector x at each node, and the fluid's pressures. Both weak forms share the test functions of
//! the interface, so the forces balance there. The solid's displacement is eliminated:
//!
//! ```text
//! u = base + reach x
//! ```
//! In time x is the velocity everywhere, and this is the step's own formula for ∂u/∂t = x. In an equilibrium the solid
//! and the fluid on it rest, and x stands for the displacement there.

use super::following::{self, Follower};
use super::solid::Loads;
use super::solid::weak_form::SolidForm;
use super::study::Study;
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point::{self, ORIGIN};
use crate::base::stop::Failure;
use crate::discretize::fluid::boundary::Instant;
use crate::discretize::fluid::domain::Domain;
use crate::discretize::fluid::moment::Moment;
use crate::discretize::fluid::system::Equations;
use crate::discretize::fluid::weak_form::WeakForm;
use crate::discretize::taylor_hood::assembly;
use crate::discretize::taylor_hood::constraints::{Constraints, Freedom};
use crate::discretize::taylor_hood::local::Local;
use crate::discretize::taylor_hood::motion::Positions;
use crate::discretize::taylor_hood::space::Space;
use crate::linalg::vector;
use crate::stepping::settings::TimeScheme;

/// The derivative by the shape of the mesh is a difference, in which no edge changes by more than this share.
const SHAPE_STEP: f64 = 1e-7;

/// All that a time step or a load step takes as known.
pub(super) struct Stage<'a> {
    pub study: &'a Study,
    pub time: f64,
    pub valve_time: f64,
    /// The share of all loads and given values.
    pub load: f64,
    /// ∂v/∂t = rate v - past. The rate of an equilibrium is 0.
    pub rate: f64,
    pub past: Vec<Point>,
    pub past_of_solid: Vec<Point>,
    pub past_pressures: Vec<f64>,
    /// Of all nodes, since the mesh's velocity is the same difference as the solid's.
    pub base: Vec<Point>,
    pub reach: f64,
    /// For backward Euler: the fluid's positions and the solid's displacement a step before.
    pub earlier: Option<(Positions, Vec<Point>)>,
    pub loads: Loads,
    pub follower: Option<Follower<'a>>,
}

/// The unknowns, and what follows from them.
pub(super) struct State {
    pub x: Vec<f64>,
    pub velocity: Vec<Point>,
    /// Of the solid, and of the fluid's mesh.
    pub displacement: Vec<Point>,
    pub moment: Option<Moment>,
}

pub(super) struct Coupled<'a> {
    pub stage: &'a Stage<'a>,
    pub state: &'a State,
    pub flow: Option<WeakForm<'a>>,
    pub solid: SolidForm<'a>,
    constraints: &'a Constraints,
    /// The fluid's residual, if the derivative is to know that the mesh moves.
    unmoved: Option<Vec<f64>>,
}

impl Stage<'_> {
    pub fn is_equilibrium(&self) -> bool {
        self.rate == 0.0
    }

    /// That of the fluid's mesh is not yet set.
    pub fn solid_displacement(&self, x: &[f64]) -> Vec<Point> {
        let vectors = self.study.whole.velocities(x);
        generate(vectors.len(), |node| point::plus(self.base[node], self.reach, vectors[node]))
    }

    pub fn state(&self, x: &[f64]) -> Result<State, Failure> {
        let (Study { whole, is_solid, domain, .. }, mut displacement) = (self.study, self.solid_displacement(x));
        self.follower.iter().try_for_each(|follower| follower.follow(&mut displacement))?;
        let mut velocity = whole.velocities(x);
        let resting = velocity.iter_mut().zip(is_solid).filter(|pair| *pair.1 && self.is_equilibrium());
        resting.for_each(|pair| *pair.0 = ORIGIN);
        let moment = domain.as_ref().map(|domain| self.moment(domain, &displacement, &velocity)).transpose()?;
        Ok(State { x: x.to_vec(), velocity, displacement, moment })
    }

    fn moment(&self, domain: &Domain, displacement: &[Point], velocity: &[Point]) -> Result<Moment, Failure> {
        let nodes = domain.space.node_count();
        let positions: Positions = self.study.positions(&displacement[..nodes]).into();
        let mesh_velocity =
            generate(nodes, |node| point::times(self.rate, point::minus(displacement[node], self.base[node])));
        let now = Instant {
            time: self.time,
            valve_time: self.valve_time,
            positions: &positions,
            mesh_velocity: &mesh_velocity,
            rate: self.rate,
            past_pressures: &self.past_pressures,
        };
        let mut moment = Moment::new(domain, positions.clone(), &now)?;
        moment.past.copy_from_slice(&self.past[..nodes]);
        moment.earlier = self.earlier.as_ref().map(|earlier| earlier.0.clone());
        moment.is_skew = self.study.plan.time_scheme == TimeScheme::EnergyStable;
        moment.boundary.scale(self.load);
        vector::transform(moment.force.as_flattened_mut(), |force| self.load * force);
        moment.blow(domain, &velocity[..nodes], domain.fluid.viscosity)?;
        Ok(moment)
    }

    /// Gives the solid's unknowns in `x` their held parts.
    pub fn hold_solid(&self, x: &mut [f64]) -> Result<(), Failure> {
        let (Study { solid, whole, .. }, given) = (self.study, self.study.solid.held_at(self.time)?.1);
        for ((&node, freedom), given) in solid.nodes.iter().zip(&solid.constraints.nodes).zip(given) {
            let given = point::times(self.reach.recip(), point::minus(point::times(self.load, given), self.base[node]));
            freedom.impose(given, &mut x[whole.dimension * node..][..whole.dimension]);
        }
        Ok(())
    }

    /// Gives the fluid's unknowns theirs, and returns all constraints. A node of the solid obeys the solid alone.
    pub fn hold_fluid(&self, x: &mut [f64]) -> Result<Constraints, Failure> {
        let Study { whole, solid, is_solid, .. } = self.study;
        let mut constraints = Constraints::new(whole, &whole.points, &[], &[]);
        if let Some(Moment { boundary, .. }) = self.state(x)?.moment {
            let wet = boundary.constraints.nodes.into_iter().enumerate().filter(|(node, _)| !is_solid[*node]);
            wet.for_each(|(node, freedom)| constraints.nodes[node] = freedom);
            constraints.impose(&boundary.given, x);
        }
        let held = solid.nodes.iter().zip(&solid.constraints.nodes).filter(|pair| *pair.1 != Freedom::Free);
        held.for_each(|(&node, freedom)| constraints.nodes[node] = freedom.clone());
        Ok(constraints)
    }

    fn flow<'f>(&self, domain: &'f Domain, moment: &'f Moment, state: &'f State) -> WeakForm<'f> {
        let velocity = state.velocity[..domain.space.node_count()].to_vec();
        let pressure = &state.x[self.study.whole.velocity_count()..][..domain.space.vertices.len()];
        WeakForm { domain, moment, velocity, pressure, is_newton: domain.fluid.advection.is_none(), shift: 0.0 }
    }
}

impl<'a> Coupled<'a> {
    pub fn new(stage: &'a Stage<'a>, state: &'a State, constraints: &'a Constraints) -> Self {
        let Study { domain, solid, .. } = stage.study;
        let flow = domain.as_ref().zip(state.moment.as_ref()).map(|(domain, moment)| stage.flow(domain, moment, state));
        let solid = SolidForm {
            solid,
            loads: &stage.loads,
            displacement: solid.own(&state.displacement),
            earlier: stage.earlier.as_ref().map(|earlier| &earlier.1[..]),
            velocity: solid.own(&state.velocity),
            rate: stage.rate,
            past: &stage.past_of_solid,
            reach: stage.reach,
        };
        Self { stage, state, flow, solid, constraints, unmoved: None }
    }

    /// With a derivative that is whole, at the price of a residual of the fluid for each product.
    pub fn with_moving_mesh(self) -> Self {
        Self { unmoved: self.flow.as_ref().map(residual_of), ..self }
    }

    /// The given forces on the boundary.
    pub fn add_surface_terms(&self, cell: usize, local: &mut Local) {
        match cell.checked_sub(self.solid.solid.first_cell) {
            Some(own) => self.solid.add_surface_terms(own, local),
            None => self.flow.iter().for_each(|flow| flow.add_open_facets(cell, local)),
        }
    }

    /// How the fluid's residual changes with its mesh, when the unknowns change by `x`.
    fn shape_derivative(&self, x: &[f64]) -> Option<Vec<f64>> {
        let (unmoved, domain, stage) = (self.unmoved.as_ref()?, self.flow.as_ref()?.domain, self.stage);
        let (space, of_node) =
            (&domain.space, |node: usize| point::padded(&x[domain.space.dimension * node..][..domain.space.dimension]));
        let change = stage.follower.as_ref()?.change(&|node| point::times(stage.reach, of_node(node))).ok()?;
        let step = Some(SHAPE_STEP / following::steepest(space, &change)).filter(|step| step.is_finite())?;
        let moved = generate(change.len(), |node| point::plus(self.state.displacement[node], step, change[node]));
        let moment = stage.moment(domain, &moved, &self.state.velocity).ok()?;
        let mut derivative = residual_of(&stage.flow(domain, &moment, self.state));
        vector::update(&mut derivative, unmoved, |moved, unmoved| (moved - unmoved) / step);
        Some(derivative)
    }
}

fn residual_of(flow: &WeakForm) -> Vec<f64> {
    let mut residual = vec![0.0; flow.domain.space.unknowns()];
    assembly::residual(&flow.domain.space, &|cell, local| flow.add_terms(cell, local), &mut residual);
    residual
}

impl Equations for Coupled<'_> {
    fn space(&self) -> &Space {
        &self.stage.study.whole
    }

    fn constraints(&self) -> &Constraints {
        self.constraints
    }

    fn add_terms(&self, cell: usize, local: &mut Local) {
        let Study { whole, solid, is_solid, .. } = self.stage.study;
        if let Some(own) = cell.checked_sub(solid.first_cell) {
            self.solid.add_volume_terms(own, local);
            return self.solid.add_surface_terms(own, local);
        }
        self.flow.iter().for_each(|flow| flow.add_terms(cell, local));
        if local.has_matrix && self.stage.is_equilibrium() {
            let resting = whole.nodes(cell).iter().enumerate().filter(|&(_, &node)| is_solid[node as usize]);
            resting.for_each(|(own, _)| local.clear_columns(own));
        }
    }

    fn flow(&self) -> Option<&WeakForm<'_>> {
        self.flow.as_ref()
    }

    fn add_unstored(&self, x: &[f64], y: &mut [f64]) {
        let (Some(mut derivative), Some(flow)) = (self.shape_derivative(x), &self.flow) else { return };
        let (momentum, continuity) = derivative.split_at_mut(flow.domain.space.velocity_count());
        self.constraints.project(momentum);
        vector::add_scaled(&mut y[..momentum.len()], 1.0, momentum);
        vector::add_scaled(&mut y[self.space().velocity_count()..][..continuity.len()], 1.0, continuity);
    }
}
