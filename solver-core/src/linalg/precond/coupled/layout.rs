//! Where the nodes lie in the grid, and aggregates of them.

/// A node's place. The cells of a column are numbered together, from the top.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Site {
    Cell {
        column: [u32; 2],
        layer: u32,
    },
    /// A well, or an aggregate that has no place, with a number of its own.
    Apart(u32),
}

pub(crate) struct Layout {
    pub sites: Vec<Site>,
    /// The lengths of the first runs of nodes. No two runs are coupled to each other, only to the nodes after them all.
    pub parts: Vec<usize>,
}

/// The nodes of a coarser grid.
pub(super) struct Aggregates {
    pub of: Vec<u32>,
    pub sites: Vec<Site>,
}

impl Site {
    pub fn column(self) -> Option<[u32; 2]> {
        if let Self::Cell { column, .. } = self { Some(column) } else { None }
    }
}

impl Aggregates {
    /// Joins the nodes that are given the same site.
    pub fn new(coarse: Vec<Site>) -> Self {
        let mut sites = coarse.clone();
        sites.sort_unstable();
        sites.dedup();
        Self { of: coarse.iter().map(|site| sites.partition_point(|other| other < site) as u32).collect(), sites }
    }

    /// Joins `width` x `width` columns, and the layers that `layer_of` gives one number. Wells stay as they are.
    pub fn of_columns(sites: &[Site], width: u32, layer_of: &dyn Fn(u32) -> u32) -> Self {
        let coarse = |site: &Site| match *site {
            Site::Cell { column, layer } => Site::Cell { column: column.map(|at| at / width), layer: layer_of(layer) },
            apart => apart,
        };
        Self::new(sites.iter().map(coarse).collect())
    }
}

/// The number of cells along each axis of the least box that holds the sites.
pub(super) fn extent(sites: &[Site]) -> [usize; 3] {
    sites.iter().fold([1; 3], |most, site| match *site {
        Site::Cell { column: [i, j], layer } => {
            std::array::from_fn(|axis| most[axis].max([i, j, layer][axis] as usize + 1))
        }
        Site::Apart(_) => most,
    })
}
