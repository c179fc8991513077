//! Writing files so that each appears whole or not at all.

use std::fs::{self, File, OpenOptions};
use std::io::{self, IsTerminal, Seek, SeekFrom, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::{OrExplain, Temporary, is_standard};

/// With more files than this in one set, each is opened only while it is written to.
const MOST_OPEN: usize = 128;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Public,
    /// Public, and synced to the disk before it appears.
    Durable,
    /// Mode 0600.
    Secret,
}

/// One of a set of files that grow side by side, however few descriptors the process may have.
pub struct Appender {
    path: PathBuf,
    /// What errors call the file.
    name: PathBuf,
    open: Option<File>,
    position: u64,
}

impl Appender {
    pub fn create(path: PathBuf, name: PathBuf, set_size: usize) -> io::Result<Self> {
        let file = File::create_new(&path).or_explain("write", &name)?;
        Ok(Self::new(file, path, name, set_size))
    }

    fn new(file: File, path: PathBuf, name: PathBuf, set_size: usize) -> Self {
        Self { path, name, open: (set_size <= MOST_OPEN).then_some(file), position: 0 }
    }

    fn with_file(&self, action: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
        let outcome = match &self.open {
            Some(file) => action(file),
            None => OpenOptions::new().write(true).open(&self.path).and_then(|file| action(&file)),
        };
        outcome.or_explain("write", &self.name)
    }

    /// The bytes before the place where the next are written.
    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn sync(&self) -> io::Result<()> {
        self.with_file(File::sync_all)
    }
}

impl Write for Appender {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.with_file(|file| file.write_all_at(bytes, self.position))?;
        self.position += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for Appender {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = match to {
            SeekFrom::Start(position) => position,
            SeekFrom::Current(step) => self.position.saturating_add_signed(step),
            SeekFrom::End(_) => return Err(io::ErrorKind::Unsupported.into()),
        };
        Ok(self.position)
    }
}

/// A file under a temporary name beside its place. Unless it is committed, it vanishes.
pub struct Pending {
    pub file: Appender,
    temporary: Temporary,
    target: PathBuf,
    access: Access,
}

impl Pending {
    pub fn create(path: &Path, access: Access, set_size: usize) -> io::Result<Self> {
        // A link stays a link; what it points to is replaced.
        let linked = path.is_symlink().then(|| fs::canonicalize(path).ok());
        let target = linked.flatten().unwrap_or(path.into());
        let mode = if access == Access::Secret { 0o600 } else { 0o666 };
        let made = Temporary::make(|| {
            if target.is_dir() {
                return Err(io::ErrorKind::IsADirectory.into());
            }
            let open =
                |path: &Path| OpenOptions::new().write(true).create_new(true).mode(mode).open(path);
            let made =
                tempfile::Builder::new().prefix(".privmul-").make_in(folder_of(&target), open);
            Ok(made?.keep()?)
        });
        let (file, temporary) = made.or_explain("write", path)?;
        let file = Appender::new(file, temporary.path().into(), path.into(), set_size);
        Ok(Self { file, temporary, target, access })
    }

    /// Whether committing would replace a file with other content.
    pub fn would_replace(&self) -> io::Result<bool> {
        Ok(self.target.exists()
            && *super::Input::read(&self.target)? != *super::Input::read(self.temporary.path())?)
    }

    pub fn commit(self) -> io::Result<()> {
        let durable = self.access == Access::Durable;
        if durable {
            self.file.sync()?;
        }
        let renamed = fs::rename(self.temporary.path(), &self.target);
        let synced = renamed.and_then(|()| {
            if durable { File::open(folder_of(&self.target))?.sync_all() } else { Ok(()) }
        });
        synced.or_explain("write", &self.file.name)
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Where a command's data goes: standard output, a pipe or device, or a file.
pub enum Output {
    Direct(File, PathBuf),
    File(Pending),
}

impl Output {
    pub fn create(path: &Path, access: Access) -> io::Result<Self> {
        Self::one_of(1, path, access)
    }

    /// As [`Output::create`], for one of `set_size` outputs that are written side by side.
    pub fn one_of(set_size: usize, path: &Path, access: Access) -> io::Result<Self> {
        if is_standard(path) || path == Path::new("/dev/stdout") {
            let file = File::from(io::stdout().as_fd().try_clone_to_owned()?);
            super::widen_pipe(&file);
            return Ok(Self::Direct(file, "standard output".into()));
        }
        let descriptor =
            ["/dev/stderr", "/dev/fd", "/proc"].iter().any(|start| path.starts_with(start));
        if descriptor || fs::metadata(path).is_ok_and(|found| !found.is_file() && !found.is_dir()) {
            let file = OpenOptions::new().append(true).open(path).or_explain("write", path)?;
            return Ok(Self::Direct(file, path.into()));
        }
        Pending::create(path, access, set_size).map(Self::File)
    }

    pub fn commit(self) -> io::Result<()> {
        match self {
            Self::Direct(..) => Ok(()),
            Self::File(pending) => pending.commit(),
        }
    }

    /// Writes a whole file in one step.
    pub fn save(path: &Path, access: Access, bytes: &[u8]) -> io::Result<()> {
        let mut output = Self::create(path, access)?;
        output.write_all(bytes)?;
        output.commit()
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Direct(file, name) => file.write(bytes).or_explain("write", name),
            Self::File(pending) => pending.file.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Whether writing to a path reaches whoever reads standard output, under whatever name.
pub fn is_standard_output(path: &Path) -> bool {
    let same = |found: fs::Metadata| {
        let own =
            io::stdout().as_fd().try_clone_to_owned().and_then(|own| File::from(own).metadata());
        own.is_ok_and(|own| (own.dev(), own.ino()) == (found.dev(), found.ino()))
    };
    is_standard(path) || (path != Path::new("/dev/null") && fs::metadata(path).is_ok_and(same))
}

/// Keeps binary data off a terminal.
pub fn refuse_binary(path: &Path) -> Result<()> {
    let terminal = is_standard_output(path) && io::stdout().is_terminal();
    ensure!(
        !terminal,
        "the output is binary and standard output is a terminal; redirect it, or name a file with \
         -o"
    );
    Ok(())
}

/// Refuses an output that would replace another file that the command names.
pub fn refuse_overwrite<P: AsRef<Path>>(
    output: &Path,
    others: impl IntoIterator<Item = P>,
) -> Result<()> {
    let identity = |path: &Path| match fs::metadata(path) {
        _ if is_standard(path) => None,
        Ok(found) => found.is_file().then(|| (found.dev(), found.ino(), None)),
        Err(_) => fs::metadata(folder_of(path))
            .ok()
            .map(|folder| (folder.dev(), folder.ino(), path.file_name().map(PathBuf::from))),
    };
    let own = identity(output);
    let clash = own.is_some() && others.into_iter().any(|other| identity(other.as_ref()) == own);
    ensure!(
        !clash,
        "{} is named as an output and as another of this command's files; choose another name for \
         the output",
        output.display()
    );
    Ok(())
}
