//! Fields that conditions may test: the ranks of their values, and the conditions themselves.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::ops::Range;
use std::str::FromStr;

use super::{Document, DocumentFault, SearchError, Texts};
use crate::Error;
use crate::library::index::{Filter, FilterKind, MOST_FILTER_VALUES};

/// However narrow the vectors are, the manifest may have bits for so many runs of a field's values.
const FEWEST_RUNS: usize = 64;

/// A field's value, in the order that conditions use.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Value {
    String(String),
    Number(Number),
    Boolean(bool),
}

/// A number as a float, and as an integer, which tells large ones apart.
struct Number(f64, i128);

impl Ord for Number {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.total_cmp(&other.0).then(self.1.cmp(&other.1))
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Number {}

impl Value {
    /// From a condition or a manifest, where a string has no quotes.
    fn of_kind(kind: FilterKind, text: &str) -> Option<Self> {
        match kind {
            FilterKind::String => Some(Self::String(text.to_owned())),
            FilterKind::Boolean => text.trim().to_lowercase().parse().ok().map(Self::Boolean),
            FilterKind::Number => {
                // Adding zero makes −0 the same as 0.
                let real = text.trim().parse::<f64>().ok().filter(|real| real.is_finite())? + 0.0;
                Some(Self::Number(Number(real, text.trim().parse().unwrap_or(real as i128))))
            }
        }
    }

    /// With its text for the manifest.
    fn of_json(json: &str) -> Option<(Self, String)> {
        let (kind, text) = match json.as_bytes()[0] {
            b'"' => (FilterKind::String, serde_json::from_str(json).ok()?),
            b't' | b'f' => (FilterKind::Boolean, json.to_owned()),
            _ => (FilterKind::Number, json.to_owned()),
        };
        Some((Self::of_kind(kind, &text)?, text))
    }

    fn kind(&self) -> FilterKind {
        match self {
            Self::String(_) => FilterKind::String,
            Self::Number(_) => FilterKind::Number,
            Self::Boolean(_) => FilterKind::Boolean,
        }
    }
}

fn noun(kind: FilterKind) -> &'static str {
    match kind {
        FilterKind::String => "string",
        FilterKind::Number => "number",
        FilterKind::Boolean => "boolean",
    }
}

/// One field of all the documents.
pub struct Column {
    field: String,
    /// Each value with its text, and its number in the order in which they were met.
    seen: BTreeMap<Value, (String, u16)>,
    /// The kind of the first value, and its document.
    first: Option<(FilterKind, usize)>,
    /// For each document, that number; and once all are read, the rank.
    pub ranks: Vec<u16>,
}

const MISSING: u16 = u16::MAX;

impl Column {
    /// Reads these fields of the documents.
    pub fn read_all(fields: &[String], documents: &dyn Texts) -> Result<Vec<Self>, SearchError> {
        let new = |field: &String| Self {
            field: field.clone(),
            seen: BTreeMap::new(),
            first: None,
            ranks: Vec::new(),
        };
        let mut columns: Vec<Self> = fields.iter().map(new).collect();
        for index in (0..documents.count()).filter(|_| !fields.is_empty()) {
            let document =
                Document::parse(documents.text(index)).map_err(|fault| fault.at(index))?;
            for column in &mut columns {
                let number = column.number_of(&document, index).map_err(|fault| fault.at(index))?;
                column.ranks.push(number);
            }
        }
        for column in &mut columns {
            column.rank();
        }
        Ok(columns)
    }

    fn number_of(&mut self, document: &Document, index: usize) -> Result<u16, DocumentFault> {
        let Some(json) = document.get(&self.field) else { return Ok(MISSING) };
        let field = || self.field.clone();
        let (value, text) =
            Value::of_json(json).ok_or_else(|| DocumentFault::NotFilterable { field: field() })?;
        let (kind, first) = *self.first.get_or_insert((value.kind(), index));
        if value.kind() != kind {
            let found = noun(value.kind());
            return Err(DocumentFault::MixedTypes {
                field: field(),
                found,
                earlier: noun(kind),
                first: Some(first),
            });
        }
        let next = self.seen.len() as u16;
        let (_, number) = *self.seen.entry(value).or_insert((text, next));
        if self.seen.len() > MOST_FILTER_VALUES {
            return Err(DocumentFault::TooManyValues { field: field() });
        }
        Ok(number)
    }

    fn rank(&mut self) {
        let mut rank_of = vec![0; self.seen.len()];
        for (rank, &(_, number)) in self.seen.values().enumerate() {
            rank_of[usize::from(number)] = rank as u16;
        }
        for rank in &mut self.ranks {
            *rank = rank_of.get(usize::from(*rank)).copied().unwrap_or(rank_of.len() as u16);
        }
    }

    /// What the manifest says of it. `members` has each cluster's documents, and `bits` is how many
    /// it may take for each cluster.
    pub fn to_filter(&self, members: &[Vec<u32>], bits: usize) -> Filter {
        let count = self.seen.len();
        let run = count.div_ceil(bits.max(FEWEST_RUNS)).max(1);
        let run_bytes = members.len().div_ceil(8);
        let mut clusters = vec![0; count.div_ceil(run) * run_bytes];
        for (cluster, members) in members.iter().enumerate() {
            let ranks = members.iter().map(|&member| usize::from(self.ranks[member as usize]));
            for rank in ranks.filter(|&rank| rank < count) {
                clusters[rank / run * run_bytes + cluster / 8] |= 1 << (cluster % 8);
            }
        }
        Filter {
            field: self.field.clone(),
            kind: self.first.map_or(FilterKind::String, |(kind, _)| kind),
            values: self.seen.values().map(|(text, _)| text.clone()).collect(),
            run,
            clusters,
        }
    }
}

/// A test of a document's field, as in `year>=2020`, `part=noun,verb` or `draft!=true`.
///
/// A missing or null field meets no condition. Strings are ordered by their code points. Its values
/// are secret, so `Debug` does not show it.
#[derive(Clone)]
pub struct Condition {
    field: String,
    operator: Operator,
    value: String,
}

#[derive(Clone, Copy, PartialEq)]
enum Operator {
    OneOf,
    NoneOf,
    Below,
    AtMost,
    Above,
    AtLeast,
}

/// A sign comes before those that it starts with.
const SIGNS: [(&str, Operator); 7] = [
    ("!=", Operator::NoneOf),
    ("<=", Operator::AtMost),
    (">=", Operator::AtLeast),
    ("==", Operator::OneOf),
    ("=", Operator::OneOf),
    ("<", Operator::Below),
    (">", Operator::Above),
];

impl FromStr for Condition {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let split_at = |(at, _): (usize, char)| {
            let (field, rest) = text.split_at(at);
            let (sign, operator) = SIGNS.into_iter().find(|(sign, _)| rest.starts_with(sign))?;
            Some(Self {
                field: field.trim().to_owned(),
                operator,
                value: rest[sign.len()..].to_owned(),
            })
        };
        let condition = text.char_indices().find_map(split_at);
        Ok(condition
            .filter(|condition| !condition.field.is_empty())
            .ok_or(SearchError::BadCondition)?)
    }
}

impl Condition {
    /// The ranks of the values that are equal to this text; or if there is none, the empty range at
    /// its place. There is no place for text of another kind.
    fn ranks_of(filter: &Filter, text: &str) -> Option<Range<usize>> {
        let wanted = Some(Value::of_kind(filter.kind, text)?);
        let start =
            filter.values.partition_point(|value| Value::of_kind(filter.kind, value) < wanted);
        let is_there = filter
            .values
            .get(start)
            .is_some_and(|value| Value::of_kind(filter.kind, value) == wanted);
        Some(start..start + usize::from(is_there))
    }

    pub(super) fn is_mistyped(&self, filter: &Filter) -> bool {
        let is_other = |text| Value::of_kind(filter.kind, text).is_none();
        self.field == filter.field && self.value.split(',').any(is_other)
    }

    /// For each of the field's values, whether it meets the condition.
    fn meets(&self, filter: &Filter) -> Vec<bool> {
        let count = filter.values.len();
        let mut meets = vec![self.operator == Operator::NoneOf; count];
        if matches!(self.operator, Operator::OneOf | Operator::NoneOf) {
            // A string may have commas and spaces of its own.
            let texts = self.value.split(',').chain([self.value.as_str()]);
            for text in texts.flat_map(|text| [text, text.trim()]) {
                meets[Self::ranks_of(filter, text).unwrap_or_default()]
                    .fill(self.operator == Operator::OneOf);
            }
        } else if let Some(equal) = Self::ranks_of(filter, self.value.trim()) {
            let range = match self.operator {
                Operator::Below => 0..equal.start,
                Operator::AtMost => 0..equal.end,
                Operator::Above => equal.end..count,
                _ => equal.start..count,
            };
            meets[range].fill(true);
        }
        meets
    }
}

/// What the conditions ask of one field.
#[derive(Clone)]
pub struct Test {
    /// The index of its filter.
    pub filter: usize,
    meets: Vec<bool>,
}

impl Test {
    /// Adds a condition to the tests, which have one for each field that is named.
    pub fn add(
        tests: &mut Vec<Self>,
        condition: &Condition,
        filters: &[Filter],
    ) -> Result<(), SearchError> {
        let Some(filter) = filters.iter().position(|filter| filter.field == condition.field) else {
            let fields = filters.iter().map(|filter| filter.field.clone()).collect();
            return Err(SearchError::NoSuchField { field: condition.field.clone(), fields });
        };
        let meets = condition.meets(&filters[filter]);
        match tests.iter_mut().find(|test| test.filter == filter) {
            Some(test) => {
                for (so_far, meets) in test.meets.iter_mut().zip(meets) {
                    *so_far &= meets;
                }
            }
            None => tests.push(Self { filter, meets }),
        }
        Ok(())
    }

    /// Any rank may be given: that of a missing value, or whatever a hostile publisher stored.
    pub fn passes(&self, rank: usize) -> bool {
        self.meets.get(rank) == Some(&true)
    }

    /// Clears the flags of the clusters in which no document can pass.
    pub fn rule_out(&self, filter: &Filter, may_match: &mut [bool]) {
        let mut occurs = vec![0_u8; may_match.len().div_ceil(8)];
        for (run, bits) in self.meets.chunks(filter.run).zip(filter.clusters.chunks(occurs.len())) {
            let mask = if run.contains(&true) { u8::MAX } else { 0 };
            for (so_far, bits) in occurs.iter_mut().zip(bits) {
                *so_far |= bits & mask;
            }
        }
        for (cluster, may_match) in may_match.iter_mut().enumerate() {
            *may_match &= occurs[cluster / 8] >> (cluster % 8) & 1 == 1;
        }
    }
}
