//! The kind `convection`. References that are not exact come from an independent Legendre-Galerkin solution.

use std::f64::consts::PI;

use solver_core::{Case, Event, StopReason};

use crate::support::{Solved, example, on_threads, order, refusal, run};

const CAVITY: &str = "kind = 'convection'
grid = { cells = [6, 6] }
fluid = { rayleigh = 1e3, prandtl = 0.71 }
boundary = { x_min = { temperature = 1 }, x_max = { temperature = 0 } }";

const LAYER: &str = "kind = 'convection'
grid = { cells = [4, 4] }
fluid = { rayleigh = 1e3, prandtl = 1 }
boundary = { y_min = { temperature = 1 }, y_max = { temperature = 0 } }";

const SLIP_SIDES: [&str; 2] = ["boundary.x_min='slip'", "boundary.x_max='slip'"];
const OPEN_TOP: &str = "boundary.y_max='free_surface'";
const DECOUPLED: &str = "scheme.method='decoupled'";

/// Without the checks of the result, which take most of the time.
fn unchecked(text: &str, settings: &[&str]) -> Solved {
    run(text, &[&["scheme.stability='skip'", "scheme.estimate_error=false"], settings].concat())
}

#[track_caller]
fn assert_near(solved: &Solved, quantity: &str, reference: f64, share: f64) {
    let measured = solved.get(quantity);
    assert!((measured - reference).abs() <= share * reference.abs(), "{quantity} is {measured}, not {reference}");
}

#[track_caller]
fn assert_warns(solved: &Solved, words: &str) {
    let warnings = &solved.outcome.warnings;
    assert!(warnings.iter().any(|warning| warning.contains(words)), "{words}: {warnings:?}");
}

#[test]
fn the_heated_cavity_has_its_published_values() {
    for (rayleigh, nusselt, stream, share) in
        [(1e3, 1.11779, -1.17464, 2e-4), (1e4, 2.24482, -5.07367, 2e-4), (1e5, 4.52164, -9.11558, 1e-3)]
    {
        let solved = run(CAVITY, &[&format!("fluid.rayleigh={rayleigh}")]).converged();
        assert_near(&solved, "nusselt", nusselt, share);
        assert_near(&solved, "nusselt_mid", nusselt, 5.0 * share);
        assert_near(&solved, "stream_function_mid", stream, share);
        assert_near(&solved, "x_max.heat_flow", -solved.get("x_min.heat_flow"), 1e-7);
        assert!(solved.get("iterations") <= 20.0 && solved.get("growth_rate") < 0.0, "{:?}", solved.outcome);
        assert_eq!(solved.outcome.warnings, [""; 0]);
    }
}

#[test]
fn surface_tension_helps_or_opposes_buoyancy() {
    for (marangoni, stream, nusselt) in
        [(1, -1.4365, 1.18365), (100, -1.9669, 1.32915), (-10, -1.3666, 1.16498), (-100, -0.8428, 1.0694)]
    {
        let solved = unchecked(CAVITY, &[OPEN_TOP, &format!("fluid.marangoni={marangoni}")]).converged();
        assert_near(&solved, "stream_function_min", stream, 1e-3);
        assert_near(&solved, "nusselt", nusselt, 1e-3);
        if marangoni == -100 {
            assert_near(&solved, "stream_function_max", 0.3564, 1e-3);
            assert_eq!(solved.get("rolls"), 2.0);
        }
    }
}

#[test]
fn a_shallow_layer_has_the_exact_core_flow() {
    let layer = example("convection/shallow-layer");
    assert_near(&unchecked(&layer, &[]).converged(), "nusselt", 1.0, 1e-4);
    let deeper = unchecked(&layer, &["grid={cells=[8, 4], size=[1, 0.5]}", "expect=[]"]).converged();
    assert_near(&deeper, "stream_function_min", -0.3602, 5e-3);
    assert_near(&deeper, "nusselt", 1.02285, 5e-3);
}

#[test]
fn a_turned_box_in_kelvins_has_the_same_flow() {
    let upright = unchecked(CAVITY, &[OPEN_TOP, "fluid.marangoni=100", "grid.cells=[3, 3]"]).converged();
    for (hot, cold, top, gravity) in
        [("y_min", "y_max", "x_min", [1, 0]), ("x_max", "x_min", "y_min", [0, 9]), ("y_max", "y_min", "x_max", [-1, 0])]
    {
        let boundary = format!("boundary={{{hot}.temperature=302, {cold}.temperature=300, {top}='free_surface'}}");
        let fluid = format!("fluid={{rayleigh=500, prandtl=0.71, marangoni=50, gravity={gravity:?}}}");
        let turned = unchecked(CAVITY, &[&boundary, &fluid, "grid={cells=[3, 3], origin=[-4, 7]}"]).converged();
        for quantity in ["nusselt", "stream_function_min", "kinetic_energy"] {
            assert_near(&turned, quantity, upright.get(quantity), 1e-7);
        }
        assert_near(&turned, "temperature_max", 302.0, 1e-5);
    }
}

#[test]
fn thresholds_are_those_of_linear_theory() {
    let (open, cooled) = ("boundary.y_max.type='free_surface'", "boundary.y_max={type='free_surface', heat_flux=-1}");
    for (width, settings, quantity, threshold) in [
        (1.00811, &SLIP_SIDES[..], "critical_rayleigh", 1707.762),
        (1.17122, &[SLIP_SIDES[0], SLIP_SIDES[1], open], "critical_rayleigh", 1100.650),
        (
            1.57639,
            &[SLIP_SIDES[0], SLIP_SIDES[1], cooled, "fluid.rayleigh=0", "fluid.marangoni=1"],
            "critical_marangoni",
            79.607,
        ),
        (1.0, &[], "critical_rayleigh", 2585.02),
    ] {
        let size = format!("grid.size=[{width}, 1]");
        let solved = unchecked(LAYER, &[settings, &[&size, "onset={}", "scheme.degree=5"]].concat()).converged();
        assert_near(&solved, quantity, threshold, 1e-4);
        assert_eq!(solved.get("rolls"), 1.0);
    }
    run(CAVITY, &["onset={}"]).assert_failed("there is no threshold");
    run(LAYER, &["onset={}", "fluid.rayleigh=-1"]).assert_failed("heated from below");
}

/// One roll between sides without friction, for which everything linear is known exactly (Rayleigh 1916).
fn frictionless(settings: &[&str]) -> Solved {
    let sides = ["boundary.y_min.type='slip'", "boundary.y_max.type='slip'", SLIP_SIDES[0], SLIP_SIDES[1]];
    run(LAYER, &[&sides[..], settings].concat()).converged()
}

#[test]
fn the_threshold_converges_at_twice_the_degree_and_its_error_is_estimated() {
    for degree in 1..=3 {
        let errors = [4, 8].map(|cells| {
            let settings = [format!("grid.cells=[{cells}, {cells}]"), format!("scheme.degree={degree}")];
            let solved = frictionless(&[&settings[0], &settings[1], "onset={}", "scheme.stability='skip'"]);
            let error = (solved.get("critical_rayleigh") / (8.0 * PI.powi(4)) - 1.0).abs();
            assert_near(&solved, "error_estimate", error, 0.05);
            error
        });
        assert!((order(errors[0], errors[1], 2.0) - f64::from(2 * degree)).abs() < 0.2, "{degree}: {errors:?}");
    }
}

#[test]
fn unstable_conduction_is_left_or_reported() {
    let kept = frictionless(&["fluid={rayleigh=2000, prandtl=7}", "scheme.stability='warn'"]);
    assert_warns(&kept, "pure conduction is unstable");
    // (s + q) (s / Pr + q) q = Ra π², with q = 2 π².
    let q = 2.0 * PI * PI;
    assert_near(&kept, "growth_rate", -4.0 * q + (9.0 * q * q + 7000.0).sqrt(), 1e-5);
    assert_eq!(kept.get("rolls"), 0.0);

    // Just above the onset Nu - 1 = 2 (1 - Ra_c / Ra) (Malkus and Veronis 1958).
    let near = frictionless(&["fluid.rayleigh='8*pi^4/0.99'"]);
    assert!((near.get("nusselt") - 1.02).abs() < 2e-4 && near.get("growth_rate") < 0.0, "{:?}", near.outcome);
    let below = frictionless(&["fluid.rayleigh='8*pi^4*0.99'"]);
    assert!(below.get("rolls") == 0.0 && below.outcome.warnings.is_empty(), "{:?}", below.outcome);

    // Case 1a of Blankenbach et al. 1989, where the Prandtl number is infinite.
    let mantle = frictionless(&["fluid={rayleigh=1e4, prandtl=1e8}", "scheme.degree=5"]);
    assert_near(&mantle, "nusselt", 4.884409, 1e-4);
    assert_near(&mantle, "kinetic_energy", 0.5 * 42.864947_f64.powi(2), 1e-4);
    assert_eq!(mantle.outcome.warnings, [""; 0]);
}

#[test]
fn a_guess_picks_the_rolls() {
    for rolls in [3, 4] {
        let guess = format!(
            "initial={{stream_function='-4*sin({rolls}*pi*x/4)*sin(pi*y)^2', temperature='1-y+0.2*cos({rolls}*pi*x/4)*sin(pi*y)', drive=0.8}}"
        );
        let solved =
            unchecked(LAYER, &[&guess, "fluid={rayleigh=5000, prandtl=7}", "grid={cells=[8, 2], size=[4, 1]}"]);
        assert_eq!(solved.converged().get("rolls"), f64::from(rolls));
    }
}

#[test]
fn every_thermal_condition_conducts_exactly() {
    // T = 2 + x y - y², so Q = 2.
    let settings = [
        "fluid={rayleigh=0, prandtl=1, heat_source=2}",
        "grid={cells=[3, 2], size=[2, 1], stretch=[2, 1]}",
        "boundary.x_min={temperature='2 - y^2'}",
        "boundary.y_min={temperature=2}",
        "boundary.x_max={heat_flux='y'}",
        "boundary.y_max={type='free_surface', biot=4, ambient='1 + x + (x - 2)/4'}",
        "probe=[{name='inside', at=[0.7, 0.3]}]",
    ];
    for method in ["scheme.method='newton'", DECOUPLED] {
        let solved = run(CAVITY, &[&settings[..], &[method]].concat()).converged();
        assert_near(&solved, "inside.temperature", 2.12, 1e-10);
        assert_near(&solved, "temperature_max", 3.0, 1e-10);
        for (side, flow) in [("x_min", -0.5), ("x_max", 0.5), ("y_min", -2.0), ("y_max", -2.0)] {
            assert_near(&solved, &format!("{side}.heat_flow"), flow, 1e-9);
        }
        assert_eq!(solved.outcome.warnings, [""; 0]);
    }
}

#[test]
fn the_decoupled_iteration_finds_newtons_flow() {
    let settings = [OPEN_TOP, "fluid={rayleigh=1e4, prandtl=1, marangoni=100}", "grid.cells=[4, 4]", "scheme.degree=3"];
    let newton = unchecked(CAVITY, &settings).converged();
    let decoupled = unchecked(CAVITY, &[&settings[..], &[DECOUPLED]].concat()).converged();
    for quantity in ["nusselt", "stream_function_min", "max_speed"] {
        assert_near(&decoupled, quantity, newton.get(quantity), 1e-6);
    }
    assert_eq!(decoupled.residuals("vorticity").len() as f64, decoupled.get("iterations"));

    // An independent implementation converges with the first relaxation of the walls, and not with the second.
    let relaxed = |factor: f64| {
        let keys = format!("scheme.decoupled={{wall_relaxation={factor}, temperature_relaxation=1}}");
        unchecked(CAVITY, &["grid.cells=[4, 4]", "scheme.degree=3", DECOUPLED, &keys])
    };
    assert_near(&relaxed(0.05).converged(), "nusselt", 1.11779, 1e-4);
    relaxed(0.2).assert_failed("Lower wall_relaxation");
}

#[test]
fn cycles_beat_the_papers_factors_on_both_grids() {
    for (degree, printed) in (2..).zip([0.12, 0.18, 0.31, 0.40, 0.54]) {
        let factors = [6, 10].map(|cells| {
            let settings = [format!("grid.cells=[{cells}, {cells}]"), format!("scheme.degree={degree}")];
            let solved =
                run(&example("convection/multilevel"), &[&settings[0], &settings[1], "steady.max_iterations=12"]);
            assert_eq!(solved.outcome.stop_reason, StopReason::IterationLimit, "{}", solved.outcome.message);
            solved.get("reduction_factor.stream_function")
        });
        assert!(
            factors.iter().all(|&factor| factor <= printed) && (factors[0] - factors[1]).abs() < 0.05,
            "{degree}: {factors:?}"
        );
    }
}

#[test]
fn results_do_not_depend_on_the_thread_count() {
    for settings in [
        &["grid.cells=[22, 22]", "fluid.rayleigh=10"][..],
        &["grid.cells=[32, 20]", DECOUPLED, "steady.max_iterations=3"],
    ] {
        let [one, three] = [1, 3].map(|threads| on_threads(threads, || unchecked(CAVITY, settings)));
        assert!(one.file("fields.vtr") == three.file("fields.vtr") && one.get("max_speed") > 0.0);
        assert_eq!(one.residuals("steady"), three.residuals("steady"));
    }
}

#[test]
fn doubtful_results_say_so() {
    assert_warns(
        &run(CAVITY, &["fluid.rayleigh=1e5", "grid.cells=[3, 3]", "scheme.degree=3"]).converged(),
        "do not resolve",
    );
    let jump = unchecked(CAVITY, &["boundary.y_max.temperature=0", "grid.cells=[2, 2]"]).converged();
    assert_warns(&jump, "jumps where boundary.x_min meets boundary.y_max");
    let coarse = frictionless(&["fluid.rayleigh=850", "grid.cells=[3, 3]", "scheme.degree=1"]);
    assert_warns(&coarse, "one degree higher it would convect");

    let cut_short = run(CAVITY, &["fluid.rayleigh=1e6", "grid.cells=[3, 3]", "steady.max_iterations=5"]);
    cut_short.assert_failed("has reached only Ra = ");
    assert!(cut_short.get("drive") < 0.1 && cut_short.file("fields.png").starts_with(b"\x89PNG"));
    assert!(cut_short.events.iter().any(|event| matches!(event, Event::Monitor(sample) if sample.series == "nusselt")));
    unchecked(CAVITY, &["steady.tolerance=1e-18", "grid.cells=[2, 2]"]).assert_failed("Rounding allows no less");
}

#[test]
fn bad_input_is_refused_with_its_key() {
    for (settings, words) in [
        (&["grid.cells=[4, 4, 4]"][..], "grid.cells: this kind is two-dimensional"),
        (&["grid.cells=[1, 4]", "scheme.degree=1"], "grid.cells: one element of degree 1"),
        (&["grid.cells=[9000, 9000]"], "past the limit"),
        (&["scheme.degree=13"], "scheme.degree: must be at most 12"),
        (&["fluid.prandtl=0"], "fluid.prandtl: must be greater than 0"),
        (&["fluid.marangoni=5"], "fluid.marangoni: it acts only on a side of type `free_surface`"),
        (&["fluid.gravity=[0, 0]"], "fluid.gravity: this is only a direction"),
        (&["fluid.heat_source='sqrt(x - 0.5)'"], "fluid.heat_source: `sqrt(x - 0.5)` is NaN"),
        (&["boundary={x_min={heat_flux=1}}"], "boundary: nothing sets the level"),
        (&["boundary.x_min.heat_flux=1"], "boundary.x_min: give only one of"),
        (&["boundary.y_max.biot=1"], "boundary.y_max.biot: give `ambient`"),
        (&["boundary.y_max={ambient=0, biot=-1}"], "boundary.y_max.biot: must not be negative"),
        (&["boundary.y_max.temperatur=1"], "did you mean `temperature`?"),
        (&["boundary.x_min.temperature='1/y'"], "boundary.x_min.temperature: `1/y` is inf"),
        (&["initial.drive=2"], "initial.drive: this is a share"),
        (&["initial.temperature='log(x - 0.5)'"], "initial.temperature: `log(x - 0.5)`"),
        (&["onset={}", "steady={}"], "onset: give `steady` or `onset`"),
        (&["onset={}", "fluid.rayleigh=0"], "fluid.rayleigh: the threshold is a multiple"),
        (&["solver.method='gmres'"], "solver: only the method `decoupled`"),
        (&["scheme.decoupled.sweeps=1"], "scheme.decoupled: these keys need"),
    ] {
        let message = refusal(CAVITY, settings);
        assert!(message.contains(words), "{message}");
    }
    for settings in [&[OPEN_TOP, DECOUPLED][..], &["onset={}"], &["initial={}"]] {
        let effective = Case::parse(CAVITY.as_bytes(), settings).unwrap().effective().clone();
        assert_eq!(*Case::parse(effective.to_string().as_bytes(), &[]).unwrap().effective(), effective);
    }
}

#[test]
fn the_elements_may_be_given_by_their_spacing() {
    let [counted, spaced] =
        ["grid={cells=[4, 4]}", "grid={size=[1, 1], spacing=0.25}"].map(|grid| run(CAVITY, &[grid]).converged());
    assert_eq!(spaced.get("nusselt"), counted.get("nusselt"));
    assert!(refusal(CAVITY, &["grid={}"]).contains("give `cells`"));
}
