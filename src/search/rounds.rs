//! A search: one query that scores clusters, and one that fetches pages.
//!
//! The size of each follows from the index, the options and the number of vectors searched for.
//! Nothing is merged or left out because of what it holds.

use std::io::Read;
use std::marker::PhantomData;
use std::time::{Duration, Instant};

use super::build::stored_length;
use super::vectors::{as_integers, normalise};
use super::{Index, Metric, SearchError, pages};
use crate::client::{LeftFactor, Masking};
use crate::kernel::pieces;
use crate::library::Entry;
use crate::plan::Round;
use crate::quantize::{SUM_SLACK, Scaling, largest};
use crate::strategy::Problem;
use crate::wire::MAX_SLOTS;
use crate::{Array, Error, Item, Labels, Library, Options, Precision, Queries, Request, Result};

/// As many vectors share a pass as keep a server's query and response below this many elements.
const PASS_ELEMENTS: usize = 1 << 22;
/// The hidden check takes no more rows or selections than this, in a field of 16 bits or more.
const MOST_CHECKS: usize = 5;

/// How an index is searched.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SearchOptions {
    /// How many hits a query gets, if the scored clusters have so many vectors; by default 10.
    pub top: usize,
    /// How many clusters are scored, or all if there are no more; by default 64.
    pub probes: usize,
    /// The collusion level and the faults. By default the hidden check is on. Both rounds take the
    /// higher of two levels. Unless they are set, the strategy is the fastest, with no split.
    pub queries: Options,
}

impl Default for SearchOptions {
    fn default() -> Self {
        Self { top: 10, probes: 64, queries: Options::default().check(true) }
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
    /// Its record, if the index has records.
    pub record: Option<Vec<u8>>,
}

/// An index with options that fit its servers. [`Index::search`] makes one.
///
/// It shares the index and borrows nothing, so its lifetime may be `'static`.
pub struct Search<'a> {
    index: Index,
    /// As they were given.
    options: SearchOptions,
    top: usize,
    probes: usize,
    scoring: Options,
    fetching: Options,
    masking: Masking,
    /// For each cluster, how many vectors are in those before it.
    starts: Vec<usize>,
    /// Released programs name the lifetime.
    lifetime: PhantomData<&'a Index>,
}

/// Sends the queries of one round, and gives the items of the verdict.
type Ask<'a, E> = &'a mut dyn FnMut(Queries) -> Result<Vec<Item>, E>;

/// One vector's part of the first round.
struct Probe {
    /// One cluster from each subset.
    picks: Vec<usize>,
    /// What its direction was multiplied by, to make integers of it.
    scale: f64,
    /// Its length, if the metric counts that, and otherwise 1.
    length: f64,
}

/// A stored vector with one of the best scores.
struct Scored {
    /// The vector's place when those of all clusters are counted in order.
    place: usize,
    /// Its product with the query as integers, which orders scores even beyond the range of floats.
    product: f64,
    score: f64,
}

impl Index {
    /// Refuses options that do not fit the servers.
    pub fn search<'a>(&self, options: SearchOptions) -> Result<Search<'a>> {
        self.judge_clusters()?;
        // The vector, the clusters and the pages each tell something of the others.
        let [secrecy, privacy] = options.queries.levels();
        let common = options.queries.collude(secrecy.max(privacy));
        let mut scoring = Options { is_auto: common.strategy.is_none(), ..common };
        if scoring.split.is_none() {
            scoring = scoring.split(1, 1);
        }
        let fetching = Options { strategy: None, is_auto: false, split: None, ..common };

        let mut starts = Vec::new();
        let mut vectors = 0;
        for cluster in &self.library.matrices {
            starts.push(vectors);
            vectors += cluster.cols;
        }
        let search = Search {
            index: self.clone(),
            options,
            top: options.top.clamp(1, vectors),
            probes: options.probes.clamp(1, starts.len()),
            scoring,
            fetching,
            masking: Masking::Fresh,
            starts,
            lifetime: PhantomData,
        };
        search.servers_needed()?;
        Ok(search)
    }

    /// Refuses an index if some query's product with some cluster might not fit the field. Were that
    /// left until the cluster is picked, its publisher could learn of the query from the refusal.
    fn judge_clusters(&self) -> Result<()> {
        let clusters = self.library();
        let half = clusters.code.field().half();
        // No limb of a query is longer than this.
        let query_length = match clusters.limbs.count {
            1 => 1,
            _ => 2 * stored_length(Precision::Double)? as u64,
        };
        for (cluster, entry) in (1..).zip(&clusters.matrices) {
            let Scaling { length, norm, .. } = entry.scaling;
            if length > half || query_length > half || norm > half as f64 {
                return Err(SearchError::ClusterTooLarge { cluster }.into());
            }
        }
        Ok(())
    }

    /// What queries are matched to by their column names: a matrix with the features as its rows.
    pub(crate) fn partner(&self) -> Entry {
        let labels = Labels { rows: self.layout().features.clone(), ..Labels::default() };
        Entry { rows: self.library.rows, labels, ..Entry::record("the index".into(), 1) }
    }
}

impl Search<'_> {
    /// As [`Request::random_source`].
    #[must_use]
    pub fn random_source(self, source: impl Read + Send + 'static) -> Self {
        Self { masking: Masking::from_source(source), ..self }
    }

    /// The same search of another version of the index. It refuses one whose vectors mean something
    /// else.
    pub fn of_version<'a>(&self, index: &Index) -> Result<Search<'a>> {
        let changes = [
            ("width", index.shape().1 != self.index.shape().1),
            ("metric", index.metric() != self.index.metric()),
        ];
        if let Some(&(what, _)) = changes.iter().find(|(_, has_changed)| *has_changed) {
            return Err(SearchError::OtherSpace { what }.into());
        }
        Ok(Search { masking: self.masking.clone(), ..index.search(self.options)? })
    }

    /// The index that it searches.
    pub fn index(&self) -> &Index {
        &self.index
    }

    fn clusters(&self) -> &Library {
        self.index.library()
    }

    /// How many servers it takes to survive the liars and stragglers.
    pub fn servers_needed(&self) -> Result<usize> {
        let scoring = self.clusters().request(0, self.scoring);
        let fetching = self.index.pages().request(0, self.fetching);
        let for_scoring = scoring.servers_needed(Problem::Own, None)?;
        Ok(for_scoring.max(fetching.servers_needed(Problem::Fetch, None)?))
    }

    /// The fewest responses that can give hits.
    pub fn responses_needed(&self) -> Result<usize> {
        Ok(self.rounds()?.iter().map(|round| round.responses_needed).max().unwrap_or(0))
    }

    /// The queries of a search for one vector, with their costs.
    pub fn rounds(&self) -> Result<Vec<Round>> {
        let width = self.clusters().rows;
        let vector = [Array::new(1, width, vec![0_i64; width])?];
        let left = LeftFactor::OwnBySubsets { matrices: &vector, stride: self.probes };
        let clusters: Vec<usize> = (0..self.probes).collect();
        let scoring = self.request(self.clusters(), &clusters, self.scoring);
        let mut rounds = vec![Round::new("clusters", &scoring, left)?];
        for some in pieces(self.top, self.pages_at_once()) {
            let fetching = self.request(self.index.pages(), &vec![0; some.len()], self.fetching);
            rounds.push(Round::new("pages", &fetching, LeftFactor::Nothing)?);
        }
        Ok(rounds)
    }

    /// How many vectors are searched for in one pass over the shards.
    pub fn batch(&self) -> usize {
        let clusters = self.clusters();
        let rows = clusters.limbs.count + MOST_CHECKS;
        let query = rows * clusters.rows * clusters.k();
        let response = self.probes * rows * clusters.cols * clusters.limbs.count;

        let by_size = PASS_ELEMENTS / response.max(query);
        let by_slots = MAX_SLOTS / (self.probes * clusters.k());
        let by_pages = self.pages_at_once() / self.top;
        by_size.min(by_slots).min(by_pages).max(1)
    }

    fn pages_at_once(&self) -> usize {
        let pages = self.index.pages();
        let by_size = PASS_ELEMENTS / (pages.k() * pages.cols.max(pages.matrices.len()));
        let by_slots = MAX_SLOTS / pages.k() - MOST_CHECKS;
        by_size.min(by_slots).max(1)
    }

    /// The hits for each row of `vectors`, best first.
    ///
    /// `ask` sends each server its query, and gives the [`items`](crate::Verdict::items) of the
    /// verdict on their responses; with a [`Session`](crate::session::Session) it is
    /// `|queries| session.ask(queries)?.items()`. It is called twice for each
    /// [`batch`](Search::batch) of rows, or more often if the pages of one are too many for a query.
    pub fn run<E: From<Error>>(
        &self,
        vectors: &Array,
        mut ask: impl FnMut(Queries) -> Result<Vec<Item>, E>,
    ) -> Result<Vec<Vec<Hit>>, E> {
        let mut all = Vec::new();
        self.run_each(vectors, &mut ask, &mut |hits| {
            all.extend(hits);
            Ok(())
        })?;
        Ok(all)
    }

    /// The same, handing on the hits of each batch as they are found.
    pub fn run_each<E: From<Error>>(
        &self,
        vectors: &Array,
        ask: &mut dyn FnMut(Queries) -> Result<Vec<Item>, E>,
        found: &mut dyn FnMut(Vec<Vec<Hit>>) -> Result<(), E>,
    ) -> Result<(), E> {
        self.resume(vectors, 0, ask, found)
    }

    /// As [`Search::run_each`], but for the rows from the index `first` on.
    pub fn resume<E: From<Error>>(
        &self,
        vectors: &Array,
        first: usize,
        ask: &mut dyn FnMut(Queries) -> Result<Vec<Item>, E>,
        found: &mut dyn FnMut(Vec<Vec<Hit>>) -> Result<(), E>,
    ) -> Result<(), E> {
        let reordered = self.in_order(vectors)?;
        let vectors = reordered.as_ref().unwrap_or(vectors);
        for rows in pieces(vectors.rows.saturating_sub(first), self.batch()) {
            let batch = rows.map(|row| vectors.row_as_reals(first + row)).collect();
            let best = self.score(batch, ask)?;
            let queries = best.len();
            let mut last_answer = Instant::now();
            let hits = self.look_up(best, &mut |fetch| {
                let items = ask(fetch);
                last_answer = Instant::now();
                items
            })?;
            found(hits)?;
            // Servers see when the next query comes, and the work on the hits varies with them.
            let resumes = last_answer + self.time_for_hits(queries);
            std::thread::sleep(resumes.saturating_duration_since(Instant::now()));
        }
        Ok(())
    }

    /// As a rule enough to read and print the hits of so many queries, however long their records
    /// are. It follows from public sizes alone.
    fn time_for_hits(&self, queries: usize) -> Duration {
        const FOR_ANY_PASS: Duration = Duration::from_micros(100);
        const SECONDS_A_BYTE: f64 = 3e-9;
        let bytes = (queries * self.top) as f64 * self.index.layout().page_bytes as f64;
        FOR_ANY_PASS + Duration::from_secs_f64(bytes * SECONDS_A_BYTE)
    }

    /// The vectors with their entries in the index's order, unless they are so already.
    fn in_order(&self, vectors: &Array) -> Result<Option<Array<'static>>> {
        let wanted = self.clusters().rows;
        let has_names = self.index.features().is_some() && vectors.labels().cols.is_some();
        if !has_names && vectors.cols != wanted {
            return Err(SearchError::Width { found: vectors.cols, wanted }.into());
        }
        let columns = self.index.partner().columns_of(vectors)?;
        Ok(columns.map(|columns| vectors.with_columns(&columns)))
    }

    fn request<'l>(&self, library: &'l Library, picks: &[usize], options: Options) -> Request<'l> {
        let mut request = library.request_several(picks, options);
        request.masking = self.masking.clone();
        request
    }

    /// The first round: each vector's best scores, among those of one cluster from each subset.
    fn score<E: From<Error>>(
        &self,
        vectors: Vec<Vec<f64>>,
        ask: Ask<E>,
    ) -> Result<Vec<Vec<Scored>>, E> {
        let longest = self.query_length()?;
        let mut probes = Vec::new();
        let mut matrices = Vec::new();
        for mut direction in vectors {
            let length = normalise(&mut direction);
            let (integers, scale) = as_integers(&direction, longest);
            matrices.push(Array::new(1, integers.len(), integers)?);
            probes.push(Probe {
                picks: self.nearest_clusters(&direction),
                scale,
                length: if self.index.metric() == Metric::Dot { length } else { 1.0 },
            });
        }

        let picks: Vec<usize> = probes.iter().flat_map(|probe| &probe.picks).copied().collect();
        let left = LeftFactor::OwnBySubsets { matrices: &matrices, stride: self.probes };
        let items = ask(self.request(self.clusters(), &picks, self.scoring).queries(left)?)?;
        if items.len() < picks.len() {
            return Err(Error::from(SearchError::OtherItems).into());
        }

        let mut best = Vec::new();
        for (probe, items) in probes.iter().zip(items.chunks(self.probes)) {
            best.push(self.best_scores(probe, items)?);
        }
        Ok(best)
    }

    /// From each subset of the clusters, the one whose centroid is nearest, or the first of those.
    fn nearest_clusters(&self, direction: &[f64]) -> Vec<usize> {
        let nearness_of = |centroid: &Vec<i16>| -> f64 {
            centroid.iter().zip(direction).map(|(&a, b)| f64::from(a) * b).sum()
        };
        let nearness: Vec<f64> = self.index.layout().centroids.iter().map(nearness_of).collect();
        let nearest_in = |subset: usize| {
            let members = (subset..nearness.len()).step_by(self.probes);
            members.max_by(|&a, &b| nearness[a].total_cmp(&nearness[b]).then(b.cmp(&a)))
        };
        (0..self.probes).filter_map(nearest_in).collect()
    }

    /// `items` has a vector's products with each of its clusters.
    fn best_scores(&self, probe: &Probe, items: &[Item]) -> Result<Vec<Scored>> {
        let mut places = Vec::new();
        let mut products = Vec::new();
        for (&pick, item) in probe.picks.iter().zip(items) {
            let size = self.clusters().matrices[pick].cols;
            match item {
                Item::Matrix(row) if row.shape == (1, size) => {
                    products.extend(row.array().row_as_reals(0));
                }
                _ => return Err(SearchError::OtherItems.into()),
            }
            places.extend(self.starts[pick]..self.starts[pick] + size);
        }

        let unit = self.index.layout().unit;
        let scored = |at: usize| Scored {
            place: places[at],
            product: products[at],
            score: (products[at] / probe.scale * unit * probe.length).clamp(f64::MIN, f64::MAX),
        };
        Ok(largest(&products, self.top).into_iter().map(scored).collect())
    }

    /// The greatest length of a query whose score with no stored vector can wrap around.
    fn query_length(&self) -> Result<f64> {
        let clusters = self.clusters();
        if clusters.limbs.count > 1 {
            return stored_length(Precision::Double);
        }
        let longest =
            clusters.matrices.iter().map(|cluster| cluster.scaling.length).fold(1, u64::max);
        let most = (clusters.code.field().half() / longest).clamp(1, 1 << 40);
        Ok(most as f64 / SUM_SLACK / SUM_SLACK)
    }

    /// The second round: `top` pages for each vector, also where its hits are fewer or share one.
    fn look_up<E: From<Error>>(
        &self,
        best: Vec<Vec<Scored>>,
        ask: Ask<E>,
    ) -> Result<Vec<Vec<Hit>>, E> {
        let mut places = Vec::new();
        for scored in &best {
            let padded = scored.iter().map(|one| one.place).chain(std::iter::repeat(0));
            places.extend(padded.take(self.top));
        }
        let mut entries = Vec::new();
        for some in places.chunks(self.pages_at_once()) {
            entries.extend(self.fetch_entries(some, ask)?);
        }

        let mut entries = entries.into_iter();
        let mut all_hits = Vec::new();
        for scored in best {
            let own_entries = entries.by_ref().take(self.top).collect();
            all_hits.push(self.ranked_hits(scored, own_entries));
        }
        Ok(all_hits)
    }

    /// The entries of the vectors at these places, by one query for their pages.
    fn fetch_entries<E: From<Error>>(
        &self,
        places: &[usize],
        ask: Ask<E>,
    ) -> Result<Vec<pages::PageEntry>, E> {
        let layout = self.index.layout();
        let page_of =
            |&place: &usize| layout.page_starts.partition_point(|&start| start <= place) - 1;
        let picks: Vec<usize> = places.iter().map(page_of).collect();
        let queries = self.request(self.index.pages(), &picks, self.fetching).fetch()?;
        let mut items = ask(queries)?.into_iter();

        let mut entries = Vec::new();
        for (place, page) in places.iter().zip(picks) {
            let Some(Item::Record(bytes)) = items.next() else {
                return Err(Error::from(SearchError::OtherItems).into());
            };
            let position = (place - layout.page_starts[page]).min(layout.page_bytes);
            entries.push(pages::read(&bytes, position, layout.has_records));
        }
        Ok(entries)
    }

    /// The best first, and of equal ones the earlier row.
    fn ranked_hits(&self, scored: Vec<Scored>, entries: Vec<pages::PageEntry>) -> Vec<Hit> {
        let mut found: Vec<(Scored, pages::PageEntry)> = scored.into_iter().zip(entries).collect();
        found.sort_by(|(a, a_entry), (b, b_entry)| {
            b.product.total_cmp(&a.product).then(a_entry.row.cmp(&b_entry.row))
        });
        let (vectors, _) = self.index.shape();
        let hit = |(scored, entry): (Scored, pages::PageEntry)| Hit {
            index: entry.row.min(vectors - 1),
            score: scored.score,
            record: entry.record,
        };
        found.into_iter().map(hit).collect()
    }
}
