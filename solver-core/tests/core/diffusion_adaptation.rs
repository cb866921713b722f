//! The kind `diffusion` on meshes that adapt. The remesher's own tests lie beside it.

use std::fs::File;
use std::sync::atomic::{AtomicUsize, Ordering};

use solver_core::{Case, Event, Files, MeshReport, Monitor, StopReason};

use crate::diffusion::{HEATED_WALL, WALL, assert_heated_wall};
use crate::outside_data::outside_data;
use crate::support::{Folder, Solved, assert_near, example, on_threads, order, run};

const LINEAR: &str = "kind = 'diffusion'
    mesh.boundaries.all = 1
    boundary.all = { type = 'dirichlet', value = '3 + x - 2*y' }
    exact.value = '3 + x - 2*y'";
const CUBE: [&str; 2] = ["mesh.generator=box", "mesh.cells=[2, 2, 2]"];

fn layer(keys: &[&str]) -> Solved {
    run(&example("diffusion/layer"), &[&["expect=[]"], keys].concat()).converged()
}

fn monitored(solved: &Solved, series: &str) -> Vec<f64> {
    let value = |event: &Event| match event {
        Event::Monitor(sample) if sample.series == series => sample.value,
        _ => None,
    };
    solved.events.iter().filter_map(value).collect()
}

#[test]
fn the_error_in_a_layer_falls_at_the_optimal_rate_and_far_below_a_uniform_meshs() {
    let [coarse, fine] = [5000, 40000].map(|cells| layer(&[&format!("adapt.cells={cells}")]));
    let slope = order(coarse.get("error_max"), fine.get("error_max"), fine.get("cells") / coarse.get("cells"));
    assert!(slope >= 0.55, "{slope}");
    assert_near(coarse.get("cells"), 5000.0, 0.1);
    assert_near(fine.get("cells"), 40000.0, 0.1);

    let fixed: String =
        example("diffusion/layer").lines().take_while(|line| !line.starts_with("adapt")).collect::<Vec<_>>().join("\n");
    let uniform = run(&fixed, &["mesh.cells=[19, 19, 19]"]).converged();
    assert!(5.0 * fine.get("error_max") <= uniform.get("error_max"));
}

#[test]
fn slabs_change_the_error_little_and_threads_change_nothing() {
    let with = |slabs: &str| layer(&["adapt.cells=4000", slabs]);
    let [one, three] = [1, 3].map(|threads| on_threads(threads, || with("adapt.slabs=4")));
    assert!(one.file("fields.vtu") == three.file("fields.vtu") && one.file("mesh.msh") == three.file("mesh.msh"));
    let serial = with("adapt.slabs=1");
    assert!(serial.file("mesh.msh") != one.file("mesh.msh"));
    assert!((serial.get("error_max") / one.get("error_max")).ln().abs() < 1.5f64.ln());
}

#[test]
fn triangles_reach_the_optimal_rate_at_a_singularity_and_a_finer_mesh_measures_the_error() {
    // Uniform meshes give an L2 error of the order 1/2 in the cells here.
    let case = "kind = 'diffusion'
        mesh = { generator = 'box', cells = [4, 2], size = [2, 1], origin = [-1, 0], boundaries.fixed = 'y > 0 or x > 0' }
        boundary.fixed = { type = 'dirichlet', value = 'sqrt((hypot(x, y) - x)/2)' }";
    let exact = "exact.value='sqrt((hypot(x, y) - x)/2)'";
    let [coarse, fine] = [1000, 8000].map(|cells| run(case, &[exact, &format!("adapt.cells={cells}")]).converged());
    assert!(order(coarse.get("error_l2"), fine.get("error_l2"), fine.get("cells") / coarse.get("cells")) > 0.9);

    let measured = run(case, &["adapt={cells=1000, reference=16}"]).converged();
    assert_eq!(measured.file("mesh.msh"), coarse.file("mesh.msh"));
    assert_near(measured.get("reference_cells"), 16000.0, 0.1);
    assert_near(measured.get("error_l2"), coarse.get("error_l2"), 0.15);
    assert_near(measured.get("error_max"), coarse.get("error_max"), 0.3);
}

#[test]
fn each_loop_streams_its_figures_and_starts_from_the_last_solution() {
    let keys = ["expect=[]", "adapt={cells=2000, loops=5, stall=0}", "parameters.k=0.05"];
    let warm = run(&example("diffusion/outflow"), &keys).converged();
    let [cells, quality, estimate] = ["cells", "worst_quality", "error_estimate"].map(|name| monitored(&warm, name));
    assert_eq!([cells.len(), quality.len(), estimate.len()], [6, 5, 6]);
    assert_eq!([cells[0], cells[5], quality[4]], [32.0, warm.get("cells"), warm.get("worst_quality")]);
    assert!(estimate[5] < 0.1 * estimate[0]);

    let cold = run(&example("diffusion/outflow"), &[&keys[..], &["adapt.warm_start=false"]].concat()).converged();
    assert!(warm.get("linear_iterations") < cold.get("linear_iterations"));
    let stalled = run(&example("diffusion/outflow"), &[&keys[..], &["adapt.loops=9", "adapt.stall=0.2"]].concat());
    assert_eq!(stalled.converged().get("loops"), 8.0);
}

#[test]
fn a_solution_without_curvature_gets_a_uniform_mesh() {
    for value in ["'3 + x - 2*y'", "0"] {
        let data = [format!("boundary.all.value={value}"), format!("exact.value={value}")];
        let solved = run(LINEAR, &[CUBE[0], CUBE[1], "adapt={cells=2000, loops=2}", &data[0], &data[1]]).converged();
        assert!(solved.get("error_max") < 1e-7 && solved.get("imbalance").abs() < 1e-6);
        assert_near(solved.get("cells"), 2000.0, 0.1);
        assert!(MeshReport::read(&solved.file("mesh.msh")[..]).unwrap().worst_quality > 0.4);
    }
}

#[test]
fn the_adapted_mesh_keeps_its_interface_and_serves_another_case() {
    let folder = Folder::new();
    let adapted = run(HEATED_WALL, &[&folder.file("mesh", WALL), "adapt={cells=700, loops=3}"]).converged();
    assert_heated_wall(&adapted);
    assert_same_groups(&MeshReport::read(WALL.as_bytes()).unwrap(), &adapted);

    let again = run(HEATED_WALL, &[&folder.file("mesh", adapted.file("mesh.msh"))]).converged();
    assert_eq!(again.get("cells"), adapted.get("cells"));
    assert_heated_wall(&again);
}

#[track_caller]
fn assert_same_groups(given: &MeshReport, adapted: &Solved) {
    let written = MeshReport::read(&adapted.file("mesh.msh")[..]).unwrap();
    assert_eq!((written.cells as f64, &written.notes[..]), (adapted.get("cells"), &[][..]));
    assert_near(written.measure, given.straight_measure, 1e-12);
    for group in given.groups.iter().filter(|_| given.order == 1) {
        let same = written.groups.iter().find(|own| (own.dimension, own.tag) == (group.dimension, group.tag)).unwrap();
        assert_eq!(same.name, group.name);
        assert_near(same.measure, group.measure, 1e-12);
    }
}

#[test]
fn public_meshes_adapt_and_keep_their_volumes_and_groups() {
    let Some(folder) = outside_data("meshes") else { return };
    for (name, cells) in [
        ("public/skfem_box.msh", 2000),
        ("public/skfem_cube_oriented_sub.msh", 2000),
        ("public/skfem_quadratic_sphere_tet.msh", 2000),
        ("public/gridap_twoTetraeder.msh", 2000),
        ("public/gridap_demo.msh.gz", 15000),
        ("public/petsc_gmsh-3d-binary-32.msh", 2000),
        ("public/meshio_insulated-4.1.msh", 1000),
        ("anatomy/artery_bifurcation.msh.gz", 12000),
        ("generated/variants/pipe_v41_two_groups.msh", 4000),
        ("generated/schaefer_turek_3d_coarse.msh", 4000),
        ("generated/turek_hron_coarse.msh", 2000),
    ] {
        let path = folder.join(name);
        let given = MeshReport::read(File::open(&path).unwrap()).unwrap();
        let [[low, high], ..] = given.extent;
        let case = format!(
            "kind = 'diffusion'
            equation = {{ diffusion = {:e}, reaction = 1, source = 'x > {:e}' }}
            adapt = {{ cells = {cells}, loops = 1 }}",
            (0.05 * (high - low)).powi(2),
            0.5 * (low + high)
        );
        let adapted = run(&case, &[&format!("mesh.file={}", path.display())]).converged();
        assert_same_groups(&given, &adapted);
        assert!(adapted.outcome.warnings.is_empty(), "{name}: {:?}", adapted.outcome.warnings);
    }
}

#[test]
fn a_surface_that_needs_more_cells_than_are_wanted_gets_a_warning() {
    let solved = run(LINEAR, &["mesh.generator=pipe", "mesh.cells=[8, 1]", "adapt={cells=50, loops=1}"]).converged();
    assert!(solved.outcome.warnings[0].contains("in place of 50"), "{:?}", solved.outcome);
    assert_near(solved.get("volume"), 24.0 * (std::f64::consts::TAU / 48.0).sin(), 1e-12);
}

#[test]
fn a_remeshing_can_be_cancelled_and_leaves_the_last_solution() {
    /// Cancels at its 40th poll after the first loop has begun.
    struct Impatient(AtomicUsize);
    impl Monitor for Impatient {
        fn report(&self, event: Event) {
            if matches!(event, Event::Progress { stage, .. } if stage == "adapt") {
                self.0.store(1, Ordering::Relaxed);
            }
        }

        fn is_cancelled(&self) -> bool {
            self.0.load(Ordering::Relaxed) > 0 && self.0.fetch_add(1, Ordering::Relaxed) > 40
        }
    }
    let case = Case::parse(LINEAR.as_bytes(), &[CUBE[0], CUBE[1], "adapt={cells=4000000, loops=1}"]).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let outcome = case.run(&Files::default(), folder.path(), &Impatient(AtomicUsize::new(0)));
    assert_eq!((outcome.stop_reason, &outcome.summary["cells"]), (StopReason::Cancelled, &48.into()));
    assert!(folder.path().join("fields.vtu").exists());
}
