//! The condition number of M⁻¹ A from the coefficients of conjugate gradients (Saad 2003, section 6.7.3).
//!
//! ```text
//! T_kk = 1/α_k + β_k/α_{k-1},   T_{k-1,k}² = β_k/α_{k-1}²
//! ```
//! The extreme eigenvalues of T approach those of M⁻¹ A from within. Bisection finds them by
//! counting the negative pivots of T - λ I.

const MOST_STEPS: usize = 10_000;

/// The (α, β) of each step: of this pass, and of the longest before it.
#[derive(Default)]
pub(super) struct Lanczos {
    present: Vec<(f64, f64)>,
    longest: Vec<(f64, f64)>,
}

impl Lanczos {
    pub fn note(&mut self, number: usize, alpha: f64, beta: f64) {
        if number == 0 {
            if self.present.len() > self.longest.len() {
                std::mem::swap(&mut self.present, &mut self.longest);
            }
            self.present.clear();
        }
        if number < MOST_STEPS {
            self.present.push((alpha.abs(), beta));
        }
    }

    pub fn condition(&self) -> Option<f64> {
        let steps = if self.present.len() > self.longest.len() { &self.present } else { &self.longest };
        // Scaled so that T_00 = 1.
        let first = steps.first()?.0;
        let later = steps.windows(2).map(|pair| {
            let (before, (alpha, beta)) = (first / pair[0].0, pair[1]);
            (first / alpha + beta * before, beta * before * before)
        });
        let rows: Vec<(f64, f64)> = [(1.0, 0.0)].into_iter().chain(later).collect();
        let count_below = |shift: f64| {
            let pivots = rows.iter().scan(1.0, |pivot, (diagonal, square)| {
                *pivot = diagonal - shift - square / *pivot;
                Some(*pivot)
            });
            pivots.filter(|pivot| *pivot < 0.0).count()
        };
        let eigenvalue = |index: usize| {
            let (mut low, mut high) = (1e-30f64, 1e30);
            for _ in 0..60 {
                let middle = (low * high).sqrt();
                *(if count_below(middle) > index { &mut high } else { &mut low }) = middle;
            }
            high
        };
        Some(eigenvalue(rows.len() - 1) / eigenvalue(0))
    }
}
