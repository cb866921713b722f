//! A case on its mesh. The fluid's cells come first, so its nodes and vertices have the same numbers in the whole.

use super::following;
use super::settings::{Compiled, Fsi, Plan};
use super::solid::Solid;
use super::solid::settings::{Region, Support};
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point;
use crate::base::stop::Failure;
use crate::discretize::fluid::domain::Domain;
use crate::discretize::fluid::linear::FlowSolver;
use crate::discretize::fluid::moment::Moment;
use crate::discretize::fluid::settings::Fluid;
use crate::discretize::grid::probe::Probe;
use crate::discretize::taylor_hood::assembly::Layout;
use crate::discretize::taylor_hood::groups::Groups;
use crate::discretize::taylor_hood::locator::Locator;
use crate::discretize::taylor_hood::space::Space;
use crate::linalg::vector;
use crate::mesh::{Cell, Mesh};
use crate::models::on_mesh;
use crate::stepping::settings::Mode;

pub(super) struct Study {
    pub whole: Space,
    pub domain: Option<Domain>,
    pub solid: Solid,
    pub plan: Plan,
    /// For each node of the whole. Those on the interface are the solid's.
    pub is_solid: Vec<bool>,
    /// The fluid's facets whose force is wanted.
    pub body: Vec<usize>,
    /// For each probe: whether it lies in the solid.
    pub is_carried: Vec<bool>,
    /// The least determinant of each cell at rest.
    sizes: Vec<f64>,
    pub notes: Vec<String>,
}

/// A case with its files read, and its mesh not yet refined.
pub(super) struct Opened {
    pub case: Compiled,
    pub mesh: Mesh,
    /// After refinement.
    pub cells: f64,
}

impl Fsi {
    /// A generator that would give more than `most` cells gives a sketch.
    pub(super) fn open(&self, files: &Files, most: f64) -> Result<Opened, Vec<Diagnostic>> {
        let (mut mesh, cells) = self.mesh.open(&self.parameters, files, most)?;
        let mut case = self.compile(mesh.dimension).map_err(|faults| on_mesh::in_dimension(faults, mesh.dimension))?;
        self.mesh.shape(&mut mesh, &self.parameters, cells > most && self.mesh.file.is_none())?;

        let (mut faults, is_steady) = (Vec::new(), self.time.is_none());
        case.fluid.iter_mut().for_each(|fluid| fluid.load(&mesh, files, is_steady, &mut faults));
        let unknown = |path: &str, name: &str| {
            mesh.group(mesh.dimension - 1, name).err().map(|cause| Diagnostic::new(path, cause))
        };
        for (name, support) in &mut case.solid.supports {
            faults.extend(unknown(&format!("solid.boundary.{name}"), name));
            if let Support::Load { pressure: Some(signal), .. } = support {
                faults.extend(signal.load(files, is_steady).err());
            }
        }
        faults.extend(case.plan.body.iter().flatten().filter_map(|name| unknown("forces.on", name)));
        faults.extend(divide(&mesh, &case).err());
        if faults.is_empty() { Ok(Opened { case, mesh, cells }) } else { Err(faults) }
    }

    pub(super) fn lay_out(&self, Opened { case, mut mesh, .. }: Opened) -> Result<Study, Diagnostic> {
        self.mesh.refine(&mut mesh);
        let [wet, dry] = divide(&mesh, &case)?;
        let Compiled { fluid, solid, plan } = case;
        mesh.cells = dry;
        mesh.sort_cells();
        let of_solid = Space::new(&mesh);
        let dry = std::mem::replace(&mut mesh.cells, if fluid.is_some() { wet } else { Vec::new() });
        self.mesh.split_and_sort(&mut mesh);
        let of_fluid = Space::new(&mesh);
        mesh.cells.extend(dry);
        // Edges bend as the solid moves.
        let whole = Space::new(&mesh).curved();

        let solid = Solid::new(solid, fluid.as_ref().map_or(1.0, |fluid| fluid.density), of_solid, &mesh, &whole)?;
        let wetted = fluid.map(|fluid| lay_out_fluid(fluid, of_fluid.curved(), &mesh, &whole, &plan)).transpose()?;
        let (domain, body): (Option<_>, Option<_>) = wetted.unzip();
        let mut is_solid = vec![false; whole.node_count()];
        solid.nodes.iter().for_each(|&node| is_solid[node] = true);
        let study = Study {
            is_carried: place_probes(&plan, &whole, &solid.space)?,
            sizes: generate(whole.cell_count(), |cell| whole.element(cell, &whole.points).shape.least_determinant()),
            notes: mesh.notes.iter().chain(domain.iter().flat_map(|domain| &domain.note)).cloned().collect(),
            body: body.unwrap_or_default(),
            whole,
            domain,
            solid,
            plan,
            is_solid,
        };
        if let Mode::Steady(_) = study.plan.mode {
            let refusal = |cause| {
                Diagnostic::new("solid.boundary", format!("{cause}. Make a boundary `clamped`, or run in time"))
            };
            study.solid.free_motion().map(refusal).map_or(Ok(()), Err)?;
            study.domain.iter().try_for_each(check_open)?;
        }
        Ok(study)
    }
}

/// The cells of the fluid, and those of the solid.
pub(super) fn divide(mesh: &Mesh, case: &Compiled) -> Result<[Vec<Cell>; 2], Diagnostic> {
    let in_group = |name: &str| {
        let group = &mesh.groups[mesh.group(mesh.dimension, name)?];
        Ok(mesh.cells.iter().map(|cell| mesh.belongs(cell, group)).collect::<Vec<_>>())
    };
    let (path, mut is_solid): (_, Vec<bool>) = match &case.solid.region {
        Region::Named(name) => {
            ("solid.region", in_group(name).map_err(|cause: String| Diagnostic::new("solid.region", cause))?)
        }
        Region::Where(formula) => {
            let is_true = |cell| formula.at(mesh.shape(cell).centroid(), 0.0).map(|value| value != 0.0);
            ("solid.where", mesh.cells.iter().map(is_true).collect::<Result<_, _>>()?)
        }
        Region::Unsaid if case.fluid.is_none() => ("solid", vec![true; mesh.cells.len()]),
        Region::Unsaid => {
            let advice =
                |cause| Diagnostic::new("solid", format!("{cause}. Say where the solid is, by `region` or `where`"));
            ("solid", in_group("solid").map_err(advice)?)
        }
    };
    for group in case.solid.layers_in(mesh)? {
        is_solid.iter_mut().zip(&mesh.cells).for_each(|(is_solid, cell)| *is_solid |= mesh.belongs(cell, group));
    }
    let [wet, dry] = [false, true].map(|wanted| {
        mesh.cells.iter().zip(&is_solid).filter(|pair| *pair.1 == wanted).map(|pair| *pair.0).collect::<Vec<_>>()
    });
    if dry.is_empty() {
        Err(Diagnostic::new(path, "no cell is solid; for a fluid alone, use the kind `mesh-flow`"))
    } else if wet.is_empty() && case.fluid.is_some() {
        Err(Diagnostic::new(path, "all cells are solid; for a solid alone, leave out `fluid`"))
    } else {
        Ok([wet, dry])
    }
}

/// With the facets of the body.
fn lay_out_fluid(
    fluid: Fluid,
    mut space: Space,
    mesh: &Mesh,
    whole: &Space,
    plan: &Plan,
) -> Result<(Domain, Vec<usize>), Diagnostic> {
    let groups = Groups::take(mesh, &mut space, "fluid", ["", "; supports and loads go in solid.boundary"]);
    let interface: Vec<usize> =
        (0..space.facets.len()).filter(|&facet| whole.facets.binary_search(&space.facets[facet]).is_err()).collect();
    let mut domain = Domain::new(fluid, space, &groups, &interface)?;
    domain.sliding = following::sliding_facets(&domain);
    Ok((domain, plan.body.as_ref().map_or(Ok(interface), |names| groups.union("forces.on", names))?))
}

fn place_probes(plan: &Plan, whole: &Space, solid: &Space) -> Result<Vec<bool>, Diagnostic> {
    if plan.probes.is_empty() {
        return Ok(Vec::new());
    }
    let [in_whole, in_solid] = [whole, solid].map(|space| Locator::new(space, &space.points));
    let place = |(index, probe): (usize, &Probe)| {
        let inside: Vec<Point> = probe.points().into_iter().filter(|&at| in_whole.find(at).is_some()).collect();
        if inside.is_empty() {
            let [low, high] =
                point::bounds(whole.points.iter().copied()).map(|corner| point::describe(corner, whole.dimension));
            return Err(Diagnostic::new(
                format!("probe[{index}]"),
                format!("this lies outside the mesh, whose box is from {low} to {high}"),
            ));
        }
        Ok(inside.into_iter().all(|at| in_solid.find(at).is_some()))
    };
    plan.probes.iter().enumerate().map(place).collect()
}

/// The steady equations do not know how much fluid an enclosure holds.
fn check_open(domain: &Domain) -> Result<(), Diagnostic> {
    let (space, openings) = (&domain.space, Moment::steady(domain)?.0.boundary.openings);
    let is_open = |&cell: &usize| space.facets_of(cell).any(|facet| openings[facet].is_some());
    space.pieces().iter().find(|cells| !cells.iter().any(is_open)).map_or(Ok(()), |cells| {
        let place = point::describe(space.element(cells[0], &space.points).shape.centroid(), space.dimension);
        let advice = "Make a boundary an `outflow`, or run in time";
        Err(Diagnostic::new(
            "boundary",
            format!("the fluid at {place} is enclosed, so nothing sets its steady pressure. {advice}"),
        ))
    })
}

impl Study {
    /// The velocities and the fluid's pressures.
    pub fn unknowns(&self) -> usize {
        self.whole.velocity_count() + self.domain.as_ref().map_or(0, |domain| domain.space.vertices.len())
    }

    pub fn solver(&self) -> Result<FlowSolver, Failure> {
        let preconditioners = self.plan.preconditioners(self.whole.dimension, self.unknowns() as f64);
        FlowSolver::new(&self.whole, Layout::Coupled, &self.plan.solver, preconditioners)
    }

    /// Of the first nodes, as many as `displacement` has.
    pub fn positions(&self, displacement: &[Point]) -> Vec<Point> {
        generate(displacement.len(), |node| point::plus(self.whole.points[node], 1.0, displacement[node]))
    }

    /// The least ratio of a cell's volume to its volume at rest, at any of its points. Fails if a cell is inverted.
    pub fn least_jacobian(&self, displacement: &[Point]) -> Result<f64, Failure> {
        let (whole, positions) = (&self.whole, self.positions(displacement));
        let ratios = generate(whole.cell_count(), |cell| {
            whole.element(cell, &positions).shape.least_determinant() / self.sizes[cell]
        });
        let Some(cell) = ratios.iter().rposition(|&ratio| ratio <= 0.0) else { return Ok(vector::range_of(&ratios).0) };
        let place = whole.describe(cell, &positions);
        Err(Failure::breakdown(if cell >= self.solid.first_cell {
            format!(
                "The solid's {place} is inverted. A Saint Venant-Kirchhoff solid collapses below a stretch of 0.58, and a neo-Hookean one does not."
            )
        } else {
            format!(
                "The fluid's {place} is inverted: the solid has moved too far for this mesh, or is about to touch something. There is no contact."
            )
        }))
    }

    pub fn doubts(&self, end: f64) -> impl Iterator<Item = String> {
        let of_solid = self.solid.supports().filter_map(|(support, _)| match support {
            Support::Load { pressure, .. } => pressure.as_ref(),
            _ => None,
        });
        let signals = self.domain.iter().flat_map(|domain| domain.fluid.signals()).chain(of_solid);
        signals.filter_map(move |signal| signal.doubt(end)).chain(self.loose())
    }

    /// A solid that is free may be meant to fly, or may lack its supports.
    pub fn loose(&self) -> Option<String> {
        self.solid
            .free_motion()
            .map(|cause| format!("As it stands, {cause}. If it is not meant to drift, give it a solid.boundary."))
    }
}
