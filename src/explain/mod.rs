//! `explain`: one small case, step by step, as the production code computes it.

mod case;
pub mod memory;

use anyhow::Result;

pub use case::Worked;

use crate::cli::{Style, narrate};

/// The paper's Example 1, mod 23.
pub const EXAMPLE: &[u8] = include_bytes!("../../testdata/vectors/example-1.json");

pub struct Explanation {
    pub text: String,
    /// The keys under the case's `expect` that the computation contradicts.
    pub mismatches: Vec<String>,
}

pub fn explain(case: &[u8], style: Style) -> Result<Explanation> {
    let worked = case::Worked::from_json(case)?;
    let mismatches = worked.mismatches();
    Ok(Explanation { text: narrate(&worked, &mismatches)?.render(style), mismatches })
}
