//! What the client keeps between `query` and `decode`.

use serde::{Deserialize, Serialize};

use crate::field::Field;
use crate::library::Labels;
use crate::quantize::Dequantizer;
use crate::reed_solomon::Code;
use crate::strategy::QuerySpec;
use crate::wire::{
    FormatError, Frame, Head, Header, Id, ResponseHeader, check_form, codec, malformed, require,
    write_frame,
};

/// Secret: it names the picks, and its scales tell the size of each row of the matrix.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ticket {
    pub id: Id,
    pub prime: u64,
    pub library: Id,
    pub left_library: Option<Id>,
    /// The numbers of the picked matrices, from 1.
    pub pick: usize,
    pub left_pick: Option<usize>,
    pub form: QuerySpec,
    /// E: a product is accepted only when this many responses beyond the threshold agree on it.
    pub liars: usize,
    pub points: Vec<u64>,
    pub tokens: Vec<Id>,
    pub readout: Dequantizer,
    /// The labels of the product.
    pub labels: Labels,
}

impl Ticket {
    pub fn from_frame(body: &Frame) -> Result<Self, FormatError> {
        let ticket: Self = codec::decode(body.annex()?)?;
        ticket.check()?;
        require(
            ticket.prime == body.head.field.prime(),
            "the ticket and its frame differ in their prime",
        )?;
        Ok(ticket)
    }

    pub fn to_frame(&self) -> Result<Vec<u8>, FormatError> {
        self.check()?;
        let (annex, mut frame) = (codec::encode(self), Vec::new());
        write_frame(
            &mut frame,
            &Head::new(self.code()?.kernel.field, Header::Ticket, annex.len())?,
            &[],
            &annex,
        )?;
        Ok(frame)
    }

    fn check(&self) -> Result<(), FormatError> {
        let (servers, readout, shape) = (self.points.len(), &self.readout, self.form.shape);
        self.code()?;
        check_form(&self.form, servers)?;
        require(
            self.tokens.len() == servers && self.liars < servers,
            "the tokens or liars do not match N",
        )?;
        let fits = |len: usize, padded: usize| len.saturating_mul(readout.limbs.count) <= padded;
        let sound =
            readout.is_valid() && fits(readout.rows, shape.rows) && fits(readout.cols, shape.cols);
        require(sound, "the product's shape or scales do not match the query")?;
        self.labels.check(readout.rows, readout.cols)
    }

    pub fn code(&self) -> Result<Code, FormatError> {
        let field = Field::new(self.prime).map_err(malformed)?;
        Code::new(field, self.points.clone(), self.form.scheme.setting.k).map_err(malformed)
    }

    /// How many responses must agree: P + E.
    pub fn quorum(&self) -> usize {
        self.form.scheme.threshold() + self.liars
    }

    /// The header that a server's response must have; servers count from 1.
    pub fn response_header(&self, server: usize) -> Option<ResponseHeader> {
        let (token, (rows, cols)) =
            (*self.tokens.get(server.checked_sub(1)?)?, self.form.response_shape());
        Some(ResponseHeader { id: self.id, token, server, rows, cols })
    }
}
