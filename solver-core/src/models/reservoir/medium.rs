//! The state of a cell as a function of its unknowns.
//!
//! The unknowns are the oil's pressure, S_w and X. Where there is free gas, X = S_g and the oil is saturated. Where
//! there is none, X = -Rs. The sign of X, also that of a zero, says which; so the numbers alone are the whole state.

use super::curves::Curves;
use super::fluid::{Fluid, GAS, OIL, WATER};
use super::units::Units;
use crate::base::dual::Dual;

/// With less oil than this, its Rs is no unknown.
const LEAST_OIL: f64 = 1e-6;
/// The most that one Newton step changes a pressure, as a share of it.
const LARGEST_PRESSURE_CHANGE: f64 = 0.3;

#[derive(Clone, Copy)]
pub(super) struct Rock {
    /// At the rock's reference pressure.
    pub pore_volume: f64,
    pub depth: f64,
    /// The numbers of the cell's tables.
    pub fluid: u32,
    pub curves: u32,
}

pub(super) struct Medium {
    pub units: &'static Units,
    /// Oil, then water and gas if they are there. A cell's equations and unknowns come in this order.
    pub components: Vec<usize>,
    pub has: [bool; 3],
    pub dissolves: bool,
    pub fluids: Vec<Fluid>,
    pub curves: Vec<Curves>,
    pub cells: Vec<Rock>,
}

/// Arrays have an entry for each phase.
#[derive(Clone, Copy)]
pub(super) struct State<const D: usize> {
    pub pore_volume: Dual<D>,
    pub saturation: [Dual<D>; 3],
    pub pressure: [Dual<D>; 3],
    /// b = 1/B.
    pub shrinkage: [Dual<D>; 3],
    /// k_r b / μ.
    pub mobility: [Dual<D>; 3],
    /// Rs.
    pub dissolved: Dual<D>,
}

impl<const D: usize> State<D> {
    /// The surface volume of each component.
    #[inline(always)]
    pub fn amounts(&self) -> [Dual<D>; 3] {
        let free = |phase: usize| self.pore_volume * self.saturation[phase] * self.shrinkage[phase];
        let oil = free(OIL);
        [oil, free(WATER), free(GAS) + self.dissolved * oil]
    }
}

impl Medium {
    pub fn fluid(&self, cell: usize) -> &Fluid {
        &self.fluids[self.cells[cell].fluid as usize]
    }

    pub fn curves(&self, cell: usize) -> &Curves {
        &self.curves[self.cells[cell].curves as usize]
    }

    /// A cell's unknowns in the places of the three phases.
    #[inline(always)]
    pub fn unknowns(&self, x: &[f64], cell: usize) -> [f64; 3] {
        let own = &x[cell * self.components.len()..][..self.components.len()];
        [own[0], if self.has[WATER] { own[1] } else { 0.0 }, if self.has[GAS] { own[own.len() - 1] } else { 0.0 }]
    }

    pub fn set_unknowns(&self, own: &mut [f64], unknowns: [f64; 3]) {
        own.iter_mut().zip(&self.components).for_each(|(own, &phase)| *own = unknowns[phase]);
    }

    /// With the derivatives by the cell's first D unknowns. Oil takes up gas only to an Rs of `ceiling`.
    #[inline(always)]
    pub fn state<const D: usize>(&self, cell: usize, unknowns: [f64; 3], ceiling: f64) -> State<D> {
        let (fluid, curves, zero) = (self.fluid(cell), self.curves(cell), Dual::from(0.0));
        let (pressure, last) =
            (Dual::variable(unknowns[OIL], 0), Dual::variable(unknowns[GAS], self.components.len() - 1));
        let water = if self.has[WATER] { Dual::variable(unknowns[WATER], 1) } else { zero };
        let (gas, dissolved) = match (self.has[GAS], self.dissolves) {
            (false, _) => (zero, zero),
            (true, false) => (last, zero),
            _ if last.value.is_sign_negative() => (zero, -last),
            _ => (last, fluid.saturated(pressure).min(ceiling.into())),
        };
        let saturation = [-(water + gas) + 1.0, water, gas];
        let ([water_share, below], [gas_share, above]) = (curves.water.clamped(water), curves.gas.clamped(gas));
        let pressure = [pressure, pressure - below, pressure + above];
        let [oil, water, gas] = [
            fluid.phases[OIL].at(pressure[OIL], dissolved),
            fluid.phases[WATER].at(pressure[WATER], zero),
            fluid.phases[GAS].at(pressure[GAS], zero),
        ];
        State {
            pore_volume: fluid.rock.at(pressure[OIL]) * self.cells[cell].pore_volume,
            saturation,
            pressure,
            shrinkage: [oil[0], water[0], gas[0]],
            mobility: [curves.oil_permeability(saturation) * oil[1], water_share * water[1], gas_share * gas[1]],
            dissolved,
        }
    }

    /// The unknowns of a cell with this pressure, these saturations and, unless it has free gas or no oil, this Rs.
    pub fn unknowns_of(&self, pressure: f64, [water, gas]: [f64; 2], dissolved: f64) -> [f64; 3] {
        let is_undersaturated = self.dissolves && gas <= 0.0 && 1.0 - water > LEAST_OIL;
        [pressure, water, if is_undersaturated { -dissolved.abs() } else { gas.abs() }]
    }

    /// A Newton step of one cell. Gas may appear or vanish.
    pub fn stepped(&self, cell: usize, unknowns: [f64; 3], change: [f64; 3], ceiling: f64) -> [f64; 3] {
        let [pressure, water, last] = unknowns;
        let has_free_gas = last.is_sign_positive();
        let limit = LARGEST_PRESSURE_CHANGE * pressure;
        let (pressure, water) =
            (pressure + change[OIL].max(-limit).min(limit), (water + change[WATER]).clamp(0.0, 1.0));
        let last = last + change[GAS];
        if !self.dissolves || (has_free_gas && last >= 0.0) {
            return [pressure, water, last.clamp(0.0, 1.0 - water).abs()];
        }
        let most = self.fluid(cell).solubility(pressure).min(ceiling);
        if has_free_gas {
            self.unknowns_of(pressure, [water, 0.0], most)
        } else if -last > most {
            [pressure, water, 0.0]
        } else {
            self.unknowns_of(pressure, [water, 0.0], last.min(0.0))
        }
    }
}
