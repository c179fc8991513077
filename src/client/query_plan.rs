//! A request with all that is public settled, and the steps from there to its queries.

use std::sync::Arc;

use super::{
    Caveat, Guarantee, HiddenCheck, Masking, Options, Pads, Paired, Pairing, Queries, Ticket,
    Workload,
};
use crate::Result;
use crate::field::Seed;
use crate::library::Library;
use crate::quantize::{Array, NumberKind};
use crate::strategy::{Problem, Slots};
use crate::wire::framing::Framing;
use crate::wire::{Id, MaskSource};

/// What the picks are multiplied by.
#[derive(Clone, Copy)]
pub enum LeftFactor<'a> {
    /// The client's own matrix: the paper's PSMM.
    Own(&'a Array<'a>),
    /// Several of its own, of one shape, each for a run of `stride` picks. Pick i of a run must have
    /// an index of i modulo `stride`. It is for a library of integers that takes one share. No
    /// product is refused for its size, so the caller must know that they all fit the field.
    OwnBySubsets { matrices: &'a [Array<'a>], stride: usize },
    /// The matrix with the index `pick` in a left-hand library: the paper's FPMM.
    Stored { library: &'a Library, pick: usize },
    /// Nothing, so that the picks themselves are fetched.
    Nothing,
}

impl<'a> LeftFactor<'a> {
    pub fn problem(self) -> Problem {
        match self {
            Self::Own(_) | Self::OwnBySubsets { .. } => Problem::Own,
            Self::Stored { .. } => Problem::Stored,
            Self::Nothing => Problem::Fetch,
        }
    }

    pub fn library(self) -> Option<&'a Library> {
        if let Self::Stored { library, .. } = self { Some(library) } else { None }
    }

    fn pick(self) -> Option<usize> {
        if let Self::Stored { pick, .. } = self { Some(pick) } else { None }
    }

    /// The rows of the client's own matrix, or 1 without one.
    pub(super) fn own_rows(self) -> usize {
        match self {
            Self::Own(matrix) => matrix.rows,
            Self::OwnBySubsets { matrices, .. } => matrices[0].rows,
            Self::Stored { .. } | Self::Nothing => 1,
        }
    }

    /// The slots that it takes to multiply these picks.
    pub(super) fn slots(self, library: &Library, picks: &[usize]) -> Slots {
        let selections = picks.len();
        match self {
            Self::OwnBySubsets { matrices, stride } => {
                assert!(picks.iter().enumerate().all(|(at, pick)| pick % stride == at % stride));
                Slots { selections, stride, left_factors: matrices.len() }
            }
            Self::Own(_) if selections > 1 && !library.takes_one_share() => {
                Slots { selections, stride: 1, left_factors: selections }
            }
            _ => Slots { selections, stride: 1, left_factors: 1 },
        }
    }
}

/// [`Request::plan`](super::Request::plan) makes one. Nothing in it is random yet.
pub struct QueryPlan<'a> {
    pub(super) library: &'a Library,
    pub(super) picks: &'a [usize],
    pub(super) left: LeftFactor<'a>,
    pub(super) by_position: bool,
    /// As they take effect.
    pub options: Options,
    pub workload: Workload,
}

impl QueryPlan<'_> {
    /// Brings the left factor into the field, draws the check's secrets and the masks, and makes
    /// the ticket.
    pub fn queries(&self, masking: &Masking) -> Result<Queries> {
        let Workload { spec, frames, .. } = &self.workload;
        let code = &self.library.code;
        let pairing = Pairing::new(self.library, self.picks, self.by_position)?;
        let mut paired = pairing.pair(self.left, &self.workload)?;

        let check = self.hidden_check(masking)?;
        if let Some(check) = &check {
            for matrix in &mut paired.matrices {
                check.fill_rows(code.kernel, matrix)?;
            }
        }
        let mut masks = Vec::new();
        for _ in 0..*frames {
            masks.push(masking.masks(code.field(), spec)?);
        }

        let guarantee = self.guarantee(masking, &paired);
        let caveats = self.caveats(guarantee, &paired);
        let (framing, tokens) = self.ids_and_tokens(masking)?;
        let ticket = Ticket {
            framing,
            code: code.clone(),
            library: self.library.id,
            left_library: self.left.library().map(Library::id),
            picks: self.picks.to_vec(),
            left_pick: self.left.pick(),
            spec: spec.clone(),
            anchors: spec.scheme.anchors(code)?,
            liars: self.options.liars_to_prove(),
            awaited: self.options.awaited(&spec.scheme, code.servers()),
            tokens,
            readout: paired.readout,
            check,
            pads: Pads::of(self.library, &paired.matrices, self.workload.checks)?.map(Arc::new),
            keys: self.library.keys.clone(),
        };
        let queries = Queries {
            matrices: Queries::shared_matrices(&ticket, paired.matrices)?,
            ticket: ticket.into(),
            masks,
            source: masking.source(),
            guarantee,
            caveats,
            servers_needed: self.options.servers_needed(&spec.scheme),
        };
        // Whatever the format cannot hold is refused now, before anything is sent.
        queries.head(0, 1)?;
        Ok(queries)
    }

    fn hidden_check(&self, masking: &Masking) -> Result<Option<HiddenCheck>> {
        let Workload { spec, checks, .. } = &self.workload;
        if *checks == 0 {
            return Ok(None);
        }
        // A secret has an element for each row of the client's matrix, or else for each pick.
        let len = match self.left.problem() {
            Problem::Own => spec.shape.rows - checks,
            Problem::Stored | Problem::Fetch => self.picks.len(),
        };
        let secrets = masking.secrets(self.library.code.field(), *checks, len)?;
        Ok(Some(HiddenCheck { secrets }))
    }

    /// The ids of the frames, and each server's token.
    fn ids_and_tokens(&self, masking: &Masking) -> Result<(Framing, Vec<Id>)> {
        let seed = match *masking {
            Masking::InsecureSeed(number) => Seed::insecure(number),
            _ => Seed::fresh()?,
        };
        // These take the last stream of their seed, and masks the first ones.
        let mut random = seed.stream(u64::MAX);
        let mut random_id = || Id::from_bytes(random.bytes());

        let framing = Framing::new(self.workload.frames, &mut random_id);
        let mut tokens = Vec::new();
        for server in 1..=self.library.servers() {
            tokens.push(match masking {
                Masking::InsecureSeed(_) => Ticket::guessable_token(framing.id(), server),
                _ => random_id(),
            });
        }
        Ok((framing, tokens))
    }

    fn guarantee(&self, masking: &Masking, paired: &Paired) -> Guarantee {
        if masking.source() != MaskSource::Fresh {
            return Guarantee { secrecy: 0, privacy: 0 };
        }
        let fits_every_pick = !paired.rules_out_a_pick;
        Guarantee::new(&self.workload.spec, self.library, self.left.library(), fits_every_pick)
    }

    /// What it costs this query that its two collusion levels differ.
    fn caveats(&self, guarantee: Guarantee, paired: &Paired) -> Vec<Caveat> {
        let [secrecy, privacy] = self.workload.spec.levels();
        let higher_level = secrecy.max(privacy);
        let mut caveats = Vec::new();
        if guarantee.secrecy > 0 && guarantee != (Guarantee { secrecy, privacy }) {
            caveats.push(Caveat::RulesOutPicks { higher_level });
        }
        let is_own_real = self.left.problem() == Problem::Own
            && paired.readout.dequantizers()[0].kind == NumberKind::Real;
        if is_own_real
            && secrecy < privacy
            && let Some(name) = self.library.dwarfed_matrix()
        {
            caveats.push(Caveat::CostsAccuracy { higher_level, matrix: name.to_owned() });
        }
        caveats
    }
}
