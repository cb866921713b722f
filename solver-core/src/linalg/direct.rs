//! Sparse direct solves through faer: A = L Lᵀ where that exists, otherwise P A Q = L U.
//!
//! faer stores by columns, so it sees our rows as the transpose, and the LU solve transposes back.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::sparse::linalg::LuError;
use faer::sparse::linalg::cholesky::{LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky};
use faer::sparse::linalg::lu::{LuRef, NumericLu, SymbolicLu, factorize_symbolic_lu};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

use super::assemble::{from_unordered_rows, transpose};
use super::csr::Csr;
use super::precond::Preconditioner;
use super::properties::Properties;
use super::vector;
use crate::base::monitor::Monitor;
use crate::base::stop::{Failure, StopReason};
use crate::base::units::format_bytes;

/// faer's sums depend on how it splits the work, so the split must not follow the pool's size.
pub(super) const SPLIT: usize = 4;

/// The memory of LU factors, and of those for least squares, in units of a Cholesky factor with the same pattern.
pub(super) const LU_OVER_CHOLESKY: f64 = 8.0;
pub(super) const LEAST_SQUARES_OVER_CHOLESKY: f64 = 50.0;
/// The memory that counts as free when the monitor does not tell.
const ASSUMED_ROOM: u64 = 2 << 30;

type Transposed<'a> = SparseColMatRef<'a, u32, f64>;

pub(crate) struct Factorisation {
    factors: Factors,
    scratch: MemBuffer,
}

enum Factors {
    Cholesky(Box<SymbolicCholesky<u32>>, Vec<f64>),
    Lu(Box<(SymbolicLu<u32>, NumericLu<u32, f64>)>),
}

impl Factorisation {
    pub fn new(matrix: &Csr<f64>, properties: &Properties, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let size = matrix.rows();
        if let Some(row) = (0..size).find(|&row| matrix.row(row).all(|(_, a)| a == 0.0)) {
            return Err(singular(&format!("row {} has no nonzero entry", row + 1)));
        }
        if matrix.stored() > i32::MAX as usize {
            return Err(no_room(()));
        }
        let pattern = SymbolicSparseColMatRef::new_checked(size, size, &matrix.starts, None, &matrix.columns);
        let transposed = Transposed::new(pattern, &matrix.values);
        if properties.may_be_definite()
            && size > 0
            && matrix.get(0, 0) > 0.0
            && let Some(factorisation) = Self::cholesky(transposed)?
        {
            monitor.info("Factorised by sparse Cholesky.");
            return Ok(factorisation);
        }
        monitor.poll()?;
        let mut factorisation = Self::lu(transposed)?;
        // faer reports only structural singularity. A zero pivot shows in the first solve.
        let mut probe = vec![0.0; size];
        factorisation.apply(&vec![vector::max_abs(&matrix.values); size], &mut probe);
        if !probe.iter().all(|x| x.is_finite()) {
            return Err(singular("the factorisation met a zero pivot"));
        }
        monitor.info("Factorised by sparse LU.");
        Ok(factorisation)
    }

    /// `None` if the matrix is not positive definite.
    fn cholesky(matrix: Transposed) -> Result<Option<Self>, Failure> {
        let par = Par::rayon(SPLIT);
        let symbolic =
            factorize_symbolic_cholesky(matrix.symbolic(), Side::Lower, SymmetricOrdering::Amd, Default::default())
                .map_err(no_room)?;
        let mut values = Vec::new();
        values.try_reserve_exact(symbolic.len_val()).map_err(no_room)?;
        values.resize(symbolic.len_val(), 0.0);
        let mut work = buffer(symbolic.factorize_numeric_llt_scratch::<f64>(par, Default::default()))?;
        let stack = MemStack::new(&mut work);
        if symbolic
            .factorize_numeric_llt(&mut values, matrix, Side::Lower, Default::default(), par, stack, Default::default())
            .is_err()
        {
            return Ok(None);
        }
        let scratch = buffer(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq))?;
        Ok(Some(Self { factors: Factors::Cholesky(Box::new(symbolic), values), scratch }))
    }

    fn lu(matrix: Transposed) -> Result<Self, Failure> {
        let par = Par::rayon(SPLIT);
        let symbolic = factorize_symbolic_lu(matrix.symbolic(), Default::default()).map_err(no_room)?;
        let mut numeric = NumericLu::new();
        let mut work = buffer(symbolic.factorize_numeric_lu_scratch::<f64>(par, Default::default()))?;
        match symbolic.factorize_numeric_lu(&mut numeric, matrix, par, MemStack::new(&mut work), Default::default()) {
            Ok(_) => {}
            Err(LuError::SymbolicSingular { .. }) => {
                return Err(singular("its pattern leaves an unknown without an equation"));
            }
            Err(LuError::Generic(error)) => return Err(no_room(error)),
        }
        let scratch = buffer(symbolic.solve_transpose_in_place_scratch::<f64>(1, Par::Seq))?;
        Ok(Self { factors: Factors::Lu(Box::new((symbolic, numeric))), scratch })
    }
}

impl Preconditioner for Factorisation {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        vector::copy(z, r);
        let column = MatMut::from_column_major_slice_mut(z, r.len(), 1);
        let stack = MemStack::new(&mut self.scratch);
        match &self.factors {
            Factors::Cholesky(symbolic, values) => {
                LltRef::new(symbolic, values).solve_in_place_with_conj(Conj::No, column, Par::Seq, stack);
            }
            Factors::Lu(lu) => {
                LuRef::new_unchecked(&lu.0, &lu.1).solve_transpose_in_place_with_conj(
                    Conj::No,
                    column,
                    Par::Seq,
                    stack,
                );
            }
        }
    }
}

/// Whether a symmetric matrix has a Cholesky factor.
pub(crate) fn is_definite(matrix: &Csr<f64>) -> Result<bool, Failure> {
    let pattern =
        SymbolicSparseColMatRef::new_checked(matrix.rows(), matrix.rows(), &matrix.starts, None, &matrix.columns);
    Ok(Factorisation::cholesky(Transposed::new(pattern, &matrix.values))?.is_some())
}

/// The size of the Cholesky factor for the pattern of A + Aᵀ.
pub(super) fn cholesky_bytes(matrix: &Csr<f64>) -> Result<f64, Failure> {
    let (size, transposed) = (matrix.rows(), transpose(matrix));
    let both = from_unordered_rows((size, size), |i| matrix.row(i).chain(transposed.row(i)).chain([(i, 1.0)]))?;
    if both.stored() > i32::MAX as usize {
        return Ok(f64::INFINITY);
    }
    let pattern = SymbolicSparseColMatRef::new_checked(size, size, &both.starts, None, &both.columns);
    let symbolic = factorize_symbolic_cholesky(pattern, Side::Lower, SymmetricOrdering::Amd, Default::default());
    Ok(symbolic.map_or(f64::INFINITY, |symbolic| 8.0 * symbolic.len_val() as f64))
}

pub(crate) fn require_room(bytes: f64, monitor: &dyn Monitor) -> Result<(), Failure> {
    let room = monitor.spare_memory().unwrap_or(ASSUMED_ROOM);
    if bytes <= room as f64 {
        return Ok(());
    }
    let needed = if bytes.is_finite() {
        format!("about {}", format_bytes(bytes as u64))
    } else {
        "more than can be counted".to_owned()
    };
    Err(Failure::new(
        StopReason::OutOfMemory,
        format!("Its factors would take {needed}, with {} to spare.", format_bytes(room)),
    ))
}

fn buffer(requirement: StackReq) -> Result<MemBuffer, Failure> {
    MemBuffer::try_new(requirement).map_err(no_room)
}

fn no_room<E>(_: E) -> Failure {
    Failure::new(StopReason::OutOfMemory, "The factors of this matrix do not fit in memory. Use an iterative method.")
}

fn singular(sign: &str) -> Failure {
    Failure::breakdown(format!(
        "The matrix is singular: {sign}. If b is in its range, the preconditioner least_squares finds a solution."
    ))
}
