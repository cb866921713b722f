use std::sync::atomic::{AtomicUsize, Ordering};

use proptest::prelude::*;
use serde_json::{Value, json};
use solver_core::linalg::{CsrMatrix, LinearSolver, SolveReport, SolverSettings};
use solver_core::{Case, Event, Failure, Files, Monitor, StopReason};

use crate::outside_data::outside_data;
use crate::support::{generated, on_threads, read_matrix, relative_residual, seeded, solve};

const METHODS: [&str; 10] = ["auto", "cg", "bicgstab", "gmres", "fgmres", "fcg", "cr", "minimal_error", "gcr", "scd"];
const PRECONDITIONERS: [&str; 13] = [
    "auto",
    "none",
    "jacobi",
    "ilu0",
    "amg",
    "direct",
    "sor",
    "dilu",
    "ilut",
    "classical_amg",
    "schwarz",
    "deflation",
    "iterative",
];

fn solve_matrix(matrix: &CsrMatrix, b: &[f64], settings: Value) -> Result<(SolveReport, Vec<f64>), Failure> {
    let settings: SolverSettings = serde_json::from_value(settings).unwrap();
    let mut x = vec![0.0; b.len()];
    Ok((LinearSolver::new(matrix, &settings, &())?.solve(b, &mut x, &()), x))
}

fn pair(method: &str, preconditioner: &str) -> Value {
    json!({ "method": method, "preconditioner": { "type": preconditioner } })
}

fn tridiagonal(size: usize, [below, diagonal, above]: [f64; 3]) -> CsrMatrix {
    let couplings = (1..size).flat_map(|i| [(i, i - 1, below), (i - 1, i, above)]);
    CsrMatrix::from_entries(size, size, &couplings.chain((0..size).map(|i| (i, i, diagonal))).collect::<Vec<_>>())
        .unwrap()
}

#[test]
fn every_method_and_preconditioner_finds_the_exact_parabola() {
    let size = 301;
    let matrix = tridiagonal(size, [-1.0, 2.0, -1.0]);
    for (method, preconditioner) in METHODS.into_iter().flat_map(|method| PRECONDITIONERS.map(|name| (method, name))) {
        let mut settings = pair(method, preconditioner);
        settings["restart"] = 200.into();
        let (report, x) = solve_matrix(&matrix, &vec![1.0; size], settings).unwrap();
        assert_eq!(report.stop_reason, StopReason::Converged, "{method}, {preconditioner}: {}", report.message);
        let error = |(i, x): (usize, &f64)| (x / ((i + 1) * (size - i)) as f64 * 2.0 - 1.0).abs();
        assert!(x.iter().enumerate().map(error).all(|error| error < 1e-6), "{method}, {preconditioner}");
    }
}

#[test]
fn krylov_methods_take_as_many_steps_as_there_are_distinct_eigenvalues() {
    let entries: Vec<_> = (0..600).map(|i| (i, i, [1.0, 2.0, 5.0, 11.0][i % 4])).collect();
    let matrix = CsrMatrix::from_entries(600, 600, &entries).unwrap();
    for &method in &METHODS[1..] {
        assert_eq!(solve_matrix(&matrix, &[1.0; 600], pair(method, "none")).unwrap().0.iterations, 4, "{method}");
        assert_eq!(solve_matrix(&matrix, &[1.0; 600], pair(method, "jacobi")).unwrap().0.iterations, 1, "{method}");
    }
}

#[test]
fn ilu0_is_exact_where_elimination_makes_no_fill() {
    let (report, _) =
        solve_matrix(&tridiagonal(500, [-1.5, 2.0, -0.5]), &[1.0; 500], pair("richardson", "ilu0")).unwrap();
    assert_eq!((report.stop_reason, report.iterations), (StopReason::Converged, 1));
}

#[test]
fn the_jacobi_iteration_contracts_by_its_spectral_radius() {
    let solved = generated("poisson", &[15], &["solver={method='richardson', preconditioner='jacobi'}"]).converged();
    let residuals = solved.residuals("linear");
    assert_eq!(residuals.len() as f64, solved.get("iterations") + 1.0);
    assert_eq!(residuals.last(), Some(&solved.get("relative_residual")));
    assert!(((residuals[402] / residuals[400]).sqrt() - (std::f64::consts::PI / 16.0).cos()).abs() < 1e-9);
}

#[test]
fn restarts_do_not_spoil_gmres() {
    for method in ["solver.method=gmres", "solver.method=fgmres"] {
        let solved = generated(
            "convdiff3d",
            &[12, 10, 8],
            &[method, "solver.restart=5", "solver.preconditioner=jacobi", "rhs.solution=2"],
        )
        .converged();
        assert!(solved.get("iterations") > 10.0 && solved.solution().iter().all(|x| (x - 2.0).abs() < 1e-5));
    }
}

#[test]
fn the_iterations_of_amg_do_not_grow_with_the_grid() {
    let iterations = |size: &[usize]| {
        let solved = generated("poisson", size, &["solver.preconditioner=amg"]).converged();
        assert!(solved.get("operator_complexity") < 1.7);
        solved.get("iterations")
    };
    for (coarse, fine) in [(&[64, 64, 64][..], &[128, 128, 128][..]), (&[100, 100], &[800, 800]), (&[2000], &[8000])] {
        let (coarse, fine) = (iterations(coarse), iterations(fine));
        assert!(fine <= 25.0 && (fine - coarse).abs() <= 3.0, "{coarse} and then {fine}");
    }
}

#[test]
fn amg_solves_a_consistent_neumann_problem_in_any_numbering() {
    let side = 150;
    let size = side * side;
    for stride in [1, 7919] {
        let number = |i: usize, j: usize| (i * side + j) * stride % size;
        let edges = (0..side).flat_map(|i| {
            (1..side).flat_map(move |j| [(number(i, j - 1), number(i, j)), (number(j - 1, i), number(j, i))])
        });
        let entries: Vec<_> = edges.flat_map(|(p, q)| [(p, p, 1.0), (q, q, 1.0), (p, q, -1.0), (q, p, -1.0)]).collect();
        let matrix = CsrMatrix::from_entries(size, size, &entries).unwrap();
        let mut b = vec![0.0; size];
        (b[number(0, 0)], b[number(side - 1, side - 1)]) = (1.0, -1.0);
        let (report, x) = solve_matrix(&matrix, &b, pair("cg", "amg")).unwrap();
        assert!(report.iterations <= 30 && relative_residual(&matrix, &b, &x) <= 1e-8, "{}", report.message);

        b[0] += 1.0;
        let (report, _) = solve_matrix(&matrix, &b, json!({ "max_iterations": 300 })).unwrap();
        assert!(!report.stop_reason.is_success(), "an inconsistent system has no solution");
    }
}

#[test]
fn results_are_bit_identical_on_any_number_of_threads() {
    for (generator, size, solver) in [
        ("jump3d", &[56; 3][..], "solver={method='cg', preconditioner='amg', tolerance=1e-6}"),
        ("convdiff3d", &[44; 3], "solver={method='fgmres', preconditioner='amg'}"),
        ("convdiff3d", &[30; 3], "solver={method='bicgstab', preconditioner='ilu0'}"),
        ("poisson", &[40; 3], "solver.preconditioner=mgif"),
        ("poisson", &[30; 3], "solver.preconditioner=hybrid"),
        ("poisson", &[24; 3], "solver.preconditioner=macrogrid"),
        ("convdiff3d", &[24; 3], "solver={method='gcr', preconditioner='deflation'}"),
        ("poisson", &[24; 3], "solver.method=direct"),
        ("convdiff3d", &[18; 3], "solver.method=direct"),
    ] {
        let on =
            |threads| on_threads(threads, || generated(generator, size, &[solver]).converged()).file("solution.mtx");
        let one = on(1);
        assert!(one == on(2) && one == on(5), "{generator}, {solver}");
    }
}

#[test]
fn the_scale_and_sign_of_a_system_do_not_matter() {
    for (a_scale, b_scale) in [(-1.0, 1.0), (1e-30, 1.0), (1e60, 1e200), (1e-60, -1e-200)] {
        let matrix = tridiagonal(1000, [-a_scale, 2.0 * a_scale, -a_scale]);
        for (method, preconditioner) in [
            ("cg", "amg"),
            ("gmres", "amg"),
            ("bicgstab", "ilu0"),
            ("cg", "none"),
            ("direct", "auto"),
            ("gmres", "ilut"),
            ("cr", "classical_amg"),
            ("minimal_error", "schwarz"),
            ("fcg", "hybrid"),
            ("cg", "deflation"),
            ("eisenstat", "auto"),
        ] {
            let (report, x) = solve_matrix(&matrix, &[b_scale; 1000], pair(method, preconditioner)).unwrap();
            assert!(report.stop_reason.is_success(), "{a_scale:e}, {method}: {}", report.message);
            assert!((x[0] * a_scale / b_scale - 500.0).abs() < 1e-3);
        }
    }
}

#[test]
fn the_smallest_systems_are_solved() {
    for method in METHODS {
        let method = format!("solver.method={method}");
        assert_eq!(generated("poisson", &[1], &[&method]).converged().solution().len(), 1);
        let zero = generated("poisson", &[3], &[&method, "rhs.value=0"]).converged();
        assert_eq!((zero.solution(), zero.get("iterations")), (vec![0.0; 3], 0.0));
    }
}

#[test]
fn a_failed_solve_keeps_its_last_iterate_and_its_true_residual() {
    let solved = generated("poisson", &[400], &["solver.max_iterations=2"]);
    assert_eq!((solved.outcome.stop_reason, solved.get("iterations")), (StopReason::IterationLimit, 2.0));
    let residual = relative_residual(&tridiagonal(400, [-1.0, 2.0, -1.0]), &[1.0; 400], &solved.solution());
    assert!((residual / solved.get("relative_residual") - 1.0).abs() < 1e-6);
}

#[test]
fn a_tolerance_below_rounding_stagnates_quickly() {
    for method in ["cg", "bicgstab", "gmres", "richardson", "direct"] {
        let solved = generated("poisson", &[40, 40], &["solver.tolerance=1e-30", &format!("solver.method={method}")]);
        assert_eq!(solved.outcome.stop_reason, StopReason::Stagnated, "{method}: {}", solved.outcome.message);
        assert!(
            solved.get("relative_residual") < 1e-12 && solved.get("iterations") < 400.0,
            "{}",
            solved.outcome.message
        );
    }
}

#[test]
fn nos7_stagnates_and_names_the_attainable_residual() {
    let Some(path) = outside_data("matrices/nos7.mtx") else { return };
    let file = format!("matrix.file={}", path.display());
    for solver in [
        "{}",
        "{method='direct'}",
        "{method='cg', preconditioner='jacobi'}",
        "{method='gmres', preconditioner='ilu0'}",
        "{method='bicgstab'}",
    ] {
        let solved = solve(&[&file, "rhs.solution=1", &format!("solver={solver}"), "solver.tolerance=1e-12"]);
        let (message, residual) = (&solved.outcome.message, solved.get("relative_residual"));
        assert_eq!(solved.outcome.stop_reason, StopReason::Stagnated, "{solver}: {message}");
        // SuperLU reaches 3.3e-8.
        assert!(
            (3e-9..3e-7).contains(&residual)
                && message.contains(&format!("attainable residual is about {residual:.1e}")),
            "{message}"
        );
    }
}

#[test]
fn a_method_that_does_not_suit_the_matrix_says_why() {
    let failure = |matrix: &CsrMatrix, settings| {
        solve_matrix(matrix, &vec![1.0; matrix.rows()], settings)
            .and_then(|(report, _)| report.into_result())
            .unwrap_err()
    };
    let hollow = CsrMatrix::from_entries(2, 2, &[(0, 0, 1.0), (0, 1, 1.0), (1, 0, 1.0)]).unwrap();
    let rank_one = CsrMatrix::from_entries(2, 2, &[(0, 0, 1.0), (0, 1, 2.0), (1, 0, 2.0), (1, 1, 4.0)]).unwrap();
    let empty_row = CsrMatrix::from_entries(2, 2, &[(0, 0, 1.0)]).unwrap();
    for (matrix, settings, reason, words) in [
        (&tridiagonal(9, [-1.0, 2.0, 0.5]), pair("cg", "none"), StopReason::InvalidInput, "row 1, column 2"),
        (&tridiagonal(50, [-1.0, 1.5, -1.0]), pair("cg", "none"), StopReason::Breakdown, "indefinite"),
        (&hollow, pair("gmres", "amg"), StopReason::Breakdown, "zero in row 2"),
        (&rank_one, pair("gmres", "ilu0"), StopReason::Breakdown, "zero pivot in row 2"),
        (&rank_one, pair("direct", "auto"), StopReason::Breakdown, "singular"),
        (&rank_one, pair("auto", "auto"), StopReason::Breakdown, "singular"),
        (&empty_row, pair("auto", "auto"), StopReason::Breakdown, "row 2 has no nonzero entry"),
        (&tridiagonal(9, [-1.0, 9.0, -1.0]), pair("richardson", "none"), StopReason::Diverged, "without bound"),
        (&CsrMatrix::from_entries(2, 3, &[]).unwrap(), pair("auto", "auto"), StopReason::InvalidInput, "square"),
    ] {
        let failure = failure(matrix, settings);
        assert!(failure.reason == reason && failure.message.contains(words), "{words}: {failure:?}");
    }
}

#[test]
fn auto_says_what_it_chose_and_is_truthful_on_every_public_matrix() {
    let Some(folder) = outside_data("matrices") else { return };
    for line in std::fs::read_to_string(folder.join("index.csv")).unwrap().lines().skip(1) {
        let row: Vec<&str> = line.split(',').collect();
        let solved = solve(&[&format!("matrix.file={}", folder.join(row[0]).display()), "rhs.solution=1"]);
        assert!(solved.log().starts_with("auto chose"), "{}", row[0]);
        let (condition, estimate) =
            (row[10].parse().unwrap_or(f64::INFINITY), solved.outcome.summary["condition_estimate"].as_f64());
        // The reference is in the 1-norm, which can differ from ours by the size.
        let ratio = estimate.map(|estimate| estimate / condition).filter(|_| condition < 1e15);
        assert!(ratio.is_none_or(|ratio| (1e-3..10.0).contains(&ratio)), "{}: {ratio:?}", row[0]);
        if row[0] != "nos7.mtx" {
            let warns = solved
                .outcome
                .warnings
                .iter()
                .any(|warning| warning.contains("singular") || warning.contains("ill-conditioned"));
            assert!(
                warns || (solved.get("error_max") < 1e-2 && condition < 1e15),
                "{}: {:?}",
                row[0],
                solved.outcome.summary
            );
            assert!(!warns || condition > 1e6, "{}: {:?}", row[0], solved.outcome.warnings);
            let matrix = read_matrix(&folder.join(row[0]));
            let mut b = vec![0.0; matrix.rows()];
            matrix.entries().for_each(|(i, _, a)| b[i] += a);
            assert!(relative_residual(&matrix, &b, &solved.converged().solution()) <= 1.01e-8, "{}", row[0]);
        }
    }
}

#[test]
fn one_setup_serves_many_solves_and_a_good_start_needs_no_iteration() {
    let matrix = tridiagonal(2000, [-1.0, 2.0, -1.0]);
    let mut solver = LinearSolver::new(&matrix, &SolverSettings::default(), &()).unwrap();
    let mut x = vec![0.0; 2000];
    for frequency in [0.1, 1.0] {
        let b: Vec<f64> = (0..2000).map(|i| (frequency * f64::from(i)).sin()).collect();
        assert!(solver.solve(&b, &mut x, &()).iterations > 0 && relative_residual(&matrix, &b, &x) <= 1e-8);
        assert_eq!(solver.solve(&b, &mut x, &()).into_result().unwrap().iterations, 0);
    }
}

#[test]
fn cancellation_is_seen_at_whichever_poll_it_arrives() {
    struct CancelAt(usize, AtomicUsize);
    impl Monitor for CancelAt {
        fn report(&self, _: Event) {}
        fn is_cancelled(&self) -> bool {
            self.1.fetch_add(1, Ordering::Relaxed) >= self.0
        }
    }
    let case = Case::parse(b"kind = 'linear'\nmatrix = { generator = 'poisson', size = [16, 16] }", &[]).unwrap();
    let (folder, never) = (tempfile::tempdir().unwrap(), CancelAt(usize::MAX, AtomicUsize::new(0)));
    assert!(case.run(&Files::default(), folder.path(), &never).stop_reason.is_success());
    for poll in 0..never.1.into_inner() {
        let outcome = case.run(&Files::default(), folder.path(), &CancelAt(poll, AtomicUsize::new(0)));
        assert_eq!(outcome.stop_reason, StopReason::Cancelled, "at poll {poll}");
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    /// Random small matrices are often singular or indefinite.
    #[test]
    fn success_is_claimed_only_when_it_is_true(
        entries in prop::collection::vec((0..8usize, 0..8usize, -3..4i32), 0..40),
        diagonal in 0..3i32,
        method in prop::sample::select(&METHODS[..]),
        preconditioner in prop::sample::select(&PRECONDITIONERS[..]),
    ) {
        let entries: Vec<_> = entries.into_iter().chain((0..8).map(|i| (i, i, diagonal))).map(|(i, j, a)| (i, j, f64::from(a))).collect();
        let matrix = CsrMatrix::from_entries(8, 8, &entries).unwrap();
        let mut settings = pair(method, preconditioner);
        if preconditioner == "amg" {
            settings["preconditioner"]["coarse_size"] = 2.into();
        }
        if let Ok((report, x)) = solve_matrix(&matrix, &[1.0; 8], settings) {
            prop_assert!(x.iter().all(|x| x.is_finite()));
            prop_assert_eq!(report.stop_reason.is_success(), relative_residual(&matrix, &[1.0; 8], &x) <= 1e-8, "{}", report.message);
        }
    }
}
