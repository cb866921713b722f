use std::array::from_fn;
use std::io::Cursor;

use serde_json::json;

use super::deck::Deck;
use super::grid::corners::Hexahedron;
use super::settings::Reservoir;
use super::simulation::Simulation;
use super::units::{FIELD, METRIC};
use crate::linalg::block_csr::{inverse, times};
use crate::linalg::vector::{self, pseudorandom};
use crate::stepping::newton::Nonlinear;
use crate::stepping::time::Clock;

fn example(name: &str) -> String {
    std::fs::read_to_string(format!("{}/../examples/reservoir/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn read(text: &str) -> Deck {
    Deck::read("", &|name| Some(Box::new(Cursor::new(if name.is_empty() { text.to_owned() } else { example(name) }))))
        .unwrap()
}

/// Returns the number of wells whose mixture matters.
fn check_jacobian(deck: &Deck, time: f64) -> usize {
    let keys: Reservoir = serde_json::from_value(json!({ "deck": { "file": "" } })).unwrap();
    let (medium, mut clock) = (&deck.medium, Clock::default());
    let (size, cells) = (medium.components.len(), medium.cells.len());
    clock.time = time;
    let check = |step: &mut super::step::Step, mut x: Vec<f64>| {
        // A state far from equilibrium, away from the kinks of the tables, with and without free gas.
        let mut direction = vec![0.0; x.len()];
        for cell in 0..cells {
            let ([pressure, ..], chance) =
                (medium.unknowns(&x, cell), from_fn::<_, 7, _>(|at| pseudorandom(7 * cell + at)));
            let (pressure, water) = (pressure * (0.6 + 0.8 * chance[0]), 0.3 + 0.3 * chance[1]);
            let gas = if chance[2] < 0.5 { 0.05 + 0.4 * chance[2] } else { 0.0 };
            let unknowns =
                medium.unknowns_of(pressure, [water, gas], chance[3] * medium.fluid(cell).solubility(pressure));
            medium.set_unknowns(&mut x[size * cell..], unknowns);
            medium.set_unknowns(&mut direction[size * cell..], from_fn(|at| unknowns[at] * (chance[4 + at] - 0.5)));
        }
        let mut residual_at = |length: f64| {
            let (mut moved, mut f) = (x.clone(), x.clone());
            vector::add_scaled(&mut moved, length, &direction);
            step.residual(&moved, &mut f).unwrap();
            f
        };
        let (ahead, behind, _) = (residual_at(1e-7), residual_at(-1e-7), residual_at(0.0));
        let image_of = |vector: &[f64]| {
            let mut image = vector.to_vec();
            step.equations.jacobian().apply(vector, &mut image);
            image
        };

        // The wells follow the cells so that their own equations hold.
        let unit =
            |slot: usize| (0..x.len()).map(|at| f64::from(at >= size * cells && at % size == slot)).collect::<Vec<_>>();
        let (own, pull, mut mixing): (Vec<_>, _, _) =
            ((0..size).map(|slot| image_of(&unit(slot))).collect(), image_of(&direction), 0);
        for first in (size * cells..x.len()).step_by(size) {
            let block = from_fn::<_, 3, _>(|i| {
                from_fn(|j| if i < size && j < size { own[j][first + i] } else { f64::from(i == j) })
            });
            let change = times(&inverse(&block), &from_fn(|i| if i < size { -pull[first + i] } else { 0.0 }));
            direction[first..first + size].copy_from_slice(&change[..size]);
            mixing += usize::from(change[1] != 0.0);
        }
        let image = image_of(&direction);
        for (cell, image) in image.chunks(size).take(cells).enumerate() {
            let error: Vec<f64> =
                (size * cell..).zip(image).map(|(at, exact)| (behind[at] - ahead[at]) / 2e-7 - exact).collect();
            assert!(
                vector::norm(&error) < 1e-6 * vector::norm(image),
                "{}: {error:?} of {image:?}",
                deck.grid.describe(cell)
            );
        }
        mixing
    };
    Simulation::new(deck, &keys).with_step(&clock, 10.0, &(), check).0
}

#[test]
fn the_jacobian_is_the_derivative_of_the_residual() {
    let (black_oil, oil_water) = (example("ANTICLINE.DATA"), read(&example("LAYERS.DATA")));
    let gas_oil =
        black_oil.replace("WATER\nGAS", "GAS").replace("WATER", "GAS").replace("SOF3", "SOF2\n 0.1 0 1 1 /\n /\nSOF3");
    for (deck, times) in [(read(&black_oil), [0.0, 600.0]), (read(&gas_oil), [0.0, 600.0]), (oil_water, [0.0, 750.0])] {
        assert!(times.map(|time| check_jacobian(&deck, time)).iter().sum::<usize>() >= 2, "too little crossflow");
    }
}

#[test]
fn the_constants_of_darcys_law_are_the_published_ones() {
    assert!((FIELD.darcy - 0.001_127_116).abs() < 1e-9 && (METRIC.darcy - 0.008_527).abs() < 1e-7);
}

#[test]
fn the_volume_of_a_twisted_cell_is_the_integral_of_its_map() {
    let cell = Hexahedron(from_fn(|corner| {
        from_fn(|axis| (corner >> axis & 1) as f64 + 0.4 * pseudorandom(3 * corner + axis))
    }));
    let gauss = |point: usize| from_fn(|axis| 0.5 + ((point >> axis & 1) as f64 - 0.5) / 3f64.sqrt());
    assert!((cell.volume() - (0..8).map(|point| cell.density_at(gauss(point)) / 8.0).sum::<f64>()).abs() < 1e-14);
}

/// The layers of two cells, and the area between them.
type Contact = ([usize; 2], f64);

/// Two columns of three cubes of 10 m. The second is thrown down by `throws` at its two ends.
fn fault(throws: [f64; 2], extra: &str) -> Vec<Contact> {
    let pillars: String = (0..6).map(|at| format!("{0} {1} 0 {0} {1} 99\n", 10 * (at % 3), 10 * (at / 3))).collect();
    let row = |level: usize, throw: f64| {
        format!("2*{} 2*{}\n", 10 * level.div_ceil(2), (10 * level.div_ceil(2)) as f64 + throw)
    };
    let depths: String = (0..6).flat_map(|level| throws.map(|throw| row(level, throw))).collect();
    let deck = read(&format!(
        "RUNSPEC\nDIMENS\n2 1 3 /\nOIL\nWATER\n{extra}\nGRID\nCOORD\n{pillars}/\nZCORN\n{depths}/\n\
         EQUALS\nPORO 0.2 /\nPERMX 1 /\nPERMY 1 /\nPERMZ 0 /\n/\nPROPS\nSWOF\n0 0 1 0 1 1 0 0 /\nPVTW\n1 1 0 1 /\n\
         PVCDO\n1 1 0 1 /\nDENSITY\n/\nSOLUTION\nEQUIL\n0 100 99 /\nSCHEDULE\nTSTEP\n1 /"
    ));
    // As areas: the centres are 10 m apart.
    deck.grid
        .connections
        .iter()
        .map(|own| (own.cells.map(|index| index as usize / 2), 10.0 * own.transmissibility / METRIC.darcy))
        .collect()
}

#[test]
fn cells_across_a_fault_are_connected_by_the_area_that_they_share() {
    let assert_areas = |found: Vec<Contact>, exact: &[Contact]| {
        let agree = |(a, b): (&Contact, &Contact)| a.0 == b.0 && (a.1 - b.1).abs() < 1e-10;
        assert!(found.len() == exact.len() && found.iter().zip(exact).all(agree), "{found:?}");
    };
    assert_areas(fault([13.0; 2], ""), &[([1, 0], 70.0), ([2, 0], 30.0), ([2, 1], 70.0)]);
    assert_areas(fault([3.0; 2], "NONNC"), &[([0, 0], 70.0), ([1, 1], 70.0), ([2, 2], 70.0)]);
    // A scissor fault: triangles of 4 m by 5 m pass to the layers above and below.
    let scissor = [
        ([0, 0], 80.0),
        ([0, 1], 10.0),
        ([1, 0], 10.0),
        ([1, 1], 80.0),
        ([1, 2], 10.0),
        ([2, 1], 10.0),
        ([2, 2], 80.0),
    ];
    assert_areas(fault([-4.0, 4.0], ""), &scissor);
}
