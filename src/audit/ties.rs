//! Whether each file belongs to the manifests that were given.

use super::queries::query_name;
use super::{Audit, Fault, Report};
use crate::Library;
use crate::display::joined;
use crate::reed_solomon::Side;
use crate::wire::{Frame, Header, Id};

/// The left-hand and the right-hand library that a file names, where it does.
#[derive(Clone, Copy, Default, PartialEq)]
struct Named {
    left: Option<Id>,
    right: Option<Id>,
}

impl Named {
    fn only(side: Side, library: Id) -> Self {
        match side {
            Side::Left => Self { left: Some(library), right: None },
            Side::Right => Self { left: None, right: Some(library) },
        }
    }

    fn by_manifest(library: &Library) -> Self {
        Self::only(library.side, library.id)
    }

    fn by_frame(frame: &Frame) -> Self {
        match &frame.head.header {
            Header::Shard(shard) => Self::only(shard.side, shard.library),
            Header::Query(query) => Self { left: query.left_library, right: Some(query.library) },
            Header::Table(table) => {
                Self { left: Some(table.left.library), right: Some(table.right.library) }
            }
            Header::Response(_) | Header::Ticket => Self::default(),
        }
    }

    /// Each side on which both name a library, with the two ids.
    fn beside(self, other: Self) -> impl Iterator<Item = (Id, Id)> {
        [self.left.zip(other.left), self.right.zip(other.right)].into_iter().flatten()
    }

    fn contradicts(self, other: Self) -> bool {
        self.beside(other).any(|(a, b)| a != b)
    }

    fn overlaps(self, other: Self) -> bool {
        self.beside(other).any(|(a, b)| a == b)
    }
}

/// A file is tied to the first manifest if it names that library, or the one that is paired with it.
pub fn check(audit: &Audit, report: &mut Report) {
    let Some((name, given)) = audit.manifests.first() else { return };
    let known = known_libraries(audit);
    let pairs = pairs_with(known, audit);
    let is_tied = |named: Named| {
        let is_a_part = given.earlier_parts.iter().any(|part| named == Named::by_manifest(part));
        let is_paired = pairs.iter().any(|pair| pair.overlaps(named));
        is_a_part || (!named.contradicts(known) && (named.overlaps(known) || is_paired))
    };

    for (file, named) in all_files(audit) {
        if !is_tied(named) && !report.bad_files.contains(&file) {
            let ids = joined(named.left.iter().chain(&named.right), " and ");
            let detail = format!(
                "it is of library {ids}, which is not tied to {name} (library {})",
                given.id
            );
            report.check("manifest").of_file(&file).add(Fault, detail);
        }
    }
}

/// The first manifest of each side speaks for that side, unless one is trusted above them all.
fn known_libraries(audit: &Audit) -> Named {
    let count = if audit.has_trusted { 1 } else { audit.manifests.len() };
    let mut known = Named::default();
    for (_, library) in &audit.manifests[..count] {
        let named = Named::by_manifest(library);
        known.left = known.left.or(named.left);
        known.right = known.right.or(named.right);
    }
    known
}

/// The pairs that a known library is in. Two libraries are paired if one was stored for the other,
/// or a query at hand multiplies them.
fn pairs_with(known: Named, audit: &Audit) -> Vec<Named> {
    let mut libraries: Vec<Library> =
        audit.manifests.iter().map(|(_, library)| library.clone()).collect();
    if known.left.is_none() {
        let copy_in = |shard: &Frame| Library::from_annex(shard.annex().ok()?).ok();
        libraries.extend(audit.shards.iter().filter_map(copy_in));
    }
    let lefts = libraries.iter().filter(|library| library.side == Side::Left);
    let stored_pairs = lefts.map(|left| Named { left: Some(left.id), right: left.left_of });
    let multiplied_pairs = audit.queries.iter().map(Named::by_frame);
    stored_pairs.chain(multiplied_pairs).filter(|pair| pair.overlaps(known)).collect()
}

/// What the report calls each file that names a library, with the libraries that it names.
fn all_files(audit: &Audit) -> Vec<(String, Named)> {
    let mut files = Vec::new();
    for frame in audit.shards.iter().chain(&audit.tables).chain(&audit.queries) {
        files.push((frame.input.clone(), Named::by_frame(frame)));
    }
    for ticket in &audit.tickets {
        let named = Named { left: ticket.left_library, right: Some(ticket.library) };
        files.push((format!("the ticket of {}", query_name(ticket.id())), named));
    }
    for (name, library) in &audit.manifests {
        files.push((name.clone(), Named::by_manifest(library)));
    }
    files
}
