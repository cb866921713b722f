//! The arrays of a VTK XML file: as text or base64, inline or appended, plain or compressed by zlib.

use std::collections::BTreeMap;
use std::io::Read;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use flate2::read::ZlibDecoder;
use quick_xml::events::Event;

use super::cursor::bits_of;
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::text;

const INCOMPLETE: &str = "its data end early";

type Attributes = BTreeMap<String, String>;

pub(super) struct Array {
    /// The element that holds it, such as `Points` or `CellData`.
    pub section: String,
    attributes: Attributes,
    text: String,
}

impl Array {
    pub fn attribute(&self, name: &str) -> &str {
        self.attributes.get(name).map_or("", String::as_str)
    }
}

#[derive(Default)]
pub(super) struct Document<'a> {
    pub arrays: Vec<Array>,
    pub pieces: usize,
    /// The attributes of `VTKFile`.
    root: Attributes,
    /// The appended data, and whether they are raw bytes.
    appended: (&'a [u8], bool),
}

impl<'a> Document<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Diagnostic> {
        // Appended data are not XML.
        let start = memchr::memmem::find(bytes, b"<AppendedData");
        let (xml, tail) = bytes.split_at(start.unwrap_or(bytes.len()));
        let (tag, data) = tail.split_at(memchr::memchr(b'_', tail).map_or(tail.len(), |mark| mark + 1));
        let is_raw = memchr::memmem::find(tag, b"raw").is_some();
        let mut document = Self { appended: (data, is_raw), ..Self::default() };

        let xml = String::from_utf8_lossy(xml);
        let (mut reader, mut open) = (quick_xml::Reader::from_str(&xml), Vec::<String>::new());
        loop {
            let event = reader.read_event().map_err(|error| {
                let before = &xml.as_bytes()[..xml.len().min(reader.error_position() as usize)];
                let line = 1 + memchr::memchr_iter(b'\n', before).count() as u64;
                Diagnostic::on_line(line, format!("the XML is damaged: {}", excerpt(&error.to_string())))
            })?;
            match &event {
                Event::Start(element) | Event::Empty(element) => {
                    let pairs = element.attributes().flatten();
                    let attributes = pairs.map(|pair| (pair.key.0.to_owned(), pair.value.into_owned())).collect();
                    match element.name().0 {
                        "VTKFile" => document.root = attributes,
                        "Piece" => document.pieces += 1,
                        "DataArray" | "Array" => {
                            let section = open.last().cloned().unwrap_or_default();
                            document.arrays.push(Array { section, attributes, text: String::new() });
                        }
                        _ => {}
                    }
                    open.extend(matches!(event, Event::Start(_)).then(|| element.name().0.to_owned()));
                }
                Event::Text(text) if open.last().is_some_and(|name| name == "DataArray") => {
                    document.arrays.last_mut().into_iter().for_each(|array| array.text += text);
                }
                Event::End(_) => drop(open.pop()),
                Event::Eof if open.is_empty() || start.is_some() => return Ok(document),
                Event::Eof => return Err(Diagnostic::new("", "the XML ends early, so the file is incomplete")),
                _ => {}
            }
        }
    }

    pub fn attribute(&self, name: &str) -> &str {
        self.root.get(name).map_or("", String::as_str)
    }

    pub fn numbers(&self, array: &Array) -> Result<Vec<f64>, String> {
        let read = || match (array.attribute("format"), self.appended) {
            ("ascii", _) => {
                let number = |word: &str| word.parse().map_err(|_| format!("`{}` is not a number", excerpt(word)));
                array.text.split_ascii_whitespace().map(number).collect()
            }
            ("appended", (data, is_raw)) => {
                let offset = |array: &Array| array.attribute("offset").trim().parse::<usize>().ok();
                let start = offset(array).ok_or("it has no offset")?;
                let next = self.arrays.iter().filter_map(offset).filter(|&other| other > start).min();
                let own = data.get(start..next.unwrap_or(data.len())).ok_or(INCOMPLETE)?;
                if is_raw { self.decode(array, own) } else { self.decode(array, &from_base64(own)?) }
            }
            _ => self.decode(array, &from_base64(array.text.as_bytes())?),
        };
        let name = Some(array.attribute("Name")).filter(|name| !name.is_empty()).unwrap_or(&array.section);
        read().map_err(|cause| format!("the array `{}` cannot be read: {cause}", excerpt(name)))
    }

    /// From a header of lengths and the bytes behind it.
    fn decode(&self, array: &Array, mut bytes: &[u8]) -> Result<Vec<f64>, String> {
        let is_big_endian = self.attribute("byte_order") == "BigEndian";
        let (width, packed) = (if self.attribute("header_type") == "UInt64" { 8 } else { 4 }, bytes.len() as u64);
        let mut length = || bytes.split_off(..width).map(|field| bits_of(field, is_big_endian)).ok_or(INCOMPLETE);
        let (first, mut plain) = (length()?, Vec::new());
        match self.attribute("compressor") {
            "" => plain.extend(bytes.get(..first as usize).ok_or(INCOMPLETE)?),
            "vtkZLibDataCompressor" => {
                let (block_size, _last) = (length()?, length()?);
                let sizes: Vec<u64> = (0..first).map(|_| length()).collect::<Result<_, _>>()?;
                text::excessive_growth(first.saturating_mul(block_size), packed).map_or(Ok(()), Err)?;
                for size in sizes {
                    let block = ZlibDecoder::new(bytes.split_off(..size as usize).ok_or(INCOMPLETE)?);
                    block.take(block_size).read_to_end(&mut plain).map_err(|error| error.to_string())?;
                }
            }
            other => return Err(format!("it is packed by {}; save it with zlib or unpacked", excerpt(other))),
        }
        let kind = array.attribute("type");
        let (family, bits) = kind.split_at(kind.find(|c: char| c.is_ascii_digit()).unwrap_or(0));
        let bits: usize =
            bits.parse().ok().filter(|bits| [8, 16, 32, 64].contains(bits)).ok_or("its type is unknown")?;
        let number = |field: &[u8]| match (family, bits, bits_of(field, is_big_endian)) {
            ("Float", 32, raw) => f32::from_bits(raw as u32).into(),
            ("Float", _, raw) => f64::from_bits(raw),
            ("Int", _, raw) => ((raw << (64 - bits)) as i64 >> (64 - bits)) as f64,
            (_, _, raw) => raw as f64,
        };
        Ok(plain.chunks_exact(bits / 8).map(number).collect())
    }
}

/// Up to the next tag. A header and its data are often encoded apart, which leaves padding in the middle.
fn from_base64(text: &[u8]) -> Result<Vec<u8>, String> {
    let letters: Vec<u8> =
        text.iter().copied().take_while(|&c| c != b'<').filter(|c| !c.is_ascii_whitespace()).collect();
    let mut bytes = Vec::new();
    for part in letters.chunk_by(|&before, &after| before != b'=' || after == b'=') {
        STANDARD.decode_vec(part, &mut bytes).map_err(|_| "its base64 is damaged")?;
    }
    Ok(bytes)
}
