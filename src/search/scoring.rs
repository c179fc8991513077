//! The first round of a search: each query's best scores, in the clusters that it probes.

use super::asking::{Ask, Asking};
use super::conditions::Test;
use super::probe::{PAGED_DOUBLE_LENGTH, Probe, Probes, limb_count};
use super::{Index, SearchError};
use crate::client::LeftFactor;
use crate::library::index::{Space, Tags};
use crate::plan::Round;
use crate::quantize::{Scaling, largest};
use crate::{Array, Error, Item, Result, Strategy};

/// A stored vector with one of the best scores.
pub struct Scored {
    /// The vector's place when those of all clusters are counted in order.
    pub place: usize,
    /// It is higher for a better hit, and orders scores even beyond the range of floats.
    pub key: f64,
    pub score: f64,
}

pub struct Scoring<'a> {
    index: &'a Index,
    space: &'a Space,
    asking: &'a Asking,
    tests: &'a [Test],
    probes: Probes,
    tag_digits: Tags,
}

impl<'a> Scoring<'a> {
    /// It refuses an index without vectors.
    pub fn new(
        index: &'a Index,
        asking: &'a Asking,
        tests: &'a [Test],
        probes: usize,
    ) -> Result<Self> {
        let space = index.layout().space.as_ref().ok_or(SearchError::NoVectors)?;
        let probes_with =
            |has_several_picks| Probes::new(probes, space.clusters.len(), has_several_picks);
        let mut scoring = Self {
            index,
            space,
            asking,
            tests,
            probes: probes_with(space.holds_residuals),
            tag_digits: space.tags(),
        };
        // That strategy sends a left factor for each cluster and each pick.
        if scoring.round()?.strategy == Strategy::Wide {
            scoring.probes = probes_with(false);
        }
        Ok(scoring)
    }

    /// Refuses an index if some query's product with some cluster might not fit the field. Were that
    /// left until the cluster is picked, its publisher could learn of the query from the refusal.
    pub fn judge_clusters(index: &Index) -> Result<()> {
        let clusters = index.library();
        let half = clusters.code.field().half();
        // No limb of a query is longer than this.
        let query_length =
            if clusters.limbs.count == 1 { 1 } else { 2 * PAGED_DOUBLE_LENGTH as u64 };
        // From version 3 on, all the clusters have one bound.
        for (cluster, entry) in
            (1..).zip(&clusters.matrices).filter(|_| index.layout().pages.is_some())
        {
            let Scaling { length, norm, .. } = entry.scaling;
            if length > half || query_length > half || norm > half as f64 {
                return Err(SearchError::ClusterTooLarge { cluster }.into());
            }
        }
        Ok(())
    }

    /// The tags that are read of every scored vector, by their indices.
    fn tags(&self) -> impl Iterator<Item = usize> {
        let of_filters = self.tests.iter().map(|test| self.space.filter_tag(test.filter));
        self.space.by_distance.then_some(0).into_iter().chain(of_filters)
    }

    fn left_rows(&self) -> usize {
        limb_count(self.space) + self.tags().count()
    }

    /// The query for one vector.
    pub fn round(&self) -> Result<Round> {
        let clusters = self.index.library();
        let zeros = [Array::new(
            self.left_rows(),
            clusters.rows,
            vec![0_i64; self.left_rows() * clusters.rows],
        )?];
        let picks: Vec<usize> = (0..self.probes.count()).collect();
        let left = LeftFactor::OwnBySubsets { matrices: &zeros, stride: self.probes.subsets };
        Round::new("clusters", &self.asking.request(clusters, &picks), left)
    }

    /// The fewest vectors that any query's probes hold.
    pub fn fewest_scored(&self) -> usize {
        let sizes = self.index.library().matrices.iter().map(|cluster| -(cluster.cols as f64));
        let sizes: Vec<f64> = sizes.collect();
        let smallest = self.probes.choose(&sizes, &vec![true; sizes.len()]);
        smallest.into_iter().map(|cluster| -sizes[cluster] as usize).sum()
    }

    /// A row for each limb of the query, and one for each tag.
    fn left_factor(&self, probe: &Probe) -> Result<Array<'static>> {
        let cols = self.index.library().rows;
        let mut entries = vec![0; self.left_rows() * cols];
        let (for_limbs, for_tags) = entries.split_at_mut(probe.limbs.len() * cols);
        for (row, (limb, _)) in for_limbs.chunks_mut(cols).zip(&probe.limbs) {
            row[..limb.len()].copy_from_slice(limb);
        }
        for (row, tag) in for_tags.chunks_mut(cols).zip(self.tags()) {
            row[self.space.tag_row(tag)..][..2].copy_from_slice(&[self.tag_digits.base as i64, 1]);
        }
        Array::new(self.left_rows(), cols, entries)
    }

    /// The best `top` scores of each vector, from one query.
    pub fn best<E: From<Error>>(
        &self,
        vectors: Vec<Vec<f64>>,
        top: usize,
        ask: Ask<E>,
    ) -> Result<Vec<Vec<Scored>>, E> {
        let mut may_match = vec![true; self.space.clusters.len()];
        for test in self.tests {
            test.rule_out(&self.index.layout().filters[test.filter], &mut may_match);
        }
        let scorer = self.index.scorer();
        let probes: Vec<Probe> =
            vectors.into_iter().map(|vector| scorer.probe(self.space, vector)).collect();
        let picks: Vec<usize> = probes
            .iter()
            .flat_map(|probe| self.probes.choose(&probe.promise, &may_match))
            .collect();
        let matrices: Vec<Array> =
            probes.iter().map(|probe| self.left_factor(probe)).collect::<Result<_>>()?;

        let left = LeftFactor::OwnBySubsets { matrices: &matrices, stride: self.probes.subsets };
        let items = ask(self.asking.request(self.index.library(), &picks).queries(left)?)?;
        if items.len() < picks.len() {
            return Err(Error::from(SearchError::OtherItems).into());
        }
        let each = self.probes.count();
        let answers = probes.iter().zip(picks.chunks(each)).zip(items.chunks(each));
        Ok(answers
            .map(|((probe, picks), items)| self.best_of(probe, picks, items, top))
            .collect::<Result<_>>()?)
    }

    /// `items` has a query's products with each of its picks.
    fn best_of(
        &self,
        probe: &Probe,
        picks: &[usize],
        items: &[Item],
        top: usize,
    ) -> Result<Vec<Scored>> {
        let mut places = Vec::new();
        let mut keys = Vec::new();
        for (&pick, item) in picks.iter().zip(items) {
            let size = self.index.library().matrices[pick].cols;
            let rows = match item {
                Item::Matrix(product) if product.shape == (self.left_rows(), size) => {
                    product.array().to_rows()
                }
                _ => return Err(SearchError::OtherItems.into()),
            };
            places.extend((self.index.starts()[pick]..).take(size));
            keys.extend(self.keys(probe, pick, &rows));
        }

        let scored = |at: usize| Scored {
            place: places[at],
            key: keys[at],
            score: probe.score(self.space, keys[at]),
        };
        let best = largest(&keys, top)
            .into_iter()
            .filter(|&at| probe.has_scores() && keys[at] > f64::NEG_INFINITY);
        Ok(best.map(scored).collect())
    }

    /// The key of each vector of a cluster, or −∞ for one that fails a condition.
    fn keys(&self, probe: &Probe, pick: usize, rows: &[Vec<f64>]) -> Vec<f64> {
        let space = self.space;
        let cluster = &space.clusters[pick];
        let field = self.index.library().code.field();
        let (of_limbs, mut of_tags) = rows.split_at(probe.limbs.len());
        let of_centroid = if space.holds_residuals { probe.with_centroids[pick] } else { 0.0 };
        let mut keys = vec![of_centroid; rows[0].len()];

        for ((limb, divisor), products) in probe.limbs.iter().zip(of_limbs) {
            // What the offset added is taken off in the field, where the sum may have wrapped around.
            let of_offset = space.offset() * limb.iter().sum::<i64>();
            for (key, &product) in keys.iter_mut().zip(products) {
                let product = match of_offset {
                    0 => product,
                    _ => field.signed(field.residue((product as i64 - of_offset).into())) as f64,
                };
                *key += f64::from(cluster.step) * (product / divisor);
            }
        }

        let tags = self.tag_digits;
        if space.by_distance {
            let products = of_tags.split_off_first().expect("it has a row for that tag");
            for (key, &product) in keys.iter_mut().zip(products) {
                *key += f64::from(cluster.tag_offset)
                    + tags.read(product) * f64::from(cluster.tag_step);
            }
        }
        for (col, key) in keys.iter_mut().enumerate() {
            let mut tested = self.tests.iter().zip(of_tags);
            let passes =
                tested.all(|(test, products)| test.passes(tags.read(products[col]) as usize));
            // Only a hostile manifest can make a key that is no number, and that would break the sorting.
            if !passes || key.is_nan() {
                *key = f64::NEG_INFINITY;
            }
        }
        keys
    }
}
