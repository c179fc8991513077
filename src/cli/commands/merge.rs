//! `privmul merge`

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, SyncSender};
use std::thread;

use anyhow::Result;
use privmul::errors::FormatError;
use privmul::{Error, Merger, SliceResponse};

use crate::cli::fs::{self, Access, Output};

const EXAMPLES: &str = r"Examples:
  # Two machines answer one server's query, each from half of its shard
  privmul serve-compute lib/server-3.shard --slice 1/2 < q/server-3.query > a
  privmul serve-compute lib/server-3.shard --slice 2/2 < q/server-3.query > b
  privmul merge a b -o 3.response

  # Eight, under GNU parallel
  parallel privmul serve-compute lib/server-3.shard --query q/server-3.query \
    --slice {}/8 ::: $(seq 8) | privmul merge -o 3.response";

/// A reader needs little stack, and there may be thousands.
const READER_STACK: usize = 256 << 10;

/// Add the answers of a server's slices into its response
///
/// The response is that of the whole shard, byte for byte. It takes each slice once, all of one query,
/// server and M, in any order.
///
/// Slices that answer a stream of queries give a stream of responses. From pipes, each is written as
/// soon as it is whole.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What serve-compute --slice wrote: files, FIFOs or -
    #[arg(value_name = "RESPONSE", default_value = "-")]
    slices: Vec<PathBuf>,
    /// Write the response here
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: PathBuf,
}

/// The index of an input, and what came next from it.
type Arrival = (usize, Result<SliceResponse, Error>);

impl Args {
    pub fn run(&self) -> Result<()> {
        fs::refuse_binary(&self.output)?;
        for path in &self.slices {
            fs::claim_input(path)?;
        }
        let mut out = Output::create(&self.output, Access::Secret)?;
        let is_file = |path: &PathBuf| !fs::is_standard(path) && path.is_file();
        let has_pipes = !self.slices.iter().all(is_file);

        // Any pipe may wait for another to be read, so then each input has a thread. None is waited for.
        let inputs: Vec<(usize, PathBuf)> = self.slices.iter().cloned().enumerate().collect();
        fs::make_room_for(inputs.len());
        let (sender, arrivals) = mpsc::sync_channel(1);
        for some in inputs.chunks(if has_pipes { 1 } else { inputs.len() }) {
            let some = some.to_vec();
            let sender = sender.clone();
            thread::Builder::new()
                .stack_size(READER_STACK)
                .spawn(move || read_in_turn(some, &sender))?;
        }
        drop(sender);

        let mut merger = Merger::default();
        for (input, part) in arrivals {
            merger.add(input, &part?)?;
            if has_pipes {
                merger.write_whole(&mut out)?;
                out.flush()?;
            }
        }
        merger.finish(&mut out)?;
        Ok(out.commit()?)
    }
}

/// A send fails only once the command is ending.
fn read_in_turn(inputs: Vec<(usize, PathBuf)>, sender: &SyncSender<Arrival>) {
    for (input, path) in inputs {
        if let Err(error) = read(&path, |part| sender.send((input, Ok(part))).is_ok()) {
            let _ = sender.send((input, Err(error)));
            return;
        }
    }
}

/// Hands on each part, for as long as `take` wants more. An empty input is a slice that failed.
fn read(path: &Path, take: impl Fn(SliceResponse) -> bool) -> Result<(), Error> {
    let mut reader = fs::frames(path)?;
    let empty = || Error::from(FormatError::Empty).about(&fs::name_of(path));
    let mut next = Some(SliceResponse::read(&mut reader)?.ok_or_else(empty)?);
    while next.is_some_and(&take) {
        next = SliceResponse::read(&mut reader)?;
    }
    Ok(())
}
