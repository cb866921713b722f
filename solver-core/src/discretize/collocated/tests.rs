use super::geometry::Geometry;
use super::gradient::LeastSquares;
use super::transfer::Transfer;
use crate::base::formula::Point;
use crate::base::point::{self, dot};
use crate::linalg::vector::{pseudorandom, range_of};
use crate::mesh::Mesh;
use crate::mesh::facets::Facets;
use crate::mesh::forest::{Forest, Roots, Wishes};

fn shaken(points: &[Point], seed: usize, by: f64) -> Vec<Point> {
    let shake = |(node, at): (usize, &Point)| {
        [0, 1, 2].map(|k| at[k] + if at[k] == 0.0 { 0.0 } else { by * (pseudorandom(seed + 3 * node + k) - 0.5) })
    };
    points.iter().enumerate().map(shake).collect()
}

fn roots(dimension: usize) -> Roots {
    let mesh = Mesh::of_box(&[4, 3, 3][..dimension], [1.0; 3], [1.0; 3]);
    let mut facets: Vec<_> = Facets::of(&mesh).on_boundary().map(|side| side.1).collect();
    facets.sort_unstable();
    let cells = mesh.cells.iter().map(|cell| cell.corners).collect();
    Roots { dimension, points: shaken(&mesh.points, 0, 0.08), cells, facets }
}

fn unrefined(roots: &Roots) -> Forest {
    Forest::grow(roots, &vec![0; roots.cells.len()]).unwrap()
}

/// A share of the cells asks to be cut, and the others to be joined.
fn adapted(roots: &Roots, forest: &Forest, share: f64, most_cells: usize) -> Forest {
    let urgency: Vec<f64> = (0..forest.cell_count()).map(|cell| pseudorandom(cell + forest.faces.len())).collect();
    let need = urgency.iter().map(|&urgency| f64::from(urgency > 1.0 - share)).collect();
    Forest::grow(roots, &forest.adapted_levels(&Wishes { need, urgency, deepest: 3, most_cells })).unwrap()
}

#[test]
fn cells_with_hanging_nodes_are_closed_and_their_faces_sweep_their_change_of_volume() {
    for roots in [2, 3].map(roots) {
        let mut forest = unrefined(&roots);
        for (share, most_cells) in [(0.3, 9999), (0.1, 9999), (0.03, 9999), (1.0, 4000), (0.02, 9999)] {
            let before = forest.cell_count();
            forest = adapted(&roots, &forest, share, most_cells);
            assert!(forest.cell_count() <= most_cells.max(before));
            let [old, new] =
                [roots.points.clone(), shaken(&roots.points, 99, 0.05)].map(|at| Geometry::new(&forest, at));
            let swept = new.swept(&old, &forest);
            for cell in 0..forest.cell_count() {
                let gap = forest.outflow(cell, |face| point::times(new.areas[face], new.normals[face]));
                let [growth] = forest.outflow(cell, |face| [swept[face]]);
                assert!(point::length(gap) < 1e-15 && (growth - new.volumes[cell] + old.volumes[cell]).abs() < 1e-15);
                let level = |cell: usize| forest.leaves[cell].level;
                assert!(forest.neighbours(cell).all(|(_, _, other)| level(other).abs_diff(level(cell)) <= 1));
            }
        }
        assert_eq!(forest.levels().iter().max(), Some(&3));
    }
}

#[test]
fn a_transfer_keeps_sums_and_ranges_and_a_round_trip_restores_mesh_and_values() {
    for roots in [2, 3].map(roots) {
        let coarse = unrefined(&roots);
        let fine = adapted(&roots, &coarse, 1.0 / 3.0, usize::MAX);
        let again = adapted(&roots, &fine, 0.0, usize::MAX);
        assert!(fine.cell_count() > 3 * coarse.cell_count() / 2 && again.levels() == coarse.levels());
        let [of_coarse, of_fine] = [&coarse, &fine].map(|forest| Geometry::new(forest, roots.points.clone()));
        let squares = [LeastSquares::new(&coarse, &of_coarse), LeastSquares::new(&fine, &of_fine)];
        let (down, up) = (Transfer::new(&squares[0], &fine, &of_fine), Transfer::new(&squares[1], &again, &of_coarse));
        let linear = |at: Point| 2.0 + dot(at, [1.0, -2.0, 0.5]);
        let fields: [&dyn Fn(usize, Point) -> f64; 3] =
            [&|cell, _| pseudorandom(cell), &|_, at| f64::from(at[0] + at[1] > 3.0), &|_, at| linear(at)];
        for field in fields {
            let values: Vec<f64> = of_coarse.centres.iter().enumerate().map(|(cell, &at)| field(cell, at)).collect();
            let (moved, (low, high)) = (down.of(&values), range_of(&values));
            assert!((of_fine.integral(|cell| moved[cell]) - of_coarse.integral(|cell| values[cell])).abs() < 1e-13);
            assert!(moved.iter().all(|value| (low..=high).contains(value)));
            assert!(up.of(&moved).iter().zip(&values).all(|(back, value)| (back - value).abs() < 1e-13));
        }
        // Away from the boundary no cell of a linear field is an extreme, so none is limited.
        let moved = down.of(&of_coarse.centres.iter().copied().map(linear).collect::<Vec<_>>());
        let is_inner = |cell: &usize| of_fine.centres[*cell][..roots.dimension].iter().all(|x| (x - 1.5).abs() < 0.2);
        let inner: Vec<usize> =
            (0..fine.cell_count()).filter(is_inner).filter(|&cell| fine.leaves[cell].level == 1).collect();
        assert!(
            !inner.is_empty() && inner.iter().all(|&cell| (moved[cell] - linear(of_fine.centres[cell])).abs() < 1e-13)
        );
    }
}

#[test]
fn levels_that_no_forest_has_are_refused() {
    let roots = roots(2);
    for levels in [vec![0; 23], vec![0; 25], vec![1; 24], [vec![1, 1, 0], vec![0; 24]].concat()] {
        assert!(Forest::grow(&roots, &levels).is_none());
    }
}
