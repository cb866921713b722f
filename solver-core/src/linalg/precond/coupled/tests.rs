use std::array::from_fn;
use std::sync::Arc;

use super::decoupling::{householder, quasi_impes};
use super::ilu::Ilu;
use super::layout::{Aggregates, Site};
use super::lines::LineSor;
use super::supercoarsening::layered_correction;
use crate::linalg::block_csr::{Block, BlockCsr, dot, product};
use crate::linalg::dense::DenseSolver;
use crate::linalg::operator::Operator;
use crate::linalg::precond::Preconditioner;
use crate::linalg::vector::{max_abs, pseudorandom};

fn scattered<const N: usize>(seed: usize) -> Block<N> {
    from_fn(|i| from_fn(|j| pseudorandom(9 * seed + 3 * i + j) - 0.5))
}

fn check_reflections<const N: usize>() {
    for seed in 0..200 {
        let mut block = scattered::<N>(seed);
        // Blocks of cells in which a phase does not move have zeros.
        block[seed % N][seed / N % N] *= f64::from(seed % 5 > 0);
        let (reflections, weights) = (householder(&block), quasi_impes(&block));
        let triangle = product(&reflections, &block);
        for (i, j) in (0..N * N).map(|at| (at / N, at % N)) {
            assert!((dot(&reflections[i], &reflections[j]) - f64::from(i == j)).abs() < 1e-12);
            assert!(j <= i || triangle[i][j].abs() < 1e-12);
        }
        assert!(triangle[0][0] > 0.0);
        assert!((dot(&weights, &reflections[0]) / dot(&weights, &weights).sqrt() - 1.0).abs() < 1e-12);
    }
}

#[test]
fn the_reflections_are_orthogonal_and_leave_a_lower_triangle() {
    check_reflections::<2>();
    check_reflections::<3>();
}

/// A matrix with a dominant diagonal, in which the nodes of each pair are coupled both ways.
fn coupled(nodes: usize, pairs: impl Iterator<Item = (usize, usize)>) -> Arc<BlockCsr<2>> {
    let mut matrix =
        BlockCsr::with_pattern(nodes, pairs.flat_map(|(a, b)| [(a as u32, b as u32), (b as u32, a as u32)]).collect());
    matrix.blocks.iter_mut().enumerate().for_each(|(at, block)| *block = scattered(at));
    for &at in &matrix.diagonals {
        (0..2).for_each(|i| matrix.blocks[at as usize][i][i] += 8.0);
    }
    Arc::new(matrix)
}

fn residual_after(matrix: &BlockCsr<2>, preconditioner: &mut dyn Preconditioner) -> Vec<f64> {
    let b: Vec<f64> = (0..2 * matrix.nodes()).map(pseudorandom).collect();
    let (mut x, mut r) = (b.clone(), b.clone());
    preconditioner.apply(&b, &mut x);
    matrix.residual(&b, &x, &mut r);
    r
}

#[test]
fn lines_and_incomplete_factors_are_exact_where_nothing_fills_in() {
    let sites: Vec<Site> = (0..3000).map(|node| Site::Cell { column: [node / 30, 0], layer: node % 30 }).collect();
    let columns = coupled(3000, (0..3000).filter(|node| node % 30 > 0).map(|node| (node - 1, node)));
    assert!(max_abs(&residual_after(&columns, &mut LineSor::new(&columns, &sites, (1, 1.0)))) < 1e-13);

    // Two chains that meet in a third.
    let tree =
        coupled(30, (1..30).filter(|node| node % 10 > 0).map(|node| (node - 1, node)).chain([(9, 20), (19, 20)]));
    assert!(max_abs(&residual_after(&tree, &mut Ilu::new(&tree, &[10, 10]))) < 1e-13);
}

#[test]
fn the_added_correction_leaves_no_restricted_residual_when_it_is_solved_exactly() {
    let ([nx, ny, nz], node) = ([9, 6, 3], |i: usize, j: usize, k: usize| k + 3 * (i + 9 * j));
    let places = || (0..nx * ny * nz).map(|at| [at / nz % nx, at / nz / nx, at % nz]);
    let sites: Vec<Site> =
        places().map(|[i, j, k]| Site::Cell { column: [i as u32, j as u32], layer: k as u32 }).collect();
    let neighbours = |[i, j, k]: [usize; 3]| {
        [(i + 1 < nx, node(i + 1, j, k)), (j + 1 < ny, node(i, j + 1, k)), (k + 1 < nz, node(i, j, k + 1))]
    };
    let pairs = places()
        .enumerate()
        .flat_map(|(own, place)| neighbours(place).into_iter().filter(|next| next.0).map(move |next| (own, next.1)));
    let matrix = coupled(sites.len(), pairs);

    let mut correction =
        layered_correction(&matrix, &sites, &|coarse, _| Box::new(DenseSolver::new(&coarse.scalar(), 0.0)));
    let (residual, aggregates) =
        (residual_after(&matrix, &mut correction), Aggregates::of_columns(&sites, 4, &|layer| layer));
    let mut sums = vec![0.0; 2 * aggregates.sites.len()];
    residual.iter().enumerate().for_each(|(at, r)| sums[2 * aggregates.of[at / 2] as usize + at % 2] += r);
    assert_eq!(aggregates.sites.len(), 3 * 2 * 3);
    assert!(max_abs(&sums) < 1e-12 && max_abs(&residual) > 0.1);
}
