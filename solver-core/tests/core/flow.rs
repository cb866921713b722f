//! The gallery's quick cases run under `residua verify`, in the server's tests.

use solver_core::{Case, Event, Files, StopReason};

use crate::outside_data::outside_data;
use crate::support::{example, on_threads, order, refusal, run};

const SCHEMES: [&str; 4] = [
    "scheme={convection='central', viscosity='explicit'}",
    "scheme={convection='central', viscosity='crank_nicolson'}",
    "scheme={convection='godunov', viscosity='explicit'}",
    "scheme={convection='godunov', viscosity='crank_nicolson'}",
];

const CAVITY: &str = "kind = 'flow'
    grid.cells = [32, 32]
    fluid.viscosity = 0.01
    boundary.y_max.velocity = [1, 0]";

/// The Beltrami flow of Ethier and Steinman (1994), with its exact velocity on every side.
fn beltrami() -> String {
    let component = |x: &str, y: &str, z: &str| {
        format!("'-a*(exp(a*{x})*sin(a*{y} + d*{z}) + exp(a*{z})*cos(a*{x} + d*{y}))*exp(-nu*d^2*t)'")
    };
    let velocity =
        format!("[{}, {}, {}]", component("x", "y", "z"), component("y", "z", "x"), component("z", "x", "y"));
    let sides = ["x_min", "x_max", "y_min", "y_max", "z_min", "z_max"]
        .map(|side| format!("boundary.{side} = {{ type = 'inflow', velocity = {velocity} }}"));
    format!(
        "kind = 'flow'
        parameters = {{ a = 'pi/4', d = 'pi/2', nu = 0.2 }}
        fluid.viscosity = 'nu'
        initial.velocity = {velocity}
        exact.velocity = {velocity}
        {}",
        sides.join("\n")
    )
}

#[test]
fn the_decaying_vortex_converges_as_in_the_paper() {
    let error = |cells: usize, settings: &[&str]| {
        let solved = run(
            &example("flow/decaying-vortex"),
            &[&[&format!("grid.cells=[{cells}, {cells}]"), "expect=[]"], settings].concat(),
        )
        .converged();
        assert!(solved.get("max_divergence") <= 1e-8);
        solved.get("velocity_error_max")
    };
    let (coarse, fine) = (error(16, &["time.step=0.0312"]), error(64, &["solver.preconditioner=multigrid"]));
    assert!(fine <= 7e-5 && order(coarse, fine, 4.0) >= 1.7, "{coarse} and {fine}");
    assert!(error(64, &["parameters.Re=10", "time={end=1, step='1/128'}"]) <= 4e-5);
}

#[test]
fn the_travelling_vortex_converges_with_both_schemes() {
    for (convection, least_order) in [("scheme.convection=godunov", 1.5), ("scheme.convection=central", 1.95)] {
        let [coarse, fine] = [32, 64].map(|cells| {
            let (grid, step) = (format!("grid.cells=[{cells}, {cells}]"), format!("time.step=1/(8*{cells})"));
            run(&example("flow/travelling-vortex"), &[&grid, &step, convection, "expect=[]"])
                .converged()
                .get("velocity_error_l2")
        });
        assert!(fine <= 8.4e-3 && order(coarse, fine, 2.0) >= least_order, "{convection}: {coarse} and {fine}");
    }
}

#[test]
fn the_shear_layer_grows_as_the_spectral_solution_does() {
    let solved = run(&example("flow/shear-layer"), &["time={end=0.625, step='0.625/320'}", "expect=[]"]).converged();
    assert!((solved.get("kinetic_energy_y") / 0.033466 - 1.0).abs() <= 0.02);
    assert!((solved.get("kinetic_energy_initial") / 0.440625 - 1.0).abs() < 1e-5);
    let first_enstrophy = solved.events.iter().find_map(|event| match event {
        Event::Monitor(sample) if sample.series == "enstrophy" => sample.value,
        _ => None,
    });
    assert!((first_enstrophy.unwrap() / 44.469 - 1.0).abs() < 0.01);
}

#[test]
fn the_godunov_scheme_gets_the_cavity_at_re_100() {
    run(&example("flow/cavity"), &[SCHEMES[3], "time.cfl=0.4", "output={}"]).converged();
}

#[test]
fn every_scheme_converges_to_a_beltrami_flow_on_a_stretched_grid() {
    for scheme in SCHEMES {
        let [coarse, fine] = [1, 2].map(|refinement| {
            let grid = format!(
                "grid={{cells={:?}, stretch=[2, 's + s^2/2', 1]}}",
                [10, 9, 11].map(|cells| cells * refinement)
            );
            let steps = if scheme.contains("explicit") { 30 * refinement * refinement } else { 20 * refinement };
            run(&beltrami(), &[&grid, &format!("time={{end=0.1, step='0.1/{steps}'}}"), scheme])
                .converged()
                .get("velocity_error_l2")
        });
        // The limiter costs the Godunov scheme some order on such coarse grids; see the Kovasznay flow for finer ones.
        let least_order = if scheme.contains("godunov") { 1.5 } else { 1.8 };
        assert!(order(coarse, fine, 2.0) > least_order, "{scheme}: {coarse} and {fine}");
    }
}

#[test]
fn every_scheme_is_of_second_order_in_time_or_better() {
    // On one grid, the differences between runs leave only the error in time.
    let case = "kind = 'flow'
        grid.cells = [8, 16]
        fluid = { viscosity = 0.05, force = ['sin(3*t)*y', 0] }
        boundary = { x_min = 'periodic', y_max.velocity = ['1 - cos(4*t)', 0] }
        probe = [{ name = 'a', at = [0.5, 0.8] }]";
    for scheme in SCHEMES {
        let [a, b, c] = [100, 200, 400]
            .map(|steps| run(case, &[&format!("time={{end=1, step='1/{steps}'}}"), scheme]).converged().get("a.u"));
        assert!(order((a - b).abs(), (b - c).abs(), 2.0) > 1.9, "{scheme}: {a}, {b}, {c}");
    }
}

#[test]
fn an_even_grid_gives_the_flow_of_one_that_is_all_but_even() {
    let [even, stretched] = ["1", "'s + 1e-9*s^2'"].map(|stretch| {
        let grid = format!("grid={{cells=[18, 13, 7], stretch=[{stretch}, {stretch}, 1]}}");
        run(&beltrami(), &[&grid, "time={end=0.05, step=0.001}"]).converged().get("velocity_error_l2")
    });
    assert!(even != stretched && (even / stretched - 1.0).abs() < 1e-6, "{even} and {stretched}");
}

#[test]
fn central_convection_conserves_energy_on_a_stretched_grid() {
    let case = "kind = 'flow'
        grid = { cells = [12, 14, 10], stretch = [4, 's + 2*s^2', 3] }
        fluid.viscosity = 0
        boundary = { x_min = 'slip', x_max = 'slip', y_min = 'slip', y_max = 'slip', z_min = 'periodic' }
        initial.velocity = ['sin(pi*x)*cos(pi*y)*cos(2*pi*z)', '-cos(pi*x)*sin(pi*y)*cos(2*pi*z)', 'x*y']";
    let [coarse, fine] = ["time={end=0.5, step=0.004}", "time={end=0.5, step=0.002}"].map(|time| {
        let solved = run(case, &[time]).converged();
        (solved.get("kinetic_energy") / solved.get("kinetic_energy_initial") - 1.0).abs()
    });
    // Only the time steps lose energy, so the loss vanishes with their third power.
    assert!(fine < 1e-6 && order(coarse, fine, 2.0) > 2.8, "{coarse} and {fine}");
}

#[test]
fn the_taylor_green_vortex_starts_as_the_spectral_solution_does() {
    let Some(path) = outside_data("flow/taylor_green_re1600.csv") else { return };
    let reference = std::fs::read_to_string(path).unwrap();
    let at_one: Vec<f64> = reference
        .lines()
        .find(|line| line.starts_with("1.0,"))
        .unwrap()
        .split(',')
        .map(|cell| cell.parse().unwrap())
        .collect();
    let solved = run(&example("flow/taylor-green"), &["grid.cells=[40, 40, 40]", "time={end=1, cfl=0.5}", "expect=[]"])
        .converged();
    for (quantity, expected, share) in
        [("kinetic_energy", at_one[1], 1e-4), ("dissipation", at_one[2], 0.01), ("enstrophy", at_one[3], 0.01)]
    {
        assert!((solved.get(quantity) / expected - 1.0).abs() < share, "{quantity}: {}", solved.get(quantity));
    }
}

#[test]
fn the_steady_cavity_follows_the_spectral_profiles() {
    let Some(path) = outside_data("flow/botella_peyret_1998_re1000.csv") else { return };
    let solved =
        run(&example("flow/cavity-re1000"), &["grid.stretch=[4, 4]", "probe[0].points=10001", "probe[1].points=10001"])
            .converged();
    let (reference, tables) =
        (std::fs::read_to_string(path).unwrap(), [solved.table("vertical.csv").1, solved.table("horizontal.csv").1]);
    let header: Vec<&str> = reference.lines().next().unwrap().split(',').collect();
    let rows: Vec<Vec<&str>> = reference.lines().skip(1).map(|line| line.split(',').collect()).collect();
    let cell = |row: &[&str], name: &str| row[header.iter().position(|column| *column == name).unwrap()].to_owned();
    let profile = rows.iter().filter(|row| !row.contains(&"min") && !row.contains(&"max"));
    assert!(profile.clone().count() >= 30);
    for row in profile {
        let component = usize::from(cell(row, "component") == "v");
        let (position, value): (f64, f64) =
            (cell(row, "position").parse().unwrap(), cell(row, "value").parse().unwrap());
        assert!((tables[component][(position * 1e4).round() as usize][2 + component] - value).abs() < 0.004, "{row:?}");
    }
    assert!(
        solved.get("iterations") <= 8.0 && solved.get("linear_iterations") <= 1000.0,
        "{:?}",
        solved.outcome.summary
    );
}

#[test]
fn newton_and_the_godunov_scheme_are_of_second_order_on_the_kovasznay_flow() {
    let velocity = "['1 - exp(l*x)*cos(2*pi*y)', 'l/(2*pi)*exp(l*x)*sin(2*pi*y)']";
    let case = format!(
        "kind = 'flow'
        parameters.l = '20 - sqrt(400 + 4*pi^2)'
        fluid.viscosity = '1/40'
        boundary = {{ x_min = {{ type = 'inflow', velocity = {velocity} }}, x_max = {{ type = 'inflow', velocity = {velocity} }}, y_min = 'periodic' }}
        exact.velocity = {velocity}"
    );
    let from_exact = format!("initial.velocity={velocity}");
    for mode in [&["steady.tolerance=1e-9"][..], &["time.end=0.1", "scheme.convection=godunov", &from_exact]] {
        let [coarse, fine] = [65, 130].map(|cells| {
            let grid = format!("grid={{cells=[{cells}, {cells}], size=[1.5, 1], origin=[-0.5, 0]}}");
            run(&case, &[&[grid.as_str()], mode].concat()).converged().get("velocity_error_l2")
        });
        assert!(order(coarse, fine, 2.0) > 1.9, "{mode:?}: {coarse} and {fine}");
    }
}

#[test]
fn marching_and_newton_reach_the_same_steady_state() {
    let bend = "kind = 'flow'
        grid = { cells = [12, 10, 6], stretch = [2, 1, 2] }
        fluid = { viscosity = 0.1, density = 3, force = [0, 0, 'x'] }
        boundary = { x_max = { type = 'inflow', velocity = ['-4*y*(1 - y)', 0, 0] }, y_min = { type = 'outflow', pressure = 5 }, z_min = 'slip' }
        probe = [{ name = 'a', at = [0.4, 0.3, 0.6] }, { name = 'exit', at = [0.5, 0, 0.5] }]";
    let steady = run(bend, &["steady.tolerance=1e-10"]).converged();
    assert!((steady.get("exit.p") - 5.0).abs() < 1e-12 && steady.get("a.v") < -0.1);
    for setting in [SCHEMES[0], SCHEMES[1], "solver.preconditioner=multigrid"] {
        let marched = run(bend, &["time.end=8", setting]).converged();
        assert!(
            ["a.u", "a.v", "a.w", "a.p"].iter().all(|name| (marched.get(name) - steady.get(name)).abs() < 1e-6),
            "{setting}"
        );
        assert!(marched.get("acceleration_max") < 1e-5);
    }
}

#[test]
fn a_pressure_drop_or_a_force_drives_poiseuille_flow() {
    // Half a channel under a slip side: u = G y (2 - y) / (2 ν), with G = 2.
    let case = "kind = 'flow'
        grid = { cells = [6, 40], size = [3, 1] }
        fluid = { viscosity = 0.5, density = 10 }
        boundary.y_max = 'slip'
        exact.velocity = ['2*y*(2 - y)', 0]";
    let by_pressure = ["boundary.x_min={type='outflow', pressure=60}", "boundary.x_max=outflow"];
    for drive in [by_pressure, ["boundary.x_min=periodic", "fluid.force=[2, 0]"]] {
        for mode in [&["steady={}"][..], &["time.end=12"], &["time.end=12", SCHEMES[3]]] {
            // The wall's ghost cell shifts the whole profile by G h² / (8 ν).
            let error = run(case, &[&drive, mode].concat()).converged().get("velocity_error_max");
            assert!((error * 3200.0 - 1.0).abs() < 0.05, "{drive:?}, {mode:?}: {error}");
        }
    }
}

#[test]
fn a_steady_solve_is_not_fooled_by_the_size_of_its_own_flow_or_of_gravity() {
    let periodic = "boundary={x_min='periodic', y_min='periodic'}";
    let unopposed = run(CAVITY, &[periodic, "fluid.force=[1, 0]", "steady={}"]).outcome;
    assert_eq!(unopposed.stop_reason, StopReason::Stagnated, "a force without friction has no steady flow");

    let channel = |settings: &[&str]| {
        run(CAVITY, &[&["boundary.x_min=periodic", "steady={}"], settings].concat())
            .converged()
            .get("velocity_error_l2")
    };
    assert!(
        channel(&[
            "fluid={viscosity=1e-7, force=[8e-7, -9.81]}",
            "boundary.y_max=wall",
            "exact.velocity=['4*y*(1 - y) + 1/1024', 0]",
            "steady.tolerance=1e-4"
        ]) < 1e-3
    );
    assert!(channel(&["fluid.viscosity=1e-4", "exact.velocity=['y', 0]"]) < 1e-4);

    // Couette flow at Re = 10⁷ has a tiny residual long before it is right.
    let slow =
        run(CAVITY, &["boundary.x_min=periodic", "steady={}", "fluid.viscosity=1e-7", "exact.velocity=['y', 0]"]);
    assert!(!slow.outcome.stop_reason.is_success() || slow.get("velocity_error_l2") < 1e-3);
}

#[test]
fn a_very_viscous_flow_takes_long_steps_and_settles_to_stokes_flow() {
    let steady = run(CAVITY, &["fluid.viscosity=100", "steady={}"]).converged().get("kinetic_energy");
    for convection in ["scheme.convection=central", "scheme.convection=godunov"] {
        let marched = run(CAVITY, &["fluid.viscosity=100", "time.end=1", convection]).converged();
        assert!(
            marched.get("steps") < 1000.0 && (marched.get("kinetic_energy") / steady - 1.0).abs() < 1e-3,
            "{:?}",
            marched.outcome.summary
        );
    }
}

#[test]
fn gravity_is_balanced_by_the_pressure_alone() {
    for mode in ["steady={}", "time.end=1"] {
        let fluid = "fluid={viscosity=1e-6, density=1000, force=[0, -9.81]}";
        let solved = run(CAVITY, &[fluid, "boundary={}", "probe=[{name='low', at=[0.5, 0.25]}]", mode]).converged();
        assert!(
            solved.get("max_speed") < 1e-10
                && (solved.get("low.p") - 2452.5).abs() < 1e-6
                && solved.outcome.warnings.is_empty(),
            "{:?}",
            solved.outcome
        );
    }
}

#[test]
fn steps_land_on_the_output_times_and_probes_have_their_columns() {
    let probes = "probe=[{name='line', from=[0.5, 0], to=[0.5, 1], points=5}, {name='spot', at=[0.5, 0.9]}]";
    let solved = run(CAVITY, &["time.end=0.25", "output.every=0.1", probes]).converged();
    assert_eq!(solved.outcome.stop_reason, StopReason::EndTime);
    let series = String::from_utf8(solved.file("fields.pvd")).unwrap();
    let members = [("0", "fields_0000"), ("0.1", "fields_0001"), ("0.2", "fields_0002"), ("0.25", "fields")];
    assert_eq!(series.matches("<DataSet").count(), members.len());
    assert!(members.iter().all(|(time, stem)| series.contains(&format!(r#"timestep="{time}" file="{stem}.vtr""#))
        && !solved.file(&format!("{stem}.vtr")).is_empty()));

    let (header, line) = solved.table("line.csv");
    assert_eq!((header.as_str(), line.len(), line[0][2], line[4][1], line[4][2]), ("x,y,u,v,p", 5, 0.0, 1.0, 1.0));
    let (header, spot) = solved.table("spot.csv");
    assert_eq!((header.as_str(), spot.len() as f64), ("time,u,v,p", solved.get("steps") + 1.0));
    assert_eq!(spot.last().unwrap()[..2], [0.25, solved.get("spot.u")]);
    assert!(
        solved
            .events
            .iter()
            .any(|event| matches!(event, Event::Progress { fraction: Some(1.0), seconds_left: Some(_), .. }))
    );
}

#[test]
fn inflow_that_cannot_balance_is_refused_with_both_fluxes() {
    let inflow = "boundary.x_min={type='inflow', velocity=[2, 0]}";
    let leaving = |speed: &str| format!("boundary.x_max={{type='inflow', velocity=['{speed}', 0]}}");
    assert!(refusal(CAVITY, &["steady={}", inflow]).contains("the inflow is 2 and the outflow is 0"));
    assert!(
        refusal(CAVITY, &["time.end=1", inflow, &leaving("1.5")]).contains("the inflow is 2 and the outflow is 1.5")
    );
    assert!(refusal(CAVITY, &["time.end=1", inflow, &leaving("2 + t")]).contains("at t = "));
    assert_eq!(run(CAVITY, &["time.end=1", inflow]).outcome.stop_reason, StopReason::InvalidInput);
    // A parabola sampled at the cells' centres carries slightly more than its integral.
    assert!(run(CAVITY, &["time.end=0.1", inflow, &leaving("12*y*(1 - y)")]).converged().get("max_divergence") < 1e-11);
}

#[test]
fn a_step_far_above_the_stable_one_diverges_naming_the_step_and_the_courant_number() {
    let at_once = run(CAVITY, &["time={end=5, step=0.5}"]).outcome;
    assert_eq!(at_once.stop_reason, StopReason::Diverged);
    assert!(
        at_once.message.contains("at step 1") && at_once.message.contains("step of 0.5 gives a Courant number of 16"),
        "{}",
        at_once.message
    );

    for (setting, step) in
        [("scheme.viscosity=explicit", 0.05), ("fluid.viscosity=1e-4", 0.2), ("solver.preconditioner=multigrid", 0.2)]
    {
        let solved = run(
            CAVITY,
            &[
                "fluid.viscosity=0.01",
                &format!("time={{end=50, step={step}}}"),
                setting,
                "scheme.convection=godunov",
                "boundary.y_max.velocity=[0.6, 0]",
            ],
        );
        assert!(
            solved.outcome.stop_reason == StopReason::Diverged || !solved.outcome.warnings.is_empty(),
            "{setting}: {}",
            solved.outcome.message
        );
        assert!(solved.get("max_speed") < 1.0, "the results are those of a good state");
    }
}

#[test]
fn bad_cases_are_refused_with_their_cause() {
    for (settings, words) in [
        (&[][..], "give `time`"),
        (&["time.end=1", "steady={}"], "not both"),
        (&["time={end=1, cfl=3}"], "stable only up to 1.7"),
        (&["time={end=1, cfl=1, step=0.1}"], "one or the other"),
        (&["time.end=1", "output.every=1e-9"], "past the limit"),
        (&["time.end=1", "fluid.viscosity=-1"], "negative"),
        (&["time.end=1", "initial.velocity=[0, 0, 0]"], "2 axes, found 3"),
        (&["time.end=1", "boundary.x_min=inflow"], "boundary.x_min.velocity: this key is required"),
        (&["time.end=1", "boundary.y_max.velocity=['sqrt(0.5 - t)', 0]"], "is NaN at x = 0, y = 1, t = 0.52"),
        (&["steady={}", "fluid.viscosity=0"], "not unique"),
        (&["steady={}", "fluid.force=['t', 0]"], "`t` has no meaning here"),
    ] {
        let message = refusal(CAVITY, settings);
        assert!(message.contains(words), "{message}");
    }
    assert_eq!(run(CAVITY, &["steady.max_iterations=1"]).outcome.stop_reason, StopReason::IterationLimit);
    assert_eq!(run(CAVITY, &["steady.tolerance=1e-30"]).outcome.stop_reason, StopReason::Stagnated);
}

#[test]
fn results_are_bit_identical_on_any_number_of_threads() {
    let cube =
        ["grid={cells=[30, 28, 26], stretch=[2, 1, 1]}", "boundary={y_max.velocity=[1, 0, 0.3], z_min='periodic'}"];
    for settings in [
        &["time.end=0.1"][..],
        &["time.end=0.1", SCHEMES[3], "solver.preconditioner=multigrid"],
        &["steady.tolerance=1e-3"],
    ] {
        let [one, two, five] = [1, 2, 5].map(|threads| {
            on_threads(threads, || run(CAVITY, &[&cube, settings].concat()).converged()).file("fields.vtr")
        });
        assert!(one == two && one == five, "{settings:?}");
    }
}

#[test]
fn a_time_step_allocates_nothing_of_the_size_of_the_grid() {
    let field_bytes = 8 * 40 * 40 * 40;
    for settings in [[SCHEMES[0], "solver={}"], [SCHEMES[3], "solver.preconditioner=multigrid"]] {
        let allocated = |steps: usize| {
            let time = format!("time={{end='{steps}e-3', step=1e-3}}");
            let cube = [
                "grid.cells=[40, 40, 40]",
                "boundary.y_max.velocity=['sin(9*t)', 0, 0]",
                "probe=[{name='a', at=[0.5, 0.5, 0.5]}]",
                &time,
            ];
            let (case, folder) = (
                Case::parse(CAVITY.as_bytes(), &[&cube[..], &settings].concat()).unwrap(),
                tempfile::tempdir().unwrap(),
            );
            on_threads(1, || {
                allocation_counter::measure(|| {
                    assert!(case.run(&Files::default(), folder.path(), &()).stop_reason.is_success())
                })
            })
            .bytes_total
        };
        let each_step = allocated(30).saturating_sub(allocated(4)) / 26;
        assert!(each_step < field_bytes / 10, "{settings:?}: {each_step} bytes");
    }
}
