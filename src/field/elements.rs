//! Elements as files hold them: in words of 1, 2, 4 or 8 bytes.

use std::ops::Range;

use bytemuck::{Pod, cast_slice};

/// The size of an element in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    /// Only for a shard whose elements are all below 256.
    Byte = 1,
    Quarter = 2,
    Half = 4,
    Whole = 8,
}

impl Width {
    /// The width of a field's elements. There is none for any other number of bytes.
    pub fn of_bytes(bytes: usize) -> Option<Self> {
        [Self::Quarter, Self::Half, Self::Whole].into_iter().find(|width| width.bytes() == bytes)
    }

    pub fn bytes(self) -> usize {
        self as usize
    }
}

/// An unsigned integer that holds one element.
pub trait Word: Pod + Ord + Into<u64> + Send + Sync {
    fn elements(words: &[Self]) -> Elements<'_>;

    fn runs<'a>(runs: &'a [&'a [Self]]) -> Runs<'a>;

    /// The words themselves, if they are 64 bits wide.
    fn as_wide(words: &[Self]) -> Option<&[u64]> {
        if size_of::<Self>() == 8 { Some(cast_slice(words)) } else { None }
    }
}

impl Word for u8 {
    fn elements(words: &[Self]) -> Elements<'_> {
        Elements::Byte(words)
    }

    fn runs<'a>(runs: &'a [&'a [Self]]) -> Runs<'a> {
        Runs::Byte(runs)
    }
}

impl Word for u16 {
    fn elements(words: &[Self]) -> Elements<'_> {
        Elements::Quarter(words)
    }

    fn runs<'a>(runs: &'a [&'a [Self]]) -> Runs<'a> {
        Runs::Quarter(runs)
    }
}

impl Word for u32 {
    fn elements(words: &[Self]) -> Elements<'_> {
        Elements::Half(words)
    }

    fn runs<'a>(runs: &'a [&'a [Self]]) -> Runs<'a> {
        Runs::Half(runs)
    }
}

impl Word for u64 {
    fn elements(words: &[Self]) -> Elements<'_> {
        Elements::Whole(words)
    }

    fn runs<'a>(runs: &'a [&'a [Self]]) -> Runs<'a> {
        Runs::Whole(runs)
    }
}

/// Runs of words, told apart by their width.
#[allow(dead_code, reason = "which widths get code of their own depends on the CPU")]
pub enum Runs<'a> {
    Byte(&'a [&'a [u8]]),
    Quarter(&'a [&'a [u16]]),
    Half(&'a [&'a [u32]]),
    Whole(&'a [&'a [u64]]),
}

/// A run of elements, used where they lie.
#[derive(Clone, Copy, PartialEq)]
pub enum Elements<'a> {
    Byte(&'a [u8]),
    Quarter(&'a [u16]),
    Half(&'a [u32]),
    Whole(&'a [u64]),
}

/// Evaluates one expression on the words of [`Elements`], whatever their width.
macro_rules! for_any_width {
    ($elements:expr, $words:ident => $expression:expr) => {
        match $elements {
            $crate::field::Elements::Byte($words) => $expression,
            $crate::field::Elements::Quarter($words) => $expression,
            $crate::field::Elements::Half($words) => $expression,
            $crate::field::Elements::Whole($words) => $expression,
        }
    };
}
pub(crate) use for_any_width;

impl<'a> Elements<'a> {
    /// `bytes` must be aligned for words of that width.
    pub fn from_bytes(bytes: &'a [u8], width: Width) -> Self {
        match width {
            Width::Byte => Self::Byte(bytes),
            Width::Quarter => Self::Quarter(cast_slice(bytes)),
            Width::Half => Self::Half(cast_slice(bytes)),
            Width::Whole => Self::Whole(cast_slice(bytes)),
        }
    }

    pub fn bytes(self) -> &'a [u8] {
        for_any_width!(self, words => cast_slice(words))
    }

    pub fn len(self) -> usize {
        for_any_width!(self, words => words.len())
    }

    pub fn get(self, index: usize) -> u64 {
        fn get<W: Word>(words: &[W], index: usize) -> u64 {
            words[index].into()
        }
        for_any_width!(self, words => get(words, index))
    }

    pub fn slice(self, range: Range<usize>) -> Self {
        for_any_width!(self, words => Word::elements(&words[range]))
    }

    /// The elements as 64-bit words: borrowed if they are, and otherwise copied into `scratch`.
    pub fn widened<'s>(self, scratch: &'s mut Vec<u64>) -> &'s [u64]
    where
        'a: 's,
    {
        scratch.clear();
        match self {
            Self::Byte(words) => scratch.extend(words.iter().copied().map(u64::from)),
            Self::Quarter(words) => scratch.extend(words.iter().copied().map(u64::from)),
            Self::Half(words) => scratch.extend(words.iter().copied().map(u64::from)),
            Self::Whole(words) => return words,
        }
        scratch
    }

    /// The elements as words of this width, which they must fit: borrowed if they are whole, and
    /// otherwise copied into `scratch`.
    pub fn narrowed(elements: &'a [u64], width: Width, scratch: &'a mut Vec<u32>) -> Self {
        match width {
            Width::Whole => Self::Whole(elements),
            Width::Half => {
                scratch.resize(elements.len(), 0);
                for (word, &element) in scratch.iter_mut().zip(elements) {
                    *word = element as u32;
                }
                Self::Half(scratch)
            }
            Width::Quarter => {
                scratch.resize(elements.len(), 0);
                let words: &mut [u16] = &mut bytemuck::cast_slice_mut(scratch)[..elements.len()];
                for (word, &element) in words.iter_mut().zip(elements) {
                    *word = element as u16;
                }
                Self::Quarter(words)
            }
            Width::Byte => {
                scratch.resize(elements.len(), 0);
                let bytes: &mut [u8] = &mut bytemuck::cast_slice_mut(scratch)[..elements.len()];
                for (byte, &element) in bytes.iter_mut().zip(elements) {
                    *byte = element as u8;
                }
                Self::Byte(bytes)
            }
        }
    }
}
