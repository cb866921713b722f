//! A flow on a fixed or moving mesh as a case states it, whichever method solves it.

pub(super) mod settings;
pub(super) mod steps;
pub(super) mod summary;

use self::settings::{FlowKeys, Plan};
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::files::Files;
use crate::base::point;
use crate::base::run::Run;
use crate::discretize::fluid::domain::{Domain, MOST_REPORTED};
use crate::discretize::fluid::settings::Fluid;
use crate::discretize::grid::probe::Probe;
use crate::discretize::taylor_hood::groups::Groups;
use crate::discretize::taylor_hood::locator::Locator;
use crate::discretize::taylor_hood::motion::Motion;
use crate::discretize::taylor_hood::space::Space;
use crate::mesh::Mesh;
use crate::models::on_mesh;
use crate::stepping::settings::Mode;

/// Up to this many cells a check lays out the whole case, which takes about a second.
pub(super) const CELLS_TRIED_IN_CHECK: f64 = 2e5;
const FRAMES_LIKE_A_MESH: f64 = 30.0;

pub(crate) struct Study {
    pub domain: Domain,
    pub plan: Plan,
    /// The facets whose force is wanted.
    pub body: Vec<usize>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

/// A case with its files read, and its mesh not yet refined.
pub(crate) struct Opened {
    pub fluid: Fluid,
    pub plan: Plan,
    pub mesh: Mesh,
    /// After refinement.
    pub cells: f64,
}

impl FlowKeys {
    /// A generator that would give more than `most` cells gives a sketch.
    pub(crate) fn open(&self, files: &Files, most: f64) -> Result<Opened, Vec<Diagnostic>> {
        let (mut mesh, cells) = self.mesh.open(&self.parameters, files, most)?;
        let (mut fluid, plan) =
            self.compile(mesh.dimension).map_err(|faults| on_mesh::in_dimension(faults, mesh.dimension))?;
        let is_sketch = cells > most && self.mesh.file.is_none();
        if let Some(motion) = self.motion.as_ref().filter(|_| !is_sketch) {
            motion.read_frames(files, &mut mesh).map_err(|fault| vec![fault])?;
        }
        self.mesh.shape(&mut mesh, &self.parameters, is_sketch)?;

        let mut faults = Vec::new();
        fluid.load(&mesh, files, self.time.is_none(), &mut faults);
        for name in plan.body.iter().flat_map(|body| &body.boundaries) {
            faults.extend(mesh.group(mesh.dimension - 1, name).err().map(|cause| Diagnostic::new("forces.on", cause)));
        }
        if faults.is_empty() { Ok(Opened { fluid, plan, mesh, cells }) } else { Err(faults) }
    }

    /// The frames of the motion, once the files are read.
    pub(crate) fn frames(&self, opened: &Opened) -> f64 {
        (opened.mesh.frames.len() + self.motion.as_ref().map_or(0, |motion| motion.samples())) as f64
    }

    /// Whether a check can afford to lay the case out and rehearse it.
    pub(crate) fn is_small(&self, opened: &Opened) -> bool {
        opened.cells * (1.0 + self.frames(opened) / FRAMES_LIKE_A_MESH) <= CELLS_TRIED_IN_CHECK
    }

    /// `finish` refines and orders the cells.
    pub(crate) fn lay_out(
        &self,
        Opened { fluid, plan, mut mesh, .. }: Opened,
        finish: &dyn Fn(&mut Mesh),
    ) -> Result<(Study, Motion), Diagnostic> {
        finish(&mut mesh);
        let mut space = Space::new(&mesh);
        let groups = Groups::take(&mesh, &mut space, "fluid", ["; choose the fluid's cells with mesh.region", ""]);
        let motion = Motion::new(plan.motion.as_ref(), &mut space, &|path, name| groups.lookup(path, name))?;
        let domain = Domain { sliding: motion.sliding.clone(), ..Domain::new(fluid, space, &groups, &[])? };
        let body = groups.union("forces.on", plan.body.as_ref().map_or(&[], |body| &body.boundaries))?;
        let notes = mesh.notes.iter().chain(&domain.note).cloned().collect();
        let study = Study { warnings: self.doubts(&domain.fluid, plan.mode, &mesh), domain, plan, body, notes };
        study.check_probes(&motion).map(|()| (study, motion))
    }

    fn doubts(&self, fluid: &Fluid, mode: Mode, mesh: &Mesh) -> Vec<String> {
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
        let of_tables = fluid.signals().filter_map(|signal| signal.doubt(mode.schedule()?.end));
        of_regions.into_iter().chain(of_tables).collect()
    }
}

impl Study {
    pub fn announce(&self, run: &mut Run) {
        self.notes.iter().for_each(|note| run.monitor.info(note));
        self.warnings.iter().for_each(|warning| run.warn(warning));
    }

    /// A mesh that moves may come to a point later.
    fn check_probes(&self, motion: &Motion) -> Result<(), Diagnostic> {
        if motion.moves() || self.plan.probes.is_empty() {
            return Ok(());
        }
        let locator = Locator::new(&self.domain.space, &self.domain.space.points);
        let is_outside = |probe: &Probe| probe.points().into_iter().all(|at| locator.find(at).is_none());
        self.plan.probes.iter().position(is_outside).map_or(Ok(()), |index| {
            let [low, high] = point::bounds(self.domain.space.points.iter().copied())
                .map(|corner| point::describe(corner, self.domain.space.dimension));
            Err(Diagnostic::new(
                format!("probe[{index}]"),
                format!("this lies outside the fluid, whose box is from {low} to {high}"),
            ))
        })
    }
}
