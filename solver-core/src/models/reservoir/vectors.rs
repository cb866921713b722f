//! The summary vectors, under Eclipse's names.

use super::deck::Deck;
use super::fluid::{GAS, OIL, WATER};
use super::survey::Survey;
use crate::linalg::block_csr::dot;

/// Of oil, water and gas at the surface, and last their volume in the reservoir.
const STREAMS: [char; 4] = ['O', 'W', 'G', 'V'];
const PRODUCED: usize = 0;
const INJECTED: usize = 1;
/// The vectors of the field that every run has, as far as it has their phases.
pub(super) const OF_FIELD: [&str; 16] = [
    "FOPR", "FOPT", "FWPR", "FWPT", "FGPR", "FGPT", "FWIR", "FWIT", "FGIR", "FGIT", "FWCT", "FGOR", "FPR", "FOIP",
    "FWIP", "FGIP",
];
const OF_WELLS: [&str; 6] = ["WBHP", "WOPR", "WWPR", "WGPR", "WWIR", "WGIR"];

/// What is known of a well after a step. These numbers are part of a checkpoint, in this order.
#[derive(Clone, Copy, Default)]
pub(super) struct Account {
    /// Produced and injected, while it flows.
    pub rates: [[f64; 4]; 2],
    pub totals: [[f64; 4]; 2],
    pub pressure: f64,
    pub efficiency: f64,
    /// The end of the first step in which its limit of pressure kept it from flowing, or 0.
    pub blocked_at: f64,
}

#[derive(Clone, Copy)]
pub(super) enum Quantity {
    /// The weight of each stream, whether produced or injected, and whether it is the total and not the rate.
    Flow([f64; 4], usize, bool),
    /// Of two sums of the rates of production.
    Ratio([f64; 4], [f64; 4]),
    InPlace(usize),
    MeanPressure,
    WellPressure,
}

#[derive(Clone, Copy)]
pub(super) enum CellQuantity {
    Pressure,
    Saturation(usize),
    Dissolved,
}

#[derive(Clone, Copy)]
pub(super) enum Vector {
    Field(Quantity),
    Well(usize, Quantity),
    Cell(usize, CellQuantity),
}

impl Account {
    pub const NUMBERS: usize = 19;

    pub fn to_numbers(self) -> impl Iterator<Item = f64> {
        [self.rates, self.totals].into_iter().flatten().flatten().chain([
            self.pressure,
            self.efficiency,
            self.blocked_at,
        ])
    }

    pub fn from_numbers(numbers: &[f64]) -> Self {
        let from =
            |first: usize| std::array::from_fn(|way| std::array::from_fn(|stream| numbers[first + 4 * way + stream]));
        Self {
            rates: from(0),
            totals: from(8),
            pressure: numbers[16],
            efficiency: numbers[17],
            blocked_at: numbers[18],
        }
    }

    /// Of a component: what has left the reservoir, and what has entered it.
    pub fn exchanged(&self, phase: usize) -> [f64; 2] {
        [self.totals[PRODUCED][phase], self.totals[INJECTED][phase]]
    }
}

/// `L` is the two liquids together.
fn weights(letter: char) -> Option<[f64; 4]> {
    let weights = STREAMS.map(|stream| f64::from(stream == letter || (letter == 'L' && "OW".contains(stream))));
    weights.contains(&1.0).then_some(weights)
}

impl Quantity {
    /// From a vector's name without its first letter.
    pub fn named(name: &str) -> Option<Self> {
        let ratio = |above: char, below: char| Some(Self::Ratio(weights(above)?, weights(below)?));
        match name.chars().collect::<Vec<_>>()[..] {
            ['P', 'R'] => Some(Self::MeanPressure),
            ['B', 'H', 'P'] => Some(Self::WellPressure),
            ['W', 'C', 'T'] => ratio('W', 'L'),
            [above @ 'G', below @ ('O' | 'L'), 'R'] | [above @ 'W', below @ 'G', 'R'] => ratio(above, below),
            [stream, 'I', 'P'] => STREAMS[..3].iter().position(|&own| own == stream).map(Self::InPlace),
            [stream, way @ ('P' | 'I'), sum @ ('R' | 'T')] => {
                Some(Self::Flow(weights(stream)?, usize::from(way == 'I'), sum == 'T'))
            }
            _ => None,
        }
    }

    pub fn suits_field(self) -> bool {
        !matches!(self, Self::WellPressure)
    }

    pub fn suits_well(self) -> bool {
        !matches!(self, Self::InPlace(_) | Self::MeanPressure)
    }

    /// The field's rates allow for the time in which wells stand still, and a well's own do not.
    fn of(self, accounts: &[Account], is_field: bool, survey: &Survey) -> f64 {
        let sum = |weights: [f64; 4], way: usize, is_total: bool| {
            let of_well = |own: &Account| match is_total {
                true => dot(&weights, &own.totals[way]),
                false => dot(&weights, &own.rates[way]) * if is_field { own.efficiency } else { 1.0 },
            };
            accounts.iter().map(of_well).sum::<f64>() + 0.0
        };
        match self {
            Self::Flow(weights, way, is_total) => sum(weights, way, is_total),
            Self::Ratio(above, below) => Some(sum(above, PRODUCED, false) / sum(below, PRODUCED, false))
                .filter(|ratio| ratio.is_finite())
                .unwrap_or(0.0),
            Self::InPlace(phase) => survey.in_place[phase],
            Self::MeanPressure => survey.pressure,
            Self::WellPressure => accounts[0].pressure,
        }
    }
}

impl CellQuantity {
    /// From a vector's name without its first letter.
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "PR" | "PRESSUR" => Some(Self::Pressure),
            "OSAT" | "SOIL" => Some(Self::Saturation(OIL)),
            "WSAT" | "SWAT" => Some(Self::Saturation(WATER)),
            "GSAT" | "SGAS" => Some(Self::Saturation(GAS)),
            "RS" => Some(Self::Dissolved),
            _ => None,
        }
    }

    pub fn of(self, cell: usize, survey: &Survey) -> f64 {
        match self {
            Self::Pressure => survey.states[cell].pressure[OIL].value,
            Self::Saturation(phase) => survey.states[cell].saturation[phase].value,
            Self::Dissolved => survey.states[cell].dissolved.value,
        }
    }
}

impl Vector {
    pub fn value(self, accounts: &[Account], survey: &Survey) -> f64 {
        match self {
            Self::Field(quantity) => quantity.of(accounts, true, survey),
            Self::Well(number, quantity) => quantity.of(&accounts[number..=number], false, survey),
            Self::Cell(cell, quantity) => quantity.of(cell, survey),
        }
    }
}

/// The columns of `summary.csv` after the time: those that every run has, and then the others that the deck asks for.
pub(super) fn columns(deck: &Deck) -> Vec<(String, Vector)> {
    let is_there = |name: &&str| {
        STREAMS[..3].iter().zip(deck.medium.has).all(|(&stream, has)| has || !name[1..].starts_with(stream))
    };
    let known = |names: &'static [&'static str]| {
        names.iter().copied().filter(is_there).filter_map(|name| Some((name, Quantity::named(&name[1..])?)))
    };
    let of_field = known(&OF_FIELD).map(|(name, quantity)| (name.to_owned(), Vector::Field(quantity)));
    let of_wells = known(&OF_WELLS).flat_map(|(name, quantity)| {
        deck.schedule
            .names
            .iter()
            .enumerate()
            .map(move |(number, well)| (format!("{name}:{well}"), Vector::Well(number, quantity)))
    });
    let mut seen = std::collections::BTreeSet::new();
    of_field.chain(of_wells).chain(deck.vectors.iter().cloned()).filter(|(name, _)| seen.insert(name.clone())).collect()
}
