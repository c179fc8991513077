//! A case file, and the run of the protocol that it describes.

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::memory::{self, Holdings, Shard, padded_shape};
use crate::client::{Encoder, Left, Masks, Secrets, masks};
use crate::field::{Field, Matrix, Seed};
use crate::reed_solomon::{Code, Evaluations};
use crate::server::Computation;
use crate::strategy::cost::Cost;
use crate::strategy::{Degrees, Part, Problem, QuerySpec, Scheme, Setting, Shape, Strategy};
use crate::wire::json::Nested;

/// More numbers than this, over all servers, make nothing that a person could read.
const MOST_NUMBERS: u128 = 1 << 20;

type Rows = Vec<Vec<i64>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    title: Option<String>,
    prime: u64,
    servers: usize,
    k: usize,
    points: Option<Vec<u64>>,
    #[serde(default)]
    strategy: Strategy,
    split: Option<[usize; 2]>,
    privacy: Option<usize>,
    library: Vec<Rows>,
    pick: usize,
    matrix: Option<Rows>,
    secrecy: Option<usize>,
    left_library: Option<Vec<Rows>>,
    left_pick: Option<usize>,
    left_privacy: Option<usize>,
    degrees: Option<Degrees>,
    masks: Option<Value>,
    expect: Option<Map<String, Value>>,
}

pub struct Worked {
    pub title: String,
    pub code: Code,
    pub spec: QuerySpec,
    pub right: Vec<Matrix>,
    /// The left-hand library, or the client's matrix alone.
    pub left: Vec<Matrix>,
    /// Indices from 0 into `left` and `right`.
    pub picks: [usize; 2],
    /// By part, then by mask, the part's elements.
    pub masks: Vec<Vec<Vec<u64>>>,
    pub masks_given: bool,
    pub stocks: Vec<Holdings>,
    pub queries: Vec<Vec<u64>>,
    pub responses: Vec<Matrix>,
    pub product: Matrix,
    pub expect: Option<Map<String, Value>>,
}

fn matrices(field: Field, key: &str, all: &[Rows]) -> Result<Vec<Matrix>> {
    let matrix = |rows: &Rows| {
        let residues =
            |row: &Vec<i64>| row.iter().map(|&entry| field.residue(entry.into())).collect();
        let matrix = Matrix::from_rows(&rows.iter().map(residues).collect::<Vec<_>>());
        matrix.with_context(|| {
            format!("`{key}` has an empty or ragged matrix; give rows of equal length")
        })
    };
    all.iter().map(matrix).collect()
}

fn index(key: &str, pick: usize, count: usize) -> Result<usize> {
    ensure!(
        (1..=count).contains(&pick),
        "`{key}` is {pick}, and its library has {count} matrices; count from 1"
    );
    Ok(pick - 1)
}

impl Worked {
    pub fn from_json(bytes: &[u8]) -> Result<Self> {
        let case: Case = serde_json::from_slice(bytes).map_err(|error| {
            anyhow!("not a case file: {error}; `privmul explain --help` lists its keys")
        })?;
        let field = Field::new(case.prime)?;
        let code = match case.points {
            Some(points) => Code::new(field, points, case.k)?,
            None => Code::standard(field, case.servers, case.k)?,
        };
        ensure!(
            code.points.len() == case.servers,
            "`points` must have one point for each of the {} servers",
            case.servers
        );
        let (problem, left, left_pick, secrecy) =
            match (case.matrix, case.left_library, case.left_pick) {
                (Some(matrix), None, None) => {
                    (Problem::Own, matrices(field, "matrix", &[matrix])?, 1, case.secrecy)
                }
                (None, Some(library), Some(pick)) => (
                    Problem::Stored,
                    matrices(field, "left_library", &library)?,
                    pick,
                    case.left_privacy,
                ),
                _ => bail!("give either `matrix`, or `left_library` and `left_pick`"),
            };
        let right = matrices(field, "library", &case.library)?;
        let picks =
            [index("left_pick", left_pick, left.len())?, index("pick", case.pick, right.len())?];
        let (a, b) = (&left[picks[0]], &right[picks[1]]);
        let ((rows, left_inner), (inner, cols)) = (padded_shape(&left), padded_shape(&right));
        ensure!(
            a.cols == b.rows && left_inner <= inner,
            "a left factor's columns do not match the library's rows; make them equal"
        );

        let setting = Setting {
            problem,
            k: case.k,
            secrecy: secrecy.unwrap_or(1),
            privacy: case.privacy.unwrap_or(1),
        };
        let scheme =
            Scheme::new(case.strategy, setting, case.split.unwrap_or([1, 1]), case.degrees)?;
        ensure!(
            scheme.threshold() <= case.servers,
            "the case needs {} servers and has {}; raise `servers`",
            scheme.threshold(),
            case.servers
        );
        let library = if problem == Problem::Stored { &left[..] } else { &[] };
        let spec = QuerySpec {
            scheme,
            shape: Shape { rows, inner, cols, matrices: right.len(), left_matrices: library.len() },
        };
        let (cost, servers) = (Cost::new(&spec, case.servers), case.servers as u128);
        let shards = (right.len() * cols + library.len() * rows) as u128 * inner as u128;
        let numbers = cost.upload
            + servers
                * (cost.storage
                    + shards
                    + spec.response_len() as u128
                    + spec.scheme.split.iter().product::<usize>() as u128);
        ensure!(
            numbers <= MOST_NUMBERS,
            "the case would print about {numbers} numbers, above the limit of {MOST_NUMBERS}; use \
             smaller matrices or fewer servers"
        );

        let mut random = Seed::insecure(0).stream(0);
        let mut drawn = |part: &Part| {
            (0..part.mask_count())
                .map(|_| (0..part.len()).map(|_| random.element(field)).collect())
                .collect()
        };
        let masks = match &case.masks {
            Some(given) => masks::from_value(given, field, &spec)?,
            None => spec.parts().iter().map(&mut drawn).collect(),
        };
        let given = Masks::Given(masks.clone());
        let secret = Secrets {
            left: if library.is_empty() { Left::Matrix(a.view()) } else { Left::Pick(picks[0]) },
            pick: picks[1],
        };
        let encoder = Encoder::new(code.kernel, &spec, secret, &given);
        let queries = code.points.iter().map(|&point| encoder.query(point)).collect();
        let stocks = (0..case.servers)
            .map(|server| Holdings::new(&code, &spec, &right, library, server))
            .collect::<Result<_, _>>()?;
        let (title, product) =
            (case.title.unwrap_or("A worked example".to_owned()), Matrix::zeros(a.rows, b.cols)?);
        let masks_given = case.masks.is_some();
        let mut worked = Self {
            title,
            code,
            spec,
            right,
            left,
            picks,
            masks,
            masks_given,
            stocks,
            queries,
            responses: vec![],
            product,
            expect: case.expect,
        };
        worked.responses = (0..case.servers)
            .map(|server| worked.server(server).respond())
            .collect::<Result<_, _>>()?;
        worked.product = memory::product(
            &worked.code,
            &worked.spec,
            &worked.words(),
            (worked.product.rows, worked.product.cols),
        )?;
        Ok(worked)
    }

    pub fn server(&self, index: usize) -> Computation<'_> {
        Computation {
            kernel: self.code.kernel,
            stored: self.stocks[index].holdings(),
            spec: &self.spec,
            query: &self.queries[index],
        }
    }

    pub fn words(&self) -> Vec<Evaluations<'_>> {
        self.code
            .points
            .iter()
            .zip(&self.responses)
            .map(|(&point, response)| Evaluations { point, values: &response.data })
            .collect()
    }

    /// The keys of `expect` whose values are not what was computed.
    pub fn mismatches(&self) -> Vec<String> {
        let blocks = |shard: &Shard| {
            json!(Nested(&[shard.blocks().count(), shard.shape.0, shard.shape.1], &shard.elements))
        };
        let query = |query: &Vec<u64>| {
            let parts = self.spec.cut(query).into_iter();
            Value::from_iter(parts.map(|(part, elements)| {
                (part.role.key(), json!(Nested(&part.dimensions, elements)))
            }))
        };
        let left_shards = self.stocks.iter().filter_map(|stock| stock.left.as_ref().map(blocks));
        let responses = self.responses.iter().map(|response| json!(response.view().to_rows()));
        let found = json!({
            "threshold": self.spec.scheme.threshold(),
            "product": self.product.view().to_rows(),
            "shards": Value::from_iter(self.stocks.iter().map(|stock| blocks(&stock.right))),
            "left_shards": Value::from_iter(left_shards),
            "queries": Value::from_iter(self.queries.iter().map(query)),
            "responses": Value::from_iter(responses),
        });
        let differing =
            self.expect.iter().flatten().filter(|(key, value)| found.get(key) != Some(value));
        differing.map(|(key, _)| key.clone()).collect()
    }
}
