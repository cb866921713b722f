//! A fluid and a solid together, against exact solutions and the balance of energy.

use std::f64::consts::TAU;

use crate::support::{Solved, assert_near, on_threads, order, refusal, run};

/// A column of fluid that pushes a column of solid. Both move along x alone.
const PISTON: &str = "kind = 'fsi'
parameters = { p = 4e4, L = 0.01 }
mesh = { generator = 'box', cells = [8, 1], size = ['2*L', 'L/5'] }
fluid = { viscosity = 3e-6, density = 1000 }
boundary = { x_min = { type = 'outflow', pressure = 'p', backflow = 0 }, y_min = 'slip', y_max = 'slip' }
probe = [{ name = 'face', at = ['L', 'L/10'] }]
time = { end = 0.2, step = 2e-3 }
[solid]
where = 'x > L'
youngs_modulus = 3e5
poissons_ratio = 0.3
density = 1200
boundary = { x_max = 'clamped', y_min = 'slip', y_max = 'slip' }";
const LENGTH: f64 = 0.01;
const LAMBDA: f64 = 3e5 * 0.3 / (1.3 * 0.4);
const MU: f64 = 3e5 / 2.6;
const CHANNEL: &str = include_str!("../fixtures/fsi-1/case.toml");

/// Of a function that rises between the bounds.
pub fn root(function: impl Fn(f64) -> f64, bounds: [f64; 2]) -> f64 {
    let halve = |[low, high]: [f64; 2], _| {
        let middle = 0.5 * (low + high);
        if function(middle) < 0.0 { [middle, high] } else { [low, middle] }
    };
    (0..60).fold(bounds, halve)[0]
}

pub fn column(solved: &Solved, file: &str, name: &str) -> Vec<f64> {
    let (header, rows) = solved.table(file);
    let place = header.split(',').position(|other| other == name).unwrap();
    rows.iter().map(|row| row[place]).collect()
}

/// The piston's lowest mode: k L tan(k L) is the ratio of the densities. Gives k L and the angular frequency.
fn lowest_mode() -> (f64, f64) {
    let phase = root(|phase| phase * phase.tan() - 1.2, [0.0, 1.5]);
    (phase, phase / LENGTH * ((LAMBDA + 2.0 * MU) / 1200.0).sqrt())
}

#[test]
fn a_piston_comes_to_rest_at_the_exact_large_strain() {
    let of_kirchhoff = root(|s| (LAMBDA + 2.0 * MU) * s * (s * s - 1.0) / 2.0 + 4e4, [0.6, 1.0]);
    let of_hooke = root(|s| MU * (s - 1.0 / s) + LAMBDA * s.ln() / s + 4e4, [0.6, 1.0]);
    assert_near(LENGTH * (1.0 - of_kirchhoff), 1.19673156e-3, 1e-8);
    let in_3d = [
        "mesh={generator='box', cells=[8, 1, 1], size=['2*L', 'L/5', 'L/5']}",
        "probe=[{name='face', at=['L', 0, 0]}]",
        "scheme.time=euler",
        "boundary.z_min=slip",
        "boundary.z_max=slip",
        "solid.boundary.z_min={type='held', z=0}",
        "solid.boundary.z_max=slip",
    ];
    for (settings, stretch) in [
        (&["scheme.time=energy_stable"][..], of_kirchhoff),
        (&["scheme.time=euler", "scheme.extension=incremental"], of_kirchhoff),
        (&["scheme.coupling=one_solve", "scheme.time=euler"], of_kirchhoff),
        (&["solid.model=neo-hookean", "scheme.tolerance=1e-9"], of_hooke),
        (&["time=null", "steady.tolerance=1e-10"], of_kirchhoff),
        (&in_3d, of_kirchhoff),
    ] {
        let solved = run(PISTON, settings).converged();
        assert_near(solved.get("face_displacement_x"), LENGTH * (1.0 - stretch), 1e-6);
        assert_near(solved.get("x_max.reaction_x"), -solved.get("drag"), 1e-6);
        assert_near(solved.get("interface.pressure"), 4e4, 1e-6);
    }
}

#[test]
fn the_fluid_lowers_the_pistons_frequency_by_its_mass() {
    let solved = run(PISTON, &["parameters.p=1", "time={end=0.02, step=1e-5}"]).converged();
    assert_near(lowest_mode().1 / TAU, 267.98, 1e-4);
    assert_near(solved.get("face_displacement_x_frequency"), 267.98, 0.005);
    assert_near(solved.get("face_displacement_x_middle"), 2.47619e-8, 0.005);
    assert!(solved.outcome.warnings.is_empty(), "{:?}", solved.outcome.warnings);
    let coarse = run(PISTON, &["parameters.p=1", "time={end=0.02, step=4e-4}"]).converged();
    assert!(coarse.outcome.warnings[0].contains("steps to a period"), "{:?}", coarse.outcome.warnings);
}

#[test]
fn each_scheme_has_its_order_in_time() {
    let ((phase, frequency), speed) = (lowest_mode(), 1e-6);
    let start = format!("initial.velocity=['{speed}*sin({phase}*min(2 - x/L, 1))', 0]");
    let end = 0.4 * TAU / frequency;
    let exact = speed * phase.sin() * (frequency * end).sin() / frequency;
    for coupling in ["scheme.coupling=iterated", "scheme.coupling=one_solve"] {
        for (scheme, expected) in [("scheme.time=bdf2", 2.0), ("scheme.time=euler", 1.0)] {
            let [coarse, fine] = [60.0, 120.0].map(|steps| {
                let time = format!("time={{end={end}, step={}}}", end / steps);
                let solved = run(PISTON, &["parameters.p=0", &start, &time, scheme, coupling]).converged();
                (solved.get("face_displacement_x") - exact).abs()
            });
            assert!((order(coarse, fine, 2.0) - expected).abs() < 0.1, "{scheme} {coupling}: {coarse} {fine}");
        }
    }
}

#[test]
fn one_solve_is_as_near_to_the_iterated_step_as_its_order_says() {
    let [coarse, fine] = ["time.step=0.01", "time.step=0.005"].map(|step| {
        let [iterated, single] = ["scheme.tolerance=1e-9", "scheme.coupling=one_solve"]
            .map(|scheme| run(CHANNEL, &[step, scheme]).converged().get("wall_displacement_y"));
        (single - iterated).abs()
    });
    assert!(order(coarse, fine, 2.0) > 1.8, "{coarse} {fine}");
}

#[test]
fn a_released_flag_loses_energy_at_every_step_and_the_balance_closes() {
    let text = format!(
        "kind = 'fsi'\nmesh.file = '{}/../examples/fsi/flag.msh.gz'\nfluid = {{ viscosity = 1e-3, density = 1000 }}
        solid = {{ shear_modulus = 0.5e6, poissons_ratio = 0.4, density = 1000, force = [0, '-2*(t < 0.201)'], boundary.clamp = 'clamped' }}
        boundary.outlet = 'outflow'\nscheme.time = 'energy_stable'",
        env!("CARGO_MANIFEST_DIR")
    );
    for step in [0.01, 0.1] {
        let solved = run(&text, &[&format!("time={{end={}, step={step}}}", 0.2 + 10.0 * step)]).converged();
        let [energy, imbalance] = ["energy", "energy_imbalance"].map(|name| column(&solved, "energy.csv", name));
        let released = &energy[energy.len() - 11..];
        assert!(released.windows(2).all(|pair| pair[1] < pair[0]) && solved.get("halved_steps") == 0.0, "{energy:?}");
        assert!(imbalance.iter().map(|power| step * power.abs()).sum::<f64>() < 1e-3 * released[0], "{imbalance:?}");
        assert!(solved.get("energy_excess_max") < 0.0);
    }
}

#[test]
fn the_fluid_weighs_on_the_solid_under_it_and_stays_at_rest() {
    let solved =
        run(PISTON, &["parameters.p=0", "gravity=[0.01, 0]", "time=null", "steady.tolerance=1e-10"]).converged();
    let weight = 0.01 * LENGTH * (1000.0 + 0.5 * 1200.0);
    assert_near(solved.get("face_displacement_x"), weight * LENGTH / (LAMBDA + 2.0 * MU), 1e-5);
    assert!(solved.get("fluid_kinetic_energy") < 1e-20);
}

#[test]
fn the_total_extension_brings_the_mesh_back_and_the_incremental_one_drifts() {
    let loop_of_wall = "solid.boundary.y_max={type='clamped', displacement=['0.08*(x*(2 - x))^2*(1 - cos(2*pi*t))', '0.15*(x*(2 - x))^2*sin(2*pi*t)']}";
    let settings = [loop_of_wall, "solid.youngs_modulus=3e9", "boundary.x_min=wall", "time={end=2, step=0.05}"];
    let [total, incremental] = ["scheme.extension=total", "scheme.extension=incremental"]
        .map(|extension| run(CHANNEL, &[&settings[..], &[extension]].concat()).converged().get("jacobian"));
    assert!(total > 0.9999 && incremental < 0.99, "{total} {incremental}");
}

#[test]
fn a_crushed_cell_ends_the_run_with_the_last_whole_step() {
    let press = [
        "solid.boundary={y_max={type='clamped', displacement=[0, '-t*x*(2 - x)']}}",
        "boundary.x_min=outflow",
        "time={end=1, step=0.02}",
    ];
    let solved = run(CHANNEL, &press);
    solved.assert_failed("inverted");
    let time = solved.get("time");
    assert!((0.4..0.8).contains(&time) && solved.get("jacobian") > 0.0, "{}", solved.outcome.message);
    assert_near(*column(&solved, "wall.csv", "time").last().unwrap(), time, 1e-12);
    assert!(
        solved.outcome.message.contains(&format!("step {},", solved.get("steps") + 1.0)),
        "{}",
        solved.outcome.message
    );
}

#[test]
fn the_mesh_follows_a_leaflet_that_bends_far_over() {
    let leaflet = [
        "mesh={generator='box', cells=[40, 16], size=[2.5, 1]}",
        "solid={where='abs(x - 0.78) < 0.03 and y < 0.5', youngs_modulus=300, poissons_ratio=0.3, density=1, force=[40, 0], boundary.y_min='clamped'}",
        "boundary={x_max='outflow'}",
        "probe=[{name='tip', at=[0.78, 0.5]}]",
        "time=null",
        "steady={}",
    ];
    let solved = run(CHANNEL, &leaflet).converged();
    assert!(solved.get("tip_displacement_y") < -0.35, "{:?}", solved.outcome.summary);
}

#[test]
fn a_solid_that_lacks_its_supports_is_blamed_when_the_mesh_gives_way() {
    let solved = run(CHANNEL, &["solid.boundary={}", "solid.force=[0, -30]", "boundary.x_min=outflow", "time={end=2}"]);
    solved.assert_failed("is not held");
    assert!(solved.get("steps") < 200.0 && solved.outcome.warnings[0].contains("is not held"));
}

#[test]
fn steady_newton_knows_how_the_mesh_moves() {
    let steady =
        ["time=null", "steady.tolerance=1e-11", "boundary.x_min={type='inflow', flow_rate=0.5}", "mesh.cells=[12, 8]"];
    let solved = run(CHANNEL, &steady).converged();
    assert!(
        solved.get("wall_displacement_y") > 0.05 && solved.get("iterations") <= 6.0,
        "{:?}",
        solved.residuals("steady")
    );
    // The same state is where a run in time comes to rest.
    let settled = [
        "time={end=40, step=0.25}",
        "boundary.x_min={type='inflow', flow_rate='0.5*min(t/3, 1)'}",
        "mesh.cells=[12, 8]",
    ];
    assert_near(run(CHANNEL, &settled).converged().get("wall_displacement_y"), solved.get("wall_displacement_y"), 1e-3);
}

#[test]
fn results_depend_neither_on_the_threads_nor_on_the_units() {
    let fine = ["mesh.cells=[24, 16]", "time.end=0.2"];
    let [one, three] = [1, 3].map(|threads| on_threads(threads, || run(CHANNEL, &fine).converged()));
    assert!(one.file("fields.vtu") == three.file("fields.vtu") && one.file("energy.csv") == three.file("energy.csv"));
    let in_millimetres = [
        "mesh.scale=1000",
        "fluid={viscosity=0.05e6, density=1e-9}",
        "boundary.x_min.flow_rate=0.5e6*sin(5*t)^2",
        "boundary.x_max={type='windkessel', resistance=2e-9, capacitance=0.1e9}",
        "solid.where=y > 750",
        "solid.youngs_modulus=0.3",
        "solid.density=2e-9",
        "probe=[{name='wall', at=[1000, 750]}]",
    ];
    let scaled = run(CHANNEL, &[&fine[..], &in_millimetres].concat()).converged();
    assert_near(scaled.get("wall_displacement_y"), 1000.0 * one.get("wall_displacement_y"), 1e-6);
    assert_eq!(scaled.get("iterations"), one.get("iterations"));
}

#[test]
fn a_starting_velocity_does_not_move_the_places_at_which_the_boundary_is_tried() {
    let outlet = "boundary.x_max={type='outflow', pressure='sqrt(2.01 - x)'}";
    run(CHANNEL, &["initial.velocity=['y*(0.75 - y)*(y < 0.75)', 0]", outlet]).converged();
}

#[test]
fn keys_that_do_not_fit_are_refused_with_their_cause() {
    for (settings, words) in [
        (&["fluid={viscosity=1}"][..], "needs its `density`"),
        (&["solid.density=null"], "needs its `density`"),
        (&["solid.shear_modulus=1"], "and not both"),
        (&["solid.poissons_ratio=0.5"], "take 0.49"),
        (&["solid.youngs_modulus=1 - x"], "must be positive"),
        (&["solid.where=null"], "Say where the solid is"),
        (&["solid.where=y > 2"], "no cell is solid"),
        (&["solid.where=y < 2"], "all cells are solid"),
        (&["solid.boundary.x_mn=slip"], "did you mean `x_min`"),
        (&["solid.boundary.y_min=slip"], "no face on the boundary of the solid"),
        (&["solid.boundary.y_max={type='held'}"], "along some axis"),
        (&["solid.boundary.y_max={type='held', z=0}"], "`z` has no meaning"),
        (&["solid.boundary.y_max={type='load', pressure='log(0.2 - t)'}"], "solid.boundary.y_max.pressure"),
        (&["boundary.y_max=wall"], "of the fluid; supports and loads go in solid.boundary"),
        (&["fluid=null"], "go in solid.boundary"),
        (&["probe=[{name='far', at=[3, 0]}]"], "outside the mesh"),
        (&["solver.preconditioner=block"], "knows no solid"),
        (&["time=null", "steady={}", "boundary={}"], "is enclosed"),
    ] {
        let message = refusal(CHANNEL, settings);
        assert!(message.contains(words), "{settings:?}: {message}");
    }
}
