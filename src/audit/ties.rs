//! Whether each file belongs to the manifests that were given.

use super::queries::query_name;
use super::{Audit, Fault, Report};
use crate::Library;
use crate::display::joined;
use crate::reed_solomon::Side;
use crate::wire::{Frame, Header, Id};

/// The left-hand and the right-hand library that a file names, where it does.
type Libraries = [Option<Id>; 2];

fn only(side: Side, library: Id) -> Libraries {
    [Side::Left, Side::Right].map(|place| (place == side).then_some(library))
}

fn libraries_of(frame: &Frame) -> Libraries {
    match &frame.head.header {
        Header::Shard(shard) => only(shard.side, shard.library),
        Header::Query(query) => [query.left_library, Some(query.library)],
        Header::Table(table) => [Some(table.left.library), Some(table.right.library)],
        Header::Response(_) | Header::Ticket => [None, None],
    }
}

/// A file is tied to the first manifest if it names that library, or the one that is paired with it.
/// Two libraries are paired if one was stored for the other, or a query at hand multiplies them.
pub fn check(audit: &Audit, report: &mut Report) {
    let Some((name, given)) = audit.manifests.first() else { return };
    let mut known: Libraries = [None; 2];
    // Manifests among the files speak for their own side, unless one is trusted above them.
    for (_, library) in audit.manifests.iter().take(if audit.has_trusted { 1 } else { usize::MAX })
    {
        known[usize::from(library.side == Side::Right)].get_or_insert(library.id);
    }
    let embedded = audit.shards.iter().filter_map(|it| Library::from_annex(it.annex().ok()?).ok());
    let described = audit.manifests.iter().map(|(_, library)| library.clone());
    let lefts =
        described.chain(embedded.filter(|_| known[0].is_none())).filter(|it| it.side == Side::Left);
    let mut pairs = Vec::from_iter(lefts.map(|left| [Some(left.id), left.left_of]));
    pairs.extend(audit.queries.iter().map(libraries_of));
    let agrees = |named: &Libraries| {
        (0..2).all(|side| named[side].zip(known[side]).is_none_or(|(a, b)| a == b))
    };
    let shares =
        |a: &Libraries, b: &Libraries| (0..2).any(|side| a[side].is_some() && a[side] == b[side]);
    pairs.retain(|pair| shares(pair, &known));
    let is_tied = |named: &Libraries| {
        given.earlier_parts.iter().any(|part| *named == only(part.side, part.id))
            || agrees(named)
                && (shares(named, &known) || pairs.iter().any(|pair| shares(pair, named)))
    };

    let frames = audit.shards.iter().chain(&audit.tables).chain(&audit.queries);
    let frames = frames.map(|frame| (frame.input.clone(), libraries_of(frame)));
    let tickets = audit.tickets.iter().map(|it| {
        (format!("the ticket of {}", query_name(it.id())), [it.left_library, Some(it.library)])
    });
    let manifests = audit.manifests.iter().map(|(name, it)| (name.clone(), only(it.side, it.id)));
    let strays =
        Vec::from_iter(frames.chain(tickets).chain(manifests).filter(|(_, named)| !is_tied(named)));
    for (file, named) in strays {
        if !report.bad_files.contains(&file) {
            let id = joined(named.iter().flatten(), " and ");
            let detail = format!(
                "it is of library {id}, which is not tied to {name} (library {})",
                given.id
            );
            report.check("manifest").of_file(&file).add(Fault, detail);
        }
    }
}
