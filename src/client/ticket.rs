//! What the client keeps between `query` and `decode`.

use std::io::{Read, Write};

use crate::Result;
use crate::quantize::{Dequantizer, Labels};
use crate::reed_solomon::{Code, Codeword};
use crate::strategy::QuerySpec;
use crate::wire::convert::with_fields;
use crate::wire::{
    Convert, FormatError, Frame, FrameKind, FrameReader, Head, Header, Id, Message, ResponseHeader,
    UNNAMED, check_code, check_labels, check_spec, codec, require, v1, write_frame,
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
    /// E: a product is accepted only when this many responses beyond the threshold agree on it.
    pub(crate) liars: usize,
    pub(crate) tokens: Vec<Id>,
    pub(crate) dequantizer: Dequantizer,
    /// The labels of the product.
    pub(crate) labels: Labels,
}

impl Message for Ticket {
    fn read_from(input: impl Read) -> Result<Self> {
        Self::from_frame(&FrameReader::new(UNNAMED, input).expect(FrameKind::Ticket)?)
    }

    fn write_to(&self, out: impl Write) -> Result<()> {
        let annex = codec::encode(&self.to_wire());
        let head = Head::new(self.code.field(), Header::Ticket, annex.len())?;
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
            let ticket = Self::from_wire(codec::decode(frame.annex()?)?)?;
            let same_prime = ticket.code.field() == frame.head.field;
            require(same_prime, "the ticket and its frame differ in their prime").map(|()| ticket)
        };
        read().map_err(|error| frame.error(error))
    }

    pub(crate) fn to_wire(&self) -> v1::Ticket {
        let from = self.clone();
        with_fields!(v1::Ticket:
            from.{id, library, left_library, pick, left_pick, liars, tokens, labels},
            prime: from.code.field().prime(), points: from.code.points,
            form: from.spec.convert(), readout: from.dequantizer.convert())
    }

    pub(crate) fn from_wire(ticket: v1::Ticket) -> Result<Self, FormatError> {
        let read = with_fields!(Self:
            ticket.{id, library, left_library, pick, left_pick, liars, tokens, labels},
            code: check_code(ticket.prime, ticket.points, ticket.form.scheme.setting.k)?,
            spec: ticket.form.convert(), dequantizer: ticket.readout.convert());
        read.check().map(|()| read)
    }

    fn check(&self) -> Result<(), FormatError> {
        let (servers, Dequantizer { rows, cols, limbs, .. }) = (self.servers(), &self.dequantizer);
        check_spec(&self.spec, servers)?;
        let counted = self.tokens.len() == servers && self.liars < servers;
        require(counted, "the tokens or liars do not match N")?;
        let fits = |len: usize, padded: usize| len.saturating_mul(limbs.count) <= padded;
        let sized = fits(*rows, self.spec.shape.rows) && fits(*cols, self.spec.shape.cols);
        let sound = self.dequantizer.is_valid() && sized;
        require(sound, "the product's shape or scales do not match the query")?;
        check_labels(&self.labels, *rows, *cols)
    }

    /// The code that honest responses are a codeword of.
    pub(crate) fn codeword(&self) -> Codeword {
        let (dimension, lift) = (self.threshold(), self.spec.scheme.lift());
        Codeword { kernel: self.code.kernel, dimension, lift }
    }

    /// How many responses must agree: P + E.
    pub(crate) fn quorum(&self) -> usize {
        self.threshold() + self.liars
    }

    /// The header that a server's response must have; servers count from 1.
    pub(crate) fn response_header(&self, server: usize) -> Option<ResponseHeader> {
        let (token, (rows, cols)) =
            (*self.tokens.get(server.checked_sub(1)?)?, self.spec.response_shape());
        Some(ResponseHeader { id: self.id, token, server, rows, cols })
    }
}
