//! Private matrix multiplication from Reed–Solomon coded storage.
//!
//! A public library of matrices is coded into one shard for each server. A client multiplies its
//! secret matrix by the library matrix of its choice, and colluding servers, up to a stated number,
//! learn nothing of the matrix or the choice. They do see its number of rows.
//!
//! This API runs the protocol in memory on exact integers. Real numbers, files, a second library
//! and the other strategies belong to the `privmul` command.
//!
//! ```
//! use privmul::{Library, Options};
//!
//! let identity = vec![vec![1, 0], vec![0, 1]];
//! let weights = vec![vec![2, -1], vec![0, 3]];
//! // Eight servers, any two of which hold the whole library.
//! let (library, shards) = Library::store(&[identity, weights], 8, 2)?;
//!
//! let secret = [vec![5, -7]];
//! let (ticket, queries) = library.query(&secret, 1, Options::default().collude(1))?;
//! assert_eq!(ticket.threshold(), 6);
//!
//! // One server never answers.
//! let mut responses = Vec::new();
//! for (shard, query) in shards.iter().zip(&queries).skip(1) {
//!     responses.push(shard.answer(query)?);
//! }
//!
//! let product = ticket.decode(&responses)?;
//! assert_eq!(product.rows, [[10, -26]]);
//! assert_eq!(product.proof_against, 1);
//! # Ok::<(), privmul::Error>(())
//! ```

mod api;
mod audit;
mod cli;
mod client;
mod display;
mod error;
mod explain;
mod field;
#[cfg(any(fuzzing, test))]
#[doc(hidden)]
pub mod fuzzing;
mod inspect;
mod kernel;
mod library;
mod plan;
mod progress;
mod quantize;
mod reed_solomon;
mod server;
mod strategy;
mod wire;

pub use api::{Error, Library, Options, Product, Query, Response, Shard, Ticket};
#[doc(hidden)]
pub use cli::command_line;
