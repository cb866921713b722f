//! The checkpoint file, from which a run in time continues bit for bit.
//!
//! ```text
//! residua checkpoint 1\n
//! the header, as one line of JSON\n
//! the arrays whose lengths the header gives, as little-endian f64
//! the CRC-32 of all the above, little-endian
//! ```

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;

use flate2::{CrcReader, CrcWriter};
use serde::{Deserialize, Serialize};

use super::history::Series;
use super::time::Ledger;
use crate::base::run::{Origin, Written};

pub(crate) const FILE: &str = "checkpoint.residua";
const MAGIC: &str = "residua checkpoint ";
const FORMAT: &str = "1\n";
const LONGEST_HEADER: u64 = 64 << 20;
const VALUES_PER_WRITE: usize = 8192;

#[derive(Serialize, Deserialize)]
pub(crate) struct Header {
    /// The version of Residua that wrote it.
    pub version: String,
    pub origin: Origin,
    /// The end time that the run was heading for.
    pub end: f64,
    pub ledger: Ledger,
    pub written: Written,
    pub series: Vec<Series>,
    /// Of the model's state, then of its logs, and last of the history.
    pub lengths: Vec<u64>,
}

impl Header {
    /// The files in the run's folder that belong to the time before the checkpoint.
    pub fn earlier_files(&self) -> impl Iterator<Item = String> {
        let frames = self.ledger.frames.iter().map(|frame| format!("frames/{}.json", frame.step));
        self.written.artifacts.iter().map(|artifact| artifact.name.clone()).chain(frames)
    }
}

pub(super) fn write(sink: &mut dyn Write, header: &Header, arrays: &[&[f64]]) -> io::Result<()> {
    let mut sink = CrcWriter::new(sink);
    sink.write_all(format!("{MAGIC}{FORMAT}{}\n", serde_json::to_string(header)?).as_bytes())?;
    let mut bytes = Vec::with_capacity(8 * VALUES_PER_WRITE);
    for values in arrays.iter().flat_map(|array| array.chunks(VALUES_PER_WRITE)) {
        bytes.clear();
        bytes.extend(values.iter().flat_map(|value| value.to_le_bytes()));
        sink.write_all(&bytes)?;
    }
    let sum = sink.crc().sum();
    sink.into_inner().write_all(&sum.to_le_bytes())
}

/// A checkpoint whose header has been read.
pub(crate) struct Reader {
    pub header: Header,
    source: CrcReader<BufReader<File>>,
}

fn damaged(cause: impl std::fmt::Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("it is damaged: {cause}"))
}

impl Reader {
    /// `None` if the folder has no checkpoint.
    pub fn open(folder: &Path) -> io::Result<Option<Self>> {
        let file = match File::open(folder.join(FILE)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            other => other?,
        };
        let size = file.metadata()?.len();
        let (mut source, mut first, mut second) = (CrcReader::new(BufReader::new(file)), Vec::new(), Vec::new());
        source.by_ref().take(64).read_until(b'\n', &mut first)?;
        match first.strip_prefix(MAGIC.as_bytes()) {
            Some(format) if format == FORMAT.as_bytes() => {}
            Some(_) => return Err(io::Error::other("it was written by a newer version of Residua")),
            None => return Err(damaged("it does not start as a checkpoint does")),
        }
        source.by_ref().take(LONGEST_HEADER).read_until(b'\n', &mut second)?;
        let header: Header = serde_json::from_slice(&second).map_err(damaged)?;
        // The file's size bounds what its header can make a reader allocate.
        let values: u128 = header.lengths.iter().map(|&length| u128::from(length)).sum();
        if (first.len() + second.len() + 4) as u128 + 8 * values != u128::from(size) {
            return Err(damaged("its size is not the one that its header gives"));
        }
        let is_plain = |name: &str| !name.starts_with('.') && !name.contains(['/', '\\']);
        if !header.written.artifacts.iter().all(|artifact| is_plain(&artifact.name)) {
            return Err(damaged("it names a file outside its folder"));
        }
        Ok(Some(Self { header, source }))
    }

    pub fn read_arrays(mut self) -> io::Result<(Header, Vec<Vec<f64>>)> {
        let (mut arrays, mut bytes) = (Vec::new(), vec![0; 8 * VALUES_PER_WRITE]);
        for &length in &self.header.lengths {
            let mut array = vec![0.0; length as usize];
            for values in array.chunks_mut(VALUES_PER_WRITE) {
                self.source.read_exact(&mut bytes[..8 * values.len()])?;
                values.iter_mut().zip(bytes.as_chunks().0).for_each(|(value, raw)| *value = f64::from_le_bytes(*raw));
            }
            arrays.push(array);
        }
        let (computed, mut stored) = (self.source.crc().sum(), [0; 4]);
        self.source.read_exact(&mut stored)?;
        if computed != u32::from_le_bytes(stored) {
            return Err(damaged("its checksum is wrong"));
        }
        Ok((self.header, arrays))
    }
}
