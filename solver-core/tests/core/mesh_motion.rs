//! `mesh-flow` on moving meshes (Danilov et al. 2017).

use std::f64::consts::PI;
use std::io::Write;

use crate::mesh_files::SQUARE;
use crate::support::{Folder, assert_near, example, order, refusal, run};

const VENTRICLE: &[&str] = &[
    "time.step=0.09",
    "motion.samples=null",
    "motion.period=null",
    "output={}",
    "expect=[]",
    "solver.tolerance=1e-11",
];

#[test]
fn couette_flow_does_not_feel_the_mesh_and_has_the_exact_eddy_viscosity() {
    let shear = ["mesh.cells=[2, 2, 2]", "time.step=0.025", "expect=[]", "solver.tolerance=1e-13", "exact.pressure=1"];
    let velocity =
        |rate: u32| ["boundary.rest", "initial", "exact"].map(|table| format!("{table}.velocity=['{rate}*y', 0, 0]"));
    let couette = |rate: u32, more: &[&str]| {
        run(
            &example("mesh-flow/moving-box"),
            &[&shear[..], &velocity(rate).each_ref().map(String::as_str), more].concat(),
        )
        .converged()
    };
    for scheme in ["scheme.time=euler", "scheme.time=bdf2"] {
        let solved = couette(1, &[scheme]);
        assert!(
            solved.get("velocity_error_l2") < 1e-10 && solved.get("pressure_error_l2") < 1e-10,
            "{:?}",
            solved.outcome
        );
    }
    let solved = couette(3, &["motion=null", "scheme.smagorinsky=0.2", "time.end=0.025"]);
    ["viscosity_min", "viscosity_max"]
        .into_iter()
        .for_each(|name| assert_near(solved.get(name), 1.0 + 3.0 * 0.04 * 3.0, 1e-12));
}

#[test]
fn the_moving_box_and_the_contracting_tube_converge() {
    let [coarse, fine] = [(2, 0.05), (4, 0.00625)].map(|(n, step)| {
        run(
            &example("mesh-flow/moving-box"),
            &[&format!("mesh.cells=[{n}, {n}, {n}]"), &format!("time.step={step}"), "expect=[]"],
        )
        .converged()
    });
    assert!(coarse.get("velocity_error_l2") > 6.0 * fine.get("velocity_error_l2"));
    let [coarse, fine] = [("[2, 6]", 0.02), ("[3, 9]", 0.01)].map(|(cells, step)| {
        run(&example("mesh-flow/contracting-tube"), &[&format!("mesh.cells={cells}"), &format!("time.step={step}")])
            .converged()
    });
    for name in ["velocity_error_h1", "pressure_error_l2"] {
        assert!(order(coarse.get(name), fine.get(name), 1.5) > 1.7, "{name}: {} {}", coarse.get(name), fine.get(name));
    }
}

#[test]
fn each_time_scheme_has_its_order_on_a_moving_mesh() {
    let u = "['y^2*cos(3*t)', 0]";
    let case = format!(
        "kind = 'mesh-flow'\nmesh = {{ generator = 'box', cells = [3, 3], boundaries.all = 1 }}\ntime.end = 0.5
        fluid = {{ viscosity = 0.1, force = ['-3*y^2*sin(3*t) - 0.2*cos(3*t)', 0] }}\nsolver.tolerance = 1e-12
        motion.displacement = ['0.1*sin(4*t)*y', '0.1*sin(4*t)*sin(pi*x)*sin(pi*y)']
        boundary.all = {{ type = 'inflow', velocity = {u} }}\ninitial.velocity = {u}\nexact.velocity = {u}"
    );
    for (scheme, expected) in [("euler", 1.0), ("energy_stable", 1.0), ("bdf2", 2.0)] {
        let [coarse, fine] = [0.01, 0.005].map(|step| {
            run(&case, &[&format!("time.step={step}"), &format!("scheme.time={scheme}")])
                .converged()
                .get("velocity_error_l2")
        });
        assert_near(order(coarse, fine, 2.0), expected, 0.1);
    }
}

#[test]
fn the_energy_balance_is_an_identity_for_any_step() {
    let swing = "'0.1*sin(5*pi*t)*(1 - x^2)*(1 - y^2)*(1 - z^2)'";
    let motion = format!("motion.displacement=[{swing}, {swing}, {swing}]");
    let closed = [
        "mesh.cells=[3, 3, 3]",
        "boundary={}",
        "exact=null",
        "expect=[]",
        "fluid.viscosity=1e-3",
        "solver.tolerance=1e-13",
        &motion,
    ];
    for (step, constant) in [0.01, 0.13, 1.7].into_iter().flat_map(|step| [(step, 0.0), (step, 0.2)]) {
        let time = format!("time={{step={step}, end={}}}", 10.0 * step);
        let scheme = format!("scheme={{time='energy_stable', viscous='stress', smagorinsky={constant}}}");
        let (header, rows) = run(&example("mesh-flow/moving-box"), &[&closed[..], &[&time, &scheme]].concat())
            .converged()
            .table("energy.csv");
        let [energy, rate, viscous, of_step] = ["energy", "energy_rate", "viscous_loss", "step_loss"]
            .map(|name| header.split(',').position(|own| own == name).unwrap());
        let initial = rows[0][energy] - step * rows[0][rate];
        for row in &rows {
            assert!(
                row[rate] < 0.0 && (step * (row[rate] + row[viscous] + row[of_step])).abs() < 1e-9 * initial,
                "{step}: {row:?}"
            );
        }
    }
}

#[test]
fn the_ventricle_passes_what_its_wall_displaces_through_the_open_valve() {
    let solved = run(&example("mesh-flow/ventricle"), &[VENTRICLE, &["scheme={time='euler'}"]].concat()).converged();
    assert_eq!(solved.get("cells"), 1536.0 + 3.0 * 88.0);
    let (header, rows) = solved.table("boundaries.csv");
    let [inlet, outlet] =
        ["inlet.flow_rate", "outlet.flow_rate"].map(|name| header.split(',').position(|own| own == name).unwrap());
    let axes = |t: f64| [0.25, 0.15].map(|share| 1.0 - share * (PI * t / 0.9).sin().powi(2));
    for (step, row) in rows.iter().enumerate() {
        let ([a, c], [old_a, old_c]) = (axes(row[0]), axes(row[0] - 0.09));
        let expected = -120_962.385 * a * a * c * (2.0 * (1.0 - old_a / a) + 1.0 - old_c / c) / 0.09;
        let (open, shut) = if step < 5 { (outlet, inlet) } else { (inlet, outlet) };
        assert_near(row[open], expected, 1e-8);
        assert_eq!(row[shut], 0.0);
    }
}

#[test]
fn shut_valves_and_inverted_cells_are_named_before_any_solve() {
    for (setting, words) in [
        ("boundary.inlet.open='t > 0.6'", "at t = 0.54, the valves are shut while the volume changes"),
        ("motion.displacement=['-4*t*x', 0, 0]", "at t = 0.27"),
    ] {
        let settings = [VENTRICLE, &[setting]].concat();
        assert!(refusal(&example("mesh-flow/ventricle"), &settings).contains(words));
        let solved = run(&example("mesh-flow/ventricle"), &settings);
        solved.assert_failed(words);
        assert!(solved.residuals("linear").is_empty());
    }
}

#[test]
fn a_piston_between_sliding_walls_drives_the_exact_flow_rate() {
    let piston = "kind = 'mesh-flow'\nmesh = { generator = 'box', cells = [16, 6], size = [4, 1] }\nfluid.viscosity = 1
        motion = { boundary.x_min = ['t', 0], sliding = ['y_min', 'y_max'] }\nboundary.x_max = 'outflow'\ntime = { end = 1.5, step = 0.1 }";
    let solved = run(piston, &["probe=[{name='end', at=[4, 0.5]}]"]).converged();
    assert_near(solved.get("volume"), 2.5, 1e-9);
    assert_near(solved.get("x_max.flow_rate"), 1.0, 1e-6);
    // The walls rest, so the flow leaves as Poiseuille's.
    assert_near(solved.get("end.u"), 1.5, 1e-4);
}

#[test]
fn frames_in_an_archive_move_the_mesh_and_a_tangled_one_is_named_or_mended() {
    let width = |t: f64| 1.0 + 0.2 * (2.0 * PI * t).sin();
    let archive = |tangled: usize| {
        let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
        for frame in (0..=12).rev() {
            let w = width(f64::from(frame as u32 % 12) / 12.0);
            let nodes =
                format!("2 {w} 0 0\n3 {w} 1 0\n4 0 1 0\n9 {} {} 0", w / 2.0, if frame == tangled { -0.1 } else { 0.5 });
            zip.start_file(format!("scan/frame{frame}.msh"), zip::write::SimpleFileOptions::default()).unwrap();
            zip.write_all(SQUARE.replace("2 1 0 0\n3 1 1 0\n4 0 1 0\n9 0.5 0.5 0", &nodes).as_bytes()).unwrap();
        }
        zip.finish().unwrap().into_inner()
    };
    let case = "kind = 'mesh-flow'\nfluid.viscosity = 1\nmesh.refine = 1\nmotion.period = 1\nboundary.1 = 'outflow'\ntime = { end = 1.3, step = 0.05 }";
    let folder = Folder::new();
    let solve = |tangled: usize, more: &str| {
        run(case, &[&folder.file("mesh", SQUARE), &folder.file("motion", archive(tangled)), more])
    };
    assert_near(solve(99, "name=whole").converged().get("volume"), width(1.3), 1e-4);
    solve(3, "name=tangled").assert_failed("inverts cell 11 near");
    solve(3, "name=tangled").assert_failed("at t = 0.25");
    assert_near(solve(3, "motion.interior=elastic").converged().get("volume"), width(1.3), 1e-4);
}
