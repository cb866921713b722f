//! Algorithm 1 of Vassilevski, Liogky and Salamatova (2021): plain relaxation, with impulses between nodes and triangles.
//!
//! ```text
//! u += λ (f + contact),    j = (gap + 2 λ |f| - d - 2 λ f·n - v·n) n / 2    if d < gap + 2 λ |f| and v·n > 0
//! ```
//! f is the force on the node so far, and v = -λ (f - the force on the triangle's nearest place). The paper's line 24
//! adds the two, so that mirrored leaflets would pass through each other.

use super::balance::Balance;
use crate::base::formula::Point;
use crate::base::point::{self, dot, length};
use crate::base::stop::{Failure, StopReason};
use crate::base::units::counted;
use crate::linalg::vector;

/// The residual may never fall. The shape has settled if it changes by less than this share in so many steps.
const SETTLED: (f64, usize) = (1e-3, 1000);
const STEPS_BETWEEN_WEIGHINGS: usize = 200;
/// λ times the bound on the stiffness.
const STEP: f64 = 1.8;

fn add_impulses(balance: &mut Balance, step: f64) {
    let Balance { contact: Some(contact), structure, forces, u, .. } = balance else { return };
    let mut free = forces.clone();
    structure.supports.project(&mut free);
    contact.update(u, 2.0 * step * free.iter().copied().map(length).fold(0.0, f64::max));
    contact.forces.fill(Point::default());
    let mut pushes = vec![false; contact.touches.len()];
    for (touch, pushes) in contact.touches.iter().zip(&mut pushes) {
        let own = touch
            .nodes
            .map(|node| if structure.supports.is_fixed(node) { Point::default() } else { free[node as usize] });
        let approach = -step * dot(touch.normal, point::weighted(touch.weights.into_iter().zip(own)));
        let margin = touch.gap + 2.0 * step * length(own[0]);
        *pushes = margin > touch.distance && approach > 0.0;
        if *pushes {
            let force = 0.5 * (margin - touch.distance - 2.0 * step * dot(own[0], touch.normal) - approach) / step;
            [&mut free, &mut *forces, &mut contact.forces].into_iter().for_each(|sum| touch.push(force, sum));
        }
    }
    let mut pushes = pushes.into_iter();
    contact.touches.retain(|touch| pushes.next() == Some(true) || touch.distance < touch.gap);
}

/// Returns the complaint if the shape settles, but the residual stays above the tolerance.
pub(super) fn relax(
    balance: &mut Balance,
    x: &mut [f64],
    observe: &mut dyn FnMut(usize, &Balance) -> Result<bool, Failure>,
) -> Result<Option<Failure>, Failure> {
    let (mut f, mut earlier, mut step, tolerance) =
        (vec![0.0; x.len()], x.to_vec(), 0.0, balance.case.steady.tolerance);
    let mut earlier_measure = f64::INFINITY;
    for count in 0.. {
        balance.move_to(x)?;
        if count % STEPS_BETWEEN_WEIGHINGS == 0 {
            step = STEP / vector::max_abs(&balance.structure.stiffness_bounds(&balance.u, balance.factor));
        }
        add_impulses(balance, step);
        let measure = balance.imbalance(&mut f);
        if observe(count, balance)? {
            break;
        } else if count % SETTLED.1 == 0 && count > 0 {
            vector::add_scaled(&mut earlier, -1.0, x);
            if vector::norm(&earlier) < SETTLED.0 * vector::norm(x) && measure > 0.9 * earlier_measure {
                let message = format!(
                    "The residual stalled at {measure:.2e} after {}, above the tolerance of {tolerance:e}, while the shape \
                     changed by under 0.1 % in {} steps. The results are for that shape; the method `relaxation` converges.",
                    counted(count, "step"),
                    SETTLED.1
                );
                return Ok(Some(Failure::new(StopReason::Stagnated, message)));
            }
            earlier.copy_from_slice(x);
            earlier_measure = measure;
        }
        vector::block_add_scaled(x, step, &f);
    }
    Ok(None)
}
