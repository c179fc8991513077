//! Files that are stored as they are, byte for byte.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::arguments::split_name;
use crate::cli::fs::{self, Bytes, Input, OrExplain};

pub struct Record {
    pub name: String,
    path: PathBuf,
    /// The content of a pipe, which gives it only once.
    held: Option<Bytes>,
}

impl Record {
    /// A record for each file, and for each file in a folder but the hidden ones. It is named as the
    /// file is, unless the argument is `NAME=FILE`.
    pub fn all(arguments: &[PathBuf]) -> Result<Vec<Self>> {
        let mut records = Vec::new();
        for (name, path) in arguments.iter().map(|argument| split_name(argument)) {
            if !path.is_dir() || name.is_some() {
                records.push(Self::new(name, path)?);
                continue;
            }
            let paths = fs::list(path)?;
            ensure!(
                !paths.is_empty(),
                "{} holds no file; name the files themselves",
                path.display()
            );
            for path in paths {
                ensure!(
                    !path.is_dir(),
                    "{} is a folder within a folder; name it too, or only the files",
                    path.display()
                );
                records.push(Self::new(None, &path)?);
            }
        }
        Ok(records)
    }

    fn new(name: Option<String>, path: &Path) -> Result<Self> {
        let own = path.file_name().filter(|_| !fs::is_standard(path));
        let name =
            name.unwrap_or_else(|| own.map_or("stdin".into(), |own| own.display().to_string()));
        // Files under /proc say that they are empty.
        let has_length = !fs::is_standard(path)
            && !path.starts_with("/dev/fd")
            && path.metadata().is_ok_and(|found| found.is_file() && found.len() > 0);
        Ok(Self {
            name,
            path: path.into(),
            held: (!has_length).then(|| Input::read(path)).transpose()?,
        })
    }

    /// What messages call it.
    pub fn origin(&self) -> String {
        fs::name_of(&self.path)
    }

    pub fn len(&self) -> Result<usize> {
        let of_file = || {
            self.path.metadata().map(|found| found.len() as usize).or_explain("read", &self.path)
        };
        Ok(self.held.as_ref().map_or_else(of_file, |bytes| Ok(bytes.len()))?)
    }

    pub fn read(&self, each: impl FnOnce(&[u8]) -> Result<()>) -> Result<()> {
        match &self.held {
            Some(bytes) => each(bytes),
            None => each(&Input::read(&self.path)?),
        }
    }
}
