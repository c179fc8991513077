//! What one query may demand of a server.

use std::fmt;

use crate::strategy::cost::Cost;
use crate::wire::{Head, QueryHeader};

/// A demand that a server can limit. Each is checked on a query's head, before the rest is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// Bytes in a query's header.
    HeaderBytes,
    /// Rows or columns of either factor.
    Dimension,
    /// Servers that a query is shared among.
    Servers,
    /// Bytes in a query.
    QueryBytes,
    /// Bytes of values in a response.
    ResponseBytes,
    /// Multiply-adds.
    Work,
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::HeaderBytes => "the size of the header",
            Self::Dimension => "a dimension",
            Self::Servers => "the number of servers",
            Self::QueryBytes => "the query's size in bytes",
            Self::ResponseBytes => "the response's size in bytes",
            Self::Work => "the number of multiply-adds",
        })
    }
}

impl Limit {
    /// How much of this a query demands.
    pub(super) fn demand(self, head: &Head, query: &QueryHeader) -> u128 {
        let spec = &query.spec;
        let shape = query.spec.shape;
        match self {
            Self::HeaderBytes => head.header_len as u128,
            Self::Dimension => shape.rows.max(shape.inner).max(shape.cols) as u128,
            Self::Servers => query.servers as u128,
            Self::QueryBytes => head.frame_len() as u128,
            Self::ResponseBytes => head.field.element_bytes() as u128 * spec.response_len() as u128,
            Self::Work => Cost::new(spec, query.servers).serve,
        }
    }
}
