//! The shape of the velocity on an opening whose flow rate is given.
//!
//! ```text
//! -Δ_s φ = 1 on the opening,    φ = 0 on its rim
//! ```
//! That is the developed flow of a straight duct with this cross-section. A rim that slips leaves φ free.

use std::collections::BTreeMap;

use super::conditions::{Kind, Profile};
use super::domain::Domain;
use crate::base::diagnostic::Diagnostic;
use crate::base::point::{self, dot};
use crate::linalg::SolverSettings;
use crate::linalg::assemble::{Entries, from_entries};
use crate::linalg::settings::Method;
use crate::linalg::solver::Solver;
use crate::linalg::system::System;

/// φ at the nodes within the rim.
pub(crate) struct InflowProfile(pub Vec<(usize, f64)>);

impl InflowProfile {
    pub fn of(domain: &Domain, condition: usize) -> Result<Option<Self>, Diagnostic> {
        let (Domain { space, fluid, .. }, facets) = (domain, &domain.patches[condition]);
        let Kind::FlowRate(_, profile) = fluid.conditions[condition].kind else { return Ok(None) };
        let fault = |cause: &str| Diagnostic::new(format!("boundary.{}", fluid.conditions[condition].name), cause);
        let nodes_of = |facet: usize| space.nodes_on(space.facets[facet]);
        let mut numbers: BTreeMap<usize, u32> =
            facets.iter().flat_map(|&facet| nodes_of(facet)).map(|node| (node.1, 0)).collect();
        let with_rim = numbers.len();
        let beside = (0..space.facets.len()).filter(|&facet| domain.condition_of[facet] != condition);
        beside
            .filter(|&facet| !matches!(domain.kind_of(facet), Kind::Slip))
            .flat_map(nodes_of)
            .for_each(|node| _ = numbers.remove(&node.1));
        numbers.values_mut().zip(0..).for_each(|(number, place)| *number = place);

        let (mut entries, mut load, mut facing, mut area) =
            (Entries::default(), vec![0.0; numbers.len()], point::ORIGIN, 0.0);
        for &facet in facets {
            let free: Vec<(usize, u32)> =
                nodes_of(facet).filter_map(|(own, node)| Some((own, *numbers.get(&node)?))).collect();
            let facet = space.facets[facet];
            for (at, normal) in space.element(facet.cell as usize, &space.points).points_on(facet) {
                (facing, area) = (point::plus(facing, at.weight, normal), area + at.weight);
                for &(i, row) in &free {
                    load[row as usize] += at.weight * at.value[i];
                    let along = point::plus(at.slope(i), -dot(at.slope(i), normal), normal);
                    free.iter().for_each(|&(j, column)| entries.push(row, column, at.weight * dot(along, at.slope(j))));
                }
            }
        }
        if numbers.is_empty() {
            return Err(fault("this opening has no node within its rim; refine the mesh"));
        } else if point::length(facing) < 0.7 * area {
            return Err(fault(
                "a flow rate needs an opening that faces one way; give each opening its own name, or give the velocity",
            ));
        }
        let mut shape = vec![1.0; numbers.len()];
        if profile == Profile::Developed && numbers.len() < with_rim {
            let settings = SolverSettings { method: Method::Direct, ..Default::default() };
            let solved = from_entries(shape.len(), shape.len(), &[entries]).and_then(|matrix| {
                let system = System::Matrix(&matrix, None);
                shape.fill(0.0);
                Solver::new(system, &settings, &())?.solve(system, &load, &mut shape, None, &()).into_result()
            });
            let _report = solved.map_err(|_| {
                fault("a part of this opening has no rim, so no developed profile; use profile = \"flat\"")
            })?;
        }
        Ok(Some(Self(numbers.into_keys().zip(shape).collect())))
    }
}
