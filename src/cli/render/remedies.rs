//! The library's errors as the command line tells them: the cause, and then what to do about it.

use crate::client::{Alternative, VerdictError};
use crate::display::joined;
use crate::explain::case::CaseError;
use crate::field::DEFAULT_PRIME;
use crate::library::names::MatchError;
use crate::library::{LibraryError, RecoveryError};
use crate::quantize::{ArrayError, QuantizeError};
use crate::reed_solomon::CodeError;
use crate::server::ServeError;
use crate::strategy::{Problem, SchemeError};
use crate::wire::json::JsonError;
use crate::wire::{FormatError, FrameKind};
use crate::{Error, ErrorKind, Limit};

/// An error with all its causes, and the remedy.
pub fn describe(error: &anyhow::Error) -> String {
    let part = |cause: &(dyn std::error::Error + 'static)| {
        cause.downcast_ref().map_or_else(|| cause.to_string(), with_remedy)
    };
    joined(error.chain().map(part), ": ")
}

pub fn with_remedy(error: &Error) -> String {
    remedy(error.kind()).map_or_else(|| error.to_string(), |remedy| format!("{error}; {remedy}"))
}

pub fn remedy(kind: &ErrorKind) -> Option<String> {
    Some(match kind {
        ErrorKind::Format(error) => for_format(error).into(),
        ErrorKind::Code(error) => for_code(error),
        ErrorKind::Array(ArrayError::NotInteger { .. }) => {
            "give integers, or store without --modular".into()
        }
        ErrorKind::Quantize(error) => for_numbers(error),
        ErrorKind::Library(error) => for_library(error)?,
        ErrorKind::Recovery(error) => for_recovery(error),
        ErrorKind::Serve(error) => for_server(error),
        ErrorKind::Match(error) => for_match(error).into(),
        ErrorKind::Scheme(error) => for_scheme(error)?,
        ErrorKind::TooFewServers(error) => {
            format!("what would fit: {}", joined(error.alternatives.iter().map(as_flags), "; or "))
        }
        ErrorKind::Verdict(error) => for_verdict(error),
        ErrorKind::Json(error) => for_json(error)?,
        ErrorKind::Case(error) => for_case(error)?.into(),
        // A bad response is the server's to mend.
        ErrorKind::Response(_) | ErrorKind::NoRandomness(_) => return None,
        ErrorKind::OutOfMemory(_) => "use fewer rows at a time, or raise the memory limit".into(),
        // The readers refuse such arrays first, and `fs` has explained its own errors.
        ErrorKind::Array(_) | ErrorKind::Io(_) => return None,
    })
}

fn for_code(error: &CodeError) -> String {
    match error {
        CodeError::NotPrime(_) => format!("the default prime is {DEFAULT_PRIME}"),
        CodeError::Size { .. } => "change N or K".into(),
        CodeError::SmallPrime { .. } => "choose a larger prime".into(),
        CodeError::Point { .. } => "give distinct points from 1 to p−1".into(),
    }
}

fn for_numbers(error: &QuantizeError) -> String {
    use crate::quantize::QuantizeError::*;
    let more_room = "store the library with --precision double, or with a larger --prime if there \
                     is one below 2^63";
    match error {
        Entry { .. } | Overflow { .. } => more_room.into(),
        TooFewDigits { .. } => format!("{more_room}, or with --modular for residues"),
        BeyondLimbs { .. } => "store it with a larger --prime, or use smaller numbers".into(),
        BeyondReals => "divide one factor by a power of ten".into(),
        TooManyLimbs { .. } => "use a larger --prime".into(),
    }
}

fn for_library(error: &LibraryError) -> Option<String> {
    use crate::library::LibraryError::*;
    let remedy = match error {
        PointCount { .. } => "give one for each",
        SameName { .. } => "rename one of them",
        NoPartner { .. } => "check the file, or --transpose it",
        NoSharedBalance => {
            "store it again with --balance shared (and --precision double to keep its accuracy)"
        }
        Changed => "run the command again",
        IsLeft => "here name the one that it was stored --left-of",
        IsRight => "store the left factors with --left-of",
        OtherPartner => "store it again with --left-of the one that --library names",
        NoSuchServer { servers, .. } => &format!("give --server from 1 to {servers}"),
        NoMatrices | OutputCount { .. } | NoSuchMatrix { .. } => return None,
    };
    Some(remedy.into())
}

fn for_recovery(error: &RecoveryError) -> String {
    use crate::library::RecoveryError::*;
    match error {
        NoManifest => "give more shards, or the manifest with --library".into(),
        Tie { .. } => "give one library's shards, or its manifest with --library".into(),
        TooFew { usable, needed, .. } => format!("give {} more", needed - usable),
        Contradiction { k } => format!("give more shards: any {k} sound ones are enough"),
        WrongDigest { .. } => "store the library again".into(),
    }
}

fn for_format(error: &FormatError) -> &'static str {
    use crate::wire::FormatError::*;
    match error {
        Foreign => "check the file's name and what wrote it",
        Version(_) => "upgrade privmul, or get a new copy if the file is damaged",
        WrongKind { expected: FrameKind::Ticket, .. } => {
            "name the file that `query --ticket` wrote"
        }
        WrongKind { expected: FrameKind::Query, .. } => "send a file that `privmul query` wrote",
        WrongKind { found: FrameKind::Query, .. } => {
            "give queries on standard input or with --query"
        }
        WrongKind { .. } => "name a file that `privmul store` wrote",
        Empty | Cut { .. } => "get a whole copy",
        HeaderChecksum | ChunkChecksum { .. } | AnnexChecksum | Element { .. } | Malformed(_) => {
            "get a new copy (`privmul repair` rebuilds a shard)"
        }
        TooLarge { .. } => {
            "split the work into smaller parts, or get a new copy if the file is damaged"
        }
        Manifest(_) => "`privmul restore` rebuilds it from the shards",
        NotManifest => "name library.json or its folder",
    }
}

fn for_server(error: &ServeError) -> String {
    use crate::server::ServeError::*;
    let remedy = match error {
        OverLimit { limit, .. } => {
            let (flag, follows_rows) = match limit {
                Limit::HeaderBytes => ("header-bytes", false),
                Limit::Dimension => ("dimension", true),
                Limit::Servers => ("servers", false),
                Limit::QueryBytes => ("query-bytes", true),
                Limit::ResponseBytes => ("response-bytes", true),
                Limit::Work => ("work", true),
            };
            let own = if follows_rows { "send fewer rows at a time; " } else { "" };
            &format!("{own}the server's operator sets it with --max-{flag}")
        }
        NoQuery => "send one that `privmul query` wrote",
        OtherServers { .. } => "give each query to its own server's shard",
        NoShard { holds_table: true, .. } => {
            "a table answers only --strategy lookup, so give the shards"
        }
        NoShard { .. } => "give the shards of the libraries that the query was made for",
        NoTable { .. } => "make it with `privmul precompute`, and give it in place of the shards",
        Unpaired { .. } => "give the --left-of library's first, then the other's",
    };
    remedy.into()
}

fn for_match(error: &MatchError) -> &'static str {
    match error {
        MatchError::Width { .. } => {
            "check the pick, or how the file was read (--row-labels, --transpose)"
        }
        MatchError::Names { .. } | MatchError::RepeatedName => {
            "correct the columns, check how the file was read (--row-labels, --transpose), or \
             give --by-position to ignore the names"
        }
        MatchError::StoredOrder => "name both alike, and store them again",
    }
}

fn for_scheme(error: &SchemeError) -> Option<String> {
    use crate::strategy::SchemeError::*;
    let remedy = match error {
        OutOfRange => return None,
        Unsupported { problem: Problem::Stored, .. } => "give --matrix, or another --strategy",
        Unsupported { problem: Problem::Own, .. } => "give --left-library, or another --strategy",
        Split { possible, .. } => &format!("use --split {possible}"),
        StrayDegrees => "drop --degrees",
        DegreeCount { .. } => "correct --degrees or --split",
        Collision { .. } => "change --degrees, or drop it for exponents that work",
    };
    Some(remedy.into())
}

fn as_flags(alternative: &Alternative) -> String {
    use crate::client::Alternative::*;
    let only_if = |holds: bool, text: &'static str| if holds { text } else { "" };
    match *alternative {
        DefaultDegrees => "no --degrees".into(),
        Split { rows, cols } => format!("--split {rows}x{cols}"),
        Strategy { strategy, without_split } => {
            format!("--strategy {strategy}{}", only_if(without_split, " --split 1x1"))
        }
        Collude { servers } => format!("--collude {servers}, with no higher level beside it"),
        Faults { liars, stragglers } => format!("--liars {liars} --stragglers {stragglers}"),
        StoreAgain { servers, or_smaller_k } => {
            format!(
                "a library stored with -n {servers}{}",
                only_if(or_smaller_k, " or a smaller -k")
            )
        }
    }
}

fn for_verdict(error: &VerdictError) -> String {
    use crate::client::VerdictError::*;
    match error {
        TooFew { usable, needed } => format!("get {} more", needed - usable),
        Equivocation { .. } => "drop --detect-only to go on without them".into(),
        Detected { .. } => "drop --detect-only to have liars corrected".into(),
        Uncorrectable { .. } => {
            "get responses from more servers, or find the liars with `privmul audit`".into()
        }
        TooFewAgree { .. } => "get responses from more servers".into(),
    }
}

fn for_json(error: &JsonError) -> Option<String> {
    use crate::wire::json::JsonError::*;
    let remedy = match error {
        Syntax(_) => "compare with what `privmul inspect --json` prints",
        Missing(_) => "keep what `privmul inspect --json` prints without --no-values",
        Stray { .. } => "remove it",
        Threshold { .. } => "change `form`, or drop the key",
        OutsideField { prime, .. } => &format!("give an integer from 0 to {}", prime - 1),
        WrongLength { .. } => "correct it, or the shape that it belongs to",
        NoMasks { dimensions, .. } => &format!("add nested lists of the sizes {dimensions:?}"),
        NotMasks(_) => return None,
    };
    Some(remedy.into())
}

fn for_case(error: &CaseError) -> Option<&'static str> {
    Some(match error {
        CaseError::Syntax(_) => "`privmul explain --help` lists its keys",
        CaseError::Ragged { .. } => "give rows of equal length",
        CaseError::Pick { .. } => "count from 1",
        CaseError::Mismatch => "make them equal",
        CaseError::TooFewServers { .. } => "raise `servers`",
        CaseError::TooLarge { .. } => "use smaller matrices or fewer servers",
        CaseError::LeftFactor | CaseError::WrongProduct => return None,
    })
}
