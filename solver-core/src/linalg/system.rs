//! The two forms in which a solver can be given A.

use std::borrow::Cow;

use super::boxes::BoxOperator;
use super::csr::Csr;
use super::operator::Operator;
use super::precond::{PreconditionerSettings, transform};
use super::properties::Properties;
use super::settings::Method;
use crate::base::stop::Failure;

#[derive(Clone, Copy)]
pub(crate) enum System<'a> {
    Matrix(&'a Csr<f64>),
    Box {
        operator: &'a BoxOperator,
        /// Whether there are enough right-hand sides to pay for the setup of a direct solve.
        solved_often: bool,
    },
}

impl<'a> System<'a> {
    pub fn operator(self) -> &'a dyn Operator {
        match self {
            Self::Matrix(matrix) => matrix,
            Self::Box { operator, .. } => operator,
        }
    }

    /// The stored matrix, which a box assembles for the preconditioners that need one.
    pub fn matrix(self) -> Result<Cow<'a, Csr<f64>>, Failure> {
        match self {
            Self::Matrix(matrix) => Ok(Cow::Borrowed(matrix)),
            Self::Box { operator, .. } => operator.matrix().map(Cow::Owned),
        }
    }

    pub fn properties(self) -> Properties {
        match self {
            Self::Matrix(matrix) => Properties::of(matrix),
            Self::Box { operator, .. } => {
                let rows = operator.size();
                Properties {
                    rows,
                    stored: 7 * rows,
                    asymmetry: None,
                    first_zero_diagonal: None,
                    one_signed_diagonal: true,
                }
            }
        }
    }

    /// What `auto` tries before the preconditioners that know only the matrix.
    pub fn structured_preconditioner(self, method: Method) -> Option<PreconditionerSettings> {
        let Self::Box { operator, solved_often } = self else { return None };
        if (solved_often || method == Method::Direct) && transform::obstacle(operator).is_none() {
            Some(PreconditionerSettings::Transform)
        } else {
            (method != Method::Direct).then(|| PreconditionerSettings::Multigrid(Default::default()))
        }
    }
}
