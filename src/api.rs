//! The public Rust API: the `compact` strategy on integer matrices in memory.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Context, anyhow, ensure};

use crate::client::{Encoder, Left, Masks, Secrets};
use crate::explain::memory;
use crate::field::{DEFAULT_PRIME, Field, Matrix, Seed};
use crate::quantize::{Axis, Dequantizer, Entries, Limbs, Method, NumberKind, Quantizer, Scaling};
use crate::reed_solomon::{Code, Evaluations, Side, find_wrong};
use crate::server::{Computation, StoredBlocks};
use crate::strategy::{Problem, QuerySpec, Scheme, Setting, Shape, Strategy};

/// Why a step was refused. Its message gives the cause.
#[derive(Debug, thiserror::Error)]
#[error("{0:#}")]
pub struct Error(anyhow::Error);

type Result<T> = std::result::Result<T, Error>;

fn attempt<T>(step: impl FnOnce() -> anyhow::Result<T>) -> Result<T> {
    step().map_err(Error)
}

/// What a client knows of a library: its code and its shapes.
pub struct Library {
    id: [u8; 16],
    code: Code,
    padded: (usize, usize),
    matrices: Vec<((usize, usize), Scaling)>,
}

/// What one server keeps of a library.
pub struct Shard {
    library: [u8; 16],
    server: usize,
    kernel: crate::kernel::Kernel,
    blocks: memory::Shard,
}

/// What one server is sent. More of them together than [`Options::collude`] reveal the secrets.
pub struct Query {
    library: [u8; 16],
    server: usize,
    token: [u8; 16],
    spec: QuerySpec,
    elements: Vec<u64>,
}

/// One server's answer.
pub struct Response {
    server: usize,
    token: [u8; 16],
    values: Matrix,
}

/// What the client keeps to decode the responses to one query.
pub struct Ticket {
    code: Code,
    spec: QuerySpec,
    tokens: Vec<[u8; 16]>,
    shape: (usize, usize),
}

/// A decoded product, and how far it can be trusted.
#[non_exhaustive]
pub struct Product {
    /// The exact entries, row by row.
    pub rows: Vec<Vec<i64>>,
    /// The indices of the servers whose responses were wrong, and were corrected.
    pub liars: Vec<usize>,
    /// The product is right unless more than this many servers lied. At 0, nothing was checked.
    pub proof_against: usize,
}

/// How a query is made. The default hides it from any single server, with no split.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    collude: usize,
    split: [usize; 2],
}

impl Default for Options {
    fn default() -> Self {
        Self { collude: 1, split: [1, 1] }
    }
}

impl Options {
    /// Hides the matrix and the pick from any `servers` that pool what they see.
    #[must_use]
    pub fn collude(self, servers: usize) -> Self {
        Self { collude: servers, ..self }
    }

    /// Cuts the product into `rows`×`cols` blocks: less work for each server, but more servers.
    #[must_use]
    pub fn split(self, rows: usize, cols: usize) -> Self {
        Self { split: [rows, cols], ..self }
    }
}

struct Rows<'a>(&'a [Vec<i64>]);

impl Entries for Rows<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.0.len(), self.0[0].len())
    }

    fn reals(&self, row: usize, out: &mut [f64]) {
        out.iter_mut().zip(&self.0[row]).for_each(|(out, &entry)| *out = entry as f64);
    }

    fn integers(&self, row: usize, out: &mut [i128]) {
        out.iter_mut().zip(&self.0[row]).for_each(|(out, &entry)| *out = entry.into());
    }
}

fn quantizer(code: &Code) -> Quantizer {
    Quantizer { field: code.kernel.field, limbs: Limbs::ONE }
}

fn encode(code: &Code, axis: Axis, rows: &[Vec<i64>]) -> anyhow::Result<(Matrix, Scaling)> {
    let cols = rows.first().map_or(0, Vec::len);
    ensure!(
        cols > 0 && rows.iter().all(|row| row.len() == cols),
        "a matrix is empty, or its rows differ in length"
    );
    Ok(quantizer(code).encode(axis, Method::Integer, &Rows(rows))?)
}

impl Library {
    /// Codes matrices, each a list of rows, into one shard for each of `servers`. Any `k` of the
    /// shards hold the whole library.
    ///
    /// # Errors
    ///
    /// If there is no matrix, one is ragged or has an entry beyond about ±2⁴⁹, or `k` is not from
    /// 1 to `servers`.
    pub fn store(
        matrices: &[Vec<Vec<i64>>],
        servers: usize,
        k: usize,
    ) -> Result<(Self, Vec<Shard>)> {
        attempt(|| {
            ensure!(!matrices.is_empty(), "a library needs at least one matrix");
            let (code, id) = (
                Code::standard(Field::new(DEFAULT_PRIME)?, servers, k)?,
                Seed::fresh()?.stream(0).bytes(),
            );
            let encoded = matrices.iter().map(|rows| encode(&code, Axis::Cols, rows));
            let (stored, scalings): (Vec<Matrix>, Vec<Scaling>) =
                encoded.collect::<anyhow::Result<_>>()?;
            let padded = memory::padded_shape(&stored);
            let shard = |server| {
                let blocks = memory::Shard::new(&code, Side::Right, &stored, padded, server)?;
                Ok(Shard { library: id, server, kernel: code.kernel, blocks })
            };
            let shards = (0..servers).map(shard).collect::<anyhow::Result<_>>()?;
            let matrices =
                stored.iter().map(|matrix| (matrix.rows, matrix.cols)).zip(scalings).collect();
            Ok((Self { id, code, padded, matrices }, shards))
        })
    }

    /// Masks `matrix` and the index `pick`, counted from 0, into one query for each server.
    ///
    /// # Errors
    ///
    /// If the shapes do not match, the library has too few servers for the options, or an entry
    /// of the product might pass about ±2⁴⁹.
    pub fn query(
        &self,
        matrix: &[Vec<i64>],
        pick: usize,
        options: Options,
    ) -> Result<(Ticket, Vec<Query>)> {
        attempt(|| {
            let (code, count) = (&self.code, self.matrices.len());
            let picked = self.matrices.get(pick).with_context(|| {
                format!("the pick is {pick}, and the library's indices end at {}", count - 1)
            });
            let (((inner, cols), of_picked), (left, of_left)) =
                (picked?, encode(code, Axis::Rows, matrix)?);
            ensure!(
                left.cols == *inner,
                "the matrix has {} columns, and the picked one has {inner} rows",
                left.cols
            );
            Dequantizer::new(
                quantizer(code),
                NumberKind::Integer,
                (left.rows, *cols),
                [&of_left, of_picked],
            )?;

            let setting = Setting {
                problem: Problem::Own,
                k: code.k,
                secrecy: options.collude,
                privacy: options.collude,
            };
            let scheme = Scheme::new(Strategy::Compact, setting, options.split, None)?;
            let (needed, servers) = (scheme.threshold(), code.points.len());
            ensure!(
                needed <= servers,
                "these options need {needed} servers, and the library has {servers}"
            );
            let shape = Shape {
                rows: left.rows,
                inner: self.padded.0,
                cols: self.padded.1,
                matrices: count,
                left_matrices: 0,
            };
            let (spec, masks, mut random) = (
                QuerySpec { scheme, shape },
                Masks::Drawn(Seed::fresh()?),
                Seed::fresh()?.stream(0),
            );
            let tokens: Vec<[u8; 16]> = (0..servers).map(|_| random.bytes()).collect();
            let encoder = Encoder::new(
                code.kernel,
                &spec,
                Secrets { left: Left::Matrix(left.view()), pick },
                &masks,
            );
            let query = |(server, &token): (usize, &[u8; 16])| Query {
                library: self.id,
                server,
                token,
                spec: spec.clone(),
                elements: encoder.query(code.points[server]),
            };
            let queries = tokens.iter().enumerate().map(query).collect();
            Ok((Ticket { code: code.clone(), spec, tokens, shape: (left.rows, *cols) }, queries))
        })
    }
}

impl Shard {
    /// This server's response.
    ///
    /// # Errors
    ///
    /// If the query is for another server or another library.
    pub fn answer(&self, query: &Query) -> Result<Response> {
        attempt(|| {
            ensure!(
                (query.library, query.server) == (self.library, self.server),
                "the query is for another server or library"
            );
            let stored = StoredBlocks::Shards { right: self.blocks.blocks(), left: None };
            let values = Computation {
                kernel: self.kernel,
                stored,
                spec: &query.spec,
                query: &query.elements,
            }
            .respond()?;
            Ok(Response { server: self.server, token: query.token, values })
        })
    }
}

impl Ticket {
    /// How many responses determine the product. Each one more guards against one more liar.
    pub fn threshold(&self) -> usize {
        self.spec.scheme.threshold()
    }

    /// The product, from responses in any order. Those to other queries are left out.
    ///
    /// # Errors
    ///
    /// If there are fewer than [`Ticket::threshold`], or they contradict each other beyond repair.
    pub fn decode(&self, responses: &[Response]) -> Result<Product> {
        attempt(|| {
            let own = responses
                .iter()
                .filter(|response| self.tokens.get(response.server) == Some(&response.token));
            let word =
                |response: &'_ Response| (response.server, self.code.points[response.server]);
            let by_server: BTreeMap<(usize, u64), &Matrix> =
                own.map(|response| (word(response), &response.values)).collect();
            let (servers, mut words): (Vec<usize>, Vec<Evaluations>) = by_server
                .iter()
                .map(|(&(server, point), values)| {
                    (server, Evaluations { point, values: &values.data })
                })
                .unzip();
            let (count, threshold) = (words.len(), self.threshold());
            let spare = count
                .checked_sub(threshold)
                .ok_or_else(|| anyhow!("{count} usable responses, but {threshold} are needed"))?;
            let wrong = find_wrong(self.code.kernel, &words, threshold, 0, spare / 2)
                .context("the responses contradict each other beyond repair")?;
            for &index in wrong.iter().rev() {
                words.remove(index);
            }
            let product = memory::product(&self.code, &self.spec, &words, self.shape)?;
            let signed = |row: &[u64]| {
                row.iter().map(|&residue| self.code.kernel.field.signed(residue)).collect()
            };
            let rows = product.data.chunks(product.cols).map(signed).collect();
            Ok(Product {
                rows,
                liars: wrong.iter().map(|&index| servers[index]).collect(),
                proof_against: words.len() - threshold,
            })
        })
    }
}

/// These types hold secrets or bulk, so `Debug` shows only their names.
macro_rules! opaque_debug {
    ($($name:ident),*) => {$(
        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}
opaque_debug!(Library, Shard, Query, Response, Ticket, Product);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_liar_is_corrected_and_strangers_are_left_out() {
        let (library, shards) =
            Library::store(&[vec![vec![1]], vec![vec![2, 3], vec![4, -5]]], 7, 1).unwrap();
        let answers = |queries: &[Query]| -> Vec<_> {
            shards.iter().zip(queries).map(|(shard, query)| shard.answer(query).unwrap()).collect()
        };
        let (ticket, queries) =
            library.query(&[vec![1, 1], vec![0, -2]], 1, Options::default().split(2, 1)).unwrap();
        let mut responses = answers(&queries);
        responses[4].values.data[0] ^= 1;
        let product = ticket.decode(&responses).unwrap();
        assert_eq!(
            (product.rows, product.liars, product.proof_against),
            (vec![vec![6, -2], vec![-8, 10]], vec![4], 1)
        );

        let (_, others) = library.query(&[vec![9]], 0, Options::default()).unwrap();
        assert_eq!(
            ticket.decode(&answers(&others)).unwrap_err().to_string(),
            "0 usable responses, but 5 are needed"
        );
        assert!(shards[0].answer(&queries[1]).is_err());
        assert_eq!(format!("{:?}", queries[0]), "Query { .. }");
    }

    #[test]
    fn what_cannot_be_exact_or_private_is_refused() {
        let (library, _) = Library::store(&[vec![vec![1 << 40]]], 3, 1).unwrap();
        assert!(library.query(&[vec![1 << 8]], 0, Options::default()).is_ok());
        for (matrix, pick, collude) in [
            (vec![1 << 9], 0, 1),
            (vec![1], 1, 1),
            (vec![1], 0, 0),
            (vec![1], 0, 2),
            (vec![1, 2], 0, 1),
            (vec![], 0, 1),
        ] {
            assert!(library.query(&[matrix], pick, Options::default().collude(collude)).is_err());
        }
    }
}
