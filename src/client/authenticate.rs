//! Telling this query's responses from everything else that arrives.

use super::Ticket;
use crate::wire::{FormatError, Frame, FrameKind, FrameReader, Head, Header};
use crate::{Error, ErrorKind, Result};

/// What one input may cost in bytes passed over, besides two responses for each server. Looking
/// at a frame costs `FRAME_COST` more, so that a flood of tiny ones ends too.
const PATIENCE: usize = 1 << 30;
const FRAME_COST: usize = 1 << 10;
/// After this many bad bodies, a server's heads in that input are not followed: each is a few
/// bytes, and would have a whole response read again.
const MOST_BAD_BODIES: u8 = 3;

/// Why something that arrived is not a usable response.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum ResponseError {
    #[error("it is a {0}, not a response")]
    WrongKind(FrameKind),
    #[error("it answers another query than this ticket's")]
    OtherQuery,
    #[error("it claims to be from server {server}, and lacks that server's token")]
    NoToken { server: usize },
    /// Each of `sent` and `due` is the rows, the columns and the prime.
    #[error(
        "server {server} sent {}×{} values mod {}, where {}×{} mod {} were due",
        sent.0, sent.1, sent.2, due.0, due.1, due.2
    )]
    WrongShape { server: usize, sent: (usize, usize, u64), due: (usize, usize, u64) },
    #[error("server {server} goes on sending bad responses")]
    KeepsFailing { server: usize },
    #[error("it floods, so the rest of it was not read")]
    Floods,
}

/// The next head of a stream, which is refused unless it is a response's.
pub fn next_response(reader: &mut FrameReader) -> Result<Option<Head>> {
    reader.head_if(&|kind| match kind {
        FrameKind::Response => Ok(()),
        other => Err(ResponseError::WrongKind(other).into()),
    })
}

/// The server whose response a head starts, and which of the ticket's queries it answers. Only
/// that server knows its token.
pub fn authenticate(ticket: &Ticket, head: &Head) -> Result<(usize, usize), ResponseError> {
    let Header::Response(header) = &head.header else {
        return Err(ResponseError::WrongKind(head.header.kind()));
    };
    let (server, field) = (header.server, ticket.code.field());
    let query = ticket.ids().position(|id| id == header.id).ok_or(ResponseError::OtherQuery)?;
    match ticket.response_header(server, header.id) {
        Some(due) if due == *header && head.field == field => Ok((server, query)),
        Some(due) if due.token == header.token => Err(ResponseError::WrongShape {
            server,
            sent: (header.rows * header.slot_count.unwrap_or(1), header.cols, head.field.modulus()),
            due: (due.rows * due.slot_count.unwrap_or(1), due.cols, field.modulus()),
        }),
        _ => Err(ResponseError::NoToken { server }),
    }
}

/// A response that has its server's token, and has passed its checksums.
pub struct Authentic {
    pub server: usize,
    pub query: usize,
    pub(super) frame: Frame,
}

impl Authentic {
    pub fn new(ticket: &Ticket, frame: Frame) -> Result<Self> {
        let (server, query) = authenticate(ticket, &frame.head)?;
        frame.check()?;
        Ok(Self { server, query, frame })
    }
}

/// Reads every response in one input, going on past whatever else it holds. `ticket` is called
/// only once something has arrived. Stops early when `emit` returns false.
pub fn read_responses<'t>(
    mut reader: FrameReader,
    ticket: impl Fn() -> Option<&'t Ticket>,
    mut emit: impl FnMut(Result<Authentic>) -> bool,
) {
    let mut next = next_response(&mut reader);
    if matches!(next, Ok(None)) {
        emit(Err(FormatError::Empty.into()));
        return;
    }
    let Some(ticket) = ticket() else { return };
    let mut bad_bodies = vec![0; ticket.servers()];
    let due =
        ticket.spec.response_len().saturating_mul(8 * ticket.servers() * ticket.ids().count());
    let mut patience = PATIENCE.saturating_add(due.saturating_mul(2));
    while let Some(head) = next.transpose() {
        let stuck = head.as_ref().is_err_and(|error| matches!(error.kind(), ErrorKind::Io(_)));
        let arrival = head.map_err(Error::unnamed).and_then(|head| {
            let (server, _) = authenticate(ticket, &head)?;
            let failures = &mut bad_bodies[server - 1];
            if *failures == MOST_BAD_BODIES {
                return Err(ResponseError::KeepsFailing { server }.into());
            }
            let response = read_body(ticket, &mut reader, head).inspect_err(|_| *failures += 1);
            response.map_err(|error| error.about(&format!("server {server}'s response")))
        });
        let len = arrival.as_ref().map_or(0, |response| response.frame.head.body_len());
        patience = patience.saturating_sub(FRAME_COST + len);
        let is_lost = arrival.is_err();
        let mut finds_next = || !is_lost || reader.find_frame(&mut patience).unwrap_or(false);
        if !emit(arrival) || stuck || !finds_next() || patience == 0 {
            break;
        }
        next = next_response(&mut reader);
    }
    if patience == 0 {
        emit(Err(ResponseError::Floods.into()));
    }
}

/// A body that fails is put back, since the next frame may start within it.
fn read_body(ticket: &Ticket, reader: &mut FrameReader, head: Head) -> Result<Authentic> {
    let frame = reader.body(head)?;
    Authentic::new(ticket, frame.clone()).inspect_err(|_| reader.put_back(frame))
}
