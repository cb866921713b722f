//! Changes a mesh until it is uniform in a metric, and has the metric's number of cells.
//!
//! Each round cuts the mesh into slabs across the next axis, so what one round freezes the next can change. When each
//! axis has had its turn, a round without cuts does what is left: among the sweeps it splits the edges that are far too
//! long, and in the polish that follows them it takes the cells that lay on a cut every time.

use super::metric::Metric;
use super::passes::OVERLONG;
use super::quality::fitness;
pub(crate) use super::slab::Operations;
use super::slab::{Draft, Element, Slab, judge};
use super::triangulation::Triangulation;
use crate::base::monitor::Monitor;
use crate::base::parallel::generate;
use crate::base::stop::Failure;

const MOST_ROUNDS: usize = 40;
/// The splits and collapses of a round for each point: below which its count of cells is a guide, and below which it
/// may be the last.
const CALM: f64 = 0.25;
const AT_REST: f64 = 0.05;
const MOST_CALM_ROUNDS: usize = 10;
/// How far the length that sweeps aim at may be from h*, to meet the number of cells.
const SIZES: [f64; 2] = [0.7, 1.5];

pub(crate) struct Remeshed {
    pub mesh: Triangulation,
    /// The least and the mean Q.
    pub worst_quality: f64,
    pub mean_quality: f64,
    pub operations: Operations,
    /// For each point, its cell in the old mesh.
    homes: Vec<u32>,
}

impl Remeshed {
    /// A field of the old mesh at the new points.
    pub fn transfer(&self, old: &Triangulation, field: &[f64]) -> Vec<f64> {
        generate(self.homes.len(), |point| {
            let (cell, at) = old.locate(self.mesh.points[point], self.homes[point] as usize);
            old.value(old.cells[cell], at, field)
        })
    }
}

/// As many as leave each about five cells thick: a power of two, up to 32.
pub(crate) fn slabs_for(cells: usize, dimension: usize) -> usize {
    let across = if dimension == 2 { (cells as f64 / 32.0).sqrt() } else { (cells as f64 / 6.0).cbrt() };
    1 << ((across / 4.0) as usize).clamp(1, 32).ilog2()
}

pub(crate) fn remesh(metric: &Metric, slabs: usize, monitor: &dyn Monitor) -> Result<Remeshed, Failure> {
    let (old, dimension) = (metric.mesh, metric.mesh.dimension);
    let node = |point: usize| metric.node(old.points[point], old.around.at(point).next().unwrap_or(0) as u32);
    let element = |(&corners, &region)| Element { corners, region, is_stuck: false, quality: 0.0 };
    let mut draft = Draft {
        nodes: generate(old.points.len(), node),
        cells: old.cells.iter().zip(&old.regions).map(element).collect(),
        marks: old.marks.clone(),
    };
    let (axes, mut rounds, mut operations) = (draft.axes(dimension), 0, Operations::default());
    let mut round = |draft: &mut Draft, slabs: usize, size: f64, work: &(dyn Fn(&mut Slab) + Sync)| {
        let before = draft.cells.len();
        let done = draft.change((slabs, axes[rounds % dimension]), metric, size, work);
        if draft.cells.len() > before + before / 4 {
            draft.arrange();
        }
        rounds += usize::from(slabs > 1);
        operations += done;
        monitor.poll().map(|()| done)
    };

    let (mut size, mut calm_rounds) = (1.0, 0);
    for number in 1..=MOST_ROUNDS {
        if slabs > 1 && number % dimension == 0 {
            round(&mut draft, 1, size, &|slab| slab.split_longer(OVERLONG, monitor))?;
        }
        let before = draft.cells.len();
        let done = round(&mut draft, slabs, size, &|slab| slab.sweep(monitor))?;
        let unrest = (done.splits + done.collapses) as f64 / draft.nodes.len() as f64;
        if unrest < CALM || draft.cells.len().abs_diff(before) < before / 30 {
            let excess = (draft.cells.len() as f64 / metric.cells as f64).powf((dimension as f64).recip());
            let next = (size * excess).clamp(SIZES[0], SIZES[1]);
            let is_done = unrest < AT_REST && (next / size - 1.0).abs() < 0.01;
            (size, calm_rounds) = (next, calm_rounds + 1);
            if (is_done && calm_rounds >= dimension) || calm_rounds == MOST_CALM_ROUNDS {
                break;
            }
        }
    }
    draft.cells.iter_mut().for_each(|cell| cell.is_stuck = false);
    for slabs in std::iter::repeat_n(slabs, if slabs > 1 { dimension } else { 0 }).chain([1]) {
        round(&mut draft, slabs, 1.0, &|slab| slab.polish(monitor))?;
    }
    draft.arrange();

    let qualities = generate(draft.cells.len(), |cell| {
        let (shape, size) = judge(dimension, &draft.nodes, draft.cells[cell].corners);
        shape * fitness(size)
    });
    let (points, homes) = draft.nodes.iter().map(|node| (node.place, node.home)).unzip();
    let cells = draft.cells.iter().map(|cell| (cell.corners, cell.region)).unzip();
    Ok(Remeshed {
        mesh: Triangulation::new(dimension, points, cells, (draft.marks, old.pieces.clone())),
        worst_quality: qualities.iter().copied().fold(1.0, f64::min),
        mean_quality: qualities.iter().sum::<f64>() / qualities.len() as f64,
        operations,
        homes,
    })
}
