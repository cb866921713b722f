//! How fast the main loops move memory, on a problem that fits in no cache.
//!
//! Bytes are counted as the STREAM benchmark does (McCalpin 1995): each array once for reading, and once for writing.

use std::time::Instant;

use super::boxes::{BoxOperator, Coefficients, End, Line, Placement, arrange_lines};
use super::operator::Operator;
use super::precond::amg::smoother::Smoother;
use super::vector::pseudorandom;
use crate::base::parallel::generate;
use crate::base::stop::Failure;

const CELLS: usize = 200;
const PASSES: usize = 20;

/// The name of each main loop, with its bytes a second on the current rayon pool.
///
/// This takes some seconds and 1.5 GB. The names are for people, and may change with the loops.
pub fn kernel_bandwidths() -> Result<Vec<(&'static str, f64)>, Failure> {
    let faces: Vec<f64> = (0..=CELLS).map(|face| face as f64).collect();
    let lines = arrange_lines(3, |_| Line::new(&faces, Placement::Cell, [End::Fixed; 2]));
    let constant = BoxOperator::new(lines, Coefficients::Constant { diffusion: [1.0; 3], reaction: 0.0 });
    let size = constant.size();
    let weights = [0, 1, 2].map(|line| generate(constant.face_shape(line).iter().product(), |_| 1.0));
    let weight_bytes: usize = weights.iter().map(|weights| size_of_val(&weights[..])).sum();
    let variable =
        BoxOperator::new(constant.lines.clone(), Coefficients::Variable { weights: weights.into(), reaction: None });
    let matrix = constant.matrix()?;
    let smoother = Smoother::new(&matrix, true);
    let [b, mut x, mut y] = [(); 3].map(|()| generate(size, pseudorandom));

    let rate = |bytes: usize, vectors: usize, kernel: &mut dyn FnMut()| {
        let pass = |_| {
            let started = Instant::now();
            kernel();
            (bytes + 8 * vectors * size) as f64 / started.elapsed().as_secs_f64()
        };
        (0..PASSES).map(pass).fold(0.0, f64::max)
    };
    Ok(vec![
        ("sparse matrix times vector", rate(12 * matrix.stored() + 4 * size, 2, &mut || matrix.apply(&b, &mut y))),
        ("amg, forward sweep and residual", rate(smoother.bytes(), 3, &mut || smoother.forward(&b, &mut x, &mut y))),
        ("amg, backward sweep", rate(smoother.bytes(), 3, &mut || smoother.backward(&b, &x, &mut y))),
        ("multigrid, sweep with constant coefficients", rate(0, 3, &mut || constant.relax(&b, Some(&x), &mut y, 0))),
        (
            "multigrid, sweep with variable coefficients",
            rate(weight_bytes, 3, &mut || variable.relax(&b, Some(&x), &mut y, 0)),
        ),
    ])
}
