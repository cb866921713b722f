//! The unknowns along one axis of a box. Cell-centred, vertex-centred and staggered grids differ
//! only in the placement on each axis.

/// What holds at an end of an axis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum End {
    /// The value is given (Dirichlet).
    Fixed,
    /// The flux is given (Neumann).
    Free,
    Periodic,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Placement {
    /// At the centres of the cells.
    Cell,
    /// On their faces, except those whose value is fixed or repeats.
    Vertex,
}

#[derive(Clone, Debug)]
pub(crate) struct Line {
    pub faces: Vec<f64>,
    pub placement: Placement,
    pub ends: [End; 2],
    /// Where the boundary conditions hold.
    pub bounds: [f64; 2],
    /// Where the unknowns are.
    pub nodes: Vec<f64>,
    /// The limits of the unknowns' control volumes.
    pub edges: Vec<f64>,
    pub widths: Vec<f64>,
    /// `links[i]` is 1 / the distance from node i to what lies below it, or 0 if nothing does.
    pub links: Vec<f64>,
}

impl Line {
    pub fn new(faces: &[f64], placement: Placement, ends: [End; 2]) -> Self {
        Self::within(faces, placement, ends, [faces[0], faces[faces.len() - 1]])
    }

    /// The stand-in for an axis that the grid does not have.
    pub fn unit() -> Self {
        Self::new(&[-0.5, 0.5], Placement::Cell, [End::Free; 2])
    }

    pub fn within(faces: &[f64], placement: Placement, ends: [End; 2], bounds: [f64; 2]) -> Self {
        let (cells, period) = (faces.len() - 1, bounds[1] - bounds[0]);
        let centres: Vec<f64> = faces.windows(2).map(|cell| 0.5 * (cell[0] + cell[1])).collect();
        let (nodes, edges) = match placement {
            Placement::Cell => (centres, faces.to_vec()),
            Placement::Vertex => {
                let below = match ends[0] {
                    End::Fixed => None,
                    End::Free => Some(faces[0]),
                    End::Periodic => Some(centres[cells - 1] - period),
                };
                let above = (ends[1] == End::Free).then_some(faces[cells]);
                let nodes = faces[usize::from(below.is_none())..cells + usize::from(above.is_some())].to_vec();
                (nodes, below.into_iter().chain(centres).chain(above).collect())
            }
        };
        let (first, last) = (nodes[0], nodes[nodes.len() - 1]);
        let end_link = |end: End, distance: f64| match end {
            End::Fixed => distance.recip(),
            End::Periodic if nodes.len() > 1 => (first + period - last).recip(),
            _ => 0.0,
        };
        let inner = nodes.windows(2).map(|pair| (pair[1] - pair[0]).recip());
        let links = [end_link(ends[0], first - bounds[0])]
            .into_iter()
            .chain(inner)
            .chain([end_link(ends[1], bounds[1] - last)])
            .collect();
        let widths = edges.windows(2).map(|volume| volume[1] - volume[0]).collect();
        Self { faces: faces.to_vec(), placement, ends, bounds, nodes, edges, widths, links }
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// Where the even spacing from the second node on ends, if that leaves only a few nodes, and otherwise 0.
    pub fn evenly_spaced(&self) -> usize {
        let is_near = |a: f64, b: f64| (a - b).abs() <= 1e-10 * b;
        let is_even = |&i: &usize| is_near(self.links[i + 1], self.links[1]) && is_near(self.widths[i], self.widths[1]);
        let end = 1 + (1..self.len() - 1).take_while(is_even).count();
        if self.len() - end <= 4 { end } else { 0 }
    }

    pub fn is_periodic(&self) -> bool {
        self.ends[0] == End::Periodic
    }

    pub fn period(&self) -> f64 {
        self.bounds[1] - self.bounds[0]
    }

    /// The unknown below `i` (side 0) or above it (side 1).
    #[inline(always)]
    pub fn neighbour(&self, i: usize, side: usize) -> Option<usize> {
        match side {
            0 if i > 0 => Some(i - 1),
            1 if i + 1 < self.len() => Some(i + 1),
            _ => self.is_periodic().then(|| self.len() - 1 - i),
        }
    }

    /// The position of what lies on that side of node `i`: a node, its periodic image, or the boundary.
    pub fn beside(&self, i: usize, side: usize) -> f64 {
        match self.neighbour(i, side) {
            None => self.bounds[side],
            Some(other) if side == 0 && other >= i => self.nodes[other] - self.period(),
            Some(other) if side == 1 && other <= i => self.nodes[other] + self.period(),
            Some(other) => self.nodes[other],
        }
    }
}
