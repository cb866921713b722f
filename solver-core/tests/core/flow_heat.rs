//! Flow with a temperature.

use std::f64::consts::PI;

use crate::support::{assert_near, example, order, refusal, run};

const SLAB: &str = "kind = 'flow'
    grid = { cells = [10, 6], size = [2, 0.5], stretch = [3, 1] }
    fluid = { viscosity = 1, diffusivity = 0.25, density = 4, heat_capacity = 3 }
    steady.tolerance = 1e-10
    probe = [{ name = 'across', from = [0, 0], to = [2, 0] }]";

/// The conductivity is 3.
#[test]
fn conduction_is_exact_with_every_kind_of_side() {
    let solved =
        run(SLAB, &["boundary.x_min.heat_flux=6", "boundary.x_max={type='slip', ambient=290, transfer=2}"]).converged();
    assert_near(solved.get("across.temperature_min"), 290.0 + 6.0 / 2.0, 1e-9);
    assert_near(solved.get("across.temperature_max"), 293.0 + 6.0 * 2.0 / 3.0, 1e-9);
    assert_near(solved.get("x_max.heat_flow"), -6.0 * 0.5, 1e-8);
    let held = run(SLAB, &["boundary.x_min.temperature=1", "boundary.x_max.temperature=5"]).converged();
    assert_near(held.get("nusselt"), 1.0, 1e-8);
    let heated = run(SLAB, &["boundary.x_min.temperature=0", "fluid.heat_source='x'"]).converged();
    assert_near(heated.get("x_min.heat_flow"), -1.0, 1e-8);
}

#[test]
fn conduction_from_a_curved_surface_is_of_second_order() {
    let ring = "kind = 'flow'
        grid = { size = [2.1, 2.1], origin = [-1.04, -1.07] }
        fluid = { viscosity = 1, diffusivity = 1 }
        exact = { velocity = [0, 0], temperature = '-log(hypot(x, y))' }
        steady.tolerance = 1e-9";
    for (inner, least_order) in [("temperature='log(2)'", 1.7), ("heat_flux=2", 1.5)] {
        let obstacles = format!(
            "obstacle=[{{type='cylinder', centre=[0, 0], radius=0.5, {inner}}}, \
             {{type='cylinder', centre=[0, 0], radius=1, outside=true, temperature=0}}]"
        );
        let [coarse, fine] =
            ["grid.cells=[20, 20]", "grid.cells=[80, 80]"].map(|grid| run(ring, &[grid, &obstacles]).converged());
        let errors = [&coarse, &fine].map(|solved| solved.get("temperature_error_l2"));
        assert!(order(errors[0], errors[1], 4.0) > least_order, "{inner}: {errors:?}");
        assert_near(fine.get("body.heat_flow"), 2.0 * PI, 2e-3);
        assert_near(fine.get("walls.heat_flow"), -fine.get("body.heat_flow"), 1e-7);
    }
}

#[test]
fn a_carried_wave_is_of_second_order_in_space_and_time() {
    let wave = "'exp(-0.02*5*pi^2*t)*sin(2*pi*(x - t))*cos(pi*(y - 0.3))'";
    let case = format!(
        "kind = 'flow'
        fluid = {{ viscosity = 0.01, diffusivity = 0.02 }}
        initial = {{ velocity = [1, 0], temperature = {wave} }}
        exact = {{ velocity = [1, 0], temperature = {wave} }}
        boundary.x_min.type = 'periodic'
        boundary.y_min = {{ type = 'slip', temperature = {wave} }}
        boundary.y_max = {{ type = 'slip', temperature = {wave} }}"
    );
    let errors = [24, 48].map(|cells| {
        let (grid, time) = (format!("grid.cells=[{cells}, {cells}]"), format!("time={{end=0.5, step='1/{cells}'}}"));
        run(&case, &[&grid, &time]).converged().get("temperature_error_l2")
    });
    assert!(order(errors[0], errors[1], 2.0) > 1.8, "{errors:?}");
}

#[test]
fn the_stream_carries_off_the_heat_that_a_body_gives() {
    let duct = "kind = 'flow'
        grid = { cells = [80, 40], size = [2, 1] }
        fluid = { viscosity = 0.05, diffusivity = 0.03, heat_capacity = 7, buoyancy = [0, 1], reference_temperature = 20 }
        boundary.x_min = { type = 'inflow', velocity = [1, 0], temperature = 20 }
        boundary.x_max.type = 'outflow'
        steady.tolerance = 1e-9";
    for (surface, imbalance) in [("heat_flux=3", 1e-7), ("temperature=21", 2e-3)] {
        let obstacle = format!("obstacle=[{{type='cylinder', centre=[0.61, 0.47], radius=0.16, {surface}}}]");
        let solved = run(duct, &[&obstacle]).converged();
        assert_near(
            -solved.get("x_max.heat_flow") - solved.get("x_min.heat_flow"),
            solved.get("body.heat_flow"),
            imbalance,
        );
    }
}

/// A standing wave with equal wave numbers along and across gravity swings with N / √2.
#[test]
fn a_stratified_fluid_swings_at_its_buoyancy_frequency() {
    let tank = "kind = 'flow'
        grid.cells = [24, 24]
        fluid = { viscosity = 1e-7, diffusivity = 1e-7, buoyancy = [0, 8] }
        boundary = { x_min.type = 'slip', x_max.type = 'slip', y_min.type = 'slip', y_max.type = 'slip' }
        initial.temperature = 'y + 1e-4*cos(pi*x)*sin(pi*y)'
        exact.velocity = ['-2e-4*sin(pi*x)*cos(pi*y)*sin(2*t)', '2e-4*cos(pi*x)*sin(pi*y)*sin(2*t)']
        time = { end = '5*pi/4', cfl = 0.3 }";
    let solved = run(tank, &[]).converged();
    assert!(solved.get("velocity_error_l2") < 0.02, "{:?}", solved.outcome);
}

#[test]
fn the_heated_cavity_in_time_settles_on_the_steady_answer() {
    let solve = |mode: &[&str]| {
        run(
            &example("flow/heated-cavity"),
            &[&["grid.cells=[24, 24]", "parameters.Ra=1e4", "expect=[]"], mode].concat(),
        )
        .converged()
    };
    let (steady, marched) = (solve(&[]), solve(&["steady=null", "time.end=1"]));
    assert_near(steady.get("nusselt"), 2.24475, 0.01);
    assert_near(marched.get("nusselt"), steady.get("nusselt"), 1e-4);
}

/// Uniformly warm, it is pushed like a channel flow whose peak is b (T - T₀) H² / 8ν.
#[test]
fn a_steady_flow_with_a_single_temperature_converges() {
    let settings =
        ["boundary={x_min.type='periodic', y_min.temperature=300}", "fluid.buoyancy=[1, 0]", "grid.cells=[4, 7]"];
    assert_near(run(SLAB, &settings).converged().get("max_speed"), 300.0 * 0.25 / 8.0, 1e-7);
}

#[test]
fn a_doubtful_temperature_gives_a_warning() {
    let layer = [
        "boundary.y_min.temperature=1",
        "boundary.y_max.temperature=0",
        "fluid.buoyancy=[0, 1e5]",
        "initial.temperature=1 - 2*y",
        "steady.tolerance=1e-8",
    ];
    let swept = [
        "boundary.x_min={type='inflow', velocity=[30, 0], temperature=0}",
        "boundary.x_max={type='inflow', velocity=[30, 0], temperature=1}",
    ];
    let warnings = |settings: &[&str]| run(SLAB, settings).converged().outcome.warnings.concat();
    assert!(warnings(&layer).contains("warm side below"));
    assert_eq!(warnings(&[&layer[..], &["fluid.buoyancy=[0, -1e5]"]].concat()), "");
    assert!(warnings(&swept).contains("past the given 0 to 1"));
    assert_eq!(warnings(&[&swept[..], &["scheme.convection=upwind"]].concat()), "");
}

#[test]
fn a_temperature_that_is_not_well_posed_is_refused() {
    for (settings, words) in [
        (&["boundary.x_min.heat_flux=1"][..], "nothing sets the level"),
        (&["boundary.x_min={type='wall', temperature=1, heat_flux=1}"], "only one of"),
        (&["boundary.x_min.ambient=1"], "together with `transfer`"),
        (&["boundary.x_min={type='inflow', velocity=[0, 0]}"], "the `temperature` of the fluid that enters"),
        (&["fluid={viscosity=1, buoyancy=[0, 1]}"], "give fluid.diffusivity"),
        (&["boundary.x_min.temperature=1", "obstacle=[{type='box', from=[-1, -1], to=[0.5, 1]}]"], "obstacles cover"),
        (&["fluid.diffusivity=0"], "greater than 0"),
        (&["steady=null", "time.end=1", "scheme.convection=godunov"], "no `godunov`"),
    ] {
        let message = refusal(SLAB, settings);
        assert!(message.contains(words), "{settings:?}: {message}");
    }
}

#[test]
fn finite_volumes_and_elements_give_one_heated_cavity() {
    let [volumes, elements] =
        ["flow/heated-cavity", "convection/heated-cavity"].map(|name| run(&example(name), &[]).converged());
    for quantity in ["nusselt", "x_min.heat_flow", "stream_function_min", "kinetic_energy", "max_speed"] {
        assert_near(volumes.get(quantity), elements.get(quantity), 0.01);
    }
}
