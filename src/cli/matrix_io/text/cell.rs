//! One cell of a text table: what kind of thing it holds, and its value in a given locale.

use super::super::number::{self, Number, NumberError};

/// A cell without its padding and its enclosing quotes. Inner quotes are still doubled.
#[derive(Clone, Copy)]
pub(super) struct Cell<'t> {
    pub text: &'t str,
    pub quoted: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CellKind {
    Empty,
    /// A number with either decimal mark.
    Number,
    /// What stands where a number was meant: `NA`, `#DIV/0!`, `$5`. It is no sign of a label.
    /// `True` and `False` count here too: they can be read, but are no sure sign of values.
    Broken,
    Word,
}

/// The characters with which a spreadsheet starts a formula.
const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

/// Whether a label is written behind an apostrophe, which keeps it text in a spreadsheet. Labels
/// that already look guarded get one more, so that reading can always take one off.
pub(super) fn needs_guard(label: &str) -> bool {
    let bare = label.trim_start_matches(['\'', ' ']);
    // Quotes alone do not mark `1,5` as text: any writer puts them around a comma.
    (bare.starts_with(FORMULA_STARTS) && number::parse(bare).is_err())
        || (bare.contains(',') && kind(bare) != CellKind::Word)
}

impl<'t> Cell<'t> {
    /// In aligned text, names that have spaces in them stand two or more spaces apart.
    pub fn aligned(line: &'t str) -> Vec<Self> {
        let texts = line.split("  ").map(str::trim).filter(|text| !text.is_empty());
        texts.map(|text| Cell { text, quoted: false }).collect()
    }
    pub fn label(self) -> String {
        let text = match self.text.strip_prefix('\'') {
            Some(guarded) if needs_guard(guarded) => guarded,
            _ => self.text,
        };
        if self.quoted { text.replace("\"\"", "\"") } else { text.to_owned() }
    }
}

pub(super) fn kind(text: &str) -> CellKind {
    if text.is_empty() {
        CellKind::Empty
    } else if is_number(text) {
        CellKind::Number
    } else if is_placeholder(text) || is_hashes(text) || is_decorated(text) {
        CellKind::Broken
    } else {
        CellKind::Word
    }
}

/// What a spreadsheet shows for a number that is too wide for its column.
pub(super) fn is_hashes(text: &str) -> bool {
    text.len() > 2 && text.bytes().all(|byte| byte == b'#')
}

fn is_number(text: &str) -> bool {
    let fits =
        |mark: Mark| !matches!(Notation::new(mark).parse(text), Err(NumberError::NotANumber));
    text.starts_with(|c: char| c.is_ascii_digit() || "+-−.,".contains(c))
        && (fits(Mark::Point) || fits(Mark::Comma))
}

fn is_placeholder(text: &str) -> bool {
    const WORDS: [&str; 18] = [
        "", ".", "?", "na", "n/a", "<na>", "nan", "inf", "infinity", "∞", "null", "none",
        "missing", "true", "false", "#n/a", "#name?", "#nv",
    ];
    let word = text.trim_start_matches(['+', '-', '−']);
    WORDS.iter().any(|known| word.eq_ignore_ascii_case(known))
        || (word.starts_with('#') && word.ends_with('!'))
}

/// A number with a unit, a bound or an accountant's sign, or several numbers in one cell.
fn is_decorated(text: &str) -> bool {
    let core = text
        .trim_start_matches(['$', '€', '£', '¥', '(', '[', '<', '>', '~', '-', '\'', ' '])
        .trim_end_matches(['%', '€', ')', ']', '-', '*', ',', ';', ' ']);
    let quantity = core.trim_end_matches(char::is_alphabetic).trim_end();
    if quantity.contains('.') && core.len() - quantity.len() <= 3 && is_number(quantity) {
        return true;
    }
    // R prints `[1,]` and `[,1]` as labels.
    let is_subscript = text.starts_with("[,") || text.ends_with(",]");
    !is_subscript && !core.is_empty() && core.split_whitespace().all(is_number)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mark {
    Point,
    Comma,
}

/// Reads numbers with one decimal mark. The other mark may separate thousands.
pub(super) struct Notation {
    pub mark: Mark,
    /// Whether any number so far had thousands separators.
    pub grouped: bool,
    scratch: String,
}

impl Notation {
    pub fn new(mark: Mark) -> Self {
        Notation { mark, grouped: false, scratch: String::new() }
    }

    #[inline]
    pub fn parse(&mut self, text: &str) -> Result<Number, NumberError> {
        if self.mark == Mark::Point
            && let Ok(number) = number::parse(text)
        {
            return Ok(number);
        }
        self.respell(text).ok_or(NumberError::NotANumber)?;
        number::parse(&self.scratch)
    }

    /// Puts the number into `scratch` as a program would write it.
    fn respell(&mut self, text: &str) -> Option<()> {
        let (decimal, separator) = match self.mark {
            Mark::Point => ('.', ','),
            Mark::Comma => (',', '.'),
        };
        let separators = [separator, '\'', '’', '\u{a0}', '\u{202f}'];
        let digits = text.strip_prefix(['-', '−', '+']).unwrap_or(text);
        let (whole, fraction) = digits.split_at(digits.find(decimal).unwrap_or(digits.len()));
        if fraction.contains(separators) || fraction == "," {
            return None;
        }
        if whole.contains(separators) {
            let is_group = |(at, group): (usize, &str)| {
                group.bytes().all(|byte| byte.is_ascii_digit())
                    && match at {
                        0 => (1..=3).contains(&group.len()) && !group.starts_with('0'),
                        _ => group.len() == 3,
                    }
            };
            let mut groups = whole.split(separators).enumerate();
            groups.all(is_group).then_some(())?;
            self.grouped = true;
        }
        self.scratch.clear();
        let kept = text.chars().filter(|c| !separators.contains(c));
        self.scratch.extend(kept.map(|c| match c {
            '−' => '-',
            ',' => '.',
            _ => c,
        }));
        Some(())
    }
}
