//! One small case, worked by the code that every query goes through, with all its numbers kept.

mod arrange;
pub(crate) mod case;
mod exponents;
mod lies;
mod run;
mod settings;
mod steps;

use serde_json::{Map, Value, json};

pub use crate::strategy::Role;
pub use exponents::{Exponent, ExponentSum, ExponentTable, Term};
pub use lies::{LiarSteps, Suspect};
pub use settings::{Difference, differences};
pub use steps::{
    CheckSteps, Polynomial, ProductBlock, QueryPart, Residues, ServerSteps, SlotSteps, Steps,
};

use crate::Result;
use crate::inspect::Arrays;
use crate::wire::Frame;
use case::Case;
use run::{Run, WorkedServer};

/// The paper's Example 1, mod 23, as a case file.
pub const EXAMPLE: &[u8] = include_bytes!("../../testdata/vectors/example-1.json");

/// A case with two libraries, the paper's FPMM, mod 11.
pub const FPMM_EXAMPLE: &[u8] = include_bytes!("cases/fpmm.json");
/// A case in which one of five servers lies, mod 7.
pub const LIAR_EXAMPLE: &[u8] = include_bytes!("cases/liar.json");

/// A case with every shard, query and response.
pub struct WorkedCase {
    title: String,
    run: Run,
    expect: Option<Map<String, Value>>,
}

impl WorkedCase {
    /// Works the case in this JSON. The tutorial lists its keys.
    pub fn new(json: &[u8]) -> Result<Self> {
        Self::with_check(json, false)
    }

    /// The same; but with `check`, a case that has no hidden check gets one with a single secret.
    /// Its masks and expectations are then for another query, and are dropped.
    pub fn with_check(json: &[u8], check: bool) -> Result<Self> {
        let mut case = Case::from_json(json)?;
        if check {
            case.add_check();
        }
        let run = Run::new(&case)?;
        let title = case.title.unwrap_or_else(|| "A worked example".to_owned());
        Ok(Self { title, run, expect: case.expect })
    }

    /// The case's own title, or else a plain one.
    pub fn title(&self) -> &str {
        &self.title
    }

    /// Every number on the way, in the order in which a reader follows them.
    pub fn steps(&self) -> Steps {
        Steps::new(&self.run)
    }

    /// The threshold, the product and every server's numbers, under the keys of a case's `expect`.
    pub fn answers(&self) -> Value {
        let by_server = |frame_of: fn(&WorkedServer) -> Option<&Frame>| {
            self.run.servers.iter().filter_map(frame_of).map(|frame| json!(Arrays::of(frame)))
        };
        let blocks = |arrays: Value| under_key(&arrays, "blocks");
        let values = |arrays: Value| under_key(&arrays, "values");
        let shards: Value = by_server(|server| Some(&server.shard)).map(blocks).collect();
        let left_shards: Value =
            by_server(|server| server.left_shard.as_ref()).map(blocks).collect();
        let queries: Value = by_server(|server| Some(&server.query)).collect();
        let responses: Value = by_server(|server| Some(&server.response)).map(values).collect();
        json!({
            "threshold": self.run.ticket.threshold(),
            "product": self.run.product.view().to_rows(),
            "shards": shards,
            "left_shards": left_shards,
            "queries": queries,
            "responses": responses,
        })
    }

    /// Whether the case states any answers.
    pub fn has_expectations(&self) -> bool {
        self.expect.is_some()
    }

    /// The keys of the case's `expect` whose values are not what was computed.
    pub fn mismatches(&self) -> Vec<String> {
        let found = self.answers();
        let differing =
            self.expect.iter().flatten().filter(|(key, value)| found.get(key) != Some(value));
        differing.map(|(key, _)| key.clone()).collect()
    }
}

/// A frame's array with this key, or the list of each slot's.
fn under_key(arrays: &Value, key: &str) -> Value {
    match arrays["slots"].as_array() {
        Some(slots) => slots.iter().map(|slot| slot[key].clone()).collect(),
        None => arrays[key].clone(),
    }
}
