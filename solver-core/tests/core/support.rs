use std::fs::File;
use std::path::Path;
use std::sync::Mutex;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use proptest::test_runner::{Config, RngSeed};
use solver_core::linalg::CsrMatrix;
use solver_core::{Case, Event, Files, Monitor, Outcome, matrix_market};
use tempfile::TempDir;

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn read_matrix(path: &Path) -> CsrMatrix {
    matrix_market::read(File::open(path).unwrap()).unwrap_or_else(|fault| panic!("{}: {fault}", path.display()))
}

pub fn dense(matrix: &CsrMatrix) -> Vec<Vec<f64>> {
    let mut rows = vec![vec![0.0; matrix.columns()]; matrix.rows()];
    matrix.entries().for_each(|(i, j, a)| rows[i][j] = a);
    rows
}

pub fn norm(x: impl IntoIterator<Item = f64>) -> f64 {
    x.into_iter().fold(0.0, f64::hypot)
}

/// |b - A x| / |b| by plain loops that share nothing with the solvers.
pub fn relative_residual(matrix: &CsrMatrix, b: &[f64], x: &[f64]) -> f64 {
    let mut residual = b.to_vec();
    matrix.entries().for_each(|(i, j, a)| residual[i] -= a * x[j]);
    norm(residual) / norm(b.iter().copied())
}

/// A number in [0, 1) that depends on `index` alone.
pub fn scattered(index: usize) -> f64 {
    (index as f64 * 12.9898).sin().abs() * 43758.5453 % 1.0
}

/// Files for a test's cases.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Saves a file, and returns the setting that gives it to `key`.
    pub fn file(&self, key: &str, bytes: impl AsRef<[u8]>) -> String {
        let path = self.0.path().join(key);
        std::fs::write(&path, bytes).unwrap();
        format!("{key}.file={}", path.display())
    }

    pub fn matrix(&self, key: &str, (rows, columns): (usize, usize), entries: &[(usize, usize, f64)]) -> String {
        let lines: String = entries.iter().map(|(i, j, a)| format!("{} {} {a:e}\n", i + 1, j + 1)).collect();
        self.file(
            key,
            format!("%%MatrixMarket matrix coordinate real general\n{rows} {columns} {}\n{lines}", entries.len()),
        )
    }

    pub fn columns(&self, key: &str, columns: &[&[f64]]) -> String {
        let entries =
            columns.iter().enumerate().flat_map(|(j, column)| column.iter().enumerate().map(move |(i, &a)| (i, j, a)));
        self.matrix(key, (columns[0].len(), columns.len()), &entries.collect::<Vec<_>>())
    }
}

/// A .npy file with this type, such as `<f8`, shape, such as `(2, 3)`, and data.
pub fn npy(kind: &str, shape: &str, is_fortran: bool, data: &[u8]) -> Vec<u8> {
    let header = format!(
        "{{'descr': '{kind}', 'fortran_order': {}, 'shape': {shape}, }}\n",
        if is_fortran { "True" } else { "False" }
    );
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

#[derive(Default)]
pub struct Recorder(pub Mutex<Vec<Event>>);

impl Monitor for Recorder {
    fn report(&self, event: Event) {
        self.0.lock().unwrap().push(event);
    }
}

pub struct Solved {
    pub outcome: Outcome,
    pub events: Vec<Event>,
    pub folder: TempDir,
}

impl Solved {
    pub fn get(&self, quantity: &str) -> f64 {
        self.outcome
            .summary
            .get(quantity)
            .and_then(|value| value.as_f64())
            .unwrap_or_else(|| panic!("{:?}", self.outcome))
    }

    pub fn solution(&self) -> Vec<f64> {
        dense(&read_matrix(&self.folder.path().join("solution.mtx"))).concat()
    }

    pub fn file(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.folder.path().join(name)).unwrap()
    }

    /// An array of numbers in a VTK artifact.
    pub fn array(&self, file: &str, name: &str) -> Vec<f64> {
        let text = String::from_utf8(self.file(file)).unwrap();
        let encoded = text.split_once(&format!("Name=\"{name}\"")).unwrap().1.split(['>', '<']).nth(1).unwrap();
        STANDARD.decode(encoded).unwrap().as_chunks::<8>().0[1..]
            .iter()
            .map(|bytes| f64::from_le_bytes(*bytes))
            .collect()
    }

    /// The header and the rows of a CSV artifact.
    pub fn table(&self, name: &str) -> (String, Vec<Vec<f64>>) {
        let text = String::from_utf8(self.file(name)).unwrap();
        let (header, rows) = text.split_once('\n').unwrap();
        (
            header.to_owned(),
            rows.lines().map(|row| row.split(',').map(|cell| cell.parse().unwrap()).collect()).collect(),
        )
    }

    pub fn residuals(&self, series: &str) -> Vec<f64> {
        let value = |event: &Event| match event {
            Event::Residual(sample) if sample.series == series => sample.value,
            _ => None,
        };
        self.events.iter().filter_map(value).collect()
    }

    #[track_caller]
    pub fn assert_failed(&self, words: &str) {
        assert!(
            !self.outcome.stop_reason.is_success() && self.outcome.message.contains(words),
            "{words}: {}",
            self.outcome.message
        );
    }

    pub fn log(&self) -> String {
        let message =
            |event: &Event| if let Event::Log { message, .. } = event { format!("{message}\n") } else { String::new() };
        self.events.iter().map(message).collect()
    }

    #[track_caller]
    pub fn converged(self) -> Self {
        assert!(self.outcome.stop_reason.is_success(), "{}{}", self.log(), self.outcome.message);
        self
    }
}

/// Runs a `linear` case that consists of these `KEY=VALUE` settings. File names are paths.
pub fn solve(settings: &[&str]) -> Solved {
    run("kind = 'linear'", settings)
}

pub fn generated(generator: &str, size: &[usize], settings: &[&str]) -> Solved {
    solve(&[&[format!("matrix={{generator='{generator}', size={size:?}}}").as_str()], settings].concat())
}

/// The message of the one fault that a case has, found by parsing or by checking.
#[track_caller]
pub fn refusal(text: &str, settings: &[&str]) -> String {
    let faults = Case::parse(text.as_bytes(), settings).and_then(|case| case.check(&Files::default())).unwrap_err();
    assert_eq!(faults.len(), 1, "{faults:?}");
    faults[0].to_string()
}

/// A case of the gallery.
pub fn example(name: &str) -> String {
    std::fs::read_to_string(format!("{}/../examples/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// The order of convergence between two errors, on grids `refinement` apart.
pub fn order(coarse: f64, fine: f64, refinement: f64) -> f64 {
    (coarse / fine).log(refinement)
}

#[track_caller]
pub fn assert_near(value: f64, reference: f64, relative: f64) {
    assert!(
        (value - reference).abs() <= relative * reference.abs(),
        "{value} is not within {relative:e} of {reference}"
    );
}

pub fn on_threads<R: Send>(threads: usize, work: impl FnOnce() -> R + Send) -> R {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
}

pub fn run(text: &str, settings: &[&str]) -> Solved {
    let mut case = Case::parse(text.as_bytes(), settings).unwrap();
    case.find_includes(&|name| Some(Box::new(File::open(name).ok()?)));
    let files: Files = case.file_names().into_iter().map(|name| (name.to_owned(), name.into())).collect();
    let (folder, recorder) = (tempfile::tempdir().unwrap(), Recorder::default());
    let outcome = case.run(&files, folder.path(), &recorder);
    Solved { outcome, events: recorder.0.into_inner().unwrap(), folder }
}
