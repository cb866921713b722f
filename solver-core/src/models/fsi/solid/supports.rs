//! Where the solid is held, and whether that leaves it a rigid motion.

use super::Solid;
use super::settings::Support;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Point;
use crate::base::point::{self, IDENTITY, ORIGIN, minus};
use crate::discretize::taylor_hood::constraints::{Constraints, Freedom};
use crate::mesh::rigid::Body;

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
        pieces.iter().find_map(|cells| {
            let nodes = || cells.iter().flat_map(|&cell| space.nodes(cell)).map(|&node| node as usize);
            let mut body = Body::of(nodes().map(|node| space.points[node]));
            if space.dimension == 2 {
                body.hold(body.centre, IDENTITY[2]);
                IDENTITY[..2].iter().for_each(|&axis| body.hold_turn(axis));
            }
            for node in nodes().filter(|&node| freedoms[node] != Freedom::Free) {
                IDENTITY
                    .into_iter()
                    .for_each(|axis| body.hold(space.points[node], minus(axis, freedoms[node].project(axis))));
            }
            let subject = match pieces.len() {
                1 => "the solid".to_owned(),
                _ => format!("the piece of the solid around {}", point::describe(body.centre, space.dimension)),
            };
            Some(format!("{subject} is not held: it can {}", body.free_motions().first()?.describe()))
        })
    }
}
