//! Flow in a ball, against exact solutions and the tables of Chang (1986).

use std::sync::atomic::{AtomicBool, Ordering};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use solver_core::{Case, Event, Files, Monitor, StopReason};

use crate::support::{Recorder, Solved, example, on_threads, order, refusal, run};

const BALL: &str = "kind = 'ball-flow'\ngrid.cells = [4, 8, 16]\nfluid.viscosity = 0.01\ntime.end = 1.0";
const PAPER: &str = "scheme.method=predictor_corrector";
const NOISE: &str = "initial.velocity=['mod(43758.5*sin(129.8*x + 782.3*y + 377.1*z), 1)', \
    'mod(23421.6*sin(529.8*x + 182.3*y + 277.1*z), 1)', 'mod(13758.5*sin(329.8*x + 482.3*y + 977.1*z), 1)']";
/// Hill's vortex with a swirl across it, which has no divergence and slips along the wall.
const TUMBLING: &str = "initial.velocity=['1 + x^2 - 2*r^2 + 3*y*(1 - r^2)', 'x*y - 3*x*(1 - r^2)', 'x*z']";

fn cells(shells: usize) -> String {
    format!("grid.cells=[{shells}, {}, {}]", 2 * shells, 4 * shells)
}

/// A case of the gallery on another grid, without its expectations.
#[track_caller]
fn gallery(name: &str, shells: usize, settings: &[&str]) -> Solved {
    run(&example(&format!("ball-flow/{name}")), &[&[&cells(shells), "expect=[]"], settings].concat()).converged()
}

fn swirl(shells: usize, viscosity: f64, end: f64, step: f64, settings: &[&str]) -> Solved {
    let keys = [format!("parameters.nu={viscosity}"), format!("time={{end={end}, step={step}}}")];
    gallery("manufactured", shells, &[&[&keys[0], &keys[1], "solver=null"], settings].concat())
}

fn has_warning(solved: &Solved, words: &str) -> bool {
    solved.outcome.warnings.iter().any(|warning| warning.contains(words))
}

/// `printed` is the paper's EEU, EEV, EEW and EEP.
#[track_caller]
fn assert_as_printed(solved: &Solved, printed: [f64; 4]) {
    let errors = ["radial", "polar", "azimuthal", "pressure"].map(|name| solved.get(&format!("{name}_error_max")));
    assert!(errors.iter().zip(printed).all(|(error, printed)| *error <= 1.3 * printed), "{errors:?}");
    assert!((errors[1] / printed[1] - 1.0).abs() <= 0.15, "{errors:?}");
    assert!(solved.get("max_divergence") < 1e-10 && solved.get("polar_error_mean") < 0.1);
    assert!(solved.outcome.summary["pressure_error_mean"].is_null());
}

#[test]
fn the_predictor_corrector_has_the_errors_of_the_papers_first_table() {
    assert_as_printed(&swirl(4, 0.01, 2.0, 0.05, &[]), [0.0291, 0.0423, 0.0444, 0.0345]);
    assert_as_printed(&swirl(4, 0.1, 1.0, 0.005, &[]), [0.0065, 0.0343, 0.0326, 0.0578]);
    // Here the paper's EEU of 0.0013 is not reproducible; an independent implementation has 0.0043.
    assert_as_printed(&swirl(4, 1.0, 1.0, 0.0005, &[]), [0.006 / 1.3, 0.0342, 0.0377, 0.3288]);
}

#[test]
fn the_predictor_corrector_has_the_errors_of_the_second_table_and_is_of_second_order() {
    let [coarse, fine] = [4, 8].map(|shells| swirl(shells, 0.01, 1.0, 0.005, &[]));
    assert_as_printed(&fine, [0.0023, 0.0073, 0.0053, 0.0072]);
    let errors = [&coarse, &fine].map(|solved| solved.get("velocity_error_l2"));
    assert!(errors[1] <= 0.006 && order(errors[0], errors[1], 2.0) >= 1.8, "{errors:?}");
    assert_eq!(fine.outcome.warnings, [""; 0]);
}

#[test]
fn a_smooth_pressure_is_found_up_to_the_wall() {
    let solved = gallery("smooth-pressure", 8, &[]);
    assert!(solved.get("velocity_error_l2") <= 0.015 && solved.get("pressure_error_max") <= 0.015);
}

#[test]
fn the_explicit_scheme_agrees_with_the_paper_and_needs_far_shorter_steps() {
    let explicit = swirl(4, 0.01, 2.0, 0.002, &["scheme.method=explicit"]);
    assert!((explicit.get("polar_error_max") / 0.0462 - 1.0).abs() <= 0.1);
    assert!((0.004..0.005).contains(&explicit.get("step_limit_viscous")));
    let refused = refusal(BALL, &["scheme.method=explicit", "time.step=0.01"]);
    assert!(refused.contains("time.step") && refused.contains("up to 0.0042"), "{refused}");

    let implicit = swirl(4, 0.01, 2.0, 0.1, &[]);
    assert!(implicit.get("polar_error_max") <= 0.05);
    assert!(has_warning(&implicit, "step_limit_crossing") && has_warning(&implicit, "step_limit_convection"));
}

#[test]
fn the_viscous_limit_is_where_noise_begins_to_grow() {
    let faint = NOISE.replace("'mod", "'1e-6*mod");
    for (method, past) in [(PAPER, 1.08), ("scheme.method=explicit", 1.04)] {
        let growth = |time: &str| {
            let solved = run(BALL, &[method, &faint, time]);
            (solved.get("kinetic_energy") / solved.get("kinetic_energy_initial"), solved)
        };
        let limit = growth("time.end=1e-3").1.get("step_limit_viscous");
        let (chosen, solved) = growth(&format!("time={{end={}, cfl=1}}", 200.0 * limit));
        assert!(chosen < 1.0 && solved.get("steps") < 220.0, "{method}: {chosen}");
        let (grown, solved) = growth(&format!("time={{end={}, step={}}}", 200.0 * limit, past * limit));
        assert!(solved.outcome.stop_reason == StopReason::Diverged || grown > 1.0, "{method}: {grown}");
    }
}

#[test]
fn multigrid_is_fast_with_shells_and_slows_down_with_points() {
    // Solving for noise from zero is the same as solving for zero from noise.
    let factors = |shells: usize, relaxation: &str, cycles: usize| {
        let solver = format!(
            "solver={{method='richardson', preconditioner='multigrid', tolerance=1e-12, max_iterations={cycles}}}"
        );
        let relaxation = format!("scheme.relaxation={relaxation}");
        let residuals =
            run(BALL, &[&cells(shells), PAPER, NOISE, "time.end=1e-9", &solver, &relaxation]).residuals("linear");
        residuals.windows(2).map(|pair| pair[1] / pair[0]).collect::<Vec<_>>()
    };
    for shells in [4, 8, 16] {
        let (of_shells, of_points) = (factors(shells, "shell", 20), factors(shells, "point", 10));
        assert!(of_shells.len() > 4 && of_shells.iter().all(|&factor| factor <= 0.2), "{of_shells:?}");
        assert!(of_points.len() == 10 && of_points.iter().all(|&factor| factor < 0.95), "{of_points:?}");
    }
    // The spectral radii of the cycle, from a power iteration in SciPy.
    for (shells, radius) in [(4, 0.8245), (8, 0.9667)] {
        let last = factors(shells, "point", 100)[99];
        assert!((last - radius).abs() < 0.005, "{last}");
    }
}

#[test]
fn every_pressure_solver_gives_the_same_flow() {
    let solve = |settings: &[&str]| gallery("smooth-pressure", 8, &[&["time.end=0.01"], settings].concat());
    let direct = solve(&[]);
    let iterations = [
        &["solver.preconditioner=multigrid"][..],
        &["solver.preconditioner={type='multigrid', cycle='full'}"],
        &["solver={method='cg', preconditioner={type='multigrid', levels=1}}", "scheme.relaxation=point"],
        &["solver.preconditioner=amg"],
    ]
    .map(|settings| {
        let solved = solve(settings);
        for name in ["pressure_error_max", "kinetic_energy"] {
            assert!((solved.get(name) / direct.get(name) - 1.0).abs() < 1e-5, "{settings:?}: {name}");
        }
        solved.get("pressure_iterations") / solved.get("steps")
    });
    assert!(iterations[0] <= 6.0 && iterations[1] <= 6.0 && iterations[2] > 5.0 * iterations[0], "{iterations:?}");
}

#[test]
fn the_cartesian_scheme_is_of_second_order_with_steps_that_shrink_as_h() {
    let start = ["initial.velocity=['1 + x^2 - 2*r^2', 'x*y', 'x*z']", "time.end=2"];
    let [coarse, fine] = [6, 12].map(|shells| gallery("hill-vortex", shells, &start));
    for name in ["velocity_error_l2", "velocity_error_max", "pressure_error_max"] {
        assert!(order(coarse.get(name), fine.get(name), 2.0) >= 1.75, "{name}: {}", fine.get(name));
    }
    assert!(fine.get("velocity_error_l2") < 0.012 && fine.get("steps") < 2.2 * coarse.get("steps"));
    // The exact means are 1/7 and 5.
    assert!((7.0 * fine.get("kinetic_energy") - 1.0).abs() < 0.04 && (fine.get("enstrophy") - 5.0).abs() < 0.15);
    let (header, rows) = fine.table("across.csv");
    assert_eq!(header, "x,y,z,u,v,w,p");
    assert!(rows.iter().all(|row| (row[3] - (1.0 - 2.0 * row[2] * row[2])).abs() < 0.04));
}

#[test]
fn the_cartesian_scheme_is_of_second_order_in_time() {
    // The swirl is faint, since a pressure adds an error of order τ h², which hides τ² on so coarse a grid.
    let wall = "boundary.wall.velocity=['-a*y*sin(3*t)^2', 'a*x*sin(3*t)^2', 0]";
    let force = "fluid.force=['-a*y*(1 - r^2)*cos(5*t)', 'a*x*(1 - r^2)*cos(5*t)', 0]";
    let [long, middle, short] = [0.04, 0.02, 0.01].map(|step| {
        let settings = ["parameters.a=1e-3", "fluid.viscosity=0.1", wall, force, &format!("time.step={step}")];
        run(BALL, &settings).converged().get("angular_momentum_z")
    });
    assert!(order(long - middle, middle - short, 2.0) >= 1.8, "{long} {middle} {short}");
}

#[test]
fn the_slowest_swirl_decays_at_its_exact_rate_in_any_ball() {
    // Its profile is the spherical Bessel function j1(k r), and k R is the first root of tan x = x.
    let case = "kind = 'ball-flow'
        parameters = { R = 0.03, k = '4.493409458/R', nu = 1e-5, rate = 'nu*k^2' }
        components = 'spherical'
        grid = { cells = [10, 15, 22], radius = 'R' }
        fluid.viscosity = 'nu'
        time.end = '0.25/rate'
        initial.velocity = [0, 0, '1e-7*(sin(k*r)/(k*r) - cos(k*r))/(k*r)*sin(theta)']";
    let solved = run(case, &[]).converged();
    let rate = -(solved.get("kinetic_energy") / solved.get("kinetic_energy_initial")).ln() / 0.5;
    let of_dissipation = solved.get("dissipation") / (2.0 * solved.get("kinetic_energy"));
    assert!((rate - 1.0).abs() < 0.02, "{rate}");
    assert!((of_dissipation / (1e-5 * (4.493409458f64 / 0.03).powi(2)) - 1.0).abs() < 0.06, "{of_dissipation}");
}

#[test]
fn a_turning_wall_spins_the_fluid_up_to_a_rigid_rotation() {
    for method in ["scheme.method=cartesian", PAPER] {
        let turning = ["boundary.wall.velocity=[0, '-z', 'y']", "exact.velocity=[0, '-z', 'y']"];
        let solved = run(BALL, &[method, turning[0], turning[1], "fluid.viscosity=0.2", "time.end=2"]).converged();
        assert!(solved.get("velocity_error_l2") < 0.03, "{method}: {}", solved.get("velocity_error_l2"));
        assert!((solved.get("angular_momentum_x") / 0.4 - 1.0).abs() < 0.05, "{method}");
    }
}

#[test]
fn gravity_stirs_nothing() {
    let exact = "exact={velocity=[0, 0, 0], pressure='1000*(x + 2*y - 9.81*z) + 7'}";
    let solved = run(BALL, &["fluid={viscosity=0.01, density=1000, force=[1, 2, -9.81]}", exact]).converged();
    assert!(solved.get("max_speed") < 1e-12 && solved.get("pressure_error_max") < 1e-8);
    assert_eq!(solved.outcome.warnings, [""; 0]);
}

#[test]
fn a_creeping_flow_follows_its_wall_with_steps_far_past_the_diffusion_time() {
    let solved = gallery(
        "hill-vortex",
        4,
        &[
            "parameters.nu=1e3",
            "time={end=0.7, step=0.01}",
            "boundary.wall.velocity=['(x^2 - 1)*t', 'x*y*t', 'x*z*t']",
            "exact={velocity=['(1 + x^2 - 2*r^2)*t', 'x*y*t', 'x*z*t']}",
        ],
    );
    // The grid alone costs about 0.1, as the orders above show.
    assert!(solved.get("velocity_error_l2") < 0.12, "{}", solved.get("velocity_error_l2"));
}

#[test]
fn without_viscosity_energy_does_not_grow_at_the_largest_courant_number() {
    for grid in ["grid.cells=[6, 12, 24]", "grid.cells=[12, 5, 10]"] {
        let solved = run(BALL, &[grid, TUMBLING, "fluid.viscosity=1e-9", "time={end=6, cfl=1.7}"]).converged();
        assert!(solved.get("kinetic_energy") < solved.get("kinetic_energy_initial"), "{grid}");
        assert!(solved.get("courant_max") > 1.69 && has_warning(&solved, "does not resolve"), "{grid}");
    }
}

/// Wants frames, and cancels in the step after the one with this number.
struct Watcher(u64, AtomicBool, Recorder);

impl Monitor for Watcher {
    fn report(&self, event: Event) {
        self.1.fetch_or(matches!(&event, Event::Monitor(sample) if sample.step == self.0), Ordering::Relaxed);
        self.2.report(event);
    }

    fn is_cancelled(&self) -> bool {
        self.1.load(Ordering::Relaxed)
    }

    fn wants_frames(&self) -> bool {
        true
    }
}

fn watched(settings: &[&str], last_step: u64, folder: tempfile::TempDir) -> Solved {
    let watcher = Watcher(last_step, AtomicBool::new(false), Recorder::default());
    let outcome = Case::parse(BALL.as_bytes(), settings).unwrap().resume(&Files::default(), folder.path(), &watcher);
    Solved { outcome, events: watcher.2.0.into_inner().unwrap(), folder }
}

#[test]
fn neither_a_break_nor_the_threads_change_a_bit() {
    let shared = [
        "grid.cells=[10, 24, 40]",
        TUMBLING,
        "boundary.wall.velocity=['-y*cos(t)', 'x*cos(t)', 0]",
        "fluid.force=['sin(y + t)', 0, 'x']",
        "probe=[{name='eye', at=[0.1, 0.2, 0.3]}]",
    ];
    let of_paper = [PAPER, "solver.preconditioner=multigrid", "time={end=0.0014, step=1e-4}"];
    for own in [&["time={end=0.14, step=0.01}", "fluid.viscosity=1"][..], &of_paper] {
        let settings = [&shared[..], own].concat();
        let unbroken = on_threads(1, || run(BALL, &settings)).converged();
        let broken = on_threads(2, || watched(&settings, 3, tempfile::tempdir().unwrap()));
        assert_eq!(broken.outcome.stop_reason, StopReason::Cancelled);
        let resumed = on_threads(3, || watched(&settings, u64::MAX, broken.folder)).converged();
        assert!(resumed.log().contains("Resuming from the checkpoint of step 3"), "{}", resumed.log());
        for name in ["fields.vts", "fields.png", "eye.csv"] {
            assert!(resumed.file(name) == unbroken.file(name), "{name}");
        }
        assert_eq!(resumed.residuals("pressure"), unbroken.residuals("pressure"));
        assert_eq!(resumed.outcome.warnings, unbroken.outcome.warnings);
        let mut summary = unbroken.outcome.summary.iter().filter(|(name, _)| !name.ends_with("_seconds"));
        assert!(summary.all(|(name, value)| resumed.outcome.summary[name] == *value));
    }
}

#[test]
fn frames_and_files_put_each_value_in_its_place() {
    let turning = ["initial.velocity=[0, '-z', 'y']", "boundary.wall.velocity=[0, '-z', 'y']", "time.end=1e-6"];
    let solved = watched(
        &[&turning[..], &["grid={cells=[6, 14, 20], radius=2}"]].concat(),
        u64::MAX,
        tempfile::tempdir().unwrap(),
    );

    let frame: serde_json::Value = serde_json::from_slice(&solved.file("frames/0.json")).unwrap();
    let axis: Vec<f64> = serde_json::from_value(frame["lattice"]["axes"][0].clone()).unwrap();
    assert_eq!(frame["variables"][5]["name"], "w");
    let bytes = STANDARD.decode(frame["lattice"]["values"][5].as_str().unwrap()).unwrap();
    for (n, bytes) in bytes.as_chunks::<4>().0.iter().enumerate() {
        let [x, y, z] = [n, n / axis.len(), n / axis.len().pow(2)].map(|n| axis[n % axis.len()]);
        let w = f64::from(f32::from_le_bytes(*bytes));
        assert!(if x * x + y * y + z * z > 4.0 { w.is_nan() } else { (w - y).abs() < 0.04 }, "{x} {y} {z}: {w}");
    }

    let text = String::from_utf8(solved.file("fields.vts")).unwrap();
    let [corners, velocity, vorticity] =
        ["points", "velocity", "vorticity"].map(|name| solved.array("fields.vts", name));
    assert!(text.contains("WholeExtent=\"0 6 0 14 0 20\"") && velocity.len() == 3 * 6 * 14 * 20);
    for (cell, (velocity, vorticity)) in velocity.chunks(3).zip(vorticity.chunks(3)).enumerate() {
        let first = cell % 6 + 7 * (cell / 6 % 14 + 15 * (cell / 84));
        let centre =
            |c: usize| [0, 1, 7, 8, 105, 106, 112, 113].map(|n| corners[3 * (first + n) + c] / 8.0).iter().sum::<f64>();
        assert!((velocity[1] + centre(2)).abs() < 0.04 && (velocity[2] - centre(1)).abs() < 0.04);
        assert!((vorticity[0] - 2.0).abs() < 1e-3 && vorticity[1].abs() < 1e-3);
    }
}

#[test]
fn the_estimate_grows_as_the_memory_does_and_steps_allocate_nothing_large() {
    let measure = |shells: usize, settings: &[&str]| {
        let case = Case::parse(BALL.as_bytes(), &[&[&cells(shells), TUMBLING], settings].concat()).unwrap();
        let folder = tempfile::tempdir().unwrap();
        let run = || drop(case.run(&Files::default(), folder.path(), &()));
        (on_threads(1, || allocation_counter::measure(run)), case.check(&Files::default()).unwrap().memory_bytes)
    };
    for settings in [&["time.end=1e-6"][..], &["time.end=1e-6", PAPER, "solver.preconditioner=multigrid"]] {
        let [small, large] = [16, 20].map(|shells| measure(shells, settings));
        let (used, estimated) = (large.0.bytes_max - small.0.bytes_max, large.1 - small.1);
        assert!((estimated / 2..=estimated).contains(&used), "{used} of {estimated}");
    }
    let [few, many] = [1, 3].map(|steps| measure(16, &[&format!("time={{end={steps}e-2, step=1e-2}}")]).0.bytes_total);
    assert!((many - few) / 2 < 8 * 16 * 32 * 64 / 4, "{few} and {many} bytes");
}

#[test]
fn bad_input_is_refused_with_its_key_and_cause() {
    for (settings, key, cause) in [
        (&["grid.cells=[4, 8, 15]"][..], "grid.cells[2]", "even"),
        (&["grid.cells=[1, 8, 16]"], "grid.cells[0]", "from 2"),
        (&["grid.cells=[4, 100000, 16]"], "grid.cells[1]", "limit"),
        (&["grid.cells=[4, 8]"], "grid.cells", "3 entries"),
        (&["grid.radius=-1"], "grid.radius", "greater than 0"),
        (&["grid.radius=1e200"], "grid.radius", "other units"),
        (&["fluid.viscosity=0"], "fluid.viscosity", "greater than 0"),
        (&["fluid.force=[1, 2]"], "fluid.force", "found 2"),
        (&["fluid.force=[0, 'sqrt(z)', 0]"], "fluid.force[1]", "is NaN at x = "),
        (&["initial.velocity=['thta', 0, 0]"], "initial.velocity[0]", "did you mean `theta`"),
        (&["parameters.phi=1"], "parameters.phi", "coordinates"),
        (&["boundary.wall.velocity=[1, 0, 0]"], "boundary.wall.velocity", "along itself"),
        (&["exact={velocity=[0, 0, 0], pressure='log(1 - t)'}"], "exact.pressure", "t = 1"),
        (&["probe=[{name='a', from=[0, 0, 0], to=[0.9, 0.9, 0]}]"], "probe[0].to", "outside the radius"),
        (&["time.cfl=2"], "time.cfl", "up to 1.7"),
        (&[PAPER, "time.step=0.5"], "time.step", "stable only"),
        (&["scheme.method=explicit", "grid.cells=[64, 128, 256]"], "scheme.method", "cartesian"),
        (&["scheme.relaxation=point"], "scheme.relaxation", "only multigrid"),
        (&["solver.preconditioner=mgif"], "solver.preconditioner", "periodic"),
    ] {
        let message = refusal(BALL, settings);
        assert!(message.contains(&format!("{key}: ")) && message.contains(cause), "{message}");
    }
}

#[test]
fn trouble_during_a_run_is_named() {
    let leaky = run(BALL, &["initial.velocity=['x', 'y', 'z']", "fluid.force=['sqrt(0.5 - t)', 0, 0]"]);
    assert!(has_warning(&leaky, "initial.velocity has divergence"));
    leaky.assert_failed("fluid.force[0]");
    let hasty = run(BALL, &["fluid={viscosity=1e-4, force=[0, '-20*z', '20*y']}", "time={end=5, step=0.1}"]);
    assert_eq!(hasty.outcome.stop_reason, StopReason::Diverged, "{}", hasty.outcome.message);
    assert!(hasty.outcome.message.contains("Courant number") && hasty.get("max_speed") < 10.0);
    let slipping = run(BALL, &[&cells(8), "initial.velocity=['y', '-x', 0]", "time.end=0.01"]);
    assert!(has_warning(&slipping, "layer at the wall"), "{:?}", slipping.outcome.warnings);
}
