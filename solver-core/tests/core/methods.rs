//! The identities and the small tables of the papers' solvers. The gallery has their larger tables.

use crate::support::{Folder, Solved, generated, norm, refusal, scattered, solve};

type Entries = Vec<(usize, usize, f64)>;

fn node(index: usize, side: usize, dimensions: u32) -> Vec<usize> {
    (0..dimensions).map(|axis| index / side.pow(axis) % side).collect()
}

/// Diffusion with a scattered weight on each face, and u = 0 outside.
fn rough_laplacian(side: usize, dimensions: u32) -> Entries {
    let mut entries = Vec::new();
    for (i, axis) in (0..side.pow(dimensions)).flat_map(|i| (0..dimensions).map(move |axis| (i, axis))) {
        let (weight, index, j) =
            (0.5 + scattered(3 * i + axis as usize), node(i, side, dimensions)[axis as usize], i + side.pow(axis));
        entries.push((i, i, if index == 0 { weight + 1.0 } else { weight }));
        if index + 1 < side {
            entries.extend([(j, j, weight), (i, j, -weight), (j, i, -weight)]);
        }
    }
    entries
}

fn solve_rough(side: usize, dimensions: u32, settings: &[&str]) -> Solved {
    let (folder, size) = (Folder::new(), side.pow(dimensions));
    let matrix = folder.matrix("matrix", (size, size), &rough_laplacian(side, dimensions));
    solve(&[&[matrix.as_str(), &format!("matrix.size={:?}", vec![side; dimensions as usize])], settings].concat())
}

/// M⁻¹ b, which is the first iterate of the stationary method.
fn applied(preconditioner: &str, side: usize, dimensions: u32, b: &[f64]) -> Vec<f64> {
    let solver = format!("solver={{method='richardson', max_iterations=1, preconditioner={preconditioner}}}");
    let folder = Folder::new();
    solve_rough(side, dimensions, &[&solver, &folder.columns("rhs", &[b])]).solution()
}

fn distance(x: &[f64], y: &[f64]) -> f64 {
    norm(x.iter().zip(y).map(|(x, y)| x - y)) / norm(y.iter().copied())
}

#[track_caller]
fn assert_near(value: f64, reference: f64, allowed: f64) {
    assert!((value - reference).abs() <= allowed, "{value} against {reference} ± {allowed}");
}

const PLAIN_MGIF: &str = "type='mgif', steps_down=0, steps_up=0";

#[test]
fn the_symmetric_preconditioners_are_symmetric() {
    let [x, y] = [0, 1000].map(|first| (first..first + 729).map(scattered).collect::<Vec<_>>());
    let asymmetry = |preconditioner: &str| {
        let product =
            |x: &[f64], y: &[f64]| applied(preconditioner, 9, 3, x).iter().zip(y).map(|(z, y)| z * y).sum::<f64>();
        (product(&x, &y) / product(&y, &x) - 1.0).abs()
    };
    for keys in [
        format!("{PLAIN_MGIF}, levels=3"),
        format!("{PLAIN_MGIF}, smoothing='gauss_seidel', compensation=0.5, edge_compensation=0.9"),
        format!("{PLAIN_MGIF}, smoothing='printed'"),
        "type='macrogrid', subdomains=[2, 3, 2], compensation=0.5".to_owned(),
        "type='hybrid', form='symmetric', coarse='direct'".to_owned(),
        "type='hybrid', form='multiplicative', overlap=1, coarse='sor', local='dilu'".to_owned(),
        "type='hybrid', form='additive', coarse='amg'".to_owned(),
        "type='schwarz', overlap=2".to_owned(),
    ] {
        assert!(asymmetry(&format!("{{{keys}}}")) < 1e-12, "{keys}");
    }
    assert!(asymmetry(&format!("{{{PLAIN_MGIF}, printed_sweep=true}}")) > 1e-6);
}

#[test]
fn full_compensation_is_exact_for_constants() {
    for (side, dimensions, keys) in [
        (15, 3, format!("{PLAIN_MGIF}, levels=2")),
        (12, 3, format!("{PLAIN_MGIF}, levels=9")),
        (40, 2, PLAIN_MGIF.to_owned()),
        (17, 2, "type='macrogrid', subdomains=9, compensation=1".to_owned()),
        (8, 3, "type='macrogrid', subdomains=8, compensation=1".to_owned()),
        (9, 3, "type='dilu', compensation=1".to_owned()),
    ] {
        let solved = solve_rough(
            side,
            dimensions,
            &["rhs.solution=1", &format!("solver={{method='richardson', preconditioner={{{keys}}}}}")],
        );
        assert!(solved.get("iterations") == 1.0 && solved.get("error_max") < 1e-9, "{keys}: {:?}", solved.outcome);
    }
}

#[test]
fn two_grids_of_incomplete_factors_have_the_known_spectrum() {
    for (side, condition) in [(7, 4.159), (11, 4.870)] {
        let solver = format!("solver={{method='cg', tolerance=1e-14, preconditioner={{{PLAIN_MGIF}, levels=2}}}}");
        let solved = generated("poisson", &[side; 3], &["rhs.solution=random", &solver]);
        assert_near(solved.get("preconditioned_condition"), condition, 1e-3 * condition);
    }
}

#[test]
fn cg_sees_the_condition_number_of_the_laplacian() {
    let solved = generated("poisson", &[50], &["rhs.value=random", "solver={method='cg', preconditioner='none'}"]);
    let exact = (std::f64::consts::PI / 102.0).tan().powi(-2);
    assert_near(solved.get("preconditioned_condition"), exact, 1e-8 * exact);
    assert_near(solved.get("condition_estimate"), exact, 1e-2 * exact);
}

#[test]
fn k_cycles_do_not_depend_on_the_numbering() {
    let (side, size, folder) = (16, 4096, Folder::new());
    let number = |i: usize| i * 1237 % size;
    let entries: Entries = rough_laplacian(side, 3).into_iter().map(|(i, j, a)| (number(i), number(j), a)).collect();
    let nodes: Entries = (0..3 * size).map(|k| (number(k / 3), k % 3, node(k / 3, side, 3)[k % 3] as f64)).collect();
    let (matrix, nodes) =
        (folder.matrix("matrix", (size, size), &entries), folder.matrix("matrix.nodes", (size, 3), &nodes));
    for solver in [
        "{type='mgif', levels=4}",
        "{type='mgif', levels=4, steps_down=0}",
        "'macrogrid'",
        "{type='deflation', order=1}",
    ] {
        let solver = format!("solver.preconditioner={solver}");
        let ordered = solve_rough(side, 3, &[&solver]).converged().get("iterations");
        assert_near(solve(&[&matrix, &nodes, &solver]).converged().get("iterations"), ordered, 1.0);
    }
    solve(&[&matrix, "solver.preconditioner=mgif"]).assert_failed("Give matrix.size or matrix.nodes");
    solve(&[&matrix, "matrix.size=[16, 16, 16]", "solver.preconditioner=mgif"])
        .assert_failed("row 1 has an entry in column");
}

#[test]
fn eisenstats_product_gives_the_iterates_of_cg() {
    for keys in ["compensation=0.9", "relaxation=1.5"] {
        let [cg, eisenstat] = ["cg", "eisenstat"].map(|method| {
            solve_rough(
                10,
                3,
                &[&format!("solver={{method='{method}', max_iterations=8, preconditioner={{type='dilu', {keys}}}}}")],
            )
        });
        assert!(distance(&eisenstat.solution(), &cg.solution()) < 1e-12);
        assert!(distance(&eisenstat.residuals("linear"), &cg.residuals("linear")) < 1e-12);
    }
}

#[test]
fn semi_conjugate_directions_are_gmres_and_cg_and_gain_from_a_second_preconditioner() {
    let history = |generator: &str, solver: &str| {
        generated(generator, &[12; 3], &[&format!("solver={{restart=100, {solver}}}")]).converged().residuals("linear")
    };
    for (generator, ours, classic) in
        [("convdiff3d", "gcr", "gmres"), ("poisson", "scd", "cg"), ("poisson", "cr", "gmres")]
    {
        let [ours, classic] =
            [ours, classic].map(|method| history(generator, &format!("method='{method}', preconditioner='jacobi'")));
        assert!(distance(&ours[..15], &classic[..15]) < 1e-9, "{generator}");
    }
    let count =
        |preconditioner: &str| history("convdiff3d", &format!("method='gcr', preconditioner={preconditioner}")).len();
    assert!(count("{type='several', list=['sor', 'ilu0']}") < count("'sor'").min(count("'ilu0'")));
}

#[test]
fn minimal_error_lowers_the_error_at_every_step_unless_it_is_as_printed() {
    let solved = |more: &str| {
        generated(
            "poisson",
            &[12, 12],
            &["rhs.solution=random", &format!("solver={{method='minimal_error', preconditioner='none', {more}}}")],
        )
    };
    let exact = solved("tolerance=1e-13").converged().solution();
    let errors: Vec<f64> =
        (1..25).map(|steps| distance(&solved(&format!("max_iterations={steps}")).solution(), &exact)).collect();
    assert!(errors.is_sorted_by(|a, b| a > b), "{errors:?}");
    assert!(!solved("printed=true, max_iterations=500").outcome.stop_reason.is_success());
}

#[test]
fn the_second_threshold_changes_the_factors_as_the_pseudocode_says() {
    let rows = [[4.0, -1.0, 0.3, 1.0], [0.2, 3.0, -2.0, 0.1], [-2.0, 0.25, 5.0, -1.0], [1.0, 0.1, -1.0, 0.0]];
    let folder = Folder::new();
    let matrix =
        folder.matrix("matrix", (4, 4), &(0..15).map(|k| (k / 4, k % 4, rows[k / 4][k % 4])).collect::<Entries>());
    for (second, expected, entries) in [
        (0.01, [1.04847751, 0.52059525, 0.31653375, -2.67331478], 17.0),
        (0.1, [1.01221080, 0.34190231, 0.04640103, -2.70694087], 18.0),
    ] {
        let keys =
            format!("solver.preconditioner={{type='ilut', scaling='none', threshold=0.1, second_threshold={second}}}");
        let solved = solve(&[&matrix, "solver={method='richardson', max_iterations=1}", &keys]);
        assert!(
            solved.solution().iter().zip(expected).all(|(x, exact)| (x - exact).abs() < 1e-7),
            "{:?}",
            solved.solution()
        );
        assert_near(15.0 * solved.get("fill"), entries, 1e-12);
    }
}

#[test]
fn ilut_takes_a_saddle_point_in_any_order_and_keeps_to_its_fill() {
    // A convected velocity on a grid, with a constraint on every third pair of neighbours.
    let (velocities, size, folder) = (900, 1200, Folder::new());
    let mut entries: Entries =
        rough_laplacian(30, 2).into_iter().map(|(i, j, a)| (i, j, if j == i + 1 { 0.2 * a } else { a })).collect();
    for (k, pressure) in (velocities..size).enumerate() {
        entries.extend(
            [(3 * k, 1.0), (3 * k + 1, -1.0)].into_iter().flat_map(|(j, a)| [(pressure, j, a), (j, pressure, a)]),
        );
    }
    for (row_stride, column_stride) in [(1, 1), (7, 7), (7, 1)] {
        let scale = |i: usize| 1e3f64.powf(scattered(i));
        let renumbered: Entries =
            entries.iter().map(|&(i, j, a)| (i * row_stride % size, j * column_stride % size, a * scale(i))).collect();
        let matrix = folder.matrix("matrix", (size, size), &renumbered);
        let with =
            |keys: &str| solve(&[&matrix, "rhs.solution=1", &format!("solver.preconditioner={{type='ilut', {keys}}}")]);
        assert!(with("threshold=1e-14, max_fill=1000").converged().get("iterations") <= 2.0);
        let solved = with("threshold=0.02").converged();
        assert!(solved.get("iterations") < 60.0 && solved.get("fill") < 6.0, "{:?}", solved.outcome.summary);
        with("threshold=1e-6, max_fill=2").assert_failed("max_fill of 2");
    }
}

#[test]
fn the_printed_forms_of_classical_amg_are_worse_and_signed_weights_suit_positive_couplings() {
    let cycles = |generator: &str, keys: &str| {
        let solver =
            format!("solver={{method='richardson', tolerance=1e-6, preconditioner={{type='classical_amg', {keys}}}}}");
        generated(generator, &[64, 64], &["rhs.solution=random", &solver]).converged()
    };
    assert!(cycles("poisson", "interpolation='IV_printed'").get("iterations") > 15.0);
    assert_near(cycles("cross_term", "printed_sign=true").get("operator_complexity"), 2.14, 0.15);
    assert!(cycles("oscillating", "signed=true").get("iterations") <= 5.0);
    let solver = "solver.preconditioner={type='classical_amg', second_pass=true}";
    assert_near(generated("poisson", &[16; 3], &[solver]).converged().get("operator_complexity"), 3.19, 0.22);
}

#[test]
fn a_case_may_give_its_own_stencil() {
    let own = |size: &[usize], stencil: &str| {
        generated("stencil", size, &[&format!("matrix.stencil={stencil}"), "rhs.value=random"]).converged().solution()
    };
    let named =
        |generator: &str, size: &[usize]| generated(generator, size, &["rhs.value=random"]).converged().solution();
    assert_eq!(own(&[9], "[-1, 2, -1]"), named("poisson", &[9]));
    assert_eq!(own(&[6, 5], "[[0, 1, 0], [0, 4, 1], [0, -1, 0]]"), named("unsymmetric1", &[6, 5]));
    // The first row is the neighbour at larger y, and the last plane that at larger z.
    let upwards = |size: &[usize], stencil: &str| {
        generated("stencil", size, &[&format!("matrix.stencil={stencil}")]).converged().solution()
    };
    assert!(distance(&upwards(&[1, 3], "[[-1], [1], [0]]"), &[3.0, 2.0, 1.0]) < 1e-12);
    assert!(distance(&upwards(&[1, 1, 3], "[[[0]], [[1]], [[-1]]]"), &[3.0, 2.0, 1.0]) < 1e-12);
    assert!(
        refusal("kind = 'linear'", &["matrix={generator='stencil', size=[4, 4], stencil=[[1, 2], [3, 4]]}"])
            .contains("one odd length")
    );
}

#[test]
fn linear_elements_converge_at_second_order() {
    let error = |cells: usize| {
        let source = "rhs.source=(1 + 3*pi^2)*cos(pi*x)*cos(pi*y)*cos(pi*z)";
        let u = generated("tetrahedra", &[cells + 1; 3], &["matrix.boundary=neumann", "matrix.reaction=1", source])
            .converged()
            .solution();
        let exact = |i| {
            node(i, cells + 1, 3)
                .iter()
                .map(|&index| (std::f64::consts::PI * index as f64 / cells as f64).cos())
                .product()
        };
        distance(&u, &(0..u.len()).map(exact).collect::<Vec<_>>())
    };
    assert_near((error(12) / error(24)).log2(), 2.0, 0.1);
}

/// The iterations to a millionth of the first residual, which for `hybrid` is that after its start.
fn iterations_from_the_start(solved: &Solved) -> f64 {
    let residuals = solved.residuals("linear");
    residuals.iter().position(|&residual| residual <= 1e-6 * residuals[0]).unwrap() as f64
}

fn decomposed(nodes: usize, keys: &str, more: &[&str]) -> Solved {
    let solver =
        format!("solver={{method='cg', tolerance=1e-8, preconditioner={{overlap=0, local='direct', {keys}}}}}");
    generated("tetrahedra", &[nodes; 3], &[&[solver.as_str(), "report=false"], more].concat()).converged()
}

/// Table I of Vassilevski (2004) on a cubic grid, against an independent implementation.
#[test]
fn two_subdomains_have_the_known_condition_numbers() {
    for (nodes, conditions, counts) in
        [(7, [3.65, 1.27], [8.0, 4.0]), (15, [7.1, 2.15], [11.0, 6.0]), (31, [14.1, 4.18], [15.0, 9.0])]
    {
        for (k, keys) in ["type='schwarz'", "type='hybrid', coarse='direct'"].into_iter().enumerate() {
            let keys = format!("{keys}, subdomains=[2, 1, 1]");
            assert_near(iterations_from_the_start(&decomposed(nodes, &keys, &[])), counts[k], 1.0);
            let solved = decomposed(nodes, &keys, &["rhs.value=random", "solver.tolerance=1e-12"]);
            assert_near(solved.get("preconditioned_condition"), conditions[k], 0.05 * conditions[k]);
        }
    }
}

/// Table II at h = 1/32, likewise.
#[test]
fn aggregation_keeps_the_count_from_growing_with_the_subdomains() {
    let neumann = ["matrix.boundary=neumann", "matrix.reaction=1", "rhs.source=cos(pi*x)*cos(pi*y)*cos(pi*z)"];
    for (boxes, expected) in [
        ([4, 4, 4], [[14230.0, 26.0, 10.0], [16318.0, 55.0, 10.0]]),
        ([6, 6, 6], [[20746.0, 41.0, 7.0], [23986.0, 68.0, 7.0]]),
        ([8, 1, 1], [[13462.0, 23.0, 13.0], [15254.0, 53.0, 20.0]]),
    ] {
        for ((nodes, case), [order, alone, hybrid]) in [(31, &[][..]), (33, &neumann)].into_iter().zip(expected) {
            let schwarz = decomposed(nodes, &format!("type='schwarz', subdomains={boxes:?}"), case);
            assert_near(iterations_from_the_start(&schwarz), alone, 0.1 * alone);
            let solved = decomposed(nodes, &format!("type='hybrid', coarse='direct', subdomains={boxes:?}"), case);
            assert_eq!(solved.get("coarse_unknowns"), order);
            assert_near(iterations_from_the_start(&solved), hybrid, 2.0);
        }
    }
}

/// Table III.
#[test]
fn three_sweeps_save_a_quarter_of_the_iterations_whatever_the_jumps() {
    let jumps = [
        "1",
        "if(mod((x > 0.5) + (y > 0.5) + (z > 0.5), 2) == 0, 1, 1000)",
        "if(sin(1000*x + 3000*y + 5000*z) > 0, 1, 1000)",
    ];
    for boxes in [[2, 1, 1], [2, 2, 1], [2, 2, 2]] {
        let counts = jumps.map(|conductivity| {
            let case = [&format!("matrix.conductivity={conductivity}"), "solver.preconditioner.local=classical_amg"];
            let [alone, hybrid] = ["schwarz", "hybrid"].map(|name| {
                iterations_from_the_start(&decomposed(31, &format!("type='{name}', subdomains={boxes:?}"), &case))
            });
            assert!(hybrid <= 20.0 && hybrid <= 0.75 * alone, "{boxes:?}, {conductivity}: {hybrid} against {alone}");
            hybrid
        });
        assert!(counts.iter().all(|a| counts.iter().all(|b| a - b <= 5.0)), "{counts:?}");
    }
}

#[test]
fn the_two_stage_form_keeps_the_residual_off_the_coarse_space() {
    let (side, keys) = (20, "type='hybrid', subdomains=[2, 1], coarse='direct', local='jacobi'");
    let x = solve_rough(side, 2, &[&format!("solver={{method='cg', max_iterations=3, preconditioner={{{keys}}}}}")])
        .solution();
    let mut residual = vec![1.0; side * side];
    rough_laplacian(side, 2).into_iter().for_each(|(i, j, a)| residual[i] -= a * x[j]);
    let in_columns = |columns: std::ops::Range<usize>| {
        (0..side * side).filter(move |i| columns.contains(&(i % side))).map(|i| residual[i])
    };
    assert!(
        norm(in_columns(9..11)) < 1e-10 && in_columns(0..9).sum::<f64>().abs() < 1e-10 && norm(in_columns(0..9)) > 0.1
    );

    let b: Vec<f64> = (0..side * side).map(scattered).collect();
    let [two_stage, multiplicative] =
        ["two_stage", "multiplicative"].map(|form| applied(&format!("{{{keys}, form='{form}'}}"), side, 2, &b));
    assert!(distance(&two_stage, &multiplicative) < 1e-12);
}

#[test]
fn overlap_helps_on_a_cut_of_the_graph() {
    let count = |keys: &str| {
        let solved = solve_rough(60, 2, &[&format!("solver.preconditioner={{type='schwarz', subdomains=13, {keys}}}")])
            .converged();
        assert_eq!(solved.get("subdomains"), 13.0);
        solved.get("iterations")
    };
    let counts = ["overlap=0", "overlap=1", "overlap=4", "overlap=4, restricted=true"].map(count);
    assert!(counts.is_sorted_by(|a, b| a > b), "{counts:?}");
}

#[test]
fn deflation_needs_its_outer_level_under_convection_and_is_exact_for_its_splines() {
    let deflated = |keys: &str, more: &[&str]| {
        let solver = format!(
            "solver={{method='restarted_cg', restart=64, tolerance=1e-7, max_iterations=2000, preconditioner={{type='deflation', {keys}}}}}"
        );
        generated("convdiff2d", &[32, 32], &[&["rhs.solution=1", "initial.value=x^2 + y^2", &solver], more].concat())
    };
    assert!(!deflated("subdomains=[8, 8]", &["solver.outer_level=0"]).outcome.stop_reason.is_success());
    assert_near(deflated("subdomains=[8, 8]", &["solver.printed=true"]).converged().get("iterations"), 387.0, 39.0);
    assert_eq!(deflated("subdomains=[4, 4], order=2", &[]).converged().get("iterations"), 0.0);
    assert!(deflated("subdomains=[4, 4], order=2", &["initial.value=random"]).converged().get("iterations") > 10.0);
    // More splines than unknowns make the coarse matrix singular.
    assert!(
        generated("poisson", &[6, 6], &["solver.preconditioner={type='deflation', subdomains=[6, 6], order=2}"])
            .converged()
            .get("iterations")
            <= 1.0
    );
    let [galerkin, least_squares] = ["galerkin", "least_squares"].map(|correction| {
        deflated(&format!("subdomains=[4, 4], correction='{correction}'"), &["solver.method=gmres"])
            .converged()
            .residuals("linear")[0]
    });
    assert!(least_squares < galerkin);
}

/// X⁻¹ Y by Gauss-Jordan elimination, for a definite X.
fn divided(x: &[Vec<f64>], y: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let mut rows: Vec<Vec<f64>> = x.iter().zip(y).map(|(x, y)| [&x[..], y].concat()).collect();
    for k in 0..rows.len() {
        let pivot: Vec<f64> = rows[k].iter().map(|a| a / rows[k][k]).collect();
        for row in &mut rows {
            let factor = row[k];
            row.iter_mut().zip(&pivot).for_each(|(a, p)| *a -= factor * p);
        }
        rows[k] = pivot;
    }
    rows.into_iter().map(|row| row[x.len()..].to_vec()).collect()
}

#[test]
fn the_macrogrid_factors_are_those_of_a_dense_computation() {
    for (side, dimensions, spacing, macronodes) in
        [(17, 2, 6, "direct"), (17, 2, 6, "chebyshev"), (8, 3, 3, "direct"), (7, 3, 4, "chebyshev")]
    {
        let size = usize::pow(side, dimensions);
        let mut a = vec![vec![0.0; size]; size];
        rough_laplacian(side, dimensions).into_iter().for_each(|(i, j, entry)| a[i][j] += entry);
        let stage =
            |i: usize| node(i, side, dimensions).iter().filter(|&index| (index + 1) % spacing != 0).count().max(1);
        let members = |number: usize| (0..size).filter(|&i| stage(i) == number).collect::<Vec<_>>();
        let block = |rows: &[usize], columns: &[usize]| {
            rows.iter().map(|&i| columns.iter().map(|&j| a[i][j]).collect()).collect::<Vec<Vec<f64>>>()
        };
        // M is A with G + H in place of each diagonal block.
        let (mut m, mut g) = (a.clone(), block(&members(1), &members(1)));
        for number in 2..=dimensions as usize {
            let (before, own) = (members(number - 1), members(number));
            let solved = divided(&g, &block(&before, &own));
            g = block(&own, &own);
            for (p, &i) in own.iter().enumerate() {
                for (q, &j) in own.iter().enumerate() {
                    let h: f64 = before.iter().zip(&solved).map(|(&k, row)| a[i][k] * row[q]).sum();
                    let (kept, compensated) = if a[i][j] == 0.0 { (0.0, 0.5 * h) } else { (h, 0.0) };
                    g[p][q] -= kept;
                    g[p][p] -= compensated;
                    m[i][j] += h - kept;
                    m[i][i] -= compensated;
                }
            }
        }
        let (b, boxes): (Vec<f64>, _) =
            ((0..size).map(scattered).collect(), vec![(side + 1) / spacing; dimensions as usize]);
        let z = applied(
            &format!("{{type='macrogrid', subdomains={boxes:?}, compensation=0.5, macronodes='{macronodes}'}}"),
            side,
            dimensions,
            &b,
        );
        let image: Vec<f64> = m.iter().map(|row| row.iter().zip(&z).map(|(m, z)| m * z).sum()).collect();
        assert!(distance(&image, &b) < 1e-12, "{side}, {macronodes}: {:e}", distance(&image, &b));
    }
}

#[test]
fn the_macrogrid_takes_an_inner_solve_and_names_a_lost_pivot() {
    let with = |keys: &str| {
        generated(
            "poisson",
            &[101, 101],
            &[&format!("solver={{method='cg', preconditioner={{type='macrogrid', subdomains=9, {keys}}}}}")],
        )
    };
    assert_near(
        with("local='iterative'").converged().get("iterations"),
        with("local='direct'").converged().get("iterations"),
        1.0,
    );
    with("compensation=1").assert_failed("tiny or negative pivot");
}

#[test]
fn a_pairing_that_cannot_work_is_refused_with_one_that_does() {
    for (solver, words) in [
        ("{method='cg', preconditioner='ilut'}", "use `gmres`"),
        ("{method='cg', preconditioner='mgif'}", "use `fcg`"),
        ("{method='eisenstat', preconditioner='amg'}", "only with `dilu`"),
        ("{preconditioner={type='schwarz', subdomains=[0]}}", "at least 1"),
        ("{preconditioner={type='hybrid', local={type='ilut', second_threshold=0.5}}}", "cannot be greater"),
    ] {
        let fault = refusal(
            "kind = 'linear'\nmatrix = { generator = 'poisson', size = [4, 4] }",
            &[&format!("solver={solver}")],
        );
        assert!(fault.contains(words), "{fault}");
    }
}
