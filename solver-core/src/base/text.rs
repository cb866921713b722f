//! Turns files as people save them into UTF-8: gzipped or not, with or without a byte-order mark,
//! in UTF-8 or UTF-16.

use std::io::{self, Cursor, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use super::units::format_bytes;

/// Real matrices pack to between a third and a twentieth; only constant data does far better.
const MOST_GROWTH: u64 = 100;
const FREELY_UNPACKED: u64 = 512 << 20;

type Source<'a> = Box<dyn Read + Send + 'a>;

/// Packed formats that are not read, by their first bytes.
const OTHER_ARCHIVES: [(&[u8], &str); 4] =
    [(b"PK\x03\x04", "zip"), (b"BZh", "bzip2"), (b"\xfd7zXZ", "xz"), (b"\x28\xb5\x2f\xfd", "zstd")];

/// The bytes of `source`, after gzip if it is packed so.
pub(crate) fn unpacked<'a>(source: impl Read + Send + 'a) -> io::Result<Source<'a>> {
    let (head, source) = peek(Box::new(source))?;
    Ok(if head.starts_with(b"\x1f\x8b\x08") { Box::new(Unpacked::new(source, FREELY_UNPACKED)) } else { source })
}

/// Why packed data is refused, if it grows as no real file does.
pub(crate) fn excessive_growth(unpacked: u64, packed: u64) -> Option<String> {
    growth_past(FREELY_UNPACKED, unpacked, packed)
}

fn growth_past(allowance: u64, unpacked: u64, packed: u64) -> Option<String> {
    (unpacked > packed.saturating_mul(MOST_GROWTH).saturating_add(allowance)).then(|| {
        let allowance = format_bytes(allowance);
        format!("it unpacks past the limit of {allowance} plus {MOST_GROWTH} times its packed size; if it is real data, use it unpacked")
    })
}

/// The text of `source` as a stream. Bytes outside ASCII in an 8-bit file pass unchanged.
pub(crate) fn decoded<'a>(source: impl Read + Send + 'a) -> io::Result<Source<'a>> {
    let (head, mut source) = peek(unpacked(source)?)?;
    let is_tar = head.get(257..262) == Some(b"ustar");
    let archive = OTHER_ARCHIVES.iter().find(|(magic, _)| head.starts_with(magic)).map(|(_, name)| *name);
    if let Some(name) = archive.or(is_tar.then_some("tar")) {
        let cause = format!("this is a {name} archive; unpack it and use the file itself, plain or gzipped");
        return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
    }
    if let Some(encoding) = utf16(&head) {
        return Ok(Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(source)));
    }
    if head.starts_with(b"\xef\xbb\xbf") {
        source.read_exact(&mut [0; 3])?;
    }
    Ok(source)
}

/// Gzip data as a stream that ends in an error if it grows as no real file does.
struct Unpacked<'a> {
    decoder: MultiGzDecoder<io::Take<Source<'a>>>,
    allowance: u64,
    given: u64,
}

impl<'a> Unpacked<'a> {
    fn new(source: Source<'a>, allowance: u64) -> Self {
        // `take` counts the packed bytes.
        Self { decoder: MultiGzDecoder::new(source.take(u64::MAX)), allowance, given: 0 }
    }
}

impl Read for Unpacked<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.decoder.read(buffer)?;
        self.given += length as u64;
        let packed = u64::MAX - self.decoder.get_ref().limit();
        growth_past(self.allowance, self.given, packed)
            .map_or(Ok(length), |cause| Err(io::Error::new(io::ErrorKind::InvalidData, cause)))
    }
}

/// A whole document of at most `limit` bytes as a string with `\n` line ends.
/// What is not UTF-8 is taken as Windows-1252.
pub(crate) fn decode(bytes: &[u8], limit: usize) -> io::Result<String> {
    let mut plain = Vec::new();
    decoded(bytes)?.take(limit as u64 + 1).read_to_end(&mut plain)?;
    if plain.len() > limit {
        let cause = format!("it is longer than the limit of {}", format_bytes(limit as u64));
        return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
    }
    let text = String::from_utf8(plain).unwrap_or_else(|error| WINDOWS_1252.decode(error.as_bytes()).0.into_owned());
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// The first bytes of `source`, and a reader that still begins with them.
fn peek(mut source: Source<'_>) -> io::Result<(Vec<u8>, Source<'_>)> {
    let mut head = Vec::new();
    source.by_ref().take(512).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(source))))
}

/// Without a byte-order mark, UTF-16 shows as a zero beside each ASCII character.
fn utf16(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn gzipped(bytes: &[u8]) -> Vec<u8> {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    }

    #[test]
    fn every_encoding_gives_the_same_text() {
        let text = "name = \"Bénard\"\r\nb\r";
        let marked = format!("\u{feff}{text}");
        let mut saved = vec![WINDOWS_1252.encode(text).0.into_owned()];
        for text in [text, &marked] {
            saved.push(text.as_bytes().to_vec());
            saved.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
            saved.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
        }
        for bytes in saved {
            assert_eq!(decode(&bytes, 100).unwrap(), "name = \"Bénard\"\nb\n");
            assert_eq!(decode(&gzipped(&bytes), 100).unwrap(), "name = \"Bénard\"\nb\n");
        }
    }

    #[test]
    fn the_limit_applies_after_unpacking() {
        let error = decode(&gzipped(&[b' '; 5000]), 1024).unwrap_err();
        assert!(error.to_string().contains("limit of 1 KiB"), "{error}");
    }

    #[test]
    fn data_that_grows_a_thousandfold_is_cut_off() {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
        encoder.write_all(&vec![b' '; 8 << 20]).unwrap();
        let packed = encoder.finish().unwrap();
        let unpack = |allowance| io::copy(&mut Unpacked::new(Box::new(&packed[..]), allowance), &mut io::sink());
        assert_eq!(unpack(8 << 20).unwrap(), 8 << 20);
        assert!(unpack(1 << 20).unwrap_err().to_string().contains("limit of 1 MiB plus 100 times"));
    }

    #[test]
    fn other_archives_are_named() {
        assert!(decode(b"PK\x03\x04....", 100).unwrap_err().to_string().contains("zip archive"));
    }
}
