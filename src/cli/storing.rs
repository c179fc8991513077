//! What `store` and `update` share: how matrices are read, and what is said of the new library.

use std::collections::HashSet;
use std::path::Path;

use privmul::plan::Shortage;
use privmul::{Library, LibraryFolder, NumberKind, Side, names};

use super::matrix_io::Partner;
use super::render::{bytes, noun};
use super::{Console, LibraryFile, ReadOptions, ReadingFlags, fs};
use crate::display::counted;

/// A share of padding above this is worth a note.
const NOTABLE_PADDING: f64 = 0.25;

pub const KEY_HELP: &str =
    "Hide it from its servers with this key, from generate key; clients need it too";

/// The folder that a command writes a library to. `force` lets it replace one.
pub fn output_folder<'a>(path: &Path, force: bool, console: &'a Console) -> LibraryFolder<'a> {
    LibraryFolder::new(path).replace(force).with_hooks(&fs::Guard).with_progress(console)
}

/// For left-hand factors if there is a `right` library, and otherwise for right-hand ones.
pub fn read_options(flags: &ReadingFlags, right: Option<&LibraryFile>) -> ReadOptions {
    match right {
        Some(right) => flags.options(Side::Left, common_partner(&right.library)),
        None => flags.options(Side::Right, None),
    }
}

/// A matrix that stands for all of a library's, if they all have the same row labels.
fn common_partner(right: &Library) -> Option<Partner> {
    let set_of = |index: usize| {
        let labels = right.labels(index)?.rows.as_ref()?;
        Some(labels.iter().collect::<HashSet<&String>>())
    };
    let first = set_of(0)?;
    let are_alike = (1..right.names().len()).all(|index| set_of(index).as_ref() == Some(&first));
    if !are_alike {
        return None;
    }
    Some(Partner { matrix: names::Partner::of_pick(right, 0)?, must_match: false })
}

/// Says what was written to a folder, with shards of what size, and what may surprise in it.
pub fn tell(
    library: &Library,
    folder: &Path,
    shard_bytes: u64,
    right: Option<&LibraryFile>,
    console: &Console,
) {
    console.note(&format!(
        "stored {} in {}: {} of {}; any {} of them can restore the library{}",
        counted(library.names().len(), noun(library)),
        folder.display(),
        counted(library.servers(), "shard"),
        bytes(shard_bytes as f64),
        library.k(),
        if library.is_secret() { ", but only with the key" } else { "" }
    ));
    let padding = library.padding();
    if padding > NOTABLE_PADDING {
        let cause = cause_of_padding(library);
        console.note(&format!("{:.0}% of each shard is padding: {cause}", 100.0 * padding));
    }
    if let Some(shortage) = Shortage::of(library) {
        console.warn(&describe_shortage(shortage, library.k()));
    }
    // A left-hand library of reals is scaled once for all the picks, which can cost some of them digits.
    if let Some(right) = right
        && library.numbers() == NumberKind::Real
        && let Some(name) = right.library.dwarfed_matrix()
    {
        console.warn(&format!(
            "these reals are scaled for the right-hand library's largest integers, which costs \
             their products with {name} three digits or more; store it in a library of its own"
        ));
    }
}

fn cause_of_padding(library: &Library) -> String {
    let shapes = (0..library.names().len()).filter_map(|index| library.shape(index));
    let named_shapes = library.names().zip(shapes.clone());
    let (name, largest) =
        named_shapes.max_by_key(|(_, (rows, cols))| rows * cols).expect("no library is empty");
    let are_alike = shapes.clone().all(|shape| shape == largest);
    let (rows, cols) = library.padded_shape();
    let apart =
        "a library for each size would be smaller, but would show servers which size is picked";

    if are_alike && library.holds_records() {
        "the records are too short to cut into K parts".to_owned()
    } else if are_alike {
        let (down, across) = library.blocks();
        format!(
            "{rows}×{cols} is rounded up to be cut into {down}×{across} blocks; another -k or \
             --column-bands may fit better"
        )
    } else if library.holds_records() {
        let (_, len) = largest;
        format!("every record is padded to the {} of {name}; {apart}", bytes(len as f64))
    } else {
        format!("every matrix is padded to {rows}×{cols}, and {name} is the largest; {apart}")
    }
}

fn describe_shortage(shortage: Shortage, k: usize) -> String {
    let but = if shortage.can_fetch { " except --fetch" } else { "" };
    let mut needs = format!("{} servers", shortage.usual_servers);
    if let Some((strategy, servers)) = shortage.leaner {
        needs += &format!(", or {servers} with --strategy {strategy}");
    }
    if shortage.needs_larger_prime {
        needs += " and a larger --prime";
    }
    format!("no query can run on it{but}: with K = {k}, one takes {needs}")
}
