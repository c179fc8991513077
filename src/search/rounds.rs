//! A search or a lookup, from its options to its hits.
//!
//! The size of each round follows from the index, the options, the number of fields that are tested,
//! and the number of queries. Nothing is merged or left out because of what it holds.

use std::io::Read;
use std::marker::PhantomData;
use std::time::{Duration, Instant};

use super::asking::{Ask, Asking};
use super::conditions::Test;
use super::reading::Reading;
use super::scoring::{Scored, Scoring};
use super::{Condition, Found, Index, SearchError};
use crate::client::Masking;
use crate::kernel::pieces;
use crate::library::Part;
use crate::plan::Round;
use crate::strategy::Problem;
use crate::{Array, Error, Item, Library, Options, Queries, Result};

/// How an index is searched.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SearchOptions {
    /// How many hits a query gets, if the scored clusters have so many vectors; by default 10.
    pub top: usize,
    /// How many clusters are scored, or all if there are no more; by default 64. Up to two more may be.
    pub probes: usize,
    /// The most bytes that are read of a record; by default [`Index::max_bytes`].
    pub max_bytes: Option<usize>,
    /// The collusion level and the faults. By default the hidden check is on. Every round takes the
    /// higher of two levels. Unless they are set, the strategy is the one that moves the fewest bytes,
    /// with no split.
    pub queries: Options,
}

impl Default for SearchOptions {
    fn default() -> Self {
        Self { top: 10, probes: 64, max_bytes: None, queries: Options::default().check(true) }
    }
}

impl SearchOptions {
    /// The fewest responses that a search of this library takes, if one can be made of it.
    pub fn responses_needed(self, library: &Library) -> Option<usize> {
        let search = Index::new(library.clone()).and_then(|index| index.search(self));
        search.and_then(|search| search.responses_needed()).ok()
    }
}

/// A stored vector that is near to a query.
#[derive(Clone, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// Its row among the indexed vectors, from 0.
    pub index: usize,
    /// By the index's metric, to the digits that its precision keeps.
    pub score: f64,
    /// Its id, if the index has ids.
    pub id: Option<String>,
    /// Its record, if the index has records or documents.
    pub record: Option<Vec<u8>>,
    /// Whether the record is longer than what was read of it.
    pub is_truncated: bool,
    /// Whether the record is a whole JSON object, from an index of documents.
    pub is_document: bool,
}

/// An index with options that fit its servers. [`Index::search`] makes one.
///
/// It shares the index and borrows nothing, so its lifetime may be `'static`.
#[derive(Clone)]
pub struct Search<'a> {
    index: Index,
    options: SearchOptions,
    asking: Asking,
    conditions: Vec<Condition>,
    tests: Vec<Test>,
    /// Released programs name the lifetime.
    lifetime: PhantomData<&'a Index>,
}

impl Index {
    /// Refuses options that do not fit the servers.
    pub fn search<'a>(&self, options: SearchOptions) -> Result<Search<'a>> {
        Scoring::judge_clusters(self)?;
        let search = Search {
            index: self.clone(),
            options,
            asking: Asking::new(options.queries),
            conditions: Vec::new(),
            tests: Vec::new(),
            lifetime: PhantomData,
        };
        search.servers_needed()?;
        Ok(search)
    }
}

impl Search<'_> {
    /// As [`Request::random_source`](crate::Request::random_source).
    #[must_use]
    pub fn random_source(mut self, source: impl Read + Send + 'static) -> Self {
        self.asking.masking = Masking::from_source(source);
        self
    }

    /// Gives only hits that meet these conditions too. It refuses a field that the index has no filter
    /// for. Servers see how many fields are tested, and not which, nor the values.
    pub fn with_conditions(mut self, conditions: &[Condition]) -> Result<Self> {
        for condition in conditions {
            Test::add(&mut self.tests, condition, &self.index.layout().filters)?;
        }
        self.conditions.extend_from_slice(conditions);
        Ok(self)
    }

    /// The fields that a condition compares with a value of another type, which no document can have.
    pub fn mistyped_fields(&self) -> impl Iterator<Item = &str> {
        let filters = &self.index.layout().filters;
        let mistyped = filters
            .iter()
            .filter(|filter| self.conditions.iter().any(|one| one.is_mistyped(filter)));
        mistyped.map(|filter| filter.field.as_str())
    }

    /// The same search of another version of the index. It refuses one whose vectors mean something
    /// else.
    pub fn of_version<'a>(&self, index: &Index) -> Result<Search<'a>> {
        let changes = [
            ("model", index.model() != self.index.model()),
            ("width", index.shape().1 != self.index.shape().1),
            ("metric", index.metric() != self.index.metric()),
        ];
        if let Some(&(what, _)) = changes.iter().find(|(_, has_changed)| *has_changed) {
            return Err(SearchError::OtherSpace { what }.into());
        }
        // A field that has gone stops every search alike, or stopping would show which are tested.
        let fields: Vec<&str> = index.filter_fields().collect();
        if !self.index.filter_fields().all(|field| fields.contains(&field)) {
            return Err(SearchError::OtherSpace { what: "list of filter fields" }.into());
        }
        let mut search = index.search(self.options)?;
        search.asking.masking = self.asking.masking.clone();
        search.with_conditions(&self.conditions)
    }

    /// The index that it searches.
    pub fn index(&self) -> &Index {
        &self.index
    }

    fn top(&self) -> usize {
        self.options.top.clamp(1, self.index.shape().0)
    }

    fn scoring(&self) -> Result<Scoring<'_>> {
        Scoring::new(&self.index, &self.asking, &self.tests, self.options.probes)
    }

    fn reading(&self) -> Reading<'_> {
        Reading::new(&self.index, &self.asking, self.options.max_bytes)
    }

    /// How many servers it takes to survive the liars and stragglers.
    pub fn servers_needed(&self) -> Result<usize> {
        let mut most = 0;
        for part in self.index.library().parts() {
            let problem = if part.holds_records() { Problem::Fetch } else { Problem::Own };
            most = self.asking.request(part, &[0]).servers_needed(problem, None)?.max(most);
        }
        Ok(most)
    }

    /// The fewest responses that can give hits.
    pub fn responses_needed(&self) -> Result<usize> {
        Ok(self.rounds()?.iter().map(|round| round.responses_needed).max().unwrap_or(0))
    }

    /// The queries of a search for one vector, with their costs. For an index without vectors, they are
    /// those of a lookup.
    pub fn rounds(&self) -> Result<Vec<Round>> {
        if !self.index.has_vectors() {
            return self.lookup_rounds();
        }
        Ok([vec![self.scoring()?.round()?], self.reading().rounds(Part::Addresses, self.top())?]
            .concat())
    }

    /// The queries of a lookup of one id, with their costs.
    pub fn lookup_rounds(&self) -> Result<Vec<Round>> {
        self.reading().rounds(Part::Keys, 1)
    }

    /// The fewest vectors that a query scores, if those are fewer than the hits that are wanted. It
    /// follows from public sizes alone.
    pub fn shortfall(&self) -> Option<usize> {
        Some(self.scoring().ok()?.fewest_scored()).filter(|&scored| scored < self.top())
    }

    /// How many vectors are searched for in one pass over the shards.
    pub fn batch(&self) -> usize {
        let fitting = || {
            let by_scores = self.scoring()?.round()?.copies_in_a_pass(self.index.library());
            Result::<_>::Ok(by_scores.min(self.reading().at_once(Part::Addresses)? / self.top()))
        };
        fitting().unwrap_or(1).max(1)
    }

    /// The hits for each row of `vectors`, best first.
    ///
    /// `ask` sends each server its query, and gives the [`items`](crate::Verdict::items) of the
    /// verdict on their responses; with a [`Session`](crate::session::Session) it is
    /// `|queries| session.ask(queries)?.items()`. It is called once for each of the
    /// [`rounds`](Search::rounds), for each [`batch`](Search::batch) of rows.
    pub fn run<E: From<Error>>(
        &self,
        vectors: &Array,
        mut ask: impl FnMut(Queries) -> Result<Vec<Item>, E>,
    ) -> Result<Vec<Vec<Hit>>, E> {
        let mut all = Vec::new();
        self.run_each(vectors, 0, &mut ask, &mut |hits| {
            all.extend(hits);
            Ok(())
        })?;
        Ok(all)
    }

    /// The same for the rows from the index `first` on, handing on the hits of each batch as they are
    /// found.
    pub fn run_each<E: From<Error>>(
        &self,
        vectors: &Array,
        first: usize,
        ask: &mut dyn FnMut(Queries) -> Result<Vec<Item>, E>,
        found: &mut dyn FnMut(Vec<Vec<Hit>>) -> Result<(), E>,
    ) -> Result<(), E> {
        let scoring = self.scoring()?;
        let reordered = self.in_order(vectors)?;
        let vectors = reordered.as_ref().unwrap_or(vectors);
        // Whatever a later round cannot do is refused before the first.
        self.reading().at_once(Part::Addresses)?;
        for rows in pieces(vectors.rows.saturating_sub(first), self.batch()) {
            let batch = rows.map(|row| vectors.row_as_reals(first + row)).collect();
            let best = scoring.best(batch, self.top(), ask)?;

            // As many entries are read for each vector, also where its hits are fewer.
            let mut places = Vec::new();
            for scored in &best {
                places.extend(
                    scored.iter().map(|one| one.place).chain(std::iter::repeat(0)).take(self.top()),
                );
            }
            self.at_an_even_pace(places.len(), ask, |ask| {
                let mut entries = self.reading().of_places(&places, ask)?.into_iter();
                let hits_of =
                    |scored| ranked_hits(scored, entries.by_ref().take(self.top()).collect());
                found(best.into_iter().map(hits_of).collect())
            })?;
        }
        Ok(())
    }

    /// The entry with each of these ids, if there is one. A hit and a miss look the same to a server.
    /// `ask` is as for [`Search::run`].
    pub fn look_up<E: From<Error>>(
        &self,
        ids: &[impl AsRef<str>],
        mut ask: impl FnMut(Queries) -> Result<Vec<Item>, E>,
    ) -> Result<Vec<Option<Found>>, E> {
        let mut all = Vec::new();
        self.look_up_each(ids, &mut ask, &mut |entries| {
            all.extend(entries);
            Ok(())
        })?;
        Ok(all)
    }

    /// The same, handing on the entries of each batch as they are found.
    pub fn look_up_each<E: From<Error>>(
        &self,
        ids: &[impl AsRef<str>],
        ask: &mut dyn FnMut(Queries) -> Result<Vec<Item>, E>,
        found: &mut dyn FnMut(Vec<Option<Found>>) -> Result<(), E>,
    ) -> Result<(), E> {
        let reading = self.reading();
        for batch in ids.chunks(reading.at_once(Part::Keys)?.max(1)) {
            let ids: Vec<&str> = batch.iter().map(AsRef::as_ref).collect();
            self.at_an_even_pace(ids.len(), ask, |ask| found(reading.of_ids(&ids, ask)?))?;
        }
        Ok(())
    }

    /// Servers see when the next query comes, and the work on so many entries varies with what they
    /// hold. So this waits after `work`, until a time that follows from public sizes and its last round.
    fn at_an_even_pace<E>(
        &self,
        entries: usize,
        ask: Ask<E>,
        work: impl FnOnce(Ask<E>) -> Result<(), E>,
    ) -> Result<(), E> {
        const FOR_ANY_PASS: Duration = Duration::from_micros(100);
        /// A publisher can choose the text that is slowest to parse and to escape.
        const SECONDS_A_BYTE: f64 = 1e-7;
        let mut last_answer = Instant::now();
        work(&mut |queries| {
            let items = ask(queries);
            last_answer = Instant::now();
            items
        })?;
        let bytes = entries as f64 * self.reading().entry_bytes() as f64;
        let resumes = last_answer + FOR_ANY_PASS + Duration::from_secs_f64(bytes * SECONDS_A_BYTE);
        std::thread::sleep(resumes.saturating_duration_since(Instant::now()));
        Ok(())
    }

    /// The vectors with their entries in the index's order, unless they are so already.
    fn in_order(&self, vectors: &Array) -> Result<Option<Array<'static>>> {
        let (_, wanted) = self.index.shape();
        let has_names = self.index.features().is_some() && vectors.labels().cols.is_some();
        if !has_names && vectors.cols != wanted {
            return Err(SearchError::Width { found: vectors.cols, wanted }.into());
        }
        let columns = self.index.partner().columns_of(vectors)?;
        columns.map(|columns| vectors.select_columns(&columns)).transpose()
    }
}

/// The best first, and of equal ones the earlier row.
fn ranked_hits(scored: Vec<Scored>, entries: Vec<Found>) -> Vec<Hit> {
    let mut pairs: Vec<(Scored, Found)> = scored.into_iter().zip(entries).collect();
    pairs.sort_by(|(a, a_found), (b, b_found)| {
        b.key.total_cmp(&a.key).then(a_found.index.cmp(&b_found.index))
    });
    let hit = |(scored, found): (Scored, Found)| {
        let Found { index, id, record, is_truncated, is_document } = found;
        Hit { index, score: scored.score, id, record, is_truncated, is_document }
    };
    pairs.into_iter().map(hit).collect()
}
