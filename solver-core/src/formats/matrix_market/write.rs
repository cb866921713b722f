//! Writes vectors with the shortest digits that read back exactly.

use std::io::{self, Write};

use rayon::prelude::*;

use crate::base::parallel::BLOCK;

/// Writes `values` as a one-column array, which SciPy's `mmread` returns with the shape (n, 1).
pub fn write_vector(sink: impl Write, values: &[f64]) -> io::Result<()> {
    write_columns(sink, values, 1)
}

/// The columns lie one after another in `values`.
pub(crate) fn write_columns(mut sink: impl Write, values: &[f64], columns: usize) -> io::Result<()> {
    writeln!(sink, "%%MatrixMarket matrix array real general\n{} {columns}", values.len() / columns)?;
    let lines = |values: &[f64]| {
        let (mut text, mut digits) = (Vec::with_capacity(25 * values.len()), zmij::Buffer::new());
        for &value in values {
            text.extend_from_slice(digits.format(value).as_bytes());
            text.push(b'\n');
        }
        text
    };
    for batch in values.chunks(32 * BLOCK) {
        let texts: Vec<Vec<u8>> = batch.par_chunks(BLOCK).map(lines).collect();
        texts.iter().try_for_each(|text| sink.write_all(text))?;
    }
    Ok(())
}
