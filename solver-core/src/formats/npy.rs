//! NumPy's `.npy` arrays (format versions 1 to 3), and raw bytes, as streams of numbers.
//!
//! Nothing is allocated on the header's word, and pickled objects are never read.

use std::io::{self, Read};

use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::linalg::csr::MAX_INDEX;

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";
const LONGEST_HEADER: u32 = 1 << 16;

pub(crate) struct Array<'a> {
    pub shape: Vec<usize>,
    /// Whether the first index changes fastest.
    is_fortran: bool,
    /// NumPy's letter for the type, and the bytes of one entry.
    kind: char,
    pub width: usize,
    is_big_endian: bool,
    source: Box<dyn Read + 'a>,
}

pub(super) fn fault(message: impl Into<String>) -> Diagnostic {
    Diagnostic::new("", message)
}

fn unreadable(error: io::Error) -> Diagnostic {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => fault("the array's data ends early, so the file is incomplete"),
        _ => fault(format!("cannot be read: {error}")),
    }
}

impl<'a> Array<'a> {
    /// Bytes without a header. The last index changes fastest.
    pub fn raw(source: impl Read + 'a, shape: Vec<usize>) -> Self {
        Self { shape, is_fortran: false, kind: 'u', width: 1, is_big_endian: false, source: Box::new(source) }
    }

    pub fn open(mut source: impl Read + 'a) -> Result<Self, Diagnostic> {
        let (mut start, mut length) = ([0; 8], [0; 4]);
        source.read_exact(&mut start).map_err(unreadable)?;
        source.read_exact(&mut length[..if start[6] == 1 { 2 } else { 4 }]).map_err(unreadable)?;
        if !start.starts_with(MAGIC) || u32::from_le_bytes(length) > LONGEST_HEADER {
            return Err(fault("this is not an array as numpy.save writes it"));
        }
        let mut header = vec![0; u32::from_le_bytes(length) as usize];
        source.read_exact(&mut header).map_err(unreadable)?;
        let header = String::from_utf8_lossy(&header).replace('"', "'").replace(' ', "");
        let damaged = || fault(format!("the array's header is damaged: `{}`", excerpt(header.trim())));
        let after = |key: &str| header.split_once(&format!("'{key}':")).map(|(_, rest)| rest).ok_or_else(damaged);

        let extents = after("shape")?.strip_prefix('(').and_then(|rest| rest.split_once(')')).ok_or_else(damaged)?.0;
        let extents =
            extents.split_terminator(',').map(|extent| extent.trim_end_matches('L').parse().map_err(|_| damaged()));
        let shape: Vec<usize> = extents.collect::<Result<_, _>>()?;
        let count: f64 = shape.iter().map(|&extent| extent.max(1) as f64).product();
        if count > MAX_INDEX as f64 {
            return Err(fault(format!("{count:.1e} entries are past the limit of {MAX_INDEX}")));
        }
        let name = after("descr")?.strip_prefix('\'').and_then(|rest| rest.split('\'').next()).unwrap_or("record");
        let mut letters = name.trim_start_matches(['<', '>', '|', '=']).chars();
        let (kind, width) = match (letters.next(), letters.as_str().parse::<usize>()) {
            (Some('c'), _) => return Err(fault("the values are complex, and only real ones are supported")),
            (Some(kind @ ('b' | 'i' | 'u')), Ok(width @ (1 | 2 | 4 | 8))) | (Some(kind @ 'f'), Ok(width @ (4 | 8))) => {
                (kind, width)
            }
            (Some('S'), Ok(width @ 1..=64)) => ('S', width),
            (Some('U'), Ok(letters @ 1..=16)) => ('S', 4 * letters),
            _ => {
                return Err(fault(format!(
                    "the array's type `{}` is not supported; save it as float64 or an integer type",
                    excerpt(name)
                )));
            }
        };
        let (is_fortran, is_big_endian) = (after("fortran_order")?.starts_with("True"), name.starts_with('>'));
        Ok(Self { shape, is_fortran, kind, width, is_big_endian, source: Box::new(source) })
    }

    pub fn len(&self) -> usize {
        self.shape.iter().product()
    }

    /// The ASCII letters of an array that holds one word.
    pub fn into_word(mut self) -> Result<String, Diagnostic> {
        let mut bytes = vec![0; self.width];
        self.source.read_exact(&mut bytes).map_err(unreadable)?;
        Ok(bytes.into_iter().filter(u8::is_ascii_alphanumeric).map(char::from).collect())
    }

    /// Hands over each entry with its place among all, counted with the last index fastest. The places come in
    /// the file's order.
    pub fn for_each(mut self, mut take: impl FnMut(usize, f64) -> Result<(), String>) -> Result<(), Diagnostic> {
        if self.kind == 'S' {
            return Err(fault("the array holds text in place of numbers"));
        }
        let (count, mut buffer) = (self.len(), vec![0; 1 << 16]);
        let at_once = buffer.len() / self.width;
        for first in (0..count).step_by(at_once) {
            let bytes = &mut buffer[..self.width * at_once.min(count - first)];
            self.source.read_exact(bytes).map_err(unreadable)?;
            for (number, entry) in (first..).zip(bytes.chunks_exact(self.width)) {
                take(self.place(number), self.value(entry)).map_err(fault)?;
            }
        }
        // Reading to the end also has a checksum compared.
        match self.source.read(&mut buffer).map_err(unreadable)? {
            0 => Ok(()),
            _ => Err(fault(format!("the data goes on after its {count} entries"))),
        }
    }

    /// The entries as `convert` makes them, with the last index fastest. Without `keep` they are only checked.
    pub fn collect<T: Copy + Default>(
        self,
        keep: bool,
        mut convert: impl FnMut(usize, f64) -> Result<T, String>,
    ) -> Result<Vec<T>, Diagnostic> {
        let (mut entries, shape, is_fortran) = (Vec::new(), self.shape.clone(), self.is_fortran);
        self.for_each(|place, value| convert(place, value).map(|entry| entries.extend(keep.then_some(entry))))?;
        if !is_fortran {
            return Ok(entries);
        }
        let mut ordered = vec![T::default(); entries.len()];
        entries.into_iter().enumerate().for_each(|(number, entry)| ordered[transposed_place(number, &shape)] = entry);
        Ok(ordered)
    }

    fn place(&self, number: usize) -> usize {
        if self.is_fortran { transposed_place(number, &self.shape) } else { number }
    }

    fn value(&self, entry: &[u8]) -> f64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits = if self.is_big_endian { entry.iter().fold(0, append) } else { entry.iter().rev().fold(0, append) };
        let unused = 64 - 8 * self.width;
        match (self.kind, self.width) {
            ('f', 4) => f32::from_bits(bits as u32).into(),
            ('f', _) => f64::from_bits(bits),
            ('i', _) => ((bits << unused) as i64 >> unused) as f64,
            _ => bits as f64,
        }
    }
}

/// From an entry's number with the first index fastest to that with the last.
fn transposed_place(mut number: usize, shape: &[usize]) -> usize {
    shape.iter().fold(0, |place, extent| {
        let index = number % extent;
        number /= extent;
        place * extent + index
    })
}

/// For [`Array::collect`].
pub(super) fn finite(place: usize, value: f64) -> Result<f64, String> {
    if value.is_finite() {
        Ok(value)
    } else {
        Err(format!("entry {place}, counting from 0, is {value}, which is not a finite number"))
    }
}
