//! The queries of one request, written a few stripes at a time.

use std::io::Write;
use std::iter::Peekable;
use std::sync::Arc;

use super::encoder::{Coefficients, Powers};
use super::{
    Caveat, Encoder, Guarantee, Masks, ResponseSet, Scratch, Secrets, Stripe, Ticket, TicketRef,
};
use crate::field::{Matrix, View};
use crate::kernel::Kernel;
use crate::library::LibraryError;
use crate::strategy::cost::Cost;
use crate::wire::{FrameWriter, Head, Header, MaskSource, Query, QueryHeader};
use crate::{Progress, Result, parallel};

/// A batch has about this many elements for each thread, and at most `MOST_STRIPES` stripes.
const BATCH_ELEMENTS: usize = 1 << 15;
const MOST_STRIPES: usize = 256;

/// The queries for all the servers, and the ticket that decodes their responses.
///
/// A query's elements are made as it is written, so a large one is never whole in memory. Send
/// each server its own and no other.
pub struct Queries {
    pub(super) ticket: Arc<Ticket>,
    /// What is shared of the client's own matrix: for each left factor, and if it differs between
    /// them, for each round.
    pub(crate) matrices: Vec<Matrix>,
    /// For each frame.
    pub(super) masks: Vec<Masks>,
    pub(super) source: MaskSource,
    pub(super) guarantee: Guarantee,
    pub(super) caveats: Vec<Caveat>,
    pub(super) servers_needed: usize,
}

type Output<'a> = &'a mut (dyn Write + Send);

/// A frame that is being written for one server.
struct Recipient<'a> {
    powers: Powers,
    writer: FrameWriter<Output<'a>>,
}

impl Queries {
    /// What the client keeps.
    pub fn ticket(&self) -> &Ticket {
        &self.ticket
    }

    /// An empty set for the responses. It borrows nothing, and nor does its verdict.
    pub fn responses(&self) -> ResponseSet<'static> {
        ResponseSet::new(TicketRef::Shared(self.ticket.clone()))
    }

    /// How many servers together learn nothing. It is 0 unless the masks are fresh.
    pub fn guarantee(&self) -> Guarantee {
        self.guarantee
    }

    /// What a user should be warned of.
    pub fn caveats(&self) -> &[Caveat] {
        &self.caveats
    }

    /// How many servers must be asked to survive the liars and stragglers of the options.
    pub fn servers_needed(&self) -> usize {
        self.servers_needed
    }

    /// The field elements that each server is sent. Writing each is one step of progress.
    pub fn elements(&self) -> usize {
        self.ticket.frames() * self.ticket.spec.query_len()
    }

    /// The bytes that each server is sent.
    pub(crate) fn byte_count(&self) -> usize {
        let head = self.head(0, 1).expect("it was tried when the queries were made");
        self.ticket.frames() * head.frame_len()
    }

    /// The multiply-adds that each server does for it.
    pub(crate) fn work(&self) -> f64 {
        let for_a_frame = Cost::new(&self.ticket.spec, self.ticket.servers()).serve;
        self.ticket.frames() as f64 * for_a_frame as f64
    }

    /// Every query in memory: one for each server, in their order.
    pub fn to_vec(&self) -> Result<Vec<Query>> {
        let mut queries = vec![Vec::new(); self.ticket.servers()];
        self.write((1..).zip(&mut queries), &())?;
        queries.into_iter().map(Query::in_place).collect()
    }

    /// Writes each of these servers, numbered from 1, all that it is to be sent. The outputs grow
    /// side by side.
    pub fn write<W, I>(&self, outputs: I, progress: &dyn Progress) -> Result<()>
    where
        W: Write + Send,
        I: IntoIterator<Item = (usize, W)>,
    {
        let mut outputs: Vec<(usize, W)> = outputs.into_iter().collect();
        for frame in 0..self.ticket.frames() {
            let borrowed = outputs.iter_mut().map(|(server, out)| (*server, out as Output));
            self.write_frames(frame, borrowed.collect(), progress)?;
        }
        Ok(())
    }

    /// Writes each server's frame with this index.
    fn write_frames(
        &self,
        frame: usize,
        outputs: Vec<(usize, Output)>,
        progress: &dyn Progress,
    ) -> Result<()> {
        let ticket = self.ticket();
        let selections = ticket.selected();
        let secrets = Secrets {
            matrices: &self.matrices,
            left_pick: ticket.left_pick,
            selections: &selections[frame * ticket.spec.slots.selections..],
        };
        let encoder = Encoder::new(ticket.code.kernel, &ticket.spec, secrets, &self.masks[frame]);

        let mut recipients = Vec::new();
        for (server, out) in outputs {
            let writer = FrameWriter::begin(out, &self.head(frame, server)?)?;
            let powers = encoder.powers(ticket.code.points[server - 1], &ticket.anchors);
            recipients.push(Recipient { powers, writer });
        }
        write_elements(&encoder, &mut recipients, progress)?;
        for recipient in recipients {
            recipient.writer.finish(&[])?;
        }
        Ok(())
    }

    /// The head of a server's frame with this index.
    pub(super) fn head(&self, frame: usize, server: usize) -> Result<Head> {
        let ticket = self.ticket();
        let servers = ticket.servers();
        if !(1..=servers).contains(&server) {
            return Err(LibraryError::NoSuchServer { server, servers }.into());
        }
        let header = QueryHeader {
            id: ticket.framing.ids()[frame],
            token: ticket.tokens[server - 1],
            server,
            point: ticket.code.points[server - 1],
            servers,
            library: ticket.library,
            left_library: ticket.left_library,
            masks: self.source,
            spec: ticket.spec.clone(),
            anchors: ticket.anchors.clone(),
        };
        Ok(Head::new(ticket.code.field(), Header::Query(header), 0)?)
    }

    /// What is shared of the client's matrices: as a rule they themselves, but in a strategy that
    /// mixes their bands, each one's mix for each round.
    pub(super) fn shared_matrices(ticket: &Ticket, own: Vec<Matrix>) -> Result<Vec<Matrix>> {
        let Ticket { spec, code, anchors, .. } = ticket;
        let rules = spec.scheme.strategy.rules();
        let Some(rounds) = rules.mixing_weights(spec.scheme.setting, code.field(), anchors) else {
            return Ok(own);
        };
        let mut mixes = Vec::new();
        for matrix in &own {
            for weights in &rounds {
                mixes.push(mixed(code.kernel, matrix.view(), weights, spec.share_shape())?);
            }
        }
        Ok(mixes)
    }
}

/// Draws the masks of a batch of stripes once, evaluates them for every recipient, and goes on to
/// the next batch.
fn write_elements(
    encoder: &Encoder,
    recipients: &mut [Recipient],
    progress: &dyn Progress,
) -> Result<()> {
    // A caller outside the pool has a thread for each output, and so needs no help.
    let is_alone = recipients.len() == 1 && rayon::current_thread_index().is_none();
    let threads = if is_alone { 1 } else { parallel::threads() };

    let mut scratch: Vec<Scratch> = (0..MOST_STRIPES).map(|_| Scratch::default()).collect();
    let mut stripes = encoder.stripes().peekable();
    while stripes.peek().is_some() {
        let batch = take_batch(&mut stripes, threads * BATCH_ELEMENTS);
        let len: usize = batch.iter().map(|stripe| stripe.range.len()).sum();

        let per_thread = batch.len().div_ceil(threads);
        let groups = batch.chunks(per_thread).zip(scratch.chunks_mut(per_thread));
        let coefficients: Vec<Vec<Coefficients>> = parallel::map(groups, |(stripes, scratch)| {
            let with_room = stripes.iter().zip(scratch);
            with_room.map(|(stripe, room)| encoder.coefficients(stripe, room)).collect()
        });

        // A lone output is written on this thread: its reader may be stuck, and must not hold a
        // thread of the pool.
        parallel::try_with_scratch(recipients.iter_mut(), |values: &mut Vec<u64>, recipient| {
            values.clear();
            values.reserve(len);
            for of_stripe in coefficients.iter().flatten() {
                encoder.evaluate(of_stripe, &recipient.powers, values);
            }
            recipient.writer.write(values)
        })?;
        progress.advance(len * recipients.len());
    }
    Ok(())
}

/// The next stripes, until they have so many elements.
fn take_batch(
    stripes: &mut Peekable<impl Iterator<Item = Stripe>>,
    elements: usize,
) -> Vec<Stripe> {
    let mut batch = Vec::new();
    let mut len = 0;
    while len < elements && batch.len() < MOST_STRIPES {
        let Some(stripe) = stripes.next() else { break };
        len += stripe.range.len();
        batch.push(stripe);
    }
    batch
}

/// The sum of a matrix's bands of columns under these weights. Each band has this shape.
fn mixed(kernel: Kernel, matrix: View, weights: &[u64], shape: (usize, usize)) -> Result<Matrix> {
    const PIECE: usize = BATCH_ELEMENTS / 8;
    let (rows, cols) = shape;
    let mut sum = Matrix::zeros(rows, cols)?;
    parallel::each(sum.data.chunks_mut(PIECE).enumerate(), |(index, out)| {
        let range = index * PIECE..index * PIECE + out.len();
        let mut scratch = vec![Vec::new(); weights.len()];
        let mut bands = Vec::new();
        for (band, room) in scratch.iter_mut().enumerate() {
            bands.push(matrix.block((0, band), shape).flat(cols, range.clone(), room));
        }
        kernel.combine_add(weights, &bands, out);
    });
    Ok(sum)
}
