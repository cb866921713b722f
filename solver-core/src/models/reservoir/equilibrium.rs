//! The state at rest of `EQUIL`.
//!
//! ```text
//! dp_α/dz = ρ_α(p_α) g,   p_o - p_w = p_cow(S_w),   p_g - p_o = p_cog(S_g)
//! ```
//! The phase that the datum lies in starts from the datum's pressure, and the others start from the contacts.

use super::curves::Curves;
use super::fluid::{Fluid, GAS, OIL, WATER};
use super::grid::corners::Hexahedron;
use super::medium::Medium;
use super::table::Table;

const STEPS_EACH_WAY: usize = 1000;
/// Of a contact from the cells and the datum, in feet.
const FARTHEST_WATER: f64 = 20_000.0;
const FARTHEST_GAS: f64 = 3000.0;
const BISECTIONS: usize = 52;
/// Across a tilted cell, in each direction.
const TILTED_SAMPLES: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct Contact {
    pub depth: f64,
    pub capillary_pressure: f64,
}

#[derive(Clone)]
pub(super) enum Solution {
    /// That of saturated oil at the datum.
    AtDatum,
    Ratios(Table<1>),
    BubblePoints(Table<1>),
}

#[derive(Clone)]
pub(super) struct Equilibrium {
    pub datum: f64,
    pub pressure: f64,
    pub water: Contact,
    pub gas: Contact,
    /// The gas in the oil, against depth.
    pub solution: Solution,
    /// 0 takes a cell's centre. Otherwise each half of it has this many slices, which are level if this is negative.
    pub slices: i32,
}

/// The pressure of each phase against depth.
pub(super) struct Column<'a> {
    region: &'a Equilibrium,
    medium: &'a Medium,
    fluid: &'a Fluid,
    pressures: [Table<1>; 3],
}

/// By the classical Runge-Kutta method, both ways from `start`.
fn integrate(start: (f64, f64), [top, bottom]: [f64; 2], gradient: &dyn Fn(f64, f64) -> f64) -> Table<1> {
    let towards = |end: f64| {
        let step = (end - start.0) / STEPS_EACH_WAY as f64;
        let next = move |&(z, [p]): &(f64, [f64; 1])| {
            let first = gradient(z, p);
            let second = gradient(z + 0.5 * step, p + 0.5 * step * first);
            let third = gradient(z + 0.5 * step, p + 0.5 * step * second);
            let fourth = gradient(z + step, p + step * third);
            Some((z + step, [p + step / 6.0 * (first + 2.0 * (second + third) + fourth)]))
        };
        std::iter::successors(Some((start.0, [start.1])), next).take(STEPS_EACH_WAY + 1)
    };
    let mut rows: Vec<_> = towards(top.min(start.0) - 1.0).skip(1).collect();
    rows.reverse();
    rows.extend(towards(bottom.max(start.0) + 1.0));
    Table::new(&rows)
}

/// The saturation within `ends` at which a function that falls with it is zero, or else the nearer end.
fn crossing([mut low, mut high]: [f64; 2], falling: &dyn Fn(f64) -> f64) -> f64 {
    if falling(low) <= 0.0 {
        return low;
    } else if falling(high) >= 0.0 {
        return high;
    }
    for _ in 0..BISECTIONS {
        let middle = 0.5 * (low + high);
        *(if falling(middle) > 0.0 { &mut low } else { &mut high }) = middle;
    }
    low
}

impl<'a> Column<'a> {
    /// For cells between the depths of `span`.
    pub fn new(region: &'a Equilibrium, medium: &'a Medium, fluid: &'a Fluid, span: [f64; 2]) -> Self {
        let mut column = Self { region, medium, fluid, pressures: Default::default() };
        // A contact far outside is moved nearer. Its phase has no say in the cells, and its tables do not reach there.
        let [water, gas] = [(region.water, FARTHEST_WATER), (region.gas, FARTHEST_GAS)].map(|(contact, feet)| {
            let reach = feet * medium.units.foot;
            contact.depth.clamp(span[0].min(region.datum) - reach, span[1].max(region.datum) + reach)
        });
        let contacts = [(0.0, 0.0), (water, -region.water.capillary_pressure), (gas, region.gas.capillary_pressure)];
        let profile = |phase: usize, start: (f64, f64)| {
            let depths = medium.components[1..].iter().map(|&other| contacts[other].0);
            let span = depths.fold(span, |[top, bottom], depth| [top.min(depth), bottom.max(depth)]);
            integrate(start, span, &|z, p| {
                fluid.gradient(phase, p, if phase == OIL { column.dissolved(z, p) } else { 0.0 })
            })
        };
        let first = match () {
            () if medium.has[WATER] && region.datum > region.water.depth => WATER,
            () if medium.has[GAS] && region.datum < region.gas.depth => GAS,
            () => OIL,
        };
        let at_datum = profile(first, (region.datum, region.pressure));
        let (depth, excess) = contacts[first];
        let oil = if first == OIL { at_datum.clone() } else { profile(OIL, (depth, at_datum.at(depth)[0] - excess)) };
        column.pressures = [OIL, WATER, GAS].map(|phase| match contacts[phase] {
            _ if phase == first => at_datum.clone(),
            (depth, excess) if phase != OIL && medium.has[phase] => profile(phase, (depth, oil.at(depth)[0] + excess)),
            _ => oil.clone(),
        });
        column
    }

    fn dissolved(&self, depth: f64, pressure: f64) -> f64 {
        self.fluid.solubility(pressure).min(match &self.region.solution {
            Solution::AtDatum => self.fluid.solubility(self.region.pressure),
            Solution::Ratios(table) => table.at(depth)[0],
            Solution::BubblePoints(table) => self.fluid.solubility(table.at(depth)[0]),
        })
    }

    /// The oil's pressure, S_w and S_g.
    fn at(&self, depth: f64, curves: &Curves) -> [f64; 3] {
        let pressure = self.pressures.each_ref().map(|profile| profile.at(depth)[0]);
        let (below, above) = (|water: f64| curves.water.at(water)[1], |gas: f64| curves.gas.at(gas)[1]);
        let (waters, gases) = (curves.water.ends(), curves.gas.ends());
        let mut water = match () {
            () if below(waters[0]) == below(waters[1]) => waters[usize::from(depth >= self.region.water.depth)],
            () => crossing(waters, &|water| below(water) - (pressure[OIL] - pressure[WATER])),
        };
        let mut gas = match () {
            () if above(gases[0]) == above(gases[1]) => gases[usize::from(depth < self.region.gas.depth)],
            () => crossing(gases, &|gas| pressure[GAS] - pressure[OIL] - above(gas)),
        };
        // Where a phase fills all that it can, its own column gives the pressure.
        let mut oil = pressure[OIL];
        if water + gas > 1.0 {
            water = crossing(waters, &|water| below(water) + above(1.0 - water) - (pressure[GAS] - pressure[WATER]));
            gas = 1.0 - water;
            oil = pressure[GAS] - above(gas);
        }
        if self.medium.has[WATER] && water >= waters[1] {
            oil = pressure[WATER] + below(water);
        } else if self.medium.has[GAS] && gas >= gases[1] {
            oil = pressure[GAS] - above(gas);
        }
        [oil, water, gas]
    }

    pub fn unknowns(&self, cell: usize, shape: &Hexahedron) -> [f64; 3] {
        let (curves, centre, slices) = (self.medium.curves(cell), self.medium.cells[cell].depth, self.region.slices);
        let (down, across) = ((2 * slices.unsigned_abs() as usize).max(1), if slices > 0 { TILTED_SAMPLES } else { 1 });
        let (mut sums, mut total) = ([0.0; 3], 0.0);
        for sample in 0..down * across * across {
            let middle = |index: usize, count: usize| ((index % count) as f64 + 0.5) / count as f64;
            let at = [middle(sample / down, across), middle(sample / down / across, across), middle(sample, down)];
            let weight = if slices > 0 { shape.density_at(at).abs() } else { 1.0 };
            sums.iter_mut().zip(self.at(shape.point_at(at)[2], curves)).for_each(|(sum, value)| *sum += weight * value);
            total += weight;
        }
        let [pressure, water, gas] = sums.map(|sum| sum / total);
        self.medium.unknowns_of(pressure, [water, gas], self.dissolved(centre, pressure))
    }
}
