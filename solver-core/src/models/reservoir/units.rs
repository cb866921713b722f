//! The two systems of units. Everything is computed in the deck's own.

pub(super) struct Units {
    /// Reservoir volume a day, for 1 mD, 1 cP, and one unit each of length and of pressure difference.
    pub darcy: f64,
    /// The rise of pressure with depth at unit density.
    pub gravity: f64,
    /// Reservoir volumes in a cubed length.
    pub volume: f64,
    /// The unit of gas at the surface, in those of liquid.
    pub gas_volume: f64,
    /// A density of 1 kg/m³.
    pub density: f64,
    pub atmosphere: f64,
    pub foot: f64,
    pub pressure_name: &'static str,
    pub liquid_name: &'static str,
    pub gas_name: &'static str,
    pub length_names: [&'static str; 2],
}

const MILLIDARCY: f64 = 9.869_232_667_160_13e-16;
const DAY_PER_CENTIPOISE: f64 = 86_400.0 / 1e-3;
const GRAVITY: f64 = 9.806_65;
const FOOT: f64 = 0.3048;
const POUND: f64 = 0.453_592_37;
const PSI: f64 = POUND * GRAVITY / (0.0254 * 0.0254);
const CUBIC_FEET_IN_BARREL: f64 = 9702.0 / 1728.0;

pub(super) const FIELD: Units = Units {
    darcy: MILLIDARCY * DAY_PER_CENTIPOISE * PSI / (FOOT * FOOT * CUBIC_FEET_IN_BARREL),
    gravity: 1.0 / 144.0,
    volume: 1.0 / CUBIC_FEET_IN_BARREL,
    gas_volume: 1000.0 / CUBIC_FEET_IN_BARREL,
    density: FOOT * FOOT * FOOT / POUND,
    atmosphere: 101_325.0 / PSI,
    foot: 1.0,
    pressure_name: "psia",
    liquid_name: "stb",
    gas_name: "Mscf",
    length_names: ["FEET", "FT"],
};

pub(super) const METRIC: Units = Units {
    darcy: MILLIDARCY * DAY_PER_CENTIPOISE * 1e5,
    gravity: GRAVITY / 1e5,
    volume: 1.0,
    gas_volume: 1.0,
    density: 1.0,
    atmosphere: 1.013_25,
    foot: FOOT,
    pressure_name: "bar",
    liquid_name: "sm3",
    gas_name: "sm3",
    length_names: ["METRES", "METERS"],
};
