//! `privmul pack`

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use privmul::inspect;
use serde_json::Value;

use crate::cli::fs::{self, Access, Destination, Input};

const SOURCE: &str = "`privmul inspect --json`";
const EXAMPLES: &str = r"Examples:
  # The same bytes again
  privmul inspect --json 3.response | privmul pack | cmp - 3.response

  # Make server 3 a liar, in a response of one slot
  privmul inspect --json 3.response | jq '.values[0][0] = 0' | privmul pack \
    -o lie.response";

/// Turn the JSON of inspect --json back into an artifact
///
/// Computes the checksums, and refuses values outside the field and arrays of the wrong shape. An
/// element may be given as a string, for primes above the 2^53 at which jq rounds.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// One JSON object for each frame
    #[arg(default_value = "-")]
    json: PathBuf,
    /// Write the artifact here
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: PathBuf,
}

impl Args {
    pub fn run(self) -> Result<()> {
        fs::refuse_binary(&self.output)?;

        let name = fs::name_of(&self.json);
        let text = Input::read(&self.json)?;
        let mut artifacts = Vec::new();
        let mut access = Access::Public;
        let mut has_shard = false;
        let objects = serde_json::Deserializer::from_slice(&text).into_iter::<Value>();
        for (object, number) in objects.zip(1..) {
            let object = object.context(format!("{name} is not the JSON that {SOURCE} prints"))?;
            match object["kind"].as_str() {
                Some("query" | "response" | "ticket") => access = Access::Secret,
                Some("shard") => has_shard = true,
                _ => {}
            }
            let bytes = inspect::from_value(object);
            artifacts.push(bytes.with_context(|| format!("{name}, object {number}"))?);
        }
        ensure!(!artifacts.is_empty(), "{name} is empty; give it what {SOURCE} prints");

        let claim = if has_shard { Destination::claim_for_shard } else { Destination::claim };
        let mut output = claim(&self.output)?.open(access, 1)?;
        for bytes in &artifacts {
            output.write_all(bytes)?;
        }
        Ok(output.commit()?)
    }
}
