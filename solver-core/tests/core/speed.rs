//! What speed and memory rest on, as counts. `bench/compare.py` has the seconds.

use solver_core::{Case, Files};

use crate::support::{Folder, generated, on_threads, run};

/// The allocations of a run on one thread, where they can all be counted, and its estimated bytes.
fn allocations(text: &str, settings: &[&str]) -> (allocation_counter::AllocationInfo, u64) {
    let (case, folder) = (Case::parse(text.as_bytes(), settings).unwrap(), tempfile::tempdir().unwrap());
    let run = || drop(case.run(&Files::default(), folder.path(), &()));
    (on_threads(1, || allocation_counter::measure(run)), case.check(&Files::default()).unwrap().memory_bytes)
}

const CUBE: &str = "kind = 'linear'\nmatrix = { generator = 'poisson', size = [64, 64, 64] }";
const BOX: &str = "kind = 'poisson'\ngrid.cells = [64, 64, 64]\nequation.source = 1";
const UNKNOWNS: u64 = 64 * 64 * 64;

#[test]
fn amg_keeps_its_iterations_and_its_operator_complexity() {
    for (generator, size, tolerance, iterations, complexity) in [
        ("poisson", &[64; 3][..], 1e-8, 14.0, 1.6),
        ("poisson", &[512; 2], 1e-8, 12.0, 1.4),
        ("aniso3d", &[64; 3], 1e-8, 13.0, 1.8),
        ("jump3d", &[64; 3], 1e-6, 14.0, 1.8),
        ("convdiff3d", &[64; 3], 1e-8, 23.0, 1.9),
    ] {
        let solver = format!("solver={{preconditioner='amg', tolerance={tolerance:e}}}");
        let solved = generated(generator, size, &[&solver, "report=false"]).converged();
        let counts = (solved.get("iterations"), solved.get("operator_complexity"));
        assert!(counts.0 <= iterations && counts.1 <= complexity, "{generator} {size:?}: {counts:?}");
    }
}

#[test]
fn multigrid_keeps_its_iterations() {
    for settings in ["equation.diffusion=1", "equation.diffusion=[1, 1, 1e-3]", "grid.cells=[513, 513]"] {
        let iterations = run(BOX, &["unknowns=vertices", settings]).converged().get("iterations");
        assert!(iterations <= 7.0, "{settings}: {iterations}");
    }
}

#[test]
fn an_iteration_allocates_nothing_of_the_size_of_the_system() {
    for (case, setting) in [(CUBE, "report=false"), (BOX, "equation.diffusion=1"), (BOX, "equation.diffusion='1 + x'")]
    {
        let [few, many] = [1, 5].map(|iterations| {
            let solver = format!("solver={{method='cg', max_iterations={iterations}}}");
            allocations(case, &[setting, &solver]).0.bytes_total
        });
        assert!(many.saturating_sub(few) / 4 < UNKNOWNS / 4, "{setting}: {few} and {many} bytes");
    }
}

#[test]
fn a_solve_holds_few_bytes_for_each_unknown_and_no_more_than_its_estimate() {
    // The matrix itself takes 88 bytes for each unknown, and each vector 8.
    for (case, most) in [(CUBE, 330), (BOX, 80)] {
        let (counted, estimate) = allocations(case, &[]);
        assert!(counted.bytes_max <= estimate.min(most * UNKNOWNS), "{} bytes each", counted.bytes_max / UNKNOWNS);
    }
}

#[test]
fn a_check_sees_that_a_general_file_is_symmetric_and_leaves_out_the_basis_of_gmres() {
    let (folder, size) = (Folder::new(), 10_000);
    let [symmetric, skewed] = [-1.0, -1.5].map(|last| {
        let links = (1..size).flat_map(|i| [(i - 1, i, -1.0), (i, i - 1, if i + 1 == size { last } else { -1.0 })]);
        let entries: Vec<_> = links.chain((0..size).map(|i| (i, i, 3.0))).collect();
        let case = Case::parse(b"kind = 'linear'", &[&folder.matrix("matrix", (size, size), &entries)]).unwrap();
        let files: Files = case.file_names().into_iter().map(|name| (name.to_owned(), name.into())).collect();
        case.check(&files).unwrap().memory_bytes
    });
    assert!(skewed - symmetric >= 8 * 30 * size as u64, "{symmetric} and {skewed}");
}
