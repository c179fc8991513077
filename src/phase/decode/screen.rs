//! Telling this query's responses from everything else that arrives.

use crate::artifact::{Body, Flaw, FrameReader, Head, Header, Ticket};

/// The bytes of a stream that may be passed over, besides one response for each server.
const PATIENCE: usize = 1 << 30;
/// Frames that one input may hold, besides four for each server. Sound frames of other queries
/// cost almost nothing to refuse, and count a hundredth.
const MOST_FRAMES: usize = 1000;

/// The server whose response to this query a head starts. Only that server knows its token.
pub fn screen(ticket: &Ticket, head: &Head) -> Result<usize, String> {
    let Header::Response(header) = &head.header else {
        return Err(format!("it is a {}, not a response", head.header.kind()));
    };
    let (server, expected) = (header.server, ticket.response_header(header.server));
    match expected {
        _ if header.id != ticket.id => Err("it answers another query than this ticket's".into()),
        Some(expected) if expected == *header && head.field.prime() == ticket.prime => Ok(server),
        Some(expected) if expected.token == header.token => Err(format!(
            "server {server} sent {}×{} values mod {}, where {}×{} mod {} were due",
            header.rows,
            header.cols,
            head.field.prime(),
            expected.rows,
            expected.cols,
            ticket.prime
        )),
        _ => Err(format!("it claims to be from server {server}, and lacks that server's token")),
    }
}

/// A checked response and its server, or why something is not one.
pub type Arrival = Result<(usize, Body), String>;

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
    let servers = ticket.points.len();
    let mut patience =
        PATIENCE.saturating_add(ticket.form.response_len().saturating_mul(8 * servers));
    let mut allowance = 100 * (MOST_FRAMES + 4 * servers);
    while let Some(head) = next.transpose() {
        let stuck = matches!(head, Err(Flaw::Io(_)));
        let mut cost = 100;
        let arrival = head.map_err(|flaw| flaw.to_string()).and_then(|head| {
            let foreign = matches!(head.header, Header::Response(_));
            let server =
                screen(ticket, &head).inspect_err(|_| cost = if foreign { 1 } else { cost })?;
            let body = reader
                .body(head)
                .map_err(|flaw| format!("server {server}'s response is {flaw}"))?;
            match body.check() {
                Ok(()) => Ok((server, body)),
                Err(flaw) => {
                    reader.put_back(body);
                    Err(format!("server {server}'s response: {flaw}"))
                }
            }
        });
        let lost = arrival.is_err();
        if !emit(arrival) || stuck || (lost && !reader.find_frame(&mut patience).unwrap_or(false)) {
            break;
        }
        allowance = allowance.saturating_sub(cost);
        if allowance == 0 {
            break;
        }
        next = reader.head();
    }
    if allowance == 0 || patience == 0 {
        emit(Err("it floods, so the rest of it was not read".into()));
    }
}
