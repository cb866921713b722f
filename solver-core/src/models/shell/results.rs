//! What is kept of each equilibrium: its quantities, which stream and make the table `load.csv`, and its fields.

use super::balance::Balance;
use super::coaptation;
use super::fields::Fields;
use super::nearest::offset;
use super::settings::{Problem, SAME_FACTOR, Shell};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{AXES, Point};
use crate::base::monitor::{Event, Sample};
use crate::base::point::{self, ORIGIN, dot, plus};
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::discretize::grid::probe::write_csv;
use crate::discretize::taylor_hood::groups::key_of;
use crate::formats::vtk;
use crate::mesh::surface::Surface;

/// The least share of the load between frames.
const BETWEEN_FRAMES: f64 = 0.02 - SAME_FACTOR;

/// The names of a row's values.
pub(super) fn columns(case: &Shell) -> Vec<String> {
    let of_probes = case.probe.iter().flat_map(|probe| AXES.map(|axis| format!("{}_displacement_{axis}", probe.name)));
    let of_contact = case.contact.iter().flat_map(|_| coaptation::QUANTITIES);
    let of_all =
        of_contact.chain(["peak_displacement", "peak_stress", "peak_stretch", "elastic_energy"]).map(str::to_owned);
    let supports = case.boundary.iter().filter(|(_, condition)| condition.is_support());
    let reactions = supports.flat_map(|(name, _)| AXES.map(|axis| format!("{}.reaction_{axis}", key_of(name))));
    ["load_factor".to_owned()].into_iter().chain(of_probes).chain(of_all).chain(reactions).collect()
}

/// A probe's triangle, and the weights of its corners.
type Spot = (usize, [f64; 3]);

pub(super) struct Results<'a> {
    problem: &'a Problem,
    spots: Vec<Spot>,
    columns: Vec<String>,
    table: Vec<f64>,
    snapshots: Vec<(f64, String)>,
    last: Option<Kept<'a>>,
    /// The step and the factor of the last frame.
    framed: Option<(usize, f64)>,
}

struct Kept<'a> {
    step: usize,
    factor: f64,
    residual: f64,
    fields: Fields<'a>,
}

fn locate(surface: &Surface, index: usize, at: Point) -> Result<Spot, Diagnostic> {
    let offsets =
        (0..surface.triangles.len()).map(|triangle| (triangle, offset(at, surface.gather(triangle, &surface.points))));
    let (triangle, nearest) =
        offsets.min_by(|a, b| a.1.distance().total_cmp(&b.1.distance())).expect("a surface has triangles");
    if nearest.distance() > surface.area(triangle).sqrt() {
        let place = point::describe(point::minus(at, nearest.vector.0), 3);
        return Err(Diagnostic::new(
            format!("probe[{index}].at"),
            format!("this place is off the surface, whose nearest is {place}"),
        ));
    }
    Ok((triangle, nearest.weights))
}

impl<'a> Results<'a> {
    pub fn new(case: &Shell, problem: &'a Problem, surface: &Surface) -> Result<Self, Diagnostic> {
        let spots = problem
            .probes
            .iter()
            .enumerate()
            .map(|(index, &at)| locate(surface, index, at))
            .collect::<Result<_, _>>()?;
        Ok(Self {
            problem,
            spots,
            columns: columns(case),
            table: Vec::new(),
            snapshots: Vec::new(),
            last: None,
            framed: None,
        })
    }

    fn row(&self, balance: &Balance, fields: &Fields) -> Vec<f64> {
        let (Balance { structure, u, forces, .. }, mut row) = (balance, vec![balance.factor]);
        for &(triangle, weights) in &self.spots {
            row.extend(point::weighted(weights.into_iter().zip(structure.surface.gather(triangle, u))));
        }
        if let Some((contact, law)) = balance.contact.as_ref().zip(self.problem.contact) {
            row.extend(coaptation::measure(structure, contact, u, law.axis));
        }
        row.extend(fields.extremes().into_iter().chain([structure.strain_energy(u)]));
        let mut reactions = vec![ORIGIN; self.problem.conditions.len()];
        for hold in &structure.supports.holds {
            reactions[hold.owner] =
                plus(reactions[hold.owner], -dot(forces[hold.node], hold.direction), hold.direction);
        }
        row.extend(
            balance.case.boundary.values().zip(reactions).filter(|pair| pair.0.is_support()).flat_map(|pair| pair.1),
        );
        row
    }

    /// Takes the equilibrium of a load step.
    pub fn take(&mut self, balance: &Balance<'a>, step: usize, run: &mut Run) -> Result<(), Failure> {
        let (fields, factor) = (Fields::of(balance), balance.factor);
        let row = self.row(balance, &fields);
        for (name, &value) in self.columns.iter().zip(&row).skip(1) {
            run.monitor.report(Event::Monitor(Sample {
                step: step as u64,
                time: factor,
                ..Sample::at_iteration(name, 0, value)
            }));
        }
        run.monitor.report(Event::Progress { stage: "solve".to_owned(), fraction: Some(factor), seconds_left: None });
        self.table.extend(row);
        if self.problem.snapshots.get(self.snapshots.len()).is_some_and(|next| factor > next - SAME_FACTOR) {
            let name = format!("fields_{:04}.vtu", self.snapshots.len());
            fields.write_vtu(&name, run)?;
            self.snapshots.push((factor, name));
            run.write_artifact("fields.pvd", |sink| vtk::write_collection(sink, &self.snapshots))?;
        }
        self.last = Some(Kept { step, factor, residual: balance.measure, fields });
        if self.framed.is_none_or(|framed| factor - framed.1 >= BETWEEN_FRAMES) {
            self.write_frame(run)
        } else {
            Ok(())
        }
    }

    fn write_frame(&mut self, run: &Run) -> Result<(), Failure> {
        let Some(last) = self.last.as_ref().filter(|last| self.framed.is_none_or(|framed| framed.0 < last.step)) else {
            return Ok(());
        };
        self.framed = Some((last.step, last.factor));
        run.write_frame(last.step as u64, Some(last.factor), |sink| last.fields.frame().write(sink))
    }

    /// Writes the last equilibrium that was taken.
    pub fn finish(&mut self, run: &mut Run) -> Result<(), Failure> {
        self.write_frame(run)?;
        let Some(last) = &self.last else { return Ok(()) };
        self.columns
            .iter()
            .zip(&self.table[self.table.len() - self.columns.len()..])
            .for_each(|(name, &value)| run.record(name, value));
        run.record("steady_residual", last.residual);
        // A group's name is the user's text, which must stay one plain cell.
        let plain =
            |(place, c): (usize, char)| if c.is_alphanumeric() || (place > 0 && "-. ".contains(c)) { c } else { '_' };
        let header: Vec<String> =
            self.columns.iter().map(|name| name.chars().enumerate().map(plain).collect()).collect();
        run.write_artifact("load.csv", |sink| {
            write_csv(sink, &header.iter().map(String::as_str).collect::<Vec<_>>(), &self.table)
        })?;
        last.fields.write_vtu("fields.vtu", run)?;
        last.fields.write_picture(run)
    }
}
