//! The whole protocol, from queries to products.

mod privacy;
mod products;
