//! Forces against the energy, and tangents against the forces, by central differences.

use serde_json::{Value, json};

use super::contact::Contact;
use super::dual::Block;
use super::settings::Shell;
use super::structure::Structure;
use crate::base::files::Files;
use crate::base::formula::Point;
use crate::base::point::{self, ORIGIN, minus, plus};
use crate::linalg::vector::{max_abs, pseudorandom};

const STEP: f64 = 1e-6;

/// A curved sheet with a clamped, a mirrored and two free edges.
fn sheet(changes: &Value) -> (Shell, Structure) {
    let mut keys = json!({
        "mesh": { "generator": "rectangle", "cells": [4, 3], "map": ["x + 0.1*x*y*y", "y", "0.3*x*x + 0.2*x*y*y"] },
        "thickness": "0.2 + 0.1*x",
        "material": { "youngs_modulus": 1, "poissons_ratio": 0.3 },
        "boundary": { "x_min": { "type": "clamped" }, "y_min": { "type": "symmetry" } },
    });
    changes.as_object().unwrap().iter().for_each(|(key, value)| keys[key] = value.clone());
    let case: Shell = serde_json::from_value(keys).unwrap();
    let problem = case.compile().unwrap();
    let surface = case.mesh.open(&problem.recipe, &Files::default()).unwrap();
    let structure = Structure::new(&case, &problem, surface).unwrap();
    (case, structure)
}

fn variants() -> Vec<Value> {
    vec![
        json!({ "theory": "membrane" }),
        json!({ "theory": "membrane", "material": { "model": "neo-hookean", "youngs_modulus": 1 } }),
        json!({ "theory": "membrane", "material": { "model": "gent", "youngs_modulus": 1, "extensibility": 2.3 } }),
        json!({ "thickness": 2 }),
        json!({ "thickness": 2, "scheme": { "curvature": "patch", "edge_twist": false } }),
    ]
}

fn shaken(structure: &Structure, by: f64) -> Vec<Point> {
    (0..structure.node_count()).map(|node| [0, 1, 2].map(|axis| by * pseudorandom(3 * node + axis))).collect()
}

fn forces(structure: &Structure, u: &[Point]) -> Vec<Point> {
    let mut forces = vec![ORIGIN; u.len()];
    structure.forces(u, 0.7, &mut Vec::new(), &mut forces).unwrap();
    forces
}

/// Of each value of a function, by one unknown.
fn slopes(u: &[Point], unknown: usize, function: &mut dyn FnMut(&[Point]) -> Vec<f64>) -> Vec<f64> {
    let [ahead, behind] = [STEP, -STEP].map(|step| {
        let mut moved = u.to_vec();
        moved.as_flattened_mut()[unknown] += step;
        function(&moved)
    });
    ahead.iter().zip(behind).map(|(ahead, behind)| (ahead - behind) / (2.0 * STEP)).collect()
}

fn assert_tangent(u: &[Point], terms: &[(u32, u32, Block)], forces: &mut dyn FnMut(&[Point]) -> Vec<f64>) {
    let largest = terms.iter().map(|term| max_abs(term.2.as_flattened())).fold(0.0, f64::max);
    for unknown in 0..3 * u.len() {
        let mut sum = slopes(u, unknown, forces);
        for (row, _, block) in terms.iter().filter(|term| term.1 as usize == unknown / 3) {
            (0..3).for_each(|axis| sum[3 * *row as usize + axis] += block[axis][unknown % 3]);
        }
        assert!(max_abs(&sum) < 1e-6 * largest, "{unknown}: {} beside {largest}", max_abs(&sum));
    }
}

#[test]
fn forces_are_minus_the_gradient_of_the_energy() {
    for changes in variants() {
        let (_, structure) = sheet(&changes);
        let u = shaken(&structure, 0.04);
        let forces = forces(&structure, &u).into_flattened();
        for (unknown, force) in forces.iter().enumerate() {
            let slope = slopes(&u, unknown, &mut |u| vec![structure.strain_energy(u)])[0];
            assert!((force + slope).abs() < 1e-6 * max_abs(&forces), "{changes}: {force} and {slope}");
        }
    }
}

#[test]
fn a_rigid_motion_gives_no_force() {
    for mut changes in variants() {
        changes["boundary"] = json!({});
        let (_, structure) = sheet(&changes);
        let turn = [[2.0, -1.0, 2.0], [2.0, 2.0, -1.0], [-1.0, 2.0, 2.0]].map(|row| point::times(1.0 / 3.0, row));
        let moved = |&place: &Point| plus(minus(point::apply(&turn, place), place), 1.0, [3.0, -1.0, 2.0]);
        let forces = forces(&structure, &structure.surface.points.iter().map(moved).collect::<Vec<_>>());
        assert!(max_abs(forces.as_flattened()) < 1e-10 * 0.2 * 0.25, "{changes}");
    }
}

#[test]
fn tangents_are_exact_under_follower_loads() {
    for mut changes in variants() {
        changes["load"] = json!({ "pressure": "1 + x" });
        changes["boundary"] =
            json!({ "x_min": { "type": "clamped" }, "x_max": { "force": [0.3, 0.2, 1], "follower": true } });
        let (_, structure) = sheet(&changes);
        let (u, mut terms) = (shaken(&structure, 0.04), Vec::new());
        structure.tangent(&u, 0.7, |row, column, block| terms.push((row, column, *block)));
        assert_tangent(&u, &terms, &mut |u| forces(&structure, u).into_flattened());
    }
}

#[test]
fn contact_has_an_exact_tangent_exerts_no_net_force_and_stops_a_move_short() {
    let tube = json!({ "generator": "cylinder", "cells": [8, 2], "size": [1, 1.5] });
    let (case, structure) =
        sheet(&json!({ "mesh": tube, "boundary": {}, "load": { "pressure": 1 }, "contact": { "distance": 0.3 } }));
    let mut contact = Contact::new(&structure, case.compile().unwrap().contact.unwrap()).unwrap();
    let flattened = |share: f64| -> Vec<Point> {
        structure
            .surface
            .points
            .iter()
            .zip(shaken(&structure, 0.03))
            .map(|(place, u)| plus(u, -share * place[1], [0.0, 1.0, 0.0]))
            .collect()
    };
    contact.update(&flattened(0.8), 0.0);
    let through: Vec<Point> = structure.surface.points.iter().map(|place| [0.0, -0.4 * place[1], 0.0]).collect();
    assert!((0.05..0.5).contains(&contact.safe_share(&through)));

    let (u, mut terms) = (flattened(0.88), Vec::new());
    contact.update(&u, 0.0);
    contact.tangent(|row, column, block| terms.push((row, column, *block)));
    assert!(contact.touches.len() > 10);
    assert_tangent(&u, &terms, &mut |u| {
        let mut forces = vec![ORIGIN; u.len()];
        contact.update(u, 0.0);
        contact.add_forces(&mut forces);
        assert!(point::length(point::mean(forces.iter().copied())) < 1e-12);
        forces.into_flattened()
    });
}
