//! A search: one query that scores clusters, and one that fetches pages.
//!
//! The size of each follows from the index, the options and the number of vectors searched for.
//! Nothing is merged or left out because of what it holds.

use std::io::Read;

use super::build::stored_length;
use super::vectors::{as_integers, normalise};
use super::{Index, SearchError, pages};
use crate::client::{LeftFactor, Masking};
use crate::library::Entry;
use crate::quantize::{SUM_SLACK, largest};
use crate::reed_solomon::Side;
use crate::strategy::Problem;
use crate::wire::{MAX_SLOTS, v2};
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
pub struct Search<'a> {
    index: &'a Index,
    top: usize,
    probes: usize,
    scoring: Options,
    fetching: Options,
    masking: Masking,
    /// For each cluster, how many vectors are in those before it.
    starts: Vec<usize>,
}

struct Scored {
    /// The vector's place when those of all clusters are counted in order.
    place: usize,
    /// Its product with the query as integers, which orders scores even beyond the range of floats.
    product: f64,
    score: f64,
}

impl Index {
    /// Refuses options that do not fit the servers.
    pub fn search(
        &self,
        SearchOptions { top, probes, queries }: SearchOptions,
    ) -> Result<Search<'_>> {
        // The vector, the clusters and the pages each tell something of the others.
        let options = queries.collude(queries.secrecy.max(queries.privacy));
        let scoring = Options {
            is_auto: options.strategy.is_none(),
            split: options.split.or(Options::default().split(1, 1).split),
            ..options
        };
        let fetching = Options { strategy: None, is_auto: false, split: None, ..options };
        let sizes = self.clusters.matrices.iter().map(|cluster| cluster.cols);
        let starts = sizes.scan(0, |sum, size| Some(std::mem::replace(sum, *sum + size))).collect();
        let (top, probes) =
            (top.clamp(1, self.shape().0), probes.clamp(1, self.clusters.matrices.len()));
        let search =
            Search { index: self, top, probes, scoring, fetching, masking: Masking::Fresh, starts };
        search.servers_needed().map(|_| search)
    }
}

impl Search<'_> {
    /// As [`Request::random_source`].
    #[must_use]
    pub fn random_source(self, source: impl Read + Send + 'static) -> Self {
        Self {
            masking: self
                .request(&self.index.pages, &[], self.fetching)
                .random_source(source)
                .masking,
            ..self
        }
    }

    /// How many servers it takes to survive the liars and stragglers.
    pub fn servers_needed(&self) -> Result<usize> {
        let scoring = self.index.clusters.request(0, self.scoring);
        let fetching = self.index.pages.request(0, self.fetching);
        let for_scoring = scoring.servers_needed(Problem::Own, None)?;
        Ok(for_scoring.max(fetching.servers_needed(Problem::Fetch, None)?))
    }

    /// How many vectors are searched for in one pass over the shards.
    pub fn batch(&self) -> usize {
        let (clusters, rows) =
            (&self.index.clusters, self.index.clusters.limbs.count + MOST_CHECKS);
        let response = self.probes * rows * clusters.cols * clusters.limbs.count;
        let by_size = PASS_ELEMENTS / response.max(rows * clusters.rows * clusters.k());
        by_size
            .min(MAX_SLOTS / (self.probes * clusters.k()))
            .min(self.pages_at_once() / self.top)
            .max(1)
    }

    fn pages_at_once(&self) -> usize {
        let pages = &self.index.pages;
        let by_size = PASS_ELEMENTS / (pages.k() * pages.cols.max(pages.matrices.len()));
        by_size.min(MAX_SLOTS / pages.k() - MOST_CHECKS).max(1)
    }

    /// The hits for each row of `vectors`, best first.
    ///
    /// `ask` sends each server its query, and gives the [`items`](crate::Verdict::items) of the
    /// verdict on their responses. It is called twice for each [`batch`](Search::batch) of rows, or more
    /// often if the pages of one are too many for a query.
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
        let ordered = self.in_order(vectors)?;
        let (vectors, width) = (ordered.as_ref().unwrap_or(vectors), self.index.clusters.rows);
        for rows in crate::kernel::pieces(vectors.rows, self.batch()) {
            let read = |row| {
                let mut vector = vec![0.0; width];
                crate::quantize::Entries::reals(
                    &vectors.entries(Side::Left, None),
                    row,
                    &mut vector,
                );
                vector
            };
            let best = self.score(rows.map(read).collect(), ask)?;
            found(self.look_up(best, ask)?)?;
        }
        Ok(())
    }

    /// What a table of queries is matched to by its column names: a matrix with the index's as its rows.
    pub(crate) fn partner(&self) -> Entry {
        let labels = Labels { rows: self.index.facts.features.clone(), ..Labels::default() };
        Entry { rows: self.index.clusters.rows, labels, ..Entry::record("the index".into(), 1) }
    }

    /// The vectors with their entries in the index's order, unless they are so already.
    fn in_order(&self, vectors: &Array) -> Result<Option<Array<'static>>> {
        let (found, wanted) = (vectors.cols, self.index.clusters.rows);
        let has_names = self.index.facts.features.is_some() && vectors.labels().cols.is_some();
        if !has_names && found != wanted {
            return Err(SearchError::Width { found, wanted }.into());
        }
        Ok(self.partner().columns_of(vectors)?.map(|columns| vectors.with_columns(&columns)))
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
        ask: &mut dyn FnMut(Queries) -> Result<Vec<Item>, E>,
    ) -> Result<Vec<Vec<Scored>>, E> {
        let Index { clusters, facts, .. } = self.index;
        let (mut picks, mut shares, mut units, most) =
            (Vec::new(), Vec::new(), Vec::new(), self.query_length()?);
        for mut vector in vectors {
            let length = normalise(&mut vector);
            let nearness = |centroid: &Vec<i16>| {
                centroid.iter().zip(&vector).map(|(&a, b)| f64::from(a) * b).sum::<f64>()
            };
            let nearness = Vec::from_iter(facts.centroids.iter().map(nearness));
            let nearest = |subset| {
                (subset..nearness.len())
                    .step_by(self.probes)
                    .max_by(|&a, &b| nearness[a].total_cmp(&nearness[b]).then(b.cmp(&a)))
            };
            picks.extend((0..self.probes).filter_map(nearest));
            let (integers, scale) = as_integers(&vector, most);
            units.push((scale, if facts.metric == v2::Metric::Dot { length } else { 1.0 }));
            shares.push(Array::new(1, clusters.rows, integers)?);
        }
        let request = self.request(clusters, &picks, self.scoring);
        let left = LeftFactor::OwnBySubsets { matrices: &shares, stride: self.probes };
        let items = ask(request.queries(left)?)?;
        let scores_of = |(item, &pick): (&Item, &usize)| match item {
            Item::Matrix(scores) if scores.shape == (1, clusters.matrices[pick].cols) => {
                Some(scores.array().to_rows().remove(0))
            }
            _ => None,
        };
        let scores: Option<Vec<Vec<f64>>> = items.iter().zip(&picks).map(scores_of).collect();
        let scores = scores
            .filter(|all| all.len() == picks.len())
            .ok_or(Error::from(SearchError::OtherItems))?;
        let best = |picks: &[usize], scores: &[Vec<f64>], (scale, length): (f64, f64)| {
            let places = picks.iter().flat_map(|&pick| {
                self.starts[pick]..self.starts[pick] + clusters.matrices[pick].cols
            });
            let (places, scores) = (Vec::from_iter(places), scores.concat());
            let scored = |at: usize| Scored {
                place: places[at],
                product: scores[at],
                score: (scores[at] / scale * facts.unit * length).clamp(f64::MIN, f64::MAX),
            };
            largest(&scores, self.top).into_iter().map(scored).collect()
        };
        let queries = picks.chunks(self.probes).zip(scores.chunks(self.probes)).zip(units);
        Ok(queries.map(|((picks, scores), unit)| best(picks, scores, unit)).collect())
    }

    /// The greatest length of a query whose score with no stored vector can wrap around.
    fn query_length(&self) -> Result<f64> {
        let clusters = &self.index.clusters;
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
        ask: &mut dyn FnMut(Queries) -> Result<Vec<Item>, E>,
    ) -> Result<Vec<Vec<Hit>>, E> {
        let (Index { pages, facts, .. }, last) = (self.index, self.index.shape().0 - 1);
        let page_of = |place: usize| facts.page_starts.partition_point(|&start| start <= place) - 1;
        let wanted = best
            .iter()
            .flat_map(|scored| (0..self.top).map(|rank| scored.get(rank).map_or(0, |it| it.place)));
        let mut entries = Vec::new();
        for places in Vec::from_iter(wanted).chunks(self.pages_at_once()) {
            let picks = Vec::from_iter(places.iter().map(|&place| page_of(place)));
            let mut items = ask(self.request(pages, &picks, self.fetching).fetch()?)?.into_iter();
            for (place, page) in places.iter().zip(picks) {
                let Some(Item::Record(bytes)) = items.next() else {
                    Err(Error::from(SearchError::OtherItems))?
                };
                let entry = (place - facts.page_starts[page]).min(facts.page_bytes);
                entries.push(pages::read(&bytes, entry, facts.has_records));
            }
        }
        let mut entries = entries.into_iter();
        let hits = |scored: Vec<Scored>| {
            let own = Vec::from_iter(entries.by_ref().take(self.top));
            let mut found = Vec::from_iter(scored.into_iter().zip(own));
            found.sort_by(|(a, x), (b, y)| b.product.total_cmp(&a.product).then(x.0.cmp(&y.0)));
            let hit = |(Scored { score, .. }, (index, record)): (_, (usize, _))| Hit {
                index: index.min(last),
                score,
                record,
            };
            found.into_iter().map(hit).collect()
        };
        Ok(best.into_iter().map(hits).collect())
    }
}
