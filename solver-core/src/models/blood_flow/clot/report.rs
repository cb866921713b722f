//! What is measured of a clot: its size, its balances, and the times at which it forms.

use super::kinetics::{KEPT, PROTHROMBIN, SPECIES};
use super::settings::ClotSettings;
use super::{Clot, Model, column, species};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::AXES;
use crate::base::run::Run;
use crate::base::units::format_rounded;
use crate::discretize::collocated::geometry::Geometry;
use crate::discretize::fluid::domain::Domain;
use crate::linalg::vector;
use crate::models::blood_flow::stage::Cells;
use crate::stepping::series::Table;

const OF_BOTH: [&str; 2] = ["clot_volume", "occluded_fraction"];
const OF_DRIFT: [&str; 5] = ["phase_integral", "free_energy", "phase_min", "phase_max", "phase_imbalance"];
/// After the means of the species.
const OF_GROWTH: [&str; 4] = ["drag_max", "concentration_min", "fibrin_imbalance", "platelet_imbalance"];
const COUNTS: [&str; 2] = ["clot_iterations", "step_halvings"];
const EVENTS: [&str; 3] = ["prothrombin_half_time", "clot_onset_time", "wound_area"];
/// An interface needs cells no larger than this many times its thickness.
const COARSEST_INTERFACE: f64 = 2.0;

/// What a run has summed so far.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    /// What has left through the boundary, of each sum that is kept.
    pub(super) carried: [f64; 2],
    /// The worst of each balance.
    imbalances: [f64; 2],
    /// The extremes of the phase, or the least share of its scale that a species had before it was set to zero.
    pub(super) least: f64,
    greatest: f64,
    pub(super) energy: f64,
    pub(super) iterations: f64,
    pub(super) halvings: f64,
    /// The preconditioners that `auto` has given up.
    pub(super) choice: f64,
    /// 1 once there is a clot, and then its place.
    onset: [f64; 4],
}

impl Tally {
    pub fn state(&mut self) -> impl Iterator<Item = &mut [f64]> {
        let Self { carried, imbalances, least, greatest, energy, iterations, halvings, choice, onset } = self;
        [least, greatest, energy, iterations, halvings, choice].map(std::slice::from_mut).into_iter().chain([
            &mut carried[..],
            imbalances,
            onset,
        ])
    }
}

/// What was measured at t = 0.
pub(crate) struct Start {
    totals: [f64; 2],
    prothrombin: f64,
    drag: f64,
}

impl ClotSettings {
    /// The columns of its table.
    pub fn columns(&self) -> Vec<&'static str> {
        match self {
            Self::Drift(_) => [&OF_BOTH[..], &OF_DRIFT].concat(),
            Self::Growth(_) => [&OF_BOTH[..], &SPECIES, &OF_GROWTH].concat(),
        }
    }

    /// Its other names in the summary.
    pub fn quantities(&self) -> Vec<String> {
        let of_growth = EVENTS.map(String::from).into_iter().chain(AXES.map(|axis| format!("clot_onset_{axis}")));
        COUNTS.map(String::from).into_iter().chain(of_growth.filter(|_| matches!(self, Self::Growth(_)))).collect()
    }

    /// Those of [`Clot::fields`].
    pub fn field_names(&self) -> Vec<&'static str> {
        if let Self::Drift(_) = self { vec!["phase", "chemical_potential"] } else { [&["drag"][..], &SPECIES].concat() }
    }
}

impl Clot {
    /// What shows the clot comes first.
    pub fn fields(&self, viscosity: f64, fields: &[f64]) -> Vec<(&'static str, Vec<f64>)> {
        match &self.model {
            Model::Drift(drift) => {
                let potential = column(fields, 2, 1).into_iter().map(|scaled| scaled / drift.thickness);
                vec![("phase", column(fields, 2, 0)), ("chemical_potential", potential.collect())]
            }
            Model::Growth(growth) => {
                let drags = species(fields).iter().map(|c| viscosity * growth.kinetics.resistance(c));
                let all = SPECIES.into_iter().enumerate().map(|(k, name)| (name, column(fields, SPECIES.len(), k)));
                [("drag", drags.collect())].into_iter().chain(all).collect()
            }
        }
    }

    fn totals(&self, geometry: &Geometry, fields: &[f64]) -> [f64; 2] {
        match self.model {
            Model::Drift(_) => [geometry.integral(|cell| fields[2 * cell]), 0.0],
            Model::Growth(_) => {
                KEPT.map(|kept| geometry.integral(|cell| kept.iter().map(|&k| species(fields)[cell][k]).sum()))
            }
        }
    }

    pub fn start(&self, viscosity: f64, geometry: &Geometry, fields: &[f64]) -> (Start, Tally) {
        let (least, greatest) = vector::range_of(&self.fields(viscosity, fields)[0].1);
        let prothrombin =
            geometry.integral(|cell| fields[self.width() * cell + PROTHROMBIN]) / geometry.integral(|_| 1.0);
        let tally = if let Model::Drift(_) = self.model {
            Tally { least, greatest, ..Tally::default() }
        } else {
            Tally::default()
        };
        (Start { totals: self.totals(geometry, fields), prothrombin, drag: greatest }, tally)
    }

    /// The values of [`ClotSettings::columns`] after a step.
    pub fn row(
        &self,
        viscosity: f64,
        geometry: &Geometry,
        fields: &[f64],
        start: &Start,
        tally: &mut Tally,
    ) -> Vec<f64> {
        let (named, totals, volume) =
            (self.fields(viscosity, fields), self.totals(geometry, fields), geometry.integral(|_| 1.0));
        let threshold = if let Model::Growth(growth) = &self.model { growth.threshold } else { 0.0 };
        let (clotted, (least, greatest)) =
            (geometry.integral(|cell| f64::from(named[0].1[cell] > threshold)), vector::range_of(&named[0].1));
        for (k, total) in totals.into_iter().enumerate() {
            let scale = if let Model::Drift(_) = self.model {
                volume
            } else {
                start.totals[k].max(total).max(f64::MIN_POSITIVE)
            };
            tally.imbalances[k] = tally.imbalances[k].max((total + tally.carried[k] - start.totals[k]).abs() / scale);
        }
        let mut row = vec![clotted, clotted / volume];
        if let Model::Drift(_) = self.model {
            (tally.least, tally.greatest) = (tally.least.min(least), tally.greatest.max(greatest));
            row.extend([totals[0], tally.energy, tally.least, tally.greatest, tally.imbalances[0]]);
            return row;
        }
        if let Some(cell) =
            named[0].1.iter().position(|&drag| drag == greatest).filter(|_| clotted > 0.0 && tally.onset[0] == 0.0)
        {
            let [x, y, z] = geometry.centres[cell];
            tally.onset = [1.0, x, y, z];
        }
        row.extend(named[1..].iter().map(|(_, values)| geometry.integral(|cell| values[cell]) / volume));
        row.extend([greatest, tally.least, tally.imbalances[0], tally.imbalances[1]]);
        row
    }

    /// What is read off the whole run. A time that has not come is left out.
    pub fn record(&self, table: &Table, start: &Start, tally: &Tally, dimension: usize, run: &mut Run) {
        COUNTS
            .into_iter()
            .zip([tally.iterations, tally.halvings])
            .for_each(|(name, count)| run.record(name, count as u64));
        let Model::Growth(growth) = &self.model else { return };
        // The first time at which `sign` times a column reaches `sign` times the level.
        let passing = |name: &str, first: f64, level: f64, sign: f64| {
            let values = table.column(1 + table.names.iter().position(|known| known == name)?);
            let rows: Vec<(f64, f64)> =
                [(0.0, first)].into_iter().chain(table.column(0).into_iter().zip(values)).collect();
            let after = rows.iter().position(|row| sign * (row.1 - level) >= 0.0)?;
            let ((early, from), (late, to)) = (rows[after.saturating_sub(1)], rows[after]);
            Some(if after == 0 { 0.0 } else { early + (late - early) * (level - from) / (to - from) })
        };
        passing(SPECIES[PROTHROMBIN], start.prothrombin, 0.5 * start.prothrombin, -1.0)
            .filter(|_| start.prothrombin > 0.0)
            .inspect(|&time| run.record(EVENTS[0], time));
        if let Some(time) = passing(OF_GROWTH[0], start.drag, growth.threshold, 1.0) {
            run.record(EVENTS[1], time);
            (0..dimension).for_each(|axis| run.record(&format!("clot_onset_{}", AXES[axis]), tally.onset[1 + axis]));
        }
    }

    /// What a user should know of how the mesh at t = 0 meets the clot, and the area of the wound.
    pub fn survey(
        &self,
        domain: &Domain,
        cells: &Cells,
        fields: &[f64],
    ) -> Result<(Option<String>, Option<f64>), Diagnostic> {
        let (forest, geometry) = (&cells.forest, &cells.at_rest);
        match &self.model {
            Model::Growth(growth) => {
                let area =
                    growth.wound_faces(domain, cells, 0.0)?.iter().fold(0.0, |sum, &face| sum + geometry.areas[face]);
                match &growth.wound {
                    Some(wound) if area == 0.0 && !wound.depends_on_time() && wound.constant() != Some(0.0) => {
                        Err(Diagnostic::new(
                            "clot.wound",
                            "this is true at the centre of no face of a wall; widen it, or refine the mesh",
                        ))
                    }
                    wound => Ok((None, wound.as_ref().map(|_| area))),
                }
            }
            Model::Drift(drift) => {
                let (phase, edge) = (column(fields, 2, 0), self.marked(domain, cells, fields, 0.0)?);
                let ranges = forest.ranges(&phase);
                let crossed: Vec<f64> = edge
                    .into_iter()
                    .filter(|&cell| ranges[cell][0] < 0.0 && ranges[cell][1] > 0.0)
                    .map(|cell| geometry.size(forest, cell))
                    .collect();
                let size = crossed.iter().sum::<f64>() / crossed.len() as f64;
                let [size_text, thickness] = [size, drift.thickness].map(|length| format_rounded(length, 3));
                let is_absent = phase.iter().all(|&phase| phase <= 0.0) && self.initial[0].constant().is_none();
                let doubt = match size > COARSEST_INTERFACE * drift.thickness {
                    true => Some(format!(
                        "The cells on the clot's edge have a size of {size_text}, and cannot resolve its thickness of {thickness}. Use `adapt`, or a larger clot.thickness."
                    )),
                    false => is_absent
                        .then(|| "clot.initial is positive at the centre of no cell, so there is no clot.".to_owned()),
                };
                Ok((doubt, None))
            }
        }
    }
}
