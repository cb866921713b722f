use solver_core::StopReason;

use crate::support::{Solved, example, on_threads, order, refusal, run};

const KIND: &str = "kind = 'poisson'";

fn all_sides(dimensions: usize, condition: &str) -> String {
    let sides = ["x_min", "x_max", "y_min", "y_max", "z_min", "z_max"].map(|side| format!("{side} = {condition}"));
    format!("boundary={{{}}}", sides[..2 * dimensions].join(", "))
}

/// A source with every wavelength in it, which is as hard for a cycle as a random start.
fn rough_source(dimensions: usize) -> String {
    format!("equation.source='mod(43758.5*sin({}), 1)'", ["1298.9*x", "7823.3*y", "3771.9*z"][..dimensions].join(" + "))
}

fn mean_factor(solved: &Solved) -> f64 {
    solved.get("relative_residual").powf(solved.get("iterations").recip())
}

#[test]
fn cycles_contract_at_the_published_rates_on_every_kind_of_grid() {
    let grids: [&[usize]; 5] = [&[128], &[32, 32], &[128, 128], &[16, 16, 16], &[32, 32, 32]];
    for (cells, unknowns) in
        grids.into_iter().flat_map(|cells| ["cells", "vertices", "x_faces"].map(|unknowns| (cells, unknowns)))
    {
        for (side, (cycle, bound)) in ["'dirichlet'", "'neumann'", "'periodic'"]
            .into_iter()
            .flat_map(|side| [(side, ("v", 0.12)), (side, ("full", 0.05))])
        {
            let solver = format!(
                "solver={{method='richardson', tolerance=1e-9, preconditioner={{type='multigrid', cycle='{cycle}'}}}}"
            );
            let (grid, unknowns) = (format!("grid.cells={cells:?}"), format!("unknowns={unknowns}"));
            let solved = run(
                KIND,
                &[
                    &grid,
                    &unknowns,
                    "equation.reaction=1",
                    &rough_source(cells.len()),
                    &all_sides(cells.len(), side),
                    &solver,
                ],
            )
            .converged();
            assert!(mean_factor(&solved) <= bound, "{grid}, {unknowns}, {side}, {cycle}: {}", mean_factor(&solved));
        }
    }
}

#[test]
fn relaxation_alone_contracts_as_gauss_seidel_theory_says() {
    let solver = "solver={method='richardson', tolerance=1e-4, preconditioner={type='multigrid', levels=1, sweeps=1}}";
    let solved =
        run(KIND, &["grid.cells=[32, 32]", "unknowns=vertices", "equation.source='sin(pi*x)*sin(pi*y)'", solver])
            .converged();
    // Each iteration is two sweeps, and each sweep gives the square of Jacobi's factor.
    assert!((mean_factor(&solved) / (std::f64::consts::PI / 32.0).cos().powi(4) - 1.0).abs() < 1e-3);
}

#[test]
fn every_solver_gives_the_exactly_known_discrete_error() {
    for solver in [
        "preconditioner=multigrid",
        "preconditioner=transform",
        "preconditioner=amg",
        "preconditioner=direct",
        "method=direct",
        "method=bicgstab",
    ] {
        run(&example("poisson/helmholtz2d"), &[&format!("solver.{solver}")]).converged();
    }
}

#[test]
fn the_error_is_of_second_order_with_mixed_sides_stretching_and_variable_coefficients() {
    // u = e^x cos(2πy) sin z, with k = (1 + x, 2, 1 + z) and c = 1 + x.
    let case = "kind = 'poisson'
        exact.value = 'exp(x)*cos(2*pi*y)*sin(z)'
        [equation]
        diffusion = ['1 + x', 2, '1 + z']
        reaction = '1 + x'
        source = 'exp(x)*cos(2*pi*y)*((8*pi^2 + z)*sin(z) - cos(z))'
        [boundary]
        x_min = { value = 'cos(2*pi*y)*sin(z)' }
        x_max = { type = 'neumann', value = '2*exp(1)*cos(2*pi*y)*sin(z)' }
        y_min = 'periodic'
        z_min = { type = 'neumann', value = '-exp(x)*cos(2*pi*y)' }
        z_max = { value = 'exp(x)*cos(2*pi*y)*sin(1)' }";
    for unknowns in ["cells", "vertices", "x_faces", "y_faces", "z_faces"] {
        let [coarse, fine] = [[13, 15, 11], [26, 30, 22]].map(|cells| {
            let grid = format!("grid={{cells={cells:?}, stretch=[3, 2, 's + s^2']}}");
            run(case, &[&grid, &format!("unknowns={unknowns}")]).converged()
        });
        assert!(order(coarse.get("error_l2"), fine.get("error_l2"), 2.0) > 1.9, "{unknowns}");
        assert!(order(coarse.get("error_max"), fine.get("error_max"), 2.0) > 1.7, "{unknowns}");
    }
}

#[test]
fn layers_conduct_as_resistors_in_series() {
    let case = "kind = 'poisson'
        grid.cells = [50]
        equation.diffusion = 'if(x < 0.4, 1000, 1)'
        boundary.x_max.value = 600.4
        exact.value = 'if(x < 0.4, x, 0.4 + 1000*(x - 0.4))'
        probe = [{ name = 'inside', at = [0.7] }]";
    for unknowns in ["unknowns=cells", "unknowns=vertices"] {
        let solved = run(case, &[unknowns, "solver.tolerance=1e-12"]).converged();
        assert!(solved.get("error_max") < 1e-8 && (solved.get("inside.u") - 300.4).abs() < 1e-8);
    }
}

#[test]
fn multigrid_needs_few_iterations_on_any_grid() {
    let checkerboard = "equation.diffusion='if(mod(floor(8*x) + floor(8*y) + floor(8*z), 2) == 1, 1e6, 1)'";
    for (settings, most) in [
        (&["grid.cells=[1009]"][..], 10.0),
        (&["grid.cells=[257, 131]"], 10.0),
        (&["grid.cells=[37, 53, 41]", "unknowns=vertices"], 10.0),
        (&["grid.cells=[45, 33, 27]", "boundary={x_min='periodic', y_min='periodic'}"], 10.0),
        (&["grid.cells=[2, 500]"], 10.0),
        (&["grid={cells=[200, 200], size=[50, 1]}"], 10.0),
        (&["grid={cells=[200, 200], stretch=[30, 30]}"], 12.0),
        (&["grid.cells=[48, 48, 48]", "equation.diffusion=[1, 1, 1e-3]"], 10.0),
        (&["grid.cells=[200, 200]", "equation.diffusion=['exp(5*x*y)', '100*exp(5*x*y)']"], 15.0),
        (&["grid.cells=[64, 64, 64]", checkerboard, "solver.tolerance=1e-6"], 25.0),
    ] {
        let solved =
            run(KIND, &[settings, &["equation.source=1", "solver.preconditioner=multigrid"]].concat()).converged();
        assert!(solved.get("iterations") <= most, "{settings:?}: {}", solved.outcome.message);
    }
}

#[test]
fn the_transform_is_exact_for_every_side_and_placement() {
    for boundary in [
        "{}",
        "{x_min='neumann', z_max='neumann'}",
        "{y_min='periodic', z_min='periodic'}",
        "{x_min='periodic', y_min='periodic', z_min='periodic'}",
    ] {
        // Long lines that are their own mirror images are folded, with and without a node in the middle.
        // The rounding level of those grids is up to 4e-13.
        for (grid, tolerance) in [
            ("grid={cells=[9, 14, 11], stretch=[1, 5, 2]}", "solver.tolerance=1e-12"),
            ("grid={cells=[19, 26, 5], stretch=[1, 5, 2]}", "solver.tolerance=1e-11"),
            ("grid={cells=[18, 17, 17], stretch=[1, 1, 1]}", "solver.tolerance=1e-11"),
        ] {
            for unknowns in ["unknowns=cells", "unknowns=vertices"] {
                let equation = "equation={diffusion=[1, 3, 0.1], source='sin(2*pi*x)*(y + z)'}";
                let settings =
                    [grid, unknowns, &format!("boundary={boundary}"), equation, "solver.method=direct", tolerance];
                assert_eq!(run(KIND, &settings).converged().get("iterations"), 1.0, "{settings:?}");
            }
        }
    }
}

#[test]
fn a_pure_neumann_problem_has_its_mean_fixed_or_is_refused_with_the_imbalance() {
    let case = "kind = 'poisson'
        grid.cells = [40, 30]
        equation.source = -2
        boundary = { x_min = 'neumann', x_max = { type = 'neumann', value = 2 }, y_min = 'neumann', y_max = 'neumann' }
        exact.value = 'x^2 + 7'";
    for preconditioner in ["multigrid", "transform", "amg", "direct"] {
        let solved =
            run(case, &[&format!("solver.preconditioner={preconditioner}"), "solver.tolerance=1e-10"]).converged();
        assert!(solved.get("solution_mean").abs() < 1e-13 && solved.get("error_max") < 1e-8, "{preconditioner}");
    }
    assert!(
        refusal(case, &["equation.source=-1.5"]).contains("put in 1.9625 and take out 1.4625: an imbalance of 0.5")
    );
    assert_eq!(run(case, &["equation.source=0"]).outcome.stop_reason, StopReason::InvalidInput);
    assert!(run(case, &["equation.source=-2.01"]).converged().outcome.warnings[0].contains("differ by 0.51 %"));
}

#[test]
fn bad_cases_are_refused_with_their_cause() {
    let case = "kind = 'poisson'\ngrid.cells = [4, 4]";
    for (setting, words) in [
        ("equation.source=1/(x - 0.125)", "equation.source: `1/(x - 0.125)` is inf at x = 0.125, y = 0.125"),
        ("equation.diffusion=x - 0.5", "must be greater than 0"),
        ("equation.diffusion=[1, 2, 3]", "one entry for each of the 2 axes"),
        ("equation.source=sin(t)", "`t` has no meaning here"),
        ("boundary.z_min=neumann", "no such side"),
        ("boundary={x_min='periodic', x_max='neumann'}", "x_min is periodic"),
        ("grid.size=[1, -1]", "grid.size[1]: must be greater than 0"),
        ("grid.stretch=[0.5, 1]", "at least 1"),
        ("grid.stretch=['sin(3*s)', 1]", "rises"),
        ("grid.cells=[0, 4]", "from 1 to"),
        ("grid.cells=[100000, 100000]", "past the limit"),
        ("probe=[{name='a', at=[2, 0]}]", "outside the grid"),
        ("probe=[{name='../a', at=[0, 0]}]", "names a file"),
        ("probe=[{name='History', at=[0, 0]}]", "already called"),
        ("solver={method='cg', preconditioner={type='multigrid', cycle='full'}}", "not symmetric"),
    ] {
        let message = refusal(case, &[setting]);
        assert!(message.contains(words), "{message}");
    }
    assert!(refusal(&example("linear/poisson2d"), &["solver.preconditioner=multigrid"]).contains("needs a box grid"));
}

#[test]
fn fields_are_bit_identical_on_any_number_of_threads() {
    for setting in ["equation.diffusion=1", "equation.diffusion='1 + x*z'", "solver.method=direct"] {
        let settings = ["grid.cells=[47, 40, 45]", "boundary.z_min=periodic", "equation.source=x", setting];
        let [one, two, five] =
            [1, 2, 5].map(|threads| on_threads(threads, || run(KIND, &settings).converged()).file("fields.vtr"));
        assert!(one == two && one == five, "{setting}");
    }
}

#[test]
fn the_vtk_file_holds_the_field_with_x_fastest() {
    use base64::Engine;
    let sides = all_sides(2, "{value='x + 10*y'}");
    let solved = run(KIND, &["grid={cells=[2, 2], size=[2, 2]}", "unknowns=vertices", &sides]).converged();
    let text = String::from_utf8(solved.file("fields.vtr")).unwrap();
    assert!(text.contains(r#"WholeExtent="0 2 0 2 0 0""#) && solved.file("fields.png").starts_with(b"\x89PNG"));
    let encoded = text.split_once(r#"format="binary">"#).unwrap().1.split_once('<').unwrap().0;
    let bytes = base64::engine::general_purpose::STANDARD.decode(encoded).unwrap();
    assert_eq!(bytes[..8], 72u64.to_le_bytes());
    let values = bytes[8..].as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes).round());
    assert!(values.eq([0.0, 1.0, 2.0, 10.0, 11.0, 12.0, 20.0, 21.0, 22.0]));
}
