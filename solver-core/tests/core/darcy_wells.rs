//! The cases of Kramarenko, Nikitin and Vassilevski (2017), and wells in other places.

use std::f64::consts::{PI, TAU};

use crate::support::{Solved, assert_near, example, on_threads, refusal, run};

const CORRECTIONS: [&str; 2] = ["well_model=corrected", "well_model=quadruplets"];
const RADIAL: &str = "2 - ln(max(hypot(x - c, y - c), rw)/rw)/(6*pi)";

/// An example without its expectations.
fn solved(name: &str, settings: &[&str]) -> Solved {
    run(&example(&format!("darcy/{name}")), &[&["expect=[]"], settings].concat()).converged()
}

fn shifted(settings: &[&str]) -> Solved {
    solved("shifted-well", settings)
}

fn well(keys: &str) -> String {
    format!("well=[{{name='injector', radius='rw', {keys}}}]")
}

fn exactly(pressure: &str) -> [String; 2] {
    ["boundary.outer.value", "exact.pressure"].map(|key| format!("{key}='{pressure}'"))
}

#[track_caller]
fn assert_exact(solved: &Solved, case: &str) {
    let errors = [solved.get("pressure_error_l2"), solved.get("injector.rate") - 1.0];
    assert!(errors[0] < 1e-9 && errors[1].abs() < 1e-8, "{case}: {errors:?}");
}

#[test]
fn a_shifted_well_is_exact_on_squares_and_hexagons() {
    let hexagons = ["mesh.generator=hexagons", "mesh.cells=[33, 39]"];
    for model in CORRECTIONS {
        for (mesh, deltas) in [(&[][..], &[0.0, 0.1, 0.3, 0.5, 0.7][..]), (&hexagons, &[0.0, 0.3, 0.5])] {
            for delta in deltas.iter().map(|delta| format!("parameters.delta={delta}")) {
                assert_exact(&shifted(&[&[model, &delta], mesh].concat()), &format!("{model} {delta} {mesh:?}"));
            }
        }
    }
}

#[test]
fn a_given_rate_returns_the_pressure_also_in_a_passing_stream() {
    let (rate, [outer, exact]) = (well("at=['c', 'c'], rate=1"), exactly(&format!("{RADIAL} + 0.01*x - 0.02*y")));
    for model in CORRECTIONS {
        assert_near(shifted(&[model, &rate]).get("injector.pressure"), 2.0, 5e-9);
        let in_stream = shifted(&[model, &rate, &outer, &exact]);
        assert_exact(&in_stream, model);
        assert_near(in_stream.get("injector.pressure"), 2.0 - 0.01 * 0.3 * 50.0 / 33.0, 5e-9);
    }
}

#[test]
fn peacemans_index_misses_a_shift_and_agrees_for_a_centred_well() {
    for delta in [0.1, 0.3, 0.7] {
        let solved = shifted(&["well_model=peaceman", &format!("parameters.delta={delta}")]);
        assert!((3e-4..3e-3).contains(&solved.get("pressure_error_l2")), "{:?}", solved.outcome.summary);
    }
    let centred = shifted(&["well_model=peaceman", "parameters.delta=0"]);
    assert_near((centred.get("injector.rate") - 1.0).abs(), 3.5e-4, 0.2);
    assert!(centred.outcome.message.contains("cg with amg"), "{}", centred.outcome.message);

    // No model is exact here: a square at one pressure, whose conformal radius is 0.53935 of its side.
    let rate = |model| shifted(&[model, "parameters.delta=0", "boundary.outer.value=0"]).get("injector.rate");
    let by_index = rate("well_model=peaceman");
    for corrected in CORRECTIONS.map(rate) {
        assert_near(corrected, by_index, 5e-3);
        assert_near(corrected, 2.0 * 6.0 * PI / (53.935f64 / 0.01).ln(), 1e-3);
    }
}

#[test]
fn anisotropy_up_to_ten_thousand_is_exact_on_a_rough_mesh() {
    for (ratio, in_paper) in
        [(10, [2.0e-7, 4.7e-7]), (100, [2.7e-6, 1.3e-5]), (1000, [6.2e-5, 6.6e-4]), (10000, [1.5e-3, 1.7e-3])]
    {
        for (model, most) in CORRECTIONS.into_iter().zip([[1e-8; 2], in_paper]) {
            let solved = solved("anisotropic", &[model, &format!("parameters.k={ratio}")]);
            let errors = [solved.get("pressure_error_l2_above_min"), (solved.get("injector.rate") - 1.0).abs()];
            assert!(errors[0] < most[0] && errors[1] < most[1], "{model} {ratio}: {errors:?}");
        }
    }
}

#[test]
fn slanted_and_partly_perforated_wells_are_exact() {
    for model in CORRECTIONS {
        let tilt = [model, "parameters.degrees=45", "parameters.ratio=10", "mesh.cells=[9, 9, 4]"];
        let text = example("darcy/slanted-well");
        let alone = text.split("[sweep]").next().unwrap();
        assert_exact(&run(alone, &tilt).converged(), model);
        assert_exact(&solved("partial-well", &[model]), model);
    }
    // The values of the paper's equations 24 and 25, at r = 1 beside the middle and past the tip.
    let probes = "probe=[{name='middle', at=[1, 0, 0]}, {name='tip', at=[0, 1, 6]}]";
    let rough = solved("partial-well", &["mesh.cells=[8, 8, 6]", "mesh.perturbation=0.2", probes]);
    assert_exact(&rough, "warped faces");
    assert_near(rough.get("middle.p"), 1.915_020_20, 1e-8);
    assert_near(rough.get("tip.p"), 1.890_932_15, 1e-8);
}

#[test]
fn two_wells_are_exact_together_and_converge_when_each_is_corrected_nearby() {
    assert_exact(&solved("two-wells", &[]), "everywhere");
    let nearby = example("darcy/two-wells").replace("radius = \"rw\"", "radius = \"rw\"\ncorrection_radius = 30");
    for model in CORRECTIONS {
        let [coarse, fine] = ["[66, 33]", "[134, 67]"].map(|cells| {
            let solved = run(&nearby, &[model, "expect=[]", &format!("mesh.cells={cells}")]).converged();
            assert_near(solved.get("injector.rate"), 1.0, 1e-3);
            assert_near(solved.get("producer.rate"), -4.0, 1e-3 / 4.0);
            solved.get("pressure_error_l2")
        });
        assert!(coarse < 1e-4 && fine < 5e-5 && fine < coarse, "{model}: {coarse} {fine}");
    }
}

#[test]
fn a_well_may_lie_in_faces_and_edges_or_be_wider_than_its_cells() {
    for settings in [&["mesh.cells=[10, 10]"][..], &["mesh.cells=[10, 11]"], &["parameters.rw=7"]] {
        assert_exact(&shifted(&[&["parameters.delta=0"], settings].concat()), &format!("{settings:?}"));
    }
    // This one runs through the nodes on the diagonal of a cube.
    let [outer, exact] = exactly("2 - ln(max(sqrt(((x - y)^2 + (y - z)^2 + (z - x)^2)/3), rw)/rw)/(2*pi*sqrt(3))");
    let (cube, diagonal) = (
        "mesh={generator='box', cells=[4, 4, 4], boundaries.outer=1}",
        well("from=[0, 0, 0], to=[1, 1, 1], pressure=2"),
    );
    assert_exact(&shifted(&[cube, &diagonal, &outer, &exact]), "diagonal");
}

#[test]
fn skin_and_viscosity_add_their_losses() {
    for (model, tolerance) in [(CORRECTIONS[0], 1e-9), (CORRECTIONS[1], 1e-9), ("well_model=peaceman", 1e-3)] {
        for (skin, uniform) in [(5.0, false), (-3.0, false), (2.0, true)] {
            let keys = well(&format!("at=[0, 0], rate=1, skin={skin}, uniform_rate={uniform}"));
            let solved = shifted(&[
                model,
                &keys,
                "parameters.delta=0",
                "mesh.cells=[15, 15]",
                "fluid.viscosity=4",
                "permeability=4",
            ]);
            assert_near(solved.get("injector.pressure"), 2.0 + skin / (3.0 * TAU), tolerance);
        }
    }
}

#[test]
fn layers_share_a_well_by_their_permeabilities() {
    let mesh = "mesh={generator='box', cells=[9, 9, 3], size=[100, 100, 3], origin=[-50, -50, 0], \
                boundaries.outer='abs(z - 1.5) < 1.4'}";
    let solved = shifted(&[mesh, "permeability='10^floor(z)'", &well("at=['c', 'c'], rate=37")]);
    assert!(solved.get("pressure_error_l2") < 1e-9);
    let table = String::from_utf8(solved.file("wells.csv")).unwrap();
    let rates: Vec<f64> = table.lines().skip(1).map(|row| row.split(',').nth(5).unwrap().parse().unwrap()).collect();
    assert_eq!(rates.len(), 3);
    rates.into_iter().zip([1.0, 10.0, 100.0]).for_each(|(rate, k)| assert_near(rate, k / 3.0, 1e-8));
}

#[test]
fn the_rate_of_a_slanted_well_through_a_jump_hardly_depends_on_the_mesh() {
    let case = "kind = 'darcy'\nmesh = { generator = 'box', size = [120, 120, 45] }
        permeability = ['if(z < 20, 10, 1)', 'if(z < 20, 10, 1)', 'if(z < 20, 1, 0.1)']
        boundary = { x_min = 'pressure', x_max = 'pressure' }
        well = [{ name = 'a', from = [81, 52, 45], to = [43, 71, 5], radius = 0.15, pressure = 1 }]";
    let [coarse, fine] =
        ["mesh.cells=[12, 12, 9]", "mesh.cells=[24, 24, 18]"].map(|cells| run(case, &[cells]).converged());
    assert_near(coarse.get("a.rate"), fine.get("a.rate"), 5e-3);
    assert!(fine.get("mass_imbalance") < 1e-6 && fine.get("iterations") < 30.0, "{:?}", fine.outcome);
}

#[test]
fn the_thread_count_changes_nothing() {
    let settings = ["mesh.cells=[24, 24, 16]", "mesh.perturbation=0.2", "solver.tolerance=1e-6"];
    let [one, three] = [1, 3].map(|threads| on_threads(threads, || solved("partial-well", &settings)));
    assert!(["fields.vtu", "fields.png", "wells.csv"].iter().all(|name| one.file(name) == three.file(name)));
}

#[test]
fn faults_of_a_well_are_named() {
    let twins = "well=[{name='a', at=[0, 0], radius=1, rate=1}, {name='b', at=[1, 0], radius=1, rate=1}]";
    for (settings, words) in [
        (&[&well("at=[60, 0], rate=1")[..]][..], "well[0]: it lies outside the mesh"),
        (&[&well("at=[-50, 0], rate=1")], "boundary"),
        (&[&well("at=[49.999, 0], rate=1")], "runs along the boundary"),
        (&[&well("at=[0, 0]")], "give either `pressure` or `rate`"),
        (&[&well("at=[0, 0], pressure=1, uniform_rate=true")], "needs a `rate`"),
        (&[&well("from=[0, 0, 0], to=[0, 0, 1], rate=1")], "in a 2D mesh a well is a point"),
        (&[&well("at=[0, 0], rate=1, skin=-20")], "too large for the mesh"),
        (&[&well("at=[0, 0], rate=1"), "boundary.outer={type='no_flow'}"], "no pressure is given anywhere"),
        (&[twins], "well[1]: it runs into the well `a`"),
        (&["well_model=peaceman", "parameters.rw=1"], "wider than Peaceman's radius of 0.6"),
        (&["well_model=quadruplets", "permeability='1 + (x > 9)'"], "one permeability around the well"),
    ] {
        let message = refusal(&example("darcy/shifted-well"), &[&["expect=[]"], settings].concat());
        assert!(message.contains(words), "{words}: {message}");
    }
}
