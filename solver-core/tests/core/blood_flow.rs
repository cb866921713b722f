//! The flow of `blood-flow` (Danilov, Terekhov and Vassilevski 2024). The gallery's quick cases run under `residua verify`.

use std::f64::consts::{PI, TAU};

use crate::support::{Folder, Solved, assert_near, example, on_threads, order, refusal, run};

/// A case of `mesh-flow`, with nothing changed but its kind and these settings.
pub fn by_volumes(name: &str, settings: &[&str]) -> Solved {
    run(&example(&format!("mesh-flow/{name}")), &[&["kind=blood-flow", "expect=[]"], settings].concat()).converged()
}

pub fn gallery(name: &str, settings: &[&str]) -> Solved {
    run(&example(&format!("blood-flow/{name}")), &[&["expect=[]", "sweep=null"], settings].concat()).converged()
}

pub fn column(solved: &Solved, file: &str, name: &str) -> Vec<f64> {
    let (header, rows) = solved.table(file);
    let place = header.split(',').position(|known| known == name).unwrap();
    rows.iter().map(|row| row[place]).collect()
}

/// A scattered third of the cells, which changes in every step.
pub const SCATTERED: &str =
    "adapt={region='sin(977*x + 613*y + 1000*t) > 0.5', vorticity=1e9, every=1, max_cells=9000}";

fn everywhere(velocity: &str) -> [String; 3] {
    ["boundary.rest", "initial", "exact"].map(|table| format!("{table}.velocity={velocity}"))
}

#[test]
fn a_free_stream_stays_exact_on_a_mesh_that_moves_and_adapts() {
    let stream = everywhere("[1, 0.5, -0.3]");
    let case = [
        &stream[0],
        &stream[1],
        &stream[2],
        "exact.pressure=10",
        "fluid.viscosity=0.01",
        "time.step=0.025",
        "solver.tolerance=1e-13",
    ];
    for more in [["scheme.time=euler", "adapt=null"], ["scheme.time=euler", SCATTERED], ["scheme.time=bdf2", SCATTERED]]
    {
        let solved = by_volumes("moving-box", &[&case[..], &more].concat());
        assert!(
            solved.get("velocity_error_max") < 1e-9 && solved.get("pressure_error_l2") < 1e-9,
            "{:?}",
            solved.outcome
        );
        let cells = column(&solved, "flow.csv", "cells");
        assert_eq!(cells.windows(2).all(|pair| pair[0] != pair[1]), more[1] == SCATTERED);
    }
}

#[test]
fn a_linear_stokes_flow_is_exact_on_a_bent_mesh_with_hanging_nodes() {
    let linear = everywhere("['x + 2*y + 3*z', '-x + y + z/2', '2*x - y - 2*z']");
    let bent = "mesh.map=['x + 0.1*(sin(pi*y/2)*cos(pi*z/2) + x/2)*(1 - x^2)', 'y + 0.1*sin(pi*z/2)*cos(pi*x/2)', 'z + 0.1*sin(pi*x/2)*cos(pi*y/2)']";
    let fluid = "fluid={viscosity=1, density=2, advection=[0, 0, 0], force=[0.5, -1, 1.5]}";
    let steady =
        ["time=null", "motion=null", "initial=null", "steady.tolerance=1e-13", "exact.pressure='1 + x - 2*y + 3*z'"];
    for adapt in ["adapt=null", &SCATTERED.replace(" + 1000*t", "")] {
        let solved = by_volumes("moving-box", &[&[&linear[0], &linear[2], bent, fluid, adapt][..], &steady].concat());
        assert!(
            solved.get("velocity_error_max") < 1e-9 && solved.get("pressure_error_l2") < 1e-9,
            "{:?}",
            solved.outcome
        );
        assert_eq!(solved.get("cells") > 384.0, adapt != "adapt=null");
    }
}

#[test]
fn the_errors_fall_at_about_the_second_order_in_steady_and_in_moving_flow() {
    let [coarse, fine] = ["mesh.cells=[16, 16]", "mesh.cells=[32, 32]"].map(|cells| gallery("kovasznay", &[cells]));
    assert!(coarse.get("velocity_error_l2") > 3.0 * fine.get("velocity_error_l2"));
    assert!(fine.get("iterations") <= 8.0 && fine.get("linear_iterations") < 50.0);

    let levels = [["mesh.cells=[4, 4, 4]", "time.step=0.025"], ["mesh.cells=[8, 8, 8]", "time.step=0.00625"]];
    let [coarse, fine] = levels.map(|level| by_volumes("moving-box", &level));
    assert!(fine.get("velocity_error_l2") < 2.5e-2);
    for (error, gain) in [("velocity_error_l2", 2.5), ("pressure_error_l2", 2.0)] {
        assert!(coarse.get(error) > gain * fine.get(error), "{error}");
    }
    assert!(fine.get("linear_iterations") < 12.0 * fine.get("steps"));
}

const CHANNEL: &str = "kind = 'blood-flow'
mesh = { generator = 'box', cells = [16, 32], origin = [0, -0.5], size = [2, 1] }
fluid = { viscosity = 4, density = 2 }
boundary.x_min = { type = 'outflow', pressure = 400, backflow = 0 }
boundary.x_max = { type = 'outflow' }
boundary.y_min = 'wall'
boundary.y_max = 'wall'
steady = { tolerance = 1e-10 }";
const POISEUILLE: f64 = 100.0 / 48.0;

#[test]
fn a_channel_has_poiseuilles_flow_and_its_walls_are_tight_and_bear_the_pressure() {
    let exact = "exact={velocity=['12.5*(0.25 - y^2)', 0], pressure='100*(2 - x)'}";
    let solved = gallery("brinkman-channel", &["fluid.resistance=0", exact, "steady.tolerance=1e-12"]);
    assert_near(solved.get("flow_rate"), POISEUILLE, 5e-3);
    assert!((solved.get("x_min.flow_rate") + solved.get("x_max.flow_rate")).abs() < 1e-11);

    let solved = run(CHANNEL, &[]).converged();
    assert_near(solved.get("flow_rate"), POISEUILLE, 5e-3);
    assert_near(solved.get("y_min.force_x") + solved.get("y_max.force_x"), 400.0, 2e-3);
    assert_near(solved.get("y_max.shear"), 100.0, 5e-3);
    assert_near(solved.get("viscous_loss"), 400.0 * POISEUILLE, 2e-2);
}

#[test]
fn the_general_condition_gives_a_pressure_inlet_and_naviers_slip() {
    let parallel = ["x_min", "x_max"].map(|side| format!("mixed.{side}={{alpha=[0, 1], beta=[1, 0]}}"));
    let [free, held] = [&[][..], &[&parallel[0][..], &parallel[1]]]
        .map(|more| run(CHANNEL, &[&["scheme.viscous=stress"], more].concat()).converged().get("flow_rate"));
    assert_near(held, POISEUILLE, 5e-3);
    assert!(free > 1.02 * POISEUILLE);

    // A slip length of μ/α = 0.1 adds 6 times that share to the flow.
    let slipping = ["y_min", "y_max"].map(|side| format!("mixed.{side}={{alpha=[1, 80], beta=[0, 1]}}"));
    assert_near(run(CHANNEL, &[&slipping[0], &slipping[1]]).converged().get("flow_rate"), 1.6 * POISEUILLE, 5e-3);
}

#[test]
fn a_waveform_drives_a_windkessel_to_its_exact_pressure() {
    let folder = Folder::new();
    let inflow = folder.file("boundary.x_min.flow_rate", "time,flow\n0,3\n1,3\n");
    let outlet = "boundary.x_max={type='windkessel', resistance=500, capacitance=1e-3, proximal_resistance=40}";
    let case = [
        "mesh.cells=[8, 8]",
        "steady=null",
        "time={end=0.5, step=0.01}",
        "boundary.x_min={type='inflow'}",
        &inflow,
        outlet,
    ];
    let solved = run(CHANNEL, &case).converged();
    assert_near(solved.get("x_max.flow_rate"), 3.0, 1e-6);
    assert_near(solved.get("x_max.pressure"), 120.0 + 1500.0 * (1.0 - (-1f64).exp()), 5e-3);
}

#[test]
fn a_ventricle_gives_up_the_volume_that_it_loses_in_every_step_as_its_mesh_adapts() {
    let case = [
        "scheme.time=euler",
        "adapt={levels=1, max_cells=2500, every=2}",
        "time={end=0.54, step=0.045}",
        "first_step=0.01",
        "output={}",
    ];
    let solved = gallery("ventricle", &case);
    let ([times, volumes], cells) =
        (["time", "volume"].map(|name| column(&solved, "energy.csv", name)), solved.get("cells_max"));
    let [inlet, outlet] =
        ["inlet", "outlet"].map(|name| column(&solved, "boundaries.csv", &format!("{name}.flow_rate")));
    for step in 1..times.len() {
        let loss = (volumes[step - 1] - volumes[step]) / (times[step] - times[step - 1]);
        assert!((inlet[step] + outlet[step] - loss).abs() < 1e-6 * solved.get("outlet.flow_rate_max"));
        assert_eq!([inlet[step] == 0.0, outlet[step] == 0.0], [times[step] < 0.46, times[step] > 0.46]);
    }
    assert!(
        times[..4] == [0.045 / 8.0, 0.045 / 4.0, 0.045 / 2.0, 0.045] && cells > 2400.0 && cells <= 2500.0,
        "{times:?} {cells}"
    );
    assert!(solved.get("peak_speed_max") < 3000.0);
    assert!(
        gallery("ventricle", &["adapt=null", "time={end=1e-5, step=1e-5}", "output={}"]).get("linear_iterations")
            < 120.0
    );
}

#[test]
fn finite_volumes_and_finite_elements_agree_on_a_pulsatile_pipe() {
    let case = [
        "mesh.size=[1, 1]",
        "boundary.inlet.pressure='cos(omega*t)'",
        "time={end='1.5*period', step='period/32'}",
        "statistics=null",
        "probe=[]",
        "expect=[]",
    ];
    let volumes = by_volumes("womersley", &[&case[..], &["mesh.cells=[5, 5]"]].concat());
    let elements = run(&example("mesh-flow/womersley"), &[&case[..], &["mesh.cells=[4, 2]"]].concat()).converged();
    let [ours, theirs] = [&volumes, &elements].map(|solved| column(solved, "boundaries.csv", "outlet.flow_rate"));
    let most = ours.iter().zip(&theirs).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
    assert!(ours.len() == 48 && most < 0.04 * 0.094953, "{most}");
}

#[test]
fn bdf2_is_of_the_second_order_in_time_on_a_moving_mesh() {
    let energy = |steps: u32| {
        by_volumes("moving-box", &["scheme.time=bdf2", "mesh.cells=[4, 4, 4]", &format!("time.step='0.1/{steps}'")])
            .get("energy")
    };
    let [coarse, middle, fine] = [16, 32, 64].map(energy);
    assert!((1.7..2.4).contains(&order(coarse - middle, middle - fine, 2.0)), "{coarse} {middle} {fine}");
}

#[test]
fn the_mesh_follows_a_vortex_and_is_nearly_as_good_as_a_fine_one() {
    let short = ["time={end=0.4, step=0.01}", "mesh.cells=[18, 12]"];
    let [adaptive, uniform] = ["adapt={vorticity=1, every=2}", "mesh.refine=2"]
        .map(|mesh| gallery("travelling-vortex", &[short[0], short[1], mesh]));
    assert!(
        adaptive.get("cells_max") <= 4.0 * 432.0
            && adaptive.get("velocity_error_l2") < 1.5 * uniform.get("velocity_error_l2"),
        "{:?}",
        adaptive.outcome
    );
    assert_eq!(adaptive.get("start.level_min"), 0.0);
}

#[test]
fn a_closed_box_holds_a_vortex_that_decays_at_the_exact_rate() {
    let case = "kind = 'blood-flow'\nmesh = { generator = 'box', cells = [24, 24] }\nfluid.viscosity = 0.05\ntime = { end = 0.5, step = 0.025 }
        initial.velocity = ['sin(pi*x)*cos(pi*y)', '-cos(pi*x)*sin(pi*y)']
        boundary = { x_min = 'slip', x_max = 'slip', y_min = 'slip', y_max = 'slip' }
        probe = [{ name = 'line', from = [0, 0.5], to = [0.5, 0.5] }]";
    let (solved, decay) = (run(case, &[]).converged(), (-0.05 * TAU * PI).exp());
    assert_near(solved.get("energy"), 0.25 * decay, 5e-3);
    assert_near(solved.get("line.p_drop"), 0.5 * decay, 3e-2);
}

#[test]
fn long_steps_settle_on_the_steady_flow_of_a_cavity() {
    let case = "kind = 'blood-flow'\nmesh = { generator = 'box', cells = [24, 24] }\nfluid.viscosity = 2.5e-3
        boundary.y_max.velocity = [1, 0]
        probe = [{ name = 'centre', from = [0.5, 0], to = [0.5, 1] }]";
    let [steady, marched] = ["steady={}", "time={end=160, step=4}"].map(|mode| run(case, &[mode]).converged());
    // Ghia, Ghia and Shin (1982), at Re = 400.
    assert_near(run(case, &["steady={}", "mesh.refine=2"]).converged().get("centre.u_min"), -0.32726, 0.05);
    assert_near(marched.get("energy"), steady.get("energy"), 1e-4);
}

#[test]
fn threads_change_no_bit_and_other_preconditioners_give_the_same_flow() {
    let fine = ["mesh.cells=[40, 110]", "steady.tolerance=1e-4"];
    let [one, two] = [1, 2].map(|threads| on_threads(threads, || run(CHANNEL, &fine).converged().file("fields.vtu")));
    assert!(one == two);
    for solver in ["solver.method=direct", "solver.preconditioner={type='schwarz', subdomains=4, local='ilut'}"] {
        assert_near(run(CHANNEL, &[solver]).converged().get("flow_rate"), POISEUILLE, 5e-3);
    }
    // Cells that are 64 times as long as high.
    assert!(run(CHANNEL, &["mesh.cells=[4, 128]"]).converged().get("linear_iterations") < 150.0);
}

#[test]
fn faults_are_named() {
    for (setting, words) in [
        ("mixed.x_mim={alpha=[0, 1], beta=[1, 0]}", "did you mean `x_min`"),
        ("mixed.y_min={alpha=[1, 1], beta=[1, 0]}", "make this boundary an `outflow`"),
        ("mixed.x_min={alpha=[0, 0], beta=[1, 0]}", "cannot both be 0"),
        ("adapt.max_cells=100", "has 1024 cells"),
        ("first_step=0.1", "has no steps"),
        ("clot.type=growth", "no steady state"),
        ("probe=[{name='flow', at=[1, 0]}]", "flow.csv"),
        ("solver.method=cg", "symmetric"),
    ] {
        let fault = refusal(CHANNEL, &[setting]);
        assert!(fault.contains(words), "{fault}");
    }
    let unmet = run(CHANNEL, &["steady=null", "time={end=1, step=0.5}", "solver.max_iterations=2"]).outcome;
    assert!(!unmet.stop_reason.is_success() && unmet.message.contains("solver.max_iterations"), "{unmet:?}");
}
