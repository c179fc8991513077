//! Whether the responses give a product, who lied, and how far the product can be trusted.

use std::collections::BTreeMap;

use super::{Decoder, ResponseSet, Ticket};
use crate::display::{self, counted};
use crate::quantize::Decoded;
use crate::reed_solomon::Evaluations;
use crate::wire::Frame;
use crate::{Progress, Result};

/// Why responses give no product.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum VerdictError {
    #[error("{}, but {needed} are needed", counted(*usable, "usable response"))]
    TooFew { usable: usize, needed: usize },
    #[error("{} sent different responses", display::servers(servers))]
    Equivocation { servers: Vec<usize> },
    #[error("the {responses} responses disagree, so some server lied")]
    Detected { responses: usize },
    #[error("the {responses} responses disagree, and {}", match *correctable {
        0 => "are too few to tell who lied".to_owned(),
        liars => format!("they can correct only {}", counted(liars, "liar")),
    })]
    Uncorrectable { responses: usize, correctable: usize },
    #[error(
        "only {agreeing} of the {responses} responses agree, and a query that survives {} needs {needed}",
        counted(*liars, "liar")
    )]
    TooFewAgree { agreeing: usize, responses: usize, liars: usize, needed: usize },
}

impl VerdictError {
    /// Whether the responses disagree, as opposed to being too few.
    pub fn is_contradiction(&self) -> bool {
        !matches!(self, Self::TooFew { .. })
    }
}

/// Responses that agree on a product.
pub struct Verdict<'t> {
    ticket: &'t Ticket,
    /// By server.
    agreeing: BTreeMap<usize, Frame>,
    liars: Vec<usize>,
}

fn evaluations<'a>(ticket: &Ticket, responses: &'a BTreeMap<usize, Frame>) -> Vec<Evaluations<'a>> {
    let all = responses.iter().map(|(server, it)| (ticket.code.points[server - 1], it.elements()));
    all.map(|(point, values)| Evaluations { point, values }).collect()
}

impl<'t> ResponseSet<'t> {
    /// Judges the responses so far, which form a Reed–Solomon codeword (the paper's Remark 2).
    ///
    /// They are checked whole, padding included, so that the outcome tells a liar nothing about
    /// which part of its response mattered.
    pub fn verdict(&self) -> Result<Verdict<'t>, VerdictError> {
        let (ticket, responses) = (self.ticket, self.by_server.len());
        let (threshold, needed) = (ticket.threshold(), ticket.quorum());
        let mut liars = self.known_liars(None);
        if self.detect_only && !liars.is_empty() {
            return Err(VerdictError::Equivocation { servers: liars });
        } else if responses < needed {
            return Err(VerdictError::TooFew { usable: responses, needed });
        }
        let correctable = if self.detect_only { 0 } else { (responses - threshold) / 2 };
        let wrong =
            ticket.codeword().find_wrong(&evaluations(ticket, &self.by_server), correctable);
        let wrong = wrong.ok_or(match self.detect_only {
            true => VerdictError::Detected { responses },
            false => VerdictError::Uncorrectable { responses, correctable },
        })?;
        let servers: Vec<usize> = self.by_server.keys().copied().collect();
        liars.extend(wrong.iter().map(|&index| servers[index]));
        liars.sort_unstable();
        let mut agreeing = self.by_server.clone();
        agreeing.retain(|server, _| !liars.contains(server));
        if agreeing.len() < needed {
            let (agreeing, liars) = (agreeing.len(), ticket.liars);
            return Err(VerdictError::TooFewAgree { agreeing, responses, liars, needed });
        }
        Ok(Verdict { ticket, agreeing, liars })
    }
}

impl Verdict<'_> {
    /// The numbers, from 1 and sorted, of the servers whose responses give the product.
    pub fn used(&self) -> Vec<usize> {
        self.agreeing.keys().copied().collect()
    }

    /// The numbers, from 1 and sorted, of the servers whose responses were wrong.
    pub fn liars(&self) -> &[usize] {
        &self.liars
    }

    /// The product is right unless more than this many servers lied. At 0, nothing was checked.
    pub fn proof_against(&self) -> usize {
        self.agreeing.len() - self.ticket.threshold()
    }

    /// The product, with the left factor's row labels and the picked matrix's column labels.
    pub fn product(&self) -> Result<Decoded> {
        self.product_with(&())
    }

    pub(crate) fn product_with(&self, progress: &dyn Progress) -> Result<Decoded> {
        let (Ticket { code, dequantizer, labels, .. }, decoder) = (self.ticket, self.decoder());
        progress.stage("decoding", dequantizer.rows * dequantizer.limbs.count);
        let numbers = dequantizer.read(code.field(), |row, out| {
            decoder.row(row, out);
            progress.advance(1);
        })?;
        let (shape, error_bound) =
            ((dequantizer.rows, dequantizer.cols), dequantizer.error_bound());
        Ok(Decoded { numbers, shape, labels: labels.clone(), error_bound })
    }

    pub(crate) fn decoder(&self) -> Decoder<'_> {
        Decoder::new(self.ticket, evaluations(self.ticket, &self.agreeing))
    }
}
