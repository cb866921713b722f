//! `mesh-flow` on fixed meshes, against exact solutions and published values.

use std::f64::consts::PI;

use crate::outside_data::outside_data;
use crate::support::{Folder, Solved, assert_near, example, on_threads, order, refusal, run};

/// Plane Poiseuille flow with a mean speed of 1, which the elements hold exactly.
const CHANNEL: &str = "kind = 'mesh-flow'
mesh = { generator = 'box', cells = [6, 4], size = [3, 1] }
fluid = { viscosity = 0.1, density = 2 }
boundary.x_min = { type = 'inflow', flow_rate = 1 }
boundary.x_max = { type = 'outflow', pressure = 5 }
steady = { tolerance = 1e-11 }
exact = { velocity = ['6*y*(1 - y)', 0], pressure = '5 + 2.4*(3 - x)' }";

fn assert_exact(solved: &Solved, bound: f64) {
    assert!(
        solved.get("velocity_error_max") < bound && solved.get("pressure_error_l2") < bound,
        "{:?}",
        solved.outcome
    );
}

#[test]
fn a_channel_has_the_exact_flow_forces_and_energy_with_every_scheme_and_solver() {
    for settings in [
        &[][..],
        &["scheme={supg=true, grad_div=0.5}"],
        &["boundary.x_max={type='traction'}"],
        &["solver.preconditioner=block"],
        &["solver={method='bicgstab', preconditioner='ilut'}"],
        &["boundary.x_max={type='windkessel', resistance=3, proximal_resistance=1, distal_pressure=1}"],
        &["boundary.x_min={type='outflow', pressure=12.2, backflow=0}"],
    ] {
        let solved = run(CHANNEL, settings).converged();
        assert_exact(&solved, 1e-9);
        let exact = [
            ("x_max.flow_rate", 1.0),
            ("x_min.pressure", 12.2),
            ("y_min.shear", 1.2),
            ("y_min.force_x", 3.6),
            ("y_max.force_y", 25.8),
        ];
        exact
            .into_iter()
            .chain([("viscous_loss", 7.2), ("boundary_power", 7.2)])
            .for_each(|(name, value)| assert_near(solved.get(name), value, 1e-8));
        assert_eq!(solved.outcome.warnings, [""; 0]);
    }
    let driven = run(CHANNEL, &["boundary.x_min={type='outflow', pressure=12.2}"]).converged();
    assert!(driven.outcome.warnings[0].contains("total pressure") && driven.get("x_max.flow_rate") < 0.95);
}

#[test]
fn slip_holds_on_a_tilted_wall_in_two_and_three_dimensions() {
    let half = ["mesh.size=[3, 0.5]", "boundary.x_min.flow_rate=0.5", "boundary.y_max=slip", "scheme.viscous=gradient"];
    let across = "(0.8*y - 0.6*x)";
    let speed = format!("6*{across}*(1 - {across})");
    let exact = |more: &str| {
        format!("exact={{velocity=['0.8*{speed}', '0.6*{speed}'{more}], pressure='5 + 2.4*(3 - 0.8*x - 0.6*y)'}}")
    };
    let flat = [&half[..], &["mesh.map=['0.8*x - 0.6*y', '0.6*x + 0.8*y']"]].concat();
    assert_exact(&run(CHANNEL, &[&flat[..], &[&exact("")]].concat()).converged(), 1e-9);
    let deep = [
        "mesh.cells=[3, 2, 2]",
        "mesh.size=[3, 0.5, 1]",
        "mesh.map=['0.8*x - 0.6*y', '0.6*x + 0.8*y', 'z']",
        "boundary.z_min=slip",
        "boundary.z_max=slip",
    ];
    for solver in ["solver.preconditioner=direct", "solver.preconditioner=block"] {
        assert_exact(&run(CHANNEL, &[&half[..], &deep, &[&exact(", 0"), solver]].concat()).converged(), 1e-8);
    }
}

#[test]
fn a_flow_rate_gives_the_developed_flow_of_a_square_duct() {
    let duct = ["mesh.cells=[3, 6, 6]", "mesh.size=[3, 1, 1]", "exact=null", "probe=[{name='in', at=[0, 0.5, 0.5]}]"];
    let solved = run(CHANNEL, &duct).converged();
    // Shah and London 1978: the peak is 2.0963 times the mean, and f Re = 56.908.
    assert_near(solved.get("in.u"), 2.0963, 5e-3);
    assert_near(solved.get("x_min.pressure") - 5.0, 3.0 * 0.2 * 56.908 / 2.0, 1e-2);
    assert_near(solved.get("x_max.flow_rate"), 1.0, 1e-9);
}

#[test]
fn a_windkessel_follows_its_waveform_to_second_order() {
    let folder = Folder::new();
    let rows: String = (0..=500)
        .map(|k| f64::from(k) / 500.0)
        .map(|t| format!("{t};{}\r\n", 1e3 * (2.0 * PI * t).sin().powi(2)).replace('.', ","))
        .collect();
    let table = folder.file("boundary.x_min.flow_rate", format!("Pump\r\nt;Q\r\n{rows}"));
    let outlet =
        "boundary.x_max={type='windkessel', resistance=4, capacitance=0.125, proximal_resistance=1, backflow=0}";
    let [coarse, fine] = [0.01, 0.005].map(|step| {
        let time = format!("time={{end=1.2, step={step}}}");
        let settings = [
            "steady=null",
            "exact=null",
            "fluid.viscosity=1e3",
            "fluid.density=1e-6",
            "boundary.x_min.flow_rate={scale=1e-3}",
            &table,
            outlet,
            &time,
        ];
        let (t, w) = (1.2f64, 4.0 * PI);
        // dp/dt = 8 Q - 2 p from p = 0, with Q = (1 - cos wt) / 2.
        let stored = 2.0 * (1.0 - (-2.0 * t).exp())
            - 4.0 * (2.0 * (w * t).cos() + w * (w * t).sin() - 2.0 * (-2.0 * t).exp()) / (4.0 + w * w);
        (run(CHANNEL, &settings).converged().get("x_max.pressure") - stored - 0.5 * (1.0 - (w * t).cos())).abs()
    });
    assert!(fine < 2e-3 && order(coarse, fine, 2.0) > 1.8, "{coarse} {fine}");
}

#[test]
fn kovasznay_flow_converges_at_the_elements_orders() {
    let flow = "['1 - exp(k*x)*cos(2*pi*y)', 'k/(2*pi)*exp(k*x)*sin(2*pi*y)']";
    let case = format!(
        "kind = 'mesh-flow'\nparameters.k = '20 - sqrt(400 + 4*pi^2)'\nfluid.viscosity = 0.025\nsteady.tolerance = 1e-9
        mesh = {{ generator = 'box', cells = [6, 8], origin = [-0.5, -0.5], size = [1.5, 2], boundaries.all = 1 }}
        boundary.all = {{ type = 'inflow', velocity = {flow} }}\nexact = {{ velocity = {flow}, pressure = '-exp(2*k*x)/2' }}"
    );
    for scheme in ["scheme={}", "scheme={supg=true, grad_div=0.05, viscous='stress'}"] {
        let [coarse, fine] = [1, 2].map(|times| run(&case, &[&format!("mesh.refine={times}"), scheme]).converged());
        for (name, least) in [("velocity_error_l2", 2.8), ("velocity_error_h1", 1.9), ("pressure_error_l2", 1.9)] {
            assert!(
                order(coarse.get(name), fine.get(name), 2.0) > least,
                "{scheme} {name}: {} {}",
                coarse.get(name),
                fine.get(name)
            );
        }
        assert!(fine.get("iterations") <= 6.0);
    }
}

#[test]
fn continuation_reaches_the_cavity_at_a_reynolds_number_of_5000() {
    let cavity = "kind = 'mesh-flow'\nfluid.viscosity = 2e-4\nboundary.y_max.velocity = [1, 0]\nsteady = {}
        mesh = { generator = 'box', cells = [40, 40], map = ['(1 - cos(pi*x))/2', '(1 - cos(pi*y))/2'] }
        probe = [{ name = 'left', at = [0.075, 0.5] }]";
    let solved = run(cavity, &[]).converged();
    assert!(solved.get("stages") > 1.0);
    // Erturk, Corke and Gökçöl 2005.
    assert_near(solved.get("left.v"), 0.4426, 0.02);
    run(cavity, &["steady.max_iterations=3"]).assert_failed("Raise steady.max_iterations");
}

#[test]
fn the_cylinder_gives_the_digits_of_an_independent_code() {
    let Some(folder) = outside_data("meshes/generated") else { return };
    for (mesh, unknowns, drag, lift, drop) in [
        ("coarse", 11998.0, 5.566395, 0.0102162, 0.117480),
        ("coarse_order2", 11998.0, 5.579174, 0.0103497, 0.117643),
        ("medium", 44738.0, 5.576274, 0.0105820, 0.117506),
    ] {
        let file = format!("mesh.file={}/schaefer_turek_2d_{mesh}.msh", folder.display());
        let solved = run(&example("mesh-flow/cylinder-2d"), &[&file, "steady.tolerance=1e-10"]).converged();
        assert_eq!(solved.get("unknowns"), unknowns);
        for (name, value, last_digit) in
            [("drag_coefficient", drag, 1e-6), ("lift_coefficient", lift, 1e-7), ("across.p_drop", drop, 1e-6)]
        {
            assert!((solved.get(name) - value).abs() <= 0.5 * last_digit, "{mesh} {name}: {}", solved.get(name));
        }
    }
}

#[test]
fn the_oseen_problem_has_the_errors_of_an_independent_code_and_exact_factors_solve_it() {
    let solved = run(&example("mesh-flow/oseen"), &["sweep=null"]).converged();
    // Its errors are absolute. The exact pressure, less its mean, has the norm below by Gauss quadrature.
    let (velocity_norm, pressure_norm) = ((2.0 * solved.get("energy")).sqrt(), 2.3525);
    for (error, known) in [
        (velocity_norm * solved.get("velocity_error_l2"), 3.3e-3),
        (pressure_norm * solved.get("pressure_error_l2"), 5.3e-2),
    ] {
        assert!((error / known).ln().abs() < 1.3f64.ln(), "{error}");
    }
    let exact = "solver={tolerance=1e-10, preconditioner={type='ilut', threshold=1e-14, second_threshold=1e-14}}";
    let solved = run(CHANNEL, &["fluid.advection=['6*y*(1 - y)', 0]", exact]).converged();
    assert!(solved.get("linear_iterations") <= 2.0);
}

#[test]
fn a_lower_threshold_gives_more_fill_and_fewer_iterations() {
    let runs = [0.1, 0.03, 0.01, 0.003].map(|threshold| {
        let threshold = format!("solver.preconditioner.threshold={threshold}");
        run(&example("mesh-flow/oseen-pipe"), &["sweep=null", "mesh.cells=[3, 10]", &threshold]).converged()
    });
    for pair in runs.windows(2) {
        assert!(pair[0].get("fill") < pair[1].get("fill"));
        assert!(pair[0].get("linear_iterations") > pair[1].get("linear_iterations"));
    }
}

#[test]
fn poiseuille_flow_is_exact_in_a_faceted_pipe() {
    let Some(mesh) = outside_data("meshes/generated/pipe_coarse.msh") else { return };
    let u = "['1 - 4*(y^2 + z^2)', 0, 0]";
    let case = format!(
        "kind = 'mesh-flow'\nmesh.file = '{}'\nsteady = {{}}\nsolver = {{ tolerance = 1e-10, preconditioner = 'ilut' }}
        fluid = {{ viscosity = 0.1, resistance = 1, advection = {u}, force = {u} }}
        boundary = {{ inlet = {{ type = 'inflow', velocity = {u} }}, wall.velocity = {u}, outlet = 'outflow' }}
        exact = {{ velocity = {u}, pressure = '1.6*(5 - x)' }}",
        mesh.display()
    );
    assert_exact(&run(&case, &[]).converged(), 1e-6);
}

#[test]
fn results_depend_neither_on_the_threads_nor_on_the_units() {
    let pipe = "kind = 'mesh-flow'\nparameters.m = 1\nmesh = { generator = 'pipe', cells = [3, 8], size = [0.5, 3], scale = 'm' }
        fluid.viscosity = '0.02*m^2'\nboundary = { inlet = { type = 'inflow', flow_rate = 'm^3', profile = 'flat' }, outlet = 'outflow' }\nsteady = {}";
    for solver in ["solver.preconditioner=direct", "solver.preconditioner=block"] {
        let [one, three] = [1, 3].map(|threads| on_threads(threads, || run(pipe, &[solver]).converged()));
        assert!(one.file("fields.vtu") == three.file("fields.vtu"), "{solver}");
        let small = run(pipe, &[solver, "parameters.m=1e-4"]).converged();
        assert_near(small.get("inlet.pressure"), 1e-8 * one.get("inlet.pressure"), 1e-5);
        assert_near(small.get("linear_iterations"), one.get("linear_iterations"), 0.1);
    }
}

#[test]
fn keys_that_do_not_fit_are_refused_with_their_cause() {
    for (setting, words) in [
        ("boundary.x_mn=slip", "Its boundaries are `x_min`, `x_max`, `y_min`, `y_max`; did you mean `x_min`?"),
        ("boundary.x_min.velocity=[1, 0]", "give a `velocity`, or a `flow_rate`"),
        ("boundary.x_min.flow_rate=y", "`y` has no meaning here"),
        ("boundary.1=slip", "shares faces with `1`"),
        ("boundary.x_max={type='windkessel', resistance=1, capacitance=-1}", "must not be negative"),
        ("motion.displacement=[0, 0]", "no steady flow"),
        ("solver.method=cg", "symmetric"),
        ("mesh.cells=[0, 4]", "needs cells such as"),
        ("mesh.cells=[100000, 100000]", "past the limit"),
    ] {
        let message = refusal(CHANNEL, &[setting]);
        assert!(message.contains(words), "{message}");
    }
}
