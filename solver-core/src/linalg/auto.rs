//! Turns `auto` into a list of attempts: the fastest method that suits the matrix, then sturdier ones.

use std::fmt;

use super::precond::PreconditionerSettings as Preconditioner;
use super::properties::Properties;
use super::settings::{Method, SolverSettings};
use crate::base::stop::Failure;

/// Up to this size a factorisation takes seconds at most, even for a 3D problem.
const FACTORISABLE_ROWS: usize = 50_000;
const FACTORISABLE_ENTRIES: usize = 3_000_000;

/// Iterations that an attempt gets while a sure one waits behind it, and while only a weaker one does.
const SHORT_PATIENCE: usize = 100;
const PATIENCE: usize = 1000;

/// A method and a preconditioner, neither of them `auto`.
#[derive(Clone)]
pub(crate) struct Attempt {
    pub method: Method,
    pub preconditioner: Preconditioner,
    pub patience: usize,
}

impl fmt::Display for Attempt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.method, &self.preconditioner) {
            (Method::Direct, Preconditioner::Transform) => write!(f, "a direct solve by transforms"),
            (Method::Direct, _) => write!(f, "a direct solve"),
            (method, Preconditioner::None) => write!(f, "{method} without a preconditioner"),
            (method, preconditioner) => write!(f, "{method} with {}", preconditioner.name()),
        }
    }
}

/// The attempts in order; never empty. What the settings name is never replaced.
/// `structured` is the preconditioner that the system's own form suggests.
pub(crate) fn plan(
    settings: &SolverSettings,
    matrix: &Properties,
    structured: Option<Preconditioner>,
) -> Result<Vec<Attempt>, Failure> {
    if let (Method::Cg, Some((i, j))) = (settings.method, matrix.asymmetry) {
        let (i, j) = (i + 1, j + 1);
        return Err(Failure::invalid(format!(
            "cg needs a symmetric matrix, but the entry in row {i}, column {j} differs from the one in row {j}, \
             column {i}. Use gmres or bicgstab, or leave the method to auto."
        )));
    }
    let factorisable = matrix.rows <= FACTORISABLE_ROWS && matrix.stored <= FACTORISABLE_ENTRIES;
    let amg = Preconditioner::Amg(Default::default());
    let mut preconditioners = match &settings.preconditioner {
        Preconditioner::Transform => vec![Preconditioner::Transform],
        _ if settings.method == Method::Direct => vec![Preconditioner::Direct],
        Preconditioner::Auto if matrix.first_zero_diagonal.is_some() => vec![Preconditioner::Direct],
        Preconditioner::Auto if matrix.one_signed_diagonal => vec![amg, Preconditioner::Ilu0],
        // Both signs point to coupled equations, which scalar multigrid seldom suits.
        Preconditioner::Auto => vec![Preconditioner::Ilu0, amg],
        // Twice, so that gmres can take over from cg.
        given => vec![given.clone(), given.clone()],
    };
    if settings.preconditioner == Preconditioner::Auto && factorisable {
        preconditioners.push(Preconditioner::Direct);
    }
    if let (Preconditioner::Auto, Some(structured)) = (&settings.preconditioner, structured) {
        preconditioners.insert(0, structured);
    }
    // cg goes with the first attempt, and with multigrid that `auto` chose.
    let is_for_cg = |index: usize, preconditioner: &Preconditioner| {
        index == 0
            || (settings.preconditioner == Preconditioner::Auto && matches!(preconditioner, Preconditioner::Amg(_)))
    };
    let with_method = |(index, preconditioner): (usize, Preconditioner)| match (settings.method, &preconditioner) {
        (Method::Auto, _) if preconditioner.is_exact() => (Method::Direct, preconditioner),
        (Method::Auto, _) if !preconditioner.suits_cg() => (Method::Richardson, preconditioner),
        (Method::Auto, _) if matrix.may_be_definite() && is_for_cg(index, &preconditioner) => {
            (Method::Cg, preconditioner)
        }
        (Method::Auto, _) => (Method::Gmres, preconditioner),
        (given, _) => (given, preconditioner),
    };
    let mut pairs: Vec<_> = preconditioners.into_iter().enumerate().map(with_method).collect();
    pairs.dedup();

    let last = pairs.len() - 1;
    let ends_in_factorisation = pairs[last].1 == Preconditioner::Direct;
    let attempt = |(index, (method, preconditioner)): (usize, (Method, Preconditioner))| {
        let patience = match method {
            _ if index == last => usize::MAX,
            _ if ends_in_factorisation => SHORT_PATIENCE,
            _ if preconditioner.needs_box() && settings.preconditioner == Preconditioner::Auto => SHORT_PATIENCE,
            // While cg does not break down it is optimal, and the next attempt would be slower.
            Method::Cg => usize::MAX,
            _ => PATIENCE,
        };
        Attempt { method, preconditioner, patience }
    };
    Ok(pairs.into_iter().enumerate().map(attempt).collect())
}
