//! The distance from an exact solution, and that solution's traction.

use super::settings::Fluid;
use super::weak_form::WeakForm;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Function, Point};
use crate::base::point::{self, dot, minus, plus};
use crate::base::run::Run;
use crate::discretize::taylor_hood::element::{Tensor, contraction, plus_transposed};

pub(crate) const QUANTITIES: [&str; 4] =
    ["velocity_error_l2", "velocity_error_h1", "velocity_error_max", "pressure_error_l2"];
/// Of a cell's diameter: the step of the differences, which are of the fourth order.
const DIFFERENCE_STEP: f64 = 1e-3;

pub(crate) struct Exact {
    pub velocity: Vec<Function>,
    pub pressure: Option<Function>,
}

impl Exact {
    pub fn gradient(&self, (place, time): (Point, f64), diameter: f64) -> Result<Tensor, Diagnostic> {
        let (step, mut gradient) = (DIFFERENCE_STEP * diameter, Tensor::default());
        for axis in 0..self.velocity.len() {
            for (offset, weight) in [(-2.0, 1.0), (2.0, -1.0), (-1.0, -8.0), (1.0, 8.0)] {
                let u = Function::vector_at(&self.velocity, plus(place, offset * step, point::IDENTITY[axis]), time)?;
                gradient.iter_mut().zip(u).for_each(|(row, u)| row[axis] += weight * u / (12.0 * step));
            }
        }
        Ok(gradient)
    }

    pub fn pressure_at(&self, (place, time): (Point, f64)) -> Result<f64, Diagnostic> {
        self.pressure.as_ref().map_or(Ok(0.0), |pressure| pressure.at(place, time))
    }

    /// Over the density.
    pub fn traction(&self, fluid: &Fluid, at: (Point, f64), normal: Point, diameter: f64) -> Result<Point, Diagnostic> {
        let viscous = point::apply(&plus_transposed(&self.gradient(at, diameter)?, fluid.transposed), normal);
        Ok(plus(point::times(fluid.viscosity, viscous), -self.pressure_at(at)? / fluid.density, normal))
    }

    /// All but the largest error are relative. In a closed domain both pressures lose their means.
    pub fn record(&self, form: &WeakForm, run: &mut Run) -> Result<(), Diagnostic> {
        let (space, time, density) = (&form.domain.space, form.moment.time, form.domain.fluid.density);
        let (mut sums, mut pressures) = ([0.0; 4], Vec::new());
        for cell in 0..space.cell_count() {
            let element = form.element(cell);
            let (velocity, corners) = (element.gather(&form.velocity), form.pressures(cell));
            for at in element.points() {
                let place = element.shape.position(at.linear);
                let (u, gradient) = (
                    Function::vector_at(&self.velocity, place, time)?,
                    self.gradient((place, time), element.shape.diameter())?,
                );
                let (miss, own) = (minus(at.vector(&velocity), u), at.gradient_of(&velocity));
                let slope_miss = [0, 1, 2].map(|c| minus(own[c], gradient[c]));
                let terms = [
                    dot(miss, miss),
                    dot(u, u),
                    contraction(&slope_miss, &slope_miss),
                    contraction(&gradient, &gradient),
                ];
                sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += at.weight * term);
                let exact = self.pressure_at((place, time))?;
                pressures.push([at.weight, density * at.scalar(&corners) - exact, exact]);
            }
        }
        let exact = super::moment::nodal(Some(&self.velocity), &form.moment.positions, time)?;
        let largest = exact
            .into_iter()
            .zip(&form.velocity)
            .flat_map(|(exact, &u)| minus(u, exact))
            .fold(0.0, |most, miss| miss.abs().max(most));
        let integral = |term: &dyn Fn(&[f64; 3]) -> f64| pressures.iter().map(|row| row[0] * term(row)).sum::<f64>();
        let [miss, size] = [1, 2].map(|column| {
            let mean =
                if form.moment.boundary.is_closed() { integral(&|row| row[column]) / integral(&|_| 1.0) } else { 0.0 };
            integral(&|row| (row[column] - mean).powi(2))
        });
        let errors = [(sums[0] / sums[1]).sqrt(), (sums[2] / sums[3]).sqrt(), largest, (miss / size).sqrt()];
        QUANTITIES
            .into_iter()
            .zip(errors)
            .take(3 + usize::from(self.pressure.is_some()))
            .for_each(|(name, error)| run.record(name, error));
        Ok(())
    }
}
