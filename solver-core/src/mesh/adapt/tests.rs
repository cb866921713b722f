use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::hessian::Hessian;
use super::metric::Metric;
use super::quality::{fitness, shape_and_size};
use super::remesh::{Operations, Remeshed, remesh};
use super::tensor::{self, Spectrum, Tensor};
use super::triangulation::{Triangulation, present};
use crate::base::formula::Point;
use crate::base::point::{self, IDENTITY, ORIGIN, apply, minus};
use crate::mesh::facets::Facets;
use crate::mesh::simplex::{self, Simplex};
use crate::mesh::{Corners, Group, Mesh, corners_of};

fn unit_box(counts: &[usize]) -> Mesh {
    Mesh::of_box(counts, ORIGIN, [1.0; 3])
}

fn remeshed(old: &Triangulation, field: &dyn Fn(Point) -> Tensor, cells: usize, slabs: usize) -> Remeshed {
    let tensors: Vec<Tensor> = old.points.iter().map(|&place| field(place)).collect();
    remesh(&Metric::of_tensors(old, &tensors, cells), slabs, &()).unwrap()
}

/// The measure of each region, of the faces between each pair of them and the outside, and of each group.
/// It fails for a mesh that does not conform, and finds the faces without the remesher's marks.
fn measures(mesh: &Triangulation) -> BTreeMap<String, f64> {
    let plain = Mesh::generated(mesh.dimension, mesh.points.clone(), mesh.cells.clone());
    let (facets, mut sums) = (Facets::of(&plain), BTreeMap::new());
    assert_eq!(facets.flaw(&plain), None);
    let mut add = |key: String, corners: Corners| {
        let dimension = present(corners).count() - 1;
        *sums.entry(key).or_default() += Simplex::new(dimension, false, |k| mesh.points[corners[k] as usize]).measure();
    };
    for (&corners, &region) in mesh.cells.iter().zip(&mesh.regions) {
        add(format!("region {region}"), corners);
        for side in (0..=mesh.dimension).map(|opposite| super::triangulation::side_of(corners, opposite)) {
            let regions: Vec<u32> = facets.with(side).iter().map(|side| mesh.regions[side.1.cell as usize]).collect();
            if regions != [region; 2] {
                add(format!("{region} between {:?}", [regions.iter().min(), regions.iter().max()]), side);
            }
        }
    }
    for mark in &mesh.marks {
        assert!(mesh.cells_with(mark.corners).count() > 0, "a mark is no part of a cell");
        mesh.pieces[mark.piece as usize].groups.iter().for_each(|group| add(format!("group {group}"), mark.corners));
    }
    assert!((0..mesh.points.len()).all(|point| mesh.around.at(point).count() > 0));
    sums
}

#[track_caller]
fn assert_same_geometry(old: &Triangulation, new: &Triangulation) {
    let (before, after) = (measures(old), measures(new));
    assert!(before.keys().eq(after.keys()), "{before:?} {after:?}");
    for (key, measure) in before {
        assert!((after[&key] / measure - 1.0).abs() < 1e-12, "{key}: {measure} became {}", after[&key]);
    }
}

#[test]
fn a_regular_cell_of_the_wanted_size_has_quality_one_in_any_metric() {
    let (third, height) = (12f64.sqrt().recip(), (2.0f64 / 3.0).sqrt());
    let regular = [ORIGIN, [1.0, 0.0, 0.0], [0.5, 3.0 * third, 0.0], [0.5, third, height]];
    let skew = [[2.0, 0.7, -0.4], [0.1, 0.5, 0.3], [-1.0, 0.2, 9.0]];
    let flat = [[2.0, 0.7, 0.0], [0.1, 0.5, 0.0], IDENTITY[2]];
    for (dimension, map) in [(3, IDENTITY), (3, skew), (2, IDENTITY), (2, flat)] {
        let root = Spectrum::of(&map.map(|row| apply(&map, row))).map(|value| value.sqrt().recip());
        for (edge, expected) in [(1.0, 1.0), (2.0, 0.421875), (0.5, 0.421875)] {
            let (shape, size) = shape_and_size(dimension, &root, |k| apply(&map, point::times(edge, regular[k])));
            assert!((shape * fitness(size) - expected).abs() < 1e-12, "{dimension} {edge}: {shape} {size}");
        }
    }
}

#[test]
fn the_hessian_of_a_quadratic_is_recovered_at_all_points() {
    let full = [[2.0, -1.0, 0.5], [-1.0, -3.0, 4.0], [0.5, 4.0, 1.0]];
    let flat = [[2.0, -1.0, 0.0], [-1.0, -3.0, 0.0], ORIGIN];
    for (counts, exact) in [(&[5, 5, 5][..], full), (&[7, 4], flat)] {
        let mesh = Triangulation::of(&unit_box(counts));
        let u: Vec<f64> = mesh.points.iter().map(|&x| 0.5 * tensor::along(&exact, x)).collect();
        for recovered in Hessian::recover(&mesh, &u).unwrap().tensors {
            assert!(tensor::plus(&recovered, -1.0, &exact).as_flattened().iter().all(|error| error.abs() < 1e-9));
        }
    }
}

#[test]
fn the_exponential_and_the_intersection_agree_with_eigenvalues() {
    let a = [[3.0, -2.0, 1.0], [-2.0, 0.5, 2.5], [1.0, 2.5, -4.0]];
    let (exact, series) = (Spectrum::of(&a).map(f64::exp), tensor::exponential(&a, 3));
    let relative = Spectrum::of(&tensor::inverse(&exact).map(|row| apply(&series, row))).values;
    assert!(relative.iter().all(|ratio| (ratio - 1.0).abs() < 1e-5), "{relative:?}");

    let axes = Spectrum::of(&a).vectors;
    let with = |values| Spectrum { values, vectors: axes }.map(|value| value);
    let both = tensor::intersection(&with([1.0, 50.0, 3.0]), &with([9.0, 2.0, 3.0]));
    assert!(tensor::plus(&both, -1.0, &with([9.0, 50.0, 3.0])).as_flattened().iter().all(|error| error.abs() < 1e-11));
}

#[test]
fn six_tetrahedra_become_uniform_in_a_constant_metric() {
    let cube = Triangulation::of(&unit_box(&[1, 1, 1]));
    for (stretch, slabs) in [(1.0, 1), (100.0, 1), (1.0, 4), (100.0, 4)] {
        let new = remeshed(&cube, &|_| [IDENTITY[0], IDENTITY[1], [0.0, 0.0, stretch]], 3000, slabs);
        let (mesh, sums) = (&new.mesh, measures(&new.mesh));
        assert!((sums["region 0"] - 1.0).abs() < 1e-12 && (sums["0 between [Some(0), Some(0)]"] - 6.0).abs() < 1e-12);
        assert_same_geometry(&cube, mesh);
        assert!(new.worst_quality >= 0.1, "{}", new.worst_quality);
        assert!((2100..=6000).contains(&mesh.cells.len()), "{}", mesh.cells.len());

        let edges =
            mesh.cells.iter().flat_map(|cell| simplex::edges(3).iter().map(|edge| edge.map(|k| cell[k] as usize)));
        let [x, _, z] = point::weighted(edges.map(|[a, b]| (1.0, minus(mesh.points[a], mesh.points[b]).map(f64::abs))));
        assert!((0.5..2.0).contains(&(x / z / stretch.sqrt())), "{}", x / z);
    }
}

#[test]
fn a_fine_mesh_coarsens_and_all_five_operations_take_part() {
    let cube = Triangulation::of(&unit_box(&[12, 12, 12]));
    let thin = tensor::plus(&IDENTITY, 100.0, &tensor::outer([1.0, -2.0, 0.5], [1.0, -2.0, 0.5]));
    let mut all = Operations::default();
    for (metric, cells) in [(IDENTITY, 300), (thin, 3000)] {
        let new = remeshed(&cube, &|_| metric, cells, 2);
        assert_same_geometry(&cube, &new.mesh);
        assert!((0.8..1.25).contains(&(new.mesh.cells.len() as f64 / cells as f64)), "{}", new.mesh.cells.len());
        all += new.operations;
    }
    assert!([all.splits, all.collapses, all.face_swaps, all.edge_swaps, all.moves].iter().all(|&count| count > 0));
}

/// A box of 4 cells a side with an inclusion in one corner, a hole, a named line through both regions and a named point.
fn composite(dimension: usize) -> Mesh {
    let mut mesh = unit_box(&[4; 3][..dimension]);
    let centres: Vec<Point> = mesh.cells.iter().map(|cell| mesh.shape(cell).centroid()).collect();
    for (cell, centre) in mesh.cells.iter_mut().zip(&centres) {
        cell.membership = u32::from(centre.iter().all(|&x| x < 0.5));
    }
    let mut is_solid = centres.iter().map(|centre| !centre[..2].iter().all(|x| (0.5..0.75).contains(x)));
    mesh.cells.retain(|_| is_solid.next().unwrap());
    let first = if dimension == 2 { 5 } else { 30 };
    let line = (first..first + 3).map(|point| corners_of(&[point, point + 1])).collect();
    for (dimension, members) in [(1, line), (0, vec![corners_of(&[16])])] {
        mesh.groups.push(Group { dimension, tag: 99, name: String::new(), members });
    }
    mesh
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn random_metrics_leave_the_geometry_and_its_groups_as_they_are(
        shape in 0..6usize,
        skew in prop::array::uniform3(prop::array::uniform3(-0.25..0.25)),
        waves in prop::array::uniform4((prop::array::uniform3(-1.0..1.0), prop::array::uniform3(-6.0..6.0), -4.0..4.0f64)),
        cells in 100..1000usize,
        slabs in 1..5usize,
    ) {
        let dimension = 2 + usize::from(shape >= 2);
        let mut given = if shape == 5 { Mesh::of_pipe([2, 3], 0.5, 1.0) } else { composite(dimension) };
        let bend = if shape % 3 == 1 { 0.15 } else { 0.0 };
        for place in &mut given.points {
            *place = point::plus(*place, 1.0, apply(&skew, *place));
            place[1] += bend * (3.0 * place[0]).sin();
            place[dimension..].fill(0.0);
        }
        let field = |place: Point| {
            let logarithm = waves.iter().fold(tensor::ZERO, |sum, &(mut axis, wave, strength)| {
                axis[dimension..].fill(0.0);
                tensor::plus(&sum, strength * point::dot(wave, place).cos(), &tensor::outer(axis, axis))
            });
            Spectrum::of(&logarithm).map(f64::exp)
        };
        let old = Triangulation::of(&given);
        let first = remeshed(&old, &field, cells, slabs);
        assert_same_geometry(&old, &first.mesh);
        let linear = |mesh: &Triangulation| mesh.points.iter().map(|&[x, y, z]| x - 2.0 * y + 3.0 * z).collect::<Vec<_>>();
        let moved = first.transfer(&old, &linear(&old));
        prop_assert!(moved.iter().zip(linear(&first.mesh)).all(|(moved, exact)| (moved - exact).abs() < 1e-10));
        assert_same_geometry(&old, &remeshed(&first.mesh, &|place| tensor::inverse(&field(place)), cells / 2, slabs).mesh);
    }
}
