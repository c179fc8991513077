//! `explain`: one small case, step by step, as the production code computes it.

mod case;
mod document;
mod steps;

use anyhow::Result;

pub use document::Style;

/// The paper's Example 1, mod 23.
pub const EXAMPLE: &[u8] = include_bytes!("../../../testdata/vectors/example-1.json");

pub struct Explanation {
    pub text: String,
    /// The keys under the case's `expect` that the computation contradicts.
    pub mismatches: Vec<String>,
}

pub fn explain(case: &[u8], style: Style) -> Result<Explanation> {
    let worked = case::Worked::from_json(case)?;
    let mismatches = worked.mismatches();
    Ok(Explanation { text: steps::narrate(&worked, &mismatches)?.render(style), mismatches })
}
