//! The key `matrix`.

use std::fs::File;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::generators::{Generator, Problem};
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::formats::matrix_market::{Reader, Symmetry};
use crate::linalg::CsrMatrix;
use crate::linalg::csr::MAX_INDEX;
use crate::models::Depth;

/// Where the matrix comes from: give `file`, or `generator` with `size`.
#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct MatrixSource {
    /// A Matrix Market file, plain or gzipped.
    #[schema(min_length = 1)]
    file: Option<String>,
    /// A model problem on a grid.
    generator: Option<Generator>,
    /// The generator's unknowns along each axis.
    #[schema(min_items = 1, max_items = 3)]
    size: Option<Vec<usize>>,
    /// For `aniso3d`: the coupling along z, against 1 along x and y. Default 1e-3.
    #[schema(exclusive_minimum = 0.0, maximum = 1e100)]
    anisotropy: Option<f64>,
    /// For `jump3d`: the conductivity of every other block of the checkerboard. Default 1e6.
    #[schema(exclusive_minimum = 0.0, maximum = 1e100)]
    contrast: Option<f64>,
    /// For `convdiff3d`: the diffusivity, against a wind of order 1. Default 1e-3.
    #[schema(minimum = 1e-100)]
    diffusivity: Option<f64>,
}

/// What is known of a matrix before it is loaded.
pub(super) struct Shape {
    pub rows: usize,
    pub stored: usize,
    pub known_symmetric: bool,
    pub loading_bytes: f64,
}

impl MatrixSource {
    pub fn validate(&self, faults: &mut Vec<Diagnostic>) {
        let mut fault = |key: &str, message: &str| faults.push(Diagnostic::new(format!("matrix{key}"), message));
        match (&self.file, self.generator, self.size.as_deref()) {
            (None, None, _) => fault("", "give `file` or `generator`"),
            (Some(_), Some(_), _) => fault("", "give `file` or `generator`, not both"),
            (Some(_), None, Some(_)) => fault(".size", "only a generator has a size; a file gives its own"),
            (Some(_), None, None) => {}
            (None, Some(_), None) => fault(".size", "a generator needs a size, such as [64, 64, 64]"),
            (None, Some(generator), Some(size)) => {
                let stored = size.iter().map(|&n| n as f64).product::<f64>() * (2 * size.len() + 1) as f64;
                if size.contains(&0) {
                    fault(".size", "each entry must be at least 1");
                } else if generator != Generator::Poisson && size.len() != 3 {
                    fault(".size", "this generator is three-dimensional, so it needs three entries");
                } else if stored > MAX_INDEX as f64 {
                    fault(
                        ".size",
                        &format!("the matrix would have {stored:.1e} entries, past the limit of {MAX_INDEX}"),
                    );
                }
            }
        }
        for (key, value, owner, name) in [
            (".anisotropy", self.anisotropy, Generator::Aniso3d, "aniso3d"),
            (".contrast", self.contrast, Generator::Jump3d, "jump3d"),
            (".diffusivity", self.diffusivity, Generator::Convdiff3d, "convdiff3d"),
        ] {
            if value.is_some() && self.generator != Some(owner) {
                fault(key, &format!("only the generator `{name}` has this key"));
            }
        }
    }

    pub fn complete(&mut self) {
        match self.problem() {
            Some(Problem::Anisotropic(anisotropy)) => self.anisotropy = Some(anisotropy),
            Some(Problem::Checkerboard(contrast)) => self.contrast = Some(contrast),
            Some(Problem::ConvectionDiffusion(diffusivity)) => self.diffusivity = Some(diffusivity),
            Some(Problem::Poisson) | None => {}
        }
    }

    fn problem(&self) -> Option<Problem> {
        Some(match self.generator? {
            Generator::Poisson => Problem::Poisson,
            Generator::Aniso3d => Problem::Anisotropic(self.anisotropy.unwrap_or(1e-3)),
            Generator::Jump3d => Problem::Checkerboard(self.contrast.unwrap_or(1e6)),
            Generator::Convdiff3d => Problem::ConvectionDiffusion(self.diffusivity.unwrap_or(1e-3)),
        })
    }

    fn size(&self) -> &[usize] {
        self.size.as_deref().unwrap_or_default()
    }

    fn read<T>(&self, files: &Files, then: impl FnOnce(Reader) -> Result<T, Diagnostic>) -> Result<T, Diagnostic> {
        files.read("matrix.file", self.file.as_deref().unwrap_or_default(), |file: File| {
            let reader = Reader::open(file)?;
            let (rows, columns) = (reader.header.rows, reader.header.columns);
            if rows != columns || rows == 0 {
                let need = if rows == columns { "at least one unknown" } else { "a square matrix" };
                let message = format!("the matrix is {rows} x {columns}, and a solve needs {need}");
                return Err(Diagnostic::on_line(reader.header.lines, message));
            }
            then(reader)
        })
    }

    pub fn inspect(&self, files: &Files, depth: Depth) -> Result<Shape, Diagnostic> {
        if let Some(problem) = self.problem() {
            let rows: usize = self.size().iter().product();
            let stored = rows * (2 * self.size().len() + 1);
            let known_symmetric = !matches!(problem, Problem::ConvectionDiffusion(_));
            return Ok(Shape { rows, stored, known_symmetric, loading_bytes: 26.0 * stored as f64 });
        }
        self.read(files, |reader| {
            let header = reader.header;
            if depth == Depth::WholeFiles {
                reader.scan()?;
            }
            let known_symmetric = header.symmetry == Symmetry::Symmetric;
            Ok(Shape {
                rows: header.rows,
                stored: header.stored(),
                known_symmetric,
                loading_bytes: 54.0 * header.stored() as f64,
            })
        })
    }

    pub fn load(&self, run: &mut Run) -> Result<CsrMatrix, Failure> {
        if let Some(problem) = self.problem() {
            return problem.matrix(self.size()).map(CsrMatrix);
        }
        let loaded = self.read(run.files, |reader| Ok((reader.header, reader.into_matrix(run.monitor)?)));
        run.monitor.poll()?;
        let (header, matrix) = loaded?;
        if header.is_pattern {
            run.warn("The matrix file is a pattern without values, so every entry is taken as 1.");
        }
        Ok(matrix)
    }
}
