//! What `auto` does with hard and awkward systems, and what a run says about its matrix.

use serde_json::Value;
use solver_core::linalg::{CsrMatrix, LinearSolver, SolverSettings};
use solver_core::{Event, Monitor, StopReason};

use crate::support::{Folder, Recorder, Solved, generated, relative_residual, scattered, solve};

fn report(solved: &Solved) -> Value {
    serde_json::from_slice(&solved.file("report.json")).unwrap()
}

/// Trilinear elements of a material with Poisson's ratio 0.3, on a bar that is held at z = 0.
fn elasticity(cells: [usize; 3], by_component: bool) -> CsrMatrix {
    let (lambda, mu) = (0.577, 0.385);
    // The integral of the product of two shape functions' derivatives, axis by axis.
    let integral = |a: usize, i: usize, b: usize, j: usize| -> f64 {
        let slope = |corner: usize, axis: usize| [-1.0, 1.0][corner >> axis & 1];
        let along = |axis: usize| match (axis == i, axis == j) {
            (true, true) => slope(a, axis) * slope(b, axis),
            (true, false) => slope(a, axis) / 2.0,
            (false, true) => slope(b, axis) / 2.0,
            (false, false) => [1.0 / 3.0, 1.0 / 6.0][(a ^ b) >> axis & 1],
        };
        (0..3).map(along).product()
    };
    let stiffness = |(a, i): (usize, usize), (b, j): (usize, usize)| {
        let laplacian: f64 = (0..3).filter(|_| i == j).map(|axis| integral(a, axis, b, axis)).sum();
        lambda * integral(a, i, b, j) + mu * (integral(a, j, b, i) + laplacian)
    };
    let element: Vec<f64> = (0..576).map(|k| stiffness((k / 72, k / 24 % 3), (k % 24 / 3, k % 3))).collect();
    let ([nx, ny, nz], mut entries) = (cells, Vec::new());
    let nodes = (nx + 1) * (ny + 1) * nz;
    for cell in 0..nx * ny * nz {
        let unknown = |local: usize| {
            let (corner, component) = (local / 3, local % 3);
            let z = (cell / nx / ny + (corner >> 2)).checked_sub(1)?;
            let node = cell % nx + (corner & 1) + (nx + 1) * (cell / nx % ny + (corner >> 1 & 1) + (ny + 1) * z);
            Some(if by_component { component * nodes + node } else { 3 * node + component })
        };
        entries.extend((0..576).filter_map(|k| Some((unknown(k / 24)?, unknown(k % 24)?, element[k]))));
    }
    CsrMatrix::from_entries(3 * nodes, 3 * nodes, &entries).unwrap()
}

#[test]
fn large_elasticity_is_solved_by_multigrid_in_either_numbering() {
    for by_component in [false, true] {
        let (matrix, recorder) = (elasticity([19, 19, 42], by_component), Recorder::default());
        let (b, mut x) = (vec![1.0; matrix.rows()], vec![0.0; matrix.rows()]);
        let report =
            LinearSolver::new(&matrix, &SolverSettings::default(), &recorder).unwrap().solve(&b, &mut x, &recorder);
        assert!(report.message.ends_with("cg with amg.") && report.iterations < 100, "{}", report.message);
        assert!(matrix.rows() > 50_000 && relative_residual(&matrix, &b, &x) <= 1e-8);
        assert!(
            matches!(&recorder.0.lock().unwrap()[0], Event::Log { message, .. } if message.contains("3 unknowns to a node"))
        );
    }
}

#[test]
fn large_anisotropic_convected_and_floating_systems_need_no_factorisation() {
    let (sine, cosine) = 0.5f64.sin_cos();
    let [xx, yy, xy] =
        [cosine * cosine + 1e-3 * sine * sine, sine * sine + 1e-3 * cosine * cosine, 0.999 * sine * cosine / 2.0];
    let rotated = format!("matrix.stencil={:?}", [[xy, -yy, -xy], [-xx, 2.0 * (xx + yy), -xx], [-xy, -yy, xy]]);
    for (generator, size, key) in [
        ("stencil", &[300, 300][..], rotated.as_str()),
        ("convdiff2d", &[250, 250], "matrix.wind=[3000, -1500]"),
        ("convdiff3d", &[40; 3], "matrix.diffusivity=1e-6"),
        ("poisson", &[40; 3], "matrix.boundary=neumann"),
    ] {
        let solved = generated(generator, size, &[key, "rhs.solution=random"]).converged();
        assert!(
            !solved.log().contains("direct") && solved.get("iterations") < 400.0,
            "{generator}: {}{}",
            solved.log(),
            solved.outcome.message
        );
        assert_eq!(
            (solved.get("block_size"), solved.outcome.warnings.len()),
            (1.0, usize::from(generator == "poisson")),
            "{:?}",
            solved.outcome
        );
    }
}

#[test]
fn auto_shows_each_attempt_and_factorises_only_what_fits() {
    let helmholtz = "matrix.stencil=[[0, -1, 0], [-1, 3.5, -1], [0, -1, 0]]";
    let solved = generated("stencil", &[60, 60], &[helmholtz]).converged();
    let attempts = report(&solved)["attempts"].as_array().unwrap().clone();
    assert!(
        attempts[0]["solver"] == "cg with amg" && attempts.last().unwrap()["solver"] == "a direct solve",
        "{attempts:?}"
    );
    assert_eq!(solved.residuals("a direct solve").last(), solved.residuals("linear").last());
    assert_eq!(
        attempts.iter().map(|attempt| attempt["iterations"].as_f64().unwrap()).sum::<f64>(),
        solved.get("iterations")
    );

    struct Cramped(Recorder);
    impl Monitor for Cramped {
        fn report(&self, event: Event) {
            self.0.report(event);
        }
        fn spare_memory(&self) -> Option<u64> {
            Some(1 << 20)
        }
    }
    let text = b"kind = 'linear'\nmatrix = { generator = 'stencil', size = [230, 230] }\nreport = false";
    let (folder, monitor) = (tempfile::tempdir().unwrap(), Cramped(Recorder::default()));
    let outcome = solver_core::Case::parse(text, &[helmholtz, "solver.max_iterations=900"]).unwrap().run(
        &Default::default(),
        folder.path(),
        &monitor,
    );
    let solved = Solved { outcome, events: monitor.0.0.into_inner().unwrap(), folder };
    assert!(
        !solved.outcome.stop_reason.is_success() && solved.log().contains("with 1 MiB to spare"),
        "{}",
        solved.log()
    );
}

#[test]
fn awkward_systems_are_solved_or_explained() {
    let folder = Folder::new();
    let with = |entries: &[(usize, usize, f64)], b: &[f64]| {
        solve(&[&folder.matrix("matrix", (b.len(), b.len()), entries), &folder.columns("rhs", &[b])])
    };
    for (entries, b, x) in [
        (&[(0, 0, -4.0)][..], &[2.0][..], &[-0.5][..]),
        (&[(1, 1, -1e-30), (0, 0, 1e-30)], &[1.0, 1.0], &[1e30, -1e30]),
        (&[(1, 0, 1.0), (0, 1, 0.5), (0, 1, 0.5)], &[3.0, 4.0], &[4.0, 3.0]),
        (&[(0, 0, 2.0)], &[2.0, 0.0], &[1.0, 0.0]),
        (&[(0, 0, 1.0), (0, 1, 2.0), (1, 0, 2.0), (1, 1, 4.0)], &[0.0, 0.0], &[0.0, 0.0]),
    ] {
        let solution = with(entries, b).converged().solution();
        assert!(
            solution.iter().zip(x).all(|(found, exact)| (found - exact).abs() <= 1e-9 * exact.abs()),
            "{solution:?}"
        );
    }
    with(&[(0, 0, 2.0)], &[2.0, 1.0]).assert_failed("row 2 has no nonzero entry, but b is not zero there");
    generated("poisson", &[30, 30], &["matrix.boundary=neumann"]).assert_failed("b sums to 9.000e2");

    // Skew and of odd order, with the null vector (1, 0, 1, 0, ...).
    let skew: Vec<_> = (1..401).flat_map(|i| [(i, i - 1, -1.0), (i - 1, i, 1.0)]).collect();
    let mut b = vec![0.0; 401];
    b[7] = 1.0;
    assert!(with(&skew, &b).converged().outcome.warnings[0].contains("singular"));
    b[0] = 1.0;
    let solved = with(&skew, &b);
    solved.assert_failed("b is not in its range");
    assert!(
        solved.outcome.stop_reason == StopReason::Breakdown
            && (solved.get("relative_residual") * 402f64.sqrt() - 1.0).abs() < 1e-4
    );
}

#[test]
fn a_small_residual_with_a_large_error_comes_with_a_warning() {
    // The second half of the rows hardly counts in the residual.
    let row = |i: usize| {
        [(i, 2.1), (i / 300 * 300 + (i + 1) % 300, -1.0), (i / 300 * 300 + (i + 299) % 300, -1.0)]
            .map(|(j, a)| (i, j, if i < 300 { a } else { 1e-10 * a }))
    };
    let folder = Folder::new();
    let matrix = folder.matrix("matrix", (600, 600), &(0..600).flat_map(row).collect::<Vec<_>>());
    let solved = solve(&[&matrix, "rhs.solution=random", "solver={method='cg', preconditioner='none'}"]).converged();
    assert!(
        solved.get("error_max") > 0.5 && solved.outcome.warnings[0].contains("ill-conditioned"),
        "{:?}",
        solved.outcome
    );
    assert!((solved.get("row_scale_ratio") / 1e10 - 1.0).abs() < 1e-9);
    assert!(solve(&[&matrix, "rhs.solution=random", "solver.method=direct"]).converged().outcome.warnings.is_empty());
}

#[test]
fn a_large_matrix_with_a_hidden_null_vector_comes_with_a_warning() {
    // A floating Laplacian whose columns are scaled, so that its rows do not sum to zero.
    let (side, folder, mut entries) = (80, Folder::new(), Vec::new());
    for (i, j) in (0..side * side).flat_map(|i| [(i, i + 1), (i, i + side)]) {
        if j < side * side && (j == i + side || j % side > 0) {
            let edge = [(i, i, 1.0), (j, j, 1.0), (i, j, -1.0), (j, i, -1.0)];
            entries.extend(edge.map(|(i, j, a)| (i, j, a * (1.0 + scattered(j)))));
        }
    }
    let matrix = folder.matrix("matrix", (side * side, side * side), &entries);
    let solved = solve(&[&matrix, "rhs.solution=random", "solver={method='bicgstab', preconditioner='ilu0'}"]);
    assert!(solved.get("error_max") > 0.1 && solved.converged().outcome.warnings[0].contains("singular"));
}

#[test]
fn the_report_has_the_hierarchy_and_a_close_estimate_for_a_large_matrix() {
    let solved = generated("poisson", &[150, 150], &[]).converged();
    let (exact, report) = ((std::f64::consts::PI / 302.0).tan().powi(-2), report(&solved));
    assert!((0.5..=1.001).contains(&(solved.get("condition_estimate") / exact)), "{report}");
    assert!(
        report["symmetric"] == true
            && report["singular"] == false
            && report["hierarchy"][0]["entries"] == 5 * 150 * 150 - 600
    );
    assert!(String::from_utf8(solved.file("matrix.svg")).unwrap().contains("111900 nonzeros"));
}

#[test]
fn several_right_hand_sides_share_a_setup_and_take_starting_guesses() {
    let (folder, columns) =
        (Folder::new(), [0, 900, 1800].map(|first| (first..first + 900).map(scattered).collect::<Vec<_>>()));
    let alone = generated("poisson", &[30, 30], &[&folder.columns("rhs", &[&columns[1]])]).converged();
    let rhs = folder.columns("rhs", &[&columns[0], &columns[1], &columns[2]]);
    let together = generated("poisson", &[30, 30], &[&rhs]).converged();
    assert_eq!(together.solution().into_iter().skip(1).step_by(3).collect::<Vec<_>>(), alone.solution());
    assert_eq!((together.get("right_hand_sides"), together.log().matches("auto chose").count()), (3.0, 1));

    let again =
        generated("poisson", &[30, 30], &[&rhs, &folder.file("initial", together.file("solution.mtx"))]).converged();
    assert_eq!(again.get("iterations"), 0.0);
    let partly = generated(
        "poisson",
        &[30, 30],
        &[&rhs, &folder.file("initial", alone.file("solution.mtx")), "solver.max_iterations=2"],
    );
    partly.assert_failed("1 of 3 right-hand sides are solved");
    generated("poisson", &[30, 30], &[&folder.file("initial", together.file("solution.mtx"))])
        .assert_failed("3 starting guesses");
}

/// On two eddies in a box that only one side cools, smoothed aggregation by itself makes no progress at all.
#[test]
fn amg_solves_slow_eddies() {
    let n = 300;
    let stream = |i: usize, j: usize| {
        let [x, y] = [i, j].map(|corner| std::f64::consts::PI * corner as f64 / n as f64);
        (2.0 * x).sin() * y.sin()
    };
    let mut entries = Vec::new();
    for (i, j) in (0..n * n).map(|cell| (cell % n, cell / n)) {
        let corners = [stream(i + 1, j), stream(i + 1, j + 1), stream(i, j + 1), stream(i, j)];
        let neighbours = [(i + 1, j), (i, j + 1), (i.wrapping_sub(1), j), (i, j.wrapping_sub(1))];
        let mut diagonal = 0.0;
        for (side, (a, b)) in neighbours.into_iter().enumerate() {
            let outflow = corners[(side + 1) % 4] - corners[side];
            let (coupling, is_inside) = ((0.5 * outflow.abs()).max(3e-3) - 0.5 * outflow, a < n && b < n);
            entries.extend(is_inside.then(|| (i + n * j, a + n * b, -coupling)));
            diagonal += if is_inside || side == 0 { coupling } else { 0.0 };
        }
        entries.push((i + n * j, i + n * j, diagonal));
    }
    let folder = Folder::new();
    let matrix = folder.matrix("matrix", (n * n, n * n), &entries);
    solve(&[&matrix, "solver={preconditioner='amg', max_iterations=300}"]).converged();
}
