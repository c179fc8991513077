//! The answer to `GET /v1/libraries`.

use serde::{Deserialize, Serialize};

use crate::Id;
use crate::wire::v1::Side;

#[derive(Serialize, Deserialize)]
pub struct Listing {
    pub libraries: Vec<Listed>,
}

/// A version of a library that a server says it holds.
#[derive(Clone, Serialize, Deserialize)]
pub struct Listed {
    pub id: Id,
    /// That of its folder.
    pub name: String,
    pub server: usize,
    pub side: Side,
    /// It is false for an older version.
    pub current: bool,
}
