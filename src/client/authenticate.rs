//! Telling this query's responses from everything else that arrives.

use super::ticket::Ticket;
use crate::error::ErrorKind;
use crate::wire::{Frame, FrameReader, Head, Header};

/// What one input may cost in bytes passed over, besides two responses for each server. Looking
/// at a frame costs `FRAME_COST` more, so that a flood of tiny ones ends too.
const PATIENCE: usize = 1 << 30;
const FRAME_COST: usize = 1 << 10;
/// After this many bad bodies, a server's heads in that input are not followed: each is a few
/// bytes, and would have a whole response read again.
const MOST_BAD_BODIES: u8 = 3;

/// The server whose response to this query a head starts. Only that server knows its token.
pub fn authenticate(ticket: &Ticket, head: &Head) -> Result<usize, String> {
    let Header::Response(header) = &head.header else {
        return Err(format!("it is a {}, not a response", head.header.kind()));
    };
    let (server, expected) = (header.server, ticket.response_header(header.server));
    match expected {
        _ if header.id != ticket.id => Err("it answers another query than this ticket's".into()),
        Some(expected)
            if expected == *header && head.field.prime() == ticket.code.field().prime() =>
        {
            Ok(server)
        }
        Some(expected) if expected.token == header.token => Err(format!(
            "server {server} sent {}×{} values mod {}, where {}×{} mod {} were due",
            header.rows,
            header.cols,
            head.field.prime(),
            expected.rows,
            expected.cols,
            ticket.code.field().prime()
        )),
        _ => Err(format!("it claims to be from server {server}, and lacks that server's token")),
    }
}

/// A checked response and its server, or why something is not one.
pub type Arrival = Result<(usize, Frame), String>;

/// Reads every response in one input, going on past whatever else it holds. `ticket` is called
/// only once something has arrived. Stops early when `emit` returns false.
pub fn read_responses<'t>(
    mut reader: FrameReader,
    ticket: impl Fn() -> Option<&'t Ticket>,
    emit: impl Fn(Arrival) -> bool,
) {
    let mut next = reader.head();
    if matches!(next, Ok(None)) {
        emit(Err("it is empty".into()));
        return;
    }
    let Some(ticket) = ticket() else { return };
    let mut bad_bodies = vec![0; ticket.code.servers()];
    let mut patience =
        PATIENCE.saturating_add(ticket.spec.response_len().saturating_mul(16 * bad_bodies.len()));
    while let Some(head) = next.transpose() {
        let stuck = head.as_ref().is_err_and(|error| matches!(error.kind(), ErrorKind::Io(_)));
        let arrival = head.map_err(|error| error.kind().to_string()).and_then(|head| {
            let server = authenticate(ticket, &head)?;
            let failures = &mut bad_bodies[server - 1];
            if *failures == MOST_BAD_BODIES {
                return Err(format!("server {server} goes on sending bad responses"));
            }
            let body = checked_body(&mut reader, head).inspect_err(|_| *failures += 1);
            Ok((
                server,
                body.map_err(|error| format!("server {server}'s response: {}", error.kind()))?,
            ))
        });
        let (lost, len) =
            (arrival.is_err(), arrival.as_ref().map_or(0, |(_, body)| body.head.body_len()));
        patience = patience.saturating_sub(FRAME_COST + len);
        if !emit(arrival)
            || stuck
            || (lost && !reader.find_frame(&mut patience).unwrap_or(false))
            || patience == 0
        {
            break;
        }
        next = reader.head();
    }
    if patience == 0 {
        emit(Err("it floods, so the rest of it was not read".into()));
    }
}

/// A body that fails is put back, since the next frame may start within it.
fn checked_body(reader: &mut FrameReader, head: Head) -> crate::error::Result<Frame> {
    let body = reader.body(head)?;
    match body.check() {
        Ok(()) => Ok(body),
        Err(error) => {
            reader.put_back(body);
            Err(error.into())
        }
    }
}
