//! The weak equations (Davis and Carey 2000, equations 13 to 15), for each test function v:
//!
//! ```text
//! inside            ∫ ∇ψ·∇v - ζ v = 0
//! inside            ∫ ∇ζ·∇v + (∂ζ/∂t + u·∇ζ) v / Pr - λ Ra (e_y T_x - e_x T_y) v = 0
//! on a wall         ∫ ζ v - ∇ψ·∇v = 0,    which says that ∂ψ/∂n = 0
//! on a surface      ∮ ζ v - λ M (n_y T_x - n_x T_y) v = 0
//! where T is free   ∫ ∇T·∇v + (∂T/∂t + u·∇T - Q) v + ∮ (Bi (T - T_ambient) - q) v = 0
//! ```
//! e points up, and the drive λ rises to 1 during continuation. The time derivatives serve pseudo-time
//! steps and the stability analysis. A state is the three fields in a row.

use std::ops::Range;

use super::boundary::Grip;
use super::heating::{Heating, value_at};
use super::settings::{Guess, Problem};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Function;
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;
use crate::discretize::fem::condensed::Condensed;
use crate::discretize::fem::element::{Element, Factor, Form, MASS, STIFFNESS};
use crate::discretize::fem::matrices::clear_fixed;
use crate::discretize::fem::space::{Local, SIDES, Space, ZEROS};
use crate::linalg::vector::{self, block_add_scaled};

pub(super) const STREAM: usize = 0;
pub(super) const VORTICITY: usize = 1;
pub(super) const TEMPERATURE: usize = 2;
pub(super) const FIELDS: Range<usize> = 0..3;
pub(super) const FIELD_NAMES: [&str; 3] = ["stream_function", "vorticity", "temperature"];

/// Which equation a node's vorticity has. The other fields have one for all nodes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Place {
    Inside,
    Wall,
    Surface,
}

/// The factors of the three kinds of linear term.
#[derive(Clone, Copy, Default)]
pub(super) struct Weights {
    pub diffusion: f64,
    /// Of buoyancy and surface tension.
    pub drive: f64,
    /// Of the time derivatives.
    pub inertia: f64,
}

impl Weights {
    pub fn steady(drive: f64) -> Self {
        Self { diffusion: 1.0, drive, inertia: 0.0 }
    }
}

/// `times` a form of the field `unknown`, in the equations of the nodes at `place`.
struct Term {
    place: Place,
    unknown: usize,
    form: Form,
    times: f64,
}

pub(super) struct Equations<'a> {
    pub problem: &'a Problem,
    pub space: Space,
    pub heating: Heating,
    /// For each unknown, whether it is given.
    pub fixed: Vec<bool>,
    pub places: Vec<Place>,
}

impl<'a> Equations<'a> {
    pub fn new(problem: &'a Problem, degree: usize) -> Result<Self, Diagnostic> {
        let space = Space::new(&problem.grid, degree);
        let (nodes, heating) = (space.node_count(), Heating::new(problem, &space)?);
        let (mut fixed, mut places) = (vec![false; FIELDS.len() * nodes], vec![Place::Inside; nodes]);
        for (side, condition) in SIDES.into_iter().zip(&problem.sides) {
            for node in space.nodes_on(side) {
                fixed[STREAM * nodes + node] = true;
                fixed[VORTICITY * nodes + node] |= condition.grip == Grip::Slip;
                // The wall's equation holds only for test functions that vanish on the surface, so that has the corner.
                let is_wall = condition.grip == Grip::Wall && places[node] != Place::Surface;
                places[node] = if is_wall { Place::Wall } else { Place::Surface };
            }
        }
        heating.given_nodes().for_each(|node| fixed[TEMPERATURE * nodes + node] = true);
        Ok(Self { problem, space, heating, fixed, places })
    }

    /// Where a field lies in a state.
    pub fn span(&self, field: usize) -> Range<usize> {
        field * self.space.node_count()..(field + 1) * self.space.node_count()
    }

    pub fn zeros(&self) -> Vec<f64> {
        vec![0.0; self.fixed.len()]
    }

    /// Puts the guess in place of what `state` has.
    pub fn impose_guess(&self, guess: &Guess, state: &mut [f64]) -> Result<(), Diagnostic> {
        let ([xs, ys], nodes) = (self.space.coordinates(), self.space.node_count());
        let mut set = |field: usize, function: &Function, datum: f64| {
            let mut free = self.span(field).enumerate().filter(|&(_, unknown)| !self.fixed[unknown]);
            free.try_for_each(|(node, unknown)| {
                value_at(function, [xs[node % xs.len()], ys[node / xs.len()]])
                    .map(|value| state[unknown] = value - datum)
            })
        };
        set(STREAM, &guess.stream_function, 0.0)?;
        guess.temperature.iter().try_for_each(|temperature| set(TEMPERATURE, temperature, self.heating.datum))?;
        let (mut defect, [of_x, of_y]) = (vec![0.0; nodes], [0, 1].map(|axis| self.space.weights(axis)));
        self.defect_of(STREAM, state, 0.0, &mut defect);
        for node in (0..nodes).filter(|&node| self.places[node] == Place::Inside) {
            state[VORTICITY * nodes + node] -= defect[node] / (of_x[node % xs.len()] * of_y[node / xs.len()]);
        }
        Ok(())
    }

    /// The linear terms of a field's equations in one element.
    fn for_terms(&self, element: &Element, field: usize, weights: Weights, take: &mut dyn FnMut(Term)) {
        let (problem, Weights { diffusion, drive, inertia }) = (self.problem, weights);
        let mut add = |place: Place, unknown: usize, form: Form, times: f64| {
            if times != 0.0 {
                take(Term { place, unknown, form, times });
            }
        };
        STIFFNESS.into_iter().for_each(|form| add(Place::Inside, field, form, diffusion));
        add(Place::Inside, field, MASS, inertia * self.capacity(field));
        match field {
            STREAM => add(Place::Inside, VORTICITY, MASS, -diffusion),
            VORTICITY => {
                let buoyancy = drive * problem.rayleigh;
                add(Place::Inside, TEMPERATURE, [Factor::Derivative, Factor::Mass], -buoyancy * problem.up[1]);
                add(Place::Inside, TEMPERATURE, [Factor::Mass, Factor::Derivative], buoyancy * problem.up[0]);
                if element.sides().next().is_some() {
                    add(Place::Wall, VORTICITY, MASS, diffusion);
                    STIFFNESS.into_iter().for_each(|form| add(Place::Wall, STREAM, form, -diffusion));
                }
                for (_, side) in element.sides().filter(|&(index, _)| problem.sides[index].grip == Grip::FreeSurface) {
                    let sign = if side.axis == 1 { side.outward() } else { -side.outward() };
                    add(Place::Surface, VORTICITY, Factor::Mass.on(side), diffusion);
                    add(Place::Surface, TEMPERATURE, Factor::Derivative.on(side), -sign * drive * problem.marangoni);
                }
            }
            _ => element.sides().for_each(|(index, side)| {
                add(Place::Inside, TEMPERATURE, Factor::Mass.on(side), diffusion * problem.sides[index].heat.biot());
            }),
        }
    }

    /// The factor of a field's time derivative and of its transport.
    pub fn capacity(&self, field: usize) -> f64 {
        [0.0, self.problem.prandtl.recip(), 1.0][field]
    }

    /// The element's own numbers of the nodes whose equation for this field is that of `place`.
    fn rows(&self, element: usize, field: usize, place: Place) -> impl Iterator<Item = usize> {
        let nodes = self.space.nodes_of(element).enumerate();
        nodes.filter(move |&(_, node)| field != VORTICITY || self.places[node] == place).map(|(row, _)| row)
    }

    /// The left sides of one field's equations, also at the nodes where it is given.
    fn apply_to(&self, field: usize, state: &[f64], weights: Weights, transports: bool, out: &mut [f64]) {
        let size = self.space.nodes_per_element();
        self.space.sum_over_elements(out, &|number, out| {
            let element = Element::new(&self.space, number);
            let values: [Local; 3] = std::array::from_fn(|field| self.space.gather(number, &state[self.span(field)]));
            let mut sums = [ZEROS; 3];
            self.for_terms(&element, field, weights, &mut |term| {
                element.apply(term.form, term.times, &values[term.unknown], &mut sums[term.place as usize][..size]);
            });
            if transports && field != STREAM {
                let inside = &mut sums[Place::Inside as usize][..size];
                element.apply_transport(&values[STREAM], self.capacity(field), &values[field], inside);
            }
            for (row, node) in self.space.nodes_of(number).enumerate() {
                out[row] = sums[if field == VORTICITY { self.places[node] } else { Place::Inside } as usize][row];
            }
        });
    }

    /// The linear terms alone, for a change of the state.
    pub fn apply_linear(&self, change: &[f64], weights: Weights, out: &mut [f64]) {
        FIELDS.for_each(|field| self.apply_to(field, change, weights, false, &mut out[self.span(field)]));
        clear_fixed(out, &self.fixed);
    }

    /// Minus the left sides of one field's steady equations, also at the nodes where it is given.
    pub fn defect_of(&self, field: usize, state: &[f64], drive: f64, out: &mut [f64]) {
        self.apply_to(field, state, Weights::steady(drive), true, out);
        match field {
            TEMPERATURE => vector::update(out, &self.heating.load, |sum, load| load - sum),
            _ => vector::transform(out, |sum| -sum),
        }
    }

    /// The right side of Newton's correction.
    pub fn defect(&self, state: &[f64], drive: f64, out: &mut [f64]) {
        FIELDS.for_each(|field| self.defect_of(field, state, drive, &mut out[self.span(field)]));
        clear_fixed(out, &self.fixed);
    }

    /// Adds an element's part of the Jacobian, in the rows and columns of these fields.
    pub fn add_jacobian(
        &self,
        number: usize,
        fields: Range<usize>,
        state: &[f64],
        weights: Weights,
        matrix: &mut [f64],
    ) {
        let (element, size) = (Element::new(&self.space, number), self.space.nodes_per_element());
        let mut block = vec![0.0; size * size];
        for field in fields.clone() {
            let mut add = |place: Place, unknown: usize, write: &dyn Fn(&mut [f64])| {
                if fields.contains(&unknown) {
                    block.fill(0.0);
                    write(&mut block);
                    for row in self.rows(number, field, place) {
                        let first = ((field - fields.start) * size + row) * fields.len() + unknown - fields.start;
                        block_add_scaled(&mut matrix[first * size..], 1.0, &block[row * size..][..size]);
                    }
                }
            };
            self.for_terms(&element, field, weights, &mut |term| {
                add(term.place, term.unknown, &|block| element.add(term.form, term.times, block));
            });
            if field != STREAM {
                // u·∇w changes its sign when ψ and w change places.
                for (unknown, other, sign) in [(field, STREAM, 1.0), (STREAM, field, -1.0)] {
                    let (other, times) = (&state[self.span(other)], sign * self.capacity(field));
                    add(Place::Inside, unknown, &|block| element.add_transport(other, times, block));
                }
            }
        }
    }

    /// The factors of the Jacobian, in the rows and columns of these fields.
    pub fn factorise(
        &self,
        fields: Range<usize>,
        state: &[f64],
        weights: Weights,
        monitor: &dyn Monitor,
    ) -> Result<Condensed<'_>, Failure> {
        let fixed = &self.fixed[self.span(fields.start).start..self.span(fields.end - 1).end];
        let write =
            |element: usize, matrix: &mut [f64]| self.add_jacobian(element, fields.clone(), state, weights, matrix);
        Condensed::new(&self.space, fixed, &write, monitor)
    }
}
