//! The temperature in the cells, and the heat that passes each surface.
//!
//! ```text
//! ∂T/∂t + u·∇T = κ ΔT + q / ρc,     f += b (T - T₀)
//! ```
//! A link ends on a surface of given temperature (Gibou et al. 2002). Any other surface closes part of the
//! cells and their faces, so that no heat crosses it but what is given.

use rayon::prelude::*;

use super::extension::Extension;
use super::sites::{Owner, Sites, Unknowns, copy_plane, outward, wrap};
use super::survey::solid_of;
use super::transport::{Draft, Edge, Given, Surface, Transport};
use crate::base::diagnostic::Diagnostic;
use crate::base::parallel::BLOCK;
use crate::discretize::grid::solid::Solid;
use crate::linalg::vector;
use crate::models::flow::equations::Force;
use crate::models::flow::mesh::{BELOW, Mesh};
use crate::models::flow::settings::Problem;
use crate::models::flow::thermal::{HeatProblem, Thermal};

/// A cut cell holds at least this share of a whole one's heat, which keeps its row bounded.
const LEAST_OPEN_VOLUME: f64 = 0.02;

pub(super) struct Heat<'a> {
    pub problem: &'a HeatProblem,
    pub transport: Transport<'a>,
    /// For each row, unless it is uniform.
    heating: Vec<Given<'a>>,
    /// The cells in solids of given temperature.
    held: Vec<(usize, Given<'a>)>,
    extension: Extension,
    /// The axes in the order in which their ghosts are filled.
    axes: Vec<usize>,
}

/// What the rows are described from.
struct Layout<'a, 's> {
    problem: &'a Problem,
    heat: &'a HeatProblem,
    sites: Sites<'s>,
    holding: Solid<'a>,
    holders: Vec<Owner>,
    closing: Solid<'a>,
}

impl<'a> Layout<'a, '_> {
    fn open_area(&self, at: [usize; 3], link: usize) -> f64 {
        self.sites.area(at, link / 2) * self.closing.open_area(link / 2, self.sites.face(at, link))
    }

    fn describe(&self, unknowns: &Unknowns, row: usize, at: [usize; 3]) -> Draft<'a> {
        let (Self { problem, heat, sites, .. }, mut draft) = (self, Draft::default());
        let over_volume =
            (sites.volume(at) * self.closing.open_volume(sites.corners(at)).max(LEAST_OPEN_VOLUME)).recip();
        // The surface's area times its normal, since all faces of a volume sum to nothing.
        let mut wetted = [0.0; 3];
        for link in sites.links() {
            let (step, area) = (sites.step(at, link), self.open_area(at, link));
            wetted[link / 2] += outward(link) * area;
            if area == 0.0 {
                continue;
            }
            let (surface, thermal, point, distance) = match (sites.cut(&self.holding, &self.holders, at, link), step.to)
            {
                (Some(cut), _) => {
                    (Surface::Obstacle(cut.obstacle), &problem.obstacles[cut.obstacle].thermal, cut.point, cut.distance)
                }
                (None, None) => {
                    let point = self.holding.within(sites.along(at, link, step.length));
                    (Surface::Side(link), &problem.sides[link / 2][link % 2].thermal, point, step.length)
                }
                (None, Some(to)) => {
                    if unknowns.number(sites.mesh.index(to)).is_some() {
                        draft.neighbours[link] = Some(sites.mesh.index(to));
                        draft.weights.diffusion[link] = heat.diffusivity * area * over_volume / step.length;
                        draft.weights.reach[link] = 0.5 * over_volume;
                    }
                    continue;
                }
            };
            let (resistance, reach, gain) = match thermal {
                Thermal::Held(_) => (distance / heat.diffusivity, (step.to_face / distance).min(1.0), 0.0),
                Thermal::Exchange { transfer, .. } => {
                    (distance / heat.diffusivity + heat.capacity / transfer, 0.0, 0.0)
                }
                Thermal::Flux(_) | Thermal::Insulated => (f64::INFINITY, 0.0, area * over_volume / heat.capacity),
            };
            (draft.weights.diffusion[link], draft.weights.reach[link]) =
                (area * over_volume / resistance, reach * over_volume);
            let given = thermal.function().map(|function| Given::new(function, point));
            draft.edges.push(Edge { row, link: Some(link), surface, given, gain, distance });
        }
        if let Some(obstacle) = self.closing.owner_in(sites.corners(at))
            && let Thermal::Flux(function) = &problem.obstacles[obstacle].thermal
        {
            let given = Some(Given::new(function, sites.position(at)));
            let gain = wetted.into_iter().fold(0.0, f64::hypot) * over_volume / heat.capacity;
            draft.edges.push(Edge {
                row,
                link: None,
                surface: Surface::Obstacle(obstacle),
                given,
                gain,
                distance: 0.0,
            });
        }
        draft.weights.inverse_volume = over_volume;
        draft
    }
}

impl<'a> Heat<'a> {
    pub fn new(problem: &'a Problem, heat: &'a HeatProblem, mesh: &Mesh) -> Result<Self, Diagnostic> {
        let sites = Sites::cells(mesh);
        let [holding, closing] = [true, false]
            .map(|is_held| solid_of(problem, mesh, |_, obstacle| obstacle.thermal.sets_level() == is_held));
        let layout = Layout { problem, heat, sites, holders: sites.owners(&holding), holding, closing };
        let is_unknown =
            |at| layout.holders[mesh.index(at)].is_none() && sites.links().any(|link| layout.open_area(at, link) > 0.0);
        let unknowns = Unknowns::new(&sites.field(is_unknown));
        if unknowns.len() == 0 {
            return Err(Diagnostic::new("obstacle", "the obstacles leave no cell of fluid in the box"));
        }
        let held = sites.each().filter_map(|at| {
            let obstacle = &problem.obstacles[usize::from(layout.holders[mesh.index(at)]?)];
            Some((mesh.index(at), Given::new(obstacle.thermal.function()?, sites.position(at))))
        });
        let places = if heat.heating.constant().is_some() { &[][..] } else { &unknowns.places };
        // An insulated axis comes last, since its ghosts are right in the corners too.
        let mut axes: Vec<usize> = (0..mesh.dimensions).filter(|&axis| !mesh.is_periodic(axis)).collect();
        axes.sort_by_key(|&axis| problem.sides[axis].iter().all(|side| side.thermal.function().is_none()));
        Ok(Self {
            problem: heat,
            heating: places
                .iter()
                .map(|&place| Given::new(&heat.heating, sites.position(mesh.locate(place as usize))))
                .collect(),
            held: held.collect(),
            extension: Extension::new(mesh, &unknowns),
            transport: Transport::new(sites, unknowns, &problem.upwind, |unknowns, row, at| {
                layout.describe(unknowns, row, at)
            })?,
            axes,
        })
    }

    pub fn set_time(&mut self, times: [f64; 2], share: f64) -> Result<(), Diagnostic> {
        let held = self.held.iter_mut().map(|(_, given)| given);
        self.heating.iter_mut().chain(held).try_for_each(|given| given.set_time(times, share))?;
        self.transport.set_time(times, share)
    }

    /// `out` = ∂T/∂t.
    pub fn tendency(&mut self, flux: &[Vec<f64>], temperature: &[f64], out: &mut [f64]) {
        let (uniform, over_capacity) = (self.problem.heating.constant().unwrap_or(0.0), self.problem.capacity.recip());
        let heating = |row: usize, _| over_capacity * self.heating.get(row).map_or(uniform, |given| given.value);
        self.transport.tendency(flux, temperature, heating, out);
    }

    /// The largest heating, in degrees per time.
    pub fn largest_heating(&self) -> f64 {
        let values = self.heating.iter().map(|given| given.value).chain(self.problem.heating.constant());
        values.fold(0.0, |largest: f64, value| largest.max(value.abs())) / self.problem.capacity
    }

    /// Sets a padded field from the unknowns, with the solids beside them and the ghosts.
    pub fn publish(&self, mesh: &Mesh, temperature: &[f64], field: &mut [f64]) {
        let Transport { unknowns, edges, .. } = &self.transport;
        unknowns.scatter(field, None, |row| temperature[row]);
        self.extension.apply(field);
        self.held.iter().for_each(|(place, given)| field[*place] = given.value);
        for &axis in &self.axes {
            let last = mesh.cells[axis] as isize - 1;
            copy_plane(mesh, field, axis, 0, -1);
            copy_plane(mesh, field, axis, last, last + 1);
            for edge in edges {
                let Surface::Side(side) = edge.surface else { continue };
                if side / 2 == axis {
                    let place = unknowns.places[edge.row] as usize;
                    let (ghost, area) = (
                        place.wrapping_add_signed(outward(side) as isize * mesh.strides[axis]),
                        Sites::cells(mesh).area(mesh.locate(place), axis),
                    );
                    let slope = self.conducted(edge, field[place]) / (area * self.problem.diffusivity);
                    field[ghost] = field[place] + 2.0 * edge.distance * slope;
                }
            }
        }
        wrap(mesh, field);
    }

    /// Into a cell of this temperature, over ρ c.
    fn conducted(&self, edge: &Edge, own: f64) -> f64 {
        let diffusion = edge.link.map_or(0.0, |link| self.transport.weights[edge.row].diffusion[link]);
        let rate = edge.given.as_ref().map_or(0.0, |given| diffusion * (given.value - own) + edge.gain * given.value);
        rate * self.transport.volume(edge.row)
    }

    /// The heat that enters the fluid through each side, and then through each body.
    ///
    /// A side's includes what the fluid carries through it, counted from the reference temperature.
    pub fn flows(&self, problem: &Problem, flux: &[Vec<f64>], field: &[f64]) -> Vec<f64> {
        let (Transport { unknowns, weights, faces, .. }, sides) = (&self.transport, 2 * problem.grid.dimensions);
        let mut flows = vec![0.0; sides + problem.bodies.len()];
        for edge in &self.transport.edges {
            let place = unknowns.places[edge.row] as usize;
            let (number, carried) = match edge.surface {
                Surface::Obstacle(obstacle) => (sides + problem.obstacles[obstacle].body, 0.0),
                Surface::Side(side) => {
                    let (outflow, weights) = (faces.outflow(flux, place, side), &weights[edge.row]);
                    let held = edge.given.as_ref().filter(|_| weights.reach[side] > 0.0);
                    let share = if outflow > 0.0 { 1.0 - weights.upwind } else { 1.0 };
                    let on_side = field[place] + held.map_or(0.0, |given| share * (given.value - field[place]));
                    (side, -outflow * (on_side - self.problem.reference))
                }
            };
            flows[number] += self.problem.capacity * (self.conducted(edge, field[place]) + carried);
        }
        flows
    }

    /// The least and the greatest temperature that a surface gives, and the largest given flux over ρ c.
    pub fn given_extremes(&self) -> ((f64, f64), f64) {
        let given = |is_flux: bool| {
            self.transport
                .edges
                .iter()
                .filter(move |edge| (edge.gain > 0.0) == is_flux)
                .filter_map(|edge| Some(edge.given.as_ref()?.value))
        };
        (
            vector::range(given(false)),
            given(true).fold(0.0, |largest: f64, flux| largest.max(flux.abs())) / self.problem.capacity,
        )
    }

    /// √(|b| |∇T|) at its largest: the rate at which buoyancy turns the fluid over or makes it swing.
    pub fn buoyancy_frequency(&self, mesh: &Mesh, momentum: &[Transport], field: &[f64]) -> f64 {
        let steepest = |(c, transport): (usize, &Transport)| {
            let (back, over_gap) = (mesh.strides[c] as usize, &mesh.axes[c].inverse_gap);
            let slope = |&place: &u32| {
                let place = place as usize;
                (field[place] - field[place - back]).abs() * over_gap.at(place / back % mesh.padded[c] - BELOW)
            };
            transport.unknowns.places.par_iter().with_min_len(BLOCK).map(slope).reduce(|| 0.0, f64::max)
        };
        let buoyancy = self.problem.buoyancy_magnitude();
        if buoyancy == 0.0 {
            0.0
        } else {
            (buoyancy * momentum.iter().enumerate().map(steepest).fold(0.0, f64::max)).sqrt()
        }
    }
}

/// The force per unit mass on one velocity component, buoyancy included.
pub(super) fn body_force<'f>(
    problem: &Problem,
    mesh: &Mesh,
    force: &'f Force<'f>,
    temperature: &'f [f64],
    c: usize,
) -> impl Fn(usize) -> f64 + Sync + use<'f> {
    let (buoyancy, reference) = problem.heat.as_ref().map_or((0.0, 0.0), |heat| (heat.buoyancy[c], heat.reference));
    let back = mesh.strides[c] as usize;
    move |place| match buoyancy {
        0.0 => force.at(c, place),
        _ => force.at(c, place) + buoyancy * (0.5 * (temperature[place] + temperature[place - back]) - reference),
    }
}
