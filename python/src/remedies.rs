//! Which exception each of the library's errors becomes, and what a Python program can do about it.

use privmul::errors::*;
use privmul::{ErrorKind, Strategy};

use crate::fault::Class;

pub fn class_of(kind: &ErrorKind) -> Class {
    let of_verdict = |error: &VerdictError| {
        if error.is_contradiction() { Class::LieDetected } else { Class::TooFewServers }
    };
    match kind {
        ErrorKind::Array(ArrayError::NotFinite { .. }) => Class::NotFinite,
        ErrorKind::Array(ArrayError::Shape) | ErrorKind::Match(_) => Class::Shape,
        ErrorKind::Search(error) => match error {
            SearchError::Width { .. }
            | SearchError::RecordCount { .. }
            | SearchError::IdCount { .. }
            | SearchError::Document { fault: DocumentFault::Width { .. }, .. } => Class::Shape,
            SearchError::Document { .. } => Class::Document,
            SearchError::NoSuchId { .. } => Class::Pick,
            _ => Class::Input,
        },
        ErrorKind::Library(LibraryError::NoSuchMatrix { .. }) => Class::Pick,
        ErrorKind::Library(LibraryError::UnequalCopies) => Class::Format,
        ErrorKind::Format(FormatError::TooLarge { .. }) => Class::Input,
        ErrorKind::Format(_) | ErrorKind::Response(_) => Class::Format,
        ErrorKind::Folder(_) | ErrorKind::Io(_) | ErrorKind::NoRandomness(_) => Class::File,
        ErrorKind::Recovery(error) if error.is_contradiction() => Class::Format,
        ErrorKind::Recovery(_) => Class::File,
        ErrorKind::Secret(SecretError::Exists { .. } | SecretError::KeyFile { .. }) => Class::File,
        ErrorKind::Secret(_) => Class::SecretKey,
        ErrorKind::OutOfMemory(_) => Class::OutOfMemory,
        ErrorKind::Verdict(cause) | ErrorKind::Session(SessionError::NoVerdict { cause, .. }) => {
            of_verdict(cause)
        }
        ErrorKind::TooFewServers(_) | ErrorKind::Session(_) => Class::TooFewServers,
        ErrorKind::Http(error) => match error {
            HttpError::Listen { .. } | HttpError::NoRoots(_) => Class::File,
            HttpError::TooFewUrls { .. }
            | HttpError::NoAgreement { .. }
            | HttpError::NoManifest { .. } => Class::TooFewServers,
            _ => Class::Input,
        },
        _ => Class::Input,
    }
}

pub fn remedy(kind: &ErrorKind) -> Option<String> {
    let remedy = match kind {
        ErrorKind::Array(ArrayError::NotFinite { .. }) => "replace it, or drop its row",
        ErrorKind::Array(ArrayError::NotInteger { .. }) => {
            "pass integers, or store without modular"
        }
        ErrorKind::Array(ArrayError::Shape) => "pass at least one row and one column",
        ErrorKind::Array(ArrayError::Labels) => "rename the rows or columns that have one",
        ErrorKind::Quantize(QuantizeError::BeyondReals) => "divide one factor by a power of ten",
        ErrorKind::Quantize(_) => "store with more precision, up to precision=\"double\"",
        ErrorKind::Field(_) => "leave out prime, or pass one that suits the precision",
        ErrorKind::Code(CodeError::ColumnBands { .. }) => "pass a divisor of k as column_bands",
        ErrorKind::Code(_) => "change n, k or prime",
        ErrorKind::Format(FormatError::Version(_)) => "upgrade privmul",
        ErrorKind::Format(FormatError::TooLarge { .. }) => "ask for less at a time",
        ErrorKind::Format(FormatError::WrongKind { .. }) => "check the order of the arguments",
        ErrorKind::Format(_) => "check what wrote it, and get a whole copy",
        ErrorKind::Folder(FolderError::HoldsLibrary { .. }) => "pass force=True to replace it",
        ErrorKind::Folder(FolderError::Protected { .. }) => "move it elsewhere",
        ErrorKind::Folder(FolderError::Busy { .. }) => "wait for it to end",
        ErrorKind::Folder(_) => "check the path, and its permissions",
        ErrorKind::Recovery(_) => "put at least k sound shards of one library in the folder",
        ErrorKind::OutOfMemory(_) => "pass fewer rows at a time",
        ErrorKind::Scheme(_) => "leave out strategy, or store with another k",
        ErrorKind::Serve(_) => "pass each query with its own server's shard of its library",
        ErrorKind::Verdict(cause) | ErrorKind::Session(SessionError::NoVerdict { cause, .. }) => {
            if cause.is_contradiction() {
                "with a spare server and liars=1, the liar is named and passed over"
            } else {
                "try again when enough servers answer, or add spare ones"
            }
        }
        ErrorKind::Session(SessionError::LibraryNotHeld { .. }) => {
            "leave out library and library_id, so that the servers are asked for theirs"
        }
        ErrorKind::Session(_) => "pass more URLs",
        ErrorKind::TooFewServers(error) => return Some(what_would_fit(&error.alternatives)),
        ErrorKind::Library(error) => for_library(error)?,
        ErrorKind::Update(error) => for_update(error),
        ErrorKind::Secret(error) => for_key(error),
        ErrorKind::Match(error) => for_match(error),
        ErrorKind::Http(error) => for_http(error)?,
        ErrorKind::Search(error) => for_search(error)?,
        _ => return None,
    };
    Some(remedy.to_owned())
}

fn what_would_fit(alternatives: &[Alternative]) -> String {
    let as_arguments = |alternative: &Alternative| match *alternative {
        Alternative::Check => Some("check=True".to_owned()),
        Alternative::Strategy { strategy, .. } if strategy != Strategy::Lookup => {
            Some(format!("strategy=\"{strategy}\""))
        }
        Alternative::Collude { servers } => Some(format!("collude={servers}")),
        Alternative::Faults { liars, stragglers } => {
            Some(format!("liars={liars}, stragglers={stragglers}"))
        }
        Alternative::StoreAgain { servers, .. } => {
            Some(format!("a library stored with n={servers}"))
        }
        _ => None,
    };
    let all: Vec<String> = alternatives.iter().filter_map(as_arguments).collect();
    format!("what would fit: {}", all.join("; or "))
}

fn for_library(error: &LibraryError) -> Option<&'static str> {
    Some(match error {
        LibraryError::SameName { .. } => "give one another name",
        LibraryError::HoldsRecords => {
            "a library holds matrices or bytes, and bytes are only fetched"
        }
        LibraryError::HoldsMatrices => "a library holds matrices or bytes, and not both",
        LibraryError::RecordOptions => "leave those arguments out",
        LibraryError::Changed => "let no other thread change them meanwhile",
        LibraryError::IsLeft => "use the privmul command for it",
        LibraryError::NoSuchServer { .. } => "pass one URL for each shard, in their order",
        LibraryError::UnequalCopies => "get a sound library.json",
        LibraryError::NoMatrices | LibraryError::NoPicks => "pass one",
        _ => return None,
    })
}

fn for_update(error: &UpdateError) -> &'static str {
    match error {
        UpdateError::Present { .. } => "pass it in replace",
        UpdateError::Absent { .. } => "pass it in add",
        UpdateError::Removed { .. } => "leave it out of remove",
        UpdateError::FewerServers { .. } => "raise n",
        UpdateError::IsIndex => "make the next version with privmul.index",
        _ => "store the library again, with this matrix in it",
    }
}

fn for_key(error: &SecretError) -> &'static str {
    match error {
        SecretError::NeedsKey => "pass its key",
        SecretError::WrongKey => {
            "pass the key that it was written with, or get a sound library.json"
        }
        SecretError::Changed => "get its library.json from its owner",
        SecretError::NotSealed => {
            "get the secret library's own library.json, or pass no key for a public one"
        }
        SecretError::NotAKey => "pass the file that generate_key wrote",
        SecretError::KeyAsPath => "a str is taken as a path, so pass its file's text as bytes",
        SecretError::WouldPublishKey => "leave it out",
        SecretError::Exists { .. } => "pass another path",
        _ => "check the path, and its permissions",
    }
}

fn for_match(error: &MatchError) -> &'static str {
    match error {
        MatchError::Width { fits_transposed: true, .. } | MatchError::LeftIsTransposed => {
            "check the pick; if rows and columns are swapped, pass matrix.T"
        }
        MatchError::Width { .. } => "check the pick, and pass a column for each of its rows",
        MatchError::Names { are_unrelated: true, .. } => {
            "rename the columns, or pass by_position=True if they are its rows in order"
        }
        MatchError::Names { .. } => "check the pick, and add or rename what is missing",
        MatchError::RepeatedName { .. } => "give each its own name",
        MatchError::PickIsTransposed => "store it again, transposed",
        MatchError::NoOnes { .. } => "name the columns as the rows are named, and ones are added",
        _ => "check that each column meets its own row, and name both sides alike",
    }
}

fn for_http(error: &HttpError) -> Option<&'static str> {
    Some(match error {
        HttpError::Listen { .. } => {
            "pass a free address of this machine, as in listen=\"127.0.0.1:8080\""
        }
        HttpError::BadUrl(_) => "write it as https://HOST[:PORT][/PATH]",
        HttpError::PlainHttp { .. } => {
            "use https://, or pass allow_plain_http=True on a network that you trust"
        }
        HttpError::RepeatedUrl { .. } => "give each server its own",
        HttpError::NoRoots(_) => "install the system's certificates, or set SSL_CERT_FILE",
        HttpError::BadProxy { .. } => "write it as http://HOST:PORT, or unset it",
        HttpError::TooFewUrls { .. } => "pass more URLs, or library or library_id",
        HttpError::NoAgreement { .. } => "check the servers, and that their URLs are in order",
        HttpError::SeveralLibraries { .. } => "choose one with library_name",
        HttpError::NoManifest { .. } => "check library_id, or pass the manifest as library",
        _ => return None,
    })
}

fn for_search(error: &SearchError) -> Option<&'static str> {
    Some(match error {
        SearchError::RecordCount { .. } | SearchError::IdCount { .. } => "pass one for each vector",
        SearchError::NoIndex => "use multiply or fetch, or connect to an index",
        SearchError::Width { .. } => "embed it with the index's model, one query to a row",
        SearchError::Empty => "keep at least one",
        SearchError::NothingToFindBy => "pass vectors, vector_field, id_field or ids",
        SearchError::NoDocuments => "pass documents",
        SearchError::NoVectors => "use get, or index the documents with their vectors",
        SearchError::NeedsVectors => "name the field that has them as vector_field",
        SearchError::NoIds => "index the documents with id_field or ids",
        SearchError::NoSuchId { .. } => "ids are compared as text, so check its spelling",
        SearchError::BadCondition => "write it as in \"year>=2020\"",
        SearchError::BadQuotes => r#"write it as in 'city="Paris, TX","Rome"'"#,
        SearchError::NoSuchField { .. } => "index the documents with it in filter_fields",
        SearchError::OtherSpace { .. } => {
            "connect again, and embed the queries for the new version"
        }
        SearchError::Document { fault, .. } => match fault {
            DocumentFault::NoId { .. } => "give each an id, or name another field as id_field",
            DocumentFault::IdType | DocumentFault::IdText => "use a short str or an int",
            DocumentFault::RepeatedId { .. } => "give each its own",
            DocumentFault::MixedTypes { .. } => "give the field one type, or None",
            DocumentFault::NotFilterable { .. } | DocumentFault::TooManyValues { .. } => {
                "filter on another field"
            }
            DocumentFault::Width { .. } => "embed them all with one model",
            DocumentFault::Present { .. } => "pass it in replace",
            DocumentFault::Absent { .. } => "pass it in add",
            DocumentFault::Removed { .. } => "replace it or remove it",
            DocumentFault::OutOfScale => "index the documents afresh",
            _ => "correct it",
        },
        _ => return None,
    })
}
