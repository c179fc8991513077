//! Reading frames one after another, from a file or a pipe, and finding the next after a bad one.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use memchr::memmem;

use super::frame::{Frame, Storage};
use super::{FormatError, Head, MAGIC, is_json};
use crate::cli::fs::{Bytes, Input};

/// Bytes that are read at a time while skipping, and the first size of a growing body.
const STEP: usize = 1 << 16;

/// After [`FrameReader::head`] gives a head, take its body, skip it, or search for the next frame.
pub struct FrameReader<'a> {
    source: Origin<'a>,
}

enum Origin<'a> {
    Whole {
        bytes: Arc<Bytes>,
        at: usize,
    },
    /// `returned` holds bytes that were read and then put back.
    Stream {
        stream: Box<dyn Read + 'a>,
        returned: VecDeque<u8>,
    },
}

impl<'a> FrameReader<'a> {
    pub fn open(path: &Path) -> io::Result<Self> {
        Input::open_binary(path).map(Self::new)
    }

    pub fn new(input: Input) -> Self {
        match input {
            Input::Whole(bytes) => Self { source: Origin::Whole { bytes: Arc::new(bytes), at: 0 } },
            Input::Stream(file) => Self::from_stream(file),
        }
    }

    pub fn from_stream(stream: impl Read + 'a) -> Self {
        Self { source: Origin::Stream { stream: Box::new(stream), returned: VecDeque::new() } }
    }

    /// All the rest, if it starts as a manifest does and so is no frame.
    pub fn json(&mut self) -> io::Result<Option<Vec<u8>>> {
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
    pub fn head(&mut self) -> Result<Option<Head>, FormatError> {
        let mut bytes = Vec::new();
        let head = self.read_head(&mut bytes);
        if head.is_err() && !bytes.is_empty() {
            // The next frame may start within what was taken for this head.
            self.unread(&bytes[1..]);
        }
        head
    }

    fn read_head(&mut self, bytes: &mut Vec<u8>) -> Result<Option<Head>, FormatError> {
        loop {
            let needed = Head::len_from(bytes)?;
            if bytes.len() == needed {
                return Head::parse(bytes).map(Some);
            }
            let arrived = self.take((needed - bytes.len()) as u64).read_to_end(bytes)?;
            if arrived == 0 {
                return if bytes.is_empty() {
                    Ok(None)
                } else {
                    Err(FormatError::Cut(bytes.len(), needed))
                };
            }
        }
    }

    /// The rest of the frame. Memory is taken only as the bytes arrive.
    pub fn body(&mut self, head: Head) -> Result<Frame, FormatError> {
        let len = head.body_len();
        if let Origin::Whole { bytes, at } = &mut self.source {
            if bytes.len() - *at < len {
                return Err(cut(&head, bytes.len() - *at));
            } else if bytes[*at..].as_ptr().cast::<u64>().is_aligned() {
                *at += len;
                return Ok(Frame {
                    head,
                    storage: Storage::InPlace(bytes.clone(), *at - len..*at),
                });
            }
        }
        let (mut words, mut filled) = (Vec::<u64>::new(), 0);
        while filled < len {
            if filled == 8 * words.len() {
                let more = (len - filled).min(filled.clamp(STEP, 16 * STEP)) / 8;
                let reserved = words.try_reserve(more).or_else(|_| words.try_reserve_exact(more));
                reserved.map_err(|_| {
                    io::Error::other(crate::field::OutOfMemory((len - filled) as u128))
                })?;
                words.resize(words.len() + more, 0);
            }
            match self.read(&mut bytemuck::cast_slice_mut(&mut words)[filled..])? {
                0 => {
                    self.unread(&bytemuck::cast_slice(&words)[..filled]);
                    return Err(cut(&head, filled));
                }
                arrived => filled += arrived,
            }
        }
        Ok(Frame { head, storage: Storage::Copied(words) })
    }

    /// The next whole frame, unchecked.
    pub fn frame(&mut self) -> Result<Option<Frame>, FormatError> {
        self.head()?.map(|head| self.body(head)).transpose()
    }

    pub fn skip(&mut self, head: &Head) -> Result<(), FormatError> {
        let len = head.body_len();
        let skipped = match &mut self.source {
            Origin::Whole { bytes, at } => {
                let skipped = len.min(bytes.len() - *at);
                *at += skipped;
                skipped
            }
            Origin::Stream { .. } => io::copy(
                &mut io::BufReader::with_capacity(STEP, self.take(len as u64)),
                &mut io::sink(),
            )? as usize,
        };
        if skipped == len { Ok(()) } else { Err(cut(head, skipped)) }
    }

    /// Returns the body just read, which failed its checks: it may have been cut short, and so
    /// have swallowed the start of the next frame.
    pub fn put_back(&mut self, body: Frame) {
        self.unread(body.bytes());
    }

    /// Moves to the next magic number, and says whether there is one. On a stream, every byte
    /// passed over uses up `patience`, so that an endless one is given up.
    pub fn find_frame(&mut self, patience: &mut usize) -> io::Result<bool> {
        if let Origin::Whole { bytes, at } = &mut self.source {
            *at = memmem::find(&bytes[*at..], &MAGIC).map_or(bytes.len(), |found| *at + found);
            return Ok(*at < bytes.len());
        }
        let (mut window, mut kept) = (Vec::new(), 0);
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
        match &mut self.source {
            Origin::Whole { at, .. } => *at -= last.len(),
            Origin::Stream { returned, .. } => {
                returned.extend(last);
                returned.rotate_right(last.len());
            }
        }
    }
}

fn cut(head: &Head, arrived: usize) -> FormatError {
    FormatError::Cut(head.frame_len() - head.body_len() + arrived, head.frame_len())
}

impl Read for FrameReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match &mut self.source {
            Origin::Whole { bytes, at } => {
                (&bytes[*at..]).read(buffer).inspect(|count| *at += count)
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
