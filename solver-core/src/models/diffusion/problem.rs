//! A case's formulas, bound to the regions and the pieces of its mesh. Those are the same in every adapted mesh.

use super::sampling;
use super::settings::{COEFFICIENTS, Condition, Formulas, Given};
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::formula::Function;
use crate::base::point;
use crate::discretize::grid::probe::Probe;
use crate::discretize::taylor_hood::groups::key_of;
use crate::mesh::adapt::triangulation::Triangulation;
use crate::mesh::{Group, Mesh};

/// Of the boundaries that the case does not name, so many are reported.
const MOST_REPORTED: usize = 30;

/// Each has no function if it is zero, or else one, or one for each axis.
pub(super) struct Material {
    pub diffusion: Vec<Function>,
    pub velocity: Vec<Function>,
    pub reaction: Vec<Function>,
    pub source: Vec<Function>,
}

pub(super) struct Problem {
    /// For each region of the triangulation.
    pub materials: Vec<Material>,
    pub conditions: Vec<Condition>,
    /// For each piece.
    condition_of: Vec<Option<usize>>,
    /// The boundaries whose fluxes are reported: each one's name in the summary, and its place in `groups`.
    pub reported: Vec<(String, usize)>,
    /// Without their members.
    pub groups: Vec<Group>,
    pub memberships: Vec<Vec<i64>>,
    pub exact: Option<Function>,
    pub probes: Vec<Probe>,
    pub notes: Vec<String>,
}

/// The places in the mesh's groups of the regions, and of the boundaries.
pub(super) fn find_groups(formulas: &Formulas, mesh: &Mesh) -> Result<[Vec<usize>; 2], Vec<Diagnostic>> {
    let mut faults = Vec::new();
    let mut find = |table: &str, dimension: usize, name: &String| {
        let fault = |cause| faults.push(Diagnostic::new(format!("{table}.{name}"), cause));
        mesh.group(dimension, name).map_err(fault).ok()
    };
    let regions = formulas.regions.iter().filter_map(|pair| find("region", mesh.dimension, &pair.0)).collect();
    let sides = formulas.conditions.iter().filter_map(|pair| find("boundary", mesh.dimension - 1, &pair.0)).collect();
    if faults.is_empty() { Ok([regions, sides]) } else { Err(faults) }
}

impl Problem {
    pub fn new(
        formulas: Formulas,
        [regions, sides]: [Vec<usize>; 2],
        given: Mesh,
        mesh: &Triangulation,
    ) -> Result<Self, Diagnostic> {
        let Formulas { equation, regions: tables, conditions, exact, probes } = formulas;
        let material = |tags: &Vec<i64>| {
            let own = tables.iter().zip(&regions).filter(|(_, group)| tags.contains(&given.groups[**group].tag));
            material(&equation, own.map(|pair| pair.0))
        };
        let materials = given.memberships.iter().map(material).collect::<Result<_, _>>()?;

        let (names, conditions): (Vec<String>, Vec<_>) = conditions.into_iter().unzip();
        let fault = |side: usize, cause: String| Diagnostic::new(format!("boundary.{}", names[side]), cause);
        let mut condition_of = vec![None; mesh.pieces.len()];
        for (side, group) in sides.iter().enumerate() {
            let mut own =
                condition_of.iter_mut().zip(&mesh.pieces).filter(|pair| pair.1.groups.contains(group)).peekable();
            if own.peek().is_none() {
                return Err(fault(side, "this has no face on the cells that are solved on".to_owned()));
            } else if let Some(other) = own.find_map(|(condition, _)| condition.replace(side)) {
                let other = excerpt(&names[other]);
                return Err(fault(side, format!("this shares faces with `{other}`, and a face takes one condition")));
            }
        }
        if let Some(index) = probes.iter().position(|probe| sampling::is_outside(mesh, probe)) {
            let [low, high] = point::bounds(mesh.points.iter().copied()).map(|at| point::describe(at, mesh.dimension));
            let cause = format!("this lies outside the mesh, whose box is from {low} to {high}");
            return Err(Diagnostic::new(format!("probe[{index}]"), cause));
        }

        let (mut notes, mut is_open) = (given.notes.clone(), vec![false; given.groups.len()]);
        let outer = mesh.facets().filter(|mark| mesh.cells_with(mark.corners).count() == 1);
        let mut insulated = 0;
        for mark in outer {
            insulated += usize::from(condition_of[mark.piece as usize].is_none());
            mesh.pieces[mark.piece as usize].groups.iter().for_each(|&group| is_open[group] = true);
        }
        notes.extend((insulated > 0).then(|| {
            format!("The case has no condition for {insulated} of the boundary's faces, so they are insulated.")
        }));
        let mut reported: Vec<_> = names.iter().map(|name| key_of(name)).zip(sides.iter().copied()).collect();
        if let Some(side) = (0..names.len()).find(|&side| reported[..side].iter().any(|own| own.0 == reported[side].0))
        {
            return Err(fault(
                side,
                format!("another boundary is also `{}` in the summary; give its tag", reported[side].0),
            ));
        }
        for group in (0..is_open.len()).filter(|group| is_open[*group] && !sides.contains(group)).take(MOST_REPORTED) {
            let key = key_of(&given.groups[group].name);
            if reported.iter().all(|own| own.0 != key) {
                reported.push((key, group));
            }
        }
        let groups = given.groups.into_iter().map(|group| Group { members: Vec::new(), ..group }).collect();
        let memberships = given.memberships;
        Ok(Self { materials, conditions, condition_of, reported, groups, memberships, exact, probes, notes })
    }

    pub fn condition_number(&self, piece: u32) -> Option<usize> {
        self.condition_of[piece as usize]
    }

    pub fn condition(&self, piece: u32) -> Option<&Condition> {
        self.condition_number(piece).map(|number| &self.conditions[number])
    }
}

fn material<'a>(
    equation: &Given,
    regions: impl Iterator<Item = &'a (String, Given)> + Clone,
) -> Result<Material, Diagnostic> {
    let coefficient = |which: usize| {
        let mut givers = regions.clone().filter(|region| region.1[which].is_some());
        match (givers.next(), givers.next()) {
            (Some((first, _)), Some((second, _))) => Err(Diagnostic::new(
                format!("region.{second}.{}", COEFFICIENTS[which]),
                format!("`{}` has some of the same cells, and gives this too", excerpt(first)),
            )),
            (region, _) => Ok(region.map_or(equation, |region| &region.1)[which].clone().unwrap_or_default()),
        }
    };
    Ok(Material {
        diffusion: coefficient(0)?,
        velocity: coefficient(1)?,
        reaction: coefficient(2)?,
        source: coefficient(3)?,
    })
}
