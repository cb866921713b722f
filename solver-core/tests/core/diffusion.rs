//! The kind `diffusion` on a mesh that stays as it is.

use std::f64::consts::PI;

use crate::support::{Folder, Solved, assert_near, order, refusal, run};

const SQUARE: &str = "kind = 'diffusion'\nmesh = { generator = 'box', cells = [8, 8] }";

/// Two unit squares side by side: `steel` and `foam`, with `hot` and `cold` at the ends and `seam` between them.
pub const WALL: &str = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n6\n1 1 \"hot\"\n1 2 \"cold\"\n\
    1 3 \"seam\"\n2 4 \"steel\"\n2 5 \"foam\"\n2 6 \"whole wall\"\n$EndPhysicalNames\n\
    $Nodes\n6\n1 0 0 0\n2 1 0 0\n3 2 0 0\n4 0 1 0\n5 1 1 0\n6 2 1 0\n$EndNodes\n$Elements\n11\n\
    1 1 2 1 1 1 4\n2 1 2 2 2 3 6\n3 1 2 3 3 2 5\n4 2 2 4 1 1 2 5\n5 2 2 4 1 1 5 4\n6 2 2 5 2 2 3 6\n7 2 2 5 2 2 6 5\n\
    8 2 2 6 1 1 2 5\n9 2 2 6 1 1 5 4\n10 2 2 6 2 2 3 6\n11 2 2 6 2 2 6 5\n$EndElements\n";

/// The resistances are 1/50, 1/0.5 and 1/4.
pub const HEATED_WALL: &str = "kind = 'diffusion'
    region = { steel.diffusion = 50, foam.diffusion = 0.5 }
    boundary.hot = { type = 'dirichlet', value = 100 }
    boundary.cold = { type = 'robin', coefficient = 4, ambient = 20 }
    probe = [{ name = 'seam', at = [1, 0.3] }, { name = 'across', from = [0, 0.1], to = [3, 0.7], points = 7 }]
    solver.tolerance = 1e-13";

pub fn assert_heated_wall(solved: &Solved) {
    let flux = 80.0 / (0.02 + 2.0 + 0.25);
    assert_near(solved.get("cold.flux"), flux, 1e-9);
    assert_near(solved.get("hot.flux"), -flux, 1e-9);
    assert_near(solved.get("seam.u"), 100.0 - flux / 50.0, 1e-9);
    assert_near(solved.get("cold.mean"), 20.0 + flux / 4.0, 1e-9);
    let (header, rows) = solved.table("across.csv");
    assert_eq!(header, "x,y,u");
    assert_near(rows[3][2], 100.0 - flux * (0.02 + 1.0), 1e-9);
    assert!(rows[4][2].is_finite() && rows[5][2].is_nan());
}

#[test]
fn two_materials_and_a_robin_side_are_resistances_in_series() {
    let folder = Folder::new();
    let wall = folder.file("mesh", WALL);
    assert_heated_wall(&run(HEATED_WALL, &[&wall, "mesh.refine=2"]).converged());

    // A source in the seam leaves by the two ways in inverse proportion to their resistances.
    let keys = [&wall, "boundary.hot.value=20", "boundary.seam={type='neumann', value=227}"];
    let solved = run(HEATED_WALL, &keys).converged();
    assert_near(solved.get("hot.flux"), 225.0, 1e-9);
    assert_near(solved.get("cold.flux"), 2.0, 1e-9);
}

#[test]
fn every_term_and_condition_converges_at_second_order() {
    // u = exp(x) sin(y + z), k = (1 + x, 2, 3), b = (1, x, 0) and c = 1 + y. In 2D z is 0.
    for (dimension, cells, z, along_z) in [(2, 12, "0", 0), (3, 6, "z", 3)] {
        let (u, du_dy) = (format!("exp(x)*sin(y + {z})"), format!("exp(x)*cos(y + {z})"));
        let [diffusion, velocity] = [["'1 + x'", "2", "3"], ["1", "'x'", "0"]].map(|all| all[..dimension].join(", "));
        let case = format!(
            "kind = 'diffusion'
            mesh = {{ generator = 'box', boundaries = {{ rest = 'x < 0.999 and y > 0.001' }} }}
            equation.diffusion = [{diffusion}]
            equation.velocity = [{velocity}]
            equation.reaction = '1 + y'
            equation.source = '(2 + {along_z} - x + y)*{u} + x*{du_dy}'
            boundary.rest = {{ type = 'dirichlet', value = '{u}' }}
            boundary.y_min = {{ type = 'neumann', value = '-2*{du_dy}' }}
            boundary.x_max = {{ type = 'robin', coefficient = 4, ambient = '1.5*{u}' }}
            exact.value = '{u}'"
        );
        let [coarse, fine] =
            [cells, 2 * cells].map(|n| run(&case, &[&format!("mesh.cells={:?}", vec![n; dimension])]).converged());
        assert!(order(coarse.get("error_l2"), fine.get("error_l2"), 2.0) > 1.85, "{dimension}");
        assert!(fine.get("imbalance").abs() < 1e-6 && fine.outcome.warnings.is_empty());
        assert!((0.5..2.0).contains(&(fine.get("error_estimate") / fine.get("error_l2"))), "{:?}", fine.outcome);
    }
}

#[test]
fn sides_that_meet_each_get_their_own_flux() {
    let sides = ["x_min", "x_max", "y_min", "y_max"];
    let keys = sides.map(|side| format!("boundary.{side}={{type='dirichlet', value='3*x - y'}}"));
    let solved = run(SQUARE, &keys.each_ref().map(String::as_str)).converged();
    for (side, flux) in sides.into_iter().zip([3.0, -3.0, -1.0, 1.0]) {
        assert_near(solved.get(&format!("{side}.flux")), flux, 1e-6);
    }
}

#[test]
fn a_reaction_alone_fixes_the_level() {
    let keys = ["equation={reaction=2, source='(2 + pi^2)*cos(pi*x) + 6'}", "mesh.cells=[32, 2]"];
    let solved = run(SQUARE, &keys).converged();
    assert_near(solved.get("solution_mean"), 3.0, 1e-7);
    assert_near(solved.get("reaction_total"), solved.get("source_total"), 1e-7);
    assert_near(solved.get("compliance"), 18.0 + (2.0 + PI * PI) / 2.0, 1e-3);
}

#[test]
fn upwinding_keeps_an_unresolved_layer_from_spoiling_the_rest() {
    let case = "kind = 'diffusion'
        mesh = { generator = 'box', cells = [16, 16], boundaries = { walls = 'y < 1e-9 or y > 0.999999' } }
        equation = { diffusion = 1e-6, velocity = [1, 0], source = 1 }
        boundary = { x_min.type = 'dirichlet', x_max.type = 'dirichlet' }
        probe = [{ name = 'middle', from = [0, 0.5], to = [0.875, 0.5], points = 15 }]";
    let solved = run(case, &[]).converged();
    assert!(solved.table("middle.csv").1.iter().all(|row| (row[2] - row[0]).abs() < 1e-3));
    assert_near(solved.get("x_max.flux"), 1.0, 1e-3);

    let spreading = run(case, &["equation.velocity=['1 + x', 0]"]).converged();
    assert!(spreading.outcome.warnings[0].contains("no divergence"));
}

/// Table 16 of Lipnikov and Vassilevski (2003). The greatest values and the orders are those of an independent program.
#[test]
fn the_two_stage_solver_is_indifferent_to_subdomains_and_jumps() {
    let coefficients = [
        "1",
        "if(mod((x > 0.5) + (y > 0.5) + (z > 0.5), 2) == 0, 1, 1000)",
        "if(sin(1000*x + 3000*y + 5000*z) > 0, 1, 1000)",
    ];
    let solver = |boxes: [usize; 3], keys: &str| {
        format!(
            "solver={{method='fcg', tolerance=1e-6, preconditioner={{subdomains={boxes:?}, local='classical_amg', {keys}}}}}"
        )
    };
    let two_stage = "type='hybrid', coarse={type='sor', sweeps=4, relaxation=1.4, symmetric=false}";
    let on_mesh = "kind = 'diffusion'
        mesh = { generator = 'box', cells = [32, 32, 32], boundaries = { all = 1 } }
        equation.source = 1
        boundary.all.type = 'dirichlet'";
    for (k, boxes, coarse, greatest) in [(0, [2, 1, 1], 1924.0, 0.0561293), (1, [2, 2, 2], 5410.0, 0.0140022)] {
        let keys = [format!("equation.diffusion='{}'", coefficients[k]), solver(boxes, two_stage)];
        let solved = run(on_mesh, &[&keys[0], &keys[1]]).converged();
        assert_eq!([solved.get("unknowns"), solved.get("coarse_unknowns")], [29791.0, coarse]);
        assert!(solved.get("iterations") <= 21.0);
        assert_near(solved.get("solution_max"), greatest, 1e-4);
    }
    // The generator gives the same matrices without the cost of a mesh.
    let generated = "kind = 'linear'
        matrix = { generator = 'tetrahedra', size = [31, 31, 31] }
        rhs.source = 1
        report = false";
    for k in coefficients.map(|k| format!("matrix.conductivity='{k}'")) {
        let count = |boxes, keys| run(generated, &[&k, &solver(boxes, keys)]).converged().get("iterations");
        let counts = [[2, 1, 1], [2, 2, 1], [2, 2, 2]].map(|boxes| count(boxes, two_stage));
        let alone = count([2, 2, 2], "type='schwarz', overlap=0");
        assert!(counts.iter().all(|&count| count <= 21.0) && counts[2] <= 0.8 * alone, "{k}: {counts:?}, {alone}");
    }
}

#[test]
fn bad_input_is_refused_at_its_key() {
    let fixed = "boundary.x_min.type=dirichlet";
    for (keys, words) in [
        (&[][..], "boundary: nothing fixes the level of u"),
        (&["boundary.x_min={type='robin', coefficient=0}"], "nothing fixes the level of u"),
        (&["boundary.x_mni.type=dirichlet"], "boundary.x_mni: the mesh has no boundary `x_mni`"),
        (&[fixed, "boundary.1.type=neumann"], "this shares faces with `1`"),
        (&[fixed, "mesh.boundaries.all=1"], "boundary.x_min: this has no face"),
        (&[fixed, "region.steel.source=1"], "region.steel: the mesh has no region `steel`"),
        (&[fixed, "equation.diffusion=0"], "equation.diffusion: must be greater than 0"),
        (&[fixed, "equation.diffusion='x - 0.5'"], "equation.diffusion: `x - 0.5` is not greater than 0 at x ="),
        (&[fixed, "equation.velocity=[1, 0, 0]"], "each of the 2 axes"),
        (&[fixed, "equation.source='sqrt(0.5 - y)'"], "equation.source: `sqrt(0.5 - y)` is NaN"),
        (&["boundary.x_min={type='robin', coefficient=-1}"], "boundary.x_min.coefficient: `-1` is negative"),
        (&[fixed, "probe=[{name='far', at=[2, 2]}]"], "probe[0]: this lies outside the mesh"),
        (&[fixed, "adapt.cells=1e9"], "adapt.cells"),
        (&[fixed, "adapt={cells=2000000, reference=8}"], "past the limit"),
        (&[fixed, "adapt={cells=1000, reference=8}", "exact.value=0"], "remove one of the two"),
    ] {
        let message = refusal(SQUARE, keys);
        assert!(message.contains(words), "{words}: {message}");
    }
    let folder = Folder::new();
    let keys = [&folder.file("mesh", WALL), "region.6.diffusion=2"];
    run(HEATED_WALL, &keys).assert_failed("has some of the same cells");
}
