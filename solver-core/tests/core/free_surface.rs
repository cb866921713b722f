//! Water with a free surface: the tree, the level set and the projection scheme.

use crate::support::{Solved, assert_near, example, on_threads, refusal, run};

const POOL: &str = "kind = 'free-surface'
grid = { size = [1, 1], cells = [32, 32] }
liquid = [{ type = 'box', from = [0, 0], to = [1, 0.53] }]
fluid.viscosity = 0
gravity = [0, -1]
time.end = 1";

fn pool(settings: &[&str]) -> Solved {
    run(POOL, settings).converged()
}

fn gallery(name: &str, settings: &[&str]) -> Solved {
    run(&example(&format!("free-surface/{name}")), &[&["expect=[]"], settings].concat()).converged()
}

#[test]
fn a_pool_stays_at_rest_under_its_hydrostatic_pressure() {
    let in_space = [
        "grid={size=[1, 0.5, 1], finest='1/32'}",
        "liquid=[{type='box', from=[0, 0, 0], to=[1, 1, 0.53]}]",
        "obstacle=[{type='sphere', centre=[0.7, 0.2, 0.45], radius=0.15}]",
        "gravity=[0, 0, -1]",
        "probe=[{name='down', from=[0.3, 0.2, 0], to=[0.3, 0.2, 0.5]}]",
        "time={end=2, step=0.1}",
        "solver.tolerance=1e-12",
    ];
    for scheme in ["fluid.viscosity=1e-6", "fluid.viscosity=0.01"] {
        let solved = pool(&[&in_space[..], &[scheme]].concat());
        assert!(solved.get("max_speed") < 1e-8 && solved.get("steps") == 20.0, "{:?}", solved.outcome.summary);
        assert!(solved.table("down.csv").1.iter().all(|row| (row[6] - (0.53 - row[2])).abs() < 1e-8));
        assert!(solved.array("fields.vtu", "level").iter().any(|&level| level > 0.0));
    }
    let tilted = pool(&[
        "liquid=[{type='level_set', formula='y - 0.3 - 0.4*x'}]",
        "gravity=[0.4, -1]",
        "solver.tolerance=1e-12",
    ]);
    assert!(tilted.get("max_speed") < 1e-8, "{}", tilted.get("max_speed"));
}

#[test]
fn shapes_and_formulas_of_any_scale_give_their_volume() {
    for (liquid, side, volume) in [
        ("{type='level_set', formula='1e-12*(x + y - 0.7)'}", "wall", 0.245),
        ("{type='level_set', formula='1e12*max(-x, x - 0.5, -y, y - 0.5)'}", "wall", 0.25),
        ("{type='box', from=[0, 0], to=[0.5, 0.5]}", "periodic", 0.25),
    ] {
        let solved = pool(&[
            &format!("liquid=[{liquid}]"),
            &format!("boundary.x_min.type={side}"),
            "time={end=1e-3, step=1e-3}",
        ]);
        assert_near(solved.get("volume"), volume, 0.01);
    }
}

#[test]
fn a_column_starts_to_fall_with_the_exact_pressure() {
    let solved = pool(&[
        "grid={size=[2, 1.25], finest='1/32'}",
        "liquid=[{type='box', from=[0, 0], to=[1, 1]}]",
        "time={end=0.01, step=0.01}",
        "probe=[{name='corner', at=[0, 0]}, {name='inside', at=[0.5, 0.25]}, {name='top', at=[0, 1]}]",
    ]);
    assert_near(solved.get("corner.p"), 0.6753, 0.02);
    assert_near(solved.get("inside.p"), 0.3517, 0.02);
    assert_near(solved.get("top.v"), -0.5 * 0.01, 0.05);
    assert!(solved.get("max_divergence") < 1e-8);
}

#[test]
fn both_schemes_stretch_the_ellipse_as_its_equation_does() {
    // From the ellipse's equation, by Runge-Kutta steps.
    let rates = |[a, rate]: [f64; 2]| [-rate * a, rate * rate * (a.powi(4) - 1.0) / (a.powi(4) + 1.0)];
    let moved = |state: [f64; 2], step: f64, by: [f64; 2]| [0, 1].map(|k| state[k] + step * by[k]);
    let [short, _] = (0..7600).fold([1.0, 1.0], |state, _| moved(state, 1e-4, rates(moved(state, 5e-5, rates(state)))));
    for scheme in ["scheme.method=projection", "scheme.method=implicit"] {
        assert_near(gallery("stretching-ellipse", &[scheme]).get("semi_axis"), short.recip(), 2e-3);
    }
}

#[test]
fn halving_the_cells_around_a_drop_multiplies_them_by_four() {
    let [coarse, fine] = ["grid.cells=[48, 48, 48]", "grid.cells=[96, 96, 96]"]
        .map(|cells| gallery("resting-drop", &[cells, "grid.coarsest=0.3", "time={end=1e-4, step=1e-4}"]).get("cells"));
    assert_near(fine / coarse, 4.0, 0.1);
}

#[test]
fn the_tree_coarsens_behind_a_falling_drop() {
    let solved = pool(&[
        "grid={size=[1, 4], finest='1/64'}",
        "liquid=[{type='cylinder', centre=[0.5, 3.5], radius=0.2}]",
        "gauge=[{name='count', of='cells'}]",
        "time.end=2",
    ]);
    assert_near(3.5 - solved.get("centroid_y"), 2.0, 2e-3);
    assert_near(solved.get("y_max") - solved.get("y_min"), 0.4, 2e-3);
    assert!(solved.get("trees") > 30.0 && solved.get("count_max") < 1.3 * solved.get("count_min"));
}

#[test]
fn a_drop_keeps_swinging_without_viscosity() {
    // A planar drop's second mode has ω² = 6 σ/ρ r³.
    let solved = pool(&[
        "grid={size=[1.5, 1.5], cells=[24, 24]}",
        "liquid=[{type='level_set', formula='sqrt(x^2 + y^2) - 1 - 0.03*cos(2*atan2(y, x))'}]",
        "boundary={x_min.type='symmetry', y_min.type='symmetry'}",
        "fluid.surface_tension=1",
        "gravity=[0, 0]",
        "gauge=[{name='tip', of='centroid_x'}, {name='speed', of='max_speed'}]",
        "time.end=8",
    ]);
    assert_near(solved.get("tip_peak_time"), std::f64::consts::TAU / 6f64.sqrt(), 0.01);
    assert!(solved.get("tip_decay_rate").abs() < 0.02, "{}", solved.get("tip_decay_rate"));
    assert_near(solved.get("speed_max"), 0.03 * 6f64.sqrt(), 0.15);
}

#[test]
fn better_transport_keeps_more_of_the_slotted_disc() {
    let turn = |surface: &str| {
        let surface = format!("surface={{volume_correction=false, {surface}}}");
        gallery("zalesak", &["grid.cells=[64, 64]", "time.cfl=1.5", "scheme.substeps=2", &surface])
    };
    let [plain, marked, cubic, compensated] =
        ["transport='linear'", "transport='linear', particles=30", "transport='cubic'", "transport='bfecc'"].map(turn);
    let errors = [&plain, &marked, &cubic, &compensated].map(|solved| solved.get("shape_error"));
    assert!(
        errors[0] > 0.25 && errors[1] < 0.5 * errors[0] && errors[3] < errors[2] && errors[3] < 0.053,
        "{errors:?}"
    );
    assert_near(compensated.get("volume"), 0.058221, 0.02);
    assert!(plain.outcome.warnings[0].contains("of the volume"));
}

#[test]
fn the_volume_is_corrected_and_also_reported_without_that() {
    let solved = gallery("zalesak", &["grid.cells=[64, 64]", "time.end=1", "surface={transport='linear'}"]);
    let rows = solved.table("liquid.csv").1;
    assert!(rows.iter().all(|row| (row[1] / rows[0][1] - 1.0).abs() < 1e-5));
    assert!(solved.get("volume_error").abs() > 0.01);
    assert_near(solved.get("volume_uncorrected") / solved.get("volume") - 1.0, solved.get("volume_error"), 1e-3);
}

#[test]
fn drops_merge_and_keep_their_momentum() {
    let drops = "liquid=[{type='cylinder', centre=[0.3, 0.5], radius=0.12, velocity=[0.6, 0]}, {type='cylinder', centre=[0.6, 0.5], radius=0.12, velocity=[-0.2, 0]}]";
    let drift = |settings: &[&str]| {
        pool(&[&[drops, "gravity=[0, 0]", "fluid.viscosity=2e-3", "grid.cells=[64, 64]"], settings].concat())
    };
    assert_eq!(drift(&["time.end=0.03"]).get("bodies"), 2.0);
    let [plain, tense] =
        ["fluid.surface_tension=0", "fluid.surface_tension=0.02"].map(|tension| drift(&[tension, "time.end=0.6"]));
    assert_near(plain.get("centroid_x") - 0.45, 0.2 * 0.6, 0.02);
    assert!(
        plain.get("bodies") == 1.0
            && tense.get("bodies") == 1.0
            && tense.get("surface_area") < plain.get("surface_area")
    );
    assert_near(tense.get("volume"), 2.0 * std::f64::consts::PI * 0.12 * 0.12, 0.01);
}

#[test]
fn a_drop_lands_and_settles_as_a_half_disc() {
    let solved = pool(&[
        "liquid=[{type='cylinder', centre=[0, 0.35], radius=0.3, velocity=[0, -2]}]",
        "boundary.x_min.type=symmetry",
        "fluid={viscosity=0.1, surface_tension=1}",
        "gravity=[0, 0]",
        "time.end=2",
    ]);
    let radius = 0.3 * 2f64.sqrt();
    ["x_max", "y_max"].into_iter().for_each(|extent| assert_near(solved.get(extent), radius, 0.02));
    assert_near(solved.get("mean_pressure"), radius.recip(), 0.02);
}

#[test]
fn liquid_hangs_from_a_ceiling_only_if_it_adheres() {
    let top = |adhesion: &str| {
        pool(&[
            "liquid=[{type='box', from=[0.35, 0.8], to=[0.65, 1]}]",
            "fluid.viscosity=0.5",
            adhesion,
            "time.end=0.8",
        ])
        .get("y_max")
    };
    assert!(top("boundary.y_max.adhesion=true") == 1.0 && top("boundary.y_max.adhesion=false") < 0.95);
}

#[test]
fn liquid_comes_and_goes_through_the_sides() {
    let falling = ["liquid=[{type='cylinder', centre=[0.5, 0.4], radius=0.2}]", "boundary.y_min.type=outflow"];
    let half_gone = pool(&[&falling[..], &[&format!("time.end={}", 0.8f64.sqrt())]].concat());
    assert_near(half_gone.get("volume"), 0.02 * std::f64::consts::PI, 0.02);
    let gone = pool(&[&falling[..], &["time.end=1.5"]].concat());
    assert!(
        gone.get("volume") == 0.0 && gone.outcome.warnings == ["No liquid is left in the box."],
        "{:?}",
        gone.outcome
    );

    // A full tank falls out of its floor, and air follows through the open top.
    let open = "boundary={y_min.type='outflow', y_max.type='outflow'}";
    let drained = pool(&["liquid=[{type='level_set', formula=-1}]", open]);
    assert_near(drained.get("y_max"), 0.5, 0.01);

    let filled =
        pool(&["boundary.y_min={type='inflow', velocity=[0, 0.2]}", "surface={volume_correction=false, drift=0}"]);
    assert_near(filled.get("y_max"), 0.73, 1e-6);
    run(POOL, &["boundary.y_min={type='inflow', velocity=[0, 0.6]}"]).assert_failed("what flows in has nowhere to go");

    let around = pool(&[
        "liquid=[{type='cylinder', centre=[0.5, 0.5], radius=0.2, velocity=[1, -1]}]",
        "exact.liquid=[{type='cylinder', centre=[0.5, 0.5], radius=0.2}]",
        "boundary={x_min.type='periodic', y_min.type='periodic'}",
        "gravity=[0, 0]",
    ]);
    assert!(around.get("shape_error") < 0.02, "{}", around.get("shape_error"));
}

#[test]
fn a_gate_holds_the_liquid_until_it_rises() {
    let gate = |lift: &str, end: &str| {
        let gate = format!("obstacle=[{{type='box', from=[0.25, 0], to=[0.25, 1], lift='{lift}'}}]");
        run(POOL, &["liquid=[{type='box', from=[0, 0], to=[0.25, 0.5]}]", "fluid.viscosity=0.01", &gate, end])
    };
    let closed = gate("0.2*max(t - 1, 0)", "time.end=1").converged();
    assert!(closed.get("x_max") == 0.25 && closed.get("max_speed") < 1e-6, "{:?}", closed.outcome.summary);
    // Both sides come to the depth that spreads the liquid over the whole floor.
    let open = gate("min(t, 0.25)", "time.end=25").converged();
    assert!(
        (open.get("centroid_x") - 0.5).abs() < 0.02 && (open.get("centroid_y") - 0.0625).abs() < 0.005,
        "{:?}",
        open.outcome.summary
    );
    gate("0.2*sin(3*t)", "time.end=1").assert_failed("a gate can only rise");
}

#[test]
fn snapshots_have_the_surface_beside_the_fields() {
    let solved = gallery("resting-drop", &["time.end=0.05", "output.every=0.025"]);
    let series = String::from_utf8(solved.file("surface.pvd")).unwrap();
    assert!(
        series.contains(r#"timestep="0.025" file="surface_0001.vtu""#)
            && series.contains(r#""0.05" file="surface.vtu""#)
    );
    let points = solved.array("surface_0001.vtu", "points");
    assert!(
        points.len() > 600
            && points.as_chunks::<3>().0.iter().all(|[x, y, z]| (x.hypot(*y).hypot(*z) - 1.0).abs() < 3e-3)
    );
    assert_near(solved.get("surface_area"), std::f64::consts::FRAC_PI_2, 0.01);
}

#[test]
fn threads_do_not_change_a_bit() {
    for fluid in
        ["fluid.viscosity=0", "fluid={model='oldroyd-b', viscosity=0.01, relaxation_time=1, solvent_fraction=0.5}"]
    {
        let settings = [
            fluid,
            "grid.size=[1.5, 0.75, 1.25]",
            "gauge=[]",
            "time={end=0.2, step=0.05}",
            "surface={drift=0, particles=4}",
        ];
        let [one, three] = [1, 3].map(|threads| on_threads(threads, || gallery("dam-break", &settings)));
        assert!(one.get("cells") > 12_000.0 && one.file("fields.vtu") == three.file("fields.vtu"));
    }
}

#[test]
fn faults_name_their_key_and_cause() {
    for (setting, words) in [
        ("liquid=[{type='cylinder', centre=[3, 3], radius=0.2}]", "There is no liquid"),
        (
            "liquid=[{type='level_set', formula='sqrt(y - 0.5) - 0.2'}]",
            "liquid[0].formula: `sqrt(y - 0.5) - 0.2` is NaN at",
        ),
        ("liquid=[{type='sphere', centre=[0, 0], radius=1}]", "a circle in 2D is a `cylinder`"),
        ("obstacle=[{type='box', from=[-1, -1], to=[2, 2]}]", "The obstacles fill the whole box"),
        ("obstacle=[{type='cylinder', centre=[0, 0], radius=0.1, lift='t'}]", "only a box can be a gate"),
        ("grid.cells=[32, 48]", "cells are cubes, so this size needs [32, 32]"),
        ("grid={size=[1, 0.7], finest=0.125}", "do not span y; a size of 0.75 would do"),
        ("grid={size=[1, 1], finest=1e-6}", "the limit of 65535"),
        ("grid={size=[1, 1], cells=[60000, 60000], coarsest='1/60000'}", "cells, past the limit"),
        ("fluid={viscosity=1, yield_stress=2}", "this key goes with model = \"herschel-bulkley\""),
        ("fluid={model='oldroyd-b', viscosity=1, relaxation_time=1}", "needs `solvent_fraction`"),
        ("fluid=null", "give the liquid's properties"),
        ("boundary.y_max.velocity=[0, 1]", "a wall moves only along itself"),
        ("gauge=[{name='far', of='xmax'}]", "did you mean `x_max`?"),
        ("gauge=[{name='volume', of='x_max'}]", "the summary already has `volume`"),
        ("time.cfl=3", "stable only up to 2"),
    ] {
        let message = refusal(POOL, &[setting]);
        assert!(message.contains(words), "{setting}: {message}");
    }
    run(POOL, &["fluid.viscosity=1", "solver.method=cg"]).assert_failed("cg needs a symmetric matrix");
    run(POOL, &["fluid.surface_tension=1", "time.step=0.1"]).assert_failed("the stable step is now");
}
