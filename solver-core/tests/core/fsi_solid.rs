//! The solid of `fsi` alone: its loads and supports against exact solutions, and the ways in which it gives way.

use std::f64::consts::PI;

use crate::fsi::{column, root};
use crate::support::{assert_near, order, refusal, run};

/// λ = 1.5 and μ = 1.
const BLOCK: &str = "kind = 'fsi'
mesh = { generator = 'box', cells = [2, 2] }
solid = { shear_modulus = 1, poissons_ratio = 0.3, boundary = { x_min = 'slip', y_min = 'slip' } }
probe = [{ name = 'corner', at = [1, 1] }]
steady.tolerance = 1e-10";

#[test]
fn a_pressure_follows_the_surface_and_newton_knows_it() {
    let sides = ["x_max", "y_max", "z_max"].map(|side| format!("solid.boundary.{side}={{type='load', pressure=3}}"));
    let cube = [
        "mesh.cells=[1, 1, 1]",
        "probe=[{name='corner', at=[1, 1, 1]}]",
        "solid.boundary.z_min=slip",
        "solid.model=neo-hookean",
    ];
    let solved = run(BLOCK, &[&cube[..], &sides.each_ref().map(String::as_str)].concat()).converged();
    let stretch = root(|s| (s * s - 1.0 + 1.5 * 3.0 * s.ln()) / s.powi(3) + 3.0, [0.3, 1.0]);
    assert_near(solved.get("corner_displacement_z"), stretch - 1.0, 1e-9);
    assert!(solved.get("peak_stress") < 1e-8);
    let last: Vec<f64> = solved.residuals("steady").into_iter().rev().take(3).collect();
    assert!(last[1] < 10.0 * last[2] * last[2], "{last:?}");
}

#[test]
fn a_thick_ring_under_pressure_converges_to_the_solution_of_lame() {
    // With radii 1 and 2 in plane strain: u(1) = p (1 - 2ν + 4) / (6 μ).
    let [coarse, fine] = [8, 16].map(|cells| {
        let mesh = format!(
            "mesh={{generator='box', cells=[{}, {cells}], map=['(1 + x)*cos(pi*y/2)', '(1 + x)*sin(pi*y/2)']}}",
            cells / 2
        );
        let supports = "solid.boundary={y_min='slip', y_max='slip', x_min={type='load', pressure=1e-9}}";
        let solved = run(BLOCK, &[&mesh, supports, "probe=[{name='ray', from=[1, 0], to=[2, 0]}]"]).converged();
        (solved.get("ray.displacement_x_max") / (1e-9 * 4.4 / 6.0) - 1.0).abs()
    });
    assert!(fine < 5e-3 && order(coarse, fine, 2.0) > 1.7, "{coarse} {fine}");
}

#[test]
fn layers_springs_and_given_displacements_act_in_series() {
    let layered = ["solid.poissons_ratio=0", "solid.shear_modulus=if(x < 0.5, 0.5, 2)"];
    let pulled = run(BLOCK, &[&layered[..], &["solid.boundary.x_max={type='held', x=1e-8}"]].concat()).converged();
    assert_near(pulled.get("x_max.reaction_x"), 1e-8 / (0.5 / 1.0 + 0.5 / 4.0), 1e-6);
    let on_springs = "solid.boundary={x_min={type='load', stiffness=5}, x_max={type='load', traction=[1e-8, 0]}}";
    let sprung = run(BLOCK, &[&layered[..], &[on_springs]].concat()).converged();
    assert_near(sprung.get("corner_displacement_x"), 1e-8 * (0.2 + 0.5 / 1.0 + 0.5 / 4.0), 1e-6);
}

#[test]
fn a_layer_of_the_mesh_has_its_own_constants() {
    let mesh = format!("mesh={{file='{}/../examples/fsi/flag.msh.gz'}}", env!("CARGO_MANIFEST_DIR"));
    let solid = "solid={region='solid', shear_modulus=1, poissons_ratio=0.3, density=5, layers.fluid={density=2}, boundary.walls='clamped'}";
    let solved = run(BLOCK, &[&mesh, solid, "gravity=[0, -1e-6]", "probe=[]"]).converged();
    // The flag is what a strip from the cylinder's centre has outside the cylinder.
    let flag = 0.4 * 0.02 - 0.01 * 0.0024f64.sqrt() - 0.0025 * 0.2f64.asin();
    assert_near(solved.get("walls.reaction_y"), 1e-6 * (2.0 * (2.5 * 0.41 - PI * 0.0025) + 3.0 * flag), 1e-6);
}

#[test]
fn a_free_solid_falls_against_its_friction() {
    let falling = [
        "steady=null",
        "time={end=1, step=0.01}",
        "solid={shear_modulus=1, poissons_ratio=0.3, density=3, resistance=2}",
        "gravity=[0, -4]",
    ];
    let solved = run(BLOCK, &falling).converged();
    assert_near(solved.get("corner_displacement_y"), -2.0 * (1.0 - 0.5 * (1.0 - (-2f64).exp())), 1e-3);
    assert_near(solved.get("work"), -12.0 * solved.get("corner_displacement_y"), 1e-3);
    assert!(solved.get("energy_excess").abs() < 1e-3 * solved.get("work"));
}

#[test]
fn a_load_beyond_the_limit_point_ends_there() {
    // Confined at its sides, it carries at most (λ + 2 μ) / 3^1.5, at a stretch of 1 / √3.
    let solved = run(
        BLOCK,
        &[
            "solid.boundary.y_max=slip",
            "solid.boundary.x_max={type='load', traction=[-1, 0]}",
            "solid.poissons_ratio=0",
            "mesh.size=[0.2, 1]",
            "probe=[]",
            "mesh.cells=[1, 1]",
        ],
    );
    solved.assert_failed("snap");
    let (loads, displacements) =
        (column(&solved, "energy.csv", "load_factor"), column(&solved, "energy.csv", "peak_displacement"));
    assert!(solved.get("load_factor") <= 2.0 / 27f64.sqrt() && loads.len() > 3);
    for (load, stretch) in loads.into_iter().zip(displacements.iter().map(|moved| 1.0 - moved / 0.2)) {
        assert_near(stretch * (1.0 - stretch * stretch), load, 1e-8);
    }
}

#[test]
fn a_straight_column_is_given_up_at_the_load_of_euler() {
    let column = ["mesh={generator='box', cells=[40, 1], size=[50, 1]}", "solid.poissons_ratio=0"];
    let supports = "solid.boundary={x_min='clamped', x_max={type='load', traction=[-1e-3, 0]}}";
    let solved = run(BLOCK, &[&column[..], &[supports]].concat());
    solved.assert_failed("buckles");
    assert_near(1e-3 * solved.get("load_factor"), PI * PI * (2.0 / 12.0) / (4.0 * 50.0 * 50.0), 0.005);
}

#[test]
fn an_arch_does_not_snap_through_in_silence_however_large_its_load() {
    let arch = "mesh={generator='box', cells=[20, 1], size=[1, 0.01], map=['x', 'y + 0.05*sin(pi*x)^2']}";
    let limits = [2e-4, 1e-3, 1e-2].map(|load| {
        let supports = format!(
            "solid.boundary={{x_min='clamped', x_max='clamped', y_max={{type='load', traction=[0, {}]}}}}",
            -load
        );
        let solved = run(BLOCK, &[arch, &supports, "probe=[]"]);
        solved.assert_failed("snap");
        assert!(solved.get("peak_displacement") < 0.05);
        load * solved.get("load_factor")
    });
    limits.iter().for_each(|&limit| assert_near(limit, limits[0], 1e-3));
}

#[test]
fn a_linear_solver_that_gives_up_is_blamed_at_once() {
    let weak =
        ["solid.boundary.x_max={type='load', pressure=0.1}", "solver={preconditioner='jacobi', max_iterations=2}"];
    run(BLOCK, &weak).assert_failed("Raise solver.max_iterations");
}

#[test]
fn a_solid_that_is_not_held_is_refused_with_its_free_motion() {
    let cube = ["mesh.cells=[1, 1, 1]", "probe=[]"];
    let ring = "mesh={generator='box', cells=[1, 4], map=['(1 + x)*cos(y)', '(1 + x)*sin(y)']}";
    for (settings, words) in [
        (&["solid.boundary={}"][..], "move along the direction (1, 0, 0)"),
        (&["solid.boundary={x_min='slip'}"], "move along the direction (0, 1, 0)"),
        (&["solid.boundary={x_min={type='held', y=0}, y_min={type='held', x=0}}"], "turn about the direction (0, 0, "),
        (&cube, "move along the direction (0, 0, 1)"),
        (&[ring, "probe=[]", "solid.boundary={y_max='slip'}"], "move along the direction (0.54, 0.841, 0)"),
        (&["mesh.cells=[3, 1]", "solid.where=abs(x - 0.5) > 0.2"], "the piece of the solid around (0.8333, 0.5)"),
    ] {
        let message = refusal(BLOCK, settings);
        assert!(message.contains("is not held") && message.contains(words), "{settings:?}: {message}");
    }
}
