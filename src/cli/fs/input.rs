//! Opening what a command reads: mapped where it can be, streamed where it cannot.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Seek, SeekFrom};
use std::ops::Deref;
use std::os::fd::AsFd;
use std::path::Path;

use memmap2::{Mmap, MmapOptions};

use super::OrExplain;
use crate::wire::{Frame, FrameReader};

/// Shorter files are read, which is quicker than mapping them.
const MAPPED_FROM: u64 = 1 << 16;

pub fn is_standard(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What messages call an input.
pub fn name_of(path: &Path) -> String {
    if is_standard(path) { "standard input".to_owned() } else { path.display().to_string() }
}

/// The whole content of a file.
pub enum Bytes {
    Mapped(Mmap),
    Read(Vec<u8>),
}

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Mapped(map) => map,
            Self::Read(bytes) => bytes,
        }
    }
}

impl AsRef<[u8]> for Bytes {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

/// Opens a file or a stream of frames.
pub fn frames(path: &Path) -> io::Result<FrameReader<'static>> {
    Ok(match Input::open_binary(path)? {
        Input::Whole(bytes) => FrameReader::in_place(&name_of(path), bytes),
        Input::Stream(file) => FrameReader::new(&name_of(path), file),
    })
}

/// An open input. A regular file holds no descriptor, so any number of them can be open.
pub enum Input {
    Whole(Bytes),
    Stream(File),
}

impl Input {
    pub fn open(path: &Path) -> io::Result<Self> {
        Self::from_path(path).or_explain("read", Path::new(&name_of(path)))
    }

    /// As [`Input::open`], for binary data, which nobody types.
    pub fn open_binary(path: &Path) -> io::Result<Self> {
        if is_standard(path) && io::stdin().is_terminal() {
            Err(io::Error::other("standard input is a terminal; name a file, or pipe one in"))?;
        }
        Self::open(path)
    }

    /// The whole content of a file or a stream.
    pub fn read(path: &Path) -> io::Result<Bytes> {
        Self::open(path)?.into_bytes().or_explain("read", path)
    }

    pub fn into_bytes(self) -> io::Result<Bytes> {
        match self {
            Self::Whole(bytes) => Ok(bytes),
            Self::Stream(mut file) => {
                let mut bytes = Vec::new();
                file.read_to_end(&mut bytes)?;
                Ok(Bytes::Read(bytes))
            }
        }
    }

    fn from_path(path: &Path) -> io::Result<Self> {
        let mut file = match is_standard(path) {
            true => File::from(io::stdin().as_fd().try_clone_to_owned()?),
            false => File::open(path)?,
        };
        let metadata = file.metadata()?;
        if metadata.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        } else if !metadata.is_file() {
            super::widen_pipe(&file);
            return Ok(Self::Stream(file));
        }
        let start = file.stream_position()?;
        if metadata.len().saturating_sub(start) < MAPPED_FROM {
            return Self::Stream(file).into_bytes().map(Self::Whole);
        }
        file.seek(SeekFrom::End(0))?;
        #[allow(unsafe_code)]
        // SAFETY: the map is read-only, and privmul replaces files by renaming, never in place.
        // That no other program rewrites or shortens an input during a run is a documented rule.
        let map = unsafe { MmapOptions::new().offset(start).map(&file)? };
        Ok(Self::Whole(Bytes::Mapped(map)))
    }
}

/// Every frame of a file, with only the heads checked.
pub fn open_frames(path: &Path) -> anyhow::Result<Vec<Frame>> {
    Ok(frames(path)?.frames()?)
}
