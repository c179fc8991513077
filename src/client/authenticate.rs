//! Telling this query's responses from everything else that arrives.

use super::Ticket;
use crate::Result;
use crate::wire::{FrameKind, FrameReader, Head, Header};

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
    #[error("it is only slice {number} of {count} of server {server}'s response")]
    Slice { server: usize, number: usize, count: usize },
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

/// Which frame of whose response something is.
#[derive(Clone, Copy)]
pub struct Place {
    pub server: usize,
    pub frame: usize,
}

/// Finds out whose response a head belongs to. Only that server knows its token.
pub fn authenticate(ticket: &Ticket, head: &Head) -> Result<Place, ResponseError> {
    let Header::Response(sent) = &head.header else {
        return Err(ResponseError::WrongKind(head.header.kind()));
    };
    let server = sent.server;
    let frame = ticket.framing.position(sent.id).ok_or(ResponseError::OtherQuery)?;
    let due = ticket.response_header(server, sent.id).filter(|due| due.token == sent.token);
    let due = due.ok_or(ResponseError::NoToken { server })?;

    if let Some([number, count]) = sent.slice {
        return Err(ResponseError::Slice { server, number, count });
    }
    let field = ticket.code.field();
    if due != *sent || head.field != field {
        return Err(ResponseError::WrongShape {
            server,
            sent: (sent.rows * sent.slot_count.unwrap_or(1), sent.cols, head.field.modulus()),
            due: (due.rows * due.slot_count.unwrap_or(1), due.cols, field.modulus()),
        });
    }
    Ok(Place { server, frame })
}
