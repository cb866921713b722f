//! Mesh files against their independent counts and measures, and what is said of bad ones.

use std::fs::File;

use proptest::prelude::*;
use serde_json::Value;
use solver_core::{Case, Files, MeshReport};

use crate::outside_data::outside_data;
use crate::support::{Folder, assert_near, run, seeded};

/// A unit square of four triangles around its centre, with the left side named.
pub const SQUARE: &str = "$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n2\n1 1 \"left side\"\n2 7 \"fluid\"\n$EndPhysicalNames
$Nodes\n5\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n9 0.5 0.5 0\n$EndNodes
$Elements\n5\n1 1 2 1 1 4 1\n11 2 2 7 1 1 2 9\n12 2 2 7 1 2 3 9\n13 2 2 7 1 4 3 9\n14 2 2 7 1 4 1 9\n$EndElements\n";

fn fault_of(mesh: &str, settings: &[&str]) -> String {
    let folder = Folder::new();
    let file = folder.file("mesh", mesh);
    let case = Case::parse(b"kind = 'mesh-flow'\nfluid.viscosity = 1\nsteady = {}", &[&[&file[..]], settings].concat())
        .unwrap();
    let files: Files = case.file_names().into_iter().map(|name| (name.to_owned(), name.into())).collect();
    case.check(&files).unwrap_err()[0].to_string()
}

#[test]
fn every_public_mesh_gives_its_counts_and_measures_or_the_cause() {
    let Some(folder) = outside_data("meshes") else { return };
    let index: Value = serde_json::from_reader(File::open(folder.join("index.json")).unwrap()).unwrap();
    let refused = [
        ("mixedtriquad", "quadrilaterals"),
        ("tetwedge", "prisms"),
        ("qua-8node", "quadrilaterals"),
        ("texas", "line 5"),
    ];
    for (name, known) in index.as_object().unwrap() {
        let read = MeshReport::read(File::open(folder.join(name)).unwrap());
        if let Some((_, words)) = refused.iter().find(|(part, _)| name.contains(part)) {
            assert!(read.as_ref().is_err_and(|fault| fault.to_string().contains(words)), "{name}: {read:?}");
            continue;
        }
        let mesh = read.unwrap_or_else(|fault| panic!("{name}: {fault}"));
        let cells: u64 = known["cells"].as_object().unwrap().values().filter_map(Value::as_u64).sum();
        assert_eq!((mesh.nodes as u64, mesh.cells as u64), (known["nodes"].as_u64().unwrap(), cells), "{name}");
        known["measure_straight"].as_f64().inspect(|&measure| assert_near(mesh.straight_measure, measure, 1e-9));
        // Gmsh counts the cells of two groups twice, and integrates curved ones by a lower rule.
        let tolerance = if mesh.order == 2 { 1e-6 } else { 1e-9 };
        if known["note"].is_null() {
            known["measure_gmsh"].as_f64().inspect(|&measure| assert_near(mesh.measure, measure, tolerance));
        }
        for group in known["groups"].as_array().into_iter().flatten().filter(|_| !name.contains("surface_only")) {
            let found = mesh.groups.iter().find(|own| own.tag == group["tag"] && own.dimension as u64 == group["dim"]);
            let found = found.unwrap_or_else(|| panic!("{name} lacks {group}"));
            assert!(group["name"] == "" || group["name"] == found.name, "{name}");
            if found.dimension > 0 {
                assert_near(found.measure, group["measure"].as_f64().unwrap(), tolerance);
            }
        }
        assert!(mesh.notes.iter().all(|note| !note.contains("Nothing can be solved")), "{name}: {:?}", mesh.notes);
    }
}

#[test]
fn a_mesh_reads_the_same_however_it_is_saved() {
    let wide: Vec<u8> = SQUARE.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in
        [SQUARE.into(), SQUARE.replace('\n', "\r\n\r\n").into(), format!("\u{feff}My mesh\n{SQUARE}").into(), wide]
    {
        let mesh = MeshReport::read(&bytes[..]).unwrap();
        assert_eq!((mesh.nodes, mesh.cells, mesh.measure), (5, 4, 1.0));
        assert_eq!((&mesh.groups[0].name[..], mesh.groups[0].measure), ("left side", 1.0));
        assert_eq!(mesh.notes, ["Reoriented 1 cell."]);
        assert_near(mesh.worst_quality, 0.75f64.sqrt(), 1e-12);
    }
}

#[test]
fn faults_of_a_mesh_are_named_with_their_place() {
    for (mesh, settings, words) in [
        (SQUARE.to_owned(), &["boundary.left.type=outflow"][..], "no boundary `left`. Its boundaries are `left side`"),
        (SQUARE.to_owned(), &["mesh.region=water"], "Its regions are `fluid`"),
        (SQUARE.to_owned(), &["initial.velocity=[0, 0, 0]"], "the mesh is 2D"),
        (SQUARE.to_owned(), &["mesh.boundaries.top='y > 2'"], "no face"),
        (SQUARE.to_owned(), &["mesh.refine=12"], "past the limit"),
        (SQUARE.to_owned(), &["boundary.1={type='inflow', flow_rate=1}"], "net flow of 1, and nothing is open"),
        (SQUARE.to_owned(), &["probe=[{name='a', at=[2, 2]}]"], "outside the fluid"),
        (SQUARE.replace("9 0.5 0.5", "9 0.5 -0.2"), &[], "cell 11 near (0.5, -0.06667) is inverted"),
        (SQUARE.replace("9 0.5 0.5", "9 0.5 0"), &[], "cell 11 near (0.5, 0) is flat"),
        (SQUARE.replace("9 0.5 0.5 0", "9 0.5 0.5 1"), &[], "a surface of 4 triangles"),
        (SQUARE.replace("1 2 3 9", "1 2 3 8"), &[], "line 21: element 12 has node 8"),
        (SQUARE.replace("0.5 0.5", "0,5 0,5"), &[], "line 15: expected a coordinate, found `0,5`"),
        (SQUARE.replace("1 1 4 1", "1 1 4 9"), &["boundary.1.type=slip"], "lies inside the mesh"),
        (SQUARE.replace("2.2 0", "4.0 0"), &[], "-format msh41"),
        (SQUARE[..SQUARE.len() - 20].to_owned(), &[], "incomplete"),
    ] {
        let message = fault_of(&mesh, settings);
        assert!(message.contains(words), "{words}: {message}");
    }
}

#[test]
fn a_result_is_a_mesh_and_refinement_keeps_curved_cells() {
    let pipe = "kind = 'mesh-flow'\nmesh = { generator = 'pipe', cells = [2, 2] }\nfluid.viscosity = 1\nsteady = {}";
    let [coarse, fine] = [0, 1].map(|times| {
        let solved = run(pipe, &[&format!("mesh.refine={times}")]).converged();
        let mesh = MeshReport::read(&solved.file("fields.vtu")[..]).unwrap();
        assert_near(mesh.measure, solved.get("volume"), 1e-12);
        mesh
    });
    assert_near(coarse.measure, std::f64::consts::PI, 5e-4);
    assert_near(fine.measure, coarse.measure, 1e-12);
    assert!(fine.straight_measure > 0.98 * fine.measure && coarse.straight_measure < 0.96 * fine.measure);
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn a_damaged_file_never_panics(edits in prop::collection::vec((0..SQUARE.len(), prop::sample::select(&b"0123459-. \n$e"[..])), 1..4)) {
        let mut bytes = SQUARE.as_bytes().to_vec();
        edits.into_iter().for_each(|(place, byte)| bytes[place] = byte);
        prop_assert!(MeshReport::read(&bytes[..]).map_or_else(|fault| !fault.message.is_empty(), |mesh| mesh.cells <= 5));
    }
}
