//! The start of a frame, and the sizes that follow from it.

use std::ops::Range;

use super::error::{malformed, require, within};
use super::{
    CHUNK, FormatError, FrameKind, Header, MAX_ANNEX_BYTES, MAX_HEADER_BYTES, codec, latest,
    versions,
};
use crate::Result;
use crate::field::{Field, Width};

/// As a word this is above 2⁶³, so it is never an element.
pub const MAGIC: [u8; 8] = *b"PRIVMUL\xF1";

/// The bytes before the header: magic, version, kind, header length, modulus, elements, annex length.
pub const PREFIX: usize = 40;
/// Where those numbers lie in it.
const VERSION: Range<usize> = 8..10;
const KIND: Range<usize> = 10..12;
const HEADER_LEN: Range<usize> = 12..16;
const MODULUS: Range<usize> = 16..24;
const ELEMENTS: Range<usize> = 24..32;
const ANNEX_LEN: Range<usize> = 32..40;
/// Heads and whole frames are multiples of this, so elements stay aligned when frames are joined.
const ALIGNMENT: usize = 64;

/// The kinds of frame, which the prefix numbers from 1.
const KINDS: [FrameKind; 5] =
    [FrameKind::Shard, FrameKind::Query, FrameKind::Response, FrameKind::Ticket, FrameKind::Table];

/// A checked header with what the prefix says beside it.
#[derive(Clone)]
pub struct Head {
    pub version: u16,
    pub field: Field,
    /// What an element takes in this frame. Only a shard's can be less than its field's.
    pub width: Width,
    pub header: Header,
    pub elements: usize,
    pub annex_len: usize,
    pub header_len: usize,
}

/// The length of `content` bytes with their padding and checksum.
fn sealed_len(content: usize) -> usize {
    (content + 4).next_multiple_of(ALIGNMENT)
}

/// The zeros and the checksum that end `content`, when `before` bytes of the frame precede it.
pub fn seal(before: usize, content: &[u8]) -> Vec<u8> {
    let end = before + content.len();
    let mut seal = vec![0; sealed_len(end) - end - 4];
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(content);
    hasher.update(&seal);
    seal.extend(hasher.finalize().to_le_bytes());
    seal
}

/// A little-endian number in the prefix.
fn number(bytes: &[u8], at: Range<usize>) -> usize {
    bytes[at].iter().rev().fold(0, |high, &byte| high << 8 | usize::from(byte))
}

/// The bytes of a header, in a version that holds it.
fn encode(version: u16, arithmetic: &latest::Arithmetic, header: &Header) -> Vec<u8> {
    let mut bytes = arithmetic.encode_start(version);
    bytes.extend(match header.clone().into() {
        latest::Header::Shard(shard) => versions::encode(version, &shard),
        latest::Header::Query(query) => versions::encode(version, &query),
        latest::Header::Response(response) => versions::encode(version, &response),
        latest::Header::Ticket => Vec::new(),
        latest::Header::Table(table) => versions::encode(version, &table),
    });
    bytes
}

fn decode(
    version: u16,
    modulus: u64,
    kind: FrameKind,
    bytes: &[u8],
) -> Result<(Field, usize, Header), FormatError> {
    let (arithmetic, rest) = latest::Arithmetic::decode_start(version, modulus, bytes)?;
    let field =
        Field::of_primes(&arithmetic.primes, arithmetic.element_bytes).map_err(malformed)?;
    require(
        field.modulus() == modulus && arithmetic.primes.is_sorted(),
        "the primes do not match the modulus",
    )?;

    let header = match kind {
        FrameKind::Shard => latest::Header::Shard(versions::decode(version, rest)?),
        FrameKind::Query => latest::Header::Query(versions::decode(version, rest)?),
        FrameKind::Response => latest::Header::Response(versions::decode(version, rest)?),
        FrameKind::Ticket => {
            codec::decode::<()>(rest)?;
            latest::Header::Ticket
        }
        FrameKind::Table => latest::Header::Table(versions::decode(version, rest)?),
    };
    Ok((field, arithmetic.stored_bytes, header.into()))
}

impl Head {
    /// In the lowest version that holds the header.
    pub fn new(field: Field, header: Header, annex_len: usize) -> Result<Self, FormatError> {
        let elements = header.check(field)?;
        let has_annex = matches!(header, Header::Shard(_) | Header::Ticket);
        let most = if has_annex { MAX_ANNEX_BYTES } else { 0 };
        within("the size of the manifest or ticket", annex_len, most)?;
        let version = versions::lowest(&latest::Header::from(header.clone()));
        let head = Self {
            version,
            field,
            width: field.width(),
            header,
            elements,
            annex_len,
            header_len: 0,
        };
        Ok(head.at_least(versions::FIRST))
    }

    /// Raises the version to that of the annex, or to what its arithmetic takes.
    pub fn at_least(self, version: u16) -> Self {
        let arithmetic = self.arithmetic();
        let version = version.max(self.version).max(versions::lowest(&arithmetic));
        Self { version, header_len: encode(version, &arithmetic, &self.header).len(), ..self }
    }

    /// Has each element take so many bytes: those of its field, or in a shard that is a plain copy, one.
    pub fn stored_in(self, bytes: usize) -> Result<Self, FormatError> {
        if bytes == self.field.element_bytes() {
            return Ok(self);
        }
        let is_copy = matches!(&self.header, Header::Shard(shard) if shard.k == 1);
        require(bytes == 1 && is_copy, "its elements cannot be stored in so many bytes")?;
        Ok(Self { width: Width::Byte, ..self }.at_least(versions::FIRST))
    }

    pub fn arithmetic(&self) -> latest::Arithmetic {
        latest::Arithmetic {
            primes: self.field.primes(),
            element_bytes: self.field.element_bytes(),
            stored_bytes: self.width.bytes(),
        }
    }

    /// The kind that a whole prefix declares.
    pub fn kind_from(prefix: &[u8]) -> Option<FrameKind> {
        KINDS.get(number(prefix, KIND).wrapping_sub(1)).copied()
    }

    /// The length of the head that starts with these bytes, or of its prefix if that is not whole.
    pub fn len_from(start: &[u8]) -> Result<usize, FormatError> {
        if start.iter().zip(MAGIC).any(|(&byte, magic)| byte != magic) {
            return Err(FormatError::Foreign);
        } else if start.len() < PREFIX {
            return Ok(PREFIX);
        }
        versions::check_prefix(number(start, VERSION) as u16, Self::kind_from(start).is_some())?;
        within("the size of the header", number(start, HEADER_LEN), MAX_HEADER_BYTES)?;
        Ok(sealed_len(PREFIX + number(start, HEADER_LEN)))
    }

    /// Reads a head whose length [`Head::len_from`] gave. If `admit` refuses its kind, no time is
    /// spent on its header.
    pub fn parse(bytes: &[u8], admit: impl Fn(FrameKind) -> Result<()>) -> Result<Self> {
        let (content, end) = bytes.split_at(PREFIX + number(bytes, HEADER_LEN));
        if end != seal(0, content) {
            return Err(FormatError::HeaderChecksum.into());
        }
        let Some(kind) = Self::kind_from(bytes) else {
            let cause = format!("kind {} is unknown to this privmul", number(bytes, KIND));
            return Err(malformed(cause).into());
        };
        let version = number(bytes, VERSION) as u16;
        admit(kind)?;
        let (field, stored_bytes, header) =
            decode(version, number(bytes, MODULUS) as u64, kind, &content[PREFIX..])?;
        let head = Self::new(field, header, number(bytes, ANNEX_LEN))?.stored_in(stored_bytes)?;
        let counted = head.elements == number(bytes, ELEMENTS);
        require(counted, "the number of elements does not match the header")?;
        Ok(head.at_least(version))
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let header = encode(self.version, &self.arithmetic(), &self.header);
        let kind = 1 + KINDS.iter().take_while(|&&kind| kind != self.header.kind()).count() as u16;
        let mut bytes = MAGIC.to_vec();
        bytes.extend([self.version, kind].map(u16::to_le_bytes).as_flattened());
        bytes.extend((header.len() as u32).to_le_bytes());
        let numbers = [self.field.modulus(), self.elements as u64, self.annex_len as u64];
        bytes.extend(numbers.map(u64::to_le_bytes).as_flattened());
        bytes.extend(header);
        bytes.extend(seal(0, &bytes));
        bytes
    }

    /// Refuses a frame of another kind; `input` is what the error calls it.
    pub fn expect(&self, expected: FrameKind, input: &str) -> Result<(), FormatError> {
        match self.header.kind() {
            found if found == expected => Ok(()),
            found => Err(FormatError::WrongKind { input: input.into(), found, expected }),
        }
    }

    pub fn chunks(&self) -> usize {
        self.elements.div_ceil(CHUNK)
    }

    pub fn element_bytes(&self) -> usize {
        self.width.bytes() * self.elements
    }

    /// Where the annex starts after the head: past the elements and their checksums.
    pub fn annex_start(&self) -> usize {
        self.element_bytes() + 4 * self.chunks()
    }

    pub fn body_len(&self) -> usize {
        sealed_len(self.annex_start() + self.annex_len)
    }

    pub fn frame_len(&self) -> usize {
        sealed_len(PREFIX + self.header_len) + self.body_len()
    }
}
