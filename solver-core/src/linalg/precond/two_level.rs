//! A preconditioner B₁ with a correction in a coarse space (Vassilevski 2004; Tang et al. 2009).
//!
//! ```text
//! B₂ = W (R A W)⁻¹ R,   R = Wᵀ or, for least squares, (A W)ᵀ
//! two_stage        B₁ + B₂ (I - A B₁),   after x += B₂ (b - A x)
//! symmetric        (I - B₂ A) B₁ (I - A B₂) + B₂
//! multiplicative   B₂, B₁ and B₂ in turn, each on the residual of the last
//! additive         B₁ + B₂
//! ```
//! While R r = 0, which its start brings about, the two-stage form equals the symmetric one at
//! half the cost. Under cg it is deflated cg (Saad et al. 2000).

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::Preconditioner;
use crate::base::stop::Failure;
use crate::linalg::assemble::transpose;
use crate::linalg::csr::Csr;
use crate::linalg::operator::Operator;
use crate::linalg::product::product;

/// How the two levels are combined.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Form {
    TwoStage,
    Symmetric,
    Multiplicative,
    Additive,
}

pub(super) struct TwoLevel {
    form: Form,
    first: Box<dyn Preconditioner>,
    coarse: Box<dyn Preconditioner>,
    /// W, R and R A.
    basis: Csr<f64>,
    restriction: Csr<f64>,
    restricted_matrix: Csr<f64>,
    /// A W and room for a residual, in the forms that begin with B₂.
    image: Option<(Csr<f64>, Vec<f64>)>,
    rhs: Vec<f64>,
    solution: Vec<f64>,
}

impl TwoLevel {
    pub fn new(
        matrix: &Csr<f64>,
        first: Box<dyn Preconditioner>,
        basis: Csr<f64>,
        (form, by_least_squares): (Form, bool),
        coarse: impl FnOnce(&Csr<f64>) -> Result<Box<dyn Preconditioner>, Failure>,
    ) -> Result<Self, Failure> {
        let restriction = if by_least_squares { transpose(&product(matrix, &basis)?) } else { transpose(&basis) };
        let restricted_matrix = product(&restriction, matrix)?;
        let coarse = coarse(&product(&restricted_matrix, &basis)?)?;
        let image =
            matches!(form, Form::Symmetric | Form::Multiplicative).then(|| product(matrix, &basis)).transpose()?;
        let (image, size) = (image.map(|image| (image, vec![0.0; matrix.rows()])), basis.column_count);
        Ok(Self {
            form,
            first,
            coarse,
            basis,
            restriction,
            restricted_matrix,
            image,
            rhs: vec![0.0; size],
            solution: vec![0.0; size],
        })
    }

    fn add_coarse_solution(&self, z: &mut [f64]) {
        self.basis.multiply_with(&self.solution, z, |_, z, correction| z + correction);
    }
}

impl Preconditioner for TwoLevel {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        self.restriction.apply(r, &mut self.rhs);
        if let Some((image, residual)) = &mut self.image {
            self.coarse.apply(&self.rhs, &mut self.solution);
            image.residual(r, &self.solution, residual);
            self.first.apply(residual, z);
        } else {
            self.first.apply(r, z);
        }
        if self.form == Form::Multiplicative {
            self.add_coarse_solution(z);
        }
        if self.form != Form::Additive {
            self.restricted_matrix.multiply_with(z, &mut self.rhs, |_, restricted, image| restricted - image);
        }
        self.coarse.apply(&self.rhs, &mut self.solution);
        self.add_coarse_solution(z);
    }

    fn correct_start(&mut self, r: &[f64], z: &mut [f64]) -> bool {
        if self.form == Form::TwoStage {
            self.restriction.apply(r, &mut self.rhs);
            self.coarse.apply(&self.rhs, &mut self.solution);
            self.basis.apply(&self.solution, z);
        }
        self.form == Form::TwoStage
    }

    fn figures(&self) -> Vec<(&'static str, Value)> {
        self.first.figures().into_iter().chain([("coarse_unknowns", self.rhs.len().into())]).collect()
    }
}
