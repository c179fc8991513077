//! Shorthands for integer matrices that are lists of rows.

use crate::quantize::{ArrayError, Numbers};
use crate::{
    Array, Decoded, Library, Options, Query, Response, Result, Server, Shard, Store, StoreOptions,
    Ticket,
};

/// A product of integers, and how far it can be trusted.
#[non_exhaustive]
pub struct Product {
    /// The exact entries, row by row.
    pub rows: Vec<Vec<i64>>,
    /// The indices, from 0, of the servers whose responses were wrong, and were corrected.
    pub liars: Vec<usize>,
    /// The product is right unless more than this many servers lied. At 0, nothing was checked.
    pub proof_against: usize,
}

impl Library {
    /// Codes integer matrices into one shard for each of `servers`. Any `k` of the shards hold the
    /// whole library. [`Store`] takes other numbers, names and settings.
    ///
    /// ```
    /// use privmul::{Library, Options};
    ///
    /// let identity = vec![vec![1, 0], vec![0, 1]];
    /// let weights = vec![vec![2, -1], vec![0, 3]];
    /// let (library, shards) = Library::store(&[identity, weights], 8, 2)?;
    ///
    /// let secret = [vec![5, -7]];
    /// let (ticket, queries) = library.query(&secret, 1, Options::default().collude(1))?;
    /// assert_eq!(ticket.threshold(), 6);
    ///
    /// // One server never answers.
    /// let mut responses = Vec::new();
    /// for (shard, query) in shards.iter().zip(&queries).skip(1) {
    ///     responses.push(shard.answer(query)?);
    /// }
    ///
    /// let product = ticket.decode(&responses)?;
    /// assert_eq!(product.rows, [[10, -26]]);
    /// assert_eq!(product.proof_against, 1);
    /// # Ok::<(), privmul::Error>(())
    /// ```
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
        let named = |(index, rows): (usize, &Vec<Vec<i64>>)| {
            Ok((format!("matrix {index}"), Array::from_rows(rows)?))
        };
        let matrices: Vec<_> = matrices.iter().enumerate().map(named).collect::<Result<_>>()?;
        Store::new(StoreOptions::new(servers, k))?.in_memory(&matrices)
    }

    /// Masks an integer `matrix` and the index `pick`, from 0, into one query for each server.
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
        let queries = self.request(pick, options).own(&Array::from_rows(matrix)?)?;
        Ok((queries.ticket().clone(), queries.to_vec()?))
    }
}

impl Shard {
    /// The response of a [`Server`] that holds this shard alone.
    ///
    /// # Errors
    ///
    /// If the query is for another server or another library.
    pub fn answer(&self, query: &Query) -> Result<Response> {
        Server::new([self.clone()]).answer(query)
    }
}

impl Ticket {
    /// The product, from responses in any order. Those to other queries are left out.
    ///
    /// # Errors
    ///
    /// If there are fewer than [`Ticket::threshold`], they contradict each other beyond repair, or
    /// the product is not of 64-bit integers. [`Ticket::responses`] decodes any product.
    pub fn decode(&self, responses: &[Response]) -> Result<Product> {
        let mut set = self.responses();
        for response in responses {
            // One that is refused does no harm.
            let _ = set.add(response.clone());
        }
        let verdict = set.verdict()?;
        let Decoded { numbers: Numbers::Integer(entries), shape: (_, cols), .. } =
            verdict.product()?
        else {
            return Err(ArrayError::OtherNumbers.into());
        };
        Ok(Product {
            rows: entries.chunks(cols).map(<[i64]>::to_vec).collect(),
            liars: verdict.liars().iter().map(|number| number - 1).collect(),
            proof_against: verdict.proof_against(),
        })
    }
}
