//! Whether the responses give a product, who lied, and how far the product can be trusted.

use std::collections::BTreeMap;

use super::check::searchable;
use super::subsets::search;
use super::{Answers, Decoder, Finding, HiddenCheck, Readout, ResponseSet, Ticket, TicketRef};
use crate::display::{self, counted};
use crate::field::{CERTAINTY_BITS, Elements};
use crate::quantize::{ArrayError, Decoded};
use crate::reed_solomon::Evaluations;
use crate::wire::Frame;
use crate::{Item, Progress, Result};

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
    #[error("the {responses} responses fail the hidden check, so some server lied")]
    FailedCheck { responses: usize },
    #[error("different products pass the hidden check, so more than {} lied", counted(*level, "server"))]
    Ambiguous { level: usize },
}

impl VerdictError {
    /// Whether the responses disagree, as opposed to being too few.
    pub fn is_contradiction(&self) -> bool {
        !matches!(self, Self::TooFew { .. })
    }
}

/// Responses that agree on a product.
pub struct Verdict<'t> {
    ticket: TicketRef<'t>,
    /// By server, responses that lie on one polynomial.
    basis: BTreeMap<usize, Vec<Frame>>,
    used: Vec<usize>,
    liars: Vec<usize>,
    /// The liars are named rightly, and the product is right, unless more than this many lied.
    /// It owes nothing to the collusion level.
    spare: usize,
    /// Whether the product was found by trying subsets, since the responses could not be corrected.
    was_searched: bool,
}

/// Cuts each server's frames into its answers to the slots.
fn answers<'a>(ticket: &Ticket, responses: &'a BTreeMap<usize, Vec<Frame>>) -> Answers<'a> {
    let (rows, cols) = ticket.spec.response_shape();
    let mut answers = Answers::new();
    for (&server, frames) in responses {
        let slots = frames.iter().flat_map(|frame| frame.elements().chunks(rows * cols));
        answers.insert(server, slots.collect());
    }
    answers
}

impl<'t> ResponseSet<'t> {
    /// Judges the responses so far, as if no more would come.
    ///
    /// They are checked whole, padding included, so that the outcome tells a liar nothing about
    /// which part of its response mattered.
    pub fn verdict(&self) -> Result<Verdict<'t>, VerdictError> {
        let equivocators = self.equivocators();
        if self.detect_only && !equivocators.is_empty() {
            return Err(VerdictError::Equivocation { servers: equivocators });
        }
        let all = self.complete();
        let responses = all.len();
        let needed = self.ticket.quorum();
        if responses < needed {
            return Err(VerdictError::TooFew { usable: responses, needed });
        }

        let mut verdict = self.find_product(all)?;
        let liars = self.ticket.liars;
        if verdict.strength() < liars {
            let agreeing = verdict.used.len();
            return Err(VerdictError::TooFewAgree { agreeing, responses, liars, needed });
        }
        verdict.liars.extend(equivocators);
        verdict.liars.sort_unstable();
        Ok(verdict)
    }

    /// Finds responses that agree, and that pass the hidden check if there is one.
    fn find_product(&self, all: BTreeMap<usize, Vec<Frame>>) -> Result<Verdict<'t>, VerdictError> {
        // The code comes first: it also corrects liars who have read the check's secrets.
        let corrected = self.correct(all.clone());
        let Some(check) = &self.ticket.check else { return corrected };
        match corrected {
            Ok(found) if check.passes(&self.ticket, &found.decoder()) => Ok(found),
            // They all lie on one polynomial, so every subset gives the same wrong product.
            Ok(found) if found.liars.is_empty() => {
                Err(VerdictError::FailedCheck { responses: all.len() })
            }
            Err(error) if self.detect_only => Err(error),
            _ => self.try_subsets(check, all),
        }
    }

    /// Drops the responses that keep the rest from being a Reed–Solomon codeword: the paper's
    /// Remark 2.
    fn correct(&self, mut basis: BTreeMap<usize, Vec<Frame>>) -> Result<Verdict<'t>, VerdictError> {
        let ticket = &self.ticket;
        let responses = basis.len();
        let correctable = if self.detect_only { 0 } else { (responses - ticket.threshold()) / 2 };
        let mut liars = Vec::new();
        for frame in 0..ticket.frames() {
            let servers: Vec<usize> = basis.keys().copied().collect();
            let mut values = Vec::new();
            for (server, frames) in &basis {
                let point = ticket.code.points[server - 1];
                values
                    .push(Evaluations { point, values: Elements::Whole(frames[frame].elements()) });
            }
            let wrong = match ticket.codeword().find_wrong(&values, correctable - liars.len()) {
                Some(wrong) => wrong,
                None if self.detect_only => return Err(VerdictError::Detected { responses }),
                None => return Err(VerdictError::Uncorrectable { responses, correctable }),
            };
            liars.extend(wrong.iter().map(|&index| servers[index]));
            basis.retain(|server, _| !liars.contains(server));
        }
        Ok(Verdict {
            ticket: ticket.clone(),
            used: basis.keys().copied().collect(),
            spare: basis.len() - ticket.threshold(),
            basis,
            liars,
            was_searched: false,
        })
    }

    /// Unless more servers lied than there are spare responses, one subset is all honest. It passes
    /// the check, so no honest server is named, and any other product would be noticed beside it.
    fn try_subsets(
        &self,
        check: &HiddenCheck,
        all: BTreeMap<usize, Vec<Frame>>,
    ) -> Result<Verdict<'t>, VerdictError> {
        let ticket = &self.ticket;
        let failure = VerdictError::FailedCheck { responses: all.len() };
        let count = searchable(all.len(), ticket.threshold());
        let mut basis: BTreeMap<usize, Vec<Frame>> = all.into_iter().take(count).collect();
        let (first, cleared) = match search(ticket, check, &answers(ticket, &basis)) {
            Finding::OneProduct { first, cleared } => (first, cleared),
            Finding::Ambiguous => {
                return Err(VerdictError::Ambiguous { level: ticket.check_level() });
            }
            Finding::NonePasses => return Err(failure),
        };
        let (used, liars) = basis.keys().partition(|server| cleared.contains(server));
        basis.retain(|server, _| first.contains(server));
        let verdict = Verdict {
            ticket: ticket.clone(),
            basis,
            used,
            liars,
            spare: count - ticket.threshold(),
            was_searched: true,
        };
        // The search looked only at projections, so the whole product is checked once more.
        if check.passes(ticket, &verdict.decoder()) { Ok(verdict) } else { Err(failure) }
    }
}

impl Verdict<'_> {
    /// The ticket of the query that it settles.
    pub fn ticket(&self) -> &Ticket {
        &self.ticket
    }

    /// The numbers, from 1 and sorted, of the servers whose responses give the product.
    pub fn used(&self) -> Vec<usize> {
        self.used.clone()
    }

    /// The numbers, from 1 and sorted, of the servers that the evidence singles out as liars.
    /// No honest one is among them, unless more than [`Verdict::liars_proof_against`] lied.
    pub fn liars(&self) -> &[usize] {
        &self.liars
    }

    /// The product is right unless more than this many servers lied, except with the probability
    /// [`Verdict::miss_chance`]. At 0, nothing was checked.
    pub fn proof_against(&self) -> usize {
        if self.ticket.has_guessable_tokens() { 0 } else { self.strength() }
    }

    /// The same for the naming of liars. Lies that cancel leave the product right, and so more
    /// liars than this can put the blame on an honest server.
    pub fn liars_proof_against(&self) -> usize {
        self.spare.min(self.proof_against())
    }

    /// Whether the product passed the hidden check.
    pub fn is_checked(&self) -> bool {
        self.ticket.check.is_some()
    }

    /// At most this is the chance that [`Verdict::proof_against`] fails: 2⁻⁴⁰ where it rests on the
    /// hidden check, and 0 where it rests on spare responses alone.
    pub fn miss_chance(&self) -> f64 {
        if self.was_searched || self.strength() > self.spare {
            2_f64.powi(-CERTAINTY_BITS)
        } else {
            0.0
        }
    }

    /// Whether some server lied although none is named.
    pub fn has_unnamed_liars(&self) -> bool {
        self.was_searched && self.liars.is_empty()
    }

    fn strength(&self) -> usize {
        self.spare.max(self.ticket.check_level())
    }

    /// The product, with the left factor's row labels and the picked matrix's column labels. Those
    /// of several picks are side by side.
    pub fn product(&self) -> Result<Decoded> {
        self.product_with(&())
    }

    /// As [`Verdict::product`], and reports how far it has come.
    pub fn product_with(&self, progress: &dyn Progress) -> Result<Decoded> {
        let Readout::Products(dequantizers, labels) = &self.ticket.readout else {
            return Err(ArrayError::NoProduct.into());
        };
        let rows_of_each = dequantizers[0].rows * dequantizers[0].limbs.count;
        progress.stage("decoding", dequantizers.len() * rows_of_each);
        let mut products = Vec::new();
        for item in self.items_with(progress)? {
            if let Item::Matrix(product) = item {
                products.push(product);
            }
        }
        Decoded::side_by_side(products, labels.clone())
    }

    /// For each pick in turn, the matrix or record that was fetched, or else its product with no labels.
    pub fn items(&self) -> Result<Vec<Item>> {
        self.items_with(&())
    }

    fn items_with(&self, progress: &dyn Progress) -> Result<Vec<Item>> {
        let Ticket { code, picks, readout, .. } = self.ticket();
        let decoder = self.decoder();
        let of_pads = self.ticket.added_by_pads()?;
        let item = |selection: usize| {
            readout.item(code.field(), &decoder, selection, of_pads.get(selection), progress)
        };
        (0..picks.len()).map(item).collect()
    }

    pub(crate) fn decoder(&self) -> Decoder<'_> {
        Decoder::new(&self.ticket, &answers(&self.ticket, &self.basis))
    }
}
