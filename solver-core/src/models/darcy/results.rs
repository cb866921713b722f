//! The summary, fields and probes of a solution.

use super::correction;
use super::equations::Equations;
use super::settings::{Control, DarcyWellModel, Problem};
use super::wells::{Perforation, Well};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Function, Point};
use crate::base::parallel::generate;
use crate::base::point::{self, minus};
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::discretize::fv::pictures::Scene;
use crate::discretize::grid::probe::{Probe, Sampled};
use crate::formats::vtk::{self, Field, Location};
use crate::linalg::vector;
use crate::mesh::polyhedra::Polyhedra;

pub(super) const QUANTITIES: [&str; 8] =
    ["cells", "volume", "pressure_min", "pressure_max", "pressure_mean", "speed_max", "inflow", "mass_imbalance"];
pub(super) const ERRORS: [&str; 3] = ["pressure_error_l2", "pressure_error_l2_above_min", "pressure_error_max"];
/// Of a probe; a 2D mesh lacks the last.
pub(super) const COLUMNS: [&str; 4] = ["p", "u", "v", "w"];
const NOTABLE_IMBALANCE: f64 = 1e-4;
/// Of the greatest speed, in the picture.
const SLOWEST_SHOWN: f64 = 1e-5;

pub(super) struct Solution<'a> {
    pub equations: &'a Equations<'a>,
    pub x: Vec<f64>,
    /// Out of the owner of each face.
    pub fluxes: Vec<f64>,
}

/// The cell at each point of a probe, whose ends must lie in the mesh.
pub(super) fn locate(mesh: &Polyhedra, probes: &[Probe]) -> Result<Vec<Vec<Option<usize>>>, Diagnostic> {
    let places: Vec<Point> = probes.iter().flat_map(Probe::points).map(|place| mesh.lifted(place)).collect();
    let mut found = mesh.locate(&places).into_iter();
    let of_probe = |(index, probe): (usize, &Probe)| {
        let cells: Vec<_> = found.by_ref().take(probe.points().len()).collect();
        match probe.corners().into_iter().zip([cells[0], cells[cells.len() - 1]]).find(|end| end.1.is_none()) {
            Some(((key, _), _)) => {
                Err(Diagnostic::new(format!("probe[{index}].{key}"), "this point lies outside the mesh"))
            }
            None => Ok(cells),
        }
    };
    probes.iter().enumerate().map(of_probe).collect()
}

/// The values at the points of one probe, sorted by their places.
struct Column(Vec<(Point, f64)>);

fn by_place(a: &Point, b: &Point) -> std::cmp::Ordering {
    a.map(f64::to_bits).cmp(&b.map(f64::to_bits))
}

impl Sampled for Column {
    fn at(&self, place: Point) -> f64 {
        self.0.binary_search_by(|entry| by_place(&entry.0, &place)).map_or(f64::NAN, |index| self.0[index].1)
    }
}

impl Solution<'_> {
    fn mesh(&self) -> &Polyhedra {
        &self.equations.domain.mesh
    }

    fn pressure_at(&self, cell: usize, place: Point) -> f64 {
        let Equations { domain, .. } = self.equations;
        domain.datum
            + correction::pressure_at(domain.diffusion(), self.equations.singular_wells(), cell, place).value(&self.x)
    }

    /// At the centres. Only in and next to a bore does that differ from the unknown.
    fn pressures(&self) -> Vec<f64> {
        generate(self.mesh().cell_count(), |cell| {
            let centre = self.mesh().centres[cell];
            let is_at = |well: &Well| well.open_to(cell).is_some() || well.axis.distance(centre) < well.bore.radius;
            match self.equations.singular_wells().iter().any(is_at) {
                true => self.pressure_at(cell, centre),
                false => self.equations.domain.datum + self.x[cell],
            }
        })
    }

    /// The mean over each cell, from the fluxes through its faces.
    fn velocities(&self) -> Vec<Point> {
        let mesh = self.mesh();
        generate(mesh.cell_count(), |cell| {
            let share = |face: usize| self.fluxes[face] / mesh.volumes[cell];
            let arm = |face: usize| minus(mesh.face_centres[face], mesh.centres[cell]);
            let velocity = point::weighted(mesh.sides(cell).map(|side| (side.sign * share(side.face), arm(side.face))));
            point::padded(&velocity[..mesh.dimension])
        })
    }

    pub fn write(&self, problem: &Problem, probed: &[Vec<Option<usize>>], run: &mut Run) -> Result<(), Failure> {
        let (mesh, pressures, velocities) = (self.mesh(), self.pressures(), self.velocities());
        let speeds = generate(velocities.len(), |cell| point::length(velocities[cell]));
        let ((least, greatest), volume) = (vector::range_of(&pressures), mesh.volumes.iter().sum::<f64>());
        run.record("cells", mesh.cell_count());
        run.record("volume", volume);
        run.record("pressure_min", least);
        run.record("pressure_max", greatest);
        run.record("pressure_mean", vector::dot(&pressures, &mesh.volumes) / volume);
        run.record("speed_max", vector::max_abs(&speeds));
        self.record_balance(problem, run);
        self.write_wells(run)?;
        for (probe, cells) in problem.probes.iter().zip(probed) {
            let column = |index: usize| {
                let value = |place, cell: usize| match index {
                    0 => self.pressure_at(cell, mesh.lifted(place)),
                    _ => velocities[cell][index - 1],
                };
                let entry =
                    |(place, cell): (Point, &Option<usize>)| (place, cell.map_or(f64::NAN, |cell| value(place, cell)));
                let mut entries: Vec<_> = probe.points().into_iter().zip(cells).map(entry).collect();
                entries.sort_by(|a, b| by_place(&a.0, &b.0));
                (COLUMNS[index], Column(entries))
            };
            probe.write(&(0..=mesh.dimension).map(column).collect::<Vec<_>>(), run)?;
        }
        self.write_fields(problem.viscosity, &pressures, &velocities, &speeds, run)?;
        problem.exact.iter().try_for_each(|exact| record_errors(mesh, exact, &pressures, run))
    }

    fn rate(&self, perforation: &Perforation) -> f64 {
        perforation.piece.length * perforation.strength.value(&self.x)
    }

    fn record_balance(&self, problem: &Problem, run: &mut Run) {
        let (mesh, Equations { domain, wells, .. }) = (self.mesh(), self.equations);
        for condition in &problem.conditions {
            let faces = mesh.boundary(&condition.name).into_iter().flat_map(|part| &part.members);
            run.record(
                &format!("{}.flow_rate", condition.name),
                faces.map(|&face| self.fluxes[face as usize]).sum::<f64>() + 0.0,
            );
        }
        let of_wells = wells.iter().flat_map(|well| &well.perforations).map(|perforation| self.rate(perforation));
        let gains =
            mesh.outer_faces().map(|face| -self.fluxes[face]).chain(domain.sources.iter().copied()).chain(of_wells);
        let (inflow, outflow) =
            gains.fold((0.0, 0.0), |(inflow, outflow), gain| (inflow + gain.max(0.0), outflow - gain.min(0.0)));
        let imbalance = f64::abs(inflow - outflow) / f64::max(inflow, outflow).max(f64::MIN_POSITIVE);
        run.record("inflow", inflow);
        run.record("mass_imbalance", imbalance);
        if imbalance > NOTABLE_IMBALANCE {
            run.warn(format!(
                "What enters and what leaves differ by {imbalance:.1e} of the flow, so rates are no better than that. \
                 Lower solver.tolerance."
            ));
        }
    }

    fn pressure_in_bore(&self, well: &Well, perforation: &Perforation) -> f64 {
        let Equations { domain, wells, model, .. } = self.equations;
        domain.datum
            + match (well.bore.control, model) {
                (Control::UniformRate(_), DarcyWellModel::Peaceman) => {
                    self.x[perforation.piece.cell] + perforation.strength.value(&self.x) / perforation.index
                }
                (Control::UniformRate(_), _) => {
                    correction::pressure_in_bore(domain.diffusion(), wells, well, perforation).value(&self.x)
                }
                _ => well.pressure.value(&self.x),
            }
    }

    fn write_wells(&self, run: &mut Run) -> Result<(), Failure> {
        let mut table = "well,x,y,z,length,rate,pressure\n".to_owned();
        for well in &self.equations.wells {
            let (name, mut total, mut mean) = (&well.bore.name, 0.0, 0.0);
            for perforation in &well.perforations {
                let (rate, pressure) = (self.rate(perforation), self.pressure_in_bore(well, perforation));
                let ([x, y, z], length) = (well.axis.at(perforation.piece.place), perforation.piece.length);
                table += &format!("{name},{x:?},{y:?},{z:?},{length:?},{rate:?},{pressure:?}\n");
                (total, mean) = (total + rate, mean + pressure * length);
            }
            run.record(&format!("{name}.rate"), total);
            let pressure = if let Control::Pressure(given) = well.bore.control { given } else { mean / well.length() };
            run.record(&format!("{name}.pressure"), pressure);
        }
        if self.equations.wells.is_empty() {
            Ok(())
        } else {
            run.write_artifact("wells.csv", |sink| sink.write_all(table.as_bytes()))
        }
    }

    fn write_fields(
        &self,
        viscosity: f64,
        pressures: &[f64],
        velocities: &[Point],
        speeds: &[f64],
        run: &mut Run,
    ) -> Result<(), Failure> {
        let (mesh, diffusion) = (self.mesh(), self.equations.domain.diffusion());
        let diagonal =
            [0, 1, 2].map(|axis| generate(mesh.cell_count(), |cell| viscosity * diffusion.tensor(cell)[axis][axis]));
        let (points, velocities) = (point::components(&mesh.points), point::components(velocities));
        let fields = [
            Field { name: "pressure", components: vec![pressures] },
            Field { name: "velocity", components: velocities.iter().map(Vec::as_slice).collect() },
            Field { name: "permeability", components: diagonal[..mesh.dimension].iter().map(Vec::as_slice).collect() },
        ];
        run.write_artifact("fields.vtu", |sink| {
            vtk::write_unstructured(
                sink,
                points.each_ref().map(Vec::as_slice),
                &mesh.shapes,
                &[(Location::Cells, &fields)],
            )
        })?;
        let slowest = (SLOWEST_SHOWN * vector::max_abs(speeds)).max(f64::MIN_POSITIVE);
        let [speeds, magnitudes] = [(speeds, slowest), (&diagonal[0], 0.0)]
            .map(|(values, least)| generate(values.len(), |cell| values[cell].max(least).log10()));
        let variables = [("pressure", pressures), ("log10_speed", &speeds), ("log10_kxx", &magnitudes)];
        let scene = Scene { mesh, variables: &variables[..if diffusion.tensors.len() > 1 { 3 } else { 2 }] };
        run.write_frame(0, None, |sink| scene.frame().write(sink))?;
        scene.write_picture(run)
    }
}

fn record_errors(mesh: &Polyhedra, exact: &Function, pressures: &[f64], run: &mut Run) -> Result<(), Failure> {
    let exact: Vec<f64> = mesh.centres.iter().map(|&centre| exact.at(centre, 0.0)).collect::<Result<_, _>>()?;
    let norm = |value: &dyn Fn(usize) -> f64| {
        (0..exact.len()).map(|cell| mesh.volumes[cell] * value(cell).powi(2)).sum::<f64>().sqrt()
    };
    let (errors, least) = (generate(exact.len(), |cell| pressures[cell] - exact[cell]), vector::range_of(&exact).0);
    let error = norm(&|cell| errors[cell]);
    let measures =
        [error / norm(&|cell| exact[cell]), error / norm(&|cell| exact[cell] - least), vector::max_abs(&errors)];
    ERRORS.into_iter().zip(measures).for_each(|(name, value)| run.record(name, value));
    Ok(())
}
