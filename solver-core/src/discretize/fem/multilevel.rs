//! The V-cycle whose levels are the degrees p, p - 1, ..., 1 on one grid (Davis and Carey 2000, section 4).
//!
//! ```text
//! x += ω D⁻¹ (b - A x),    A_lower = Pᵀ A P,    ω = 1.4 / λ_max(D⁻¹ A)
//! ```
//! Products, residuals and transfers are element by element. Only degree 1 is assembled.

use super::assembled::Assembled;
use super::matrices::{ElementMatrices, clear_fixed};
use super::space::{Space, Transfer};
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;
use crate::linalg::krylov::{Convergence, Goal, Krylov};
use crate::linalg::operator::Operator;
use crate::linalg::precond::Preconditioner;
use crate::linalg::{SolverSettings, vector};

const DAMPING: f64 = 1.4;
const POWER_STEPS: usize = 10;

/// The spaces of the degrees below that of a space, falling, each with the interpolation from it to the one before.
pub(crate) struct LowerDegrees(Vec<(Space, Transfer)>);

impl LowerDegrees {
    pub fn of(space: &Space) -> Self {
        let mut spaces: Vec<(Space, Transfer)> = Vec::new();
        for degree in (1..space.degree).rev() {
            let lower = space.with_degree(degree);
            let transfer = Transfer::new(&lower, spaces.last().map_or(space, |(higher, _)| higher));
            spaces.push((lower, transfer));
        }
        Self(spaces)
    }
}

pub(crate) struct Multilevel<'a> {
    steps: Vec<Step<'a>>,
    bottom: Assembled,
    sweeps: usize,
    pub matrices: ElementMatrices<'a>,
}

/// What leads from one degree to the next lower.
struct Step<'a> {
    /// ω D⁻¹.
    smoother: Vec<f64>,
    work: Vec<f64>,
    transfer: &'a Transfer,
    lower: ElementMatrices<'a>,
    lower_residual: Vec<f64>,
    lower_correction: Vec<f64>,
}

impl<'a> Multilevel<'a> {
    /// `sweeps` are made before each correction and after it. `solver` is that of degree 1.
    pub fn new(
        top: ElementMatrices<'a>,
        degrees: &'a LowerDegrees,
        sweeps: usize,
        solver: &SolverSettings,
        monitor: &dyn Monitor,
    ) -> Result<Self, Failure> {
        let mut steps: Vec<Step> = Vec::new();
        for (space, transfer) in &degrees.0 {
            monitor.poll()?;
            let matrices = steps.last().map_or(&top, |step| &step.lower);
            steps.push(Step {
                smoother: damped_inverse_diagonal(matrices),
                work: vec![0.0; matrices.space.node_count()],
                transfer,
                lower: matrices.restricted(space, transfer),
                lower_residual: vec![0.0; space.node_count()],
                lower_correction: vec![0.0; space.node_count()],
            });
        }
        let bottom = Assembled::new(steps.last().map_or(&top, |step| &step.lower).assemble()?, solver, monitor)?;
        Ok(Self { steps, bottom, sweeps, matrices: top })
    }

    /// Improves x with one cycle for each iteration of `krylov`. b is zero at the fixed nodes.
    pub fn solve(
        &mut self,
        krylov: &mut Krylov,
        b: &[f64],
        x: &mut [f64],
        goal: Goal,
        monitor: &dyn Monitor,
    ) -> Result<Convergence, Failure> {
        let Self { steps, bottom, sweeps, matrices } = self;
        let mut cycle = Cycle { matrices, steps, bottom, sweeps: *sweeps, monitor, failure: None };
        let end = krylov.solve(matrices, &mut cycle, b, x, goal, &mut |_, _| monitor.poll());
        monitor.poll()?;
        cycle.failure.map_or(Ok(end), Err)
    }

    pub fn memory_bytes(cells: [usize; 2], degree: usize) -> f64 {
        let of_degree = |p: usize| ((p + 1).pow(4) + 5 * p * p) as f64;
        let (elements, width) = ((cells[0] * cells[1]) as f64, cells[0].min(cells[1]) as f64);
        // The second part is for the factors of degree 1.
        8.0 * elements * ((1..=degree).map(of_degree).sum::<f64>() + 30.0 * (1.0 + width.log2()))
    }
}

fn damped_inverse_diagonal(matrices: &ElementMatrices) -> Vec<f64> {
    let mut diagonal = matrices.diagonal();
    let mut x: Vec<f64> = (0..diagonal.len()).map(|node| vector::pseudorandom(node) - 0.5).collect();
    let (mut image, mut largest) = (vec![0.0; x.len()], vector::norm(&x));
    for _ in 0..POWER_STEPS {
        matrices.apply(&x, &mut image);
        vector::combine(&mut x, &image, &diagonal, |_, image, entry| image / (entry * largest));
        largest = vector::norm(&x);
    }
    vector::transform(&mut diagonal, |entry| DAMPING / (largest * entry));
    diagonal
}

type SolveBottom<'a> = dyn FnMut(&[f64], &mut [f64]) + 'a;

fn cycle(
    matrices: &ElementMatrices,
    steps: &mut [Step],
    sweeps: usize,
    bottom: &mut SolveBottom,
    b: &[f64],
    x: &mut [f64],
) {
    let Some((step, below)) = steps.split_first_mut() else { return bottom(b, x) };
    let Step { smoother, work, transfer, lower, lower_residual, lower_correction } = step;
    let sweep = |x: &mut [f64], work: &mut [f64]| {
        matrices.residual(b, x, work);
        vector::combine(x, smoother, work, |x, weight, residual| x + weight * residual);
    };
    vector::combine(x, smoother, b, |_, weight, b| weight * b);
    (1..sweeps).for_each(|_| sweep(x, work));
    matrices.residual(b, x, work);
    transfer.restrict(matrices.space, work, lower.space, lower_residual);
    clear_fixed(lower_residual, &lower.fixed);
    cycle(lower, below, sweeps, bottom, lower_residual, lower_correction);
    transfer.interpolate(lower.space, lower_correction, matrices.space, work);
    vector::add_scaled(x, 1.0, work);
    (0..sweeps).for_each(|_| sweep(x, work));
}

struct Cycle<'a, 'b> {
    matrices: &'a ElementMatrices<'b>,
    steps: &'a mut [Step<'b>],
    bottom: &'a mut Assembled,
    sweeps: usize,
    monitor: &'a dyn Monitor,
    /// Why a solve at degree 1 has failed, if one has.
    failure: Option<Failure>,
}

impl Preconditioner for Cycle<'_, '_> {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let mut bottom = |b: &[f64], x: &mut [f64]| {
            if let Err(failure) = self.bottom.solve(b, x, self.monitor) {
                self.failure.get_or_insert(failure);
            }
        };
        cycle(self.matrices, self.steps, self.sweeps, &mut bottom, r, z);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::discretize::fem::element::{Element, STIFFNESS};
    use crate::discretize::fem::space::SIDES;
    use crate::discretize::grid::Grid;
    use crate::linalg::settings::Method;

    /// The references are from an independent implementation.
    #[test]
    fn the_slowest_error_of_poissons_equation_falls_as_it_should() {
        let faces: Vec<f64> = (0..=6).map(f64::from).collect();
        let grid = Grid { dimensions: 2, faces: [faces.clone(), faces, vec![-0.5, 0.5]] };
        for (degree, reference) in (2..).zip([0.08, 0.08, 0.08, 0.12, 0.17]) {
            let space = Space::new(&grid, degree);
            let (degrees, mut fixed) = (LowerDegrees::of(&space), vec![false; space.node_count()]);
            SIDES.into_iter().flat_map(|side| space.nodes_on(side)).for_each(|node| fixed[node] = true);
            let mut x: Vec<f64> = (0..fixed.len()).map(vector::pseudorandom).collect();
            clear_fixed(&mut x, &fixed);
            let matrices = ElementMatrices::new(&space, fixed, &|element, matrix| {
                STIFFNESS.into_iter().for_each(|form| Element::new(&space, element).add(form, 1.0, matrix));
            });
            let mut multilevel = Multilevel::new(matrices, &degrees, 2, &SolverSettings::default(), &()).unwrap();
            let (mut krylov, mut b, mut factor) = (Krylov::new(Method::Richardson, x.len(), 1), x.clone(), 0.0);
            for _ in 0..30 {
                let (mut change, goal) = (vec![0.0; x.len()], Goal { tolerance: 0.0, max_iterations: 1 });
                multilevel.matrices.apply(&x, &mut b);
                factor = multilevel.solve(&mut krylov, &b, &mut change, goal, &()).unwrap().relative_residual;
                vector::add_scaled(&mut x, -1.0, &change);
            }
            assert!((factor - reference).abs() < 0.03, "degree {degree}: {factor}");
        }
    }
}
