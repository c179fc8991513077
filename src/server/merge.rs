//! Adding the answers of a server's slices into its response.

use std::collections::{BTreeMap, VecDeque};
use std::io::Write;

use super::Slice;
use crate::display::some_of;
use crate::field::Field;
use crate::wire::{Frame, FrameKind, FrameReader, Head, Header, ResponseHeader, write_frame};
use crate::{Error, Result};

/// So many of the latest responses are remembered, to tell a repeated slice from a new query's.
const REMEMBERED: usize = 64;

/// Why slices do not make a response.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names and messages say it")]
pub enum SliceError {
    #[error("a slice is I/M, with I from 1 to M, and M at most {}", Slice::MOST)]
    OutOfRange,
    #[error("it is a whole response, and no slice of one")]
    Whole,
    /// Here and below, `other` is what an earlier input is called.
    #[error("it is {what} than {other}")]
    Foreign { what: &'static str, other: String },
    #[error("slice {slice} is repeated: it came from {other} already")]
    Repeated { slice: Slice, other: String },
    #[error(
        "{} {} of {count} {} missing from server {server}'s response, which has only what came from {}",
        if missing.len() == 1 { "slice" } else { "slices" },
        some_of(missing.iter()),
        if missing.len() == 1 { "is" } else { "are" },
        some_of(present.iter())
    )]
    Missing { missing: Vec<usize>, count: usize, server: usize, present: Vec<String> },
    #[error("it is not served, since the machine of slice {} has no sound copy", some_of(slices.iter()))]
    NotEverywhere { slices: Vec<usize> },
    #[error("slice {slice} was not answered: {cause}")]
    Unanswered { slice: Slice, cause: String },
}

/// One frame of one slice's answer. It has passed its checks.
pub struct SliceResponse {
    frame: Frame,
    slice: Slice,
    /// That of the whole response.
    header: ResponseHeader,
}

impl SliceResponse {
    /// The next of an input, or `None` at its end.
    pub fn read(reader: &mut FrameReader) -> Result<Option<Self>> {
        let Some(head) = reader.head()? else { return Ok(None) };
        head.expect(FrameKind::Response, &reader.input)?;
        let Header::Response(mut header) = head.header.clone() else { unreachable!("it is one") };
        let [number, count] = header.slice.take().ok_or_else(|| reader.error(SliceError::Whole))?;
        let slice = Slice::new(number, count).map_err(|error| reader.error(error))?;
        let frame = reader.body(head)?;
        frame.check_on_this_thread().map_err(|error| frame.error(error))?;
        Ok(Some(Self { frame, slice, header }))
    }
}

/// The response that some slices are of, and which of them have come.
#[derive(Clone)]
struct Origin {
    header: ResponseHeader,
    field: Field,
    count: usize,
    /// By each slice's number, what its input is called.
    inputs: BTreeMap<usize, String>,
}

impl Origin {
    fn of(part: &SliceResponse) -> Self {
        Self {
            header: part.header.clone(),
            field: part.frame.head.field,
            count: part.slice.count(),
            inputs: BTreeMap::from([(part.slice.number(), part.frame.input.clone())]),
        }
    }

    fn is_of_same_query(&self, header: &ResponseHeader) -> bool {
        (self.header.id, self.header.server) == (header.id, header.server)
    }

    /// Refuses a slice of any other response.
    fn require_alike(&self, part: &SliceResponse) -> Result<()> {
        let what = if part.header.id != self.header.id {
            "for another query"
        } else if part.header.server != self.header.server {
            "from another server"
        } else if part.slice.count() != self.count {
            "one of another number of slices"
        } else if part.header != self.header || part.frame.head.field != self.field {
            "of another token or shape"
        } else {
            return Ok(());
        };
        let other = self.inputs.values().next().expect("it began with one").clone();
        Err(part.frame.error(SliceError::Foreign { what, other }))
    }

    fn repeated(&self, number: usize, input: &str) -> Option<Error> {
        let other = self.inputs.get(&number)?.clone();
        let slice = Slice::new(number, self.count).ok()?;
        Some(Error::from(SliceError::Repeated { slice, other }).about(input))
    }
}

/// One frame of a response, as far as its slices have come.
pub(super) struct Sum {
    origin: Origin,
    values: Vec<u64>,
}

impl Sum {
    pub fn new(first: &SliceResponse) -> Self {
        Self { origin: Origin::of(first), values: first.frame.elements().to_vec() }
    }

    pub fn add(&mut self, part: &SliceResponse) -> Result<()> {
        self.origin.require_alike(part)?;
        if let Some(error) = self.origin.repeated(part.slice.number(), &part.frame.input) {
            return Err(error);
        }
        self.origin.inputs.insert(part.slice.number(), part.frame.input.clone());
        let field = self.origin.field;
        for (sum, &value) in self.values.iter_mut().zip(part.frame.elements()) {
            *sum = field.add(*sum, value);
        }
        Ok(())
    }

    fn is_whole(&self) -> bool {
        self.origin.inputs.len() == self.origin.count
    }

    fn require_whole(&self) -> Result<(), SliceError> {
        if self.is_whole() {
            return Ok(());
        }
        let Origin { header, count, inputs, .. } = &self.origin;
        let missing = (1..=*count).filter(|number| !inputs.contains_key(number)).collect();
        let mut present: Vec<String> = inputs.values().cloned().collect();
        present.dedup();
        Err(SliceError::Missing { missing, count: *count, server: header.server, present })
    }

    /// Writes the frame that the whole server would have. It refuses one that lacks a slice.
    pub fn write_to(&self, out: impl Write) -> Result<()> {
        self.require_whole()?;
        let head = Head::new(self.origin.field, Header::Response(self.origin.header.clone()), 0)?;
        Ok(write_frame(out, &head, &self.values, &[])?)
    }
}

/// Adds the answers of a server's slices into its responses, byte for byte.
///
/// Each input starts with a slice of the same response. It may go on with other slices of that, or
/// with those of later responses, as a slice that answers a stream does.
///
/// ```
/// use privmul::{Array, FrameReader, Merger, Message, Options, Server, Slice, SliceResponse, Store, StoreOptions};
///
/// let models = [("weights", Array::from_rows(&[[2.0, -1.0], [0.0, 3.0]])?)];
/// let (library, shards) = Store::new(StoreOptions::new(3, 1))?.in_memory(&models)?;
/// let queries = library.request(0, Options::default()).own(&Array::from_rows(&[[5.0, -7.0]])?)?.to_vec()?;
/// let server = Server::new([shards[0].clone()]);
///
/// let mut merger = Merger::default();
/// for number in 1..=2 {
///     let answer = server.clone().with_slice(Slice::new(number, 2)?).answer(&queries[0])?;
///     let mut reader = FrameReader::in_place(&format!("machine {number}"), answer.to_bytes());
///     while let Some(part) = SliceResponse::read(&mut reader)? {
///         merger.add(number, &part)?;
///     }
/// }
/// let mut response = Vec::new();
/// merger.finish(&mut response)?;
/// assert_eq!(response, server.answer(&queries[0])?.to_bytes());
/// # Ok::<(), privmul::Error>(())
/// ```
#[derive(Default)]
pub struct Merger {
    /// The response that every input must start with, and the inputs that have.
    first: Option<Origin>,
    started: Vec<usize>,
    /// In the order in which they began.
    pending: VecDeque<Sum>,
    written: VecDeque<Origin>,
}

impl Merger {
    /// Adds what came next from an input, which is told from the others by any number.
    pub fn add(&mut self, input: usize, part: &SliceResponse) -> Result<()> {
        if let Err(place) = self.started.binary_search(&input) {
            self.first.get_or_insert_with(|| Origin::of(part)).require_alike(part)?;
            self.started.insert(place, input);
        }
        match self.pending.iter_mut().find(|sum| sum.origin.is_of_same_query(&part.header)) {
            Some(sum) => sum.add(part),
            None => {
                self.pending.push_back(Sum::new(part));
                Ok(())
            }
        }
    }

    /// Writes the responses that have all their slices, up to the first that has not.
    pub fn write_whole(&mut self, mut out: impl Write) -> Result<()> {
        while let Some(sum) = self.pending.pop_front_if(|sum| sum.is_whole()) {
            sum.write_to(&mut out)?;
            self.written.push_front(sum.origin);
            self.written.truncate(REMEMBERED);
        }
        Ok(())
    }

    /// Writes the remaining responses, or none of them if any lacks a slice.
    pub fn finish(mut self, out: impl Write) -> Result<()> {
        for sum in self.pending.iter().filter(|sum| !sum.is_whole()) {
            let (&number, input) = sum.origin.inputs.first_key_value().expect("it began with one");
            let earlier =
                self.written.iter().find(|origin| origin.is_of_same_query(&sum.origin.header));
            if let Some(error) = earlier.and_then(|earlier| earlier.repeated(number, input)) {
                return Err(error);
            }
            sum.require_whole()?;
        }
        self.write_whole(out)
    }
}
