//! Picking one query's responses out of an input that may hold anything.

use super::{ResponseError, Ticket, authenticate, next_response};
use crate::wire::{FormatError, FrameReader, Head, Response};
use crate::{Error, ErrorKind, Result};

/// What one input may cost in bytes passed over, besides two responses for each server. Looking
/// at a frame costs `FRAME_COST` more, so that a flood of tiny ones ends too.
const SPARE_BYTES: usize = 1 << 30;
const FRAME_COST: usize = 1 << 10;
/// After this many bad bodies, a server's heads in that input are not followed: each is a few
/// bytes, and would have a whole response read again.
const MOST_BAD_BODIES: u8 = 3;

/// An input in which something has arrived: a file or a pipe with any number of responses.
///
/// It needs no ticket until then. So a program that writes the ticket may be at the start of the
/// pipe that this reads.
pub struct Incoming<'r> {
    reader: FrameReader<'r>,
    first: Result<Head>,
}

impl<'r> Incoming<'r> {
    /// Waits for the start of an input. An empty one is refused.
    pub fn wait(mut reader: FrameReader<'r>) -> Result<Self> {
        let first = next_response(&mut reader).transpose().ok_or(FormatError::Empty)?;
        Ok(Self { reader, first })
    }

    /// Each frame of a response to this ticket's query, checked, and an error for whatever else
    /// the input holds. It goes on past such things, but gives up an input that floods.
    pub fn responses(self, ticket: &Ticket) -> impl Iterator<Item = Result<Response>> {
        let frames = ticket.servers() * ticket.frames();
        let due_bytes = ticket.spec.response_len().saturating_mul(8 * frames);
        Arrivals {
            reader: self.reader,
            ticket,
            next: Next::Take(Box::new(self.first)),
            bad_bodies: vec![0; ticket.servers()],
            budget: SPARE_BYTES.saturating_add(due_bytes.saturating_mul(2)),
        }
    }
}

/// What is to be done for the next arrival.
enum Next {
    /// Its head has been read already.
    Take(Box<Result<Head>>),
    /// It starts where the reader is.
    Read,
    /// The last one was unusable, so its start must be searched for.
    Search,
    End,
}

struct Arrivals<'r, 't> {
    reader: FrameReader<'r>,
    ticket: &'t Ticket,
    next: Next,
    /// For each server.
    bad_bodies: Vec<u8>,
    /// The bytes that may still be spent on this input.
    budget: usize,
}

impl Arrivals<'_, '_> {
    fn next_head(&mut self) -> Option<Result<Head>> {
        let has_more = match std::mem::replace(&mut self.next, Next::End) {
            Next::Take(head) => return Some(*head),
            Next::End => return None,
            Next::Read => true,
            Next::Search => self.reader.find_frame(&mut self.budget).unwrap_or(false),
        };
        if self.budget == 0 {
            return Some(Err(ResponseError::Floods.into()));
        }
        if has_more { next_response(&mut self.reader).transpose() } else { None }
    }

    /// Reads the rest of a frame, if its head is authentic.
    fn read_response(&mut self, head: Head) -> Result<Response> {
        let server = authenticate(self.ticket, &head)?.server;
        if self.bad_bodies[server - 1] == MOST_BAD_BODIES {
            return Err(ResponseError::KeepsFailing { server }.into());
        }
        self.read_body(head).map_err(|error| {
            self.bad_bodies[server - 1] += 1;
            error.about(&format!("server {server}'s response"))
        })
    }

    fn read_body(&mut self, head: Head) -> Result<Response> {
        let frame = self.reader.body(head)?;
        if let Err(error) = frame.check() {
            // It may have been cut short, and the next frame may start within it.
            self.reader.put_back(frame);
            return Err(error.into());
        }
        self.budget = self.budget.saturating_sub(frame.head.body_len());
        Ok(Response(vec![frame]))
    }
}

impl Iterator for Arrivals<'_, '_> {
    type Item = Result<Response>;

    fn next(&mut self) -> Option<Self::Item> {
        let head = self.next_head()?;
        let is_unreadable = |error: &Error| matches!(error.kind(), ErrorKind::Io(_));
        let is_last = self.budget == 0 || head.as_ref().is_err_and(is_unreadable);

        let arrival = head.map_err(Error::unnamed).and_then(|head| self.read_response(head));
        self.budget = self.budget.saturating_sub(FRAME_COST);
        self.next = match arrival {
            _ if is_last => Next::End,
            Ok(_) => Next::Read,
            Err(_) => Next::Search,
        };
        Some(arrival)
    }
}
