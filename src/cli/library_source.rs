//! Where `run` and `search` get their library: from a file, or from the servers themselves.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use privmul::errors::HttpError;
use privmul::http::{Choice, Directory};
use privmul::{Error, ErrorKind, Id, Library, Options, SecretKey};

use super::process::ServerList;
use super::render::with_remedy;
use super::{CommandError, Console, LibraryFile, usage};

#[derive(clap::Args)]
pub struct VersionFlags {
    /// Get this version's manifest from the servers, and use no other
    #[arg(long, value_name = "ID", conflicts_with_all = ["library", "library_name"])]
    #[arg(value_parser = library_id)]
    library_id: Option<Id>,
    /// Where the servers offer several libraries, take the one in a folder of this name
    #[arg(long, value_name = "NAME", conflicts_with = "library")]
    library_name: Option<String>,
}

fn library_id(text: &str) -> Result<Id, &'static str> {
    text.parse().map_err(|_| "expected 32 hexadecimal digits, as `id` has in library.json")
}

/// How many responses a query of a library takes, if one can be made of it.
type ResponsesNeeded<'a> = &'a dyn Fn(&Library) -> Option<usize>;

/// The servers as the source of a manifest.
pub struct LibrarySource<'a> {
    directory: Directory,
    is_pinned: bool,
    console: &'a Console,
}

impl<'a> LibrarySource<'a> {
    /// `options` are those of the queries.
    pub fn new(
        flags: &VersionFlags,
        list: &ServerList,
        key: Option<&SecretKey>,
        options: Options,
        timeout: Option<Duration>,
        console: &'a Console,
    ) -> Result<Self> {
        if !list.has_urls() {
            return usage(
                "only servers behind a URL can be asked for their library; give --library",
            );
        }
        let directory = list
            .directory(options)?
            .named(flags.library_name.clone())
            .pinned(flags.library_id)
            .with_key(key.cloned())
            // A hung server must leave time for the query.
            .with_timeout(timeout.map(|timeout| timeout / 3))
            .with_cache(Directory::usual_cache());
        Ok(Self { directory, is_pinned: flags.library_id.is_some(), console })
    }

    pub fn first_version(&self, responses_needed: ResponsesNeeded) -> Result<LibraryFile> {
        let choice = self.directory.choose(responses_needed);
        let file = self.accept(choice.map_err(with_accounts)?);
        if !self.is_pinned {
            self.console.note(&format!("the servers offer library {}", file.library.id()));
        }
        Ok(file)
    }

    /// Lets the servers vote again, and gives the version that they choose if it is another.
    pub fn next_version(
        &self,
        present: Id,
        responses_needed: ResponsesNeeded,
    ) -> Option<LibraryFile> {
        match self.directory.choose_again(present, responses_needed) {
            Ok(None) => None,
            Ok(Some(choice)) => {
                let id = choice.library.id();
                self.console.note(&format!("the servers now offer library {id}; asking again"));
                Some(self.accept(choice))
            }
            Err(error) => {
                self.console.warn(&with_remedy(&error));
                None
            }
        }
    }

    fn accept(&self, choice: Choice) -> LibraryFile {
        let Choice { library, passed_over, cache_error, .. } = choice;
        if let Some(current) = passed_over {
            self.console.warn(&format!(
                "library {current} is the current version, but too few servers list it, so an older \
                 one is used; --library-id insists on a version"
            ));
        }
        if let Some(error) = cache_error {
            self.console.note(&format!(
                "the manifest is not kept for next time: {error}; XDG_CACHE_HOME names the place"
            ));
        }
        LibraryFile { path: PathBuf::from(format!("library {}", library.id())), library }
    }
}

/// Servers that give no library are too few, and each gets a line.
fn with_accounts(error: Error) -> anyhow::Error {
    let ErrorKind::Http(cause @ (HttpError::NoAgreement { .. } | HttpError::NoManifest { .. })) =
        error.kind()
    else {
        return error.into();
    };
    let mut text = with_remedy(&error);
    for (server, account) in cause.accounts() {
        text += &format!("\n  server {server}: {}", account.replace('\n', " "));
    }
    CommandError::TooFew(text).into()
}
