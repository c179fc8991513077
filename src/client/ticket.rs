//! What the client keeps between `query` and `decode`.

use std::io::{Read, Write};

use super::HiddenCheck;
use crate::Result;
use crate::quantize::{Dequantizer, Labels};
use crate::reed_solomon::{Code, Codeword};
use crate::strategy::QuerySpec;
use crate::wire::convert::with_fields;
use crate::wire::json::JsonOnly;
use crate::wire::{
    Convert, FormatError, Frame, FrameKind, FrameReader, Head, Header, Hex, Id, Message,
    ResponseHeader, UNNAMED, check_code, check_labels, check_spec, require, v2, versions,
    write_frame,
};

/// What the client keeps to decode the responses to one query.
///
/// It is secret: it names the picks, and its scales tell the size of each row of the matrix.
#[derive(Clone)]
pub struct Ticket {
    pub(crate) id: Id,
    pub(crate) code: Code,
    pub(crate) library: Id,
    pub(crate) left_library: Option<Id>,
    /// The numbers of the picked matrices, from 1.
    pub(crate) pick: usize,
    pub(crate) left_pick: Option<usize>,
    pub(crate) spec: QuerySpec,
    /// E: a product is accepted only when it is proof against this many liars.
    pub(crate) liars: usize,
    pub(crate) tokens: Vec<Id>,
    pub(crate) dequantizer: Dequantizer,
    /// The labels of the product.
    pub(crate) labels: Labels,
    pub(crate) check: Option<HiddenCheck>,
}

impl Message for Ticket {
    fn read_from(input: impl Read) -> Result<Self> {
        Self::from_frame(&FrameReader::new(UNNAMED, input).expect(FrameKind::Ticket)?)
    }

    fn write_to(&self, out: impl Write) -> Result<()> {
        let ticket = self.to_wire();
        let (version, annex) = (ticket.version(), ticket.encode());
        let head = Head::new(self.code.field(), Header::Ticket, annex.len())?.at_least(version);
        Ok(write_frame(out, &head, &[], &annex)?)
    }
}

impl Ticket {
    /// The number of servers that were asked: N.
    pub fn servers(&self) -> usize {
        self.code.servers()
    }

    /// How many responses determine the product. Each one more guards against one more liar.
    pub fn threshold(&self) -> usize {
        self.spec.scheme.threshold()
    }

    pub(crate) fn from_frame(frame: &Frame) -> Result<Self> {
        let read = || {
            let ticket =
                Self::from_wire(versions::Ticket::decode(frame.head.version, frame.annex()?)?)?;
            let same_prime = ticket.code.field() == frame.head.field;
            require(same_prime, "the ticket and its frame differ in their prime").map(|()| ticket)
        };
        read().map_err(|error| frame.error(error))
    }

    pub(crate) fn to_wire(&self) -> versions::Ticket {
        let (from, field) = (self.clone(), self.code.field());
        let check =
            |HiddenCheck { secrets, queries, awaited }| v2::Check { secrets, queries, awaited };
        let ticket = with_fields!(v2::Ticket:
            from.{id, library, left_library, left_pick, liars, tokens, labels},
            primes: field.primes(), modulus: JsonOnly, element_bytes: field.width(),
            picks: vec![from.pick], points: from.code.points, form: from.spec.convert(),
            readouts: vec![from.dequantizer.convert()], check: from.check.map(check));
        versions::Ticket::lowest(ticket, &self.spec)
    }

    pub(crate) fn from_wire(ticket: versions::Ticket) -> Result<Self, FormatError> {
        let mut ticket = ticket.latest();
        require(ticket.picks.len() == 1 && ticket.readouts.len() == 1, "there must be one pick")?;
        let field = v2::Arithmetic { primes: ticket.primes, element_bytes: ticket.element_bytes };
        let v2::Setting { k, column_bands, .. } = ticket.form.scheme.setting;
        let read = with_fields!(Self:
            ticket.{id, library, left_library, left_pick, liars, tokens, labels},
            code: check_code(field, ticket.points, [k, column_bands])?, pick: ticket.picks[0],
            spec: ticket.form.convert(), dequantizer: ticket.readouts.remove(0).convert(),
            check: ticket.check.map(|it| with_fields!(HiddenCheck: it.{secrets, queries, awaited})));
        read.validate().map(|()| read)
    }

    fn validate(&self) -> Result<(), FormatError> {
        let (servers, Dequantizer { rows, cols, limbs, .. }) = (self.servers(), &self.dequantizer);
        check_spec(&self.spec, servers)?;
        let counted = self.tokens.len() == servers && self.liars < servers;
        require(counted, "the tokens or liars do not match N")?;
        let fits = |len: usize, padded: usize| len.saturating_mul(limbs.count) <= padded;
        let sized = fits(*rows, self.spec.shape.rows) && fits(*cols, self.spec.shape.cols);
        let sound = self.dequantizer.is_valid() && sized;
        require(sound, "the product's shape or scales do not match the query")?;
        self.check.iter().try_for_each(|check| check.validate(self))?;
        check_labels(&self.labels, *rows, *cols)
    }

    /// The code that honest responses are a codeword of.
    pub(crate) fn codeword(&self) -> Codeword {
        let (dimension, lift) = (self.threshold(), self.spec.scheme.lift());
        Codeword { kernel: self.code.kernel, dimension, lift }
    }

    /// The ids of the queries that each server gets: the product's, and then any for the check.
    pub(crate) fn ids(&self) -> impl Iterator<Item = Id> {
        std::iter::once(self.id).chain(self.check.iter().flat_map(|it| it.queries.iter().copied()))
    }

    /// The liars that the hidden check catches, or 0 without one.
    pub(crate) fn check_level(&self) -> usize {
        self.check.as_ref().map_or(0, |_| self.spec.scheme.check_level())
    }

    /// The fewest responses that can give a product: P + E, or P where the check catches E liars.
    pub(crate) fn quorum(&self) -> usize {
        self.threshold() + if self.liars <= self.check_level() { 0 } else { self.liars }
    }

    /// How many agreeing responses are waited for, as long as more may come.
    pub(crate) fn awaited(&self) -> usize {
        self.check.as_ref().map_or(self.quorum(), |check| check.awaited)
    }

    /// The token that a server gets under an insecure seed. Any server could work out the others'
    /// from the seed. Tying them to the id lets the ticket tell that they prove nothing.
    pub(super) fn guessable_token(id: Id, server: usize) -> Id {
        Hex([u128::from_le_bytes(id.0[0]).wrapping_add(server as u128).to_le_bytes()])
    }

    pub(crate) fn has_guessable_tokens(&self) -> bool {
        self.tokens[0] == Self::guessable_token(self.id, 1)
    }

    /// The header that a server's response to the query `id` must have; servers count from 1.
    pub(crate) fn response_header(&self, server: usize, id: Id) -> Option<ResponseHeader> {
        let (token, (rows, cols)) =
            (*self.tokens.get(server.checked_sub(1)?)?, self.spec.response_shape());
        Some(ResponseHeader { id, token, server, rows, cols })
    }
}
