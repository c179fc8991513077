//! One small case, worked by the code that every query goes through, with all its numbers kept.

pub(crate) mod case;

use serde_json::{Map, Value, json};

use crate::client::{GivenMasks, LeftFactor, Masking, TooFewServers, masks};
use crate::field::{Field, Matrix, Seed};
use crate::inspect::Arrays;

use crate::reed_solomon::Interpolator;
use crate::strategy::{Part, Problem, QuerySpec, Scheme};
use crate::wire::Frame;
use crate::{
    Array, Cancel, ErrorKind, Guarantee, Holdings, Precompute, Query, ResponseSet, Result, Server,
    Shard, Store, StoreOptions, Ticket,
};
use case::{Case, CaseError, Factors, limit, padded_shape};

/// The paper's Example 1, mod 23, as a case file.
pub const EXAMPLE: &[u8] = include_bytes!("../../testdata/vectors/example-1.json");

/// A case with every shard, query and response.
pub struct WorkedCase {
    pub(crate) title: String,
    pub(crate) factors: Factors,
    pub(crate) ticket: Ticket,
    /// What would hold if the masks were random.
    pub(crate) guarantee: Guarantee,
    pub(crate) masks: GivenMasks,
    pub(crate) masks_given: bool,
    pub(crate) servers: Vec<WorkedServer>,
    /// For each block of the product, the weights of the first P responses.
    pub(crate) weights: Vec<Vec<u64>>,
    /// The product before and after its padding is cut off.
    pub(crate) padded_product: Matrix,
    pub(crate) product: Matrix,
    /// The left factor as it is shared, with any rows of the hidden check below it.
    pub(crate) left_factor: Matrix,
    /// What is shared of it in each round, where that differs.
    pub(crate) mixed: Vec<Matrix>,
    /// For each round, the coefficients of the polynomial that the responses lie on, about its anchor.
    pub(crate) coefficients: Vec<Vec<Matrix>>,
    /// What each further selection of the hidden check gave, with its padding cut off.
    pub(crate) further_products: Vec<Matrix>,
    pub(crate) expect: Option<Map<String, Value>>,
}

/// All that one server holds, gets and makes.
pub(crate) struct WorkedServer {
    pub shard: Frame,
    pub left_shard: Option<Frame>,
    pub table: Option<Frame>,
    pub query: Frame,
    pub folded_left: Option<Matrix>,
    pub folded_right: Option<Matrix>,
    pub response: Frame,
}

/// Residues as an array of `cols` columns, filled up with zeros.
fn array(matrix: &Matrix, cols: usize) -> Result<Array<'static>> {
    let entries = matrix.view().flat(cols, 0..matrix.rows * cols, &mut Vec::new()).to_vec();
    Array::new(matrix.rows, cols, entries.into_iter().map(i128::from).collect::<Vec<_>>())
}

/// Arrays with their indices for names. Each is as wide as `cols` says.
fn named(all: &[Matrix], cols: impl Fn(usize) -> usize) -> Result<Vec<(String, Array<'static>)>> {
    (0..all.len()).map(|index| Ok((index.to_string(), array(&all[index], cols(index))?))).collect()
}

/// The scheme of a case whose exponents collide, if its table of sums is small enough to show.
pub(crate) fn colliding_scheme(json: &[u8]) -> Option<Scheme> {
    let scheme = serde_json::from_slice::<Case>(json).ok()?.colliding_scheme()?;
    let sides = scheme.strategy.rules().walkthrough(&scheme).runs;
    let lens =
        sides.map(|runs| runs.iter().map(|run| (run.last + 1 - run.first) as u128).sum::<u128>());
    limit(lens[0] * lens[1]).ok().map(|()| scheme)
}

impl WorkedCase {
    /// Works the case in this JSON. The tutorial lists its keys.
    pub fn new(json: &[u8]) -> Result<Self> {
        Self::with_check(json, false)
    }

    /// The same; but with `check`, a case that has no hidden check gets one with a single secret.
    /// Its masks and expectations are then for another query, and are dropped.
    pub fn with_check(json: &[u8], check: bool) -> Result<Self> {
        let mut case: Case =
            serde_json::from_slice(json).map_err(|error| CaseError::Syntax(error.to_string()))?;
        let (servers, primes, points) = (case.servers, case.prime.clone(), case.points.clone());
        let (field, column_bands) = (Field::of_primes(&primes, 8)?, case.column_bands.unwrap_or(1));
        let usual = StoreOptions::new(servers, case.k);
        let storing =
            Store::new(StoreOptions { primes, points, column_bands, modular: true, ..usual })?;
        let factors = case.factors(field)?;
        let Factors { left, right, picks: [left_pick, pick], problem } = &factors;
        let ((rows, _), (inner, cols)) = (padded_shape(left), padded_shape(right));
        let left_matrices = if *problem == Problem::Stored { left.len() } else { 0 };
        let stored_numbers =
            (right.len() * cols + left_matrices * rows) as u128 * (inner * servers) as u128;
        limit(stored_numbers)?;

        let (library, shards) = storing.in_memory(&named(right, |index| right[index].cols)?)?;
        // A left-hand matrix that is not picked need not meet any right-hand one.
        let width = |index: usize| if index == *left_pick { left[index].cols } else { inner };
        let store_left = || Store::left_of(&library)?.in_memory(&named(left, width)?);
        let stored_left = (left_matrices > 0).then(store_left).transpose()?;
        let (left_library, secrets) =
            (stored_left.as_ref().map(|it| &it.0), case.check_secrets(field, check)?);
        let mut request = library.request(*pick, case.options()).degrees(case.degrees);
        request.keeps_levels = true;
        let own = array(&left[0], left[0].cols)?;
        let factor = match (left_library, problem) {
            (Some(library), _) => LeftFactor::Stored { library, pick: *left_pick },
            (_, Problem::Own) => LeftFactor::Own(&own),
            _ => LeftFactor::Nothing,
        };
        request.masking = Masking::Given(Vec::new(), secrets.clone());
        let plan = request.plan(factor).map_err(|error| match *error.kind() {
            ErrorKind::TooFewServers(TooFewServers { needed, .. }) => {
                CaseError::TooFewServers { needed, servers }.into()
            }
            _ => error,
        })?;
        let (scheme, work) = (&plan.workload.spec.scheme, &plan.workload);
        let split = scheme.product_grid();
        let (cost, spec, decoded) =
            (work.cost(servers), &work.spec, work.spec.response_len() + split[0] * split[1]);
        let responses = (decoded * (1 + work.frames) + scheme.rounds().pow(2)) as u128;
        limit(stored_numbers + cost.upload + servers as u128 * (cost.storage + responses))?;

        let given = case.masks.as_ref().map(|given| masks::from_value(given, field, spec));
        let masks = given.unwrap_or_else(|| Ok(fixed_masks(field, spec)))?;
        let queries = plan.queries(&Masking::Given(masks.clone(), secrets))?;
        let guarantee = Guarantee::new(spec, &library, left_library, true);
        let mut left_shards = stored_left.into_iter().flat_map(|(_, shards)| shards);
        let (ticket, sent) = (queries.ticket(), queries.to_vec()?);
        let mut responses = ticket.responses().detect_only(true);
        let work = |(index, shard): (usize, Shard)| {
            WorkedServer::new(shard, left_shards.next(), &sent[index], &mut responses)
        };
        let servers = shards.into_iter().enumerate().map(work).collect::<Result<Vec<_>>>()?;

        let verdict = responses.verdict().map_err(|_| CaseError::WrongProduct)?;
        let (decoder, (height, width)) = (verdict.decoder(), spec.response_shape());
        let decoded = |query: usize, rows: usize, cols: usize| -> Result<Matrix> {
            let mut matrix = Matrix::zeros(rows, cols)?;
            let rows = matrix.data.chunks_mut(cols).enumerate();
            rows.for_each(|(row, out)| decoder.row(query, row, out));
            Ok(matrix)
        };
        let product = ticket.code.kernel.multiply(left[*left_pick].view(), right[*pick].view())?;
        if *decoded(0, product.rows, product.cols)?.data != *product.data {
            return Err(CaseError::WrongProduct.into());
        }
        let padded_product = decoded(0, height * split[0], width * split[1])?;
        let further =
            (1..ticket.selections()).map(|query| decoded(query, product.rows, product.cols));
        let (own, check) = (&left[*left_pick], ticket.check.as_ref().filter(|_| ticket.is_own()));
        let mut left_factor =
            Matrix::zeros(own.rows + check.map_or(0, |it| it.secrets.len()), own.cols)?;
        left_factor.data[..own.data.len()].copy_from_slice(&own.data);
        check.map_or(Ok(()), |check| check.fill_rows(ticket.code.kernel, &mut left_factor))?;
        let mixed = queries.matrices.iter().filter(|_| queries.matrices.len() > 1);
        Ok(Self {
            left_factor,
            mixed: mixed.map(|it| Matrix::new(it.rows, it.cols, it.data.to_vec())).collect(),
            coefficients: (0..scheme.rounds())
                .map(|round| coefficients(ticket, &servers, round))
                .collect(),
            further_products: further.collect::<Result<_>>()?,
            title: case.title.unwrap_or("A worked example".to_owned()),
            ticket: ticket.clone(),
            masks_given: case.masks.is_some(),
            weights: decoder.weights,
            expect: case.expect,
            factors,
            guarantee,
            masks,
            servers,
            padded_product,
            product,
        })
    }

    /// The threshold, the product and every server's numbers, under the keys of a case's `expect`.
    pub fn answers(&self) -> Value {
        let array = |arrays: &Value, key: &str| match arrays["slots"].as_array() {
            Some(slots) => slots.iter().map(|slot| slot[key].clone()).collect(),
            None => arrays[key].clone(),
        };
        let by_server = |frame: fn(&WorkedServer) -> Option<&Frame>, key: Option<&str>| {
            let all = self.servers.iter().filter_map(frame).map(|frame| json!(Arrays::of(frame)));
            Value::from_iter(all.map(|arrays| key.map(|key| array(&arrays, key)).unwrap_or(arrays)))
        };
        json!({
            "threshold": self.ticket.threshold(),
            "product": self.product.view().to_rows(),
            "shards": by_server(|server| Some(&server.shard), Some("blocks")),
            "left_shards": by_server(|server| server.left_shard.as_ref(), Some("blocks")),
            "queries": by_server(|server| Some(&server.query), None),
            "responses": by_server(|server| Some(&server.response), Some("values")),
        })
    }

    /// The keys of the case's `expect` whose values are not what was computed.
    pub fn mismatches(&self) -> Vec<String> {
        let found = self.answers();
        let differing =
            self.expect.iter().flatten().filter(|(key, value)| found.get(key) != Some(value));
        differing.map(|(key, _)| key.clone()).collect()
    }
}

/// Interpolates the first P answers to one slot.
fn coefficients(ticket: &Ticket, servers: &[WorkedServer], slot: usize) -> Vec<Matrix> {
    let (Ticket { code, spec, anchors, .. }, threshold) = (ticket, ticket.threshold());
    let ((rows, cols), anchor) = (spec.response_shape(), anchors.get(slot).copied().unwrap_or(0));
    let points = code.points[..threshold].iter().map(|&point| code.field().sub(point, anchor));
    let interpolator = Interpolator::new(code.field(), points.collect());
    let answers = Vec::from_iter(
        servers[..threshold]
            .iter()
            .map(|it| &it.response.elements()[slot * rows * cols..][..rows * cols]),
    );
    let coefficient = |mut weights: Vec<u64>| {
        let mut sum = vec![0; rows * cols];
        interpolator.lift(&mut weights, spec.scheme.lift());
        code.kernel.combine_add(&weights, &answers, &mut sum);
        Matrix::new(rows, cols, sum)
    };
    interpolator
        .coefficient_weights(&Vec::from_iter(0..threshold))
        .into_iter()
        .map(coefficient)
        .collect()
}

/// Masks that are the same on every run.
fn fixed_masks(field: Field, spec: &QuerySpec) -> GivenMasks {
    let mut random = Seed::insecure(0).stream(0);
    let of_part = |part: &Part| {
        (0..part.mask_count()).map(|_| random.elements(field, part.total_len())).collect()
    };
    spec.parts().iter().map(of_part).collect()
}

impl WorkedServer {
    /// Answers a server's query, and keeps the numbers of its first frame.
    fn new(
        shard: Shard,
        left_shard: Option<Shard>,
        query: &Query,
        responses: &mut ResponseSet,
    ) -> Result<Self> {
        let first = query.0[0].clone();
        let header = first.query().expect("a Query holds one");
        let needed = left_shard.as_ref().filter(|_| header.spec.scheme.needs_table());
        let table = needed.map(|left| Precompute::new(left, &shard)?.in_memory()).transpose()?;
        let (shard, left_shard, table) =
            (shard.0, left_shard.map(|left| left.0), table.map(|table| table.0));
        let held = [&shard].into_iter().chain(&left_shard).chain(&table);
        let holdings = Holdings::new(held.cloned());
        let (folded_left, folded_right) =
            holdings.task(&first)?.compute(&(), &Cancel::default(), |work| {
                Ok((work.folded_left()?, work.folded_right()?))
            })?;
        let answer = Server::new([]).with_holdings(holdings).answer(query)?;
        let response = answer.0[0].clone();
        responses.add(answer)?;
        Ok(Self { shard, left_shard, table, query: first, folded_left, folded_right, response })
    }
}
