//! `poisson` on voxel images.

use crate::support::{Folder, Solved, npy, run, scattered};

fn sample(bytes: &[u8], conductivity: &str, settings: &[&str]) -> Solved {
    let folder = Folder::new();
    run(
        "kind = 'poisson'",
        &[&[folder.file("image", bytes).as_str(), &format!("image.conductivity={conductivity}")], settings].concat(),
    )
}

#[test]
fn layers_give_the_harmonic_mean_across_and_the_arithmetic_mean_along() {
    // 6 x 5 x 4 voxels in layers across y.
    let labels: Vec<u8> = (0..120).map(|voxel| [0, 7, 7, 0, 7][voxel / 6 % 5]).collect();
    let transposed: Vec<u8> = (0..120).map(|voxel| [0, 7, 7, 0, 7][voxel / 4 % 5]).collect();
    for (bytes, grid) in [
        (labels.clone(), "grid.cells=[6, 5, 4]"),
        (npy("|u1", "(4, 5, 6)", false, &labels), "name=c"),
        (npy("|u1", "(4, 5, 6)", true, &transposed), "name=f"),
    ] {
        for (axis, exact) in [("x", 6.8), ("y", 5.0 / 1.3), ("z", 6.8)] {
            let solved = sample(&bytes, "{0 = 2, 7 = 10}", &[grid, &format!("image.axis={axis}")]).converged();
            assert!((solved.get("effective_conductivity") / exact - 1.0).abs() < 1e-12, "{grid}, {axis}");
        }
    }
}

#[test]
fn closed_pores_and_dead_ends_carry_nothing() {
    let rows: [&[u8]; 5] = [&[1, 1, 1, 1, 1], &[0, 0, 0, 0, 0], &[0, 1, 1, 0, 1], &[0, 0, 0, 0, 0], &[1, 1, 0, 0, 0]];
    let image = npy("|b1", "(5, 5)", false, &rows.concat());
    let solved = sample(&image, "{0 = 0, 1 = 3}", &[]).converged();
    assert!((solved.get("effective_conductivity") - 0.6).abs() < 1e-12);
    assert_eq!(
        ["conducting_fraction", "connected_fraction", "unknowns"].map(|name| solved.get(name)),
        [0.4, 0.32, 8.0]
    );
    let across = sample(&image, "{0 = 0, 1 = 3}", &["image.axis=y"]).converged();
    assert!(across.get("effective_conductivity") == 0.0 && across.outcome.warnings[0].contains("No conducting path"));

    sample(&image, "{0 = 0, 1 = 0}", &[]).assert_failed("nothing to solve");
    sample(&image, "{1 = 1}", &[]).assert_failed("the voxel at [0, 1], counting from 0, has the label 0");
    sample(&image, "{0 = 0, 1 = 3}", &["grid.cells=[5, 6]"]).assert_failed("must be that in reverse");
    sample(&rows.concat(), "{0 = 0, 1 = 3}", &[]).assert_failed("need grid.cells");
    sample(&rows.concat(), "{0 = 0, 1 = 3}", &["grid.cells=[4, 5]"]).assert_failed("must have exactly 20");
}

#[test]
fn the_solvers_agree_on_scattered_pores() {
    let labels: Vec<u8> = (0..31 * 31 * 31).map(|voxel| u8::from(scattered(voxel) > 0.25)).collect();
    let with = |solver: &str| {
        sample(&labels, "{0 = 0, 1 = 1}", &["grid.cells=[31, 31, 31]", &format!("solver={solver}")]).converged()
    };
    let direct = with("{method='direct'}").get("effective_conductivity");
    // Below the upper bound of Hashin and Shtrikman (1962), 2 φ / (3 - φ).
    assert!((0.3..2.0 / 3.0).contains(&direct));
    for solver in [
        "{}",
        "{preconditioner={type='mgif', smoothing='gauss_seidel'}}",
        "{preconditioner='macrogrid'}",
        "{preconditioner='hybrid'}",
    ] {
        let solved = with(solver);
        assert!(
            (solved.get("effective_conductivity") / direct - 1.0).abs() < 1e-10 && solved.get("iterations") < 150.0,
            "{}",
            solved.outcome.message
        );
    }
}
