//! The places of a mesh's nodes as a function of time alone. Straight cells stay straight.

pub(crate) mod extension;
pub(crate) mod settings;
mod spline;

use std::collections::VecDeque;
use std::sync::Arc;

use self::extension::{Extension, OF_PAPER};
use self::settings::MotionLaw;
use super::constraints::Constraints;
use super::space::Space;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Function, Point};
use crate::base::monitor::Monitor;
use crate::base::parallel::generate;
use crate::base::point;
use crate::base::stop::Failure;
use crate::base::units::format_number;

/// A step of the second order looks at three times.
const TIMES_KEPT: usize = 3;

/// The place of every node.
pub(crate) type Positions = Arc<[Point]>;

/// Finds the facets of a boundary, from its key and its name.
pub(crate) type Lookup<'a> = dyn Fn(&str, &str) -> Result<Vec<usize>, Diagnostic> + 'a;

pub(crate) struct Motion {
    at_rest: Positions,
    /// Formulas of the displacement, each with its nodes. Later ones take precedence.
    formulas: Vec<(Vec<Function>, Vec<usize>)>,
    frames: Vec<Vec<Point>>,
    period: f64,
    /// The facets whose nodes slide.
    pub sliding: Vec<usize>,
    /// Set up when it is first needed.
    extension: Option<(Constraints, Option<Extension>)>,
    recent: VecDeque<(f64, Positions)>,
}

impl Motion {
    /// Takes the frames of `space`. Without a law, the mesh is at rest.
    pub fn new(law: Option<&MotionLaw>, space: &mut Space, lookup: &Lookup) -> Result<Self, Diagnostic> {
        let mut motion = Self {
            at_rest: space.points[..].into(),
            formulas: Vec::new(),
            frames: std::mem::take(&mut space.frames),
            period: law.map_or(1.0, |law| law.period),
            sliding: Vec::new(),
            extension: None,
            recent: VecDeque::new(),
        };
        let Some(law) = law else { return Ok(motion) };
        let is_placed = |&node: &usize| space.is_curved || space.vertex(node as u32).is_some();
        for name in &law.sliding {
            motion.sliding.extend(lookup("motion.sliding", name)?);
        }
        motion.sliding.sort_unstable();
        for (name, formulas) in &law.boundaries {
            let facets = lookup(&format!("motion.boundary.{name}"), name)?;
            if facets.iter().any(|facet| motion.sliding.binary_search(facet).is_ok()) {
                return Err(Diagnostic::new(
                    "motion.sliding",
                    "a boundary cannot both slide and have its motion given",
                ));
            }
            let nodes = facets.into_iter().flat_map(|facet| space.nodes_on(space.facets[facet])).map(|node| node.1);
            motion.formulas.push((formulas.clone(), nodes.filter(is_placed).collect()));
        }
        motion
            .formulas
            .extend(law.displacement.clone().map(|all| (all, (0..space.node_count()).filter(is_placed).collect())));
        if let Some(count) = law.samples {
            let sample = |frame: usize| motion.given(law.period * frame as f64 / count as f64);
            (motion.frames, motion.formulas) = ((0..count).map(sample).collect::<Result<_, _>>()?, Vec::new());
        }
        if law.is_elastic {
            let held: Vec<usize> =
                (0..space.facets.len()).filter(|facet| motion.sliding.binary_search(facet).is_err()).collect();
            motion.extension = Some((Constraints::new(space, &space.points, &held, &motion.sliding), None));
        }
        Ok(motion)
    }

    pub fn moves(&self) -> bool {
        !self.formulas.is_empty() || !self.frames.is_empty()
    }

    pub fn frame_times(&self) -> Vec<f64> {
        (0..self.frames.len()).map(|frame| self.period * frame as f64 / self.frames.len() as f64).collect()
    }

    fn given(&self, time: f64) -> Result<Vec<Point>, Diagnostic> {
        if !self.frames.is_empty() {
            let (frames, weights) = (&self.frames, spline::weights(self.frames.len(), time / self.period));
            let of_node =
                |node: usize| point::weighted(weights.iter().zip(frames).map(|(&weight, frame)| (weight, frame[node])));
            return Ok(generate(self.at_rest.len(), of_node));
        }
        let mut positions = self.at_rest.to_vec();
        for (formulas, nodes) in &self.formulas {
            for &node in nodes {
                positions[node] =
                    point::plus(self.at_rest[node], 1.0, Function::vector_at(formulas, self.at_rest[node], time)?);
            }
        }
        Ok(positions)
    }

    /// Fails if a cell is inverted then.
    pub fn positions(&mut self, space: &Space, time: f64, monitor: &dyn Monitor) -> Result<Positions, Failure> {
        if !self.moves() {
            return Ok(self.at_rest.clone());
        } else if let Some((_, positions)) = self.recent.iter().find(|recent| recent.0 == time) {
            return Ok(positions.clone());
        }
        let mut positions = self.given(time)?;
        if let Some((constraints, extension)) = &mut self.extension {
            let extension = match extension {
                Some(extension) => extension,
                None => extension.insert(Extension::new(space, OF_PAPER, constraints.clone(), monitor)?),
            };
            positions.iter_mut().zip(&*self.at_rest).for_each(|(place, &rest)| *place = point::minus(*place, rest));
            extension.extend(space, &mut positions, monitor)?;
            positions.iter_mut().zip(&*self.at_rest).for_each(|(place, &rest)| *place = point::plus(rest, 1.0, *place));
        }
        for node in 0..if space.is_curved { 0 } else { positions.len() } {
            positions[node] =
                point::mean(space.ends[node].iter().map(|&end| positions[space.vertices[end as usize] as usize]));
        }
        if let Some(cell) = space.inverted_cell(&positions) {
            let advice = match self.extension {
                Some(_) => "The boundary moves too far for this mesh; mesh the shape in the middle of its motion",
                None => "If the boundary is right, set motion.interior = \"elastic\"",
            };
            return Err(Failure::invalid(format!(
                "The motion inverts {cell} at t = {}. {advice}.",
                format_number(time)
            )));
        }
        self.recent.push_front((time, positions.into()));
        self.recent.truncate(TIMES_KEPT);
        Ok(self.recent[0].1.clone())
    }
}
