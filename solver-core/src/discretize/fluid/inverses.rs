//! The approximate inverses of the flow's matrix: frontal factors, the block preconditioner, or any of `linalg`.

use serde_json::Value;

use super::system::{Equations, FlowSystem};
use super::weak_form::{WeakForm, streamline_time};
use crate::base::monitor::Monitor;
use crate::base::point;
use crate::base::stop::Failure;
use crate::discretize::taylor_hood::assembly::{Assembly, Layout};
use crate::discretize::taylor_hood::element::{add_to, combined};
use crate::discretize::taylor_hood::local::Local;
use crate::linalg::assemble::{from_unordered_rows, places, select};
use crate::linalg::csr::Csr;
use crate::linalg::frontal::{Cells, Frontal};
use crate::linalg::precond::saddle::Saddle;
use crate::linalg::precond::{Preconditioner, PreconditionerSettings, Setup};
use crate::linalg::properties::Properties;
use crate::linalg::settings::Method;
use crate::linalg::system::System;

/// A scaled entry below this is a zero that was rounded.
const ROUNDED_ZERO: f64 = 1e-13;

pub(crate) fn plan_fronts(equations: &dyn Equations, system: &FlowSystem) -> Frontal {
    let (space, constraints) = (equations.space(), equations.constraints());
    let velocities = |node: u32| if constraints.is_fixed(node as usize) { 0 } else { space.dimension as u32 };
    let cells = Cells {
        nodes: (0..space.cell_count()).flat_map(|cell| space.nodes(cell)).copied().collect(),
        centres: space.centres(),
        known_as: (0..space.node_count() as u32)
            .map(|node| (node, velocities(node) + u32::from(equations.pressure_at(node).is_some())))
            .collect(),
    };
    Frontal::plan(&system.assembly.matrix, cells, &|node, unknowns| {
        unknowns.extend((0..velocities(node)).map(|c| space.dimension as u32 * node + c));
        unknowns.extend(equations.pressure_at(node).map(|vertex| (space.velocity_count() + vertex) as u32));
    })
}

/// `scalar` keeps the pattern of one component from call to call.
pub(crate) fn block(
    form: &WeakForm,
    system: &FlowSystem,
    scalar: &mut Option<Assembly>,
    monitor: &dyn Monitor,
) -> Result<Saddle, Failure> {
    let (space, mut constraints) = (&form.domain.space, form.moment.boundary.constraints.clone());
    constraints.release_sliding();
    let scalar = match scalar {
        Some(scalar) => scalar,
        None => scalar.insert(Assembly::new(space, Layout::Scalar)?),
    };
    let picard = WeakForm { velocity: form.velocity.clone(), is_newton: false, ..*form };
    let kernel = |cell: usize, local: &mut Local| {
        add_one_component(form, cell, local);
        picard.add_open_facets(cell, local);
    };
    scalar.fill(space, &kernel, &constraints, None);
    let is_free = |node: usize| !constraints.is_fixed(node);
    let prolongation = from_unordered_rows((space.node_count(), space.vertices.len()), |node| {
        let ends = space.ends[node].into_iter().map(|vertex| (vertex as usize, 0.5));
        ends.filter(move |&(vertex, _)| is_free(node) && is_free(space.vertices[vertex] as usize))
    })?;
    let rows: Vec<u32> = (0..space.velocity_count() as u32).collect();
    let gradient =
        select(&system.assembly.matrix, &rows, space.vertices.len(), |column| column.checked_sub(rows.len()))?;
    Saddle::new(&scalar.matrix, &prolongation, gradient, monitor)
}

/// Convection and diffusion without the couplings between components. Streamline diffusion keeps its factors stable.
fn add_one_component(form: &WeakForm, cell: usize, local: &mut Local) {
    let (fluid, element, nu) = (&form.domain.fluid, form.element(cell), form.moment.viscosities[cell]);
    let nu = nu + (nu * fluid.transposed + fluid.grad_div) / element.shape.dimension as f64;
    let (wind, rate) = (element.gather(&form.moment.wind), form.moment.rate + form.shift + fluid.resistance);
    for at in element.points() {
        let w = at.vector(&wind);
        let (carried, tau) = (at.along(w), streamline_time(&at.metric, w, nu, rate).0);
        let trial = combined(&carried, rate, &at.value);
        for (i, row) in local.alike.iter_mut().enumerate().take(element.nodes.len()) {
            add_to(
                row,
                at.weight,
                &combined(
                    &at.along(point::plus(point::times(nu, at.slope(i)), tau * carried[i], w)),
                    at.value[i],
                    &trial,
                ),
            );
        }
    }
}

/// A preconditioner for any matrix, on the unknowns that are not held.
pub(crate) struct Reordered {
    order: Vec<u32>,
    inner: Box<dyn Preconditioner>,
    work: [Vec<f64>; 2],
}

impl Reordered {
    /// Takes each component in turn and then the pressure, as Konshin, Olshanskii and Vassilevski (2015) do.
    pub fn new(
        equations: &dyn Equations,
        matrix: &Csr<f64>,
        scales: &[f64],
        settings: &PreconditionerSettings,
        monitor: &dyn Monitor,
    ) -> Result<Self, Failure> {
        let (space, constraints) = (equations.space(), equations.constraints());
        // A sweep along the longest axis keeps the factors' band narrow.
        let ([low, high], mut axes) = (point::bounds(space.points.iter().copied()), [2, 1, 0]);
        axes.sort_by(|&a, &b| (high[b] - low[b]).total_cmp(&(high[a] - low[a])));
        let mut nodes: Vec<usize> = (0..space.node_count()).collect();
        nodes.sort_by_key(|&node| {
            axes.map(|axis| {
                ((space.points[node][axis] - low[axis]) / (high[axes[0]] - low[axes[0]]) * 1e9).round() as i64
            })
        });
        let velocities = (0..space.dimension).flat_map(|c| {
            nodes.iter().filter(|&&node| !constraints.is_fixed(node)).map(move |node| space.dimension * node + c)
        });
        let pressures = nodes
            .iter()
            .filter_map(|&node| equations.pressure_at(node as u32))
            .map(|vertex| space.velocity_count() + vertex);
        let order: Vec<u32> = velocities.chain(pressures).map(|unknown| unknown as u32).collect();
        let places = &places(&order, matrix.rows());
        let matrix = from_unordered_rows((order.len(), order.len()), |row| {
            let row = order[row] as usize;
            matrix
                .row(row)
                .filter(move |&(j, a)| (scales[row] * a * scales[j]).abs() > ROUNDED_ZERO)
                .map(|(j, a)| (places[j] as usize, a))
        })?;
        let setup = Setup {
            system: System::Matrix(&matrix, None),
            properties: &Properties::of(&matrix),
            method: Method::Gmres,
            monitor,
        };
        Ok(Self { inner: settings.build(setup)?, work: std::array::from_fn(|_| vec![0.0; order.len()]), order })
    }
}

impl Preconditioner for Reordered {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let [source, solution] = &mut self.work;
        source.iter_mut().zip(&self.order).for_each(|(source, &unknown)| *source = r[unknown as usize]);
        self.inner.apply(source, solution);
        z.fill(0.0);
        self.order.iter().zip(&*solution).for_each(|(&unknown, &value)| z[unknown as usize] = value);
    }

    fn figures(&self) -> Vec<(&'static str, Value)> {
        self.inner.figures()
    }
}
