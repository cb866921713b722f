//! `shell` against exact solutions and published values.

use std::f64::consts::PI;

use solver_core::{Event, StopReason};

use crate::outside_data::outside_data;
use crate::support::{Folder, Solved, assert_near, example, on_threads, order, refusal, run};

const SVK: &str = "material={youngs_modulus=1, poissons_ratio=0.5}";
/// Of the cantilever's strip, and of the circular plate.
const STRIP_RIGIDITY: f64 = 100.0;
const PLATE_RIGIDITY: f64 = 10.0 / (12.0 * 0.91);

fn text(name: &str) -> String {
    example(&format!("shell/{name}"))
}

/// An example with other settings, and without its expectations.
fn varied(name: &str, settings: &[&str]) -> Solved {
    run(&text(name), &[&["expect=[]"], settings].concat())
}

fn column(solved: &Solved, name: &str) -> Vec<f64> {
    let (header, rows) = solved.table("load.csv");
    let place = header.split(',').position(|known| known == name).unwrap();
    rows.iter().map(|row| row[place]).collect()
}

/// The corners of a rectangle's triangles, from x = 0 and y = 0 to 1.
fn strip(length: f64, z: f64, [nx, ny]: [usize; 2]) -> Vec<[[f64; 3]; 3]> {
    let place = |[i, j]: [usize; 2]| [length * i as f64 / nx as f64, j as f64 / ny as f64, z];
    let halves = |(i, j)| [[[i, j], [i + 1, j], [i, j + 1]], [[i + 1, j], [i + 1, j + 1], [i, j + 1]]];
    (0..nx).flat_map(|i| (0..ny).map(move |j| (i, j))).flat_map(halves).map(|corners| corners.map(place)).collect()
}

fn stl(triangles: &[[[f64; 3]; 3]]) -> String {
    let facet = |corners: &[[f64; 3]; 3]| {
        let vertices = corners.map(|[x, y, z]| format!("vertex {x} {y} {z}\n")).concat();
        format!("facet normal 0 0 0\nouter loop\n{vertices}endloop\nendfacet\n")
    };
    format!("solid\n{}endsolid\n", triangles.iter().map(facet).collect::<String>())
}

#[test]
fn a_cantilever_follows_the_published_curves_under_dead_and_follower_loads() {
    for (name, file, first, share) in
        [("cantilever", "sze-cantilever-end-force", 1, 0.01), ("cantilever-follower", "cantilever-elastica", 4, 0.02)]
    {
        let solved = run(&text(name), &["load.steps=20"]).converged();
        assert!(solved.get("load_steps") == 20.0 && solved.get("iterations") < 140.0);
        let curves = [column(&solved, "tip_displacement_x"), column(&solved, "tip_displacement_z")];
        let streamed = solved.events.iter().filter_map(|event| match event {
            Event::Monitor(sample) if sample.series == "tip_displacement_z" => sample.value,
            _ => None,
        });
        assert_eq!(streamed.collect::<Vec<_>>(), curves[1]);
        let Some(path) = outside_data(&format!("shell/{file}.csv")) else { continue };
        for (row, line) in std::fs::read_to_string(path).unwrap().lines().enumerate().skip(1) {
            for (curve, cell) in curves.iter().zip(line.split(',').skip(first)) {
                let (found, published) = (curve[2 * row].abs(), cell.parse::<f64>().unwrap());
                assert!((found - published).abs() <= share * published + 0.005, "{name}: {found} for {line}");
            }
        }
    }
}

#[test]
fn damped_steps_a_moved_support_and_the_papers_scheme_bend_the_cantilever_alike() {
    let coarse = ["mesh.cells=[20, 2]", "load.steps=2"];
    for setting in
        ["scheme.damping=0.5", "scheme={curvature='patch', edge_twist=false}", "boundary.x_max={traction=[0, 0, 4]}"]
    {
        run(&text("cantilever"), &[&coarse[..], &[setting]].concat()).converged();
    }
    let lifted = "boundary.x_max={type='pinned', along=['z'], displacement=[0, 0, 6.698]}";
    let solved = run(&text("cantilever"), &[coarse[0], lifted, "output.every=0.5"]).converged();
    assert_near(solved.get("x_max.reaction_z"), 4.0, 0.01);
    assert_near(solved.get("x_min.reaction_z"), -solved.get("x_max.reaction_z"), 1e-5);
    assert_eq!(solved.file("fields_0002.vtu"), solved.file("fields.vtu"));
}

#[test]
fn a_free_sphere_inflates_as_each_material_says_and_bursts_past_its_limit_point() {
    let neo_hookean = |s: f64| 2.0 * (1.0 / s - s.powi(-7));
    let gent = |s: f64| neo_hookean(s) / (1.0 - (2.0 * s * s + s.powi(-4) - 3.0) / 2.3);
    let laws: [(&str, &dyn Fn(f64) -> f64); 3] = [
        ("model='neo-hookean'", &neo_hookean),
        ("model='gent', extensibility=2.3", &gent),
        ("poissons_ratio=0.5", &|s| 6.0 * (s * s - 1.0) / s),
    ];
    for (keys, law) in laws {
        let load = format!("load={{pressure={}, steps=2}}", 0.01 * law(1.2));
        let solved = varied("sphere", &[&format!("material={{shear_modulus=1, {keys}}}"), &load]).converged();
        assert_near(law(1.0 + solved.get("peak_displacement")), law(1.2), 0.01);
        // The balance of a hemisphere, whose wall thins as its area grows.
        assert_near(solved.get("peak_stress"), law(1.2) * 1.2f64.powi(3) / 2.0, 0.02);
    }
    let burst = varied("sphere", &["load.pressure=0.013"]);
    burst.assert_failed("beyond a limit point");
    assert_near(1.3 * burst.get("load_factor"), 1.2395, 0.01);
    assert_near(burst.get("peak_stretch"), 1.3831, 0.02);
    assert!(!burst.file("fields.vtu").is_empty() && burst.get("steady_residual") <= 1e-6);
}

#[test]
fn circular_plates_and_a_slack_membrane_have_their_exact_deflections() {
    let centre = |settings: &[&str]| varied("clamped-plate", settings).converged().get("centre_displacement_z");
    let clamped = 0.01 / (64.0 * PLATE_RIGIDITY);
    for curvature in ["scheme.curvature=angle", "scheme.curvature=patch"] {
        let [coarse, fine] =
            ["mesh.cells=[10]", "mesh.cells=[20]"].map(|cells| centre(&[cells, curvature]) / clamped - 1.0);
        assert!(coarse.abs() < 0.025 && fine.abs() < 0.005 && order(coarse, fine, 2.0) > 1.8, "{coarse} {fine}");
    }
    assert_near(centre(&["boundary.rim=pinned"]), clamped * 5.3 / 1.3, 0.01);
    let pressed = ["load.pressure=0", "mesh.points.hub=[0, 0, 0]", "boundary.hub.force=[0, 0, 0.01]"];
    assert_near(centre(&pressed), 0.01 / (16.0 * PI * PLATE_RIGIDITY), 0.02);
    // Hencky (1915).
    assert_near(centre(&["theory=membrane", "mesh.cells=[10]", "load.pressure=100"]), 0.653 * 0.1, 0.01);
}

#[test]
fn a_quarter_of_the_roof_of_scordelis_and_lo_sags_under_its_weight() {
    let roof = "kind = 'shell'
        mesh = { generator = 'rectangle', cells = [24, 24], map = ['25*x', '25*sin(y*pi/4.5)', '25*cos(y*pi/4.5)'] }
        thickness = 0.25
        material = { youngs_modulus = 4.32e8, poissons_ratio = 0, density = 360 }
        load = { gravity = [0, 0, -1e-3], steps = 1 }
        boundary = { x_min.type = 'symmetry', y_min.type = 'symmetry', x_max = { type = 'pinned', along = ['y', 'z'] } }
        probe = [{ name = 'edge', at = [0, '25*sin(pi/4.5)', '25*cos(pi/4.5)'] }]";
    let solved = run(roof, &[]).converged();
    assert_near(solved.get("edge_displacement_z"), -0.3006e-3, 0.02);
    assert_near(solved.get("x_max.reaction_z"), 0.09 * 625.0 * PI / 4.5, 1e-4);
}

#[test]
fn the_slit_plate_needs_its_edges_to_carry_twist() {
    let lift = |setting: &str| {
        let settings = ["mesh.cells=[63, 6]", "load={steps=1}", "sweep=null", "parameters.share=0.025", setting];
        varied("slit-plate", &settings).converged().get("inner_displacement_z")
    };
    assert_near(lift("scheme.edge_twist=true"), 1.305, 0.02);
    assert!(lift("scheme.edge_twist=false") > 1.03 * 1.305);
}

#[test]
fn the_valve_closes_as_published_on_any_number_of_threads() {
    let [one, three] = [1, 3].map(|threads| on_threads(threads, || run(&text("valve"), &[]).converged()));
    assert_eq!(one.file("fields.vtu"), three.file("fields.vtu"));
    assert!(one.get("relaxation_steps") < 5000.0 && one.outcome.warnings.is_empty());
    let gent = varied("valve", &["material={model='gent', youngs_modulus=1, extensibility=2.3}"]).converged();
    let lengths = [&varied("valve", &[SVK]).converged(), &gent, &one].map(|solved| solved.get("free_edge_length"));
    assert!(lengths.is_sorted(), "{lengths:?}");
    lengths.into_iter().zip([23.20, 23.76, 23.96]).for_each(|(length, published)| assert_near(length, published, 0.02));

    // Thin leaflets need a stiff contact, on which their nodes chatter.
    let thin = varied("valve", &["thickness=0.2", "scheme.max_relaxation_steps=10000"]).converged();
    assert!(thin.get("least_gap") >= 0.19);

    let stiff = ["theory=shell", "material.youngs_modulus=10", "scheme.method=relaxation"];
    assert_eq!(varied("valve", &stiff).converged().get("coaptation_area"), 0.0);
}

#[test]
fn the_papers_relaxation_closes_the_valve_too_and_says_that_it_stalls() {
    let solved = varied("valve", &["scheme.method=impulses"]);
    solved.assert_failed("The residual stalled");
    assert_near(solved.get("free_edge_length"), 23.96, 0.02);
    assert!((solved.get("coaptation_height") - 3.72).abs() < 0.6 && solved.get("least_gap") > 0.45);
}

#[test]
fn a_beam_leans_on_a_shorter_one_and_cannot_be_forced_through_it() {
    let (folder, mut upper) = (Folder::new(), strip(10.0, 5.01, [40, 2]));
    upper.iter_mut().step_by(5).for_each(|corners| corners.swap(0, 1));
    let file = folder.file("mesh", stl(&[upper, strip(5.0, 5.0, [20, 2])].concat()));
    let beams = [
        "mesh={boundaries={x_min='x < 1e-6 and z > 5.005', lower='x < 1e-6 and z < 5.005', x_max='x > 9.999'}}",
        &file,
        "boundary.lower.type=clamped",
        "boundary.x_max.force=[0, 0, -0.1]",
        "contact.distance=0.01",
        "probe=[{name='tip', at=[10, 0.5, 5.01]}]",
    ];
    // They touch at the shorter one's end, which takes (3 L - a) / (4 a) of the force.
    let solved = varied("cantilever", &beams).converged();
    assert_near(solved.get("lower.reaction_z"), 0.125, 0.01);
    assert_near(solved.get("tip_displacement_z"), (0.125 * 625.0 / 6.0 - 100.0 / 3.0) / STRIP_RIGIDITY, 0.01);
    assert!(solved.log().contains("Turned 32 triangles") && solved.get("least_gap") >= 0.0095);

    let vice = ["mesh.regions.all='1'", "boundary={all={type='pinned', displacement=[0, 0, '-0.008*(z > 5.005)']}}"];
    let forced = varied("cantilever", &[&beams[..], &vice].concat());
    forced.assert_failed("forced closer than contact.distance");
    assert_eq!(forced.get("load_factor"), 0.0);
}

#[test]
fn buckling_a_snap_and_a_collapse_end_with_their_cause_at_the_last_good_state() {
    let column = ["mesh.cells=[20, 1]", "boundary.x_max.force=[-4, 0, 0]"];
    let buckled = varied("cantilever", &column);
    buckled.assert_failed("buckles");
    assert_near(4.0 * buckled.get("load_factor"), PI * PI * STRIP_RIGIDITY / 400.0, 0.005);

    // A sine arch that rises by √12 radii of gyration (Timoshenko and Gere 1961).
    let arch = [
        "mesh.cells=[30, 1]",
        "mesh.map=['x', 'y', '0.1*sin(pi*x/10)']",
        "boundary={x_min.type='pinned', x_max.type='pinned'}",
        "load={pressure='-sin(pi*x/10)', steps=1}",
    ];
    let snapped = varied("cantilever", &arch);
    snapped.assert_failed("beyond a limit point");
    let limit = STRIP_RIGIDITY * (PI / 10.0).powi(4) * 0.1 * (1.0 + (4.0 * 8.0 / (27.0 * 3.0f64)).sqrt());
    assert_near(snapped.get("load_factor"), limit, 0.01);
    assert!(
        varied("cantilever", &[&arch[..], &["scheme.method=relaxation"]].concat()).converged().get("peak_displacement")
            > 0.2
    );

    for (theory, cells) in [("theory=shell", 1), ("theory=membrane", 1), ("theory=membrane", 3)] {
        let mesh = format!("mesh={{generator='rectangle', cells=[{cells}, {cells}]}}");
        let crushed = varied(
            "cantilever",
            &[theory, &mesh, "probe=[]", "boundary.x_max={type='pinned', displacement=[-1.2, 0, 0]}"],
        );
        crushed.assert_failed("inverted");
        assert!((0.1..1.0 / 1.2).contains(&crushed.get("load_factor")));
    }
}

#[test]
fn a_structure_that_is_not_held_says_how_it_can_move() {
    let hinged = varied("cantilever", &["boundary.x_min.type=pinned"]);
    hinged.assert_failed("not held: it can turn about the direction (0, ");
    assert!(hinged.get("load_factor") == 0.0 && !hinged.file("fields.vtu").is_empty());
    assert!(refusal(&text("clamped-plate"), &["boundary={}"]).contains("can move along the direction (0, 0, 1)"));
}

#[test]
fn unfit_surfaces_are_refused_and_uneven_ones_warned_of() {
    let (folder, sheet) = (Folder::new(), strip(10.0, 0.0, [20, 4]));
    let solve = |triangles: &[[[f64; 3]; 3]]| {
        let named = "mesh={boundaries={x_min='x < 1e-6', x_max='x > 9.999'}}";
        varied(
            "cantilever",
            &[named, &folder.file("mesh", stl(triangles)), "boundary.x_max.force=[0, 0, 0.01]", "load.steps=1"],
        )
    };
    assert_eq!(solve(&sheet).converged().outcome.warnings, [""; 0]);
    assert!(solve(&strip(10.0, 0.0, [2, 4])).outcome.warnings[0].contains("Slivers"));
    let shaken = |[x, y, z]: [f64; 3]| [x + 0.15 * (37.0 * x + 91.0 * y).sin() * f64::from(x > 0.0 && x < 10.0), y, z];
    assert!(
        solve(&sheet.iter().map(|corners| corners.map(shaken)).collect::<Vec<_>>()).outcome.warnings[0]
            .contains("uneven")
    );
    for (third, cause) in [([0.2, 0.1, 1.0], "may not branch"), ([0.25, 0.125, 0.0], "has no area")] {
        let solved = solve(&[&sheet[..], &[[sheet[0][1], sheet[0][2], third]]].concat());
        solved.assert_failed(cause);
        assert_eq!(solved.outcome.stop_reason, StopReason::InvalidInput);
    }
}

#[test]
fn faults_of_the_case_name_their_key() {
    for (setting, expected) in [
        ("material.poissons_ratio=0.6", "material.poissons_ratio: must be above -1"),
        ("material.model=neo-hookean", "is incompressible"),
        ("material={model='gent', shear_modulus=1}", "gent needs `extensibility`"),
        ("thickness='x - 5'", "thickness: `x - 5` is not positive at"),
        ("load.gravity=[0, 0, -1]", "needs `material.density`"),
        ("load.factors=[2]", "load.factors[0]"),
        ("boundary.x_max.force=[0, 0, 0]", "nothing loads the structure"),
        ("boundary.xmin.type=pinned", "did you mean `x_min`?"),
        ("boundary.x_max.pressure=1", "only a region of triangles"),
        ("boundary.x_max.displacement=[0, 0, 1]", "needs the type `pinned` or `clamped`"),
        ("boundary.y_min={type='pinned', displacement=[0, 0, 1]}", "different displacements"),
        ("boundary.y_min={type='symmetry', normal=[1, 0, 0]}", "does not lie in one plane"),
        ("mesh.points.far=[20, 0, 0]", "mesh.points.far: this place is off the surface"),
        ("probe=[{name='tip', at=[10, 0.5, 3]}]", "whose nearest is (10, 0.5, 0)"),
        ("mesh.cells=[100000, 100000]", "past the limit"),
        ("contact.distance=50", "past the limit"),
    ] {
        let fault = refusal(&text("cantilever"), &["expect=[]", setting]);
        assert!(fault.contains(expected), "{setting}: {fault}");
    }
}
