//! Relative permeabilities and capillary pressures in one region.
//!
//! ```text
//! k_ro = (S_g k_rog(S_o) + (S_w - S_wc) k_row(S_o)) / (S_g + S_w - S_wc)
//! p_w = p_o - p_cow(S_w),   p_g = p_o + p_cog(S_g)
//! ```
//! This is the three-phase rule that Eclipse and OPM Flow have by default. It is not one of Stone's.

use super::table::Table;
use crate::base::dual::Dual;

/// Below this sum of gas and mobile water, their shares in k_ro go over to one half each.
const FAINT: f64 = 1e-5;

#[derive(Clone)]
pub(super) struct Curves {
    /// k_rw and p_cow against S_w. Without water it is one row of zeros, and so is `gas` without gas.
    pub water: Table<2>,
    /// k_rg and p_cog against S_g.
    pub gas: Table<2>,
    /// k_row and k_rog against S_o. With two phases both are the same.
    oil: Table<2>,
    /// The saturation below which each phase does not move.
    pub critical: [f64; 3],
}

impl Curves {
    pub fn new(oil: Table<2>, water: Table<2>, gas: Table<2>) -> Self {
        let critical = |table: &Table<2>, columns: usize| {
            let is_still = |saturation: &f64| table.at(*saturation)[..columns].iter().all(|&share| share == 0.0);
            table.arguments().iter().copied().take_while(is_still).last().unwrap_or(0.0)
        };
        Self { critical: [critical(&oil, 2), critical(&water, 1), critical(&gas, 1)], water, gas, oil }
    }

    #[inline(always)]
    pub fn oil_permeability<const D: usize>(&self, [oil, water, gas]: [Dual<D>; 3]) -> Dual<D> {
        let ([with_water, with_gas], connate) = (self.oil.clamped(oil), self.water.ends()[0]);
        let others = if water.value < connate { gas } else { gas + water - connate };
        let share_of_gas = if others.value < FAINT { (gas - others * 0.5) * FAINT.recip() + 0.5 } else { gas / others };
        with_water + share_of_gas * (with_gas - with_water)
    }
}
