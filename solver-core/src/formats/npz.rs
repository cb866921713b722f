//! Sparse matrices as `scipy.sparse.save_npz` writes them: a zip archive of arrays, in any of its five layouts.

use std::fs::File;
use std::io::BufReader;

use zip::ZipArchive;
use zip::result::ZipError;

use super::matrix_file::Outline;
use super::npy::{Array, fault, finite};
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::text;
use crate::linalg::assemble::Entries;
use crate::linalg::csr::MAX_INDEX;

pub(super) const MAGIC: &[u8] = b"PK\x03\x04";

pub(super) struct Reader {
    archive: ZipArchive<BufReader<File>>,
    layout: String,
    /// That of the array `data`.
    data_shape: Vec<usize>,
    pub outline: Outline,
}

impl Reader {
    pub fn open(file: File) -> Result<Self, Diagnostic> {
        let archive = ZipArchive::new(BufReader::new(file));
        let archive = archive.map_err(|error| fault(format!("this zip archive is damaged or incomplete: {error}")))?;
        let mut reader = Self { archive, layout: String::new(), data_shape: Vec::new(), outline: Outline::default() };
        reader.layout = reader.with_array("format", |array| array.into_word())?;
        let shape = reader.indices("shape", None, MAX_INDEX + 1, true)?;
        let &[rows, columns] = &shape[..] else {
            return Err(fault(format!("the array has {} axes, and a matrix needs two", shape.len())));
        };
        reader.data_shape = reader.with_array("data", |array| Ok(array.shape))?;
        let stored = reader.data_shape.iter().product();
        reader.outline = Outline { rows: rows as usize, columns: columns as usize, stored, ..Outline::default() };
        Ok(reader)
    }

    fn with_array<T>(
        &mut self,
        name: &str,
        read: impl FnOnce(Array) -> Result<T, Diagnostic>,
    ) -> Result<T, Diagnostic> {
        let member = self.archive.by_name(&format!("{name}.npy")).map_err(|error| match error {
            ZipError::FileNotFound => fault(format!(
                "this zip archive has no `{name}.npy`, so it is not from scipy.sparse.save_npz; \
                 if it holds a matrix file, unpack it and use that"
            )),
            _ => fault(format!("`{name}.npy` cannot be read: {error}")),
        })?;
        let packed = member.compressed_size();
        let checked = Array::open(member).and_then(|array| {
            match text::excessive_growth((array.len() * array.width) as u64, packed) {
                Some(cause) => Err(fault(cause)),
                None => read(array),
            }
        });
        checked.map_err(|inner| fault(format!("in `{name}.npy`, {}", inner.message)))
    }

    /// An array of whole numbers below `end`, with `count` entries if that is given.
    fn indices(&mut self, name: &str, count: Option<usize>, end: usize, keep: bool) -> Result<Vec<u32>, Diagnostic> {
        self.with_array(name, |array| match count.unwrap_or(array.len().min(64)) {
            count if count != array.len() => {
                Err(fault(format!("there are {} entries in place of {count}", array.len())))
            }
            _ => array.collect(keep, |place, index| match index.fract() == 0.0 && (0.0..end as f64).contains(&index) {
                true => Ok(index as u32),
                false => {
                    Err(format!("entry {place}, counting from 0, is {index}, but must be a whole number below {end}"))
                }
            }),
        })
    }

    /// For each of `count` entries, the row or column that `indptr` puts it in.
    fn owners(&mut self, lines: usize, count: usize, keep: bool) -> Result<Vec<u32>, Diagnostic> {
        let (mut owners, mut before) = (Vec::new(), 0.0);
        self.with_array("indptr", |array| {
            if array.shape != [lines + 1] {
                return Err(fault(format!("there are {} entries in place of {}", array.len(), lines + 1)));
            }
            array.for_each(|line, end| {
                let is_right = (before..=count as f64).contains(&end)
                    && (line > 0 || end == 0.0)
                    && (line < lines || end == count as f64);
                if !is_right {
                    return Err(format!("entry {line} is {end}, but they must rise from 0 to {count}"));
                } else if keep && line > 0 {
                    owners.resize(end as usize, line as u32 - 1);
                }
                before = end;
                Ok(())
            })
        })?;
        Ok(owners)
    }

    /// Without `keep`, only finds any fault.
    pub fn read(mut self, keep: bool) -> Result<Entries, Diagnostic> {
        let (Outline { rows, columns, .. }, mut entries) = (self.outline, Entries::default());
        let values = self.with_array("data", |array| array.collect(keep, finite))?;
        let (places, [height, width]) = match (self.layout.clone().as_str(), &self.data_shape.clone()[..]) {
            ("csr", &[count]) => {
                ((self.owners(rows, count, keep)?, self.indices("indices", Some(count), columns, keep)?), [1, 1])
            }
            ("csc", &[count]) => {
                ((self.indices("indices", Some(count), rows, keep)?, self.owners(columns, count, keep)?), [1, 1])
            }
            ("coo", &[count]) => (
                (self.indices("row", Some(count), rows, keep)?, self.indices("col", Some(count), columns, keep)?),
                [1, 1],
            ),
            ("bsr", &[count, height @ 1..=MAX_INDEX, width @ 1..=MAX_INDEX]) => (
                (
                    self.owners(rows / height, count, keep)?,
                    self.indices("indices", Some(count), columns / width, keep)?,
                ),
                [height, width],
            ),
            ("dia", &[count, length]) => {
                let offsets = self.with_array("offsets", |array| match array.len() == count {
                    true => array.collect(keep, finite),
                    false => Err(fault(format!("there are {} entries in place of {count}", array.len()))),
                })?;
                for (place, &value) in
                    values.iter().enumerate().filter(|&(place, &value)| value != 0.0 && place % length < columns)
                {
                    let row = (place % length) as f64 - offsets[place / length];
                    if (0.0..rows as f64).contains(&row) {
                        entries.push(row as u32, (place % length) as u32, value);
                    }
                }
                return Ok(entries);
            }
            (layout, shape) => {
                return Err(fault(format!(
                    "the layout `{}` with data of the shape {shape:?} is not one that SciPy saves",
                    excerpt(layout)
                )));
            }
        };
        for ((row, column), block) in places.0.into_iter().zip(places.1).zip(values.chunks(height * width)) {
            for (k, &value) in block.iter().enumerate() {
                entries.push(
                    row * height as u32 + (k / width) as u32,
                    column * width as u32 + (k % width) as u32,
                    value,
                );
            }
        }
        Ok(entries)
    }
}
