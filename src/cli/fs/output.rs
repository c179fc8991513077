//! Writing files so that each appears whole or not at all.

use std::collections::BTreeSet;
use std::fs::{self, File, OpenOptions};
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use privmul::{FrameReader, Library, MANIFEST_FILE, Message};
use rayon::iter::{IntoParallelIterator, ParallelIterator};

use super::claims::Standard;
use super::files::{self, Appender};
use super::{BlockingIo, Input, OrExplain, Temporary, claims, cleanup, folder_of, is_standard};

/// The most symbolic links in a row that are followed, as in Linux.
const MOST_LINKS: usize = 40;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Public,
    /// Public, and synced to the disk before it appears.
    Durable,
    /// Mode 0600.
    Secret,
}

/// A place that an output may go to. Nothing is written but through one of these.
pub struct Destination {
    pub name: PathBuf,
    kind: Kind,
}

enum Kind {
    /// Opened anew, these would have their own position, and write over what else goes there.
    Standard(Standard),
    /// A pipe, a device or a descriptor.
    Stream,
    /// The file to replace. A link stays a link.
    File(PathBuf),
}

impl Kind {
    fn of(name: &Path) -> io::Result<Self> {
        if is_standard(name) {
            return Ok(Self::Standard(Standard::Output));
        }
        let mut at = name.to_owned();
        let found = fs::metadata(name);
        for _ in 0..MOST_LINKS {
            if let Some(stream) = standard_stream_at(&at) {
                return Ok(Self::Standard(stream));
            } else if is_descriptor(&at) {
                return Ok(Self::Stream);
            }
            let Ok(next) = fs::read_link(&at) else { break };
            at = folder_of(&at).join(next);
            at = fs::canonicalize(folder_of(&at))
                .map_or(at.clone(), |folder| folder.join(at.file_name().unwrap_or_default()));
        }
        match found {
            Ok(found) if found.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
            Ok(found) if !found.is_file() => Ok(Self::Stream),
            Err(_) if name.is_symlink() => {
                Err(io::Error::other("it is a symbolic link to nothing"))
            }
            _ => Ok(Self::File(at)),
        }
    }
}

/// This process's standard output or error, if the path stands for one of them.
pub fn standard_stream(path: &Path) -> io::Result<Option<File>> {
    let descriptor = match Kind::of(path) {
        Ok(Kind::Standard(Standard::Output)) => io::stdout().as_fd().try_clone_to_owned()?,
        Ok(Kind::Standard(Standard::Error)) => io::stderr().as_fd().try_clone_to_owned()?,
        _ => return Ok(None),
    };
    Ok(Some(descriptor.into()))
}

/// Whether a path stands for an open descriptor, whose file must be added to and not replaced.
fn is_descriptor(path: &Path) -> bool {
    let folder = folder_of(path);
    folder == Path::new("/dev/fd") || (folder.starts_with("/proc") && folder.ends_with("fd"))
}

/// Which of this process's two standard streams a path stands for, by its name or its number.
fn standard_stream_at(path: &Path) -> Option<Standard> {
    let real = |folder: &Path| fs::canonicalize(folder).ok();
    let is_among_own_descriptors =
        || real(Path::new("/dev/fd")).is_some_and(|own| Some(own) == real(folder_of(path)));
    let is = |name: &str, number: &str| {
        path == Path::new(name) || (path.ends_with(number) && is_among_own_descriptors())
    };
    if is("/dev/stdout", "1") {
        Some(Standard::Output)
    } else {
        is("/dev/stderr", "2").then_some(Standard::Error)
    }
}

/// Refuses to write to a file that is a shard, both by its name and by its first frame.
/// `-o lib/*.shard` would otherwise cost the first of them.
pub fn refuse_shard(path: &Path) -> io::Result<()> {
    let is_named = |path: &Path| path.extension().is_some_and(|extension| extension == "shard");
    let starts_with_shard =
        |file: File| FrameReader::new("", file).shard_owners().next().flatten().is_some();
    let is_shard = path.is_file()
        && (is_named(path) || fs::canonicalize(path).is_ok_and(|target| is_named(&target)))
        && File::open(path).is_ok_and(starts_with_shard);
    if is_shard {
        return Err(io::Error::other(format!(
            "{} is a shard, which the output would destroy; choose another name for the output",
            path.display()
        )));
    }
    Ok(())
}

/// For an output that a publisher has named: refuses it where it would replace a library's manifest,
/// or be taken for one of its shards or tables.
pub fn refuse_library_file(path: &Path) -> io::Result<()> {
    let extension = path.extension().unwrap_or_default();
    let has_such_a_name =
        path.ends_with(MANIFEST_FILE) || extension == "shard" || extension == "table";
    let manifest = path.with_file_name(MANIFEST_FILE);
    let is_manifest = |bytes: Vec<u8>| Library::from_bytes(&bytes).is_ok();
    if has_such_a_name && manifest.is_file() && fs::read(&manifest).is_ok_and(is_manifest) {
        return Err(io::Error::other(format!(
            "{} is in a library's folder, and would become one of its files; give -o another folder",
            path.display()
        )));
    }
    Ok(())
}

impl Destination {
    /// Refuses a place that holds a shard or one of the command's other files, or that is read-only.
    pub fn claim(name: &Path) -> io::Result<Self> {
        let claimed = Self::claim_for_shard(name)?;
        refuse_shard(name).map(|()| claimed)
    }

    /// The same for an output that may itself be a shard, and so may replace one.
    pub fn claim_for_shard(name: &Path) -> io::Result<Self> {
        let kind = Kind::of(name).or_explain("write", name)?;
        let stream = if let Kind::Standard(stream) = kind { Some(stream) } else { None };
        claims::claim_output(name, stream)?;
        Ok(Self { name: name.into(), kind })
    }

    /// Starts one of `set_size` outputs that are written side by side.
    pub fn open(&self, access: Access, set_size: usize) -> io::Result<Output> {
        let name = self.name.clone();
        let sink = match &self.kind {
            Kind::Standard(Standard::Output) => {
                let file = File::from(io::stdout().as_fd().try_clone_to_owned()?);
                super::widen_pipe(&file);
                Sink::Stream(BlockingIo(file), "standard output".into())
            }
            Kind::Standard(Standard::Error) => {
                Sink::Stream(BlockingIo(io::stderr().as_fd().try_clone_to_owned()?.into()), name)
            }
            Kind::Stream => {
                let file =
                    OpenOptions::new().append(true).open(&name).or_explain("write", &name)?;
                Sink::Stream(BlockingIo(file), name)
            }
            Kind::File(target) => {
                let file = NewFile::create(target, &name, access, set_size);
                Sink::File(file.or_explain("write", &name)?)
            }
        };
        Ok(Output(sink))
    }
}

/// Where a command's data goes. A file has a temporary name, and vanishes unless it is committed.
pub struct Output(Sink);

enum Sink {
    /// With what errors call it.
    Stream(BlockingIo<File>, PathBuf),
    File(NewFile),
}

/// A file under a temporary name, beside the one that it will replace.
struct NewFile {
    file: Appender,
    temporary: Temporary,
    target: PathBuf,
    /// What errors call it.
    name: PathBuf,
    access: Access,
}

impl NewFile {
    fn create(target: &Path, name: &Path, access: Access, set_size: usize) -> io::Result<Self> {
        let mode = if access == Access::Secret { 0o600 } else { 0o666 };
        let open =
            |path: &Path| OpenOptions::new().write(true).create_new(true).mode(mode).open(path);
        let (file, temporary) = Temporary::make(|| {
            let made =
                tempfile::Builder::new().prefix(".privmul-").make_in(folder_of(target), open);
            Ok(made?.keep()?)
        })?;
        let file = Appender::new(file, temporary.path().into(), set_size);
        Ok(Self { file, temporary, target: target.into(), name: name.into(), access })
    }

    /// It takes the owner and the mode of the file that it replaces, but a secret stays its
    /// writer's alone.
    fn finish(&mut self) -> io::Result<()> {
        let replaced = (self.access != Access::Secret).then_some(self.name.as_path());
        self.file.finish(replaced, self.access == Access::Durable).or_explain("write", &self.name)
    }
}

impl Output {
    pub fn create(path: &Path, access: Access) -> io::Result<Self> {
        Destination::claim(path)?.open(access, 1)
    }

    /// Whether a reader sees the bytes as they are written.
    pub fn is_stream(&self) -> bool {
        matches!(self.0, Sink::Stream(..))
    }

    /// Whether committing would replace a file with other content.
    pub fn would_replace(&self) -> io::Result<bool> {
        let Sink::File(NewFile { temporary, target, .. }) = &self.0 else { return Ok(false) };
        Ok(target.exists() && *Input::peek(target)? != *Input::peek(temporary.path())?)
    }

    pub fn commit(self) -> io::Result<()> {
        Self::commit_all(vec![self])
    }

    /// Puts the files in place, in order, once all are safely written.
    pub fn commit_all(outputs: Vec<Self>) -> io::Result<()> {
        let count = outputs.len();
        let closed: Vec<_> = outputs.into_par_iter().map(Self::close).collect();
        let mut new_files = Vec::new();
        for outcome in closed {
            new_files.extend(outcome?);
        }

        cleanup::uninterrupted(|| {
            for new in &new_files {
                fs::rename(new.temporary.path(), &new.target).or_explain("write", &new.name)?;
            }
            io::Result::Ok(())
        })?;

        let durable = new_files.iter().filter(|new| new.access == Access::Durable);
        let folders: BTreeSet<&Path> = durable.map(|new| folder_of(&new.target)).collect();
        for folder in folders {
            files::sync_folder(folder);
        }
        claims::finish_outputs(count);
        Ok(())
    }

    /// Ends the writing, and gives the file that is yet to be put in its place, if there is one.
    fn close(self) -> io::Result<Option<NewFile>> {
        match self.0 {
            Sink::Stream(BlockingIo(file), name) => {
                files::close(file).or_explain("write", &name)?;
                Ok(None)
            }
            Sink::File(mut new) => {
                new.finish()?;
                Ok(Some(new))
            }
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
        match &mut self.0 {
            Sink::Stream(file, name) => file.write(bytes).or_explain("write", name),
            Sink::File(new) => new.file.write(bytes).or_explain("write", &new.name),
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
