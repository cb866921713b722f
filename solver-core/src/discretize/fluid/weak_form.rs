//! The weak form on the mesh as it stands, and its derivative. p is over the density.
//!
//! ```text
//! ∫ (∂u/∂t + (w·∇)u + α u - f)·v + σ:∇v - q div u  -  ∮ (g + κ/2 min(w·n, 0) u)·v  =  0
//! σ = ν (∇u + s ∇uᵀ) + (γ div u - p) I
//! ```
//! w is the velocity relative to the mesh, and ∂u/∂t follows the nodes. The energy-stable form (Danilov et al. 2017,
//! equation 2.3) weighs ∂u/∂t by the cell's former volume, and adds ½ (∂J/∂t / J + div w) u, which is zero for the exact
//! flow. SUPG (Brooks and Hughes 1982) tests the residual of momentum with τ (w·∇)v too.

use super::domain::Domain;
use super::moment::Moment;
use super::system::Equations;
use crate::base::formula::Point;
use crate::base::parallel::vectorised;
use crate::base::point::{self, apply, dot, minus, plus, times};
use crate::discretize::taylor_hood::constraints::Constraints;
use crate::discretize::taylor_hood::element::{
    Element, Shapes, Tensor, Vectors, add_to, combined, inner, plus_transposed, trace,
};
use crate::discretize::taylor_hood::local::Local;
use crate::discretize::taylor_hood::space::Space;
use crate::mesh::simplex::{Metric, Nodal};

/// The equations at one state.
pub(crate) struct WeakForm<'a> {
    pub domain: &'a Domain,
    pub moment: &'a Moment,
    pub velocity: Vec<Point>,
    pub pressure: &'a [f64],
    /// Whether the derivative knows that the wind is the velocity.
    pub is_newton: bool,
    /// The rate of a pseudo-time step, which enters the matrix alone.
    pub shift: f64,
}

/// τ of Shakib, Hughes and Johan (1991), for nodes half a cell apart, and its derivative by the wind.
#[inline(always)]
pub(crate) fn streamline_time(metric: &Metric, wind: Point, viscosity: f64, rate: f64) -> (f64, Point) {
    let pull = point::weighted(metric.slopes.iter().map(|&slope| (8.0 * dot(slope, wind), slope)));
    let diffusion = 24.0 * viscosity * metric.slopes.iter().map(|&slope| dot(slope, slope)).sum::<f64>();
    let time = (4.0 * rate * rate + dot(pull, wind) + diffusion * diffusion).sqrt().recip();
    (time, times(-time * time * time, pull))
}

impl<'a> WeakForm<'a> {
    pub fn new(domain: &'a Domain, moment: &'a Moment, x: &'a [f64]) -> Self {
        let (velocity, pressure) = (domain.space.velocities(x), &x[domain.space.velocity_count()..]);
        Self { domain, moment, velocity, pressure, is_newton: false, shift: 0.0 }
    }

    pub fn element(&self, cell: usize) -> Element<'a> {
        self.domain.space.element(cell, &self.moment.positions)
    }

    pub fn pressures(&self, cell: usize) -> [f64; 4] {
        let mut own = [0.0; 4];
        own.iter_mut().zip(self.domain.space.corners(cell)).for_each(|(own, vertex)| *own = self.pressure[vertex]);
        own
    }

    /// Without the penalty on the divergence.
    #[inline(always)]
    pub fn stress(&self, cell: usize, gradient: &Tensor, pressure: f64) -> Tensor {
        let (viscosity, strain) =
            (self.moment.viscosities[cell], plus_transposed(gradient, self.domain.fluid.transposed));
        let row = |c: usize| plus(times(viscosity, strain[c]), -pressure, point::IDENTITY[c]);
        [row(0), row(1), row(2)]
    }

    pub fn add_volume_terms(&self, cell: usize, local: &mut Local) {
        match self.domain.space.dimension {
            2 => vectorised!(self.volume_terms(2, cell, local)),
            _ => vectorised!(self.volume_terms(3, cell, local)),
        }
    }

    #[inline(always)]
    fn volume_terms(&self, dimension: usize, cell: usize, local: &mut Local) {
        let (Domain { fluid, space, .. }, moment, element) = (self.domain, self.moment, self.element(cell));
        let (velocity, wind) = (element.gather(&self.velocity), element.gather(&moment.wind));
        let (past, force, pressures) =
            (element.gather(&moment.past), element.gather(&moment.force), self.pressures(cell));
        let (nu, nodes) = (moment.viscosities[cell], crate::mesh::simplex::node_count(dimension));
        let earlier = moment.earlier.as_ref().map(|positions| space.element(cell, positions));
        let laplacians = if fluid.supg { element.laplacians() } else { Nodal::default() };

        for at in element.points() {
            let (dx, u, grad_u, w) = (at.weight, at.vector(&velocity), at.gradient_of(&velocity), at.vector(&wind));
            let (reaction, former_volume) = match &earlier {
                None => (moment.rate + fluid.resistance, 1.0),
                Some(earlier) => {
                    let ratio = earlier.metric(at.linear).determinant / at.metric.determinant;
                    let inertia = match moment.is_skew {
                        true => 0.5 * (moment.rate * (1.0 + ratio) + trace(&at.gradient_of(&wind))),
                        false => moment.rate * ratio,
                    };
                    (inertia + fluid.resistance, ratio)
                }
            };
            let load =
                minus(plus(apply(&grad_u, w), reaction, u), plus(at.vector(&force), former_volume, at.vector(&past)));
            let stress = self.stress(cell, &grad_u, at.scalar(&pressures) - fluid.grad_div * trace(&grad_u));
            let carried = at.along(w);
            let (mut tau, mut tau_slope, mut strong) = (0.0, point::ORIGIN, point::ORIGIN);
            if fluid.supg {
                (tau, tau_slope) = streamline_time(&at.metric, w, nu, moment.rate + fluid.resistance);
                let grad_p = point::weighted(pressures.into_iter().zip(at.metric.slopes));
                strong = plus(
                    plus(load, 1.0, grad_p),
                    -nu,
                    velocity.each_ref().map(|component| inner(component, &laplacians)),
                );
            }
            for c in 0..dimension {
                let terms = combined(&combined(&at.along(stress[c]), load[c], &at.value), tau * strong[c], &carried);
                add_to(&mut local.momentum[c], dx, &terms);
            }
            local.continuity.iter_mut().zip(at.linear).for_each(|(sum, q)| *sum -= dx * q * trace(&grad_u));
            if !local.has_matrix {
                continue;
            }

            let (test, trial) =
                (combined(&at.value, tau, &carried), combined(&carried, reaction + self.shift, &at.value));
            for (i, row) in local.alike.iter_mut().enumerate().take(nodes) {
                let terms = combined(&at.along(times(dx * nu, at.slope(i))), dx * test[i], &trial);
                add_to(
                    row,
                    1.0,
                    &if fluid.supg { combined(&terms, -dx * tau * nu * carried[i], &laplacians) } else { terms },
                );
            }
            for k in 0..=dimension {
                for c in 0..dimension {
                    add_to(&mut local.divergence[k][c], -dx * at.linear[k], &at.gradient[c]);
                    if fluid.supg {
                        add_to(&mut local.gradient[k][c], dx * tau * at.metric.slopes[k][c], &carried);
                    }
                }
            }
            if fluid.transposed > 0.0 || fluid.grad_div > 0.0 {
                add_crossed_gradients(local, &at, dimension, [dx * nu * fluid.transposed, dx * fluid.grad_div]);
            }
            if self.is_newton {
                local.add_blocks(dimension, &grad_u.map(|row| times(dx, row)), &test[..nodes], &at.value);
            }
            let skewed = if self.is_newton && earlier.is_some() && moment.is_skew { dimension } else { 0 };
            for (axis, along) in point::IDENTITY.into_iter().zip(&at.gradient).take(skewed) {
                local.add_blocks(dimension, &u.map(|u| times(0.5 * dx * u, axis)), &test[..nodes], along);
            }
            let changes = if self.is_newton && fluid.supg { dimension } else { 0 };
            for (axis, tau_slope) in point::IDENTITY.into_iter().zip(tau_slope).take(changes) {
                let change = combined(&at.along(times(tau, axis)), tau_slope, &carried);
                local.add_blocks(
                    dimension,
                    &strong.map(|strong| times(dx * strong, axis)),
                    &change[..nodes],
                    &at.value,
                );
            }
        }
        if local.has_matrix {
            let pairs = local.gradient.as_flattened_mut().iter_mut().zip(local.divergence.as_flattened());
            pairs.for_each(|(gradient, divergence)| add_to(gradient, 1.0, divergence));
        }
    }

    pub fn add_open_facets(&self, cell: usize, local: &mut Local) {
        let space = &self.domain.space;
        for number in space.facets_of(cell) {
            let Some(opening) = &self.moment.boundary.openings[number] else { continue };
            let element = self.element(cell);
            let (velocity, wind): (Vectors, Vectors) =
                (element.gather(&self.velocity), element.gather(&self.moment.wind));
            for ((at, normal), &traction) in element.points_on(space.facets[number]).zip(&opening.tractions) {
                let (u, entering) = (at.vector(&velocity), -dot(at.vector(&wind), normal));
                let weight = if entering > 0.0 { 0.5 * opening.backflow * at.weight } else { 0.0 };
                let force = plus(times(weight * entering, u), -at.weight, traction);
                local.momentum.iter_mut().zip(force).for_each(|(sum, force)| add_to(sum, force, &at.value));
                if local.has_matrix {
                    local
                        .alike
                        .iter_mut()
                        .zip(at.value)
                        .for_each(|(row, test)| add_to(row, weight * entering * test, &at.value));
                    if self.is_newton {
                        local.add_blocks(space.dimension, &u.map(|u| times(-weight * u, normal)), &at.value, &at.value);
                    }
                }
            }
        }
    }
}

impl Equations for WeakForm<'_> {
    fn space(&self) -> &Space {
        &self.domain.space
    }

    fn constraints(&self) -> &Constraints {
        &self.moment.boundary.constraints
    }

    fn add_terms(&self, cell: usize, local: &mut Local) {
        self.add_volume_terms(cell, local);
        self.add_open_facets(cell, local);
    }

    fn flow(&self) -> Option<&WeakForm<'_>> {
        Some(self)
    }
}

/// a ∇uᵀ:∇v + b div u div v.
#[inline(always)]
fn add_crossed_gradients(local: &mut Local, at: &Shapes, dimension: usize, [a, b]: [f64; 2]) {
    for c in 0..dimension {
        for e in 0..dimension {
            for (i, row) in local.blocks[c][e].iter_mut().enumerate().take(crate::mesh::simplex::node_count(dimension))
            {
                *row = combined(
                    &combined(row, a * at.gradient[e][i], &at.gradient[c]),
                    b * at.gradient[c][i],
                    &at.gradient[e],
                );
            }
        }
    }
}
