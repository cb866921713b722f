//! Flow without wells, on generated meshes and on those of files.

use proptest::prelude::*;
use serde_json::Value;
use solver_core::{Case, Event, Files, Monitor};

use crate::outside_data::outside_data;
use crate::support::{Folder, assert_near, example, npy, order, refusal, run, seeded};

const TENSOR: &str = "permeability=[[3, 1, 0.5], [1, 2, -0.4], [0.5, -0.4, 1]]";
const ACROSS: &str = "kind = 'darcy'
boundary = { left = { type = 'pressure', value = 1 }, right = 'pressure' }
solver.tolerance = 1e-13";

/// A bar of 3 x 1 x 1: a hexahedron, two prisms, and five pyramids with two tetrahedra around one node.
const BAR: &str = "$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n5\n2 1 \"left\"\n2 2 \"right\"\n3 3 \"sand\"\n3 4 \"clay\"\n3 5 \"near\"\n$EndPhysicalNames
$Nodes\n17\n1 0 0 0\n2 0 1 0\n3 0 1 1\n4 0 0 1\n5 1 0 0\n6 1 1 0\n7 1 1 1\n8 1 0 1
9 2 0 0\n10 2 1 0\n11 2 1 1\n12 2 0 1\n13 3 0 0\n14 3 1 0\n15 3 1 1\n16 3 0 1\n17 2.4 0.6 0.3\n$EndNodes
$Elements\n14\n1 3 2 1 1 1 2 3 4\n2 2 2 2 2 13 14 15\n3 2 2 2 2 13 15 16
4 5 2 3 1 1 2 3 4 5 6 7 8\n5 5 2 5 1 1 2 3 4 5 6 7 8\n6 6 2 4 1 5 9 10 8 12 11\n7 6 2 4 1 5 10 6 8 11 7
8 7 2 3 1 9 10 11 12 17\n9 7 2 3 1 9 13 14 10 17\n10 7 2 3 1 12 11 15 16 17\n11 7 2 3 1 9 12 16 13 17
12 7 2 3 1 10 14 15 11 17\n13 4 2 3 1 13 15 14 17\n14 4 2 3 1 13 15 16 17\n$EndElements\n";

/// A strip of 2 x 1: a quadrilateral and two triangles, which go round in both senses.
const STRIP: &str =
    "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n1 1 \"left\"\n1 2 \"right\"\n$EndPhysicalNames
$Nodes\n6\n1 0 0 5\n2 0.8 0 5\n3 2 0 5\n4 0 1 5\n5 1.3 1 5\n6 2 1 5\n$EndNodes
$Elements\n5\n1 1 2 1 1 1 4\n2 1 2 2 2 6 3\n3 3 2 0 1 1 4 5 2\n4 2 2 0 1 2 3 6\n5 2 2 0 1 2 5 6\n$EndElements\n";

/// With this pressure all around, and as the exact one.
fn enclosed(pressure: &str) -> String {
    format!(
        "kind = 'darcy'\nmesh.boundaries.all = 1\nboundary.all = {{ type = 'pressure', value = '{pressure}' }}
        exact.pressure = '{pressure}'\nsolver.tolerance = 1e-12"
    )
}

fn fault_with_files(text: &str, settings: &[&str]) -> Option<String> {
    let case = Case::parse(text.as_bytes(), settings).unwrap();
    let files: Files = case.file_names().into_iter().map(|name| (name.to_owned(), name.into())).collect();
    case.check(&files).err().map(|faults| faults[0].to_string())
}

#[test]
fn a_linear_pressure_is_exact_on_warped_cells_with_a_full_tensor() {
    for generator in ["mesh.generator=box", "mesh.generator=hexagons"] {
        let probe = "probe=[{name='a', at=[0.31, 0.62, 0.43]}]";
        let settings =
            [generator, "mesh.cells=[5, 4, 3]", "mesh.perturbation=0.15", TENSOR, "fluid.viscosity=2", probe];
        let solved = run(&enclosed("1 + x - 2*y + 3*z"), &settings).converged();
        assert!(solved.get("pressure_error_max") < 1e-10 && solved.get("mass_imbalance") < 1e-10, "{generator}");
        assert_near(solved.get("volume"), 1.0, 1e-12);
        assert_near(solved.get("a.p"), 1.0 + 0.31 - 1.24 + 1.29, 1e-10);
    }
}

#[test]
fn a_jump_of_the_tensor_is_exact() {
    // Both the pressure and the flux along x, 3 + 1·2, are continuous at x = 0.5.
    let tensor = "permeability=[['if(x < 0.5, 3, 100)', 'if(x < 0.5, 1, -5)'], ['if(x < 0.5, 1, -5)', 2]]";
    let mesh = ["mesh.generator=box", "mesh.cells=[6, 5]", "mesh.map=['x', 'y + 0.3*x*(1 + y)']", tensor];
    let solved = run(&enclosed("2*y + (x - 0.5)*if(x < 0.5, 1, 0.15)"), &mesh).converged();
    assert!(solved.get("pressure_error_max") < 1e-10);

    let layers = run(&example("darcy/layers"), &[]).converged();
    assert_near(layers.get("x_min.flow_rate"), -layers.get("x_max.flow_rate"), 1e-7);
    assert_near(layers.get("along.p_drop"), 1e6, 1e-7);
}

#[test]
fn a_smooth_pressure_converges_at_the_second_order_on_rough_meshes() {
    let source = "source='pi^2*(5*sin(pi*x)*sin(pi*y) - 2*cos(pi*x)*cos(pi*y))'";
    for generator in ["mesh.generator=box", "mesh.generator=hexagons"] {
        let [coarse, fine] = [16, 48].map(|n| {
            let cells = format!("mesh.cells=[{n}, {n}]");
            let settings = [generator, &cells, "mesh.perturbation=0.2", "permeability=[[3, 1], [1, 2]]", source];
            run(&enclosed("sin(pi*x)*sin(pi*y)"), &settings).converged().get("pressure_error_l2")
        });
        assert!(order(coarse, fine, 3.0) > 1.8, "{generator}: {coarse} {fine}");
    }
}

#[test]
fn a_flux_and_a_source_leave_through_the_open_side() {
    let case = "kind = 'darcy'\nmesh = { generator = 'box', cells = [4, 3], size = [2, 1], thickness = 5 }
        boundary = { x_min = { type = 'flux', value = 0.3 }, x_max = 'pressure', y_min = 'no_flow' }
        fluid.viscosity = 2\nprobe = [{ name = 'inlet', at = [0, 0.5] }]";
    let plain = run(case, &[]).converged();
    assert_near(plain.get("inlet.p"), 0.3 * 2.0 * 2.0, 1e-7);
    assert_near(plain.get("inlet.u"), 0.3, 1e-7);
    assert_near(run(case, &["source=0.1"]).converged().get("x_max.flow_rate"), 1.5 + 1.0, 1e-7);
}

#[test]
fn gmsh_cells_of_every_shape_carry_the_flow_of_their_regions() {
    let folder = Folder::new();
    let regions = "region={sand.permeability=2, CLAY.permeability=[0.1, 5, 7]}";
    let bar = run(ACROSS, &[&folder.file("mesh", BAR), regions]).converged();
    assert!(bar.get("cells") == 10.0 && bar.outcome.warnings.is_empty());
    assert_near(bar.get("right.flow_rate"), 1.0 / (0.5 + 10.0 + 0.5), 1e-10);
    let strip = run(ACROSS, &[&folder.file("mesh", STRIP), "mesh.thickness=3", "mesh.scale=10"]).converged();
    assert_near(strip.get("right.flow_rate"), 3.0 * 10.0 / 20.0, 1e-10);
}

#[test]
fn public_meshes_of_mixed_cells_have_their_measures_and_hold_a_linear_pressure() {
    let Some(folder) = outside_data("meshes") else { return };
    let index: Value = serde_json::from_slice(&std::fs::read(folder.join("index.json")).unwrap()).unwrap();
    for name in ["public/skfem_mixedtriquad.msh", "public/petsc_hybrid_tetwedge.msh", "public/petsc_gmsh-qua-8node.msh"]
    {
        let solved = run(&enclosed("x - 2*y"), &[&format!("mesh.file={}", folder.join(name).display())]).converged();
        assert_near(solved.get("volume"), index[name]["measure_gmsh"].as_f64().unwrap(), 1e-10);
        assert!(solved.get("pressure_error_max") < 1e-10 && solved.outcome.warnings.is_empty(), "{name}");
    }
}

#[test]
fn the_dashboard_gets_a_frame() {
    struct Viewer;
    impl Monitor for Viewer {
        fn report(&self, _: Event) {}

        fn wants_frames(&self) -> bool {
            true
        }
    }
    for (cells, axes) in [("mesh.cells=[4, 4]", 2), ("mesh.cells=[4, 4, 2]", 3)] {
        let case = Case::parse(enclosed("x").as_bytes(), &["mesh.generator=box", cells]).unwrap();
        let folder = tempfile::tempdir().unwrap();
        assert!(case.run(&Files::default(), folder.path(), &Viewer).stop_reason.is_success());
        let frame: Value =
            serde_json::from_slice(&std::fs::read(folder.path().join("frames/0.json")).unwrap()).unwrap();
        assert_eq!(frame["lattice"]["axes"].as_array().unwrap().len(), axes);
        assert_near(frame["variables"][0]["max"].as_f64().unwrap(), 0.875, 1e-9);
    }
}

#[test]
fn a_result_is_a_mesh_again() {
    let (folder, results, case) = (Folder::new(), Folder::new(), enclosed("x*y + z"));
    for mesh in [&["mesh.generator=hexagons", "mesh.cells=[3, 3, 2]"][..], &[&folder.file("mesh", BAR)]] {
        let first = run(&case, &[mesh, &[TENSOR]].concat()).converged();
        let second = run(&case, &[&results.file("mesh", first.file("fields.vtu")), TENSOR]).converged();
        assert_near(second.get("pressure_mean"), first.get("pressure_mean"), 1e-10);
    }
}

/// One tetrahedron of volume 1/6, as a polyhedron whose faces these arrays give.
fn polyhedron(faces: &[(&str, &str)]) -> String {
    let array = |(name, values): &(&str, &str)| {
        format!("<DataArray type='Int64' Name='{name}' format='ascii'>{values}</DataArray>")
    };
    let cells: String =
        [("connectivity", "0 1 2 3"), ("offsets", "4"), ("types", "42")].iter().chain(faces).map(array).collect();
    let points = array(&("Points", "0 0 0 1 0 0 0 1 0 0 0 1"));
    format!("<VTKFile type='UnstructuredGrid'><Piece><Points>{points}</Points><Cells>{cells}</Cells></Piece></VTKFile>")
}

fn in_old_layout() -> String {
    polyhedron(&[("faces", "4 3 0 1 2 3 0 1 3 3 0 2 3 3 1 2 3"), ("faceoffsets", "17")])
}

#[test]
fn both_of_vtks_layouts_of_polyhedra_are_read() {
    let faces = [("face_connectivity", "0 1 2 0 1 3 0 2 3 1 2 3"), ("face_offsets", "3 6 9 12")];
    let new = polyhedron(&[faces, [("polyhedron_to_faces", "0 1 2 3"), ("polyhedron_offsets", "4")]].concat());
    let folder = Folder::new();
    for text in [in_old_layout(), new] {
        let solved = run(&enclosed("x"), &[&folder.file("mesh", text)]).converged();
        assert_near(solved.get("volume"), 1.0 / 6.0, 1e-14);
        assert_near(solved.get("pressure_mean"), 0.25, 1e-12);
    }
}

#[test]
fn an_array_gives_each_cell_its_permeability() {
    let folder = Folder::new();
    let file = |shape: &str, values: &[f32]| {
        folder.file(
            "permeability",
            npy("<f4", shape, false, &values.iter().flat_map(|k| k.to_le_bytes()).collect::<Vec<_>>()),
        )
    };
    let mesh = "mesh={generator='box', cells=[3, 1], size=[3, 1], boundaries={left='x == 0', right='x == 3'}}";
    for (shape, values) in [
        ("(3,)", &[1.0, 2.0, 4.0][..]),
        ("(1, 3, 2)", &[1.0, 9.0, 2.0, 9.0, 4.0, 9.0]),
        ("(3, 2, 2)", &[1.0, 0.0, 0.0, 9.0, 2.0, 0.0, 0.0, 9.0, 4.0, 0.0, 0.0, 9.0]),
    ] {
        let solved = run(ACROSS, &[mesh, &file(shape, values), "permeability.scale=7"]).converged();
        assert_near(solved.get("right.flow_rate"), 4.0, 1e-10);
    }
    for (shape, values, words) in [
        ("(3, 1, 1, 1)", [1.0; 3], "or [1, 3], which has x last"),
        ("(3,)", [1.0, 0.0, 1.0], "must be positive and finite, but is 0 in cell 1 near (1.5, 0.5)"),
        ("(3,)", [1.0, 1.0, f32::NAN], "but is NaN in cell 2"),
    ] {
        let message = fault_with_files(ACROSS, &[mesh, &file(shape, &values)]).unwrap();
        assert!(message.contains(words), "{words}: {message}");
    }
}

#[test]
fn cells_that_touch_without_a_face_give_a_warning() {
    let cracked = STRIP.replace("6\n1 0 0 5", "7\n7 1.3 1 5\n1 0 0 5").replace("2 5 6", "2 7 6");
    let solved = run(ACROSS, &[&Folder::new().file("mesh", cracked)]);
    assert!(solved.outcome.warnings[0].contains("without sharing their nodes at 2 faces"), "{:?}", solved.outcome);
}

#[test]
fn faults_of_a_mesh_or_of_the_rock_are_named() {
    let folder = Folder::new();
    let loose = STRIP
        .replace("6\n1 0 0 5", "9\n7 5 0 5\n8 6 0 5\n9 5 1 5\n1 0 0 5")
        .replace("5\n1 1 2", "6\n6 2 2 0 1 7 8 9\n1 1 2");
    for (mesh, settings, words) in [
        (BAR.replace("17 2.4", "17 3.4"), &[][..], "is inverted: they lie on the same side"),
        (BAR.replace("17 2.4", "17 3"), &[], "cell 13 near (3, 0.5, 0.5) is flat"),
        (BAR.replace("1 1 1 2 3 4", "1 1 5 6 7 8"), &[], "1 face inside the mesh"),
        (BAR.to_owned(), &["region.sand.permeability=1"], "cell 6 near (1.5, 0.5, 0.5) is in no `region`"),
        (BAR.to_owned(), &["region={sand.permeability=1, near.permeability=2}"], "is also in the region `near`"),
        (BAR.to_owned(), &["region.rock.permeability=1"], "Its regions are `sand`, `clay`, `near`"),
        (BAR.to_owned(), &["boundary.lft=no_flow"], "did you mean `left`?"),
        (BAR.to_owned(), &["boundary.1=no_flow"], "also has the condition of `1`"),
        (BAR.to_owned(), &["mesh.thickness=2"], "only a 2D mesh has a thickness"),
        (BAR.to_owned(), &["permeability='2 - x'"], "must be positive and finite, but is -0."),
        (BAR.to_owned(), &["probe=[{name='a', at=[4, 0, 0]}]"], "probe[0].at: this point lies outside"),
        (STRIP.to_owned(), &["permeability=[1, 2, 3]"], "the mesh is 2D"),
        (STRIP.replace("6 2 1 5", "6 2 1 6"), &[], "a surface and no cells inside"),
        (loose, &[], "the piece with cell 6 near (5.5, 0.5) shares no face"),
        (in_old_layout().replace("4 3 0 1 2 3 0 1 3", "3 3 0 1 3").replace("17", "13"), &[], "do not close it"),
        (in_old_layout().replace("17", "18"), &[], "do not fit their offsets"),
    ] {
        let message = fault_with_files(ACROSS, &[&[&folder.file("mesh", mesh)[..]], settings].concat()).expect(words);
        assert!(message.contains(words), "{words}: {message}");
    }
    for (setting, words) in [
        ("permeability=[[1, 2], [2, 1]]", "must be positive definite, but is 1, 2; 2, 1"),
        ("permeability=[[1, 0.2], [0.1, 1]]", "must be symmetric"),
        ("mesh.cells=[100000, 1000]", "past the limit"),
    ] {
        let message = refusal(&example("darcy/layers"), &[setting]);
        assert!(message.contains(words), "{words}: {message}");
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_damaged_mesh_never_panics(
        kind in 0..3usize,
        edits in prop::collection::vec((0.0..1.0, prop::sample::select(&b"0123459- "[..])), 1..4),
    ) {
        let mut bytes = [BAR, STRIP, &in_old_layout()][kind].as_bytes().to_vec();
        let digits: Vec<usize> = (0..bytes.len()).filter(|&place| bytes[place].is_ascii_digit()).collect();
        edits.into_iter().for_each(|(share, byte)| bytes[digits[(share * digits.len() as f64) as usize]] = byte);
        let (folder, well) = (Folder::new(), "well=[{name='a', at=[0.2, 0.3], radius=0.01, rate=1}]");
        let fault = fault_with_files(&enclosed("x"), &[&folder.file("mesh", bytes), well]);
        prop_assert!(fault.is_none_or(|fault| !fault.is_empty()));
    }
}
