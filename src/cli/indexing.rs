//! What `index`, `update` and `search` say of an index, and of what a search of it costs.

use std::collections::HashSet;
use std::path::Path;

use privmul::plan::Round;
use privmul::search::{Index, Indexed, LONGEST_ID, Recall, Search, SearchOptions};
use privmul::{ErrorKind, Message, Precision, Strategy};

use super::Console;
use super::render::bytes;
use crate::display::counted;

/// Rounding adds about 1% to the score of such a vector with itself, and more to a wider one's.
const WIDEST_QUARTER: usize = 4096;

/// Whether row labels can be the ids, which is said either way.
pub fn can_be_ids(labels: &[String], console: &Console) -> bool {
    let mut seen = HashSet::new();
    let is_sound = |label: &String| (1..=LONGEST_ID).contains(&label.len());
    let can_be = labels.iter().all(|label| is_sound(label) && seen.insert(label));
    if can_be {
        console.note("the row labels are the ids");
    } else {
        console.warn(
            "the row labels repeat, or one is empty or too long, so hits will have no ids; give the \
             labels one a line in --records, or other ids in --ids",
        );
    }
    can_be
}

/// Says what was written to a folder, with shards of what size, and what may surprise in it.
pub fn tell(indexed: &Indexed, folder: &Path, shard_bytes: u64, console: &Console) {
    let index = &indexed.index;
    let (rows, _) = index.shape();
    let content = if index.has_vectors() {
        let clusters = index.library().names().len();
        format!("{} in {}", counted(rows, "vector"), counted(clusters, "cluster"))
    } else {
        counted(rows, "id")
    };
    console.note(&format!(
        "indexed {content} in {}: {} of {}; a client needs only {}library.json, of {}",
        folder.display(),
        counted(index.library().servers(), "shard"),
        bytes(shard_bytes as f64),
        if index.library().is_secret() { "the key and " } else { "" },
        bytes(index.to_bytes().len() as f64)
    ));
    for field in index.filter_fields() {
        tell_of_filter(field, index.filter_values(field).unwrap_or_default(), console);
    }

    let Some(long) = indexed.long_records else { return };
    let some = format!(
        "the longest of {} that are far longer than the rest has {}",
        counted(long.count, "record"),
        bytes(long.longest as f64)
    );
    let some = if long.count == 1 {
        format!("one record has {}, far more than the rest", bytes(long.longest as f64))
    } else {
        some
    };
    console.warn(&if index.max_bytes() < long.longest {
        format!(
            "{some}; a search cuts records at {} bytes, unless it is given a larger --max-bytes",
            index.max_bytes()
        )
    } else {
        format!(
            "{some}, and a search reads as much for every hit; search with --max-bytes {}, or \
             shorten the longest",
            long.longest_of_rest
        )
    });
}

/// Warns of a filter field on which conditions will not do what they seem to.
fn tell_of_filter(field: &str, values: &[String], console: &Console) {
    if values.is_empty() {
        console.warn(&format!(
            "no document has the field {field:?}, so none can meet a condition on it"
        ));
    }
    let is_number = |value: &&String| serde_json::from_str::<serde_json::Number>(value).is_ok();
    let are_mostly_numbers = 2 * values.iter().filter(is_number).count() > values.len();
    if are_mostly_numbers && let Some(text) = values.iter().find(|value| !is_number(value)) {
        console.warn(&format!(
            "the field {field:?} has the value {text:.40?}, so < and > compare it as text; if it \
             holds numbers, correct or empty that value"
        ));
    }
}

fn bytes_of(rounds: &[Round]) -> String {
    bytes(rounds.iter().map(|round| round.bytes as f64).sum())
}

/// Says how well a search of a new index works with the defaults, and what it moves.
pub fn tell_of_search(indexed: &Indexed, precision: Precision, console: &Console) {
    let index = &indexed.index;
    if precision == Precision::Quarter && index.shape().1 > WIDEST_QUARTER {
        console
            .warn("vectors this wide keep fewer than two digits of a score; give --precision half");
    }
    let rounds = match index.search(SearchOptions::default()).and_then(|search| search.rounds()) {
        Ok(rounds) => rounds,
        Err(error) => {
            if let ErrorKind::TooFewServers(too_few) = error.kind() {
                console.warn(&format!(
                    "no search can run on it: with K = {}, one takes {} servers",
                    index.library().k(),
                    too_few.needed
                ));
            }
            return;
        }
    };

    let kind = if index.has_vectors() { "search" } else { "lookup" };
    let cost = format!("a {kind} moves {}", bytes_of(&rounds));
    let Some(recall) = indexed.recall else { return console.note(&cost) };
    console.note(&format!(
        "{cost}; its recall for {} of the vectors is {:.2}, or {:.2} with --probes all",
        recall.queries, recall.usual, recall.with_all_probes
    ));
    warn_of_recall(recall, precision, console);
}

fn warn_of_recall(recall: Recall, precision: Precision, console: &Console) {
    if recall.is_lost_to_rounding() {
        let finer = if precision == Precision::Quarter { "half" } else { "double" };
        let remedy = match precision {
            Precision::Double => "the vectors are too much alike to be told apart".to_owned(),
            _ => format!("index again with --precision {finer}"),
        };
        console.warn(&format!(
            "rounding keeps the recall at {:.2}, even with all probes; {remedy}",
            recall.with_all_probes
        ));
    } else if recall.needs_more_probes() {
        console.warn(&format!(
            "the recall is only {:.2}, as near vectors lie in many clusters; search with more than \
             the default {} --probes",
            recall.usual,
            SearchOptions::default().probes
        ));
    }
}

/// Warns of conditions that no value can meet. `origin` is where they were written.
pub fn tell_of_conditions(search: &Search, origin: &str, console: &Console) {
    for field in search.mistyped_fields() {
        console.warn(&format!(
            "{origin} compares {field:?} with a value of another type; write one sign and its value \
             in each condition, as in 'year>=2020'"
        ));
    }
}

/// Says what may surprise in a search with these options. Nothing that is found has a part in it.
pub fn tell_of_options(search: &Search, options: SearchOptions, console: &Console) {
    tell_of_conditions(search, "--where", console);
    if let Some(scored) = search.shortfall() {
        console.warn(&format!(
            "the probed clusters may hold as few as {}, which is less than --top; give more --probes",
            counted(scored, "vector")
        ));
    }
    let index = search.index();
    let Ok(rounds) = search.rounds() else { return };
    let servers = index.library().servers();
    let is_wide = index.has_vectors() && rounds[0].strategy == Strategy::Wide;
    // An index for two servers has fewer clusters, which suit `wide`.
    if is_wide
        && servers > 2
        && let Some(needed) = servers_for_lean(index, options)
    {
        let more = if needed == 4 {
            "a fourth server".to_owned()
        } else {
            format!("an index on {needed} servers")
        };
        console.note(&format!(
            "with {servers} servers and these flags a search moves {}, most of it upload; {more} \
             avoids that",
            bytes_of(&rounds)
        ));
    }
}

/// How many servers `lean` takes, if that is more than the index has.
fn servers_for_lean(index: &Index, mut options: SearchOptions) -> Option<usize> {
    options.queries = options.queries.strategy(Strategy::Lean);
    match index.search(options).err()?.kind() {
        ErrorKind::TooFewServers(too_few) => Some(too_few.needed),
        _ => None,
    }
}
