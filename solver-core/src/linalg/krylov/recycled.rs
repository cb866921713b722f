//! Directions that are kept from one right-hand side to the next (Garbey and Vassilevski 2001, section 4.2).
//!
//! ```text
//! q_k = A p_k,   q_j·q_k = δ_jk,   x = Σ (b·q_k) p_k   minimises |b - A x| over their span
//! ```
//! They are either all of GCR's directions, as in the paper, or one correction for each solve (Fischer 1998).

use crate::linalg::operator::Operator;
use crate::linalg::precond::Preconditioner;
use crate::linalg::vector;

/// A direction that shrinks to this share when it is made orthogonal would bring only its rounding errors.
const DEPENDENT: f64 = 1e-9;

/// Its storage has a fixed shape, so that it can be part of a checkpoint.
pub(crate) struct Recycled {
    /// p and then q, for each direction that there is room for.
    pairs: Vec<f64>,
    size: usize,
    count: f64,
}

impl Recycled {
    pub fn new(size: usize, capacity: usize) -> Self {
        Self { pairs: vec![0.0; 2 * size * capacity], size, count: 0.0 }
    }

    pub fn state(&mut self) -> [&mut [f64]; 2] {
        [&mut self.pairs, std::slice::from_mut(&mut self.count)]
    }

    pub fn room(&self) -> usize {
        self.pairs.len() / (2 * self.size) - self.count as usize
    }

    pub fn forget(&mut self) {
        self.count = 0.0;
    }

    /// x = the best solution that the directions from the one numbered `first` on can give.
    pub fn project(&self, first: usize, b: &[f64], x: &mut [f64]) {
        vector::fill(x, 0.0);
        for pair in self.pairs.chunks_exact(2 * self.size).take(self.count as usize).skip(first) {
            let (p, q) = pair.split_at(self.size);
            vector::add_scaled(x, vector::dot(b, q), p);
        }
    }

    /// Adds a direction, for which there must be room, unless it brings nothing new.
    pub fn add(&mut self, operator: &dyn Operator, direction: &[f64]) {
        let (kept, rest) = self.pairs.split_at_mut(2 * self.size * self.count as usize);
        let new = &mut rest[..2 * self.size];
        let (p, q) = new.split_at_mut(self.size);
        vector::copy(p, direction);
        operator.apply(p, q);
        let before = vector::norm(q);
        for old in kept.chunks_exact(2 * self.size) {
            let overlap = vector::dot(&new[self.size..], &old[self.size..]);
            vector::add_scaled(new, -overlap, old);
        }
        let length = vector::norm(&new[self.size..]);
        if length > DEPENDENT * before {
            vector::transform(new, |entry| entry / length);
            self.count += 1.0;
        }
    }
}

/// Makes the stationary iteration GCR with directions that are orthogonal to all kept ones, and are kept too.
pub(crate) struct Keeping<'a> {
    pub recycled: &'a mut Recycled,
    pub operator: &'a dyn Operator,
    pub preconditioner: &'a mut dyn Preconditioner,
}

impl Preconditioner for Keeping<'_> {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        if self.recycled.room() == 0 {
            self.recycled.forget();
        }
        let known = self.recycled.count;
        self.preconditioner.apply(r, z);
        self.recycled.add(self.operator, z);
        if self.recycled.count == known {
            // Rounding has brought back part of what the kept directions had removed.
            self.recycled.forget();
            self.recycled.add(self.operator, z);
        }
        self.recycled.project((self.recycled.count as usize).saturating_sub(1), r, z);
    }
}
