//! `update` for an index.

use std::path::{Path, PathBuf};

use anyhow::Result;
use privmul::search::{Corpus, Index, IndexUpdate, SearchError, Texts};
use privmul::{ErrorKind, LibraryFolder, Progress, Recovery};

use super::corpus::{DocumentList, SpoolPlace, VectorField};
use super::{Console, LibraryFile, indexing};
use crate::display::counted;

/// What the flags ask for.
pub struct IndexChanges<'a> {
    pub add: &'a [PathBuf],
    pub replace: &'a [PathBuf],
    pub remove: &'a [String],
    pub vector_field: Option<&'a str>,
    pub servers: Option<usize>,
    pub output: &'a Path,
}

impl IndexChanges<'_> {
    /// Writes the next version of `old` to `folder`.
    pub fn apply(
        &self,
        recovery: &Recovery,
        old: &LibraryFile,
        folder: &LibraryFolder,
        console: &Console,
    ) -> Result<()> {
        let mut update = old.blame(IndexUpdate::new(recovery))?.removing(self.remove);
        if let Some(servers) = self.servers {
            update = old.blame(update.with_servers(servers))?;
        }

        console.stage("reading", 0);
        let index = old.blame(Index::new(old.library.clone()))?;
        let place = SpoolPlace::for_index(self.output, old.library.is_secret());
        let mut list = DocumentList::new(self.vector_field_for(&index), place)?;
        for path in self.replace {
            list.read_json_lines(path)?;
        }
        let replacing = list.count();
        for path in self.add {
            list.read_json_lines(path)?;
        }
        let documents = list.finish()?;
        let id_field = index.id_field();
        if !index.has_records() && documents.have_field(|field| field != id_field) {
            console
                .warn("the index has no records, so only the documents' ids and vectors are kept");
        }
        if documents.count() > 0 {
            let corpus = Corpus::default().documents(&documents);
            let corpus = documents.vectors().map_or(corpus, |vectors| corpus.vectors(vectors));
            update = update.with_documents(corpus, replacing);
        }

        let (indexed, shard_bytes) =
            update.in_folder(folder).map_err(|error| match error.kind() {
                ErrorKind::Search(SearchError::Document { .. }) => documents.blame(error),
                ErrorKind::Search(_) => error.about(&old.path.display().to_string()).into(),
                _ => error.into(),
            })?;
        indexing::tell(&indexed, self.output, shard_bytes, console);
        if let Some(wear) = indexed.index.wear() {
            console.warn(&format!(
                "the clusters were found {} ago, and are {:.0}% padding; indexing the documents \
                 afresh would give cheaper or better searches",
                counted(wear.changes, "change"),
                100.0 * wear.padding
            ));
        }
        Ok(())
    }

    fn vector_field_for(&self, index: &Index) -> VectorField {
        match self.vector_field.or(index.vector_field()) {
            Some(field) => VectorField::Named(field.to_owned()),
            None if index.has_vectors() => VectorField::Unknown,
            None => VectorField::Nowhere,
        }
    }
}
