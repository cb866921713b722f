//! Flow past obstacles. The gallery's cylinders run under `residua verify`.

use std::f64::consts::PI;

use solver_core::Event;

use crate::support::{Solved, assert_near, example, on_threads, order, refusal, run};

const PAIRS: [&str; 3] = ["scheme.pair=conservative", "scheme.pair=symmetric", "scheme.pair=unsymmetric"];

/// The benchmark 2D-1 with 20 cells across the cylinder, or with `h` any other number.
fn cylinder(settings: &[&str]) -> Solved {
    let grid = "grid={size=[2.2, 0.41], spacing=['16*h', '4*h'], refine=[{from=[0.125, 0.125], to=[0.275, 0.275], spacing='h'}]}";
    run(&example("flow/cylinder-2d"), &[&[grid, "parameters.h=0.005", "expect=[]"], settings].concat()).converged()
}

fn iterations(solved: &Solved, series: &str) -> Vec<u64> {
    let count = |event: &Event| match event {
        Event::Residual(sample) if sample.series == series => Some(sample.iteration),
        _ => None,
    };
    solved.events.iter().filter_map(count).collect()
}

#[test]
fn poiseuille_flow_is_exact_between_walls_that_miss_the_grid_lines() {
    let channel = "kind = 'flow'
        parameters = { low = 0.137, high = 0.821 }
        grid = { cells = [12, 16], size = [2, 1] }
        fluid = { viscosity = 0.1, density = 3 }
        obstacle = [{ type = 'box', from = [-1, 'low'], to = [3, 'high'], outside = true }]
        steady.tolerance = 1e-10
        exact.velocity = ['(y - low)*(high - y)', 0]
        probe = [{ name = 'along', from = [0.5, 0.5], to = [1.5, 0.5] }]";
    let through =
        ["boundary.x_min={type='inflow', velocity=['(y - low)*(high - y)', 0]}", "boundary.x_max.type=outflow"];
    for pair in [PAIRS[0], PAIRS[2]] {
        let solved = run(channel, &[&through[..], &[pair]].concat()).converged();
        assert!(solved.get("velocity_error_max") < 1e-9, "{pair}");
        assert_near(solved.get("along.p_drop"), 3.0 * 0.2, 1e-8);
    }
    let driven = run(channel, &["boundary.x_min.type=periodic", "fluid.force=[0.2, 0]"]).converged();
    assert!(driven.get("velocity_error_max") < 1e-9);
    assert_near(driven.get("walls.force_x"), 3.0 * 0.2 * 2.0 * (0.821 - 0.137), 1e-8);
}

#[test]
fn a_pipe_that_touches_the_box_carries_the_flow_of_hagen_and_poiseuille() {
    let pipe = "kind = 'flow'
        grid = { cells = [2, 32, 32], size = [1, 2, 2], origin = [0, -1, -1] }
        fluid = { viscosity = 1, force = [4, 0, 0] }
        boundary.x_min.type = 'periodic'
        obstacle = [{ type = 'cylinder', centre = [0, 0, 0], axis = [1, 0, 0], radius = 1, outside = true }]
        exact.velocity = ['1 - y^2 - z^2', 0, 0]
        steady = {}";
    let solved = run(pipe, &[]).converged();
    assert!(solved.get("velocity_error_l2") < 2e-3 && solved.outcome.warnings.is_empty(), "{:?}", solved.outcome);
}

/// A Beltrami flow that drifts through the unit cube.
#[test]
fn the_semi_implicit_step_is_of_second_order_and_upwinding_of_first() {
    let part = |drift: &str, sine: &str, cosine: &str| {
        format!("'{drift} + exp(-0.05*pi^2*t)*(sin(pi*({sine})) + cos(pi*({cosine})))'")
    };
    let (a, b, c) = ("x - t", "y - t/2", "z - t/4");
    let velocity = format!("[{}, {}, {}]", part("1", c, b), part("0.5", a, c), part("0.25", b, a));
    let sides = ["x_min", "x_max", "y_min", "y_max", "z_min", "z_max"]
        .map(|side| format!("boundary.{side} = {{ type = 'inflow', velocity = {velocity} }}"));
    let case = format!(
        "kind = 'flow'\nfluid.viscosity = 0.05\ninitial.velocity = {velocity}\nexact.velocity = {velocity}\n{}",
        sides.join("\n")
    );
    let error = |cells: usize, scheme: &str| {
        let (grid, time) = (format!("grid.cells={:?}", [cells; 3]), format!("time={{end=0.25, step='1/(4*{cells})'}}"));
        run(&case, &[&grid, &time, scheme]).converged().get("velocity_error_l2")
    };
    let central = [16, 32].map(|cells| error(cells, "scheme.stepping=semi_implicit"));
    assert!(order(central[0], central[1], 2.0) > 1.7, "{central:?}");
    let upwind = [8, 16].map(|cells| error(cells, "scheme.convection=upwind"));
    assert!((0.6..1.3).contains(&order(upwind[0], upwind[1], 2.0)), "{upwind:?}");
    let blended = error(16, "scheme={convection='blended', upwind='4*(x - 0.5)'}");
    assert!(1.2 * central[0] < blended && 1.2 * blended < upwind[1], "{central:?} {blended} {upwind:?}");
}

#[test]
fn each_pair_gives_the_published_drag_lift_and_pressure_drop() {
    for pair in PAIRS {
        let solved = cylinder(&[pair]);
        assert_near(solved.get("drag_coefficient"), 5.579535, 0.01);
        assert_near(solved.get("lift_coefficient"), 0.010619, 0.2);
        assert_near(solved.get("across.p_drop"), 0.11752, 0.03);
        assert_near(solved.get("reference_area"), 0.1, 1e-8);
        assert!(solved.outcome.warnings.is_empty(), "{:?}", solved.outcome.warnings);
    }
}

#[test]
fn the_fictitious_domain_takes_one_iteration_in_an_empty_box_and_few_around_a_cylinder() {
    // So short a first step makes the tolerance apply to the divergence alone.
    let first_step = [
        "steady=null",
        "time={end=1e-12, step=1e-12}",
        "scheme.reuse=none",
        "solver={method='gcr', preconditioner='transform'}",
    ];
    let count = |settings: &[&str]| iterations(&cylinder(&[&first_step, settings].concat()), "pressure")[0];
    assert_eq!(count(&["obstacle=[]", "scheme.stepping=semi_implicit", "time={end=1e-4, step=1e-4}"]), 1);
    for pair in [PAIRS[0], PAIRS[2]] {
        let counts = ["parameters.h=0.005", "parameters.h=0.0025"].map(|h| count(&[pair, h]));
        assert!(counts.iter().all(|count| (5..=30).contains(count)), "{pair}: {counts:?}");
    }
}

#[test]
fn every_solver_takes_the_same_steps_and_reuse_saves_iterations() {
    let march = |setting: &str| cylinder(&["parameters.h=0.01", "steady=null", "time={end=1.0, step=0.02}", setting]);
    let (direct, fresh) = (march("solver.method=direct"), march("scheme.reuse=none"));
    for setting in
        ["scheme.reuse=solutions", "scheme.reuse=directions", "scheme.momentum=schwarz", "solver.preconditioner=amg"]
    {
        let solved = march(setting);
        assert_near(solved.get("drag_coefficient"), direct.get("drag_coefficient"), 1e-6);
        assert!(solved.get("momentum_iterations_mean") <= 8.0, "{setting}");
        let [with, without] = [&solved, &fresh].map(|solved| solved.get("pressure_iterations_mean"));
        assert!(!setting.contains("reuse") || with < 0.7 * without, "{setting}: {with} {without}");
    }
}

#[test]
fn a_run_in_time_settles_on_the_steady_forces_and_streams_them() {
    let steady = cylinder(&["parameters.h=0.01"]);
    let marched = cylinder(&["parameters.h=0.01", "steady=null", "time={end=12.0, cfl=4.0}"]);
    assert_near(marched.get("drag_coefficient"), steady.get("drag_coefficient"), 1e-4);
    assert!(!marched.outcome.summary.contains_key("strouhal"));
    let (header, rows) = marched.table("forces.csv");
    assert_eq!(
        (&header[..], rows.len() as f64),
        ("time,force_x,force_y,drag_coefficient,lift_coefficient", marched.get("steps"))
    );
    for solved in [&steady, &marched] {
        let streamed = solved.events.iter().rev().find_map(|event| match event {
            Event::Monitor(sample) if sample.series == "lift_coefficient" => sample.value,
            _ => None,
        });
        assert_eq!(streamed, Some(solved.get("lift_coefficient")));
    }
}

#[test]
fn a_coarse_wake_sheds_near_the_published_frequency() {
    let solved = cylinder(&[
        "parameters={H=0.41, peak=1.5, h=0.008}",
        "grid.spacing=[0.04, 0.014]",
        "grid.growth=1.05",
        "steady=null",
        "time={end=6.0, cfl=3.0}",
        "forces.from=4",
    ]);
    assert_near(solved.get("strouhal"), 0.3018, 0.05);
}

/// The flux of a cut face is off by O(h²), so the velocity is off by O(h) in one layer of cells: order 3/2 in L2.
#[test]
fn the_flow_between_turning_cylinders_converges_to_that_of_couette() {
    let couette = "kind = 'flow'
        grid = { size = [2.1, 2.1], origin = [-1.04, -1.07] }
        fluid.viscosity = 0.1
        obstacle = [
            { type = 'cylinder', centre = [0, 0], radius = 0.5, velocity = ['-y', 'x'] },
            { type = 'level_set', formula = '1 - x^2 - y^2', name = 'cup' },
        ]
        exact.velocity = ['-y*(1/(x^2 + y^2) - 1)/3', 'x*(1/(x^2 + y^2) - 1)/3']
        steady = {}";
    let errors = ["grid.cells=[24, 24]", "grid.cells=[96, 96]"]
        .map(|grid| run(couette, &[grid]).converged().get("velocity_error_l2"));
    assert!(order(errors[0], errors[1], 4.0) > 1.35 && errors[1] < 5e-3, "{errors:?}");
}

/// Sangani and Acrivos (1982) give F / μU = 24.83 for a square array of cylinders that fill a tenth of it.
#[test]
fn a_periodic_array_has_the_published_drag_wherever_the_box_is_cut() {
    let array = "kind = 'flow'
        grid.cells = [48, 48]
        fluid = { viscosity = 1, force = [0.01, 0] }
        boundary = { x_min.type = 'periodic', y_min.type = 'periodic' }
        steady.tolerance = 1e-9";
    let solve = |centre: &str| {
        run(array, &[&format!("obstacle=[{{type='cylinder', centre={centre}, radius='sqrt(0.1/pi)'}}]")]).converged()
    };
    let [middle, corner] = ["[0.5, 0.5]", "[0, 1]"].map(solve);
    assert_near(0.01 / middle.get("stream_function_max"), 24.83, 0.01);
    assert_near(middle.get("force_x"), 0.01 * 0.9, 1e-4);
    for quantity in ["force_x", "kinetic_energy"] {
        assert_near(corner.get(quantity), middle.get(quantity), 1e-6);
    }
}

#[test]
fn bodies_in_a_fluid_at_rest_feel_the_weight_that_they_displace() {
    let tank = "kind = 'flow'
        grid = { cells = [24, 20, 18], stretch = [1, 1.5, 1] }
        fluid = { viscosity = 0.01, density = 1000, force = [0, -9.81, 0] }
        forces.speed = 1
        obstacle = [
            { type = 'sphere', centre = [0.27, 0.5, 0.5], radius = 0.17, name = 'ball' },
            { type = 'cylinder', centre = [0.73, 0.5, 0.5], radius = 0.12, axis = [0, 1, 1], length = 0.5, name = 'rod' },
        ]";
    for mode in ["steady={}", "time={end=0.2, step=0.05}"] {
        let solved = run(tank, &[mode]).converged();
        assert_near(solved.get("force_y"), 9810.0 * 4.0 / 3.0 * PI * 0.17f64.powi(3), 0.005);
        assert_near(solved.get("rod.force_y"), 9810.0 * PI * 0.12f64.powi(2) * 0.5, 0.02);
        assert_near(solved.get("ball.reference_area"), PI * 0.17f64.powi(2), 0.005);
        assert!(solved.get("max_speed") < 1e-7 && solved.outcome.warnings.is_empty(), "{:?}", solved.outcome);
    }
}

/// In potential flow the added mass of a cylinder is the mass that it displaces. Walls and viscosity add a little.
#[test]
fn an_accelerating_stream_pushes_with_twice_the_displaced_mass() {
    let stream = "kind = 'flow'
        grid = { size = [20, 20], origin = [-10, -10], spacing = 2, refine = [{ from = [-0.6, -0.6], to = [0.6, 0.6], spacing = 0.025 }], growth = 1.2 }
        fluid.viscosity = 1e-4
        obstacle = [{ type = 'cylinder', centre = [0, 0], radius = 0.5 }]
        boundary = { y_min = { type = 'inflow', velocity = [0, 't'] }, y_max.type = 'outflow', x_min.type = 'slip', x_max.type = 'slip' }
        time = { end = 0.05, step = 0.01 }";
    let solved = run(stream, &[]).converged();
    assert_near(solved.get("force_y"), 2.0 * PI * 0.25, 0.03);
    assert!(!solved.outcome.summary.contains_key("drag_coefficient") && solved.log().contains("forces.speed"));
}

#[test]
fn results_among_obstacles_do_not_depend_on_the_threads() {
    let heated = [
        "parameters.h=0.0025",
        "fluid={viscosity=1e-3, diffusivity=1e-3, buoyancy=[0, 0.1]}",
        "boundary.x_min.temperature=1",
    ];
    for mode in
        [&["steady.tolerance=0.5"][..], &["steady=null", "time={end=0.05, step=0.01}", "scheme.momentum=schwarz"]]
    {
        let [one, three] =
            [1, 3].map(|threads| on_threads(threads, || cylinder(&[&heated, mode].concat()).file("fields.vtr")));
        assert!(one == three, "{mode:?}");
    }
}

const DUCT: &str = "kind = 'flow'
    grid = { cells = [40, 20], size = [2, 1] }
    fluid.viscosity = 0.05
    boundary.x_min = { type = 'inflow', velocity = [1, 0] }
    boundary.x_max.type = 'outflow'
    obstacle = [{ type = 'cylinder', centre = [0.6, 0.5], radius = 0.15 }]
    steady = {}";

#[test]
fn an_obstacle_that_cannot_be_solved_is_refused_with_the_cause() {
    for (setting, words) in [
        ("obstacle=[{type='cylinder', centre=[3, 0.5], radius=0.2}]", "obstacle[0]: this solid lies outside the box"),
        ("obstacle=[{type='cylinder', centre=[1, 0.5], radius=0.001}]", "thinner than a cell"),
        ("obstacle=[{type='box', from=[1, 0.2], to=[1.03, 0.8]}]", "the cells are 0.05 x 0.05"),
        ("obstacle=[{type='level_set', formula='x + 1'}]", "zero or negative"),
        ("obstacle=[{type='level_set', formula='sqrt(x - 1) - 0.5'}]", "is NaN at x ="),
        ("obstacle=[{type='level_set', formula=-1}]", "leave no fluid"),
        ("obstacle=[{type='box', from=[1, 0], to=[1.2, 1]}]", "no obstacle blocks the way"),
        ("obstacle=[{type='sphere', centre=[1, 0.5], radius=0.2}]", "a circle in 2D is a `cylinder`"),
        ("obstacle=[{type='cylinder', centre=[1, 0.5]}]", "needs `centre` and `radius`"),
        ("obstacle=[{type='box', from=[1, 0], to=[1.2, 0.5], radius=1}]", "a box has no `radius`"),
        ("obstacle=[{type='box', from=[1, 0], to=[1.2, 0.5], name='=A1'}]", "only letters"),
        ("obstacle=[{type='box', from=[1, 0], to=[1.2, 0.5], temperature=1}]", "give fluid.diffusivity"),
        ("probe=[{name='eye', at=[0.6, 0.5]}]", "inside an obstacle"),
        ("probe=[{name='Forces', at=[0.1, 0.5]}]", "already called"),
        ("scheme.convection=blended", "needs scheme.upwind"),
        ("scheme.viscosity=explicit", "implicit"),
        ("scheme.momentum=schwarz", "a run in time"),
        ("forces.from=1", "no time"),
        ("grid.refine=[{from=[0, 0], to=[1, 1], spacing=0.01}]", "in place of `cells`"),
        ("grid={size=[2, 1], spacing=1e-9}", "limit"),
        ("grid={size=[1e308, 1], origin=[1e308, 0], spacing=1e307}", "limit"),
        ("grid={size=[2, 1], spacing=0.1, refine=[{from=[3, 0], to=[4, 1], spacing=0.01}]}", "outside the grid"),
    ] {
        let message = refusal(DUCT, &[setting]);
        assert!(message.contains(words), "{setting}: {message}");
    }
    assert!(
        refusal(DUCT, &["boundary.x_max={type='inflow', velocity=[1, 0]}", PAIRS[1]])
            .contains("does not conserve mass")
    );
    let pocket = "obstacle=[{type='level_set', formula='abs(hypot(x - 1, y - 0.5) - 0.25) - 0.1'}]";
    assert!(refusal(DUCT, &[pocket, PAIRS[2]]).contains("all of the fluid must reach"));
}

#[test]
fn what_the_grid_cannot_resolve_gives_a_warning() {
    let with_fin = "obstacle=[{type='level_set', formula='min(hypot(x - 0.6, y - 0.5) - 0.15, max(abs(y - 0.5) - 0.01, abs(x - 1) - 0.3))'}]";
    for (settings, words) in [
        (&[with_fin][..], "fluid may pass through it"),
        (&["fluid.viscosity=1e-4", "steady=null", "time.end=0.1"], "boundary layer of obstacle[0]"),
        (
            &["obstacle=[{type='box', from=[1.6, 0], to=[1.8, 0.6]}]", "steady=null", "time.end=0.5"],
            "enters through x_max",
        ),
    ] {
        let warnings = run(DUCT, settings).converged().outcome.warnings;
        assert!(warnings.iter().any(|warning| warning.contains(words)), "{warnings:?}");
    }
}
