//! What the client keeps between `query` and `decode`.

use std::io::{Read, Write};
use std::ops::Deref;
use std::sync::Arc;

use super::{HiddenCheck, Pads, Readout};
use crate::reed_solomon::{Code, Codeword, Side};
use crate::secret::VersionKeys;
use crate::strategy::{Problem, QuerySpec, Strategy};
use crate::wire::framing::Framing;
use crate::wire::json::JsonOnly;
use crate::wire::v2;
use crate::wire::versions::Versioned;
use crate::wire::versions::{self, Stored};
use crate::wire::{
    FormatError, Frame, FrameKind, FrameReader, Head, Header, Id, Message, ResponseHeader, UNNAMED,
    check_code, check_spec, latest, require, write_frame,
};
use crate::{Library, Result};

/// What the client keeps to decode the responses to one query.
///
/// It is secret: it names the picks, and its scales tell the size of each row of the matrix. For a
/// secret library it holds the matrix itself.
#[derive(Clone)]
pub struct Ticket {
    pub(crate) framing: Framing,
    pub(crate) code: Code,
    pub(crate) library: Id,
    pub(crate) left_library: Option<Id>,
    /// The indices of the picked matrices, from 0.
    pub(crate) picks: Vec<usize>,
    pub(crate) left_pick: Option<usize>,
    pub(crate) spec: QuerySpec,
    /// They follow from the code and the spec.
    pub(crate) anchors: Vec<u64>,
    /// E: a product is accepted only when it is proof against this many liars.
    pub(crate) liars: usize,
    /// How many agreeing responses are waited for, as long as more may come.
    pub(crate) awaited: usize,
    pub(crate) tokens: Vec<Id>,
    pub(crate) readout: Readout,
    pub(crate) check: Option<HiddenCheck>,
    /// For a secret library. The keys are never written.
    pub(super) pads: Option<Arc<Pads>>,
    pub(super) keys: Option<VersionKeys>,
}

/// A ticket that is borrowed, or else shared with whatever else needs it.
#[derive(Clone)]
pub(super) enum TicketRef<'t> {
    Borrowed(&'t Ticket),
    Shared(Arc<Ticket>),
}

impl Deref for TicketRef<'_> {
    type Target = Ticket;

    fn deref(&self) -> &Ticket {
        match self {
            Self::Borrowed(ticket) => ticket,
            Self::Shared(ticket) => ticket,
        }
    }
}

/// What a ticket tells its owner.
impl Ticket {
    /// The id of the query, which tells nothing of its secrets.
    pub fn id(&self) -> Id {
        self.framing.id()
    }

    /// The version of the library that the query was made for.
    pub fn library(&self) -> Id {
        self.library
    }

    /// The same for the left-hand library of a stored factor.
    pub fn left_library(&self) -> Option<Id> {
        self.left_library
    }

    /// What the picks are multiplied by.
    pub fn problem(&self) -> Problem {
        self.spec.scheme.setting.problem
    }

    /// The indices of the picks, from 0.
    pub fn picks(&self) -> &[usize] {
        &self.picks
    }

    /// The rows of the product, or `None` for a fetch.
    pub fn product_rows(&self) -> Option<usize> {
        self.readout.dequantizers().first().map(|dequantizer| dequantizer.rows)
    }

    /// For a fetch, a description of the library with only the picks in it, in their order.
    pub fn fetched(&self) -> Option<&Library> {
        match &self.readout {
            Readout::Items(library) => Some(library),
            Readout::Products(..) => None,
        }
    }

    /// No entry of the product will be further than this from the exact one.
    pub fn error_bound(&self) -> f64 {
        self.readout.error_bound()
    }

    /// How the servers are asked.
    pub fn strategy(&self) -> Strategy {
        self.spec.scheme.strategy
    }

    /// Whether servers answer it from a [`LookupTable`](crate::LookupTable), and not from shards.
    pub fn needs_table(&self) -> bool {
        self.spec.scheme.needs_table()
    }

    /// How many blocks the product is cut into, down and across.
    pub fn split(&self) -> [usize; 2] {
        self.spec.scheme.split
    }

    /// How many slots each frame of the query has, if it has slots.
    pub fn slots(&self) -> Option<usize> {
        self.spec.has_slots().then(|| self.spec.slot_count())
    }

    /// How many frames make up each server's query, and its response. It is 1, unless the hidden
    /// check is on for one pick and a stored left factor.
    pub fn frames(&self) -> usize {
        self.framing.ids().len()
    }

    /// How many rows of the client's own matrix, or else picks, the hidden check adds. Without the
    /// check it is 0.
    pub fn checks(&self) -> usize {
        self.check.as_ref().map_or(0, |check| check.secrets.len())
    }

    /// The number of servers that were asked: N.
    pub fn servers(&self) -> usize {
        self.code.servers()
    }

    /// How many responses determine the product. Each one more guards against one more liar.
    pub fn threshold(&self) -> usize {
        self.spec.scheme.threshold()
    }

    /// A product is accepted only when it is proof against this many liars: E.
    pub fn liars(&self) -> usize {
        self.liars
    }

    /// The fewest responses that can give a product: P + E, or P where the check catches E liars.
    pub fn quorum(&self) -> usize {
        let spare = if self.liars <= self.check_level() { 0 } else { self.liars };
        self.threshold() + spare
    }

    /// How many agreeing responses are waited for, as long as more may come.
    pub fn awaited(&self) -> usize {
        self.awaited
    }

    /// Whether the query was made with an insecure seed, so that any server can answer for the
    /// others.
    pub fn has_guessable_tokens(&self) -> bool {
        self.tokens[0] == Self::guessable_token(self.id(), 1)
    }
}

impl Message for Ticket {
    fn read_from(input: impl Read) -> Result<Self> {
        Self::from_reader(FrameReader::new(UNNAMED, input))
    }

    fn write_to(&self, out: impl Write) -> Result<()> {
        let ticket = Stored::lowest(self.to_latest());
        let version = ticket.version();
        let annex = ticket.encode();
        let head = Head::new(self.code.field(), Header::Ticket, annex.len())?.at_least(version);
        Ok(write_frame(out, &head, &[], &annex)?)
    }
}

impl Ticket {
    /// Reads the ticket at the start of a named input.
    pub fn from_reader(mut reader: FrameReader) -> Result<Self> {
        Self::from_frame(&reader.expect(FrameKind::Ticket)?)
    }

    pub(crate) fn from_frame(frame: &Frame) -> Result<Self> {
        Self::from_annex(frame).map_err(|error| frame.error(error))
    }

    fn from_annex(frame: &Frame) -> Result<Self, FormatError> {
        let ticket = Self::from_latest(versions::decode(frame.head.version, frame.annex()?)?)?;
        let has_same_prime = ticket.code.field() == frame.head.field;
        require(has_same_prime, "the ticket and its frame differ in their prime")?;
        Ok(ticket)
    }

    /// The ticket in the latest format version. [`Ticket::from_latest`] is its inverse.
    pub(crate) fn to_latest(&self) -> latest::Ticket {
        let (readouts, labels, fetched) = match &self.readout {
            Readout::Products(dequantizers, labels) => {
                let readouts = dequantizers.iter().cloned().map(Into::into).collect();
                (readouts, labels.clone().into(), None)
            }
            Readout::Items(library) => (
                Vec::new(),
                latest::Labels::default(),
                Some(library.to_latest().downgrade().expect("an excerpt is no index")),
            ),
        };
        let check = self.check.clone().map(|check| latest::Check {
            secrets: check.secrets,
            queries: self.framing.ids()[1..].to_vec(),
            awaited: self.awaited,
        });

        latest::Ticket {
            id: self.id(),
            primes: self.code.field().primes(),
            modulus: JsonOnly,
            element_bytes: self.code.field().element_bytes(),
            library: self.library,
            left_library: self.left_library,
            picks: self.picks.iter().map(|pick| pick.wrapping_add(1)).collect(),
            left_pick: self.left_pick.map(|pick| pick.wrapping_add(1)),
            form: self.spec.clone().into(),
            liars: self.liars,
            points: self.code.points.clone(),
            tokens: self.tokens.clone(),
            readouts,
            labels,
            fetched,
            check,
            pads: self.pads.as_deref().map(Pads::to_wire),
        }
    }

    /// Checks a ticket that was read.
    pub(crate) fn from_latest(stored: latest::Ticket) -> Result<Self, FormatError> {
        let spec = QuerySpec::from(stored.form);
        let setting = spec.scheme.setting;
        let field = v2::Arithmetic { primes: stored.primes, element_bytes: stored.element_bytes };
        let code = check_code(field, stored.points, setting.k, setting.column_bands)?;
        check_spec(&spec, code.servers())?;

        let readout = match stored.fetched {
            Some(manifest) => {
                let library = Library::from_latest(latest::Manifest::upgrade(manifest))?;
                require(
                    library.code == code && library.side == Side::Right,
                    "what is fetched has another code",
                )?;
                Readout::Items(library.into())
            }
            None => {
                let dequantizers = stored.readouts.into_iter().map(Into::into).collect();
                Readout::Products(dequantizers, stored.labels.into())
            }
        };
        let anchors = spec
            .scheme
            .anchors(&code)
            .map_err(|error| FormatError::Malformed(error.to_string()))?;
        let further_ids = stored.check.as_ref().map_or(&[][..], |check| &check.queries);
        let framing = Framing::from_ids(stored.id, further_ids);
        let awaited = match &stored.check {
            Some(check) => check.awaited,
            None => spec.scheme.threshold().saturating_add(stored.liars),
        };
        let check = stored.check.map(|check| HiddenCheck { secrets: check.secrets });

        let ticket = Self {
            framing,
            code,
            library: stored.library,
            left_library: stored.left_library,
            picks: stored.picks.iter().map(|number| number.wrapping_sub(1)).collect(),
            left_pick: stored.left_pick.map(|number| number.wrapping_sub(1)),
            spec,
            anchors,
            liars: stored.liars,
            awaited,
            tokens: stored.tokens,
            readout,
            check,
            pads: stored.pads.map(Pads::from_wire).transpose()?.map(Arc::new),
            keys: None,
        };
        ticket.validate()?;
        Ok(ticket)
    }

    fn validate(&self) -> Result<(), FormatError> {
        let suits_servers = self.tokens.len() == self.servers() && self.liars < self.servers();
        require(suits_servers, "the tokens or liars do not match N")?;
        let picks = self.picks.len();
        let suits_slots = picks > 0 && picks + self.check_multiples().len() == self.selections();
        require(suits_slots, "the picks and the hidden check do not match the slots")?;
        self.readout.validate(&self.spec, picks)?;
        if let Some(pads) = &self.pads {
            pads.validate(self)?;
        }
        match &self.check {
            Some(check) => check.validate(self),
            None => Ok(()),
        }
    }

    /// Whether the left factor is the client's own matrix.
    pub(crate) fn is_own(&self) -> bool {
        self.problem() == Problem::Own
    }

    /// For each selection that the hidden check adds, its multiple of every pick. The client's own
    /// matrix is checked by rows instead, and has none.
    fn check_multiples(&self) -> &[Vec<u64>] {
        match &self.check {
            Some(check) if !self.is_own() => &check.secrets,
            _ => &[],
        }
    }

    /// The selections of all that a server is sent: one for each pick, and then any for the check.
    pub(crate) fn selections(&self) -> usize {
        self.frames() * self.spec.slots.selections
    }

    /// For each selection, the indices of the matrices in it, each with its multiple.
    pub(crate) fn selected(&self) -> Vec<Vec<(usize, u64)>> {
        let mut selections: Vec<_> = self.picks.iter().map(|&pick| vec![(pick, 1)]).collect();
        for multiples in self.check_multiples() {
            selections.push(self.picks.iter().copied().zip(multiples.iter().copied()).collect());
        }
        selections
    }

    /// For each block of a product, the weights of the responses of these P servers, round by round.
    pub(crate) fn decoding_weights(&self, servers: &[usize]) -> Vec<Vec<u64>> {
        let scheme = &self.spec.scheme;
        let points: Vec<u64> = servers.iter().map(|server| self.code.points[server - 1]).collect();
        scheme.strategy.rules().decoding_weights(scheme, self.code.field(), &points, &self.anchors)
    }

    /// The code that honest responses are a codeword of.
    pub(crate) fn codeword(&self) -> Codeword {
        let lift = self.spec.scheme.lift();
        Codeword { kernel: self.code.kernel, dimension: self.threshold(), lift }
    }

    /// The liars that the hidden check catches, or 0 without one.
    pub(crate) fn check_level(&self) -> usize {
        self.check.as_ref().map_or(0, |_| self.spec.scheme.check_level())
    }

    /// The token that a server gets under an insecure seed. Any server could work out the others'
    /// from the seed. Tying them to the id lets the ticket tell that they prove nothing.
    pub(super) fn guessable_token(id: Id, server: usize) -> Id {
        id.wrapping_add(server as u128)
    }

    /// The header that a server's response to the frame `id` must have; servers count from 1.
    pub(crate) fn response_header(&self, server: usize, id: Id) -> Option<ResponseHeader> {
        let token = *self.tokens.get(server.checked_sub(1)?)?;
        Some(ResponseHeader::new(id, token, server, &self.spec))
    }
}
