//! Where the solid is held, and whether that leaves it a rigid motion.

use super::Solid;
use super::settings::Support;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{AXES, Point};
use crate::base::point::{self, IDENTITY, ORIGIN, dot, minus};
use crate::discretize::taylor_hood::constraints::{Constraints, Freedom};

/// A rigid motion of the size of its piece is free if the supports resist it by less than this, in squares, for each node.
const LEAST_RESISTANCE: f64 = 1e-10;

impl Solid {
    /// The constraints, and the displacement of each node in the directions in which it is held.
    /// Where supports meet, the one that holds more axes comes first.
    pub fn held_at(&self, time: f64) -> Result<(Constraints, Vec<Point>), Diagnostic> {
        let space = &self.space;
        let slipping = self.supports().filter(|pair| matches!(pair.0, Support::Slip)).flat_map(|pair| pair.1);
        let mut constraints = Constraints::new(space, &space.points, &[], &slipping.copied().collect::<Vec<_>>());
        let mut held: Vec<_> = self
            .supports()
            .filter_map(|(support, facets)| if let Support::Held(axes) = support { Some((axes, facets)) } else { None })
            .collect();
        held.sort_by_key(|(axes, _)| axes.iter().filter(|axis| axis.is_none()).count());
        let (mut given, mut is_clamped) = (vec![ORIGIN; space.node_count()], vec![false; space.node_count()]);
        for (axes, facets) in held {
            for node in self.nodes_on(facets) {
                if axes.iter().all(Option::is_some) && !std::mem::replace(&mut is_clamped[node], true) {
                    constraints.nodes[node] = Freedom::Free;
                }
                for (axis, formula) in axes.iter().enumerate().filter_map(|(axis, given)| Some((axis, given.as_ref()?)))
                {
                    let value = formula.at(space.points[node], time)?;
                    if let Some(free) = constraints.nodes[node].hold(IDENTITY[axis], space.dimension) {
                        given[node] = point::plus(given[node], (value - given[node][axis]) / free[axis], free);
                    }
                }
            }
        }
        Ok((constraints, given))
    }

    /// In words, if some piece is not held.
    pub fn free_motion(&self) -> Option<String> {
        let (space, mut freedoms) = (&self.space, self.constraints.nodes.clone());
        let sprung =
            self.supports().filter(|pair| matches!(pair.0, Support::Load { stiffness, .. } if *stiffness > 0.0));
        sprung.flat_map(|pair| self.nodes_on(pair.1)).for_each(|node| freedoms[node] = Freedom::Fixed);
        let pieces = space.pieces();
        for cells in &pieces {
            let nodes = || cells.iter().flat_map(|&cell| space.nodes(cell)).map(|&node| node as usize);
            let [low, high] = point::bounds(nodes().map(|node| space.points[node]));
            let (centre, size) = (point::mean([low, high].into_iter()), point::length(minus(high, low)));
            let held = nodes().filter(|&node| freedoms[node] != Freedom::Free);
            let arms =
                held.map(|node| (point::times(size.recip(), minus(space.points[node], centre)), &freedoms[node]));
            if let Some(mode) = free_mode(arms, space.dimension) {
                let subject = match pieces.len() {
                    1 => "the solid".to_owned(),
                    _ => format!("the piece of the solid around {}", point::describe(centre, space.dimension)),
                };
                let motion = format!("{} {}", ["sliding along", "turning about"][mode / 3], AXES[mode % 3]);
                return Some(format!("{subject} is not held: nothing keeps it from {motion}"));
            }
        }
        None
    }
}

/// Of three slides and three turns, the first that the held nodes allow, perhaps together with earlier ones.
fn free_mode<'a>(held: impl Iterator<Item = (Point, &'a Freedom)>, dimension: usize) -> Option<usize> {
    let (mut gram, mut count) = ([[0.0; 6]; 6], 0.0);
    for (arm, freedom) in held {
        let resisted: [Point; 6] = std::array::from_fn(|mode| {
            let motion = if mode < 3 { IDENTITY[mode] } else { point::cross(IDENTITY[mode - 3], arm) };
            minus(motion, freedom.project(motion))
        });
        gram.iter_mut()
            .zip(resisted)
            .for_each(|(row, a)| row.iter_mut().zip(resisted).for_each(|(sum, b)| *sum += dot(a, b)));
        count += 1.0;
    }
    for &mode in if dimension == 2 { &[0, 1, 5][..] } else { &[0, 1, 2, 3, 4, 5] } {
        let pivots = gram[mode];
        if pivots[mode] <= LEAST_RESISTANCE * count {
            return Some(mode);
        }
        for (row, pivot) in gram.iter_mut().zip(pivots) {
            row.iter_mut().zip(pivots).for_each(|(entry, other)| *entry -= pivot * other / pivots[mode]);
        }
    }
    None
}
