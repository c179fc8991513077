//! What the client keeps between `query` and `decode`.

use crate::quantize::{Dequantizer, Labels};
use crate::reed_solomon::Code;
use crate::strategy::QuerySpec;
use crate::wire::{
    Convert, FormatError, Frame, Head, Header, Id, ResponseHeader, check_code, check_form,
    check_labels, codec, require, v1, write_frame,
};

/// Secret: it names the picks, and its scales tell the size of each row of the matrix.
#[derive(Clone)]
pub struct Ticket {
    pub id: Id,
    pub code: Code,
    pub library: Id,
    pub left_library: Option<Id>,
    /// The numbers of the picked matrices, from 1.
    pub pick: usize,
    pub left_pick: Option<usize>,
    pub spec: QuerySpec,
    /// E: a product is accepted only when this many responses beyond the threshold agree on it.
    pub liars: usize,

    pub tokens: Vec<Id>,
    pub dequantizer: Dequantizer,
    /// The labels of the product.
    pub labels: Labels,
}

impl Ticket {
    pub fn from_frame(body: &Frame) -> Result<Self, FormatError> {
        let ticket = Self::from_wire(codec::decode(body.annex()?)?)?;
        require(
            ticket.code.field() == body.head.field,
            "the ticket and its frame differ in their prime",
        )?;
        Ok(ticket)
    }

    pub fn to_frame(&self) -> crate::error::Result<Vec<u8>> {
        let (annex, mut frame) = (codec::encode(&self.to_wire()), Vec::new());
        write_frame(
            &mut frame,
            &Head::new(self.code.field(), Header::Ticket, annex.len())?,
            &[],
            &annex,
        )?;
        Ok(frame)
    }

    pub fn to_wire(&self) -> v1::Ticket {
        let Self {
            id,
            code,
            library,
            left_library,
            pick,
            left_pick,
            spec,
            liars,
            tokens,
            dequantizer,
            labels,
        } = self.clone();
        v1::Ticket {
            id,
            prime: code.field().prime(),
            library,
            left_library,
            pick,
            left_pick,
            form: spec.convert(),
            liars,
            points: code.points,
            tokens,
            readout: dequantizer.convert(),
            labels: labels.convert(),
        }
    }

    pub fn from_wire(ticket: v1::Ticket) -> Result<Self, FormatError> {
        let read = Self {
            id: ticket.id,
            code: check_code(ticket.prime, ticket.points, ticket.form.scheme.setting.k)?,
            library: ticket.library,
            left_library: ticket.left_library,
            pick: ticket.pick,
            left_pick: ticket.left_pick,
            spec: ticket.form.convert(),
            liars: ticket.liars,
            tokens: ticket.tokens,
            dequantizer: ticket.readout.convert(),
            labels: ticket.labels.convert(),
        };
        read.check().map(|()| read)
    }

    fn check(&self) -> Result<(), FormatError> {
        let (servers, dequantizer, shape) =
            (self.code.servers(), &self.dequantizer, self.spec.shape);
        check_form(&self.spec, servers)?;
        require(
            self.tokens.len() == servers && self.liars < servers,
            "the tokens or liars do not match N",
        )?;
        let fits =
            |len: usize, padded: usize| len.saturating_mul(dequantizer.limbs.count) <= padded;
        let sound = dequantizer.is_valid()
            && fits(dequantizer.rows, shape.rows)
            && fits(dequantizer.cols, shape.cols);
        require(sound, "the product's shape or scales do not match the query")?;
        check_labels(&self.labels, dequantizer.rows, dequantizer.cols)
    }

    /// How many responses must agree: P + E.
    pub fn quorum(&self) -> usize {
        self.spec.scheme.threshold() + self.liars
    }

    /// The header that a server's response must have; servers count from 1.
    pub fn response_header(&self, server: usize) -> Option<ResponseHeader> {
        let (token, (rows, cols)) =
            (*self.tokens.get(server.checked_sub(1)?)?, self.spec.response_shape());
        Some(ResponseHeader { id: self.id, token, server, rows, cols })
    }
}
