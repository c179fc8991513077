//! Writing queries, a few stripes at a time.

use std::fs::DirBuilder;
use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use rayon::prelude::*;

use super::encoder::{Encoder, Left, Scratch, Secrets, Stripe};
use super::request::Prepared;
use crate::cli::console::Console;
use crate::cli::fs::{self, Access, Output};
use crate::progress::Progress;
use crate::wire::{FrameWriter, Head, Header, QueryHeader};

/// A batch has about this many elements for each thread, and at most `MOST_STRIPES` stripes.
const BATCH_ELEMENTS: usize = 1 << 15;
const MOST_STRIPES: usize = 256;

impl Prepared {
    /// The head of a server's query; servers count from 1.
    pub fn head(&self, server: usize) -> Result<Head> {
        let ticket = &self.ticket;
        let header = QueryHeader {
            id: ticket.id,
            token: ticket.tokens[server - 1],
            server,
            point: ticket.code.points[server - 1],
            servers: ticket.code.servers(),
            library: ticket.library,
            left_library: ticket.left_library,
            masks: self.source,
            spec: ticket.spec.clone(),
        };
        Ok(Head::new(self.code.kernel.field, Header::Query(header), 0)?)
    }

    /// Writes each of these servers its query, side by side, keeping `threads` threads busy.
    /// `progress` hears of the elements written.
    pub fn send<W: Write + Send>(
        &self,
        outputs: Vec<(usize, W)>,
        threads: usize,
        progress: &dyn Fn(usize),
    ) -> Result<()> {
        let left = match (&self.matrix, self.ticket.left_pick) {
            (Some(matrix), _) => Left::Matrix(matrix.view()),
            (None, pick) => Left::Pick(pick.expect("a left factor") - 1),
        };
        let secret = Secrets { left, pick: self.ticket.pick - 1 };
        let encoder = Encoder::new(self.code.kernel, &self.ticket.spec, secret, &self.masks);
        let begin = |(server, out): (usize, W)| {
            Ok((
                encoder.powers(self.code.points[server - 1]),
                FrameWriter::begin(out, &self.head(server)?)?,
            ))
        };
        let mut writers: Vec<_> = outputs.into_iter().map(begin).collect::<Result<_>>()?;
        let mut scratch: Vec<Scratch> = (0..MOST_STRIPES).map(|_| Scratch::default()).collect();
        let mut stripes = encoder.stripes().peekable();
        while stripes.peek().is_some() {
            let (mut batch, mut len): (Vec<Stripe>, usize) = (Vec::new(), 0);
            while let Some(stripe) =
                stripes.next_if(|_| len < threads * BATCH_ELEMENTS && batch.len() < MOST_STRIPES)
            {
                len += stripe.len();
                batch.push(stripe);
            }
            let pairs =
                batch.par_iter().zip(&mut scratch).with_min_len(batch.len().div_ceil(threads));
            let coefficients: Vec<_> =
                pairs.map(|(stripe, scratch)| encoder.coefficients(stripe, scratch)).collect();
            let write = |values: &mut Vec<u64>, (powers, writer): &mut (_, FrameWriter<W>)| {
                values.clear();
                coefficients.iter().for_each(|stripe| encoder.evaluate(stripe, powers, values));
                writer.write(values)
            };
            match &mut writers[..] {
                // A lone reader may be slow or stuck, and must not hold a thread of the pool.
                [only] => write(&mut Vec::with_capacity(len), only)?,
                all => all.par_iter_mut().try_for_each_init(|| Vec::with_capacity(len), write)?,
            }
            progress(len * writers.len());
        }
        writers.into_iter().try_for_each(|(_, writer)| Ok(writer.finish(&[]).map(drop)?))
    }

    /// Writes the ticket, and the queries into a folder or, for `-`, to standard output. The
    /// ticket is in place before any query is.
    pub fn save(
        &self,
        ticket_path: &Path,
        folder: &Path,
        inputs: &[PathBuf],
        watcher: &Console,
    ) -> Result<()> {
        let (servers, threads) = (self.code.points.len(), rayon::current_num_threads());
        let progress = |elements: usize| watcher.advance(elements);
        let path = |server: usize| folder.join(format!("server-{server}.query"));
        let paths: Vec<PathBuf> = (1..=servers).map(path).collect();
        if !fs::is_standard(folder) {
            let made = DirBuilder::new().recursive(true).mode(0o700).create(folder);
            made.map_err(|error| fs::explain("write", folder, error))?;
        }
        fs::refuse_overwrite(ticket_path, inputs.iter().chain(&paths))?;
        let mut ticket = Output::create(ticket_path, Access::Secret)?;
        ticket.write_all(&self.ticket.to_frame()?)?;
        watcher.stage("sharing", servers * self.ticket.spec.query_len());

        if fs::is_standard(folder) {
            let mut out = Output::create(folder, Access::Secret)?;
            ticket.commit()?;
            return (1..=servers)
                .try_for_each(|server| self.send(vec![(server, &mut out)], threads, &progress));
        }
        let outputs = paths.iter().map(|path| Output::one_of(servers, path, Access::Secret));
        let mut outputs: Vec<Output> = outputs.collect::<Result<_, _>>()?;
        let mut ticket = Some(ticket);
        // A FIFO's reader sees its query at once; a file is seen only when it is committed.
        if outputs.iter().any(|output| matches!(output, Output::Direct(..))) {
            ticket.take().map_or(Ok(()), Output::commit)?;
        }
        self.send((1..).zip(&mut outputs).collect(), threads, &progress)?;
        ticket.into_iter().chain(outputs).try_for_each(Output::commit)?;
        // An earlier query for more servers would otherwise leave some of its shares behind.
        let mut stale = (servers + 1..).map(path).take_while(|path| path.is_file());
        Ok(stale.try_for_each(|path| {
            std::fs::remove_file(&path).map_err(|error| fs::explain("remove", &path, error))
        })?)
    }
}
