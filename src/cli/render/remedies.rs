//! The library's errors as the command line tells them: the cause, and then what to do about it.

use privmul::errors::*;
use privmul::search::DocumentFault;
use privmul::{DEFAULT_PRIME, Error, ErrorKind, Limit};

use crate::cli::fs::remedy_for;
use crate::display::joined;

const MORE_ROOM: &str = "store the library with more precision, up to --precision double, or with a \
                         larger --prime if there is one below 2^63";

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

#[warn(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]
pub fn document_remedy(fault: &DocumentFault) -> &'static str {
    use DocumentFault as Fault;
    match fault {
        Fault::NotAnObject(_) => {
            "write one object on each line, as `jq -c '.[]'` does for an array"
        }
        Fault::NoId { .. } => "give each an id, or name another field with --id-field",
        Fault::IdType | Fault::IdText => "write a short string or an integer",
        Fault::RepeatedId { .. } => "give each its own",
        Fault::MixedTypes { .. } => "write the field with one type, or as null",
        Fault::NotFilterable { .. } | Fault::TooManyValues { .. } => "filter on another field",
        Fault::NoVector { .. } => "give each a vector, or name another field with --vector-field",
        Fault::NotAVector { .. } => "write it as in [0.1, 0.2]",
        Fault::Width { .. } => "embed them all with one model",
        Fault::TooLong => "cut it into several",
        Fault::Present { .. } => "give it to --replace",
        Fault::Absent { .. } => "give it to --add",
        Fault::Removed { .. } => "replace it or remove it",
        Fault::OutOfScale => "index the documents afresh",
        _ => "correct it",
    }
}

/// The same for a case file, which has keys where the other commands have flags.
pub fn with_case_remedy(error: &Error) -> String {
    let remedy = match error.kind() {
        ErrorKind::Scheme(cause) => match cause {
            SchemeError::OutOfRange => return cause.to_string(),
            SchemeError::Unsupported { .. } => "change `strategy`, or the kind of left factor",
            SchemeError::Split { .. } => "change `split`",
            SchemeError::TooManyBlocks { .. } => "lower `k`",
            SchemeError::TooFewAnchors { .. } => "raise `prime`",
            SchemeError::ColumnBands { .. } => "change `column_bands` or `strategy`",
            SchemeError::StrayDegrees => "remove `degrees`",
            SchemeError::DegreeCount { .. } => "correct `degrees` or `split`",
            SchemeError::Collision { .. } => {
                "change `degrees`, or remove it for exponents that work"
            }
            _ => return with_remedy(error),
        },
        ErrorKind::Code(CodeError::Size { .. }) => "change `servers` or `k`",
        ErrorKind::TooFewServers(_) => "raise `servers`",
        _ => return with_remedy(error),
    };
    format!("{error}; {remedy}")
}

/// Every cause is listed. The last arm of each match must match nothing, so clippy refuses a new
/// cause until it has a remedy or none.
#[warn(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]
#[rustfmt::skip]
pub fn remedy(kind: &ErrorKind) -> Option<String> {
    use {CaseError as Case, FormatError as Format, JsonError as Json, LibraryError as Library};
    use {QuantizeError as Number, RecoveryError as Recovery, ServeError as Serve};
    let remedy: &str = match kind {
        ErrorKind::Format(error) => match error {
            Format::Foreign => "check the file's name and what wrote it",
            Format::Version(_) => "upgrade privmul, or get a new copy if the file is damaged",
            Format::WrongKind { found, expected, .. } => match (found, expected) {
                (_, FrameKind::Ticket) => "name the file that `query --ticket` wrote",
                (_, FrameKind::Query) => "send a file that `privmul query` wrote",
                (_, FrameKind::Response) => "name a file that `privmul serve-compute` wrote",
                (FrameKind::Query, _) => "give queries on standard input or with --query",
                _ => "name a file that `privmul store` wrote",
            },
            Format::Empty | Format::Cut { .. } => "get a whole copy",
            Format::HeaderChecksum | Format::ChunkChecksum { .. } | Format::AnnexChecksum
            | Format::Element { .. } | Format::Malformed(_) =>
                "get a new copy (`privmul repair` rebuilds a shard)",
            Format::TooLarge { what: "the number of slots", .. } => "ask for fewer picks at a time",
            Format::TooLarge { .. } =>
                "split the work into smaller parts, or get a new copy if the file is damaged",
            Format::Manifest(_) => "`privmul restore` rebuilds it from the shards",
            Format::NotManifest => "name library.json or its folder",
            _ => return None,
        },
        ErrorKind::Field(error) => match error {
            FieldError::NotPrime(_) => &format!("the default prime is {DEFAULT_PRIME}"),
            FieldError::Product => "give each prime once, or fewer of them",
            FieldError::Width { modulus: ..0x1_0000_0000, .. } => "give a smaller --prime, or --precision half",
            FieldError::Width { .. } => "give a smaller --prime, or --precision single",
            _ => return None,
        },
        ErrorKind::Code(error) => match error {
            CodeError::ColumnBands { .. } => "give --column-bands a divisor of K",
            CodeError::PointModulo { .. } => "give points that differ modulo each prime",
            CodeError::Size { .. } => "change N or K",
            CodeError::SmallPrime { .. } => "choose a larger prime",
            CodeError::Point { .. } => "give distinct points from 1 to p−1",
            _ => return None,
        },
        ErrorKind::Array(ArrayError::NotInteger { .. }) =>
            "give integers, or store without --modular",
        ErrorKind::Array(ArrayError::NotFinite { .. }) => "replace it with a number, or remove its row",
        ErrorKind::Quantize(error) => match error {
            Number::Entry { .. } | Number::Overflow { .. } => MORE_ROOM,
            Number::TooFewDigits { .. } => &format!("{MORE_ROOM}, or with --modular for residues"),
            Number::BeyondLimbs { .. } => "store it with a larger --prime, or use smaller numbers",
            Number::BeyondReals => "divide one factor by a power of ten",
            Number::TooManyLimbs { .. } => "use a larger --prime",
            _ => return None,
        },
        ErrorKind::Library(error) => match error {
            Library::PointCount { .. } => "give one for each",
            Library::SameName { .. } => "give one another name, as NAME=MATRIX",
            Library::NoPartner { .. } => "check the file, or --transpose it",
            Library::NoSharedBalance =>
                "store it again with --balance shared (and --precision double to keep its \
                 accuracy)",
            Library::HasColumnBands { .. } => "store it again without --column-bands",
            Library::HoldsRecords => "they take no left factor; to retrieve one, give --fetch to query or run",
            Library::HoldsMatrices => "drop --bytes",
            Library::RecordOptions => "drop that flag, or --bytes",
            Library::UnequalCopies => "get a sound library.json; `privmul audit` on the shards names the odd ones",
            Library::Changed => "run the command again",
            Library::IsLeft => "here name the one that it was stored --left-of",
            Library::IsRight => "store the left factors with --left-of",
            Library::OtherPartner => "store it again with --left-of the one that --library names",
            Library::NoSuchServer { servers, .. } => &format!("give --server from 1 to {servers}"),
            Library::NoMatrices | Library::NoPicks | Library::OutputCount { .. } | Library::NoSuchMatrix { .. } =>
                return None,
            _ => return None,
        },
        ErrorKind::Folder(error) => match error {
            FolderError::HoldsLibrary { .. } => "give --force to replace it, or another folder",
            FolderError::NoShards { .. } => "copy one there",
            FolderError::NotAFile { .. } => "move it away, or store elsewhere",
            FolderError::Busy { .. } => "wait for it to end",
            FolderError::Read { cause, .. } | FolderError::Write { cause, .. } => remedy_for(cause),
            FolderError::NotUndone { cause, old_files, .. } => &format!(
                "{}; old files are left in {}; move them back before the next store",
                remedy_for(cause), old_files.display()
            ),
            FolderError::Protected { .. } => return None,
            _ => return None,
        },
        ErrorKind::Update(error) => match error {
            UpdateError::Present { .. } => "give it to --replace, or give it another name as NAME=MATRIX",
            UpdateError::Absent { .. } => "give it to --add, or name the one to replace as NAME=MATRIX",
            UpdateError::Removed { .. } => "drop it from --remove",
            UpdateError::FewerServers { .. } => "raise -n; a server that is not wanted need not be asked",
            UpdateError::Fractions =>
                "`privmul restore` gives them back exactly, to `privmul store` with this one as reals",
            UpdateError::IsIndex => "make the next version with `privmul index`",
            UpdateError::OtherLimbs => "store the library again with this matrix in it",
            UpdateError::OwnBalances => "drop --balance, or store the library again from its sources",
            UpdateError::Unsuited { .. } =>
                "give its source to --replace, or --remove it, or store them all again with --left-of",
            UpdateError::OtherCode => "name a version of the one that it was stored for, or store it again with --left-of",
            _ => return None,
        },
        ErrorKind::Recovery(error) => match error {
            Recovery::NoManifest => "give more shards, or the manifest with --library",
            Recovery::Tie { .. } => "give one library's shards, or its manifest with --library",
            Recovery::TooFew { usable, needed, .. } => &format!("give {} more", needed - usable),
            Recovery::Contradiction { k } =>
                &format!("give more shards: any {k} sound ones are enough"),
            Recovery::WrongDigest { .. } => "store the library again",
            _ => return None,
        },
        ErrorKind::Match(error) => match error {
            MatchError::Width { fits_transposed: true, .. } =>
                "check the pick; if rows and columns are swapped, give --transpose, or drop it",
            MatchError::Width { cols, rows, .. } if cols > rows =>
                "check the pick, or name the columns that are not features with --drop",
            MatchError::Width { .. } => "check the pick, and that no column is missing",
            MatchError::Names { are_unrelated: true, .. } =>
                "check the pick, and rename the columns; if they are its rows under other names, \
                 in the same order, --by-position will do",
            MatchError::Names { missing, .. } if missing.is_empty() =>
                "check the pick, or leave it out with --drop",
            MatchError::Names { .. } => "check the pick, and add or rename what is missing",
            MatchError::RepeatedName { .. } => "give each its own name",
            MatchError::Misplaced { .. } => "if the two are one feature, name both sides alike",
            MatchError::Unmatched { .. } | MatchError::Shuffled =>
                "check that each column meets its own row, and name both sides alike",
            MatchError::NoOnes { .. } => "name the columns as the rows are named, and ones are added",
            MatchError::NamesInFirstRow => "if that row is a header, give --header",
            MatchError::LeftIsTransposed => "give --transpose, or drop it if it was given",
            MatchError::PickIsTransposed =>
                "store the library again with --transpose, or without it if it was given",
            MatchError::StoredOrder => "name both alike, and store them again",
            _ => return None,
        },
        ErrorKind::Scheme(error) => match error {
            SchemeError::OutOfRange => return None,
            SchemeError::Unsupported { problem: Problem::Own, .. } =>
                "give --left-library, or another --strategy",
            SchemeError::Unsupported { problem: Problem::Fetch, .. } => "drop --strategy",
            SchemeError::TooManyBlocks { .. } => "store the library with a smaller -k",
            SchemeError::TooFewAnchors { .. } => "store the library with a larger --prime",
            SchemeError::Unsupported { .. } => "give --matrix, or another --strategy",
            SchemeError::Split { possible, .. } => &format!("use --split {possible}"),
            SchemeError::ColumnBands { problem: Problem::Stored, .. } =>
                "store the library without --column-bands",
            SchemeError::ColumnBands { .. } =>
                "give --strategy compact or wide, or store the library with --column-bands 1 or K",
            SchemeError::StrayDegrees => "drop --degrees",
            SchemeError::DegreeCount { .. } => "correct --degrees or --split",
            SchemeError::Collision { .. } => "change --degrees, or drop it for exponents that work",
            _ => return None,
        },
        ErrorKind::TooFewServers(TooFewServers { alternatives, .. }) =>
            &format!("what would fit: {}", joined(alternatives.iter().map(as_flags), "; or ")),
        ErrorKind::Serve(error) => match error {
            Serve::OverLimit { limit, .. } => &remedy_for_limit(*limit)?,
            Serve::NothingHeld => "copy its shard there again",
            Serve::NoQuery => "send one that `privmul query` wrote",
            Serve::OtherServers { .. } => "give each query to its own server's shard",
            Serve::NoShard { .. } =>
                "serve the shards (not tables) of the library versions that the query was made for",
            Serve::OneSideMissing { .. } => "give serve-compute this server's shard of each library",
            Serve::NoTable { .. } =>
                "make it with `privmul precompute`, and give it in place of the shards",
            Serve::Unpaired { .. } => "give the --left-of library's first, then the other's",
            Serve::Cancelled => return None,
            _ => return None,
        },
        ErrorKind::Verdict(error) => match error {
            VerdictError::TooFew { usable, needed } => &format!("get {} more", needed - usable),
            VerdictError::Equivocation { .. } => "drop --detect-only to go on without them",
            VerdictError::Detected { .. } => "drop --detect-only to have liars corrected",
            VerdictError::Uncorrectable { .. } | VerdictError::FailedCheck { .. }
            | VerdictError::Ambiguous { .. } =>
                "get responses from more servers, or give `privmul audit` the shards and queries too, to find the liars",
            VerdictError::TooFewAgree { .. } => "get responses from more servers",
            _ => return None,
        },
        ErrorKind::Session(SessionError::LibraryNotHeld { .. }) => "get the library.json that they serve",
        ErrorKind::Session(_) => return None,
        ErrorKind::Http(error) => match error {
            HttpError::Listen { cause, .. } if cause.kind() == std::io::ErrorKind::AddrInUse =>
                "stop what listens there, or give another port",
            HttpError::Listen { .. } => "give an address of this machine and a port, as in 127.0.0.1:8080",
            HttpError::BadUrl(_) => "write it as https://HOST[:PORT][/PATH]",
            HttpError::PlainHttp { .. } => "use https://, or give --allow-plain-http on a network that you trust",
            HttpError::RepeatedUrl { .. } => "give each server its own",
            HttpError::NoRoots(_) => "install the system's certificates, or name a PEM file in SSL_CERT_FILE",
            HttpError::BadProxy { .. } => "write it as http://HOST:PORT or socks5h://HOST:PORT, or unset it",
            HttpError::TooFewUrls { .. } => "give more URLs, or --library or --library-id",
            HttpError::NoAgreement { .. } => "check the servers, and that they are in the order of their numbers",
            HttpError::SeveralLibraries { .. } => "choose one with --library-name",
            HttpError::NoManifest { .. } => "check the id, or give its library.json with --library",
            _ => return None,
        },
        ErrorKind::Search(error) => match error {
            SearchError::OtherSpace { .. } => "embed the queries for the new version, and search again",
            SearchError::RecordCount { .. } => "give one line for each vector, with no header",
            SearchError::NoIndex => "name a folder that `privmul index` wrote",
            SearchError::Width { .. } => "embed it as they were, with one query to a row",
            SearchError::ClusterTooLarge { .. } => "get a library.json that `privmul index` wrote",
            SearchError::IdCount { .. } => "give one id on each line, with no header",
            SearchError::Document { fault, .. } => document_remedy(fault),
            SearchError::Empty => "keep at least one",
            SearchError::NothingToFindBy => "give EMBEDDINGS, --vector-field, --id-field or --ids",
            SearchError::NoDocuments => "give --documents",
            SearchError::NoVectors => "look documents up with --id, or index them with their vectors",
            SearchError::NeedsVectors => "name the field that has them with --vector-field",
            SearchError::NoIds => "index the documents with --id-field or --ids",
            SearchError::NoSuchId { .. } => "ids are compared as text, so check its spelling",
            SearchError::BadCondition => "write it as in 'year>=2020', with the quotes",
            SearchError::BadQuotes => r#"write it as in 'city="Paris, TX","Rome"'"#,
            SearchError::NoSuchField { .. } => "index the documents with --filter-field for it",
            SearchError::OtherItems => return None,
            _ => return None,
        },
        ErrorKind::Slice(error) => match error {
            SliceError::Whole => "give it to decode; merge takes what serve-compute --slice wrote",
            SliceError::Foreign { .. } => "merge each server's slices of each query by themselves",
            SliceError::Repeated { .. } => "give each slice once",
            SliceError::Missing { .. } => "answer the same query with each --slice, and give them all",
            SliceError::NotEverywhere { .. } => "copy it there; rank R has slice R + 1",
            SliceError::Unanswered { .. } => "see to the shard on that slice's machine",
            SliceError::OutOfRange => return None,
            _ => return None,
        },
        ErrorKind::Response(ResponseError::Slice { .. }) => "add its server's slices up with `privmul merge`",
        ErrorKind::Secret(error) => match error {
            SecretError::NeedsKey => "give its key with --key",
            SecretError::WrongKey => "give the key that it was written with, or get a sound library.json",
            SecretError::Changed => "get its library.json from its owner, or by `privmul restore` from the shards",
            SecretError::NotSealed => "get the secret library's own library.json, or drop --key for a public one",
            SecretError::StoredFactor => "multiply it by your own matrix, with --matrix",
            SecretError::NotAKey => "name the file that `privmul generate key` wrote",
            SecretError::KeyAsPath => "give --key its file, or <(PROGRAM) for one that prints it",
            SecretError::WouldPublishKey => "move it out of what is stored",
            SecretError::Exists { .. } | SecretError::WouldReplaceKey { .. } => "give -o another name",
            SecretError::KeyFile { cause, .. } => remedy_for(cause),
            _ => return None,
        },
        ErrorKind::Json(error) => match error {
            Json::Syntax(_) => "compare with what `privmul inspect --json` prints",
            Json::Missing(_) => "keep what `privmul inspect --json` prints without --no-values",
            Json::Stray { .. } => "remove it",
            Json::Threshold { .. } => "change `form`, or drop the key",
            Json::OutsideField { prime, .. } => &format!("give an integer from 0 to {}", prime - 1),
            Json::WrongLength { .. } => "correct it, or the shape that it belongs to",
            Json::NoMasks { dimensions, .. } =>
                &format!("add nested lists of the sizes {dimensions:?}"),
            Json::NotMasks(_) => return None,
            _ => return None,
        },
        ErrorKind::Case(error) => match error {
            Case::Syntax(_) => "`privmul explain --help` lists its keys",
            Case::Ragged { .. } => "give rows of equal length",
            Case::Pick { .. } => "count from 1",
            Case::Check { .. } =>
                "give one number for each row of `matrix`, or a single one for a stored left factor",
            Case::Lies { .. } => r#"write it as {"2": 1}, for server 2 to add 1"#,
            Case::Mismatch => "make them equal",
            Case::TooFewServers { .. } => "raise `servers`",
            Case::TooLarge { .. } => "use smaller matrices or fewer servers",
            Case::LeftFactor | Case::WrongProduct => return None,
            _ => return None,
        },
        ErrorKind::OutOfMemory(_) => "use fewer rows at a time, or raise the memory limit",
        ErrorKind::NoRandomness(error) => match error {
            NoRandomness::System(_) => return None,
            NoRandomness::TooFewBytes => "give a source that does not end, such as a device",
            NoRandomness::Stuck | NoRandomness::Unreadable(_) => "check the generator",
            _ => return None,
        },
        // The readers refuse such arrays first, a bad response is for its server to mend, and `fs`
        // explains its own errors.
        ErrorKind::Array(_) | ErrorKind::Response(_) | ErrorKind::Io(_) => return None,
        ErrorKind::Cancelled(_) => return None,
        _ => return None,
    };
    Some(remedy.to_owned())
}

pub fn remedy_for_limit(limit: Limit) -> Option<String> {
    let flag = match limit {
        Limit::HeaderBytes => "header-bytes",
        Limit::Dimension => "dimension",
        Limit::Servers => "servers",
        Limit::QueryBytes => "query-bytes",
        Limit::ResponseBytes => "response-bytes",
        Limit::Work => "work",
        Limit::Memory => "memory",
        Limit::Frames => return Some("send fewer queries in one request".to_owned()),
        _ => return None,
    };
    Some(format!("the server's operator sets it with --max-{flag}"))
}

fn as_flags(alternative: &Alternative) -> String {
    use privmul::errors::Alternative::*;
    match *alternative {
        DefaultDegrees => "no --degrees".into(),
        Check => "--check".into(),
        Split { rows, cols } => format!("--split {rows}x{cols}"),
        Strategy { strategy, without_split: false } => format!("--strategy {strategy}"),
        Strategy { strategy, .. } => format!("--strategy {strategy} --split 1x1"),
        Collude { servers } => format!("--collude {servers}, with no higher level beside it"),
        Faults { liars, stragglers } => format!("--liars {liars} --stragglers {stragglers}"),
        StoreAgain { servers, or_smaller_k, and_larger_prime } => {
            let prime = if and_larger_prime { " and a larger --prime" } else { "" };
            let or = if or_smaller_k { " or a smaller -k" } else { "" };
            format!("a library stored with -n {servers}{prime}{or}")
        }
        other => format!("{other:?}"),
    }
}
