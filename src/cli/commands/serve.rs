//! `privmul serve-compute`

use std::path::PathBuf;

use anyhow::Result;

use crate::cli::Console;
use crate::cli::fs::{self, Access, Output, open_frames};
use crate::cli::render::{describe, with_remedy};
use crate::cli::values::quantity;
use crate::wire::FrameKind;
use crate::{Error, Limit, Server};

const EXAMPLES: &str = r"Examples:
  # One server answers its query
  privmul serve-compute lib/server-3.shard < q/server-3.query > 3.response

  # With two libraries, give both of the server's shards
  privmul serve-compute lib/server-3.shard wards-lib/server-3.shard \
    --query q/server-3.query -o 3.response

  # For strangers, with lower limits
  privmul serve-compute server-3.shard --max-query-bytes 64Mi \
    --max-response-bytes 64Mi --max-work 100G";

/// Answer queries from a server's shards
///
/// Reads a stream of queries, and answers each one that the shards suffice for as soon as it has
/// arrived. It fails if it can answer none, and stops at a query that is malformed or past a limit.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Shards, or tables from precompute
    #[arg(value_name = "SHARD", required = true)]
    shards: Vec<PathBuf>,
    /// Read the queries from here
    #[arg(long, value_name = "FILE", default_value = "-")]
    query: PathBuf,
    /// Write the responses here
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: PathBuf,
    #[command(flatten)]
    limits: LimitFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits on one query")]
struct LimitFlags {
    /// The most bytes in a query's header
    #[arg(long, value_name = "BYTES", default_value = "128Ki", value_parser = quantity)]
    max_header_bytes: f64,
    /// The most rows or columns in either factor
    #[arg(long, value_name = "COUNT", default_value = "4Gi", value_parser = quantity)]
    max_dimension: f64,
    /// The most servers that a query may be shared among
    #[arg(long, value_name = "COUNT", default_value = "4096", value_parser = quantity)]
    max_servers: f64,
    /// The most bytes in a query
    #[arg(long, value_name = "BYTES", default_value = "16Gi", value_parser = quantity)]
    max_query_bytes: f64,
    /// The most bytes of values in a response
    #[arg(long, value_name = "BYTES", default_value = "16Gi", value_parser = quantity)]
    max_response_bytes: f64,
    /// The most multiply-adds
    #[arg(long, value_name = "COUNT", default_value = "100T", value_parser = quantity)]
    max_work: f64,
}

impl Args {
    pub fn run(&self, console: &Console) -> Result<()> {
        fs::refuse_binary(&self.output)?;

        let (flags, server) = (&self.limits, open_server(&self.shards, console)?);
        let server = server
            .with_progress(console)
            .with_limit(Limit::HeaderBytes, flags.max_header_bytes as u128)
            .with_limit(Limit::Dimension, flags.max_dimension as u128)
            .with_limit(Limit::Servers, flags.max_servers as u128)
            .with_limit(Limit::QueryBytes, flags.max_query_bytes as u128)
            .with_limit(Limit::ResponseBytes, flags.max_response_bytes as u128)
            .with_limit(Limit::Work, flags.max_work as u128);
        let (queries, mut out) =
            (fs::frames(&self.query)?, Output::create(&self.output, Access::Secret)?);
        server.serve_frames(queries, &mut out, |error| console.warn(&with_remedy(&error)))?;
        Ok(out.commit()?)
    }
}

/// Opens a server's files. One that cannot be read is passed over if another can.
fn open_server(paths: &[PathBuf], console: &Console) -> Result<Server<'static>> {
    let (mut frames, mut errors) = (Vec::new(), Vec::new());
    for path in paths {
        open_frames(path).map_or_else(|error| errors.push(error), |read| frames.extend(read));
    }
    let fatal = if frames.is_empty() { errors.pop() } else { None };
    for frame in frames.iter().filter(|frame| frame.head.header.kind() != FrameKind::Table) {
        frame.head.expect(FrameKind::Shard, &frame.input).map_err(Error::from)?;
    }
    errors.iter().for_each(|error| console.warn(&describe(error)));
    fatal.map_or(Ok(Server::from_frames(frames)), Err)
}
