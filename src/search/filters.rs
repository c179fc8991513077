//! Fields that conditions may test, and the ranks of their values.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use super::{Document, DocumentFault, SearchError, Texts};
use crate::library::index::{Filter, FilterKind, MOST_FILTER_VALUES};

/// However narrow the vectors are, the manifest may have bits for so many runs of a field's values.
const FEWEST_RUNS: usize = 64;

/// A field's value, in the order that conditions use.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    String(String),
    Number(Number),
    Boolean(bool),
}

/// A number as a float, and as an integer, which tells large ones apart.
pub struct Number(f64, i128);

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
    pub fn of_kind(kind: FilterKind, text: &str) -> Option<Self> {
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
