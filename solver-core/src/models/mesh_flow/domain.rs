//! A case on its mesh: which facets have which condition, and which are reported under which name.

use super::conditions::Kind;
use super::profile::InflowProfile;
use super::settings::{MeshFlow, Mode, Problem};
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::files::Files;
use crate::base::point;
use crate::discretize::taylor_hood::locator::Locator;
use crate::discretize::taylor_hood::motion::Motion;
use crate::discretize::taylor_hood::space::Space;
use crate::mesh::Mesh;

/// Boundaries that the case does not name are reported only up to this many.
const MOST_REPORTED: usize = 24;

pub(super) struct Domain {
    pub problem: Problem,
    pub space: Space,
    /// The facets of each condition, and the condition of each facet.
    pub patches: Vec<Vec<usize>>,
    pub condition_of: Vec<usize>,
    /// For each condition that gives a flow rate.
    pub profiles: Vec<Option<InflowProfile>>,
    /// The facets along which the mesh slides, rising.
    pub sliding: Vec<usize>,
    /// The boundaries in the results, each with its key and its facets.
    pub reported: Vec<(String, Vec<usize>)>,
    pub body: Vec<usize>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

/// A case with its files read, and its mesh not yet refined.
pub(super) struct Opened {
    pub problem: Problem,
    pub mesh: Mesh,
    /// After refinement.
    pub cells: f64,
}

/// A name as it stands in the summary and in the header of a table.
pub(super) fn key_of(name: &str) -> String {
    let key: String = name.chars().take(64).map(|c| if c.is_alphanumeric() { c } else { '_' }).collect();
    if key.is_empty() { "_".to_owned() } else { key }
}

impl MeshFlow {
    /// A generator that would give more than `most` cells gives a sketch.
    pub(super) fn open(&self, files: &Files, most: f64) -> Result<Opened, Vec<Diagnostic>> {
        let (mut mesh, cells) = self.mesh.open(&self.parameters, files, most)?;
        let in_dimension = |mut fault: Diagnostic| {
            let is_about_axes = fault.message.contains("axes, found") || fault.message.contains("`z` has no meaning");
            fault.message +=
                if is_about_axes { ["; the mesh is 2D", "; the mesh is 3D"][mesh.dimension - 2] } else { "" };
            fault
        };
        let mut problem =
            self.compile(mesh.dimension).map_err(|faults| faults.into_iter().map(in_dimension).collect::<Vec<_>>())?;
        let is_sketch = cells > most && self.mesh.file.is_none();
        if let Some(motion) = self.motion.as_ref().filter(|_| !is_sketch) {
            motion.read_frames(files, &mut mesh).map_err(|fault| vec![fault])?;
        }
        self.mesh.shape(&mut mesh, &self.parameters, is_sketch)?;

        let mut faults = Vec::new();
        let of_body = problem.body.iter().flat_map(|body| &body.boundaries).map(|name| ("forces.on".to_owned(), name));
        for (path, name) in self.boundary.keys().map(|name| (format!("boundary.{name}"), name)).chain(of_body) {
            faults.extend(mesh.group(mesh.dimension - 1, name).err().map(|cause| Diagnostic::new(path, cause)));
        }
        for condition in &mut problem.conditions {
            if let Kind::FlowRate(signal, _) | Kind::Pressure(signal) = &mut condition.kind {
                faults.extend(signal.load(files, self.time.is_none()).err());
            }
        }
        if faults.is_empty() { Ok(Opened { problem, mesh, cells }) } else { Err(faults) }
    }

    pub(super) fn lay_out(&self, Opened { problem, mut mesh, .. }: Opened) -> Result<(Domain, Motion), Diagnostic> {
        self.mesh.finish(&mut mesh);
        let mut space = Space::new(&mesh);
        let groups = std::mem::take(&mut space.groups);
        let lookup = |path: &str, name: &str| {
            let place = mesh.group(mesh.dimension - 1, name).map_err(|cause| Diagnostic::new(path, cause))?;
            let cause = match &groups[place] {
                (_, 1..) => "lies inside the mesh, not on its boundary; choose the fluid's cells with mesh.region",
                (facets, 0) if facets.is_empty() => "has no face on the boundary of the fluid",
                (facets, 0) => return Ok(facets.clone()),
            };
            Err(Diagnostic::new(path, format!("`{}` {cause}", excerpt(name))))
        };
        let motion = Motion::new(problem.motion.as_ref(), &mut space, &lookup)?;

        let unnamed = problem.conditions.len() - 1;
        let (mut condition_of, mut reported) = (vec![unnamed; space.facets.len()], Vec::new());
        for (number, name) in self.boundary.keys().enumerate() {
            let path = format!("boundary.{name}");
            let facets = lookup(&path, name)?;
            for &facet in &facets {
                let other = std::mem::replace(&mut condition_of[facet], number);
                if other != unnamed {
                    let other = excerpt(&problem.conditions[other].name);
                    return Err(Diagnostic::new(
                        path,
                        format!("it shares faces with `{other}`, and a face takes one condition"),
                    ));
                }
            }
            if reported.iter().any(|(key, _)| *key == key_of(name)) {
                return Err(Diagnostic::new(
                    path,
                    format!("another boundary is also reported as `{}`; name one by its tag", key_of(name)),
                ));
            }
            reported.push((key_of(name), facets));
        }
        let (mut walls, mut is_named) = (Vec::new(), vec![false; space.facets.len()]);
        for (group, (facets, _)) in
            mesh.groups.iter().zip(&groups).filter(|pair| pair.0.dimension + 1 == mesh.dimension)
        {
            let is_wall = !facets.is_empty() && facets.iter().all(|&facet| condition_of[facet] == unnamed);
            if is_wall && reported.len() < MOST_REPORTED && reported.iter().all(|(key, _)| *key != key_of(&group.name))
            {
                facets.iter().for_each(|&facet| is_named[facet] = true);
                reported.push((key_of(&group.name), facets.clone()));
                walls.push(format!("`{}`", excerpt(&group.name)));
            }
        }
        let mut patches = vec![Vec::new(); unnamed + 1];
        condition_of.iter().enumerate().for_each(|(facet, &condition)| patches[condition].push(facet));
        let rest: Vec<usize> = patches[unnamed].iter().copied().filter(|&facet| !is_named[facet]).collect();
        if !rest.is_empty() && reported.iter().all(|(key, _)| key != "unnamed") {
            walls.push(format!("{} faces reported as `unnamed`", rest.len()));
            reported.push(("unnamed".to_owned(), rest));
        }
        let mut body = Vec::new();
        for name in problem.body.iter().flat_map(|body| &body.boundaries) {
            body.extend(lookup("forces.on", name)?);
        }
        body.sort_unstable();
        body.dedup();

        let mut notes = mesh.notes.clone();
        notes.extend((!walls.is_empty()).then(|| format!("Walls by default: {}.", walls.join(", "))));
        let warnings = self.doubts(&problem, &mesh);
        let sliding = motion.sliding.clone();
        let mut domain = Domain {
            problem,
            space,
            patches,
            condition_of,
            profiles: Vec::new(),
            sliding,
            reported,
            body,
            notes,
            warnings,
        };
        domain.profiles =
            (0..=unnamed).map(|condition| InflowProfile::of(&domain, condition)).collect::<Result<_, _>>()?;
        domain.check_probes(&motion).map(|()| (domain, motion))
    }

    fn doubts(&self, problem: &Problem, mesh: &Mesh) -> Vec<String> {
        let regions =
            mesh.groups.iter().filter(|group| group.dimension == mesh.dimension && self.mesh.region.is_none());
        let partial = regions.filter(|group| mesh.cells.iter().any(|cell| !mesh.belongs(cell, group)));
        let names: Vec<String> =
            partial.take(MOST_REPORTED).map(|group| format!("`{}`", excerpt(&group.name))).collect();
        let of_regions = (!names.is_empty()).then(|| {
            format!(
                "All cells are taken as fluid, though the mesh has regions: {}. Choose one with mesh.region.",
                names.join(", ")
            )
        });
        let of_tables = problem.conditions.iter().filter_map(|condition| match (&condition.kind, problem.mode) {
            (Kind::FlowRate(signal, _) | Kind::Pressure(signal), Mode::Transient(schedule)) => {
                signal.doubt(schedule.end)
            }
            _ => None,
        });
        of_regions.into_iter().chain(of_tables).collect()
    }
}

impl Domain {
    /// A mesh that moves may come to a point later.
    fn check_probes(&self, motion: &Motion) -> Result<(), Diagnostic> {
        if motion.moves() || self.problem.probes.is_empty() {
            return Ok(());
        }
        let locator = Locator::new(&self.space, &self.space.points);
        let is_outside = |probe: &crate::discretize::grid::probe::Probe| {
            probe.points().into_iter().all(|at| locator.find(at).is_none())
        };
        self.problem.probes.iter().position(is_outside).map_or(Ok(()), |index| {
            let [low, high] = point::bounds(self.space.points.iter().copied())
                .map(|corner| point::describe(corner, self.space.dimension));
            Err(Diagnostic::new(
                format!("probe[{index}]"),
                format!("this lies outside the fluid, whose box is from {low} to {high}"),
            ))
        })
    }

    pub fn kind_of(&self, facet: usize) -> &Kind {
        &self.problem.conditions[self.condition_of[facet]].kind
    }
}
