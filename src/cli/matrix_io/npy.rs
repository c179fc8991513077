//! NumPy's `.npy` format, versions 1.0 to 3.0, as `numpy.lib.format` specifies it.
//!
//! The header is a Python dictionary with three fixed keys. The crates for this format hand it to
//! a general parser of Python literals, which takes many times longer than all else that a small
//! file needs, and their readers copy data that can be borrowed.

use std::borrow::Cow;
use std::io::{Read, Write};

use anyhow::{Context, Result, bail, ensure};
use bytemuck::Pod;
use privmul::{Array, Element, Values};

use super::ReadOptions;
use super::array::PackedArray;
use super::values::UNKNOWN_TYPE;
use super::wording::excerpt;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// All that version 1.0 can hold. Only record arrays need more.
const LONGEST_HEADER: usize = 65_535;

pub(super) struct NpyHeader {
    /// A type string such as `<f8`, or the list of a record array's fields.
    pub descr: String,
    fortran_order: bool,
    pub shape: Vec<usize>,
}

impl NpyHeader {
    /// Leaves `source` at the first byte of the data.
    pub fn read(source: &mut impl Read) -> Result<Self> {
        const UNREADABLE: &str = "the .npy header is cut short or damaged; copy or save it again";
        let mut start = [0; 8];
        source.read_exact(&mut start).context(UNREADABLE)?;
        ensure!(start.starts_with(MAGIC), UNREADABLE);
        let width = match (start[6], start[7]) {
            (1, 0) => 2,
            (2 | 3, 0) => 4,
            (major, minor) => bail!(".npy version {major}.{minor} is unknown; save version 1 to 3"),
        };
        let mut length = [0; 4];
        (source.read_exact(&mut length[..width])).context(UNREADABLE)?;
        let length = u32::from_le_bytes(length) as usize;
        ensure!(
            length <= LONGEST_HEADER,
            "the .npy header takes {length} bytes, beyond the limit of {LONGEST_HEADER}; save a \
             plain array of numbers"
        );
        let mut text = vec![0; length];
        source.read_exact(&mut text).context(UNREADABLE)?;
        Self::parse(&String::from_utf8_lossy(&text)).context(UNREADABLE)
    }

    fn parse(text: &str) -> Option<Self> {
        let mut rest = text.trim().strip_prefix('{')?.strip_suffix('}')?.trim();
        let mut descr = None;
        let mut fortran_order = None;
        let mut shape = None;
        while !rest.is_empty() {
            let (key, tail) = rest.split_once(':')?;
            let (value, tail) = split_value(tail)?;
            match (unquote(key.trim())?, value) {
                ("descr", _) => descr = Some(unquote(value).unwrap_or(value).to_owned()),
                ("fortran_order", "True" | "False") => fortran_order = Some(value == "True"),
                ("shape", _) => shape = Some(parse_shape(value)?),
                _ => return None,
            }
            rest = tail.trim_start();
        }
        Some(NpyHeader { descr: descr?, fortran_order: fortran_order?, shape: shape? })
    }

    pub fn array(&self) -> Result<PackedArray<'_>> {
        let code = self.descr.trim_start_matches(['<', '>', '|', '=']);
        let element = match code {
            // NumPy writes the first form, and reads the others too.
            "b1" | "?" | "bool" => Element::Bool,
            "i1" | "b" | "int8" => Element::I8,
            "i2" | "h" | "int16" => Element::I16,
            "i4" | "i" | "int32" => Element::I32,
            "i8" | "q" | "int64" => Element::I64,
            "u1" | "B" | "uint8" => Element::U8,
            "u2" | "H" | "uint16" => Element::U16,
            "u4" | "I" | "uint32" => Element::U32,
            "u8" | "Q" | "uint64" => Element::U64,
            "f2" | "e" | "float16" | "half" => Element::F16,
            "f4" | "f" | "float32" | "single" => Element::F32,
            "f8" | "d" | "float64" | "double" | "float" => Element::F64,
            "bfloat16" => Element::Bf16,
            _ => bail!("the array holds {}", unsupported(code)),
        };
        Ok(PackedArray {
            element,
            shape: &self.shape,
            big_endian: match self.descr.chars().next() {
                Some('>') => true,
                Some('<') => false,
                _ => cfg!(target_endian = "big"),
            },
            column_major: self.fortran_order,
        })
    }
}

/// Names a type that is not read, with the remedy.
fn unsupported(code: &str) -> String {
    let what = match code.chars().next() {
        Some('c') => return "complex values; save the real and imaginary parts apart".into(),
        Some('[') => {
            return "records (a structured type); convert it with \
                    numpy.lib.recfunctions.structured_to_unstructured"
                .into();
        }
        Some('O') => "Python objects",
        Some('S' | 'U') => "strings",
        Some('M' | 'm') => "dates or durations",
        Some('V') if code == "V2" => "raw pairs of bytes, which is how NumPy saves bfloat16",
        _ if ["V1", "f1"].contains(&code) => "raw bytes, which is how NumPy saves 8-bit floats",
        Some('f' | 'g') => "extended-precision reals",
        _ => &format!("values of type {}", excerpt(code)),
    };
    format!("{what}; convert it with .astype(float) before saving")
}

/// Splits at the first comma outside brackets and strings.
fn split_value(text: &str) -> Option<(&str, &str)> {
    let mut depth = 0_usize;
    let mut quote = None;
    let mut bytes = text.bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match (quote, byte) {
            (Some(_), b'\\') => drop(bytes.next()),
            (Some(open), _) if byte == open => quote = None,
            (None, b'\'' | b'"') => quote = Some(byte),
            (None, b'(' | b'[') => depth += 1,
            (None, b')' | b']') => depth = depth.checked_sub(1)?,
            (None, b',') if depth == 0 => return Some((text[..at].trim(), &text[at + 1..])),
            _ => {}
        }
    }
    Some((text.trim(), ""))
}

fn unquote(text: &str) -> Option<&str> {
    text.strip_prefix(['\'', '"'])?.strip_suffix(['\'', '"'])
}

fn parse_shape(text: &str) -> Option<Vec<usize>> {
    let axes = text.strip_prefix('(')?.strip_suffix(')')?.trim();
    // Python 2 wrote long integers as `3L`.
    (axes.split_terminator(','))
        .map(|axis| axis.trim().trim_end_matches('L').parse().ok())
        .collect()
}

pub(super) fn dimensions(mut bytes: &[u8]) -> Result<usize> {
    Ok(NpyHeader::read(&mut bytes)?.shape.len())
}

pub(super) fn read<'a>(mut bytes: &'a [u8], options: &ReadOptions) -> Result<(Array<'a>, String)> {
    let header = NpyHeader::read(&mut bytes)?;
    let (table, element) = header.array()?.read(bytes, options)?;
    Ok((table, format!(".npy of {element}")))
}

pub(super) fn write(table: &Array, out: &mut dyn Write) -> Result<()> {
    match table.values() {
        Values::Single(values) => write_array(table, "f4", values, out),
        Values::Real(values) => write_array(table, "f8", values, out),
        Values::Integer(values) => write_array(table, "i8", values, out),
        Values::Wide(values) => {
            let narrow = |(at, &value): (usize, &i128)| {
                i64::try_from(value).ok().with_context(|| {
                    let row = at / table.cols() + 1;
                    let col = at % table.cols() + 1;
                    format!(
                        "row {row}, column {col} does not fit the 64-bit integers of .npy; write \
                         CSV, which is exact, with --format csv"
                    )
                })
            };
            let values: Result<Vec<i64>> = values.iter().enumerate().map(narrow).collect();
            write_array(table, "i8", &values?, out)
        }
        _ => unreachable!("{UNKNOWN_TYPE}"),
    }
}

fn write_array<T: Pod>(table: &Array, code: &str, values: &[T], out: &mut dyn Write) -> Result<()> {
    // The data must start at a multiple of 64 bytes, and any two axes fit in 128.
    const TEXT_LENGTH: u8 = 128 - 10;
    let dictionary = format!(
        "{{'descr': '<{code}', 'fortran_order': False, 'shape': ({}, {}), }}",
        table.rows(),
        table.cols()
    );
    let text = format!("{dictionary:0$}\n", usize::from(TEXT_LENGTH) - 1);
    out.write_all(&[MAGIC, &[1, 0, TEXT_LENGTH, 0], text.as_bytes()].concat())?;

    let mut data: Cow<[u8]> = Cow::Borrowed(bytemuck::cast_slice(values));
    if cfg!(target_endian = "big") {
        for value in data.to_mut().chunks_exact_mut(size_of::<T>()) {
            value.reverse();
        }
    }
    Ok(out.write_all(&data)?)
}
