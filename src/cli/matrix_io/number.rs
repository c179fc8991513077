//! Numbers as text: parsing that keeps integers exact, and printing that reads back the same.

use std::io::{self, Write};

use privmul::Values;

use super::values::{UNKNOWN_TYPE, narrowest};
use super::wording::excerpt;

/// Floats hold every integer up to this.
const EXACT_UP_TO: f64 = (1u64 << 53) as f64;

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
    let mut magnitude = 0_i64;
    let mut length = 0;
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
        // 2⁵³ + 1 is the one integer that would round to a float which counts as exact.
        Ok(value) if value.abs() == EXACT_UP_TO && is_above_2_to_53(digits) => {
            Ok(Number::Integer(value as i128 + value.signum() as i128))
        }
        Ok(value) if value.is_finite() => Ok(Number::Real(value)),
        Ok(_) if !digits.starts_with(char::is_alphabetic) => Err(NumberError::Overflow),
        _ => parse_dialects(text),
    }
}

/// `True` and `False` in any case, as 1 and 0.
pub(super) fn boolean(text: &str) -> Option<i128> {
    if text.eq_ignore_ascii_case("true") {
        Some(1)
    } else if text.eq_ignore_ascii_case("false") {
        Some(0)
    } else {
        None
    }
}

/// Booleans, and Fortran's exponents: `1.5D+00`, and `2.0000-104`, where a third digit has taken the
/// letter's place. Labels such as `1D2` and `2.5-100` are not of that form.
#[cold]
fn parse_dialects(text: &str) -> Result<Number, NumberError> {
    if let Some(value) = boolean(text) {
        return Ok(Number::Integer(value));
    }
    let digits = text.strip_prefix(['-', '+']).unwrap_or(text);
    let end =
        digits.find(|c: char| !c.is_ascii_digit() && c != '.').ok_or(NumberError::NotANumber)?;
    let (mantissa, rest) = text.split_at(text.len() - digits.len() + end);
    let point = digits[..end].find('.');
    let exponent = match rest.strip_prefix(['D', 'd', 'Q']) {
        Some(exponent) if point.is_some() || exponent.starts_with(['+', '-']) => exponent,
        None if rest.len() == 4
            && rest.starts_with(['+', '-'])
            && point.is_some_and(|at| at <= 1 && end - at > 3) =>
        {
            rest
        }
        _ => return Err(NumberError::NotANumber),
    };
    match format!("{mantissa}e{exponent}").parse::<f64>() {
        Ok(value) if value.is_finite() => Ok(Number::Real(value)),
        Ok(_) => Err(NumberError::Overflow),
        Err(_) => Err(NumberError::NotANumber),
    }
}

/// For the text of a number that rounds to 2⁵³, in any notation.
fn is_above_2_to_53(digits: &str) -> bool {
    let mantissa = digits.split(['e', 'E']).next().unwrap_or_default().replace('.', "");
    mantissa.trim_matches('0') == "9007199254740993"
}

/// Gathers numbers in the narrowest type that holds them: integers until the first real arrives.
#[derive(Default)]
pub(super) struct Collector {
    store: Store,
    has_real: bool,
    first_vast: Option<usize>,
    /// The integers among the reals that a float does not hold exactly, with their indices.
    large: Vec<(usize, i128)>,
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
            (Store::Real(values), Number::Integer(value)) => {
                if value.unsigned_abs() > EXACT_UP_TO as u128 {
                    self.large.push((values.len(), value));
                }
                values.push(value as f64);
            }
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
        let integers = match std::mem::take(&mut self.store) {
            Store::Integer(values) => values.into_iter().map(i128::from).collect(),
            Store::Wide(values) => values,
            Store::Real(_) => unreachable!("reals take any number"),
        };
        if let Number::Integer(_) = number {
            self.store = Store::Wide(integers);
        } else {
            self.store = Store::Real(Vec::new());
            for value in integers {
                self.push(Number::Integer(value));
            }
        }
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
            (Store::Real(values), _) => Ok(exactly(&values, &self.large).unwrap_or(values.into())),
        }
    }
}

/// The numbers as integers, if all are whole and some would lose digits as floats.
fn exactly(reals: &[f64], large: &[(usize, i128)]) -> Option<Values<'static>> {
    let mut large = (!large.is_empty()).then_some(large)?.iter().peekable();
    let whole = |(index, &value): (usize, &f64)| match large.next_if(|large| large.0 == index) {
        Some(&(_, integer)) => Some(integer),
        None => (value.abs() <= EXACT_UP_TO && value.fract() == 0.0).then_some(value as i128),
    };
    reals.iter().enumerate().map(whole).collect::<Option<_>>().map(narrowest)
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
            _ => unreachable!("{UNKNOWN_TYPE}"),
        }
    }

    pub fn finish(self) -> io::Result<()> {
        self.out.write_all(&self.pending)
    }
}
