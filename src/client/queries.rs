//! The queries of one request, written a few stripes at a time.

use std::io::Write;
use std::sync::Arc;

use crate::parallel;

use super::{
    Encoder, Guarantee, Left, Masks, ResponseSet, Scratch, Secrets, Stripe, Ticket, TicketRef,
};
use crate::field::{Matrix, View};
use crate::kernel::Kernel;
use crate::library::LibraryError;
use crate::wire::{FrameWriter, Head, Header, Id, MaskSource, Query, QueryHeader};
use crate::{Progress, Result};

/// A batch has about this many elements for each thread, and at most `MOST_STRIPES` stripes.
const BATCH_ELEMENTS: usize = 1 << 15;
const MOST_STRIPES: usize = 256;

/// The queries for all the servers, and the ticket that decodes their responses.
///
/// A query's elements are made as it is written, so a large one is never whole in memory. Send
/// each server its own and no other.
pub struct Queries {
    pub(super) ticket: Arc<Ticket>,
    pub(super) guarantee: Guarantee,
    /// What is shared of the client's own matrix: for each left factor, and if it differs between
    /// them, for each round.
    pub(crate) matrices: Vec<Matrix>,
    /// For each frame.
    pub(super) masks: Vec<Masks>,
    pub(super) source: MaskSource,
}

impl Queries {
    /// `own` has the client's matrix in the field, for each left factor.
    pub(super) fn new(
        ticket: Ticket,
        guarantee: Guarantee,
        own: Vec<Matrix>,
        masks: Vec<Masks>,
        source: MaskSource,
    ) -> Result<Self> {
        let Ticket { spec, code, anchors, .. } = &ticket;
        let matrices = match spec.scheme.strategy.rules().mixing_weights(
            spec.scheme.setting,
            code.field(),
            anchors,
        ) {
            Some(rounds) => {
                let pairs = own
                    .iter()
                    .flat_map(|matrix| rounds.iter().map(move |weights| (matrix, weights)));
                pairs
                    .map(|(matrix, weights)| {
                        mixed(code.kernel, matrix.view(), weights, spec.share_shape())
                    })
                    .collect::<Result<_>>()?
            }
            None => own,
        };
        let queries = Self { ticket: Arc::new(ticket), guarantee, matrices, masks, source };
        // Whatever the format cannot hold is refused now, before anything is sent.
        queries.head(queries.ticket.id(), 1).map(|_| queries)
    }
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

    /// Every query in memory: one for each server, in their order.
    pub fn to_vec(&self) -> Result<Vec<Query>> {
        let mut queries = vec![Vec::new(); self.ticket.servers()];
        self.write((1..).zip(&mut queries), &())?;
        queries.into_iter().map(Query::in_place).collect()
    }

    /// The elements that each server is sent.
    pub(crate) fn elements(&self) -> usize {
        self.masks.len() * self.ticket.spec.query_len()
    }

    pub(super) fn head(&self, id: Id, server: usize) -> Result<Head> {
        let (ticket, servers) = (&self.ticket, self.ticket.servers());
        let place = ticket.tokens.iter().zip(&ticket.code.points).nth(server.wrapping_sub(1));
        let (&token, &point) = place.ok_or(LibraryError::NoSuchServer { server, servers })?;
        let Ticket { library, left_library, .. } = **ticket;
        let (masks, spec, anchors) = (self.source, ticket.spec.clone(), ticket.anchors.clone());
        let header = QueryHeader {
            id,
            token,
            server,
            point,
            servers,
            library,
            left_library,
            masks,
            spec,
            anchors,
        };
        Ok(Head::new(ticket.code.field(), Header::Query(header), 0)?)
    }

    /// Writes each of these servers, numbered from 1, all that it is to be sent. The outputs grow
    /// side by side.
    pub fn write<W, I>(&self, outputs: I, progress: &dyn Progress) -> Result<()>
    where
        W: Write + Send,
        I: IntoIterator<Item = (usize, W)>,
    {
        let mut outputs = Vec::from_iter(outputs);
        let as_dyn =
            outputs.iter_mut().map(|(server, out)| (*server, out as &mut (dyn Write + Send)));
        let mut outputs = Vec::from_iter(as_dyn);
        (0..self.masks.len()).try_for_each(|query| self.write_one(query, &mut outputs, progress))
    }

    /// Writes each server's frame with this index.
    fn write_one<W: Write + Send>(
        &self,
        query: usize,
        outputs: &mut [(usize, W)],
        progress: &dyn Progress,
    ) -> Result<()> {
        // A caller outside the pool has a thread for each output, and so needs no help.
        let alone = outputs.len() == 1 && rayon::current_thread_index().is_none();
        let threads = if alone { 1 } else { rayon::current_num_threads() };
        let (ticket, selected) = (&self.ticket, self.ticket.selected());
        let left =
            ticket.left_pick.map_or(Left::Matrices(&self.matrices), |pick| Left::Pick(pick - 1));
        let id = ticket.framing.ids()[query];
        let secret =
            Secrets { left, selections: &selected[query * ticket.spec.slots.selections..] };
        let encoder = Encoder::new(ticket.code.kernel, &ticket.spec, secret, &self.masks[query]);
        let mut writers = Vec::new();
        for (server, out) in outputs {
            let writer = FrameWriter::begin(out, &self.head(id, *server)?)?;
            writers
                .push((encoder.powers(ticket.code.points[*server - 1], &ticket.anchors), writer));
        }
        let mut scratch: Vec<Scratch> = (0..MOST_STRIPES).map(|_| Scratch::default()).collect();
        let mut stripes = encoder.stripes().peekable();
        while stripes.peek().is_some() {
            let (mut batch, mut len): (Vec<Stripe>, usize) = (Vec::new(), 0);
            while let Some(stripe) =
                stripes.next_if(|_| len < threads * BATCH_ELEMENTS && batch.len() < MOST_STRIPES)
            {
                len += stripe.range.len();
                batch.push(stripe);
            }
            let size = batch.len().div_ceil(threads);
            let coefficients = parallel::map(
                batch.chunks(size).zip(scratch.chunks_mut(size)),
                |(stripes, scratch)| {
                    Vec::from_iter(
                        stripes
                            .iter()
                            .zip(scratch)
                            .map(|(it, room)| encoder.coefficients(it, room)),
                    )
                },
            );
            let write = |values: &mut Vec<u64>, (powers, writer): &mut (_, FrameWriter<&mut W>)| {
                values.clear();
                values.reserve(len);
                coefficients.iter().flatten().for_each(|it| encoder.evaluate(it, powers, values));
                writer.write(values)
            };
            // A lone output is written on this thread: its reader may be stuck, and must not hold
            // a thread of the pool.
            parallel::try_with_scratch(writers.iter_mut(), write)?;
            progress.advance(len * writers.len());
        }
        writers.into_iter().try_for_each(|(_, writer)| Ok(writer.finish(&[]).map(drop)?))
    }
}

/// The sum of a matrix's bands of columns under these weights. Each band has this shape.
fn mixed(kernel: Kernel, matrix: View, weights: &[u64], shape: (usize, usize)) -> Result<Matrix> {
    let mut sum = Matrix::zeros(shape.0, shape.1)?;
    parallel::each(sum.data.chunks_mut(BATCH_ELEMENTS / 8).enumerate(), |(index, out)| {
        let (start, mut scratch) = (index * BATCH_ELEMENTS / 8, vec![Vec::new(); weights.len()]);
        let bands = scratch.iter_mut().enumerate();
        let bands = bands.map(|(band, room)| {
            matrix.block((0, band), shape).flat(shape.1, start..start + out.len(), room)
        });
        kernel.combine_add(weights, &Vec::from_iter(bands), out);
    });
    Ok(sum)
}
