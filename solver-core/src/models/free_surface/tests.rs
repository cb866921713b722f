use serde::Deserialize;

use super::FreeSurface;
use super::state::Liquid;
use crate::linalg::vector;

/// Vortices that decay as they drift through a periodic box.
const VORTICES: &str = "grid = { size = ['2*pi', '2*pi'], cells = [24, 24], coarsest = 'pi/12' }
liquid = [{ type = 'level_set', formula = -1 }]
fluid = { viscosity = 0.3, force = ['cos(t)', 0] }
initial.velocity = ['1 + sin(x)*cos(y)', '-cos(x)*sin(y)']
exact.velocity = ['1 + sin(t) + exp(-0.6*t)*sin(x - t - 1 + cos(t))*cos(y)', '-exp(-0.6*t)*cos(x - t - 1 + cos(t))*sin(y)']
boundary = { x_min.type = 'periodic', y_min.type = 'periodic' }
time.end = 1
solver.tolerance = 1e-11";

#[test]
fn the_coupled_step_is_of_second_order_with_unequal_steps() {
    let keys = serde_json::to_value(VORTICES.parse::<toml::Table>().unwrap()).unwrap();
    let mut case = FreeSurface::deserialize(&keys).unwrap();
    case.fill_in_defaults();
    let problem = case.compile().unwrap();
    let [coarse, middle, fine] = [10, 20, 40].map(|pairs| {
        let (mut liquid, mut time) = (Liquid::new(&problem, &()).unwrap(), 0.0);
        liquid.is_implicit = true;
        for step in 0..2 * pairs {
            let length = [1.0, 0.7][step as usize % 2] / (1.7 * pairs as f64);
            liquid.advance(step, time, length, &()).unwrap();
            time += length;
        }
        assert!(liquid.velocity_errors(problem.exact_velocity.as_ref().unwrap(), time)[0] < 3e-3);
        std::mem::take(&mut liquid.velocities[0])
    });
    let gap = |a: &[f64], b: &[f64]| vector::norm(&a.iter().zip(b).map(|(a, b)| a - b).collect::<Vec<_>>());
    let order = (gap(&coarse, &middle) / gap(&middle, &fine)).log2();
    assert!(order > 1.8, "{order}");
}
