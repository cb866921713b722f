//! The key `motion`.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::formula::{Compiler, Formula, Function};
use crate::formats::mesh_file::{self, MeshFile};
use crate::mesh::{Mesh, sorted};

const FEWEST_FRAMES: usize = 3;
/// In all frames together.
const MOST_POINTS: usize = 30_000_000;

/// How the mesh moves: by `displacement`, by its `boundary`, or through the meshes in `file` or `frames`.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct MotionSettings {
    /// Of every node, as formulas of t and of the place x, y, z that it has in the mesh.
    #[serde(skip_serializing_if = "Option::is_none")]
    displacement: Option<Vec<Formula>>,
    /// The same for named boundaries alone. The others stay, and the interior follows elastically.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    boundary: BTreeMap<String, Vec<Formula>>,
    /// With `boundary`: flat or straight boundaries along which the nodes slide, while the wall stays at rest.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    sliding: Vec<String>,
    /// A zip archive of meshes with the nodes and cells of `mesh`, equally spaced over one `period` from t = 0.
    #[schema(min_length = 1)]
    #[serde(skip_serializing_if = "Option::is_none")]
    file: Option<String>,
    /// The same as a list of files.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    frames: Vec<FrameFile>,
    /// The time after which the frames repeat.
    #[serde(skip_serializing_if = "Option::is_none")]
    period: Option<Formula>,
    /// Takes `displacement` as this many frames, to show what a scan with so many would give.
    #[schema(minimum = 3, maximum = 1000)]
    #[serde(skip_serializing_if = "Option::is_none")]
    samples: Option<usize>,
    /// With `elastic`, only the boundary is taken from `displacement` or the frames. That mends a tangled interior.
    #[serde(skip_serializing_if = "Option::is_none")]
    interior: Option<Interior>,
}

#[derive(Serialize, Deserialize, ToSchema)]
struct FrameFile {
    /// A mesh in Gmsh's format or VTU.
    #[schema(min_length = 1)]
    file: String,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Interior {
    Given,
    Elastic,
}

/// The keys with their formulas compiled.
pub(crate) struct MotionLaw {
    pub(super) displacement: Option<Vec<Function>>,
    pub(super) boundaries: Vec<(String, Vec<Function>)>,
    pub(super) sliding: Vec<String>,
    pub(super) period: f64,
    pub(super) samples: Option<usize>,
    pub(super) is_elastic: bool,
}

impl MotionSettings {
    pub fn compile(&self, compiler: &mut Compiler) -> MotionLaw {
        let (by_boundary, by_files) = (!self.boundary.is_empty(), [self.file.is_some(), !self.frames.is_empty()]);
        let has_frames = by_files.contains(&true) || self.samples.is_some();
        if [self.displacement.is_some(), by_boundary].iter().chain(&by_files).filter(|&&is_given| is_given).count() != 1
        {
            compiler.fault("motion", "give one of `displacement`, `boundary`, `file` and `frames`");
        } else if self.samples.is_some() && self.displacement.is_none() {
            compiler.fault("motion.samples", "only a `displacement` is sampled");
        } else if has_frames != self.period.is_some() {
            compiler.fault("motion.period", "frames and samples need a period, and nothing else has one");
        } else if !by_boundary && !self.sliding.is_empty() {
            compiler.fault("motion.sliding", "nodes slide only where the motion is given by `boundary`");
        } else if by_boundary && self.interior == Some(Interior::Given) {
            compiler.fault("motion.interior", "`boundary` does not give the interior");
        }
        let mut of_boundary = |(name, formulas): (&String, &Vec<Formula>)| {
            (name.clone(), compiler.vector(&format!("motion.boundary.{name}"), Some(formulas)))
        };
        MotionLaw {
            boundaries: self.boundary.iter().map(&mut of_boundary).collect(),
            displacement: self
                .displacement
                .as_ref()
                .map(|formulas| compiler.vector("motion.displacement", Some(formulas))),
            sliding: self.sliding.clone(),
            period: self.period.as_ref().map_or(1.0, |period| compiler.positive("motion.period", period)),
            samples: self.samples,
            is_elastic: by_boundary || self.interior == Some(Interior::Elastic),
        }
    }

    /// The frames that the files do not give.
    pub fn samples(&self) -> usize {
        self.samples.unwrap_or(0)
    }

    /// Gives a mesh that has just been opened the frames in the files.
    pub fn read_frames(&self, files: &Files, mesh: &mut Mesh) -> Result<(), Diagnostic> {
        if let Some(name) = &self.file {
            let mut take = |name: &str, frame| add_frame(mesh, frame).map_err(|cause| format!("{name}: {cause}"));
            files.read("motion.file", name, |file| mesh_file::series::read(file, &mut take))?;
        }
        for (index, FrameFile { file: name }) in self.frames.iter().enumerate() {
            let read = |file| add_frame(mesh, mesh_file::read(file)?).map_err(|cause| Diagnostic::new("", cause));
            files.read(&format!("motion.frames[{index}].file"), name, read)?;
        }
        if mesh.frames.len() > FEWEST_FRAMES && mesh.frames.first() == mesh.frames.last() {
            mesh.frames.pop();
            mesh.notes.push("The last frame repeats the first, so it is taken as the end of the period.".to_owned());
        }
        if mesh.frames.len() < FEWEST_FRAMES && (self.file.is_some() || !self.frames.is_empty()) {
            let cause =
                format!("a series needs at least {FEWEST_FRAMES} meshes (.msh or .vtu), and has {}", mesh.frames.len());
            return Err(Diagnostic::new("motion", cause));
        }
        Ok(())
    }
}

fn add_frame(mesh: &mut Mesh, frame: MeshFile) -> Result<(), String> {
    let frame = Mesh::from_file(frame)?;
    let cells: HashSet<_> = frame.cells.iter().map(|cell| sorted(cell.corners)).collect();
    if frame.points.len() != mesh.points.len() {
        return Err(format!("this frame has {} nodes, and the mesh has {}", frame.points.len(), mesh.points.len()));
    } else if let Some(cell) = mesh.cells.iter().find(|cell| !cells.contains(&sorted(cell.corners))) {
        return Err(format!(
            "this frame lacks the mesh's {}; all frames must number their nodes alike",
            mesh.describe(cell)
        ));
    } else if mesh.frames.len() * mesh.points.len() > MOST_POINTS {
        return Err(format!("the frames up to here have more than the limit of {MOST_POINTS} nodes"));
    }
    mesh.frames.push(frame.points);
    Ok(())
}
