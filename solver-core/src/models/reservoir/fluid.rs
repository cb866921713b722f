//! Volumes and viscosities of the phases, and the rock's compressibility, in one region.
//!
//! Tables are linear in b = 1/B and in b/μ. Live oil is linear in Rs at a fixed distance from the bubble point.
//! ```text
//! PVTW, PVCDO   b = e(c (p - p₀)) / B₀,   b/μ = e((c - c_μ)(p - p₀)) / (B₀ μ₀),   e(x) = 1 + x + x²/2
//! ROCK          pore volume = that at p₀ times e(c (p - p₀))
//! ```

use super::table::Table;
use crate::base::dual::Dual;

pub(super) const OIL: usize = 0;
pub(super) const WATER: usize = 1;
pub(super) const GAS: usize = 2;
pub(super) const PHASE_NAMES: [&str; 3] = ["oil", "water", "gas"];

/// A quantity that grows as e(rate (p - reference)).
#[derive(Clone, Copy)]
pub(super) struct Growth {
    pub at_reference: f64,
    pub reference: f64,
    pub rate: f64,
}

/// b and b/μ against the pressure.
#[derive(Clone)]
pub(super) enum Phase {
    Absent,
    Compressible([Growth; 2]),
    Tabulated(Table<2>),
    Live(LiveOil),
}

#[derive(Clone)]
pub(super) struct LiveOil {
    /// Rs of saturated oil against the pressure, and the other way round.
    pub saturated: Table<1>,
    pub bubble_points: Table<1>,
    /// For each Rs: b and b/μ against the pressure above the bubble point.
    pub branches: Vec<Table<2>>,
}

#[derive(Clone)]
pub(super) struct Fluid {
    pub phases: [Phase; 3],
    /// The rise of pressure with depth that a phase would have at b = 1.
    pub weights: [f64; 3],
    pub rock: Growth,
}

impl Growth {
    #[inline(always)]
    pub fn at<const D: usize>(self, pressure: Dual<D>) -> Dual<D> {
        let x = self.rate * (pressure.value - self.reference);
        pressure.scaled(self.at_reference * (1.0 + x * (1.0 + 0.5 * x)), self.at_reference * self.rate * (1.0 + x))
    }
}

impl Phase {
    /// b and b/μ, with this much gas in solution.
    #[inline(always)]
    pub fn at<const D: usize>(&self, pressure: Dual<D>, dissolved: Dual<D>) -> [Dual<D>; 2] {
        match self {
            Self::Absent => [1.0.into(); 2],
            Self::Compressible([shrinkage, fluidity]) => [shrinkage.at(pressure), fluidity.at(pressure)],
            Self::Tabulated(table) => table.extended(pressure),
            Self::Live(LiveOil { bubble_points, branches, .. }) => {
                let (ratios, row) =
                    (bubble_points.arguments(), bubble_points.row_at(dissolved.value).min(branches.len() - 2));
                let share = (dissolved - ratios[row]) * (ratios[row + 1] - ratios[row]).recip();
                let above = pressure - bubble_points.extended(dissolved)[0];
                let (lean, rich) = (branches[row].extended(above), branches[row + 1].extended(above));
                [lean[0] + share * (rich[0] - lean[0]), lean[1] + share * (rich[1] - lean[1])]
            }
        }
    }

    /// The pressures between which it is tabulated. Those of live oil are for saturated oil.
    pub fn range(&self) -> Option<[f64; 2]> {
        match self {
            Self::Absent | Self::Compressible(_) => None,
            Self::Tabulated(table) => Some(table.ends()),
            Self::Live(oil) => Some(oil.saturated.ends()),
        }
    }
}

impl Fluid {
    /// The most gas that oil holds at a pressure.
    #[inline(always)]
    pub fn saturated<const D: usize>(&self, pressure: Dual<D>) -> Dual<D> {
        match &self.phases[OIL] {
            Phase::Live(oil) => -(-oil.saturated.extended(pressure)[0]).min(0.0.into()),
            _ => 0.0.into(),
        }
    }

    pub fn solubility(&self, pressure: f64) -> f64 {
        self.saturated::<0>(pressure.into()).value
    }

    pub fn shrinkage(&self, phase: usize, pressure: f64, dissolved: f64) -> f64 {
        self.phases[phase].at::<0>(pressure.into(), dissolved.into())[0].value
    }

    /// The rise of a phase's pressure with depth. Only oil has anything in solution.
    pub fn gradient(&self, phase: usize, pressure: f64, dissolved: f64) -> f64 {
        (self.weights[phase] + dissolved * self.weights[GAS]) * self.shrinkage(phase, pressure, dissolved)
    }

    /// The reservoir volume that one surface volume of each component adds to a mixture.
    pub fn volume_factors(&self, pressure: f64, dissolved: f64) -> [f64; 3] {
        let [oil, water, gas] = [OIL, WATER, GAS].map(|phase| self.shrinkage(phase, pressure, dissolved).recip());
        [oil - dissolved * gas, water, gas]
    }
}
