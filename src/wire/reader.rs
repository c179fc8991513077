//! Reading frames one after another, from a file or a pipe, and finding the next after a bad one.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use memchr::memmem;

use super::{
    FormatError, Frame, FrameKind, Head, Header, MAGIC, SharedBuffer, SharedBytes, is_json,
};
use crate::field::OutOfMemory;
use crate::{Error, Result};

/// Bytes that are read at a time while skipping, and the first size of a growing body.
const STEP: usize = 1 << 16;

/// A named input of frames: a file or a pipe with shards, queries, responses or a ticket.
//
// After `head` gives a head, take its body, skip it, or search for the next frame.
pub struct FrameReader<'a> {
    /// What errors call the input.
    pub(crate) input: String,
    origin: Origin<'a>,
}

/// In a stream, `returned` holds bytes that were read and then put back.
enum Origin<'a> {
    Whole { bytes: SharedBytes, at: usize },
    Stream { stream: Box<dyn Read + 'a>, returned: VecDeque<u8> },
}

type Admit<'a> = &'a dyn Fn(FrameKind) -> Result<()>;

/// Bytes that are aligned for words.
struct Words(Vec<u64>);

impl AsRef<[u8]> for Words {
    fn as_ref(&self) -> &[u8] {
        bytemuck::cast_slice(&self.0)
    }
}

impl<'a> FrameReader<'a> {
    /// The bytes that every frame starts with.
    pub const MAGIC: [u8; 8] = MAGIC;

    /// Reads a stream, and no byte of it before it is needed. `input` is what errors call it.
    pub fn new(input: &str, stream: impl Read + 'a) -> Self {
        let origin = Origin::Stream { stream: Box::new(stream), returned: VecDeque::new() };
        Self { input: input.into(), origin }
    }

    /// A reader whose frames use `bytes` where they lie, with no copy.
    pub fn in_place(input: &str, bytes: impl SharedBuffer) -> Self {
        Self { input: input.into(), origin: Origin::Whole { bytes: Arc::new(bytes), at: 0 } }
    }

    /// For each frame, as far as the heads can be read, the server whose shard it is, or `None` if it
    /// is no shard. It tells what a file is, even one that is damaged or cut short.
    pub fn shard_owners(mut self) -> impl Iterator<Item = Option<usize>> {
        let mut last: Option<Head> = None;
        let owners = std::iter::from_fn(move || {
            if let Some(head) = &last {
                self.skip(head).ok()?;
            }
            let head = last.insert(self.head().ok()??);
            Some(if let Header::Shard(shard) = &head.header { Some(shard.server) } else { None })
        });
        owners.fuse()
    }

    /// An error that names the input.
    pub(crate) fn error(&self, cause: impl Into<Error>) -> Error {
        cause.into().about(&self.input)
    }

    /// Every frame that is left, of which there must be one at least.
    pub(crate) fn frames(mut self) -> Result<Vec<Frame>> {
        let frames: Vec<Frame> =
            std::iter::from_fn(|| self.frame().transpose()).collect::<Result<_>>()?;
        if frames.is_empty() { Err(self.error(FormatError::Empty)) } else { Ok(frames) }
    }

    /// The next frame, which must be of this kind.
    pub(crate) fn expect(&mut self, kind: FrameKind) -> Result<Frame> {
        let head = self.head()?.ok_or_else(|| self.error(FormatError::Empty))?;
        head.expect(kind, &self.input)?;
        self.body(head)
    }

    /// All the rest, if it starts as a manifest does and so is no frame.
    pub(crate) fn json(&mut self) -> io::Result<Option<Vec<u8>>> {
        let mut bytes = Vec::new();
        self.take(MAGIC.len() as u64).read_to_end(&mut bytes)?;
        if !is_json(&bytes) {
            self.unread(&bytes);
            return Ok(None);
        }
        self.read_to_end(&mut bytes)?;
        Ok(Some(bytes))
    }

    /// The next head, or `None` at a clean end. Nothing beyond the head is waited for.
    pub(crate) fn head(&mut self) -> Result<Option<Head>> {
        self.head_if(&|_| Ok(()))
    }

    /// As [`FrameReader::head`], but `admit` may refuse a kind before its header is parsed.
    pub(crate) fn head_if(&mut self, admit: Admit) -> Result<Option<Head>> {
        let mut bytes = Vec::new();
        let head = self.read_head(&mut bytes, admit);
        if head.is_err() && !bytes.is_empty() {
            // The next frame may start within what was taken for this head.
            self.unread(&bytes[1..]);
        }
        head.map_err(|error| self.error(error))
    }

    fn read_head(&mut self, bytes: &mut Vec<u8>, admit: Admit) -> Result<Option<Head>> {
        loop {
            let needed = Head::len_from(bytes)?;
            if bytes.len() == needed {
                return Ok(Some(Head::parse(bytes, admit)?));
            }
            let arrived = self.take((needed - bytes.len()) as u64).read_to_end(bytes)?;
            if arrived == 0 {
                let cut = FormatError::Cut { arrived: bytes.len(), expected: needed };
                return if bytes.is_empty() { Ok(None) } else { Err(cut.into()) };
            }
        }
    }

    /// The rest of the frame. Memory is taken only as the bytes arrive.
    pub(crate) fn body(&mut self, head: Head) -> Result<Frame> {
        let body = self.read_body(&head).map_err(|error| self.error(error))?;
        Ok(Frame::new(self.input.clone(), head, body))
    }

    fn read_body(&mut self, head: &Head) -> Result<(SharedBytes, Range<usize>)> {
        let len = head.body_len();
        if let Origin::Whole { bytes, at } = &mut self.origin {
            let rest = rest(bytes, *at);
            if rest.len() < len {
                return Err(cut(head, rest.len()));
            } else if rest.as_ptr().cast::<u64>().is_aligned() {
                *at += len;
                return Ok((bytes.clone(), *at - len..*at));
            }
        }
        let mut words = Vec::<u64>::new();
        let mut filled = 0;
        while filled < len {
            if filled == 8 * words.len() {
                let more = (len - filled).min(filled.clamp(STEP, 16 * STEP)) / 8;
                let reserved = words.try_reserve(more).or_else(|_| words.try_reserve_exact(more));
                reserved.map_err(|_| OutOfMemory((len - filled) as u128))?;
                words.resize(words.len() + more, 0);
            }
            match self.read(&mut bytemuck::cast_slice_mut(&mut words)[filled..])? {
                0 => {
                    self.unread(&bytemuck::cast_slice(&words)[..filled]);
                    return Err(cut(head, filled));
                }
                arrived => filled += arrived,
            }
        }
        Ok((Arc::new(Words(words)), 0..len))
    }

    /// The next whole frame, unchecked.
    pub(crate) fn frame(&mut self) -> Result<Option<Frame>> {
        self.head()?.map(|head| self.body(head)).transpose()
    }

    pub(crate) fn skip(&mut self, head: &Head) -> Result<()> {
        let len = head.body_len();
        let skipped = match &mut self.origin {
            Origin::Whole { bytes, at } => {
                let skipped = len.min(rest(bytes, *at).len());
                *at += skipped;
                skipped
            }
            Origin::Stream { .. } => {
                let mut body = io::BufReader::with_capacity(STEP, self.take(len as u64));
                io::copy(&mut body, &mut io::sink()).map_err(|error| self.error(error))? as usize
            }
        };
        if skipped == len { Ok(()) } else { Err(self.error(cut(head, skipped))) }
    }

    /// Returns the body just read, which failed its checks: it may have been cut short, and so
    /// have swallowed the start of the next frame.
    pub(crate) fn put_back(&mut self, body: Frame) {
        self.unread(body.bytes());
    }

    /// Moves to the next magic number, and says whether there is one. On a stream, every byte
    /// passed over uses up `patience`, so that an endless one is given up.
    pub(crate) fn find_frame(&mut self, patience: &mut usize) -> io::Result<bool> {
        if let Origin::Whole { bytes, at } = &mut self.origin {
            let rest = rest(bytes, *at);
            let found = memmem::find(rest, &MAGIC);
            *at += found.unwrap_or(rest.len());
            return Ok(found.is_some());
        }
        let mut window = Vec::new();
        let mut kept = 0;
        while *patience > 0 {
            // The next frame is often near, and what is read past it has to be put back.
            window.resize((2 * window.len()).clamp(64, STEP), 0);
            let arrived = self.read(&mut window[kept..])?;
            let end = kept + arrived;
            if let Some(found) = memmem::find(&window[..end], &MAGIC) {
                *patience = patience.saturating_sub(found);
                self.unread(&window[found..end]);
                return Ok(true);
            } else if arrived == 0 {
                break;
            }
            *patience = patience.saturating_sub(arrived);
            kept = end.min(MAGIC.len() - 1);
            window.copy_within(end - kept..end, 0);
        }
        Ok(false)
    }

    fn unread(&mut self, last: &[u8]) {
        match &mut self.origin {
            Origin::Whole { at, .. } => *at -= last.len(),
            Origin::Stream { returned, .. } => {
                returned.extend(last);
                returned.rotate_right(last.len());
            }
        }
    }
}

fn rest(bytes: &SharedBytes, at: usize) -> &[u8] {
    &(**bytes).as_ref()[at..]
}

fn cut(head: &Head, arrived: usize) -> Error {
    let expected = head.frame_len();
    FormatError::Cut { arrived: expected - head.body_len() + arrived, expected }.into()
}

impl Read for FrameReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match &mut self.origin {
            Origin::Whole { bytes, at } => {
                rest(bytes, *at).read(buffer).inspect(|count| *at += count)
            }
            Origin::Stream { returned, .. } if !returned.is_empty() => returned.read(buffer),
            Origin::Stream { stream, .. } => loop {
                match stream.read(buffer) {
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    outcome => return outcome,
                }
            },
        }
    }
}
