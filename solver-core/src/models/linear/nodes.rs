//! The key `matrix.nodes`: where on a grid each unknown lies.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::monitor::Monitor;
use crate::formats::matrix_file::MatrixFile;
use crate::linalg::grid_map::GridMap;
use crate::models::Depth;

const LARGEST_INDEX: f64 = 1e6;

/// The grid indices of the unknowns.
#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct Nodes {
    /// A Matrix Market or .npy file with a row for each unknown and a column for each axis, counted from 0.
    #[schema(min_length = 1)]
    file: String,
}

impl Nodes {
    fn read<T>(
        &self,
        files: &Files,
        unknowns: usize,
        then: impl FnOnce(MatrixFile) -> Result<T, Diagnostic>,
    ) -> Result<T, Diagnostic> {
        files.read("matrix.nodes.file", &self.file, |file| {
            let file = MatrixFile::open(file)?;
            match (file.outline.rows, file.outline.columns) {
                (rows, 1..=3) if rows == unknowns => then(file),
                (rows, columns) => Err(file
                    .outline
                    .fault(format!("it is {rows} x {columns}, but needs {unknowns} rows and one to three columns"))),
            }
        })
    }

    pub fn inspect(&self, files: &Files, depth: Depth, unknowns: usize) -> Result<(), Diagnostic> {
        self.read(files, unknowns, |file| if depth == Depth::WholeFiles { file.scan().map(drop) } else { Ok(()) })
    }

    pub fn load(&self, files: &Files, unknowns: usize, monitor: &dyn Monitor) -> Result<GridMap, Diagnostic> {
        self.read(files, unknowns, |file| {
            let mut nodes = vec![[0; 3]; unknowns];
            for (row, axis, index) in file.into_matrix(monitor)?.entries() {
                if index.fract() != 0.0 || !(0.0..LARGEST_INDEX).contains(&index) {
                    return Err(Diagnostic::new(
                        "",
                        format!(
                            "row {} has {index}, but an index is a whole number from 0 to below {LARGEST_INDEX}",
                            row + 1
                        ),
                    ));
                }
                nodes[row][axis] = index as u32;
            }
            let mut order: Vec<usize> = (0..unknowns).collect();
            order.sort_by_key(|&row| nodes[row]);
            if let Some(twins) = order.windows(2).find(|pair| nodes[pair[0]] == nodes[pair[1]]) {
                return Err(Diagnostic::new(
                    "",
                    format!("rows {} and {} name the same node", twins[0] + 1, twins[1] + 1),
                ));
            }
            let shape = std::array::from_fn(|axis| nodes.iter().map(|node| node[axis] as usize + 1).max().unwrap_or(1));
            Ok(GridMap { shape, nodes: Some(nodes), reaches_sides: false })
        })
    }
}
