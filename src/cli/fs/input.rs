//! Opening what a command reads: large binary files are mapped, and all else is read.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Read, Seek, SeekFrom};
use std::ops::Deref;
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, FileTypeExt};
use std::path::Path;

use anyhow::{Context, ensure};
use memmap2::{Mmap, MmapMut, MmapOptions};
use privmul::FrameReader;

use super::claims::claim_generator;
use super::{BlockingIo, OrExplain, claim_input, cleanup};

/// Shorter files are read, which is quicker than mapping them.
const MAPPED_FROM: u64 = 1 << 16;

pub fn is_standard(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What messages call an input.
pub fn name_of(path: &Path) -> String {
    if is_standard(path) { "standard input".to_owned() } else { path.to_string_lossy().into() }
}

/// The whole content of a file.
pub enum Bytes {
    Mapped(Mmap),
    Read(Vec<u8>),
    /// A long file that was read into the first `len` bytes of these pages.
    InPages {
        pages: MmapMut,
        len: usize,
    },
}

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Mapped(map) => map,
            Self::Read(bytes) => bytes,
            Self::InPages { pages, len } => &pages[..*len],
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
    Stream(BlockingIo<File>),
}

impl Input {
    pub fn open(path: &Path) -> io::Result<Self> {
        claim_input(path).and_then(|()| Self::unclaimed(path))
    }

    fn unclaimed(path: &Path) -> io::Result<Self> {
        Self::from_path(path, false).or_explain("read", Path::new(&name_of(path)))
    }

    /// As [`Input::open`], for binary data, which nobody types.
    pub fn open_binary(path: &Path) -> io::Result<Self> {
        refuse_terminal(path).and_then(|()| Self::open(path))
    }

    /// The whole content of a file or a stream.
    pub fn read(path: &Path) -> io::Result<Bytes> {
        Self::open(path)?.into_bytes().or_explain("read", path)
    }

    /// The same without claiming the file: it is claimed already, or is about to be replaced.
    pub fn peek(path: &Path) -> io::Result<Bytes> {
        Self::unclaimed(path)?.into_bytes().or_explain("read", path)
    }

    /// The whole content of a file that may be larger than memory, and is mapped even if it is text.
    pub fn map(path: &Path) -> io::Result<Bytes> {
        claim_input(path)?;
        Self::from_path(path, true)
            .and_then(Self::into_bytes)
            .or_explain("read", Path::new(&name_of(path)))
    }

    /// A file or a stream that is read once, from its start to its end.
    pub fn buffered(path: &Path) -> io::Result<Box<dyn BufRead>> {
        claim_input(path)?;
        let file = open_file(path).and_then(|file| match file.metadata()?.is_dir() {
            true => Err(io::ErrorKind::IsADirectory.into()),
            false => Ok(file),
        });
        let file = file.or_explain("read", Path::new(&name_of(path)))?;
        Ok(Box::new(BufReader::with_capacity(1 << 18, BlockingIo(file))))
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

    fn from_path(path: &Path, maps_text: bool) -> io::Result<Self> {
        let mut file = open_file(path)?;
        let metadata = file.metadata()?;
        if metadata.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        } else if !metadata.is_file() {
            super::widen_pipe(&file);
            return Ok(Self::Stream(BlockingIo(file)));
        }
        let start = file.stream_position()?;
        let len = metadata.len().saturating_sub(start);
        if len < MAPPED_FROM {
            // With a byte to spare, one read gets it all. Files in /proc hold more than they state.
            let mut bytes = Vec::with_capacity(len as usize + 1);
            BlockingIo(file).read_to_end(&mut bytes)?;
            return Ok(Self::Whole(Bytes::Read(bytes)));
        } else if maps_text || is_binary(&file, start) {
            cleanup::watch_mapping(&name_of(path));
            #[allow(unsafe_code)]
            // SAFETY: the map is read-only, and privmul replaces files by renaming, never in place.
            // That no other program rewrites an input during a run is a documented rule.
            if let Ok(map) = unsafe { MmapOptions::new().offset(start).map(&file) } {
                file.seek(SeekFrom::End(0))?;
                return Ok(Self::Whole(Bytes::Mapped(map)));
            }
        }
        read_into_pages(&mut file, len as usize).map(Self::Whole)
    }
}

/// All of a file that has no name, and is written no more.
pub fn map_whole(file: &File) -> io::Result<Bytes> {
    #[allow(unsafe_code)]
    // SAFETY: no other program can open the file, so nothing changes it.
    let map = unsafe { Mmap::map(file) }?;
    Ok(Bytes::Mapped(map))
}

/// Huge pages spare a long read most of its page faults.
fn read_into_pages(file: &mut File, len: usize) -> io::Result<Bytes> {
    const HUGE_PAGE: usize = 2 << 20;
    let reserved = if len < HUGE_PAGE / 2 { len } else { len.next_multiple_of(HUGE_PAGE) };
    let mut pages = MmapMut::map_anon(reserved).map_err(|_| io::ErrorKind::OutOfMemory)?;
    // Only advice: without huge pages it works the same.
    #[cfg(target_os = "linux")]
    let _ = pages.advise(memmap2::Advice::HugePage);
    file.read_exact(&mut pages[..len])?;
    Ok(Bytes::InPages { pages, len })
}

pub fn refuse_terminal(path: &Path) -> io::Result<()> {
    if is_standard(path) && io::stdin().is_terminal() {
        Err(io::Error::other("standard input is a terminal; name a file, or pipe one in"))
    } else {
        Ok(())
    }
}

fn open_file(path: &Path) -> io::Result<File> {
    if is_standard(path) {
        Ok(io::stdin().as_fd().try_clone_to_owned()?.into())
    } else {
        File::open(path)
    }
}

/// Whether a file starts as a frame, `.npy` or `.npz` does, or with a length, as safetensors,
/// `.fvecs` and `.fbin` do.
fn is_binary(file: &File, at: u64) -> bool {
    let mut start = [0; 8];
    let magics: [&[u8]; 3] = [&FrameReader::MAGIC[..4], b"\x93NUMPY", b"PK\x03\x04"];
    file.read_exact_at(&mut start, at).is_ok()
        && (magics.iter().any(|magic| start.starts_with(magic))
            || start[4..] == [0; 4]
            || start[2..4] == [0; 2]
            || start[6..] == [0; 2])
}

/// A small file of text, without a byte order mark.
pub fn read_text(path: &Path) -> anyhow::Result<String> {
    let bytes = Input::read(path)?;
    let name = name_of(path);
    let text = str::from_utf8(&bytes).ok().filter(|text| !text.contains('\0'));
    let text = text.with_context(|| format!("{name} is not UTF-8 text; save it as that"))?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

/// Opens a source of random bytes, which must be one that cannot be read twice.
pub fn open_generator(path: &Path) -> anyhow::Result<BlockingIo<File>> {
    let file = open_file(path).or_explain("read", path)?;
    let kind = file.metadata()?.file_type();
    let name = name_of(path);
    ensure!(
        (kind.is_char_device() || kind.is_fifo() || kind.is_socket()) && !file.is_terminal(),
        "{name} is not a generator: a regular file could be used twice, which would give away both \
         queries; name a device or a pipe"
    );
    claim_generator(path)?;
    Ok(BlockingIo(file))
}
