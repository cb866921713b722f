use super::interpolation::Cubic;
use super::staggered::{SLIPPERY, Velocity};
use super::*;
use crate::base::point::{self, dot};
use crate::linalg::vector::pseudorandom;

/// The rows of the gradient of a linear velocity.
const SLOPES: [Point; 3] = [[0.3, -1.1, 0.7], [0.9, 0.5, -0.4], [-0.6, 0.2, 1.3]];

/// Refined around scattered points, in boxes that the roots do not fit.
fn random_trees(is_periodic: bool) -> impl Iterator<Item = Octree> {
    [(3, [32, 24, 26]), (2, [96, 70, 1])].into_iter().map(move |(dimensions, cells)| {
        let is_periodic = [is_periodic, is_periodic, false];
        let mut plan = Plan::new(Extent { dimensions, cells, is_periodic, is_mirror: Default::default(), top: 3 });
        for seed in 0..12 {
            plan.require([0, 1, 2].map(|axis| (pseudorandom(3 * seed + axis) * f64::from(cells[axis])) as i32), 0);
        }
        Octree::new(plan, &|_| true)
    })
}

fn on_faces(tree: &Octree, velocity: impl Fn(usize, Point) -> f64) -> Vec<f64> {
    tree.faces.all.iter().map(|&face| velocity(face.axis(), tree.face_centre(face))).collect()
}

fn is_inside(tree: &Octree, cell: usize) -> bool {
    tree.sides().all(|(axis, side)| tree.neighbours[cell][axis][side] != NONE)
}

#[test]
fn leaves_fill_the_box_and_differ_by_one_level_where_they_touch() {
    for tree in random_trees(false).chain(random_trees(true)) {
        let whole: i32 = tree.extent.cells.iter().product();
        assert_eq!((0..tree.cells.len()).map(|cell| tree.volume(cell)).sum::<f64>(), f64::from(whole));
        assert!((0..=2).all(|level| tree.cells.iter().any(|cell| cell.level == level)));
        for &cell in &tree.cells {
            assert!(Cell::unpacked(cell.packed()) == cell);
            let around = indices(cell.corner.map(|along| along - 1), cell.corner.map(|along| along + cell.size()));
            let mut others = around.map(|index| tree.locate(index)).filter(|&other| other != NONE);
            assert!(others.all(|other| tree.level(other).abs_diff(cell.level) <= 1));
        }
    }
}

#[test]
fn the_operators_are_exact_for_linear_fields() {
    for tree in random_trees(false) {
        let (dimensions, velocity) = (tree.extent.dimensions, on_faces(&tree, |axis, point| dot(SLOPES[axis], point)));
        let (field, trace) =
            (Velocity::new(&tree, &velocity), (0..dimensions).map(|axis| SLOPES[axis][axis]).sum::<f64>());
        for (number, face) in tree.faces.all.iter().enumerate().filter(|pair| pair.1.is_inner()) {
            let mut slope = 0.0;
            tree.gradient(number, |cell, weight| slope += weight * dot(SLOPES[0], tree.centre(cell)));
            assert!((slope - SLOPES[0][face.axis()]).abs() < 1e-12);
            if face.cells.iter().all(|&cell| is_inside(&tree, cell as usize)) {
                assert!(field.laplacian(number, SLIPPERY).abs() < 1e-12);
            }
        }
        for (number, cell) in tree.cells.iter().enumerate() {
            let mut outflow = 0.0;
            tree.outflow(number, |face, area| outflow += area * velocity[face]);
            assert!((outflow / tree.volume(number) - trace).abs() < 1e-12);
            let shares = point::padded(&[0, 1, 2].map(|axis| pseudorandom(3 * number + axis))[..dimensions]);
            let point = point::plus(cell.corner.map(f64::from), cell.width(), shares);
            for axis in (0..dimensions).filter(|_| is_inside(&tree, number)) {
                assert!(
                    (field.at(axis, &tree.place(point).unwrap(), SLIPPERY) - dot(SLOPES[axis], point)).abs() < 1e-12
                );
            }
        }
    }
}

#[test]
fn the_laplacians_are_symmetric_and_conserve_momentum() {
    for tree in random_trees(true) {
        let [p, q] = [1, 2]
            .map(|seed| (0..tree.cells.len()).map(|cell| pseudorandom(seed * 100_000 + cell)).collect::<Vec<_>>());
        let form = |p: &[f64], q: &[f64]| {
            let mut sum = 0.0;
            for (cell, q) in q.iter().enumerate() {
                tree.outflow(cell, |face, area| {
                    if tree.faces.all[face].is_inner() {
                        tree.gradient(face, |other, weight| sum -= q * area * weight * p[other]);
                    }
                });
            }
            sum
        };
        assert!(form(&p, &p) > 0.0 && (form(&p, &q) - form(&q, &p)).abs() < 1e-12 * form(&p, &p));

        let velocity: Vec<f64> = (0..tree.faces.all.len()).map(pseudorandom).collect();
        let field = Velocity::new(&tree, &velocity);
        let along_x = tree.faces.all.iter().enumerate().filter(|pair| pair.1.axis == 0);
        let forces = along_x
            .map(|(number, &face)| tree.span(face) * tree.extent.area(face.level) * field.laplacian(number, SLIPPERY));
        let (net, gross) = forces.fold((0.0, 0.0), |(net, gross), force| (net + force, gross + force.abs()));
        assert!(f64::abs(net) < 1e-12 * gross);
    }
}

#[test]
fn the_cubic_and_its_gradient_are_exact_for_a_cubic() {
    let extent =
        Extent { dimensions: 3, cells: [6; 3], is_periodic: [false; 3], is_mirror: Default::default(), top: 1 };
    let mut plan = Plan::new(extent);
    extent.roots().for_each(|root| plan.require(root.corner, 0));
    let tree = Octree::new(plan, &|_| true);
    let cubic = |[x, y, z]: Point| x * x * x - 2.0 * y * y * z + x * y * z + z * z * z;
    let values: Vec<f64> = (0..tree.vertices.len()).map(|vertex| cubic(tree.vertices.point(vertex))).collect();
    let point @ [x, y, z] = [2.3, 3.9, 1.4];
    let (value, gradient) = Cubic::new(&tree, &values).with_gradient(&tree.place(point).unwrap());
    let exact = [3.0 * x * x + y * z, (x - 4.0 * y) * z, x * y - 2.0 * y * y + 3.0 * z * z];
    assert!((value - cubic(point)).abs() < 1e-12 && point::length(point::minus(gradient, exact)) < 1e-12);
}
