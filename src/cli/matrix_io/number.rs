//! Numbers as text: parsing that keeps integers exact, and printing that reads back the same.

use std::io::{self, Write};

use super::wording::excerpt;
use crate::Values;

#[derive(Clone, Copy)]
pub(super) enum Number {
    Integer(i128),
    /// Finite.
    Real(f64),
    /// An integer beyond `i128`, rounded. It is acceptable only among reals.
    Vast(f64),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum NumberError {
    NotANumber,
    Overflow,
}

impl NumberError {
    pub fn explain(self, cell: &str) -> String {
        match self {
            NumberError::Overflow => {
                "the value is beyond the range of float64; scale it down".into()
            }
            NumberError::NotANumber if cell.is_empty() => "the cell is empty".into(),
            NumberError::NotANumber => format!("{} is not a number", excerpt(cell)),
        }
    }
}

/// Parses a number with a decimal point and no thousands separators.
#[inline]
pub(super) fn parse(text: &str) -> Result<Number, NumberError> {
    let digits = text.strip_prefix(['-', '+']).unwrap_or(text);
    let (mut magnitude, mut length) = (0_i64, 0);
    for byte in digits.bytes().take_while(u8::is_ascii_digit) {
        magnitude = magnitude.wrapping_mul(10).wrapping_add(i64::from(byte - b'0'));
        length += 1;
    }
    let is_integer = length == digits.len();
    // Eighteen digits cannot have wrapped around.
    if is_integer && (1..=18).contains(&length) {
        let sign = if text.starts_with('-') { -1 } else { 1 };
        return Ok(Number::Integer(i128::from(sign * magnitude)));
    }
    if is_integer && let Ok(value) = text.parse() {
        return Ok(Number::Integer(value));
    }
    match text.parse::<f64>() {
        Ok(value) if value.is_finite() && is_integer => Ok(Number::Vast(value)),
        Ok(value) if value.is_finite() => Ok(Number::Real(value)),
        Ok(_) if !digits.starts_with(char::is_alphabetic) => Err(NumberError::Overflow),
        _ => Err(NumberError::NotANumber),
    }
}

/// Gathers numbers in the narrowest type that holds them: integers until the first real arrives.
#[derive(Default)]
pub(super) struct Collector {
    store: Store,
    has_real: bool,
    first_vast: Option<usize>,
}

enum Store {
    Integer(Vec<i64>),
    Wide(Vec<i128>),
    Real(Vec<f64>),
}

impl Default for Store {
    fn default() -> Self {
        Store::Integer(Vec::new())
    }
}

impl Collector {
    #[inline]
    pub fn push(&mut self, number: Number) {
        match (&mut self.store, number) {
            (Store::Real(values), Number::Real(value)) => {
                self.has_real = true;
                values.push(value);
            }
            (Store::Real(values), Number::Integer(value)) => values.push(value as f64),
            (Store::Real(values), Number::Vast(value)) => values.push(value),
            (Store::Wide(values), Number::Integer(value)) => values.push(value),
            (Store::Integer(values), Number::Integer(value)) if i64::try_from(value).is_ok() => {
                values.push(value as i64);
            }
            _ => self.widen_and_push(number),
        }
    }

    #[cold]
    fn widen_and_push(&mut self, number: Number) {
        self.store = match (std::mem::take(&mut self.store), number) {
            (Store::Integer(values), Number::Integer(_)) => {
                Store::Wide(values.into_iter().map(i128::from).collect())
            }
            (Store::Integer(values), _) => Store::Real(values.iter().map(|&x| x as f64).collect()),
            (Store::Wide(values), _) => Store::Real(values.iter().map(|&x| x as f64).collect()),
            (reals, _) => reals,
        };
        if let (Store::Real(values), Number::Vast(_)) = (&self.store, number) {
            self.first_vast = Some(values.len());
        }
        self.push(number);
    }

    /// Fails, with its index, if an integer had to be rounded although no number is a real.
    pub fn finish(self) -> Result<Values<'static>, usize> {
        match (self.store, self.first_vast) {
            (_, Some(at)) if !self.has_real => Err(at),
            (Store::Integer(values), _) => Ok(Values::Integer(values.into())),
            (Store::Wide(values), _) => Ok(values.into()),
            (Store::Real(values), _) => Ok(Values::Real(values.into())),
        }
    }
}

/// What to say when [`Collector::finish`] fails.
pub(super) const TOO_VAST: &str =
    "the integer does not fit 128 bits; write it with an exponent to have it read as a real";

/// Buffers text on its way out.
pub(super) struct Printer<'o> {
    pending: Vec<u8>,
    out: &'o mut dyn Write,
}

impl<'o> Printer<'o> {
    pub fn new(out: &'o mut dyn Write) -> Self {
        Printer { pending: Vec::new(), out }
    }

    pub fn text(&mut self, text: &str, end: u8) -> io::Result<()> {
        self.pending.extend_from_slice(text.as_bytes());
        self.pending.push(end);
        if self.pending.len() >= 1 << 16 {
            self.out.write_all(&self.pending)?;
            self.pending.clear();
        }
        Ok(())
    }

    /// A real always has a point or an exponent, so that it is read back as a real. Single
    /// precision is widened first, since whoever reads the text will parse it as float64.
    pub fn value(&mut self, values: &Values, at: usize, end: u8) -> io::Result<()> {
        match values {
            Values::Single(all) => self.text(zmij::Buffer::new().format(f64::from(all[at])), end),
            Values::Real(all) => self.text(zmij::Buffer::new().format(all[at]), end),
            Values::Integer(all) => self.text(itoa::Buffer::new().format(all[at]), end),
            Values::Wide(all) => self.text(itoa::Buffer::new().format(all[at]), end),
        }
    }

    pub fn finish(self) -> io::Result<()> {
        self.out.write_all(&self.pending)
    }
}
