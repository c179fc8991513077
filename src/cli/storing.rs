//! What `store` and `update` share: how matrices are read, and what is said of the new library.

use std::collections::HashSet;
use std::path::Path;

use super::matrix_io::Partner;
use super::render::bytes;
use super::{Console, LibraryFile, ReadOptions, ReadingFlags};
use crate::display::counted;
use crate::quantize::NumberKind;
use crate::reed_solomon::Side;
use crate::strategy::{Problem, Scheme};
use crate::{Library, Options, Strategy};

/// For left-hand factors if there is a `right` library, and otherwise for right-hand ones.
pub fn read_options(flags: &ReadingFlags, right: Option<&LibraryFile>) -> ReadOptions {
    match right {
        Some(right) => flags.options(Side::Left, common_partner(&right.library)),
        None => flags.options(Side::Right, None),
    }
}

/// A matrix that stands for all of a library's, if they all have the same row labels.
fn common_partner(right: &Library) -> Option<Partner> {
    let mut sets = right
        .matrices
        .iter()
        .map(|entry| entry.labels.rows.as_ref().map(HashSet::<&String>::from_iter));
    let first = sets.next()??;
    let entry = right.matrices[0].clone();
    sets.all(|set| set.as_ref() == Some(&first)).then_some(Partner { entry, must_match: false })
}

/// Says what was written to a folder, with shards of what size, and what may surprise in it.
pub fn tell(
    library: &Library,
    (folder, size): (&Path, u64),
    right: Option<&LibraryFile>,
    console: &Console,
) {
    let matrices = counted(library.names().len(), library.noun());
    let shards = format!("{} of {}", counted(library.servers(), "shard"), bytes(size as f64));
    let enough = format!("any {} of them can restore the library", library.k());
    console.note(&format!("stored {matrices} in {}: {shards}; {enough}", folder.display()));
    tell_padding(library, console);
    warn_if_too_few_servers(library, console);
    let is_real = library.numbers == NumberKind::Real;
    right.iter().filter(|_| is_real).for_each(|it| warn_of_neighbours(&it.library, console));
}

fn tell_padding(library: &Library, console: &Console) {
    let (share, Library { rows, cols, matrices, .. }) = (library.padding(), library);
    let Some(largest) = matrices.iter().max_by_key(|it| it.rows * it.cols).filter(|_| share > 0.25)
    else {
        return;
    };
    let (name, grid, size) =
        (&largest.name, library.code.grid(library.side), bytes(largest.cols as f64));
    let apart =
        "a library for each size would be smaller, but would show servers which size is picked";
    let cause = match matrices.iter().all(|it| (it.rows, it.cols) == (largest.rows, largest.cols)) {
        true if library.holds_records() => {
            "the records are too short to cut into K parts".to_owned()
        }
        true => format!(
            "{rows}×{cols} is rounded up to be cut into {}×{} blocks; another -k or --column-bands may fit better",
            grid.rows, grid.cols
        ),
        false if library.holds_records() => {
            format!("every record is padded to the {size} of {name}; {apart}")
        }
        false => {
            format!("every matrix is padded to {rows}×{cols}, and {name} is the largest; {apart}")
        }
    };
    console.note(&format!("{:.0}% of each shard is padding: {cause}", 100.0 * share));
}

/// A left-hand library of reals is scaled once for all the picks, which can cost some of them digits.
fn warn_of_neighbours(right: &Library, console: &Console) {
    if let Some(name) = right.dwarfed_matrix() {
        console.warn(&format!(
            "these reals are scaled for the right-hand library's largest integers, which costs \
             their products with {name} three digits or more; store it in a library of its own"
        ));
    }
}

fn warn_if_too_few_servers(library: &Library, console: &Console) {
    let problem = if library.holds_records() { Problem::Fetch } else { Problem::Own };
    let (code, k) = (&library.code, library.k());
    let schemes = |problem| {
        let setting = Options::default().setting(problem, [k, code.column_bands]);
        Strategy::supporting(problem)
            .filter_map(move |it| Scheme::new(it, setting, [1, 1], None).ok())
    };
    let runs = |problem| {
        schemes(problem).any(|it| it.threshold() <= code.servers() && it.anchors(code).is_ok())
    };
    let (usual, least) = (schemes(problem).next(), schemes(problem).min_by_key(Scheme::threshold));
    let Some((usual, least)) = usual.zip(least).filter(|_| !runs(problem)) else { return };
    let but = if runs(Problem::Fetch) { " except --fetch" } else { "" };
    let mut needs = format!("{} servers", usual.threshold());
    if least.strategy != usual.strategy {
        needs += &format!(", or {} with --strategy {}", least.threshold(), least.strategy);
    }
    if least.anchors(code).is_err() {
        needs += " and a larger --prime";
    }
    console.warn(&format!("no query can run on it{but}: with K = {k}, one takes {needs}"));
}
