use std::collections::HashMap;

use super::contour::Contour;
use super::redistance::Redistancing;
use super::*;
use crate::discretize::octree::plan::Plan;
use crate::discretize::octree::{Extent, NONE, indices};
use crate::linalg::vector::pseudorandom;

/// An eighth of a sphere of radius 0.314 in the unit cube, with this many cells across the cube.
fn around_sphere(cells: i32) -> (Octree, f64) {
    let (is_mirror, radius) = ([[true, false]; 3], 0.314 * f64::from(cells));
    let mut plan =
        Plan::new(Extent { dimensions: 3, cells: [cells / 2; 3], is_periodic: [false; 3], is_mirror, top: 3 });
    let is_near = |index: &[i32; 3]| (point::length(index.map(f64::from)) - radius).abs() < 4.5;
    indices([0; 3], [cells / 2 - 1; 3]).filter(is_near).for_each(|index| plan.require(index, 0));
    (Octree::new(plan, &|_| true), radius)
}

fn of_radius(tree: &Octree, level: impl Fn(f64) -> f64) -> Vec<f64> {
    (0..tree.vertices.len()).map(|vertex| level(point::length(tree.vertices.point(vertex)))).collect()
}

/// The errors are those of Table 1 of Nikitin, Olshanskii, Terekhov and Vassilevski.
#[test]
fn redistancing_converges_except_by_edges() {
    let errors = [32, 64, 128].map(|cells| {
        let (tree, radius) = around_sphere(cells);
        let (given, exact) =
            (of_radius(&tree, |r| (r * r - radius * radius) / (2.0 * radius)), of_radius(&tree, |r| r - radius));
        let corners: Vec<u32> =
            cut_cells(&tree, &given).iter().flat_map(|&cell| tree.vertices.corners[cell as usize]).collect();
        let largest = |value: &dyn Fn(usize) -> f64| {
            corners.iter().map(|&vertex| value(vertex as usize).abs()).fold(0.0, f64::max)
        };
        [Redistancing::Edges, Redistancing::Triangles, Redistancing::Trilinear, Redistancing::Cubic].map(|method| {
            let found = method.apply(&tree, &given);
            assert!(found.iter().zip(&exact).all(|(found, exact)| (found - exact).abs() < 0.5 + 0.2 * exact.abs()));
            largest(&|vertex| found[vertex] - exact[vertex]) / largest(&|vertex| exact[vertex])
        })
    });
    for (level, [by_triangles, by_trilinear]) in
        [[5.1e-2, 5.0e-2], [2.7e-2, 2.5e-2], [1.5e-2, 1.3e-2]].into_iter().enumerate()
    {
        let [edges, triangles, trilinear, cubic] = errors[level];
        assert!(
            edges > 0.1 && triangles < 1.5 * by_triangles && trilinear < 1.5 * by_trilinear && cubic < 1e-4,
            "{errors:?}"
        );
        assert!(
            level == 0 || (1..3).all(|method| errors[level - 1][method] > 1.6 * errors[level][method]),
            "{errors:?}"
        );
    }
}

#[test]
fn curvature_and_volume_are_of_second_order() {
    for (cells, allowed) in [(32, 0.01), (64, 0.0025)] {
        let (tree, radius) = around_sphere(cells);
        let mut levels = of_radius(&tree, |r| r - radius);
        let normals = normals(&tree, &levels, f64::INFINITY);
        for cell in cut_cells(&tree, &levels) {
            let beside = tree.neighbours[cell as usize].into_iter().flatten().filter(|&other| other != NONE);
            for cell in beside.chain([cell]).map(|cell| cell as usize) {
                assert!(
                    (curvature(&tree, &normals, cell) * point::length(tree.centre(cell)) / 2.0 - 1.0).abs() < allowed
                );
            }
        }
        let exact = std::f64::consts::FRAC_PI_6 * radius.powi(3);
        let [before, _] = correct_volume(&tree, &mut levels, exact);
        assert!((before / exact - 1.0).abs() < allowed && (volume(&tree, &levels) / exact - 1.0).abs() < 1e-6);
    }
}

#[test]
fn a_plane_cuts_off_its_exact_share_of_a_cell() {
    for seed in 0..200 {
        let (normal, offset) =
            ([0, 1, 2].map(|axis| 0.1 + pseudorandom(4 * seed + axis)), 3.0 * pseudorandom(4 * seed + 3));
        let corners =
            std::array::from_fn(|corner| point::dot(normal, [0, 1, 2].map(|axis| bit(corner, axis) as f64)) - offset);
        let cones = (0..8)
            .map(|corner: usize| (-1f64).powi(corner.count_ones() as i32) * f64::max(-corners[corner], 0.0).powi(3));
        assert!((wet_share(&corners) - cones.sum::<f64>() / (6.0 * normal.iter().product::<f64>())).abs() < 1e-11);
    }
}

#[test]
fn the_contour_of_noise_is_closed_and_faces_the_air() {
    let extent =
        Extent { dimensions: 3, cells: [12; 3], is_periodic: [false; 3], is_mirror: Default::default(), top: 1 };
    let mut plan = Plan::new(extent);
    extent.roots().for_each(|root| plan.require(root.corner, 0));
    let tree = Octree::new(plan, &|_| true);
    let level = |(vertex, place): (usize, &[i32; 3])| {
        if place.iter().any(|along| along % 12 == 0) { 1.0 } else { pseudorandom(vertex) - 0.5 }
    };
    let levels: Vec<f64> = tree.vertices.places.iter().enumerate().map(level).collect();
    let (Contour { points, triangles }, mut turns, mut enclosed) = (Contour::of(&tree, &levels), HashMap::new(), 0.0);
    for corners in triangles {
        for (from, to) in (0..3).map(|k| (corners[k], corners[(k + 1) % 3])) {
            *turns.entry((from.min(to), from.max(to))).or_insert(0) += from.cmp(&to) as i32;
        }
        let [a, b, c] = corners.map(|corner| points[corner as usize]);
        enclosed += point::dot(a, point::cross(b, c)) / 6.0;
    }
    assert!(turns.len() > 5000 && turns.values().all(|&sum| sum == 0));
    assert!((enclosed / volume(&tree, &levels) - 1.0).abs() < 0.1, "{enclosed}");
}
