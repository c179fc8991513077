//! Whether the responses give a product, who lied, and how far the product can be trusted.

use std::collections::BTreeMap;

use super::check::searchable;
use super::subsets::search;
use super::{Answers, Decoder, Finding, HiddenCheck, Readout, ResponseSet, Ticket};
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
    ticket: &'t Ticket,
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

fn answers<'a>(ticket: &Ticket, responses: &'a BTreeMap<usize, Vec<Frame>>) -> Answers<'a> {
    let (rows, cols) = ticket.spec.response_shape();
    let slots = |frames: &'a Vec<Frame>| {
        frames.iter().flat_map(|it| it.elements().chunks(rows * cols)).collect()
    };
    let values = responses.values().map(slots);
    responses.keys().copied().zip(values).collect()
}

impl<'t> ResponseSet<'t> {
    /// Judges the responses so far, as if no more would come.
    ///
    /// They are checked whole, padding included, so that the outcome tells a liar nothing about
    /// which part of its response mattered.
    pub fn verdict(&self) -> Result<Verdict<'t>, VerdictError> {
        let (ticket, all, equivocators) = (self.ticket, self.complete(), self.known_liars(None));
        let (responses, needed) = (all.len(), ticket.quorum());
        if self.detect_only && !equivocators.is_empty() {
            return Err(VerdictError::Equivocation { servers: equivocators });
        } else if responses < needed {
            return Err(VerdictError::TooFew { usable: responses, needed });
        }
        // The code comes first: it also corrects liars who have read the check's secrets.
        let mut verdict = match (self.correct(all.clone()), &ticket.check) {
            (corrected, None) => corrected?,
            (Ok(found), Some(check)) if check.passes(ticket, &found.decoder()) => found,
            (Ok(found), _) if found.liars.is_empty() => {
                Err(VerdictError::FailedCheck { responses })?
            }
            (Err(error), _) if self.detect_only => Err(error)?,
            (_, Some(check)) => self.try_subsets(check, all)?,
        };
        if verdict.strength() < ticket.liars {
            let (agreeing, liars) = (verdict.used.len(), ticket.liars);
            return Err(VerdictError::TooFewAgree { agreeing, responses, liars, needed });
        }
        verdict.liars.extend(equivocators);
        verdict.liars.sort_unstable();
        Ok(verdict)
    }

    /// Drops the responses that keep the rest from being a Reed–Solomon codeword: the paper's
    /// Remark 2.
    fn correct(&self, mut basis: BTreeMap<usize, Vec<Frame>>) -> Result<Verdict<'t>, VerdictError> {
        let (ticket, responses, mut liars) = (self.ticket, basis.len(), Vec::new());
        let correctable = if self.detect_only { 0 } else { (responses - ticket.threshold()) / 2 };
        for query in 0..ticket.ids().count() {
            let servers = Vec::from_iter(basis.keys().copied());
            let values = Vec::from_iter(basis.iter().map(|(server, frames)| Evaluations {
                point: ticket.code.points[server - 1],
                values: Elements::Whole(frames[query].elements()),
            }));
            let wrong = ticket.codeword().find_wrong(&values, correctable - liars.len());
            let wrong = wrong.ok_or(match self.detect_only {
                true => VerdictError::Detected { responses },
                false => VerdictError::Uncorrectable { responses, correctable },
            })?;
            liars.extend(wrong.iter().map(|&index| servers[index]));
            basis.retain(|server, _| !liars.contains(server));
        }
        let (used, spare) = (basis.keys().copied().collect(), basis.len() - ticket.threshold());
        Ok(Verdict { ticket, basis, used, liars, spare, was_searched: false })
    }

    /// Unless more servers lied than there are spare responses, one subset is all honest. It passes
    /// the check, so no honest server is named, and any other product would be noticed beside it.
    fn try_subsets(
        &self,
        check: &HiddenCheck,
        all: BTreeMap<usize, Vec<Frame>>,
    ) -> Result<Verdict<'t>, VerdictError> {
        let (ticket, failure) = (self.ticket, VerdictError::FailedCheck { responses: all.len() });
        let count = searchable(all.len(), ticket.threshold());
        let mut basis = BTreeMap::from_iter(all.into_iter().take(count));
        let (first, cleared) = match search(ticket, check, &answers(ticket, &basis)) {
            Finding::OneProduct { first, cleared } => (first, cleared),
            Finding::Ambiguous => Err(VerdictError::Ambiguous { level: ticket.check_level() })?,
            Finding::NonePasses => Err(failure.clone())?,
        };
        let (used, liars) = basis.keys().partition(|server| cleared.contains(server));
        basis.retain(|server, _| first.contains(server));
        let spare = count - ticket.threshold();
        let verdict = Verdict { ticket, basis, used, liars, spare, was_searched: true };
        if check.passes(ticket, &verdict.decoder()) { Ok(verdict) } else { Err(failure) }
    }
}

impl Verdict<'_> {
    /// The numbers, from 1 and sorted, of the servers whose responses give the product.
    pub fn used(&self) -> Vec<usize> {
        self.used.clone()
    }

    /// The numbers, from 1 and sorted, of the servers that the evidence singles out as liars.
    /// No honest one is among them, unless more than [`Verdict::liars_proof_against`] lied.
    pub fn liars(&self) -> &[usize] {
        &self.liars
    }

    /// The product is right unless more than this many servers lied, but for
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
    pub(crate) fn has_unnamed_liars(&self) -> bool {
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

    pub(crate) fn product_with(&self, progress: &dyn Progress) -> Result<Decoded> {
        let Readout::Products(all, labels) = &self.ticket.readout else {
            return Err(ArrayError::NoProduct.into());
        };
        progress.stage("decoding", all.len() * all[0].rows * all[0].limbs.count);
        let matrix = |item| if let Item::Matrix(matrix) = item { Some(matrix) } else { None };
        Decoded::side_by_side(
            self.items_with(progress)?.into_iter().filter_map(matrix).collect(),
            labels.clone(),
        )
    }

    /// For each pick in turn, the matrix or record that was fetched, or else its product with no labels.
    pub fn items(&self) -> Result<Vec<Item>> {
        self.items_with(&())
    }

    fn items_with(&self, progress: &dyn Progress) -> Result<Vec<Item>> {
        let (Ticket { code, picks, readout, .. }, decoder) = (self.ticket, self.decoder());
        (0..picks.len()).map(|pick| readout.item(code.field(), &decoder, pick, progress)).collect()
    }

    pub(crate) fn decoder(&self) -> Decoder<'_> {
        Decoder::new(self.ticket, &answers(self.ticket, &self.basis))
    }
}
