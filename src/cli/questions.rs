//! What `search` is asked, and how a line of `--stream` asks it.

use anyhow::{Context, Result, anyhow, bail, ensure};
use privmul::search::{Condition, Document, Search, SearchError};
use privmul::{Array, Error};

pub enum Question<'a> {
    /// The hits for each row, which must meet these conditions too.
    Nearest(Array<'a>, Vec<Condition>),
    Lookup(Vec<String>),
}

const KEYS: [&str; 3] = ["vector", "where", "id"];

impl Question<'_> {
    /// A blank line asks nothing. Whatever `search` could not answer is refused here.
    pub fn of_line(line: &str, search: &Search) -> Result<Option<Self>> {
        let line = line.trim_start_matches('\u{feff}').trim();
        if line.starts_with('{') {
            return Self::of_object(line, search).map(Some);
        }
        let vector = numbers_in(line)?;
        (!vector.is_empty()).then(|| Self::nearest(vector, Vec::new(), search)).transpose()
    }

    fn of_object(line: &str, search: &Search) -> Result<Self> {
        let remedy = "write an object with \"vector\" and any \"where\", or with \"id\"";
        let refusal = |fault| anyhow!("{fault}; {remedy}");
        let object = Document::parse(line.as_bytes()).map_err(refusal)?;
        // A mistyped "where" must not give hits that it was meant to keep out.
        ensure!(object.fields().all(|key| KEYS.contains(&key)), "it has another key; {remedy}");
        let conditions = object.get("where").map_or(Ok(Vec::new()), conditions_in)?;
        if object.get("id").is_none() {
            return Self::nearest(object.vector("vector").map_err(refusal)?, conditions, search);
        }

        ensure!(
            object.get("vector").is_none() && conditions.is_empty(),
            "it has more than an id; {remedy}"
        );
        if !search.index().has_ids() {
            bail!(Error::from(SearchError::NoIds));
        }
        Ok(Self::Lookup(vec![object.id("id").map_err(refusal)?.into_owned()]))
    }

    fn nearest(vector: Vec<f64>, conditions: Vec<Condition>, search: &Search) -> Result<Self> {
        let found = vector.len();
        let (_, wanted) = search.index().shape();
        if !search.index().has_vectors() {
            bail!(Error::from(SearchError::NoVectors));
        } else if found != wanted {
            bail!(Error::from(SearchError::Width { found, wanted }));
        }
        search.clone().with_conditions(&conditions)?;
        Ok(Self::Nearest(Array::new(1, found, vector)?, conditions))
    }
}

/// From a list of strings, or from one string.
fn conditions_in(json: &str) -> Result<Vec<Condition>> {
    let one = || serde_json::from_str::<String>(json).map(|text| vec![text]);
    let texts = serde_json::from_str::<Vec<String>>(json).or_else(|_| one()).ok();
    let texts =
        texts.context("its \"where\" is no list of strings; write it as in [\"year>=2020\"]")?;
    texts.iter().map(|text| Ok(text.parse()?)).collect()
}

/// A line's numbers. Two commas or semicolons in a row are a missing one, which would shift the rest.
fn numbers_in(line: &str) -> Result<Vec<f64>> {
    let line = line.replace(['[', ']', '\u{feff}'], " ");
    let mut items = Vec::new();
    for cell in line.trim().split_terminator([',', ';']) {
        match cell.trim() {
            "" => items.push(""),
            cell => items.extend(cell.split_whitespace()),
        }
    }
    let number = |(item, place): (&str, usize)| {
        item.parse().ok().filter(|number: &f64| number.is_finite()).with_context(|| {
            format!("item {place} is not a finite number; write a query's numbers on one line")
        })
    };
    items.into_iter().zip(1..).map(number).collect()
}
